package tubempc_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

// uncertainCart is a cart with an uncertain input gain and drag, lopsided limits and a lopsided W, and more keys.
func uncertainCart(keys string) (tubempc.Problem, error) {
	return tubempc.Parse([]byte(`{"A": [[1, 0.2], [0, 0.95]], "B": [[0.02], [0.2]], "Q": [[1, 0], [0, 0.1]], "R": 0.1, "N": 12,
		"uncertain": [{"name": "gain", "B": [[0.005], [0.05]]}, {"name": "drag", "A": [[0, 0], [0, 0.04]]}],
		"X": {"lower": [-5, -1], "upper": [3, 1.5]}, "U": {"lower": -1, "upper": 2}, "x0": [-3, 0],
		"W": {"vertices": [[0.004, 0], [-0.001, 0.006], [-0.002, -0.003]]}` + keys + `}`))
}

func uncertainPlants() map[string]tubempc.Problem {
	plants := map[string]tubempc.Problem{
		"planar": planarAt(0.3),
		"masses": uncertainMasses(0.3),
		"stiff": must(tubempc.Parse([]byte(`{"A": [[0, 1, 0], [0, -1, 5], [0, -400, -2000]], "B": [[0], [0], [2000]], "Ts": 0.1,
			"uncertain": [{"A": [[0, 0, 0], [0, 0, 0], [0, -160, -800]], "B": [[0], [0], [800]]}, {"A": [[0, 0, 0], [0, -0.2, 1], [0, 0, 0]]}],
			"Q": [[1, 0, 0], [0, 0, 0], [0, 0, 0]], "R": 0.1, "N": 15, "U": {"lower": -1, "upper": 1},
			"X": {"lower": [null, -1.5, null], "upper": [2000, 1.5, null]}, "x0": [-4, 0, 0]}`))),
	}
	for name, keys := range map[string]string{
		"lopsided":  ``,
		"rates":     `, "dU": {"lower": -0.4, "upper": 0.5}, "dR": 1`,
		"delay":     `, "delay": 3, "XU": {"normals": [[0, 1, 0.5]], "offsets": [1.6]}`,
		"setpoints": `, "C": [[1, 0]], "setpoint": [{"step": 0, "value": 2}, {"step": 25, "value": -9}]`,
		"soft":      `, "Y": {"upper": [null, 0.5], "soft": 100}`,
		"point":     `, "operatingPoint": {"x": [1, 0], "u": 0.1}, "drift": [0, 0.01], "C": [[1, 0]], "setpoint": 2, "delay": 1`,
		"together": `, "C": [[1, 0]], "setpoint": [{"step": 0, "value": 4}, {"step": 30, "value": -1}], "delay": 2,
			"dU": {"lower": -0.5, "upper": 0.5}, "models": [{"A": [[1, 0.21], [0, 0.95]]}, {"A": [[1, 0.18], [0, 0.95]]}]`,
	} {
		plants[name] = must(uncertainCart(keys))
	}
	return plants
}

func checkRobustRun(t *testing.T, name string, run tubempc.Trajectory, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	if broken := run.Broken(); len(broken) > 0 {
		t.Errorf("%s: limits are broken at the steps %v", name, broken)
	}
	if step := slices.Index(run.Routes()[1:], tubempc.Scratch); step >= 0 {
		t.Errorf("%s: the shifted plan is lost at step %d", name, step+1)
	}
}

