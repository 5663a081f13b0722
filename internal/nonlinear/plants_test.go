package nonlinear

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/dynamics"
	"github.com/tubempc/tubempc/internal/interval"
	"github.com/tubempc/tubempc/internal/linalg"
)

// example is a plant in a box, with a start. The lists are on (x, u).
type example struct {
	name         string
	plant        dynamics.Definition
	point        []float64 // NaN is solved for
	lower, upper []float64
	weights      []float64
	wLower, w    []float64 // wLower is −w unless given
	rate         float64   // the limit on the rate of each input, if not zero
	horizon      int
	start        []float64
}

var unknown = math.NaN()

var pendulum = example{
	name: "pendulum",
	plant: dynamics.Definition{
		States: []string{"theta", "omega"}, Inputs: []string{"torque"}, Period: 0.05,
		Formulas: []string{"omega", "9.81*sin(theta) - 0.1*omega + torque"},
	},
	point: []float64{0, 0, 0}, lower: []float64{-5, -8, -6}, upper: []float64{5, 8, 6},
	weights: []float64{10, 1, 0.1}, w: []float64{0.001, 0.01}, horizon: 70, start: []float64{math.Pi, 0},
}

var cartPole = example{
	name: "cart-pole",
	plant: dynamics.Definition{
		States: []string{"p", "theta", "v", "omega"}, Inputs: []string{"F"}, Period: 0.025,
		Formulas: []string{"v", "omega",
			"(F + 0.1*sin(theta)*(9.81*cos(theta) - 0.8*omega^2)) / (1 + 0.1*sin(theta)^2)",
			"(F*cos(theta) - 0.08*omega^2*sin(theta)*cos(theta) + 1.1*9.81*sin(theta)) / (0.8*(1 + 0.1*sin(theta)^2))"},
	},
	point: make([]float64, 5), lower: []float64{-3, -4, -8, -10, -20}, upper: []float64{3, 4, 8, 10, 20},
	weights: []float64{10, 10, 1, 1, 0.1}, w: []float64{1e-4, 1e-4, 2e-3, 2e-3}, horizon: 60, start: []float64{0, 0.7, 0, 0},
}

var reactor = example{
	name: "reactor",
	plant: dynamics.Definition{
		States: []string{"c", "T"}, Inputs: []string{"Tc"}, Period: 0.05,
		Formulas: []string{"1 - c - 7.2e10*exp(-8750/T)*c", "350 - T + 209.2*7.2e10*exp(-8750/T)*c + 2.092*(Tc - T)"},
	},
	point: []float64{unknown, 350, unknown}, lower: []float64{0.05, 320, 280}, upper: []float64{0.95, 380, 320},
	weights: []float64{100, 0.1, 0.01}, w: []float64{5e-4, 0.05}, horizon: 40, start: []float64{0.877, 324.5},
}

var tanks = example{
	name: "four tanks",
	plant: dynamics.Definition{
		States: []string{"a", "b", "c", "d"}, Inputs: []string{"v1", "v2"}, Period: 5,
		Formulas: []string{
			"0.1123*(sqrt(c) - sqrt(a)) + 0.0482*v1", "0.0789*(sqrt(d) - sqrt(b)) + 0.035*v2",
			"0.0776*v2 - 0.1123*sqrt(c)", "0.0559*v1 - 0.0789*sqrt(d)"},
	},
	point: []float64{unknown, unknown, unknown, unknown, 3.15, 3.15},
	lower: []float64{0.5, 0.5, 0.5, 0.5, 0, 0}, upper: []float64{20, 20, 20, 20, 10, 10},
	weights: []float64{1, 1, 0.01, 0.01, 0.1, 0.1}, w: []float64{0.02, 0.02, 0.02, 0.02}, horizon: 30, start: []float64{6, 8, 2, 9},
}

// car has a kink, an uncertain mass, a rate limit, and a disturbance that mostly pushes one way.
var car = example{
	name: "car",
	plant: dynamics.Definition{
		States: []string{"p", "v"}, Inputs: []string{"force"}, Period: 0.2,
		Formulas:   []string{"v", "(force - 40*v*abs(v))/mass"},
		Parameters: []dynamics.Parameter{{Name: "mass", Lower: 980, Upper: 1020}},
	},
	point: []float64{0, 0, 0}, lower: []float64{-30, -2, -3000}, upper: []float64{0.8, 5, 2000},
	weights: []float64{1, 1, 1e-6}, wLower: []float64{0, -0.002}, w: []float64{0, 0.01}, rate: 600, horizon: 45, start: []float64{-20, -1},
}

