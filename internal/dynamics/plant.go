// Package dynamics holds a plant that is given by formulas. It moves the plant accurately, finds its steady states,
// and bounds how far one step departs from a linear model, with proof. docs/nonlinear.md derives the bounds.
//
// A point is z = (x, u, p): the state, the inputs and the uncertain parameters.
// The last two are constant over a step, and may change between steps.
package dynamics

import (
	"fmt"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/formula"
	"github.com/tubempc/tubempc/internal/interval"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/textfile"
)

// MaxVariables is the most states, inputs and uncertain parameters together.
const MaxVariables = 64

// Definition states a plant.
type Definition struct {
	// Formulas has one for each state. They give ẋ if there is a Period, and otherwise x⁺.
	Formulas []string
	Period   float64
	// The names in the formulas. Measured disturbances count as inputs.
	States, Inputs []string
	Parameters     []Parameter
}

// Parameter is a number by name. It is uncertain unless its bounds are equal.
type Parameter struct {
	Name         string
	Lower, Upper float64
}

// Plant is a Definition, compiled. It is immutable.
type Plant struct {
	States, Inputs int
	Period         float64
	// Names has those of the entries of a point, and Uncertain the range of each of its parameters.
	Names     []string
	Uncertain []interval.Interval
	// Affine marks the entries of a point in which a step is linear, with slopes that depend on nothing.
	Affine []bool
	// Curved marks those in which a formula is not linear with a constant slope.
	Curved []bool

	values   *formula.Program // f
	jacobian *formula.Program // f, and its Jacobian
	// substep gives the next state and its Jacobian, from a point and a length of time h.
	substep *formula.Program
	// The terms in h⁵ and in h² of the true solution and of substep. They are nil without a Period.
	high, low *errorTerms

	integrators sync.Pool
}

// errorTerms are the Taylor coefficients of the solution x(h) of one order, and those of the method's s(h) of one less.
type errorTerms struct {
	order            int
	solution, method *formula.Program
}

// New parses and compiles a plant.
func New(d Definition) (*Plant, error) {
	p := &Plant{
		States: len(d.States),
		Inputs: len(d.Inputs),
		Period: d.Period,
		Names:  slices.Concat(d.States, d.Inputs),
	}
	allNames := slices.Clone(p.Names)
	for _, parameter := range d.Parameters {
		allNames = append(allNames, parameter.Name)
		if parameter.Lower != parameter.Upper {
			p.Names = append(p.Names, parameter.Name)
			p.Uncertain = append(p.Uncertain, interval.Interval{Lo: parameter.Lower, Hi: parameter.Upper})
		}
	}
	if err := d.check(allNames, p.Size()); err != nil {
		return nil, err
	}
	g := formula.NewGraph(p.Size() + 1)
	names := map[string]formula.Node{}
	for _, parameter := range d.Parameters {
		names[parameter.Name] = g.Constant(parameter.Lower)
	}
	for j, name := range p.Names {
		names[name] = g.Variable(j)
	}
	f := make([]formula.Node, p.States)
	for i, text := range d.Formulas {
		var err error
		f[i], err = g.Parse(text, names)
		if err != nil {
			return nil, fmt.Errorf("the formula for %s, %w", d.States[i], err)
		}
	}
	p.compile(g, f)
	return p, nil
}

func (d Definition) check(names []string, variables int) error {
	if variables > MaxVariables {
		return fmt.Errorf("the formulas have %d states, inputs and uncertain parameters, and at most %d are supported",
			variables, MaxVariables)
	}
	seen := map[string]bool{}
	for _, name := range names {
		if !formula.IsName(name) {
			return fmt.Errorf("a formula cannot refer to the name %s; "+
				"use letters, digits and _, and begin with a letter",
				textfile.Quote(name))
		}
		if seen[name] {
			return fmt.Errorf("the name %s is given twice; each state, input and parameter needs its own",
				textfile.Quote(name))
		}
		seen[name] = true
	}
	for _, p := range d.Parameters {
		if !(p.Lower <= p.Upper && p.Upper-p.Lower <= math.MaxFloat64) {
			return fmt.Errorf("the parameter %s is [%g, %g]; give a finite number, or two with the lower first",
				p.Name, p.Lower, p.Upper)
		}
	}
	return nil
}