// From the edge of the feasible set, no plant and no disturbance breaks a limit or the shifted plan, at any budget.
func TestScaledTubeKeepsItsGuarantee(t *testing.T) {
	rays := 1
	if os.Getenv("TUBEMPC_SWEEP") != "" {
		rays = 2
	}
	plants := uncertainPlants()
	if rays > 1 {
		plants["lane"] = must(datasets.Load("lane"))
		plants["motors"] = uncertainMotors(0.2)
	}
	for name, p := range plants {
		sets, err := p.TubeSets()
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		rng := rand.New(rand.NewPCG(3, 4))
		for ray := range rays {
			direction := linalg.Times(5, p.Start())
			for i := 0; i < len(direction) && ray > 0; i++ {
				direction[i] = rng.NormFloat64() * floats.Norm(p.Start(), 2) * 5
			}
			start := edgeState(must(sets.Controller()), direction)
			for seed, budget := range []int{0, 3, 200} {
				ctrl := must(sets.Controller(tubempc.Budget(budget)))
				noises := []tubempc.Noise{tubempc.VertexNoise(seed), tubempc.VertexNoise(seed).WithFixedModel(), tubempc.UniformNoise(seed)}
				searched := name == "planar" || name == "together"
				if searched && ray == 0 && budget == 0 { // a search solves thousands of steps
					noises = append(noises, tubempc.WorstNoise(), tubempc.WorstNoise().WithFixedModel())
				}
				for _, noise := range noises {
					run, err := tubempc.Simulate(ctrl, start, 40, noise)
					checkRobustRun(t, fmt.Sprintf("%s from %v, budget %d, %v", name, start, budget, noise), run, err)
				}
			}
		}
	}
}

// That test can fail: a controller for the same W alone does not survive the same plants.
func TestDrawnModelsDefeatAControllerThatIgnoresThem(t *testing.T) {
	p := planarAt(0.3)
	ctrl := must(must(p.With(func(s *tubempc.Spec) { s.Uncertain = nil })).Controller())
	start := edgeState(ctrl, []float64{8, 0})
	for _, noise := range []tubempc.Noise{tubempc.WorstNoise(), tubempc.WorstNoise().WithFixedModel(), tubempc.VertexNoise(1)} {
		run, err := tubempc.Simulation{Start: start, Steps: 40, Noise: noise, Problem: p}.Run(ctrl)
		if !errors.Is(err, tubempc.ErrInfeasible) || len(run.Outside()) == 0 {
			t.Errorf("%v: %v, and the steps outside W are %v", noise, err, run.Outside())
		}
	}
}

// The LQR law does not stabilize every corner of the planar plant, so this needs the guard.
func TestWithoutDisturbancesEveryCornerComesToRest(t *testing.T) {
	p := planarAt(0.3)
	ctrl := must(p.Controller())
	for _, a := range []float64{0.7, 1.3} {
		for _, b := range []float64{1, 1.2} {
			plant := func(x, u []float64) []float64 {
				return []float64{a*x[0] + 0.15*x[1] + 0.1*u[0], 0.1*x[0] + x[1] + b*u[0]}
			}
			run, err := tubempc.Simulation{Start: []float64{2, 0}, Steps: 700, Plant: plant}.Run(ctrl)
			checkRobustRun(t, fmt.Sprint(a, b), run, err)
			if last := run.States()[699]; floats.Norm(last, 2) > 1e-3 || len(run.Outside()) > 0 {
				t.Errorf("corner %g, %g ends at %v, with the steps %v outside the set", a, b, last, run.Outside())
			}
		}
	}
}

func TestScaledTubeReachesItsSetpoints(t *testing.T) {
	p := must(uncertainCart(`, "C": [[1, 0]], "delay": 1, "setpoint": [{"step": 0, "value": 2}, {"step": 150, "value": 50}]`))
	sets := must(p.TubeSets())
	run, err := tubempc.Simulate(must(sets.Controller()), p.Start(), 300, tubempc.NoNoise())
	checkRobustRun(t, "setpoints", run, err)
	// The model error is zero wherever the cart stands, so the second one ends as far out as the tube at rest allows.
	farthest := must(sets.States().Support([]float64{1, 0}))
	if first, second := run.States()[149][0], run.States()[299][0]; math.Abs(first-2) > 1e-6 || second > farthest || second < 0.98*farthest {
		t.Errorf("the cart stops at %g and %g; want 2 and just under %g", first, second, farthest)
	}
}

