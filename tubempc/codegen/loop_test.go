package codegen

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

type options = []tubempc.Option

func growing(s *tubempc.Spec) { s.Tube = tubempc.Growing }

func box(radii ...float64) geom.Polyhedron {
	return must(geom.FromBounds(linalg.Times(-1, radii), radii))
}

// everything gives the paper's problem an observer, a delay, rates and setpoints, one of them out of reach.
func everything(s *tubempc.Spec) {
	s.C, s.X, s.X0, s.W, s.V = mat.NewDense(1, 2, []float64{1, 0}), box(10, 2), []float64{-3, 0}, box(0.005, 0.005), box(0.005)
	s.DU, s.Delay, s.U0, s.N = box(0.6), 2, []float64{0.05}, 8
	s.Setpoints = []tubempc.Setpoint{{Step: 0, Value: []float64{2}}, {Step: 20, Value: []float64{-30}}}
}

// twoLoops puts a third state with an input of its own beside the paper's problem, so that Z is a product.
func twoLoops(s *tubempc.Spec) {
	one := linalg.Identity(1)
	s.A, s.Q, s.R = linalg.BlockDiagonal(s.A, one), linalg.BlockDiagonal(s.Q, one), linalg.BlockDiagonal(s.R, one)
	s.B = mat.NewDense(3, 2, []float64{0.5, 0, 1, 0, 0, 1})
	s.X, s.U, s.W, s.X0 = box(20, 2, 5), box(1, 0.5), box(0.1, 0.1, 0.05), []float64{-7, -1.5, 3}
	s.StateNames, s.StateUnits, s.InputNames, s.InputUnits = nil, nil, nil, nil
}

func steps(p tubempc.Problem) int {
	if setpoints := p.Spec().Setpoints; sweep && len(setpoints) > 0 {
		return setpoints[len(setpoints)-1].Step + 60
	}
	return 30
}

// checkFloat holds the float code against the limits, and while every step is optimal, against the double controller.
func checkFloat(t *testing.T, g *generator, ctrl tubempc.Controller, x []float64, steps, seeds int) {
	t.Helper()
	p := start(t, g)
	for seed := range seeds {
		like := simulate(ctrl, x, steps, tubempc.VertexNoise(seed))
		if ctrl.Method() != tubempc.Paper {
			p.keepsLimits(like)
		}
		// The tightened controller in Go has the same optimum. Float may leave a solve unfinished, but only now and then.
		like = simulate(g.ctrl, x, steps, tubempc.VertexNoise(seed))
		if ctrl.Budget() < 50 || len(like.Broken()) > 0 || like.Len() < steps {
			continue
		}
		got := p.follow(like)
		unfinished := func(route int) bool { return route == int(tubempc.Improved) || route == int(tubempc.Shifted) }
		compared := slices.IndexFunc(append(slices.Clone(got.results[:len(got.inputs)]), int(tubempc.Shifted)), unfinished)
		finished := len(slices.DeleteFunc(slices.Clone(got.results), unfinished))
		if share := got.inputError(like, compared); !(share <= singleAgreement) || finished < steps*9/10 {
			t.Errorf("the inputs are off by %.2g of the largest; the routes are %v", share, got.results)
		}
	}
}

func TestEveryDataset(t *testing.T) {
	for _, name := range datasets.Names() {
		if must(datasets.Load(name)).Spec().Dynamics != nil {
			continue // a nonlinear plant has tests of its own
		}
		for _, tube := range []tubempc.TubeKind{tubempc.Rigid, tubempc.Growing} {
			p := must(datasets.Load(name))
			if tube != p.Spec().Tube && !sweep || p.Spec().Tube == tubempc.Scaled { // which has a test of its own
				continue
			}
			t.Run(fmt.Sprint(name, "/", tube), func(t *testing.T) {
				t.Parallel()
				sets := must(must(p.With(func(s *tubempc.Spec) {
					s.Tube = tube
					// These loops tell the C no forecasts, so they hold one moment of a scenario, without errors.
					s.Scenario = s.Scenario.From(20, 1)
					s.MeasuredDisturbance.Error = nil
				})).TubeSets())
				budgets, seeds := []int{200}, 1
				if sweep && tube == p.Spec().Tube {
					budgets, seeds = []int{200, 1}, 3
				}
				for _, budget := range budgets {
					ctrl := must(sets.Controller(tubempc.Budget(budget)))
					generate(t, ctrl, false).matches(p.Start(), steps(p), tubempc.VertexNoise(2))
					if !sweep && !slices.Contains([]string{"paper", "cart-pole", "dead-time", "limon"}, name) {
						t.Log("float is skipped without TUBEMPC_SWEEP=1")
						continue
					}
					if name == "drone" && tube == tubempc.Rigid {
						t.Skip("after this jump of its reference the float code fails its self-test, so the command refuses it")
					}
					g, err := newGenerator(ctrl, Options{Float: true})
					if name == "afti-16" && errors.Is(err, tubempc.ErrNumerical) { // its speed drifts to 1e5 times its tightest limit
						continue
					} else if err != nil {
						t.Fatal(err)
					}
					checkFloat(t, g, ctrl, p.Start(), steps(p), seeds)
				}
			})
		}
	}
}

