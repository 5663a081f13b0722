package aladin

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/riccati"
)

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

// The online solver stands behind the maps, so other tests would pass even if no walk ever arrived.
func TestWalksArriveFromAnyRegion(t *testing.T) {
	p := ocp.Definition{A: mat.NewDense(2, 2, []float64{1, 0.9, -0.05, 1.02}), B: mat.NewDense(2, 1, []float64{0.5, 1}), Stationary: true,
		Cost:     riccati.Cost{Q: mat.NewDense(2, 2, []float64{1, 0.3, 0.3, 2}), R: mat.NewDense(1, 1, []float64{0.4}), S: mat.NewDense(2, 1, []float64{0.1, -0.3})},
		Limits:   ocp.Halfspaces{Normals: [][]float64{{0, 1, 0}, {0.1, -1, 0}, {0, 0, 1}, {0, 0, -1}, {0, 0.2, 1}}, Offsets: []float64{2, 4, 1, 0.8, 1.1}},
		Terminal: ocp.Halfspaces{Normals: [][]float64{{1, 1}, {-1, -2}, {1, -1}}, Offsets: []float64{1, 1, 2}}}
	p.P, p.LQR, _ = riccati.Solve(p.A, p.B, p.Cost)
	p.Gain = p.LQR
	tube := must(geom.SumOf(must(geom.FromGenerators([]float64{0, 0}, [][]float64{{0.1, 0}, {0.02, 0.08}, {-0.04, 0.03}, {0.01, 0.01}}))))
	p.Z.Center, p.Z.Generators, p.Z.Polytopes = tube.Parts()
	p.ZFacets = must(ocp.HalfspacesOf(must(tube.Polyhedron(100))))

	maps, rng := must(NewMaps(must(ocp.NewModel(p)), 5000)), rand.New(rand.NewPCG(7, 8))
	for stage, p := range maps.stages {
		solver, lost, tries := newStageSolver(p), 0, 3000
		got, want := make([]float64, p.size), make([]float64, p.size)
		for range tries {
			scale := math.Pow(10, 3*rng.Float64()-1)
			target, x := []float64{scale * rng.NormFloat64(), scale * rng.NormFloat64(), scale * rng.NormFloat64()}, []float64{rng.NormFloat64(), rng.Float64()}
			from := rng.IntN(len(p.law.regions))
			if !p.law.evaluate(got, target, x, &from, solver.work) {
				lost++
			} else if outcome := solver.solveOnline(want, target, x, 0, &stageHint{}); outcome != activeset.Solved || !floats.EqualApprox(got, want, 1e-8) {
				t.Fatalf("the %v map gives %v at %v, %v, want %v", Stage(stage), got, target, x, want)
			}
		}
		if lost > tries/100 {
			t.Errorf("%d of %d walks in the %v map did not arrive", lost, tries, Stage(stage))
		}
	}
}
