package figure

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
)

const percent = 100

// Comparison draws each controller's closed-loop cost as it adds up. Tube, State and Input take the result's Runs.
func Comparison(r analysis.ComparisonResult) (*plot.Plot, error) {
	drawnRuns, err := View{}.drawnRuns(r.Runs)
	if err != nil {
		return nil, err
	}
	label, kind, period := timeAxis(drawnRuns[0].sets().Problem())
	s := newBuilder("Cost with "+r.Noise.String(), label, "closed-loop cost so far", kind, linear)
	for i, c := range drawnRuns {
		costs, _, err := numbers(c.Table(), "stage_cost", false)
		if err != nil {
			return nil, err
		}
		totals := append([]float64{0}, costs[:c.steps]...)
		s.path(i, c, seriesStyle(i), overTime(slices.Collect(slices.Chunk(floats.CumSum(totals, totals), 1)), 0, 0, period, false))
	}
	return s.finish()
}

// leastLoss is the smallest loss that is told from none, in percent. Below it lies the solvers' rounding.
const leastLoss = 1e-4

// Loss draws the size of the loss against m̄, as in the paper's second figure. Runs that failed stand in a row at the top.
func Loss(r analysis.LossResult) (*plot.Plot, error) {
	if len(r.Rows) == 0 {
		return nil, emptyError("losses")
	}
	s := newBuilder("Loss of Algorithm 1", "iterations a step, m̄", "|loss| against exact (%)", logarithmic, logarithmic)
	noises, curves := groups(r.Rows, func(row analysis.LossRow) string { return row.Noise.String() })
	for i, rows := range curves {
		s.series(noises[i], seriesStyle(i), collect(rows, func(row analysis.LossRow) []float64 {
			return []float64{float64(row.Iterations), max(percent*math.Abs(row.Loss), leastLoss)}
		})...)
	}
	if s.y.low == leastLoss {
		s.horizontal(number(leastLoss, 1)+"% or less", thin(grey(0x77), 1, 2), leastLoss)
	}
	s.y.include(1, 10) // a scale even if every run failed
	var failures []failure
	for i, rows := range curves {
		for _, row := range rows {
			if row.Status != tubempc.Completed {
				failures = append(failures, failure{float64(row.Iterations), i, row.Status})
			}
		}
	}
	return s.finishWith(failures, true)
}

// Timing draws the mean and the worst time per step against N, as in the paper's third figure.
func Timing(r analysis.TimingResult) (*plot.Plot, error) {
	const microsecond = 1000
	if len(r.Rows) == 0 {
		return nil, emptyError("timings")
	}
	s := newBuilder("Time per closed-loop step", "horizon N", "time (µs)", whole, logarithmic)
	if horizons := collect(r.Rows, func(row analysis.TimingRow) int { return row.Horizon }); slices.Max(horizons) > 20*slices.Min(horizons) {
		s.x.kind = logarithmic
	}
	methods, curves := groups(r.Rows, func(row analysis.TimingRow) string { return row.Method.String() })
	for i, rows := range curves {
		mean, worst := seriesStyle(i), seriesStyle(i)
		mean.line.Dashes, worst.line, worst.glyph.Radius = nil, thin(colorOf(i), 1, 2), 1.4
		s.series(methods[i], mean, collect(rows, func(row analysis.TimingRow) []float64 {
			return []float64{float64(row.Horizon), row.MeanNs / microsecond}
		})...)
		s.series("", worst, collect(rows, func(row analysis.TimingRow) []float64 {
			return []float64{float64(row.Horizon), row.WorstNs / microsecond}
		})...)
	}
	s.name("mean", style{line: thin(ink)})
	s.name("worst step", style{line: thin(ink, 1, 2)})
	for _, row := range r.Rows {
		if row.Status != tubempc.Completed {
			s.series(row.Status.String(), crossStyle(ink), []float64{float64(row.Horizon), row.MeanNs / microsecond})
		}
	}
	return s.finish()
}

