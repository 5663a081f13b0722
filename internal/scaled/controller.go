package scaled

import (
	"math"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/route"
)

const (
	// ShiftTolerance is the share of a limit by which a shifted plan may pass it: a few times the solver's tolerance.
	ShiftTolerance = 1e-9
	// LineSearchTrials is how often a step that ran out of budget halves its way to the solver's last point.
	LineSearchTrials = 4
)

// plan is a steady state, and the moves cₖ of ṽₖ = Kq̃ₖ + cₖ. With the state it fixes every stage.
type plan struct{ theta, moves []float64 }

func newPlan(d *Design) plan {
	model := d.Horizon.Model
	return plan{make([]float64, model.Thetas), make([]float64, d.Horizon.Stages*model.Inputs)}
}

// between sets p to from + step·(to − from).
func (p *plan) between(from, to *plan, step float64) {
	for i, v := range from.theta {
		p.theta[i] = v + step*(to.theta[i]-v)
	}
	for i, v := range from.moves {
		p.moves[i] = v + step*(to.moves[i]-v)
	}
}

// Controller keeps the limits for every plant of the set, at any budget. It is for one goroutine, and a step
// allocates nothing. Its methods are those of safe.Controller, and return the bare errors of package ocp.
type Controller struct {
	d      *Design
	budget int
	rows   *rows
	solver *activeset.Solver

	// The data of the next step.
	target, history []float64

	// What a step leaves for the next. A step that fails changes none of it.
	started                    bool
	last                       plan
	x, lastTarget, lastHistory []float64
	guard                      guard
	active                     []activeset.Row
	multipliers                []float64
	route                      route.Route
	changes                    int
	lowerBound                 float64

	shifted, next, trial plan
	// The caller's copies, which may be changed without harm.
	nominal, steady, u []float64
}

// NewController returns a controller that has no plan yet. A step that has one makes at most budget changes.
func (d *Design) NewController(budget int) *Controller {
	model := d.Horizon.Model
	capacity := model.Thetas + d.Horizon.Stages*model.Inputs + (d.Steady+1)*len(d.scales)
	for _, softness := range d.Softness {
		if softness > 0 {
			capacity += d.Horizon.Stages + 1
		}
	}
	reserved := min(capacity, activeset.ReservedRows)
	history := model.States + d.Free()*model.Inputs
	c := &Controller{
		d:           d,
		budget:      budget,
		rows:        newRows(d),
		target:      make([]float64, model.Thetas),
		history:     make([]float64, 0, history),
		last:        newPlan(d),
		x:           make([]float64, model.States),
		lastTarget:  make([]float64, model.Thetas),
		lastHistory: make([]float64, 0, history),
		guard:       newGuard(d),
		active:      make([]activeset.Row, 0, reserved),
		multipliers: make([]float64, 0, reserved),
		shifted:     newPlan(d),
		next:        newPlan(d),
		trial:       newPlan(d),
		nominal:     make([]float64, model.Stage),
		steady:      make([]float64, model.Stage),
		u:           make([]float64, model.Inputs),
	}
	c.solver = activeset.New(c.rows, nil, capacity, activeset.FeasibleTolerance)
	return c
}

// Reset forgets the last plan.
func (c *Controller) Reset() {
	c.started = false
	c.active = c.active[:0]
	c.multipliers = c.multipliers[:0]
}

// SetTarget sets θ̄. It is only in the cost, so the last plan stays feasible.
func (c *Controller) SetTarget(theta []float64) { kernel.Copy(c.target, theta) }

// SetHistory gives the plant's state and then the inputs under way, oldest first. With a delay, each step needs it.
func (c *Controller) SetHistory(history []float64) { c.history = append(c.history[:0], history...) }

// Step returns the input for the planning state x. The slice is valid until the next call.
// After an error the controller is as it was before.
func (c *Controller) Step(x []float64) ([]float64, error) {
	model := c.d.Horizon.Model
	if err := ocp.CheckState(x, model.States); err != nil {
		return nil, err
	}
	c.rows.setState(x, c.history, c.target)
	if err := c.plan(x); err != nil {
		return nil, err
	}
	c.started = true
	kernel.Copy(c.x, x)
	kernel.Copy(c.lastTarget, c.target)
	c.lastHistory = append(c.lastHistory[:0], c.history...)
	stage := c.Nominal()
	kernel.Copy(c.u, stage[model.States:])
	c.guard.predict(c.rows.plan, stage)
	return c.u, nil
}

// plan replaces the last plan with one for x.
func (c *Controller) plan(x []float64) error {
	o := c.rows.plan
	clear(c.trial.theta)
	c.writeStages(x, &c.trial, 1)
	if !o.admits() {
		return ocp.ErrInfeasible
	}
	if !c.started {
		return c.planFromScratch(0)
	}
	m := c.d.Horizon.Model.Inputs
	kernel.Copy(c.shifted.theta, c.last.theta)
	clear(c.shifted.moves[copy(c.shifted.moves, c.last.moves[m:]):])

	result := activeset.Result{Outcome: activeset.Stalled}
	if c.budget > 0 {
		c.warmStart()
		result = c.solve(c.budget)
	}
	radius := c.guard.nextRadius(x, &c.shifted, c.target, c.lastTarget)
	solved := result.Outcome <= activeset.Feasible
	if solved && c.guard.size(&c.next, c.target) <= radius {
		c.adopt(&c.next, route.Optimal, result, radius)
		return nil
	}
	if !c.holds(x, &c.shifted, ShiftTolerance) {
		if !solved {
			return c.planFromScratch(result.Changes)
		}
		c.adopt(&c.next, route.Scratch, result, math.Inf(1))
		return nil
	}

	// The limits are convex, so all between two plans is a plan. Towards a point that is none, each trial is checked.
	var step float64
	if result.Outcome <= activeset.Exhausted {
		step = c.guard.longestStep(&c.shifted, &c.next, c.target, radius)
	}
	if !solved && step > 0 {
		step = c.lineSearch(x, step)
	}
	if !(step > 0) {
		c.adopt(&c.shifted, route.Shifted, result, radius)
		return nil
	}
	c.trial.between(&c.shifted, &c.next, step)
	c.adopt(&c.trial, route.Improved, result, radius)
	return nil
}

