package formulate

import (
	"cmp"
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/tube"
)

const (
	// DefaultEpsilon is the ε that is used, when none is given, wherever it is accurate enough.
	DefaultEpsilon = 1e-4
	// cheapAccuracy is the share of the wanted accuracy to aim for where each digit costs only a few more terms.
	cheapAccuracy = 0.1
	// slowPole is the modulus past which a sum of one term a step has thousands, and would slow every search.
	slowPole = 0.995
)

// imageOf returns e·w, where a nil e is the identity.
func imageOf(e mat.Matrix, w geom.Polyhedron) (geom.Sum, error) {
	set, err := geom.SumOf(w)
	if err != nil || e == nil {
		return set, err
	}
	return set.Image(e)
}

// minimalSet returns a robust positively invariant set of x⁺ = ax + ew, within the given ε of the minimal one. Without
// ε, each row of accuracy says how much farther it may reach, and DefaultEpsilon is preferred if asked and good enough.
func (d *Design) minimalSet(
	a, e mat.Matrix, w geom.Polyhedron, accuracy ocp.Halfspaces, preferDefault bool,
) (geom.MinimalInvariantSet, error) {
	if d.Epsilon != 0 || !d.Disturbed() {
		z, err := geom.MinimalInvariant(a, e, w, cmp.Or(d.Epsilon, DefaultEpsilon))
		if !errors.Is(err, geom.ErrLimit) {
			return z, err
		}
		// With too many terms for ε in every direction, the set keeps it in the directions of the limits.
		accuracy.Offsets = nil
		for _, normal := range accuracy.Normals {
			accuracy.Offsets = append(accuracy.Offsets, d.Epsilon*floats.Norm(normal, 1))
		}
		preferDefault = false
	}
	accuracy = meaningful(accuracy)
	fast := linalg.SpectralRadius(a) <= slowPole

	var byDefault geom.MinimalInvariantSet
	hasDefault := false
	if preferDefault && fast {
		var err error
		byDefault, err = geom.MinimalInvariant(a, e, w, DefaultEpsilon)
		hasDefault = err == nil
	}
	if hasDefault && surelyWithin(byDefault, accuracy) {
		return byDefault, nil
	}
	accurate, err := minimalSetWithin(a, e, w, accuracy, fast && d.Epsilon == 0)
	if hasDefault && err == nil && exceedsByAtMost(byDefault, accurate, accuracy) {
		return byDefault, nil
	}
	return accurate, err
}

// meaningful drops the rows that ask for no accuracy, or for a perfect one.
func meaningful(accuracy ocp.Halfspaces) (rows ocp.Halfspaces) {
	for i, normal := range accuracy.Normals {
		if accuracy.Offsets[i] > 0 && !linalg.IsZero(normal) {
			rows.Append(normal, accuracy.Offsets[i])
		}
	}
	return rows
}

func minimalSetWithin(
	a, e mat.Matrix, w geom.Polyhedron, accuracy ocp.Halfspaces, cheap bool,
) (z geom.MinimalInvariantSet, err error) {
	disturbance, err := imageOf(e, w)
	if err != nil {
		return z, err
	}
	bound, err := accuracy.Set(disturbance.Dim())
	if err == nil && cheap {
		bound, err = bound.Scale(cheapAccuracy)
	}
	if err != nil {
		return z, err
	}
	return geom.MinimalInvariantWithin(a, disturbance, bound)
}

func exceedsByAtMost(z, other geom.MinimalInvariantSet, accuracy ocp.Halfspaces) bool {
	for i, normal := range accuracy.Normals {
		if !(tube.Support(z.Set(), normal) <= tube.Support(other.Set(), normal)+accuracy.Offsets[i]) {
			return false
		}
	}
	return true
}

// surelyWithin reports whether the construction of z, with DefaultEpsilon, already shows that it has the accuracy.
func surelyWithin(z geom.MinimalInvariantSet, accuracy ocp.Halfspaces) bool {
	var inner geom.Sum // within the minimal set
	for i, normal := range accuracy.Normals {
		if DefaultEpsilon*floats.Norm(normal, 1) <= accuracy.Offsets[i] {
			continue
		}
		excess := z.Alpha() * tube.Support(z.Set(), normal)
		if z.Padded() {
			if inner.Dim() == 0 {
				inner, _ = z.Partial(z.Terms()) // if that fails, its support is +Inf
			}
			excess = math.Abs(tube.Support(z.Set(), normal) - tube.Support(inner, normal))
		}
		if !(excess <= accuracy.Offsets[i]) {
			return false
		}
	}
	return true
}
