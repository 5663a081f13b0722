// Package safe is the step logic of the controller that is safe at any budget. It has this invariant:
// every input comes from a plan that keeps all limits and, while the disturbances are those that
// the limits were tightened for, costs no more than the plan before it, shifted.
package safe

import (
	"fmt"
	"slices"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/route"
	"github.com/tubempc/tubempc/internal/tube"
)

// Setup is what all controllers of one design share. It is immutable.
type Setup struct {
	Horizon *ocp.Horizon
	Tube    tube.Tube
	// Disturbances may list the facets of the set, in state space, for which the limits were tightened.
	Disturbances ocp.Halfspaces
	// Origin, unless nil, is what the stacked state and input are deviations from. They carry the rounding of that.
	Origin []float64
}

// Options bounds the work of a step that has a plan to fall back on. The first four are those of realtime.SafeOptions.
type Options struct {
	Iterations int
	Rho        float64
	Maps       *aladin.Maps
	Budget     int
	// Exact has a step fail unless its plan is certified optimal. It needs an unlimited Budget.
	Exact bool
	// Recovery, unless nil, gives an input where no plan exists.
	Recovery *Recovery
	// Tolerant has a step with no plan follow the last one, if only the rounding of a float32 state speaks against
	// that. With this or Recovery, the caller must saturate the input.
	Tolerant bool
}

// Controller is for one goroutine. Its steps return bare kinds of error, for Explain.
type Controller struct {
	h       *ocp.Horizon
	tube    tube.Tube
	options Options
	qp      *ocp.QP
	soft    *ocp.QP // only with Recovery
	byTable bool    // the QP's table is tried first
	guesser guesser
	shifter tube.Shifter
	monitor monitor

	// With a forecast: see SetForecast and Try.
	forecast        Forecast
	expected, moved []float64
	spent           int  // the changes that Try has made in this step
	resumed         bool // and the solver still has its working set

	// What a step leaves for the next. A step that fails changes none of it.
	started bool
	last    ocp.Solution
	report  route.Report // without its cost, which last has
	applied []float64    // (x, u)

	linear         []float64 // the linear cost of every stage, and then that of the last state
	shifted, trial ocp.Plan
	scratch        []float64
	// The caller's copies, which may be changed without harm.
	u, nominal, steady []float64
}

// TableBudget is the least budget at which a step tries the table first. A smaller one
// is likely to run out, and the fallback then needs the sweeps that the table would spare.
const TableBudget = 50

// New returns a controller that has no plan yet.
func New(setup Setup, options Options) (*Controller, error) {
	if options.Budget < 0 || options.Iterations < 0 {
		return nil, fmt.Errorf("%w: the budget and the iterations must not be negative", ocp.ErrInvalid)
	}
	h, model := setup.Horizon, setup.Horizon.Model
	c := &Controller{
		h:       h,
		tube:    setup.Tube,
		options: options,
		qp:      ocp.NewQP(h),
		monitor: newMonitor(model, setup.Disturbances, setup.Origin),
		last:    h.NewSolution(),
		applied: make([]float64, model.Stage),
		linear:  make([]float64, model.Stage+model.States),
		moved:   make([]float64, model.States),
		shifted: h.NewPlan(),
		trial:   h.NewPlan(),
		scratch: make([]float64, model.Stage),
		u:       make([]float64, model.Inputs),
		nominal: make([]float64, model.Stage),
		steady:  make([]float64, model.Stage),
	}
	c.shifter = setup.Tube.NewShifter(c.qp)
	if options.Recovery != nil {
		c.soft = options.Recovery.newQP()
		c.last.Reserve(c.soft)
	}
	if options.Iterations == 0 {
		c.byTable = options.Budget >= TableBudget && c.qp.UseTable()
		return c, nil
	}
	var err error
	c.guesser, err = newGuesser(h, options)
	return c, err
}

// Reset forgets the last plan.
func (c *Controller) Reset() {
	c.started = false
	c.report = route.Report{}
	c.last.Forget()
	c.last.SetCost(0)
	if c.guesser.Controller != nil {
		c.guesser.Reset()
	}
}

// SetTarget sets θ̄. It is only in the cost, so the last plan stays feasible.
func (c *Controller) SetTarget(theta []float64) {
	c.qp.SetTarget(theta)
	if c.soft != nil {
		c.soft.SetTarget(theta)
	}
}

// SetLinearCost gives every stage the same g, and the last state its own. Both follow each other in linear.
// The model must be Updated.
func (c *Controller) SetLinearCost(linear []float64) {
	if slices.Equal(linear, c.linear) {
		return
	}
	c.qp.Complete(&c.last)
	copy(c.linear, linear)
	c.qp.SetLinearCosts(linear)
	if c.soft != nil {
		c.soft.SetLinearCosts(linear)
	}
}

