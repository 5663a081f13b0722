package tubempc

import (
	"slices"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/route"
	"github.com/tubempc/tubempc/internal/safe"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/internal/store"
	"github.com/tubempc/tubempc/realtime"
)

// planner is a method that gives an input for a planning state. safe.Controller documents the methods.
type planner interface {
	Step(x []float64) ([]float64, error)
	Report() route.Report
	Route() route.Route
	Nominal() []float64
	WritePlan(y []float64) bool
	Reset()
	Write(w *store.Writer)
	Read(r *store.Reader, version int)
}

// tracker is a planner that takes setpoints.
type tracker interface {
	// track takes what it needs of the setpoint from the signals of a step.
	track(s *signals.Signals, d *signals.Diagram)
	// Steady returns the steady state that the last plan chose, or nil if it had no choice.
	Steady() []float64
}

// online is the planner of Safe and Exact.
type online struct{ *safe.Controller }

func (o online) track(s *signals.Signals, d *signals.Diagram) {
	if d.LinearCost.Len > 0 {
		o.SetLinearCost(s.Get(d.LinearCost))
	} else {
		o.SetTarget(s.Get(d.Target))
	}
}

// engine is the mutable working memory of a controller: a planner between the user's signals.
type engine struct {
	core    *core
	signals *signals.Signals
	planner planner
	tracker tracker        // the planner, if the problem has setpoints
	rescue  planner        // gives Paper or the scaled tube an input under Recover
	source  planner        // which of the two gave the last input
	custom  *lawPlanner    // the planner, if it runs a Law
	proved  *provedPlanner // the planner, if it plans on a nonlinear plant

	revision signals.Revision // of the last step's forecast

	origin                          []float64 // of a stage
	deviation, unrounded, reference []float64
	setpoint                        []float64
	writer                          store.Writer
	memory                          []byte // the snapshot that the engine is at, if known
}

func (c *core) newEngine() (*engine, error) {
	size, m := c.diagram.State.Len, c.diagram.Input.Len
	e := &engine{
		core:      c,
		signals:   signals.New(c.diagram),
		origin:    c.sets.design.StageOrigin(),
		deviation: make([]float64, size),
		setpoint:  make([]float64, c.diagram.Setpoint.Len),
		unrounded: make([]float64, size),
		reference: make([]float64, size+m),
	}
	if err := e.choosePlanner(); err != nil {
		return nil, err
	}
	if c.sets.design.Tracking {
		e.tracker, _ = e.planner.(tracker) // Algorithm 1 has refused a setpoint by now
	}
	return e, nil
}

func (e *engine) choosePlanner() (err error) {
	c := e.core
	if c.sets.problem.isProved() && c.settings.method != Custom {
		return e.useProvedPlan()
	}
	switch c.settings.method {
	case Custom:
		e.custom = &lawPlanner{core: c, engine: e}
		e.planner = e.custom
	case Paper:
		e.planner, err = c.newAlgorithm()
		if err == nil && c.settings.recover {
			e.rescue, err = c.newSolver()
		}
	case Explicit:
		var solver online
		solver, err = c.newSolver()
		e.planner = newLookup(c.law, solver, c.setup.Horizon.Model)
	default:
		if c.sets.design.IsScaled() {
			return e.useScaledTube()
		}
		e.planner, err = c.newSolver()
	}
	return err
}

// newSolver returns the planner of Safe, or else one that solves to the end.
func (c *core) newSolver() (online, error) {
	s := c.settings
	options := safe.Options{Budget: activeset.Unlimited, Exact: s.method == Exact, Recovery: c.recovery, Tolerant: true}
	if s.method == Safe {
		options.Iterations = s.iterations
		options.Rho = s.rho
		options.Maps = c.maps
		options.Budget = s.budget
	}
	solver, err := safe.New(c.setup, options)
	return online{solver}, err
}

func (c *core) newAlgorithm() (*aladin.Controller, error) {
	s := c.settings
	if s.iterations == 0 {
		return nil, fail(ErrInvalid, "the paper controller needs at least 1 iteration a step")
	}
	options := aladin.Options{Iterations: s.iterations, Gamma: s.gamma, Rho: s.rho, Workers: s.workers}
	if s.exactGuess {
		options.Start = safe.ExactStart(c.setup)
	}
	return aladin.New(c.setup.Horizon, c.maps, options)
}

