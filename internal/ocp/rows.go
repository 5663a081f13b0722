package ocp

import (
	"slices"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
)

// rows presents the limits of a whole horizon to the active-set solver, as its Constraints.
type rows struct {
	h       *Horizon
	vectors *vectors
	planar  *planarRows // nil without the horizon's Planar
	bounds  bounds
	sweep   sweep

	// The step's data.
	data       []float64 // (x, θ̄)
	center     []float64 // the best (q̃₀, θ) without limits and without Z
	centerCost float64
	whitened   []float64 // the x of package activeset
	centered   bool      // the center is always zero, and the bounds are the Model's

	// The last z.
	plan        Plan
	last        int                             // the stage after which c is zero
	g, c        []float64                       // see Horizon.Backward
	gradient, w []float64                       // Σ λᵢ·rowᵢ on (q̃₀, θ), and the w of Start
	first       []float64                       // (q̃₀, θ)
	saved       struct{ c, w, first []float64 } // the z that refinement corrects
}

func newRows(h *Horizon, v *vectors) *rows {
	model := h.Model
	width, inputs := model.States+model.Thetas, (h.Stages+1)*model.Inputs
	p := &rows{
		h:        h,
		vectors:  v,
		bounds:   newBounds(h, v),
		sweep:    newSweep(h),
		data:     make([]float64, width),
		center:   make([]float64, width),
		whitened: make([]float64, h.Start.InZ),
		plan:     h.NewPlan(),
		g:        make([]float64, (h.Stages+1)*model.Stage),
		c:        make([]float64, inputs),
		gradient: make([]float64, width),
		w:        make([]float64, h.Start.Size),
		first:    make([]float64, width),
	}
	p.saved.c = make([]float64, inputs)
	p.saved.w = make([]float64, h.Start.Size)
	p.saved.first = make([]float64, width)
	if model.Updated {
		return p
	}
	p.centered = model.FreeStart && model.Thetas == 0
	if h.Planar != nil {
		p.planar = newPlanarRows(h)
	}
	return p
}

// setState states the QP for x and θ̄. It returns the squared size of the data.
func (p *rows) setState(x, target []float64) (size float64) {
	start, n := &p.h.Start, len(x)
	if p.centered {
		kernel.Copy(p.data, x)
		start.Whiten.Mul(p.whitened, x)
		return kernel.Dot(p.whitened, p.whitened)
	}
	p.setCenter(x, target)
	if start.InZ > 0 {
		start.Whiten.Mul(p.whitened, p.data)
		p.centerCost = 0
	} else {
		p.h.Gains[0].CostToGo.Mul(p.first, p.center)
		p.centerCost = max(kernel.Dot(p.first[:n], p.center), 0) + squaredDistance(p.center[n:], target)
	}
	size = p.centerCost
	if p.vectors.updated {
		size += p.addForcedResponse()
	}
	return size + kernel.Dot(p.whitened, p.whitened)
}

// setCenter sets the center as it is without affine terms and linear costs.
func (p *rows) setCenter(x, target []float64) {
	kernel.Copy(p.data, x)
	kernel.Copy(p.data[len(x):], target)
	if len(target) == 0 && !p.h.Model.FreeStart {
		kernel.Copy(p.center, x)
	} else {
		p.h.Start.Center.Mul(p.center, p.data)
	}
}

// addForcedResponse moves the center for the term 2p₀'q̃₀ of the cost to go. It returns the size of the costs involved.
func (p *rows) addForcedResponse() (size float64) {
	v, n := p.vectors, p.h.Model.States
	v.respond()
	p.centerCost += 2*kernel.Dot(v.slope[:n], p.center) + v.constant
	size = max(v.constant, -v.constant)
	if len(p.w) == 0 {
		return size
	}
	// |w|² + 2·shift'w is least at w = −shift.
	shift := p.w
	clear(p.gradient)
	copy(p.gradient, v.slope[:n])
	p.h.Start.BasisT.Mul(shift, p.gradient)
	p.h.Start.Basis.Mul(p.first, shift)
	kernel.Difference(p.center, p.center, p.first)
	kernel.AddScaled(p.whitened, 1, shift[:len(p.whitened)])
	p.centerCost -= kernel.Dot(shift, shift)
	return size + kernel.Dot(shift, shift)
}

