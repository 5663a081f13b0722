package explicit

import (
	"cmp"
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// noLimit is the offset from which a row says nothing of the size of its variables.
	noLimit = 1e15
	// roundedOffset is the share of the largest offset below which another may be a zero that was computed.
	roundedOffset = 1e-13
)

// typicalCurvatures returns a positive weight for each variable, in a way that follows any change of units. It is
// the weight of a square that would cost what the variable does at its typical size.
func (p Problem) typicalCurvatures() []float64 {
	sizes, thetaSizes := p.typicalSizes()
	costs := p.typicalCosts(sizes, thetaSizes)

	// A variable without a cost takes after those that share a row with it. That leaves out the offsets,
	// since a small one says only that a sum of variables is small.
	unitCost := make([]float64, len(sizes)) // the size at which each variable's square would cost 1
	for j, cost := range costs {
		if cost > 0 {
			unitCost[j] = sizes[j] / math.Sqrt(cost)
		}
	}
	spreadSizes(linalg.Rows(p.G), make([]float64, len(p.W)), unitCost)

	typical := cmp.Or(medianOfPositive(costs), 1)
	curvatures := make([]float64, len(sizes))
	for j := range curvatures {
		size := cmp.Or(unitCost[j], sizes[j]/math.Sqrt(typical))
		curvatures[j] = 1 / (size * size)
	}
	return curvatures
}

// tellingOffsets returns |W|, with zeros for the offsets that say nothing of the size of the variables.
func (p Problem) tellingOffsets() []float64 {
	offsets := magnitudes(nil, p.W)
	for i, offset := range offsets {
		if offset >= noLimit {
			offsets[i] = 0
		}
	}
	least := roundedOffset * largest(offsets)
	for i, offset := range offsets {
		if offset < least {
			offsets[i] = 0
		}
	}
	return offsets
}

// typicalSizes estimates the size of each variable and parameter, in a way that follows any change of their units.
// Sizes spread from the offsets of the rows to the entries of z and θ in them, and from those to further rows.
func (p Problem) typicalSizes() (z, theta []float64) {
	n, d, m, _ := p.size()
	rows := make([][]float64, m) // on (z, θ)
	for i := range rows {
		rows[i] = make([]float64, n+d)
		rowOf(rows[i][:n], p.G, i)
		rowOf(rows[i][n:], p.S, i)
	}
	rowSizes := p.tellingOffsets()
	sizes := make([]float64, n+d)
	z, theta = sizes[:n], sizes[n:]
	spreadSizes(rows, rowSizes, sizes)

	// A parameter that no offset reaches gets the size at which it doubles the cost of the variables, or else 1.
	costs := p.typicalCosts(z, theta)
	for k := range theta {
		var estimates []float64
		for j := 0; j < n && !linalg.Absent(p.F); j++ {
			if slope := math.Abs(p.F.At(j, k)) * z[j]; slope > 0 {
				estimates = append(estimates, costs[j]/slope)
			}
		}
		theta[k] = cmp.Or(theta[k], medianOfPositive(estimates), 1)
	}
	spreadSizes(rows, rowSizes, sizes)

	// A variable that is left gets the size at which it has a typical cost. Those without a cost come last.
	typical := cmp.Or(medianOfPositive(p.typicalCosts(z, theta)), 1)
	for j := range z {
		if z[j] == 0 && p.H.At(j, j) > 0 {
			z[j] = math.Sqrt(typical / p.H.At(j, j))
		}
	}
	spreadSizes(rows, rowSizes, sizes)
	for j, c := range p.C {
		if z[j] == 0 && c != 0 {
			z[j] = typical / math.Abs(c)
		}
	}
	spreadSizes(rows, rowSizes, sizes)
	for j := range z {
		z[j] = cmp.Or(z[j], 1)
	}
	return z, theta
}

// spreadSizes fills in the zeros of rowSizes and sizes from each other, as far as the rows connect them.
// A median ignores the odd coefficient that is only rounding.
func spreadSizes(rows [][]float64, rowSizes, sizes []float64) {
	for found := true; found; {
		for i, row := range rows {
			if rowSizes[i] == 0 {
				rowSizes[i] = linalg.AbsDot(row, sizes)
			}
		}
		found = false
		for j := range sizes {
			if sizes[j] > 0 {
				continue
			}
			var estimates []float64
			for i, row := range rows {
				if estimate := rowSizes[i] / math.Abs(row[j]); estimate < math.Inf(1) {
					estimates = append(estimates, estimate)
				}
			}
			sizes[j] = medianOfPositive(estimates)
			found = found || sizes[j] > 0
		}
	}
}

// typicalCosts returns what each variable costs by itself, if z and θ have the given sizes.
func (p Problem) typicalCosts(z, theta []float64) []float64 {
	costs := make([]float64, len(z))
	ofTheta := make([]float64, len(theta))
	for j, size := range z {
		rowOf(ofTheta, p.F, j)
		slope := p.H.At(j, j)*size + linalg.AbsDot(ofTheta, theta)
		if len(p.C) > 0 {
			slope += math.Abs(p.C[j])
		}
		costs[j] = slope * size
	}
	return costs
}

// medianOfPositive returns the lower median of the positive values, or 0 if no value is positive.
func medianOfPositive(values []float64) float64 {
	positive := slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return v <= 0 })
	if len(positive) == 0 {
		return 0
	}
	slices.Sort(positive)
	return positive[(len(positive)-1)/2]
}
