package safe_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/internal/route"
	"github.com/tubempc/tubempc/internal/safe"
	"github.com/tubempc/tubempc/internal/store"
	plant "github.com/tubempc/tubempc/internal/testplant"
	"github.com/tubempc/tubempc/tubempc"
)

// tolerance is well above the solver's, on limits near 1.
const tolerance = 1e-7

var budgets = []int{0, 1, 2, activeset.Unlimited}

// trial is a controller in its loop, from a random start.
type trial struct {
	*parts.Parts
	*safe.Controller
	rng     *rand.Rand
	loop    *plant.Loop
	corners [][]float64
}

func newTrial(designed *parts.Parts, options safe.Options, seed int) *trial {
	rng := rand.New(rand.NewPCG(uint64(seed), 1))
	x := []float64{5*rng.Float64() - 3, 2.5*rng.Float64() - 1.5}
	return &trial{
		Parts:      designed,
		Controller: plant.Must(safe.New(designed.Setup, options)),
		rng:        rng,
		loop:       plant.NewLoop(designed.Design, x, []float64{0.1}),
		corners:    plant.Must(designed.Design.W.Vertices()),
	}
}

func (r *trial) target() []float64 {
	return []float64{100 * r.rng.NormFloat64()}[:r.Design.Model.Thetas]
}

// push steps the plant with a multiple of a corner of W, and returns the left sides of the limits.
func (r *trial) push(u []float64, size float64) []float64 {
	return r.loop.Step(u, linalg.Times(size, r.corners[r.rng.IntN(len(r.corners))]), nil)
}

func (r *trial) snapshot() []byte {
	var w store.Writer
	r.Write(&w)
	return w.Payload()
}

// checkStep requires that the last plan is one for x, and that u follows from it.
func (r *trial) checkStep(x, u []float64) error {
	plan := make([]float64, r.Setup.Horizon.PlanSize())
	r.WritePlan(plan)
	if excess := plant.Excess(r.Design, x, plan, r.Steady()); excess > tolerance {
		return fmt.Errorf("the %v plan is none, by %g", r.Route(), excess)
	}
	want := linalg.Plus(plan[len(x):][:len(u)], linalg.Apply(r.Design.Gain, linalg.Minus(x, plan[:len(x)])))
	if !floats.EqualApprox(u, want, tolerance) {
		return fmt.Errorf("the input is %v, want %v", u, want)
	}
	return nil
}

func eachDesign(t *testing.T, test func(designed *parts.Parts) error, options ...tubempc.Option) {
	t.Helper()
	for _, features := range plant.Combinations(plant.Growing, plant.Rates, plant.Delay, plant.OwnGain, plant.Setpoint) {
		if err := test(plant.Parts(plant.Problem(features...), options...)); err != nil {
			t.Errorf("%v: %v", features, err)
		}
	}
}

func TestWithinWEveryBudgetKeepsAPlanAndTheLimits(t *testing.T) {
	routes := map[route.Route]int{}
	eachDesign(t, func(designed *parts.Parts) error {
		d := designed.Design
		for seed := range 40 {
			budget := budgets[seed%len(budgets)]
			r := newTrial(designed, safe.Options{Budget: budget}, seed)
			lastCost := math.Inf(1)
			for step := range 16 {
				if step%5 == 0 && d.Tracking {
					r.SetTarget(r.target())
					lastCost = math.Inf(1)
				}
				x := r.loop.PlanningState()
				u, err := r.Step(x)
				if step == 0 && errors.Is(err, ocp.ErrInfeasible) {
					break
				}
				if err == nil {
					err = r.checkStep(x, u)
				}
				report := r.Report()
				if err != nil || step > 0 && (report.Route == route.Scratch || report.Changes > budget) {
					return fmt.Errorf("seed %d, step %d: %+v, %v", seed, step, report, err)
				}
				if !d.Growing && report.Cost > lastCost*(1+tolerance)+tolerance {
					return fmt.Errorf("seed %d, step %d: the cost rises from %v to %v", seed, step, lastCost, report.Cost)
				}
				lastCost = report.Cost
				routes[report.Route]++
				for i, value := range r.push(u, 1) {
					if l := d.Limits[i]; value > l.Room+tolerance && (step >= d.Delay || l.OnGivenInput()) {
						return fmt.Errorf("seed %d, step %d: %s is broken", seed, step, l.Text)
					}
				}
			}
		}
		return nil
	})
	if min(routes[route.Optimal], routes[route.Improved], routes[route.Shifted]) < 50 {
		t.Errorf("the trials show too little: %v", routes)
	}
}

