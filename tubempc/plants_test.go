package tubempc

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/riccati"
	"github.com/tubempc/tubempc/internal/testseed"
)

func TestMain(m *testing.M) {
	setFlag("rapid.shrinktime", "0s") // a problem is drawn from one seed, and a smaller seed is no simpler
	testseed.Main(m)
}

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

const caseStudy = `{"name": "paper", "A": "[1 1; 0 1]", "B": "[0.5; 1]", "Q": "[1 0; 0 1]", "R": 0.1,
	"X": {"upper": [null, 2]}, "U": {"lower": -1, "upper": 1}, "W": {"lower": [-0.1, -0.1], "upper": [0.1, 0.1]}, "N": 20, "x0": [-7, -2]}`

func paperProblem() Problem { return must(Parse([]byte(caseStudy))) }

func box(lower, upper []float64) geom.Polyhedron { return must(geom.FromBounds(lower, upper)) }

func wallProblem() Problem {
	return must(paperProblem().With(func(s *Spec) { s.X, s.X0 = box([]float64{-20, -5}, []float64{1, 5}), []float64{-15.1, 2.5} }))
}

// dice draws the parts of a random problem.
type dice struct{ *rand.Rand }

func newDice(t *rapid.T) dice { return dice{rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))} }

func (d dice) between(low, high float64) float64 { return low + (high-low)*d.Float64() }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) vector(n int) []float64 { return d.matrix(1, n).RawRowView(0) }

func (d dice) matrix(rows, columns int) *mat.Dense {
	m := mat.NewDense(rows, columns, nil)
	m.Apply(func(int, int, float64) float64 { return d.NormFloat64() }, m)
	return m
}

func (d dice) weight(n int) *mat.Dense {
	m := d.matrix(n, n)
	return linalg.Sum(linalg.Scaled(d.between(0, 1), linalg.Product(m, m.T())), linalg.Scaled(d.between(0.05, 1), linalg.Identity(n)))
}

// box returns a lopsided box around the origin, with a slanted cut if asked.
func (d dice) box(n int, size float64, cut bool) geom.Polyhedron {
	lower, upper := make([]float64, n), make([]float64, n)
	for i := range lower {
		lower[i], upper[i] = -size*d.between(0.3, 1), size*d.between(0.3, 1)
	}
	if !cut {
		return box(lower, upper)
	}
	return must(box(lower, upper).Intersect(must(geom.FromHalfspaces([][]float64{d.vector(n)}, []float64{size * d.between(0.5, 1)}))))
}

func (d dice) spec(n, m int) Spec {
	a := linalg.Sum(linalg.Identity(n), linalg.Scaled(d.between(0.1, 1), d.matrix(n, n)))
	a.Scale(d.between(0.7, 1.25)/linalg.SpectralRadius(a), a)
	if d.oneIn(4) { // a chain of integrators has limits that the input cannot reach at once
		a = linalg.Identity(n)
		for i := 1; i < n; i++ {
			a.Set(i-1, i, d.between(0.3, 1))
		}
	}
	b := d.matrix(n, m)
	if n > 1 && d.oneIn(4) {
		b.SetRow(0, make([]float64, m))
	}
	s := Spec{A: a, B: b, Q: d.weight(n), R: d.weight(m), U: d.box(m, 1, d.oneIn(4)), N: 1 + d.IntN(20), Epsilon: 1e-3}
	if !d.oneIn(6) {
		s.X = d.box(n, 8, d.oneIn(3))
	}
	switch size := d.between(0.01, 0.1); d.IntN(8) {
	case 0: // ordinary MPC
	case 1:
		s.E, s.W = d.matrix(n, 1), d.box(1, size, false)
	case 2:
		s.W = d.box(n, size, n <= 3)
	default:
		s.W = d.box(n, size, false)
	}
	if _, k, err := riccati.Solve(a, b, riccati.Cost{Q: s.Q, R: linalg.Scaled(d.between(0.2, 5), s.R)}); err == nil && d.oneIn(4) {
		s.K = k
	} else if p, _, err := riccati.Solve(a, b, riccati.Cost{Q: s.Q, R: s.R}); err == nil && d.oneIn(4) {
		s.P = linalg.Scaled(d.between(1, 3), p)
	}
	return s
}

// sets draws problems until one has a tube that fits, and not too many terms for a quick test.
func (d dice) sets(t *rapid.T, n, m int) TubeSets {
	const slowestPole = 0.93
	for {
		spec := d.spec(n, m)
		_, k, err := riccati.Solve(spec.A, spec.B, riccati.Cost{Q: spec.Q, R: spec.R})
		if err != nil || linalg.SpectralRadius(linalg.Sum(spec.A, linalg.Product(spec.B, k))) > slowestPole {
			continue
		}
		p := must(NewProblem(spec))
		sets, err := p.TubeSets()
		if fit := (*FitError)(nil); errors.As(err, &fit) {
			sets, err = must(p.WithDisturbanceScale(fit.Scale * d.between(0.1, 0.8))).TubeSets()
		}
		if err == nil {
			return sets
		}
		if !errors.Is(err, ErrTubeTooLarge) {
			t.Fatalf("%v\n%v", err, p)
		}
	}
}

// start returns a feasible state: one time in three on the edge of the feasible set, to 1e-10, if a random ray meets it.
func (d dice) start(exact Controller) []float64 {
	const farthest = 200
	n, _ := exact.Sets().Problem().Dims()
	direction := d.vector(n)
	at := func(scale float64) []float64 { return floats.ScaleTo(make([]float64, n), scale, direction) }
	runner := exact.Runner()
	inside, outside := 0.0, float64(farthest)
	for outside-inside > 1e-12*outside {
		runner.Reset()
		x := at((inside + outside) / 2)
		if _, err := runner.Step(x); err == nil && must(halfspacesOf(exact.Sets().problem.spec.X)).Margin(x) >= 0 { // a step forgives the rounding of a float32
			inside = (inside + outside) / 2
		} else {
			outside = (inside + outside) / 2
		}
	}
	if d.oneIn(3) {
		return at(inside * (1 - 1e-10)) // the table and the sweeps may round differently on the edge itself
	}
	return at(inside * math.Sqrt(d.Float64()))
}
