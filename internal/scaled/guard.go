package scaled

import (
	"math"

	"github.com/tubempc/tubempc/internal/kernel"
)

const (
	// FirstRadius is the guard's radius after a first step or a jump, as a multiple of the size of that plan.
	FirstRadius = 2
	// RadiusDecay shrinks it at each step, but never past the shifted plan.
	RadiusDecay = 0.98
)

// guard makes the input tend to the law of the tube's gain, which stabilizes every plant of the set.
// The optimum of the QP alone need not: where no limit is active, it is the LQR law.
//
// It keeps the size of a plan, √(Σ cₖ'Scₖ + |θ − θ̄|²), within a radius that shrinks.
type guard struct {
	d      *Design
	radius float64
	// While the plant and w are in their sets, the next planning state is within tolerance of expected.
	expected, tolerance []float64
	direction           plan
}

func newGuard(d *Design) guard {
	n := d.Horizon.Model.States
	return guard{d: d, expected: make([]float64, n), tolerance: make([]float64, n), direction: newPlan(d)}
}

// predict notes the first free stage (q₀, v₀) of the plan that the rollout has begun on.
func (g *guard) predict(o *rollout, stage []float64) {
	d := g.d
	d.Horizon.Model.Dynamics.Mul(g.expected, stage)
	o.extend(1)
	psi := o.psiAt(0)
	for i, reach := range d.StepReach {
		g.tolerance[i] = kernel.Dot(psi, reach) + reach[len(psi)]
	}
}

// nextRadius returns the radius for the step from x, which is +Inf if the state has jumped.
// A new setpoint widens it by what a first step to that setpoint would.
func (g *guard) nextRadius(x []float64, shifted *plan, target, lastTarget []float64) float64 {
	for i, v := range x {
		if math.Abs(v-g.expected[i]) > g.tolerance[i] {
			return math.Inf(1)
		}
	}
	radius := max(g.size(shifted, lastTarget), RadiusDecay*g.radius)
	return radius + FirstRadius*math.Sqrt(squaredDistance(target, lastTarget))
}

func (g *guard) size(p *plan, target []float64) float64 {
	return math.Sqrt(g.inner(p.moves, p.moves) + squaredDistance(p.theta, target))
}

// inner returns Σ aₖ'Sbₖ.
func (g *guard) inner(a, b []float64) (sum float64) {
	price := g.d.Horizon.Model.Tail.S.RawMatrix()
	m := price.Rows
	if m == 1 {
		return price.Data[0] * kernel.Dot(a, b)
	}
	for at := 0; at < len(a); at += m {
		for i, v := range a[at : at+m] {
			sum += v * kernel.Dot(b[at:at+m], price.Data[i*price.Stride:])
		}
	}
	return sum
}

// longestStep returns how far, up to 1, the way from one plan towards another stays within the radius.
func (g *guard) longestStep(from, to *plan, target []float64, radius float64) float64 {
	if math.IsInf(radius, 1) {
		return 1
	}
	way := &g.direction
	kernel.Difference(way.moves, to.moves, from.moves)
	kernel.Difference(way.theta, to.theta, from.theta)

	// The squared size is size² + 2·slope·step + curvature·step².
	slope := g.inner(from.moves, way.moves) + kernel.Dot(way.theta, from.theta) - kernel.Dot(way.theta, target)
	curvature := g.inner(way.moves, way.moves) + kernel.Dot(way.theta, way.theta)
	size := g.size(from, target)
	room := max(radius-size, 0) * (radius + size)
	return min((math.Sqrt(slope*slope+curvature*room)-slope)/curvature, 1)
}
