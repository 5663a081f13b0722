package signals

import (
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
func Replay(run tubempc.Trajectory) (_ *tubempc.Runner, steps []Given, err error) {
	ctrl := run.Controller()
	if estimates := run.Estimates(); len(estimates) > 0 {
		if ctrl, err = ctrl.WithEstimate(estimates[0]); err != nil {
			return nil, nil, err
		}
	}
	p, setpoints, noise := run.Problem(), run.Setpoints(), run.MeasurementNoise()
	same := func(a, b float64) bool { return a == b || math.IsNaN(a) && math.IsNaN(b) }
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
			given.Forecast = p.Scenario().From(step, ctrl.PreviewSteps())
		}
	}
	return ctrl.Runner(), steps, nil
}
