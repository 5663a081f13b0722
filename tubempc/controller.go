package tubempc

import (
	"context"
	"slices"
)

// Controller is one of the four methods, or a Law, together with what it remembers of earlier steps.
type Controller struct {
	handle
	core   *core
	memory []byte // the engine's snapshot; nil before the first step
	custom Law    // only for Custom
}

// Controller computes the sets, and the stage maps if the method needs them, and returns a controller.
func (p Problem) Controller(options ...Option) (Controller, error) {
	if err := p.check(); err != nil {
		return Controller{}, err
	}
	chosen, _ := p.settings(options) // the sets report a wrong option
	sets, err := p.tubeSets(chosen.progress)
	if err != nil {
		return Controller{}, err
	}
	return sets.Controller(options...)
}

// Controller computes the stage maps if the method needs them, and returns a controller.
func (s TubeSets) Controller(options ...Option) (Controller, error) {
	chosen, err := s.settings(options)
	if err != nil {
		return Controller{}, err
	}
	if err := s.problem.checkProvedSettings(chosen); err != nil {
		return Controller{}, err
	}
	if s, err = s.forHorizon(chosen.horizon); err != nil {
		return Controller{}, err
	}
	maps := ExplicitStageMap{sets: s}
	if chosen.iterations > 0 {
		if maps, err = s.StageMap(); err != nil {
			return Controller{}, err
		}
	}
	return maps.controller(chosen)
}

// Controller returns a controller: Safe with the problem's horizon, unless the options say otherwise.
// Explicit has to compute the full solution first; TubeSets.ExplicitSolution can be cancelled.
func (m ExplicitStageMap) Controller(options ...Option) (Controller, error) {
	if err := m.check(); err != nil {
		return Controller{}, err
	}
	chosen, err := m.sets.settings(options)
	if err != nil {
		return Controller{}, err
	}
	if m.sets.design.DependsOnHorizon() && chosen.horizon != m.sets.design.Horizon {
		return m.sets.Controller(options...)
	}
	return m.controller(chosen)
}

func (m ExplicitStageMap) controller(chosen settings) (Controller, error) {
	if chosen.method == Explicit {
		solution, err := m.sets.solveExplicitly(context.Background(), chosen)
		if err != nil {
			return Controller{}, err
		}
		return solution.Controller()
	}
	c := &core{sets: m.sets, settings: chosen}
	if chosen.iterations > 0 {
		c.maps = m.maps
	}
	return c.start()
}

func (c Controller) check() error {
	if c.core == nil {
		return zeroValue("Controller", "ExplicitStageMap.Controller")
	}
	return nil
}

// borrow returns an engine that remembers what c does. It goes back into c.core.engines.
func (c Controller) borrow() (_ *engine, err error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	e, ok := c.core.engines.Get().(*engine)
	if !ok {
		if e, err = c.core.newEngine(); err != nil {
			return nil, err
		}
	}
	return e, e.resume(c)
}

// Step returns the move for the state x, and the controller for the next step. c itself is
// unchanged: step it again, or branch from it. With an error, next is c and there is no input.
// If the problem has V, x is the measurement, and the input depends on the earlier ones alone.
func (c Controller) Step(x []float64) (move Move, next Controller, err error) {
	e, err := c.borrow()
	if err != nil {
		return Move{}, c, err
	}
	defer c.core.engines.Put(e)
	u, err := e.step(x)
	if err != nil {
		return Move{}, c, err
	}
	return e.move(u), e.controller(), nil
}

// Solve returns the move for the state x. It is Step, but if the problem has V, x is taken as the estimate.
func (c Controller) Solve(x []float64) (_ Move, err error) {
	if p := c.Sets().problem; p.formulation().Observed() {
		if c, err = c.WithEstimate(x); err != nil {
			return Move{}, err
		}
		x = p.measure(x)
	}
	move, _, err := c.Step(x)
	return move, err
}

// Solve solves the tube problem at x exactly, or for the Proved tube locally, for the first setpoint.
// It takes the options Horizon and Recover.
// For many states, use the Solve of one Exact controller: that factors the horizon once.
func (s TubeSets) Solve(x []float64, options ...Option) (Move, error) {
	method := Exact
	if s.problem.isProved() {
		method = Safe // whose first step is a search in full
	}
	ctrl, err := s.Controller(append(slices.Clone(options), method)...)
	if err != nil {
		return Move{}, err
	}
	return ctrl.Solve(x)
}

// WithSetpoint returns the controller that goes on from c towards the setpoint r for the outputs. Any r is safe
// at any step: one that is out of reach leads to the nearest steady state that the limits allow.
func (c Controller) WithSetpoint(r []float64) (Controller, error) {
	return c.changed(func(e *engine) error { return e.setSetpoint(r) })
}

// WithEstimate returns the controller whose observer goes on from the estimate x. The first estimate is the problem's
// start by default. The guarantee needs its error to lie in TubeSets.EstimationError.
func (c Controller) WithEstimate(x []float64) (Controller, error) {
	return c.changed(func(e *engine) error { return e.setEstimate(x) })
}

func (c Controller) changed(set func(*engine) error) (Controller, error) {
	e, err := c.borrow()
	if err != nil {
		return c, err
	}
	defer c.core.engines.Put(e)
	if err := set(e); err != nil {
		return c, err
	}
	return e.controller(), nil
}

func (c Controller) shared() *core {
	if c.core == nil {
		return &core{}
	}
	return c.core
}

// Sets returns the sets that the controller was built on. For a Law they are the problem's, whether or not it uses
// them. If the tube does not fit, they have no terminal set, and their methods that can fail say so.
func (c Controller) Sets() TubeSets { return c.shared().sets }

// Method returns which of the four controllers this is, or Custom for a Law.
func (c Controller) Method() Method { return c.shared().settings.method }

// Horizon returns N.
func (c Controller) Horizon() int { return c.shared().settings.horizon }

// Iterations returns the iterations of Algorithm 1 in a step.
func (c Controller) Iterations() int { return c.shared().settings.iterations }

// Budget returns the active-set changes that Safe may make in a step.
func (c Controller) Budget() int { return c.shared().settings.budget }

// Rho returns the proximal weight of Algorithm 1.
func (c Controller) Rho() float64 { return c.shared().settings.rho }

// Gamma returns the γ with which Paper rescales its guess.
func (c Controller) Gamma() float64 { return c.shared().settings.gamma }

// Recovers reports whether the controller has the option Recover.
func (c Controller) Recovers() bool { return c.shared().settings.recover }

// IsOffsetFree reports whether the controller has the option OffsetFree.
func (c Controller) IsOffsetFree() bool { return c.shared().settings.offsetFree }
