package qp

import (
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
)

// impliedEqualities returns unit rows that a point satisfies. Some groups of them sum to zero, so that each row of such a
// group can only hold with equality. Every normal is then moved by about noise, as rounding in earlier steps would.
func impliedEqualities(rng *rand.Rand, n int, noise float64) (rows, offsets []float64) {
	random := func() []float64 {
		v := make([]float64, n)
		for i := range v {
			v[i] = rng.NormFloat64()
		}
		return v
	}
	inside := random()
	add := func(normal []float64, room float64) {
		normal = linalg.Normalized(normal)
		offsets = append(offsets, floats.Dot(normal, inside)+room)
		rows = append(rows, linalg.Normalized(linalg.Plus(normal, linalg.Times(noise, random())))...)
	}
	for range 1 + rng.IntN(2) {
		last := make([]float64, n)
		for range 1 + rng.IntN(n-1) {
			normal := random()
			floats.Sub(last, normal)
			add(normal, 0)
		}
		add(last, 0)
	}
	for range rng.IntN(4 * n) {
		add(random(), rng.Float64())
	}
	return rows, offsets
}

// Such rows leave pivots just above rounding, by which every other row then looks dependent.
func TestABrokenRowIsNeverOptimal(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for _, noise := range []float64{0, 1e-14, 1e-13, 1e-12, 1e-11} {
		for _, p := range []Projector{{}, {Slack: 1e-12}, {Conflict: conflict}, {Slack: 1e-12, Conflict: conflict}} {
			for range 500 {
				n := 2 + rng.IntN(7)
				rows, offsets := impliedEqualities(rng, n, noise)
				status := p.Project(n, rows, offsets)
				if status != Optimal {
					if noise <= p.Conflict/500 {
						t.Fatalf("noise of %g, which is forgiven, gives the status %v", noise, status)
					}
					continue
				}
				for i, offset := range offsets {
					if excess := floats.Dot(rows[i*n:][:n], p.Point) - offset; excess > 1e-6 {
						t.Fatalf("with noise of %g the optimum passes row %d by %g", noise, i, excess)
					}
				}
			}
		}
	}
}
