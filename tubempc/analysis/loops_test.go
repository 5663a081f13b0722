package analysis_test

import (
	"bytes"
	"context"
	"errors"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
	"github.com/tubempc/tubempc/tubempc/table"
)

// The costs are those of an independent NumPy implementation.
func TestLossOfThePapersProblem(t *testing.T) {
	r := must(analysis.Loss(t.Context(), datasets.Paper(), analysis.Iterations(100, 1, 2, 5), analysis.Noises(tubempc.NoNoise())))
	if first := r.Rows[0]; first.Status != tubempc.Diverged || !math.IsNaN(first.Loss) {
		t.Errorf("one iteration is %v with a loss of %g, want diverged with none", first.Status, first.Loss)
	}
	for i, cost := range []float64{475.865, 471.001, 397.258} {
		near(t, "the cost", r.Rows[i+1].Cost, cost, 1e-3)
		near(t, "the loss", r.Rows[i+1].Loss, cost/386.045-1, 1e-5)
	}
}

func TestComparisonMarksAStuckRunAndSharesDisturbances(t *testing.T) {
	r := must(analysis.Comparison(t.Context(), must(datasets.Load("wall"))))
	safe, paper := r.Outcomes[0], r.Outcomes[1]
	if paper.Status != tubempc.Stuck || paper.Steps != 5 || !math.IsNaN(paper.Loss) || safe.Status != tubempc.Completed || math.Abs(safe.Loss) > 1e-9 {
		t.Errorf("got\n%v", r)
	}
	if !slices.EqualFunc(r.Runs[0].Disturbances()[:5], r.Runs[1].Disturbances(), slices.Equal) {
		t.Error("the controllers got different disturbances")
	}
}

func csv(t table.Table) string {
	var b bytes.Buffer
	if err := t.WriteCSV(&b); err != nil {
		panic(err)
	}
	return b.String()
}

func TestResultsDoNotDependOnTheCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	wall := must(datasets.Load("wall"))
	on := func(cores int) string {
		runtime.GOMAXPROCS(cores)
		return csv(must(analysis.MonteCarlo(t.Context(), wall)).Table()) + csv(must(analysis.Law(t.Context(), wall, analysis.Resolution(15))).Table())
	}
	if on(1) != on(7) {
		t.Error("one core and seven give different tables")
	}
}

func TestMonteCarloRowsAreSingleSimulations(t *testing.T) {
	wall := must(datasets.Load("wall"))
	r := must(analysis.MonteCarlo(t.Context(), wall, analysis.Seeds(tubempc.VertexNoise, 2), analysis.Steps(25)))
	if len(r.Runs) != 20*2*3 {
		t.Fatalf("there are %d runs", len(r.Runs))
	}
	paper, stuck, margin := must(wall.Controller(tubempc.Paper)), 0, math.Inf(1)
	for _, row := range slices.DeleteFunc(slices.Clone(r.Runs), func(run analysis.MonteCarloRun) bool { return run.Controller != "paper" }) {
		run, err := tubempc.Simulate(paper, r.Starts[row.Start], 25, row.Noise)
		if err != nil {
			stuck++
		}
		if len(run.Broken()) > 0 {
			t.Fatalf("a limit is broken, so the worst margin is not rounding:\n%v", run)
		}
		margin = min(margin, max(run.Margin(), 0))
		near(t, "the cost", row.Cost, run.Cost(), 0)
		if !slices.EqualFunc(row.Trajectory.States(), run.States(), slices.Equal) {
			t.Errorf("the kept trajectory is\n%v\nwant\n%v", row.Trajectory, run)
		}
	}
	tallies := r.Tallies()
	if got := tallies[1]; stuck == 0 || got.Stuck != stuck || got.WorstMargin != margin {
		t.Errorf("the tally is %+v, want %d stuck and a margin of %g", got, stuck, margin)
	}
	if safe := tallies[0]; safe.Stuck+safe.Diverged+safe.Violations != 0 || safe.Routes[tubempc.Scratch] != 40 || safe.Routes[tubempc.Optimal] != 40*24 {
		t.Errorf("the safe controller's tally is %+v", safe)
	}
}

