package tubempc

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/safe"
	"github.com/tubempc/tubempc/internal/signals"
)

// From returns each signal's values from a step on, count of them.
// A count of PreviewSteps gives the forecast for that step.
func (s Scenario) From(step, count int) Scenario {
	window := Scenario{}
	for name, values := range s {
		for i := 0; i < count && len(values) > 0; i++ {
			window[name] = append(window[name], valueAt(values, step+i))
		}
	}
	return window
}

// valueAt returns a signal's value at a step, which may lie outside it.
func valueAt(values []float64, step int) float64 { return values[max(min(step, len(values)-1), 0)] }

func (s Scenario) clone() Scenario {
	if len(s) == 0 {
		return nil
	}
	other := Scenario{}
	for name, values := range s {
		other[name] = slices.Clone(values)
	}
	return other
}

// Scenario returns the problem's scenario with each signal under its symbol, such as "x1.lower", or nil if it has none.
func (p Problem) Scenario() Scenario { return p.spec.Scenario.clone() }

// PreviewSteps returns how many values of each signal the controller can be told, from the present step on.
// It is 0 if the controller takes no forecasts. Those of a problem with a Preview, a Scenario, Bd or Dd do.
func (c Controller) PreviewSteps() int {
	if c.core == nil || c.core.diagram.Preview == nil {
		return 0
	}
	return c.core.diagram.Preview.Steps
}

// WithForecast returns the controller that has been told signals for its next step and those after it, up to
// PreviewSteps values of each. Signals that are left out go on as they were told before, or at first as the
// problem's scenario begins. Any reference and any price is safe. The guarantee needs a new d before each step.
func (c Controller) WithForecast(forecast Scenario) (Controller, error) {
	return c.changed(func(e *engine) error { return e.setForecast(forecast) })
}

// SetForecast is Controller.WithForecast, without allocating.
func (r *Runner) SetForecast(forecast Scenario) error {
	if r.engine == nil {
		return r.whyEmpty()
	}
	return r.engine.setForecast(forecast)
}

// ForecastOutside is that of the last Move, without allocating.
func (r *Runner) ForecastOutside() bool { return r.input != nil && r.engine.revision.Outside }

func (s *Spec) disturbanceCount() (count int) {
	if s.Bd != nil {
		_, count = s.Bd.Dims()
	} else if s.Dd != nil {
		_, count = s.Dd.Dims()
	}
	return count
}

// referenceOf returns the output that a name in a scenario is the reference of, or −1.
func (s *Spec) referenceOf(name string) int {
	names, _ := s.outputNames()
	for i := range s.outputCount() {
		if name == fmt.Sprint("r", i+1) || i < len(names) && names[i] != "" && name == names[i]+".reference" {
			return i
		}
	}
	return -1
}

// fillSetpoints makes a problem whose scenario has references one of tracking.
// An output without one is then not tracked.
func (p *Problem) fillSetpoints() error {
	s := &p.spec
	first := slices.Repeat([]float64{missing}, s.outputCount())
	given := len(s.Setpoints) > 0
	for name, values := range s.Scenario {
		output := s.referenceOf(name)
		switch {
		case output < 0:
		case given && math.IsNaN(s.firstSetpoint()[output]):
			return fail(ErrInvalid, "the scenario has %q, but the setpoint is null for that output; "+
				"leave one of them out", name)
		case !given:
			first[output] = values[0]
			s.Setpoints = []Setpoint{{Value: first}}
		}
	}
	return s.checkTerminal()
}

// nullOutputs marks the outputs that the setpoints leave out, or is nil if there are none.
func (s *Spec) nullOutputs() []bool {
	if !slices.ContainsFunc(s.firstSetpoint(), math.IsNaN) {
		return nil
	}
	return column(s.firstSetpoint(), math.IsNaN)
}

