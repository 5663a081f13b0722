package tubempc

import (
	"math"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/internal/simulation"
)

// approach is how near the signals come to the limits.
type approach struct {
	margin float64 // the least distance from a limit, negative past it
	limit  int     // the index of that limit or, if any is broken, of the one that is broken most; −1 if there is none
	broken bool    // whether a limit is passed by more than rounding
}

// shownMargin is the margin for summaries and tables, where rounding must not look like a broken limit.
func (a approach) shownMargin() float64 {
	if a.broken {
		return a.margin
	}
	return max(a.margin, 0)
}

// nearer combines two approaches.
func (a approach) nearer(b approach) approach {
	if b.broken && !a.broken || b.broken == a.broken && b.margin < a.margin {
		a.limit = b.limit
	}
	a.margin = min(a.margin, b.margin)
	a.broken = a.broken || b.broken
	return a
}

// sample returns the signals of a step. Step T stands for the last state, which has no inputs.
func (t *Trajectory) sample(step int) simulation.Sample {
	if step == t.Len() {
		return simulation.Sample{Step: step, State: t.final}
	}
	r := t.record(step)
	return simulation.Sample{Step: step, State: r.x, Given: r.u, Last: t.given(step - 1), Acting: t.acting(step)}
}

// approachAt looks at one step, and at the hard limits of the sets with the given keys, or else at all.
func (t *Trajectory) approachAt(step int, sets ...string) approach {
	sample := t.sample(step)
	start := t.sample(0).State
	nearest := approach{margin: math.Inf(1), limit: -1}
	for i, limit := range t.limits {
		if t.heldTo.form.Limits[i].IsSoft() {
			continue
		}
		if len(sets) > 0 {
			set, _ := t.heldTo.limitName(i)
			if !slices.ContainsFunc(sets, func(key string) bool { return strings.EqualFold(key, set) }) {
				continue
			}
		}
		margin, broken := limit.Margin(sample, start)
		nearest = nearest.nearer(approach{margin: margin, limit: i, broken: broken})
	}
	return nearest
}

// approach looks at the whole run.
func (t *Trajectory) approach() approach {
	nearest := t.approachAt(0)
	for step := 1; step <= t.Len(); step++ {
		nearest = nearest.nearer(t.approachAt(step))
	}
	return nearest
}

// Margin returns the least distance of any signal from one of its hard limits, in its own units. It is negative if one
// was passed, even by rounding: Broken tells the two apart.
func (t Trajectory) Margin() float64 { return t.approach().margin }

// Broken returns the steps at which a signal passes a hard limit by more than rounding, in any units. Step T stands for
// the last state. Given the keys of some sets, such as "Y" or "dU", it looks at their limits alone.
func (t Trajectory) Broken(sets ...string) (steps []int) {
	for step := range t.Len() + 1 {
		if t.approachAt(step, sets...).broken {
			steps = append(steps, step)
		}
	}
	return steps
}

// softExcessAt returns the most by which a step passes a soft limit, with that limit, and what passing them all costs.
func (t *Trajectory) softExcessAt(step int) (most float64, limit int, cost float64) {
	for i, l := range t.heldTo.form.Limits {
		if !l.IsSoft() {
			continue
		}
		margin, passed := t.limits[i].Margin(t.sample(step), t.sample(0).State)
		if !passed {
			continue
		}
		excess := margin * t.limits[i].Norm
		cost += l.Weight * excess * excess
		if -margin > most {
			most, limit = -margin, i
		}
	}
	return most, limit, cost
}

// SoftExcess returns, for each step, the farthest that a signal is past a soft limit, in its own units.
// It is nil if the problem has no soft limits.
func (t Trajectory) SoftExcess() []float64 { return t.softExcess(0) }

func (t *Trajectory) softExcess(from int) []float64 {
	if !t.heldTo.formulation().HasSoftLimits() {
		return nil
	}
	return each(t, from, func(step int) float64 {
		most, _, _ := t.softExcessAt(step)
		return most
	})
}
