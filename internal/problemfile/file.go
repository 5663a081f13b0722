// Package problemfile reads and writes problem files: JSON, in the forms that
// people, MATLAB and Python give it. docs/problem-file.md is the reference.
//
// It settles syntax and shapes. The mathematics, such as whether Q is positive
// definite, is for the caller to check.
package problemfile

import (
	"errors"
	"fmt"

	"github.com/tubempc/tubempc/internal/transfer"
)

// File is the content of a problem file. What the file leaves out is zero or nil.
type File struct {
	Name, Description, Source string

	A, B, E, Q, R, K, P [][]float64
	Ts, Epsilon         float64
	X, U, W             *Set
	N                   int
	X0                  []float64

	StateNames, InputNames, StateUnits, InputUnits []string

	// The fields below came with version 2 of the format.

	S, C, D, DR, Cm, L, SetpointWeight [][]float64
	Y, XU, DU, V                       *Set
	U0                                 []float64
	Delay                              int
	// NoTerminal is "terminal": "none", and Terminal a set of the user's. At most one is given.
	NoTerminal bool
	Terminal   *Set
	// Setpoints have strictly rising steps. Before the first, the setpoint is the origin.
	Setpoints []Setpoint
	// Growing is "tube": "growing".
	Growing bool

	OutputNames, OutputUnits []string

	// The fields below came with version 3, as did soft limits, NaN in a setpoint, and a file without Q or R.

	OperatingPoint           OperatingPoint
	Drift                    []float64
	Bw, OutputWeight, Bd, Dd [][]float64
	// Transfer has a row for each output. With it there is no key that speaks of the state.
	Transfer [][]transfer.Function
	TimeUnit string
	// StageP is "P": "stage".
	StageP         bool
	ControlHorizon int

	MeasuredDisturbance                DisturbanceBounds
	DisturbanceNames, DisturbanceUnits []string
	// Preview is a number of steps, or WholeHorizon.
	Preview int
	// Scenario has columns by their names as written. None is empty.
	Scenario map[string][]float64

	// Dynamics has a formula for each state, in place of A and B. A parameter has one number, or its two bounds.
	Dynamics   []string
	Parameters map[string][]float64
	Guess      [][]float64
	// Proved is "tube": "proved", which is the default with Dynamics.
	Proved bool

	Uncertain, Models []Model
	// Scaled is "tube": "scaled", which is the default with either of those.
	Scaled bool
}

// WholeHorizon is "preview": true.
const WholeHorizon = -1

// OperatingPoint has a state, an input, an output and a measured disturbance.
type OperatingPoint struct {
	X, U, Y, D []float64
}

// DisturbanceBounds has an entry for each measured disturbance in each of its lists.
type DisturbanceBounds struct {
	Lower, Upper, Change, Error []float64
}

// Setpoint is the value that the outputs should take from a step on. NaN marks an output that is not tracked.
type Setpoint struct {
	Step  int
	Value []float64
}

// Set is a polyhedron in exactly one of three forms.
type Set struct {
	// Lower and Upper have one entry per coordinate, infinite for no bound.
	Lower, Upper []float64
	// Normals and Offsets stand for Normals·x ≤ Offsets.
	Normals [][]float64
	Offsets []float64
	// Vertices are points whose convex hull is the set.
	Vertices [][]float64

	// Soft has the weights of soft limits, with 0 for a hard one: one for each coordinate of a box or for each normal,
	// or a single one for all.
	Soft []float64
}

var (
	// ErrSyntax marks a file that is broken, ambiguous, or whose shapes disagree.
	ErrSyntax = errors.New("invalid problem file")
	// ErrLimit marks a file past one of the limits of this package.
	ErrLimit = errors.New("problem file is past a limit")
)

const (
	// MaxBytes is the size of the largest file that Parse accepts.
	MaxBytes = 16 << 20

	// maxValues bounds memory. It leaves room for dense matrices of 400 states.
	maxValues = 1_000_000
	// maxDepth is far above the seven levels that a valid file has.
	maxDepth = 16
	// maxHorizon only keeps N and the delay sane integers; the controllers have their own limits.
	maxHorizon = 1_000_000
	// maxStep keeps the step of a setpoint within a 32-bit int.
	maxStep = 2_000_000_000

	// version is the newest format that Parse reads. Each version only adds keys to the one before.
	version = 3
)

// fault keeps the first error of a pass over a file, so that the pass can read
// on with zero values and be checked once.
type fault struct{ err error }

func (f *fault) record(kind error, line int, format string, args ...any) {
	if f.err == nil {
		f.err = fmt.Errorf("%w: line %d: %s", kind, line, fmt.Sprintf(format, args...))
	}
}

func (f *fault) fail(line int, format string, args ...any) {
	f.record(ErrSyntax, line, format, args...)
}
