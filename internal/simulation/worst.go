package simulation

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
)

// Worst is the Source that drives a loop hardest towards its limits. It plays one attack after another.
// An attack is a sequence of vertices of W and V that is aimed at one limit at one later step, the target.
//
// In a linear loop with the impulse response Hₖ, the worst sequence for the row f at step T has
// wₜ = argmax f'H₍T−t₎w over W. A constrained loop is only piecewise linear, so Worst searches:
//
//  1. It simulates the coming steps without noise, and measures the impulse response along that run.
//  2. That predicts the excess of each limit at each step. It simulates the attacks with the best predictions.
//  3. Where the prediction was wrong, it measures the response along the attack itself, and changes
//     vertices for as long as the excess grows.
//  4. It plays an attack that breaks a limit or makes the controller fail, if it has found one. Otherwise it plays the
//     one that comes nearest to a limit which has not had its turn. When all have, a new round begins.
//
// The search is local: it may miss a violation, but what it plays is always within W and V.
type Worst struct {
	lookahead
	steps  int     // of the whole run
	window int     // how far it looks ahead; 0 until that is known
	queue  []Noise // the rest of the present attack
	// Whether each limit has had an attack in this round, and whether it was broken in it.
	attacked, broken []bool
	corners          []factor // of an uncertain set, while its fixed plant is yet to be chosen
}

// The effort of the search.
const (
	// The window covers the loop's settling time, within these bounds.
	minWindow = 40
	maxWindow = 1000
	// settledShare is the share of the impulse response that may lie beyond the window.
	settledShare = 1e-3
	// The response is measured at up to maxImpulses steps, but at fewer if that would take over maxSimulated steps
	// or hold over maxExcesses numbers. Steps in between borrow the response of the last one before.
	maxImpulses  = minWindow
	maxSimulated = 20_000
	maxExcesses  = 10_000_000
	// limitsTried is how many limits get simulated attacks, of those that are due and again of all.
	// Each has up to targetsTried of them.
	limitsTried  = 8
	targetsTried = 8
	// The best attacksImproved attacks are improved, each up to maxImprovements times.
	attacksImproved = 4
	maxImprovements = 4
)

// Excesses are shares of a limit's size.
const (
	// negligible is an excess, or a change of one, that may be the controller's rounding.
	negligible = 10 * brokenTolerance
	// sameExcess is what an attack may give up for an earlier target, which leaves more steps for other limits.
	sameExcess = 1e-5
	// saturatedExcess is the rank of an input that is at its limit. That is easily had and does no harm,
	// so it comes after the limits on the state that are within a tenth of being broken.
	saturatedExcess = -0.1
)

// NewWorst returns the worst noise for a run of the given steps. Without limits it drives the states from the origin.
func NewWorst(sets NoiseSets, limits []Limit, inputs, steps int) (*Worst, error) {
	factors, err := sets.factors()
	if err != nil {
		return nil, err
	}
	if len(limits) == 0 {
		for j := range sets.States {
			for _, sign := range []float64{1, -1} {
				limits = append(limits, Limit{State: linalg.Axis(sets.States, j, sign), Input: make([]float64, inputs)})
			}
		}
	}
	return &Worst{
		lookahead: lookahead{sets: sets, factors: factors, limits: limits},
		steps:     steps,
		attacked:  make([]bool, len(limits)),
		broken:    make([]bool, len(limits)),
	}, nil
}

// Next returns the next noise of the present attack, and searches for a new one when that is over.
func (w *Worst) Next(loop Loop) Noise {
	if w.corners != nil {
		w.chooseModel(loop)
	}
	if len(w.factors) == 0 {
		return w.noise(nil)
	}
	if len(w.queue) == 0 {
		w.start = loop
		w.restore = loop.Controller.Checkpoint()
		w.queue = w.noises(w.search())
		w.restore()
	}
	noise := w.queue[0]
	w.queue = w.queue[1:]
	return noise
}

