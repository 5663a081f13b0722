package testplant

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Loop is the plant with its observer and its delay, stepped by the book.
type Loop struct {
	Design      *formulate.Design
	X, Estimate []float64
	// Given has the last Delay + 1 inputs, oldest first.
	Given [][]float64
}

// NewLoop returns a loop at x, with an exact estimate, that has so far been given the input before.
func NewLoop(d *formulate.Design, x, before []float64) *Loop {
	return &Loop{Design: d, X: x, Estimate: x, Given: slices.Repeat([][]float64{before}, d.Delay+1)}
}

// Next returns Ax + Bu.
func Next(d *formulate.Design, x, u []float64) []float64 {
	return linalg.Plus(linalg.Apply(d.A, x), linalg.Apply(d.B, u))
}

// Last returns the input that was given last.
func (l *Loop) Last() []float64 { return l.Given[len(l.Given)-1] }

// Measurement returns what the controller is given.
func (l *Loop) Measurement(noise []float64) []float64 {
	if !l.Design.Observed() {
		return l.X
	}
	return linalg.Plus(linalg.Apply(l.Design.Cm, l.X), noise)
}

// PlanningState returns the state that the inputs under way lead to, and with rates the last input.
func (l *Loop) PlanningState() []float64 {
	x := l.Estimate
	for _, u := range l.Given[1:] {
		x = Next(l.Design, x, u)
	}
	if l.Design.Rates {
		return slices.Concat(x, l.Last())
	}
	return x
}

// Step gives the input u, and returns the left side of each limit at this step.
func (l *Loop) Step(u, w, noise []float64) (values []float64) {
	d, last := l.Design, l.Last()
	l.Given = append(slices.Clone(l.Given[1:]), slices.Clone(u))
	acting := l.Given[0]
	for _, limit := range d.Limits {
		input := acting
		switch limit.Set {
		case formulate.InputSet:
			input = u
		case formulate.RateSet:
			input = linalg.Minus(u, last)
		}
		values = append(values, floats.Dot(limit.State, l.X)+floats.Dot(limit.Input, input))
	}
	measured := l.Measurement(noise)
	l.X = linalg.Plus(Next(d, l.X, acting), w)
	if !d.Observed() {
		l.Estimate = l.X
		return values
	}
	innovation := linalg.Minus(measured, linalg.Apply(d.Cm, l.Estimate))
	l.Estimate = linalg.Plus(Next(d, l.Estimate, acting), linalg.Apply(d.Observer.Gain, innovation))
	return values
}

// WorstCase returns, for each of some steps and each limit, the most that its left side can be under the tube gain from
// rest. The disturbance is e·w, and w and the noise lie in boxes. The loop is linear, so each impulse takes its worst end.
func WorstCase(d *formulate.Design, e mat.Matrix, w geom.Polyhedron, steps int) [][]float64 {
	n, m, _ := d.Dims()
	worst := linalg.Rows(mat.NewDense(steps, len(d.Limits), nil))
	addImpulse := func(push, noise []float64, lower, upper float64) {
		loop := NewLoop(d, make([]float64, n), make([]float64, m))
		sums := make([]float64, len(d.Limits))
		for t := range worst {
			for i, value := range loop.Step(linalg.Apply(d.Gain, loop.PlanningState()), push, noise) {
				sums[i] += max(lower*value, upper*value)
			}
			floats.Add(worst[t], sums)
			clear(push)
			clear(noise)
		}
	}
	lower, upper := Bounds(w)
	for j := range lower {
		addImpulse(mat.Col(nil, j, e), make([]float64, d.V.Dim()), lower[j], upper[j])
	}
	lower, upper = Bounds(d.V)
	for j := range lower {
		addImpulse(make([]float64, n), linalg.Axis(len(lower), j, 1), lower[j], upper[j])
	}
	return worst
}

// Bounds returns those of a box, of which the zero Polyhedron has none.
func Bounds(box geom.Polyhedron) (lower, upper []float64) {
	if box.Dim() == 0 {
		return nil, nil
	}
	lower, upper, err := box.Bounds()
	return Must(lower, err), upper
}

// Excess returns the most by which a flat plan for x fails to be one: it must start where the tube says, follow the plant,
// keep each stage's tightened limits, and end in the terminal set. steady is the plan's steady state, or nil.
func Excess(d *formulate.Design, x, plan, steady []float64) float64 {
	def := d.Model.Definition
	n, m := def.B.Dims()
	start := linalg.Minus(x, plan[:n])
	if d.Model.FreeStart {
		start = linalg.Minus(start, Must(d.Z.Set().Nearest(start)))
	}
	excess := floats.Norm(start, 2)
	for k := 0; len(plan) > n; k++ {
		limits := def.Limits
		if def.Offsets != nil {
			limits.Offsets = def.Offsets[k]
		}
		next := linalg.Plus(linalg.Apply(def.A, plan[:n]), linalg.Apply(def.B, plan[n:n+m]))
		excess = max(excess, -limits.Margin(plan[:n+m]), floats.Distance(next, plan[n+m:][:n], math.Inf(1)))
		plan = plan[n+m:]
	}
	if steady == nil {
		return max(excess, -def.Terminal.Margin(plan))
	}
	var theta mat.VecDense
	Must(0, theta.SolveVec(def.Steady, mat.NewVecDense(n+m, steady)))
	last := slices.Concat(linalg.Minus(plan, steady[:n]), theta.RawVector().Data)
	tightened := ocp.Halfspaces{Normals: def.Limits.Normals, Offsets: d.Offsets}
	return max(excess, -def.Terminal.Margin(last), -tightened.Margin(steady))
}
