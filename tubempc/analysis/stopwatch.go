package analysis

import (
	"context"
	"math"
	"runtime"
	"slices"
	"strings"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
)

// Whatever else a machine does can only add to a time, so each step counts with the least of its repetitions.
const (
	// The loops take turns for some rounds, so that a busy spell does not fall on all repetitions of one.
	timingRounds = 3
	// A round repeats a loop at least minRepeats times, and as often as fits in roundTime.
	minRepeats = 2
	maxRepeats = 500
	roundTime  = 15 * time.Millisecond
	// steadySpread is the ratio of the slowest round to the least times up to which rounds agree.
	// It leaves room for caches and for a processor that changes its frequency.
	steadySpread = 1.5
	// leastNs stands in for a step that is shorter than the clock can show.
	leastNs = 1
)

// stopwatch times the steps of a closed loop, by feeding its measurements and setpoints to a runner again.
type stopwatch struct {
	run    tubempc.Trajectory
	runner *tubempc.Runner
	steps  []inspect.Given

	rounds [][]float64 // the least nanoseconds, by round and step
	allocs float64     // the least allocations per step
}

func newStopwatch(run tubempc.Trajectory) (*stopwatch, error) {
	runner, steps, err := inspect.Replay(run)
	return &stopwatch{run: run, runner: runner, steps: steps, allocs: math.Inf(1)}, err
}

// measure takes all rounds, and reports each.
func measure(ctx context.Context, watches []*stopwatch, report func(rounds int)) error {
	for round := range timingRounds {
		for _, w := range watches {
			times, err := parallel.Await(ctx, func() ([]float64, error) { return w.round(ctx) })
			if err != nil {
				return err
			}
			w.rounds = append(w.rounds, times)
		}
		report(round + 1)
	}
	return ctx.Err()
}

// round returns the least time of each step over some repetitions.
func (w *stopwatch) round(ctx context.Context) ([]float64, error) {
	runtime.GC() // so that no collection runs beside the measurement
	if err := w.countAllocations(); err != nil {
		return nil, err
	}
	least := slices.Repeat([]float64{math.Inf(1)}, len(w.steps))
	clock := math.Inf(1)
	began := time.Now()
	for repeats := 0; repeats < minRepeats || repeats < maxRepeats && time.Since(began) < roundTime; repeats++ {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		w.runner.Reset()
		for i, given := range w.steps {
			start := time.Now()
			err := given.Step(w.runner)
			elapsed := time.Since(start)
			if err != nil {
				return nil, err
			}
			least[i] = min(least[i], float64(elapsed))
		}
		start := time.Now()
		elapsed := time.Since(start)
		clock = min(clock, float64(elapsed))
	}
	for i := range least {
		least[i] = max(least[i]-clock, leastNs)
	}
	return least, nil
}

// countAllocations keeps the least of the counts, as the runtime's counter includes other goroutines.
func (w *stopwatch) countAllocations() error {
	if w.allocs == 0 {
		return nil
	}
	var before, after runtime.MemStats
	w.runner.Reset()
	runtime.ReadMemStats(&before)
	for _, given := range w.steps {
		if err := given.Step(w.runner); err != nil {
			return err
		}
	}
	runtime.ReadMemStats(&after)
	w.allocs = min(w.allocs, float64(after.Mallocs-before.Mallocs)/float64(len(w.steps)))
	return nil
}

// row sums up the rounds.
func (w *stopwatch) row() TimingRow {
	least := slices.Clone(w.rounds[0])
	var slowest float64
	for _, round := range w.rounds {
		for i, ns := range round {
			least[i] = min(least[i], ns)
		}
		slowest = max(slowest, floats.Sum(round))
	}
	return TimingRow{
		Method:     w.run.Controller().Method(),
		Horizon:    w.run.Controller().Horizon(),
		MeanNs:     stat.Mean(least, nil),
		WorstNs:    slices.Max(least),
		Allocs:     w.allocs,
		Status:     w.run.Status(),
		Spread:     slowest / floats.Sum(least),
		NotOptimal: len(w.run.NotOptimal()),
	}
}

// spreadWarning names the loops whose rounds disagreed.
func spreadWarning(names []string) string {
	return "Warning: the repetitions disagree for " + strings.Join(names, ", ") +
		", so these times may be too high. Measure again on an idle machine."
}
