package figure

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
	"github.com/tubempc/tubempc/tubempc/internal/label"
)

// drawnRun is the part of a run that is drawn.
type drawnRun struct {
	tubempc.Trajectory
	label string
	steps int
	// ahead has the steps whose plans are drawn, and reach is the step at which the run or the last of those ends.
	ahead []int
	reach int
}

// divergenceShown is how far a diverging run is followed: to this multiple of the largest x'Px of the starts and the other runs.
const divergenceShown = 3

func (v View) drawnRuns(runs []tubempc.Trajectory) ([]drawnRun, error) {
	if len(runs) == 0 || slices.ContainsFunc(runs, func(run tubempc.Trajectory) bool { return run.States() == nil }) {
		return nil, emptyError("runs")
	}
	names := v.Labels
	if len(names) == 0 {
		names = label.Controllers(collect(runs, tubempc.Trajectory.Controller))
	}
	if len(names) != len(runs) {
		return nil, invalid("the view has %d labels for %d runs; give one for each, or none", len(names), len(runs))
	}
	names = label.Distinct(names)
	n, m := runs[0].Problem().Dims()
	list := make([]drawnRun, len(runs))
	for i, run := range runs {
		if states, inputs := run.Problem().Dims(); states != n || inputs != m {
			return nil, invalid("run %d is of a plant of another size than the first; draw it in a figure of its own", i+1)
		}
		list[i] = drawnRun{Trajectory: run, label: names[i], steps: run.Len(), reach: run.Len()}
		switch run.Status() {
		case tubempc.Stuck:
			list[i].label += fmt.Sprintf(" (stuck at step %d)", run.Len())
		case tubempc.Diverged:
			list[i].label += " (diverged)"
		}
	}
	if slices.ContainsFunc(list, drawnRun.diverged) {
		cutDiverged(list)
	}
	return list, nil
}

func (c drawnRun) diverged() bool { return c.Status() == tubempc.Diverged }

// cutDiverged ends each run that diverged where it would begin to set the scale.
func cutDiverged(runs []drawnRun) {
	weight := inspect.Metric(runs[0].sets())
	origin := runs[0].Problem().Origin().X
	sizeOf := func(x []float64) float64 { return linalg.Quadratic(weight, linalg.Minus(x, origin)) }
	sizes := make([][]float64, len(runs))
	var usual float64
	for i, c := range runs {
		sizes[i] = collect(c.States(), sizeOf)
		for _, steady := range c.SteadyStates() {
			if size := sizeOf(steady.State); size > usual { // which NaN is not
				usual = size
			}
		}
		usual = max(usual, sizes[i][0])
		if !c.diverged() {
			usual = max(usual, slices.Max(sizes[i]))
		}
	}
	for i, c := range runs {
		beyond := slices.IndexFunc(sizes[i], func(size float64) bool { return !(size <= divergenceShown*usual) })
		if c.diverged() && beyond >= 0 {
			runs[i].steps = beyond
			runs[i].reach = beyond
		}
	}
}

func (c drawnRun) sets() tubempc.TubeSets { return c.Controller().Sets() }

// path draws a run through its points, with a cross at the end if it failed.
func (s *builder) path(series int, c drawnRun, look style, points [][]float64) {
	s.series("", look, points...)
	if c.Status() == tubempc.Completed {
		s.name(c.label, look)
		return
	}
	s.name(c.label, look.lineOnly(), crossStyle(colorOf(series)))
	s.series("", crossStyle(colorOf(series)), points[max(len(points)-1, 0):]...)
}

// recovered rings the points of the steps that had no plan within the limits. Each step has one point.
func (s *builder) recovered(series int, c drawnRun, points [][]float64) {
	var marked [][]float64
	for step, route := range c.Routes()[:c.steps] {
		if route == tubempc.Recovered {
			marked = append(marked, points[step])
		}
	}
	if marked != nil {
		look := ringStyle(colorOf(series))
		look.glyph.Radius = 3.5
		s.series("recovered step", look, marked...)
	}
}

// timeAxis returns the label of the time axis, its kind, and the length of a step on it.
func timeAxis(p tubempc.Problem) (label string, kind axisKind, period float64) {
	if spec := p.Spec(); spec.Ts != 0 {
		return "time (" + cmp.Or(spec.TimeUnit, "s") + ")", linear, spec.Ts
	}
	return "step", whole, 1
}

// overTime pairs coordinate i of each row with its time, and adds an offset. With hold, each value lasts for its step.
func overTime(rows [][]float64, i int, offset, period float64, hold bool) [][]float64 {
	var points [][]float64
	for step, row := range rows {
		if points = append(points, []float64{float64(step) * period, row[i] + offset}); hold {
			points = append(points, []float64{float64(step+1) * period, row[i] + offset})
		}
	}
	return points
}

func finite(v float64) bool { return math.Abs(v) < math.Inf(1) }
