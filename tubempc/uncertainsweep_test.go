package tubempc_test

import (
	"math"
	"os"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/baseline"
)

// edgeState returns the state along a direction, at most that far, beyond which the controller has no first input.
func edgeState(ctrl tubempc.Controller, direction []float64) []float64 {
	low, high := 0.0, 1.0
	for range 14 {
		middle := (low + high) / 2
		if _, err := ctrl.Solve(linalg.Times(middle, direction)); err == nil {
			low = middle
		} else {
			high = middle
		}
	}
	return linalg.Times(low, direction)
}

// coverage returns the share of the planar plant's maximal robust control invariant set that has an input, from inside.
func coverage(p tubempc.Problem, ctrl tubempc.Controller) float64 {
	s := p.Spec()
	var a, b []mat.Matrix
	for _, signs := range [][2]float64{{1, 1}, {1, -1}, {-1, 1}, {-1, -1}} {
		a = append(a, linalg.Sum(s.A, linalg.Scaled(signs[0], s.Uncertain[0].A)))
		b = append(b, linalg.Sum(s.B, linalg.Scaled(signs[1], s.Uncertain[1].B)))
	}
	maximal := must(geom.MaximalControlInvariantOver(a, b, s.W, s.X, s.U))
	var points [][]float64
	const rays = 90
	for i := range rays {
		sin, cos := math.Sincos(math.Pi * float64(i) / rays)
		x := edgeState(ctrl, []float64{12 * cos, 12 * sin})
		points = append(points, x, linalg.Times(-1, x))
	}
	return must(must(geom.FromVertices(points)).Volume()) / must(maximal.Set().Volume())
}

// The figures of docs/uncertain.md come from these two tests.
func TestCoverageOfTheMaximalInvariantSet(t *testing.T) {
	for _, c := range []struct{ size, least float64 }{{0.1, 0.98}, {0.2, 0.9}, {0.3, 0.82}, {0.4, 0.2}, {0.45, 0}} {
		p := planarAt(c.size)
		var scaled float64
		if ctrl, err := p.Controller(); err == nil {
			scaled = coverage(p, ctrl)
		}
		exact := coverage(p, must(baseline.Invariant(p)))
		t.Logf("at %g the scaled tube covers %.3f, and the invariant set %.3f", c.size, scaled, exact)
		if scaled < c.least || exact < 0.95 || max(scaled, exact) > 1+1e-6 {
			t.Errorf("at %g: want at least %g and 0.95, and at most 1", c.size, c.least)
		}
	}
}

func TestLargestUncertainty(t *testing.T) {
	if os.Getenv("TUBEMPC_SWEEP") == "" {
		t.Skip("a long sweep; set TUBEMPC_SWEEP=1")
	}
	for _, c := range []struct {
		name  string
		plant func(share float64) tubempc.Problem
		share float64
	}{{"masses", uncertainMasses, 0.43}, {"motors", uncertainMotors, 0.47}, {"springs", uncertainSprings, 0.45}} {
		if _, err := c.plant(c.share).TubeSets(); err != nil {
			t.Errorf("%s at %g: %v", c.name, c.share, err)
		}
	}
}
