package inspect

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

// Given is what a controller is given at one step: the state or its measurement, a new setpoint or nil,
// and a forecast or nil.
type Given struct {
	Measured, Setpoint []float64
	Forecast           tubempc.Scenario
}

// Step hands it to a runner.
func (g Given) Step(runner *tubempc.Runner) error {
	if g.Setpoint != nil {
		if err := runner.SetSetpoint(g.Setpoint); err != nil {
			return err
		}
	}
	if g.Forecast != nil {
		if err := runner.SetForecast(g.Forecast); err != nil {
			return err
		}
	}
	_, err := runner.Step(g.Measured)
	return err
}

// Replay returns a runner at the start of a run, and what takes it through the same steps again.
// The forecasts are told without their errors, which a run does not keep.
func Replay(run tubempc.Trajectory) (_ *tubempc.Runner, steps []Given, err error) {
	ctrl := run.Controller()
	if estimates := run.Estimates(); len(estimates) > 0 {
		if ctrl, err = ctrl.WithEstimate(estimates[0]); err != nil {
			return nil, nil, err
		}
	}
	p, setpoints, noise := run.Problem(), run.Setpoints(), run.MeasurementNoise()
	same := func(a, b float64) bool { return a == b || math.IsNaN(a) && math.IsNaN(b) }
	scenario := scenarioOf(run)
	steps = make([]Given, run.Len())
	for step, x := range run.States()[:run.Len()] {
		given := &steps[step]
		given.Measured = Measured(p, x)
		if noise != nil {
			given.Measured = linalg.Plus(given.Measured, noise[step])
		}
		if setpoints != nil && (step == 0 || !slices.EqualFunc(setpoints[step], setpoints[step-1], same)) {
			given.Setpoint = setpoints[step]
		}
		if ctrl.PreviewSteps() > 0 {
			given.Forecast = scenario.From(step, ctrl.PreviewSteps())
		}
	}
	return ctrl.Runner(), steps, nil
}

// scenarioOf returns the problem's scenario with the references that the run had, and those that it saw past its end.
func scenarioOf(run tubempc.Trajectory) tubempc.Scenario {
	p, setpoints := run.Problem(), run.Setpoints()
	scenario := tubempc.Scenario{}
	maps.Copy(scenario, p.Scenario())
	if len(setpoints) == 0 {
		return scenario
	}
	schedule := p.Spec().Setpoints
	for output, first := range setpoints[0] {
		if math.IsNaN(first) {
			continue
		}
		name := fmt.Sprint("r", output+1)
		stated := scenario[name]
		var values []float64
		for _, r := range setpoints {
			values = append(values, r[output])
		}
		for step := len(values); step < run.Len()+run.Controller().PreviewSteps(); step++ {
			value := values[step-1]
			change := slices.IndexFunc(schedule, func(r tubempc.Setpoint) bool { return r.Step == step })
			switch {
			case step < len(stated):
				value = stated[step]
			case stated == nil && change >= 0:
				value = schedule[change].Value[output]
			}
			values = append(values, value)
		}
		scenario[name] = values
	}
	return scenario
}
