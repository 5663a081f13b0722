package analysis

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
	"github.com/tubempc/tubempc/tubempc/table"
)

const (
	defaultStarts = 20
	defaultSeeds  = 5
	// maxKeptBytes is the memory up to which trajectories are kept without being asked for.
	maxKeptBytes = 256 << 20
)

// MonteCarloResult holds the outcome of every controller for every start and noise.
type MonteCarloResult struct {
	Problem tubempc.Problem
	Starts  [][]float64
	// Runs are ordered by start, then noise, then controller.
	Runs []MonteCarloRun
}

// MonteCarloRun is one closed loop.
type MonteCarloRun struct {
	Outcome
	// Start is an index into the result's Starts.
	Start int
	Noise tubempc.Noise
	// Trajectory is the run itself. If all runs together would take more than 256 MB, each has the zero
	// Trajectory, whose States are nil, unless the study had the option KeepTrajectories.
	Trajectory tubempc.Trajectory
}

// Tally sums up the runs of one controller.
type Tally struct {
	Controller            string
	Runs, Diverged, Stuck int
	// Violations counts the runs that broke a limit of any kind by more than rounding.
	Violations int
	// MeanCost, MeanLoss and WorstLoss are over the runs that completed, and WorstMargin over all.
	MeanCost, MeanLoss, WorstLoss, WorstMargin float64
	// Routes, Broken and Outside are the sums of those of the runs, and so count steps.
	Routes  map[tubempc.Route]int
	Broken  map[string]int
	Outside int
	// SoftExcess is the largest of the runs, and ForecastOutside their sum.
	SoftExcess      float64
	ForecastOutside int
}

// MonteCarlo runs several controllers from each start with each noise. Losses need Exact among them.
// A controller that was designed for a larger W may have no plan from some starts, and is then stuck.
//
// It reads Methods or Controllers, Starts (20 from FeasibleStarts with seed 1, or rest for transfer functions),
// Seeds or Noises (vertex noise with the seeds 1 to 5), Steps, Plant, Setpoints, KeepTrajectories, With and Progress.
func MonteCarlo(ctx context.Context, p tubempc.Problem, options ...Option) (MonteCarloResult, error) {
	s, err := newStudy(ctx, p, takingProved(takingLaws(options)))
	if err != nil {
		return MonteCarloResult{}, err
	}
	controllers, names, err := s.comparedControllers()
	if err != nil {
		return MonteCarloResult{}, err
	}
	if len(s.starts) == 0 && p.Spec().Transfer != nil { // its states are not the user's to choose
		s.starts = [][]float64{p.Start()}
	}
	if len(s.starts) == 0 {
		shortest := slices.Min(collect(controllers, tubempc.Controller.Horizon))
		if s.starts, err = s.feasibleStarts(defaultStarts, 1, nil, tubempc.Horizon(shortest)); errors.Is(err, tubempc.ErrTubeTooLarge) {
			return MonteCarloResult{}, fmt.Errorf("give starts with the option analysis.Starts, as the problem's own tube has no feasible set to draw them from: %w", err)
		} else if err != nil {
			return MonteCarloResult{}, err
		}
	}
	noises := s.noisesOr(seeded(tubempc.VertexNoise, defaultSeeds)...)
	reference := s.reference(controllers)
	bytes := s.trajectoryBytes() * float64(len(s.starts)*len(noises)*len(controllers))
	keep := s.keepTrajectories || bytes <= maxKeptBytes
	cases, err := parallel.Map(ctx, len(s.starts)*len(noises), s.progress, func(i int) (_ []MonteCarloRun, err error) {
		start, noise := i/len(noises), noises[i%len(noises)]
		runs := make([]tubempc.Trajectory, len(controllers))
		for j, ctrl := range controllers {
			if runs[j], err = s.simulate(ctrl, s.starts[start], noise); err != nil {
				return nil, err
			}
		}
		rows := make([]MonteCarloRun, len(runs))
		for j, outcome := range outcomes(names, runs, reference) {
			rows[j] = MonteCarloRun{Outcome: outcome, Start: start, Noise: noise}
			if keep {
				rows[j].Trajectory = runs[j]
			}
		}
		return rows, nil
	})
	if err != nil {
		return MonteCarloResult{}, err
	}
	return MonteCarloResult{p, collect(s.starts, slices.Clone), slices.Concat(cases...)}, nil
}

// trajectoryBytes estimates the memory of one run.
func (s *study) trajectoryBytes() float64 {
	// A step holds up to six vectors of the state's size, three of the input's, and the solver's report.
	const bytesPerNumber, reportNumbers = 8, 5
	n, m := s.problem.Dims()
	return bytesPerNumber * float64(s.loopSteps()) * float64(6*n+3*m+reportNumbers)
}

