package tubempc

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/route"
	"github.com/tubempc/tubempc/realtime"
	"github.com/tubempc/tubempc/tubempc/table"
)

// missing stands for a number that there is none of.
var missing = math.NaN()

// Route says how a step reached its plan. See [realtime.Route] for its methods.
type Route = realtime.Route

const (
	// Scratch: no earlier plan covered the state, so the problem was solved in full.
	Scratch = realtime.Scratch
	// Optimal: the plan is certified optimal.
	Optimal = realtime.Optimal
	// Improved: the budget ran out, and the plan is cheaper than the shifted one.
	Improved = realtime.Improved
	// Shifted: the last plan, one step on.
	Shifted = realtime.Shifted
	// Iterated: the Paper controller's iterations, which certify nothing.
	Iterated = realtime.Iterated
	// Recovered: no plan keeps all limits, and the option Recover gave the input of the one that breaks them least.
	Recovered = Route(route.Recovered)
	// Unstated: the move is from a Law that names no route.
	Unstated = Route(route.Unstated)
)

// Move is the result of a step. It belongs to the caller.
type Move struct {
	// Input is the u to apply.
	Input []float64
	// Plan is the nominal plan behind it. That of Paper is ξ, which satisfies the dynamics only in the limit.
	Plan  Plan
	Route Route
	// Cost is J of the plan, and Gap bounds how far that lies above the optimal cost: +Inf for Paper
	// and for a recovered step. With a setpoint, J is taken about Steady, and includes the offset cost.
	Cost, Gap float64
	// Iterations counts those of Algorithm 1, and Changes those of the active set.
	Iterations, Changes int
	// Steady is where the plan leads: the setpoint's steady state, or one on the way to it, or the nearest
	// that the limits allow. It is empty unless the problem tracks setpoints.
	Steady Steady
	// Estimate is the x̂ that the input was computed for. It is nil unless the problem has V.
	Estimate []float64
	// Sections is the tube of a Law, or the scaled tube: the state of stage k lies in Plan.States[k] ⊕ Sections[k].
	// It may end before the plan does. For the other tubes it is nil: see TubeSets.Section.
	Sections []geom.Set
	// ForecastOutside says that the measured disturbances that were told leave their range, rate or error.
	// They were used if they had a plan. No guarantee covers them.
	ForecastOutside bool
}

// Steady is a steady state with its input and its output.
type Steady struct {
	State, Input, Output []float64
}

// steadyOf cuts (x_s, u_s) into a Steady, which shares its memory. An empty d stands for the origin's.
func (p Problem) steadyOf(steady, d []float64) Steady {
	n, m := p.Dims()
	x, u := steady[:n:n], slices.Clip(steady[len(steady)-m:])
	return Steady{x, u, p.output(x, u, d)}
}

// Plan is a nominal trajectory: the states q₀, …, q_N and the inputs v₀, …, v_{N−1}.
// With a delay, it begins when the input acts.
type Plan struct {
	States, Inputs [][]float64
}

// Table has a row for each stage, with the columns stage, q1, … and v1, ….
func (p Plan) Table() table.Table { return mustTable("Plan", p.columns()...) }

func (p Plan) columns() []table.Column {
	width := func(rows [][]float64) int {
		if len(rows) == 0 {
			return 0
		}
		return len(rows[0])
	}
	count := len(p.States)
	return slices.Concat([]table.Column{indexColumn("stage", count)},
		vectorColumns("q", width(p.States), count, p.States), vectorColumns("v", width(p.Inputs), count, p.Inputs))
}

// planOf cuts a flat plan into stages, which share its memory, and keeps the first width entries of each state.
func (p Problem) planOf(flat []float64, width int) Plan {
	if len(flat) == 0 {
		return Plan{}
	}
	_, m := p.Dims()
	size := p.plannedStates()
	stages := len(flat) / (size + m)
	rows := make([][]float64, 2*stages+1)
	for k := range stages {
		rows[k], rows[stages+1+k], flat = flat[:width:width], flat[size:size+m:size+m], flat[size+m:]
	}
	rows[stages] = flat[:width:width]
	return Plan{rows[: stages+1 : stages+1], rows[stages+1:]}
}

func allOfLength(rows [][]float64, length int) bool {
	return !slices.ContainsFunc(rows, func(row []float64) bool { return len(row) != length || !linalg.AllFinite(row) })
}

