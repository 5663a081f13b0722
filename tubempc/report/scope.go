package report

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/figure"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

const (
	// A closed loop is long enough for the planned cost to fall to settlingShare of its first value, with as
	// long again to spare, in multiples of the paper's 40 steps.
	leastSteps    = 40
	mostSteps     = 400
	settlingShare = 1e-3
	// Those steps count from the last change of setpoint, or the last up to latestSetpoint. A scenario runs that far too.
	latestSetpoint = 2000
	// maxSignals is the number of signals of each kind that get a figure over time.
	maxSignals = 12
	// At the edge of the feasible set a limit is active at every stage, and an exact solve takes the cube of
	// the horizon. So the parts that go there use a horizon of at most maxEdgeHorizon.
	maxEdgeHorizon = 100
	// partWork is the work that a part may spend on Algorithm 1, in the units of iterationWork.
	partWork = 6e9
	// A plant for which that is fewer than leastIterations gets no part that visits many states.
	leastIterations = 1000
)

var (
	errNoStates       = errors.New("it is drawn over the states, and those of transfer functions have no meaning of their own")
	errManySolves     = errors.New("it takes thousands of exact solves, which is too much for a plant of this size")
	errManyIterations = errors.New("it follows Algorithm 1 for thousands of iterations, which is too much for a plant of this size")
)

// scope is what the parts share, and how far they go for this plant.
type scope struct {
	sets tubempc.TubeSets
	// noAlgorithm says why Algorithm 1 cannot serve the problem. If it is nil, maps are its stage maps.
	noAlgorithm error
	maps        tubempc.ExplicitStageMap
	// noStart says why there is no closed loop from the problem's start. If it is nil, exact is that loop without noise.
	noStart error
	exact   tubempc.Trajectory
	steps   int
	view    figure.View
	// iterations is how many iterations of Algorithm 1 a part may take.
	iterations int
}

func newScope(p tubempc.Problem) (s scope, err error) {
	if s.sets, err = p.TubeSets(); err != nil {
		return s, err
	}
	if s.maps, err = s.sets.StageMap(); errors.Is(err, tubempc.ErrInvalid) {
		s.noAlgorithm = whyNoAlgorithm(p)
	} else if err != nil {
		return s, err
	}
	var lastChange int
	for _, r := range p.Spec().Setpoints {
		if r.Step <= latestSetpoint {
			lastChange = r.Step
		}
	}
	scenario := min(inspect.ScenarioSteps(p), latestSetpoint)
	s.steps, s.view, s.iterations = lastChange+leastSteps, figure.View{Y: 1}, int(partWork/s.iterationWork())
	s.steps = max(s.steps, scenario)
	if p.Start() == nil {
		s.noStart = errors.New("it needs a start, and the problem has no x0")
		return s, nil
	}
	exact, err := s.sets.Controller(tubempc.Exact)
	if err != nil {
		return s, err
	}
	trialSteps := lastChange + mostSteps/2
	if scenario > 1 {
		trialSteps = s.steps
	}
	if s.exact, err = tubempc.Simulate(exact, p.Start(), trialSteps, tubempc.NoNoise()); err != nil {
		if p.Spec().NoTerminal && s.exact.Len() > 0 { // which is the thing to show
			s.steps, s.view = max(s.steps, min(s.exact.Len()+1, lastChange+mostSteps)), s.costliestPlane()
			return s, nil
		}
		s.noStart = fmt.Errorf("it needs a closed loop from x0, and the exact controller fails at %w", err)
		return s, nil
	}
	if scenario > 1 { // which need never settle
		s.view = s.costliestPlane()
		return s, nil
	}
	costs := s.exact.PlannedCosts()[lastChange:]
	if p.Tracks() || inspect.Form(p).Forecast.Taken { // a setpoint out of reach, or a price, leaves a cost for ever
		floats.AddConst(-slices.Min(costs), costs)
	}
	settlingTime := slices.IndexFunc(costs, func(cost float64) bool { return cost <= settlingShare*costs[0] })
	if s.steps = mostSteps; settlingTime >= 0 {
		s.steps = max(1, int(math.Round(2*float64(settlingTime)/leastSteps))) * leastSteps
	}
	s.steps, s.view = lastChange+s.steps, s.costliestPlane()
	return s, nil
}

func whyNoAlgorithm(p tubempc.Problem) error {
	reason := "needs positive definite stage and terminal costs, and these are singular or nearly so"
	switch f := inspect.Form(p); {
	case f.IsScaled():
		reason = "cannot serve the scaled tube"
	case f.Forecast.Taken:
		reason = "cannot take a forecast"
	case f.Tracking:
		reason = "cannot track a setpoint"
	case f.HasSoftLimits():
		reason = "has no soft limits"
	case f.ControlHorizon > 0:
		reason = "has no control horizon"
	}
	return errors.New("the paper’s Algorithm 1 " + reason)
}