// search returns the choices of the next attack, which has at least one step.
func (w *Worst) search() []choice {
	left := w.steps - w.start.Step
	if w.window == 0 {
		w.calibrate(min(left, maxWindow))
	}
	quiet := attack{choices: w.quiet(min(left, w.window))}
	quiet.excesses = w.simulate(quiet.choices)
	if len(quiet.excesses) == 0 {
		return quiet.choices
	}
	// Away from its limits a loop is linear and does not change with time, so one impulse tells all.
	prediction := w.predict(quiet, 1)
	if !w.holds(prediction) {
		prediction = w.predict(quiet, w.impulses(len(quiet.excesses)))
	}
	for range 2 {
		attacks := w.tryAttacks(prediction)
		if quiet.fails() {
			attacks = append(attacks, quiet)
		}
		if best, ok := w.choose(attacks, quiet); ok {
			return best.choices
		}
		clear(w.attacked) // a new round
		clear(w.broken)
	}
	// The noise cannot raise any limit above what it reaches by itself, so push against the nearest at the end.
	last := len(quiet.excesses) - 1
	return w.aim(prediction, floats.MaxIdx(quiet.excesses[last]), last).choices
}

// calibrate sets the window and the size of each limit, from the response to noise at the first step.
func (w *Worst) calibrate(steps int) {
	w.window = minWindow
	w.scales = slices.Repeat([]float64{1}, len(w.limits))
	choices := w.quiet(steps)
	excesses := w.simulate(choices)
	if len(excesses) == 0 {
		return
	}
	for _, r := range w.responses(choices, excesses, []int{0}) {
		for i, l := range w.limits {
			reach := w.reach(r, i, len(excesses))
			total := floats.Norm(reach, 1)
			// A limit through the origin has no size but what the noise can do to it.
			w.scales[i] = cmp.Or(max(l.Offset, 0), total, 1)
			var tail float64
			for lag := len(reach) - 1; lag >= w.window; lag-- {
				tail += math.Abs(reach[lag])
				if tail > max(settledShare*total, negligible*w.scales[i]) {
					w.window = lag + 1
				}
			}
		}
	}
}

// impulses returns at how many steps of a run the response can be measured.
func (w *Worst) impulses(steps int) int {
	var vertices int
	for _, f := range w.factors {
		vertices += f.independent()
	}
	budget := min(maxSimulated, maxExcesses/len(w.limits))
	simulatedByOne := vertices * (steps + 1) / 2 // an impulse is followed for half of the run, on average
	return min(max(budget/simulatedByOne, 1), maxImpulses, steps)
}

// prediction is the loop linearised about the run without noise.
type prediction struct {
	responses []response // at every stride-th step
	stride    int
	// excesses is the most that the noise can make of each limit at each step, by limit and step.
	excesses [][]float64
}

// predict measures the response at up to the given number of steps, evenly spaced.
func (w *Worst) predict(quiet attack, impulses int) prediction {
	steps := len(quiet.excesses)
	p := prediction{stride: (steps-1)/impulses + 1}
	var at []int
	for step := 0; step < steps; step += p.stride {
		at = append(at, step)
	}
	p.responses = w.responses(quiet.choices, quiet.excesses, at)
	for i := range w.limits {
		excess := make([]float64, steps)
		for step, row := range quiet.excesses {
			excess[step] = row[i]
		}
		for k, r := range p.responses {
			reach := w.reach(r, i, steps-at[k])
			for step := at[k]; step < min(at[k]+p.stride, steps); step++ {
				floats.Add(excess[step:], reach[:steps-step])
			}
		}
		p.excesses = append(p.excesses, excess)
	}
	return p
}

// aim simulates the attack that the prediction says is the worst for a limit at a target step.
func (w *Worst) aim(p prediction, limit, target int) attack {
	a := attack{limit: limit, choices: make([]choice, target+1), predicted: p.excesses[limit][target]}
	for step := range a.choices {
		r := p.responses[min(step/p.stride, len(p.responses)-1)]
		a.choices[step] = make(choice, len(w.factors))
		for f := range w.factors {
			a.choices[step][f], _ = w.bestVertex(r, f, target-step, limit)
		}
	}
	a.excesses = w.simulate(a.choices)
	return a
}

