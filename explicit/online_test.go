package explicit_test

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/explicit"
)

func normals(rng *rand.Rand, n int, size float64) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = size * rng.NormFloat64()
	}
	return v
}

// prove checks an answer of a Solver by itself: by the optimality conditions, or by its certificate.
func prove(t failer, p explicit.Problem, theta []float64, r explicit.Result, err error) {
	t.Helper()
	n, _ := p.H.Dims()
	bounds := apply(p.S, theta, len(p.W))
	floats.Add(bounds, p.W)
	if errors.Is(err, explicit.ErrInfeasible) && len(r.Z)+len(r.Multipliers) == 0 {
		if y := r.Certificate; len(y) == 0 {
			if floats.Max(floats.SubTo(make([]float64, len(p.DomainOffsets)), apply(p.DomainNormals, theta, len(p.DomainOffsets)), p.DomainOffsets)) <= 0 {
				t.Fatalf("%v is in the domain, and has no certificate", theta)
			}
		} else if floats.Min(y) < 0 || floats.Dot(y, bounds) >= 0 || floats.Norm(apply(p.G.T(), y, n), 2) > 1e-11*floats.Sum(y)*mat.Norm(p.G, 2) {
			t.Fatalf("at %v the certificate %v proves nothing", theta, y)
		}
		return
	}
	if err != nil || len(r.Certificate) > 0 {
		t.Fatalf("at %v: %+v, %v", theta, r, err)
	}
	linear, gradient := apply(p.F, theta, n), apply(p.H, r.Z, n)
	if p.C != nil {
		floats.Add(linear, p.C)
	}
	size := 1 + floats.Norm(theta, 2) + floats.Norm(r.Z, 2)
	if want := floats.Dot(gradient, r.Z)/2 + floats.Dot(linear, r.Z); math.Abs(r.Cost-want) > 1e-9*(size*size+math.Abs(want)) {
		t.Fatalf("at %v the cost is %v, want %v", theta, r.Cost, want)
	}
	floats.Add(gradient, linear)
	if floats.Add(gradient, apply(p.G.T(), r.Multipliers, n)); floats.Norm(gradient, 2) > 1e-9*(size+floats.Sum(r.Multipliers)) {
		t.Fatalf("at %v the gradient of the Lagrangian is %v", theta, gradient)
	}
	for i, v := range apply(p.G, r.Z, len(p.W)) {
		if slack := (bounds[i] - v) / size; slack < -1e-8 || r.Multipliers[i] < 0 || r.Multipliers[i] > 0 && slack > 1e-8 {
			t.Fatalf("at %v row %d has the slack %g and the multiplier %g", theta, i, slack, r.Multipliers[i])
		}
	}
}

func TestSolverAgreesWithSolve(t *testing.T) {
	check := func(t failer, seed uint64) {
		rng := rand.New(rand.NewPCG(seed, 0))
		d := 1 + rng.IntN(3)
		p := degenerateProblem(rng, d)
		if rng.IntN(4) == 0 {
			p = condensed(rng, d, 2+rng.IntN(3))
		}
		units := make([]float64, d)
		for i := range units {
			units[i] = math.Pow(10, float64(rng.IntN(17)-8))
		}
		solver := must(explicit.NewSolver(inUnits(p, units)))
		solution, solveErr := explicit.Solve(context.Background(), p)
		var r explicit.Result
		for trial := range 60 {
			theta := normals(rng, d, 2)
			for i := 0; i < d && trial%2 == 0; i++ { // whole numbers lie on borders
				theta[i] = math.Round(theta[i])
			}
			err := solver.Solve(&r, floats.MulTo(make([]float64, d), theta, units))
			if prove(t, p, theta, r, err); solveErr != nil {
				continue
			}
			if want, wantErr := solution.Evaluate(theta); err != wantErr || !floats.EqualApprox(r.Z, want, 1e-7) {
				t.Fatalf("at %v: %v, %v; want %v, %v", theta, r.Z, err, want, wantErr)
			}
		}
	}
	check(t, 0x8e) // an equality with a multiple of one row, where their bounds are all rounding
	rapid.Check(t, func(t *rapid.T) { check(t, rapid.Uint64().Draw(t, "seed")) })
}

func TestSolverStaysExactOverALongRun(t *testing.T) {
	p, _, _ := paperPlant().whole(20)
	solver, rng := must(explicit.NewSolver(p)), seeded()
	var warm explicit.Result
	for step := range 3000 {
		theta := []float64{20 * rng.NormFloat64(), 3 * rng.NormFloat64()}
		if err := solver.Solve(&warm, theta); step%20 == 0 {
			var cold explicit.Result
			if prove(t, p, theta, warm, err); solver.Solve(&cold, theta) != err || !floats.EqualApprox(warm.Z, cold.Z, 1e-9) {
				t.Fatalf("at %v a warm start gives %v and a cold one %v", theta, warm.Z, cold.Z)
			}
		}
	}
}

