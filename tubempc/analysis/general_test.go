package analysis_test

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
)

// integrator is x⁺ = x + u + w with further keys.
func integrator(keys string) tubempc.Problem {
	return must(tubempc.Parse([]byte(`{"A": 1, "B": 1, "Q": 1, "R": 1, "N": 4, "x0": [2], "epsilon": 1e-8,
		"U": {"lower": -1, "upper": 1}, "W": {"lower": -0.1, "upper": 0.1}, ` + keys + `}`)))
}

func TestMonteCarloWithAPlant(t *testing.T) {
	p := integrator(`"X": {"upper": 6}, "C": 2, "Y": {"upper": 8}, "XU": {"normals": [[1, 1]], "offsets": [5]}, "dU": {"lower": -0.6, "upper": 0.6}`)
	// From 2 the plant jumps to 6.9, and comes back at the input's limit.
	plant := func(x, u []float64) []float64 {
		if x[0] == 2 {
			return []float64{6.9}
		}
		return []float64{x[0] + u[0]}
	}
	options := []analysis.Option{analysis.Plant(plant), analysis.Starts([]float64{2}, []float64{1}), analysis.Noises(tubempc.NoNoise()), analysis.Methods(tubempc.Safe)}
	if tally := must(analysis.MonteCarlo(t.Context(), p, options...)).Tallies()[0]; tally.Stuck != 1 || tally.Outside != 1 {
		t.Errorf("without recovery: %+v", tally)
	}
	r := must(analysis.MonteCarlo(t.Context(), p, append(options, analysis.With(tubempc.Recover()))...))
	// The states 6.9, 5.9 and 4.9 pass Y, and the first also X and XU.
	tally, want := r.Tallies()[0], map[string]int{"X": 1, "Y": 3, "XU": 1}
	if tally.Stuck != 0 || tally.Violations != 1 || tally.Outside != 1 || tally.Routes[tubempc.Recovered] != 3 || !maps.Equal(tally.Broken, want) {
		t.Errorf("with recovery: %+v", tally)
	}
	for name, want := range map[string]float64{"recovered": 3, "outside": 1, "broke_Y": 3} {
		near(t, name, must(r.Summary().Column(name)).Floats()[0], want, 0)
		near(t, name, must(r.Table().Column(name)).Floats()[0], want, 0)
	}
	_, err := analysis.MonteCarlo(t.Context(), p, analysis.Plant(func(x, u []float64) []float64 { return nil }))
	if !errors.Is(err, tubempc.ErrInvalid) {
		t.Errorf("a plant that returns nothing gives %v", err)
	}
}

func TestComparisonFollowsSetpoints(t *testing.T) {
	p := integrator(`"X": {"lower": -6, "upper": 6}, "setpoint": [1]`)
	r := must(analysis.Comparison(t.Context(), p, analysis.Noises(tubempc.NoNoise()), analysis.Setpoints(tubempc.Setpoint{Step: 50, Value: []float64{-3}})))
	if len(r.Runs) != 2 || r.Runs[0].Len() != 90 {
		t.Fatalf("want safe and exact over 90 steps, got\n%v", r)
	}
	near(t, "the state before the change", r.Runs[0].States()[50][0], 0, 1e-6)
	near(t, "the last state", r.Runs[0].States()[90][0], -3, 1e-6)
}

func TestComparedControllersShareTheProblem(t *testing.T) {
	p := integrator(`"name": "plain"`)
	for _, keys := range []string{`"delay": 1`, `"setpoint": [1]`, `"Y": {"upper": 9}`, `"V": {"lower": -0.01, "upper": 0.01}`} {
		if _, err := analysis.Comparison(t.Context(), p, analysis.Controllers(must(integrator(keys).Controller()))); !errors.Is(err, tubempc.ErrInvalid) {
			t.Errorf("a controller with %s gives %v", keys, err)
		}
	}
	r := must(analysis.Comparison(t.Context(), p, analysis.Controllers(must(p.Controller()), must(integrator(`"tube": "growing"`).Controller()))))
	if text := r.String(); !strings.Contains(text, "safe, rigid tube") || !strings.Contains(text, "safe, growing tube") {
		t.Errorf("the tubes are not told apart:\n%s", text)
	}
}

// cart is a double integrator with further keys.
func cart(keys string) tubempc.Problem {
	return must(tubempc.Parse([]byte(`{"A": [[1, 1], [0, 1]], "B": [[0.5], [1]], "R": 0.5, "N": 4, "x0": [-2, 0.3], "epsilon": 1e-3,
		"X": {"lower": [-5, -1], "upper": [5, 1]}, "U": {"lower": -0.5, "upper": 0.5}, "W": {"lower": [-0.01, -0.01], "upper": [0.01, 0.01]}, ` + keys + `}`)))
}

