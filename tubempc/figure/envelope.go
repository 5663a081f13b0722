package figure

import (
	"fmt"
	"slices"

	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
)

// StateEnvelope draws state i over time for all runs of a Monte Carlo study, with its limits. For each controller,
// a band spans the least to the greatest value of the runs that completed, and a line follows their median.
// A cross marks where each other run failed, with a thin line that leads there for up to 20 of them.
// The study must have kept its trajectories.
func StateEnvelope(i int, r analysis.MonteCarloResult) (*plot.Plot, error) {
	return envelope(stateSignal, i, r)
}

// InputEnvelope is StateEnvelope for input i.
func InputEnvelope(i int, r analysis.MonteCarloResult) (*plot.Plot, error) {
	return envelope(inputSignal, i, r)
}

// OutputEnvelope is StateEnvelope for output i, with its setpoint.
func OutputEnvelope(i int, r analysis.MonteCarloResult) (*plot.Plot, error) {
	return envelope(outputSignal, i, r)
}

func envelope(g signal, i int, r analysis.MonteCarloResult) (*plot.Plot, error) {
	runs, err := studyRuns(r)
	if err != nil {
		return nil, err
	}
	labels := g.labels(r.Problem)
	if i < 0 || i >= len(labels) {
		return nil, invalid("there is no %s %d; give one from 0 to %d", g.name, i, len(labels)-1)
	}
	timeLabel, kind, period := timeAxis(r.Problem)
	s := newBuilder("", timeLabel, labels[i], kind, linear)

	names, members := groups(runs, func(c drawnRun) string { return c.label })
	spreads := make([][][]float64, len(names))
	for series, runs := range members { // the bands come first, to lie under all lines
		spreads[series] = spread(g, i, runs)
		s.band("", series, spreads[series], period, g.held)
	}
	var failures []tubempc.Status
	for series, runs := range members {
		statuses := s.failedRuns(g, i, series, runs, period)
		failures = append(failures, statuses...)
		label := names[series]
		if len(statuses) > 0 {
			label += fmt.Sprintf(" (%d of %d %s)", len(statuses), len(runs), failed(statuses))
		}
		for _, side := range []int{least, greatest} {
			edge := style{line: thin(colorOf(series), seriesStyle(series).line.Dashes...)}
			edge.line.Width /= 2
			s.series("", edge, overTime(spreads[series], side, 0, period, g.held)...)
		}
		s.series(label, seriesStyle(series).lineOnly(), overTime(spreads[series], median, 0, period, g.held)...)
	}
	s.name("range and median", style{fill: faded(ink, bandOpacity)}, style{line: thin(ink)})
	if len(failures) > 0 {
		s.name("failed run", crossStyle(ink))
	}
	if g.name == outputSignal.name {
		s.setpoint(0, slices.MaxFunc(runs, func(a, b drawnRun) int { return a.steps - b.steps }), i)
	}
	return s.withLimits(runs, g, i)
}

// studyRuns returns the runs of a study, each labelled with its controller.
func studyRuns(r analysis.MonteCarloResult) ([]drawnRun, error) {
	if n, _ := r.Problem.Dims(); n == 0 || len(r.Runs) == 0 {
		return nil, emptyError("runs")
	}
	trajectories := collect(r.Runs, func(run analysis.MonteCarloRun) tubempc.Trajectory { return run.Trajectory })
	if trajectories[0].States() == nil {
		return nil, invalid("the study has not kept its trajectories; run it with the option analysis.KeepTrajectories()")
	}
	view := View{Labels: collect(r.Runs, func(run analysis.MonteCarloRun) string { return run.Controller })}
	runs, err := view.drawnRuns(trajectories)
	for j := range runs {
		runs[j].label = view.Labels[j]
	}
	return runs, err
}

// The entries of a row of spread.
const (
	least = iota
	greatest
	median
)

// spread returns, for each step, the least, the greatest and the median of a signal's entry i over the completed runs.
func spread(g signal, i int, runs []drawnRun) [][]float64 {
	var byStep [][]float64
	for _, c := range runs {
		if c.Status() != tubempc.Completed {
			continue
		}
		for step, row := range g.values(c.Trajectory) {
			if step == len(byStep) {
				byStep = append(byStep, nil)
			}
			byStep[step] = append(byStep[step], row[i])
		}
	}
	return collect(byStep, func(values []float64) []float64 {
		slices.Sort(values)
		last := len(values) - 1
		return []float64{least: values[0], greatest: values[last], median: (values[last/2] + values[(last+1)/2]) / 2}
	})
}

// maxFailedLines is the number of a controller's failed runs that get a line. More would hide the bands.
const maxFailedLines = 20

// failedRuns draws the runs that did not complete, and returns how each of them ended.
func (s *builder) failedRuns(g signal, i, series int, runs []drawnRun, period float64) []tubempc.Status {
	line, end := thin(faded(colorOf(series), 0.5)), crossStyle(colorOf(series))
	line.Width /= 2
	end.glyph.Radius /= 2
	runs = slices.DeleteFunc(slices.Clone(runs), func(c drawnRun) bool { return c.Status() == tubempc.Completed })
	stride := (len(runs) + maxFailedLines - 1) / maxFailedLines
	for j, c := range runs {
		points := overTime(c.shown(g), i, 0, period, g.held)
		if j%stride == 0 {
			s.series("", style{line: line}, points...)
		}
		s.series("", end, points[max(len(points)-1, 0):]...)
	}
	return collect(runs, func(c drawnRun) tubempc.Status { return c.Status() })
}
