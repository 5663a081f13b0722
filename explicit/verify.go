package explicit

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/kernel"
)

const (
	// allowedExcess is the share of its terms by which the answer to a semidefinite problem may pass a row.
	// Rounding leaves about 1e-10, and the Solver itself forgives border.
	allowedExcess = 100 * border
	// leastTerm is the share of the largest entry of z that every entry counts as, since rounding spreads among them.
	leastTerm = 1e-3
)

// statedRows checks the answer to a semidefinite problem against Gz ≤ W + Sθ as it was stated. The proximal weights
// rest on estimates, and one that is far out could hide a broken row in the rounding of the whitened problem.
type statedRows struct {
	matrix    kernel.Matrix // [G −S]
	offsets   []float64
	variables int
	sizes     []float64 // of the entries of (z, θ), for rows whose terms are all zero
}

func newStatedRows(p Problem) *statedRows {
	n, d, m, _ := p.size()
	z, theta := p.typicalSizes()
	s := &statedRows{variables: n, sizes: append(z, theta...)}
	var rows [][]float64
	for i := range m {
		row := make([]float64, n+d)
		mat.Row(row[:n], i, p.G)
		rowOf(row[n:], p.S, i)
		copy(row[n:], negated(row[n:]))
		rows = append(rows, row)
		s.offsets = append(s.offsets, p.W[i])
	}
	s.matrix = kernel.FromRows(rows, n+d)
	return s
}

// holdAt reports whether every row holds at the point (z, θ). It overwrites values, which has an entry for each row.
func (s *statedRows) holdAt(point, values []float64) bool {
	s.matrix.Mul(values, point)
	least := leastTerm * largest(point[:s.variables])
	for i, offset := range s.offsets {
		excess := values[i] - offset
		if excess <= allowedExcess*math.Abs(offset) {
			continue
		}
		terms := math.Abs(offset)
		for j, v := range point {
			terms += math.Abs(s.matrix.At(i, j)) * max(math.Abs(v), s.sizes[j], least)
		}
		if excess > allowedExcess*terms {
			return false
		}
	}
	return true
}
