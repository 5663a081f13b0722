package nonlinear

import (
	"iter"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/qp"
)

const (
	// A goal leaves of each limit this multiple of what the disturbance takes, and this share of the limit more.
	reserveGrowth = 1.5
	goalBackOff   = 0.01
	// The search for a goal moves by up to longestStep of the scales, until a step is below goalTolerance of them.
	maxGoalSteps  = 80
	goalTolerance = 1e-9
	// inputPreference is the weight, as a share of the setpoint's, that prefers the operating point's input
	// where the setpoint leaves the steady state open.
	inputPreference = 1e-9
	// wellInside is the share of the terminal set, less the tube, within which a goal needs no other.
	wellInside = 0.5
	// maxShortenings is how often the way to a goal is halved in search of a terminal set that a plan reaches.
	maxShortenings = 5
	// maxPause bounds the doublings of the pause after a search that found none.
	maxPause = 10
)

// tracking is what a planner remembers of its setpoints.
//
// A setpoint is only in the cost. The terminal set moves towards its goal when a plan into the new set is proved,
// and until then the old one stays. So no setpoint can lose the guarantee.
type tracking struct {
	setpoints []float64 // those of the first stages, one after another
	// pause is the number of steps until the terminal set may be moved again, and failures how often that has failed.
	pause, failures int
}

// Track gives the setpoints of the first stages, one after another. The last holds. It allocates if they have changed.
func (p *Planner) Track(setpoints []float64) {
	if slices.Equal(setpoints, p.tracking.setpoints) {
		return
	}
	outputs, _ := p.Outputs.Dims()
	var setpoint, goal []float64
	last := slices.Clone(p.stageOf(p.optimiser.goals, p.horizon))
	for k := range p.horizon + 1 {
		if next := setpoints[min(k*outputs, len(setpoints)-outputs):][:outputs]; !slices.Equal(next, setpoint) {
			setpoint = next
			goal = p.Goal(setpoint)
		}
		copy(p.stageOf(p.optimiser.goals, k), goal)
	}
	p.tracking.setpoints = append(p.tracking.setpoints[:0], setpoints...)
	if !slices.Equal(goal, last) && p.tracking.failures > 0 {
		p.tracking.pause = min(p.tracking.pause, p.shortestPause())
		p.tracking.failures = 0
	}
}

// Goal returns the steady stage that is nearest to a setpoint, among those that leave the disturbance room within
// the limits. The search is local: it follows the steady states from the operating point. The result is shared.
func (d *Design) Goal(setpoint []float64) []float64 {
	return remembered(d, &d.goals, setpoint, func() []float64 {
		scale := d.Sampling.Scale[:d.n+d.m]
		point := d.lower(d.Terminal.Steady)
		trust, last := longestStep, make([]float64, len(point))
		for range maxGoalSteps {
			step := d.stepToGoal(point, setpoint, trust)
			if step == nil {
				break
			}
			next, found := d.Plant.Settle(linalg.Plus(point, step), scale, scale)
			step = linalg.Divided(step, scale)
			if found {
				point = next
			}
			if !found || floats.Dot(step, last) < 0 {
				trust /= 2
			}
			if floats.Norm(step, math.Inf(1)) < goalTolerance {
				break
			}
			last = step
		}
		return d.lift(point)
	})
}

// stepToGoal returns the best step along the tangent of the steady states, or nil.
func (d *Design) stepToGoal(point, setpoint []float64, trust float64) []float64 {
	_, jacobian, err := d.Plant.Imbalance(point)
	if err != nil {
		return nil
	}
	origin := d.Sampling.Origin[:len(point)]
	scale := mat.NewDiagDense(len(point), d.Sampling.Scale[:len(point)])
	unit := linalg.NullSpace(linalg.Product(jacobian, scale))
	if linalg.Absent(unit) {
		return nil
	}
	tangent := linalg.Product(scale, unit)
	moves := linalg.Product(d.Outputs, tangent)
	miss := linalg.Minus(linalg.Apply(d.Outputs, linalg.Minus(point, origin)), setpoint)
	hessian := linalg.Product(moves.T(), d.SetpointWeight, moves)
	gradient := linalg.Apply(linalg.Product(moves.T(), d.SetpointWeight), miss)

	scaledOutputs := linalg.Product(d.Outputs, scale)
	preference := inputPreference * mat.Trace(linalg.Product(scaledOutputs.T(), d.SetpointWeight, scaledOutputs))
	hessian.Add(hessian, linalg.Scaled(preference, linalg.Product(unit.T(), unit)))
	away := linalg.Divided(linalg.Minus(point, origin), d.Sampling.Scale[:len(point)])
	clear(away[:d.n])
	floats.AddScaled(gradient, preference, linalg.Apply(unit.T(), away))

	var rows [][]float64
	var offsets []float64
	for _, row := range linalg.Rows(unit) {
		rows = append(rows, row, linalg.Times(-1, row))
		offsets = append(offsets, trust, trust)
	}
	for i, r := range d.rows {
		normal := d.lower(r.normal)
		floats.Add(normal[d.n:d.states], r.normal[d.n:d.states]) // at rest the last input is the input
		reserve := min(reserveGrowth*d.Terminal.reserve[i]+goalBackOff, r.room(d.Terminal.Steady))
		rows = append(rows, linalg.Apply(tangent.T(), normal))
		offsets = append(offsets, r.room(d.lift(point))-reserve)
	}
	result, err := qp.Solve(linalg.Symmetric(hessian), gradient, rows, offsets)
	if err != nil {
		return nil
	}
	return linalg.Apply(tangent, result.Z)
}

