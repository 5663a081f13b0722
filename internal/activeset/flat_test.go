package activeset

import (
	"testing"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/nearest"
)

// The row asks for z₂ ≤ 1, and Z, which has no width along z₂, for z₂ = x₂.
func TestTheCarefulMethodKeepsToAFlatSet(t *testing.T) {
	for name, generators := range map[string][][]float64{"a point": nil, "a segment": {{5, 0}}} {
		for _, x := range [][]float64{{0, 0.5}, {0, 3}} {
			d := &dense{x: x, rows: [][]float64{linalg.Axis(3, 1, 1)}, bounds: []float64{1}}
			set := nearest.NewSet(nearest.Summands{Center: make([]float64, 2), Generators: generators})
			s := New(d, set, 3, FeasibleTolerance)
			s.begin(x, x[1]*x[1], Unlimited)
			got, want := s.solveCarefully(), Solved
			if x[1] > 1 {
				want = Infeasible
			}
			if got != want || got == Solved && max(d.z[1]-x[1], x[1]-d.z[1]) > 1e-12 {
				t.Errorf("Z is %s and x = %v: the outcome is %v with z = %v, want %v", name, x, got, d.z, want)
			}
		}
	}
}