func (p Problem) checkPlan(plan Plan, horizon, n int) error {
	_, m := p.Dims()
	if len(plan.States) != horizon+1 || len(plan.Inputs) != horizon || !allOfLength(plan.States, n) ||
		!allOfLength(plan.Inputs, m) {
		return fail(ErrInvalid, "a plan for the horizon %d needs %d states of %d finite numbers and %d inputs of %d",
			horizon, horizon+1, n, horizon, m)
	}
	return nil
}

func (p Problem) checkMultipliers(multipliers [][]float64, horizon int) error {
	if n := p.plannedStates(); len(multipliers) != horizon || !allOfLength(multipliers, n) {
		return fail(ErrInvalid, "the horizon %d needs %d multipliers of %d finite numbers", horizon, horizon, n)
	}
	return nil
}

// addOrigin adds factor times the origin to each stage of a flat plan, in place.
func (p Problem) addOrigin(flat []float64, factor float64) []float64 {
	if len(flat) == 0 || p.form.Origin.IsZero() {
		return flat
	}
	origin := p.form.StageOrigin()
	for stage := range slices.Chunk(flat, len(origin)) {
		floats.AddScaled(stage, factor, origin[:len(stage)])
	}
	return flat
}

// flatten checks an iterate of Algorithm 1 and lays it out for the engine. Nil multipliers are zeros.
func (p Problem) flatten(plan Plan, multipliers [][]float64, horizon int) (y, lambda []float64, err error) {
	if err := p.checkPlan(plan, horizon, p.plannedStates()); err != nil {
		return nil, nil, err
	}
	for k, v := range plan.Inputs {
		y = append(append(y, plan.States[k]...), v...)
	}
	y = p.addOrigin(append(y, plan.States[horizon]...), -1)
	if multipliers == nil {
		return y, make([]float64, horizon*len(plan.States[0])), nil
	}
	return y, slices.Concat(multipliers...), p.checkMultipliers(multipliers, horizon)
}

// Cost returns J(y) = Σ ℓ(qₖ, vₖ) + q_N'Pq_N about the problem's Origin, for a plan of any horizon.
// With rates, the input before the plan is u0, unless the plan's states end with the last input.
func (s TubeSets) Cost(y Plan) (cost float64, err error) {
	if err := s.check(); err != nil {
		return 0, err
	}
	p, horizon := s.problem, len(y.Inputs)
	n, m := p.Dims()
	width := n
	if len(y.States) > 0 && len(y.States[0]) == p.plannedStates() {
		width = p.plannedStates()
	}
	if err := p.checkPlan(y, horizon, width); err != nil {
		return 0, err
	}
	last := slices.Concat(y.States[0][n:], p.spec.U0, make([]float64, m))[:m]
	origin := p.form.Origin
	for k, v := range y.Inputs {
		cost += p.stageCost(linalg.Minus(y.States[k][:n], origin.State), linalg.Minus(v, origin.Input))
		cost += p.rateCost(v, last)
		last = v
	}
	final := p.addOrigin(slices.Concat(y.States[horizon], last)[:p.plannedStates()], -1)
	return cost + linalg.Quadratic(s.design.CostToGo, final), nil
}

// DualCost returns the convex conjugate J*(λ) = ¼λ'GΣ⁻¹G'λ for the multipliers λ₁, …, λ_N of the dynamics.
// Like Algorithm 1, it needs a definite stage cost and no setpoint.
func (s TubeSets) DualCost(multipliers [][]float64) (cost float64, err error) {
	if err := s.problem.refuseProved("Algorithm 1"); err != nil {
		return 0, err
	}
	if err := s.check(); err != nil {
		return 0, err
	}
	model := s.design.Model
	if err := cmp.Or(aladin.Check(model), s.problem.checkMultipliers(multipliers, max(len(multipliers), 1))); err != nil {
		return 0, err
	}
	_, stageInverse, _ := linalg.Root(ocp.StageWeight(model.Cost))
	_, finalInverse, _ := linalg.Root(model.P)
	squares := func(inverse *mat.Dense, v []float64) float64 {
		return math.Pow(floats.Norm(linalg.Apply(inverse.T(), v), 2), 2) / 4
	}
	// Stage k of −G'λ is [A B]'λₖ₊₁ − (λₖ, 0), with λ₀ = 0.
	slope, earlier := make([]float64, model.Stage), make([]float64, model.States)
	for _, lambda := range multipliers {
		model.DynamicsT.Mul(slope, lambda)
		floats.Sub(slope[:model.States], earlier)
		cost, earlier = cost+squares(stageInverse, slope), lambda
	}
	return cost + squares(finalInverse, earlier), nil
}
