package nearest

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

// shapeOf returns a metric in which z is about round: Σ pp' over its generators and vertices, with a trace of 1.
func shapeOf(z Summands) []float64 {
	n := len(z.Center)
	points := linalg.FromRows(slices.Concat(z.Generators, slices.Concat(z.Polytopes...)))
	if points == nil {
		return linalg.Identity(n).RawMatrix().Data
	}
	var shape mat.SymDense
	shape.SymOuterK(1, points.T())
	if trace := shape.Trace(); trace > 0 {
		return linalg.Scaled(1/trace, &shape).RawMatrix().Data
	}
	return linalg.Identity(n).RawMatrix().Data
}

// SeparationSupports, times (n + 1)², is the allowance of support points for Outward.
const SeparationSupports = 100

// Outward returns the normal of a plane between a point and Z, or zeros if the point lies in Z.
// It is valid until the next query.
func (s *Search) Outward(point []float64) []float64 {
	n := s.z.Dim()
	copy(s.separation.From, point)
	s.Begin(0, SeparationSupports*(n+1)*(n+1))
	s.Nearest(&s.separation, &s.member)
	return s.member.Multiplier
}

// FlatWidth is the width, as a share of the largest, that stands in for that of a direction in which Z is flat.
// A part in 1e10 of it is still above the rounding of a point.
const FlatWidth = 1e-4

// Extent returns h_Z(direction), the largest product of direction with a point of Z, and the width of Z along it.
func (s *Search) Extent(direction []float64) (support, width float64) {
	point, opposite := s.corral.candidate, s.corral.edge
	s.z.support(point, direction, s.corral.heights)
	support = kernel.Dot(direction, point)
	for i, v := range direction {
		opposite[i] = -v
	}
	s.z.support(point, opposite, s.corral.heights)
	width = support + kernel.Dot(opposite, point)
	var largest float64
	for i, v := range direction {
		largest += math.Abs(v) * s.z.extents[i]
	}
	return support, max(width, FlatWidth*largest)
}
