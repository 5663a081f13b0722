package analysis

import (
	"fmt"
	"slices"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/polygon"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

// Slice is a plane in the state space, and the part of it that is feasible. Polygons in it are
// lists of points (x, y) in counter-clockwise order. For a plant with one state, y runs from −1 to 1 and means nothing.
//
// It is that of a first step: after the input u0, for the first setpoint or forecast, and with V of the estimate.
type Slice struct {
	Problem tubempc.Problem
	Horizon int
	// X and Y are the two states that vary, counted from 0. The others are those of Through.
	X, Y    int
	Through []float64
	// Feasible is a polygon in the feasible set, with its corners on the set's edge.
	Feasible [][]float64
	// CutOff says that the set reaches more than 1000 times as far as the problem's start and X_T do, and Feasible stops there.
	CutOff bool
}

// Area returns the area of Feasible, or its length for a plant with one state.
func (s Slice) Area() float64 { return s.area(s.Feasible) }

func (s Slice) area(p [][]float64) float64 {
	if len(s.Through) == 1 {
		return polygon.Area(p) / 2
	}
	return polygon.Area(p)
}

// state returns the state at a point of the plane.
func (s Slice) state(point []float64) []float64 {
	x := slices.Clone(s.Through)
	if x[s.X] = point[0]; len(x) > 1 {
		x[s.Y] = point[1]
	}
	return x
}

// label returns the name and the unit of a state.
func (s Slice) label(state int) string {
	if labels := s.Problem.StateLabels(); state >= 0 && state < len(labels) {
		return labels[state]
	}
	return fmt.Sprint("x", state+1)
}

func (s Slice) describe() string {
	text := fmt.Sprint("N = ", s.Horizon)
	if len(s.Through) > 2 {
		text += fmt.Sprintf(", in the plane of %s and %s through %.4g", s.label(s.X), s.label(s.Y), s.Through)
	}
	return text + inspect.Conditions(s.Problem)
}

const (
	// The outline gets at most edgeCorners corners, each found to within edgeAccuracy of its distance: far below a pixel.
	edgeCorners  = 300
	edgeAccuracy = 1e-5
)

// slice finds the feasible part of the chosen plane.
func (s *study) slice(exact tubempc.Controller) (Slice, error) {
	return s.sliceWithin(exact, edgeAccuracy)
}

func (s *study) sliceWithin(exact tubempc.Controller, accuracy float64) (Slice, error) {
	n, _ := s.problem.Dims()
	result := Slice{Problem: s.problem, Horizon: exact.Horizon(), X: s.plane[0], Y: s.plane[1], Through: slices.Clone(listOr(s.through, s.design().Origin.State...))}
	if min(result.X, result.Y) < 0 || result.X >= n || result.Y >= max(n, 2) || result.X == result.Y {
		return Slice{}, invalid("the plane is that of the states %d and %d; give two different ones from 0 to %d", result.X, result.Y, n-1)
	}
	if err := s.checkState("the state that the slice passes through", result.Through); err != nil {
		return Slice{}, err
	}
	_, err := exact.Solve(result.Through)
	if start := s.problem.Start(); err != nil && len(s.through) == 0 && start != nil { // as when u0 is far from rest
		if _, startErr := exact.Solve(start); startErr == nil {
			result.Through, err = start, nil
		}
	}
	if err != nil {
		return Slice{}, fmt.Errorf("the state that the slice passes through, which analysis.Through chooses: %w", err)
	}
	o, center := s.oracle(exact), result.Through
	boundary := func(direction []float64, inside float64) []float64 {
		return linalg.Plus(center, linalg.Times(o.maxStep(center, direction, inside, accuracy), direction))
	}
	right, left := boundary(linalg.Axis(n, result.X, 1), 0), boundary(linalg.Axis(n, result.X, -1), 0)
	if n == 1 {
		result.Feasible = polygon.Box(left[0], -1, right[0], 1)
	} else {
		corners := [][]float64{right, boundary(linalg.Axis(n, result.Y, 1), 0), left, boundary(linalg.Axis(n, result.Y, -1), 0)}
		result.Feasible = result.refine(collect(corners, result.point), accuracy, boundary)
	}
	result.CutOff = o.cutOff
	return result, o.err
}

func (s Slice) point(x []float64) []float64 { return []float64{x[s.X], x[s.Y]} }

// refine moves the middle of an edge out to the boundary, again and again. It takes the edge whose
// parent gained the most area. An edge that gains none is part of the boundary, as the set is convex.
func (s Slice) refine(corners [][]float64, accuracy float64, boundary func(direction []float64, inside float64) []float64) [][]float64 {
	priority := slices.Repeat([]float64{polygon.Area(corners)}, len(corners)) // of the edge that begins at each corner
	for len(corners) < edgeCorners {
		i := slices.Index(priority, slices.Max(priority))
		if priority[i] <= 0 {
			break
		}
		from, to := corners[i], corners[(i+1)%len(corners)]
		direction := linalg.Minus(s.state([]float64{(from[0] + to[0]) / 2, (from[1] + to[1]) / 2}), s.Through)
		sector := polygon.Area([][]float64{s.point(s.Through), from, to})
		if priority[i] = 0; sector <= 0 { // Through lies on this edge
			continue
		}
		corner := s.point(boundary(direction, 1))
		if gain := polygon.Area([][]float64{from, corner, to}); gain > 2*accuracy*sector {
			priority[i] = gain
			corners, priority = slices.Insert(corners, i+1, corner), slices.Insert(priority, i+1, gain)
		}
	}
	return corners
}