// Step returns the input for the state x. The slice is valid until the next call.
// After an error the controller is as it was before.
func (c *Controller) Step(x []float64) ([]float64, error) {
	model := c.h.Model
	if err := ocp.CheckState(x, model.States); err != nil {
		return nil, err
	}
	err := c.plan(x)
	spent := c.spent
	c.spent = 0
	c.resumed = false
	if err != nil {
		return nil, err
	}
	c.report.Changes += spent
	return c.input(x), nil
}

// input returns the input of the plan that was just made for x.
func (c *Controller) input(x []float64) []float64 {
	model := c.h.Model
	c.started = true

	// u = v₀ + K(x − q₀)
	stage := c.last.Y
	if model.Thetas > 0 {
		stage = c.Nominal()
	}
	if model.FreeStart {
		model.Input(c.u, x, stage, c.scratch)
	} else {
		kernel.Copy(c.u, stage[len(x):model.Stage])
	}
	kernel.Copy(c.applied, x)
	kernel.Copy(c.applied[len(x):], c.u)
	return c.u
}

// plan replaces the last plan with one for x.
func (c *Controller) plan(x []float64) error {
	// An expected disturbance shows that the shifted plan covers x, and is far cheaper to see.
	covered := c.HasPlan() && (c.monitor.expected(c.lessForecast(x), c.applied) || c.shifter.Covers(&c.last, x))
	switch {
	case covered && c.atRest():
		c.last.SetCost(0)
		c.report = route.Report{Route: route.Optimal}
		return nil
	case covered && c.solveWithinBudget(x):
		return nil
	}
	return c.solveFromScratch(x)
}

// atRest reports whether the last plan rests at the target, and need not start at x.
// While the tube about the target holds x, that stays optimal.
func (c *Controller) atRest() bool {
	model, p := c.h.Model, &c.last.Plan
	return model.FreeStart && p.Length <= 1 && p.Y[0] == 0 && !model.Updated &&
		linalg.IsZero(p.Y[:model.Stage]) && slices.Equal(p.Theta, c.qp.Target())
}

// solveWithinBudget reports false if the solve did not finish, and the shifted plan may not or cannot take its place.
func (c *Controller) solveWithinBudget(x []float64) bool {
	if c.options.Budget == 0 && c.guesser.Controller == nil {
		return c.followLastPlan(x, tube.ShiftTolerance)
	}
	result := c.solve(x, c.options.Budget-c.spent, route.Optimal)
	if result.Outcome != activeset.Solved && (c.options.Exact || !c.fallBack(x, result)) {
		return false
	}
	c.report.Iterations = c.options.Iterations
	return true
}

// SearchBudget is the least budget of the search for a plan while the controller is recovering.
// With less, a plan that exists might never be found, and the guarantee would not return.
const SearchBudget = 200

// solveFromScratch is for a state that no plan is known for. Only a certificate of infeasibility starts recovery.
func (c *Controller) solveFromScratch(x []float64) error {
	recovering := c.started && !c.HasPlan()
	budget := activeset.Unlimited
	if recovering {
		budget = max(c.options.Budget, SearchBudget)
	}
	result := activeset.Result{Outcome: activeset.Infeasible}
	if c.qp.Admits(x) {
		result = c.solve(x, budget, route.Scratch)
	}
	switch {
	case result.Outcome == activeset.Solved:
		return nil
	case result.Outcome == activeset.Feasible && !c.options.Exact:
		c.adoptUncertified(result)
		return nil
	}
	c.qp.Complete(&c.last)
	infeasible := result.Outcome == activeset.Infeasible
	switch {
	case infeasible && c.forgivesRounding(x):
		return nil
	case c.soft != nil && (infeasible || recovering):
		return c.recover(x)
	case infeasible:
		return ocp.ErrInfeasible
	}
	return ocp.ErrNumerical
}

// Explain adds the cause and the cure to an error of a step from x. Steps return bare kinds, so as not to allocate.
func Explain(err error, x []float64, stages int) error {
	switch err {
	case ocp.ErrInfeasible:
		return fmt.Errorf("%w: no plan of %d steps from x = %.6g keeps the limits and ends in the terminal set. "+
			"Start nearer the origin; a longer horizon helps only if the terminal set is what cannot be reached",
			err, stages, slices.Clone(x))
	case ocp.ErrNumerical:
		return fmt.Errorf("%w: at x = %.6g rounding keeps the solver from proving a plan optimal, "+
			"or that there is none. "+
			"Start farther inside the limits, bring the weights closer in size, or sample more slowly",
			err, slices.Clone(x))
	}
	return err
}
