package tubempc

import (
	"slices"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/internal/simulation"
	"github.com/tubempc/tubempc/realtime"
)

// Trajectory is a simulated closed loop.
type Trajectory struct {
	ctrl  Controller
	noise string
	rerun *rerun
	// heldTo is the problem whose cost and limits the run is measured by.
	heldTo       Problem
	limits       []simulation.Limit
	steadyFor    steadyMap
	foreignCause string    // see Simulation.foreignCause
	before       []float64 // the inputs given before the first step, oldest first

	widths                   [recordParts]int
	stride                   int
	values                   []float64 // the parts of each record, one after another
	reports                  []realtime.Report
	sections                 []geom.Set // only for a Law
	outside, forecastOutside []int
	final                    []float64
	err                      error
}

// record is one step. A part that the problem does not have is empty.
type record struct {
	x, u, w          []float64
	q, v             []float64 // the first stage of the plan
	setpoint, steady []float64 // r and (x_s, u_s)
	estimate, noise  []float64
	report           realtime.Report
	section          geom.Set // only for a Law
}

const recordParts = 9

func (r *record) parts() [recordParts]*[]float64 {
	return [...]*[]float64{&r.x, &r.u, &r.w, &r.q, &r.v, &r.setpoint, &r.steady, &r.estimate, &r.noise}
}

func newTrajectory(ctrl Controller, s Simulation) Trajectory {
	p := ctrl.Sets().Problem()
	t := Trajectory{ctrl: ctrl, noise: s.Noise.String(), heldTo: p, foreignCause: s.foreignCause(p)}
	if s.hasOtherProblem(p) {
		t.heldTo = s.Problem
	}
	t.limits = t.heldTo.simulatedLimits()
	t.final = slices.Clone(s.Start)
	t.rerun = newRerun(s)

	n, m := p.Dims()
	var setpoint, steady, estimate int
	if p.Tracks() {
		setpoint, steady = p.outputCount(), n+m
	}
	if p.spec.V.Dim() != 0 {
		estimate = n
	}
	t.widths = [...]int{n, m, n, n, m, setpoint, steady, estimate, p.spec.V.Dim()}
	for _, width := range t.widths {
		t.stride += width
	}
	return t
}

// reserve makes room for the steps of a run.
func (t *Trajectory) reserve(steps int) {
	t.values = make([]float64, 0, steps*t.stride)
	t.reports = make([]realtime.Report, 0, steps)
}

// add appends a step, which led to the state next. A part of the record that is nil is stored as missing.
func (t *Trajectory) add(r record, next []float64) {
	for i, part := range r.parts() {
		if *part != nil {
			t.values = append(t.values, (*part)[:t.widths[i]]...)
			continue
		}
		for range t.widths[i] {
			t.values = append(t.values, missing)
		}
	}
	if t.ctrl.Method() == Custom {
		t.sections = append(t.sections, r.section)
	}
	t.reports = append(t.reports, r.report)
	t.final = next
}

// record returns a step, in the trajectory's own memory.
func (t *Trajectory) record(step int) record {
	r, values := record{report: t.reports[step]}, t.values[step*t.stride:]
	for i, part := range r.parts() {
		*part, values = values[:t.widths[i]], values[t.widths[i]:]
	}
	return r
}

// given returns the input that was given at a step, which may lie before the first.
func (t *Trajectory) given(step int) []float64 {
	n, m := t.widths[0], t.widths[1]
	if step < 0 {
		return t.before[len(t.before)+step*m:][:m]
	}
	return t.values[step*t.stride+n:][:m]
}

// acting returns the input that acts at a step.
func (t *Trajectory) acting(step int) []float64 { return t.given(step - t.problem().spec.Delay) }

func (t *Trajectory) problem() *Problem { return &t.ctrl.shared().sets.problem }

// Err returns the error that ended the run early, if any.
func (t Trajectory) Err() error { return t.err }

// Controller returns the controller as it was at the start.
func (t Trajectory) Controller() Controller { return t.ctrl }

// Problem returns the problem whose noise, cost and limits the run had: the Simulation's, or else the controller's.
func (t Trajectory) Problem() Problem { return t.heldTo }

// Len returns the number of steps taken.
func (t Trajectory) Len() int { return len(t.reports) }

// each returns a value for each step from the given one on.
func each[Value any](t *Trajectory, from int, value func(step int) Value) []Value {
	values := make([]Value, t.Len()-from)
	for i := range values {
		values[i] = value(from + i)
	}
	return values
}

// signal is a vector for each step.
type signal func(t *Trajectory, step int) []float64

func stateSignal(t *Trajectory, step int) []float64        { return t.record(step).x }
func inputSignal(t *Trajectory, step int) []float64        { return t.record(step).u }
func disturbanceSignal(t *Trajectory, step int) []float64  { return t.record(step).w }
func nominalInputSignal(t *Trajectory, step int) []float64 { return t.record(step).v }
func setpointSignal(t *Trajectory, step int) []float64     { return t.record(step).setpoint }
func estimateSignal(t *Trajectory, step int) []float64     { return t.record(step).estimate }
func noiseSignal(t *Trajectory, step int) []float64        { return t.record(step).noise }

func outputSignal(t *Trajectory, step int) []float64 {
	return t.problem().output(t.record(step).x, t.acting(step), t.heldTo.disturbanceAt(step))
}

// nominalStateSignal takes q₀ from the plan that was made for the step, which with a delay is an earlier one.
func nominalStateSignal(t *Trajectory, step int) []float64 {
	step -= t.problem().spec.Delay
	if step < 0 {
		return slices.Repeat([]float64{missing}, t.widths[0])
	}
	return t.record(step).q
}

