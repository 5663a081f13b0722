package tubempc_test

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
)

// bindingCase is a variant of a dataset in which a limit on the state binds. A margin on an input cannot be seen
// to be too small by a broken limit, as no controller gives an input outside U. Nil parts are the dataset's.
type bindingCase struct {
	dataset             string
	tubes               []tubempc.TubeKind
	start, u0, setpoint []float64
	steps               int
	slow                bool
}

var (
	rigidTube   = []tubempc.TubeKind{tubempc.Rigid}
	growingTube = []tubempc.TubeKind{tubempc.Growing}
	bothTubes   = []tubempc.TubeKind{tubempc.Rigid, tubempc.Growing}
	climbing    = []float64{0, 0, -4, 0, 0, 0, 0, 0, 3, 0, 0, 0}
)

var bindingCases = []bindingCase{
	{dataset: "paper", tubes: bothTubes, steps: 20},
	{dataset: "wall", tubes: bothTubes, start: []float64{0, 0}, setpoint: []float64{10, 0}, steps: 20},
	{dataset: "flat", tubes: bothTubes, steps: 20},
	{dataset: "dc-motor", tubes: bothTubes, steps: 20},
	{dataset: "aircraft", tubes: bothTubes, steps: 20},
	{dataset: "cart-pole", tubes: rigidTube, start: []float64{-0.53, -0.69, -0.05, 0.29}, steps: 20},
	{dataset: "cart-pole", tubes: growingTube, steps: 20},
	{dataset: "chain", tubes: bothTubes, start: []float64{-1.408, -0.885, 0.914, -1.758, 1.792, -1.75}, steps: 7},
	{dataset: "quadrotor", tubes: rigidTube, start: climbing, steps: 10, slow: true},
	{dataset: "quadrotor", tubes: growingTube, start: climbing, steps: 10},
	{dataset: "dead-time", tubes: rigidTube, setpoint: []float64{2}, steps: 30},
	{
		dataset: "dead-time", tubes: growingTube, steps: 30,
		start: []float64{0.5}, u0: []float64{0.1}, setpoint: []float64{1000},
	},
	{dataset: "limon", tubes: bothTubes, setpoint: []float64{10}, steps: 30},
	{dataset: "afti-16", tubes: bothTubes, steps: 20},
	{dataset: "quadruple-tank", tubes: bothTubes, setpoint: []float64{18, 18}, steps: 15},
	{dataset: "wood-berry", tubes: bothTubes, setpoint: []float64{97.4, 0.79}, steps: 20},
	{dataset: "building", tubes: bothTubes, steps: 20},
	{dataset: "drone", tubes: bothTubes, steps: 35},
}

func (c bindingCase) problem(tube tubempc.TubeKind) tubempc.Problem {
	return must(must(datasets.Load(c.dataset)).With(func(s *tubempc.Spec) {
		s.Tube = tube
		s.U0 = c.u0
		if c.start != nil {
			s.X0 = c.start
		}
		if c.setpoint != nil {
			s.Setpoints = []tubempc.Setpoint{{Value: c.setpoint}}
		}
	}))
}

// checkGuarantee requires that no limit is broken, and that the last plan always covers the next state.
func checkGuarantee(t *testing.T, run tubempc.Trajectory) {
	t.Helper()
	if run.Err() != nil || len(run.Broken()) > 0 || slices.Contains(run.Routes()[1:], tubempc.Scratch) {
		t.Errorf("the guarantee fails:\n%v", run)
	}
}

// attackMargins attacks with a problem's own W and V a controller that was designed for a share of them.
func attackMargins(p tubempc.Problem, share float64, steps int, options ...tubempc.Option) tubempc.Trajectory {
	ctrl := must(must(p.WithDisturbanceScale(share)).Controller(options...))
	run, _ := tubempc.Simulation{Problem: p, Start: p.Start(), Steps: steps, Noise: tubempc.WorstNoise()}.Run(ctrl)
	return run
}

