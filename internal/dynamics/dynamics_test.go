package dynamics

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/interval"
	"github.com/tubempc/tubempc/internal/linalg"
)

// example is a plant in x, y and u, with the middle and the radius of a box.
type example struct {
	formulas       [2]string
	period         float64
	center, radius []float64
}

var examples = map[string]example{
	"pendulum": {[2]string{"y", "9.81*k*sin(x) - 0.1*y + u"}, 0.1, []float64{0, 0, 0}, []float64{2, 5, 3}},
	"reactor": {[2]string{"1 - x - 7.2e10*exp(-8750/y)*x", "350 - y + 209.2*7.2e10*exp(-8750/y)*x + 2.092*k*(u - y)"},
		0.05, []float64{0.5, 345, 300}, []float64{0.2, 12, 20}},
	"tanks":    {[2]string{"u - k*sqrt(x)", "k*sqrt(x) - sqrt(y)"}, 0.5, []float64{4, 4, 2}, []float64{3, 3, 1}},
	"drag":     {[2]string{"y", "u - k*y*abs(y) - max(x, 0)"}, 0.3, []float64{0, 0, 0}, []float64{1, 2, 1}},
	"stiff":    {[2]string{"y - x^3", "300*(tanh(u) - y*k)"}, 0.1, []float64{0, 0, 0}, []float64{1, 1, 1}},
	"scaled":   {[2]string{"1e-9*y*cos(1e6*x)", "1e5*u*k - y"}, 0.2, []float64{0, 1e3, 1e-2}, []float64{1e-6, 1e3, 1e-2}},
	"discrete": {[2]string{"1 - 1.4*k*x^2 + y + u", "0.3*x"}, 0, []float64{0.5, 0, 0}, []float64{1, 1, 1}},
}

func newPlant(t *testing.T, formulas [2]string, period, spread float64) *Plant {
	t.Helper()
	p, err := New(Definition{
		Formulas: formulas[:], Period: period, States: []string{"x", "y"}, Inputs: []string{"u"},
		Parameters: []Parameter{{"k", 1 - spread, 1 + spread}},
	})
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// stepper has an uncertain parameter, and a tolerance that is the given share of the box.
func (e example) stepper(t *testing.T, tolerance float64) (*Plant, *Stepper) {
	p := newPlant(t, e.formulas, e.period, 0.02)
	sampling, err := p.Sampling(e.center, e.radius, make([]float64, 2))
	if err != nil {
		t.Fatal(err)
	}
	sampling.Tolerance = linalg.Times(tolerance, e.radius[:2])
	return p, p.NewStepper(sampling)
}

// sample returns a point of a box that is often on its boundary.
func sample(random *rand.Rand, center, radius []float64) []float64 {
	z := slices.Clone(center)
	for j := range z {
		z[j] += radius[j] * min(max(1.5*random.NormFloat64(), -1), 1)
	}
	return z
}

func advance(t *testing.T, p *Plant, z []float64) []float64 {
	t.Helper()
	next, err := p.Advance(z)
	if err != nil {
		t.Fatal(err)
	}
	return next
}

func TestAdvanceMatchesKnownSolutions(t *testing.T) {
	for _, c := range []struct {
		formulas [2]string
		want     []float64
		within   float64
	}{
		{[2]string{"x*(1 - x)", "-u*y^2"}, []float64{1 / (1 + 3*math.Exp(-1)), 1. / 7 * 2}, 1e-11},
		{[2]string{"5*y", "-5*x"}, []float64{0.25*math.Cos(5) + 2*math.Sin(5), 2*math.Cos(5) - 0.25*math.Sin(5)}, 1e-10},
		{[2]string{"-2000*(x - u)", "-sqrt(y)"}, []float64{3, math.Pow(math.Sqrt2-0.5, 2)}, 1e-11},
		{[2]string{"-1", "abs(x)"}, []float64{-0.75, 2 + 0.25*0.25/2 + 0.75*0.75/2}, 1e-8},
	} {
		if got := advance(t, newPlant(t, c.formulas, 1, 0), []float64{0.25, 2, 3}); !floats.EqualApprox(got, c.want, c.within) {
			t.Errorf("%v leads to %v, want %v", c.formulas, got, c.want)
		}
	}
}

func TestAdvanceNamesWhatFails(t *testing.T) {
	for formula, want := range map[string]string{"-u - sqrt(x)": `"sqrt(x)" in the dynamics`, "100*x^2": "escapes to infinity"} {
		_, err := newPlant(t, [2]string{formula, "0"}, 1, 0).Advance([]float64{0.25, 2, 3})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives the error %v, want one with %q", formula, err, want)
		}
	}
}

// With a loose tolerance and no radius the whole bound is the integrator's error, and with a radius the curvature.
func TestEncloseHoldsTheTruePlant(t *testing.T) {
	for name, e := range examples {
		for _, c := range []struct{ tolerance, radius float64 }{{1, 0}, {1, 1e-3}, {1e-5, 0.03}} {
			p, s := e.stepper(t, c.tolerance)
			random := rand.New(rand.NewPCG(1, 2))
			radius := append(linalg.Times(c.radius, e.radius), c.radius/2)
			var reached float64
			for range 25 {
				z := p.Nominal(sample(random, e.center, e.radius))
				if !s.Enclose(z, radius, 0) {
					t.Fatalf("%s: no bound at %v", name, z)
				}
				for range 6 {
					moved := sample(random, z, radius)
					linear := linalg.Plus(s.Next, linalg.Apply(s.Jacobian, linalg.Minus(moved, z)))
					for i, rest := range linalg.Minus(advance(t, p, moved), linear) {
						if math.Abs(rest) > s.Remainder[i]+1e-11*e.radius[i] {
							t.Fatalf("%s %v at %v: state %d is off by %v, and its bound is %v", name, c, z, i, rest, s.Remainder[i])
						}
						reached = max(reached, math.Abs(rest)/s.Remainder[i])
					}
				}
			}
			if c.radius > 0.01 && reached < 0.5 {
				t.Errorf("%s: the remainders reach only %.2g of their bounds", name, reached)
			}
		}
	}
}

