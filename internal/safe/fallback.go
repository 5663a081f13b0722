package safe

import (
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/route"
	"github.com/tubempc/tubempc/internal/tube"
)

// SinglePrecisionTolerance is the share of a limit by which a shifted plan may pass it for states in float32,
// whose rounding of 6e-8 adds up while an unstable plant is held at its limits.
const SinglePrecisionTolerance = 1e-5

// shift makes the last plan one for x, unless it would pass a limit by more than tolerance.
func (c *Controller) shift(x []float64, tolerance float64) bool {
	if !(c.shifter.Shift(&c.shifted, &c.last.Plan, x) <= tolerance) {
		return false
	}
	c.last.Plan, c.shifted = c.shifted, c.last.Plan
	return true
}

// followLastPlan takes the shifted plan as it is.
func (c *Controller) followLastPlan(x []float64, tolerance float64) bool {
	if !c.shift(x, tolerance) {
		return false
	}
	c.last.Forget()
	c.qp.SetState(x)
	c.reportPlan(route.Shifted, activeset.Result{})
	return true
}

// forgivesRounding follows the last plan from a state that has none, if that passes the limits by rounding alone.
// A plan that need not start at x has Z to absorb that.
func (c *Controller) forgivesRounding(x []float64) bool {
	return c.options.Tolerant && c.HasPlan() && !c.h.Model.FreeStart && c.followLastPlan(x, SinglePrecisionTolerance)
}

// fallBack moves the shifted plan towards the last point of a solve that did not finish.
func (c *Controller) fallBack(x []float64, result activeset.Result) bool {
	if !c.shift(x, tube.ShiftTolerance) {
		return false
	}
	how := route.Shifted
	if result.Outcome > activeset.Exhausted { // a plan exists, so the verdict and the multipliers are rounding
		c.last.Forget()
		result.LowerBound = 0
	} else {
		c.qp.TakeActiveSet(&c.last)
		c.qp.TakePlan(&c.trial)
		if c.lineSearch(&c.last.Plan, &c.trial) {
			how = route.Improved
		}
	}
	c.reportPlan(how, result)
	return true
}

// NegligibleStep is a step of the line search that only the slack of an active limit allows, and that improves nothing.
const NegligibleStep = 1e-8

// lineSearch moves the feasible plan p towards another, as far as keeps the limits and lowers the cost.
// Both satisfy the dynamics and the tube constraint, so all plans between do. The other is overwritten.
func (c *Controller) lineSearch(p, other *ocp.Plan) (moved bool) {
	h, qp := c.h, c.qp
	length := max(p.Length, other.Length)
	h.Extend(p, length)
	h.Extend(other, length)
	size := length*h.Model.Stage + h.Model.States
	from, direction := p.Y[:size], other.Y[:size]
	kernel.Difference(direction, direction, from)
	kernel.Difference(other.Theta, other.Theta, p.Theta)

	// A step t changes the cost by 2·slope·t + curvature·t².
	slope := h.Inner(from, direction, length, c.scratch) + qp.LinearCost(direction)
	slope += kernel.Dot(other.Theta, p.Theta) - kernel.Dot(other.Theta, qp.Target())
	curvature := h.Inner(direction, direction, length, c.scratch) + kernel.Dot(other.Theta, other.Theta)

	// Short of the horizon, both tails keep every limit, and so do all between.
	step := 1.0
	for k := ocp.SteadyStage; k < length || k == h.Stages; k++ {
		for i := range h.BlockAt(k).Rows {
			r := activeset.Row{Stage: int32(k), Index: int32(i)}
			rise, softness := h.Value(r, direction, other.Theta), qp.Softness(r)
			if h.OnGivenState(r) || rise <= 0 && softness == 0 {
				continue
			}
			room := qp.Bound(r) - h.Value(r, from, p.Theta)
			if softness > 0 { // a slack that goes straight from one end to the other is enough for all between
				slack := max(-room, 0)
				change := max(rise-room, 0) - slack
				slope += slack * change / softness
				curvature += change * change / softness
			} else if rise > room+activeset.FeasibleTolerance {
				step = min(step, room/rise)
			}
		}
	}
	step = min(step, -slope/curvature)
	if !(step > NegligibleStep) {
		return false
	}
	kernel.AddScaled(from, step, direction)
	kernel.AddScaled(p.Theta, step, other.Theta)
	return true
}
