package geom

import (
	"errors"
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"
)

// For x⁺ = ax + bu + w with a in [1.5, 2], b in [0.8, 1], |u| ≤ 1 and |w| ≤ 0.1, the edge x needs 2x − 0.8 + 0.1 ≤ x.
func TestControlInvariantSetOfAnUncertainScalarPlant(t *testing.T) {
	number := func(v float64) mat.Matrix { return mat.NewDense(1, 1, []float64{v}) }
	interval := func(radius float64) Polyhedron {
		set, err := FromBounds([]float64{-radius}, []float64{radius})
		if err != nil {
			t.Fatal(err)
		}
		return set
	}
	a := []mat.Matrix{number(1.5), number(1.5), number(2), number(2)}
	b := []mat.Matrix{number(0.8), number(1), number(0.8), number(1)}
	invariant, err := MaximalControlInvariantOver(a, b, interval(0.1), interval(5), interval(1))
	if err != nil {
		t.Fatal(err)
	}
	if edge, err := invariant.Set().Support([]float64{1}); err != nil || math.Abs(edge-0.7) > 1e-7 {
		t.Errorf("the set ends at %g, %v; want 0.7", edge, err)
	}
	if _, err := MaximalControlInvariantOver(a, b[:1], nil, interval(5), interval(1)); !errors.Is(err, ErrInvalid) {
		t.Errorf("with too few B: %v", err)
	}
}
