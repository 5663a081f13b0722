package tubempc

import (
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/qp"
)

// solveDense solves the condensed QP with the general dense solver. An implicit Z is
// approached from outside by cuts, so the result is then a lower bound that ends close.
func solveDense(sets TubeSets, x []float64) (cost float64, u []float64, err error) {
	const maxCuts, reached = 400, 1e-9
	c, n := must(sets.CondensedQP()), len(x)
	rows, offsets := c.G, linalg.Apply(linalg.FromRows(c.S), x)
	floats.Add(offsets, c.W)
	for cuts := 0; ; cuts++ {
		result, err := qp.Solve(linalg.Symmetric(linalg.FromRows(c.H)), make([]float64, len(c.H)), rows, offsets)
		if err != nil {
			return 0, nil, err
		}
		z := floats.SubTo(make([]float64, n), x, result.Z[:n])
		outward := floats.SubTo(make([]float64, n), z, must(sets.Tube().Nearest(z)))
		if c.TubeRows > 0 || floats.Norm(outward, 2) < reached || cuts == maxCuts {
			u = linalg.Apply(linalg.FromRows(c.InputZ), result.Z)
			floats.Add(u, linalg.Apply(linalg.FromRows(c.InputX), x))
			return result.Cost, u, nil
		}
		floats.Scale(1/floats.Norm(outward, 2), outward)
		cut := make([]float64, len(c.H))
		floats.ScaleTo(cut[:n], -1, outward)
		rows, offsets = append(rows, cut), append(offsets, must(sets.Tube().Support(outward))-floats.Dot(outward, x))
	}
}

// checkPlanIsFeasible holds a move against the definition of the tube problem.
func checkPlanIsFeasible(t *rapid.T, sets TubeSets, x []float64, move Move) {
	const tolerance = 1e-8
	within := func(name string, set geom.Polyhedron, point []float64) {
		if margin := must(halfspacesOf(set)).Margin(point); margin < -tolerance {
			t.Fatalf("the plan leaves %s by %v", name, -margin)
		}
	}
	plan, p := move.Plan, sets.problem
	for k, v := range plan.Inputs {
		next := linalg.Apply(p.a, plan.States[k])
		if floats.Add(next, linalg.Apply(p.b, v)); !floats.EqualApprox(next, plan.States[k+1], tolerance) {
			t.Fatalf("stage %d breaks the dynamics", k)
		}
		within("X ⊖ Z", sets.States(), plan.States[k])
		within("U ⊖ KZ", sets.Inputs(), v)
	}
	within("X_T", sets.Terminal(), plan.States[p.Horizon()])
	z := floats.SubTo(make([]float64, len(x)), x, plan.States[0])
	if distance := floats.Distance(z, must(sets.Tube().Nearest(z)), 2); distance > tolerance {
		t.Fatalf("x − q₀ is %v outside Z", distance)
	}
	if cost := must(sets.Cost(plan)); math.Abs(cost-move.Cost) > tolerance*(1+cost) {
		t.Fatalf("the plan costs %v, not %v", cost, move.Cost)
	}
}

func TestExactAgreesWithADenseSolver(t *testing.T) {
	checkSlow(t, func(t *rapid.T) {
		d := newDice(t)
		sets := d.sets(t, 1+d.IntN(4), 1+d.IntN(2))
		exact := must(sets.Controller(Exact))
		x := d.start(exact)
		// Just inside and just outside the edge, if x is on it.
		for _, scale := range []float64{0.01, 0.9999, 1.0001, 1.5} {
			at := slices.Clone(x)
			floats.Scale(scale, at)
			move, _, err := exact.Step(at)
			cost, u, denseErr := solveDense(sets, at)
			if err != nil || denseErr != nil {
				if !errors.Is(err, ErrInfeasible) || !errors.Is(denseErr, qp.ErrInfeasible) {
					t.Fatalf("at %v: %v; the dense solver: %v\n%v", at, err, denseErr, sets.Problem())
				}
				continue
			}
			checkPlanIsFeasible(t, sets, at, move)
			costTolerance, inputTolerance := 1e-8, 1e-6
			if _, listed := sets.TubeFacets(); !listed { // the cuts end within 1e-9 of Z, and u follows their root
				costTolerance, inputTolerance = 1e-7, 5e-5
			}
			if math.Abs(move.Cost-cost) > costTolerance*(1+cost) || !floats.EqualApprox(move.Input, u, inputTolerance) {
				t.Fatalf("at %v: cost %v and input %v, want %v and %v\n%v", at, move.Cost, move.Input, cost, u, sets.Problem())
			}
		}
	})
}

func TestLongTransientsAreSolved(t *testing.T) {
	sets := must(must(paperProblem().WithHorizon(300)).TubeSets())
	for _, x := range [][]float64{{-450, 0}, {9000, 0}, {2000, -50}} {
		cost, u, err := solveDense(sets, x)
		if move := must(sets.Solve(x)); err != nil || math.Abs(move.Cost/cost-1) > 1e-8 || !floats.EqualApprox(move.Input, u, 1e-6) {
			t.Errorf("at %v: cost %v and input %v, want %v and %v (%v)", x, move.Cost, move.Input, cost, u, err)
		}
	}
}

// Near the edge of an unstable plant's feasible set the input saturates for dozens of stages, and the cost curves 10¹⁰ times more than the LQR's.
func TestUnstablePlantsAreSolvedNearTheEdge(t *testing.T) {
	sets := must(must(paperProblem().With(func(s *Spec) {
		s.A, s.W, s.N = matrix([]float64{2, 1}, []float64{0, 1.1}), box([]float64{-0.003, -0.003}, []float64{0.003, 0.003}), 40
	})).TubeSets())
	for angle := 0.1; angle < 2*math.Pi; angle += 0.5 {
		at := func(r float64) []float64 { return []float64{r * math.Cos(angle), r * math.Sin(angle)} }
		inside, outside := 0.0, 100.0
		for range 35 {
			if _, _, err := solveDense(sets, at((inside+outside)/2)); err == nil {
				inside = (inside + outside) / 2
			} else {
				outside = (inside + outside) / 2
			}
		}
		x := at(inside * (1 - 1e-5))
		cost, _, _ := solveDense(sets, x)
		if move, err := sets.Solve(x); err != nil || math.Abs(move.Cost/cost-1) > 1e-6 {
			t.Errorf("at %v: cost %v (%v), want %v", x, move.Cost, err, cost)
		}
	}
}