func squaredDistance(a, b []float64) (sum float64) {
	for i, v := range a {
		sum += (v - b[i]) * (v - b[i])
	}
	return sum
}

func (p *rows) Products(
	r activeset.Row,
	working []activeset.Row,
	products, start []float64,
) (norm, bound, softness float64) {
	h, t := p.h, &p.h.gram
	i := h.number(r)
	if i >= t.size {
		return p.productsBySweep(r, working, products, start)
	}
	column, first, perStage := t.products[i*t.size:][:t.size], h.firstNumber, h.perStage
	products = products[:len(working)]
	for slot, other := range working {
		j := first + int(other.Stage)*perStage + int(other.Index)
		if uint(j) >= uint(len(column)) {
			return p.productsBySweep(r, working, products, start)
		}
		products[slot] = column[j]
	}
	kernel.Copy(start, t.starts[i*len(start):][:len(start)])
	bound = t.offsets[i]
	if p.centered {
		return column[i], bound, p.vectors.softnessOf(r)
	}
	if p.vectors.updated {
		bound = p.vectors.room(r)
	}
	return column[i], bound - kernel.Dot(p.center, t.gradients[i*len(p.center):]), p.vectors.softnessOf(r)
}

func (p *rows) productsBySweep(
	r activeset.Row,
	working []activeset.Row,
	products, start []float64,
) (norm, bound, softness float64) {
	norm = p.sweep.products(r, working, products, start)
	return norm, p.vectors.room(r) - kernel.Dot(p.center, p.sweep.gradient), p.vectors.softnessOf(r)
}

func (p *rows) Combine(rows []activeset.Row, weights, products, start []float64) (moveNorm float64) {
	moveNorm = p.sweep.combine(rows, weights, start, lastStage(rows))
	p.sweep.productsWith(rows, products)
	return moveNorm
}

func (p *rows) Evaluate(working []activeset.Row, lambda, start, gradient []float64) activeset.Point {
	if p.planar != nil && !p.vectors.anySoft(working) { // that kernel would take a slack for a violation
		return p.evaluatePlanar(working, lambda, start, gradient)
	}
	last, moveCost := p.h.backwardRows(p.g, p.c, p.gradient, working, lambda)
	moveCost += p.solveStart(start, gradient)
	p.moveStart(p.center)
	if p.vectors.updated {
		last = p.addMoves(p.vectors.feedforward, last)
	}
	point := p.rollOut(working, last)
	point.MoveCost = moveCost
	return point
}

// addMoves adds the cₖ of all stages to p.c, which is zero after stage last. It returns the new last stage.
func (p *rows) addMoves(c []float64, last int) int {
	m := p.h.Model.Inputs
	clear(p.c[min(last+1, p.h.Stages)*m:])
	kernel.AddScaled(p.c, 1, c)
	return p.h.Stages
}

// solveStart sets w from start and p.gradient, and gradient to the part of that on the start.
// It returns the cost of the rest of w.
func (p *rows) solveStart(start, gradient []float64) (cost float64) {
	if len(p.w) == 0 {
		return 0
	}
	p.h.Start.BasisT.Mul(p.w, p.gradient)
	for i, v := range p.w {
		if i < len(start) {
			gradient[i] = v
			p.w[i] = start[i]
		} else {
			p.w[i] = -v
			cost += v * v
		}
	}
	return cost
}

// moveStart sets first to from + Basis·w.
func (p *rows) moveStart(from []float64) {
	kernel.Copy(p.first, from)
	if len(p.w) > 0 {
		p.h.Start.Basis.MulAdd(p.first, p.w)
	}
}

// placeStart writes first into the plan, and finds the row on θ alone that is violated most.
func (p *rows) placeStart() (worst activeset.Row, violation float64) {
	model := p.h.Model
	copy(p.plan.Y, p.first[:model.States])
	if model.Thetas == 0 {
		return worst, 0
	}
	theta := p.plan.Theta
	copy(theta, p.first[model.States:])
	p.bounds.setTheta(theta)
	for i, a := range model.SteadyRows.OnTheta {
		if excess := kernel.Dot(a, theta) - model.SteadyRows.Offsets[0][i]; excess > violation {
			worst, violation = activeset.Row{Stage: SteadyStage, Index: int32(i)}, excess
		}
	}
	return worst, violation
}