const (
	unitQ = `"Q": [[1, 0], [0, 1]], `
	// As 0.1 + 0.4 is the limit of u, the slice lies in a border between regions.
	cartRates  = unitQ + `"dU": {"lower": -0.4, "upper": 0.4}, "dR": 1, "u0": [0.1], "tube": "growing"`
	cartDelay  = unitQ + `"delay": 2, "u0": [0.1]`
	cartTracks = `"Q": [[1, 0], [0, 0]], "C": [[1, 0]], "setpoint": [2]`
	cartSensor = unitQ + `"C": [[1, 0]], "V": {"lower": -0.005, "upper": 0.005}, "L": [[2], [1]]`
)

func TestSlicesAreThoseOfAFirstStep(t *testing.T) {
	for keys, parameters := range map[string]func(x []float64) []float64{
		cartRates:  func(x []float64) []float64 { return []float64{x[0], x[1], 0.1} },
		cartDelay:  func(x []float64) []float64 { return []float64{x[0] + 2*x[1] + 0.2, x[1] + 0.2} },
		cartTracks: func(x []float64) []float64 { return []float64{x[0], x[1], 2} },
		cartSensor: slices.Clone[[]float64],
	} {
		p := must(cart(keys).WithHorizon(2))
		exact := must(p.Controller(tubempc.Exact))
		// Recovery must not make every state look feasible.
		law, partition := must(analysis.Law(t.Context(), p, analysis.Resolution(4), analysis.With(tubempc.Recover()))), must(analysis.Partition(t.Context(), p))
		near(t, keys+": the area of the cells", partition.Area()/law.Area(), 1, 1e-3)
		for _, corner := range law.Feasible {
			if _, err := exact.Solve(linalg.Times(1.001, corner)); !errors.Is(err, tubempc.ErrInfeasible) {
				t.Errorf("%s: just past the corner %v the error is %v", keys, corner, err)
			}
		}
		for _, point := range law.Grid[1] {
			move := must(exact.Solve([]float64{point.X, point.Y}))
			near(t, keys+": the law", point.Input[0], move.Input[0], 1e-8)
			near(t, keys+": the value", point.Value, move.Cost, 1e-8)
		}
		for _, cell := range partition.Cells {
			x := linalg.Combine(slices.Repeat([]float64{1 / float64(len(cell.Polygon))}, len(cell.Polygon)), cell.Polygon)
			region := must(partition.Solution.Region(cell.Region))
			near(t, keys+": a cell's input", linalg.Apply(region.Gain, parameters(x))[0]+region.Offset[0], must(exact.Solve(x)).Input[0], 1e-6)
		}
	}
}

func TestWhenTheOriginHasNoPlan(t *testing.T) {
	// After u = 1 the next inputs are at least 0.75, 0.5, 0.25 and 0, which add 1.5 to the state.
	p := must(tubempc.Parse([]byte(`{"A": 1, "B": 1, "Q": 1, "R": 1, "N": 20, "x0": [-1], "u0": [1],
		"X": {"lower": -3, "upper": 1}, "U": {"lower": -1, "upper": 1}, "dU": {"lower": -0.25, "upper": 0.25}}`)))
	near(t, "the length of the feasible set", must(analysis.Law(t.Context(), p, analysis.Resolution(2))).Area(), 2.5, 1e-3)
	starts := slices.Concat(must(analysis.FeasibleStarts(t.Context(), p, 30, 1))...)
	if low, high := slices.Min(starts), slices.Max(starts); low < -3 || low > -2.5 || high < -1 || high > -0.5 {
		t.Errorf("the starts span %g to %g, want about −3 to −0.5", low, high)
	}
}

func TestConvergenceOnThePlanningState(t *testing.T) {
	curve := func(text string) analysis.Curve {
		p := must(tubempc.Parse([]byte(`{"N": 5, "U": {"lower": -0.5, "upper": 0.5}, ` + text + `}`)))
		return must(analysis.Convergence(t.Context(), p)).Curves[0]
	}
	for name, pair := range map[string][2]string{
		"a delay": {`"A": 1.1, "B": 1, "Q": 1, "R": 1, "x0": [1], "delay": 2, "u0": [0.1]`, `"A": 1.1, "B": 1, "Q": 1, "R": 1, "x0": [1.42]`},
		"a weight on the rate": {`"A": 1.1, "B": 1, "Q": 1, "R": 1, "x0": [1.5], "dR": 2, "u0": [0.1]`,
			`"A": [[1.1, 0], [0, 0]], "B": [[1], [1]], "Q": [[1, 0], [0, 2]], "R": 3, "S": [[0], [-2]], "x0": [1.5, 0.1]`},
	} {
		got, want := curve(pair[0]), curve(pair[1])
		near(t, name+": the rate", got.Rate, want.Rate, 1e-6)
		near(t, name+": κ beside the rate", got.Kappa, got.Rate*got.Rate, 0.03)
		if got.Needed != want.Needed || !got.Settled {
			t.Errorf("%s needs %d iterations, and the same problem written out %d", name, got.Needed, want.Needed)
		}
	}
	if c := must(analysis.Convergence(t.Context(), integrator(`"tube": "growing"`))).Curves[0]; !c.Settled || !math.IsNaN(c.Rate) {
		t.Errorf("a growing tube has the rate %g, and settled is %v", c.Rate, c.Settled)
	}
}

