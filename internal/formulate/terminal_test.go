package formulate_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	plant "github.com/tubempc/tubempc/internal/testplant"
	"github.com/tubempc/tubempc/tubempc"
)

func lastOffsets(d *formulate.Design) []float64 {
	if d.Growing {
		return d.Model.Offsets[d.Horizon]
	}
	return d.Offsets
}

// lastPushes returns how each corner of W moves the last state of a shifted plan. A rigid tube's plan never feels one.
func lastPushes(d *formulate.Design) (pushes [][]float64) {
	n, m, size := d.Dims()
	if !d.Growing {
		return [][]float64{make([]float64, size)}
	}
	for _, w := range plant.Must(d.W.Vertices()) {
		if d.E != nil {
			w = linalg.Apply(d.E, w)
		}
		loop := plant.NewLoop(d, w, make([]float64, m))
		for range d.Horizon {
			loop.Step(linalg.Apply(d.Gain, loop.PlanningState()), make([]float64, n), nil)
		}
		pushes = append(pushes, loop.PlanningState())
	}
	return pushes
}

// room returns the least that the LQR law leaves, from a point (q̃, θ), of the last stage's limits now and of the rows later.
func room(d *formulate.Design, rows ocp.Halfspaces, pushes [][]float64, point []float64) float64 {
	_, _, size := d.Dims()
	q, theta := point[:size], point[size:]
	stage := slices.Concat(q, linalg.Apply(d.LQR, q))
	if len(theta) > 0 {
		floats.Add(stage, linalg.Apply(d.Steady.Basis, theta))
	}
	least := ocp.Halfspaces{Normals: d.Model.Limits.Normals, Offsets: lastOffsets(d)}.Margin(stage)
	for _, push := range pushes {
		next := linalg.Plus(linalg.Apply(d.ClosedLoop(d.LQR), q), push)
		least = min(least, rows.Margin(slices.Concat(next, theta)))
	}
	return least
}

// From a corner of the largest invariant set, the worst case touches a limit or the set's own edge, and passes neither.
func TestTheTerminalSetIsInvariantAndNoSmallerThanItMustBe(t *testing.T) {
	for _, features := range plant.Combinations(plant.Growing, plant.Rates, plant.Delay, plant.OwnGain, plant.Setpoint) {
		d := design(features...)
		_, _, size := d.Dims()
		rows := ocp.Halfspaces{Normals: slices.Clone(d.Model.Terminal.Normals), Offsets: slices.Clone(d.Model.Terminal.Offsets)}
		for i, normal := range d.Model.SteadyLimits.Normals {
			rows.Append(slices.Concat(make([]float64, size), normal), d.Model.SteadyLimits.Offsets[i])
		}
		for _, corner := range plant.Must(plant.Must(rows.Set(size + d.Model.Thetas)).Vertices()) {
			if left := room(d, rows, lastPushes(d), corner); math.Abs(left) > 1e-8 {
				t.Errorf("%v: the corner %v leaves %v", features, corner, left)
			}
		}
	}
}

func TestASteadyStateKeepsWithinTheLimitsOfTheLongRun(t *testing.T) {
	for _, features := range plant.Combinations(plant.Growing, plant.Rates, plant.Delay) {
		d := design(append(features, plant.Setpoint)...)
		for _, theta := range plant.Must(plant.Must(d.Model.SteadyLimits.Set(1)).Vertices()) {
			steady := linalg.Apply(d.Steady.Basis, theta)
			x, u := steady[:2], steady[len(steady)-1:]
			shares := linalg.Divided(linalg.Apply(linalg.FromRows(d.Model.Limits.Normals), steady), d.Offsets)
			if !floats.EqualApprox(plant.Next(d, x, u), x, rounding) || math.Abs(floats.Max(shares)-0.99) > rounding {
				t.Errorf("%v: the farthest steady state %v takes %v of the limits", features, steady, shares)
			}
		}
	}
}

func TestWithoutATerminalSetTheLastStateKeepsItsOwnLimits(t *testing.T) {
	for _, features := range plant.Combinations(plant.Growing, plant.Delay) {
		d := design(append(features, `"terminal": "none"`)...)
		var want []float64
		for i, l := range d.Limits {
			if l.Set == formulate.StateSet {
				want = append(want, lastOffsets(d)[i])
			}
		}
		if !slices.Equal(d.Model.Terminal.Offsets, want) {
			t.Errorf("%v: the last offsets are %v, want %v", features, d.Model.Terminal.Offsets, want)
		}
	}
}

func TestAGivenTerminalSetIsTakenOnlyIfItIsInvariant(t *testing.T) {
	for _, features := range plant.Combinations(plant.Growing, plant.Delay, plant.OwnGain) {
		p := plant.Problem(features...)
		d := plant.Parts(p).Design
		refusals := map[string]int{}
		// A small copy is invariant without the disturbance, but not with it. A lopsided one is not in either case.
		for _, scale := range []float64{1e-5, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.5, 1, 1.001} {
			scaled := plant.Must(d.Maximal.Set().Scale(scale))
			cut := plant.Must(geom.FromHalfspaces([][]float64{{0, 1}}, []float64{0.01 * scale}))
			for _, set := range []geom.Polyhedron{scaled, plant.Must(scaled.Intersect(cut))} {
				rows, least := plant.Must(ocp.HalfspacesOf(set)), math.Inf(1)
				for _, corner := range plant.Must(set.Vertices()) {
					least = min(least, room(d, rows, lastPushes(d), corner))
				}
				_, err := plant.Must(p.With(func(s *tubempc.Spec) { s.Terminal = set })).TubeSets()
				if invariant := least > -1e-9*scale; invariant != (err == nil) {
					t.Errorf("%v: a set of scale %g that leaves %g gives %v", features, scale, least, err)
				}
				if errors.Is(err, tubempc.ErrAssumption) && set.String() == scaled.String() {
					refusals[map[bool]string{true: "invariance", false: "limits"}[strings.Contains(err.Error(), "not invariant")]]++
				}
			}
		}
		if refusals["limits"] == 0 || d.Growing && refusals["invariance"] == 0 {
			t.Errorf("%v: the sets were refused only for %v", features, refusals)
		}
	}
}
