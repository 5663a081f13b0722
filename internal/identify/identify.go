// Package identify finds a box W that covers the disturbances of a plant, from logs of its runs ([FromLogs]) or from
// models of what it might be ([FromModels]).
package identify

import (
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// Model is the plant x⁺ = Ax + Bu, in which u was given Delay steps ago.
type Model struct {
	A, B  *mat.Dense
	Delay int
	// If Ts is not zero, A and B come from sampling ContinuousA and ContinuousB with a zero-order hold.
	Ts                       float64
	ContinuousA, ContinuousB mat.Matrix
}

// next returns the state that follows x, if u acts and there is no disturbance.
func (m Model) next(x, u []float64) []float64 {
	return linalg.Plus(linalg.Apply(m.A, x), linalg.Apply(m.B, u))
}

// sampled returns [A B] in discrete time.
func (m Model) sampled() *mat.Dense { return augment(m.A, m.B) }

// continuous returns [A B] in continuous time. Ts must not be zero.
func (m Model) continuous() *mat.Dense { return augment(m.ContinuousA, m.ContinuousB) }

// Plant is the nominal model, with what else is known about the plant.
type Plant struct {
	Model
	// The disturbance enters as Ew. A nil E is the identity. W is the present set of w, which is bounded if there
	// is an E, and may otherwise be the zero value.
	E mat.Matrix
	W geom.Polyhedron
	// X0 is a start at which the inputs under way are known: they are all U0, or zero if that is nil.
	X0, U0 []float64
	// The labels name the signals in messages.
	StateLabels, InputLabels []string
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

// absolute returns the magnitude of each entry.
func absolute(m mat.Matrix) *mat.Dense {
	var magnitudes mat.Dense
	magnitudes.Apply(func(_, _ int, v float64) float64 { return math.Abs(v) }, m)
	return &magnitudes
}

// column returns entry j of each row.
func column(rows [][]float64, j int) []float64 {
	entries := make([]float64, len(rows))
	for i, row := range rows {
		entries[i] = row[j]
	}
	return entries
}