func TestWorstNoiseExposesMarginsThatAreFivePercentTooSmall(t *testing.T) {
	for _, name := range datasets.Names() {
		spec := must(datasets.Load(name)).Spec()
		if spec.Dynamics != nil || spec.Tube == tubempc.Scaled {
			continue // these tubes have tests of their own, and their margins do not come from W alone
		}
		if spec.W.Dim() == 0 {
			continue
		}
		for _, tube := range bothTubes {
			t.Run(fmt.Sprint(name, ",", tube), func(t *testing.T) {
				i := slices.IndexFunc(bindingCases, func(c bindingCase) bool {
					return c.dataset == name && slices.Contains(c.tubes, tube)
				})
				if i < 0 {
					t.Fatal("add a case in which a limit of this dataset binds")
				}
				c := bindingCases[i]
				if c.slow && os.Getenv("TUBEMPC_SWEEP") == "" {
					t.Skip("set TUBEMPC_SWEEP=1")
				}
				p := c.problem(tube)
				right := attackMargins(p, 1, c.steps)
				checkGuarantee(t, right)
				if p.Measurement() != nil {
					t.Skip("the margins hold, but with an observer they are not tight enough for 5% to show")
				}
				small := attackMargins(p, 0.95, c.steps)
				if len(small.Broken()) == 0 {
					t.Fatalf("no limit is broken:\n%v", small)
				}
				t.Logf("step %d passes a limit by %.3g; the right margins leave %.3g",
					small.Broken()[0], -small.Margin(), right.Margin())
			})
		}
	}
}

// lopsidedProblem has x⁺ = 0.8x + u + w in the given unit. Its setpoint lies beyond the limit on the given side.
func lopsidedProblem(unit, side float64, keys string) tubempc.Problem {
	return must(tubempc.Parse(fmt.Appendf(nil, `{"A": 0.8, "B": %g, "Q": %g, "R": 1, "N": 8, "x0": 0, "setpoint": %g,
		"X": {"lower": %g, "upper": %g}, "U": {"lower": -2, "upper": 3}, "W": {"lower": %g, "upper": %g} %s}`,
		unit, 1/(unit*unit), 3*side*unit, -0.5*unit, 0.8*unit, -0.03*unit, 0.1*unit, keys)))
}

// A plan rests at 0.99 of a tightened limit, so the worst case must come to within 1% of the limit itself.
func TestWorstNoiseReachesALimitWithEachFeature(t *testing.T) {
	const steps = 60
	for _, unit := range []float64{1, 1e-5, 1e5} {
		sensor := fmt.Sprintf(`, "V": {"lower": %g, "upper": %g}`, -0.01*unit, 0.004*unit)
		const delay, rates, growing = `, "delay": 2`, `, "dU": {"lower": -0.6, "upper": 0.9}`, `, "tube": "growing"`
		const all = delay + rates + growing
		for _, keys := range []string{"", delay, rates, growing, all, sensor, sensor + all} {
			for _, side := range []float64{1, -1} {
				p := lopsidedProblem(unit, side, keys)
				// With a budget of 0 the plan stays as it is, and the whole margin is in use.
				for _, budget := range []int{0, 200} {
					run := attackMargins(p, 1, steps, tubempc.Budget(budget))
					checkGuarantee(t, run)
					name := fmt.Sprintf("unit %g, side %g, budget %d%s", unit, side, budget, keys)
					reached := farthestState(run, side) / unit
					limit := map[float64]float64{1: 0.8, -1: 0.5}[side]
					if p.Measurement() == nil && reached < 0.988*limit {
						t.Errorf("%s: the state reaches %.4g", name, reached)
					}
					// With V the margins are not tight, but no random sequence may do better.
					for seed := range 3 {
						random := must(tubempc.Simulate(run.Controller(), p.Start(), steps, tubempc.VertexNoise(seed)))
						if farthestState(random, side)/unit > reached+1e-3 {
							t.Errorf("%s: seed %d goes farther", name, seed)
						}
					}
				}
			}
		}
	}
}

func farthestState(run tubempc.Trajectory, side float64) float64 {
	farthest := math.Inf(-1)
	for _, x := range run.States() {
		farthest = max(farthest, side*x[0])
	}
	return farthest
}

// integratingLaw has a memory: the sum of the position's errors.
type integratingLaw struct{ sum float64 }

func (l integratingLaw) Step(x []float64, _ tubempc.Steady) (tubempc.Move, tubempc.Law, error) {
	return tubempc.Move{Input: []float64{-0.4*x[0] - x[1] - 0.02*l.sum}}, integratingLaw{l.sum + x[0]}, nil
}

