package dynamics

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/interval"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/lp"
)

// boxSlack is the share of its width by which a box is widened. It is a hundred times what
// a linear program may be off by, and what a linear controller may pass a limit by.
const boxSlack = 1e-7

// Region is the y = (x, u) in a box that keep Rows·y ≤ Offsets. The box may be unbounded in the Affine entries.
type Region struct {
	Box     []interval.Interval
	Rows    [][]float64
	Offsets []float64
}

// passes reports whether a point of the box center ± radius surely passes a row:
// for the side −1 its lowest along that row, for 0 its center, and for 1 its highest.
func (r *Region) passes(center, radius []float64, side float64) bool {
	for i, row := range r.Rows {
		var value, terms float64
		for j, a := range row {
			value += a*center[j] + side*math.Abs(a)*radius[j]
			terms += math.Abs(a) * (math.Abs(center[j]) + radius[j])
		}
		if value > r.Offsets[i]+modelRounding*terms {
			return true
		}
	}
	return false
}

// NewRegion returns the region rows·y ≤ offsets, with the least box around it.
// It keeps the rows that are on several entries.
func NewRegion(size int, rows [][]float64, offsets []float64) Region {
	r := Region{Box: slices.Repeat([]interval.Interval{{Lo: math.Inf(-1), Hi: math.Inf(1)}}, size)}
	for i, row := range rows {
		j := slices.IndexFunc(row, func(a float64) bool { return a != 0 })
		switch {
		case j < 0:
		case !linalg.IsZero(row[j+1:]):
			r.Rows = append(r.Rows, row)
			r.Offsets = append(r.Offsets, offsets[i])
		case row[j] > 0:
			r.Box[j].Hi = min(r.Box[j].Hi, offsets[i]/row[j])
		default:
			r.Box[j].Lo = max(r.Box[j].Lo, offsets[i]/row[j])
		}
	}
	farthest := func(j int, side float64) float64 {
		if len(r.Rows) > 0 {
			result, err := lp.Maximize(linalg.Axis(size, j, side), rows, offsets)
			if err == nil && result.Status == lp.Optimal {
				return result.X[j]
			}
		}
		return math.Inf(int(side))
	}
	for j, side := range r.Box {
		side = interval.Interval{Lo: max(side.Lo, farthest(j, -1)), Hi: min(side.Hi, farthest(j, 1))}
		if side.Finite() {
			slack := boxSlack * (side.Hi - side.Lo)
			side = interval.Interval{Lo: side.Lo - slack, Hi: side.Hi + slack}
		}
		r.Box[j] = side
	}
	return r
}

// holdsWell reports whether y is in the region, and clear of its boundary by a share of the scales.
func (r *Region) holdsWell(y, scale []float64) bool {
	const clearance = 1e-3
	for j, side := range r.Box {
		if !side.Holds(interval.Around(y[j], clearance*scale[j])) {
			return false
		}
	}
	for i, row := range r.Rows {
		if floats.Dot(row, y)+clearance*linalg.AbsDot(row, scale) > r.Offsets[i] {
			return false
		}
	}
	return true
}

// Scale returns the size of each entry's range: half its width. An entry without two bounds gets the size that costs
// what the others' do, by the weights of a quadratic cost, which may be nil. Failing that, it gets that of the point.
func (r *Region) Scale(point, weights []float64) []float64 {
	var costs []float64
	for j, weight := range weights {
		if radius := r.Box[j].Radius(); weight > 0 && r.Box[j].Finite() && radius > 0 {
			costs = append(costs, weight*radius*radius)
		}
	}
	slices.Sort(costs)
	scale := make([]float64, len(r.Box))
	for j, side := range r.Box {
		nearest := min(side.Hi-point[j], point[j]-side.Lo)
		switch {
		case side.Finite() && side.Lo < side.Hi:
			scale[j] = side.Radius()
		case len(costs) > 0 && weights[j] > 0:
			scale[j] = math.Sqrt(costs[len(costs)/2] / weights[j])
		case nearest > 0 && !math.IsInf(nearest, 1):
			scale[j] = nearest
		case math.Abs(point[j]) > 0:
			scale[j] = math.Abs(point[j])
		default:
			scale[j] = 1
		}
	}
	return scale
}
