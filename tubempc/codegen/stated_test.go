package codegen

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/tubempc"
)

// oven has two temperatures near 500 K, with limits a few kelvin apart, and a heater near 2 kW.
const oven = `{"A": [[0.9, 0.08], [0.05, 0.85]], "B": [[0], [0.002]], "C": [[1, 0]], "Q": [[1, 0], [0, 0.1]], "R": 1e-6, "N": 12,
	"operatingPoint": {"x": [500.123456, 512.654321], "u": [2000.1]},
	"X": {"lower": [498, 508], "upper": [501, 515]}, "U": {"lower": 1500, "upper": 2300}, "dU": {"bound": 200},
	"W": {"lower": [-0.01, -0.005], "upper": [0.005, 0.02]}, "x0": [499, 511], "setpoint": [505]}`

func parsed(text string, changes ...func(*tubempc.Spec)) tubempc.Problem {
	p := must(tubempc.Parse([]byte(text)))
	for _, change := range changes {
		p = must(p.With(change))
	}
	return p
}

func TestAnOperatingPoint(t *testing.T) {
	observed := func(s *tubempc.Spec) {
		s.V = box(0.01)
		s.Delay = 1
		s.Tube = tubempc.Growing
	}
	for name, p := range map[string]tubempc.Problem{"rigid": parsed(oven), "observed": parsed(oven, observed)} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ctrl := must(p.Controller())
			if sweep {
				generate(t, ctrl, false).matches(p.Start(), 60, tubempc.VertexNoise(1))
			}
			float := generate(t, ctrl, true)
			got := float.keepsLimits(simulate(ctrl, p.Start(), 80, tubempc.WorstNoise()))
			if slices.Contains(got.results[1:], int(tubempc.Scratch)) {
				t.Errorf("the rounding of the operating point is taken for a disturbance outside W: %v", got.results)
			}
			if readme := must(float.code()).files[readmeFile]; !strings.Contains(readme, "x = (500.123, 512.654), u = (2000.1)") {
				t.Errorf("the README lacks the operating point:\n%s", readme)
			}
		})
	}
}

// The operating point is no float. Taken off as one, it would move the input by 4e-3.
func TestFloatLosesNoDigitToTheOperatingPoint(t *testing.T) {
	t.Parallel()
	const point = 500.000015
	p := parsed(`{"A": 0.5, "B": 0.001, "Q": 1, "R": 1e-6, "N": 3, "operatingPoint": {"x": [500.000015], "u": [0]}, "x0": [501]}`)
	ctrl := must(p.Controller())
	gain, program := ctrl.Sets().K().At(0, 0), generate(t, ctrl, true)
	for _, x := range []float64{500, 500.125, 499.9375} {
		program.call('s', x)
		if want := gain * (x - point); math.Abs(program.u[0]-want) > 1e-6*math.Abs(want) {
			t.Errorf("at %v the input is %v, want %v", x, program.u, want)
		}
	}
}

// A caller with doubles keeps digits that a float near 500 does not have: here a tenth of its step.
func TestCallersInDoubleKeepTheirDigits(t *testing.T) {
	t.Parallel()
	ctrl := must(parsed(`{"A": 0.5, "B": 0.001, "Q": 1, "R": 1e-6, "N": 3, "U": {"lower": 0, "upper": 9000},
		"operatingPoint": {"x": [500.1], "u": [3000.1]}, "x0": [501], "setpoint": [500.1]}`).Controller())
	runner := ctrl.Runner()
	if err := runner.SetSetpoint([]float64{500.100001}); err != nil {
		t.Fatal(err)
	}
	want := must(runner.Step([]float64{500.099997}))[0]
	dir := written(t, must(Generate(ctrl, Options{Float: true})))
	check := func(t *testing.T, out string) {
		var u float64
		if must(fmt.Sscan(out, &u)); math.Abs(u-want) > 1e-4*math.Abs(want-3000.1) {
			t.Errorf("the input is %v, want %v", u, want)
		}
	}
	t.Run("Python", func(t *testing.T) {
		need(t, "cc", "python3")
		script := "import mpc; c = mpc.Controller(); c.set_setpoint([500.100001]); print(c.step([500.099997])[0])"
		check(t, run(t, dir, "env", "CC=cc -O0", "python3", "-c", script))
	})
	t.Run("C, from Octave", func(t *testing.T) {
		if !sweep {
			t.Skip("skipped without TUBEMPC_SWEEP=1")
		}
		need(t, "mkoctfile", "octave-cli")
		run(t, dir, "env", "CFLAGS=-O0 -Wall -Wextra -Werror", "mkoctfile", "--mex", "mpc_mex.c", "mpc.c")
		script := "mpc_mex('setpoint', 500.100001); printf('%.17g\\n', mpc_mex(500.099997));"
		check(t, run(t, dir, "octave-cli", "--norc", "--no-history", "--eval", script))
	})
}