func TestLookingAheadLeavesNoTraceInTheController(t *testing.T) {
	paper := must(datasets.Paper().WithHorizon(9))
	for _, ctrl := range []tubempc.Controller{
		must(paper.Controller(tubempc.Budget(1))),
		must(paper.Controller(tubempc.Paper, tubempc.Recover())),
		must(paper.Controller(tubempc.Explicit)),
		must(tubempc.NewController(paper, "PI", integratingLaw{})),
		must(must(datasets.Load("limon")).Controller(tubempc.OffsetFree())),
		must(must(datasets.Load("dead-time")).Controller()),
	} {
		const steps = 45
		start := ctrl.Sets().Problem().Start()
		run := must(tubempc.Simulate(ctrl, start, steps, tubempc.WorstNoise()))
		replayed := must(tubempc.Simulate(ctrl, start, steps, tubempc.RecordedNoise(run.Disturbances())))
		if !slices.EqualFunc(run.Inputs(), replayed.Inputs(), slices.Equal) || len(replayed.Outside()) > 0 {
			t.Errorf("%v\nreplays as\n%v", run, replayed)
		}
	}
}

func TestWorstNoiseWithLittleToChoose(t *testing.T) {
	nominal := must(datasets.Load("nominal"))
	run := must(tubempc.Simulate(must(nominal.Controller()), nominal.Start(), 3, tubempc.WorstNoise()))
	if w := slices.Concat(run.Disturbances()...); slices.Max(w) != 0 || slices.Min(w) != 0 {
		t.Errorf("without W the disturbances are %v", w)
	}

	ctrl := must(datasets.Paper().Controller())
	_, err := tubempc.Simulate(ctrl, []float64{0, 50}, 3, tubempc.WorstNoise())
	if !errors.Is(err, tubempc.ErrInfeasible) {
		t.Errorf("a start without a plan gives %v", err)
	}
	_, err = tubempc.WorstNoise().Sequence(datasets.Paper(), 3)
	if !errors.Is(err, tubempc.ErrInvalid) {
		t.Errorf("a sequence without a controller gives %v", err)
	}
	simulation := tubempc.Simulation{Start: []float64{0, 0}, Steps: 3, Noise: tubempc.WorstNoise()}
	simulation.VaryingPlant = func(int, int) tubempc.Plant { return nil }
	_, err = simulation.Run(ctrl)
	if !errors.Is(err, tubempc.ErrInvalid) || !strings.Contains(err.Error(), "the plant panicked") {
		t.Errorf("a nil plant gives %v", err)
	}
}

func TestASimulationsProblemMustHaveTheControllersPlant(t *testing.T) {
	const plant = `{"B": 1, "Q": 1, "R": 1, "N": 3, %s}`
	ctrl := must(must(tubempc.Parse(fmt.Appendf(nil, plant, `"A": 0.5`))).Controller())
	for keys, want := range map[string]string{
		`"A": 0.6`:                                 "A or B",
		`"A": 0.5, "C": 2`:                         "C or D",
		`"A": 0.5, "delay": 1`:                     "the delay",
		`"A": 0.5, "setpoint": 1`:                  "a setpoint",
		`"A": 0.5, "V": {"lower": -1, "upper": 1}`: "what is measured",
	} {
		other := must(tubempc.Parse(fmt.Appendf(nil, plant, keys)))
		_, err := tubempc.Simulation{Problem: other, Start: []float64{1}, Steps: 2}.Run(ctrl)
		if !errors.Is(err, tubempc.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v", keys, err)
		}
	}
}

func TestASummaryNamesLimitsAndWarnsOfStepsThatWereNotOptimal(t *testing.T) {
	p := datasets.Paper()
	for _, c := range []struct {
		run  tubempc.Trajectory
		want []string
	}{
		{attackMargins(p, 1, 10), []string{"worst noise: completed\n", "least margin to a limit 0, at "}},
		{
			attackMargins(p, 1, 10, tubempc.Budget(0)),
			[]string{"completed, with 9 steps not optimal", "step 1 is the first", "budget"},
		},
		{
			attackMargins(p, 0.95, 10, tubempc.Recover()),
			[]string{"not optimal", "a recovered step", ": velocity ≤ 2 m/s"},
		},
	} {
		for _, want := range c.want {
			if !strings.Contains(c.run.String(), want) {
				t.Errorf("the summary lacks %q:\n%v", want, c.run)
			}
		}
	}
}
