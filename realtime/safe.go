package realtime

import (
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/safe"
)

// Unlimited is the budget of a controller that solves every step to the end.
const Unlimited = activeset.Unlimited

// SafeOptions bounds the work of a step that has a plan to fall back on.
// With the zero value, such a step applies the shifted plan.
type SafeOptions struct {
	// Iterations of Algorithm 1, started from the shifted plan, name the first active set.
	// With none, it is the last active set, shifted.
	Iterations int
	// Rho is their proximal weight; zero stands for 1.
	Rho float64
	// Maps are the stage maps of the same Model. Only Iterations need them.
	Maps *StageMaps
	// Budget is the number of active-set changes after that.
	Budget int
}

// Safe is a controller with this invariant: every input comes from a plan that keeps all
// limits and, while the disturbances are those that the tube is made for, costs no more
// than the plan before it, shifted. Where a terminal set that is not invariant leaves
// no shifted plan, a step solves in full, whatever the budget.
type Safe struct {
	h *ocp.Horizon
	c *safe.Controller
}

// NewSafe returns a controller that has no plan yet.
func (h *Horizon) NewSafe(options SafeOptions) (*Safe, error) {
	if err := h.check(); err != nil {
		return nil, err
	}
	c, err := safe.New(*h.setup, safe.Options{
		Iterations: options.Iterations,
		Rho:        options.Rho,
		Maps:       options.Maps.unwrap(),
		Budget:     options.Budget,
	})
	if err != nil {
		return nil, err
	}
	return &Safe{h.setup.Horizon, c}, nil
}

var errEmptySafe = empty("Safe", "Horizon.NewSafe")

// Step returns the input for the state x. The slice is valid until the next call.
// After an error the controller is as it was before.
func (s *Safe) Step(x []float64) ([]float64, error) {
	if s.c == nil {
		return nil, errEmptySafe
	}
	u, err := s.c.Step(x)
	if err != nil {
		return nil, safe.Explain(err, x, s.h.Stages)
	}
	return u, nil
}

// Reset forgets the last plan.
func (s *Safe) Reset() {
	if s.c != nil {
		s.c.Reset()
	}
}

// Report describes the last step.
func (s *Safe) Report() Report {
	if s.c == nil {
		return Report{}
	}
	return reportOf(s.c.Report())
}

// Nominal returns (q₀, v₀) of the last step, or nil before the first. The slice is valid until the next step.
func (s *Safe) Nominal() []float64 {
	if s.c == nil {
		return nil
	}
	return s.c.Nominal()
}

// Plan returns a copy of the plan of the last step, or nil before the first.
func (s *Safe) Plan() []float64 {
	if s.c == nil {
		return nil
	}
	return planOf(s.c, s.h)
}

// Multipliers returns those of the dynamics for the last plan, or nil before the first step.
// They are optimal if the plan is.
func (s *Safe) Multipliers() []float64 {
	if s.c == nil {
		return nil
	}
	return s.c.Multipliers()
}

// Snapshot encodes what the next step depends on.
func (s *Safe) Snapshot() []byte {
	return snapshot(s.c, s.c != nil, safe.SnapshotKind, safe.SnapshotVersion)
}

// Restore continues, bit for bit, from the Snapshot of a controller with the same problem
// and options. After an error the controller is as after Reset.
func (s *Safe) Restore(snapshot []byte) error {
	if s.c == nil {
		return errEmptySafe
	}
	return restore(s.c, snapshot, safe.SnapshotKind, safe.SnapshotVersion)
}
