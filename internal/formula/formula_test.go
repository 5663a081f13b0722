package formula

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/tubempc/tubempc/internal/interval"
)

// compile returns the program for a formula in x and y, and its two slopes.
func compile(text string) (*Program, error) {
	g := NewGraph(2)
	names := map[string]Node{"x": g.Variable(0), "y": g.Variable(1), "range": g.Variable(0), "θ": g.Variable(1), "gravity": g.Constant(10)}
	f, err := g.Parse(text, names)
	if err != nil {
		return nil, err
	}
	return g.Compile(append([]Node{f}, g.Jacobian([]Node{f}, 2)...)), nil
}

func TestFormulasMeanWhatMathematiciansRead(t *testing.T) {
	const x, y = 0.6, -1.5
	for text, want := range map[string]float64{
		"-x^2": -x * x, "-x**2": -x * x, "2^3^2": 512, "2*y^3 + 1": 2*y*y*y + 1, "x^-2*y": y / (x * x), "1 - x^2/y": 1 - x*x/y,
		"x - y - 1": x - y - 1, "x/y/2": x / y / 2, "x--y": x + y, "x−y": x - y, "+x*-y": -x * y, "y^(6/3)": y * y, "1/2": 0.5,
		"x^1.5": math.Pow(x, 1.5), "x^y": math.Pow(x, y), "pow(x, 0.3)": math.Pow(x, 0.3), "y^0": 1, "2^-x": math.Pow(2, -x),
		"range*θ\n+ gravity": x*y + 10, "1.5e-1 + .5 + 2.": 2.65, "cos(pi)": -1, "0*x": 0,
		"tan(y)": math.Tan(y), "asin(x)": math.Asin(x), "acos(-x)": math.Acos(-x), "atan(y)": math.Atan(y),
		"sinh(y)": math.Sinh(y), "cosh(y)": math.Cosh(y), "tanh(y)": math.Tanh(y), "exp(y)": math.Exp(y),
		"log(x)": math.Log(x), "ln(x)": math.Log(x), "log10(x)": math.Log10(x), "sqrt(x)": math.Sqrt(x),
		"abs(y)": -y, "min(x, y)": y, "max(x, y)": x,
	} {
		p, err := compile(text)
		if err != nil {
			t.Errorf("%q: %v", text, err)
			continue
		}
		var got [3]float64
		m := p.NewMachine()
		m.Run(got[:], []float64{x, y})
		if !(math.Abs(got[0]-want) <= 1e-14*(1+math.Abs(want))) {
			t.Errorf("%q is %v, want %v", text, got[0], want)
		}
		const h = 1e-6
		for j, e := range [][2]float64{{h, 0}, {0, h}} {
			var above, below [1]float64
			m.Run(above[:], []float64{x + e[0], y + e[1]})
			m.Run(below[:], []float64{x - e[0], y - e[1]})
			if want := (above[0] - below[0]) / (2 * h); !(math.Abs(got[1+j]-want) <= 1e-7*(1+math.Abs(want))) {
				t.Errorf("%q has the slope %v in variable %d, but its differences give %v", text, got[1+j], j, want)
			}
		}
	}
}

func TestErrorsPointAtThePlace(t *testing.T) {
	long := "x"
	for i := range MaxOperations / 3 {
		long += fmt.Sprintf("+x*%d", i+2)
	}
	for text, want := range map[string]string{
		"x + gravty*y": `at character 5, "gravty*y": the name "gravty" is unknown; did you mean gravity?`,
		"θ + sqr(x)":   `at character 5, "sqr(x)": the function "sqr" is unknown; did you mean sqrt?`,
		"2x":           `at character 2, "x": an operator must come here`,
		"x (y + 1)":    `at character 3, "(y + 1)": an operator must come here`,
		"x +":          "at its end: a number, a name or a bracket must come here",
		"":             "at its end: a number",
		"x * * y":      "at character 5",
		"^x":           "at character 1",
		"x // y":       "at character 4",
		"sin(x":        "at character 4, \"(x\": this bracket is never closed",
		"x)":           "closes none",
		"y = x":        "only the right side",
		"x[1]":         "'[' has no meaning",
		"os.Exit(1)":   "at character",
		"x.y":          "a point belongs only in a number",
		"sin":          "sin is a function",
		"sin(x, y)":    "takes one argument",
		"max(x)":       "takes two arguments",
		"sign(x)":      "must not jump",
		"x + sqrt(-1)": `"sqrt(-1)" is not a finite number`,
		"x/(1 - 1)":    "divides by zero",
		"0x10":         "cannot be read",
		"1e999":        "at character 1",
		"0,5*x":        "at character 2",
		long:           "operations in all",
		strings.Repeat("(", 51) + "x" + strings.Repeat(")", 51): "nest at most 50",
		strings.Repeat("x+", MaxLength) + "x":                   "at most 10000 characters",
	} {
		if _, err := compile(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.30q gives the error %v, want one with %q", text, err, want)
		}
	}
}