func TestFeasibleStartsAreFeasibleAndSpreadEvenly(t *testing.T) {
	p := must(datasets.Paper().WithHorizon(10))
	starts, exact := must(analysis.FeasibleStarts(t.Context(), p, 1000, 1)), must(p.Controller(tubempc.Exact))
	if !slices.EqualFunc(starts[:3], must(analysis.FeasibleStarts(t.Context(), p, 3, 1)), slices.Equal) {
		t.Error("the first starts depend on the count")
	}
	// Uniform starts fall in the smaller feasible set of N = 5 in proportion to its area.
	short := must(p.Controller(tubempc.Exact, tubempc.Horizon(5)))
	inside := make([]float64, len(starts))
	for i, x := range starts {
		if _, _, err := exact.Step(x); err != nil {
			t.Fatal(err)
		}
		if _, _, err := short.Step(x); err == nil {
			inside[i] = 1
		}
	}
	area := must(analysis.Partition(t.Context(), p, analysis.With(tubempc.Horizon(5)))).Area()
	near(t, "the share", stat.Mean(inside, nil), area/438.5655, 0.05)
}

func TestTimingLeavesOutWhatCannotRun(t *testing.T) {
	r := must(analysis.Timing(t.Context(), must(datasets.Load("wall")), analysis.Methods(tubempc.Safe, tubempc.Paper, tubempc.Explicit),
		analysis.Horizons(2, 20), analysis.With(tubempc.MaxRegions(500))))
	if len(r.Rows) != 1 || r.Rows[0].Method != tubempc.Safe || r.Rows[0].Horizon != 20 || r.Rows[0].Allocs != 0 || r.Rows[0].WorstNs < r.Rows[0].MeanNs {
		t.Fatalf("got\n%v", r)
	}
	for i, want := range []error{tubempc.ErrInfeasible, tubempc.ErrInfeasible, tubempc.ErrFirstStage, tubempc.ErrInfeasible, tubempc.ErrLimit} {
		if !errors.Is(r.LeftOut[i].Err, want) {
			t.Errorf("%v: want %v", r.LeftOut[i], want)
		}
	}
	if text := csv(r.Table()); !strings.HasPrefix(text, "controller,horizon,meanNs,worstNs,allocs,") {
		t.Errorf("the table is\n%s", text)
	}
}

type studyFunc func(context.Context, tubempc.Problem, ...analysis.Option) error

func errorOf[R any](study func(context.Context, tubempc.Problem, ...analysis.Option) (R, error)) studyFunc {
	return func(ctx context.Context, p tubempc.Problem, options ...analysis.Option) error {
		_, err := study(ctx, p, options...)
		return err
	}
}

var studies = map[string]studyFunc{
	"Comparison": errorOf(analysis.Comparison), "MonteCarlo": errorOf(analysis.MonteCarlo), "Loss": errorOf(analysis.Loss), "Timing": errorOf(analysis.Timing),
	"Regions": errorOf(analysis.Regions), "Partition": errorOf(analysis.Partition), "Law": errorOf(analysis.Law),
	"Convergence": errorOf(analysis.Convergence), "Theorem": errorOf(analysis.Theorem), "Invariance": errorOf(analysis.Invariance),
}

func TestProgressAndCancellation(t *testing.T) {
	for name, study := range studies {
		var last, total int
		err := study(t.Context(), oneState(), analysis.Horizons(5), analysis.Methods(tubempc.Safe), analysis.Progress(func(done, of int) {
			if done < last {
				t.Errorf("%s: progress fell from %d to %d", name, last, done)
			}
			last, total = done, of
		}))
		if err != nil || last != total || total == 0 && name != "Invariance" {
			t.Errorf("%s ended at %d of %d with the error %v", name, last, total, err)
		}
		ctx, cancel := context.WithCancel(t.Context())
		if name == "Invariance" {
			cancel()
		}
		if err := study(ctx, datasets.Paper(), analysis.Progress(func(int, int) { cancel() })); !errors.Is(err, context.Canceled) {
			t.Errorf("%s: the error after cancelling is %v", name, err)
		}
		cancel()
	}
}

