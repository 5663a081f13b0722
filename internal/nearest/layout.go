package nearest

import "github.com/tubempc/tubempc/internal/polygon"

// Layout is what a search reads of a Set, for generated code. None of it may be changed.
type Layout struct {
	Summands
	Extents []float64
	Shape   []float64 // the metric of Outward, n×n
	Size    float64
	Work    int
	// Edges is nil unless the set is walked. Descends says that a descent speeds up its search.
	Edges    []polygon.Edge
	Descends bool
	// Factors are those of a product, each with its Coordinates in that.
	Factors     []Layout
	Coordinates []int
}

// Layout describes the set.
func (s *Set) Layout() Layout {
	l := Layout{Summands: Summands{Center: s.center, Generators: s.rows}, Extents: s.extents, Shape: s.shape, Size: s.size, Work: s.Work(), Edges: s.edges, Descends: newDescent(s) != nil}
	start := 0
	for _, end := range s.ends {
		l.Polytopes, start = append(l.Polytopes, s.vertices[start:end]), end
	}
	for _, f := range s.factors {
		part := f.set.Layout()
		part.Coordinates = f.coordinates
		l.Factors = append(l.Factors, part)
	}
	return l
}
