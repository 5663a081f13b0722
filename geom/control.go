package geom

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// ControlInvariantSet is the maximal robust control invariant set of a plant, or an outer bound on it.
type ControlInvariantSet struct {
	set       Polyhedron
	steps     int
	converged bool
}

// MaximalControlInvariant returns the states from which some feedback keeps x⁺ = a·x + b·u + w within the
// limits on states and inputs for ever, whatever the w in the disturbance set. No controller is safe outside them.
// A nil disturbance is none, and an offset of 1e15 or more is no limit. If there is no such state, the error is [ErrEmpty].
//
// It removes, step by step, the states from which the limits cannot be kept for one step more (Bertsekas 1972).
// Each step projects a polyhedron, so it suits two to four states. If the steps do not end before the set
// is too complex, the result is the last iterate, which holds the maximal set: see [ControlInvariantSet.Converged].
func MaximalControlInvariant(a, b mat.Matrix, disturbance Set, states, inputs Polyhedron) (c ControlInvariantSet, err error) {
	return MaximalControlInvariantOver([]mat.Matrix{a}, []mat.Matrix{b}, disturbance, states, inputs)
}

// MaximalControlInvariantOver is [MaximalControlInvariant] for a plant that is anywhere in the hull of the
// pairs (a[v], b[v]) at every step, without the feedback knowing where. Beyond two states the set is seldom simple enough.
func MaximalControlInvariantOver(a, b []mat.Matrix, disturbance Set, states, inputs Polyhedron) (c ControlInvariantSet, err error) {
	// The work of a step grows faster than the square of its rows. These limits keep the total to some seconds.
	const maxSteps, maxSquaredRows = 1000, 2e7
	n, m := states.dim, inputs.dim
	plants, err := readPlants(a, b, n, m)
	if isNil(disturbance) {
		disturbance = Sum{center: make([]float64, n)}
	}
	if err = cmp.Or(err, checkSameDim(n, disturbance.Dim())); err != nil {
		return c, err
	}
	// On pairs (x, u), these matrices give x and u.
	state, input := identity(n + m)[:n], identity(n + m)[n:]
	states, errA := states.withoutRemoteRows()
	inputs, errB := inputs.withoutRemoteRows()
	if err = cmp.Or(errA, errB); err != nil {
		return c, err
	}
	c.set = states
	for work := 0.0; !c.converged && c.steps < maxSteps && work < maxSquaredRows; {
		var pairs, shrunk Polyhedron
		target, err := c.set.Minus(disturbance)
		if err == nil {
			normals := slices.Concat(combineAll(states.normals, state), combineAll(inputs.normals, input))
			offsets := slices.Concat(states.offsets, inputs.offsets)
			for _, plant := range plants {
				normals = append(normals, combineAll(target.normals, plant)...)
				offsets = append(offsets, target.offsets...)
			}
			pairs, err = ofRows(n+m, normals, offsets)
		}
		if err == nil {
			shrunk, err = pairs.image(state)
		}
		if err == nil {
			shrunk, err = shrunk.Reduce()
		}
		if err == nil {
			c.converged, err = shrunk.covers(c.set)
		}
		switch {
		case errors.Is(err, ErrLimit):
			return c, nil
		case err != nil:
			return ControlInvariantSet{}, err
		case len(shrunk.normals) == 1 && linalg.IsZero(shrunk.normals[0]): // how Reduce writes the empty set
			return ControlInvariantSet{}, fmt.Errorf("%w: from no state can the limits be kept for %s; loosen them, or shrink the disturbance set", ErrEmpty, counted(c.steps+1, "step"))
		case !c.converged:
			c.steps++
		}
		c.set = shrunk
		work += math.Pow(float64(len(shrunk.normals)*n*len(plants)), 2) * float64(n)
	}
	return c, nil
}

// readPlants returns the rows of each [A B].
func readPlants(a, b []mat.Matrix, n, m int) (plants [][][]float64, err error) {
	if len(a) == 0 || len(a) != len(b) {
		return nil, fmt.Errorf("%w: there are %d matrices A and %d matrices B; give one of each for every vertex",
			ErrInvalid, len(a), len(b))
	}
	for v := range a {
		rowsA, errA := readMatrix("A", a[v], n, n)
		rowsB, errB := readMatrix("B", b[v], n, m)
		if err := cmp.Or(errA, errB); err != nil {
			return nil, err
		}
		plants = append(plants, mapped(indices(n), func(i int) []float64 { return slices.Concat(rowsA[i], rowsB[i]) }))
	}
	return plants, nil
}

// withoutRemoteRows returns the set by its rows, less those that stand for no limit.
func (p Polyhedron) withoutRemoteRows() (Polyhedron, error) {
	p, err := p.byRows()
	if err != nil {
		return p, err
	}
	near := slices.DeleteFunc(indices(len(p.normals)), func(i int) bool { return p.offsets[i] >= remoteOffset })
	return ofRows(p.dim, pick(p.normals, near), pick(p.offsets, near))
}

// covers reports whether q lies within p, to the tolerance of membership. Both are given by rows.
func (p Polyhedron) covers(q Polyhedron) (bool, error) {
	maximize := q.maximizer()
	for i, normal := range p.normals {
		result, err := maximize(normal)
		if err != nil || math.IsInf(result.Value, 1) || result.X != nil && p.violates(i, result.X) {
			return false, err
		}
	}
	return true, nil
}

// Set returns the last iterate, which holds every control invariant set within the limits.
func (c ControlInvariantSet) Set() Polyhedron { return c.set }

// Converged reports whether another step would move no facet by more than 1e-9 of its terms. If not, Set is only an outer bound.
func (c ControlInvariantSet) Converged() bool { return c.converged }

// Steps returns the number of steps for which the limits can be kept from every state of Set. If Converged, later steps change nothing.
func (c ControlInvariantSet) Steps() int { return c.steps }

// String says whether the set is the maximal one or a bound.
func (c ControlInvariantSet) String() string {
	if c.set.dim == 0 {
		return "control invariant set (zero value)"
	}
	what := "maximal control invariant set"
	if !c.converged {
		what = "outer bound on the " + what
	}
	return fmt.Sprintf("%s in dimension %d: %s after %s", what, c.set.dim, counted(len(c.set.normals), "halfspace"), counted(c.steps, "step"))
}
