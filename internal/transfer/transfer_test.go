package transfer

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// known is a function with its step response, for t ≥ 0 and without the dead time.
type known struct {
	Function
	response func(t float64) float64
}

func function(num, den []float64, response func(float64) float64) known {
	return known{Function{Num: num, Den: den}, response}
}

func (k known) after(delay float64) known {
	k.Delay = delay
	return k
}

var zero = known{response: func(float64) float64 { return 0 }}

func gain(k float64) known {
	return function([]float64{k}, []float64{1}, func(float64) float64 { return k })
}

func lag(k, tau float64) known {
	return function([]float64{k}, []float64{tau, 1}, func(t float64) float64 { return -k * math.Expm1(-t/tau) })
}

func leadLag(lead, tau float64) known {
	return function([]float64{lead, 1}, []float64{tau, 1},
		func(t float64) float64 { return 1 + (lead/tau-1)*math.Exp(-t/tau) })
}

func twoLags(k, a, b float64) known {
	return function([]float64{k}, []float64{a * b, a + b, 1},
		func(t float64) float64 { return -k * (a*math.Expm1(-t/a) - b*math.Expm1(-t/b)) / (a - b) })
}

// equalLags is 1/(τs + 1)ⁿ.
func equalLags(n int, tau float64) known {
	den := []float64{1}
	for range n {
		den = linalg.Plus(append(linalg.Times(tau, den), 0), append([]float64{0}, den...))
	}
	return function([]float64{1}, den, func(t float64) float64 {
		sum, term := 0.0, 1.0
		for k := range n {
			sum += term
			term *= t / tau / float64(k+1)
		}
		return 1 - sum*math.Exp(-t/tau)
	})
}

func integrator(k float64) known {
	return function([]float64{k}, []float64{1, 0}, func(t float64) float64 { return k * t })
}

func doubleIntegrator(k float64) known {
	return function([]float64{k}, []float64{1, 0, 0}, func(t float64) float64 { return k * t * t / 2 })
}

func laggedIntegrator(k, tau float64) known {
	return function([]float64{k}, []float64{tau, 1, 0},
		func(t float64) float64 { return k * (t + tau*math.Expm1(-t/tau)) })
}

// oscillator has its poles at −σ ± iω.
func oscillator(k, sigma, omega float64) known {
	square := sigma*sigma + omega*omega
	return function([]float64{k * square}, []float64{1, 2 * sigma, square}, func(t float64) float64 {
		return k * (1 - math.Exp(-sigma*t)*(math.Cos(omega*t)+sigma/omega*math.Sin(omega*t)))
	})
}

// realizeAndCompare checks every step response, as output and as measurement, and returns the model.
func realizeAndCompare(t *testing.T, plant [][]known, period float64, steps int) Model {
	t.Helper()
	rows := make([][]Function, len(plant))
	for i, row := range plant {
		for _, k := range row {
			rows[i] = append(rows[i], k.Function)
		}
	}
	model, err := Realize(rows, period)
	if err != nil {
		t.Fatal(err)
	}
	n, m := model.B.Dims()
	for j := range m {
		x := make([]float64, n)
		for k := model.Delay; k < steps; k++ {
			outputs := linalg.Plus(linalg.Apply(model.C, x), mat.Col(nil, j, model.D))
			measured := linalg.Apply(model.Cm, x)
			for i, row := range plant {
				var want float64
				if since := float64(k)*period - row[j].Delay; since > -1e-9*period {
					want = row[j].response(max(since, 0))
				}
				tolerance := 1e-8 * (math.Abs(want) + math.Abs(row[j].response(float64(steps)*period)))
				if row[j].Num == nil {
					tolerance = 1e-9
				}
				if !(math.Abs(outputs[i]-want) <= tolerance) {
					t.Fatalf("y%d from u%d at step %d is %g, want %g, for %v", i+1, j+1, k, outputs[i], want, rows)
				}
				if k == model.Delay {
					want = 0 // the sensor is read before the step acts
				}
				if !(math.Abs(measured[i]-want) <= tolerance) {
					t.Fatalf("sensor %d from u%d at step %d is %g, want %g", i+1, j+1, k, measured[i], want)
				}
			}
			x = linalg.Plus(linalg.Apply(model.A, x), mat.Col(nil, j, model.B))
		}
	}
	return model
}

