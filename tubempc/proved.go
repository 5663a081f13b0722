package tubempc

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/nonlinear"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/route"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/internal/store"
	"github.com/tubempc/tubempc/internal/tune"
)

// This file joins package nonlinear to a problem, its sets and its engine.

// maxProvedHorizon bounds the proof, whose work grows with the square of the horizon.
const maxProvedHorizon = 2000

// refuseProved returns, for the proved plan, the error that it does not work with something.
func (p Problem) refuseProved(what string) error {
	if !p.isProved() {
		return nil
	}
	return fail(
		ErrInvalid,
		`the proved plan of a nonlinear plant does not work with %s. Choose "tube": "rigid" or "growing" `+
			"for the linear controller, whose W provably covers the nonlinearity",
		what,
	)
}

// checkProved refuses the keys that the proof does not cover.
func (p Problem) checkProved() error {
	s := &p.spec
	for _, key := range []struct {
		given bool
		what  string
	}{
		{s.Delay > 0, "a delay"},
		{s.V.Dim() != 0, "noisy measurements"},
		{s.NoTerminal || s.Terminal.Dim() != 0, "the key terminal"},
		{s.ControlHorizon != 0, "a control horizon"},
		{p.form.Forecast.Disturbances() > 0, "measured disturbances"},
		{slices.ContainsFunc(p.form.Limits, func(l formulate.Limit) bool { return l.Weight != 0 }), "soft limits"},
	} {
		if key.given {
			return p.refuseProved(key.what)
		}
	}
	if !linalg.IsZero(p.center) {
		return fail(ErrAssumption, "the operating point %s lies on a limit, so the disturbances have no room there; "+
			"choose one that is clear of the limits", p.nonlinear.Describe(p.point))
	}
	return nil
}

// checkForecastForDynamics refuses the signals that no proof for a nonlinear plant covers.
func (p Problem) checkForecastForDynamics(forecast map[string][]float64) error {
	if p.nonlinear == nil {
		return nil
	}
	for name := range forecast {
		i := slices.IndexFunc(
			p.columns,
			func(c signals.Column) bool { return c.Name == name || slices.Contains(c.Aliases, name) },
		)
		if i < 0 {
			continue
		}
		switch p.columns[i].Kind {
		case signals.Bound:
			return fail(ErrInvalid, "the bound %s cannot move, as the proofs for a plant with dynamics rest on the "+
				"problem's "+
				"own limits. Linearize the problem for the widest limits, and give that one the scenario", name)
		case signals.InputReference, signals.Price:
			if p.isProved() {
				return p.refuseProved("the signal " + name)
			}
		}
	}
	return nil
}

// checkProvedSettings refuses the options that the proved plan does not have.
func (p Problem) checkProvedSettings(s settings) error {
	switch {
	case s.method != Safe:
		return p.refuseProved(fmt.Sprintf("the %v controller", s.method))
	case s.iterations > 0:
		return p.refuseProved("iterations of Algorithm 1")
	case s.recover:
		return p.refuseProved("recovery")
	case s.offsetFree:
		return p.refuseProved("offset-free tracking")
	case s.horizon > maxProvedHorizon && p.isProved():
		return fail(ErrLimit, "the horizon N is %d, past the proved plan's limit of %d; sample more slowly",
			s.horizon, maxProvedHorizon)
	}
	return nil
}

