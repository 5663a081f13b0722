package nearest

import (
	"math"

	"github.com/tubempc/tubempc/internal/kernel"
)

const (
	// RoughShare is the part of its gain over Query.Known that a rough search may leave unproven.
	// Below 1 the proven distance still rises, so an active-set method around it cannot cycle.
	RoughShare = 0.05
	// GapRounding is the gap that rounding leaves, as a share of the size of its terms.
	GapRounding = 1e-14
)

// corral is the state of Wolfe's nearest-point method (1976): at most n + 1 affinely
// independent points of Z, and positive weights that add up to 1.
type corral struct {
	n               int
	points, weights []float64

	edges              qr        // of C⁻¹(pⱼ − p₀)
	offset, residual   []float64 // C⁻¹(From − p₀), and its part outside the span of the edges
	affine             []float64 // weights of the nearest point of the affine hull
	candidate, heights []float64
	edge               []float64
}

func newCorral(n, vertices int) corral {
	floats := func(size int) []float64 { return make([]float64, size) }
	return corral{n: n, points: floats((n + 1) * n)[:0], weights: floats(n + 1)[:0], edges: newQR(n),
		offset: floats(n), residual: padded(n), affine: floats(n + 1), candidate: floats(n), heights: floats(vertices), edge: floats(n)}
}

// wolfe is Nearest for any Z. Its point never leaves Z, so it can stop at any time.
func (s *Search) wolfe(q *Query, a *Answer) {
	c := &s.corral
	s.root.Factor(q.Metric)
	// The first query of a series is likely to be the last too, so it need not begin rough.
	eager := q.Precise || s.queries == 1
	if len(c.weights) == 0 {
		s.z.support(c.candidate, q.From, c.heights)
		c.restart()
	}
	c.refactor(&s.root, q.From)
	// Near the end the distance falls by less than its rounding while the gap still closes.
	patience, leastDistance, leastGap := 2*c.n+2, math.Inf(1), math.Inf(1)
	for round, mayDescend := 0, s.descent != nil; ; round++ {
		c.minorCycle(&s.root, q.From)
		if a.Distance = kernel.Dot(c.residual, c.residual); a.Distance <= Touching*s.size {
			a.setInside(q.From)
			return
		}
		c.read(&s.root, a)
		if mayDescend && (eager || round > 0) && s.descent.worthTrying(a.Distance, round-1) {
			if mayDescend = false; s.descent.run(&s.root, q.From, a.Multiplier, c.candidate, &s.allowance) {
				c.restart()
				c.refactor(&s.root, q.From)
				continue
			}
		}
		s.z.support(c.candidate, a.Multiplier, c.heights)
		s.allowance--
		rounding := s.measureGap(q, a)
		if a.Distance >= leastDistance && a.Gap >= leastGap {
			patience--
		}
		leastDistance, leastGap = min(leastDistance, a.Distance), min(leastGap, a.Gap)

		// The point is only as accurate as the root of the gap, so a precise search goes on to rounding level.
		switch {
		case !(a.Gap > rounding) || patience == 0:
			a.Progress = Converged
			return
		case !q.Precise && a.Gap <= RoughShare*min(a.Distance-q.Known, a.Distance):
			a.Progress = Rough
			return
		case s.allowance <= 0:
			a.Progress = Interrupted
			return
		}
		if !c.add(&s.root, c.candidate, 0) {
			a.Progress = Converged
			return
		}
	}
}

// measureGap sets the gap from the candidate, and returns the size of its rounding. A coordinate
// in which the candidate is the point itself adds to neither, however large it is.
func (s *Search) measureGap(q *Query, a *Answer) (rounding float64) {
	a.Gap = 0
	for i, nu := range a.Multiplier {
		if step := s.corral.candidate[i] - a.Point[i]; step != 0 {
			a.Gap += 2 * nu * step
			rounding += (math.Abs(nu) + math.Abs(q.From[i]) + s.z.extents[i]) * s.z.extents[i]
		}
	}
	return GapRounding * rounding
}

// restart makes the candidate the only point.
func (c *corral) restart() {
	c.points, c.weights = append(c.points[:0], c.candidate...), append(c.weights[:0], 1)
}

// whiten sets dst to C⁻¹(p − p₀).
func (c *corral) whiten(root *Root, dst, p []float64) {
	kernel.Difference(dst, p, c.points)
	root.solveLower(dst)
}

// refactor builds the factors of the present points for a new metric and query.
func (c *corral) refactor(root *Root, from []float64) {
	points, weights := c.points, c.weights
	c.points, c.weights, c.edges.count = points[:c.n], weights[:1], 0
	for j := 1; j < len(weights); j++ {
		if weight := weights[j]; !c.add(root, points[j*c.n:][:c.n], weight) {
			c.weights[0] += weight
		}
	}
	c.whiten(root, c.offset, from)
}

// add appends a point unless it lies in the affine hull of the others.
func (c *corral) add(root *Root, p []float64, weight float64) bool {
	if c.whiten(root, c.edge, p); !c.edges.add(c.edge) {
		return false
	}
	c.points, c.weights = append(c.points, p...), append(c.weights, weight)
	return true
}

// minorCycle moves towards the nearest point of the affine hull, dropping each point
// whose weight runs out, until that nearest point is inside the corral.
func (c *corral) minorCycle(root *Root, from []float64) {
	for {
		affine := c.affine[:len(c.weights)]
		copy(c.residual, c.offset)
		c.edges.leastSquares(c.residual, affine[1:])
		affine[0] = 1
		for _, weight := range affine[1:] {
			affine[0] -= weight
		}
		blocking, step := -1, math.Inf(1)
		for j, target := range affine {
			if ratio := c.weights[j] / (c.weights[j] - target); target < 0 && ratio < step {
				blocking, step = j, ratio
			}
		}
		if blocking < 0 {
			copy(c.weights, affine)
			return
		}
		for j, target := range affine {
			c.weights[j] = max(0, c.weights[j]+step*(target-c.weights[j]))
		}
		c.points = append(c.points[:blocking*c.n], c.points[(blocking+1)*c.n:]...)
		c.weights = append(c.weights[:blocking], c.weights[blocking+1:]...)
		if blocking > 0 {
			c.edges.remove(blocking - 1)
		} else { // p₁ becomes p₀
			c.edges.subtractFirst()
			c.whiten(root, c.offset, from)
		}
	}
}

// read gives the weighted point, and ν = C'⁻¹·residual. Summing from p₀ keeps exact a coordinate that all points share.
func (c *corral) read(root *Root, a *Answer) {
	point, first := a.Point[:c.n], c.points[:c.n]
	clear(point)
	for j := 1; j < len(c.weights); j++ {
		weight := c.weights[j]
		for i, v := range c.points[j*c.n:][:c.n] {
			point[i] += weight * (v - first[i])
		}
	}
	kernel.AddScaled(point, 1, first)
	copy(a.Multiplier, c.residual)
	root.solveUpper(a.Multiplier)
}