func TestEveryMethodAndFeature(t *testing.T) {
	plan := tubempc.Plan{States: slices.Repeat([][]float64{{-1, 0.5}}, 5), Inputs: slices.Repeat([][]float64{{0.2}}, 4)}
	near := func(s *tubempc.Spec) { s.N, s.X0 = 4, []float64{-4, 0} }
	for _, c := range []struct {
		name    string
		changes []func(*tubempc.Spec)
		options options
		quick   string // the precisions that are tested without the sweep
	}{
		{"budget 0", nil, options{tubempc.Budget(0)}, ""},
		{"budget 1 with everything", []func(*tubempc.Spec){everything}, options{tubempc.Budget(1), tubempc.OffsetFree()}, ""},
		{"budget 2 with everything, growing", []func(*tubempc.Spec){everything, growing}, options{tubempc.Budget(2)}, "double"},
		{"exact with a product", []func(*tubempc.Spec){twoLoops}, options{tubempc.Exact}, "double"},
		{"own gains, growing", []func(*tubempc.Spec){growing, func(s *tubempc.Spec) {
			s.K, s.P = mat.NewDense(1, 2, []float64{-0.4, -1.2}), linalg.Scaled(2, must(datasets.Paper().TubeSets()).P())
		}}, options{tubempc.Budget(1)}, ""},
		{"no terminal set", []func(*tubempc.Spec){func(s *tubempc.Spec) { s.NoTerminal = true }}, nil, ""},
		{"own terminal set", []func(*tubempc.Spec){func(s *tubempc.Spec) { s.Terminal = must(datasets.Paper().TubeSets()).Terminal() }}, nil, ""},
		{"no limits", []func(*tubempc.Spec){func(s *tubempc.Spec) { s.X, s.U = geom.Polyhedron{}, geom.Polyhedron{} }}, options{tubempc.Recover()}, ""},
		{"one stage", []func(*tubempc.Spec){func(s *tubempc.Spec) { s.N, s.X0 = 1, []float64{-1, 0} }}, options{tubempc.Paper}, ""},
		{"guessed active set", nil, options{tubempc.Iterations(2), tubempc.Budget(1)}, ""},
		{"paper", nil, options{tubempc.Paper}, "double"},
		{"paper from a guess", []func(*tubempc.Spec){near}, options{tubempc.Paper, tubempc.InitialGuess(plan, nil), tubempc.Gamma(2), tubempc.Rho(2)}, ""},
		{"paper from the exact guess, growing", []func(*tubempc.Spec){growing}, options{tubempc.Paper, tubempc.ExactGuess(), tubempc.Gamma(math.Inf(1))}, ""},
		{"paper with a product", []func(*tubempc.Spec){twoLoops}, options{tubempc.Paper, tubempc.Iterations(20)}, ""},
		{"explicit", []func(*tubempc.Spec){near}, options{tubempc.Explicit}, "double"},
		{"explicit with everything, growing", []func(*tubempc.Spec){everything, growing, func(s *tubempc.Spec) { s.N = 2 }}, options{tubempc.Explicit}, ""},
	} {
		for _, precision := range []string{"double", "float"} {
			t.Run(c.name+"/"+precision, func(t *testing.T) {
				if !sweep && !strings.Contains(c.quick, precision) {
					t.Skip("skipped without TUBEMPC_SWEEP=1")
				}
				t.Parallel()
				p := datasets.Paper()
				for _, change := range c.changes {
					p = must(p.With(change))
				}
				ctrl := must(p.Controller(c.options...))
				if precision == "float" {
					g, err := newGenerator(ctrl, Options{Float: true})
					if err != nil {
						t.Fatal(err)
					}
					checkFloat(t, g, ctrl, p.Start(), 50, 5)
					return
				}
				program := generate(t, ctrl, false)
				for seed := range 5 {
					program.matches(p.Start(), 50, tubempc.VertexNoise(seed))
				}
			})
		}
	}
}

