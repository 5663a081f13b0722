package analysis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

// maxRadius bounds a feasible set that is unbounded or vast, as a multiple of the problem's own
// scale. That of the paper's problem reaches about 300 times as far as its start at N = 70.
const maxRadius = 1000

// onLimit is the share of its terms within which a state is on a limit, and not past it: above rounding.
const onLimit = 1e-12

// oracle asks the exact controller which states are feasible. It is for one goroutine at a time.
type oracle struct {
	ctx     context.Context
	runners []*tubempc.Runner // a state must be feasible for each
	problem tubempc.Problem
	origin  []float64  // what sizes are measured from
	p       *mat.Dense // P, made definite
	scale   float64    // of the problem's states, in the norm of P
	cutOff  bool       // a state was refused only for being far away
	err     error
	admits  func(x []float64) bool // nil, or a test that comes first
}

// strict returns the exact controller without the option Recover, which would give an input for any state.
func (s *study) strict(extra ...tubempc.Option) (tubempc.Controller, error) {
	exact, err := s.controller(tubempc.Exact, extra...)
	if err != nil || !exact.Recovers() {
		return exact, err
	}
	return exact.Sets().Controller(tubempc.Exact, tubempc.Horizon(exact.Horizon()))
}

func (s *study) oracle(exact tubempc.Controller) *oracle {
	o := &oracle{ctx: s.ctx, runners: []*tubempc.Runner{exact.Runner()}, problem: s.problem}
	o.origin = s.design().Origin.State
	o.p = inspect.Metric(s.sets)
	if exact.Method() == tubempc.Custom {
		o.admits = keepsLimitsDuringDelay(s.problem)
	}
	// The scale is the size of the start, of the slice's anchor, or of the largest ball in X_T.
	_, inverseRoot, ok := linalg.Root(o.p)
	if !ok {
		o.err = fmt.Errorf("%w: P is too ill-conditioned to measure states by; state the problem in units of similar size", tubempc.ErrNumerical)
		o.scale = 1
		return o
	}
	normals, offsets, _ := s.sets.Terminal().Halfspaces() // it was made from halfspaces
	ball := math.Inf(1)
	for i, normal := range normals {
		room := offsets[i] - floats.Dot(normal, o.origin)
		if room > onLimit*linalg.AbsDot(normal, o.origin) { // a limit through the origin has no size
			ball = min(ball, room/floats.Norm(linalg.Apply(inverseRoot.T(), normal), 2))
		}
	}
	if o.scale = ball; math.IsInf(ball, 1) {
		o.scale = 0
	}
	for _, x := range [][]float64{s.problem.Start(), s.through} {
		if x != nil {
			o.scale = max(o.scale, o.distance(x))
		}
	}
	o.scale = cmp.Or(o.scale, 1) // nothing in the problem has a size
	return o
}

// keepsLimitsDuringDelay returns the test of whether a start, undisturbed, keeps the limits until the first input acts, or nil if all do.
// A law cannot refuse one that does not, as it is given only the prediction.
// Limits that move are left to the law.
func keepsLimitsDuringDelay(p tubempc.Problem) func(x []float64) bool {
	limits := inspect.HardLimits(p)
	if p.Delay() == 0 || inspect.LimitsMove(p) {
		return nil
	}
	plant, before, f := p.Plant(), inspect.InputBefore(p), inspect.Form(p)
	return func(x []float64) bool {
		for range f.Delay {
			for _, l := range limits {
				if l.Set != formulate.RateSet && !keeps(f, l, x, before) {
					return false
				}
			}
			x = plant(x, before)
		}
		return true
	}
}

// keeps reports whether a state and an input keep a limit.
func keeps(f *formulate.Spec, l formulate.Limit, x, u []float64) bool {
	left := floats.Dot(l.State, linalg.Minus(x, f.Origin.State)) + floats.Dot(l.Input, linalg.Minus(u, f.Origin.Input))
	return left <= l.Room+onLimit*(linalg.AbsDot(l.State, x)+linalg.AbsDot(l.Input, u))
}

// keepSoftLimits has the oracle refuse a state that is past a soft limit on the state alone, unless the state
// inside is past it too. Any state has a plan against those, however far out.
func (o *oracle) keepSoftLimits(inside []float64) {
	f := inspect.Form(o.problem)
	limits := slices.DeleteFunc(slices.Clone(f.Limits), func(l formulate.Limit) bool {
		return !l.IsSoft() || !linalg.IsZero(l.Input) || !keeps(f, l, inside, f.Origin.Input)
	})
	before := o.admits
	o.admits = func(x []float64) bool {
		passes := func(l formulate.Limit) bool { return !keeps(f, l, x, f.Origin.Input) }
		return !slices.ContainsFunc(limits, passes) && (before == nil || before(x))
	}
}

// norm returns the length of a direction.
func (o *oracle) norm(x []float64) float64 { return math.Sqrt(linalg.Quadratic(o.p, x)) }

// distance returns how far a state is from the origin.
func (o *oracle) distance(x []float64) float64 { return o.norm(linalg.Minus(x, o.origin)) }

// solve starts afresh each time, so that no answer depends on an earlier one.
func (o *oracle) solve(x []float64) bool {
	return (o.admits == nil || o.admits(x)) && !slices.ContainsFunc(o.runners, func(runner *tubempc.Runner) bool { return !o.solveWith(runner, x) })
}

