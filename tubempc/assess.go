package tubempc

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/signals"
)

// Status says how a closed loop ended.
type Status int

const (
	// Completed: every step was taken, and the state stayed in bounds.
	Completed Status = iota
	// Diverged: the state ran away from the origin.
	Diverged
	// Stuck: the controller had no input for a state.
	Stuck
)

// String returns the status in lower case.
func (s Status) String() string {
	if s < Completed || s > Stuck {
		return fmt.Sprintf("Status(%d)", int(s))
	}
	return [...]string{"completed", "diverged", "stuck"}[s]
}

// runaway is the growth of x'Px, over what the start, the setpoints and the disturbances explain,
// that marks a run as diverged. It leaves room for a transient that overshoots tenfold.
const runaway = 100

// Status says how the run ended. Where no guarantee rules that out, a run counts as diverged if x'Px ends 100 times
// above what its start, its setpoints and its disturbances explain.
func (t Trajectory) Status() Status {
	switch {
	case errors.Is(t.err, ErrDiverged) || t.ranAway():
		return Diverged
	case t.err != nil:
		return Stuck
	}
	return Completed
}

// guaranteed reports whether the controller and the problem rule out divergence, while there is a plan.
func (t *Trajectory) guaranteed() bool {
	return t.ctrl.Method() != Paper && t.ctrl.Method() != Custom && !t.problem().spec.NoTerminal &&
		!slices.Contains(t.Routes(), Recovered)
}

func (t *Trajectory) divergenceCure() string {
	switch {
	case t.ctrl.Method() == Paper:
		return "Use the safe controller, or more iterations"
	case t.ctrl.Method() == Custom:
		return "The law does not stabilize the plant from this start; check its sign and its gain"
	case t.problem().spec.NoTerminal:
		return "Use a terminal set, or a longer horizon"
	}
	return "The disturbances were more than the inputs can make up for"
}

func (t *Trajectory) ranAway() bool {
	if t.Len() == 0 || t.guaranteed() {
		return false
	}
	sets, n := t.ctrl.Sets(), t.widths[0]
	design := sets.design
	a, b, cost := design.Planned()
	weight := linalg.Sum(design.CostToGo, cost.Q).Slice(0, n, 0, n) // a given P may be zero
	if !design.NoTerminal {
		weight = design.CostToGo.Slice(0, n, 0, n)
	}
	size := func(x []float64) float64 { return linalg.Quadratic(weight, linalg.Minus(x, design.Origin.State)) }
	explained := size(t.record(0).x)
	if design.Forecast.Taken { // a scenario may take the state anywhere within the limits
		if t.err == nil && len(t.Broken()) == 0 && sets.limitsState() {
			return false
		}
		for step := range min(t.Len(), t.Len()/2+t.ctrl.Horizon()) {
			explained = max(explained, size(t.record(step).x))
		}
	}
	root, _ := linalg.SemidefiniteRoot(weight)
	for _, direction := range linalg.Rows(root) {
		forward, _ := sets.Tube().Support(direction)
		backward, _ := sets.Tube().Support(linalg.Times(-1, direction))
		explained += forward*forward + backward*backward
	}
	// A disturbance outside W explains as much as it would move the LQR loop, and only from then on.
	closed := linalg.Sum(a, linalg.Product(b, design.LQR))
	response := make([]float64, sets.problem.plannedStates())
	outside := t.outside
	var extra float64
	for step := range t.Len() {
		r := t.record(step)
		if len(r.steady) > 0 {
			extra = max(extra, size(r.steady[:n]))
		}
		if len(outside) < len(t.outside) {
			response = linalg.Apply(closed, response)
		}
		if len(outside) > 0 && outside[0] == step {
			if len(outside) == 1 && step == t.Len()-1 && size(r.x) > runaway*(explained+extra) {
				return true
			}
			floats.Add(response[:n], r.w)
			outside = outside[1:]
		}
		extra = max(extra, linalg.Quadratic(weight, response[:n]))
	}
	return !moderate(t.final) || size(t.final) > runaway*(explained+extra)
}

// stageCost returns all that a step costs, as the problem states it.
func (t *Trajectory) stageCost(step int) float64 {
	p, r, u := t.heldTo, t.record(step), t.acting(step)
	d := p.disturbanceAt(step)
	steadyX, steadyU := t.steadyFor(r.setpoint, d)
	steadyU = p.valuesAt(signals.InputReference, step, steadyU)
	cost := p.stageCost(linalg.Minus(r.x, steadyX), linalg.Minus(u, steadyU)) + p.rateCost(r.u, t.given(step-1))
	if weight := p.form.OutputWeight; weight != nil { // that has weighed y about the steady state's, and not about r
		y, reference := p.output(r.x, u, d), p.restingSetpoint()
		for i, value := range r.setpoint {
			if !math.IsNaN(value) {
				reference[i] = value
			}
		}
		cost += linalg.Quadratic(weight, linalg.Minus(y, reference))
		cost -= linalg.Quadratic(weight, linalg.Minus(y, p.output(steadyX, steadyU, d)))
	}
	_, _, softCost := t.softExcessAt(step)
	return cost + softCost + floats.Dot(p.valuesAt(signals.Price, step, make([]float64, len(u))), u)
}

// Cost returns the closed-loop cost Σ ℓ(x, u) of the steps taken, with any prices and what passing soft limits costs.
// With setpoints, it is taken about the steady state of each step's setpoint, whether or not the limits allow that.
func (t Trajectory) Cost() float64 { return floats.Sum(each(&t, 0, t.stageCost)) }