func (p Problem) designProved() (*nonlinear.Design, error) {
	form, region := p.form, p.region()
	_, m, size := form.Dims()
	_, _, cost := form.Planned()
	d := nonlinear.Definition{
		Plant:  p.nonlinear.Plant,
		Rates:  form.Rates,
		Weight: ocp.StageWeight(cost),
		Box:    region.Box,
		Guess:  p.stated.Guess,
	}
	var err error
	d.Sampling, err = p.sampling(region)
	if err != nil {
		return nil, err
	}
	d.Center, d.Generators, err = p.statedDisturbance()
	if err != nil {
		return nil, err
	}
	if form.K != nil {
		d.Gain = linalg.Padded(form.K, m, size)
	}
	if form.P != nil {
		d.CostToGo = linalg.Padded(linalg.Symmetric(form.P), size, size)
	}
	for _, l := range form.Limits {
		d.Limits.Append(form.Row(l), l.Room+floats.Dot(form.Row(l), form.StageOrigin()))
	}
	d.Outputs = new(mat.Dense)
	d.Outputs.Augment(form.C, form.D)
	d.SetpointWeight = p.setpointWeight(d.Outputs, d.Sampling.Scale)

	// The linear design names what is wrong with the cost or the gain.
	linear := *form
	linear.NoTerminal = false
	if _, err := formulate.Gains(linear); err != nil {
		return nil, classify(fmt.Errorf("at the operating point, %w", err))
	}
	design, err := nonlinear.NewDesign(d)
	var none *nonlinear.TerminalError
	switch {
	case errors.As(err, &none):
		return nil, p.noTerminalSet(none)
	case errors.Is(err, tune.ErrUnstable):
		return nil, kindError{ErrUnstable, err}
	case err != nil:
		return nil, classify(fmt.Errorf("the terminal set: %w", err))
	}
	return design, nil
}

// setpointWeight returns the problem's, or else one that measures each tracked output by its range.
func (p Problem) setpointWeight(outputs *mat.Dense, scale []float64) *mat.Dense {
	if weight := cmp.Or(p.form.SetpointWeight, p.form.OutputWeight); weight != nil {
		return linalg.Copy(weight)
	}
	count, _ := outputs.Dims()
	weight := mat.NewDense(count, count, nil)
	for i, tracked := range p.form.Tracked() {
		if size := linalg.AbsDot(outputs.RawRowView(i), scale); tracked && size > 0 {
			weight.Set(i, i, 1/(size*size))
		}
	}
	return weight
}

func (p Problem) noTerminalSet(e *nonlinear.TerminalError) error {
	gains := "every gain that was tried"
	if p.spec.K != nil {
		gains = "the given K"
	}
	if e.Limit >= 0 && e.Share >= 1 {
		const format = "no terminal set was found: under %s, W alone takes at least %.3g times the room that the " +
			"operating point has for %s. Shrink W to under %.2g of its size, or widen that limit"
		return fail(ErrTubeTooLarge, format, gains, e.Share, p.form.Limits[e.Limit].Text, roundDown(1/e.Share))
	}
	return fail(ErrTubeTooLarge, "no terminal set was found: under %s, the disturbances drive the plant so far "+
		"from the "+
		"operating point that its nonlinearity drives it farther. Shrink W or the parameters' ranges, or sample faster",
		gains)
}

// provedSets returns the sets of the proved plan: its terminal set, and the tube that it has at the operating point.
func (p Problem) provedSets() (TubeSets, error) {
	proved, err := p.nonlinear.proved()
	if err != nil {
		return TubeSets{}, err
	}
	form := *p.form
	form.K = proved.Terminal.Gain
	design, err := formulate.New(form, p.spec.N)
	if errors.Is(err, formulate.ErrTight) {
		return TubeSets{}, p.fitError(design)
	}
	return p.setsOf(design, err)
}

// provedTerminal returns the terminal set, on the deviation of the first entries of the planning state.
func (p Problem) provedTerminal(dim int) (geom.Polyhedron, error) {
	proved, err := p.nonlinear.proved()
	if err != nil {
		return geom.Polyhedron{}, err
	}
	var rows ocp.Halfspaces
	for _, row := range proved.Terminal.Rows {
		if !linalg.IsZero(row[:dim]) {
			rows.Append(row[:dim], 1)
		}
	}
	return rows.Set(dim)
}

