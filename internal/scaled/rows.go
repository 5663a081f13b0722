package scaled

import (
	"math"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
)

// rows presents the QP to the active-set solver, as its Constraints. It names a violated row only
// while the plan breaks a limit with its true ψ, so most of the bounds t never enter.
type rows struct {
	d     *Design
	sweep *sweep
	work  tableWork

	// The step's data.
	data       []float64 // (x, θ̄)
	center     []float64 // the best (q̃₀, θ) without limits
	centerCost float64

	// The last z.
	point, saved variables
	first        []float64
	plan         *rollout
	proved       bool // it is a plan: it breaks no limit, and the tail test passed
}

func newRows(d *Design) *rows {
	width := d.Horizon.Model.States + d.Horizon.Model.Thetas
	return &rows{
		d:      d,
		sweep:  newSweep(d),
		work:   newTableWork(d),
		data:   make([]float64, width),
		center: make([]float64, width),
		point:  newVariables(d),
		saved:  newVariables(d),
		first:  make([]float64, width),
		plan:   newRollout(d),
	}
}

// setState states the QP for x and θ̄. The history is that of rollout.setDelayed.
func (p *rows) setState(x, history, target []float64) {
	h, n := p.d.Horizon, len(x)
	p.plan.setDelayed(history)
	kernel.Copy(p.data, x)
	kernel.Copy(p.data[n:], target)
	h.Start.Center.Mul(p.center, p.data)
	h.Gains[0].CostToGo.Mul(p.first, p.center)
	p.centerCost = max(kernel.Dot(p.first[:n], p.center), 0) + squaredDistance(p.center[n:], target)
	if t := &p.d.table; t.stages > 0 {
		copy(p.work.free, t.constants)
		t.free.MulAdd(p.work.free, x)
	}
}

func squaredDistance(a, b []float64) (sum float64) {
	for i, v := range a {
		sum += (v - b[i]) * (v - b[i])
	}
	return sum
}

// room returns the right side of a row, for its signal without the constant.
func (p *rows) room(r activeset.Row) float64 {
	d, k := p.d, int(r.Stage)
	signal, sign := d.signalOf(r)
	constant := d.Constants[signal]
	if k < d.Free() {
		constant = p.plan.valuesAt(k)[signal]
	}
	if signal < len(d.Total) {
		return d.Room[k*len(d.Total)+signal] - d.Backoff[signal] - constant
	}
	return -sign * constant
}

func (p *rows) Products(
	r activeset.Row,
	working []activeset.Row,
	products, _ []float64,
) (norm, bound, softness float64) {
	if int(r.Index) < len(p.d.Total) {
		softness = p.d.softnessAt(int(r.Stage), int(r.Index))
	}
	if max(int(r.Stage), p.d.lastStage(working)) < p.d.table.stages && p.d.table.stages > 0 {
		norm, bound = p.lookUpProducts(r, working, products)
		return norm, bound, softness
	}
	s := p.sweep
	row, weight := [1]activeset.Row{r}, [1]float64{1}
	s.combine(row[:], weight[:])
	s.productsWith(working, products)
	return s.moveCost + s.boundCost(p.d), p.room(r) - kernel.Dot(p.center, s.gradient), softness
}

func (p *rows) Combine(list []activeset.Row, weights, products, _ []float64) (moveNorm float64) {
	p.sweep.combine(list, weights)
	p.sweep.productsWith(list, products)
	return p.sweep.moveCost + p.sweep.boundCost(p.d)
}

func (p *rows) Evaluate(working []activeset.Row, lambda, _, _ []float64) activeset.Point {
	var moveCost float64
	if stages := p.d.table.stages; stages > 0 && p.d.lastStage(working) < stages {
		moveCost = p.lookUpPoint(working, lambda)
	} else {
		p.sweep.combine(working, lambda)
		p.point, p.sweep.variables = p.sweep.variables, p.point
		moveCost = p.sweep.moveCost
		p.rollOut()
	}
	point := p.nextRow(working)
	point.MoveCost = moveCost + p.point.boundCost(p.d)
	return point
}

func (p *rows) BeginRefinement() {
	p.saved.clear(p.d)
	p.saved.add(p.d, &p.point)
}

// Deviation has nothing to set, as the QP has no set Z.
func (p *rows) Deviation([]float64) {}

