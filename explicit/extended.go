package explicit

import (
	"math"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

// Two rows at an angle δ give planes with an error of 1e-16/δ in double precision, and a different
// error in each region, so that neighbours no longer meet. Where that would show, the law and the
// conditions are refined in double-double arithmetic. The regions are then those of the data as
// rounded, which are a problem like any other and fit together.

const (
	// maxLoss is the factor by which a condition number or cancellation may
	// magnify double precision's error before it passes the tolerance rounding.
	maxLoss = 1e4
	// extendedPasses bounds the refinement of a double-double solution. Each pass gains four digits or more.
	extendedPasses = 6
	// extendedConverged is the relative residual at which that refinement ends: converged, after the
	// loss to the worst active rows that load accepts.
	extendedConverged = converged * rounding
)

// markNearlyParallel finds the rows that are within 1/maxLoss of the line of another without being on it,
// so that other problems do not pay for extended precision. Without a Gram matrix, any row may be.
func (p *program) markNearlyParallel() {
	for i := range p.rows {
		r := &p.rows[i]
		r.nearlyParallel = p.gram == nil
		for j := 0; j < len(p.rows) && !r.nearlyParallel; j++ {
			if cosine := p.product(i, j); j != i && 1-cosine*cosine < 1/(maxLoss*maxLoss) {
				r.nearlyParallel = sine(r.a, p.rows[j].a, cosine) > sameData
			}
		}
	}
}

// sine is the sine of the angle between two trimmed unit rows, accurate even where the cosine rounds to 1.
func sine(a, b []float64, cosine float64) float64 {
	if len(a) < len(b) {
		a, b = b, a
	}
	sum := kernel.Dot(a[len(b):], a[len(b):])
	for c, v := range b {
		sum += (a[c] - cosine*v) * (a[c] - cosine*v)
	}
	return math.Sqrt(sum)
}

// slack returns bound − a·x, with the sum rounded only at its end.
func (r *row) slack(bound float64, x []linalg.DoubleDouble) float64 {
	sum := linalg.DoubleDouble{Hi: bound}
	for j, a := range r.a {
		sum = sum.PlusProduct(-a, x[j])
	}
	return sum.Hi
}

// refineExtended adds to x the combination of the active rows that takes the j-th of them to
// bound(j). It starts from the given weights, and leaves the better ones in their place.
func (b *basis) refineExtended(x []linalg.DoubleDouble, weights []float64, bound func(j int) float64) {
	b.step, b.extendedY = append(b.step[:0], weights...), zeros(b.extendedY, len(weights))
	for pass := 0; ; pass++ {
		for j, i := range b.active {
			step := linalg.DoubleDouble{Hi: b.step[j]}
			b.extendedY[j] = b.extendedY[j].PlusProduct(1, step)
			weights[j] = b.extendedY[j].Hi
			for c, a := range b.rows[i].a {
				x[c] = x[c].PlusProduct(a, step)
			}
		}
		for j, i := range b.active {
			b.step[j] = b.rows[i].slack(bound(j), x)
		}
		if pass == extendedPasses || largest(b.step) <= extendedConverged*largest(weights) {
			return
		}
		b.forward(b.step)
		b.backward(b.step)
	}
}

// extendLaw fills extendedX, and makes x and mu right to their last digit.
func (b *basis) extendLaw() {
	b.extendedX = zeros(b.extendedX, len(b.x))
	for c := range b.d + 1 {
		b.refineExtended(b.extendedX[c*b.n:], item(b.mu, c, len(b.active)), func(j int) float64 { return b.rows[b.active[j]].bound[c] })
	}
	for j, v := range b.extendedX {
		b.x[j] = v.Hi
	}
}

// extendedSlack fills f with the slack of row i, right to its last digit.
func (b *basis) extendedSlack(f []float64, i int) {
	if len(b.extendedX) == 0 {
		b.extendLaw()
	}
	for c := range f {
		f[c] = b.rows[i].slack(b.rows[i].bound[c], b.extendedX[c*b.n:])
	}
}

// extendedWeights is refineWeights for ill-conditioned active rows.
func (b *basis) extendedWeights(i int) (distance float64) {
	b.extendedResidual = zeros(b.extendedResidual, b.n)
	for c, a := range b.rows[i].a {
		b.extendedResidual[c].Hi = -a
	}
	b.refineExtended(b.extendedResidual, b.y, func(int) float64 { return 0 })
	for _, v := range b.extendedResidual {
		distance += v.Hi * v.Hi
	}
	return math.Sqrt(distance)
}
