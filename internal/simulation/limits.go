package simulation

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
)

// InputKind says which input a limit is on.
type InputKind int

// The kinds of input.
const (
	ActingInput InputKind = iota // the input that reaches the plant, after the delay
	GivenInput                   // the input as the controller gives it
	InputRate                    // the given input less the one before
)

// Limit is State·x + Input·u ≤ Offset, where u is the input of the given kind.
type Limit struct {
	State, Input []float64
	Offset       float64
	Kind         InputKind
	// Norm is the length of the row as the user wrote it. A slack over Norm is a distance in the signal's own units.
	Norm float64
	// Room is how far the operating point is within the limit. It gives a size to a bound at zero.
	Room float64
	// Move, unless nil, returns what is added to the offset at a step.
	Move func(step int) float64
}

// brokenTolerance is the share of a limit, or of its terms if they are larger, by which a signal may pass it
// unreported. It is ten times the most that a plan may pass a limit by.
const brokenTolerance = 1e-8

// onStateAlone reports whether no input enters the limit.
func (l Limit) onStateAlone() bool { return linalg.IsZero(l.Input) }

// input returns the u of the limit.
func (l Limit) input(s Sample) []float64 {
	switch l.Kind {
	case GivenInput:
		return s.Given
	case InputRate:
		return linalg.Minus(s.Given, s.Last)
	}
	return s.Acting
}

// Margin returns the distance of a sample from the limit, which is negative past it, and whether it is past it by
// more than rounding. The start of the run gives a size to a limit through the origin.
//
// The last state of a run is a sample without inputs. Its distance from a limit on an input is infinite.
func (l Limit) Margin(s Sample, start []float64) (margin float64, broken bool) {
	if l.Norm == 0 || s.Given == nil && !l.onStateAlone() {
		return math.Inf(1), false
	}
	value := floats.Dot(l.State, s.State)
	terms := linalg.AbsDot(l.State, s.State)
	if s.Given != nil {
		u := l.input(s)
		value += floats.Dot(l.Input, u)
		terms += linalg.AbsDot(l.Input, u)
	}
	offset := l.Offset
	if l.Move != nil {
		offset += l.Move(s.Step)
	}
	size := max(math.Abs(offset), l.Room)
	if size <= 0 {
		size = max(linalg.AbsDot(l.State, start), brokenTolerance)
	}
	return (offset - value) / l.Norm, value-offset > brokenTolerance*max(size, terms)
}
