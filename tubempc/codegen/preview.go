package codegen

import (
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/signals"
)

// columns lists the signals that the controller can be told ahead.
func (g *generator) columns() []signals.Column {
	if g.Diagram.Preview == nil {
		return nil
	}
	return g.Diagram.Preview.Columns
}

func (g *generator) columnsOf(kind signals.Kind) []signals.Column {
	return slices.DeleteFunc(slices.Clone(g.columns()), func(c signals.Column) bool { return c.Kind != kind })
}

// describePreview defines the data of forecast.c and load.c.
func (g *generator) describePreview() {
	d, p, design := &g.data, g.Diagram.Preview, g.Design
	d.count("COLUMNS", "The signals that can be told ahead.", len(p.Columns))
	d.count("FORECAST_STEPS", "The values of each.", p.Steps)
	d.count("FIRST_INPUT_REFERENCE", "The first column that is a reference for an input.", p.First(signals.InputReference))
	d.count("FIRST_DISTURBANCE", "The first that is a measured disturbance.", p.First(signals.Disturbance))
	d.count("FIRST_PRICE", "The first that is a price.", p.First(signals.Price))
	d.count("DISTURBANCES", "The measured disturbances.", p.Present.Len)
	d.count("OUTPUTS", "The outputs.", len(design.Origin.Output))
	d.counts["AFFINE"] = boolInt(p.Present.Len > 0) * p.Stages * g.Horizon.Model.States
	d.count("AT_TOLD", "The place of the columns in the signal vector.", p.Told.At)
	d.count("AT_IS_TOLD", "That of a mark for each that has been told.", p.IsTold.At)
	d.count("AT_PLANNED", "That of the d that the last plan was made for.", p.Planned.At)
	d.count("AT_USING", "That of the d that this step plans for.", p.Using.At)
	d.count("AT_PRESENT", "That of its present value.", p.Present.At)

	d.flag("TEXTBOOK", "Whether the cost is taken about the references themselves.", design.Textbook())
	d.reals("stage_reference_gain", "Gives the linear cost of a stage from its reference.", p.StageGain.Rows()...)
	d.reals("last_reference_gain", "Gives that of the last state.", p.LastGain.Rows()...)
	d.reals("steady_input", "Gives the steady input for a reference.", p.SteadyInput.Rows()...)
	d.reals("reference_target", "Gives the target of theta from the last reference.", p.Target.Rows()...)
	d.reals("price_target", "Gives what the sum of the prices adds to that.", p.ThetaPrice.Rows()...)
	g.describeColumns()
	g.describeDisturbances()
	g.describeMovingBounds()
}

func (g *generator) describeColumns() {
	d := &g.data
	var origins, sides, fixed, ranges []float64
	for _, c := range g.columns() {
		side, own, largest := 0.0, 0.0, kernel.MaxMagnitude
		if c.Kind == signals.Bound && !g.Design.NoTerminal {
			side, own = c.Side, c.Fixed
		}
		if g.Float {
			largest = singleMagnitude
		}
		if g.Float && c.Kind == signals.OutputReference {
			largest = min(largest, g.precision.setpointRanges[c.Index])
		}
		origins = append(origins, c.Origin)
		sides = append(sides, side)
		fixed = append(fixed, own)
		ranges = append(ranges, largest)
	}
	d.origins("column_origins", "The operating point of each column", origins)
	d.reals("column_sides", "1 for an upper and -1 for a lower bound that is the problem's own past the forecast.", sides)
	d.reals("column_fixed", "The problem's value of such a bound.", fixed)
	d.reals("column_ranges", "The largest deviation that each column takes.", ranges)
}