func TestStepResponsesAndOrders(t *testing.T) {
	canceled := function([]float64{0, 1, -1}, []float64{2, -1, -1}, lag(1, 2).response) // (s − 1)/((s − 1)(2s + 1))
	for _, c := range []struct {
		name          string
		plant         [][]known
		period        float64
		states, delay int
	}{
		{"lag", [][]known{{lag(2, 10)}}, 1, 1, 0},
		{"whole delay within rounding", [][]known{{lag(2, 1).after(0.3)}}, 0.1, 1, 3},
		{"fraction of a step", [][]known{{twoLags(2, 3, 5).after(2.6)}}, 1, 3, 2},
		{"gain", [][]known{{gain(3)}}, 1, 1, 0},
		{"lead and lag", [][]known{{leadLag(5, 2).after(2)}}, 1, 2, 2},
		{"late feedthrough", [][]known{{leadLag(-5, 2).after(1.5), gain(2).after(3), lag(1, 4)}}, 1, 5, 0},
		{"Wood and Berry", [][]known{
			{lag(12.8, 16.7).after(1), lag(-18.9, 21).after(3)},
			{lag(6.6, 10.9).after(7), lag(-19.4, 14.4).after(3)}}, 1, 12, 1},
		{"a pole for each output", [][]known{{lag(1.9, 18), lag(1.9, 18)}, {lag(-0.74, 8), lag(0.74, 8)}}, 2, 2, 0},
		{"a late output", [][]known{{lag(1, 3).after(9), lag(1, 4).after(9)}, {lag(1, 5), lag(1, 6)}}, 1, 13, 0},
		{"integrators in a row", [][]known{{integrator(1), laggedIntegrator(2, 3).after(2.5)}}, 1, 5, 0},
		{"integrators in a column", [][]known{{integrator(1).after(3)}, {laggedIntegrator(2, 3)}}, 1, 5, 0},
		{"integrators of rank 1", [][]known{{integrator(1), integrator(2)}, {integrator(3), integrator(6)}}, 1, 1, 0},
		{"integrators of rank 2", [][]known{{integrator(1), integrator(2)}, {integrator(3), integrator(6.001)}}, 1, 2, 0},
		{"double integrators", [][]known{{doubleIntegrator(1), integrator(1)}, {integrator(1), zero}}, 0.1, 2, 0},
		{"shared unstable pole", [][]known{{lag(1, -20).after(1.2)}, {twoLags(1, -20, 3)}}, 1, 4, 0},
		{"canceled unstable pole", [][]known{{canceled}}, 0.1, 1, 0},
		{"shared oscillation", [][]known{{oscillator(1, 0, 2), oscillator(3, 0, 2).after(0.25)}}, 0.1, 5, 0},
		{"multiple poles", [][]known{{equalLags(5, 7), equalLags(3, 7)}}, 1, 5, 0},
		{"fast sampling", [][]known{{twoLags(1, 1e4, 2e4), twoLags(1, 1e4, 3e4), lag(1, 1.001e4)}}, 0.1, 4, 0},
		{"stiff", [][]known{{twoLags(1, 1e3, 1e-2), lag(1, 1e3)}}, 0.01, 2, 0},
		{"units", [][]known{{lag(1e-9, 2), lag(1e3, 3)}, {lag(1e-18, 4), lag(1e-6, 5)}}, 1, 4, 0},
		{"an idle input and output", [][]known{{lag(1, 2).after(4), zero}, {zero, zero}}, 1, 1, 4},
	} {
		t.Run(c.name, func(t *testing.T) {
			model := realizeAndCompare(t, c.plant, c.period, 200)
			if n, _ := model.A.Dims(); n != c.states || model.Delay != c.delay {
				t.Errorf("%d states and a delay of %d, want %d and %d", n, model.Delay, c.states, c.delay)
			}
			if linalg.IsZero(model.D.RawMatrix().Data) && !mat.EqualApprox(model.C, model.Cm, 1e-14) {
				t.Error("Cm is not C, though there is no feedthrough")
			}
		})
	}
}

// The channels draw their poles from a few, so that most are shared. A mode that is not stable and is left hidden
// would show as more such poles than the ranks of the residues allow.
func TestRandomPlantsWithSharedPoles(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 150 {
		outputs, inputs := 1+random.IntN(3), 1+random.IntN(3)
		unit := math.Pow(10, 6*random.Float64()-3)
		slow := unit * math.Pow(10, 2*random.Float64())
		plant := make([][]known, outputs)
		for i := range plant {
			for range inputs {
				k := 0.2 + random.Float64()
				choices := []known{lag(k, 3*slow), twoLags(k, 3*slow, 5*slow), integrator(k / slow), gain(k),
					laggedIntegrator(k/slow, 5*slow), oscillator(k, 0.1/slow, 0.5/slow), leadLag(k*slow, 3*slow),
					equalLags(2, 3*slow), twoLags(k, -40*slow, 5*slow)}
				delay := unit * float64(random.IntN(12)) / 2
				plant[i] = append(plant[i], choices[random.IntN(len(choices))].after(delay))
			}
		}
		model := realizeAndCompare(t, plant, unit, 150)
		for _, pole := range []float64{1, math.Exp(unit / (40 * slow))} {
			elsewhere := func(p complex128) bool { return math.Hypot(real(p)-pole, imag(p)) > 1e-9 }
			if found := len(slices.DeleteFunc(linalg.Eigenvalues(model.A), elsewhere)); found > min(outputs, inputs) {
				t.Fatalf("%d poles at %g with %d outputs and %d inputs", found, pole, outputs, inputs)
			}
		}
	}
}

func TestErrorsNameTheChannelAndTheCause(t *testing.T) {
	good := lag(1, 2).Function
	one := []float64{1}
	for want, rows := range map[string][][]Function{
		"row 1, column 2: it is improper":  {{good, {Num: []float64{1, 0}, Den: []float64{0, 1}}}},
		"row 2, column 1: its den is zero": {{good}, {{Num: one, Den: []float64{0}}}},
		"its den is zero or missing":       {{{Num: one}}},
		"its delay is -1":                  {{lag(1, 2).after(-1).Function}},
		"its delay is 1e+300 steps":        {{lag(1, 2).after(1e300).Function}},
		"a NaN or an infinity":             {{{Num: []float64{math.NaN()}, Den: one}}},
		"overflows within one step":        {{lag(1, -1e-4).Function}},
		"too far apart":                    {{{Num: []float64{1e300}, Den: []float64{1e-300}}}},
		"row 1 has 2 and row 2 has 1":      {{good, good}, {good}},
		"every function":                   {{{}, {Num: []float64{0}, Den: one}}},
		"is empty":                         {},
		"needs 102 states":                 {{lag(1, 50).Function, lag(1, 30).after(100).Function}},
		"sample more slowly":               {{good, lag(1, 3).after(5000).Function}},
	} {
		if _, err := Realize(rows, 1); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := Realize([][]Function{{good}}, 0); err == nil {
		t.Error("a period of 0 was accepted")
	}
}