// lineSearch returns a step from the shifted plan towards next that keeps the limits and lowers the cost, or 0.
func (c *Controller) lineSearch(x []float64, step float64) float64 {
	cost := c.cost(x, &c.shifted, c.target)
	for range LineSearchTrials {
		c.trial.between(&c.shifted, &c.next, step)
		s := c.check(x, &c.trial, activeset.FeasibleTolerance)
		if s.proved && !s.found() && c.cost(x, &c.trial, c.target) < cost {
			return step
		}
		step /= 2
	}
	return 0
}

// planFromScratch is for a state that no plan is known for, after the given changes.
func (c *Controller) planFromScratch(changes int) error {
	c.solver.Clear()
	result := c.solve(activeset.Unlimited)
	result.Changes += changes
	switch result.Outcome {
	case activeset.Solved, activeset.Feasible:
		c.adopt(&c.next, route.Scratch, result, math.Inf(1))
		return nil
	case activeset.Infeasible:
		return ocp.ErrInfeasible
	}
	return ocp.ErrNumerical
}

// warmStart starts from the active set of the last step, moved one stage on.
func (c *Controller) warmStart() {
	d := c.d
	c.solver.Clear()
	for slot, r := range c.active {
		if int(r.Stage) != d.Steady {
			r.Stage--
		}
		if r.Stage < 0 || int(r.Index) < len(d.Total) && d.given(int(r.Stage), int(r.Index)) {
			continue
		}
		c.solver.Add(r, c.multipliers[slot])
	}
}

// solve sets next to the solver's last point. That is a plan if the outcome is Solved or Feasible.
func (c *Controller) solve(budget int) activeset.Result {
	d, o, model := c.d, c.rows.plan, c.d.Horizon.Model
	result := c.solver.Solve(nil, c.rows.centerCost+d.Price, budget)
	if result.Outcome <= activeset.Feasible && !c.rows.proved {
		result.Outcome = activeset.Stalled
	}
	kernel.Copy(c.next.theta, o.theta)
	for k := range d.Horizon.Stages {
		stage, move := o.y[k*model.Stage:], c.next.moves[k*model.Inputs:][:model.Inputs]
		d.gain.Mul(move, stage)
		kernel.Difference(move, stage[model.States:], move)
	}
	return result
}

// adopt makes p the last plan. A radius of +Inf starts the guard anew.
func (c *Controller) adopt(p *plan, how route.Route, result activeset.Result, radius float64) {
	c.last, *p = *p, c.last
	c.guard.radius = radius
	if math.IsInf(radius, 1) {
		c.guard.radius = FirstRadius * c.guard.size(&c.last, c.target)
	}
	c.route = how
	c.changes = result.Changes
	c.lowerBound = c.rows.centerCost
	c.active = c.active[:0]
	c.multipliers = c.multipliers[:0]
	if result.Outcome <= activeset.Exhausted { // otherwise the multipliers mean nothing
		working, multipliers := c.solver.WorkingSet()
		c.active = append(c.active, working...)
		c.multipliers = append(c.multipliers, multipliers...)
		c.lowerBound += result.LowerBound
	}
}

// writeStages has the rollout begin on the first stages of the plan p from x.
func (c *Controller) writeStages(x []float64, p *plan, stages int) {
	o, model := c.rows.plan, c.d.Horizon.Model
	n := model.States
	kernel.Copy(o.theta, p.theta)
	kernel.Copy(o.y, x)
	if model.Thetas > 0 {
		model.SteadyMap.Mul(c.steady, p.theta)
		kernel.Difference(o.y[:n], x, c.steady)
	}
	for k := range stages {
		stage := o.y[k*model.Stage:]
		model.Tail.Closed.Mul(stage[n:], stage)
		model.Tail.Open.MulAdd(stage[n:], p.moves[k*model.Inputs:])
	}
	o.begin()
}

// check searches for a hard limit that the plan p from x passes by more than tolerance.
func (c *Controller) check(x []float64, p *plan, tolerance float64) search {
	c.writeStages(x, p, c.d.Horizon.Stages)
	s := search{excess: tolerance}
	c.rows.plan.find(&s)
	return s
}

// holds is check for a shifted plan. If that outlasts the tables, the proof covers its later stages.
func (c *Controller) holds(x []float64, shifted *plan, tolerance float64) bool {
	s := c.check(x, shifted, tolerance)
	return !s.found()
}

// cost returns J of the plan p from x, with the price of passing soft limits.
func (c *Controller) cost(x []float64, p *plan, target []float64) float64 {
	d, o := c.d, c.rows.plan
	c.writeStages(x, p, d.Horizon.Stages)
	cost := d.Horizon.Inner(o.y, o.y, d.Horizon.Stages, c.rows.sweep.y) + squaredDistance(p.theta, target)
	for f, softness := range d.Softness {
		for k := d.Free(); k < d.End() && softness > 0; k++ {
			if !d.given(k, f) {
				o.extend(k + 1)
				slack := max(o.excess(k, f), 0)
				cost += slack * slack / softness
			}
		}
		if softness > 0 && len(p.theta) > 0 {
			slack := max(o.excess(d.Steady, f), 0)
			cost += slack * slack / d.softnessAt(d.Steady, f)
		}
	}
	return cost
}
