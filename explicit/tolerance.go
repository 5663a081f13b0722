package explicit

import (
	"math"

	"github.com/tubempc/tubempc/internal/searchtree"
)

// Distances are in scaled parameters, where the problem's typical length is 1, and
// relative to the distance from the origin where that is larger. They rise in this order
// so that what one stage cannot resolve, the next forgives.
const (
	// rounding is the error expected in the distance of a point from a computed plane.
	rounding = 1e-12
	// leastFacet is the radius below which a facet is taken for a corner that rounding has cut.
	leastFacet = 1e-11
	// leastRegion is the radius below which a region is taken for flat. It is above
	// leastFacet so that the ends of a thin region are still facets.
	leastRegion = 5e-11
	// probeStep is how far beyond a facet a neighbour is sought: past any flat region.
	probeStep = 4e-10
	// border is how far outside a region a point may be and still get its law.
	border = searchtree.Border
	// thinRegion is the radius below which a region may have facets that are too small to find.
	thinRegion = 1e-6
)

const (
	// roundoff is the relative error that a few sums of products leave.
	roundoff = 1e-14
	// cancellation is the share of its terms below which a sum is taken for zero. It
	// leaves room for active rows with a condition number of 1e5 without any luck.
	cancellation = 1e-11
	// dependence is the distance from the span of the active rows below which a unit row
	// lies in it. Made active, such a row would give a gain at which θ has too few digits.
	dependence = 1e-9
	// sameData is the relative difference below which two rows, planes or laws are one.
	sameData = searchtree.SameData
)

// localLength is the length to which tolerances at theta are relative.
func localLength(theta []float64) float64 { return max(1, largest(theta)) }

// allowance is how far theta may be beyond a plane and still count as on it. It follows the
// terms of the plane's sum, so that one large parameter hardly loosens the limit on another.
func allowance(plane, theta []float64, local float64) float64 {
	terms := 1.0
	for i, v := range theta {
		terms += math.Abs(plane[i] * v)
	}
	return border*terms + sameData*local
}

// generic returns the i-th of a fixed sequence in (−½, ½) with no rational relation among
// its terms, so that a point built from them lies on no plane of a problem but by accident.
func generic(i int) float64 {
	_, fraction := math.Modf(1e3 * math.Sin(float64(i+1)))
	return math.Abs(fraction) - 0.5
}
