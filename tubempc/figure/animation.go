package figure

import (
	"fmt"
	"slices"

	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/tubempc"
)

// maxFrames keeps an animation to a few seconds, and its file small.
const maxFrames = 40

// Frames draws the tube moving along a closed loop: each frame is the figure of Tube, with one step's state and its section
// q₀ ⊕ Z picked out, or all sections of its plan if the tube grows. Of more than 40 steps it takes 40, evenly spaced. Package show plays them.
func Frames(run tubempc.Trajectory) ([]*plot.Plot, error) { return View{}.Frames(run) }

// Frames is the function Frames in this view.
func (v View) Frames(run tubempc.Trajectory) ([]*plot.Plot, error) {
	runs, err := v.drawnRuns([]tubempc.Trajectory{run})
	if err != nil {
		return nil, err
	}
	c := runs[0]
	if c.steps == 0 {
		return nil, invalid("the run has no step to draw; check its Status and Err")
	}
	dim := c.sets().Tube().Dim()
	if v, err = v.in(dim); err != nil {
		return nil, err
	}
	steps := make([]int, min(c.steps, maxFrames))
	for i := range steps {
		steps[i] = i * (c.steps - 1) / max(len(steps)-1, 1)
	}
	highlights, err := v.highlights(c, steps)
	if err != nil {
		return nil, err
	}
	_, overTime := inPlaceOfPlane(c.Problem())
	withPlans := overTime && c.Controller().PreviewSteps() > 1 && !c.custom()
	if withPlans {
		if _, err := c.Plans(steps...); err != nil { // in one pass, after which the run knows them
			return nil, err
		}
	}
	frames, routes := make([]*plot.Plot, len(steps)), c.Routes()
	for i, step := range steps {
		if withPlans {
			v.Plans = []int{step}
		}
		if !overTime && grows(c.sets()) && !c.custom() {
			frames[i], err = v.withRoomFor(highlights, c)
		} else {
			frames[i], err = v.Tube(run)
		}
		if err != nil {
			return nil, err
		}
		if frames[i].Title.Text = fmt.Sprintf("Closed loop, step %d", step); routes[step] == tubempc.Recovered {
			frames[i].Title.Text += ", recovered"
		}
		frames[i].Add(highlights[i].layer())
	}
	shareAxes(frames)
	return frames, nil
}

// shareAxes gives all frames the ranges that hold each.
func shareAxes(frames []*plot.Plot) {
	x, y := emptySpan(linear), emptySpan(linear)
	for _, p := range frames {
		x.include(p.X.Min, p.X.Max)
		y.include(p.Y.Min, p.Y.Max)
	}
	for _, p := range frames {
		p.X.Min, p.X.Max = x.low, x.high
		p.Y.Min, p.Y.Max = y.low, y.high
	}
}

// highlight is what a frame picks out, in the coordinates of the figure of Tube.
type highlight struct {
	sections [][][]float64
	state    []float64
}

func (h highlight) layer() layer {
	look := style{fill: faded(colorOf(1), 0.45), line: seriesStyle(1).line}
	if look.line.Dashes = nil; len(h.sections) > 1 {
		look.fill, look.line.Width = faded(colorOf(1), 0.12), 0.5
	}
	dot := seriesStyle(0).markersOnly()
	dot.glyph.Color, dot.glyph.Radius = ink, 3
	return func(p dataCanvas) {
		for _, section := range h.sections {
			p.polygon(look, section)
		}
		p.series(dot, [][]float64{h.state})
	}
}

// withRoomFor is the figure of Tube without a tube, on axes that hold the plans of all frames.
func (v View) withRoomFor(highlights []highlight, run drawnRun) (*plot.Plot, error) {
	s, err := v.closedLoop([]drawnRun{run}, func(s *builder, _ int, _ drawnRun) error {
		for _, h := range highlights {
			s.fit(slices.Concat(h.sections...)...)
		}
		s.name("tube of the step's plan", style{fill: faded(colorOf(1), sectionOpacity)})
		return nil
	})
	if err != nil {
		return nil, err
	}
	return s.finish()
}

func (v View) highlights(run drawnRun, steps []int) ([]highlight, error) {
	sets, states := run.sets(), run.States()
	if g, needed := inPlaceOfPlane(sets.Problem()); needed {
		values := g.values(run.Trajectory)
		spans, err := run.spans(g, 0)
		if err != nil {
			return nil, err
		}
		_, _, period := timeAxis(sets.Problem())
		return collect(steps, func(step int) highlight {
			t := float64(step) * period
			return highlight{[][][]float64{{{t, spans[step][0]}, {t, spans[step][1]}}}, []float64{t, values[step][0]}}
		}), nil
	}
	if run.custom() {
		return v.lawHighlights(run, steps)
	}
	if run.proved() {
		return v.provedHighlights(run, steps)
	}
	if run.scaled() {
		return v.scaledHighlights(run, steps)
	}
	outlines, err := v.outlines(sets, run.Controller().Horizon()+1)
	if err != nil {
		return nil, err
	}
	_, centers, err := run.sections()
	if err != nil {
		return nil, err
	}
	plans := collect(steps, func(step int) tubempc.Plan { return tubempc.Plan{States: centers[step : step+1]} })
	if grows(sets) {
		if plans, err = run.Plans(steps...); err != nil {
			return nil, err
		}
	}
	list, routes := make([]highlight, len(steps)), run.Routes()
	for i, step := range steps {
		if list[i].state = v.point(states[step]); grows(sets) && routes[step] == tubempc.Recovered {
			continue
		}
		for stage, q := range plans[i].States {
			list[i].sections = append(list[i].sections, moved(at(outlines, stage), v.point(q)))
		}
	}
	return list, nil
}