// harvest is in discrete time.
var harvest = example{
	name: "harvest",
	plant: dynamics.Definition{
		States: []string{"fish"}, Inputs: []string{"effort"},
		Formulas: []string{"fish*exp(2.6*(1 - fish/1e6) - effort)"},
	},
	point: []float64{unknown, 0.4}, lower: []float64{1e5, 0}, upper: []float64{1.3e6, 1},
	weights: []float64{1e-12, 1}, w: []float64{1e4}, horizon: 8, start: []float64{3e5},
}

var examples = []example{pendulum, cartPole, reactor, tanks, car, harvest}

func (e example) disturbanceBounds() (lower, upper []float64) {
	if e.wLower == nil {
		return linalg.Times(-1, e.w), e.w
	}
	return e.wLower, e.w
}

func (e example) definition(t testing.TB) Definition {
	t.Helper()
	plant, err := dynamics.New(e.plant)
	if err != nil {
		t.Fatal(err)
	}
	n, m := plant.States, plant.Inputs
	scale := linalg.Times(0.5, linalg.Minus(e.upper, e.lower))
	var box []interval.Interval
	for j, lower := range e.lower {
		box = append(box, interval.Interval{Lo: lower, Hi: e.upper[j]})
	}
	point, err := plant.OperatingPoint(e.point, nil, dynamics.Region{Box: box})
	if err != nil {
		t.Fatal(err)
	}
	d := Definition{Plant: plant, Box: box, Rates: e.rate > 0}
	d.Sampling, err = plant.Sampling(point, scale, e.w)
	if err != nil {
		t.Fatal(err)
	}
	size := n + m
	if d.Rates {
		size += m
	}
	d.Weight = mat.NewDense(size, size, nil)
	for j := range n + m {
		at := j
		if j >= n {
			at += size - n - m
		}
		d.Weight.Set(at, at, e.weights[j])
		d.Limits.Append(linalg.Axis(size, at, 1), e.upper[j])
		d.Limits.Append(linalg.Axis(size, at, -1), -e.lower[j])
		if at != j {
			rate := linalg.Minus(linalg.Axis(size, at, 1), linalg.Axis(size, j, 1))
			d.Limits.Append(rate, e.rate)
			d.Limits.Append(linalg.Times(-1, rate), e.rate)
		}
	}
	lower, upper := e.disturbanceBounds()
	d.Center = linalg.Times(0.5, linalg.Plus(lower, upper))
	for i := range n {
		d.Generators = append(d.Generators, linalg.Axis(n, i, (upper[i]-lower[i])/2))
	}
	d.Outputs = linalg.Padded(linalg.Identity(m), m, n+m)
	d.SetpointWeight = linalg.Identity(m)
	return d
}

func (e example) design(t testing.TB) *Design {
	t.Helper()
	d, err := NewDesign(e.definition(t))
	if err != nil {
		t.Fatalf("%s: %#v", e.name, err)
	}
	return d
}

func (e example) planner(t testing.TB, d *Design, budget int) *Planner {
	t.Helper()
	p, err := d.NewPlanner(e.horizon, budget)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// firstState returns the first planning state.
func (e example) firstState(d *Design) []float64 {
	return slices.Concat(e.start, d.Terminal.Steady[d.n:d.states])
}

// move returns the planning state after the true plant's step, with each disturbance and each uncertain
// parameter at the end of its range that high picks.
func (e example) move(t testing.TB, d *Design, s, u []float64, high func(i int) bool) []float64 {
	t.Helper()
	z := slices.Concat(s[:d.n], u)
	for i, r := range d.Plant.Uncertain {
		z = append(z, r.Lo)
		if high(d.n + i) {
			z[len(z)-1] = r.Hi
		}
	}
	next, err := d.Plant.Advance(z)
	if err != nil {
		t.Fatal(err)
	}
	lower, upper := e.disturbanceBounds()
	for i := range next {
		if high(i) {
			next[i] += upper[i]
		} else {
			next[i] += lower[i]
		}
	}
	return append(next, u[:d.states-d.n]...)
}

// check holds a stage against the example's own statement of its limits.
func (e example) check(t testing.TB, step int, s, u []float64) {
	t.Helper()
	n := len(e.start)
	for j, v := range slices.Concat(s[:n], u) {
		if !(e.lower[j] <= v && v <= e.upper[j]) {
			t.Fatalf("step %d: entry %d is %v, outside [%v, %v]", step, j, v, e.lower[j], e.upper[j])
		}
	}
	for i, last := range s[n:] {
		if math.Abs(u[i]-last) > e.rate {
			t.Fatalf("step %d: the input moves from %v to %v", step, last, u[i])
		}
	}
}
