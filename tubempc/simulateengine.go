package tubempc

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/internal/simulation"
)

// This file holds all that a simulation reads of an engine and of a formulation.

// loopController is an engine and its schedule, as the controller of a simulation.Loop.
type loopController struct {
	engine   *engine
	schedule *schedule
}

// newLoopController gives an engine its first estimate for a run that is held to the problem p.
// It also returns the inputs before the first step, oldest first: the last, and then any under way.
func newLoopController(e *engine, s Simulation, p Problem) (c *loopController, before []float64, err error) {
	d := e.core.diagram
	if estimateGiven, _ := e.signals.Given(); d.Observed() && !estimateGiven {
		if err := e.setEstimate(s.Start); err != nil {
			return nil, nil, err
		}
	}
	c = &loopController{engine: e}
	if c.schedule, err = newSchedule(e, s, p); err != nil {
		return nil, nil, err
	}
	before = slices.Concat(e.signals.Get(d.Last), e.signals.Get(d.UnderWay))
	for input := range slices.Chunk(before, d.Input.Len) {
		floats.Add(input, d.Origin.Input)
	}
	return c, before, nil
}

func (c *loopController) Forecast(step int, errors []float64) error {
	return c.schedule.tell(c.engine, step, errors)
}

func (c *loopController) Input(_ int, measured []float64) ([]float64, error) {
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
	d, null := e.core.diagram, e.core.sets.design.Null
	r.estimate = linalg.Plus(e.signals.Get(d.Used), d.Origin.State)
	r.setpoint = slices.Clone(e.signals.Get(d.Setpoint))
	for i := range r.setpoint {
		r.setpoint[i] += d.Origin.Output[i]
		if null != nil && null[i] {
			r.setpoint[i] = missing
		}
	}
	// Both are on the planning state, which may have the last input between x and u.
	if nominal := e.nominal(); nominal != nil {
		r.q, r.v = nominal[:n], nominal[len(nominal)-m:]
	}
	if steady := e.steady(); steady != nil {
		r.steady = slices.Concat(steady[:n], steady[len(steady)-m:])
	}
	if e.custom != nil {
		r.section = e.custom.section()
	}
}

// simulatedPlant returns the problem's model, with the d of its scenario.
func (p Problem) simulatedPlant() *simulation.Plant {
	f := p.formulation()
	plant := &simulation.Plant{A: p.a, B: p.b, Delay: f.Delay, Cm: p.Measurement()}
	if !f.Origin.IsZero() {
		plant.Origin = &simulation.Origin{State: f.Origin.State, Input: f.Origin.Input, Measured: f.Origin.Measured}
	}
	if f.Forecast.Bd != nil {
		plant.Known = func(step int) []float64 {
			return linalg.Apply(f.Forecast.Bd, linalg.Minus(p.disturbanceAt(step), f.Origin.Disturbance))
		}
	}
	return plant
}

// simulatedLimits returns the problem's limits on the absolute x and u, in the order of its formulation.
func (p Problem) simulatedLimits() (limits []simulation.Limit) {
	f := p.formulation()
	for i, l := range f.Limits {
		limit := simulation.Limit{
			State:  l.State,
			Input:  l.Input,
			Offset: l.Bound,
			Norm:   floats.Norm(l.Normal, 2),
			Room:   l.Room,
			Move:   p.offsetMove(i),
		}
		switch l.Set {
		case formulate.InputSet:
			limit.Kind = simulation.GivenInput
		case formulate.RateSet:
			limit.Kind = simulation.InputRate
		case formulate.OutputSet:
			limit.Offset = l.Room + floats.Dot(l.State, f.Origin.State) + floats.Dot(l.Input, f.Origin.Input)
		}
		limits = append(limits, limit)
	}
	return limits
}

// hardLimits returns those of them that no plan may pass.
func (p Problem) hardLimits() (limits []simulation.Limit) {
	for i, limit := range p.simulatedLimits() {
		if !p.form.Limits[i].IsSoft() {
			limits = append(limits, limit)
		}
	}
	return limits
}

// limitName returns the key of a limit's set, and the limit as people write it.
func (p Problem) limitName(index int) (set, text string) {
	l := &p.formulation().Limits[index]
	return l.Set, l.Text
}

// steadyMap gives the steady state that a run's cost is taken about, from a setpoint and d. Either may be empty.
type steadyMap func(setpoint, d []float64) (x, u []float64)

// steadyFunction returns that map.
// Where the setpoint leaves the steady state open, the weights of the problem p decide.
func steadyFunction(sets TubeSets, p Problem) (steadyMap, error) {
	if !p.Tracks() && p.form.Forecast.Bd == nil {
		origin := p.form.Origin
		return func(_, _ []float64) (x, u []float64) { return origin.State, origin.Input }, nil
	}
	if p.isProved() {
		return p.provedSteadyMap()
	}
	own, other := sets.problem.form, p.form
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
	design := sets.design
	reference := design.Reference()
	return func(setpoint, d []float64) (x, u []float64) {
		both, aim := design.StageOrigin(), make([]float64, p.outputCount())
		signals.SetpointDeviation(aim, setpoint, design.Origin)
		if len(d) > 0 {
			d = linalg.Minus(d, design.Origin.Disturbance)
			floats.Add(both, linalg.Apply(design.Rejection, d))
			floats.Sub(aim, linalg.Apply(design.UnheldOutputs(), d))
		}
		floats.Add(both, linalg.Apply(reference, aim))
		return both[:n], both[len(both)-m:]
	}, nil
}
