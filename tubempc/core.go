package tubempc

import (
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/safe"
	"github.com/tubempc/tubempc/internal/signals"
)

// core is what all steps of a controller share.
type core struct {
	sets     TubeSets
	maps     *aladin.Maps // nil unless Algorithm 1 runs
	law      explicit.Map // only for Explicit
	name     string       // only for Custom, which has no setup
	settings settings

	// start fills in the rest.
	setup                   safe.Setup
	recovery                *safe.Recovery // only with Recover
	diagram                 *signals.Diagram
	guess, guessMultipliers []float64 // of InitialGuess, flat
	handle                  handle

	engines, iterators sync.Pool // idle working memory, which no result depends on
}

// newSetup factors the QP of a design for a horizon.
func newSetup(design *formulate.Design, stages int) (setup safe.Setup, err error) {
	setup.Tube = design.Tube
	setup.Origin = design.SubtractedSizes()
	if setup.Horizon, err = design.Model.Horizon(stages); err != nil {
		return setup, err
	}
	setup.Disturbances, err = ocp.HalfspacesOf(design.Disturbances)
	return setup, err
}

// newRecovery keeps the limits on the input and its rate hard.
func newRecovery(design *formulate.Design, h *ocp.Horizon) (*safe.Recovery, error) {
	hard := map[int]float64{}
	for i, l := range design.Limits {
		if l.OnGivenInput() && !l.IsSoft() {
			hard[i] = l.Room
		}
	}
	return safe.NewRecovery(h, hard, design.NoTerminal)
}

// start completes the core, and returns its controller before the first step.
func (c *core) start() (_ Controller, err error) {
	s, design := &c.settings, c.sets.design
	if c.setup, err = newSetup(design, s.horizon); err != nil {
		return Controller{}, err
	}
	if s.recover {
		if c.recovery, err = newRecovery(design, c.setup.Horizon); err != nil {
			return Controller{}, err
		}
	}
	if err := c.drawDiagram(); err != nil {
		return Controller{}, err
	}
	for _, r := range c.sets.problem.spec.Setpoints {
		if err := c.checkSetpoint(r.Value, make([]float64, len(r.Value))); err != nil {
			return Controller{}, err
		}
	}
	if s.method == Paper && s.gamma == 0 {
		s.gamma = c.defaultGamma()
	}
	if s.method == Paper && s.guess != nil {
		if c.guess, c.guessMultipliers, err = c.sets.problem.flatten(*s.guess, s.guessMultipliers, s.horizon); err != nil {
			return Controller{}, fmt.Errorf("the initial guess: %w", err)
		}
	}
	c.handle = c.open()
	return c.first()
}

func (c *core) drawDiagram() (err error) {
	p, design := &c.sets.problem, c.sets.design
	options := signals.Options{
		Horizon:    c.setup.Horizon,
		OffsetFree: c.settings.offsetFree,
		Stages:     c.settings.horizon,
		Columns:    p.columns,
	}
	if p.spec.X0 != nil {
		options.Estimate = linalg.Minus(p.spec.X0, design.Origin.State)
	}
	if design.Tracking {
		options.Setpoint = make([]float64, p.outputCount())
		signals.SetpointDeviation(options.Setpoint, p.firstSetpoint(), design.Origin)
	}
	if design.Forecast.Taken {
		options.Forecast = p.spec.Scenario.From(0, design.Told(c.settings.horizon))
	}
	c.diagram, err = signals.NewDiagram(design, options)
	return classify(err)
}

// first returns the controller before its first step. It tries out an engine, so that later ones cannot fail.
func (c *core) first() (Controller, error) {
	e, err := c.newEngine()
	if err != nil {
		return Controller{}, err
	}
	defer c.engines.Put(e)
	if c.guess == nil {
		return Controller{handle: c.handle, core: c}, nil
	}
	if err := e.planner.(*aladin.Controller).SetGuess(c.guess, c.guessMultipliers); err != nil {
		return Controller{}, fmt.Errorf("the initial guess: %w", err)
	}
	return e.controller(), nil
}

// checkSetpoint returns an error if r has the wrong size, or is too far out to solve for. It overwrites scratch.
func (c *core) checkSetpoint(r, scratch []float64) error {
	if err := checkSetpoint(r, c.diagram.Setpoint.Len, c.sets.design.Null); err != nil {
		return err
	}
	signals.SetpointDeviation(scratch, r, c.diagram.Origin)
	if c.diagram.LimitsPassed(scratch) > signals.FarthestSetpoint {
		return fail(ErrInvalid, "the setpoint %.6g lies over %g times beyond a limit, which rounding would blur. "+
			"Check its units, or give one nearer the limit", slices.Clone(r), float64(signals.FarthestSetpoint))
	}
	return nil
}

// Assumption 3 asks for J(y*) + J*(λ*) ≤ γ²x'Qx. As λ* is not unique the default doubles the γ that one
// choice needs. The floor stands in where the start is missing, infeasible, or too near Z to need any.
const (
	gammaHeadroom = 2
	gammaFloor    = 100
)

func (c *core) defaultGamma() float64 {
	model, p := c.setup.Horizon.Model, c.sets.problem
	if p.spec.X0 == nil || aladin.Check(model) != nil {
		return gammaFloor
	}
	exact, _ := safe.New(c.setup, safe.Options{}) // these options are valid
	x, err := signals.New(c.diagram).PlanningState(p.measure(p.spec.X0))
	if err == nil {
		_, err = exact.Step(x)
	}
	if err != nil || exact.Report().Cost == 0 {
		return gammaFloor
	}
	dual, _ := c.sets.DualCost(slices.Collect(slices.Chunk(exact.Multipliers(), len(x))))
	return max(gammaFloor, gammaHeadroom*math.Sqrt((exact.Report().Cost+dual)/linalg.Quadratic(model.Cost.Q, x)))
}
