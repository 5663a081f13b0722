package safe

import "github.com/tubempc/tubempc/internal/kernel"

// Clipped says that the plant is given the last input plus a change, which must be within the solver's tolerance.
// The next step would otherwise take that change for a disturbance that the tube is not made for.
func (c *Controller) Clipped(change []float64) {
	kernel.AddScaled(c.applied[c.h.Model.States:], 1, change)
}
