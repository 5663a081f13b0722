package analysis

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/polygon"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
	"github.com/tubempc/tubempc/tubempc/table"
)

// PartitionResult is the explicit solution in a slice.
type PartitionResult struct {
	Slice
	Solution tubempc.ExplicitSolution
	// Cells are the regions that the slice cuts, which in a plant with one or two states, and no rates or setpoints, are all.
	Cells []Cell
}

// Cell is the part of a region in a slice.
type Cell struct {
	// Region is its number in the solution, and Active the number of limits that are active in it.
	Region, Active int
	Polygon        [][]float64
}

// Partition computes the explicit solution of (5) and cuts its regions with a plane. A rigid tube needs the facets of Z,
// and it returns tubempc.ErrLimit without them or past the region limit.
//
// It reads Plane, Through, With and Progress.
func Partition(ctx context.Context, p tubempc.Problem, options ...Option) (PartitionResult, error) {
	s, err := newStudy(ctx, p, options)
	if err != nil {
		return PartitionResult{}, err
	}
	if s.design().Forecast.Taken { // which fails at once, and says why
		_, err := s.sets.ExplicitSolution(ctx, s.with...)
		return PartitionResult{}, err
	}
	exact, err := s.strict()
	if err != nil {
		return PartitionResult{}, err
	}
	var result PartitionResult
	if result.Slice, err = s.slice(exact); err != nil {
		return PartitionResult{}, err
	}
	s.phase(0, 2)(0, 1)
	if result.Solution, err = s.sets.ExplicitSolution(ctx, s.with...); err != nil {
		return PartitionResult{}, err
	}
	frame, plane := result.frame(), result.inParameters()
	if plane.inner, err = innerPoint(result.Solution); err != nil {
		return PartitionResult{}, err
	}
	cells, err := parallel.Map(ctx, result.Solution.Regions(), s.phase(1, 2), func(i int) (Cell, error) { return result.cut(i, frame, plane) })
	if err != nil {
		return PartitionResult{}, err
	}
	result.Cells = slices.DeleteFunc(cells, func(c Cell) bool { return !(polygon.Area(c.Polygon) > 0) })
	return result, nil
}

// frame returns a rectangle around the feasible set, with room for the tips that its outline misses.
func (r PartitionResult) frame() [][]float64 {
	if len(r.Through) == 1 || r.CutOff || r.Problem.Delay() > 0 { // regions know nothing of the limits before the first input acts
		return r.Feasible
	}
	left, right := polygon.Range(r.Feasible, 0)
	bottom, top := polygon.Range(r.Feasible, 1)
	return polygon.Box(2*left-right, 2*bottom-top, 2*right-left, 2*top-bottom)
}

// parameterPlane puts the point (a, b) of a slice at anchor + a·x + b·y, in the parameters of the explicit solution.
type parameterPlane struct {
	anchor, x, y []float64
	// inner is a feasible point. A plane that lies in the border between two regions belongs to the one on its side.
	inner []float64
}

// innerPoint returns a mean of some regions' centres, with weights that no symmetry of the problem shares.
func innerPoint(solution tubempc.ExplicitSolution) ([]float64, error) {
	const most = 16
	var centers [][]float64
	var weights []float64
	for i := range min(solution.Regions(), most) {
		region, err := solution.Region(i)
		if err != nil {
			return nil, err
		}
		centers, weights = append(centers, region.Center), append(weights, math.Sqrt(float64(i)+math.Pi))
	}
	return linalg.Combine(linalg.Times(1/floats.Sum(weights), weights), centers), nil
}

// borderTolerance is the share of a facet's terms within which it holds the whole plane: the accuracy of a region's facets.
const borderTolerance = 1e-9

func (s Slice) inParameters() parameterPlane {
	f := inspect.Form(s.Problem)
	anchor := absoluteState(f, firstPlanningState(s.Problem, s.state([]float64{0, 0})))
	for i, r := range inspect.FirstSetpoint(s.Problem) {
		if math.IsNaN(r) { // no region depends on it
			r = f.Origin.Output[i]
		}
		anchor = append(anchor, r)
	}
	axis := func(i int) []float64 {
		direction := make([]float64, len(anchor))
		if n := len(s.Through); i < n {
			mat.Col(direction[:n], i, f.Predictor())
		}
		return direction
	}
	return parameterPlane{anchor: anchor, x: axis(s.X), y: axis(s.Y)}
}

func (r PartitionResult) cut(i int, frame [][]float64, plane parameterPlane) (Cell, error) {
	region, err := r.Solution.Region(i)
	if err != nil {
		return Cell{}, err
	}
	normals, offsets, err := region.Set.Halfspaces()
	cell := frame
	for j, normal := range normals {
		a, b, c := floats.Dot(normal, plane.x), floats.Dot(normal, plane.y), offsets[j]-floats.Dot(normal, plane.anchor)
		rounding := borderTolerance * (math.Abs(offsets[j]) + linalg.AbsDot(normal, region.Center))
		if slices.ContainsFunc(frame, func(corner []float64) bool { return math.Abs(a*corner[0]+b*corner[1]-c) > rounding }) {
			cell = polygon.Cut(cell, a, b, c)
		} else if floats.Dot(normal, plane.inner) > offsets[j] {
			cell = nil
		}
	}
	return Cell{i, len(region.Active), collect(cell, slices.Clone)}, err
}

// Area returns the area of all cells, which is that of the feasible set in the slice. For one state it is their length.
func (r PartitionResult) Area() float64 { return floats.Sum(r.areas()) }

func (r PartitionResult) areas() []float64 {
	return collect(r.Cells, func(c Cell) float64 { return r.area(c.Polygon) })
}

// Table has a row for each cell, with the columns region, active, corners and area.
func (r PartitionResult) Table() table.Table {
	return tabulate("Partition for "+r.describe(), []table.Column{
		table.Ints("region", collect(r.Cells, func(c Cell) int { return c.Region })),
		table.Ints("active", collect(r.Cells, func(c Cell) int { return c.Active })).WithHeading("active limits"),
		table.Ints("corners", collect(r.Cells, func(c Cell) int { return len(c.Polygon) })),
		table.Floats("area", r.areas()).WithScale(0),
	}).WithNote(inspect.Caveat(r.Problem))
}

// String sums the result up in one line.
func (r PartitionResult) String() string {
	return withCaveat(fmt.Sprintf("Partition for %s: %d regions with a total area of %.7g", r.describe(), len(r.Cells), r.Area()), ". ", r.Problem)
}
