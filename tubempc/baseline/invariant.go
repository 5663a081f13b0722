package baseline

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/tubempc"
)

const (
	// contraction is the share of the set into which each step must be able to bring the state. Below 1,
	// the set stays invariant although its iteration is cut short, and although each step rounds.
	contraction = 0.995
	// maxCorners bounds the plants whose rows each step of that iteration has.
	maxCorners = 64
)

// Invariant returns the exact controller for an uncertain plant of one or two states. It keeps the state in a set that
// is nearly the maximal robust control invariant one, with the input that is nearest to the LQR law's.
//
// So it keeps the limits from almost every state from which any controller can, also where no tube fits.
// It is not proved to bring the state to rest. It takes a discrete-time plant with limits in X and U alone.
func Invariant(p tubempc.Problem) (tubempc.Controller, error) {
	if err := checkPlanar(p); err != nil {
		return tubempc.Controller{}, err
	}
	spec := p.Spec()
	n, m := p.Dims()
	inputs := spec.U
	if inputs.Dim() == 0 {
		inputs = geom.Universe(m)
	}
	a, b := corners(spec)
	w, err := disturbanceOf(spec, n)
	if err != nil {
		return tubempc.Controller{}, err
	}
	set, err := contractiveSet(a, b, w, spec.X, inputs)
	if err != nil {
		return tubempc.Controller{}, err
	}
	nearest, err := nearestSafeInput(a, b, w, set, inputs)
	if err != nil {
		return tubempc.Controller{}, err
	}
	vertices, err := set.Vertices()
	for _, x := range vertices { // the states that have a safe input are convex, so this proves invariance
		_, fault := nearest(x, make([]float64, m))
		err = cmp.Or(err, fault)
	}
	if err != nil {
		return tubempc.Controller{}, fmt.Errorf("%w: the search for an invariant set did not end with one. "+
			"Bound every state in X, and sample more slowly", tubempc.ErrLimit)
	}
	gain, err := lqrGain(p)
	if err != nil {
		return tubempc.Controller{}, err
	}
	law := func(x []float64, _ tubempc.Steady) (tubempc.Move, error) {
		if inside, err := spec.X.Contains(x); err != nil || !inside {
			return tubempc.Move{}, fmt.Errorf("%w: x = %.6g is outside X; start within it", tubempc.ErrInfeasible, x)
		}
		wanted := make([]float64, m)
		for i := range wanted {
			wanted[i] = floats.Dot(gain.RawRowView(i), x)
		}
		u, err := nearest(x, wanted)
		return tubempc.Move{Input: u}, err
	}
	return tubempc.NewController(p, "invariant set", tubempc.LawFunc(law))
}

func checkPlanar(p tubempc.Problem) error {
	s := p.Spec()
	n, _ := p.Dims()
	var fault string
	switch {
	case n == 0:
		_, err := p.With(nil)
		return err
	case n > 2:
		fault = "more than two states, as the set has too many facets then"
	case s.A == nil || !parts.Of(p).Spec.Origin.IsZero() || parts.Of(p).Spec.Forecast.Taken:
		fault = "dynamics, transfer functions, an operating point or forecasts"
	case s.Ts != 0:
		fault = "Ts, as the sampled plants are no hull; give them as discrete-time models"
	case s.X.Dim() == 0:
		fault = "a state without limits; give X"
	case s.Y.Dim() != 0 || s.XU.Dim() != 0 || s.DU.Dim() != 0 || s.DR != nil:
		fault = "Y, XU, dU or dR"
	case s.Delay != 0 || s.V.Dim() != 0 || p.Tracks():
		fault = "a delay, V or a setpoint"
	case len(s.Uncertain) > maxCorners/2 || max(len(s.Models), 1)<<len(s.Uncertain) > maxCorners:
		fault = fmt.Sprintf("more than %d corner plants", maxCorners)
	default:
		return nil
	}
	return fmt.Errorf("%w: the invariant-set controller does not take %s. Use the scaled tube", tubempc.ErrInvalid, fault)
}

// corners returns the plants whose hull is the uncertain set.
func corners(s tubempc.Spec) (a, b []mat.Matrix) {
	a, b = []mat.Matrix{s.A}, []mat.Matrix{s.B}
	for _, model := range s.Models {
		a = append(a, cmp.Or(model.A, s.A))
		b = append(b, cmp.Or(model.B, s.B))
	}
	for _, term := range s.Uncertain {
		a = slices.Concat(moved(a, 1, term.A), moved(a, -1, term.A))
		b = slices.Concat(moved(b, 1, term.B), moved(b, -1, term.B))
	}
	return a, b
}

