package tubempc

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/route"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/internal/store"
)

// Law is a control law of the user's own. NewController makes a Controller of it.
type Law interface {
	// Step returns the move for x, which is the planning state: the state or its estimate, predicted over the delay,
	// and then with rates the last input. The target is the steady state of the setpoint, whether or not the limits
	// allow it, and the problem's Origin if there is no setpoint. The law may keep or change both.
	//
	// Of the move only Input is required. It is applied as it is, even if it breaks a limit. For a state that
	// has no input, return ErrInfeasible or explicit.ErrInfeasible: studies find the feasible set by that.
	//
	// Step must not change the law, as studies call it from several goroutines and return to it for each run.
	// A law with memory returns, as next, a new value that holds it. One without returns nil.
	Step(x []float64, target Steady) (move Move, next Law, err error)
}

// PreviewLaw is a Law that uses forecasts. If the controller takes those, StepAhead is called in place of Step.
type PreviewLaw interface {
	Law
	// StepAhead is also given each signal that the controller has been told,
	// under its symbol, from the present step on.
	StepAhead(x []float64, target Steady, forecast Scenario) (move Move, next Law, err error)
}

// LawFunc is a Law without memory.
type LawFunc func(x []float64, target Steady) (Move, error)

// Step calls f.
func (f LawFunc) Step(x []float64, target Steady) (Move, Law, error) {
	move, err := f(x, target)
	return move, nil, err
}

// NewController returns the controller that runs a law on a problem, whose tube need not fit. Tables and figures show
// the name. If the law fails, panics or returns a move that makes no sense, that step returns ErrLaw, and
// a simulation ends as Stuck. The controller cannot be saved, and its Runner allocates.
func NewController(p Problem, name string, law Law) (Controller, error) {
	if err := p.check(); err != nil {
		return Controller{}, err
	}
	if f, isFunc := law.(LawFunc); law == nil || isFunc && f == nil {
		return Controller{}, fail(ErrInvalid, "the law is nil; give a LawFunc, or a value with the method Step")
	}
	if strings.TrimSpace(name) == "" {
		return Controller{}, fail(ErrInvalid, "the law has no name; give one for tables and figures to show")
	}
	sets, err := p.setsForLaw()
	if err != nil {
		return Controller{}, err
	}
	c := &core{sets: sets, settings: settings{method: Custom, horizon: p.spec.N}, name: name}
	if err := c.drawDiagram(); err != nil {
		return Controller{}, err
	}
	c.handle = c.open()
	return Controller{handle: c.handle, core: c, custom: law}, nil
}

// setsForLaw returns the problem's sets. If it has gains and a Z but no more, they hold those, and why.
func (p Problem) setsForLaw() (TubeSets, error) {
	design, cause := formulate.New(*p.form, p.spec.N)
	if cause == nil || design == nil || design.Offsets == nil {
		return p.setsOf(design, cause)
	}
	if errors.Is(cause, formulate.ErrTight) {
		cause = p.fitError(design)
	}
	sets, err := p.setsOf(design, nil)
	sets.incomplete = classify(cause)
	return sets, err
}

// Name returns the name that NewController was given, or else that of the Method.
func (c Controller) Name() string {
	if c.Method() == Custom {
		return c.core.name
	}
	return c.Method().String()
}

// lawPlanner is the planner of a Law. Its memory is the law itself, which Controller holds beside the snapshot.
type lawPlanner struct {
	core   *core
	law    Law
	engine *engine
	last   Move // in the law's memory
}

// stepLaw is step for a Law. It neither saturates nor retries, so that what is simulated is what the law does.
func (e *engine) stepLaw(measured []float64) ([]float64, error) {
	x, err := e.planningState(measured)
	if err != nil {
		return nil, err
	}
	u, err := e.custom.Step(e.core.sets.absoluteState(x))
	if err != nil {
		return nil, err
	}
	e.source = e.custom
	e.memory = nil
	e.signals.Apply(linalg.Minus(u, e.core.diagram.Origin.Input))
	return u, nil
}

func (l *lawPlanner) track(s *signals.Signals, _ *signals.Diagram) { s.Reference(l.engine.reference) }

// target returns the steady state of the setpoint in new memory.
func (l *lawPlanner) target() Steady {
	e := l.engine
	return l.core.sets.problem.steadyOf(e.absolute(slices.Clone(e.reference), 0), e.steadyDisturbance())
}

func (l *lawPlanner) Step(x []float64) (u []float64, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("it panicked: %v", cause)
		}
		if err != nil && !errors.Is(err, ErrInfeasible) {
			err = kindError{ErrLaw, err}
		}
		if err != nil {
			u, err = nil, lawError{l.core.name, slices.Clone(x), err}
		}
	}()
	move, next, err := l.ask(slices.Clone(x))
	switch {
	case errors.Is(err, ErrInfeasible) || errors.Is(err, explicit.ErrInfeasible):
		return nil, kindError{ErrInfeasible, err}
	case err != nil:
		return nil, classify(err)
	}
	if err := l.core.sets.problem.checkMove(move); err != nil {
		return nil, err
	}
	if !l.core.sets.design.Tracking {
		move.Steady = Steady{}
	} else if len(move.Steady.State) == 0 {
		move.Steady = l.target()
	}
	if move.Route == 0 {
		move.Route, move.Gap = Unstated, math.Inf(1)
	}
	if len(move.Plan.States) == 0 && move.Cost == 0 {
		move.Cost = missing
	}
	l.last = move
	if next != nil {
		l.law = next
	}
	return slices.Clone(move.Input), nil
}

