package tune

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// FullRange is the mean range from which on no other gain is worth a search.
	FullRange = 0.985
	// betterRange is the factor by which a gain must beat the first one, which is usually the LQR gain and so the cheapest.
	betterRange = 1.01
	// ChoiceTrials is about the number of gains that Choose rates.
	ChoiceTrials = 8

	// A range is found to rangeAccuracy of itself, and counts as leastRange if it is less.
	rangeAccuracy, leastRange = 0.01, 1e-3
	// maxDiagonals is the number of states up to which the rays include the diagonals of each two axes.
	maxDiagonals = 3
)

// Rays returns states that lie on the limits, or one unit out where there is none: along each axis,
// and in a small plant along the diagonals. States that the plant forgets at once, such as the last input, stay zero.
func Rays(a mat.Matrix, rows []Row, units []float64) (rays [][]float64) {
	var directions [][]float64
	for i, unit := range units {
		if !linalg.IsZero(mat.Col(nil, i, a)) {
			directions = append(directions, linalg.Axis(len(units), i, unit))
		}
	}
	axes := directions
	for i := 0; i < len(axes) && len(axes) <= maxDiagonals; i++ {
		for _, other := range axes[:i] {
			directions = append(directions, linalg.Plus(axes[i], other), linalg.Minus(axes[i], other))
		}
	}
	lopsided := slices.ContainsFunc(rows, func(row Row) bool {
		return !slices.ContainsFunc(rows, func(other Row) bool {
			return other.Limit == row.Limit && linalg.IsZero(linalg.Plus(other.State, row.State)) &&
				linalg.IsZero(linalg.Plus(other.Input, row.Input))
		})
	})
	for _, direction := range directions {
		rays = append(rays, upToLimits(direction, rows))
		if lopsided {
			rays = append(rays, upToLimits(linalg.Times(-1, direction), rows))
		}
	}
	return rays
}

func upToLimits(direction []float64, rows []Row) []float64 {
	share := 1.0
	for _, row := range rows {
		if linalg.IsZero(row.Input) && row.Limit > 0 {
			share = max(share, floats.Dot(row.State, direction)/row.Limit)
		}
	}
	return linalg.Times(1/share, direction)
}

// MeanRange returns the geometric mean of the share of each ray that is feasible. The feasible states must be convex.
func MeanRange(rays [][]float64, feasible func(x []float64) bool) float64 {
	var sum float64
	for _, ray := range rays {
		// From below, each solve can start from the one before.
		low, high := leastRange, 1.0
		for share := 1.0 / 16; share < 1; share *= 4 {
			if !feasible(linalg.Times(share, ray)) {
				high = share
				break
			}
			low = share
		}
		for high > low*(1+rangeAccuracy) {
			middle := math.Sqrt(low * high)
			if feasible(linalg.Times(middle, ray)) {
				low = middle
			} else {
				high = middle
			}
		}
		sum += math.Log(low)
	}
	return math.Exp(sum / float64(max(len(rays), 1)))
}

// Choose returns the gain with the largest range, and that range, among some gains and the blends of neighbours
// in that list. firstRange is that of the first gain, which wins a tie. A gain that does not fit has the range 0.
func Choose(gains []*mat.Dense, firstRange float64, rangeOf func(gain *mat.Dense) float64) (*mat.Dense, float64) {
	// blend returns the gain at a place between two indices.
	blend := func(place float64) *mat.Dense {
		i := min(int(place), len(gains)-2)
		share := place - float64(i)
		return linalg.Sum(linalg.Scaled(1-share, gains[i]), linalg.Scaled(share, gains[i+1]))
	}
	best, largest := 0.0, firstRange
	try := func(place float64) {
		if place <= 0 || place > float64(len(gains)-1) || largest >= FullRange {
			return
		}
		if found := rangeOf(blend(place)); found > largest {
			best, largest = place, found
		}
	}
	for i := range gains {
		try(float64(i))
	}
	for _, step := range []float64{0.5, 0.25} {
		center := best
		try(center - step)
		try(center + step)
	}
	if largest <= betterRange*firstRange {
		return gains[0], firstRange
	}
	return blend(best), largest
}
