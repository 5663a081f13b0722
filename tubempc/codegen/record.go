package codegen

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/tubempc"
)

// The recorded loop is long enough to leave the limits behind, and short enough for a small flash.
const (
	recordedSteps     = 40
	stepsPerSetpoint  = 30
	recordedSetpoints = 4
)

// recording is the self-test's loop, with a row for each step.
type recording struct {
	// These are deviations from the origin. The states have one more row.
	states, inputs, noise [][]float64
	// The setpoints are as the user gives them, but without NaN. Before each step the scenario is told from there on.
	setpoints [][]float64
	scenario  tubempc.Scenario
	routes    []tubempc.Route
	// unbroken counts the steps before the first that breaks a hard limit.
	unbroken int
}

// recordLoop closes the loop under corner disturbances. It keeps the steps before one that fails, as those of Paper may.
func (g *generator) recordLoop() (r recording, err error) {
	p := g.ctrl.Sets().Problem()
	setpoints := p.Spec().Setpoints
	setpoints = setpoints[:min(len(setpoints), recordedSetpoints)]
	for i := range setpoints {
		setpoints[i].Step = i * stepsPerSetpoint
	}
	simulation := tubempc.Simulation{
		Start:     p.Start(),
		Steps:     max(recordedSteps, len(setpoints)*stepsPerSetpoint),
		Noise:     tubempc.VertexNoise(1),
		Setpoints: setpoints,
	}
	if g.Design.IsScaled() { // model errors that were recorded for Go's states need not be possible at the C's
		simulation.Plant = p.Plant()
	}
	if simulation.Start == nil {
		simulation.Start = g.Design.Origin.State
	}
	if g.Diagram.Preview == nil {
		r, err = g.recordSimulation(simulation)
	} else {
		r, err = g.recordWithForecasts(simulation)
	}
	if len(r.inputs) == 0 {
		return r, fmt.Errorf("the self-test cannot be recorded from the problem's start: %w", err)
	}
	r.setpoints = each(r.setpoints, g.withoutNaN)
	return r, nil
}

// withoutNaN gives each output that is not tracked the origin's value.
func (g *generator) withoutNaN(setpoint []float64) []float64 {
	setpoint = slices.Clone(setpoint)
	for i, value := range setpoint {
		if math.IsNaN(value) {
			setpoint[i] = g.Design.Origin.Output[i]
		}
	}
	return setpoint
}

// less returns the deviations of some rows from an origin.
func less(rows [][]float64, origin []float64) [][]float64 {
	return each(rows, func(row []float64) []float64 { return linalg.Minus(row, origin) })
}

func (g *generator) recordSimulation(simulation tubempc.Simulation) (recording, error) {
	run, err := simulation.Run(g.ctrl)
	if run.Len() == 0 {
		return recording{}, err
	}
	return recording{
		states:    less(run.States(), g.Design.Origin.State),
		inputs:    less(run.Inputs(), g.Design.Origin.Input),
		noise:     run.MeasurementNoise(),
		setpoints: run.Setpoints(),
		routes:    run.Routes(),
		unbroken:  slices.Min(append(run.Broken(), run.Len())),
	}, nil
}