func TestAnInputIsNeverPastItsBoundByRounding(t *testing.T) {
	t.Parallel()
	p := parsed(`{"A": 0.9, "B": 0.1, "Q": 100, "R": 1, "N": 30, "U": {"lower": 0, "upper": 10},
		"operatingPoint": {"x": [12.4], "u": [3.1]}, "x0": [20]}`)
	program := generate(t, must(p.Controller()), false)
	for x := 15.0; x < 25; x += 0.1 {
		if program.call('s', x) < 0 || program.u[0] < 0 || program.u[0] > 1e-9 {
			t.Fatalf("at %v the input is %v, want 0", x, program.u)
		}
	}
}

func TestSoftLimitsAndControlHorizons(t *testing.T) {
	soft := func(s *tubempc.Spec) {
		s.SoftX = tubempc.Softness{ByCoordinate: []float64{50, 0}}
		s.X0 = []float64{1.3, 0}
	}
	softRate := func(s *tubempc.Spec) { s.SoftDU = tubempc.Softness{ByCoordinate: []float64{5}} }
	twoMoves := func(s *tubempc.Spec) { s.ControlHorizon = 2 }
	open := func(s *tubempc.Spec) { s.NoTerminal = true }
	undisturbed := func(s *tubempc.Spec) { s.W, s.V = geom.Polyhedron{}, geom.Polyhedron{} }
	short := func(s *tubempc.Spec) { s.N = 2 }
	for i, c := range []struct {
		name    string
		problem tubempc.Problem
		options options
	}{
		{"soft, on a budget", lopsided(tubempc.Growing, soft, softRate), options{tubempc.Budget(2)}},
		{"soft, with two moves and recovery", lopsided(tubempc.Rigid, measuredState, soft, twoMoves), options{tubempc.Recover()}},
		{"textbook", lopsided(tubempc.Rigid, undisturbed, soft, twoMoves, open), options{tubempc.Exact}},
		{"two moves, on a budget", lopsided(tubempc.Growing, twoMoves), options{tubempc.Budget(1)}},
		{"soft and explicit", lopsided(tubempc.Growing, measuredState, soft, short, open), options{tubempc.Explicit}},
	} {
		t.Run(c.name, func(t *testing.T) {
			if i > 1 && !sweep {
				t.Skip("skipped without TUBEMPC_SWEEP=1")
			}
			t.Parallel()
			p := c.problem
			ctrl := must(p.Controller(c.options...))
			program := generate(t, ctrl, false)
			for seed := range 3 {
				program.matches(p.Start(), 60, tubempc.VertexNoise(seed))
			}
			if ctrl.Recovers() {
				program.matches(p.Start(), 60, gusts(p, 1, 60, 100))
			}
			if sweep || i == 1 {
				checkFloat(t, must(newGenerator(ctrl, Options{Float: true})), ctrl, p.Start(), 60, 2)
			}
		})
	}
}

func TestATransferFunction(t *testing.T) {
	t.Parallel()
	p := must(tubempc.NewProblem(tubempc.Spec{
		Transfer: [][]tubempc.TransferFunction{{{Num: []float64{-1, 2}, Den: []float64{12, 7, 1}, Delay: 2.5}}},
		Ts:       1, N: 15, NoTerminal: true,
		OutputWeight: mat.NewDense(1, 1, []float64{1}), DR: mat.NewDense(1, 1, []float64{0.5}),
		U: interval(-0.3, 0.8), Setpoints: []tubempc.Setpoint{{Value: []float64{1}}},
	}))
	ctrl := must(p.Controller(tubempc.OffsetFree()))
	runner, programs := ctrl.Runner(), []*program{generate(t, ctrl, false), generate(t, ctrl, true)}
	for step := range 40 { // outputs that the model does not explain
		y := 0.8 * math.Sin(float64(step)/7)
		want := must(runner.Step([]float64{y}))[0]
		for i, tolerance := range []float64{1e-7, 5e-3} {
			if c := programs[i]; c.call('s', y) < 0 || math.Abs(c.u[0]-want) > tolerance {
				t.Fatalf("float=%v: step %d gives %v, want %v", c.Float, step, c.u, want)
			}
		}
	}
}
