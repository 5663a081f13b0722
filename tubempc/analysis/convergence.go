package analysis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
	"github.com/tubempc/tubempc/tubempc/table"
)

// ConvergenceResult follows Algorithm 1 at fixed states.
type ConvergenceResult struct {
	// Curves are ordered by horizon, then start, then ρ.
	Curves []Curve
	// LeftOut lists the horizons that are too short for a start.
	LeftOut []Omission
	Problem tubempc.Problem
}

// Curve records step 2 of Algorithm 1 at one state, from a guess that rests at the origin.
//
// The multipliers λ* are not unique, so errors are measured against the iteration's own limit. Where a stage
// is fully pinned by its limits, y and λ end in a cycle of two points; the limit is then their mean.
type Curve struct {
	Horizon int
	Start   []float64
	Rho     float64
	// Points has every iteration at first, and later ones about 5% apart.
	Points []CurvePoint
	// Settled says that ξ reached the solution within the limit of Rounds. If not, λ* is that of the exact solver.
	Settled bool
	// Needed is the first iteration with an error of ξ of at most 1e-3, or 0 if none had. A state or input whose
	// optimal values peak outside 0.1 to 10 counts in the power of ten that brings them there, such as µm for 2e-6 m.
	Needed int
	// Kappa is the observed κ of (14): the factor per iteration by which Averaged, or Measure if that is faster, falls late in the run.
	// Either can stand still: Measure in a cycle, and Averaged while a cycle that touches another limit shrinks.
	Kappa float64
	// Rate is the largest modulus, other than of ±1, among the eigenvalues of the iteration's linear map at
	// the limit. Errors fall by Rate per iteration in the end, and the measure by its square.
	// A limit that is active with no multiplier gives one map on each side, and the slower counts.
	// It is NaN if the plan has more than 3000 numbers, or if the tube grows, as each stage then has a set of its own.
	Rate float64
	// Floor is J(y − y*) at the last iteration, which is where a cycle holds it.
	Floor float64
}

// CurvePoint is the state of the iteration after some rounds.
type CurvePoint struct {
	Iteration int
	// Measure is J(y − y*) + J*(λ − λ*) of the paper's (14), and Averaged the same for the mean of this iterate and the next.
	Measure, Averaged float64
	// Error is the largest entry of |ξ − y*|.
	Error float64
}

// Convergence follows Algorithm 1 for every combination of horizon, start and ρ.
// If no start is feasible at any horizon, that is the error.
//
// A start is the state or its estimate, at a first step.
//
// It reads Horizons (the problem's), Starts, Rhos, Rounds, With and Progress.
func Convergence(ctx context.Context, p tubempc.Problem, options ...Option) (ConvergenceResult, error) {
	s, err := newAlgorithmStudy(ctx, "Convergence", p, options)
	if err != nil {
		return ConvergenceResult{}, err
	}
	usual, err := s.controller(tubempc.Exact)
	if err != nil {
		return ConvergenceResult{}, err
	}
	horizons, rhos := listOr(s.horizons, usual.Horizon()), listOr(s.rhos, 1)
	type attempt struct {
		curve      Curve
		infeasible error
	}
	attempts, err := parallel.Map(ctx, len(horizons)*len(s.starts)*len(rhos), s.progress, func(i int) (attempt, error) {
		curve := Curve{Horizon: horizons[i/len(rhos)/len(s.starts)], Start: slices.Clone(s.starts[i/len(rhos)%len(s.starts)]), Rho: rhos[i%len(rhos)]}
		t, err := s.runIterations(&curve, firstPlanningState(p, curve.Start))
		if errors.Is(err, tubempc.ErrInfeasible) {
			return attempt{curve, err}, nil
		}
		if err == nil {
			curve.Needed, err = t.needed()
		}
		return attempt{curve: curve}, err
	})
	if err != nil {
		return ConvergenceResult{}, err
	}
	result := ConvergenceResult{Problem: p}
	for i, a := range attempts {
		if a.infeasible == nil {
			result.Curves = append(result.Curves, a.curve)
		} else if i%len(rhos) == 0 {
			result.LeftOut = append(result.LeftOut, Omission{tubempc.Paper, a.curve.Horizon, a.infeasible})
		}
	}
	if len(result.Curves) == 0 {
		return ConvergenceResult{}, attempts[len(attempts)-1].infeasible
	}
	return result, nil
}

const (
	// neededError is the error of ξ that Needed refers to.
	neededError = 1e-3
	// ξ has converged when its error is below this share of each signal's peak, which is near the solvers' accuracy.
	convergedError = 1e-9
	// κ is observed down to this share, above which the limit's own error does not show.
	observedError = 1e-6
	// A signal that the solution hardly uses is measured against this share of the value that would make up the whole cost.
	leastPeak = 1e-2
	// The gap between recorded iterations is their count over spacing, and at most longestGap to stay cancellable.
	spacing    = 20
	longestGap = 500
)

