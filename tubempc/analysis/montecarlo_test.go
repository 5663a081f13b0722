package analysis_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
)

func TestALargeStudyKeepsTrajectoriesOnlyOnRequest(t *testing.T) {
	// The controller is stuck at once, so the runs are long on paper only.
	options := []analysis.Option{
		analysis.Methods(tubempc.Safe), analysis.Starts([]float64{9.9}), analysis.Steps(1_000_000),
		analysis.Noises(tubempc.NoNoise(), tubempc.NoNoise(), tubempc.NoNoise()),
	}
	result := must(analysis.MonteCarlo(t.Context(), oneState(), options...))
	if states := result.Runs[0].Trajectory.States(); states != nil {
		t.Errorf("it kept %v", states)
	}
	result = must(analysis.MonteCarlo(t.Context(), oneState(), append(options, analysis.KeepTrajectories())...))
	if states := result.Runs[0].Trajectory.States(); len(states) != 1 || states[0][0] != 9.9 {
		t.Errorf("it kept %v, want the start", states)
	}
}

func TestControllersForOtherSetsAndWeightsGetTheStudysNoiseAndCost(t *testing.T) {
	p := datasets.Paper()
	controllers := []tubempc.Controller{
		must(must(p.WithDisturbanceScale(0.5)).Controller(tubempc.Exact)),
		must(must(p.WithDisturbanceScale(0)).Controller()),
		must(variant(func(s *tubempc.Spec) { s.R = scalar(1) }).Controller()),
		must(variant(func(s *tubempc.Spec) { s.W = box(0.2, 0.1) }).Controller()),
		must(p.Controller(tubempc.Exact)),
	}
	names := []string{"exact, W × 0.5", "safe, no W", "safe, R × 10", "safe, other W", "exact"}
	start := analysis.Starts(p.Start())
	result := must(analysis.MonteCarlo(t.Context(), p, analysis.Controllers(controllers...), start))

	for i, run := range result.Runs {
		if want := names[i%len(names)]; run.Controller != want {
			t.Errorf("controller %d is called %q, want %q", i, run.Controller, want)
		}
		want := must(run.Noise.Sequence(p, 40))[:run.Steps]
		if !slices.EqualFunc(run.Trajectory.Disturbances(), want, slices.Equal) {
			t.Errorf("%s did not get the study's disturbances", run.Controller)
		}
		var cost float64
		for step, u := range run.Trajectory.Inputs() {
			x := run.Trajectory.States()[step]
			cost += x[0]*x[0] + x[1]*x[1] + 0.1*u[0]*u[0]
		}
		near(t, "the cost of "+run.Controller, run.Cost, cost, 1e-9*cost)
	}
	for i, tally := range result.Tallies() {
		tooSmall := i < 2
		if (tally.Violations > 0) != tooSmall || (tally.Outside > 0) != tooSmall {
			t.Errorf("the tally is %+v", tally)
		}
	}
	near(t, "the loss of the problem's own exact controller", result.Tallies()[4].WorstLoss, 0, 0)
}

// With two inputs and one output, the steady input for a setpoint depends on R.
func TestTheCostIsTakenAboutTheStudysSteadyState(t *testing.T) {
	p := must(tubempc.Parse([]byte(`{"A": 0.5, "B": [[1, 1]], "Q": 1, "R": [[1, 0], [0, 1]], "N": 5, "x0": 0,
		"U": {"lower": [-9, -9], "upper": [9, 9]}, "setpoint": 4}`)))
	other := must(p.With(func(s *tubempc.Spec) { s.R = mat.NewDiagDense(2, []float64{1, 9}) }))
	run := must(analysis.Comparison(t.Context(), p, analysis.Controllers(must(other.Controller())))).Runs[0]

	var cost float64 // about x = 4 and u = (1, 1)
	for step, u := range run.Inputs() {
		cost += math.Pow(run.States()[step][0]-4, 2) + math.Pow(u[0]-1, 2) + math.Pow(u[1]-1, 2)
	}
	near(t, "the cost", run.Cost(), cost, 1e-6*cost)
}

func TestARandomPlantIsTheSameForEveryControllerAndRun(t *testing.T) {
	p := must(oneState().WithDisturbanceScale(0))
	push := func(step, seed int) float64 { return 0.1 * rand.New(rand.NewPCG(uint64(seed), uint64(step))).Float64() }
	plant := func(step, seed int) tubempc.Plant {
		return func(x, u []float64) []float64 { return []float64{1.2*x[0] + u[0] + push(step, seed)} }
	}
	result := must(analysis.MonteCarlo(t.Context(), p, analysis.VaryingPlant(plant), analysis.Starts(p.Start())))
	const controllers, seeds = 3, 5
	if len(result.Runs) != controllers*seeds {
		t.Fatalf("there are %d runs", len(result.Runs))
	}
	for i, run := range result.Runs {
		near(t, "the number of steps", float64(run.Steps), 40, 0)
		for step, w := range run.Trajectory.Disturbances() {
			near(t, "the mismatch", w[0], push(step, 1+i/controllers), 1e-12)
		}
	}
}

func TestRoundingIsNoNegativeMargin(t *testing.T) {
	p := must(oneState().WithStart([]float64{0}))
	for excess, want := range map[float64]float64{1e-11: 0, 0.25: -0.25} {
		law := tubempc.LawFunc(func([]float64, tubempc.Steady) (tubempc.Move, error) {
			return tubempc.Move{Input: []float64{1 + excess}}, nil
		})
		ctrl := must(tubempc.NewController(p, "full", law))
		result := must(analysis.MonteCarlo(t.Context(), p, analysis.Controllers(ctrl),
			analysis.Starts(p.Start()), analysis.Steps(1)))
		near(t, "the worst margin", result.Tallies()[0].WorstMargin, want, 0)
		for _, text := range []string{csv(result.Table()), csv(result.Summary()), result.Runs[0].Trajectory.String()} {
			if strings.Contains(text, "e-11") || strings.Contains(text, "-0.25") != (want < 0) {
				t.Errorf("an excess of %g gives\n%s", excess, text)
			}
		}
	}
}

func TestStudiesWarnOfStepsThatWereNotOptimal(t *testing.T) {
	p, ctx := oneState(), t.Context()
	for _, budget := range []int{0, 200} {
		options := []analysis.Option{
			analysis.Methods(tubempc.Safe), analysis.With(tubempc.Budget(budget)),
			analysis.Starts(p.Start()), analysis.Horizons(5),
		}
		for _, result := range []fmt.Stringer{
			must(analysis.Comparison(ctx, p, options...)), must(analysis.MonteCarlo(ctx, p, options...)),
			must(analysis.SideBySide(ctx, p, options...)), must(analysis.Timing(ctx, p, options...)),
		} {
			text := strings.Join(strings.Fields(result.String()), " ")
			if strings.Contains(text, "were not optimal") != (budget == 0) {
				t.Errorf("with a budget of %d:\n%v", budget, result)
			}
		}
	}
}

func TestMonteCarloAttacksEachControllerByItself(t *testing.T) {
	p := must(datasets.Load("dc-motor"))
	tight := must(must(p.WithDisturbanceScale(0.95)).Controller())
	tallies := must(analysis.MonteCarlo(t.Context(), p, analysis.Controllers(must(p.Controller()), tight),
		analysis.Starts(p.Start()), analysis.Noises(tubempc.WorstNoise()))).Tallies()
	if tallies[0].Violations+tallies[0].Stuck != 0 || tallies[1].Violations != 1 {
		t.Errorf("the tallies are %+v", tallies)
	}
}