// provedText summarises the sets of the proved plan.
func (s TubeSets) provedText() string {
	design, _ := s.problem.nonlinear.proved() // the sets were made from it
	text := fmt.Sprintf(
		"%s\n  K      = %s\n  P      = %s\n  X_T    : %s, invariant for the nonlinear plant under K",
		titled(
			"Tube sets of problem",
			s.problem.Name(),
		),
		matrixText(s.design.Gain),
		matrixText(design.Terminal.CostToGo),
		plural(len(design.Terminal.Rows), "facet"),
	)
	if design.Terminal.Tuned() && s.problem.spec.K == nil {
		text += "\n  K was tuned, as the LQR gain has no terminal set."
	}
	return text + "\n  Each plan has a tube of its own. The margins here are those of W at the operating point."
}

// provedPlanner is a nonlinear.Planner in the deviations that an engine works in.
type provedPlanner struct {
	*nonlinear.Planner
	origin                 []float64 // of a stage
	state, nominal, steady []float64
	input                  []float64
	setpoints              []float64
}

func (e *engine) useProvedPlan() error {
	p, s := e.core.sets.problem, e.core.settings
	design, err := p.nonlinear.proved()
	if err != nil {
		return err
	}
	planner, err := design.NewPlanner(s.horizon, s.budget)
	if err != nil {
		return err
	}
	_, m, size := p.form.Dims()
	e.proved = &provedPlanner{
		Planner: planner,
		origin:  p.form.StageOrigin(),
		state:   make([]float64, size),
		nominal: make([]float64, size+m),
		steady:  make([]float64, size+m),
		input:   make([]float64, m),
	}
	e.planner = e.proved
	return nil
}

func (p *provedPlanner) Step(x []float64) ([]float64, error) {
	if err := ocp.CheckState(x, len(p.state)); err != nil {
		return nil, err
	}
	floats.AddTo(p.state, x, p.origin[:len(x)])
	u, err := p.Planner.Step(p.state)
	if err != nil {
		return nil, err
	}
	kernel.Difference(p.input, u, p.origin[len(x):])
	return p.input, nil
}

func (p *provedPlanner) Route() route.Route { return p.Report().Route }

func (p *provedPlanner) Nominal() []float64 {
	return floats.SubTo(p.nominal, p.Planner.Nominal(), p.origin)
}

func (p *provedPlanner) Steady() []float64 {
	return floats.SubTo(p.steady, p.Planner.Steady(), p.origin)
}

func (p *provedPlanner) WritePlan(y []float64) bool {
	p.Planner.WritePlan(y)
	for i := range y {
		y[i] -= p.origin[i%len(p.origin)]
	}
	return true
}

func (p *provedPlanner) Read(r *store.Reader, _ int) { p.Planner.Read(r) }

func (p *provedPlanner) track(s *signals.Signals, _ *signals.Diagram) {
	p.setpoints = s.AppendReferences(p.setpoints[:0])
	p.Track(p.setpoints)
}

// explainProved gives the error of a step from the planning state x its kind and its cure.
func (c *core) explainProved(err error, x []float64) error {
	p := c.sets.problem
	n, _ := p.Dims()
	state := linalg.Plus(x[:min(n, len(x))], p.form.Origin.State)
	switch err {
	case nonlinear.ErrOutside:
		var passed []string
		for _, l := range p.form.Limits {
			if linalg.IsZero(l.Input) && floats.Dot(l.State, x[:n]) > l.Room {
				passed = append(passed, l.Text)
			}
		}
		return fail(
			ErrInfeasible,
			"the state %s breaks the limit %s",
			p.nonlinear.Describe(state),
			strings.Join(passed, " and "),
		)
	case nonlinear.ErrNoPlan:
		if _, _, undefined := p.nonlinear.Linearise(p.nonlinear.Nominal(slices.Concat(state, p.form.Origin.Input))); undefined != nil {
			return fail(ErrNoPlan, "no plan found: %w", undefined)
		}
		return fail(ErrNoPlan, "no plan found from %s that provably keeps the limits and reaches the terminal "+
			"set in %s. "+
			"The search is local, so there may be one: try a longer horizon, a smaller W, or a guess of the inputs",
			p.nonlinear.Describe(state), plural(c.settings.horizon, "step"))
	}
	return err
}