// Of two rows that both bound the optimum, a warm start keeps the one that it has.
func TestSolverStartsFromItsLastActiveSet(t *testing.T) {
	// z ≥ 1 + θ and z ≥ 1 − θ are the same row at θ = 0.
	solver := must(explicit.NewSolver(explicit.Problem{H: identity(1), G: mat.NewDense(2, 1, []float64{-1, -1}), S: mat.NewDense(2, 1, []float64{-1, 1}), W: []float64{-1, -1}}))
	var r explicit.Result
	for theta, want := range map[float64][]float64{1: {1, 0}, -1: {0, 1}} {
		if err := errors.Join(solver.Solve(&r, []float64{theta}), solver.Solve(&r, []float64{0})); err != nil || !slices.Equal(r.Multipliers, want) {
			t.Errorf("after %v the multipliers are %v, %v; want %v", theta, r.Multipliers, err, want)
		}
	}
}

func TestSolverForgivesOnlyRounding(t *testing.T) {
	// θ ≤ z ≤ 1 in any units, and θ ≥ −1 as a row without z.
	for _, unit := range []float64{1e-8, 1, 1e8} {
		p := explicit.Problem{H: identity(1), G: mat.NewDense(4, 1, []float64{-1, 1, 0, 1}), S: mat.NewDense(4, 1, []float64{-1, 0, 1, 0}), W: []float64{0, unit, unit, 1e17 * unit}}
		solver := must(explicit.NewSolver(p))
		var r explicit.Result
		for theta, want := range map[float64]error{1 + 1e-10: nil, -1 - 1e-10: nil, 1 + 1e-8: explicit.ErrInfeasible, -1 - 1e-8: explicit.ErrInfeasible} {
			if err := solver.Solve(&r, []float64{theta * unit}); err != want || err == nil && math.Abs(r.Z[0]/unit-max(0, theta)) > 2e-9 {
				t.Errorf("at %v × %v: %v, %v; want %v", theta, unit, r.Z, err, want)
			}
		}
	}
}

// The unconstrained optimum is at 1e4, which must not loosen θ ≤ z ≤ 1.
func TestSolverKeepsLimitsUnderAWeakCost(t *testing.T) {
	p := explicit.Problem{H: times(1e-4, identity(1)), C: []float64{-1}, G: mat.NewDense(2, 1, []float64{-1, 1}), S: mat.NewDense(2, 1, []float64{-1, 0}), W: []float64{0, 1}}
	var r explicit.Result
	if err := must(explicit.NewSolver(p)).Solve(&r, []float64{1 + 1e-7}); err != explicit.ErrInfeasible {
		t.Errorf("got %v, %v", r.Z, err)
	}
}

func TestSolverDoesNotAllocate(t *testing.T) {
	p, _, _ := nominalPlant().whole(8)
	solver, rng, theta := must(explicit.NewSolver(p)), seeded(), []float64{100, 0}
	var r explicit.Result
	outcomes := map[error]int{nil: 0, solver.Solve(&r, theta): 0}
	allocations := testing.AllocsPerRun(1, func() {
		for range 200 {
			theta[0], theta[1] = 3*rng.NormFloat64(), 2*rng.NormFloat64()
			outcomes[solver.Solve(&r, theta)]++
		}
	})
	if allocations != 0 || outcomes[nil] < 50 || outcomes[explicit.ErrInfeasible] < 50 {
		t.Errorf("%v allocations, with the outcomes %v", allocations, outcomes)
	}
}

func TestSolverIsImmutableAndCanBeShared(t *testing.T) {
	p := saturation()
	solver := must(explicit.NewSolver(p))
	p.W[0] = 7
	p.G.(*mat.Dense).Zero()
	other := must(explicit.NewSolver(explicit.Problem{H: identity(2), C: []float64{1, 2}}))
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			var r explicit.Result
			if err := other.Solve(&r, nil); err != nil || !slices.Equal(r.Z, []float64{-1, -2}) {
				t.Errorf("without parameters and rows: %v, %v", r.Z, err)
			}
			for theta, want := range map[float64]float64{-3: -1, 0.5: 0.5, 3: 1} {
				if err := solver.Solve(&r, []float64{theta}); err != nil || r.Z[0] != want {
					t.Errorf("at %v: %v, %v", theta, r.Z, err)
				}
				r.Z[0], r.Multipliers[0] = 9, 9
			}
		})
	}
	group.Wait()
}

func TestSolverRefusesBadCalls(t *testing.T) {
	solver := must(explicit.NewSolver(saturation()))
	var r explicit.Result
	for name, err := range map[string]error{
		"no H":        second(explicit.NewSolver(explicit.Problem{})),
		"concave":     second(explicit.NewSolver(explicit.Problem{H: times(-1, identity(1))})),
		"zero Solver": explicit.Solver{}.Solve(&r, nil),
		"no Result":   solver.Solve(nil, []float64{0}),
		"long θ":      solver.Solve(&r, []float64{0, 0}),
		"NaN θ":       solver.Solve(&r, []float64{math.NaN()}),
		"huge θ":      solver.Solve(&r, []float64{math.MaxFloat64}),
	} {
		if !errors.Is(err, explicit.ErrInvalid) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if err := solver.Solve(&r, []float64{3}); err != nil || r.Z[0] != 1 {
		t.Errorf("after the bad calls: %v, %v", r.Z, err)
	}
}