// rollOut writes the plan for first and c, and finds the row that it violates most.
func (p *rows) rollOut(working []activeset.Row, last int) activeset.Point {
	h, y := p.h, p.plan.Y
	p.last = last
	worst, violation := p.placeStart()
	for k := 0; k <= h.Stages; k++ {
		p.plan.Length = k
		stage := y[k*h.Model.Stage:]
		if k > last && p.bounds.inTail(stage) {
			break
		}
		if k < h.Stages && p.vectors.updated {
			p.vectors.forward(y, p.c, k)
		} else if k < h.Stages {
			h.Forward(y, p.c, k, last)
		}
		block, bounds, values := h.BlockAt(k), p.bounds.at(k), p.bounds.values
		if block.Matrix.Excess(stage, bounds) <= violation {
			continue
		}
		block.Matrix.Mul(values, stage)
		for i, value := range values[:len(block.Rows)] {
			r := activeset.Row{Stage: int32(k), Index: int32(i)}
			if value-bounds[i] > violation && !h.OnGivenState(r) && !p.hasSlack(r, working) {
				worst, violation = r, value-bounds[i]
			}
		}
	}
	return activeset.Point{Worst: worst, Violation: violation}
}

func (p *rows) hasSlack(r activeset.Row, working []activeset.Row) bool {
	return p.vectors.softnessOf(r) > 0 && slices.Contains(working, r)
}

func (p *rows) BeginRefinement() {
	n := p.h.Model.States
	moved := min(p.last+1, p.h.Stages) * p.h.Model.Inputs
	copy(p.saved.c, p.c[:moved])
	clear(p.saved.c[moved:])
	copy(p.saved.w, p.w)
	copy(p.saved.first, p.plan.Y[:n])
	copy(p.saved.first[n:], p.plan.Theta)
}

func (p *rows) Residual(r activeset.Row) float64 {
	return p.h.Value(r, p.plan.Y, p.plan.Theta) - p.vectors.bound(r)
}

// Deviation is U(x − q₀). Whiten takes Mθ off its argument.
func (p *rows) Deviation(dst []float64) {
	n := p.h.Model.States
	kernel.Difference(p.first[:n], p.data, p.plan.Y)
	copy(p.first[n:], p.plan.Theta)
	p.h.Start.Whiten.Mul(dst, p.first)
}

func (p *rows) Correct(working []activeset.Row, delta, startChange []float64) activeset.Point {
	h, inZ := p.h, len(startChange)
	last, _ := h.backwardRows(p.g, p.c, p.gradient, working, delta)
	if p.vectors.updated {
		last = p.addMoves(p.saved.c, last)
	} else {
		kernel.AddScaled(p.c, 1, p.saved.c[:(last+1)*h.Model.Inputs])
	}

	// The first state moves by the change of w. From w itself it would carry the rounding of a far setpoint.
	p.solveStart(startChange, p.first)
	p.moveStart(p.saved.first)
	kernel.AddScaled(p.w, 1, p.saved.w)

	point := p.rollOut(working, last)
	point.MoveCost = kernel.Dot(p.w[inZ:], p.w[inZ:]) + p.costOfMoves(last)
	p.BeginRefinement()
	return point
}

// costOfMoves returns Σ c'Sc, over the departures of the stages up to last from the forced response.
func (p *rows) costOfMoves(last int) (cost float64) {
	m := p.h.Model.Inputs
	c := p.bounds.values[:m]
	for k := range min(last+1, p.h.Stages) {
		copy(c, p.c[k*m:])
		if p.vectors.updated {
			kernel.Difference(c, c, p.vectors.feedforward[k*m:])
		}
		price := p.h.Gains[k].S.RawMatrix()
		for i, v := range c {
			cost += v * kernel.Dot(c, price.Data[i*price.Stride:])
		}
	}
	return cost
}
