// Package kernel holds the dense products of the online path. Each has a plain
// Go version, and on amd64 an AVX2 version that is chosen at run time.
// The build tag purego leaves the assembly out.
package kernel

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// lanes is the number of float64 values in a vector register.
const lanes = 4

// Matrix is a matrix laid out for products with vectors: panels of
// four rows, each stored column by column, the last one padded with zeros.
// The zero value has no rows.
type Matrix struct {
	rows, columns int
	panels        []float64
}

// NewMatrix copies m.
func NewMatrix(m mat.Matrix) Matrix {
	rows, columns := m.Dims()
	return fill(rows, columns, m.At)
}

// FromRows copies rows, of which there may be none.
func FromRows(rows [][]float64, columns int) Matrix {
	return fill(len(rows), columns, func(i, j int) float64 { return rows[i][j] })
}

func fill(rows, columns int, at func(i, j int) float64) Matrix {
	m := Matrix{rows, columns, make([]float64, (rows+lanes-1)/lanes*lanes*columns)}
	for i := range rows {
		for j := range columns {
			m.panels[m.index(i, j)] = at(i, j)
		}
	}
	return m
}

func (m *Matrix) index(i, j int) int { return (i/lanes*m.columns+j)*lanes + i%lanes }

// Bytes returns the memory of the entries.
func (m *Matrix) Bytes() int { return 8 * len(m.panels) }

// At returns an entry.
func (m *Matrix) At(i, j int) float64 { return m.panels[m.index(i, j)] }

// Mul sets dst to m·x. The slices must not overlap, and may be longer than needed.
func (m *Matrix) Mul(dst, x []float64) { m.product(dst[:m.rows], x[:m.columns], false) }

// MulAdd adds m·x to dst. The slices must not overlap, and may be longer than needed.
func (m *Matrix) MulAdd(dst, x []float64) { m.product(dst[:m.rows], x[:m.columns], true) }

func panelProduct(panel, x []float64) (s0, s1, s2, s3 float64) {
	for j, v := range x {
		column := (*[lanes]float64)(panel[lanes*j:])
		s0, s1, s2, s3 = s0+column[0]*v, s1+column[1]*v, s2+column[2]*v, s3+column[3]*v
	}
	return s0, s1, s2, s3
}

func (m *Matrix) productPlain(dst, x []float64, add bool) {
	for i := 0; i < len(dst); i += lanes {
		s0, s1, s2, s3 := panelProduct(m.panels[i*len(x):], x)
		sums := [lanes]float64{s0, s1, s2, s3}
		for lane, sum := range sums[:min(lanes, len(dst)-i)] {
			if add {
				sum += dst[i+lane]
			}
			dst[i+lane] = sum
		}
	}
}

// Bounds is an upper bound for each row of a Matrix, padded to whole panels with +Inf.
type Bounds []float64

// NewBounds copies one bound for each row.
func NewBounds(values []float64) Bounds {
	bounds := slices.Repeat(Bounds{math.Inf(1)}, (len(values)+lanes-1)/lanes*lanes)
	copy(bounds, values)
	return bounds
}

// Excess returns the largest entry of m·x − bounds, or −Inf if there is no row. x must be finite.
func (m *Matrix) Excess(x []float64, bounds Bounds) float64 {
	return m.excess(x[:m.columns], bounds[:(m.rows+lanes-1)&^(lanes-1)])
}

func (m *Matrix) excessPlain(x []float64, bounds Bounds) float64 {
	excess := math.Inf(-1)
	for i := 0; i < len(bounds); i += lanes {
		s0, s1, s2, s3 := panelProduct(m.panels[i*len(x):], x)
		b := (*[lanes]float64)(bounds[i:])
		excess = max(excess, s0-b[0], s1-b[1], s2-b[2], s3-b[3])
	}
	return excess
}

// Farthest sets dst to the point of the zonotope Σ [−g, g], over the rows g of m, that lies farthest along
// direction. Unless negative is nil, it sets bit i%32 of negative[i/32] if the point has row i with a minus.
func (m *Matrix) Farthest(dst, direction []float64, negative []uint32) {
	if negative != nil {
		negative = negative[:(m.rows+31)/32]
		clear(negative)
	}
	m.farthest(dst[:m.columns], direction[:m.columns], negative)
}

func (m *Matrix) farthestPlain(dst, direction []float64, negative []uint32) {
	clear(dst)
	for i, panels := 0, m.panels; len(panels) > 0; i, panels = i+lanes, panels[lanes*len(dst):] {
		s0, s1, s2, s3 := panelProduct(panels, direction)
		s0, s1, s2, s3 = sign(s0), sign(s1), sign(s2), sign(s3)
		if negative != nil {
			negative[i/32] |= uint32((15-s0-2*s1-4*s2-8*s3)/2) << (i % 32)
		}
		for j := range dst {
			column := (*[lanes]float64)(panels[lanes*j:])
			dst[j] += (column[0]*s0 + column[1]*s1) + (column[2]*s2 + column[3]*s3)
		}
	}
}
