package analysis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
	"github.com/tubempc/tubempc/tubempc/table"
)

const timedSteps = 20

// TimingResult is the time per closed-loop step of several controllers and horizons.
type TimingResult struct {
	Rows    []TimingRow
	LeftOut []Omission
	// Steps is the length of the closed loop, and Machine says what it ran on.
	Steps   int
	Machine string
	Problem tubempc.Problem
}

// TimingRow is one controller at one horizon.
type TimingRow struct {
	Method  tubempc.Method
	Horizon int
	// MeanNs is the mean over the steps, and WorstNs the slowest of them, in nanoseconds.
	// Each step counts with the least time of its repetitions.
	MeanNs, WorstNs float64
	// Allocs is the number of allocations per step.
	Allocs float64
	// Status is Completed, or Diverged for a run that has an input for every step but runs away.
	Status tubempc.Status
	// Spread is the mean time in the slowest round of repetitions over MeanNs. On an idle machine it is near 1.
	Spread float64
	// NotOptimal counts the steps that ended without an optimal plan, and so may have done less work.
	NotOptimal int
}

// Omission is a case that a study could not run, and why.
type Omission struct {
	Method  tubempc.Method
	Horizon int
	Err     error
}

// String names the case and gives the reason.
func (o Omission) String() string {
	return fmt.Sprintf("%v at N = %d is left out: %v.", o.Method, o.Horizon, o.Err)
}

// Timing measures the time per step of Controller.Runner on a closed loop from the start, the first step
// included. The states are recorded first and then replayed, so that set-up and the plant's simulation are not
// counted. Each step counts with the least time of many repetitions, less the cost of the clock. These are spread
// over three rounds, and the result warns if the rounds disagree. Nothing else should run meanwhile.
//
// It reads Methods, Horizons (10, 20, 30, 50, 70, 100 and the problem's N), Steps (20), the first
// of Starts and of Noises (uniform, seed 1), With and Progress.
func Timing(ctx context.Context, p tubempc.Problem, options ...Option) (TimingResult, error) {
	s, err := newStudyWithStart(ctx, p, takingProved(options))
	if err != nil {
		return TimingResult{}, err
	}
	s.steps = cmp.Or(s.steps, timedSteps)
	horizons := s.horizonsOr(10, 20, 30, 50, 70, 100, p.Horizon())
	for _, n := range horizons {
		if _, err := p.WithHorizon(n); err != nil {
			return TimingResult{}, err
		}
	}
	result := TimingResult{Problem: p, Steps: s.steps, Machine: fmt.Sprintf("%s/%s, %d cores, %s", runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), runtime.Version())}
	cases := len(s.methods) * len(horizons)
	total := cases + timingRounds
	s.report(0, total)
	var watches []*stopwatch
	for i, method := range s.methods {
		var tooLarge error // a longer horizon only makes it larger
		for j, n := range horizons {
			var watch *stopwatch
			err := tooLarge
			if err == nil {
				watch, err = parallel.Await(ctx, func() (*stopwatch, error) { return s.timedLoop(method, n) })
			}
			switch {
			case ctx.Err() != nil:
				return TimingResult{}, ctx.Err()
			case errors.Is(err, tubempc.ErrInvalid):
				return TimingResult{}, err
			case err != nil:
				result.LeftOut = append(result.LeftOut, Omission{method, n, err})
			default:
				watches = append(watches, watch)
			}
			if errors.Is(err, tubempc.ErrLimit) {
				tooLarge = err
			}
			s.report(i*len(horizons)+j+1, total)
		}
	}
	if err := measure(ctx, watches, func(rounds int) { s.report(cases+rounds, total) }); err != nil {
		return TimingResult{}, err
	}
	result.Rows = collect(watches, (*stopwatch).row)
	return result, nil
}

// timedLoop simulates the closed loop whose steps are to be timed.
func (s *study) timedLoop(method tubempc.Method, horizon int) (*stopwatch, error) {
	// Algorithm 1 gives inputs even where the problem has no solution, but that is not the same work.
	if _, err := s.sets.Solve(s.starts[0], tubempc.Horizon(horizon)); err != nil {
		return nil, err
	}
	ctrl, err := s.controller(method, tubempc.Horizon(horizon))
	if err != nil {
		return nil, err
	}
	run, err := tubempc.Simulate(ctrl, s.starts[0], s.steps, s.noisesOr(tubempc.UniformNoise(1))[0])
	if err != nil {
		return nil, err
	}
	return newStopwatch(run)
}

// Warnings says which times disagreed between the rounds, and which loops had steps that were not optimal.
func (r TimingResult) Warnings() (warnings []string) {
	var unsteady, unfinished []string
	for _, row := range r.Rows {
		name := fmt.Sprintf("%v at N = %d", row.Method, row.Horizon)
		if row.Spread > steadySpread {
			unsteady = append(unsteady, name)
		}
		if row.NotOptimal > 0 {
			unfinished = append(unfinished, name)
		}
	}
	if len(unsteady) > 0 {
		warnings = append(warnings, spreadWarning(unsteady))
	}
	if len(unfinished) > 0 {
		warnings = append(warnings, "Warning: some steps were not optimal for "+strings.Join(unfinished, ", ")+".")
	}
	return warnings
}

// Table has the columns controller, horizon, meanNs, worstNs, allocs, status, spread and notOptimal.
// Its note lists what was left out, and the Warnings.
func (r TimingResult) Table() table.Table {
	note := append([]string{fmt.Sprintf("%d steps on %s.", r.Steps, r.Machine)}, collect(r.LeftOut, Omission.String)...)
	note = append(note, r.Warnings()...)
	return tabulate("Time per closed-loop step", []table.Column{
		table.Strings("controller", collect(r.Rows, func(t TimingRow) string { return t.Method.String() })),
		table.Ints("horizon", collect(r.Rows, func(t TimingRow) int { return t.Horizon })),
		table.Floats("meanNs", collect(r.Rows, func(t TimingRow) float64 { return t.MeanNs })).WithHeading("mean (ns)"),
		table.Floats("worstNs", collect(r.Rows, func(t TimingRow) float64 { return t.WorstNs })).WithHeading("worst (ns)"),
		table.Floats("allocs", collect(r.Rows, func(t TimingRow) float64 { return t.Allocs })).WithHeading("allocations"),
		table.Strings("status", collect(r.Rows, func(t TimingRow) string { return t.Status.String() })),
		table.Floats("spread", collect(r.Rows, func(t TimingRow) float64 { return t.Spread })),
		table.Ints("notOptimal", collect(r.Rows, func(t TimingRow) int { return t.NotOptimal })).
			WithHeading("not optimal"),
	}).WithNote(withCaveat(strings.Join(note, "\n"), "\n", r.Problem))
}

// String prints the table.
func (r TimingResult) String() string { return r.Table().String() }