func TestInvarianceWithMixedLimits(t *testing.T) {
	// Under x⁺ = 2x + u + w, the state x = 1 needs u ≤ −1.1.
	for keys, excess := range map[string]float64{
		`"X": {"lower": -1, "upper": 1}`:                                        0,
		`"Y": {"lower": -2, "upper": 2}, "C": 2, "U": {"lower": -1.2}`:          0,
		`"Y": {"lower": -2, "upper": 2}, "C": 2, "U": {"lower": -0.9}`:          0.2,
		`"X": {"upper": 1}, "XU": {"normals": [[-0.5, -1]], "offsets": [0.7]}`:  0,
		`"X": {"upper": 1}, "XU": {"normals": [[-0.25, -1]], "offsets": [0.7]}`: 0.15,
	} {
		p := must(tubempc.Parse([]byte(`{"A": 2, "B": 1, "Q": 1, "R": 0.01, "N": 3, "W": {"lower": -0.1, "upper": 0.1}, ` + keys + `}`)))
		r := must(analysis.Invariance(t.Context(), p))
		if near(t, keys, r.Excess, excess, 1e-9); r.Holds != (excess == 0) {
			t.Errorf("%s: %v", keys, r)
		}
	}
}

// briefStudies runs each study on few cases.
func briefStudies(t *testing.T, p tubempc.Problem) map[string]func() (fmt.Stringer, error) {
	ctx := t.Context()
	brief := []analysis.Option{analysis.Steps(4), analysis.Horizons(4), analysis.Iterations(2), analysis.Rounds(50), analysis.Resolution(2), analysis.Seeds(tubempc.VertexNoise, 1)}
	return map[string]func() (fmt.Stringer, error){
		"Comparison":  func() (fmt.Stringer, error) { return analysis.Comparison(ctx, p, brief...) },
		"MonteCarlo":  func() (fmt.Stringer, error) { return analysis.MonteCarlo(ctx, p, brief...) },
		"Loss":        func() (fmt.Stringer, error) { return analysis.Loss(ctx, p, brief...) },
		"Regions":     func() (fmt.Stringer, error) { return analysis.Regions(ctx, p, brief...) },
		"Partition":   func() (fmt.Stringer, error) { return analysis.Partition(ctx, p, brief...) },
		"Law":         func() (fmt.Stringer, error) { return analysis.Law(ctx, p, brief...) },
		"Convergence": func() (fmt.Stringer, error) { return analysis.Convergence(ctx, p, brief...) },
		"Theorem":     func() (fmt.Stringer, error) { return analysis.Theorem(ctx, p, brief...) },
		"Invariance":  func() (fmt.Stringer, error) { return analysis.Invariance(ctx, p) },
		"Timing": func() (fmt.Stringer, error) {
			r, err := analysis.Timing(ctx, p, append(brief, analysis.Methods(tubempc.Safe))...)
			if len(r.LeftOut) > 0 {
				err = r.LeftOut[0].Err
			}
			return r, err
		},
	}
}

func TestEachStudyRunsOrSaysWhyNot(t *testing.T) {
	ofAlgorithm := []string{"Loss", "Convergence", "Theorem"}
	for _, c := range []struct {
		keys, reason string
		refused      []string
	}{
		{`"setpoint": [1], "V": {"lower": -0.01, "upper": 0.01}, "Cm": 2`, "a setpoint", ofAlgorithm},
		{`"dU": {"lower": -1, "upper": 1}`, "positive definite", ofAlgorithm},
		{`"delay": 1`, "", nil},
		{`"dU": {"lower": -1, "upper": 1}, "dR": 1`, "", nil},
		{`"tube": "growing"`, "a growing tube", []string{"Theorem"}},
		{`"terminal": "none"`, "no terminal set", []string{"Theorem"}},
		{`"V": {"lower": -0.01, "upper": 0.01}`, "", nil},
		{`"Y": {"upper": 1, "soft": 10}`, "soft limits", ofAlgorithm},
		{`"controlHorizon": 2`, "control horizon", ofAlgorithm},
		{`"preview": true, "scenario": {"r1": [0, 1, 2]}`, "forecast", append(ofAlgorithm, "Regions", "Partition")},
		{`"Bd": 1, "scenario": {"d1": [0, 0.1]}`, "forecast|measured dist",
			append(ofAlgorithm, "Regions", "Partition", "Invariance")},
		{`"S": 0.3, "Y": {"upper": 4}`, "", nil},
	} {
		p := integrator(`"X": {"lower": -5, "upper": 5}, ` + c.keys)
		for name, study := range briefStudies(t, p) {
			result, err := study()
			switch {
			case slices.Contains(c.refused, name):
				if !errors.Is(err, tubempc.ErrInvalid) || !regexp.MustCompile(c.reason).MatchString(err.Error()) {
					t.Errorf("%s with %s: the error is %v", name, c.keys, err)
				}
			case err != nil:
				t.Errorf("%s with %s: %v", name, c.keys, err)
			case strings.Contains(result.String(), "nothing is guaranteed") != p.Spec().NoTerminal:
				t.Errorf("%s with %s says:\n%v", name, c.keys, result)
			}
		}
	}
}