func (g *generator) describeDisturbances() {
	d, p, f := &g.data, g.Diagram.Preview, &g.Design.Forecast
	d.flag("BOUNDED_FORECAST", "Whether the limits are tightened for d.", f.Bounded())
	var bounds, gain [][]float64
	for j, lower := range f.Lower {
		size := max(-lower, f.Upper[j]) + math.Abs(g.Design.Origin.Disturbance[j])
		bounds = append(bounds, []float64{lower, f.Upper[j], f.Change[j], f.Error[j], signals.ForecastRounding * size})
	}
	if f.Bd != nil {
		gain = linalg.Rows(f.Bd)
	}
	d.reals("disturbance_bounds", "The range, rate and error of each d.", bounds...)
	d.reals("disturbance_gain", "Bd.", gain...)
	d.reals("rejection", "Gives the steady state and input that hold the outputs against d.", p.Rejection.Rows()...)
	d.reals("unheld_outputs", "Gives what that leaves of the outputs.", p.Unheld.Rows()...)
	d.reals("delayed_responses", "Gives what the d of each step of the delay adds to the prediction.", p.Predictor.Rows()...)
	d.reals("limits_on_steady", "Gives what that steady state takes of each limit.", p.OnDisturbance.Rows()...)

	direct := func(limit int) []float64 { return g.Design.Limits[limit].Disturbance }
	d.ints("delayed_limits", "The number of each limit that is checked during the delay.", g.Diagram.Delayed.Limits)
	d.reals("delayed_on_disturbance", "Its part on d.", each(g.Diagram.Delayed.Limits, direct)...)

	last := min(g.Design.LastToldStage(), p.Stages)
	d.count("LAST_TOLD_STAGE", "The last stage whose d is told.", last)
	d.reals("margins_from_last", "What each later stage gives up beside the last told d.", p.Margins.FromLast[last+1:]...)
	d.reals("margins_over_range", "What it gives up for any d in the range.", p.Margins.OverRange[last+1:]...)
	d.omitUnless(f.Bounded(), "margins_from_last", "margins_over_range")
}

func (g *generator) describeMovingBounds() {
	d, p, model, limits := &g.data, g.Diagram.Preview, g.Horizon.Model, g.Design.Limits
	offsets := p.Offsets
	for len(offsets) > 1 && slices.Equal(offsets[len(offsets)-1], offsets[len(offsets)-2]) {
		offsets = offsets[:len(offsets)-1]
	}
	offsetOf := func(l formulate.Limit) float64 { return l.Room }
	d.count("FORECAST_OFFSET_STAGES", "The stages whose offsets are listed here.", len(offsets))
	d.reals("forecast_offsets", "What the tube leaves of each limit, before d takes its part.", each(offsets, g.capped)...)
	d.reals("full_offsets", "The offset of each limit without the tube.", g.capped(each(limits, offsetOf)))
	d.reals("stage_scales", "What each stage row has been divided by.", g.capped(model.StageRows.Scales))
	d.ints("given_limits", "The number of each hard limit on the input or its rate.", g.Diagram.GivenLimits)
	d.ints("on_given_input", "Marks the limits on the input or its rate.", each(limits, func(l formulate.Limit) int {
		return boolInt(l.OnGivenInput())
	}))
	d.ints("stays_hard", "Marks those of them that are hard.", each(limits, func(l formulate.Limit) int {
		return boolInt(l.OnGivenInput() && !l.IsSoft())
	}))

	columns, factors := slices.Repeat([]int{-1}, len(limits)), make([]float64, len(limits))
	for column, c := range p.Columns {
		for i, limit := range c.Limits {
			columns[limit] = column
			factors[limit] = c.Factors[i]
		}
	}
	d.ints("moving_columns", "The column that moves each limit, or -1.", columns)
	d.reals("moving_factors", "Turns its value into an offset.", factors)
	// A move is measured from the user's own offset, so that what float has taken off that stays off.
	d.reals("moving_offsets", "The offset that this replaces.", g.capped(each(g.precision.limits, offsetOf)))

	terminal := slices.Repeat([]int{formulate.NoLimit}, len(model.TerminalRows.Rows))
	copy(terminal, g.Design.TerminalLimits)
	ratios := make([]float64, len(terminal))
	for row, limit := range terminal {
		if limit != formulate.NoLimit {
			ratios[row] = model.StageRows.Scales[limit] / model.TerminalRows.Scales[row]
		}
	}
	d.ints("terminal_limits", "The limit that each terminal row is at the last stage, or -1.", terminal)
	d.reals("terminal_ratios", "Turns the bound of that limit into the row's.", ratios)
}
