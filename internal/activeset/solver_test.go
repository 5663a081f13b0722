package activeset

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/qp"
)

// dense is Constraints with its rows written out.
type dense struct {
	rows        [][]float64
	bounds      []float64
	x, z, saved []float64
}

func (d *dense) Products(r Row, working []Row, products, start []float64) (norm, bound, softness float64) {
	a := d.rows[r.Index]
	for slot, other := range working {
		products[slot] = floats.Dot(a, d.rows[other.Index])
	}
	copy(start, a)
	return floats.Dot(a, a), d.bounds[r.Index], 0
}

func (d *dense) Combine(rows []Row, weights, products, start []float64) float64 {
	sum := make([]float64, len(d.rows[0]))
	copy(sum, start)
	for slot, r := range rows {
		floats.AddScaled(sum, weights[slot], d.rows[r.Index])
	}
	for slot, r := range rows {
		products[slot] = floats.Dot(sum, d.rows[r.Index])
	}
	copy(start, sum)
	return floats.Dot(sum[len(start):], sum[len(start):])
}

func (d *dense) Evaluate(working []Row, lambda, start, gradient []float64) Point {
	d.z = make([]float64, len(d.rows[0]))
	d.subtract(working, lambda)
	floats.ScaleTo(gradient, -1, d.z[:len(start)])
	return d.finish(start)
}

func (d *dense) BeginRefinement() { d.saved = slices.Clone(d.z) }

func (d *dense) Residual(r Row) float64 { return floats.Dot(d.rows[r.Index], d.z) - d.bounds[r.Index] }

func (d *dense) Deviation(dst []float64) { floats.SubTo(dst, d.x, d.z[:len(dst)]) }

func (d *dense) Correct(working []Row, delta, startChange []float64) Point {
	start := linalg.Plus(d.saved[:len(startChange)], startChange)
	d.z = d.saved
	d.subtract(working, delta)
	point := d.finish(start)
	d.BeginRefinement()
	return point
}

func (d *dense) subtract(working []Row, weights []float64) {
	for slot, r := range working {
		floats.AddScaled(d.z, -weights[slot], d.rows[r.Index])
	}
}

func (d *dense) finish(start []float64) (point Point) {
	copy(d.z, start)
	for i, a := range d.rows {
		if excess := floats.Dot(a, d.z) - d.bounds[i]; excess > point.Violation {
			point.Worst, point.Violation = Row{Index: int32(i)}, excess
		}
	}
	point.MoveCost = floats.Dot(d.z[len(start):], d.z[len(start):])
	return point
}

// Z is a box, so that the reference can take it by its facets. The solver starts with room for one row.
func TestSolvesAgreeWithADenseSolver(t *testing.T) {
	rng, outcomes := rand.New(rand.NewPCG(1, 2)), map[Outcome]int{}
	random := func(size int, scale float64) []float64 {
		v := make([]float64, size)
		for i := range v {
			v[i] = scale * rng.NormFloat64()
		}
		return v
	}
	for range 1500 {
		n := rng.IntN(4)
		size := n + 1 + rng.IntN(12)
		x := random(n, 3)
		d := &dense{x: x}
		for range 1 + rng.IntN(3*size) {
			row := random(size, 1)
			if len(d.rows) > 0 && rng.IntN(6) == 0 { // repeated and opposite rows
				row = linalg.Times(float64(1-2*rng.IntN(2)), d.rows[rng.IntN(len(d.rows))])
			}
			d.rows, d.bounds = append(d.rows, row), append(d.bounds, 0.5+rng.NormFloat64())
		}
		rows, bounds, box := slices.Clone(d.rows), slices.Clone(d.bounds), nearest.Summands{Center: make([]float64, n)}
		var set *nearest.Set
		for i := range n {
			box.Generators = append(box.Generators, linalg.Axis(n, i, 0.5))
			rows, bounds = append(rows, linalg.Axis(size, i, 1), linalg.Axis(size, i, -1)), append(bounds, x[i]+0.5, 0.5-x[i])
		}
		if n > 0 {
			set = nearest.NewSet(box)
		}
		want, err := qp.Solve(linalg.Symmetric(linalg.Identity(size)), nil, rows, bounds)
		s := New(d, set, size, FeasibleTolerance)
		s.workingSet = workingSet{constraints: d, n: n, capacity: size}
		s.reserve(1)
		got := s.Solve(x, floats.Dot(x, x), Unlimited)
		outcomes[got.Outcome]++
		if errors.Is(err, qp.ErrInfeasible) != (got.Outcome == Infeasible) || err == nil && (got.Outcome != Solved || !floats.EqualApprox(d.z, want.Z, 1e-7)) {
			t.Fatalf("the outcome is %v with z = %v, want %v (%v)", got.Outcome, d.z, want.Z, err)
		}
		if err == nil && got.LowerBound > 2*want.Cost*(1+1e-8)+1e-12 {
			t.Fatalf("the lower bound %v is above the optimum %v", got.LowerBound, 2*want.Cost)
		}
	}
	if outcomes[Solved] < 500 || outcomes[Infeasible] < 200 {
		t.Errorf("the outcomes are %v", outcomes)
	}
}
