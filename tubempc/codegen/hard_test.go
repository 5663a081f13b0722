package codegen

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/tubempc"
)

// stiffMotor has a winding that is ten thousand times as fast as its shaft, and a cost on its angle alone.
// So limits on the speed and the current are nearly parallel to each other and to the faces of Z.
func stiffMotor(setpoint float64) tubempc.Problem {
	return must(tubempc.NewProblem(tubempc.Spec{
		A:  mat.NewDense(3, 3, []float64{0, 1, 0, 0, -1.5, 7000, 0, -8000, -1.2e6}),
		B:  mat.NewDense(3, 1, []float64{0, 0, 3e5}),
		C:  mat.NewDense(1, 3, []float64{1, 0, 0}),
		Q:  mat.NewDiagDense(3, []float64{8, 0, 0}),
		R:  mat.NewDense(1, 1, []float64{0.1}),
		Ts: 0.005, N: 18, X0: []float64{0, 0, 0},
		X: box(15, 220, 2.2), U: box(12), W: box(0.04, 35, 0.4),
		Setpoints: []tubempc.Setpoint{{Value: []float64{setpoint}}},
	}))
}

func push(steps int, w ...float64) tubempc.Noise {
	return tubempc.RecordedNoise(slices.Repeat([][]float64{w}, steps))
}

func TestAPlanThatExistsIsNeverGivenUp(t *testing.T) {
	t.Parallel()
	p := stiffMotor(14)
	ctrl := must(p.Controller(tubempc.Recover()))
	programs := []*program{generate(t, ctrl, false)}
	if g, err := newGenerator(ctrl, Options{Float: true}); !errors.Is(err, tubempc.ErrNumerical) {
		programs = append(programs, start(t, must(g, err)))
	}
	for _, program := range programs {
		for _, setpoint := range []float64{14, -9, 25, 1500} {
			if program.call('r', setpoint) < 0 && program.Float {
				continue
			}
			for _, w := range [][]float64{{0.04, 35, -0.4}, {-0.04, -35, -0.4}, {0.04, -35, 0.4}, {0, 0, 0}} {
				held := []tubempc.Setpoint{{Value: []float64{setpoint}}}
				want := must(tubempc.Simulation{Start: p.Start(), Steps: 30, Noise: push(30, w...), Setpoints: held}.Run(ctrl))
				got := program.keepsLimits(want)
				if slices.Contains(got.results, int(tubempc.Recovered)) || !program.Float && got.inputError(want, len(got.inputs)) > 1e-4 {
					t.Errorf("float=%v, setpoint %v, push %v: the inputs are off by %.2g, and the routes are\n%v, want\n%d",
						program.Float, setpoint, w, got.inputError(want, len(got.inputs)), got.results, want.Routes())
				}
			}
		}
	}
}

// Whether a plan exists does not depend on the setpoint, and exact gives the optimum.
func TestFarSetpoints(t *testing.T) {
	problems := map[string]tubempc.Problem{"motor": stiffMotor(1)}
	if sweep {
		problems["rigid"] = lopsided(tubempc.Rigid, measuredState)
		problems["growing"] = lopsided(tubempc.Growing, measuredState)
		problems["limon"] = must(datasets.Load("limon"))
	}
	for name, p := range problems {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ctrl := must(p.Controller(tubempc.Exact))
			program := generate(t, ctrl, false)
			for power := range 9 {
				far := slices.Repeat([]float64{math.Pow(-10, float64(power))}, program.Diagram.Setpoint.Len)
				setpoints := []tubempc.Setpoint{{Value: far}}
				want, _ := tubempc.Simulation{Start: p.Start(), Steps: 12, Noise: tubempc.VertexNoise(power), Setpoints: setpoints}.Run(ctrl)
				if want.Len() == 0 {
					t.Fatalf("Go has no step for the setpoint %g", far)
				}
				got := program.follow(want)
				notOptimal := func(route int) bool { return route != int(tubempc.Scratch) && route != int(tubempc.Optimal) }
				if slices.ContainsFunc(got.results, notOptimal) || got.inputError(want, len(got.inputs)) > 1e-4 {
					t.Errorf("for the setpoint %g the inputs are off by %.2g, and the routes are\n%v, want\n%d",
						far, got.inputError(want, len(got.inputs)), got.results, want.Routes())
				}
			}
		})
	}
}

