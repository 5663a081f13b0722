package analysis

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/lp"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
	"github.com/tubempc/tubempc/tubempc/table"
)

// InvarianceResult says whether X is robust control invariant, which is Assumption 4 of the paper.
type InvarianceResult struct {
	Problem tubempc.Problem
	Holds   bool
	// If it does not hold, Witness is a state in X from which no input keeps the next state in X for all
	// disturbances. Input does best, Next is then the worst next state, and Excess its distance past a limit.
	Witness, Input, Next []float64
	Excess               float64
	// States is X. With Y or XU, it is the states for which some input keeps all limits, and stands for X throughout.
	// It has only the hard limits. With a delay or V it is less what those take, and its states are predictions or estimates.
	States geom.Polyhedron
	// Last is the input before the Witness. It is nil unless the rate is limited.
	Last []float64
}

// excessTolerance is the share of a limit below which an excess is put down to rounding.
const excessTolerance = 1e-9

// mixedRounding is the share of its terms by which a limit on x and u is eased: above rounding, and far below excessTolerance.
const mixedRounding = 1e-12

// Invariance decides Assumption 4 exactly: for each x in X, is there a u in U with Ax + Bu ⊕ EW ⊆ X?
// If no single limit decides that, it eliminates u, which with many inputs can end in tubempc.ErrLimit.
//
// With Y or XU, u must keep those too. Soft limits do not count. With a rate limit, u must be within reach of any last
// input in U. With a delay or V the question is put for the prediction or the estimate, which the controller plans
// from. Measured disturbances and moving bounds are refused.
//
// It reads no option.
func Invariance(ctx context.Context, p tubempc.Problem, options ...Option) (InvarianceResult, error) {
	if len(p.Spec().Dynamics) > 0 {
		return InvarianceResult{}, errLinearOnly
	}
	s, err := newStudy(ctx, p, options)
	if err != nil {
		return InvarianceResult{}, err
	}
	if inspect.Uncertain(p) {
		return InvarianceResult{}, invalid("Assumption 4 is about one A and B, and this plant is uncertain. " +
			"geom.MaximalControlInvariantOver takes several")
	}
	if inspect.LimitsMove(p) {
		return InvarianceResult{}, invalid("Assumption 4 is about fixed limits, and this problem has measured " +
			"disturbances or moving bounds. MonteCarlo shows whether its controllers get stuck")
	}
	return parallel.Await(ctx, s.invariance)
}

// oneStep holds the conditions onState·x + onInput·u ≤ tightened under which all next states (1) lie in X.
// It is in deviations. With a rate limit, x ends with the last input.
type oneStep struct {
	a, b    mat.Matrix
	normals [][]float64 // of X, scaled to offsets of 1 so that limits in any units compare
	offsets []float64
	// The limits on the input are stateNormals·x + inputNormals·u ≤ inputOffsets.
	stateNormals, inputNormals [][]float64
	inputOffsets               []float64
	onState, onInput           [][]float64
	tightened                  []float64
	worst                      [][]float64 // the disturbance that takes the most of each limit
}

func (s *study) invariance() (InvarianceResult, error) {
	d := s.design()
	n, _, _ := d.Dims()
	limits, err := s.plannedLimits()
	if err != nil {
		return InvarianceResult{}, err
	}
	result := InvarianceResult{Problem: s.problem, Holds: true}
	if !slices.ContainsFunc(limits, func(l formulate.Limit) bool { return !l.OnGivenInput() }) {
		if d.HasSoftLimits() { // which a figure must not take for X
			result.States = geom.Universe(n)
		}
		return result, nil
	}
	states, err := statesWithin(limits, n)
	if err != nil {
		return InvarianceResult{}, err
	}
	if result.States, err = inspect.Absolute(states, d.Origin.State); err != nil {
		return InvarianceResult{}, err
	}
	step, err := s.oneStep(limits, states)
	if err != nil || len(step.tightened) == 0 {
		return result, err
	}
	for _, conditions := range []func() ([][]float64, []float64, error){step.eachLimit, step.allLimits} {
		normals, offsets, err := conditions()
		if err != nil {
			return InvarianceResult{}, err
		}
		for i, normal := range normals {
			if err := step.findWitness(&result, normal, offsets[i]); err != nil {
				return InvarianceResult{}, err
			}
		}
		if !result.Holds {
			return result.absolute(&d.Spec), nil
		}
	}
	return result, nil
}

// absolute restates a witness that was found in deviations.
func (r InvarianceResult) absolute(f *formulate.Spec) InvarianceResult {
	n := len(f.Origin.State)
	if len(r.Witness) > n {
		r.Last = linalg.Plus(r.Witness[n:], f.Origin.Input)
	}
	r.Witness = linalg.Plus(r.Witness[:n], f.Origin.State)
	r.Next = linalg.Plus(r.Next[:n], f.Origin.State)
	r.Input = linalg.Plus(r.Input, f.Origin.Input)
	return r
}

