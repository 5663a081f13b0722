package tube_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	plant "github.com/tubempc/tubempc/internal/testplant"
	"github.com/tubempc/tubempc/internal/tube"
)

func TestMarginsAndSectionsEqualTheWorstSequenceOfCorners(t *testing.T) {
	corners := [][]float64{{0.3, -0.1}, {-0.05, 0.4}, {-0.1, -0.2}}
	set := plant.Must(geom.SumOf(plant.Must(geom.FromVertices(corners))))
	step := mat.NewDense(2, 2, []float64{0.5, -0.9, 0.4, 0.3})
	onRows := mat.NewDense(3, 2, []float64{1, 0, 0.2, -1, 0.7, 0.5})
	rows := [][]float64{{1, 0, 0}, {-1, 0, 0}, {0.3, 1, -2}, {-0.3, -1, 2}}
	worst := func(row []float64, terms int) float64 {
		reached := [][]float64{{0, 0}}
		for range terms {
			var next [][]float64
			for _, e := range reached {
				for _, w := range corners {
					next = append(next, linalg.Plus(linalg.Apply(step, e), w))
				}
			}
			reached = next
		}
		return floats.Max(linalg.Apply(linalg.Product(linalg.FromRows(reached), onRows.T()), row))
	}
	for first := range 3 {
		growing := tube.Series{Map: onRows, Step: step, Set: set, Terms: first, Grows: true}
		fixed := tube.Series{Map: onRows, Step: step, Set: set, Terms: 3 - first}
		for k, margins := range tube.Margins(rows, 3, growing, fixed) {
			section := plant.Must(tube.Section(k, growing, fixed))
			for i, row := range rows {
				want := worst(row, first+k) + worst(row, 3-first)
				if support := tube.Support(section, row); math.Abs(margins[i]-want)+math.Abs(support-want) > 1e-12 {
					t.Errorf("stage %d, row %v: the margin is %v and the support %v, want %v", k, row, margins[i], support, want)
				}
			}
		}
	}
}

// shiftedByHand returns a flat plan one stage on, and ended with the LQR law. Unless its start is free, it is moved to
// start at x, and the tube gain answers that. All is about the plan's steady state.
func shiftedByHand(model *ocp.Model, plan, x []float64) (shifted []float64) {
	n := model.States
	next := func(q, v []float64) []float64 { return linalg.Plus(linalg.Apply(model.A, q), linalg.Apply(model.B, v)) }
	plan = slices.Concat(plan[model.Stage:], linalg.Apply(model.LQR, plan[len(plan)-n:]))
	if model.FreeStart {
		x = plan[:n]
	}
	for stage := range slices.Chunk(plan, model.Stage) {
		v := linalg.Plus(stage[n:], linalg.Apply(model.Gain, linalg.Minus(x, stage[:n])))
		shifted = slices.Concat(shifted, x, v)
		x = next(x, v)
	}
	return append(shifted, x...)
}

// A disturbance in W must leave the shifted plan a plan. A larger one may not, and Covers must tell which.
func TestAShiftedPlanCoversExactlyTheStatesThatItIsAPlanFor(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, features := range plant.Combinations(plant.Growing, plant.Rates, plant.Delay, plant.OwnGain, plant.Setpoint) {
		parts := plant.Parts(plant.Problem(features...))
		d, h, model := parts.Design, parts.Setup.Horizon, parts.Setup.Horizon.Model
		qp, last, shifted := ocp.NewQP(h), h.NewSolution(), h.NewPlan()
		shifter := d.Tube.NewShifter(qp)
		corners := plant.Must(d.W.Vertices())
		covered := map[bool]int{}
		for trial := range 300 {
			loop := plant.NewLoop(d, []float64{5*rng.Float64() - 3, 2.5*rng.Float64() - 1.5}, []float64{0.1})
			x := loop.PlanningState()
			qp.SetTarget([]float64{100 * rng.NormFloat64()}[:model.Thetas])
			qp.SetState(x)
			qp.ColdStart()
			if !qp.Admits(x) || qp.Solve(activeset.Unlimited).Outcome != activeset.Solved {
				continue
			}
			qp.Take(&last)
			steady := make([]float64, model.Stage)
			model.SteadyMap.MulAdd(steady, last.Theta)
			about := make([]float64, h.PlanSize())
			h.Write(about, &last.Plan, nil)
			first := linalg.Plus(about[:model.Stage], steady)
			u := linalg.Plus(first[len(x):], linalg.Apply(d.Gain, linalg.Minus(x, first[:len(x)])))
			size := []float64{0.99, 1.5, 30, 300}[trial%4]
			loop.Step(u, linalg.Times(size, corners[rng.IntN(len(corners))]), nil)
			x = loop.PlanningState()

			covers := shifter.Covers(&last, x)
			violation := shifter.Shift(&shifted, &last.Plan, x)
			got := make([]float64, h.PlanSize())
			h.Write(got, &shifted, nil)
			if want := shiftedByHand(model, about, linalg.Minus(x, steady[:len(x)])); !floats.EqualApprox(got, want, 1e-9) {
				t.Fatalf("%v: the shifted plan is\n%v, want\n%v", features, got, want)
			}
			if model.Thetas == 0 {
				steady = nil
			}
			h.Write(got, &shifted, steady)
			excess := plant.Excess(d, x, got, steady)
			if covers && (excess > 1e-7 || violation > tube.ShiftTolerance) || !covers && (excess < 1e-11 || size < 1) {
				t.Fatalf("%v: %g times W leaves an excess of %g, but Covers is %v", features, size, excess, covers)
			}
			covered[covers]++
		}
		if covered[true] < 10 || covered[false] < 10 {
			t.Errorf("%v: the trials show too little: %v", features, covered)
		}
	}
}
