package aladin

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/ocp"
)

// stageProblem is a decoupled problem (8): the projection of a target onto one of the sets Yₖ of (6),
// in the metric of the stage's weight. Only the first stage has a tube constraint. It is immutable.
type stageProblem struct {
	size              int
	rows              [][]float64
	matrix            kernel.Matrix
	offsets           []kernel.Bounds // of each stage; the last go on for ever
	weight, inverse   *mat.Dense
	root, inverseRoot kernel.Matrix // U with weight = U'U, and U⁻¹
	whitened          [][]float64   // the rows on Uξ
	longest           float64       // the largest norm among those
	tube              *nearest.Set
	facets            ocp.Halfspaces
	law               *piecewiseAffine // nil if the stage is solved online
}

func newStageProblem(rows [][]float64, offsets []kernel.Bounds, weight, root, inverseRoot *mat.Dense) *stageProblem {
	size, _ := weight.Dims()
	p := &stageProblem{size: size, rows: rows, matrix: kernel.FromRows(rows, size), offsets: offsets, weight: weight,
		inverse: linalg.Product(inverseRoot, inverseRoot.T()), root: kernel.NewMatrix(root), inverseRoot: kernel.NewMatrix(inverseRoot)}
	for _, a := range rows {
		whitened := linalg.Apply(inverseRoot.T(), a)
		p.whitened, p.longest = append(p.whitened, whitened), max(p.longest, floats.Norm(whitened, 2))
	}
	return p
}

// Check returns an error unless Algorithm 1 can serve the model.
func Check(model *ocp.Model) error {
	switch {
	case model.Thetas > 0 || model.Updated:
		return fmt.Errorf("%w: Algorithm 1 cannot track a setpoint or take a forecast, which would couple all of its stages. "+
			"Use the safe or the exact controller, without iterations", ocp.ErrInvalid)
	case model.Soft || model.FreeMoves > 0:
		return fmt.Errorf("%w: Algorithm 1 gives every stage the same hard limits and a free input, so it has no soft limits "+
			"and no control horizon. Use the safe, the exact or the explicit controller, without iterations", ocp.ErrInvalid)
	case !linalg.Definite(ocp.StageWeight(model.Cost)) || !linalg.Definite(model.P):
		return fmt.Errorf("%w: Algorithm 1 needs positive definite stage and terminal costs, and these are singular or nearly so. "+
			"Use the safe or the exact controller, without iterations, or weigh every state and input, and every rate that has a limit", ocp.ErrInvalid)
	}
	return nil
}

// onlineMaps returns the three stage problems. The rows of the first two are the
// model's limits and then its state limits on the next state, in that order.
func onlineMaps(model *ocp.Model) (*Maps, error) {
	// Maps that were saved for a nearly singular cost still open. Step guards their inputs.
	_, _, stageFactors := linalg.Root(ocp.StageWeight(model.Cost))
	if _, _, finalFactors := linalg.Root(model.P); !stageFactors || !finalFactors || model.Thetas > 0 || model.Updated ||
		model.Soft || model.FreeMoves > 0 {
		return nil, Check(model)
	}
	limits, n := &model.StageRows, model.States
	rows, ahead := slices.Clone(limits.Rows), stateRows(model)
	for _, i := range ahead {
		next := make([]float64, model.Stage)
		model.DynamicsT.Mul(next, limits.Rows[i])
		rows = append(rows, next)
	}
	var offsets []kernel.Bounds
	for k, own := range limits.Offsets {
		list := slices.Clone(own[:len(limits.Rows)])
		for _, i := range ahead {
			list = append(list, limits.OffsetsAt(k + 1)[i])
		}
		offsets = append(offsets, kernel.NewBounds(list))
	}
	weight := ocp.StageWeight(model.Cost)
	root, inverseRoot, ok := stateFirstRoot(weight, n)
	if !ok {
		return nil, Check(model)
	}
	middle := newStageProblem(rows, offsets, weight, root, inverseRoot)
	first := *middle
	first.tube, first.facets = nearest.NewSet(model.Z.Image(root.Slice(0, n, 0, n))), model.ZFacets
	root, inverseRoot, _ = linalg.Root(model.P)
	return &Maps{model, [...]*stageProblem{&first, middle, newStageProblem(model.TerminalRows.Rows, model.TerminalRows.Offsets, model.P, root, inverseRoot)}}, nil
}

// stateRows lists the limits in which the input has no part.
func stateRows(model *ocp.Model) (rows []int) {
	for i, onState := range model.StageRows.OnState {
		if onState {
			rows = append(rows, i)
		}
	}
	return rows
}

// stateFirstRoot returns U with weight = U'U whose first n rows read the state alone, and U⁻¹.
// With H = R⁻¹S', the stage cost is q'(Q − SH)q + (v + Hq)'R(v + Hq).
// It reports false unless the weight is definite.
func stateFirstRoot(weight *mat.Dense, n int) (root, inverse *mat.Dense, ok bool) {
	d, _ := weight.Dims()
	inputRoot, inputInverse, ok := linalg.Root(weight.Slice(n, d, n, d))
	if !ok {
		return nil, nil, false
	}
	cross := linalg.Product(inputInverse.T(), weight.Slice(n, d, 0, n))
	reduced := linalg.Sum(weight.Slice(0, n, 0, n), linalg.Scaled(-1, linalg.Product(cross.T(), cross)))
	stateRoot, stateInverse, ok := linalg.Root(reduced)
	if !ok {
		return nil, nil, false
	}
	root = linalg.BlockDiagonal(stateRoot, inputRoot)
	linalg.Place(root, n, 0, cross)
	inverse = linalg.BlockDiagonal(stateInverse, inputInverse)
	linalg.Place(inverse, n, 0, linalg.Scaled(-1, linalg.Product(inputInverse, cross, stateInverse)))
	return root, inverse, true
}

