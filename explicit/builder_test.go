package explicit_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/explicit"
)

func within(b *explicit.Builder, set halfspaces, e explicit.Expr) {
	b.LessEqual(e.Times(dense(set.normals...)), explicit.Constant(set.offsets...))
}

// stagewise states the problem of whole with every state as a variable, and returns its input.
func (s *plant) stagewise(b *explicit.Builder, horizon int) (input explicit.Expr) {
	x, q := b.Parameter("x", 2), b.Variable("q0", 2)
	within(b, s.tube, x.Minus(q))
	for k := range horizon {
		v, next := b.Variable(fmt.Sprint("v", k), 1), b.Variable(fmt.Sprint("q", k+1), 2)
		if k == 0 {
			input = v.Plus(x.Minus(q).Times(s.k))
		}
		b.AddCost(explicit.Stack(q, v), mat.NewDiagDense(3, []float64{1, 1, s.r}))
		b.Equal(next, q.Times(s.a).Plus(v.Times(s.b)))
		within(b, s.x, q)
		within(b, s.u, v)
		q = next
	}
	b.AddCost(q, s.p)
	within(b, s.terminalSet, q)
	return input
}

func TestBuilderStatesTheTubeProblem(t *testing.T) {
	const horizon = 4
	var b explicit.Builder
	plant := paperPlant()
	input := plant.stagewise(&b, horizon)
	p := must(b.Problem())
	outZ, outTheta, err := b.Outputs(input)
	if err != nil {
		t.Fatal(err)
	}
	byHand, inputZ, inputTheta := plant.whole(horizon)
	solution, solver, rng := solve(t, p), must(explicit.NewSolver(p)), seeded()
	if want := solve(t, byHand).Len(); solution.Len() != want {
		t.Errorf("%d regions, want %d", solution.Len(), want)
	}
	law := must(solution.Compile(context.Background(), outZ, outTheta))
	var r explicit.Result
	for range 300 {
		x, u, mapped := normals(rng, 2, 2), []float64{0}, []float64{0}
		err := solver.Solve(&r, x)
		prove(t, p, x, r, err)
		z, wantErr := online(byHand, x, 0)
		if law.Evaluate(mapped, x) != err || (err == nil) != (wantErr == nil) {
			t.Fatalf("at %v: %v, want %v", x, err, wantErr)
		} else if err != nil {
			continue
		}
		want, wantCost := apply(inputZ, z, 1)[0]+apply(inputTheta, x, 1)[0], floats.Dot(z, apply(byHand.H, z, len(z)))
		if err := input.Evaluate(u, r.Z, x); err != nil || math.Abs(u[0]-want) > 1e-9 || math.Abs(mapped[0]-want) > 1e-9 {
			t.Fatalf("at %v the input is %v online and %v in the map, want %v (%v)", x, u, mapped, want, err)
		}
		if cost := must(b.Cost(r.Z, x)); math.Abs(cost-wantCost) > 1e-9*(1+wantCost) {
			t.Fatalf("at %v the cost is %v, want %v", x, cost, wantCost)
		}
	}
}

// Minimise (a − r − 1)² + 3a + 5 with a = 2c and c ≤ limit, where c has no cost of its own.
func TestBuilderGivesCostsAndMultipliersInAnyUnits(t *testing.T) {
	for _, unit := range []float64{1e-8, 1, 1e8} {
		var b explicit.Builder
		scalar := func(v float64) *mat.Dense { return dense([]float64{v}) }
		c, r, a, limit := b.Variable("c", 1), b.Parameter("r", 1), b.Variable("a", 1), b.Parameter("limit", 1)
		b.AddCost(a.Minus(r).Minus(explicit.Constant(1)), scalar(1))
		b.AddLinearCost(explicit.Stack(a, explicit.Constant(1)), []float64{3, 5})
		tie := b.Equal(c.Times(scalar(2/unit)), a)
		bound := b.LessEqual(explicit.Stack(a, c.Times(scalar(1/unit))), explicit.Stack(explicit.Constant(math.Inf(1)), limit))
		var result explicit.Result
		theta := []float64{10, 2}
		if err := must(explicit.NewSolver(must(b.Problem()))).Solve(&result, theta); err != nil {
			t.Fatal(err)
		}
		got := slices.Concat([]float64{result.Z[0] / unit, result.Z[1], must(b.Cost(result.Z, theta))}, tie.Select(result.Multipliers), bound.Select(result.Multipliers))
		if want := []float64{2, 4, 66, -11, 0, 22}; !floats.EqualApprox(got, want, 1e-12) || tie.Select(result.Certificate) != nil {
			t.Errorf("in units of %v: %v, want %v", unit, got, want)
		}
	}
}

func TestBuilderNamesMistakes(t *testing.T) {
	type (
		builder = explicit.Builder
		expr    = explicit.Expr
	)
	one, nan := explicit.Constant(1), math.NaN()
	for want, mistake := range map[string]func(b *builder, q expr){
		`"empty" has 0 entries`:       func(b *builder, q expr) { b.AddCost(b.Variable("empty", 0), identity(1)) },
		"length 2 in q is added":      func(b *builder, q expr) { b.Equal(explicit.Stack(q.Plus(one), q).Times(identity(2)), q) },
		"a constant of length 1":      func(b *builder, q expr) { b.LessEqual(q, one) },
		"a 3 × 3 matrix multiplies":   func(b *builder, q expr) { b.LessEqual(q.Times(identity(3)), q) },
		"a 0 × 0 matrix multiplies":   func(b *builder, q expr) { b.LessEqual(q.Times((*mat.Dense)(nil)), q) },
		"is 1 × 2 and must be 2 × 2":  func(b *builder, q expr) { b.AddCost(q, dense([]float64{1, 1})) },
		"has 1 weights":               func(b *builder, q expr) { b.AddLinearCost(q, []float64{1}) },
		"the cost of":                 func(b *builder, q expr) { b.AddLinearCost(q, []float64{1, nan}) },
		`multiplies "q" holds NaN`:    func(b *builder, q expr) { b.LessEqual(q.Times(dense([]float64{1, nan})), one) },
		"that nothing can meet":       func(b *builder, q expr) { b.Equal(q, explicit.Constant(0, math.Inf(1))) },
		`"w" belongs to another`:      func(b *builder, q expr) { b.Equal(q, new(builder).Variable("w", 2)) },
		`not convex in entry 1 of "v`: func(b *builder, q expr) { b.AddCost(b.Variable("v", 2), mat.NewDiagDense(2, []float64{1, -1})) },
		"no variables":                func(b *builder, q expr) { *b = builder{} },
	} {
		var b builder
		q := b.Variable("q", 2)
		b.AddCost(q, identity(2))
		mistake(&b, q)
		if _, err := b.Problem(); !errors.Is(err, explicit.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	var b builder
	v := b.Variable("v", 1)
	_, _, constantErr := b.Outputs(v.Plus(one))
	_, _, emptyErr := b.Outputs(expr{})
	for i, err := range []error{constantErr, emptyErr, v.Evaluate(nil, []float64{0}, nil), v.Evaluate([]float64{0}, nil, nil)} {
		if !errors.Is(err, explicit.ErrInvalid) {
			t.Errorf("call %d: got %v", i, err)
		}
	}
}
