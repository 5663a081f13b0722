package ocp

import (
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/riccati"
	"github.com/tubempc/tubempc/internal/testqp"
)

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

// dice draws the parts of a random QP.
type dice struct{ *rand.Rand }

func newDice(seed int) dice { return dice{rand.New(rand.NewPCG(uint64(seed), 1))} }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) vector(n int, size float64) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = size * d.NormFloat64()
	}
	return v
}

func (d dice) matrix(rows, columns int) *mat.Dense {
	return mat.NewDense(rows, columns, d.vector(rows*columns, 1))
}

func (d dice) weight(n int) *mat.Dense {
	root := d.matrix(n, n)
	return linalg.Sum(linalg.Product(root, root.T()), linalg.Scaled(0.2, linalg.Identity(n)))
}

// features says what a random QP has.
type features struct{ updated, soft, theta, freeStart bool }

// definition returns a QP with lopsided limits in sundry units. Z is a box that is off center.
func (d dice) definition(has features) Definition {
	n, m := 1+d.IntN(3), 1+d.IntN(2)
	a := d.matrix(n, n)
	a.Scale((0.6+0.5*d.Float64())/linalg.SpectralRadius(a), a)
	weight := d.weight(n + m)
	cost := riccati.Cost{Q: weight.Slice(0, n, 0, n), S: weight.Slice(0, n, n, n+m), R: weight.Slice(n, n+m, n, n+m)}
	def := Definition{A: a, B: d.matrix(n, m), Cost: cost, Stationary: true, Updated: has.updated, Soft: has.soft}
	var err error
	if def.P, def.LQR, err = riccati.Solve(def.A, def.B, cost); err != nil {
		return d.definition(has)
	}
	def.Gain = def.LQR
	if d.oneIn(3) {
		def.P = d.weight(n)
		def.Stationary = false
	}
	add := func(to *Halfspaces, normal []float64, size float64) {
		unit := []float64{1, 1e-3, 1e3}[d.IntN(3)]
		to.Append(linalg.Times(unit, normal), unit*size*(0.3+d.Float64()))
	}
	for j := range n + m {
		for _, side := range []float64{1, -1} {
			add(&def.Limits, linalg.Axis(n+m, j, side), []float64{3, 0.7}[min(j/n, 1)])
		}
	}
	add(&def.Limits, d.vector(n+m, 1), 3)
	if d.oneIn(3) { // as a growing tube has
		for k := range 4 {
			def.Offsets = append(def.Offsets, linalg.Times(1+0.1*float64(3-k), def.Limits.Offsets))
		}
	}
	thetas := 0
	if has.theta {
		thetas = m
		def.Steady = d.matrix(n+m, m)
		add(&def.SteadyLimits, d.vector(m, 1), 0.3)
	}
	for range 1 + d.IntN(4) {
		add(&def.Terminal, d.vector(n+thetas, 1), 1)
	}
	def.Z = nearest.Summands{Center: make([]float64, n)}
	for j := 0; j < n && has.freeStart; j++ {
		radius := 0.05 + 0.2*d.Float64()
		def.Z.Center[j] = radius * (d.Float64() - 0.5)
		def.Z.Generators = append(def.Z.Generators, linalg.Axis(n, j, radius))
	}
	return def
}

// stageData is one stage as the package's comment states it. The last has no dynamics, and its rows are on (q̃, θ).
type stageData struct {
	dynamics, weight, rows           *mat.Dense
	affine, linear, bounds, softness []float64
}

// statement is a QP written out stage by stage.
type statement struct {
	Definition
	stages []stageData
	target []float64
}

func newStatement(def Definition, horizon int) *statement {
	n, m := def.B.Dims()
	s := &statement{Definition: def}
	if def.Steady != nil {
		s.target = make([]float64, m)
	}
	var dynamics mat.Dense
	dynamics.Augment(def.A, def.B)
	for k := range horizon {
		bounds := def.Limits.Offsets
		if def.Offsets != nil {
			bounds = def.Offsets[min(k, len(def.Offsets)-1)]
		}
		s.stages = append(s.stages, stageData{
			dynamics: &dynamics, weight: StageWeight(def.Cost), rows: linalg.FromRows(def.Limits.Normals),
			affine: make([]float64, n), linear: make([]float64, n+m),
			bounds: slices.Clone(bounds), softness: make([]float64, len(bounds)),
		})
	}
	s.stages = append(s.stages, stageData{
		weight: def.P, rows: linalg.FromRows(def.Terminal.Normals), linear: make([]float64, n),
		bounds: slices.Clone(def.Terminal.Offsets), softness: make([]float64, len(def.Terminal.Offsets)),
	})
	return s
}

// optimum is the solution of a statement.
type optimum struct {
	plan, theta []float64
	cost        float64
	active      int
}

// solve eliminates the states, and gives the rest to the dense solver.
func (s *statement) solve(x []float64) (optimum, error) {
	n, m := s.B.Dims()
	horizon := len(s.stages) - 1
	slacks := 0
	for _, stage := range s.stages {
		slacks += floats.Count(func(softness float64) bool { return softness > 0 }, stage.softness)
	}
	p := testqp.New(n + m + horizon*m + slacks)
	var theta *mat.Dense
	steady := p.Constant(make([]float64, n+m))
	if s.Steady != nil {
		theta = p.Variables(m)
		steady = linalg.Product(s.Steady, theta)
		miss := testqp.Minus(theta, p.Constant(s.target))
		p.AddCost(miss, linalg.Identity(m), miss)
		for i, normal := range s.SteadyLimits.Normals {
			p.Limit(theta, normal, s.SteadyLimits.Offsets[i], 0)
		}
	}
	start := p.Constant(x)
	if s.Z.Generators != nil {
		start = p.Variables(n)
		offCenter := testqp.Minus(p.Constant(linalg.Minus(x, s.Z.Center)), start)
		for j, generator := range s.Z.Generators {
			p.Limit(offCenter, linalg.Axis(n, j, 1), generator[j], 0)
			p.Limit(offCenter, linalg.Axis(n, j, -1), generator[j], 0)
		}
	}
	var plan *mat.Dense
	state := testqp.Minus(start, linalg.FromRows(linalg.Rows(steady)[:n]))
	for k, stage := range s.stages {
		y, limited := state, state
		if k < horizon {
			y = testqp.Stack(state, p.Variables(m))
			limited = linalg.Sum(y, steady)
			state = linalg.Sum(linalg.Product(stage.dynamics, y), p.Constant(stage.affine))
		} else if theta != nil {
			limited = testqp.Stack(state, theta)
		}
		p.AddCost(y, stage.weight, y)
		p.AddCost(p.Constant(stage.linear), linalg.Scaled(2, linalg.Identity(len(stage.linear))), y)
		for i, row := range linalg.Rows(stage.rows) {
			if onGivenState := k == 0 && s.Z.Generators == nil && linalg.IsZero(row[n:]); !onGivenState {
				p.Limit(limited, row, stage.bounds[i], weightOf(stage.softness[i]))
			}
		}
		if k == 0 {
			plan = y
		} else {
			plan = testqp.Stack(plan, y)
		}
	}
	found, err := p.Solve()
	if err != nil {
		return optimum{}, err
	}
	best := optimum{plan: found.Value(plan), cost: found.Cost, active: found.Active}
	if theta != nil {
		best.theta = found.Value(theta)
	}
	return best, nil
}

func weightOf(softness float64) float64 {
	if softness == 0 {
		return 0
	}
	return 1 / softness
}
