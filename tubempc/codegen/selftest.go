package codegen

import (
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

// An input agrees with the recorded one within these shares of its largest value. Each is above what rounding leaves in the worst loops that are accepted.
const (
	doubleAgreement = 1e-6
	singleAgreement = 2e-2
)

func (g *generator) describeRecord() {
	d, run, steps := &g.data, g.record, len(g.record.inputs)
	if g.ctrl.Method() == tubempc.Paper { // a loop that diverges magnifies rounding
		steps = max(run.unbroken, 1)
	}
	// Where a solve was cut short or had soft rows, other rounding may take another way to another safe input.
	compared, agreement := steps, doubleAgreement
	open := func(r tubempc.Route) bool {
		return r == tubempc.Improved || r == tubempc.Recovered || r == tubempc.Shifted && !g.features["ONLY_SHIFTS"]
	}
	if first := slices.IndexFunc(run.routes, open); first >= 0 {
		compared = min(first, steps)
	}
	if g.Design.IsScaled() {
		compared, agreement = min(compared, 1), scaledAgreement
	}
	if g.Float {
		agreement = singleAgreement
	}
	sizes := peaks(run.inputs[:steps], g.Diagram.Input.Len)
	floor := agreement * slices.Max(sizes) // for an input that stays at zero but for rounding
	d.count("STEPS", "The steps of the recorded loop.", steps)
	d.count("COMPARED_STEPS", "Those in which the input must be the recorded one.", compared)
	for i, origin := range g.Design.Origin.Input {
		sizes[i] = agreement*max(sizes[i], floor) + g.precision.testRounding*math.Abs(origin)
	}
	d.reals("input_tolerances", "How far each input may be from that.", sizes)
	d.reals("recorded_dynamics", "[A B] of the plant.", sideBySide(g.ctrl.Sets().Problem().Dynamics())...)
	d.reals("first_input", "The input before the first step.", padded(g.Design.U0, g.Diagram.Input.Len))
	if g.Design.Observed() {
		d.reals("measure", "Cm, which gives the measurement of a state.", linalg.Rows(g.Design.Cm)...)
	}
	d.reals("recorded_start", "The first state.", run.states[0])
	for _, signal := range []struct {
		name, about string
		rows        [][]float64
	}{
		{"inputs", "input", run.inputs},
		{"disturbances", "disturbance", g.pushes(run)},
		{"noise", "measurement noise", run.noise},
		{"setpoints", "setpoint", run.setpoints},
	} {
		d.reals("recorded_"+signal.name, "The "+signal.about+" of each step.", signal.rows[:min(steps, len(signal.rows))]...)
	}
	g.describeRecordedForecasts(steps)

	kept := run.unbroken
	if first := slices.Index(run.routes, tubempc.Recovered); first >= 0 {
		kept = min(kept, first)
	}
	d.count("KEPT_STEPS", "Those in which Go has a plan and keeps the limits.", kept)
	limits := g.fixedLimits(g.precision.limits)
	if kept == 0 {
		limits = nil
	}
	d.count("LIMITS", "The limits that the loop must keep.", len(limits))
	d.reals("limit_rows", "Those limits.", each(limits, signalRow)...)
	d.reals("limit_offsets", "Their offsets, with room for the rounding of this test.", g.capped(each(limits, func(l formulate.Limit) float64 {
		return l.Room + g.precision.testRounding*max(math.Abs(l.Room), largestTerms(l, run))
	})))
}

func (g *generator) describeRecordedForecasts(steps int) {
	var told []int
	var values [][]float64
	for i, c := range g.columns() {
		if g.record.scenario[c.Name] != nil {
			told = append(told, i)
			values = append(values, g.record.scenario.From(0, steps+g.Diagram.Preview.Steps)[c.Name])
		}
	}
	g.data.count("RECORDED_COLUMNS", "The signals that the controller is told ahead.", len(told))
	g.data.ints("recorded_columns", "Their numbers.", told)
	g.data.reals("recorded_forecasts", "The values of each.", values...)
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
func largestTerms(l formulate.Limit, run recording) float64 {
	return absProduct([][]float64{slices.Concat(l.State, l.Input)}, slices.Concat(peaks(run.states, len(l.State)), peaks(run.inputs, len(l.Input))))[0]
}
