package formulate_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/parts"
	plant "github.com/tubempc/tubempc/internal/testplant"
	"github.com/tubempc/tubempc/tubempc"
)

// The bounds of testplant.Measured.
const lowest, highest, change, mostError = -0.2, 0.5, 0.1, 0.02

// With no budget, a growing tube's controller answers all news with the tube gain alone. Its loop is then linear.
func linearControllers() map[string]tubempc.Controller {
	all := map[string]tubempc.Controller{}
	for _, features := range plant.Combinations(plant.Rates, plant.Delay, plant.OwnGain, plant.Setpoint) {
		for _, preview := range []string{"1", "2", "4", "6", "true"} {
			features := slices.Concat(features, []string{plant.Growing, plant.Measured, `"preview": ` + preview})
			atRest := plant.Must(plant.Problem(features...).With(func(s *tubempc.Spec) {
				s.U0 = nil
				for _, r := range s.Setpoints {
					clear(r.Value)
				}
			}))
			all[fmt.Sprint(features)] = plant.Must(atRest.Controller(tubempc.Budget(0)))
		}
	}
	return all
}

// respond runs the real loop from rest, for the d that is told and the true one. It returns the left sides of the limits
// at each step, and the plan of step 1.
func respond(ctrl tubempc.Controller, told, truth []float64) (values [][]float64, second tubempc.Plan) {
	d, runner := parts.Of(ctrl).Design, ctrl.Runner()
	loop := plant.NewLoop(d, []float64{0, 0}, []float64{0})
	for step := range longRun + d.Delay + 1 {
		plant.Must(0, runner.SetForecast(tubempc.Scenario{"d1": told}.From(step, ctrl.PreviewSteps())))
		u, now := plant.Must(runner.Step(loop.X)), truth[min(step, len(truth)-1)]
		if step == 1 {
			second = runner.Move().Plan
		}
		values = append(values, loop.Step(u, linalg.Times(now, mat.Col(nil, 0, d.Forecast.Bd)), nil))
		for i, l := range d.Limits {
			values[step][i] += now * l.Disturbance[0]
		}
	}
	return values, second
}

// firstChange is a d that changes as much as it may, at the first time that step 0 is not told of.
func firstChange(ctrl tubempc.Controller) []float64 {
	return append(make([]float64, ctrl.PreviewSteps()), change)
}

func TestTheWorstMeasuredDisturbanceReachesEachLimitAndDoesNotPassIt(t *testing.T) {
	for name, ctrl := range linearControllers() {
		d := parts.Of(ctrl).Design
		last := longRun
		if d.K != nil { // past the horizon the LQR law takes over, and the terminal set answers for that
			last = d.Horizon
		}
		toChange, _ := respond(ctrl, firstChange(ctrl), firstChange(ctrl))
		toError, _ := respond(ctrl, []float64{0}, []float64{mostError, 0})
		toW := plant.WorstCase(d, linalg.Identity(2), plant.Problem().Spec().W, last+d.Delay+1)
		before, margins := plant.Must(d.OffsetsBeforeForecast(last)), d.ForecastMargins(last)
		untold := max(ctrl.PreviewSteps()-d.Delay, 1) // the first stage that no forecast reaches
		for i, l := range d.Limits {
			steady := toChange[len(toChange)-1][i]
			for k := range last + 1 {
				step := k + d.Delay
				if l.OnGivenInput() {
					step = k
				}
				// The changes that the tube gain has begun to answer can count from their steady state, and that for the whole range.
				fromLast := toW[step][i]
				overRange := fromLast + max(lowest*steady, highest*steady)/change
				for age := range step + 1 {
					fromLast += math.Abs(toError[age][i]) + math.Abs(toChange[age][i])
					overRange += math.Abs(toError[age][i])
					if age-(step-k) >= untold {
						overRange += math.Abs(toChange[age][i] - steady)
					} else {
						overRange += math.Abs(toChange[age][i])
					}
				}
				got := []float64{before[k][i] - margins.FromLast[k][i], before[k][i] - margins.OverRange[k][i]}
				if want := []float64{l.Room - fromLast, l.Room - overRange}; !floats.EqualApprox(got, want, 1e-8) {
					t.Fatalf("%s: stage %d leaves %v of %s, want %v", name, k, got, l.Text, want)
				}
				if k <= d.Horizon && math.Abs(d.Model.Offsets[k][i]-got[1]) > rounding {
					t.Fatalf("%s: the QP has %v for %s at stage %d, want %v", name, d.Model.Offsets[k][i], l.Text, k, got[1])
				}
				if wasted := got[1] - d.Offsets[i]; k == longRun && (wasted < -1e-8 || wasted > accuracy*l.Room) {
					t.Fatalf("%s: the long run wastes %v of %s", name, wasted, l.Text)
				}
			}
		}
	}
}

// lastJump returns how a change of d moves the last state of a shifted plan, about the steady state for that d.
func lastJump(ctrl tubempc.Controller, d *formulate.Design) []float64 {
	_, _, size := d.Dims()
	_, plan := respond(ctrl, firstChange(ctrl), firstChange(ctrl))
	state := slices.Concat(plan.States[d.Horizon], plan.Inputs[d.Horizon-1])[:size]
	return linalg.Minus(state, linalg.Times(change, mat.Col(nil, 0, d.Rejection)[:size]))
}

func TestTheTerminalSetIsInvariantAgainstAMeasuredDisturbance(t *testing.T) {
	for name, ctrl := range linearControllers() {
		d := parts.Of(ctrl).Design
		if d.Tracking {
			continue
		}
		jump := lastJump(ctrl, d)
		var pushes [][]float64
		for _, push := range lastPushes(d) {
			pushes = append(pushes, linalg.Plus(push, jump), linalg.Minus(push, jump))
		}
		for _, corner := range plant.Must(d.Maximal.Set().Vertices()) {
			if left := room(d, d.Model.Terminal, pushes, corner); math.Abs(left) > 1e-8 {
				t.Fatalf("%s: the corner %v leaves %v", name, corner, left)
			}
		}
	}
}
