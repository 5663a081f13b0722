package codegen

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

// dice draws the parts of a random problem.
type dice struct{ *rand.Rand }

func (d dice) between(low, high float64) float64 { return low + (high-low)*d.Float64() }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) matrix(rows, columns int) *mat.Dense {
	m := mat.NewDense(rows, columns, nil)
	m.Apply(func(int, int, float64) float64 { return d.NormFloat64() }, m)
	return m
}

// box returns a lopsided box with about the given radii, and at times a corner cut off.
func (d dice) box(size float64, units []float64, mayCut bool) geom.Polyhedron {
	bound := func(sign float64) []float64 {
		return each(units, func(unit float64) float64 { return sign * size * unit * d.between(0.3, 1) })
	}
	set := must(geom.FromBounds(bound(-1), bound(1)))
	if mayCut && d.oneIn(4) {
		set = must(set.Intersect(must(geom.FromHalfspaces([][]float64{linalg.Divided(d.matrix(1, len(units)).RawRowView(0), units)}, []float64{size * 0.7}))))
	}
	return set
}

// spec has each feature with a chance of its own, and mostly states, inputs and outputs in units far apart.
func (d dice) spec() (s tubempc.Spec, stateUnits []float64) {
	n := 1 + d.IntN(4)
	m := 1 + d.IntN(2)
	units := d.units
	if d.oneIn(4) {
		units = func(count int) []float64 { return slices.Repeat([]float64{1}, count) }
	}
	x, u, y := units(n), units(m), units(m)
	scaled := func(a *mat.Dense, rows, columns []float64) *mat.Dense {
		a.Apply(func(i, j int, v float64) float64 { return v * rows[i] / columns[j] }, a)
		return a
	}
	weight := func(units []float64) *mat.Dense {
		root := d.matrix(len(units), len(units))
		return scaled(linalg.Sum(linalg.Product(root, root.T()), linalg.Scaled(0.2, linalg.Identity(len(units)))), each(units, func(v float64) float64 { return 1 / v }), units)
	}
	a := linalg.Sum(linalg.Identity(n), linalg.Scaled(d.between(0.1, 1), d.matrix(n, n)))
	a.Scale(d.between(0.7, 1.2)/linalg.SpectralRadius(a), a)
	s = tubempc.Spec{A: scaled(a, x, x), B: scaled(d.matrix(n, m), x, u), C: scaled(d.matrix(m, n), y, x), Q: weight(x), R: weight(u), U: d.box(1, u, true), N: 2 + d.IntN(14)}
	if !d.oneIn(6) {
		s.X = d.box(8, x, true)
	}
	if size := d.between(0.005, 0.05); d.oneIn(6) {
		s.E, s.W = scaled(d.matrix(n, 1), x, []float64{1}), d.box(size, []float64{1}, false)
	} else if !d.oneIn(8) {
		s.W = d.box(size, x, n <= 3)
	}
	if d.oneIn(4) {
		s.Y = d.box(6, y, false)
	}
	if d.oneIn(3) {
		s.DU = d.box(1, u, false)
	}
	if d.oneIn(3) { // a cost on the outputs alone
		perUnit := linalg.Product(scaled(linalg.Identity(m), slices.Repeat([]float64{1}, m), y), s.C)
		s.Q = linalg.Product(perUnit.T(), perUnit)
	}
	if d.oneIn(4) { // a cost on the rate alone
		s.DR = s.R
		s.R = mat.NewDense(m, m, nil)
	}
	if d.oneIn(4) { // fast sampling, and the long horizon that it takes
		a = linalg.Sum(linalg.Scaled(0.8, linalg.Identity(n)), linalg.Scaled(0.2, s.A))
		s.A = a
		s.N *= 4
	}
	s.NoTerminal = d.oneIn(5)
	if d.oneIn(3) {
		s.Delay = 1 + d.IntN(3)
	}
	for step := 0; step < 30 && (step > 0 || d.oneIn(2)); step += 8 + d.IntN(12) {
		s.Setpoints = append(s.Setpoints, tubempc.Setpoint{Step: step, Value: each(y, func(unit float64) float64 { return unit * d.NormFloat64() * math.Pow(10, d.between(-1, 1.3)) })})
	}
	if d.oneIn(2) {
		s.Tube = tubempc.Growing
	}
	if d.oneIn(4) {
		s.V = d.box(0.01, y, false)
		s.Cm = s.C
	}
	return s, x
}

// controller draws until a problem has a tube that fits and is quick to compute. Its start lies up to 99% of the way to the edge of the feasible set.
func (d dice) controller() tubempc.Controller {
	const mostTerms = 150
	for {
		spec, units := d.spec()
		p, err := tubempc.NewProblem(spec)
		if err != nil {
			continue
		}
		nominal, err := must(must(p.WithDisturbanceScale(0)).With(func(s *tubempc.Spec) { s.NoTerminal = true })).TubeSets()
		if err != nil || spec.DU.Dim() == 0 && spec.DR == nil && linalg.SpectralRadius(linalg.Sum(spec.A, linalg.Product(spec.B, nominal.K()))) > 0.9 {
			continue
		}
		sets, err := p.TubeSets()
		if err != nil || sets.TubeConstruction().Terms() > mostTerms {
			continue
		}
		exact, err := sets.Controller(tubempc.Exact)
		if err != nil {
			continue
		}
		direction, inside, outside := each(units, func(unit float64) float64 { return unit * d.NormFloat64() }), 0.0, 50.0
		for range 20 {
			if _, err := exact.Solve(linalg.Times((inside+outside)/2, direction)); err == nil {
				inside = (inside + outside) / 2
			} else {
				outside = (inside + outside) / 2
			}
		}
		chosen := options{tubempc.Budget([]int{0, 1, 2, 5, 200, 200}[d.IntN(6)])}
		if p.Tracks() && d.oneIn(3) {
			chosen = append(chosen, tubempc.OffsetFree())
		}
		if d.oneIn(5) {
			chosen = append(chosen, tubempc.Recover())
		}
		if ctrl, err := must(p.WithStart(linalg.Times(inside*min(0.99, d.between(0.3, 1.3)), direction))).Controller(chosen...); err == nil && inside > 0 {
			return ctrl
		}
	}
}

func TestRandomProblems(t *testing.T) {
	count := 2
	if sweep { // TUBEMPC_SWEEP may give their number
		count, _ = strconv.Atoi(os.Getenv("TUBEMPC_SWEEP"))
		count = max(count, 12)
	}
	for seed := range count {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			ctrl := dice{rand.New(rand.NewPCG(uint64(seed), 0))}.controller()
			p := ctrl.Sets().Problem()
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("budget %d, recover %v, offset-free %v: %s", ctrl.Budget(), ctrl.Recovers(), ctrl.IsOffsetFree(), must(p.MarshalJSON()))
				}
			})
			t.Run("double", func(t *testing.T) { generate(t, ctrl, false).matches(p.Start(), 50, tubempc.VertexNoise(seed)) })
			t.Run("float", func(t *testing.T) {
				g, err := newGenerator(ctrl, Options{Float: true})
				if errors.Is(err, tubempc.ErrNumerical) || errors.Is(err, tubempc.ErrInfeasible) {
					t.Skip("skipped, as it is refused: ", err)
				}
				checkFloat(t, must(g, err), ctrl, p.Start(), 50, 5)
			})
		})
	}
}