// Whatever moves the state, a step has a true plan, or else there is none and the step changes nothing.
func TestOutsideWAStepHasAPlanOrNoneExists(t *testing.T) {
	failed, replanned := 0, 0
	eachDesign(t, func(designed *parts.Parts) error {
		unlisted := *designed // as for a W with too many facets
		unlisted.Setup.Disturbances = ocp.Halfspaces{}
		for seed := range 60 {
			r := newTrial([]*parts.Parts{designed, designed, &unlisted}[seed%3], safe.Options{Budget: budgets[seed%len(budgets)], Tolerant: true}, seed)
			fresh := plant.Must(safe.New(designed.Setup, safe.Options{}))
			r.SetTarget(r.target())
			for step := range 8 {
				x, before := r.loop.PlanningState(), r.snapshot()
				u, err := r.Step(x)
				if err != nil {
					_, freshErr := fresh.Step(x)
					if err != ocp.ErrInfeasible || freshErr != err || !bytes.Equal(before, r.snapshot()) {
						return fmt.Errorf("seed %d, step %d: %v, and from scratch %v", seed, step, err, freshErr)
					}
					failed += min(step, 1)
					break
				}
				if err := r.checkStep(x, u); err != nil {
					return fmt.Errorf("seed %d, step %d: %w", seed, step, err)
				}
				if step > 0 && r.Route() == route.Scratch {
					replanned++
				}
				r.push(u, []float64{1.1, -1, 3, 40}[r.rng.IntN(4)])
			}
		}
		return nil
	})
	if failed < 30 || replanned < 300 {
		t.Errorf("only %d steps failed, and %d planned anew", failed, replanned)
	}
}

// Without a terminal set the shifted plan may end outside the limits, although every w is in W.
func TestAShiftedPlanThatBreaksALimitIsNotFollowed(t *testing.T) {
	for _, tube := range []string{"rigid", "growing"} {
		designed := plant.Parts(plant.Must(tubempc.Parse(fmt.Appendf(nil, `{"A": "[1 1; 0 1]", "B": "[0.5; 1]", "N": 2,
			"Q": "[1 0; 0 0.1]", "R": 0.01, "terminal": "none", "tube": %q, "X": {"lower": [-30, -5], "upper": [20, 4]},
			"U": {"lower": -1, "upper": 0.6}, "W": {"lower": [-0.01, -0.02], "upper": [0.03, 0.01]}}`, tube))))
		replanned := 0
		for seed := range 20 {
			r := newTrial(designed, safe.Options{Budget: seed % 2}, seed)
			r.loop = plant.NewLoop(designed.Design, []float64{20*r.rng.Float64() - 10, 0}, []float64{0})
			for step := range 12 {
				x := r.loop.PlanningState()
				u, err := r.Step(x)
				if err != nil {
					break
				}
				if err := r.checkStep(x, u); err != nil {
					t.Fatalf("%s, seed %d, step %d: %v", tube, seed, step, err)
				}
				if step > 0 && r.Route() == route.Scratch {
					replanned++
				}
				r.push(u, 1)
			}
		}
		if replanned == 0 {
			t.Errorf("%s: every shifted plan was a plan", tube)
		}
	}
}

func TestRecoveryKeepsTheInputsLimitsAndEndsOnceAPlanExists(t *testing.T) {
	eachDesign(t, func(designed *parts.Parts) error {
		for seed := range 6 {
			r := newTrial(designed, safe.Options{Budget: 200, Recovery: designed.Recovery}, seed)
			r.loop = plant.NewLoop(designed.Design, linalg.Times(30/floats.Norm(r.loop.X, 2), r.loop.X), []float64{0.1})
			for step := range 30 {
				x := r.loop.PlanningState()
				_, noPlan := plant.Must(safe.New(designed.Setup, safe.Options{})).Step(x)
				u, err := r.Step(x)
				if err != nil || (noPlan != nil) != (r.Route() == route.Recovered) || step == 0 && noPlan == nil {
					return fmt.Errorf("seed %d, step %d: the route is %v (%v), and from scratch %v", seed, step, r.Route(), err, noPlan)
				}
				for i, value := range r.push(u, 1) {
					if l := designed.Design.Limits[i]; l.OnGivenInput() && value > l.Room+tolerance {
						return fmt.Errorf("seed %d, step %d: %s is broken", seed, step, l.Text)
					}
				}
			}
			if r.Route() == route.Recovered {
				return fmt.Errorf("seed %d: still recovering at %v", seed, r.loop.X)
			}
		}
		return nil
	}, tubempc.Recover())
}

// Holding the input there would leave the shifted plan outside the QP.
func TestPastTheControlHorizonAPlanFollowsTheLQRLaw(t *testing.T) {
	const freeMoves = 2
	for _, features := range plant.Combinations(plant.Growing, plant.Rates) {
		designed := plant.Parts(plant.Problem(append(features, fmt.Sprint(`"controlHorizon": `, freeMoves))...))
		model := designed.Design.Model
		c := plant.Must(safe.New(designed.Setup, safe.Options{}))
		plant.Must(c.Step([]float64{-1.5, 0.5, 0.1}[:model.States]))
		plan := make([]float64, designed.Setup.Horizon.PlanSize())
		c.WritePlan(plan)
		for k := freeMoves; k < designed.Design.Horizon; k++ {
			q, v := plan[k*model.Stage:][:model.States], plan[k*model.Stage+model.States:][:model.Inputs]
			if want := linalg.Apply(designed.Design.LQR, q); !floats.EqualApprox(v, want, 1e-12) || linalg.IsZero(v) {
				t.Errorf("%v: stage %d has the input %v, want %v", features, k, v, want)
			}
		}
	}
}
