package codegen

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/tubempc"
)

const (
	previewedSteps = 70
	forecastError  = 0.02
)

// withScenario gives the lopsided problem a measured disturbance, an operating point, and every kind of signal ahead.
func withScenario(preview int) func(*tubempc.Spec) {
	signal := func(value func(t float64) float64) (values []float64) {
		for t := range previewedSteps + 20 {
			values = append(values, value(float64(t)))
		}
		return values
	}
	eased := func(own, loose float64) []float64 {
		return signal(func(t float64) float64 {
			if int(t/12)%2 == 1 {
				return loose
			}
			return own
		})
	}
	return func(s *tubempc.Spec) {
		s.Bd = mat.NewDense(2, 1, []float64{0.15, -0.1})
		s.OperatingPoint = tubempc.OperatingPoint{X: []float64{0.05, -0.1}, U: []float64{0.1}, D: []float64{10}}
		s.MeasuredDisturbance = tubempc.DisturbanceBounds{
			Lower: []float64{9.6}, Upper: []float64{10.6}, Change: []float64{0.1}, Error: []float64{forecastError},
		}
		s.Preview = preview
		s.Setpoints = nil
		s.Scenario = tubempc.Scenario{
			"r1":       signal(func(t float64) float64 { return 2 * math.Sin(t/6) }),
			"ur1":      signal(func(t float64) float64 { return 0.5 * math.Cos(t/4) }),
			"d1":       signal(func(t float64) float64 { return 10.1 + 0.5*math.Sin(t/5) }),
			"price1":   signal(func(t float64) float64 { return math.Sin(t) }),
			"x1.upper": eased(1, 1.2),
			"u1.lower": eased(-1.1, -1.3),
		}
	}
}

// tell gives the C a forecast, and returns the least of the results.
func (p *program) tell(forecast tubempc.Scenario) (result int) {
	for name, values := range forecast {
		column := slices.IndexFunc(p.columns(), func(c signals.Column) bool { return c.Name == name })
		result = min(result, p.call('f', slices.Concat([]float64{float64(column), float64(len(values))}, values)...))
	}
	return result
}

// followForecasts closes the loop on the C with corner noise and forecasts of d that are off by up to wrong.
// In double, Go's controller must give the same at every step. While wrong is within the error, the limits must hold.
func (p *program) followForecasts(seed int, wrong float64) (outside int) {
	p.t.Helper()
	problem, design, origin := p.ctrl.Sets().Problem(), p.Design, p.Design.Origin
	scenario, runner, random := problem.Scenario(), p.ctrl.Runner(), rand.New(rand.NewPCG(uint64(seed), 3))
	corner := func(lower, upper float64) float64 { return []float64{lower, upper}[random.IntN(2)] }
	x := linalg.Minus(problem.Start(), origin.State)
	given := slices.Repeat([][]float64{design.U0}, design.Delay+1)
	p.call('i')
	for t := range previewedSteps {
		forecast := scenario.From(t, p.ctrl.PreviewSteps())
		for i := range forecast["d1"] {
			forecast["d1"][i] += corner(-wrong, wrong)
		}
		if t%3 == 1 { // the rest goes on as it was told
			forecast = tubempc.Scenario{"d1": forecast["d1"], "price1": forecast["price1"][:1]}
		}
		measured := x
		if design.Observed() {
			measured = []float64{x[0] + corner(-0.03, 0.01)}
		}
		measured = linalg.Plus(measured, origin.Measured)
		if p.tell(forecast) < 0 {
			p.t.Fatalf("step %d refuses %v", t, forecast)
		}
		result := p.call('s', measured...)
		u := p.u
		outside += p.call('o')
		if result < 0 {
			p.t.Fatalf("float=%v: step %d gives %d", p.Float, t, result)
		}
		if !p.Float {
			if err := runner.SetForecast(forecast); err != nil {
				p.t.Fatal(err)
			}
			want := must(runner.Step(measured))
			if math.Abs(u[0]-want[0]) > 1e-6 || result != int(runner.Route()) || p.call('o') != boolInt(runner.ForecastOutside()) {
				p.t.Fatalf("step %d gives %v (%d), want %v (%d)", t, u, result, want, runner.Route())
			}
		}
		given = append(given, linalg.Minus(u, origin.Input))
		if wrong <= forecastError {
			p.check(loop{signals: [][]float64{slices.Concat(x, given[t+1], given[len(given)-2], given[len(given)-1])}},
				p.fixedLimits(p.precision.limits))
			if x[0]+origin.State[0] > scenario["x1.upper"][t] || u[0] < scenario["u1.lower"][t]-1e-9 {
				p.t.Fatalf("float=%v: step %d passes a moving bound", p.Float, t)
			}
		}
		x = linalg.Plus(p.predicted(x, given[t+1]), []float64{corner(-0.02, 0.06), corner(-0.05, 0.01)})
		floats.Add(x, linalg.Apply(design.Forecast.Bd, p.disturbanceAt(scenario, t)))
	}
	return outside
}

