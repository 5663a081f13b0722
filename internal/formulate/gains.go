package formulate

import (
	"errors"
	"fmt"
	"math/cmplx"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/riccati"
)

// decreaseTolerance is the share of q'Pq by which a given P may miss Assumption 2. It
// admits the Riccati solution copied in full precision, but not one that was rounded.
const decreaseTolerance = 1e-9

// needsRiccati reports whether the QP depends on the Riccati solution: for its terminal cost, or for its terminal set.
func (s *Spec) needsRiccati() bool { return s.P == nil || !s.NoTerminal }

// needsStableGain reports whether the QP or the tube depends on a gain that stabilizes the plant.
func (s *Spec) needsStableGain() bool {
	return s.needsRiccati() || s.Disturbed() || s.Forecast.Bounded()
}

func (d *Design) findGains() error {
	_, m, size := d.Dims()
	law, err := d.solveLQR()
	if err != nil {
		return d.explainRiccati(err)
	}
	d.LQR = law.K
	d.CostToGo = law.P
	if d.P != nil {
		d.CostToGo = d.givenP()
	}
	if d.K == nil {
		d.Gain = d.LQR
		return nil
	}
	d.Gain = linalg.Padded(d.K, m, size)
	radius := linalg.SpectralRadius(d.ClosedLoop(d.Gain))
	if radius <= 1-riccati.StabilityMargin {
		return nil
	}
	cure := "Check its sign, as the input is u = v + K(x − q), or leave K out to get the LQR gain"
	if linalg.SpectralRadius(d.ClosedLoop(linalg.Scaled(-1, d.Gain))) < 1 {
		cure = "With the other sign it is: the input is u = v + K(x − q), and MATLAB's dlqr returns −K"
	}
	return fail(ErrUnstable, "A + BK is not stable with the given K: it has an eigenvalue of modulus %.4g. %s",
		radius, cure)
}

func (d *Design) givenP() *mat.Dense {
	_, _, size := d.Dims()
	return linalg.Padded(linalg.Symmetric(d.P), size, size)
}

// lqr is a gain and its cost to go, with the stage cost that they are optimal for.
type lqr struct {
	P, K *mat.Dense
	cost riccati.Cost
}

// solveLQR returns the LQR law of the stage cost. Where the QP does not need that and there is none, it returns
// that of a cost that also has P at each stage, and then a weight on all that neither sees. Such a law only serves
// as the tube gain, and to scale things. Failing that too, a plant that nothing disturbs gets the gain 0.
func (d *Design) solveLQR() (lqr, error) {
	p, k, first := riccati.Solve(d.a, d.b, d.cost)
	if first == nil || d.needsRiccati() || errors.Is(first, riccati.ErrNotPositive) {
		return lqr{p, k, d.cost}, first
	}
	cost := d.cost
	cost.Q = linalg.Sum(cost.Q, d.givenP())
	if p, k, err := riccati.Solve(d.a, d.b, cost); err == nil {
		return lqr{p, k, cost}, nil
	}
	cost.Q = madeDefinite(cost.Q)
	cost.R = madeDefinite(cost.R)
	p, k, err := riccati.Solve(d.a, d.b, cost)
	if err == nil || d.needsStableGain() {
		return lqr{p, k, cost}, err
	}
	_, m, size := d.Dims()
	return lqr{linalg.Copy(cost.Q), mat.NewDense(m, size, nil), cost}, nil
}

// madeDefinite doubles the diagonal of a semidefinite weight, and puts a 1 where that is zero.
func madeDefinite(weight mat.Matrix) *mat.Dense {
	definite := linalg.Copy(weight)
	for i := range definite.RawMatrix().Rows {
		definite.Set(i, i, 2*weight.At(i, i))
		if weight.At(i, i) == 0 {
			definite.Set(i, i, 1)
		}
	}
	return definite
}

func (d *Design) explainRiccati(err error) error {
	switch {
	case errors.Is(err, riccati.ErrNotStabilizable):
		return fail(ErrUnstable, "(A, B) cannot be stabilized: %s is out of reach of the inputs. "+
			"Check A and B, and give Ts if they are continuous-time", d.modeText(err))
	case errors.Is(err, riccati.ErrUnseenMode):
		return fail(ErrAssumption, "the cost does not see %s, which lies on the unit circle, "+
			"so no optimal input would ever move it. "+
			"Give that a weight above zero in Q, or in R for an input", d.modeText(err))
	case errors.Is(err, riccati.ErrSingularInput):
		return fail(ErrAssumption, "%w, so the best input is not unique. Give R a weight above zero for every input",
			err)
	case errors.Is(err, riccati.ErrNotPositive):
		return fail(ocp.ErrInvalid, "the stage cost [Q S; S' R] is not positive semidefinite: "+
			"it is negative for some x and u. Shrink S, or raise Q and R")
	}
	return fail(ocp.ErrNumerical, "%w: a mode is barely within reach of the inputs, or barely seen by the cost. "+
		"Remove states that the inputs hardly move, or bring the weights closer in size", err)
}

// modeText names the mode of a riccati.ModeError.
func (d *Design) modeText(err error) string {
	var mode *riccati.ModeError
	if !errors.As(err, &mode) {
		return "a mode"
	}
	var names []string
	for _, i := range mode.States {
		names = append(names, d.Names[i])
	}
	value := fmt.Sprintf("%.6g", real(mode.Value))
	if imag(mode.Value) != 0 {
		value = fmt.Sprintf("%s ± %.6gi (modulus %.6g)", value, imag(mode.Value), cmplx.Abs(mode.Value))
	}
	return fmt.Sprintf("the mode with eigenvalue %s, in %s", value, strings.Join(names, ", "))
}

// checkDecrease is part 2 of Assumption 2: m((A + BK)q) + ℓ(q, Kq) ≤ m(q) for the LQR gain.
// Part 1 holds by the construction of X_T.
func (d *Design) checkDecrease() error {
	if d.P == nil || d.NoTerminal {
		return nil
	}
	_, _, size := d.Dims()
	var stage mat.Dense
	stage.Stack(linalg.Identity(size), d.LQR)
	closed, p := d.ClosedLoop(d.LQR), d.CostToGo
	next := linalg.Sum(
		linalg.Product(closed.T(), p, closed),
		linalg.Product(stage.T(), ocp.StageWeight(d.cost), &stage),
	)
	amount := "in a direction that P does not weigh"
	if linalg.Definite(p) {
		_, inverse, _ := linalg.Root(p)
		ratio := linalg.SpectralRadius(linalg.Product(inverse.T(), next, inverse))
		if ratio <= 1+decreaseTolerance {
			return nil
		}
		amount = fmt.Sprintf("by up to %.3g%%", 100*(ratio-1))
	} else {
		room := linalg.Sum(p, linalg.Scaled(-1, next))
		for i := range size {
			room.Set(i, i, room.At(i, i)+decreaseTolerance*p.At(i, i))
		}
		if _, ok := linalg.SemidefiniteRoot(room); ok {
			return nil
		}
	}
	whole := ""
	if d.Rates {
		whole = " with its rows and columns for the last input"
	}
	return fail(ErrAssumption, "Assumption 2 fails in its second part: "+
		"with the given P, m((A + BK)q) + ℓ(q, Kq) exceeds m(q) %s, "+
		"for the LQR gain K. Leave P out to get the Riccati solution, give that in full precision%s, "+
		`or give up the guarantee with the terminal set "none"`, amount, whole)
}
