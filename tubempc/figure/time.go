package figure

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg/draw"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/tubempc"
)

// State draws state i over time, with the band that its tube spans, its limits, and with V its estimate.
// The band of a growing tube is where the plan of the step before said that the state would be.
func State(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) { return View{}.State(i, runs...) }

// Input draws input i over time, as it is given, with the band v₀ ⊕ KZ and its limits.
func Input(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) { return View{}.Input(i, runs...) }

// Output draws output i over time, with its setpoint or reference, the band that its tube spans, and the limits on it:
// its own, and what the others imply.
func Output(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) { return View{}.Output(i, runs...) }

// InputRate draws the change uₖ − uₖ₋₁ of input i over time, with its limits.
func InputRate(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) {
	return View{}.InputRate(i, runs...)
}

// State is the function State with this view's labels.
func (v View) State(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) {
	return v.signal(stateSignal, i, runs)
}

// Input is the function Input with this view's labels.
func (v View) Input(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) {
	return v.signal(inputSignal, i, runs)
}

// Output is the function Output with this view's labels.
func (v View) Output(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) {
	return v.signal(outputSignal, i, runs)
}

// InputRate is the function InputRate with this view's labels.
func (v View) InputRate(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) {
	return v.signal(rateSignal, i, runs)
}

func (v View) signal(g signal, i int, runs []tubempc.Trajectory) (*plot.Plot, error) {
	drawnRuns, err := v.runsWithPlans(runs)
	if err != nil {
		return nil, err
	}
	if err := checkEntry(g.name, g.labels, i, drawnRuns); err != nil {
		return nil, err
	}
	p := drawnRuns[0].sets().Problem()
	timeLabel, kind, period := timeAxis(p)
	s := newBuilder("", timeLabel, g.labels(p)[i], kind, linear)
	for series, c := range drawnRuns {
		if g.rate {
			break
		}
		spans, err := c.spans(g, i)
		if err != nil {
			return nil, err
		}
		s.band(c.bandLabel(), series, spans, period, g.held)
	}
	bands := s.legend
	s.legend = nil
	for series, c := range drawnRuns {
		s.path(series, c, seriesStyle(series).lineOnly(), overTime(c.shown(g), i, 0, period, g.held))
	}
	for series, c := range drawnRuns {
		if err := s.plansAhead(series, c, g, i, period); err != nil {
			return nil, err
		}
		if g.beside != nil {
			g.beside(s, series, c, i)
		}
		s.recovered(series, c, overTime(g.values(c.Trajectory), i, 0, period, false))
		s.ticks("disturbance outside W", series, c.Outside(), period)
	}
	s.legend = append(s.legend, bands...)
	return s.withLimits(drawnRuns, g, i)
}

// checkEntry checks that every run has entry i of a signal.
func checkEntry(name string, labels func(tubempc.Problem) []string, i int, runs []drawnRun) error {
	for _, c := range runs {
		switch count := len(labels(c.sets().Problem())); {
		case count == 0:
			return invalid("the problem has no %s to draw", name)
		case i < 0 || i >= count:
			return invalid("there is no %s %d; give one from 0 to %d", name, i, count-1)
		}
	}
	return nil
}

// shown returns a signal's values over the steps that are drawn.
func (c drawnRun) shown(g signal) [][]float64 {
	values := g.values(c.Trajectory)
	return values[:len(values)-(c.Len()-c.steps)]
}

// ticks marks some steps on the time axis.
func (s *builder) ticks(label string, series int, steps []int, period float64) {
	const tickShare = 0.03 // of the figure's height
	look := style{glyph: draw.GlyphStyle{Color: colorOf(series), Radius: 3, Shape: tick{}}}
	if len(steps) == 0 {
		return
	}
	s.name(label, look)
	s.add(func(p dataCanvas) {
		y := p.plot.Y.Min + tickShare*(p.plot.Y.Max-p.plot.Y.Min)*(float64(series)+0.5)
		p.series(look, collect(steps, func(step int) []float64 { return []float64{float64(step) * period, y} }))
	})
}

// companion draws a thin line that goes with a run. One entry of the legend stands for that of every run.
func (s *builder) companion(label string, series int, look style, points [][]float64) {
	s.name(label, look)
	if series > 0 {
		look.line.Color = colorOf(series)
	}
	s.series("", look, points...)
}

