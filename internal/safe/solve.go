package safe

import (
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/route"
)

// solve solves the QP at x from the last active set. If the outcome is Solved, that is the new plan,
// with the given route. Otherwise the last plan stays, and the QP has the solver's last point.
func (c *Controller) solve(x []float64, budget int, how route.Route) activeset.Result {
	var changes int
	switch {
	case c.resumed:
		c.resumed = false
		c.qp.SetState(x)
		c.qp.StartFrom(c.qp.WorkingSet())
	case c.byTable && (c.forecast == nil || len(c.last.Active) > 0): // new data costs the table more than one sweep
		var solved bool
		changes, solved = c.qp.SolveFromTable(x, &c.last, budget)
		if solved {
			c.report = route.Report{Route: how, Changes: changes}
			return activeset.Result{Outcome: activeset.Solved}
		}
	default:
		c.qp.SetState(x)
		c.qp.WarmStart(&c.last)
		if c.guesser.Controller != nil && how == route.Optimal {
			c.guessActiveSet(x)
		}
	}
	result := c.qp.Solve(budget - changes)
	result.Changes += changes
	if result.Outcome == activeset.Solved {
		c.qp.Take(&c.last)
		c.report = route.Report{Route: how, Gap: max(result.Cost-result.LowerBound, 0), Changes: result.Changes}
	}
	return result
}

// adoptUncertified takes a plan that keeps the limits but may not be optimal.
func (c *Controller) adoptUncertified(result activeset.Result) {
	c.qp.Take(&c.last)
	c.reportPlan(route.Scratch, result)
}

// reportPlan works out the cost and the gap of a last plan that is not the optimum of the solve with this result.
func (c *Controller) reportPlan(how route.Route, result activeset.Result) {
	cost := c.qp.Cost(&c.last.Plan) + c.qp.SlackCost(&c.last.Plan)
	c.last.SetCost(cost)
	gap := cost - c.qp.CenterCost() - max(result.LowerBound, 0)
	c.report = route.Report{Route: how, Gap: max(gap, 0), Changes: result.Changes}
}
