package simulation

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// attack is a sequence of choices whose last step is the target, with what came of it.
type attack struct {
	limit     int
	choices   []choice
	excesses  [][]float64 // by step and limit
	predicted float64     // the excess at the target, if the loop were linear
}

// fails reports whether the loop ends before the attack does.
func (a attack) fails() bool { return len(a.excesses) < len(a.choices) }

// breaksAndFails reports whether the loop ends with a broken limit.
func (a attack) breaksAndFails() bool {
	return a.fails() && len(a.excesses) > 0 && floats.Max(a.excesses[len(a.excesses)-1]) > negligible
}

// excess returns that of the limit at the target. An attack that does not get there has the largest.
func (a attack) excess() float64 {
	if a.fails() {
		return math.Inf(1)
	}
	return a.excesses[len(a.choices)-1][a.limit]
}

// asPredicted reports whether the loop was linear along the attack, so that no other vertices would do better.
func (a attack) asPredicted() bool { return math.Abs(a.excess()-a.predicted) <= negligible }

// peak returns the largest excess of a limit over some steps.
func peak(excesses [][]float64, limit int) float64 {
	largest := math.Inf(-1)
	for _, row := range excesses {
		largest = max(largest, row[limit])
	}
	return largest
}

// change is another vertex for one factor at one step of an attack, with what it alone adds to the excess.
type change struct {
	step, factor, vertex int
	gain                 float64
}

// improve changes an attack's vertices for as long as its excess grows.
func (w *Worst) improve(a attack) attack {
	for range maxImprovements {
		better, ok := w.applyBest(a, w.changes(a))
		if !ok {
			break
		}
		a = better
		if a.fails() {
			break
		}
	}
	return a
}

// changes lists those in an attack's last steps that would each raise its excess, the best first.
func (w *Worst) changes(a attack) []change {
	length := len(a.choices)
	var steps []int
	for step := length - w.impulses(min(length, maxImpulses)); step < length; step++ {
		steps = append(steps, step)
	}
	var changes []change
	for k, r := range w.responses(a.choices, a.excesses, steps) {
		for f := range w.factors {
			vertex, gain := w.bestVertex(r, f, length-1-steps[k], a.limit)
			if gain > negligible && vertex != a.choices[steps[k]][f] {
				changes = append(changes, change{step: steps[k], factor: f, vertex: vertex, gain: gain})
			}
		}
	}
	slices.SortStableFunc(changes, func(a, b change) int { return cmp.Compare(b.gain, a.gain) })
	return changes
}

// applyBest tries all changes together, then the better half, and so on, as their gains need not add up.
// It returns the best attack of those, or false if none is better than a.
func (w *Worst) applyBest(a attack, changes []change) (best attack, ok bool) {
	best = a
	for count := len(changes); count > 0; count /= 2 {
		trial := attack{limit: a.limit, choices: slices.Clone(a.choices)}
		for _, c := range changes[:count] {
			trial.choices[c.step] = trial.choices[c.step].with(c.factor, c.vertex)
		}
		trial.excesses = w.simulate(trial.choices)
		if trial.excess() > best.excess()+negligible {
			best, ok = trial, true
		}
	}
	return best, ok
}