// sensed closes the loop from x on measurements to which errors are added, with Go's controller on the same ones.
// It returns the last state and the results.
func (p *program) sensed(x []float64, sensorErrors []float64, tolerance float64) ([]float64, []int) {
	p.t.Helper()
	runner, plant := p.ctrl.Runner(), p.ctrl.Sets().Problem().Plant()
	underWay := slices.Repeat([][]float64{p.Design.U0}, p.Design.Delay)
	var results []int
	p.call('i')
	for t, wrong := range sensorErrors {
		result := p.call('s', x[0]+wrong)
		want, err := runner.Step([]float64{x[0] + wrong})
		if err != nil || result < 0 || result != int(tubempc.Recovered) && math.Abs(p.u[0]-want[0]) > tolerance {
			p.t.Fatalf("float=%v: step %d gives %v (%d), and Go %v (%v)", p.Float, t, p.u, result, want, err)
		}
		results = append(results, result)
		underWay = append(underWay, p.u)
		x = plant(x, underWay[t])
	}
	return x, results
}

func TestTheObserverComesBack(t *testing.T) {
	t.Parallel()
	p := lopsided(tubempc.Growing, func(s *tubempc.Spec) { s.Setpoints = []tubempc.Setpoint{{Value: []float64{0.3}}} })
	for float, tolerance := range map[bool]float64{false: 1e-6, true: 0.02} {
		if float && !sweep {
			continue
		}
		program := generate(t, must(p.Controller(tubempc.Recover(), tubempc.OffsetFree())), float)
		// A reading just within the lopsided box of the innovations is no outlier, and one just past it is.
		box := program.Diagram.Innovations
		for _, edge := range []float64{box.Lower[0], box.Upper[0]} {
			for _, share := range []float64{0.97, 1.03} {
				program.sensed(p.Start(), []float64{0, 0, share * edge, 0, 0, 0}, tolerance)
			}
		}
		glitch := make([]float64, 60)
		glitch[20] = 1000
		x, results := program.sensed(p.Start(), glitch, tolerance)
		if math.Abs(x[0]-0.3) > 0.01 || slices.Contains(results[22:], int(tubempc.Recovered)) {
			t.Errorf("float=%v: after one bad reading it ends at %v, by the routes %v", float, x, results)
		}
		x, results = program.sensed([]float64{-6, 4}, make([]float64, 80), tolerance)
		if math.Abs(x[0]-0.3) > 0.01 || results[79] != int(tubempc.Optimal) {
			t.Errorf("float=%v: from a start that is not x0 it ends at %v, by the routes %v", float, x, results)
		}
	}
}

// Without a terminal set, the cost is taken about the setpoint itself.
func TestTheTextbookQP(t *testing.T) {
	// With one stage, x⁺ = 0.5x + u and the cost (u − r/2)² + 3(x⁺ − r)², the best u is (7r − 3x)/8.
	scalar := must(tubempc.Parse([]byte(`{"A": 0.5, "B": 1, "Q": 1, "R": 1, "P": 3, "N": 1, "terminal": "none",
		"U": {"lower": -1, "upper": 2}, "setpoint": [1], "x0": [0]}`)))
	t.Run("by hand", func(t *testing.T) {
		t.Parallel()
		program := generate(t, must(scalar.Controller()), true)
		for _, c := range [][2]float64{{0, 1}, {4, 1}, {1, 3}, {2, -1}} {
			x, r := c[0], c[1]
			program.call('r', r)
			program.call('s', x)
			if want := max(-1, min((7*r-3*x)/8, 2)); math.Abs(program.u[0]-want) > 5e-3 {
				t.Errorf("from %v for %v the input is %v, want %v", x, r, program.u, want)
			}
		}
	})
	for i, c := range []struct {
		tube    tubempc.TubeKind
		change  func(*tubempc.Spec)
		options options
	}{
		{tubempc.Rigid, func(*tubempc.Spec) {}, options{tubempc.Budget(2), tubempc.Recover()}},
		{tubempc.Growing, func(s *tubempc.Spec) { s.P = s.Q }, options{tubempc.Budget(1), tubempc.OffsetFree()}},
		{tubempc.Rigid, func(s *tubempc.Spec) { s.W, s.V = geom.Polyhedron{}, geom.Polyhedron{} }, options{tubempc.Exact}},
		{tubempc.Growing, func(s *tubempc.Spec) { s.N = 2 }, options{tubempc.Explicit}},
	} {
		t.Run(fmt.Sprint(i, "/", c.tube), func(t *testing.T) {
			if i > 0 && !sweep {
				t.Skip("skipped without TUBEMPC_SWEEP=1")
			}
			t.Parallel()
			p := lopsided(c.tube, c.change, func(s *tubempc.Spec) { s.NoTerminal = true })
			ctrl := must(p.Controller(c.options...))
			program := generate(t, ctrl, false)
			for seed := range 3 {
				program.matches(p.Start(), 60, tubempc.VertexNoise(seed))
			}
			if sweep {
				checkFloat(t, must(newGenerator(ctrl, Options{Float: true})), ctrl, p.Start(), 60, 3)
			}
		})
	}
}