// Tallies sums up the runs by controller.
func (r MonteCarloResult) Tallies() []Tally {
	var tallies []Tally
	for _, run := range r.Runs {
		if !slices.ContainsFunc(tallies, func(t Tally) bool { return t.Controller == run.Controller }) {
			tallies = append(tallies, r.tally(run.Controller))
		}
	}
	return tallies
}

func (r MonteCarloResult) tally(controller string) Tally {
	t := Tally{Controller: controller, WorstLoss: missing, WorstMargin: math.Inf(1), Routes: map[tubempc.Route]int{}, Broken: map[string]int{}}
	var costs, losses []float64
	for _, run := range r.Runs {
		if run.Controller != controller {
			continue
		}
		t.Runs++
		switch run.Status {
		case tubempc.Diverged:
			t.Diverged++
		case tubempc.Stuck:
			t.Stuck++
		default:
			costs = append(costs, run.Cost)
		}
		if !math.IsNaN(run.Loss) {
			losses = append(losses, run.Loss)
		}
		if t.WorstMargin = min(t.WorstMargin, run.Margin); run.Violated {
			t.Violations++
		}
		for route, count := range run.Routes {
			t.Routes[route] += count
		}
		for key, count := range run.Broken {
			t.Broken[key] += count
		}
		t.Outside += run.Outside
		t.ForecastOutside += run.ForecastOutside
		t.SoftExcess = max(t.SoftExcess, run.SoftExcess)
	}
	if t.MeanCost, t.MeanLoss = stat.Mean(costs, nil), stat.Mean(losses, nil); len(losses) > 0 {
		t.WorstLoss = slices.Max(losses)
	}
	return t
}

// Table has a row for each run: the controller, the start's number, the noise, the status, steps, cost,
// loss, margin, the count of each route, the start x1, …, and the last columns of ComparisonResult.Table.
func (r MonteCarloResult) Table() table.Table {
	list := collect(r.Runs, func(run MonteCarloRun) Outcome { return run.Outcome })
	return tabulate("Monte Carlo runs", controllerColumn(list), []table.Column{
		table.Ints("start", collect(r.Runs, func(run MonteCarloRun) int { return run.Start })),
		table.Strings("noise", collect(r.Runs, func(run MonteCarloRun) string { return run.Noise.String() })),
	}, outcomeColumns(list, r.Problem), vectors("x", prefixed("initial", r.Problem.StateLabels()), r.Runs, func(run MonteCarloRun) []float64 {
		if run.Start < 0 || run.Start >= len(r.Starts) {
			return nil
		}
		return r.Starts[run.Start]
	}), mishapColumns(list), softColumn(list, r.Problem)).
		WithNote(withCaveat(withWarning(withSoftNote(lossNote, r.Problem), list), " ", r.Problem))
}

// sums returns what a tally shares with an Outcome.
func (t Tally) sums() Outcome {
	return Outcome{
		Controller:      t.Controller,
		Routes:          t.Routes,
		Broken:          t.Broken,
		Outside:         t.Outside,
		SoftExcess:      t.SoftExcess,
		ForecastOutside: t.ForecastOutside,
	}
}

// Summary has a row for each of the Tallies.
func (r MonteCarloResult) Summary() table.Table {
	list := r.Tallies()
	sums := collect(list, Tally.sums)
	mishaps := mishapColumns(sums)
	note := "Costs and losses are those of the runs that completed. A violation is a run that passed a limit by more than rounding."
	note = withSoftNote(note, r.Problem)
	if len(mishaps) > 0 {
		note += " The columns of whole numbers after the margin count steps."
	}
	note = withCaveat(withWarning(note, sums), " ", r.Problem)
	return tabulate("Monte Carlo summary", []table.Column{
		table.Strings("controller", collect(list, func(t Tally) string { return t.Controller })),
		table.Ints("runs", collect(list, func(t Tally) int { return t.Runs })),
		table.Ints("diverged", collect(list, func(t Tally) int { return t.Diverged })),
		table.Ints("stuck", collect(list, func(t Tally) int { return t.Stuck })),
		table.Ints("violations", collect(list, func(t Tally) int { return t.Violations })),
		table.Floats("mean_cost", collect(list, func(t Tally) float64 { return t.MeanCost })).WithHeading("mean cost"),
		table.Floats("mean_loss", collect(list, func(t Tally) float64 { return t.MeanLoss })).WithHeading("mean loss").AsPercent(),
		table.Floats("worst_loss", collect(list, func(t Tally) float64 { return t.WorstLoss })).WithHeading("worst loss").AsPercent(),
		table.Floats("worst_margin", collect(list, func(t Tally) float64 { return t.WorstMargin })).WithHeading("worst margin").WithScale(marginScale(r.Problem)),
	}, routeColumns(collect(list, func(t Tally) map[tubempc.Route]int { return t.Routes })), mishaps,
		softColumn(sums, r.Problem)).WithNote(note)
}

// String prints the summary.
func (r MonteCarloResult) String() string { return r.Summary().String() }