// terminalNear returns the terminal set of the steady state that is nearest to a stage, or nil.
func (d *Design) terminalNear(y []float64) *Terminal {
	if slices.Equal(y, d.Terminal.Steady) {
		return d.Terminal
	}
	return remembered(d, &d.terminals, y, func() *Terminal {
		scale := d.Sampling.Scale[:d.n+d.m]
		point, found := d.Plant.Settle(d.lower(y), scale, scale)
		if !found || slices.ContainsFunc(d.rows, func(r row) bool { return r.room(d.lift(point)) <= 0 }) {
			return nil
		}
		t, _ := d.newTerminal(d.lift(point)) // where there is none, the planner stays with the one that it has
		return t
	})
}

func between(from, to []float64, share float64) []float64 {
	if share == 1 {
		return to
	}
	return linalg.Plus(from, linalg.Times(share, linalg.Minus(to, from)))
}

// firstTerminals yields the sets that a plan from s may end in: that of the goal, and with setpoints some nearer to s.
func (p *Planner) firstTerminals(s []float64) iter.Seq[*Terminal] {
	return func(yield func(*Terminal) bool) {
		goal := p.stageOf(p.optimiser.goals, p.horizon)
		t := p.terminalNear(goal)
		if t != nil && !yield(t) || len(p.tracking.setpoints) == 0 {
			return
		}
		here := slices.Concat(s, p.Terminal.Steady[p.states:])
		scale := p.Sampling.Scale[:p.n+p.m]
		// Of the steady states, the one that is nearest in the state, whatever its input.
		const freeInput = 100
		freedom := slices.Concat(scale[:p.n], linalg.Times(freeInput, scale[p.n:]))
		if point, found := p.Plant.Settle(p.lower(here), freedom, scale); found {
			if near := p.terminalNear(p.lift(point)); near != nil && !yield(near) {
				return
			}
		}
		if t != p.Terminal {
			yield(p.Terminal)
		}
	}
}

// reaches reports whether a plan may end at the goal, with room to spare.
func (p *Planner) reaches(plan *plan) bool {
	goal := p.stageOf(p.optimiser.goals, p.horizon)
	for i, row := range plan.terminal.Rows {
		if plan.terminal.reach(row, goal) > wellInside*max(1-plan.end[i], 0)+tubeTolerance {
			return false
		}
	}
	return true
}

func (p *Planner) shortestPause() int { return max(p.horizon/8, 1) }

// retarget moves the terminal set towards a goal that lies outside it, as far as a plan can be proved.
// It reports whether it did.
func (p *Planner) retarget(s []float64) bool {
	p.tracking.pause = max(p.tracking.pause-1, 0)
	if len(p.tracking.setpoints) == 0 || p.tracking.pause > 0 || p.reaches(p.guess) {
		return false
	}
	before := p.newPlan(p.horizon)
	before.set(p.guess)
	goal := p.stageOf(p.optimiser.goals, p.horizon)
	for shortening := range maxShortenings + 1 {
		t := p.terminalNear(between(before.terminal.Steady, goal, math.Ldexp(1, -shortening)))
		if t == nil {
			continue
		}
		p.proposal.set(&before.policy)
		p.proposal.terminal = t
		// Once for each goal, try the other first guesses too: the steady states on the way may be out of reach.
		thorough := shortening == 0 && p.tracking.failures == 1
		if p.begin(s) && p.descend(s) || thorough && p.searchInto(t, s) {
			p.tracking.pause = p.shortestPause()
			p.tracking.failures = 0
			return true
		}
	}
	p.guess.set(before)
	p.optimiser.solution.Forget()
	p.tracking.pause = p.shortestPause() << min(p.tracking.failures, maxPause)
	p.tracking.failures++
	return false
}

// Steady returns the steady stage that the proved plan leads to, in the planner's own memory.
func (p *Planner) Steady() []float64 {
	if p.age == 0 && p.reaches(p.proved) {
		return p.stageOf(p.optimiser.goals, p.horizon)
	}
	return p.proved.terminal.Steady
}
