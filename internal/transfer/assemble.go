package transfer

import (
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// system is a sampled model. The rows of c are those of C and then those of Cm.
type system struct {
	a, b, c, d *mat.Dense
}

func (s *system) order() int { return s.a.RawMatrix().Rows }

// layout says where the states are: first those of the channels, and then the past inputs, newest first.
type layout struct {
	channel []int // the first state of each channel
	past    []int // the first past value of each input, and then the number of states
}

func newLayout(channels []channel, inputs int) layout {
	l := layout{channel: make([]int, len(channels)), past: make([]int, inputs+1)}
	depth := make([]int, inputs)
	next := 0
	for i, c := range channels {
		depth[c.input] = max(depth[c.input], c.pastInputs())
		if c.a == nil {
			continue
		}
		if twin := slices.IndexFunc(channels[:i], c.sharesStates); twin >= 0 {
			l.channel[i] = l.channel[twin]
			continue
		}
		l.channel[i] = next
		next += len(c.c)
	}
	l.past[0] = next
	for j := range inputs {
		l.past[j+1] = l.past[j] + depth[j]
	}
	return l
}

// placeInput writes the effect of an input of some age: into onInput if it is the present one, and else into onState.
func (l layout) placeInput(onState, onInput *mat.Dense, row, input, age int, effect mat.Matrix) {
	if age == 0 {
		linalg.Place(onInput, row, input, effect)
		return
	}
	linalg.Place(onState, row, l.past[input]+age-1, effect)
}

// assemble puts the channels side by side, behind one line of past values for each input.
func assemble(channels []channel, outputs, inputs int) (*system, error) {
	l := newLayout(channels, inputs)
	n := l.past[inputs]
	if n > maxUnreducedStates {
		return nil, tooManyStates(channels, n)
	}
	s := &system{
		a: mat.NewDense(n, n, nil),
		b: mat.NewDense(n, inputs, nil),
		c: mat.NewDense(2*outputs, n, nil),
		d: mat.NewDense(outputs, inputs, nil),
	}
	for j := range inputs {
		for age := range l.past[j+1] - l.past[j] {
			l.placeInput(s.a, s.b, l.past[j]+age, j, age, linalg.Identity(1))
		}
	}
	for i, c := range channels {
		sensor := outputs + c.output
		if c.d != 0 {
			feedthrough := mat.NewDense(1, 1, []float64{c.d})
			l.placeInput(s.c, s.d, c.output, c.input, c.age(), feedthrough)
			l.placeInput(s.c, nil, sensor, c.input, c.pastInputs(), feedthrough)
		}
		if c.a == nil {
			continue
		}
		phi, newer, older, err := c.sample()
		if err != nil {
			return nil, err
		}
		first := l.channel[i]
		linalg.Place(s.a, first, first, phi)
		l.placeInput(s.a, s.b, first, c.input, c.steps, newer)
		if older != nil {
			l.placeInput(s.a, s.b, first, c.input, c.steps+1, older)
		}
		copy(s.c.RawRowView(c.output)[first:], c.c)
		copy(s.c.RawRowView(sensor)[first:], c.c)
	}
	return s, nil
}

// model returns the system in the user's units.
func (s *system) model(outputUnits, inputUnits []float64) Model {
	p := len(outputUnits)
	s.b.Apply(func(_, j int, v float64) float64 { return v / inputUnits[j] }, s.b)
	s.c.Apply(func(i, _ int, v float64) float64 { return v * outputUnits[i%p] }, s.c)
	s.d.Apply(func(i, j int, v float64) float64 { return v * outputUnits[i] / inputUnits[j] }, s.d)
	return Model{
		A:  s.a,
		B:  s.b,
		C:  linalg.Copy(s.c.Slice(0, p, 0, s.order())),
		D:  s.d,
		Cm: linalg.Copy(s.c.Slice(p, 2*p, 0, s.order())),
	}
}