func (l *lawPlanner) ask(x []float64) (Move, Law, error) {
	if law, ok := l.law.(PreviewLaw); ok && l.core.diagram.Preview != nil {
		return law.StepAhead(x, l.target(), l.engine.signals.Told())
	}
	return l.law.Step(x, l.target())
}

// lawError is not written out until it is read, since studies meet thousands and read none.
type lawError struct {
	name  string
	x     []float64
	cause error
}

func (e lawError) Error() string {
	return fmt.Sprintf("the law %q at x = %.6g: %v", e.name, e.x, e.cause)
}
func (e lawError) Unwrap() error { return e.cause }

// checkMove checks what a law returned.
func (p Problem) checkMove(move Move) error {
	n, m := p.Dims()
	states, steady := move.Plan.States, move.Steady
	switch {
	case len(move.Input) != m || !linalg.AllFinite(move.Input):
		return fmt.Errorf("its input is %.6g; it must be %s, one for each input",
			move.Input, plural(m, "finite number"))
	case !allOfLength(states, n) && !allOfLength(states, p.plannedStates()) || !allOfLength(move.Plan.Inputs, m) || len(move.Plan.Inputs) > len(states):
		return fmt.Errorf("its plan must have states of %s, and no more inputs than states, of %d each; "+
			"mend it, or leave it out", plural(n, "finite number"), m)
	case len(move.Sections) > len(states) || slices.ContainsFunc(move.Sections, func(s geom.Set) bool { return s == nil || s.Dim() != n }):
		return fmt.Errorf("each of its sections must be a set of dimension %d about a state of its plan; "+
			"mend them, or leave them out", n)
	case len(steady.State)+len(steady.Input) > 0 && !(allOfLength([][]float64{steady.State}, n) && allOfLength([][]float64{steady.Input}, m)):
		return fmt.Errorf("its steady state must have a state of %s and an input of %d; mend it, or leave it out",
			plural(n, "finite number"), m)
	case move.Route < 0 || move.Route > Unstated:
		return fmt.Errorf("its route is %v; give one such as Optimal, or leave it out", move.Route)
	}
	return nil
}

func (l *lawPlanner) Report() route.Report {
	m := &l.last
	return route.Report{Route: l.Route(), Cost: m.Cost, Gap: m.Gap, Iterations: m.Iterations, Changes: m.Changes}
}

func (l *lawPlanner) Route() route.Route { return route.Route(l.last.Route) }

func (l *lawPlanner) Nominal() []float64 {
	switch plan := l.last.Plan; {
	case len(plan.States) == 0:
		return nil
	case len(plan.Inputs) == 0:
		return slices.Concat(plan.States[0], slices.Repeat([]float64{missing}, len(l.last.Input)))
	default:
		return slices.Concat(plan.States[0], plan.Inputs[0])
	}
}

func (l *lawPlanner) Steady() []float64 {
	return slices.Concat(l.last.Steady.State, l.last.Steady.Input)
}

// plan returns a copy of the last plan, in the plant's own states, and of its sections.
func (l *lawPlanner) plan() (Plan, []geom.Set) {
	if len(l.last.Plan.States) == 0 {
		return Plan{}, nil
	}
	states := column(
		l.last.Plan.States,
		func(q []float64) []float64 { return slices.Clone(q[:l.core.diagram.Used.Len]) },
	)
	return Plan{states, linalg.CloneRows(l.last.Plan.Inputs)}, slices.Clone(l.last.Sections)
}

// section returns the first section of the last plan, or nil.
func (l *lawPlanner) section() geom.Set {
	if len(l.last.Sections) == 0 {
		return nil
	}
	return l.last.Sections[0]
}

func (l *lawPlanner) WritePlan([]float64) bool { return false } // a law's plan may have any length
func (l *lawPlanner) Reset()                   {}
func (l *lawPlanner) Write(*store.Writer)      {}
func (l *lawPlanner) Read(*store.Reader, int)  {}

// Sections returns, for a Law, the set about each step's nominal state in which it said that the state lies.
// It is nil where the law gave none. For a built-in controller, see TubeSets.Section.
func (t Trajectory) Sections() []geom.Set {
	if t.ctrl.Method() != Custom {
		return nil
	}
	// With a delay, a step has the plan that was made for it, as in NominalStates.
	return slices.Concat(make([]geom.Set, t.problem().spec.Delay), t.sections)[:t.Len()]
}