// formulateForecast restates the bounds on d about the origin, and gives the scenario's signals their symbols.
func (p *Problem) formulateForecast(f *formulate.Spec) error {
	s := &p.spec
	names, _ := s.outputNames()
	p.columns = signals.ColumnsOf(f, signals.Names{
		States: s.StateNames, Inputs: s.InputNames, Outputs: names, Disturbances: s.DisturbanceNames,
	})
	index, bySymbol := signals.IndexOf(p.columns), Scenario{}
	f.Forecast.Taken = s.Preview != 0 || f.Forecast.Bd != nil
	for _, name := range slices.Sorted(maps.Keys(s.Scenario)) {
		i, known := index[name]
		if !known {
			i, known = index[strings.ToLower(strings.TrimSpace(name))]
		}
		if !known {
			return signals.UnknownColumn(name, p.columns)
		}
		c := p.columns[i]
		if bySymbol[c.Name] != nil {
			return fail(ErrInvalid, "the scenario has %s twice, once as %q; keep one", c.Name, name)
		}
		bySymbol[c.Name] = s.Scenario[name]
		f.Forecast.Taken = f.Forecast.Taken || c.Kind != signals.OutputReference // a setpoint serves for that
	}
	s.Scenario = bySymbol.clone()
	f.Forecast.Steps = max(s.Preview, 1)
	if s.Preview == WholeHorizon {
		f.Forecast.Steps = 0
	}
	b := s.MeasuredDisturbance
	if b.Lower == nil {
		return nil
	}
	f.Forecast.Lower = linalg.Minus(b.Lower, f.Origin.Disturbance)
	f.Forecast.Upper = linalg.Minus(b.Upper, f.Origin.Disturbance)
	f.Forecast.Error = orZeros(b.Error, len(b.Lower))
	f.Forecast.Change = linalg.Minus(b.Upper, b.Lower)
	for j, change := range b.Change {
		f.Forecast.Change[j] = min(change, f.Forecast.Change[j])
	}
	return classify(f.AddForecastError())
}

func (e *engine) setForecast(forecast Scenario) error {
	preview := e.core.diagram.Preview
	if preview == nil {
		return fail(ErrInvalid, "the problem was stated without a preview, so its controller takes no forecast. "+
			"Give its Spec a Preview; 1 will do")
	}
	if err := preview.CheckForecast(forecast); err != nil {
		return err
	}
	if err := e.core.sets.problem.checkForecastForDynamics(forecast); err != nil {
		return err
	}
	e.memory = nil
	e.signals.Tell(forecast)
	return nil
}

// stepAhead is the planner's step with a forecast. A revised forecast of d is taken if the budget finds a plan for it.
// Otherwise the one before stays, for which the shifted plan is one.
func (e *engine) stepAhead() (u []float64, err error) {
	solver := e.planner.(online) // every other method has refused the problem
	x, expected := e.signals.AboutForecast()
	solver.SetForecast(e.signals, expected)
	solved := false
	if e.revision.Revised && solver.HasPlan() {
		u, solved = solver.Try(x, !e.revision.Outside)
		if !solved {
			e.signals.UseKept()
			solver.SetForecast(e.signals, expected)
		}
	}
	if !solved {
		if u, err = solver.Step(x); err != nil {
			return nil, e.explainAhead(err)
		}
	}
	for i, steady := range e.signals.SteadyAgainst(0)[len(x):] {
		u[i] += steady
	}
	return u, nil
}

// explainAhead adds the cause and the cure to the error of such a step.
func (e *engine) explainAhead(err error) error {
	c, x := e.core, slices.Clone(e.signals.Predicted())
	if err != ErrInfeasible {
		return c.explain(err, x)
	}
	trial, outside := e.signals.Clone(), e.revision.Outside
	return infeasibleError{newLazyText(func() string {
		return c.whyNoPlanAhead(trial, x, outside) + recoverAdvice
	})}
}

// whyNoPlanAhead looks for the cause on a copy of the signals.
func (c *core) whyNoPlanAhead(trial *signals.Signals, x []float64, outside bool) string {
	solver, _ := safe.New(c.setup, safe.Options{}) // these options are valid
	hasPlan := func() bool {
		trial.UseTold()
		about, expected := trial.AboutForecast()
		solver.Reset()
		solver.SetForecast(trial, expected)
		_, err := solver.Step(about)
		return err == nil
	}
	state := c.sets.stateText(x)
	if bound, value, step, found := trial.FirstUnkeptBound(hasPlan); found {
		name := bound.Name
		if len(bound.Aliases) > 0 {
			name += " (" + bound.Aliases[0] + ")"
		}
		return fmt.Sprintf("from %s, no plan keeps the bound %s = %.6g, %s from now. "+
			"Tell it earlier, with a longer preview, or ease it",
			state, name, value, plural(step, "step"))
	}
	text := fmt.Sprintf("no plan of %d steps from %s keeps the limits with this forecast", c.settings.horizon, state)
	if outside {
		return text + ", whose d is outside its range or rate. Widen measuredDisturbance"
	}
	if !c.sets.design.NoTerminal {
		return text + ", and ends in the terminal set. Start farther inside the limits, or lengthen the horizon"
	}
	return text + ". Start farther inside the limits, or make them soft"
}

// refuseForecasts is for what needs the QP's data to depend on the state and the setpoint alone.
func (s TubeSets) refuseForecasts(what string) error {
	if !s.design.Forecast.Taken {
		return nil
	}
	return fail(ErrInvalid, "%s would need every value of a forecast as a parameter, and this problem has a preview, "+
		"measured disturbances, moving bounds or prices. Use the safe or the exact controller", what)
}
