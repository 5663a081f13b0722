package analysis

import (
	"context"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/polygon"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
	"github.com/tubempc/tubempc/tubempc/table"
)

// LawResult is the optimal input and cost over a slice of the feasible set.
type LawResult struct {
	Slice
	// Grid has rows of equal y from the bottom up, each spread evenly across the feasible set at that height.
	// A plant with one state has one row.
	Grid [][]LawPoint
}

// LawPoint is the solution of the tube problem (5) at one state.
type LawPoint struct {
	// X and Y place it in the slice.
	X, Y float64
	// Input is nil, and Value NaN, if rounding at the edge of the feasible set left no solution.
	Input []float64
	Value float64
}

// inset keeps the grid this share of its width inside the outline, where rounding cannot make it infeasible.
const inset = 1e-6

// Law finds the feasible set in a plane, and evaluates the control law and the value function on a grid
// over it. It goes through the Exact controller, and so works for a plant of any size.
// If one of Controllers runs a tubempc.Law, it goes through the first such instead.
//
// It reads Controllers, Plane, Through, Window, Resolution, With and Progress.
func Law(ctx context.Context, p tubempc.Problem, options ...Option) (LawResult, error) {
	s, err := newStudy(ctx, p, takingLaws(options))
	if err != nil {
		return LawResult{}, err
	}
	exact, err := s.lawOrExact()
	if err != nil {
		return LawResult{}, err
	}
	slice, err := s.slice(exact)
	if err != nil {
		return LawResult{}, err
	}
	region := slice.Feasible
	if w := s.window; w != nil {
		region = polygon.Within(region, w[0], w[1], w[2], w[3])
	}
	if !(polygon.Area(region) > 0) {
		return LawResult{}, fmt.Errorf("%w: the slice has no feasible area to lay a grid on; move the window, or pass through a state further inside", tubempc.ErrInfeasible)
	}
	spread := func(low, high float64) []float64 {
		return floats.Span(make([]float64, s.resolution), low+inset*(high-low), high-inset*(high-low))
	}
	heights := spread(polygon.Range(region, 1))
	if len(slice.Through) == 1 {
		heights = heights[len(heights)/2:][:1]
	}
	grid, err := parallel.Map(ctx, len(heights), s.progress, func(i int) ([]LawPoint, error) {
		o := s.oracle(exact)
		row := collect(spread(polygon.Chord(region, heights[i])), func(x float64) LawPoint {
			point := LawPoint{X: x, Y: heights[i], Value: missing}
			if o.solve(slice.state([]float64{x, point.Y})) {
				move := o.runners[0].Move()
				point.Input, point.Value = move.Input, move.Cost
			}
			return point
		})
		return row, o.err
	})
	if err != nil {
		return LawResult{}, err
	}
	return LawResult{slice, grid}, nil
}

func (s *study) lawOrExact() (tubempc.Controller, error) {
	i := slices.IndexFunc(s.controllers, func(c tubempc.Controller) bool { return c.Method() == tubempc.Custom })
	if i < 0 {
		return s.strict()
	}
	_, _, err := s.comparedControllers() // which checks that they are for this problem
	return s.controllers[i], err
}

// Table has a row for each point: the two states that vary, such as x1 and x2, the input u1, … and the value.
func (r LawResult) Table() table.Table {
	points := slices.Concat(r.Grid...)
	place := []table.Column{table.Floats(fmt.Sprint("x", r.X+1), collect(points, func(p LawPoint) float64 { return p.X })).WithHeading(r.label(r.X))}
	if len(r.Through) > 1 && r.X != r.Y {
		place = append(place, table.Floats(fmt.Sprint("x", r.Y+1), collect(points, func(p LawPoint) float64 { return p.Y })).WithHeading(r.label(r.Y)))
	}
	return tabulate("Control law and value function for "+r.describe(), place, vectors("u", r.Problem.InputLabels(), points, func(p LawPoint) []float64 { return p.Input }),
		[]table.Column{table.Floats("value", collect(points, func(p LawPoint) float64 { return p.Value }))}).WithNote(inspect.Caveat(r.Problem))
}

// String sums the result up in one line.
func (r LawResult) String() string {
	return withCaveat(fmt.Sprintf("Control law and value function for %s: %d points in a feasible area of at least %.5g", r.describe(), len(slices.Concat(r.Grid...)), r.Area()), ". ", r.Problem)
}