func TestPreview(t *testing.T) {
	undelayed := func(s *tubempc.Spec) { s.Delay = 0 }
	textbook := func(s *tubempc.Spec) {
		s.NoTerminal = true
		s.SoftX = tubempc.Softness{ByCoordinate: []float64{0, 20}}
	}
	for i, c := range []struct {
		name    string
		problem tubempc.Problem
		options options
	}{
		{"growing, observed", lopsided(tubempc.Growing, withScenario(6)), options{tubempc.Recover(), tubempc.OffsetFree()}},
		{"rigid, on a budget", lopsided(tubempc.Rigid, measuredState, withScenario(5)), options{tubempc.Budget(2)}},
		{"no budget", lopsided(tubempc.Growing, measuredState, withScenario(2)), options{tubempc.Budget(0)}},
		{"whole horizon", lopsided(tubempc.Rigid, measuredState, undelayed, withScenario(tubempc.WholeHorizon)), options{tubempc.Exact}},
		{"present values", lopsided(tubempc.Growing, measuredState, undelayed, withScenario(1)), options{tubempc.Budget(1)}},
		{"textbook", lopsided(tubempc.Growing, measuredState, withScenario(7), textbook), options{tubempc.Recover()}},
	} {
		for _, float := range []bool{false, true} {
			t.Run(fmt.Sprint(c.name, "/float=", float), func(t *testing.T) {
				if !sweep && (i > 1 || float && i == 0) {
					t.Skip("skipped without TUBEMPC_SWEEP=1")
				}
				t.Parallel()
				ctrl := must(c.problem.Controller(c.options...))
				program := generate(t, ctrl, float)
				for seed, wrong := range []float64{0, forecastError, forecastError, forecastError} {
					if outside := program.followForecasts(seed, wrong); outside > 0 {
						t.Errorf("%d forecasts within their error are reported", outside)
					}
				}
				if ctrl.Recovers() && program.followForecasts(0, 3) == 0 {
					t.Error("no forecast outside its range is reported")
				}

				steps := ctrl.PreviewSteps()
				for name, values := range map[string][]float64{
					"r1": {math.NaN()}, "price1": make([]float64, steps+1), "d1": make([]float64, steps-1), "none": {1},
				} {
					if got := program.tell(tubempc.Scenario{name: values}); got != invalid || program.changed {
						t.Errorf("%s = %v gives %d, and the state has changed: %v", name, values, got, program.changed)
					}
				}
			})
		}
	}
}

// toldAhead returns the code of a controller with a preview, and its first input for a price and a d of their own.
func toldAhead(t *testing.T) (dir, input string) {
	ctrl := must(lopsided(tubempc.Growing, measuredState, withScenario(2)).Controller())
	told := must(ctrl.WithForecast(tubempc.Scenario{"price1": {0.2}, "d1": {10.2, 11}}))
	return written(t, must(Generate(ctrl, Options{}))), fmt.Sprintf("%.5f", must(told.Runner().Step([]float64{0.1, 0}))[0])
}

func TestPreviewInPython(t *testing.T) {
	t.Parallel()
	need(t, "cc", "python3")
	dir, u := toldAhead(t)
	out := run(t, dir, "env", "CC=cc -O0", "python3", "-c", `
import mpc
c = mpc.Controller()
c.set_forecast({"price1": [0.2], "d1": [10.2, 11]})
for bad in {"price1": [9], "d1": [10]}, {"price1": [9], "wind": [1]}:
    try:
        c.set_forecast(bad)
    except ValueError:
        print("refused")
print("%.5f" % c.step([0.1, 0])[0], c.forecast_outside)
`)
	if want := "refused\nrefused\n" + u + " True\n"; out != want {
		t.Errorf("it prints\n%swant\n%s", out, want)
	}
}

func TestPreviewInOctave(t *testing.T) {
	if !sweep {
		t.Skip("skipped without TUBEMPC_SWEEP=1")
	}
	t.Parallel()
	need(t, "mkoctfile", "octave-cli")
	dir, u := toldAhead(t)
	run(t, dir, "env", "CFLAGS=-O0 -Wall -Wextra -Werror", "mkoctfile", "--mex", "mpc_mex.c", "mpc.c")
	out := run(t, dir, "octave-cli", "--norc", "--no-history", "--eval", `
		mpc_mex('forecast', 'price1', 0.2);
		mpc_mex('forecast', 'd1', [10.2 11]);
		for bad = {{'wind', 1}, {'d1', 10}, {'r1', [1 2 3]}}
			try
				mpc_mex('forecast', bad{1}{:});
			catch e
				printf('%s ', e.identifier);
			end
		end
		u = mpc_mex([0.1 0]);
		printf('%.5f %d\n', u, mpc_mex('outside'));`)
	if want := "mpc:usage mpc:invalid mpc:usage " + u + " 1\n"; !strings.HasPrefix(out, want) {
		t.Errorf("it prints\n%swant\n%s", out, want)
	}
}