func (p *rows) Residual(r activeset.Row) float64 {
	d, k := p.d, int(r.Stage)
	signal, sign := d.signalOf(r)
	value := p.plan.valuesAt(k)[signal]
	if signal < len(d.Total) {
		return value + d.tube(k, signal, p.point.t) - d.Room[k*len(d.Total)+signal] + d.Backoff[signal]
	}
	return sign*value - p.point.t[k*len(d.scales)+d.ChannelOf[signal]]
}

func (p *rows) Correct(working []activeset.Row, delta, _ []float64) activeset.Point {
	p.sweep.combine(working, delta)
	p.saved.add(p.d, &p.sweep.variables)
	p.point.clear(p.d)
	p.point.add(p.d, &p.saved)
	p.rollOut()
	point := p.nextRow(working)
	point.MoveCost = kernel.Dot(p.point.w, p.point.w) + p.d.moveCost(p.point.c) + p.point.boundCost(p.d)
	return point
}

// moveCost returns Σ cₖ'Sₖcₖ.
func (d *Design) moveCost(c []float64) (sum float64) {
	m := d.Horizon.Model.Inputs
	for k, gains := range d.Horizon.Gains[:d.Horizon.Stages] {
		price, move := gains.S.RawMatrix(), c[k*m:][:m]
		for i, v := range move {
			sum += v * kernel.Dot(move, price.Data[i*price.Stride:])
		}
	}
	return sum
}

// rollOut writes the first N stages of the last z.
func (p *rows) rollOut() {
	d, h, o := p.d, p.d.Horizon, p.plan
	n := h.Model.States
	kernel.Copy(p.first, p.center)
	if len(p.point.w) > 0 {
		h.Start.Basis.MulAdd(p.first, p.point.w)
	}
	kernel.Copy(o.y, p.first[:n])
	kernel.Copy(o.theta, p.first[n:])
	moved := min(p.point.stages-d.Free(), h.Stages) - 1
	for k := range h.Stages {
		h.Forward(o.y, p.point.c, k, moved)
	}
	o.begin()
}

// nextRow chooses the row to add.
func (p *rows) nextRow(working []activeset.Row) activeset.Point {
	d, o := p.d, p.plan
	last := d.lastStage(working)
	o.extend(last + 1)
	p.proved = false

	// A working limit is broken if its t fall short of the ψ by more than its backoff. That needs no search.
	widest, widestGap := activeset.Row{}, 0.0
	for _, r := range working {
		if int(r.Index) >= len(d.Total) {
			continue
		}
		if gap := p.gap(r); gap > max(widestGap, d.Backoff[r.Index]) {
			widest, widestGap = r, gap
		}
	}
	if widestGap > 0 {
		return p.weakestBound(widest)
	}

	s := search{soft: true, working: working, until: last, excess: activeset.FeasibleTolerance}
	o.find(&s)
	if !s.found() {
		p.proved = s.proved
		return activeset.Point{}
	}
	backoff := d.Backoff[s.worst.Index]
	if violation := s.excess - p.gap(s.worst) + backoff; violation > backoff/2 {
		return activeset.Point{Worst: s.worst, Violation: violation}
	}
	return p.weakestBound(s.worst)
}

// gap returns what a limit's tube is wider with the true ψ than with t.
func (p *rows) gap(limit activeset.Row) float64 {
	k, f := int(limit.Stage), int(limit.Index)
	return p.d.tube(k, f, p.plan.psi) - p.d.tube(k, f, p.point.t)
}

// weakestBound returns the row of the t that adds most to a limit's gap.
func (p *rows) weakestBound(limit activeset.Row) activeset.Point {
	d, psi, t := p.d, p.plan.psi, p.point.t
	weights, first := d.weights(int(limit.Stage), int(limit.Index))
	weakest, largest := first, 0.0
	for i, weight := range weights {
		if share := weight * (psi[first+i] - t[first+i]); share > largest {
			weakest, largest = first+i, share
		}
	}
	k, l := weakest/len(d.scales), weakest%len(d.scales)
	values, signal := p.plan.valuesAt(k), d.First[l]
	for i := signal; i < d.First[l+1]; i++ {
		if math.Abs(values[i]) > math.Abs(values[signal]) {
			signal = i
		}
	}
	// A signal is often zero but for rounding, which must not choose the row.
	negative := values[signal] < -activeset.FeasibleTolerance
	return activeset.Point{Worst: d.boundRow(k, signal, negative), Violation: psi[weakest] - t[weakest]}
}
