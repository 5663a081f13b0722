package linalg

import (
	"math"

	"gonum.org/v1/gonum/mat"
)

const (
	// maxSampledNorm bounds the balanced norm of [A B]·Ts. Each squaring in the exponential may double the error,
	// so this leaves 12 of double-double's 32 digits.
	maxSampledNorm = 1e20
	// negligibleTerm is the share of each entry of the sum at which Taylor's series stops: rounding in double-double.
	negligibleTerm = 1e-32
	// extraTerms more than the order of the matrix reach that level in every entry, for a norm below 1/4.
	extraTerms = 24
)

// ZeroOrderHold samples a continuous-time plant: exp([A B; 0 0]·Ts) = [Aᵈ Bᵈ; 0 I]. It returns nil on overflow.
// The result does not depend on the units of states and inputs.
func ZeroOrderHold(a, b *mat.Dense, period float64) (sampledA, sampledB *mat.Dense) {
	n, m := b.Dims()
	generator := mat.NewDense(n+m, n+m, nil)
	generator.Slice(0, n, 0, n+m).(*mat.Dense).Augment(a, b)
	rounded := Scaled(period, generator)
	if !Finite(rounded) {
		return nil, nil
	}
	d, balanced := Balance(rounded)
	norm := mat.Norm(balanced, 1)
	if !(norm < maxSampledNorm) {
		return nil, nil
	}
	// The product with Ts is formed again without rounding, which would move the slow poles of a stiff plant.
	generator.Apply(func(i, j int, v float64) float64 { return v * (d[j] / d[i]) }, generator)
	flow := exponential(Extend(generator).Times(Extend(Scaled(period, Identity(n+m)))), norm).Dense()
	flow.Apply(func(i, j int, v float64) float64 { return v * (d[i] / d[j]) }, flow)
	if !Finite(flow) {
		return nil, nil
	}
	return Copy(flow.Slice(0, n, 0, n)), Copy(flow.Slice(0, n, n, n+m))
}

// exponential returns exp(x) = exp(x/2ˢ)^(2ˢ) for an x of the given norm. Taylor's series runs until every entry has
// converged, however small. A Padé approximant in float64, as in gonum's Exp, is accurate only beside the norm:
// it loses the far entries of a chain of integrators, and the slow modes of a stiff plant.
func exponential(x Extended, norm float64) Extended {
	_, exponent := math.Frexp(norm)
	squarings := max(0, exponent+2)
	x = x.Over(math.Ldexp(1, squarings))
	sum := ExtendedIdentity(x.rows)
	for k, term, converged := 1, sum, false; !converged && k <= x.rows+extraTerms; k++ {
		term = x.Times(term).Over(float64(k))
		sum, converged = sum.Plus(term), true
		for i, v := range term.data {
			converged = converged && math.Abs(v.Hi) <= negligibleTerm*math.Abs(sum.data[i].Hi)
		}
	}
	for range squarings {
		sum = sum.Times(sum)
	}
	return sum
}
