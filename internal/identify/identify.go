// Package identify finds a box W that covers the disturbances of a plant, from logs of its runs ([FromLogs]) or from
// models of what it might be ([FromModels]).
package identify

import (
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// Point has a state, an input and a measured disturbance. D is empty unless the plant has a Bd.
type Point struct{ X, U, D []float64 }

func (p Point) stacked() []float64 { return slices.Concat(p.X, p.U, p.D) }

// Model is a plant whose matrices act on deviations from an operating point, and whose u was given Delay steps ago.
type Model struct {
	// A and B are in discrete time.
	A, B  *mat.Dense
	Delay int
	// If Ts is not zero, the stated matrices and the Drift are in continuous time,
	// and are sampled with a zero-order hold. StatedBd and Drift may be nil.
	Ts                         float64
	StatedA, StatedB, StatedBd mat.Matrix
	Drift                      []float64
	// Point is the operating point. A model to cover that states neither it nor a drift has none.
	Point *Point
}

// Plant is the nominal model, with what else is known about the plant.
type Plant struct {
	Model
	// Steady is a steady state of the model, and Bd is in discrete time, or nil.
	Steady Point
	Bd     *mat.Dense
	// The disturbance enters as Ew. A nil E is the identity. W is the present set of w, which is bounded if there
	// is an E, and may otherwise be the zero value. If Bw is not nil, E comes from sampling it.
	E, Bw mat.Matrix
	W     geom.Polyhedron
	// X0 is a start at which the inputs under way are known: they are all U0, or zero if that is nil.
	X0, U0 []float64
	// TimeUnit is the unit of Ts, which lasts UnitSeconds.
	TimeUnit    string
	UnitSeconds float64
	// The labels name the signals in messages.
	StateLabels, InputLabels, DisturbanceLabels []string
}

// residual returns what the model leaves of a step.
// Taking deviations first keeps the digits of a large operating point.
func (p Plant) residual(step transition) []float64 {
	next := linalg.Apply(p.A, linalg.Minus(step.x, p.Steady.X))
	floats.Add(next, linalg.Apply(p.B, linalg.Minus(step.u, p.Steady.U)))
	if p.Bd != nil {
		floats.Add(next, linalg.Apply(p.Bd, linalg.Minus(step.d, p.Steady.D)))
	}
	return linalg.Minus(linalg.Minus(step.next, p.Steady.X), next)
}

// Box is a set of disturbances: Ew for Lower ≤ w ≤ Upper. It holds the origin.
type Box struct {
	Lower, Upper []float64
	// E is that of the plant, or nil for the identity.
	E mat.Matrix
	// Warnings say, in sentences, why the box may be too large or not to be trusted.
	Warnings []string
}

// The kinds of error, for errors.Is.
var (
	ErrInvalid    = errors.New("the input makes no sense")
	ErrAssumption = errors.New("no box covers the evidence")
	ErrLimit      = errors.New("past a limit")
)

// fail returns an error of a kind, without adding the kind to its text.
func fail(kind error, format string, args ...any) error {
	return fmt.Errorf("%.0w%w", kind, fmt.Errorf(format, args...))
}

// maxMagnitude is the largest number that a problem may hold, so that products of several do not overflow.
const maxMagnitude = 1e50

func plural(count int, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", count, noun)
}

// augment returns [a b].
func augment(a, b mat.Matrix) *mat.Dense {
	var both mat.Dense
	both.Augment(a, b)
	return &both
}

// column returns entry j of each row.
func column(rows [][]float64, j int) []float64 {
	entries := make([]float64, len(rows))
	for i, row := range rows {
		entries[i] = row[j]
	}
	return entries
}
