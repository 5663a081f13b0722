package codegen

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
)

// observedPump returns a controller with setpoints and an observer, and its first input
// from the estimate (1, 0) for the setpoint 1.25 and the measurement 1.
func observedPump(t *testing.T) (tubempc.Controller, float64) {
	ctrl := must(must(must(datasets.Paper().With(everything)).With(growing)).Controller())
	runner := ctrl.Runner()
	if err := errors.Join(runner.SetEstimate([]float64{1, 0}), runner.SetSetpoint([]float64{1.25})); err != nil {
		t.Fatal(err)
	}
	return ctrl, must(runner.Step([]float64{1}))[0]
}

func TestPython(t *testing.T) {
	t.Parallel()
	need(t, "cc", "python3")
	ctrl, u := observedPump(t)
	dir := written(t, must(Generate(ctrl, Options{Name: "pump"})))
	out := run(t, dir, "env", "CC=cc -O0", "python3", "-c", `
import copy, pickle, pump
c = pump.Controller()
c.set_estimate([1, 0])
c.set_setpoint([1.25])
print("%.4g" % c.step([1])[0], c.route)

copies = [copy.copy(c), copy.deepcopy(c), pickle.loads(pickle.dumps(c))]
inputs = [c.step([1.001]) for _ in range(3)]
print(inputs[0] != inputs[1], [[other.step([1.001]) for _ in range(3)] == inputs for other in copies])

for bad in [float("nan")], [1, 2]:
    try:
        c.step(bad)
    except (pump.Error, ValueError) as e:
        again = pickle.loads(pickle.dumps(e))
        print(type(again).__name__, getattr(again, "code", None), str(again) == str(e), c.route)

stale = pickle.dumps(c)
pump._CHECKSUM = "other code"
try:
    pickle.loads(stale)
except ValueError:
    print("refused")
`)
	want := fmt.Sprintf("%.4g scratch\n", u) +
		"True [True, True, True]\nError -1 True None\nValueError None True None\nrefused\n"
	if out != want {
		t.Errorf("it prints\n%swant\n%s", out, want)
	}
}

func TestOctave(t *testing.T) {
	need(t, "mkoctfile", "octave-cli")
	ctrl, want := observedPump(t)
	for _, float := range []bool{true, false} {
		t.Run(fmt.Sprint("float=", float), func(t *testing.T) {
			if !float && !sweep {
				t.Skip("skipped without TUBEMPC_SWEEP=1")
			}
			t.Parallel()
			dir := written(t, must(Generate(ctrl, Options{Name: "pump", Float: float})))
			flags := "CFLAGS=-O0 -Wall -Wextra -Werror"
			run(t, dir, "env", flags, "mkoctfile", "--mex", "pump_mex.c", "pump.c")
			out := run(t, dir, "octave-cli", "--norc", "--no-history", "--eval", `
				pump_mex(-3);
				pump_mex('reset');
				pump_mex('estimate', [1; 0]);
				pump_mex('setpoint', single(1.25));
				[u, route] = pump_mex(1);
				printf('%.17g %s\n', u, route);
				pump_mex('estimate', [50 50]);
				for bad = {{50}, {NaN}, {[1 2]}, {int8(1)}, {'setpoint', Inf}, {'estimate'}, {}}
					try
						pump_mex(bad{1}{:});
					catch e
						printf('%s %s\n', e.identifier, e.message);
					end
				end`)
			var u float64
			var route string
			must(fmt.Sscan(out, &u, &route))
			if math.Abs(u-want) > 1e-4*math.Abs(want) || route != "scratch" {
				t.Errorf("the step is %v (%s), want %v", u, route, want)
			}
			lines := strings.Split(out, "\n")[1:]
			for i, words := range [][2]string{
				{"pump:infeasible", "no plan"},
				{"pump:invalid", "the measurement is NaN"},
				{"pump:usage", "has 2 entries, but needs 1"},
				{"pump:usage", "double or single"},
				{"pump:invalid", "the setpoint is NaN"},
				{"pump:usage", "pump_mex('estimate', x)"},
				{"pump:usage", "pump_mex(measured)"},
			} {
				if i >= len(lines) || !strings.HasPrefix(lines[i], words[0]) || !strings.Contains(lines[i], words[1]) {
					t.Fatalf("error %d should be %q:\n%s", i+1, words, out)
				}
			}
		})
	}
}

func TestTheCodeCompilesAsCPlusPlus(t *testing.T) {
	t.Parallel()
	need(t, "c++")
	product := func(s *tubempc.Spec) {
		twoLoops(s)
		s.N = 12
	}
	codes := []Code{
		paperCode(everything, Options{Float: true}, tubempc.Recover(), tubempc.OffsetFree()),
		paperCode(product, Options{}, tubempc.Iterations(1)),
	}
	if sweep {
		near := func(s *tubempc.Spec) { s.N, s.X0 = 3, []float64{-3, 0} }
		codes = append(codes, paperCode(near, Options{}, tubempc.Paper), paperCode(near, Options{}, tubempc.Explicit),
			must(Generate(must(must(datasets.Load("quadrotor")).Controller()), Options{})))
	}
	for _, code := range codes {
		dir := written(t, code)
		run(t, dir, "c++", "-std=c++11", "-pedantic", "-Wall", "-Wextra", "-Werror", "-DMPC_SELFTEST_MAIN",
			"-x", "c++", "mpc.c", "mpc_selftest.c", "-o", "selftest")
		run(t, dir, "./selftest")
	}
}
