package ocp

import (
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/qp"
	"github.com/tubempc/tubempc/internal/riccati"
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

// denseQP is a QP on z whose last entry is 1, so that every signal is a matrix times z.
type denseQP struct {
	size, used int
	hessian    *mat.Dense
	rows       [][]float64
	offsets    []float64
}

// variables returns the next count entries of z.
func (p *denseQP) variables(count int) *mat.Dense {
	p.used += count
	return linalg.Copy(linalg.Identity(p.size).Slice(p.used-count, p.used, 0, p.size))
}

func (p *denseQP) constant(v []float64) *mat.Dense {
	signal := mat.NewDense(len(v), p.size, nil)
	signal.SetCol(p.size-1, v)
	return signal
}

func (p *denseQP) addCost(left, weight, right mat.Matrix) {
	p.hessian.Add(p.hessian, linalg.Product(left.T(), weight, right))
}

// limit adds row·z ≤ bound. If it is soft, that is passed by a slack that costs its square over softness.
func (p *denseQP) limit(row []float64, bound, softness float64) {
	if softness > 0 {
		slack := p.variables(1)
		p.addCost(slack, linalg.Scaled(bound*bound/softness, linalg.Identity(1)), slack)
		row = linalg.Minus(row, linalg.Times(bound, slack.RawRowView(0)))
	}
	p.rows = append(p.rows, row)
	p.offsets = append(p.offsets, bound-row[p.size-1])
}

func minus(a, b mat.Matrix) *mat.Dense { return linalg.Sum(a, linalg.Scaled(-1, b)) }

func stack(top, bottom *mat.Dense) *mat.Dense {
	return linalg.FromRows(slices.Concat(linalg.Rows(top), linalg.Rows(bottom)))
}

// solve eliminates the states, and gives the rest to the dense solver.
func (s *statement) solve(x []float64) (optimum, error) {
	n, m := s.B.Dims()
	horizon := len(s.stages) - 1
	size := n + m + horizon*m + 1
	for _, stage := range s.stages {
		for _, softness := range stage.softness {
			if softness > 0 {
				size++
			}
		}
	}
	p := &denseQP{size: size, hessian: mat.NewDense(size, size, nil)}
	var theta *mat.Dense
	steady := mat.NewDense(n+m, size, nil)
	if s.Steady != nil {
		theta = p.variables(m)
		steady = linalg.Product(s.Steady, theta)
		miss := minus(theta, p.constant(s.target))
		p.addCost(miss, linalg.Identity(m), miss)
		for i, normal := range s.SteadyLimits.Normals {
			p.limit(linalg.Apply(theta.T(), normal), s.SteadyLimits.Offsets[i], 0)
		}
	}
	start := p.constant(x)
	if s.Z.Generators != nil {
		start = p.variables(n)
		for j, row := range linalg.Rows(minus(p.constant(linalg.Minus(x, s.Z.Center)), start)) {
			p.limit(row, s.Z.Generators[j][j], 0)
			p.limit(linalg.Times(-1, row), s.Z.Generators[j][j], 0)
		}
	}
	var plan *mat.Dense
	state := minus(start, steady.Slice(0, n, 0, size))
	for k, stage := range s.stages {
		y, limited := state, state
		if k < horizon {
			y = stack(state, p.variables(m))
			limited = linalg.Sum(y, steady)
			state = linalg.Sum(linalg.Product(stage.dynamics, y), p.constant(stage.affine))
		} else if theta != nil {
			limited = stack(state, theta)
		}
		p.addCost(y, stage.weight, y)
		p.addCost(p.constant(stage.linear), linalg.Scaled(2, linalg.Identity(len(stage.linear))), y)
		for i, row := range linalg.Rows(stage.rows) {
			if onGivenState := k == 0 && s.Z.Generators == nil && linalg.IsZero(row[n:]); !onGivenState {
				p.limit(linalg.Apply(limited.T(), row), stage.bounds[i], stage.softness[i])
			}
		}
		if k == 0 {
			plan = y
		} else {
			plan = stack(plan, y)
		}
	}
	z, active, err := p.solve()
	if err != nil {
		return optimum{}, err
	}
	best := optimum{plan: linalg.Apply(plan, z), cost: linalg.Quadratic(p.hessian, z), active: active}
	if theta != nil {
		best.theta = linalg.Apply(theta, z)
	}
	return best, nil
}

func (p *denseQP) solve() (z []float64, active int, err error) {
	full := linalg.Copy(linalg.Symmetric(p.hessian))
	var rows [][]float64
	for _, row := range p.rows {
		rows = append(rows, row[:p.used])
	}
	hessian := linalg.Symmetric(full.Slice(0, p.used, 0, p.used))
	result, err := qp.Solve(hessian, full.RawRowView(p.size - 1)[:p.used], rows, p.offsets)
	z = make([]float64, p.size)
	copy(z, result.Z)
	z[p.size-1] = 1
	return z, len(result.Active), err
}