func TestRecovery(t *testing.T) {
	// With a strong input, that of recovery is not simply at its limit.
	strong := func(s *tubempc.Spec) { s.U, s.DU, s.X, s.N, s.X0 = box(3), box(2.5), box(8, 1), 6, []float64{-2, 0} }
	tracking := func(s *tubempc.Spec) {
		strong(s)
		s.Setpoints = []tubempc.Setpoint{{Value: []float64{3, 0}}}
	}
	for i, c := range []struct {
		name    string
		change  func(*tubempc.Spec)
		options options
	}{
		{"setpoint", tracking, nil},
		{"no terminal set", func(s *tubempc.Spec) { tracking(s); s.NoTerminal = true }, nil},
		{"origin", strong, nil}, {"budget 2", strong, options{tubempc.Budget(2)}},
		{"growing", func(s *tubempc.Spec) { tracking(s); growing(s) }, options{tubempc.Exact}}, {"paper", nil, options{tubempc.Paper}},
		{"explicit", func(s *tubempc.Spec) { s.N, s.X0 = 5, []float64{-7, 0} }, options{tubempc.Explicit}},
	} {
		t.Run(c.name, func(t *testing.T) {
			if i > 1 && !sweep {
				t.Skip("skipped without TUBEMPC_SWEEP=1")
			}
			t.Parallel()
			p := must(datasets.Paper().With(c.change))
			ctrl := must(p.Controller(append(c.options, tubempc.Recover())...))
			rows := must(tubempc.VertexNoise(1).Sequence(p, 60))
			rows[4], rows[25] = []float64{1, 3}, []float64{-6, -1.5} // far outside W
			want := simulate(ctrl, p.Start(), len(rows), tubempc.RecordedNoise(rows))
			if !slices.Contains(want.Routes(), tubempc.Recovered) {
				t.Fatalf("the gusts are too weak: %v", want.Routes())
			}
			generate(t, ctrl, false).matches(p.Start(), len(rows), tubempc.RecordedNoise(rows))

			float := generate(t, ctrl, true)
			got := float.follow(want)
			if last := got.results[len(got.results)-1]; len(got.inputs) < want.Len() || !slices.Contains(got.results, int(tubempc.Recovered)) || last != int(want.Routes()[want.Len()-1]) {
				t.Errorf("in float the routes are %v", got.results)
			}
			float.check(got, slices.DeleteFunc(slices.Clone(float.precision.limits), func(l formulate.Limit) bool { return !l.OnGivenInput() }))
		})
	}
}

// The errors of mpc.h.
const invalid, infeasible, numerical = -1, -2, -4

func TestErrorsLeaveTheState(t *testing.T) {
	t.Parallel()
	p := must(datasets.Paper().With(everything))
	for _, float := range []bool{false, true} {
		c := generate(t, must(p.Controller()), float)
		if got := c.call('s', 9); got != invalid {
			t.Errorf("a first measurement far from the estimate gives %d", got)
		}
		c.call('s', -3)
		u := c.u
		for _, bad := range []float64{math.NaN(), math.Inf(-1), 1e200} {
			for command, values := range map[rune][]float64{'s': {bad}, 'r': {bad}, 'e': {0, bad}} {
				if got := c.call(command, values...); got != invalid || c.changed || !slices.Equal(c.u, u) {
					t.Errorf("%c with %v gives %d and u = %v, and the state has changed: %v", command, values, got, c.u, c.changed)
				}
			}
		}
		if got := c.call('r', 1e8); (got == invalid) != float {
			t.Errorf("with float = %v, a huge setpoint gives %d", float, got)
		}

		// A step without a plan uses the working memory, but the loop goes on as if it had not been.
		var inputs [2][]float64
		for i := range inputs {
			c.call('i')
			if c.call('s', -3); i == 1 {
				c.call('e', 50, 50)
				if got := c.call('s', 50); got != infeasible || !slices.Equal(c.u, u) {
					t.Errorf("a state outside X gives %d and u = %v", got, c.u)
				}
			}
			c.call('e', -2.975, 0.05)
			inputs[i] = append([]float64{float64(c.call('s', -2.975))}, c.u...)
		}
		if !slices.Equal(inputs[0], inputs[1]) || inputs[0][0] != float64(tubempc.Optimal) {
			t.Errorf("the route and input are %v, but %v after an error", inputs[0], inputs[1])
		}
	}
}

func TestFloatNeedsRoomAtTheStart(t *testing.T) {
	for speed, want := range map[float64]error{2: tubempc.ErrInfeasible, 1.99: nil} {
		if _, err := Generate(must(must(datasets.Paper().WithStart([]float64{-7, speed})).Controller()), Options{Float: true}); !errors.Is(err, want) {
			t.Errorf("from a speed of %v, with its limit at 2, the error is %v", speed, err)
		}
	}
}

func TestFloatRefusesWhatItCannotResolve(t *testing.T) {
	for name, problem := range map[string]string{
		"a state 1e6 times the distance that the limit sees": `{"A": "[1 0; 0 1]", "B": "[1 0; 0 1]", "Q": "[1 0; 0 1]", "R": "[1 0; 0 1]", "N": 3, "x0": [1e6, 1e6],
			"X": {"normals": [[1, -1], [-1, 1]], "offsets": [1, 1]}}`,
		"an unstable plant held at its limit": `{"A": 2, "B": 1, "Q": 1, "R": 1, "U": {"lower": -1, "upper": 1}, "N": 30, "x0": [0.99999]}`,
		"a state limit through the origin":    `{"A": 0.9, "B": 1, "Q": 1, "R": 1, "X": {"lower": 0}, "terminal": "none", "N": 3, "x0": [1]}`,
	} {
		ctrl := must(must(tubempc.Parse([]byte(problem))).Controller())
		if _, err := Generate(ctrl, Options{Float: true}); !errors.Is(err, tubempc.ErrNumerical) || !strings.Contains(err.Error(), "conditioned") {
			t.Errorf("%s: %v", name, err)
		}
		if _, err := Generate(ctrl, Options{}); err != nil {
			t.Errorf("%s: the cure fails: %v", name, err)
		}
	}
}