func TestBadInput(t *testing.T) {
	paper := datasets.Paper()
	for name, study := range studies {
		for i, option := range []analysis.Option{nil, analysis.Steps(0), analysis.Horizons(-1), analysis.Iterations(0), analysis.Rounds(0), analysis.Resolution(1),
			analysis.Seeds(nil, 1), analysis.Starts([]float64{1}), analysis.Starts([]float64{1, math.NaN()}), analysis.Distance(-1), analysis.Window(1, 0, 0, 1)} {
			if err := study(t.Context(), paper, option); !errors.Is(err, tubempc.ErrInvalid) {
				t.Errorf("%s with option %d: the error is %v", name, i, err)
			}
		}
		if err := study(t.Context(), tubempc.Problem{}); !errors.Is(err, tubempc.ErrInvalid) {
			t.Errorf("%s of the zero value: the error is %v", name, err)
		}
	}
	far := analysis.Starts([]float64{-1000, 0})
	for i, c := range []struct {
		study   string
		problem tubempc.Problem
		option  analysis.Option
		want    error
	}{
		{"Loss", must(paper.WithStart(nil)), analysis.Steps(1), tubempc.ErrInvalid},
		{"Loss", paper, far, tubempc.ErrInfeasible},
		{"Convergence", paper, far, tubempc.ErrInfeasible},
		{"Convergence", paper, analysis.Rhos(-1), tubempc.ErrInvalid},
		{"Theorem", paper, far, tubempc.ErrInfeasible},
		{"Theorem", paper, analysis.Starts([]float64{0, 0}), tubempc.ErrInvalid},
		{"Law", paper, analysis.Plane(0, 2), tubempc.ErrInvalid},
		{"Law", paper, analysis.Through([]float64{0, 5}), tubempc.ErrInfeasible},
		{"Law", paper, analysis.Window(0, 1, 5, 6), tubempc.ErrInfeasible},
		{"Partition", must(datasets.Load("cart-pole")), analysis.With(tubempc.Horizon(2)), tubempc.ErrLimit},
		{"Comparison", paper, analysis.Controllers(tubempc.Controller{}), tubempc.ErrInvalid},
		{"Comparison", paper, analysis.Controllers(must(must(datasets.Load("wall")).Controller())), tubempc.ErrInvalid},
		{"Comparison", paper, analysis.Noises(tubempc.RecordedNoise([][]float64{{0, 0}})), tubempc.ErrInvalid},
		{"MonteCarlo", paper, analysis.Seeds(tubempc.UniformNoise, 100_000), tubempc.ErrLimit},
		{"Timing", paper, analysis.Horizons(1 << 30), tubempc.ErrLimit},
	} {
		if err := studies[c.study](t.Context(), c.problem, c.option); !errors.Is(err, c.want) {
			t.Errorf("case %d: the error of %s is %v, want %v", i, c.study, err, c.want)
		}
	}
}

func TestZeroResultsGiveTables(t *testing.T) {
	for _, r := range []interface {
		Table() table.Table
		String() string
	}{analysis.ComparisonResult{}, analysis.MonteCarloResult{}, analysis.LossResult{}, analysis.TimingResult{}, analysis.RegionsResult{},
		analysis.PartitionResult{}, analysis.LawResult{}, analysis.ConvergenceResult{}, analysis.TheoremResult{}, analysis.InvarianceResult{}} {
		if r.Table().Title() == "" || r.String() == "" {
			t.Errorf("%T has no title or summary", r)
		}
	}
}
