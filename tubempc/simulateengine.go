package tubempc

import (
	"cmp"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/simulation"
)

// This file holds all that a simulation reads of an engine and of a formulation.

// loopController is an engine and its schedule of setpoints, as the controller of a simulation.Loop.
type loopController struct {
	engine    *engine
	setpoints []Setpoint
}

// newLoopController gives an engine its first estimate and setpoint for a run that is held to the problem p.
// It also returns the inputs before the first step, oldest first: the last, and then any under way.
func newLoopController(e *engine, s Simulation, p Problem) (c *loopController, before []float64, err error) {
	c = &loopController{engine: e, setpoints: s.Setpoints}
	estimateGiven, setpointGiven := e.signals.Given()
	if p.spec.V.Dim() != 0 && !estimateGiven {
		if err := e.setEstimate(s.Start); err != nil {
			return nil, nil, err
		}
	}
	if len(c.setpoints) == 0 && !setpointGiven {
		c.setpoints = p.spec.Setpoints
	}
	if len(c.setpoints) > 0 {
		if err := c.startSetpoints(p.outputCount()); err != nil {
			return nil, nil, err
		}
	}
	return c, slices.Concat(e.signals.Get(e.core.diagram.Last), e.signals.Get(e.core.diagram.UnderWay)), nil
}

// startSetpoints checks the whole schedule before the run, and sets the origin, which holds until its first step.
func (c *loopController) startSetpoints(outputs int) error {
	origin := make([]float64, outputs)
	if err := cmp.Or(c.engine.setSetpoint(origin), checkSetpoints(c.setpoints, outputs)); err != nil {
		return err
	}
	for _, r := range c.setpoints {
		if err := c.engine.setSetpoint(r.Value); err != nil {
			return err
		}
	}
	return c.engine.setSetpoint(origin)
}

func (c *loopController) Input(step int, measured []float64) ([]float64, error) {
	i, changes := slices.BinarySearchFunc(c.setpoints, step, func(r Setpoint, step int) int { return r.Step - step })
	if changes {
		if err := c.engine.setSetpoint(c.setpoints[i].Value); err != nil {
			return nil, err
		}
	}
	return c.engine.step(measured)
}

func (c *loopController) Checkpoint() (restore func()) {
	saved := c.engine.controller()
	return func() {
		_ = c.engine.resume(saved) // an engine can read its own snapshot
	}
}

// describeStep adds what the controller knows of its last step to a record, which has that step's x and u.
func (c *loopController) describeStep(r *record) {
	e := c.engine
	n, m := len(r.x), len(r.u)
	r.report = e.report()
	r.setpoint = e.signals.Get(e.core.diagram.Setpoint)
	r.estimate = e.signals.Get(e.core.diagram.Used)
	// Both are on the planning state, which may have the last input between x and u.
	if nominal := e.source.Nominal(); nominal != nil {
		r.q, r.v = nominal[:n], nominal[len(nominal)-m:]
	}
	if steady := e.steady(); steady != nil {
		r.steady = slices.Concat(steady[:n], steady[len(steady)-m:])
	}
	if e.custom != nil {
		r.section = e.custom.section()
	}
}

// simulatedLimits returns the problem's limits, in the order of its formulation.
func (p Problem) simulatedLimits() []simulation.Limit {
	return column(p.formulation().Limits, func(l formulate.Limit) simulation.Limit {
		limit := simulation.Limit{State: l.State, Input: l.Input, Offset: l.Offset, Norm: floats.Norm(l.Normal, 2)}
		switch l.Set {
		case formulate.InputSet:
			limit.Kind = simulation.GivenInput
		case formulate.RateSet:
			limit.Kind = simulation.InputRate
		}
		return limit
	})
}

// limitName returns the key of a limit's set, and the limit as people write it.
func (p Problem) limitName(index int) (set, text string) {
	l := &p.formulation().Limits[index]
	return l.Set, l.Text
}

// steadyFunction returns the map from a setpoint to the steady state that a run's cost is taken about,
// or nil without setpoints. Where the setpoint leaves that open, the weights of the problem p decide.
func steadyFunction(sets TubeSets, p Problem) (func(setpoint []float64) (x, u []float64), error) {
	if !p.Tracks() {
		return nil, nil
	}
	own, other := &sets.problem.spec, &p.spec
	if !sameMatrix(own.Q, other.Q) || !sameMatrix(own.R, other.R) || !sameMatrix(own.S, other.S) ||
		!sameMatrix(own.DR, other.DR) || !sameMatrix(own.SetpointWeight, other.SetpointWeight) {
		// The steady states depend on neither the tube nor the terminal set, which are the costly parts.
		bare, err := p.WithDisturbanceScale(0)
		if err != nil {
			return nil, err
		}
		bare, err = bare.With(func(s *Spec) {
			s.Terminal = geom.Polyhedron{}
			s.NoTerminal = true
		})
		if err != nil {
			return nil, err
		}
		sets, err = bare.setsForLaw()
		if err != nil {
			return nil, err
		}
	}
	n, m := p.Dims()
	reference := sets.design.Reference()
	return func(setpoint []float64) (x, u []float64) {
		both := linalg.Apply(reference, setpoint)
		return both[:n], both[len(both)-m:]
	}, nil
}
