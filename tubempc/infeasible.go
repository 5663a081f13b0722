package tubempc

import (
	"fmt"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/safe"
)

// The search for a horizon that helps goes up to longerHorizons times the given one, or to triedHorizon if that
// is more, and to no more than triedVariables. It finds the least one only up to bisectedVariables. A solve's work
// grows with the cube of its active limits, so that keeps the search to a second or so.
const (
	longerHorizons    = 4
	triedHorizon      = 400
	triedVariables    = 1000
	bisectedVariables = 320
)

// infeasibleError finds its cause only when its message is read, since studies meet thousands and read none.
type infeasibleError struct{ cause *lazyText }

func (e infeasibleError) Error() string { return fmt.Sprintf("%v: %v", ErrInfeasible, e.cause) }
func (e infeasibleError) Unwrap() error { return ErrInfeasible }

const recoverAdvice = ". With the option Recover (--recover), such a step gets an input all the same"

// infeasible returns the error for a planning state that has no plan.
func (s TubeSets) infeasible(x []float64, horizon int) error {
	if s.alwaysFeasible() {
		return s.runsAway(x, horizon)
	}
	x = slices.Clone(x[:s.design.Model.States])
	return infeasibleError{newLazyText(func() string {
		return s.whyInfeasible(x, horizon) + recoverAdvice
	})}
}

func (s TubeSets) limitsState() bool {
	return slices.ContainsFunc(
		s.design.Limits,
		func(l formulate.Limit) bool { return !l.IsSoft() && !linalg.IsZero(l.State) },
	)
}

// alwaysFeasible reports whether only the input is limited, so that every state has a plan.
func (s TubeSets) alwaysFeasible() bool { return s.design.NoTerminal && !s.limitsState() }

// runsAway returns the error for a state of such a problem whose plan the solver cannot find.
func (s TubeSets) runsAway(x []float64, horizon int) error {
	return fail(ErrNumerical, "from %s the state runs away, and a plan of %d steps is too ill-conditioned to find. "+
		"Start nearer "+s.originName()+", or shorten the horizon", s.stateText(x), horizon)
}

// absoluteState returns a planning state in the user's units, in new memory.
func (s TubeSets) absoluteState(x []float64) []float64 {
	return s.problem.addOrigin(slices.Clone(x), 1)
}

// stateText names the plant's part of a planning state.
func (s TubeSets) stateText(x []float64) string {
	x = s.absoluteState(x)
	switch n, _ := s.problem.Dims(); {
	case s.design.Delay > 0:
		return fmt.Sprintf("the predicted state %.6g", x[:n])
	case s.design.Observed():
		return fmt.Sprintf("the estimate %.6g", x[:n])
	default:
		return fmt.Sprintf("x = %.6g", x[:n])
	}
}

func (s TubeSets) whyInfeasible(x []float64, horizon int) string {
	d, state := s.design, s.stateText(x)
	n, _ := s.problem.Dims()
	for _, l := range d.Limits {
		// A step forgives a state the rounding of a float32, so that is never the cause.
		excess := floats.Dot(l.State, x[:n]) - l.Room
		if !l.IsSoft() && linalg.IsZero(l.Input) && excess > ocp.StateRounding*linalg.AbsDot(l.State, x[:n]) {
			return fmt.Sprintf("%s breaks the limit %s by %.3g. No horizon helps: start within it",
				state, l.Text, excess)
		}
	}
	if d.IsScaled() {
		return s.whyNoScaledPlan(x)
	}
	// A longer horizon must keep the limits for as long as a shorter one, whatever it does at the end.
	longest := min(
		maxHorizon,
		max(horizon, min(max(longerHorizons*horizon, triedHorizon), triedVariables/d.Model.Inputs)),
	)
	for tried, stages := horizon, horizon; ; tried, stages = stages, min(2*stages, longest) {
		if stages > horizon && hasPlan(d.ForHorizon, x, stages) == nil {
			enough := fmt.Sprint(stages)
			if stages*d.Model.Inputs <= bisectedVariables {
				helps := func(i int) bool { return hasPlan(d.ForHorizon, x, tried+1+i) == nil }
				enough = fmt.Sprint("at least ", tried+1+sort.Search(stages-tried-1, helps))
			}
			return fmt.Sprintf("no plan of %d steps from %s reaches the terminal set. "+
				"Lengthen the horizon to %s, or start nearer "+s.originName(), horizon, state, enough)
		}
		if s.limitsState() && hasPlan(d.WithoutTerminalSet, x, stages) == ErrInfeasible {
			return fmt.Sprintf(
				"from %s, no inputs keep %s for %s%s. No longer horizon helps: "+
					"start farther inside the limits, or widen them",
				state,
				s.limitInTheWay(x, stages),
				plural(stages, "step"),
				map[bool]string{true: " under all disturbances"}[d.Disturbed()],
			)
		}
		if stages == longest || d.NoTerminal {
			return fmt.Sprintf("no plan of %d steps from %s reaches the terminal set, "+
				"and none of up to %d steps does. Start nearer "+s.originName(), horizon, state, stages)
		}
	}
}

// stepFrom makes the first step of a controller for the variant of a design.
func stepFrom(
	variant func(int) (*formulate.Design, error),
	x []float64,
	stages int,
	recovers bool,
) (*safe.Controller, error) {
	design, err := variant(stages)
	if err != nil {
		return nil, err
	}
	setup, err := newSetup(design, stages)
	if err != nil {
		return nil, err
	}
	var options safe.Options
	if recovers {
		options.Budget = defaultBudget
		if options.Recovery, err = newRecovery(design, setup.Horizon); err != nil {
			return nil, err
		}
	}
	c, err := safe.New(setup, options)
	if err == nil {
		_, err = c.Step(x)
	}
	return c, err
}

func hasPlan(variant func(int) (*formulate.Design, error), x []float64, stages int) error {
	_, err := stepFrom(variant, x, stages, false)
	return err
}

// limitInTheWay names the limit that the best plan without a terminal set breaks most.
func (s TubeSets) limitInTheWay(x []float64, stages int) string {
	limits := s.design.Limits
	var row activeset.Row
	c, err := stepFrom(s.design.WithoutTerminalSet, x, stages, true)
	found := err == nil
	if found {
		row, found = c.MostBroken()
	}
	if int(row.Stage) == stages { // the last stage has only the limits on the state
		limits = slices.DeleteFunc(
			slices.Clone(limits),
			func(l formulate.Limit) bool { return !linalg.IsZero(l.Input) },
		)
	}
	if !found || row.Stage == ocp.SteadyStage || int(row.Index) >= len(limits) {
		return "the limits"
	}
	return "the limit " + limits[row.Index].Text
}

// originName says what a start should be near.
func (s TubeSets) originName() string {
	if s.design.Origin.IsZero() {
		return "the origin"
	}
	return fmt.Sprintf("x = %.6g", s.design.Origin.State)
}