// MonteCarlo draws each run's loss, or its cost if an exact run to compare with is lacking, in a column for each
// controller. Runs that failed stand in a row at the top, and others that broke a limit have a ring.
func MonteCarlo(r analysis.MonteCarloResult) (*plot.Plot, error) {
	if len(r.Runs) == 0 {
		return nil, emptyError("runs")
	}
	s := newBuilder("Monte Carlo", "controller, and the runs that it completed", "closed-loop cost", linear, linear)
	value := func(run analysis.MonteCarloRun) float64 { return run.Cost }
	hasLoss := func(run analysis.MonteCarloRun) bool { return !math.IsNaN(run.Loss) }
	lacksLoss := func(run analysis.MonteCarloRun) bool { return run.Status == tubempc.Completed && !hasLoss(run) }
	if slices.ContainsFunc(r.Runs, hasLoss) && !slices.ContainsFunc(r.Runs, lacksLoss) {
		s.plot.Y.Label.Text, value = "loss against exact (%)", func(run analysis.MonteCarloRun) float64 { return percent * run.Loss }
		s.y.include(1) // so that rounding is not blown up to fill the axis
	}
	s.y.include(0)
	names, columns := groups(r.Runs, func(run analysis.MonteCarloRun) string { return run.Controller })
	labels := columnText{typesetter: s.plot.TextHandler.(typesetter)}
	var failures []failure
	for i, runs := range columns {
		var points, violated [][]float64
		for j, run := range runs {
			// Multiples of the golden ratio spread the runs evenly across the column.
			x := float64(i) + 0.6*(math.Mod(float64(j)*math.Phi+0.5, 1)-0.5)
			if run.Status == tubempc.Completed {
				if points = append(points, []float64{x, value(run)}); run.Violated {
					violated = append(violated, points[len(points)-1])
				}
			} else {
				failures = append(failures, failure{x, i, run.Status})
			}
		}
		look := seriesStyle(i).markersOnly()
		look.glyph.Color, look.glyph.Radius = faded(colorOf(i), 0.7), 2
		s.series("", look, points...)
		if violated != nil {
			s.series("broke a limit", ringStyle(ink), violated...)
		}
		labels.labels = append(labels.labels, fmt.Sprintf("%s\n%d/%d", names[i], len(points), len(runs)))
	}
	s.x.include(-0.5, float64(len(names))-0.5)
	p, err := s.finishWith(failures, false)
	labels.apply(&p.X)
	return p, err
}

// Starts draws the starts of a Monte Carlo study, and marks those from which a controller failed.
func Starts(r analysis.MonteCarloResult) (*plot.Plot, error) { return View{}.Starts(r) }

// Starts is the function Starts in this view.
func (v View) Starts(r analysis.MonteCarloResult) (*plot.Plot, error) {
	n, _ := r.Problem.Dims()
	if n == 0 || len(r.Starts) == 0 || slices.ContainsFunc(r.Starts, func(x []float64) bool { return len(x) != n }) {
		return nil, emptyError("starts")
	}
	v, err := v.in(n)
	if err != nil {
		return nil, err
	}
	s := v.builder("Starts of the Monte Carlo study", r.Problem)
	points := collect(r.Starts, func(x []float64) []float64 { return v.point(append(slices.Clone(x), 0)) })
	s.series("start", style{glyph: seriesStyle(len(palette) - 1).glyph}, points...)
	names, columns := groups(r.Runs, func(run analysis.MonteCarloRun) string { return run.Controller })
	for i, runs := range columns {
		var failedStarts [][]float64
		var statuses []tubempc.Status
		for _, run := range runs {
			if run.Status != tubempc.Completed && run.Start >= 0 && run.Start < len(points) {
				failedStarts, statuses = append(failedStarts, points[run.Start]), append(statuses, run.Status)
			}
		}
		if failedStarts != nil {
			s.series(names[i]+" "+failed(statuses), crossStyle(colorOf(i)), failedStarts...)
		}
	}
	if n == 1 {
		return s.finishIn(n)
	}
	allowed, err := s.limits(v, r.Problem)
	if err != nil {
		return nil, err
	}
	s.fitNear(nearby, allowed)
	return s.finish()
}
