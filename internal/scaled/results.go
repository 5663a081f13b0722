package scaled

import (
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/route"
	"github.com/tubempc/tubempc/internal/store"
)

// Report describes the last step.
func (c *Controller) Report() route.Report {
	if !c.started {
		return route.Report{}
	}
	c.rows.plan.setDelayed(c.lastHistory)
	cost := c.cost(c.x, &c.last, c.lastTarget)
	return route.Report{Route: c.route, Cost: cost, Gap: max(cost-c.lowerBound, 0), Changes: c.changes}
}

// Route is that of the Report, and takes no work.
func (c *Controller) Route() route.Route { return c.route }

// Steady returns the steady state (x_s, u_s) of the last plan, or nil without θ.
// The slice is valid until the next call.
func (c *Controller) Steady() []float64 {
	model := c.d.Horizon.Model
	if !c.started || model.Thetas == 0 {
		return nil
	}
	model.SteadyMap.Mul(c.steady, c.last.theta)
	return c.steady
}

// Nominal returns (q₀, v₀) of the last step, or nil before the first. The slice is valid until the next call.
func (c *Controller) Nominal() []float64 {
	if !c.started {
		return nil
	}
	c.writeStages(c.x, &c.last, 1)
	copy(c.nominal, c.rows.plan.y)
	kernel.AddScaled(c.nominal, 1, c.Steady())
	return c.nominal
}

// WritePlan sets y to the flat plan of the last step. It reports false before the first.
func (c *Controller) WritePlan(y []float64) bool {
	if !c.started {
		return false
	}
	h := c.d.Horizon
	c.writeStages(c.x, &c.last, h.Stages)
	y = y[:h.PlanSize()]
	copy(y, c.rows.plan.y)
	steady := c.Steady()
	for at := 0; at < len(y) && steady != nil; at += h.Model.Stage {
		kernel.AddScaled(y[at:], 1, steady[:min(len(y)-at, len(steady))])
	}
	return true
}

// Write encodes what the next step depends on, apart from the setpoint.
func (c *Controller) Write(w *store.Writer) {
	w.Bool(c.started)
	if !c.started {
		return
	}
	for _, list := range c.memory() {
		w.Floats(list)
	}
	w.Floats(c.lastHistory)
	w.Float(c.guard.radius)
	w.Float(c.lowerBound)
	w.Int(int(c.route))
	w.Int(c.changes)
	w.Int(len(c.active))
	for slot, r := range c.active {
		stage := int(r.Stage)
		if stage == c.d.Steady { // the length of the tables may round differently on another machine
			stage = -1
		}
		w.Int(stage)
		w.Int(int(r.Index))
		w.Float(c.multipliers[slot])
	}
}

// Read continues, bit for bit, from what a controller with the same design wrote.
func (c *Controller) Read(r *store.Reader, _ int) {
	d := c.d
	c.Reset()
	c.started = r.Bool()
	if !c.started {
		return
	}
	for _, list := range c.memory() {
		r.Fill(list)
	}
	c.lastHistory = r.FloatsInto(c.lastHistory[:0])
	plant := len(c.lastHistory) - d.Free()*d.Horizon.Model.Inputs
	r.Require(d.Free() == 0 || plant > 0 && plant <= len(c.x), store.Misfit)
	c.guard.radius = r.Float()
	c.lowerBound = r.Float()
	c.route = route.Route(r.IntIn(int(route.Scratch), int(route.Shifted)))
	c.changes = r.Int()
	for count := r.Int(); count > 0 && r.Err() == nil; count-- {
		stage := r.IntIn(-1, d.Steady-1)
		if stage < 0 {
			stage = d.Steady
		}
		index := r.IntIn(0, 2*len(d.Rows)-len(d.Total)-1)
		c.active = append(c.active, activeset.Row{Stage: int32(stage), Index: int32(index)})
		c.multipliers = append(c.multipliers, r.Float())
	}
}

func (c *Controller) memory() [6][]float64 {
	return [...][]float64{c.x, c.last.theta, c.last.moves, c.lastTarget, c.guard.expected, c.guard.tolerance}
}
