package baseline

import (
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

// These keep the dense QP within some hundred MB, and a step within seconds.
const (
	maxVariables = 1500
	maxFacetRows = 15_000 // one for each facet and stage
)

// tube states the QP that the homothetic and the elastic tube share. They differ in what the offsets aₖ may be.
//
//	minimise    Σ ℓ(qₖ, vₖ) + q_N'Pq_N + a cost on aₖ − 1
//	subject to  C(x − q₀) ≤ a₀,   C(Aqₖ + Bvₖ − qₖ₊₁) + Laₖ + d ≤ aₖ₊₁,   F·(qₖ, vₖ) + Maₖ ≤ g,   aₖ ≥ 0,
//	            (q_N, a_N) in the terminal set
//
// All is in deviations from the origin. With setpoints, ℓ and P are taken about a steady state that the plan chooses.
type tube struct {
	explicit.Builder
	model   *model
	shape   *shape
	steady  *steadyStates // nil without setpoints
	horizon int

	x       explicit.Expr
	q, v, a []explicit.Expr // by stage
	input   explicit.Expr
	// The steady state is zero without setpoints. steadyStage is its (q, v).
	theta, steadyStage, steadyState explicit.Expr

	solver explicit.Solver
}

// spareVariables returns how many variables each stage can have for the size of its section.
func spareVariables(m *model) int {
	return maxVariables/(m.sets.Problem().Horizon()+1) - m.states - m.inputs
}

// newTube starts the QP of a tube whose shape has at most maxFacets facets.
func newTube(m *model, maxFacets int) (*tube, error) {
	t := &tube{model: m, horizon: m.sets.Problem().Horizon()}
	maxFacets = min(maxFacets, maxFacetRows/(t.horizon+1))
	if spareVariables(m) < 1 || maxFacets <= m.states { // a polytope has more facets than dimensions
		return nil, fmt.Errorf("%w: %d stages are too many for a dense QP; "+
			"shorten the horizon, or use the controller tubempc.Exact", tubempc.ErrLimit, t.horizon)
	}
	var err error
	t.shape, err = newShape(m, maxFacets)
	if err != nil {
		return nil, err
	}
	t.x = t.Parameter("x", m.states)
	t.steadyStage = filled(m.states+m.inputs, 0)
	t.steadyState = filled(m.states, 0)
	if !m.sets.Problem().Tracks() {
		return t, nil
	}

	t.steady, err = newSteadyStates(m)
	if err != nil {
		return nil, err
	}
	target := t.Parameter("target", m.states+m.inputs)
	t.theta = t.Variable("θ", m.inputs)
	t.steadyStage = t.theta.Times(t.steady.basis)
	t.steadyState = t.theta.Times(t.steady.basis.Slice(0, m.states, 0, m.inputs))
	t.AddCost(t.steadyStage.Minus(target), t.steady.offsetWeight)
	return t, nil
}

// addStage adds the next of the stages 0 to N, whose section has the offsets 1 + growth.
func (t *tube) addStage(growth explicit.Expr) {
	m, s := t.model, t.shape
	k := len(t.q)
	q := t.Variable("q", m.states)
	a := growth.Plus(filled(s.facets(), 1))
	t.q = append(t.q, q)
	t.a = append(t.a, a)

	if k == 0 {
		t.LessEqual(t.x.Minus(q).Times(s.c), a)
	} else {
		drift := t.q[k-1].Times(m.a).Plus(t.v[k-1].Times(m.b)).Minus(q)
		t.LessEqual(drift.Times(s.c).Plus(t.a[k-1].Times(s.l)).Plus(explicit.Constant(s.d...)), a)
	}
	if k == t.horizon {
		t.AddCost(q.Minus(t.steadyState), m.sets.P())
		return
	}

	v := t.Variable("v", m.inputs)
	t.v = append(t.v, v)
	stage := explicit.Stack(q, v)
	t.LessEqual(stage.Times(m.f).Plus(a.Times(s.m)), explicit.Constant(m.g...))
	t.AddCost(stage.Minus(t.steadyStage), m.weight)
}

// growthVariable declares the offsets of a section less 1. The offsets are not negative.
func (t *tube) growthVariable(name string, size int) explicit.Expr {
	growth := t.Variable(name, size)
	t.LessEqual(filled(size, -1), growth)
	return growth
}

// controller ends the statement of the QP. The input is u = v₀ + K(x − q₀).
func (t *tube) controller(p tubempc.Problem, name string) (tubempc.Controller, error) {
	t.input = t.v[0].Plus(t.x.Minus(t.q[0]).Times(t.model.sets.K()))
	qp, err := t.Problem()
	if err != nil {
		return tubempc.Controller{}, err
	}
	t.solver, err = explicit.NewSolver(qp)
	if err != nil {
		return tubempc.Controller{}, err
	}
	return tubempc.NewController(p, name, &tubeLaw{tube: t})
}

// tubeLaw solves the QP. It remembers the last step's Result, to start from that active set. A Result is for one
// goroutine, so the first Step to ask takes it, and any other starts cold. The answers agree to rounding.
type tubeLaw struct {
	*tube
	warm atomic.Pointer[explicit.Result]
}

func (l *tubeLaw) Step(x []float64, target tubempc.Steady) (tubempc.Move, tubempc.Law, error) {
	origin := l.model.design.StageOrigin()
	parameters := linalg.Minus(x, origin[:len(x)])
	if l.steady != nil {
		// With rates, the planning state ends with the last input, whose steady value is u_s.
		targetState := slices.Concat(target.State, target.Input)[:len(x)]
		parameters = append(parameters, linalg.Minus(slices.Concat(targetState, target.Input), origin)...)
	}
	result := l.warm.Swap(nil)
	if result == nil {
		result = new(explicit.Result)
	}
	if err := l.solver.Solve(result, parameters); err != nil {
		return tubempc.Move{}, nil, err
	}
	move, err := l.move(result.Z, parameters)
	if err != nil {
		return tubempc.Move{}, nil, err
	}
	next := &tubeLaw{tube: l.tube}
	next.warm.Store(result)
	return move, next, nil
}

// move reads the input, the plan and the sections from a solution, in the user's units.
func (t *tube) move(z, parameters []float64) (tubempc.Move, error) {
	value := func(e explicit.Expr) []float64 {
		values := make([]float64, e.Len())
		_ = e.Evaluate(values, z, parameters) // the sizes are those of the Builder
		return values
	}
	cost, err := t.Cost(z, parameters)
	if err != nil {
		return tubempc.Move{}, err
	}
	origin := t.model.design.Origin
	stageOrigin := t.model.design.StageOrigin()
	move := tubempc.Move{Input: linalg.Plus(value(t.input), origin.Input), Route: tubempc.Optimal, Cost: cost}
	for k, q := range t.q {
		offsets := value(t.a[k])
		for i := range offsets {
			offsets[i] = max(offsets[i], 0) // rounding must not empty a section that is a point
		}
		section, err := geom.FromHalfspaces(t.shape.normals, offsets)
		if err != nil {
			return tubempc.Move{}, err
		}
		move.Plan.States = append(move.Plan.States, linalg.Plus(value(q), stageOrigin[:t.model.states]))
		move.Sections = append(move.Sections, t.model.section(section))
	}
	for _, v := range t.v {
		move.Plan.Inputs = append(move.Plan.Inputs, linalg.Plus(value(v), origin.Input))
	}
	if t.steady != nil {
		stage := value(t.steadyStage)
		move.Steady = tubempc.Steady{
			State:  linalg.Plus(stage[:t.model.plantStates()], origin.State),
			Input:  linalg.Plus(stage[t.model.states:], origin.Input),
			Output: linalg.Plus(linalg.Apply(t.model.outputs(), stage), origin.Output),
		}
	}
	return move, nil
}