// A setpoint beyond a soft limit strikes a balance, which comes nearer to the limit as its weight rises.
func TestScaledTubeWeighsASoftLimitAgainstTheSetpoint(t *testing.T) {
	last := 2.0
	for _, weight := range []string{"1", "100", "1e4"} {
		p := must(uncertainCart(`, "C": [[1, 0]], "setpoint": 2, "Y": {"upper": 1, "soft": ` + weight + `}`))
		run, err := tubempc.Simulate(must(p.Controller()), p.Start(), 200, tubempc.NoNoise())
		checkRobustRun(t, weight, run, err)
		end := run.States()[199][0]
		if end > last-0.001 || end < 0.8 {
			t.Errorf("with the weight %s the cart stops at %g, after %g", weight, end, last)
		}
		last = end
	}
	if last > 1 {
		t.Errorf("the heaviest soft limit is passed, at %g", last)
	}
}

// A gain error multiplies the whole input, and so leaves an offset about an operating point. OffsetFree removes it.
func TestModelErrorsActOnAbsoluteSignals(t *testing.T) {
	p := must(tubempc.Parse([]byte(`{"A": -0.1, "B": 0.5, "Ts": 1, "uncertain": [{"A": 0.02}, {"B": 0.05}], "Q": 1, "R": 1, "N": 8,
		"operatingPoint": {"x": 20, "u": 4}, "X": {"lower": 15, "upper": 28}, "U": {"lower": 0, "upper": 9}, "setpoint": 21}`)))
	plant := func(x, u []float64) []float64 { // ẋ = −0.12x + 0.45u, which rests elsewhere
		rest := 0.45 * u[0] / 0.12
		return []float64{rest + (x[0]-rest)*math.Exp(-0.12)}
	}
	for offset, options := range map[bool][]tubempc.Option{true: nil, false: {tubempc.OffsetFree()}} {
		run, err := tubempc.Simulation{Start: []float64{17}, Steps: 400, Plant: plant}.Run(must(p.Controller(options...)))
		checkRobustRun(t, "tank", run, err)
		if end := run.States()[399][0]; len(run.Outside()) > 0 || (math.Abs(end-21) > 0.01) != offset {
			t.Errorf("with %d options the level ends at %g, and the steps %v are outside the set", len(options), end, run.Outside())
		}
	}
}

// Along its first plan, the state stays in the sections, and the worst plants and disturbances come near their edge.
func TestSectionsHoldTheStatesOfAPlan(t *testing.T) {
	for _, name := range []string{"lopsided", "delay"} {
		p := uncertainPlants()[name]
		ctrl := must(p.Controller(tubempc.Budget(0)))
		move := must(ctrl.Solve(p.Start()))
		var nearest float64
		for seed := range 200 {
			run := must(tubempc.Simulate(ctrl, p.Start(), 12, tubempc.VertexNoise(seed)))
			for k, x := range run.States()[p.Spec().Delay:] {
				for _, direction := range [][]float64{{1, 0}, {0, 1}, {-1, 0}, {1, -1}} {
					reach := must(move.Sections[k].Support(direction))
					nearest = max(nearest, floats.Dot(direction, linalg.Minus(x, move.Plan.States[k]))/(reach+1e-12))
				}
			}
		}
		if nearest > 1 || nearest < 0.95 {
			t.Errorf("%s: the states reach %g of the sections", name, nearest)
		}
	}
}

func TestScaledTubeDoesNotDependOnUnits(t *testing.T) {
	p := planarAt(0.3)
	other := must(tubempc.Parse([]byte(`{"A": [[1, 1.5e5], [1e-7, 1]], "B": [[1], [1.1e-5]], "N": 10,
		"uncertain": [{"A": [[0.3, 0], [0, 0]]}, {"B": [[0], [1e-6]]}], "Q": [[1e-5, 0], [0, 1e7]], "R": 1e-4,
		"X": {"lower": [-8e3, -8e-3], "upper": [8e3, 8e-3]}, "U": {"lower": -400, "upper": 400},
		"W": {"lower": [-100, -1e-4], "upper": [100, 1e-4]}}`)))
	want := must(tubempc.Simulate(must(p.Controller()), []float64{2, 0}, 10, tubempc.NoNoise())).Inputs()
	got := must(tubempc.Simulate(must(other.Controller()), []float64{2e3, 0}, 10, tubempc.NoNoise())).Inputs()
	for step := range want {
		if math.Abs(got[step][0]/100-want[step][0]) > 0.02 {
			t.Fatalf("step %d: %g in other units, want %g", step, got[step][0]/100, want[step][0])
		}
	}
}

