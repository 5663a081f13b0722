package analysis_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
)

// inUnits returns the same plant with each state and input multiplied by a factor.
func inUnits(p tubempc.Problem, states, inputs []float64) tubempc.Problem {
	diagonal := func(factors []float64, power float64) mat.Matrix {
		d := mat.NewDiagDense(len(factors), nil)
		for i, f := range factors {
			d.SetDiag(i, math.Pow(f, power))
		}
		return d
	}
	scaled := func(set geom.Polyhedron, factors []float64) geom.Polyhedron {
		normals, offsets, _ := set.Halfspaces()
		for i := range normals {
			floats.Div(normals[i], factors)
		}
		return must(geom.FromHalfspaces(normals, offsets))
	}
	return must(p.With(func(s *tubempc.Spec) {
		s.A, s.B = linalg.Product(diagonal(states, 1), s.A, diagonal(states, -1)), linalg.Product(diagonal(states, 1), s.B, diagonal(inputs, -1))
		s.Q, s.R = linalg.Product(diagonal(states, -1), s.Q, diagonal(states, -1)), linalg.Product(diagonal(inputs, -1), s.R, diagonal(inputs, -1))
		s.X, s.U = scaled(s.X, states), scaled(s.U, inputs)
		if floats.Mul(s.X0, states); s.W.Dim() != 0 {
			s.W, s.Epsilon = scaled(s.W, states), 1e-4*slices.Min(states)
		}
	}))
}

func TestStudiesDoNotDependOnUnits(t *testing.T) {
	wall := must(must(datasets.Load("wall")).WithHorizon(10))
	twoInputs := must(wall.With(func(s *tubempc.Spec) {
		s.B, s.R, s.U, s.W = mat.NewDense(2, 2, []float64{0.5, 0.3, 1, 0}), linalg.Identity(2), box(1, 1), geom.Polyhedron{}
		s.InputNames, s.InputUnits = nil, nil
	}))
	measure := func(p tubempc.Problem, states []float64) map[string]float64 {
		ctx := t.Context()
		curve := must(analysis.Convergence(ctx, p, analysis.Rhos(10))).Curves[0]
		theorem := must(analysis.Theorem(ctx, p, analysis.Rhos(10), analysis.Iterations(2), analysis.Noises(tubempc.NoNoise())))
		invariance := must(analysis.Invariance(ctx, p))
		return map[string]float64{"needed": float64(curve.Needed), "rate": curve.Rate, "observed κ": curve.Kappa,
			"samples": float64(theorem.Samples), "distance": theorem.Distance, "γ": theorem.Gamma, "η": theorem.Eta, "τ": theorem.Tau,
			"excess": invariance.Excess / states[0],
			"area":   must(analysis.Law(ctx, p, analysis.Resolution(2))).Area() / floats.Prod(states),
			"start":  must(analysis.FeasibleStarts(ctx, p, 1, 1))[0][1] / states[1],
		}
	}
	for _, c := range []struct {
		problem tubempc.Problem
		units   [][]float64 // of the states, then the inputs
	}{
		{wall, [][]float64{{1e-8, 1e-8, 1e-8}, {1e8, 1e8, 1e8}}},
		{twoInputs, [][]float64{{1e-8, 1e8, 1e8, 1e-8}, {1e8, 1e-8, 1, 1e8}}},
	} {
		want := measure(c.problem, []float64{1, 1})
		for _, units := range c.units {
			for name, got := range measure(inUnits(c.problem, units[:2], units[2:]), units[:2]) {
				tolerance := 1e-3
				if name == "needed" { // its tolerance follows the units by powers of ten
					tolerance = 0.5
				}
				near(t, fmt.Sprint(name, " in the units ", units), got, want[name], tolerance*math.Abs(want[name]))
			}
		}
	}
}

// A gust outside W takes the state 1% past its limit, or leaves it 1e-12 past it, which is rounding.
func TestViolationsAreJudgedAgainstTheLimit(t *testing.T) {
	for _, unit := range []float64{1e-8, 1, 1e8} {
		p := inUnits(oneState(), []float64{unit}, []float64{unit})
		next := successor(p, p.Start(), must(must(p.TubeSets()).Solve(p.Start())).Input)[0]
		gust := func(share float64) tubempc.Noise {
			return tubempc.RecordedNoise([][]float64{{10*unit*(1+share) - next}})
		}
		r := must(analysis.MonteCarlo(t.Context(), p, analysis.Methods(tubempc.Exact), analysis.Starts(p.Start()), analysis.Steps(1), analysis.Noises(gust(0.01), gust(1e-12))))
		if !r.Runs[0].Violated || r.Tallies()[0].Violations != 1 {
			t.Errorf("in the unit %g:\n%v", unit, r.Table())
		}
	}
}

func TestPlantsThatDifferInTinyNumbersAreNotEqual(t *testing.T) {
	p := inUnits(oneState(), []float64{1e8}, []float64{1e8})
	other := must(must(p.With(func(s *tubempc.Spec) { s.R = linalg.Scaled(2, s.R) })).Controller())
	r := must(analysis.Comparison(t.Context(), p, analysis.Controllers(other)))
	if name := r.Outcomes[0].Controller; name != "safe, R × 2" {
		t.Errorf("a controller for another R is called %q", name)
	}
	if _, err := analysis.Comparison(t.Context(), p, analysis.Controllers(must(p.Controller()))); err != nil {
		t.Error(err)
	}
}