// recordWithForecasts tells the scenario without errors, so that the self-test need not store a forecast for each step.
func (g *generator) recordWithForecasts(simulation tubempc.Simulation) (r recording, err error) {
	design, origin, preview := g.Design, g.Design.Origin, g.Diagram.Preview
	p, runner := g.ctrl.Sets().Problem(), g.ctrl.Runner()
	disturbances, err := simulation.Noise.Sequence(p, simulation.Steps)
	if err != nil {
		return r, err
	}
	r.scenario = p.Scenario()
	r.states = [][]float64{linalg.Minus(simulation.Start, origin.State)}
	underWay := slices.Repeat([][]float64{padded(design.U0, len(origin.Input))}, design.Delay)
	for t, w := range disturbances {
		if design.Tracking {
			setpoint := origin.Output // if the scenario has all references
			if count := len(simulation.Setpoints); count > 0 {
				setpoint = simulation.Setpoints[min(t/stepsPerSetpoint, count-1)].Value
			}
			setpoint = g.withoutNaN(setpoint)
			r.setpoints = append(r.setpoints, setpoint)
			if err := runner.SetSetpoint(setpoint); err != nil {
				return r, err
			}
		}
		if err := runner.SetForecast(r.scenario.From(t, preview.Steps)); err != nil {
			return r, err
		}
		r.noise = append(r.noise, make([]float64, len(origin.Measured)))
		u, err := runner.Step(g.measurement(r, t))
		if err != nil {
			return r, err
		}
		r.inputs = append(r.inputs, linalg.Minus(u, origin.Input))
		r.routes = append(r.routes, runner.Route())
		underWay = append(underWay, r.inputs[t])

		next := linalg.Plus(g.predicted(r.states[t], underWay[t]), w)
		if design.Forecast.Bd != nil {
			floats.Add(next, linalg.Apply(design.Forecast.Bd, g.disturbanceAt(r.scenario, t)))
		}
		r.states = append(r.states, next)
		last := slices.Concat([][]float64{padded(design.U0, len(u))}, r.inputs)[t]
		if r.unbroken == t && g.keeps(slices.Concat(r.states[t], underWay[t], last, r.inputs[t])) {
			r.unbroken++
		}
	}
	return r, nil
}

// keeps reports whether the signals of signalRow keep the fixed limits.
func (g *generator) keeps(values []float64) bool {
	broken := func(l formulate.Limit) bool {
		return floats.Dot(signalRow(l), values) > l.Room+signals.SaturationTolerance*math.Abs(l.Room)
	}
	return !slices.ContainsFunc(g.fixedLimits(g.Design.Limits), broken)
}

// fixedLimits returns those of the design's limits that are hard, and that neither d nor the scenario moves.
func (g *generator) fixedLimits(limits []formulate.Limit) (fixed []formulate.Limit) {
	scenario := g.ctrl.Sets().Problem().Scenario()
	for i, l := range limits {
		moves := func(c signals.Column) bool { return scenario[c.Name] != nil && slices.Contains(c.Limits, i) }
		if !l.IsSoft() && linalg.IsZero(l.Disturbance) && !slices.ContainsFunc(g.columns(), moves) {
			fixed = append(fixed, l)
		}
	}
	return fixed
}

// disturbanceAt returns the deviation of a scenario's d at a step.
func (g *generator) disturbanceAt(scenario tubempc.Scenario, step int) (d []float64) {
	now := scenario.From(step, 1)
	for _, c := range g.columnsOf(signals.Disturbance) {
		d = append(d, append(now[c.Name], c.Origin)[0]-c.Origin)
	}
	return d
}

// predicted returns Ax + Bu.
func (g *generator) predicted(x, u []float64) []float64 {
	return linalg.Plus(linalg.Apply(g.Design.A, x), linalg.Apply(g.Design.B, u))
}

// measurement returns what the controller is given at a recorded step.
func (g *generator) measurement(r recording, step int) []float64 {
	measured := r.states[step]
	if g.Design.Observed() {
		measured = linalg.Plus(linalg.Apply(g.Design.Cm, measured), r.noise[step])
	}
	return linalg.Plus(measured, g.Design.Origin.Measured)
}

// pushes returns all that moves the state at each recorded step beside Ax + Bu.
func (g *generator) pushes(r recording) (list [][]float64) {
	before := padded(g.Design.U0, g.Diagram.Input.Len)
	acting := slices.Concat(slices.Repeat([][]float64{before}, g.Design.Delay), r.inputs)
	for t, next := range r.states[1:] {
		list = append(list, linalg.Minus(next, g.predicted(r.states[t], acting[t])))
	}
	return list
}
