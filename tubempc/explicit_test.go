package tubempc

import (
	"errors"
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/internal/linalg"
)

// The count and the area come from an independent NumPy and SciPy implementation.
func TestRegionsTileTheFeasibleSet(t *testing.T) {
	solution := must(must(paperProblem().TubeSets()).ExplicitSolution(t.Context(), Horizon(10)))
	var area float64
	for i := range solution.Regions() {
		area += must(must(solution.Region(i)).Set.Volume())
	}
	if solution.Regions() != 1571 || math.Abs(area-438.5655) > 1e-4 || solution.Bytes() > 174_000/2 || solution.Table().Len() != 1571 {
		t.Errorf("%v, with the area %v", solution, area)
	}
}

func TestExplicitAgreesWithExact(t *testing.T) {
	const farthestCorner = 1e4 // far past this, the exact controller reports too few digits to keep the limits
	checkSlow(t, func(t *rapid.T) {
		d := newDice(t)
		n := 1 + min(d.IntN(6), 1)
		p := d.sets(t, n, 1+d.IntN(6)/5).Problem()
		if d.oneIn(5) { // three parameters
			p = must(d.sets(t, 3, 1).Problem().WithDisturbanceScale(0))
		}
		sets := must(must(p.WithHorizon(1 + d.IntN(4))).TubeSets())
		solution, err := sets.ExplicitSolution(t.Context())
		if err != nil {
			t.Fatalf("%v\n%v", err, sets)
		}
		explicit, exact := must(solution.Controller()), must(sets.Controller(Exact))
		for range 10 {
			x := d.start(exact)
			floats.Scale([]float64{0.1, 0.9999, 1.0001}[d.IntN(3)], x)
			if corners, err := must(solution.Region(d.IntN(solution.Regions()))).Set.Vertices(); err == nil && len(corners) > 0 && floats.Norm(corners[0], 2) < farthestCorner && d.oneIn(3) {
				floats.ScaleTo(x, 1-1e-7, corners[0]) // a corner can be on the edge of the feasible set
			}
			want, _, wantErr := exact.Step(x)
			got, _, err := explicit.Step(x)
			if errors.Is(err, ErrInfeasible) && errors.Is(wantErr, ErrInfeasible) {
				continue
			}
			if err != nil || wantErr != nil || !floats.EqualApprox(got.Input, want.Input, 1e-6) {
				t.Fatalf("at %v: %v (%v), want %v (%v)\n%v", x, got.Input, err, want.Input, wantErr, sets)
			}
			region := must(solution.Region(must(solution.Locate(x))))
			u := linalg.Apply(region.Gain, x)
			if floats.Add(u, region.Offset); !floats.EqualApprox(u, want.Input, 1e-6) {
				t.Fatalf("at %v the region's law gives %v, want %v", x, u, want.Input)
			}
		}
	})
}