func (p *Plant) compile(g *formula.Graph, f []formula.Node) {
	size := p.Size()
	jacobian := g.Jacobian(f, size)
	p.values = g.Compile(f)
	p.jacobian = g.Compile(slices.Concat(f, jacobian))
	p.Affine = slices.Repeat([]bool{true}, size)
	p.Curved = make([]bool, size)
	for i, slope := range jacobian {
		p.Curved[i%size] = p.Curved[i%size] || g.Varies(slope)
		if g.Varies(slope) || p.Period != 0 && slope != formula.Zero {
			p.Affine[i%size] = false
		}
	}
	if p.Period == 0 {
		p.substep = p.jacobian
		return
	}
	h := g.Variable(size)
	slopes := meanSlopes(g, f, h)
	next := moved(g, h, slopes)
	p.substep = g.Compile(slices.Concat(next, g.Jacobian(next, size)))
	solution, method := g.Along(f), g.In(size)
	terms := func(order int) *errorTerms {
		var ofSolution, ofMethod []formula.Node
		for i := range f {
			ofSolution = append(ofSolution, solution.Coefficient(g.Variable(i), order))
			ofMethod = append(ofMethod, method.Coefficient(slopes[i], order-1))
		}
		return &errorTerms{order, g.Compile(ofSolution), g.Compile(ofMethod)}
	}
	p.high = terms(5)
	p.low = terms(2)
}

// meanSlopes returns the slopes s(h) of the classical Runge–Kutta method of order four, whose step is x + h·s(h).
func meanSlopes(g *formula.Graph, f []formula.Node, h formula.Node) []formula.Node {
	half := g.Mul(g.Constant(0.5), h)
	k2 := g.Substitute(f, moved(g, half, f))
	k3 := g.Substitute(f, moved(g, half, k2))
	k4 := g.Substitute(f, moved(g, h, k3))
	slopes := make([]formula.Node, len(f))
	for i := range slopes {
		middle := g.Mul(g.Constant(2), g.Add(k2[i], k3[i]))
		slopes[i] = g.Div(g.Add(g.Add(f[i], k4[i]), middle), g.Constant(6))
	}
	return slopes
}

// moved returns x + time·slopes.
func moved(g *formula.Graph, time formula.Node, slopes []formula.Node) []formula.Node {
	x := make([]formula.Node, len(slopes))
	for i := range x {
		x[i] = g.Add(g.Variable(i), g.Mul(time, slopes[i]))
	}
	return x
}

// Size returns the number of entries of a point.
func (p *Plant) Size() int { return len(p.Names) }

// Nominal returns the point for y = (x, u), with each uncertain parameter in the middle of its range.
func (p *Plant) Nominal(y []float64) []float64 {
	z := slices.Clone(y)
	for _, r := range p.Uncertain {
		z = append(z, r.Center())
	}
	return z
}

// Linearise returns the formulas' values at a point, and their Jacobian.
func (p *Plant) Linearise(z []float64) (values []float64, jacobian *mat.Dense, err error) {
	machine := p.jacobian.NewMachine()
	results := make([]float64, p.States*(1+p.Size()))
	machine.Run(results, z)
	values, slopes := results[:p.States:p.States], results[p.States:]
	if !linalg.AllFinite(values) {
		return nil, nil, p.undefined(z)
	}
	for i, slope := range slopes {
		if math.IsNaN(slope) || math.IsInf(slope, 0) {
			return nil, nil, fmt.Errorf("the formula for %s has no slope in %s at %s",
				p.Names[i/p.Size()], p.Names[i%p.Size()], p.Describe(z))
		}
		slopes[i] += 0 // turns −0 into 0
	}
	return values, mat.NewDense(p.States, p.Size(), slopes), nil
}

// undefined names the operation that gives no number at a point. It returns nil if there is none.
func (p *Plant) undefined(z []float64) error {
	machine := p.values.NewMachine()
	machine.Run(nil, z)
	text, found := machine.Undefined()
	if !found {
		return nil
	}
	return fmt.Errorf("%s in the dynamics is not a finite number at %s", textfile.Quote(text), p.Describe(z))
}

// Describe returns the first entries of a point with their names.
func (p *Plant) Describe(z []float64) (text string) {
	for j, value := range z {
		if j > 0 {
			text += ", "
		}
		text += fmt.Sprintf("%s = %.6g", p.Names[j], value)
	}
	return text
}
