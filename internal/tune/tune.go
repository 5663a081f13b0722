// Package tune searches for the tube gain K that fits the largest multiple of a disturbance set.
//
// A limit f_x'x + f_u'u ≤ g gives up the margin Σₖ h((A + BK)'ᵏ(f_x + K'f_u)), where h is the support function of
// the disturbance. The search lowers the largest share margin/g by a quasi-Newton method with exact gradients. The
// largest share is replaced by ever higher norms of all shares, and an ever weaker barrier keeps the poles inside a circle.
// The search is local and deterministic. It measures each state and input by its extent in the tube, so units do not matter.
package tune

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

var (
	// ErrUnstable means that the first gain does not stabilize the plant.
	ErrUnstable = errors.New("the first gain does not stabilize the plant")
	// ErrTooSlow means that the tube of the first gain has too many terms to sum.
	ErrTooSlow = errors.New("the closed loop is too slow to sum its tube")
)

// Budgets for Search, in multiplications.
const (
	// Thorough lets a plant of twelve states converge, and takes a few seconds when it is used up.
	Thorough = 2e10
	// Quick is for a hint in an error message.
	Quick = 2e9
)

// Row is the limit State·x + Input·u ≤ Limit. A nil part is zero, and Limit must be positive.
type Row struct {
	State, Input []float64
	Limit        float64
	// Taken is a margin that grows with the disturbance but does not depend on the gain, as that of a delay does.
	Taken float64
}

// Problem is the plant x⁺ = Ax + Bu + w with its limits. The sizes must agree.
type Problem struct {
	A, B mat.Matrix
	// Disturbance is the set of w, in state space. It must hold the origin.
	Disturbance geom.Sum
	Rows        []Row
}

// Result is a gain with what fits under it.
type Result struct {
	K *mat.Dense
	// Scale is the multiple of the disturbance at which the minimal tube uses up a limit: +Inf if it never does.
	// StartScale is that of the first gain, and is never more.
	Scale, StartScale float64
	// Exhausted says that the budget ended the search.
	Exhausted bool
}

// stages go from a smooth problem with a central solution to nearly the true one. Of r equal shares, the norm
// is r^(1/power) times the largest. The barrier costs about its weight, as a share of the result.
var stages = []struct{ power, barrier float64 }{{8, 3e-2}, {64, 3e-3}, {1024, 3e-4}}

// The terms of a tube grow as 1/gap, where gap is the distance of the slowest pole from the unit circle.
const (
	// The search may at first shrink the gap tenfold, but below comfortableGap only twofold.
	comfortableGap = 0.01
	// If that holds it back, it goes on dividing the gap by gapStep while each step fits promising times more,
	// down to leastGap. It keeps such a gain only if that fits worthwhile times more than the last one kept.
	gapStep, promising, worthwhile, leastGap = 4, 1.005, 1.1, 2e-4
	// leastGain is the factor by which a gain must fit more than the first one to replace it.
	leastGain = 1.0001
)

// Search improves on the stabilizing gain start, within about budget multiplications. A budget of 0 only rates it.
func Search(p Problem, start mat.Matrix, budget float64) (Result, error) {
	first := p.gap(start)
	if !(first > 0) {
		return Result{}, ErrUnstable
	}
	gap := firstGap(first)
	o := newObjective(p, start, 1-gap)
	share, ok := o.largestShare(o.scaledGain(start))
	if !ok {
		return Result{}, ErrTooSlow
	}
	best := Result{K: linalg.Copy(start), Scale: 1 / share, StartScale: 1 / share}
	budget -= o.work
	best = p.improve(best, 1-gap, &budget)
	for slower, last := best, 0.0; gap > leastGap && p.gap(slower.K) < 2*gap && slower.Scale > promising*last; {
		gap, last = max(gap/gapStep, leastGap), slower.Scale
		if slower = p.improve(slower, 1-gap, &budget); slower.Scale >= worthwhile*best.Scale {
			best = slower
		}
	}
	return best, nil
}

// firstGap returns the gap that a search keeps at first, for that of its start.
func firstGap(start float64) float64 {
	return max(start/10, min(start/2, comfortableGap), min(0.9*start, leastGap))
}

func (p Problem) closedLoop(gain mat.Matrix) *mat.Dense {
	return linalg.Sum(p.A, linalg.Product(p.B, gain))
}

func (p Problem) gap(gain mat.Matrix) float64 { return 1 - linalg.SpectralRadius(p.closedLoop(gain)) }

// improve runs the stages with the poles inside radius, and takes their work off the budget.
func (p Problem) improve(best Result, radius float64, budget *float64) Result {
	gain := best.K
	for i, stage := range stages {
		if best.Exhausted = *budget <= 0; best.Exhausted || math.IsInf(best.Scale, 1) {
			break
		}
		o := newObjective(p, gain, radius)
		o.power, o.barrier = stage.power, stage.barrier
		allowed := *budget / float64(len(stages)-i)
		x := minimize(o.evaluate, o.scaledGain(gain), stage.barrier/10, func() bool { return o.work < allowed })
		best.Exhausted, gain = o.work >= allowed, o.gain(x, gain)
		if share, ok := o.largestShare(x); ok && 1/share > max(best.Scale, leastGain*best.StartScale) {
			best.K, best.Scale = gain, 1/share
		}
		*budget -= o.work
	}
	return best
}

// units returns the extent of each state and input in the tube of a gain, as a root mean square.
// Zero marks a state that neither w nor u can move, or an input that moves none that w does.
func units(p Problem, gain mat.Matrix, radius float64) (states, inputs []float64) {
	n, m := p.B.Dims()
	closed := p.closedLoop(gain)
	center, generators, polytopes := p.Disturbance.Parts()
	points := linalg.FromRows(slices.Concat(slices.Concat(polytopes...), generators, [][]float64{center}))
	spread := linalg.Product(points.T(), points)
	// The sum needs no more terms than these, and a test of convergence would need units.
	covariance := func(w *mat.Dense) *mat.Dense {
		power := closed
		for terms := 1.0; terms < float64(n)+4/(1-radius); terms *= 2 {
			w, power = linalg.Sum(w, linalg.Product(power, w, power.T())), linalg.Product(power, power)
		}
		return w
	}
	tube := covariance(spread)
	inputs = diagonalRoots(linalg.Product(gain, tube, gain.T()))
	states = diagonalRoots(tube)
	for j := range m {
		// An input that the gain hardly uses is measured by what it takes to move the states instead.
		var effect float64
		for i, extent := range states {
			if extent > 0 {
				effect = max(effect, math.Abs(p.B.At(i, j))/extent)
			}
		}
		if effect > 0 {
			inputs[j] = max(inputs[j], (1-radius)/effect)
		}
	}
	// Another gain may move states that this one leaves at rest.
	driven := linalg.Product(p.B, mat.NewDiagDense(m, inputs))
	return diagonalRoots(covariance(linalg.Sum(spread, linalg.Product(driven, driven.T())))), inputs
}

func diagonalRoots(m *mat.Dense) []float64 {
	n, _ := m.Dims()
	roots := make([]float64, n)
	for i := range roots {
		roots[i] = math.Sqrt(max(0, m.At(i, i)))
	}
	return roots
}