func TestSeriesOfAKnownSolution(t *testing.T) {
	// x' = 1 + x² from 0 is tan t, and y' = exp(−y) from 0 is log(1 + t).
	g := NewGraph(2)
	names := map[string]Node{"x": g.Variable(0), "y": g.Variable(1)}
	fx, _ := g.Parse("1 + x^2", names)
	fy, _ := g.Parse("exp(-y)", names)
	series := g.Along([]Node{fx, fy})
	for k, want := range [][2]float64{{0, 0}, {1, 1}, {0, -0.5}, {1. / 3, 1. / 3}, {0, -0.25}, {2. / 15, 0.2}} {
		var got [2]float64
		g.Compile([]Node{series.Coefficient(names["x"], k), series.Coefficient(names["y"], k)}).NewMachine().Run(got[:], []float64{0, 0})
		if math.Abs(got[0]-want[0])+math.Abs(got[1]-want[1]) > 1e-15 {
			t.Errorf("the coefficients of order %d are %v, want %v", k, got, want)
		}
	}
}

func randomFormula(random *rand.Rand, depth int) string {
	if depth == 0 {
		return []string{"x", "y", "x", "y", "0.3", "2"}[random.IntN(6)]
	}
	forms := []string{"(%s+%s)", "(%s-%s)", "%s*%s", "%s/%s", "max(%s,%s)", "(%s^3%.0s)", "(-%s^2%.0s)", "(%s^%s)"}
	for _, name := range strings.Fields("sin cos tan exp log sqrt atan tanh abs asin") {
		forms = append(forms, name+"(%s%.0s)")
	}
	return fmt.Sprintf(forms[random.IntN(len(forms))], randomFormula(random, depth-1), randomFormula(random, random.IntN(depth)))
}

// checkBounds samples a box, and holds the values, slopes and remainders against their bounds.
// It returns the largest share of its bound that a remainder reached.
func checkBounds(t *testing.T, text string, p *Program, point, radius []float64, random *rand.Rand) (reached float64) {
	m := p.NewMachine()
	var center, sample [3]float64
	var bound [1]float64
	m.Run(center[:], point)
	bounded := m.Remainder(bound[:], radius)
	var ranges [3]interval.Interval
	p.NewIntervalMachine().Run(ranges[:], []interval.Interval{interval.Around(point[0], radius[0]), interval.Around(point[1], radius[1])})
	for range 30 {
		var moved [2]float64
		linear := center[0]
		for j := range moved {
			moved[j] = point[j] + radius[j]*min(max(2*random.NormFloat64(), -0.999999), 0.999999)
			linear += center[1+j] * (moved[j] - point[j])
		}
		m.Run(sample[:], moved[:])
		for i, r := range ranges {
			if r.Finite() && !r.Holds(interval.Point(sample[i])) {
				t.Fatalf("%s at %v: output %d is %v, outside %v", text, moved, i, sample[i], r)
			}
		}
		if rest := math.Abs(sample[0] - linear); bounded && !math.IsNaN(linear) {
			if !(rest <= bound[0]+1e-14*math.Abs(linear)) {
				t.Fatalf("%s from %v to %v: the remainder is %v, above its bound %v", text, point, moved, rest, bound[0])
			}
			reached = max(reached, rest/bound[0])
		}
	}
	return reached
}

func TestBoundsHoldOnRandomFormulas(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var tight int
	const count = 6000
	for range count {
		text := randomFormula(random, 1+random.IntN(3))
		p, err := compile(text)
		if err != nil {
			continue // such as log(0.3 − 2)
		}
		size := math.Pow(10, 0.5-3*random.Float64())
		point := []float64{2 * random.NormFloat64(), random.Float64()}
		if checkBounds(t, text, p, point, []float64{size, size * random.Float64()}, random) > 0.8 {
			tight++
		}
	}
	if tight < count/4 {
		t.Errorf("only %d of %d bounds on the remainder are within a fifth of the truth", tight, count)
	}
}

func TestUndefinedNamesTheOperation(t *testing.T) {
	p, _ := compile("y - 2*sqrt(x - 1) + y")
	m := p.NewMachine()
	m.Run(nil, []float64{0, 0})
	if text, _ := m.Undefined(); text != "sqrt(x - 1)" {
		t.Errorf("the undefined operation is %q", text)
	}
	m.Run(nil, []float64{1.5, 0})
	if m.Remainder(make([]float64, 1), []float64{0.6, 0}) {
		t.Error("a box that leaves the domain has a bound")
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"-x^2**y", "sin(x)/max(y, 1e-3)", "range − θ", "x--(y", "func(x)", "asin(x)^0.5*log(y)", "x...", "1_0i"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		p, err := compile(text)
		if err != nil {
			var place *Error
			if !errors.As(err, &place) || place.Error() == "" {
				t.Fatalf("%q gives the error %v, which has no place", text, err)
			}
			return
		}
		checkBounds(t, text, p, []float64{0.7, 1.3}, []float64{0.1, 0.2}, rand.New(rand.NewPCG(1, 2)))
	})
}
