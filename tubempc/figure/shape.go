package figure

import (
	"errors"
	"math"
	"slices"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/polygon"
	"github.com/tubempc/tubempc/tubempc"
)

// View sets what a figure of runs or sets shows. Its zero value is what the functions of the same names use.
//
//	figure.View{X: 0, Y: 2}.Tube(run)
//	figure.View{Labels: []string{"calm", "gusty"}}.State(0, a, b)
type View struct {
	// X and Y are the coordinates to project on. If both are 0 they are the first two.
	X, Y int
	// Labels name the runs, in place of their controllers' methods and settings.
	Labels []string
	// Plans are the steps whose plans a figure over time draws ahead. By default that is the last step of a run whose
	// controller has a preview. An empty list that is not nil draws none.
	Plans []int
}

// in returns the view with its plane checked for a space of two or more dimensions.
func (v View) in(dim int) (View, error) {
	if v.X == 0 && v.Y == 0 {
		v.Y = 1
	}
	if min(v.X, v.Y) < 0 || max(v.X, v.Y) >= max(dim, 2) || v.X == v.Y {
		return v, invalid("the view is of the coordinates %d and %d; give two different ones from 0 to %d", v.X, v.Y, dim-1)
	}
	return v, nil
}

func (v View) builder(title string, p tubempc.Problem) *builder {
	labels := append(p.StateLabels(), "")
	return newBuilder(title, labels[v.X], labels[v.Y], linear, linear)
}

func (v View) point(x []float64) []float64 { return []float64{x[v.X], x[v.Y]} }

// shape is a convex set in the plane: a polygon, or if it is unbounded a list of rows (a, b, c) for a·x + b·y ≤ c.
type shape struct {
	outline   [][]float64
	unbounded bool
	rows      [][3]float64
	// anchor is the point from which an unbounded shape is looked at.
	anchor [2]float64
}

// movedBy returns a shape of deviations from a point in absolute units.
func (s shape) movedBy(point []float64) shape {
	if s.outline != nil {
		s.outline = moved(s.outline, point)
	}
	s.rows = slices.Clone(s.rows)
	for i, row := range s.rows {
		s.rows[i][2] += row[0]*point[0] + row[1]*point[1]
	}
	s.anchor = [2]float64{s.anchor[0] + point[0], s.anchor[1] + point[1]}
	return s
}

const (
	// Corners that matter less than this share of a set's size are dropped: a third of a pixel if it fills the figure.
	outlineDetail = 4e-4
	// A set that has only a support function is drawn with this many sides.
	supportSides = 360
)

func (v View) project(set geom.Set) (shape, error) {
	outliner, ok := set.(interface {
		Outline(i, j int) ([][]float64, error)
	})
	if !ok {
		return v.outerApproximation(set)
	}
	outline, err := outliner.Outline(v.X, v.Y)
	if p, ok := set.(geom.Polyhedron); ok && errors.Is(err, geom.ErrUnbounded) {
		return v.projectUnbounded(p)
	}
	if errors.Is(err, geom.ErrEmpty) {
		return shape{}, nil
	}
	return shape{outline: polygon.Simplify(outline, outlineDetail)}, err
}

func (v View) projectUnbounded(p geom.Polyhedron) (shape, error) {
	p, err := p.Project(v.X, v.Y)
	if err != nil {
		return shape{}, err
	}
	normals, offsets, err := p.Halfspaces()
	s := shape{unbounded: true}
	for i, normal := range normals {
		s.rows = append(s.rows, [3]float64{normal[0], normal[1], offsets[i]})
	}
	return s, err
}

// outerApproximation draws a set from outside, by its support function.
func (v View) outerApproximation(set geom.Set) (shape, error) {
	// The sides are spread evenly once the set is as wide as it is high, whatever the units.
	var widths [2]float64
	for i, j := range []int{v.X, v.Y} {
		upper, _ := set.Support(linalg.Axis(set.Dim(), j, 1)) // an error comes up again below
		lower, _ := set.Support(linalg.Axis(set.Dim(), j, -1))
		if widths[i] = upper + lower; !finite(widths[i]) || widths[i] <= 0 {
			widths[i] = 1
		}
	}
	var normals [][]float64
	var offsets []float64
	for i := range supportSides {
		sin, cos := math.Sincos(2 * math.Pi * float64(i) / supportSides)
		if i%(supportSides/4) == 0 { // exactly along the axes, for sets that are bounded only there
			sin, cos = math.Round(sin), math.Round(cos)
		}
		cos, sin = cos/widths[0], sin/widths[1]
		direction := make([]float64, set.Dim())
		direction[v.X], direction[v.Y] = cos, sin
		reach, err := set.Support(direction)
		if err != nil || math.IsInf(reach, -1) {
			return shape{}, err
		}
		if !math.IsInf(reach, 1) {
			normals, offsets = append(normals, []float64{cos, sin}), append(offsets, reach)
		}
	}
	if normals == nil {
		return shape{unbounded: true}, nil
	}
	p, err := geom.FromHalfspaces(normals, offsets)
	if err != nil {
		return shape{}, err
	}
	return View{Y: 1}.project(p)
}

// plus returns the Minkowski sum with a polygon.
func (s shape) plus(other [][]float64) (shape, error) {
	second, err := geom.FromVertices(other)
	if err != nil || s.empty() {
		return s, err
	}
	if s.unbounded { // moving the sides out leaves the corners sharp, which is within the small polygon's size
		s.rows = slices.Clone(s.rows)
		for i, row := range s.rows {
			reach, _ := second.Support(row[:2])
			s.rows[i][2] += reach
		}
		return s, nil
	}
	first, err := geom.FromVertices(s.outline)
	if err != nil {
		return s, err
	}
	sum, err := geom.SumOf(first, second)
	if err != nil {
		return s, err
	}
	return View{Y: 1}.project(sum)
}

func (s shape) empty() bool { return !s.unbounded && s.outline == nil }

// keyPoints returns the points that a figure should hold to show the shape: its
// corners, or if it is unbounded the point of each side that is nearest to its anchor.
func (s shape) keyPoints() [][]float64 {
	points := slices.Clone(s.outline)
	x, y := s.anchor[0], s.anchor[1]
	for _, row := range s.rows {
		scale := (row[2] - row[0]*x - row[1]*y) / (row[0]*row[0] + row[1]*row[1])
		points = append(points, []float64{x + scale*row[0], y + scale*row[1]})
	}
	return points
}

// fitNear makes room for those edges of a shape that are within some multiple of what the figure holds so far.
func (s *builder) fitNear(multiple float64, set shape) {
	x, y := emptySpan(linear), emptySpan(linear)
	for _, point := range set.keyPoints() {
		x.include(point[0])
		y.include(point[1])
	}
	s.x.includeNear(multiple, x.low, x.high)
	s.y.includeNear(multiple, y.low, y.high)
}

func (p dataCanvas) corners(s shape) [][]float64 {
	if !s.unbounded {
		return s.outline
	}
	outline := p.clipBox()
	for _, row := range s.rows {
		outline = polygon.Cut(outline, row[0], row[1], row[2])
	}
	return outline
}

func (s *builder) shape(label string, look style, set shape) {
	s.name(label, look)
	s.add(func(p dataCanvas) { p.polygon(look, p.corners(set)) })
}
