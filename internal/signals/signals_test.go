package signals_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/internal/store"
	plant "github.com/tubempc/tubempc/internal/testplant"
)

// begin returns the signals of a problem, and its loop at x.
func begin(x []float64, features ...string) (*signals.Diagram, *signals.Signals, *plant.Loop) {
	parts := plant.Parts(plant.Problem(features...))
	before := append(slices.Clone(parts.Design.U0), 0)[:1]
	return parts.Diagram, signals.New(parts.Diagram), plant.NewLoop(parts.Design, x, before)
}

// Every other step runs on signals that have been saved and loaded.
func TestThePlanningStateIsThePredictedEstimate(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, features := range plant.Combinations(plant.Rates, plant.Delay, plant.Observer, plant.Setpoint) {
		diagram, s, loop := begin([]float64{0, 0}, features...)
		corners := plant.Must(loop.Design.W.Vertices())
		for step := range 20 {
			noise, u := []float64{-0.004 + 0.016*rng.Float64()}, []float64{rng.NormFloat64()}
			plant.Must(s.PlanningState(linalg.Times(7, loop.Measurement(noise)))) // a step that fails leaves no trace
			got := plant.Must(s.PlanningState(loop.Measurement(noise)))
			if want := loop.PlanningState(); !floats.EqualApprox(got, want, 1e-12) {
				t.Fatalf("%v, step %d: %v, want %v", features, step, got, want)
			}
			s.Apply(u)
			loop.Step(u, corners[rng.IntN(len(corners))], noise)
			if step%2 == 0 {
				var w store.Writer
				s.Write(&w)
				s = signals.New(diagram)
				s.Read(store.NewReader(w.Payload()), signals.SnapshotVersion)
			}
		}
		measured, u := loop.Measurement([]float64{0}), []float64{5}
		if allocations := testing.AllocsPerRun(3, func() {
			plant.Must(s.PlanningState(measured))
			s.Saturate(u)
			s.Apply(u)
		}); allocations != 0 {
			t.Errorf("%v: a step allocates %v times", features, allocations)
		}
	}
}

func TestAnInputIsClippedToItsLimitsAndItsRateFromTheLastOne(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for _, features := range plant.Combinations(plant.Rates, plant.Delay) {
		_, s, loop := begin([]float64{0, 0}, features...)
		last := loop.Last()[0]
		for step := range 300 {
			lower, upper := -1.0, 0.6
			if loop.Design.Rates {
				lower = max(lower, last-0.7)
				upper = min(upper, last+0.5)
			}
			wanted := []float64{rng.NormFloat64(), lower - 1e-7, upper + 1e-7, lower, upper}[rng.IntN(5)]
			u := []float64{wanted}
			plant.Must(s.PlanningState(loop.X))
			s.Saturate(u)
			if want := min(max(wanted, lower), upper); math.Abs(u[0]-want) > 1e-12 {
				t.Fatalf("%v, step %d: %v after %v becomes %v, want %v", features, step, wanted, last, u, want)
			}
			s.Apply(u)
			last = u[0]
		}
	}
}

// roomDuringDelay returns the least that the worst case leaves of a limit, from x, before the first input acts.
// With an observer that is by the design's own offsets, which the tests of package formulate check.
func roomDuringDelay(d *formulate.Design, x, before []float64) float64 {
	worst := plant.WorstCase(d, linalg.Identity(2), d.W, d.Delay)
	offsets := plant.Must(d.OffsetsDuringDelay())
	loop, room := plant.NewLoop(d, x, before), math.Inf(1)
	for step := range d.Delay {
		for i, value := range loop.Step([]float64{0}, []float64{0, 0}, []float64{0}) {
			left := d.Limits[i].Room - worst[step][i]
			if d.Observed() {
				left = offsets[step][i]
			}
			if !d.Limits[i].OnGivenInput() {
				room = min(room, left-value)
			}
		}
	}
	return room
}

func TestAStartIsTakenUpToWhereTheDelayCanBreakALimit(t *testing.T) {
	for _, features := range plant.Combinations(plant.Rates, plant.Observer, plant.Growing) {
		_, s, loop := begin([]float64{0, 0}, append(features, plant.Delay)...)
		d := loop.Design
		for angle := 0.0; angle < 2*math.Pi; angle += 0.15 {
			at := func(radius float64) []float64 { return []float64{radius * math.Cos(angle), radius * math.Sin(angle)} }
			inside, outside := 0.0, 5.0
			for outside-inside > 1e-5 {
				if middle := (inside + outside) / 2; roomDuringDelay(d, at(middle), loop.Last()) >= 0 {
					inside = middle
				} else {
					outside = middle
				}
			}
			for radius, want := range map[float64]error{inside: nil, outside + 1e-5: ocp.ErrInfeasible} {
				loop.X = at(radius)
				if d.Observed() {
					s.SetEstimate(loop.X)
				}
				plant.Must(s.PlanningState(loop.Measurement([]float64{0})))
				if err := s.CheckDelay(); !errors.Is(err, want) {
					t.Fatalf("%v: from %v the check gives %v, want %v", features, loop.X, err, want)
				}
			}
		}
	}
}

func TestTheFirstMeasurementMustFitTheFirstEstimate(t *testing.T) {
	_, s, loop := begin([]float64{0, 0}, plant.Observer)
	lower, upper := plant.Bounds(loop.Design.Observer.Innovations)
	for _, edge := range []float64{lower[0], upper[0]} {
		for share, want := range map[float64]error{0.999: nil, 1.001: ocp.ErrInvalid} {
			plant.Must(s.PlanningState([]float64{share * edge}))
			if err := s.CheckEstimate(); !errors.Is(err, want) {
				t.Errorf("%v times the innovation %v gives %v, want %v", share, edge, err, want)
			}
		}
	}
}

func TestOneBadReadingIsForgottenButAJumpIsFollowed(t *testing.T) {
	for name, readings := range map[string][]float64{"glitch": {0, 100, 0, 0}, "jump": {0, 1, 1, 1}} {
		_, s, _ := begin([]float64{0, 0}, plant.Observer)
		var x []float64
		for _, y := range readings {
			x = slices.Clone(plant.Must(s.PlanningState([]float64{y})))
			s.Apply([]float64{0})
		}
		if name == "glitch" && !linalg.IsZero(x) || name == "jump" && x[0] < 0.5 {
			t.Errorf("after a %s the estimate is %v", name, x)
		}
	}
}

func TestOnlyTheRoundingOfAFloat32IsForgiven(t *testing.T) {
	_, _, loop := begin([]float64{0, 0})
	moved := make([]float64, 2)
	if !signals.Unround(moved, []float64{2 * (1 + 1e-7), 0.1}, loop.Design) || moved[0] > 2 || moved[0] < 2-1e-5 {
		t.Errorf("a state that passes its limit by rounding is moved to %v", moved)
	}
	for _, x := range [][]float64{{2 * (1 + 1e-5), 0.1}, {0.1, -1.5001}, {0.1, 0.1}} {
		if signals.Unround(moved, x, loop.Design) {
			t.Errorf("%v is moved to %v", x, moved)
		}
	}
}
