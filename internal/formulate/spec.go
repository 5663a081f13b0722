// Package formulate designs a controller offline: it states a control problem as the QP of package ocp. Each feature
// has a file: rates, delay, the observer, the tube, setpoints and the terminal set. None has a solver of its own, so
// they combine.
//
// The controller plans on the planning state: the state, or its estimate, predicted over
// the delay, and then the last input if there are rates. Package signals forms it at each step.
package formulate

import (
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/uncertain"
)

// The kinds of error. Package tubempc describes them.
var (
	ErrAssumption = errors.New("an assumption does not hold")
	ErrUnstable   = errors.New("not stable")
)

// fail gives an error a kind without adding to its text.
func fail(kind error, format string, args ...any) error {
	return fmt.Errorf("%.0w%w", kind, fmt.Errorf(format, args...))
}

// Spec is a problem whose shapes and signs have been checked. What is absent is nil or zero.
// All its signals and sets are deviations from its Origin.
type Spec struct {
	Origin Origin

	// The plant is x⁺ = Ax + Bu + Ew with y = Cx + Du, in discrete time. C and D are always there.
	A, B, C, D *mat.Dense
	E          mat.Matrix
	W          geom.Polyhedron
	// Names has the user's names for the states, and then for the inputs.
	Names []string

	// Q, R and S include the OutputWeight, and so does P if it is StageP.
	Q, R, S, K, P mat.Matrix
	OutputWeight  mat.Matrix
	StageP        bool
	Limits        []Limit
	Epsilon       float64

	// Rates says that the planning state holds the last input.
	Rates bool
	DR    mat.Matrix
	U0    []float64
	Delay int

	Tracking       bool
	SetpointWeight mat.Matrix
	// Null marks the outputs that have no setpoint. Neither weight sees those.
	Null []bool

	Forecast       Forecast
	ControlHorizon int

	Growing, NoTerminal bool
	Terminal            geom.Polyhedron

	// Uncertain is the set of plants around A and B, if there is one. See IsScaled.
	Uncertain *uncertain.Set
	Scaled    bool
	// Progress, unless nil, is told how far the search for the scaled tube's gain has come.
	Progress func(done, total int)

	// With V, the controller sees Cm·x plus noise. Cm is then always there.
	V     geom.Polyhedron
	Cm, L mat.Matrix
	// Noiseless says that V only stands in for one that was not given.
	// It is {0}, and no measurement is held against it.
	Noiseless bool

	// Regularisation is that of ocp.Problem.
	Regularisation float64
}

// Limit is State·x + Input·u + Disturbance·d ≤ Room or, for a rate, Input·(u − u⁻) ≤ Room.
// Room is how far the Origin is within the limit, before any margin.
type Limit struct {
	// Set, Normal and Bound are as the user gave them, and Text is the limit as people write it.
	Set, Text string
	Normal    []float64
	Bound     float64

	State, Input, Disturbance []float64
	Room                      float64
	// Weight is what the square of an excess costs, or 0 for a hard limit.
	Weight float64
}

// The sets that limits come from.
const (
	StateSet  = "X"
	InputSet  = "U"
	OutputSet = "Y"
	MixedSet  = "XU"
	RateSet   = "dU"
)

// OnGivenInput reports whether the limit is on the input as it is given, and not as it acts after the delay.
func (l Limit) OnGivenInput() bool { return l.Set == InputSet || l.Set == RateSet }

// OnLastInput returns the limit's row on u⁻, which only that of a rate has.
func (l Limit) OnLastInput() []float64 {
	if l.Set == RateSet {
		return linalg.Times(-1, l.Input)
	}
	return make([]float64, len(l.Input))
}

// Dims returns the numbers of states and inputs, and the size of the planning state.
func (s *Spec) Dims() (n, m, planned int) {
	n, m = s.B.Dims()
	if s.Rates {
		return n, m, n + m
	}
	return n, m, n
}

// Observed reports whether the controller runs an observer.
func (s *Spec) Observed() bool { return s.V.Dim() != 0 }

// Disturbed reports whether there is anything for a tube to absorb.
func (s *Spec) Disturbed() bool {
	return s.W.Dim() != 0 || s.Observed() && !s.Noiseless || s.Uncertain != nil
}

// Row returns a limit as a row on the planning state and the input.
func (s *Spec) Row(l Limit) []float64 {
	if !s.Rates {
		return slices.Concat(l.State, l.Input)
	}
	return slices.Concat(l.State, l.OnLastInput(), l.Input)
}

// PlansOnState reports whether the planning state is the state itself.
func (s *Spec) PlansOnState() bool { return !s.Rates && s.Delay == 0 && !s.Observed() }

// underGain returns a row on (q, v) as a row on q under v = Kq.
func underGain(row []float64, gain *mat.Dense) []float64 {
	_, n := gain.Dims()
	return linalg.Plus(row[:n], linalg.Apply(gain.T(), row[n:]))
}