// step returns the input for a measurement, valid until the next call. After an error the engine is as it was.
func (e *engine) step(measured []float64) (u []float64, err error) {
	if e.custom != nil {
		return e.stepLaw(measured)
	}
	d, x := e.core.diagram, measured
	switch {
	case !d.Direct:
		if x, err = e.planningState(measured); err != nil {
			return nil, err
		}
	case d.Shifted && len(measured) == len(e.deviation): // the planner refuses any other length
		x = e.deviation
		kernel.Difference(x, measured, d.Origin.State)
	}
	e.source = e.planner
	e.memory = nil
	if d.Preview != nil && e.proved == nil {
		if u, err = e.stepAhead(); err != nil {
			return nil, err
		}
	} else if u, err = e.planner.Step(x); err != nil {
		if u, err = e.retry(x, err); err != nil {
			return nil, e.core.explain(err, x)
		}
	}
	e.signals.Saturate(u)
	if d.Shifted {
		e.clip(u)
	}
	if !d.Direct {
		e.signals.Apply(u)
	}
	if d.Shifted {
		e.signals.AddOrigin(u)
	}
	return u, nil
}

// clip puts an input exactly within its bounds, before anything remembers it.
func (e *engine) clip(u []float64) {
	change := e.signals.Clip(u)
	if solver, ok := e.source.(online); ok {
		solver.Clipped(change)
	}
}

// planningState runs the signals up to the planner. The first step checks what the guarantee assumes of the start,
// unless the controller is to give an input in any case.
func (e *engine) planningState(measured []float64) ([]float64, error) {
	x, err := e.signals.PlanningState(measured)
	if err != nil {
		return nil, err
	}
	if e.core.diagram.Preview != nil {
		e.revision = e.signals.UseTold()
		x = e.signals.Predicted()
	}
	if !e.core.settings.recover {
		if err := e.signals.CheckEstimate(); err != nil {
			return nil, err
		}
	}
	if !e.core.settings.recover && e.custom == nil {
		if err := e.signals.CheckDelay(); err != nil {
			return nil, err
		}
	}
	if e.tracker != nil && (e.core.diagram.Preview == nil || e.custom != nil || e.proved != nil) {
		e.tracker.track(e.signals, e.core.diagram)
	}
	return x, nil
}

// retry forgives a state the rounding of a float32, and then turns to the rescue.
func (e *engine) retry(x []float64, first error) ([]float64, error) {
	if first != ErrInfeasible && first != ErrFirstStage && first != ErrNumerical {
		return nil, first
	}
	if signals.Unround(e.unrounded, x, e.core.sets.design) {
		if u, err := e.planner.Step(e.unrounded); err == nil {
			return u, nil
		}
	}
	if e.rescue == nil {
		return nil, first
	}
	e.source = e.rescue
	e.rescue.Reset()
	u, err := e.rescue.Step(x)
	if err == nil {
		e.planner.Reset() // its guess has led it astray
	}
	return u, err
}

// explain adds the cause and the cure to the bare error of a step from the planning state x.
func (c *core) explain(err error, x []float64) error {
	switch {
	case c.sets.problem.isProved():
		return c.explainProved(err, x)
	case err == ErrInfeasible:
		return c.sets.infeasible(x, c.settings.horizon)
	case c.settings.method == Paper:
		return aladin.Explain(err, c.sets.absoluteState(x))
	case err == ErrNumerical && c.sets.alwaysFeasible():
		return c.sets.runsAway(x, c.settings.horizon)
	}
	return safe.Explain(err, c.sets.absoluteState(x), c.settings.horizon)
}

// report describes the last step.
func (e *engine) report() realtime.Report {
	r := e.source.Report()
	switch {
	case e.custom != nil || e.proved != nil:
	case e.core.diagram.Preview != nil: // a price can make the cost negative
		r.Cost += e.signals.AimCost()
	case e.tracker != nil:
		r.Cost = max(r.Cost+e.signals.AimCost(), 0)
	}
	return realtime.Report{
		Route:      Route(r.Route),
		Cost:       r.Cost,
		Gap:        r.Gap,
		Iterations: r.Iterations,
		Changes:    r.Changes,
	}
}