func TestAnUncertainControllerIsSavedWhole(t *testing.T) {
	for _, name := range []string{"together", "stiff"} {
		p := uncertainPlants()[name]
		if again := must(tubempc.Parse(must(p.MarshalJSON()))); string(must(again.MarshalBinary())) != string(must(p.MarshalBinary())) && name == "stiff" {
			t.Errorf("%s changes on its way through a file", name)
		}
		ctrl := must(p.Controller())
		run := must(tubempc.Simulate(ctrl, p.Start(), 20, tubempc.VertexNoise(1)))
		for step, x := range run.States()[:20] {
			if step%7 == 3 {
				if err := ctrl.UnmarshalBinary(must(ctrl.MarshalBinary())); err != nil {
					t.Fatal(err)
				}
			}
			move, next, err := ctrl.Step(x)
			if err != nil || !slices.Equal(move.Input, run.Inputs()[step]) {
				t.Fatalf("%s, step %d: %v, %v; want %v", name, step, move.Input, err, run.Inputs()[step])
			}
			ctrl = next
		}
	}
}

func TestAScaledStepAllocatesNothingAndKeepsItsBudget(t *testing.T) {
	p := uncertainPlants()["together"]
	ctrl := must(p.Controller(tubempc.Budget(5)))
	states := must(tubempc.Simulate(ctrl, p.Start(), 25, tubempc.VertexNoise(1))).States()[:25]
	runner := ctrl.Runner()
	if allocations := testing.AllocsPerRun(2, func() {
		runner.Reset()
		for _, x := range states {
			must(runner.Step(x))
		}
	}); allocations > 0 {
		t.Errorf("a loop allocates %g times", allocations)
	}
	runner.Reset()
	for step, x := range states {
		must(runner.Step(x))
		if changes := runner.Move().Changes; step > 0 && changes > 5 {
			t.Errorf("step %d makes %d changes", step, changes)
		}
	}
}

func TestTheShareThatAFitErrorNamesFits(t *testing.T) {
	_, err := planarAt(0.6).TubeSets()
	if !errors.Is(err, tubempc.ErrTubeTooLarge) || !strings.Contains(err.Error(), `"A11" costs most`) {
		t.Fatal(err)
	}
	percent := must(strconv.ParseFloat(regexp.MustCompile(`([\d.]+)% of the uncertainty`).FindStringSubmatch(err.Error())[1], 64))
	for share, fits := range map[float64]bool{percent / 100: true, 1.1 * percent / 100: false} {
		p := must(planarAt(0.6 * share).With(func(s *tubempc.Spec) { s.Uncertain[1].B = linalg.Scaled(share, s.Uncertain[1].B) }))
		if _, err := p.TubeSets(); (err == nil) != fits {
			t.Errorf("at a share of %g: %v", share, err)
		}
	}
}

func TestLumpingKeepsTheGuaranteeWithAnObserver(t *testing.T) {
	const small = `{"A": [[1, 0.2], [0, 0.95]], "B": [[0.02], [0.2]], "Q": [[1, 0], [0, 0.1]], "R": 0.1, "N": 20, "x0": [-2, 0],
		"uncertain": [{"B": [[0.001], [0.01]]}], "X": {"lower": [-5, -1], "upper": [3, 1]}, "U": {"lower": -1, "upper": 1}`
	for _, keys := range []string{`, "tube": "rigid"`, `, "tube": "growing", "V": {"lower": [-0.002, -0.002], "upper": [0.002, 0.002]}`} {
		p := must(tubempc.Parse([]byte(small + keys + "}")))
		if again := must(tubempc.Parse(must(p.MarshalJSON()))); again.Spec().Tube != p.Spec().Tube {
			t.Errorf("%s comes back from a file as %v", keys, again.Spec().Tube)
		}
		ctrl := must(p.Controller())
		if err := ctrl.UnmarshalBinary(must(ctrl.MarshalBinary())); err != nil {
			t.Fatal(err)
		}
		run, err := tubempc.Simulate(ctrl, p.Start(), 40, tubempc.WorstNoise())
		checkRobustRun(t, keys, run, err)
	}
}

