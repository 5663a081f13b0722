package baseline

import (
	"errors"
	"flag"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/testseed"
	"github.com/tubempc/tubempc/tubempc"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.checks", "25") // each takes about a hundred QPs. The command line still wins.
	testseed.Main(m)
}

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

// plant is a random planar problem, with the size of each state in its units.
type plant struct {
	*rand.Rand
	tubempc.Problem
	units []float64
}

func (p plant) between(low, high float64) float64 { return low + (high-low)*p.Float64() }

func (p plant) matrix(rows, columns int) *mat.Dense {
	m := mat.NewDense(rows, columns, nil)
	m.Apply(func(int, int, float64) float64 { return p.NormFloat64() }, m)
	return m
}

// box is lopsided about the origin.
func (p plant) box(sizes ...float64) geom.Polyhedron {
	var lower, upper []float64
	for _, size := range sizes {
		lower, upper = append(lower, -size*p.between(0.3, 1)), append(upper, size*p.between(0.3, 1))
	}
	return must(geom.FromBounds(lower, upper))
}

// drawPlant draws until the tube has few facets, and scales W to take a good part of the tightest limit.
// With general, the problem may have a tube gain of its own, mixed limits and a cross term.
func drawPlant(t *rapid.T, general bool) plant {
	const slowestPole, mostFacets = 0.8, 24
	p := plant{Rand: rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))}
	for {
		m := 1 + p.IntN(2)
		a, b := linalg.Sum(linalg.Identity(2), linalg.Scaled(p.between(0.1, 1), p.matrix(2, 2))), p.matrix(2, m)
		a.Scale(p.between(0.8, 1.3)/linalg.SpectralRadius(a), a)
		// The states are x = scale·x̃, for a plant whose x̃ is of size 1.
		p.units = []float64{math.Pow(10, p.between(-3, 3)), 1}
		p.units[1] = p.units[0] * math.Pow(10, p.between(-2, 2))
		scale, inverse := mat.NewDiagDense(2, p.units), mat.NewDiagDense(2, []float64{1 / p.units[0], 1 / p.units[1]})
		s := tubempc.Spec{A: linalg.Product(scale, a, inverse), B: linalg.Product(scale, b), E: scale, Q: linalg.Product(inverse, inverse), R: diagonal(m, p.between(0.1, 2)),
			X: p.box(8*p.units[0], 8*p.units[1]), U: p.box([]float64{1, 1}[:m]...), W: p.box(0.01, 0.01), N: 1 + p.IntN(5)}
		if p.IntN(4) == 0 {
			s.W = must(geom.FromVertices([][]float64{{0.01, 0}, {-0.005, 0.01}, {-0.002, -0.007}}))
		}
		if general && p.IntN(2) == 0 {
			s.C, s.D, s.Y = linalg.Product(p.matrix(1, 2), inverse), p.matrix(1, m), p.box(6)
			s.XU = must(geom.FromHalfspaces([][]float64{append([]float64{1 / p.units[0], 0}, p.matrix(1, m).RawRowView(0)...)}, []float64{4}))
			s.S = linalg.Product(inverse, linalg.Scaled(0.03, p.matrix(2, m)))
		}
		sets, err := must(tubempc.NewProblem(s)).TubeSets()
		if err == nil && general && p.IntN(2) == 0 {
			s.K, s.R = sets.K(), linalg.Scaled(p.between(0.3, 3), s.R)
			sets, err = must(tubempc.NewProblem(s)).TubeSets()
		}
		if err != nil || linalg.SpectralRadius(linalg.Sum(s.A, linalg.Product(s.B, sets.K()))) > slowestPole {
			continue
		}
		factor := sets.MaxDisturbanceScale() * p.between(0.2, 0.7)
		s.W, s.Epsilon = must(s.W.Scale(factor)), 0.002*factor*max(p.units[0], p.units[1])
		p.Problem = must(tubempc.NewProblem(s))
		if sets, err = p.TubeSets(); err != nil {
			continue
		}
		if z, listed := sets.TubeFacets(); listed {
			if normals, _, _ := z.Halfspaces(); len(normals) <= mostFacets {
				return p
			}
		}
	}
}

func (p plant) direction() []float64 {
	sin, cos := math.Sincos(p.between(0, 2*math.Pi))
	return []float64{cos * p.units[0], sin * p.units[1]}
}

// startingAt gives x to the controller's observer, if it has one.
func startingAt(ctrl tubempc.Controller, x []float64) tubempc.Controller {
	if ctrl.Sets().Problem().Measurement() == nil {
		return ctrl
	}
	return must(ctrl.WithEstimate(x))
}

// reach returns the largest feasible multiple of a direction, from below, to a relative 1e-6.
func reach(t *rapid.T, ctrl tubempc.Controller, direction []float64) float64 {
	inside, outside := 0.0, 16.0
	for outside-inside > 1e-6*outside {
		middle := (inside + outside) / 2
		x := linalg.Times(middle, direction)
		switch move, err := startingAt(ctrl, x).Solve(x); {
		case err == nil && move.Route != tubempc.Recovered:
			inside = middle
		case err == nil || errors.Is(err, tubempc.ErrInfeasible):
			outside = middle
		default:
			t.Fatal(err)
		}
	}
	return inside * (1 - 1e-6) // a built-in controller forgives the rounding of a float32
}
