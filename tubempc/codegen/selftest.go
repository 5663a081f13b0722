package codegen

import (
	"fmt"
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

// The recorded loop is long enough to leave the limits behind, and short enough for a small flash.
const (
	recordedSteps     = 40
	stepsPerSetpoint  = 30
	recordedSetpoints = 4
)

// record closes the loop under corner disturbances. It keeps the steps before one that fails, as those of Paper may.
func record(ctrl tubempc.Controller) (tubempc.Trajectory, error) {
	p := ctrl.Sets().Problem()
	n, _ := p.Dims()
	setpoints := p.Spec().Setpoints
	setpoints = setpoints[:min(len(setpoints), recordedSetpoints)]
	for i := range setpoints {
		setpoints[i].Step = i * stepsPerSetpoint
	}
	run, err := tubempc.Simulation{Start: padded(p.Start(), n), Steps: max(recordedSteps, len(setpoints)*stepsPerSetpoint), Noise: tubempc.VertexNoise(1), Setpoints: setpoints}.Run(ctrl)
	if run.Len() == 0 {
		return run, fmt.Errorf("the self-test cannot be recorded from the problem's start: %w", err)
	}
	return run, nil
}

// An input agrees with the recorded one within these shares of its largest value. Each is above what rounding leaves in the worst loops that are accepted.
const (
	doubleAgreement = 1e-6
	singleAgreement = 2e-2
)

func (g *generator) describeRecord() {
	d, run, steps := &g.data, g.record, g.record.Len()
	if broken := run.Broken(); len(broken) > 0 && g.ctrl.Method() == tubempc.Paper { // a loop that diverges magnifies rounding
		steps = max(broken[0], 1)
	}
	// Where a solve was cut short or had soft rows, other rounding may take another way to another safe input.
	compared, agreement := steps, doubleAgreement
	open := func(r tubempc.Route) bool {
		return r == tubempc.Improved || r == tubempc.Recovered || r == tubempc.Shifted && !g.features["ONLY_SHIFTS"]
	}
	if first := slices.IndexFunc(run.Routes(), open); first >= 0 {
		compared = min(first, steps)
	}
	if g.Float {
		agreement = singleAgreement
	}
	sizes := peaks(run.Inputs()[:steps], g.Diagram.Input.Len)
	floor := agreement * slices.Max(sizes) // for an input that stays at zero but for rounding
	d.count("STEPS", "The steps of the recorded loop.", steps)
	d.count("COMPARED_STEPS", "Those in which the input must be the recorded one.", compared)
	d.reals("input_tolerances", "How far each input may be from that.", each(sizes, func(size float64) float64 { return agreement * max(size, floor) }))
	d.reals("recorded_dynamics", "[A B] of the plant.", sideBySide(g.Design.A, g.Design.B)...)
	d.reals("first_input", "The input before the first step.", padded(g.Design.U0, g.Diagram.Input.Len))
	if g.Design.Observed() {
		d.reals("measure", "Cm, which gives the measurement of a state.", linalg.Rows(g.Design.Cm)...)
	}
	d.reals("recorded_start", "The first state.", run.States()[0])
	for _, signal := range []struct {
		name, about string
		rows        [][]float64
	}{
		{"inputs", "input", run.Inputs()}, {"disturbances", "disturbance", run.Disturbances()},
		{"noise", "measurement noise", run.MeasurementNoise()}, {"setpoints", "setpoint", run.Setpoints()},
	} {
		d.reals("recorded_"+signal.name, "The "+signal.about+" of each step.", signal.rows[:min(steps, len(signal.rows))]...)
	}

	kept := keptSteps(run)
	d.count("KEPT_STEPS", "Those in which Go has a plan and keeps the limits.", kept)
	limits := g.precision.limits
	if kept == 0 {
		limits = nil
	}
	d.count("LIMITS", "The limits that the loop must keep.", len(limits))
	d.reals("limit_rows", "Those limits.", each(limits, signalRow)...)
	d.reals("limit_offsets", "Their offsets, with room for the rounding of this test.", g.capped(each(limits, func(l formulate.Limit) float64 {
		return l.Offset + g.precision.testRounding*max(math.Abs(l.Offset), largestTerms(l, run))
	})))
}

// keptSteps counts the steps before the first that breaks a limit or is one of recovery.
func keptSteps(run tubempc.Trajectory) int {
	kept := run.Len()
	if broken := run.Broken(); len(broken) > 0 {
		kept = min(kept, broken[0])
	}
	if first := slices.Index(run.Routes(), tubempc.Recovered); first >= 0 {
		kept = min(kept, first)
	}
	return kept
}

// peaks returns the largest magnitude in each column.
func peaks(rows [][]float64, columns int) []float64 {
	largest := make([]float64, columns)
	for _, row := range rows {
		for j, v := range row {
			largest[j] = max(largest[j], math.Abs(v))
		}
	}
	return largest
}

// largestTerms bounds the terms of a limit's left side in a loop.
func largestTerms(l formulate.Limit, run tubempc.Trajectory) float64 {
	return absProduct([][]float64{slices.Concat(l.State, l.Input)}, slices.Concat(peaks(run.States(), len(l.State)), peaks(run.Inputs(), len(l.Input))))[0]
}

func setpointValue(s tubempc.Setpoint) []float64 { return s.Value }
