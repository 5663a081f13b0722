package explicit

import (
	"cmp"
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/linalg"
)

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
	rowSizes := magnitudes(nil, p.W)
	sizes := make([]float64, n+d)
	z, theta = sizes[:n], sizes[n:]
	spreadSizes(rows, rowSizes, sizes)

	// A parameter that no offset reaches is taken to be of size 1.
	for k := range theta {
		theta[k] = cmp.Or(theta[k], 1)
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
// A median ignores the odd coefficient that is only rounding, and the odd offset that stands for no limit.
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