// trace holds the recorded iterations at one state.
type trace struct {
	ctx      context.Context
	sets     tubempc.TubeSets
	design   *formulate.Design
	solution iterate
	peaks    []float64           // for each entry of a flat plan, the largest optimal value of its signal
	rounds   []tubempc.Iteration // the guess, and then the recorded ones
	errors   []float64           // of ξ in each, as a share of the peaks
}

// iterate is a pair y and λ. y is a deviation from the origin.
type iterate struct {
	y      tubempc.Plan
	lambda [][]float64
}

func (t *trace) iterateOf(it tubempc.Iteration) iterate {
	return iterate{movedPlan(&t.design.Spec, it.Y(), -1), it.Lambda()}
}

// xi returns ξ less the origin.
func (t *trace) xi(it tubempc.Iteration) tubempc.Plan { return movedPlan(&t.design.Spec, it.Xi(), -1) }

// absolute returns y in the user's units.
func (t *trace) absolute(it iterate) tubempc.Plan { return movedPlan(&t.design.Spec, it.y, 1) }

// combine returns a·p + b·q.
func combine(a float64, p iterate, b float64, q iterate) iterate {
	rows := func(p, q [][]float64) [][]float64 {
		sum := make([][]float64, len(p))
		for i := range sum {
			sum[i] = linalg.Plus(linalg.Times(a, p[i]), linalg.Times(b, q[i]))
		}
		return sum
	}
	return iterate{tubempc.Plan{States: rows(p.y.States, q.y.States), Inputs: rows(p.y.Inputs, q.y.Inputs)}, rows(p.lambda, q.lambda)}
}

// costs returns J(y) and J*(λ).
func (t *trace) costs(it iterate) (primal, dual float64) {
	primal, _ = t.sets.Cost(t.absolute(it)) // an iterate has the right shape
	dual, _ = t.sets.DualCost(it.lambda)
	return primal, dual
}

// measure is the quantity that (14) contracts.
func (t *trace) measure(it iterate) float64 {
	primal, dual := t.costs(combine(1, it, -1, t.solution))
	return primal + dual
}

func flatten(plan tubempc.Plan) []float64 {
	return slices.Concat(slices.Concat(plan.States, plan.Inputs)...)
}

// setPeaks finds the size of each state and input in the solution at x, so that errors do not depend on units.
func (t *trace) setPeaks(x []float64) {
	cost, _ := t.costs(t.solution)
	cost += linalg.Quadratic(t.sets.P(), x)
	peaks := func(rows [][]float64, weight mat.Matrix) [][]float64 {
		stage := make([]float64, len(rows[0]))
		for j := range stage {
			peak := leastPeak * math.Sqrt(cost/weight.At(j, j))
			for _, row := range rows {
				peak = max(peak, math.Abs(row[j]))
			}
			stage[j] = cmp.Or(peak, 1)
		}
		return slices.Repeat([][]float64{stage}, len(rows))
	}
	weight := stageWeight(t.design)
	size, _ := weight.Dims()
	t.peaks = flatten(tubempc.Plan{States: peaks(t.solution.y.States, t.sets.P()), Inputs: peaks(t.solution.y.Inputs, weight.Slice(len(x), size, len(x), size))})
}

// errorOf returns the largest entry of |plan − y*|, each in its unit.
func (t *trace) errorOf(plan tubempc.Plan, units []float64) float64 {
	return floats.Norm(linalg.Divided(linalg.Minus(flatten(plan), flatten(t.solution.y)), units), math.Inf(1))
}

// runIterations runs the iteration at the planning state x for the curve's horizon and ρ,
// and fills in the rest but Needed.
func (s *study) runIterations(curve *Curve, x []float64) (*trace, error) {
	ctrl, err := s.controller(tubempc.Paper, tubempc.Horizon(curve.Horizon), tubempc.Rho(curve.Rho), tubempc.ExactGuess(), tubempc.Gamma(math.Inf(1)))
	if err != nil {
		return nil, err
	}
	t := &trace{ctx: s.ctx, sets: s.sets, design: s.design()}
	it, err := ctrl.Begin(absoluteState(&t.design.Spec, x))
	if err != nil {
		return nil, err
	}
	t.solution = t.iterateOf(it)
	t.setPeaks(x)
	if it, err = it.With(t.absolute(combine(0, t.solution, 0, t.solution)), nil); err != nil {
		return nil, err
	}
	t.rounds, t.errors = []tubempc.Iteration{it}, []float64{1}
	var means []iterate
	for !curve.Settled && it.Count() < s.rounds {
		if err := s.ctx.Err(); err != nil {
			return nil, err
		}
		if it, err = it.Advance(min(1+it.Count()/spacing, longestGap, s.rounds-it.Count())); err != nil {
			return nil, err
		}
		next, err := it.Next()
		if err != nil {
			return nil, err
		}
		t.rounds = append(t.rounds, it)
		t.errors = append(t.errors, t.errorOf(t.xi(it), t.peaks))
		means = append(means, combine(0.5, t.iterateOf(it), 0.5, t.iterateOf(next)))
		curve.Settled = max(t.errors[len(t.errors)-1], t.errorOf(t.xi(next), t.peaks)) <= convergedError
	}
	if curve.Settled {
		t.solution.lambda = means[len(means)-1].lambda
	}
	for i, it := range t.rounds[1:] {
		curve.Points = append(curve.Points, CurvePoint{
			Iteration: it.Count(),
			Measure:   t.measure(t.iterateOf(it)),
			Averaged:  t.measure(means[i]),
			Error:     floats.Distance(flatten(t.xi(it)), flatten(t.solution.y), math.Inf(1)),
		})
	}
	curve.Floor, _ = t.costs(combine(1, t.iterateOf(it), -1, t.solution))
	curve.Kappa = t.kappa(curve.Points)
	curve.Rate, err = s.localRate(parts.Of(ctrl).Maps, x, curve.Rho, t.solution)
	return t, err
}

