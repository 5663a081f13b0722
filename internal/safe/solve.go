package safe

import (
	"math"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/route"
)

// solve solves the QP at x from the last active set. If the outcome is Solved, that is the new plan, with the given route.
// Otherwise the last plan stays, and the QP has the solver's last point.
func (c *Controller) solve(x []float64, budget int, how route.Route) activeset.Result {
	var changes int
	if c.byTable {
		var solved bool
		changes, solved = c.qp.SolveFromTable(x, &c.last, budget)
		if solved {
			c.report = route.Report{Route: how, Changes: changes}
			return activeset.Result{Outcome: activeset.Solved}
		}
	} else {
		c.qp.SetState(x)
		c.qp.WarmStart(&c.last)
		if c.guesser.Controller != nil && how == route.Optimal {
			c.guessActiveSet(x)
		}
	}
	result := c.qp.Solve(budget - changes)
	result.Changes += changes
	if result.Outcome == activeset.Stalled || result.Outcome == activeset.Feasible && c.options.Exact {
		result = c.solveGradually(x, budget, result.Changes)
	}
	if result.Outcome == activeset.Solved {
		c.qp.Take(&c.last)
		c.report = route.Report{Route: how, Gap: max(result.Cost-result.LowerBound, 0), Changes: result.Changes}
	}
	return result
}

// The shares of the pull of the cost in solveGradually: none, and then from the first up to all of it.
const (
	FirstShare  = 1e-8
	ShareGrowth = 100
)

// solveGradually is for a solve that rounding has stalled, after the given changes. A far setpoint does that, with its huge
// multipliers. But the plans do not depend on the cost. So this first aims at the steady state of the last plan, which
// decides feasibility whatever the setpoint, and then follows the optimum towards the setpoint.
// If it gets only part of the way, the outcome is Feasible, with no lower bound.
func (c *Controller) solveGradually(x []float64, budget, changes int) activeset.Result {
	qp, anchor := c.qp, c.last.Theta
	if !c.started {
		clear(anchor)
	}
	solveFor := func(share float64, cold bool) activeset.Result {
		qp.SetWeakenedState(x, anchor, share)
		if cold {
			qp.ColdStart()
		} else {
			qp.StartFrom(qp.WorkingSet())
		}
		result := qp.Solve(budget - changes)
		changes += result.Changes
		result.Changes = changes
		return result
	}
	if !c.h.Model.Updated && len(anchor) == 0 { // the cost has no pull, but the warm start may have been at fault
		return solveFor(1, true)
	}

	result := solveFor(0, true)
	reached := 0.0
	for share := FirstShare; result.Outcome <= activeset.Feasible && reached < 1; share = min(share*ShareGrowth, 1) {
		qp.TakePlan(&c.trial)
		result = solveFor(share, false)
		if result.Outcome > activeset.Feasible {
			qp.TakePlan(&c.trial) // back to the last one that was feasible
			result.Outcome = activeset.Feasible
			result.LowerBound = math.Inf(-1)
			break
		}
		reached = share
	}
	if reached < 1 {
		qp.SetWeakenedState(x, anchor, 1)
		qp.ColdStart()
		result.LowerBound = math.Inf(-1)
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
