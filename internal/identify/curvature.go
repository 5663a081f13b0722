package identify

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// leastSquarings makes the first step of curvature short enough for its rough bounds to add about 1%.
const leastSquarings = 8

// curvature bounds, entry by entry, how far the sampled [A B] of a weighted mean of continuous-time plants is from
// the same mean of the sampled plants. It returns nil on overflow.
//
// Sampling is F(M) = exp(M·Ts) for M = [A B; 0 0]. By Taylor's theorem about the mean, the distance is at most the
// mean of ½|F″[Δ, Δ]| over the plants' departures Δ from it. Their standard deviation is at most r, half the range of
// each entry. Bounds on |F|, |F′[r]| and ½|F″[r, r]| are plain for a short step, and the product rule carries them
// through each squaring F(2t) = F(t)².
func curvature(plants []*mat.Dense, period float64) *mat.Dense {
	states, size := plants[0].Dims()
	center, radius := entryRanges(plants)
	largest := linalg.Sum(linalg.Absolute(center), radius)

	_, balanced := linalg.Balance(linalg.Scaled(period, largest))
	_, exponent := math.Frexp(mat.Norm(balanced, 1))
	squarings := leastSquarings + max(0, exponent)
	step := math.Ldexp(period, -squarings)

	noInput := mat.NewDense(size, 1, nil)
	flow, _ := linalg.ZeroOrderHold(center, noInput, step)
	bound, _ := linalg.ZeroOrderHold(largest, noInput, step) // of |F(t)| for every plant, and every t up to the step
	if flow == nil || bound == nil {
		return nil
	}
	first := linalg.Scaled(step, linalg.Product(bound, radius, bound))    // bounds |F′[r]|
	second := linalg.Scaled(step/2, linalg.Product(first, radius, bound)) // bounds ½|F″[r, r]|
	for range squarings {
		bound = linalg.Sum(linalg.Absolute(flow), first)
		second = linalg.Sum(anticommutator(bound, second), linalg.Product(first, first))
		first = anticommutator(bound, first)
		flow = linalg.Product(flow, flow)
	}
	if !linalg.Finite(second) {
		return nil
	}
	return linalg.Copy(second.Slice(0, states, 0, size))
}

// entryRanges returns the middle and half the range of each entry of [A B; 0 0] over some plants [A B].
func entryRanges(plants []*mat.Dense) (center, radius *mat.Dense) {
	states, size := plants[0].Dims()
	center = mat.NewDense(size, size, nil)
	radius = mat.NewDense(size, size, nil)
	for i := range states {
		for j := range size {
			low, high := math.Inf(1), math.Inf(-1)
			for _, plant := range plants {
				low = min(low, plant.At(i, j))
				high = max(high, plant.At(i, j))
			}
			center.Set(i, j, (high+low)/2)
			radius.Set(i, j, (high-low)/2)
		}
	}
	return center, radius
}

// anticommutator returns ab + ba.
func anticommutator(a, b mat.Matrix) *mat.Dense {
	return linalg.Sum(linalg.Product(a, b), linalg.Product(b, a))
}