// plannedLimits returns the hard limits, less what a delay and the observer take of them.
func (s *study) plannedLimits() (limits []formulate.Limit, err error) {
	margins, err := s.design().FixedMargins()
	if err != nil {
		return nil, err
	}
	for i, l := range s.design().Limits {
		l.Room -= margins[i]
		if !l.IsSoft() {
			limits = append(limits, l)
		}
	}
	return limits, nil
}

// statesWithin returns the n states for which some input keeps the limits.
func statesWithin(limits []formulate.Limit, n int) (geom.Polyhedron, error) {
	var rows ocp.Halfspaces
	for _, l := range limits {
		switch {
		case l.OnGivenInput():
		case linalg.IsZero(l.Input):
			rows.Append(l.State, l.Room)
		default:
			return inspect.DeviationsWithin(limits, n)
		}
	}
	return rows.Set(n)
}

func (s *study) oneStep(limits []formulate.Limit, states geom.Polyhedron) (step oneStep, err error) {
	d := s.design()
	size, m, planned := d.Dims()
	n := size
	if slices.ContainsFunc(limits, func(l formulate.Limit) bool { return l.Set == formulate.RateSet }) {
		size = planned
	}
	step.a = d.Model.A.Slice(0, size, 0, size)
	step.b = d.Model.B.Slice(0, size, 0, m)
	normals, offsets, err := states.Halfspaces()
	if err != nil {
		return step, err
	}
	for i, normal := range normals {
		normals[i] = append(slices.Clip(normal), make([]float64, size-n)...)
	}
	for _, l := range limits {
		if !linalg.IsZero(l.Input) {
			step.stateNormals = append(step.stateNormals, d.Row(l)[:size])
			step.inputNormals = append(step.inputNormals, l.Input)
			step.inputOffsets = append(step.inputOffsets, l.Room)
		}
		if size > n && l.Set == formulate.InputSet { // the last input was within U
			normals = append(normals, slices.Concat(make([]float64, n), l.Input))
			offsets = append(offsets, l.Room)
		}
	}
	disturbances, err := d.PlannedDisturbance()
	if err != nil {
		return step, err
	}
	for i, normal := range normals {
		if !linalg.IsZero(normal) {
			step.addLimit(normal, offsets[i], disturbances)
		}
	}
	return step, nil
}

// addLimit adds a row of X.
func (o *oneStep) addLimit(normal []float64, offset float64, disturbances geom.Sum) {
	length := cmp.Or(math.Abs(offset), floats.Norm(normal, 2))
	normal = linalg.Times(1/length, normal)
	worst := farthestPoint(disturbances, normal)
	o.normals = append(o.normals, normal)
	o.offsets = append(o.offsets, offset/length)
	o.worst = append(o.worst, worst)
	o.onState = append(o.onState, linalg.Apply(o.a.T(), normal))
	o.onInput = append(o.onInput, linalg.Apply(o.b.T(), normal))
	o.tightened = append(o.tightened, offset/length-floats.Dot(normal, worst))
}

// farthestPoint returns a corner of a set that reaches farthest along a direction. Both end where the direction does.
func farthestPoint(set geom.Sum, direction []float64) []float64 {
	size := len(direction)
	reach := func(v []float64) float64 { return floats.Dot(v[:size], direction) }
	center, generators, polytopes := set.Parts()
	point := slices.Clone(center[:size])
	for _, generator := range generators {
		floats.AddScaled(point, math.Copysign(1, reach(generator)), generator[:size])
	}
	for _, vertices := range polytopes {
		floats.Add(point, vertices[floats.MaxIdx(collect(vertices, reach))][:size])
	}
	return point
}

// eachLimit returns what x must satisfy for each limit alone to be kept, by an input within the limits on it alone.
func (o oneStep) eachLimit() (normals [][]float64, offsets []float64, err error) {
	var rows [][]float64
	var bounds []float64
	for i, row := range o.inputNormals {
		if linalg.IsZero(o.stateNormals[i]) {
			rows, bounds = append(rows, row), append(bounds, o.inputOffsets[i])
		}
	}
	for i, onInput := range o.onInput {
		best, err := lp.Maximize(linalg.Times(-1, onInput), rows, bounds)
		if err != nil {
			return nil, nil, err
		}
		if best.Status != lp.Unbounded {
			normals, offsets = append(normals, o.onState[i]), append(offsets, o.tightened[i]+best.Value)
		}
	}
	return normals, offsets, nil
}

