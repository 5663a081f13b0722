package nonlinear

import (
	"errors"
	"math"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/route"
)

const (
	// maxRounds bounds the QPs of a step. A second is solved only if the first gives no proved plan.
	maxRounds = 3
	// patience is the number of steps without a proved plan after which the guess starts again from the policy.
	patience = 4
	// tubeTolerance is the share of its scale by which a state may leave the tube before the plan is given up.
	// It allows for a state that was rounded to a float32.
	tubeTolerance = 1e-6
)

// The errors of a step.
var (
	// ErrNoPlan means that the search found no proved plan. It is local, so there may be one.
	ErrNoPlan = errors.New("no plan found")
	// ErrOutside means that the state itself passes a limit.
	ErrOutside = errors.New("the state is outside the limits")
)

// Planner is the controller. It is for one goroutine. After its first step it allocates only for a new setpoint,
// on the way to one that is outside its terminal set, and for a state that has left the tube.
type Planner struct {
	*Design
	horizon, budget int
	checker         *checker
	optimiser       *optimiser

	// proved is the last proved plan, and age the number of steps since its first stage.
	proved  *plan
	age     int
	started bool
	// guess is what the optimiser goes on from. As a rule it is the proved plan.
	guess    *plan
	tracking tracking

	trial    *plan
	proposal policy
	applied  []float64 // the last step's stage
	report   route.Report
}

// NewPlanner returns a planner whose QPs may make budget changes to the active set in a step.
// With a budget of 0 it follows its first plan.
func (d *Design) NewPlanner(horizon, budget int) (*Planner, error) {
	optimiser, err := d.newOptimiser(horizon)
	if err != nil {
		return nil, err
	}
	p := &Planner{
		Design:    d,
		horizon:   horizon,
		budget:    budget,
		checker:   d.newChecker(horizon),
		optimiser: optimiser,
		proved:    d.newPlan(horizon),
		guess:     d.newPlan(horizon),
		trial:     d.newPlan(horizon),
		proposal:  d.newPolicy(horizon),
		applied:   make([]float64, d.stage),
	}
	p.Reset()
	return p, nil
}

// Reset goes back to before the first step.
func (p *Planner) Reset() {
	p.started = false
	p.age = 0
	p.tracking = tracking{setpoints: p.tracking.setpoints[:0]}
	for k := range p.horizon + 1 {
		copy(p.stageOf(p.optimiser.goals, k), p.Terminal.Steady)
	}
}

// Step returns the input for the planning state s, valid until the next call. After an error the policy is as it was.
func (p *Planner) Step(s []float64) ([]float64, error) {
	if err := ocp.CheckState(s, p.states); err != nil {
		return nil, err
	}
	copy(p.applied, s)
	if !p.keepsLimits(true) {
		return nil, ErrOutside
	}
	p.report = route.Report{Gap: math.Inf(1)}
	switch {
	case p.started && p.budget > 0 && p.replan(s):
		p.report.Route = route.Improved
		p.age = 0
	case p.started && p.covers(p.age+1):
		p.report.Route = route.Shifted
		p.age++
	case p.searchOnce(s):
		p.report.Route = route.Scratch
		p.age = 0
		p.started = true
	default:
		return nil, ErrNoPlan
	}
	p.apply(p.age)
	p.report.Cost = p.remainingCost()
	return p.applied[p.states:], nil
}

// apply sets the input of the proved policy at an age.
func (p *Planner) apply(age int) {
	about := p.proved.terminal.Steady
	if age < p.horizon {
		about = p.stageOf(p.proved.stages, age)
	}
	p.feedback(p.applied, about, p.gainOf(&p.proved.policy, min(age, p.horizon)))
}

// keepsLimits checks the applied stage against the limits on the state alone, or against the others.
func (p *Planner) keepsLimits(onState bool) bool {
	for i := range p.rows {
		r := &p.rows[i]
		if r.onState == onState && r.room(p.applied) < -ocp.StateRounding*linalg.AbsDot(r.normal, p.applied) {
			return false
		}
	}
	return true
}

// covers reports whether the state is where the proved policy expects it at an age. It always is, unless the
// disturbances have left W. Before the horizon it tests the box about the tube, and the limits on the input.
func (p *Planner) covers(age int) bool {
	if age >= p.horizon {
		for _, row := range p.proved.terminal.Rows {
			if p.proved.terminal.reach(row, p.applied) > 1+tubeTolerance*linalg.AbsDot(row, p.scale) {
				return false
			}
		}
	} else {
		planned, radii := p.stageOf(p.proved.stages, age), p.stageOf(p.proved.radii, age)
		for j := range p.states {
			if math.Abs(p.applied[j]-planned[j]) > radii[j]+tubeTolerance*(p.scale[j]+math.Abs(planned[j])) {
				return false
			}
		}
	}
	p.apply(age)
	return p.keepsLimits(false)
}

// replan improves the shifted guess, and reports whether that gave a proved plan.
func (p *Planner) replan(s []float64) bool {
	if !p.checker.shift(p.guess) || (p.age+1)%(patience+1) == 0 {
		if !p.restartFromPolicy(s) {
			return false
		}
	}
	if p.retarget(s) {
		return true
	}
	o := p.optimiser
	p.guess.cost = o.costOf(p.guess)
	for round := range maxRounds {
		if !o.factor(p.guess, &p.proposal) {
			return false
		}
		result := o.solve(p.guess, s, stiff*(p.guess.cost+o.leastCost), p.budget-p.report.Changes, round == 0)
		p.report.Changes += result.Changes
		o.propose(&p.proposal, p.guess, o.trustedShare())
		if !p.try(s, true) || !p.trial.proved() && result.Outcome > activeset.Feasible {
			return false
		}
		p.guess, p.trial = p.trial, p.guess
		if p.guess.proved() {
			p.proved.set(p.guess)
			return true
		}
	}
	return false
}

// try rolls the proposal out into the trial.
func (p *Planner) try(s []float64, prove bool) bool {
	copy(p.trial.substeps, p.guess.substeps)
	if !p.checker.rollOut(p.trial, &p.proposal, s, prove) {
		return false
	}
	p.trial.cost = p.optimiser.costOf(p.trial)
	return true
}

// adopt makes the plan of the proposal the guess.
func (p *Planner) adopt(s []float64, prove bool) bool {
	if !p.try(s, prove) {
		return false
	}
	p.guess, p.trial = p.trial, p.guess
	return true
}

// restartFromPolicy makes the guess what the proved policy would do from the coming step on.
func (p *Planner) restartFromPolicy(s []float64) bool {
	p.rest(p.proved.terminal)
	from := min(p.age+1, p.horizon)
	copy(p.proposal.stages, p.proved.stages[from*p.stage:])
	copy(p.proposal.gains, p.proved.gains[from*p.m*p.states:])
	return p.adopt(s, true)
}

// rest makes the proposal the law of a terminal set.
func (p *Planner) rest(t *Terminal) {
	p.proposal.terminal = t
	for k := range p.horizon + 1 {
		copy(p.stageOf(p.proposal.stages, k), t.Steady)
		p.follow(&p.proposal, k)
	}
}