// moved returns each matrix plus sign·term, where a nil term is zero.
func moved(list []mat.Matrix, sign float64, term mat.Matrix) (sums []mat.Matrix) {
	if term == nil {
		return list
	}
	for _, m := range list {
		var sum mat.Dense
		sum.Scale(sign, term)
		sum.Add(&sum, m)
		sums = append(sums, &sum)
	}
	return sums
}

// disturbanceOf returns EW.
func disturbanceOf(s tubempc.Spec, states int) (geom.Sum, error) {
	if s.W.Dim() == 0 {
		origin, err := geom.FromGenerators(make([]float64, states), nil)
		if err != nil {
			return geom.Sum{}, err
		}
		return geom.SumOf(origin)
	}
	w, err := geom.SumOf(s.W)
	if err != nil || s.E == nil {
		return w, err
	}
	return w.Image(s.E)
}

// contractiveSet returns the largest set that can be taken into contraction times itself.
// That is the maximal invariant one for the plants and the disturbances, all divided by contraction.
func contractiveSet(a, b []mat.Matrix, w geom.Sum, states, inputs geom.Polyhedron) (geom.Polyhedron, error) {
	enlarged := func(list []mat.Matrix) (larger []mat.Matrix) {
		for _, m := range list {
			var scaled mat.Dense
			scaled.Scale(1/contraction, m)
			larger = append(larger, &scaled)
		}
		return larger
	}
	w, err := w.Image(diagonal(w.Dim(), 1/contraction))
	if err != nil {
		return geom.Polyhedron{}, err
	}
	invariant, err := geom.MaximalControlInvariantOver(enlarged(a), enlarged(b), w, states, inputs)
	if errors.Is(err, geom.ErrEmpty) {
		return geom.Polyhedron{}, fmt.Errorf("%w: no set of states can be held within the limits with %g%% to spare. "+
			"Shrink W or the uncertainty, or widen the limits", tubempc.ErrTubeTooLarge, 100-100*contraction)
	}
	return invariant.Set(), err
}

// nearestSafeInput returns the function that finds the input which is nearest to a
// wanted one, among those that keep the next state in the set for every plant and every w.
func nearestSafeInput(a, b []mat.Matrix, w geom.Sum, set, inputs geom.Polyhedron) (func(x, wanted []float64) ([]float64, error), error) {
	target, err := set.Minus(w)
	if err != nil {
		return nil, err
	}
	var builder explicit.Builder
	x, wanted := builder.Parameter("x", set.Dim()), builder.Parameter("wanted", inputs.Dim())
	u := builder.Variable("u", inputs.Dim())
	builder.AddCost(u.Minus(wanted), diagonal(inputs.Dim(), 1))
	if err := keepIn(&builder, u, inputs); err != nil {
		return nil, err
	}
	for v := range a {
		if err := keepIn(&builder, x.Times(a[v]).Plus(u.Times(b[v])), target); err != nil {
			return nil, err
		}
	}
	qp, err := builder.Problem()
	if err != nil {
		return nil, err
	}
	solver, err := explicit.NewSolver(qp)
	return func(x, wanted []float64) ([]float64, error) {
		var nearest explicit.Result
		err := solver.Solve(&nearest, slices.Concat(x, wanted))
		if errors.Is(err, explicit.ErrInfeasible) {
			return nil, fmt.Errorf("%w: from x = %.6g no input keeps the state in the invariant set; start nearer the origin",
				tubempc.ErrInfeasible, x)
		}
		return nearest.Z, err
	}, err
}

func keepIn(builder *explicit.Builder, e explicit.Expr, set geom.Polyhedron) error {
	normals, offsets, err := set.Halfspaces()
	if len(offsets) > 0 {
		builder.LessEqual(e.Times(linalg.FromRows(normals)), explicit.Constant(offsets...))
	}
	return err
}

// lqrGain returns that of the problem without disturbances.
func lqrGain(p tubempc.Problem) (*mat.Dense, error) {
	free, err := undisturbed(p)
	if err != nil {
		return nil, err
	}
	design, err := formulate.Gains(*parts.Of(free).Spec)
	return design.LQR, err
}
