package ocp

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// Halfspaces is Normals·x ≤ Offsets.
type Halfspaces struct {
	Normals [][]float64
	Offsets []float64
}

// HalfspacesOf returns the rows of a set, of which the zero Polyhedron has none.
func HalfspacesOf(set geom.Polyhedron) (h Halfspaces, err error) {
	if set.Dim() != 0 {
		h.Normals, h.Offsets, err = set.Halfspaces()
	}
	return h, err
}

// Append adds a row.
func (h *Halfspaces) Append(normal []float64, offset float64) {
	h.Normals = append(h.Normals, normal)
	h.Offsets = append(h.Offsets, offset)
}

// Set returns the rows as a set of the given dimension.
func (h Halfspaces) Set(dim int) (geom.Polyhedron, error) {
	if len(h.Offsets) == 0 {
		return geom.Universe(dim), nil
	}
	return geom.FromHalfspaces(h.Normals, h.Offsets)
}

// Box returns the rows as bounds on each of dim coordinates, or nil unless each row is on one coordinate.
func (h Halfspaces) Box(dim int) (lower, upper []float64) {
	lower = slices.Repeat([]float64{math.Inf(-1)}, dim)
	upper = slices.Repeat([]float64{math.Inf(1)}, dim)
	for i, row := range h.Normals {
		switch j := slices.IndexFunc(row, func(a float64) bool { return a != 0 }); {
		case j < 0 || !linalg.IsZero(row[j+1:]):
			return nil, nil
		case row[j] > 0:
			upper[j] = min(upper[j], h.Offsets[i]/row[j])
		default:
			lower[j] = max(lower[j], h.Offsets[i]/row[j])
		}
	}
	return lower, upper
}

// Margin returns the distance from x to the nearest facet, negative outside.
func (h Halfspaces) Margin(x []float64) float64 {
	margin := math.Inf(1)
	for i, normal := range h.Normals {
		if length := floats.Norm(normal, 2); length > 0 {
			margin = min(margin, (h.Offsets[i]-floats.Dot(normal, x))/length)
		}
	}
	return margin
}