// hasOwnStates reports whether the states are the user's, and not those of a realisation of transfer functions.
func hasOwnStates(p tubempc.Problem) bool { return p.Spec().Transfer == nil }

func (s scope) disturbed() bool { return s.sets.TubeConstruction().Terms() > 0 }

func (s scope) grows() bool { return s.disturbed() && s.sets.Problem().Spec().Tube != tubempc.Rigid }

func (s scope) scaled() bool { return inspect.Scaled(s.sets.Problem()) }

// online reports whether a stage has no map.
func (s scope) online(stage tubempc.Stage) bool {
	return s.noAlgorithm != nil || s.maps.Regions(stage) == 0
}

// iterationWork roughly counts the multiplications in an iteration of Algorithm 1. Where that cannot run, it stands for the problem's size.
func (s scope) iterationWork() float64 {
	// A stage that is solved online passes over its rows, or over the terms of Z, a few times.
	const passes = 4
	p := s.sets.Problem()
	n, m := p.Dims()
	rows := func(set geom.Polyhedron) int {
		_, offsets, _ := set.Halfspaces() // these sets were made from halfspaces
		return len(offsets)
	}
	stage, ends := 4*(n+m)*(n+m), 0
	if s.online(tubempc.MiddleStage) {
		stage += passes * (n + m) * (2*rows(s.sets.States()) + rows(s.sets.Inputs()))
	}
	if s.online(tubempc.TerminalStage) {
		ends += passes * n * rows(s.sets.Terminal())
	}
	if s.online(tubempc.FirstStage) && !s.grows() {
		_, generators, polytopes := s.sets.Tube().Parts()
		ends += passes * n * n * (len(generators) + len(slices.Concat(polytopes...)))
	}
	return float64(p.Horizon()*stage + ends)
}

// costliestPlane returns the plane of the two states that cost the most in the exact closed loop.
func (s scope) costliestPlane() figure.View {
	q := inspect.Form(s.sets.Problem()).Q
	if !linalg.Definite(q) { // states that cost nothing would tie
		q = inspect.Metric(s.sets)
	}
	n, _ := q.Dims()
	if n <= 2 {
		return figure.View{Y: 1}
	}
	costs, order := make([]float64, n), make([]int, n)
	for _, x := range s.exact.States() {
		x = inspect.Deviation(s.sets.Problem(), x)
		for i := range x {
			costs[i], order[i] = costs[i]+q.At(i, i)*x[i]*x[i], i
		}
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(costs[j], costs[i]) })
	return figure.View{X: min(order[0], order[1]), Y: max(order[0], order[1])}
}

// usable lengthens those of some ascending horizons that are shorter than the control horizon.
func (s scope) usable(horizons ...int) []int {
	for i := range horizons {
		horizons[i] = max(horizons[i], inspect.Form(s.sets.Problem()).ControlHorizon)
	}
	return slices.Compact(horizons)
}

// edgeHorizon returns the horizon for the parts that go to the edge of the feasible set.
func (s scope) edgeHorizon() int { return s.usable(min(s.sets.Problem().Horizon(), maxEdgeHorizon))[0] }

// withinBudget returns the first values of m̄ that fit a part's work if each is run for so many steps, and at least three.
func (s scope) withinBudget(steps int, counts ...int) []int {
	const least = 3
	var total int
	for i, count := range counts {
		if total += count * steps; total > s.iterations && i >= least {
			return counts[:i]
		}
	}
	return counts
}

// rounds returns how far each of some curves may follow Algorithm 1.
func (s scope) rounds(curves int) int {
	const least, most = 20, 50_000
	return min(max(s.iterations/curves, least), most)
}

// window is a rectangle in the plane of the view.
type window struct{ left, right, bottom, top float64 }

// zoomWindow returns one around the exact closed loop and its mirror image in the origin, or false if there is none.
func (s scope) zoomWindow() (_ window, ok bool) {
	const room = 1.3
	origin := s.sets.Problem().Origin().X
	if len(origin) < 2 || s.noStart != nil || s.exact.Status() == tubempc.Diverged {
		return window{}, false
	}
	x, y := origin[s.view.X], origin[s.view.Y]
	var width, height float64
	for _, state := range s.exact.States() {
		width = max(width, room*math.Abs(state[s.view.X]-x))
		height = max(height, room*math.Abs(state[s.view.Y]-y))
	}
	return window{x - width, x + width, y - height, y + height}, width > 0 && height > 0
}
