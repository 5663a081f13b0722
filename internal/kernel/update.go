package kernel

import (
	"slices"

	"gonum.org/v1/gonum/mat"
)

// A Matrix that is shared must not change. These are for one that has a single owner.

// Clone returns a copy with entries of its own.
func (m *Matrix) Clone() Matrix { return Matrix{m.rows, m.columns, slices.Clone(m.panels)} }

// Set replaces an entry.
func (m *Matrix) Set(i, j int, value float64) { m.panels[m.index(i, j)] = value }

// Fill sets the first rows of m to factor times those of from.
func (m *Matrix) Fill(from *mat.Dense, factor float64) {
	for i := range from.RawMatrix().Rows {
		for j, v := range from.RawRowView(i) {
			m.Set(i, j, factor*v)
		}
	}
}

// FillTransposed sets m to the transpose of from.
func (m *Matrix) FillTransposed(from *mat.Dense) {
	for i := range from.RawMatrix().Rows {
		for j, v := range from.RawRowView(i) {
			m.Set(j, i, v)
		}
	}
}
