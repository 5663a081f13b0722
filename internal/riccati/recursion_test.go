package riccati

import (
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

func TestRecursionEqualsStepAndAllocatesNothing(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	random := func(rows, columns int) *mat.Dense {
		m := mat.NewDense(rows, columns, nil)
		m.Apply(func(int, int, float64) float64 { return rng.NormFloat64() }, m)
		return m
	}
	definite := func(size int) *mat.Dense {
		root := random(size, size+2)
		return linalg.Product(root, root.T())
	}
	for trial := range 100 {
		n, m := 1+rng.IntN(6), 1+rng.IntN(3)
		dynamics, weight, next := random(n, n+m), definite(n+m), definite(n)
		cost := Cost{Q: weight.Slice(0, n, 0, n), S: weight.Slice(0, n, n, n+m), R: weight.Slice(n, n+m, n, n+m)}
		want, _ := Step(dynamics.Slice(0, n, 0, n), dynamics.Slice(0, n, n, n+m), cost, next)

		got := Stage{P: random(n, n), K: random(m, n), S: random(m, m), SInverse: random(m, m)}
		recursion := NewRecursion(n, m)
		var ok bool
		allocations := testing.AllocsPerRun(1, func() { ok = recursion.Step(&got, dynamics, weight, next) })
		if !ok || allocations != 0 {
			t.Fatalf("trial %d: ok is %v, with %v allocations", trial, ok, allocations)
		}
		pairs := [][2]*mat.Dense{{got.P, want.P}, {got.K, want.K}, {got.S, want.S}, {got.SInverse, want.SInverse}}
		for _, pair := range pairs {
			if !mat.EqualApprox(pair[0], pair[1], 1e-9) {
				t.Fatalf("trial %d:\n%v\nwant\n%v", trial, mat.Formatted(pair[0]), mat.Formatted(pair[1]))
			}
		}
		if recursion.Step(&got, dynamics, linalg.Scaled(-1e9, weight), next) {
			t.Fatalf("trial %d: a negative weight is taken", trial)
		}
	}
}