func (s *builder) estimate(series int, c drawnRun, i int) {
	if estimates := c.Estimates(); len(estimates) > 0 {
		_, _, period := timeAxis(c.sets().Problem())
		s.companion("estimate", series, estimateStyle, overTime(estimates[:c.steps], i, 0, period, false))
	}
}

// bandOpacity lets a few bands show through each other.
const bandOpacity = 0.17

// band shades from the first to the second entry of each step's span. One that is NaN leaves a gap.
func (s *builder) band(label string, series int, spans [][]float64, period float64, hold bool) {
	s.bandFrom(0, label, style{fill: faded(colorOf(series), bandOpacity)}, spans, period, hold)
}

// bandFrom is band for spans that begin at a later step.
func (s *builder) bandFrom(first int, label string, look style, spans [][]float64, period float64, hold bool) {
	if !slices.ContainsFunc(spans, func(span []float64) bool { return span[0] < span[1] }) {
		return
	}
	lower := later(overTime(spans, 0, 0, period, hold), float64(first)*period)
	upper := later(overTime(spans, 1, 0, period, hold), float64(first)*period)
	for len(lower) > 0 {
		end := slices.IndexFunc(lower, func(point []float64) bool { return !finite(point[1]) })
		if end < 0 {
			end = len(lower)
		}
		if end > 0 {
			slices.Reverse(upper[:end])
			outline := slices.Concat(lower[:end], upper[:end])
			s.fit(outline...)
			s.shape(label, look, shape{outline: outline})
		}
		lower, upper = lower[max(end, 1):], upper[max(end, 1):]
	}
}

// extent returns the least and the greatest value of row·x over a set.
func extent(set geom.Set, row []float64) ([]float64, error) {
	upper, err := set.Support(row)
	if err != nil {
		return nil, err
	}
	lower, err := set.Support(linalg.Times(-1, row))
	return []float64{0 - lower, upper}, err
}

// spans returns, for each step, the range that the tube gives entry i of a signal.
func (c drawnRun) spans(g signal, i int) ([][]float64, error) {
	t, row := timelineOf(c.Problem()), g.row(c.Problem(), i)
	spans, err := c.rowSpans(row, g.given)
	for step, span := range spans {
		floats.AddConst(g.level(t, i, step)-floats.Dot(row, t.origin), span)
	}
	return spans, err
}

// rowSpans returns, for each step, the range that the tube gives row·(x, u).
// Here u is the input that acts, or else the one that is given.
func (c drawnRun) rowSpans(row []float64, given bool) ([][]float64, error) {
	if c.custom() {
		return c.lawSpans(row)
	}
	if c.proved() {
		return c.provedSpans(row)
	}
	if c.scaled() {
		return c.scaledSpans(row, given)
	}
	n, _ := c.sets().Problem().Dims()
	section, centers, err := c.sections()
	if err != nil {
		return nil, err
	}
	if given { // the input belongs to the first stage of its own step's plan
		if section, err = c.sets().Section(0); err != nil {
			return nil, err
		}
		centers = collect(c.planned(c.NominalInputs(), 0), func(v []float64) []float64 { return append(make([]float64, n), v...) })
	}
	reach, err := extent(section, row)
	if err != nil {
		return nil, err
	}
	return collect(centers[:c.steps], func(center []float64) []float64 {
		at := floats.Dot(row, center)
		return []float64{at + reach[0], at + reach[1]}
	}), nil
}

// withLimits finishes a figure of runs with the bounds of an entry of a signal, and with where the runs passed them.
func (s *builder) withLimits(runs []drawnRun, g signal, i int) (*plot.Plot, error) {
	_, _, period := timeAxis(runs[0].Problem())
	time := clock{period: period, held: g.held}
	steps := lastStep(runs)
	if !g.held {
		steps++ // for the last state
	}
	each := make([]bounds, len(runs))
	for series, c := range runs {
		sameProblem := func(other drawnRun) bool { return parts.Of(other.Problem()) == parts.Of(c.Problem()) }
		if earlier := slices.IndexFunc(runs[:series], sameProblem); earlier >= 0 {
			each[series] = each[earlier]
			continue
		}
		var err error
		if each[series], err = boundsOf(c.Problem(), g, i, steps); err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(each[:series], each[series].same) {
			s.bounds(each[series], steps, time)
		}
	}
	s.pastBounds(runs, g, i, each, time)
	return s.finish()
}