// stageHint is where a stage's last solution was found, to start the next from.
type stageHint struct {
	region int             // in the map
	active []activeset.Row // of the online solver
}

// stageSolver is the working memory for one stageProblem. It is the activeset.Constraints on z = U(ξ − target).
type stageSolver struct {
	*stageProblem
	solver     *activeset.Solver
	target, xi []float64
	bounds     kernel.Bounds
	allowance  float64 // the rounding in a row's value that the size of the target causes
	z, saved   []float64
	values     []float64
	work       []float64
}

// TargetRounding is the relative error of a point that is computed as a far-off target plus a correction.
const TargetRounding = 1e-14

func newStageSolver(p *stageProblem) *stageSolver {
	s := &stageSolver{stageProblem: p, z: make([]float64, p.size), saved: make([]float64, p.size),
		values: make([]float64, len(p.whitened)), work: padded(3 * p.size)}
	s.solver = activeset.New(s, p.tube, p.size, activeset.FeasibleTolerance)
	return s
}

// project sets xi to the projection of target for stage k. Only the first stage looks at x.
func (s *stageSolver) project(xi, target, x []float64, k int, hint *stageHint) activeset.Outcome {
	if s.law != nil && s.law.evaluate(xi, target, x, &hint.region, s.work) {
		return activeset.Solved
	}
	return s.solveOnline(xi, target, x, k, hint)
}

func (s *stageSolver) solveOnline(xi, target, x []float64, k int, hint *stageHint) activeset.Outcome {
	bounds, head := s.offsets[min(k, len(s.offsets)-1)], 0
	if s.tube != nil {
		head = s.tube.Dim()
	} else if s.matrix.Excess(target, bounds) <= 0 {
		copy(xi[:s.size], target)
		hint.active = hint.active[:0]
		return activeset.Solved
	}
	s.target, s.xi, s.bounds = target[:s.size], xi[:s.size], bounds
	s.root.Mul(s.z, target)
	length := floats.Norm(s.z, 2)
	s.allowance = TargetRounding * s.longest * length
	offset, whitened := s.work[:s.size], s.work[s.size:2*s.size]
	clear(offset)
	kernel.Difference(offset[:head], x, target)
	s.root.Mul(whitened, offset)
	whitened = whitened[:head]

	s.solver.Clear()
	for _, r := range hint.active {
		s.solver.Add(r, 0)
	}
	result := s.solver.Solve(whitened, length*length+kernel.Dot(whitened, whitened), activeset.Unlimited)
	active, _ := s.solver.WorkingSet()
	hint.active = append(hint.active[:0], active...)
	return result.Outcome
}

func (s *stageSolver) Products(r activeset.Row, working []activeset.Row, products, start []float64) (norm, bound, softness float64) {
	a := s.whitened[r.Index]
	for slot, other := range working {
		products[slot] = kernel.Dot(a, s.whitened[other.Index])
	}
	copy(start, a)
	return kernel.Dot(a, a), s.bounds[r.Index] - kernel.Dot(s.target, s.rows[r.Index]), 0
}

func (s *stageSolver) Combine(rows []activeset.Row, weights, products, start []float64) (moveNorm float64) {
	sum := s.work[2*s.size : 3*s.size]
	clear(sum)
	copy(sum, start)
	for slot, r := range rows {
		kernel.AddScaled(sum, weights[slot], s.whitened[r.Index])
	}
	for slot, r := range rows {
		products[slot] = kernel.Dot(sum, s.whitened[r.Index])
	}
	copy(start, sum)
	moves := sum[len(start):]
	return kernel.Dot(moves, moves)
}

func (s *stageSolver) Evaluate(working []activeset.Row, lambda, start, gradient []float64) activeset.Point {
	clear(s.z)
	s.subtractRows(working, lambda)
	for i := range gradient {
		gradient[i] = -s.z[i]
	}
	return s.formPoint(start)
}

func (s *stageSolver) BeginRefinement() { copy(s.saved, s.z) }

func (s *stageSolver) Residual(r activeset.Row) float64 { return s.values[r.Index] - s.bounds[r.Index] }

func (s *stageSolver) Deviation(dst []float64) { kernel.Difference(dst, s.work[s.size:], s.z) }

func (s *stageSolver) Correct(working []activeset.Row, delta, startChange []float64) activeset.Point {
	start := s.saved[:len(startChange)]
	kernel.AddScaled(start, 1, startChange)
	copy(s.z, s.saved)
	s.subtractRows(working, delta)
	point := s.formPoint(start)
	s.BeginRefinement()
	return point
}

func (s *stageSolver) subtractRows(working []activeset.Row, weights []float64) {
	for slot, r := range working {
		kernel.AddScaled(s.z, -weights[slot], s.whitened[r.Index])
	}
}

// formPoint gives z its start, sets ξ from it, and finds the row that ξ violates most.
func (s *stageSolver) formPoint(start []float64) (point activeset.Point) {
	copy(s.z, start)
	copy(s.xi, s.target)
	s.inverseRoot.MulAdd(s.xi, s.z)
	s.matrix.Mul(s.values, s.xi)
	for i, value := range s.values {
		if excess := value - s.bounds[i] - s.allowance; excess > point.Violation {
			point.Worst, point.Violation = activeset.Row{Index: int32(i)}, excess
		}
	}
	moves := s.z[len(start):]
	point.MoveCost = kernel.Dot(moves, moves)
	return point
}
