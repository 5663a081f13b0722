// Package nearest finds the point of a set Z that is nearest to a query, in a metric that may be singular.
// It needs only support points of Z, never its facets. A polygon is walked along its edges. Any other set
// is searched by Wolfe's method, which on a large zonotope starts from a descent on the dual problem.
package nearest

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

// Summands is Center ⊕ Σ [−g, g] ⊕ Σ conv(vertices). Polygons run counter-clockwise.
type Summands struct {
	Center     []float64
	Generators [][]float64
	Polytopes  [][][]float64
}

// IsOrigin reports whether the set is {0}.
func (z Summands) IsOrigin() bool {
	nonzero := func(v []float64) bool { return !linalg.IsZero(v) }
	return !nonzero(z.Center) && !slices.ContainsFunc(z.Generators, nonzero) && !slices.ContainsFunc(slices.Concat(z.Polytopes...), nonzero)
}

// Image returns m·z. In the plane, m must have a positive determinant, which keeps polygons counter-clockwise.
func (z Summands) Image(m mat.Matrix) Summands {
	apply := func(points [][]float64) [][]float64 {
		if len(points) == 0 {
			return nil
		}
		return linalg.Rows(linalg.Product(linalg.FromRows(points), m.T()))
	}
	image := Summands{Center: linalg.Apply(m, z.Center), Generators: apply(z.Generators)}
	for _, vertices := range z.Polytopes {
		image.Polytopes = append(image.Polytopes, apply(vertices))
	}
	return image
}

// Extents returns the largest magnitude of each coordinate in the set, or a bound on it.
func (z Summands) Extents() []float64 {
	extents := make([]float64, len(z.Center))
	for i, center := range z.Center {
		extents[i] = math.Abs(center)
		for _, g := range z.Generators {
			extents[i] += math.Abs(g[i])
		}
		for _, vertices := range z.Polytopes {
			var largest float64
			for _, v := range vertices {
				largest = max(largest, math.Abs(v[i]))
			}
			extents[i] += largest
		}
	}
	return extents
}

// Set is Z, ready for support queries. It is immutable.
type Set struct {
	center     []float64
	rows       [][]float64 // the generators, which the next three hold in other forms
	table      []float64   // padded, one after another; only for a descent
	generators kernel.Matrix
	signs      kernel.Signs
	vertices   [][]float64 // of all polytopes, one after another
	stacked    kernel.Matrix
	ends       []int // where each polytope's vertices end
	extents    []float64
	shape      []float64 // see shapeOf
	size       float64   // the square of the largest extent
	edges      boundary  // nil unless Z is a polygon with an interior
	factors    []factor  // nil unless Z is a product of sets in separate coordinates
}

// NewSet prepares z.
func NewSet(z Summands) *Set {
	n := len(z.Center)
	s := &Set{center: z.Center, rows: z.Generators, generators: kernel.FromRows(z.Generators, n), extents: z.Extents()}
	if n >= minDescentStates && len(s.rows) >= minDescentGenerators && len(z.Polytopes) == 0 {
		s.signs, s.table = kernel.NewSigns(s.rows, n), make([]float64, len(s.rows)*kernel.Padded(n))
		for i, g := range s.rows {
			copy(s.table[i*kernel.Padded(n):], g)
		}
	}
	for _, vertices := range z.Polytopes {
		s.vertices = append(s.vertices, vertices...)
		s.ends = append(s.ends, len(s.vertices))
	}
	s.stacked = kernel.FromRows(s.vertices, n)
	s.size = math.Pow(slices.Max(s.extents), 2)
	if n == 2 {
		s.edges = newBoundary(z)
	}
	s.shape = shapeOf(z)
	s.factors = factorsOf(z)
	return s
}

// Dim returns the number of coordinates.
func (s *Set) Dim() int { return len(s.center) }

// Work returns about how many multiplications a search spends on each support point.
func (s *Set) Work() int {
	const perRound = 8 // products of n×n in a round of Wolfe's method
	return (len(s.rows) + len(s.vertices) + perRound*s.Dim()) * s.Dim()
}

// support sets point to a point of Z that is farthest along direction. heights is scratch with room for all vertices.
func (s *Set) support(point, direction, heights []float64) {
	s.generators.Farthest(point, direction, nil)
	kernel.AddScaled(point, 1, s.center)
	s.stacked.Mul(heights, direction)
	start := 0
	for _, end := range s.ends {
		best := start
		for i := start + 1; i < end; i++ {
			if heights[i] > heights[best] {
				best = i
			}
		}
		kernel.AddScaled(point, 1, s.vertices[best])
		start = end
	}
}
