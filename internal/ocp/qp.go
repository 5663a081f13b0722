package ocp

import (
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/nearest"
)

// QP is a Horizon with its vectors and its solver. It is for one goroutine, and no method of it allocates.
//
// A solve is SetState, then one of the ways to start, then Solve. Take then hands out the result.
// SolveFromTable does all of that at once, where it can.
type QP struct {
	h       *Horizon
	vectors *vectors
	rows    *rows
	solver  *activeset.Solver
	table   *tableSolver // nil until UseTable, and if the horizon has no table
	factors *factoriser  // only for a QP from NewVaryingQP

	target []float64 // θ̄
	size   float64   // the squared size of the step's data

	// A working set on its way into the solver.
	active      []activeset.Row
	multipliers []float64
}

// NewQP returns a QP with θ̄ = 0, the Model's bounds and softness, and no affine terms or linear costs.
func NewQP(h *Horizon) *QP {
	qp := &QP{h: h, vectors: newVectors(h), target: make([]float64, h.Model.Thetas)}
	qp.rows = newRows(h, qp.vectors)
	qp.solver = activeset.New(qp.rows, h.Start.Z, h.Capacity(), h.Model.Polish)
	qp.active = make([]activeset.Row, 0, h.reserved())
	qp.multipliers = make([]float64, 0, h.reserved())
	for k := 0; k < h.Stages && h.Model.Softness != nil; k++ {
		qp.SetSoftness(k, h.Model.Softness)
	}
	if h.Model.TerminalSoftness != nil {
		qp.SetSoftness(h.Stages, h.Model.TerminalSoftness)
	}
	return qp
}

// Capacity returns the most rows that can be independent. A soft row has a variable of its own, its slack.
func (h *Horizon) Capacity() int {
	if h.Model.Soft {
		return h.number(activeset.Row{Stage: int32(h.Stages)}) + len(h.Model.TerminalRows.Rows)
	}
	return h.Start.Size + h.Stages*h.Model.Inputs
}

func (h *Horizon) reserved() int { return min(h.Capacity(), activeset.ReservedRows) }

// Horizon returns the factors that the QP works with.
func (qp *QP) Horizon() *Horizon { return qp.h }

// SetTarget sets θ̄.
func (qp *QP) SetTarget(theta []float64) { kernel.Copy(qp.target, theta) }

// Target returns θ̄, in the QP's own memory.
func (qp *QP) Target() []float64 { return qp.target }

// StateRounding is the share of its terms by which a state may pass a limit: a few roundings of a float32.
const StateRounding = 1.0 / (1 << 21)

// Admits reports whether x keeps the hard rows that no plan can change.
func (qp *QP) Admits(x []float64) bool {
	for i, a := range qp.h.BlockAt(0).Rows {
		r := activeset.Row{Index: int32(i)}
		if !qp.h.OnGivenState(r) || qp.Softness(r) > 0 {
			continue
		}
		excess := kernel.Dot(x, a) - qp.Bound(r) - activeset.FeasibleTolerance
		for j := 0; j < len(x) && excess > 0; j++ {
			excess -= StateRounding * math.Abs(a[j]*x[j])
		}
		if excess > 0 {
			return false
		}
	}
	return true
}

// SetState states the QP for x.
func (qp *QP) SetState(x []float64) { qp.size = qp.rows.setState(x, qp.target) }

// ColdStart empties the working set.
func (qp *QP) ColdStart() {
	qp.solver.Clear()
	qp.solver.Resume(nil)
}

// WarmStart starts from the active set of the last step, moved one stage on.
// Any multipliers that are not negative are dual feasible.
func (qp *QP) WarmStart(last *Solution) {
	qp.solver.Clear()
	for slot, r := range last.Active {
		if shifted, ok := qp.h.Shifted(r); ok {
			qp.solver.Add(shifted, last.Multipliers[slot])
		}
	}
	qp.solver.Resume(&last.Hint)
}

// StartFrom makes rows the working set. Nil multipliers are zeros. Both may be those of WorkingSet.
func (qp *QP) StartFrom(rows []activeset.Row, multipliers []float64) {
	qp.active = append(qp.active[:0], rows...)
	qp.multipliers = append(qp.multipliers[:0], multipliers...)
	qp.solver.Clear()
	for slot, r := range qp.active {
		var lambda float64
		if multipliers != nil {
			lambda = qp.multipliers[slot]
		}
		qp.solver.Add(r, lambda)
	}
}