// descending returns the indices of the values, from the largest down.
func descending(values []float64) []int {
	order := make([]int, len(values))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(values[j], values[i]) })
	return order
}

// bestTarget returns the earliest step at which a limit's excess is predicted to be about its largest.
func (p prediction) bestTarget(limit int) int {
	largest := floats.Max(p.excesses[limit])
	earliest := slices.IndexFunc(p.excesses[limit], func(excess float64) bool { return excess >= largest-sameExcess })
	return max(earliest, 0) // there is none if the loop has overflowed
}

// nearestLimits returns those that are predicted to be nearest, of all and of those that are due.
func (w *Worst) nearestLimits(p prediction) (limits []int) {
	peaks := make([]float64, len(w.limits))
	for i := range peaks {
		peaks[i] = floats.Max(p.excesses[i])
	}
	var due int
	for place, limit := range descending(peaks) {
		if !w.attacked[limit] {
			due++
		}
		if place < limitsTried || !w.attacked[limit] && due <= limitsTried {
			limits = append(limits, limit)
		}
	}
	return limits
}

// holds reports whether attacks on the nearest limits, at their best step and at the last, do as predicted.
func (w *Worst) holds(p prediction) bool {
	for _, limit := range w.nearestLimits(p) {
		for _, target := range []int{p.bestTarget(limit), len(p.excesses[limit]) - 1} {
			if !w.aim(p, limit, target).asPredicted() {
				return false
			}
		}
	}
	return true
}

// tryAttacks simulates attacks on the nearest limits, and improves the best.
func (w *Worst) tryAttacks(p prediction) []attack {
	var attacks []attack
	for _, limit := range w.nearestLimits(p) {
		first := w.aim(p, limit, p.bestTarget(limit))
		attacks = append(attacks, first)
		if first.asPredicted() {
			continue
		}
		targets := descending(p.excesses[limit])
		for _, target := range targets[:min(len(targets), targetsTried-1)] {
			attacks = append(attacks, w.aim(p, limit, target))
		}
	}

	if slices.ContainsFunc(attacks, attack.breaksAndFails) {
		return attacks // nothing worse can happen to a loop
	}
	slices.SortStableFunc(attacks, func(a, b attack) int { return cmp.Compare(b.excess(), a.excess()) })
	var improved int
	for i, a := range attacks {
		if improved < attacksImproved && !a.fails() && !a.asPredicted() && !w.saturates(a) {
			attacks[i] = w.improve(a)
			improved++
		}
	}
	return attacks
}

// saturates reports whether an attack takes an input to its limit, and no further.
func (w *Worst) saturates(a attack) bool {
	return linalg.IsZero(w.limits[a.limit].State) && math.Abs(a.excess()) <= negligible
}

// choose returns the attack to play and notes its turn, or false if no limit is due in this round.
func (w *Worst) choose(attacks []attack, quiet attack) (best attack, ok bool) {
	// Breaking a limit ranks above failing, and that above any negative excess.
	const failing = negligible
	highest := math.Inf(-1)
	for _, a := range attacks {
		rank := math.Inf(-1)
		switch {
		case a.fails():
			rank = failing
		case w.attacked[a.limit] || a.excess() <= peak(quiet.excesses, a.limit)+negligible:
			// The limit is not due, or the attack does no more than no noise would.
		case w.saturates(a):
			rank = saturatedExcess
		default:
			rank = a.excess()
		}
		for i := range w.limits {
			if excess := peak(a.excesses, i); excess > failing && !w.broken[i] {
				rank = max(rank, excess)
			}
		}
		if rank > highest {
			best = a
			highest = rank
		}
	}
	if best.choices == nil {
		return best, false
	}
	w.attacked[best.limit] = true
	for i := range w.limits {
		w.broken[i] = w.broken[i] || peak(best.excesses, i) > failing
	}
	return best, true
}
