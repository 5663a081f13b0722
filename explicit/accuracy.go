package explicit

import (
	"math"
	"slices"
)

// A point that is off by δ in θ is off by δ × the gain in z. The search for a region forgives
// up to border, which does no harm unless a law nearby is steep. So each facet has a tolerance
// of its own, from the steepest law on its two sides, and a point past it gets ErrInaccurate.

const (
	// accuracy is the relative error that an evaluation may have without saying so.
	accuracy = 1e-6
	// maxJump is the change of x over a step past flat regions at which they count as steep.
	// It is measured at one point of a facet, and may be larger at others.
	maxJump = accuracy / 20
	// maxSteepness is where the rounding of the data alone, a hundred times 1e-16, reaches accuracy.
	maxSteepness = 1e8
	// maxTiedSteepness is where the tolerance for a tie among the conditions does.
	maxTiedSteepness = accuracy / cancellation
	// widestAllowance is about the most that the search forgives, in local lengths.
	widestAllowance = 4 * border
)

// size returns the scale of x at theta, to which its errors are relative.
func (b *basis) size(theta []float64) float64 {
	return localLength(theta) + length(b.point(theta))
}

// point returns x at theta. It is valid until the next use of rest.
func (b *basis) point(theta []float64) []float64 {
	b.rest = append(b.rest[:0], item(b.x, b.d, b.n)...)
	for c, v := range theta {
		for j, gain := range item(b.x, c, b.n) {
			b.rest[j] += v * gain
		}
	}
	return b.rest
}

// gain is the Frobenius norm of dx/dθ.
func (b *basis) gain() float64 { return length(b.x[:b.d*b.n]) }

// steepness is the relative change of a value with the given gain for a relative change of theta.
func (b *basis) steepness(gain float64, theta []float64) float32 {
	return float32(gain * localLength(theta) / b.size(theta))
}

// tolerance returns how far beyond a facet of region i, in local lengths, its law is still accurate.
// It is negative where rounding in the plane itself matters. steepness is by region.
func (p *partition) tolerance(i int, f facet, steepness []float32) float64 {
	worst := steepness[i]
	for _, j := range f.neighbors {
		if worst = max(worst, steepness[j]); p.regions[j].inaccurate {
			return -rounding
		}
	}
	if f.steep {
		return -rounding
	}
	return accuracy/float64(worst) - rounding
}

// accurateAt reports whether the law of region i can be trusted at theta.
func (p *partition) accurateAt(i int, theta []float64) bool {
	r, local := &p.regions[i], localLength(theta)
	for j, f := range r.facets {
		if beyond := -valueAt(r.plane(j), theta); beyond > -rounding*local && beyond > p.tolerance(i, f, p.steepness)*local {
			return false
		}
	}
	return !r.inaccurate
}

// guard returns the target for the points of region i: its law, behind a test of
// each of its facets if the search alone is not exact enough for some facet.
func (c *compiler) guard(i int, law target, steepness []float32) target {
	r := &c.regions[i]
	if r.inaccurate {
		return inaccurate
	}
	tight := func(f facet) bool { return c.tolerance(i, f, steepness) < widestAllowance+float64(f.gap) }
	if !slices.ContainsFunc(r.facets, tight) {
		return law
	}
	for j, f := range r.facets {
		plane, kind := slices.Clone(r.plane(j)), widened
		if tight(f) {
			kind = exact
			plane[c.d] += math.Min(c.tolerance(i, f, steepness), widestAllowance) * localLength(r.center)
		} else {
			plane[c.d] += float64(f.gap)
		}
		// The plane is stored apart, as one that agrees with it to sameData is not near enough.
		c.planes.vectors = append(c.planes.vectors, plane)
		test := uint32((len(c.planes.vectors)-1)*tests + kind)
		c.nodes = append(c.nodes, node{Test: test, Inside: law, Outside: inaccurate})
		law = target(len(c.nodes) - 1)
	}
	return law
}
