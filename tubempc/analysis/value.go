package analysis

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/internal/safe"
	"github.com/tubempc/tubempc/tubempc"
)

const (
	// valueStep is the step for differences of V, as a share of the state's size or of the feasible set's. A second
	// difference loses its square of the solver's accuracy, and V is quadratic on each region, so it need not be small.
	valueStep = 1e-3
	// rankTolerance is the share of an input's effect below which it only repeats that of the inputs before it.
	rankTolerance = 1e-10
	// radiusAccuracy is enough for a radius that only sets the step.
	radiusAccuracy = 0.1
)

// valueFunction is V of (5) on the planning state, along the directions in which an input moves that.
type valueFunction struct {
	oracle *oracle
	solver *safe.Controller // which has the plan of the state that the oracle last accepted
	// directions span the range of B, and are orthonormal in the norm of Q.
	directions [][]float64
	// radius is how far each of them and its opposite lead from the origin within the feasible set.
	radius float64
}

func (s *study) valueFunction(exact tubempc.Controller) (valueFunction, error) {
	b := s.design().Model.B
	root, inverseRoot, err := s.rootOfQ()
	if err != nil {
		return valueFunction{}, err
	}
	solver, err := safe.New(parts.Of(exact).Setup, safe.Options{Budget: activeset.Unlimited, Exact: true})
	if err != nil {
		return valueFunction{}, err
	}
	v := valueFunction{oracle: s.planningOracle(exact, solver), solver: solver, radius: math.Inf(1)}
	var basis [][]float64
	for _, column := range linalg.Rows(linalg.Product(root, b).T()) {
		// Each input is judged by its own column, whatever its unit.
		if rest, _ := linalg.Orthogonalize(column, basis); floats.Norm(rest, 2) > rankTolerance*floats.Norm(column, 2) {
			basis = append(basis, linalg.Normalized(rest))
			direction := linalg.Apply(inverseRoot, basis[len(basis)-1])
			v.directions = append(v.directions, direction)
			for _, sign := range []float64{1, -1} {
				v.radius = min(v.radius, v.oracle.maxStep(make([]float64, len(direction)), linalg.Times(sign, direction), 0, radiusAccuracy))
			}
		}
	}
	return v, v.oracle.err
}

// planningOracle asks a solver which planning states are feasible. A runner could only be given a first step's.
func (s *study) planningOracle(exact tubempc.Controller, solver *safe.Controller) *oracle {
	o := s.oracle(exact)
	o.runners = nil
	o.p = s.sets.P()
	o.origin = make([]float64, o.p.RawMatrix().Rows)
	o.admits = func(x []float64) bool {
		o.err = cmp.Or(o.err, s.ctx.Err())
		if o.err != nil {
			return false
		}
		solver.Reset()
		_, err := solver.Step(x)
		return err == nil
	}
	return o
}

// at returns V(x), or NaN if x is not feasible.
func (v valueFunction) at(x []float64) float64 {
	if !v.oracle.solve(x) {
		return missing
	}
	return v.solver.Report().Cost
}

// derivatives returns the largest slope and curvature of V at x, for (15), from steps of at most valueStep·radius.
// Both are +Inf if V cannot be differenced there, so that they are never too small.
func (v valueFunction) derivatives(x []float64, step float64) (slope, curvature float64) {
	// A limit that is active puts x on the edge of the feasible set. That set is convex, so it holds all
	// points within δ·radius of (1 − δ)·x along a direction, and differences reach two steps far.
	for _, delta := range []float64{0, 2 * step / v.radius, 4 * step / v.radius} {
		if slope, curvature = v.differences(linalg.Times(1-delta, x), step); !math.IsNaN(slope + curvature) {
			return slope, curvature
		}
	}
	return math.Inf(1), math.Inf(1)
}

// differences is derivatives at a point inside the feasible set, and NaN if a step leaves it.
func (v valueFunction) differences(x []float64, step float64) (slope, curvature float64) {
	value := func(move []float64) float64 { return v.at(linalg.Plus(x, linalg.Combine(move, v.directions))) }
	rank, center := len(v.directions), v.at(x)
	if rank == 0 {
		return 0, 0
	}
	var hessian mat.SymDense
	if fd.Hessian(&hessian, value, make([]float64, rank), &fd.Settings{Formula: fd.Central, Step: step}); !linalg.Finite(&hessian) {
		return missing, missing
	}
	// At a kink the two sides have different slopes, of which a central difference would give the mean.
	slopes := make([]float64, rank)
	for j := range slopes {
		for _, h := range []float64{step, -step} {
			slopes[j] = max(slopes[j], math.Abs(4*value(linalg.Axis(rank, j, h))-value(linalg.Axis(rank, j, 2*h))-3*center)/(2*step))
		}
	}
	return floats.Norm(slopes, 2), linalg.SpectralRadius(&hessian)
}