// For ẋ = −x the method's error is h⁵/120 − h⁶/720 + …, so the bound must be within a little of that.
func TestTruncationBoundIsNearTheTrueError(t *testing.T) {
	e := example{[2]string{"-x", "0"}, 0.25, []float64{1, 0, 0}, []float64{1e-3, 1, 1}}
	_, s := e.stepper(t, 1)
	s.Enclose([]float64{1, 0, 0, 1}, make([]float64, 4), 1)
	if err := math.Abs(s.Next[0] - math.Exp(-0.25)); !(err <= s.Remainder[0] && s.Remainder[0] < 1.2*err) {
		t.Errorf("the error is %v, and its bound %v", err, s.Remainder[0])
	}
}

func TestRangeHoldsAndIsTight(t *testing.T) {
	for name, e := range examples {
		p, s := e.stepper(t, 1e-5)
		s.Linearise(p.Nominal(e.center), 64)
		model := Linear{e.center, slices.Clone(s.Next), linalg.Copy(s.Jacobian.Slice(0, 2, 0, 3))}
		var region Region
		for j, center := range e.center {
			region.Box = append(region.Box, interval.Around(center, e.radius[j]))
		}
		bounds, err := s.Range(model, region, 200)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		random := rand.New(rand.NewPCG(3, 4))
		met := make([]interval.Interval, 2)
		for range 400 {
			z := sample(random, p.Nominal(e.center), append(slices.Clone(e.radius), 0.02))
			linear := linalg.Plus(model.Next, linalg.Apply(model.Jacobian, linalg.Minus(z[:3], e.center)))
			for i, rest := range linalg.Minus(advance(t, p, z), linear) {
				met[i] = met[i].Hull(interval.Point(rest))
			}
		}
		for i, bound := range bounds {
			if !bound.Holds(met[i]) || bound.Radius() > 1.3*met[i].Radius()+1e-4*e.radius[i] {
				t.Errorf("%s: the remainders of state %d span %v, and the bound is %v", name, i, met[i], bound)
			}
		}
	}
}

func TestRangeKeepsToTheRows(t *testing.T) {
	// Within |x| + |u| ≤ 1, x·u is at most a quarter of what it is in the box.
	e := example{[2]string{"x*u", "y"}, 0, []float64{0, 0, 0}, []float64{1, 1, 1}}
	_, s := e.stepper(t, 1e-5)
	side := interval.Interval{Lo: -1, Hi: 1}
	region := Region{
		Box:  []interval.Interval{side, {Lo: math.Inf(-1), Hi: math.Inf(1)}, side},
		Rows: [][]float64{{1, 0, 1}, {1, 0, -1}, {-1, 0, 1}, {-1, 0, -1}}, Offsets: []float64{1, 1, 1, 1},
	}
	model := Linear{e.center, []float64{0, 0}, linalg.FromRows([][]float64{{0, 0, 0}, {0, 1, 0}})}
	bounds, err := s.Range(model, region, 1000)
	if err != nil || !bounds[0].Holds(interval.Around(0, 0.25)) || bounds[0].Magnitude() > 0.3 {
		t.Errorf("the bound is %v (%v), want about ±0.25", bounds, err)
	}
	region.Box[0].Hi = math.Inf(1)
	if _, err := s.Range(model, region, 10); err != (UnboundedError{"x"}) {
		t.Errorf("without a limit on x the error is %v", err)
	}
}

func TestOperatingPoint(t *testing.T) {
	null := math.NaN()
	p := newPlant(t, [2]string{"u - 3*sqrt(x)", "x - 3*y"}, 1, 0)
	for _, c := range []struct {
		given, want []float64
		fault       string
	}{
		{given: []float64{null, null, 6}, want: []float64{4, 4. / 3, 6}},
		{given: []float64{9, null, null}, want: []float64{9, 3, 9}},
		{given: []float64{4, 1.33, 6}, want: []float64{4, 4. / 3, 6}},
		{given: []float64{4, 1.31, 6.001}, fault: "y changes by 0.07 per unit of time"},
		{given: []float64{4, 1, 6}, fault: "is not steady"},
		{given: []float64{-1, 1, 6}, fault: `"sqrt(x)"`},
		{given: []float64{null, null, -1}, fault: ErrNoSteadyState.Error()},
	} {
		got, err := p.OperatingPoint(c.given, nil, Region{Box: slices.Repeat([]interval.Interval{{Lo: 0, Hi: 10}}, 3)})
		if (err == nil) != (c.fault == "") || err != nil && !strings.Contains(err.Error(), c.fault) || !floats.EqualApprox(got, c.want, 1e-12) {
			t.Errorf("%v gives %v and the error %v, want %v and %q", c.given, got, err, c.want, c.fault)
		}
	}
}