// WorkingSet returns the solver's rows and their multipliers, valid until the next change.
func (qp *QP) WorkingSet() ([]activeset.Row, []float64) { return qp.solver.WorkingSet() }

// Solve makes at most budget changes to the working set. The costs of its result leave out CenterCost.
func (qp *QP) Solve(budget int) activeset.Result {
	return qp.solver.Solve(qp.rows.whitened, qp.size, budget)
}

// CenterCost returns the least cost without limits and without Z, for the last SetState.
func (qp *QP) CenterCost() float64 { return qp.rows.centerCost }

// Solution is a plan with what it takes to start the next solve from it.
type Solution struct {
	Plan
	Active      []activeset.Row
	Multipliers []float64
	Hint        nearest.Hint

	// A solution from the table has only θ and its first stage, until QP.Complete. It was solved for data = (x, θ̄).
	// Its cost lacks the CenterCost until then.
	partial bool
	data    []float64
	cost    float64
}

// NewSolution returns the plan that stays at the origin, with no active rows.
func (h *Horizon) NewSolution() Solution {
	s := Solution{
		Plan:        h.NewPlan(),
		Active:      make([]activeset.Row, 0, h.reserved()),
		Multipliers: make([]float64, 0, h.reserved()),
		data:        make([]float64, h.Model.States+h.Model.Thetas),
	}
	if h.Start.Z != nil {
		s.Hint = nearest.NewHint(h.Start.Z)
	}
	return s
}

// Reserve makes room for the active sets of another QP with the same rows.
func (s *Solution) Reserve(qp *QP) {
	s.Active = slices.Grow(s.Active, qp.h.reserved())
	s.Multipliers = slices.Grow(s.Multipliers, qp.h.reserved())
}

// SetCost records the cost of a plan that the caller has written.
func (s *Solution) SetCost(cost float64) { s.cost = cost }

// Forget empties the active set. The plan must be complete, or of no more use.
func (s *Solution) Forget() {
	s.partial = false
	s.Active = s.Active[:0]
	s.Multipliers = s.Multipliers[:0]
	s.Hint.Clear()
}

// Take makes the solver's last point and working set the solution.
func (qp *QP) Take(s *Solution) {
	qp.TakePlan(&s.Plan)
	qp.h.Extend(&s.Plan, 1)
	qp.TakeActiveSet(s)
	s.cost = qp.rows.centerCost + qp.solver.Cost
	if qp.h.Start.Regularised { // the regularisation is no part of the cost
		s.cost = qp.Cost(&s.Plan) + qp.SlackCost(&s.Plan)
	}
}

// TakePlan hands out the plan of the solver's last point, and keeps the memory of p in return.
func (qp *QP) TakePlan(p *Plan) { *p, qp.rows.plan = qp.rows.plan, *p }

// TakeActiveSet copies the solver's working set into s, whose plan must be complete.
func (qp *QP) TakeActiveSet(s *Solution) {
	rows, multipliers := qp.solver.WorkingSet()
	s.partial = false
	s.Active = append(s.Active[:0], rows...)
	s.Multipliers = append(s.Multipliers[:0], multipliers...)
	qp.solver.Record(&s.Hint)
}

// Costates sets lambda to (0, λ₁, …, λ_N), the multipliers of the dynamics in (7) that go with the flat plan y
// and the multipliers of its active rows: λₖ = −2(Pₖqₖ + pₖ).
// It is for a Model that is not Updated, and overwrites the last point.
func (qp *QP) Costates(lambda, y []float64, active []activeset.Row, multipliers []float64) {
	h, p := qp.h, qp.rows
	n, d := h.Model.States, h.Model.Stage
	last, _ := h.backwardRows(p.g, p.c, p.gradient, active, multipliers)
	clear(lambda)
	for k := 1; k <= h.Stages; k++ {
		h.Gains[k].CostToGo.Mul(p.first, y[k*d:])
		if k <= last {
			kernel.AddScaled(p.first, 1, p.g[k*d:k*d+n])
		}
		kernel.AddScaled(lambda[k*n:], -2, p.first[:n])
	}
}