func (o *oracle) solveWith(runner *tubempc.Runner, x []float64) bool {
	if o.err == nil {
		o.err = o.ctx.Err()
	}
	if o.err != nil {
		return false
	}
	runner.Reset()
	if inspect.Form(o.problem).Observed() { // x is the estimate
		o.err = runner.SetEstimate(x)
	}
	_, err := runner.Step(inspect.Measured(o.problem, x))
	// At the very edge of the feasible set rounding may leave the question open.
	if err != nil && !errors.Is(err, tubempc.ErrInfeasible) && !errors.Is(err, tubempc.ErrNumerical) {
		o.err = err
	}
	return err == nil && runner.Route() != tubempc.Recovered // which a law may do
}

func (o *oracle) feasible(x []float64) bool {
	if o.distance(x) <= maxRadius*o.scale {
		return o.solve(x)
	}
	return false
}

// maxStep returns how many times direction can be added to a feasible state, to a relative
// accuracy. The search begins at the multiple inside, which is known to be feasible.
func (o *oracle) maxStep(from, direction []float64, inside, accuracy float64) float64 {
	unit := o.scale / o.norm(direction)
	at := func(t float64) []float64 { return linalg.Plus(from, linalg.Times(t, direction)) }
	stride := unit
	if inside > 0 {
		stride = accuracy * inside
	}
	for ; o.feasible(at(inside + stride)); stride *= 4 {
		inside += stride
	}
	outside := inside + stride
	for outside-inside > accuracy*max(inside, accuracy*unit) && o.err == nil {
		if middle := (inside + outside) / 2; o.feasible(at(middle)) {
			inside = middle
		} else {
			outside = middle
		}
	}
	if o.distance(at(outside)) > maxRadius*o.scale {
		o.cutOff = true
	}
	return inside
}

// FeasibleStarts draws states from which the tube problem (5) has a solution. They come from a hit-and-run
// walk, and so are spread about uniformly over the feasible set. The first ones do not depend on count.
// With V they are estimates, and with rates or a delay they follow the input u0.
// They also keep the soft limits on the state.
// A feasible set that reaches more than 1000 times as far as the problem's start and X_T do is cut off there.
//
// It reads With and Progress.
func FeasibleStarts(ctx context.Context, p tubempc.Problem, count, seed int, options ...Option) ([][]float64, error) {
	if err := checkCount("the number of starts", count, maxRuns); err != nil {
		return nil, err
	}
	s, err := newStudy(ctx, p, options)
	if err != nil {
		return nil, err
	}
	return s.feasibleStarts(count, seed, s.progress)
}

const (
	// walkStream is the second half of the generator's seed. Changing it would change every published study.
	walkStream = 4
	// A move searches a segment of walkSpan times the set's widths along the axes, which covers a slanted set too.
	walkSpan = 8
	// walkTries bounds the shrinking of that segment, by which time it is below rounding.
	walkTries = 100
	// widthAccuracy is enough for widths that only scale the directions.
	widthAccuracy = 0.1
)

func (s *study) feasibleStarts(count, seed int, progress func(done, total int), extra ...tubempc.Option) ([][]float64, error) {
	exact, err := s.strict(extra...)
	if err != nil {
		return nil, err
	}
	return s.walk(s.oracle(exact), count, seed, progress)
}

// walk draws starts that the oracle accepts.
func (s *study) walk(o *oracle, count, seed int, progress func(done, total int)) ([][]float64, error) {
	rng := rand.New(rand.NewPCG(uint64(seed), walkStream))
	n, _ := s.problem.Dims()
	x := o.origin
	if !o.solve(x) { // as when u0 is far from rest
		if x = s.problem.Start(); x == nil || !o.solve(x) {
			return nil, cmp.Or(o.err, fmt.Errorf("%w: starts are drawn by a walk from the origin or x0, and neither has a plan; give a feasible x0, or use the option analysis.Starts", tubempc.ErrInfeasible))
		}
	}
	o.keepSoftLimits(x)
	widths, starts := o.widths(x), make([][]float64, count)
	for i := range starts {
		for range 2*n + 8 { // moves between two starts, after which little is left of the first
			x = o.moveAlong(x, collect(widths, func(width float64) float64 { return width * rng.NormFloat64() }), rng)
		}
		if starts[i] = slices.Clone(x); o.err != nil {
			return nil, o.err
		}
		if progress != nil {
			progress(i+1, count)
		}
	}
	return starts, nil
}

// widths returns those of the feasible set along the axes through x.
func (o *oracle) widths(x []float64) []float64 {
	widths := make([]float64, len(x))
	for i := range widths {
		widths[i] = o.maxStep(x, linalg.Axis(len(x), i, 1), 0, widthAccuracy) + o.maxStep(x, linalg.Axis(len(x), i, -1), 0, widthAccuracy)
	}
	return widths
}

// moveAlong moves along a line to a random feasible point. It shrinks a randomly placed segment towards x
// after each miss, which leaves the uniform distribution invariant.
func (o *oracle) moveAlong(x, direction []float64, rng *rand.Rand) []float64 {
	low := -walkSpan * rng.Float64()
	high := low + walkSpan
	for range walkTries {
		t := low + (high-low)*rng.Float64()
		switch next := linalg.Plus(x, linalg.Times(t, direction)); {
		case o.feasible(next):
			return next
		case t < 0:
			low = t
		default:
			high = t
		}
	}
	return x
}