// kappa returns κ of (14) as the mean factor per iteration over the second half of the iterations that rounding has not touched.
func (t *trace) kappa(points []CurvePoint) float64 {
	for len(points) > 0 && t.errors[len(points)] <= observedError {
		points = points[:len(points)-1]
	}
	if len(points) < 2 {
		return 0 // the iteration was done at once
	}
	last := points[len(points)-1]
	first := points[min(slices.IndexFunc(points, func(p CurvePoint) bool { return 2*p.Iteration >= last.Iteration }), len(points)-2)]
	return math.Pow(min(last.Averaged/first.Averaged, last.Measure/first.Measure), 1/float64(last.Iteration-first.Iteration))
}

// needed goes through the iterations one by one, from the record before the first that is near
// neededError. The error can swing, so that it is met between two records that are both above it.
func (t *trace) needed() (_ int, err error) {
	const near = 2 * neededError
	units := collect(t.peaks, func(peak float64) float64 { return math.Pow10(int(math.Log10(peak))) })
	first := slices.IndexFunc(t.rounds[1:], func(it tubempc.Iteration) bool { return t.errorOf(t.xi(it), units) <= near })
	if first < 0 {
		return 0, nil
	}
	for it := t.rounds[first]; it.Count() < t.rounds[len(t.rounds)-1].Count() && t.ctx.Err() == nil; {
		if it, err = it.Next(); err != nil || t.errorOf(t.xi(it), units) <= neededError {
			return it.Count(), err
		}
	}
	return 0, t.ctx.Err()
}

func (r ConvergenceResult) curveColumns(curves []Curve) []table.Column {
	return append([]table.Column{
		table.Ints("horizon", collect(curves, func(c Curve) int { return c.Horizon })),
		table.Floats("rho", collect(curves, func(c Curve) float64 { return c.Rho })).WithHeading("ρ"),
	}, vectors("x", r.Problem.StateLabels(), curves, func(c Curve) []float64 { return c.Start })...)
}

// Table has a row for each curve: horizon, rho, the start x1, …, needed, kappa, rate, floor and settled.
func (r ConvergenceResult) Table() table.Table {
	note := "needed: iterations until ξ is within 1e-3, in units in which each signal peaks between 0.1 and 10.\n" +
		"κ: observed, of the paper's measure. rate: of the linear map; its square is the local κ. floor: J(y − y*) at the end."
	if grows(r.Problem) {
		note += "\nThe rate is not computed for a growing tube."
	}
	for _, omission := range r.LeftOut {
		note += fmt.Sprint("\n", omission)
	}
	return tabulate("Convergence of Algorithm 1", r.curveColumns(r.Curves), []table.Column{
		table.Floats("needed", collect(r.Curves, func(c Curve) float64 { return missingIfZero(c.Needed) })),
		table.Floats("kappa", collect(r.Curves, func(c Curve) float64 { return c.Kappa })).WithHeading("κ"),
		table.Floats("rate", collect(r.Curves, func(c Curve) float64 { return c.Rate })),
		table.Floats("floor", collect(r.Curves, func(c Curve) float64 { return c.Floor })).WithScale(0),
		table.Bools("settled", collect(r.Curves, func(c Curve) bool { return c.Settled })),
	}).WithNote(withCaveat(note, "\n", r.Problem))
}

// History has a row for each point of each curve: horizon, rho, the start x1, …, iteration, measure, averaged and error.
func (r ConvergenceResult) History() table.Table {
	var curves []Curve
	var points []CurvePoint
	for _, c := range r.Curves {
		curves, points = append(curves, slices.Repeat([]Curve{c}, len(c.Points))...), append(points, c.Points...)
	}
	return tabulate("Algorithm 1 by iteration", r.curveColumns(curves), []table.Column{
		table.Ints("iteration", collect(points, func(p CurvePoint) int { return p.Iteration })),
		table.Floats("measure", collect(points, func(p CurvePoint) float64 { return p.Measure })).WithScale(0),
		table.Floats("averaged", collect(points, func(p CurvePoint) float64 { return p.Averaged })).WithScale(0),
		table.Floats("error", collect(points, func(p CurvePoint) float64 { return p.Error })).WithScale(0),
	})
}

// String prints the table.
func (r ConvergenceResult) String() string { return r.Table().String() }