// allLimits returns what x must satisfy for one input to keep all limits.
func (o oneStep) allLimits() (normals [][]float64, offsets []float64, err error) {
	states := make([]int, len(o.normals[0]))
	for i := range states {
		states[i] = i
	}
	for i := range o.tightened {
		normals = append(normals, slices.Concat(o.onState[i], o.onInput[i]))
	}
	for i, normal := range o.inputNormals {
		normals = append(normals, slices.Concat(o.stateNormals[i], normal))
	}
	set, err := geom.FromHalfspaces(normals, slices.Concat(o.tightened, o.inputOffsets))
	if err == nil {
		set, err = set.Project(states...)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%w: eliminating the inputs: %w", tubempc.ErrLimit, err)
	}
	return set.Halfspaces()
}

// findWitness looks for a state in X with normal·x > offset, and keeps it if it is a stronger witness than the one before.
func (o oneStep) findWitness(result *InvarianceResult, normal []float64, offset float64) error {
	farthest, err := lp.Maximize(normal, o.normals, o.offsets)
	if err != nil || farthest.Value <= offset {
		return err
	}
	x := farthest.X
	if farthest.Status == lp.Unbounded { // go well past the offset
		x = linalg.Plus(x, linalg.Times(max(0, offset+math.Abs(offset)+1-floats.Dot(normal, x))/floats.Dot(normal, farthest.Ray), farthest.Ray))
	}
	// Over (u, e), find the least share e with onState·x + onInput·u − e ≤ tightened.
	inputs := len(o.onInput[0])
	rows := slices.Concat(collect(o.onInput, func(row []float64) []float64 { return append(slices.Clone(row), -1) }),
		collect(o.inputNormals, func(row []float64) []float64 { return append(slices.Clone(row), 0) }))
	left := linalg.Minus(o.tightened, linalg.Apply(linalg.FromRows(o.onState), x))
	bounds := slices.Concat(left, o.inputOffsets)
	for i, row := range o.stateNormals { // at a corner of X one input may be all that is left, which rounding must not take
		bounds[len(left)+i] += mixedRounding*linalg.AbsDot(row, x) - floats.Dot(row, x)
	}
	best, err := lp.Maximize(linalg.Axis(inputs+1, inputs, -1), rows, bounds)
	if err != nil || best.Status == lp.Unbounded { // an input without limits keeps them all
		return err
	}
	if best.X == nil {
		return fmt.Errorf("%w: no input keeps the limits at a state that lies within them", tubempc.ErrNumerical)
	}
	u := best.X[:inputs]
	excesses := linalg.Minus(linalg.Apply(linalg.FromRows(o.onInput), u), left)
	limit := floats.MaxIdx(excesses)
	if excess := excesses[limit] / floats.Norm(o.normals[limit], 2); excesses[limit] > excessTolerance && excess > result.Excess {
		result.Holds, result.Witness, result.Input, result.Excess = false, x, u, excess
		result.Next = linalg.Plus(linalg.Plus(o.worst[limit], linalg.Apply(o.a, x)), linalg.Apply(o.b, u))
	}
	return nil
}

// Table has one row, with the columns holds and excess, and for a witness x1, …, u1, … and next1, ….
// With a rate limit, last1, … follow.
func (r InvarianceResult) Table() table.Table {
	one := []InvarianceResult{r}
	return tabulate("Assumption 4: X is robust control invariant",
		[]table.Column{table.Bools("holds", []bool{r.Holds}), table.Floats("excess", []float64{r.Excess})},
		vectors("x", r.Problem.StateLabels(), one, func(r InvarianceResult) []float64 { return r.Witness }),
		vectors("u", r.Problem.InputLabels(), one, func(r InvarianceResult) []float64 { return r.Input }),
		vectors("next", prefixed("next", r.Problem.StateLabels()), one, func(r InvarianceResult) []float64 { return r.Next }),
		vectors("last", prefixed("last", r.Problem.InputLabels()), one, func(r InvarianceResult) []float64 { return r.Last }),
	).WithNote(inspect.Caveat(r.Problem))
}

// String gives the verdict, with the witness.
func (r InvarianceResult) String() string {
	text := r.verdict()
	if inspect.Mixed(r.Problem) {
		text += " X here is the states for which some input keeps all limits."
	}
	if f := inspect.Form(r.Problem); f.Delay > 0 || f.Observed() {
		text += " The state here is the one that the controller plans from, and X is less what that may be wrong by."
	}
	if r.Last != nil {
		text += fmt.Sprintf(" The input before was %.4g.", r.Last)
	}
	return withCaveat(text, " ", r.Problem)
}

func (r InvarianceResult) verdict() string {
	if r.Holds {
		return "Assumption 4 holds: from every state in X, some input keeps the next state in X."
	}
	return fmt.Sprintf("Assumption 4 does not hold: from x = %.4g in X even the best input, %.4g, can lead to %.4g, which is %.4g past a limit.", r.Witness, r.Input, r.Next, r.Excess)
}
