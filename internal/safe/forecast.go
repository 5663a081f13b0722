package safe

import (
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/route"
)

// Forecast is what is known ahead at a step.
type Forecast interface {
	// Load gives a QP its target, affine terms, linear costs, bounds and Jump.
	// recovering says that it is the QP of a Recovery.
	Load(qp *ocp.QP, recovering bool)
}

// SetForecast gives the next step its data. expected is what the forecast adds to the state's step from the last one,
// and must stay valid until then. The model must be Updated.
func (c *Controller) SetForecast(f Forecast, expected []float64) {
	c.qp.Complete(&c.last)
	c.forecast = f
	c.expected = expected
	f.Load(c.qp, false)
}

// lessForecast returns x without what the forecast has added to it.
func (c *Controller) lessForecast(x []float64) []float64 {
	if c.forecast == nil {
		return x
	}
	kernel.Difference(c.moved, x, c.expected)
	return c.moved
}

// HasPlan reports whether the last step left a plan that keeps all hard limits.
func (c *Controller) HasPlan() bool { return c.started && c.report.Route != route.Recovered }

// Try is Step for a forecast that the last plan was not made for, so that it is no fallback. It succeeds only with an
// optimal plan. Otherwise the last plan stays, and Step must follow, with what is left of the budget.
func (c *Controller) Try(x []float64, withinBudget bool) (u []float64, ok bool) {
	budget := activeset.Unlimited
	if withinBudget {
		budget = c.options.Budget
	}
	if budget == 0 || ocp.CheckState(x, c.h.Model.States) != nil || !c.qp.Admits(x) {
		return nil, false
	}
	result := c.solve(x, budget, route.Optimal)
	if result.Outcome == activeset.Solved {
		return c.input(x), true
	}
	if withinBudget {
		c.spent = min(result.Changes, budget)
	}
	c.resumed = result.Outcome == activeset.Exhausted
	return nil, false
}
