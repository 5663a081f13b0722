package nearest

import "github.com/tubempc/tubempc/internal/polygon"

const (
	// thinPolygon is the ratio of area to squared perimeter below which the two sides of a
	// polygon cannot be told apart safely, and the general search takes over.
	thinPolygon = 1e-9
	// RegularDeterminant is the determinant above which a metric is far from singular, and needs no regularisation.
	RegularDeterminant = 1e-8
)

// boundary lists the edges of a polygon counter-clockwise.
type boundary []polygon.Edge

// newBoundary returns nil for a polygon that is too thin.
func newBoundary(z Summands) boundary {
	_, edges := polygon.Sum(z.Center, z.Generators, z.Polytopes)
	var area, perimeter float64
	for _, e := range edges {
		area += e.Length * ((e.X-edges[0].X)*e.DY - (e.Y-edges[0].Y)*e.DX) / 2
		perimeter += e.Length
	}
	if !(area > thinPolygon*perimeter*perimeter) {
		return nil
	}
	return edges
}

// counterClockwise orders the vertices of a polygon. In other dimensions their order does not matter.
func counterClockwise(vertices [][]float64) (ordered [][]float64) {
	if len(vertices[0]) != 2 {
		return vertices
	}
	for _, i := range polygon.Hull(vertices, 0) {
		ordered = append(ordered, vertices[i])
	}
	return ordered
}

// walk is Nearest for a polygon. It walks downhill from the edge start, and returns the edge where it ends.
// A stop on the far side of the polygon shows in an inward ν, and then it starts again
// from an edge that faces the query; if none does, the query is inside.
func (b boundary) walk(start int, q *Query, a *Answer) (end int) {
	t00, t10, t11 := q.Metric[0], q.Metric[2], q.Metric[3]
	for shift := Regularisation; shift < 1 && !(t00 > 0 && t00*t11-t10*t10 > RegularDeterminant); shift *= RegularisationGrowth {
		if t00, t11 = q.Metric[0]+shift, q.Metric[3]+shift; t00 > 0 && t00*t11-t10*t10 > shift*(t00+t11)/4 {
			break
		}
	}
	x, y := q.From[0], q.From[1]
	a.Gap, a.Progress = 0, Converged
	end, outward := b.walkDownhill(start, x, y, t00, t10, t11, a)
	if outward {
		return end
	}
	facing, highest := -1, 0.0
	for i := range b {
		e := &b[i]
		if height := e.DY*(x-e.X) - e.DX*(y-e.Y); height > highest {
			facing, highest = i, height
		}
	}
	if facing < 0 {
		a.setInside(q.From)
		return end
	}
	end, _ = b.walkDownhill(facing, x, y, t00, t10, t11, a)
	return end
}

// walkDownhill stops at a local minimum of the distance along the boundary, and reports whether ν there points outward.
func (b boundary) walkDownhill(i int, x, y, t00, t10, t11 float64, a *Answer) (end int, outward bool) {
	heading := 0
	for range len(b) + 1 {
		e := &b[i]
		// The adjugate of T gives the metric up to a factor. Applying it to the edge first
		// keeps the foot point accurate when T is singular along the edge's normal.
		gx, gy := t11*e.DX-t10*e.DY, t00*e.DY-t10*e.DX
		rx, ry := x-e.X, y-e.Y
		foot, unit := gx*rx+gy*ry, gx*e.DX+gy*e.DY
		switch {
		case foot >= unit*e.Length:
			if i++; i == len(b) {
				i = 0
			}
			if heading < 0 {
				return i, b.stopAtVertex(i, x, y, t00, t10, t11, a)
			}
			heading = 1
		case foot <= 0:
			if heading > 0 {
				return i, b.stopAtVertex(i, x, y, t00, t10, t11, a)
			}
			if i--; i < 0 {
				i = len(b) - 1
			}
			heading = -1
		default:
			inverse, height := 1/unit, e.DY*rx-e.DX*ry
			a.Distance = height * height * inverse
			a.Point[0], a.Point[1] = e.X+foot*inverse*e.DX, e.Y+foot*inverse*e.DY
			a.Multiplier[0], a.Multiplier[1] = height*inverse*e.DY, -height*inverse*e.DX
			return i, height >= 0
		}
	}
	return i, b.stopAtVertex(i, x, y, t00, t10, t11, a)
}

func (b boundary) stopAtVertex(i int, x, y, t00, t10, t11 float64, a *Answer) (outward bool) {
	e, before := &b[i], &b[len(b)-1]
	if i > 0 {
		before = &b[i-1]
	}
	rx, ry, inverse := x-e.X, y-e.Y, 1/(t00*t11-t10*t10)
	nx, ny := (t11*rx-t10*ry)*inverse, (t00*ry-t10*rx)*inverse
	a.Distance = nx*rx + ny*ry
	a.Point[0], a.Point[1], a.Multiplier[0], a.Multiplier[1] = e.X, e.Y, nx, ny
	// Only between two edges in line can a ν that is downhill along neither point inward.
	return e.DX*before.DX+e.DY*before.DY <= 0 || nx*(e.DY+before.DY) >= ny*(e.DX+before.DX)
}
