package safe

import (
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/route"
)

// Report describes the last step.
func (c *Controller) Report() route.Report {
	report := c.report
	report.Cost = c.qp.CostOf(&c.last)
	return report
}

// Route is that of the Report, and takes no work.
func (c *Controller) Route() route.Route { return c.report.Route }

// Steady returns the steady state (x_s, u_s) of the last plan, or nil without θ.
// The slice is valid until the next call.
func (c *Controller) Steady() []float64 {
	if !c.started || c.h.Model.Thetas == 0 {
		return nil
	}
	c.h.Model.SteadyMap.Mul(c.steady, c.last.Theta)
	return c.steady
}

// Nominal returns (q₀, v₀) of the last step, or nil before the first. The slice is valid until the next call.
func (c *Controller) Nominal() []float64 {
	if !c.started {
		return nil
	}
	copy(c.nominal, c.last.Y)
	kernel.AddScaled(c.nominal, 1, c.Steady())
	return c.nominal
}

// WritePlan sets y to the flat plan of the last step. It reports false before the first.
func (c *Controller) WritePlan(y []float64) bool {
	if !c.started {
		return false
	}
	c.qp.Complete(&c.last)
	c.h.Write(y, &c.last.Plan, c.Steady())
	return true
}

// Multipliers returns λ₁, …, λ_N of the dynamics for the last plan, or nil before the first step.
// They are optimal if the plan is.
func (c *Controller) Multipliers() []float64 {
	if !c.started {
		return nil
	}
	c.qp.Complete(&c.last)
	n := c.h.Model.States
	y := make([]float64, c.h.PlanSize())
	lambda := make([]float64, (c.h.Stages+1)*n)
	c.writeIterate(y, lambda, &c.last.Plan, c.last.Active, c.last.Multipliers)
	return lambda[n:]
}