func TestRecoveryAndJumpsWithTheScaledTube(t *testing.T) {
	p := must(uncertainCart(`, "C": [[1, 0]], "setpoint": 1`))
	run := must(tubempc.Simulate(must(p.Controller(tubempc.Recover())), []float64{2.9, 1.4}, 80, tubempc.VertexNoise(1)))
	routes := run.Routes()
	back := slices.Index(routes, tubempc.Scratch)
	if routes[0] != tubempc.Recovered || back < 0 || slices.Contains(routes[back:], tubempc.Recovered) || math.Abs(run.States()[79][0]-1) > 0.2 {
		t.Errorf("the routes are %v, and the run ends at %v", routes, run.States()[79])
	}

	// Long after the guard has closed, a jump gets the same input as a first step would.
	ctrl := must(planarAt(0.3).Controller())
	runner := ctrl.Runner()
	for range 50 {
		must(runner.Step([]float64{0, 0}))
	}
	x := []float64{0.5, 0.5}
	if got, want := must(runner.Step(x))[0], must(ctrl.Solve(x)).Input[0]; math.Abs(got-want) > 1e-9 {
		t.Errorf("after a jump the input is %g, want %g", got, want)
	}
}

func TestWhatTheScaledTubeRefuses(t *testing.T) {
	build := func(keys string, options ...tubempc.Option) error {
		p, err := uncertainCart(keys)
		if err == nil {
			_, err = p.Controller(options...)
		}
		return err
	}
	cart := must(uncertainCart(""))
	_, wrongShape := cart.With(func(s *tubempc.Spec) { s.Uncertain[0].B = mat.NewDense(1, 1, nil) })
	_, farOut := must(cart.Controller()).Solve([]float64{2.9, 1.4})
	_, unbounded := must(must(datasets.Load("paper")).With(func(s *tubempc.Spec) { s.Uncertain = []tubempc.Model{{A: s.A}} })).TubeSets()
	_, lumped := must(planarAt(0.3).With(func(s *tubempc.Spec) { s.Tube = tubempc.Rigid })).TubeSets()
	for want, err := range map[string]error{
		"no proof for an observer":   build(`, "V": {"lower": [-0.01, -0.01], "upper": [0.01, 0.01]}`),
		"has no terminal set":        build(`, "terminal": "none"`),
		"no proof for measured":      build(`, "Bd": [[0], [1]]`),
		"no control horizon":         build(`, "controlHorizon": 3`),
		"Algorithm 1 cannot":         build(``, tubempc.Paper),
		"explicit solution":          build(``, tubempc.Explicit),
		"Leave K out":                build(`, "K": [[-0.001, 0]]`),
		"entry 1 of models has neit": build(`, "models": [{"name": "none"}]`),
		"must be 2×1":                wrongShape,
		"times as far from it":       farOut,
		"grows with":                 unbounded,
		`"tube": "scaled"`:           lumped,
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want an error with %q", err, want)
		}
	}
}

func TestTuningByRangeWidensTheFeasibleSet(t *testing.T) {
	p := must(must(datasets.Load("cart-pole")).WithDisturbanceScale(9))
	tuning := must(p.TuneRange())
	before, after := must(p.Controller()), must(tuning.Problem.Controller())
	gained := 1.0
	for i, reach := range []float64{1.5, 0.8, 0.15, 1.5} {
		gained *= edgeState(after, linalg.Axis(4, i, reach))[i] / edgeState(before, linalg.Axis(4, i, reach))[i]
	}
	gained = math.Pow(gained, 0.25)
	if claimed := tuning.Range / tuning.RangeBefore; gained < 1.05 || math.Abs(gained/claimed-1) > 0.02 {
		t.Errorf("the range grows %g times, and the tuning says %g", gained, claimed)
	}
}
