package baseline

import (
	"errors"
	"testing"

	"github.com/tubempc/tubempc/tubempc"
)

// No tube fits this plant. From the edge of its set, the invariant controller keeps the limits under the worst plants.
func TestInvariantKeepsTheLimitsWhereNoTubeFits(t *testing.T) {
	p := must(tubempc.Parse([]byte(`{"A": [[1, 0.15], [0.1, 1]], "B": [[0.1], [1.1]], "Q": [[10, 0], [0, 10]], "R": 1, "N": 10,
		"uncertain": [{"A": [[0.45, 0], [0, 0]]}, {"B": [[0], [0.1]]}],
		"X": {"lower": [-8, -6], "upper": [8, 8]}, "U": {"lower": -4, "upper": 3}, "W": {"bound": 0.1}}`)))
	if _, err := p.TubeSets(); !errors.Is(err, tubempc.ErrTubeTooLarge) {
		t.Fatalf("the scaled tube: %v", err)
	}
	ctrl := must(Invariant(p))
	for _, direction := range [][2]float64{{9, 0}, {-9, 3}, {0, 9}, {3, -9}} {
		low, high := 0.0, 1.0
		for range 20 {
			middle := (low + high) / 2
			if _, err := ctrl.Solve([]float64{middle * direction[0], middle * direction[1]}); err == nil {
				low = middle
			} else {
				high = middle
			}
		}
		start := []float64{low * direction[0], low * direction[1]}
		for _, noise := range []tubempc.Noise{tubempc.WorstNoise(), tubempc.VertexNoise(1).WithFixedModel()} {
			run, err := tubempc.Simulate(ctrl, start, 20, noise)
			if err != nil || len(run.Broken()) > 0 || low < 0.05 {
				t.Errorf("from %v with %v: %v, and the broken steps are %v", start, noise, err, run.Broken())
			}
		}
	}
	if _, err := Invariant(must(p.With(func(s *tubempc.Spec) { s.Delay = 1 }))); !errors.Is(err, tubempc.ErrInvalid) {
		t.Errorf("with a delay: %v", err)
	}
}