// steady returns (x_s, u_s) of the last step on the planning state, in the user's units and in new memory, or nil.
func (e *engine) steady() []float64 {
	switch {
	case e.tracker == nil:
		return nil
	case e.custom != nil:
		return e.custom.Steady()
	case !e.core.sets.design.Steady.Fixed || e.proved != nil:
		return e.absolute(slices.Clone(e.tracker.Steady()), e.core.settings.horizon)
	}
	e.signals.Reference(e.reference)
	return e.absolute(slices.Clone(e.reference), 0)
}

// nominal returns (q₀, v₀) of the last step likewise.
func (e *engine) nominal() []float64 {
	if e.custom != nil {
		return e.custom.Nominal()
	}
	return e.absolute(slices.Clone(e.source.Nominal()), 0)
}

// absolute puts a flat plan into the user's units, in place. The plan begins at the given stage.
func (e *engine) absolute(plan []float64, first int) []float64 {
	d := e.core.diagram
	if !d.Shifted && d.Preview == nil {
		return plan
	}
	k := first
	for stage := range slices.Chunk(plan, len(e.origin)) {
		if d.Preview != nil {
			kernel.AddScaled(stage, 1, e.signals.SteadyAgainst(k)[:len(stage)])
		}
		kernel.AddScaled(stage, 1, e.origin[:len(stage)])
		k++
	}
	return plan
}

// disturbance returns the d that the last step planned for at a step from it, in the user's units.
func (e *engine) disturbance(step int) []float64 {
	if e.core.sets.design.Forecast.Bd == nil {
		return nil
	}
	return linalg.Plus(e.signals.Disturbance(step), e.core.diagram.Origin.Disturbance)
}

// steadyDisturbance returns the d that the last step's steady state is for.
func (e *engine) steadyDisturbance() []float64 {
	design := e.core.sets.design
	if e.custom != nil || design.Steady.Fixed {
		return e.disturbance(design.Delay)
	}
	return e.disturbance(design.Delay + e.core.settings.horizon)
}

// move returns all about the last step, which gave u.
func (e *engine) move(u []float64) Move {
	p, d, r := &e.core.sets.problem, e.core.diagram, e.report()
	size := len(u)
	if e.custom == nil {
		size += e.core.setup.Horizon.PlanSize()
	}
	flat := make([]float64, size) // one allocation for the input and the plan
	input, plan := flat[:len(u):len(u)], flat[len(u):]
	copy(input, u)
	move := Move{Input: input, Route: r.Route, Cost: r.Cost, Gap: r.Gap, Iterations: r.Iterations, Changes: r.Changes}
	if e.custom != nil {
		move.Plan, move.Sections = e.custom.plan()
	} else if e.source.WritePlan(plan) {
		move.Plan = p.planOf(e.absolute(plan, 0), d.Used.Len)
	}
	if scaled, ok := e.source.(*scaledPlanner); ok {
		move.Sections = scaled.Sections(d.Used.Len)
	}
	if e.proved != nil {
		move.Sections = e.proved.Sections()
	}
	if steady := e.steady(); steady != nil {
		move.Steady = p.steadyOf(steady, e.steadyDisturbance())
	}
	if d.Observed() {
		move.Estimate = linalg.Plus(e.signals.Get(d.Used), d.Origin.State)
	}
	move.ForecastOutside = e.revision.Outside
	return move
}

func (e *engine) setSetpoint(r []float64) error {
	if e.tracker == nil {
		return fail(ErrInvalid, "the problem was stated without a setpoint, so its controller only regulates to the "+
			"operating point. Give its Spec one in Setpoints; zeros will do")
	}
	if err := e.core.checkSetpoint(r, e.setpoint); err != nil {
		return err
	}
	e.memory = nil
	e.signals.SetSetpoint(r)
	return nil
}

func (e *engine) setEstimate(x []float64) error {
	d := e.core.diagram
	if !d.Observed() {
		return fail(ErrInvalid, "the problem has no V, so its controller is given the state and keeps no estimate")
	}
	if len(x) != d.Estimate.Len || !moderate(x) {
		return fail(ErrInvalid, "the estimate is %.6g; give %d finite numbers, one for each state",
			slices.Clone(x), d.Estimate.Len)
	}
	e.memory = nil
	e.signals.SetEstimate(x)
	return nil
}
