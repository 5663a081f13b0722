package figure

import (
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg/draw"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/signals"
)

// State draws state i over time, with the band that its tube spans, its limits, and with V its estimate.
// The band of a growing tube is where the plan of the step before said that the state would be.
func State(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) { return View{}.State(i, runs...) }

// Input draws input i over time, as it is given, with the band v₀ ⊕ KZ and its limits.
func Input(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) { return View{}.Input(i, runs...) }

// Output draws output i over time, with its setpoint, the band that its tube spans, and the limits on it: its own, and what the others imply.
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

// signal is a vector that a run has at each step.
type signal struct {
	name   string
	labels func(tubempc.Problem) []string
	values func(tubempc.Trajectory) [][]float64
	// row returns entry i as a row on the stacked (x, u). It is nil for a rate, which is none.
	row func(p tubempc.Problem, i int) []float64
	// held says that a value lasts for its step, and given that a delay does not hold it back.
	held, given bool
	// beside draws what goes with entry i of a run.
	beside func(s *builder, series int, c drawnRun, i int)
}

var (
	stateSignal = signal{name: "state", labels: tubempc.Problem.StateLabels, values: tubempc.Trajectory.States, beside: (*builder).estimate,
		row: func(p tubempc.Problem, i int) []float64 {
			n, m := p.Dims()
			return linalg.Axis(n+m, i, 1)
		}}
	inputSignal = signal{name: "input", labels: tubempc.Problem.InputLabels, values: tubempc.Trajectory.Inputs, held: true, given: true,
		row: func(p tubempc.Problem, i int) []float64 {
			n, m := p.Dims()
			return linalg.Axis(n+m, n+i, 1)
		}}
	outputSignal = signal{name: "output", labels: tubempc.Problem.OutputLabels, values: tubempc.Trajectory.Outputs, beside: (*builder).setpoint,
		row: func(p tubempc.Problem, i int) []float64 {
			c, d := p.Outputs()
			return append(mat.Row(nil, i, c), mat.Row(nil, i, d)...)
		}}
	rateSignal = signal{name: "input", values: tubempc.Trajectory.Rates, held: true, given: true,
		labels: func(p tubempc.Problem) []string {
			return collect(p.InputLabels(), func(label string) string { return "change in " + label })
		}}
)

func (v View) signal(g signal, i int, runs []tubempc.Trajectory) (*plot.Plot, error) {
	drawnRuns, err := v.drawnRuns(runs)
	if err != nil {
		return nil, err
	}
	p := drawnRuns[0].sets().Problem()
	for _, c := range drawnRuns {
		if count := len(g.labels(c.sets().Problem())); i < 0 || i >= count {
			return nil, invalid("there is no %s %d; give one from 0 to %d", g.name, i, count-1)
		}
	}
	timeLabel, kind, period := timeAxis(p)
	s := newBuilder("", timeLabel, g.labels(p)[i], kind, linear)
	for series, c := range drawnRuns {
		if g.row == nil {
			break
		}
		spans, err := c.spans(g.row(c.sets().Problem(), i), g.given)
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
		if g.beside != nil {
			g.beside(s, series, c, i)
		}
		s.recovered(series, c, overTime(g.values(c.Trajectory), i, 0, period, false))
		s.outside(series, c, period)
	}
	s.legend = append(s.legend, bands...)
	if g.row == nil {
		_, m := p.Dims()
		return s.withBounds(p.Spec().DU, linalg.Axis(m, i, 1))
	}
	return s.withLimits(p, g.row(p, i))
}

// shown returns a signal's values over the steps that are drawn.
func (c drawnRun) shown(g signal) [][]float64 {
	values := g.values(c.Trajectory)
	return values[:len(values)-(c.Len()-c.steps)]
}

// outside puts a tick on the time axis at each step whose disturbance lay outside W.
func (s *builder) outside(series int, c drawnRun, period float64) {
	const tickShare = 0.03 // of the figure's height
	steps, look := c.Outside(), style{glyph: draw.GlyphStyle{Color: colorOf(series), Radius: 3, Shape: tick{}}}
	if len(steps) == 0 {
		return
	}
	s.name("disturbance outside W", look)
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

func (s *builder) setpoint(series int, c drawnRun, i int) {
	if setpoints := c.Setpoints(); len(setpoints) > 0 {
		_, _, period := timeAxis(c.sets().Problem())
		s.name("setpoint", setpointStyle)
		s.series("", setpointStyle, overTime(setpoints[:c.steps], i, 0, period, true)...)
	}
}

// bandOpacity lets a few bands show through each other.
const bandOpacity = 0.17

// band shades from the first to the second entry of each step's span. One that is NaN leaves a gap.
func (s *builder) band(label string, series int, spans [][]float64, period float64, hold bool) {
	if !slices.ContainsFunc(spans, func(span []float64) bool { return span[0] < span[1] }) {
		return
	}
	lower, upper := overTime(spans, 0, 0, period, hold), overTime(spans, 1, 0, period, hold)
	for len(lower) > 0 {
		end := slices.IndexFunc(lower, func(point []float64) bool { return !finite(point[1]) })
		if end < 0 {
			end = len(lower)
		}
		if end > 0 {
			slices.Reverse(upper[:end])
			outline := slices.Concat(lower[:end], upper[:end])
			s.fit(outline...)
			s.shape(label, style{fill: faded(colorOf(series), bandOpacity)}, shape{outline: outline})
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

// spans returns, for each step, the range that the tube gives row·(x, u). Here u is the input that acts, or else the one that is given.
func (c drawnRun) spans(row []float64, given bool) ([][]float64, error) {
	if c.custom() {
		return c.lawSpans(row)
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

// withLimits is withBounds for row·(x, u) under all limits on a state and its input.
func (s *builder) withLimits(p tubempc.Problem, row []float64) (*plot.Plot, error) {
	allowed, err := signals.Allowed(p)
	if err != nil {
		return nil, err
	}
	return s.withBounds(allowed, row)
}

// withBounds finishes a figure with lines at the bounds of row·x over a set. The legend
// gives their values, as one that is far from the data stays out of view.
func (s *builder) withBounds(set geom.Polyhedron, row []float64) (*plot.Plot, error) {
	if set.Dim() == 0 {
		return s.finish()
	}
	bounds, err := extent(set, row)
	if err != nil {
		return nil, err
	}
	bounds = slices.DeleteFunc(bounds, func(v float64) bool { return math.IsInf(v, 0) })
	label := "limit at "
	if len(bounds) == 2 {
		label = "limits at "
	}
	label += strings.Join(collect(bounds, func(v float64) string { return number(v, 4) }), " and ")
	for _, bound := range bounds {
		s.horizontal(label, limitLine, bound)
	}
	s.y.includeNear(1, bounds...)
	return s.finish()
}