// rows returns a copy of a signal from a step on, or nil if the problem does not have it.
func (t *Trajectory) rows(s signal, from int) [][]float64 {
	if from < t.Len() && len(s(t, from)) == 0 {
		return nil
	}
	return each(t, from, func(step int) []float64 { return slices.Clone(s(t, step)) })
}

// States returns x₀ to x_T, one more than there are steps.
func (t Trajectory) States() [][]float64 {
	if t.final == nil {
		return nil
	}
	return append(t.rows(stateSignal, 0), slices.Clone(t.final))
}

// Inputs returns each step's u, as it was given.
func (t Trajectory) Inputs() [][]float64 { return t.rows(inputSignal, 0) }

// Rates returns each step's uₖ − uₖ₋₁.
// Before the first step the input is u0, or the last that the controller remembers.
func (t Trajectory) Rates() [][]float64 {
	return each(&t, 0, func(step int) []float64 { return linalg.Minus(t.given(step), t.given(step-1)) })
}

// Outputs returns each step's y = Cx + Du, for the input that acts.
func (t Trajectory) Outputs() [][]float64 { return t.rows(outputSignal, 0) }

// Disturbances returns each step's Ew, with what the Simulation's Plant differs from the model by.
func (t Trajectory) Disturbances() [][]float64 { return t.rows(disturbanceSignal, 0) }

// NominalStates returns each step's q₀: the state lies in q₀ ⊕ Z. With a delay, the first have none and are NaN.
func (t Trajectory) NominalStates() [][]float64 { return t.rows(nominalStateSignal, 0) }

// NominalInputs returns each step's v₀: the input lies in v₀ ⊕ KZ.
func (t Trajectory) NominalInputs() [][]float64 { return t.rows(nominalInputSignal, 0) }

// Setpoints returns each step's r, or nil if the problem has none. It is NaN for an output whose setpoint is null.
func (t Trajectory) Setpoints() [][]float64 { return t.rows(setpointSignal, 0) }

// SteadyStates returns where each step's plan leads, or nil if the problem has no setpoints.
func (t Trajectory) SteadyStates() []Steady {
	if !t.problem().Tracks() {
		return nil
	}
	return each(&t, 0, func(step int) Steady {
		p := t.problem()
		ahead := p.spec.Delay // the d that the steady state is for
		if !p.spec.NoTerminal || p.spec.SetpointWeight != nil {
			ahead += t.ctrl.Horizon()
		}
		ahead = min(ahead, t.ctrl.PreviewSteps()-1)
		return p.steadyOf(slices.Clone(t.record(step).steady), t.heldTo.disturbanceAt(step+ahead))
	})
}

// Estimates returns the x̂ of each step, or nil if the problem has no V.
func (t Trajectory) Estimates() [][]float64 { return t.rows(estimateSignal, 0) }

// MeasurementNoise returns each step's n, or nil if the problem has no V.
func (t Trajectory) MeasurementNoise() [][]float64 { return t.rows(noiseSignal, 0) }

// Routes returns how each step reached its plan.
func (t Trajectory) Routes() []Route {
	return column(t.reports, func(r realtime.Report) Route { return r.Route })
}

// NotOptimal returns the steps that ended without an optimal plan: those that were Improved, Shifted or Recovered.
// Paper, and a Law that names no route, make no claim either way, and their steps are not counted. Nor are the Improved
// steps of the Proved tube, which certifies no optimum.
func (t Trajectory) NotOptimal() (steps []int) {
	for step, r := range t.reports {
		if r.Route == Improved && !t.problem().isProved() || r.Route == Shifted || r.Route == Recovered {
			steps = append(steps, step)
		}
	}
	return steps
}

// PlannedCosts returns J of each step's plan.
func (t Trajectory) PlannedCosts() []float64 {
	return column(t.reports, func(r realtime.Report) float64 { return r.Cost })
}

// Outside returns the steps whose disturbance lay outside the controller's W: a recorded one, or one that the
// Simulation's Plant or Problem made. No guarantee covers those.
func (t Trajectory) Outside() []int { return slices.Clone(t.outside) }

// ForecastOutside returns the steps at which the forecast of d left its range, rate or error.
// No guarantee covers those.
func (t Trajectory) ForecastOutside() []int { return slices.Clone(t.forecastOutside) }

// Scenario returns each step's value of the true d, and of every other signal of the problem's scenario but r.
func (t Trajectory) Scenario() Scenario {
	scenario := Scenario{}
	for _, c := range t.scenarioColumns(0) {
		scenario[c.Name] = c.values
	}
	return scenario.clone()
}

// scenarioColumn is a signal of the scenario at each step.
type scenarioColumn struct {
	signals.Column
	values []float64
}

// scenarioColumns returns those from a step on: d, the moving bounds, the prices, and the references for u.
func (t *Trajectory) scenarioColumns(from int) (columns []scenarioColumn) {
	for _, kind := range []signals.Kind{signals.Disturbance, signals.Bound, signals.Price, signals.InputReference} {
		for _, c := range t.heldTo.columns {
			values := t.heldTo.spec.Scenario[c.Name]
			if values == nil && kind == signals.Disturbance {
				values = []float64{c.Origin}
			}
			if c.Kind == kind && values != nil {
				columns = append(
					columns,
					scenarioColumn{c, each(t, from, func(step int) float64 { return valueAt(values, step) })},
				)
			}
		}
	}
	return columns
}
