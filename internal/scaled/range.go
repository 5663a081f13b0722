package scaled

import (
	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/tune"
)

// MeanRange returns the mean share of the rays that has a plan, which is 0 if the tube does not fit.
func (fit *Fit) MeanRange(horizon int) float64 {
	if !fit.Fits() {
		return 0
	}
	d, err := fit.Design(horizon)
	if err != nil {
		return 0
	}
	return tune.MeanRange(fit.problem.Rays, d.Prober())
}

// Range returns about the largest share of a planning state, up to 1, that has a plan.
func (d *Design) Range(x []float64) float64 { return tune.MeanRange([][]float64{x}, d.Prober()) }

// probeBudget bounds the work on one state of a ray. A state that needs more counts as having no plan.
const probeBudget = 2000

// Prober returns a function that reports whether a planning state has a plan, for one state after another.
// With a delay, the plant is taken to have rested until then.
func (d *Design) Prober() func(x []float64) bool {
	c := d.NewController(0)
	model := d.Horizon.Model
	history := make([]float64, model.States+d.Free()*model.Inputs)
	var last []float64
	return func(x []float64) bool {
		c.rows.setState(x, history, c.target)
		c.writeStages(x, &c.trial, 1)
		if !c.rows.plan.admits() {
			return false
		}
		// The active set of a state on the same ray is a good start.
		c.solver.Clear()
		if last != nil && floats.EqualApprox(linalg.Normalized(x), last, 1e-9) {
			for slot, r := range c.active {
				c.solver.Add(r, c.multipliers[slot])
			}
		}
		result := c.solve(probeBudget)
		if result.Outcome > activeset.Feasible {
			return false
		}
		c.adopt(&c.next, 0, result, 0)
		last = linalg.Normalized(x)
		return true
	}
}
