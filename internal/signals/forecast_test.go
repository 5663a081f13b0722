package signals_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	plant "github.com/tubempc/tubempc/internal/testplant"
)

// The bounds of testplant.Measured.
const lowest, highest, change, mostError = -0.2, 0.5, 0.1, 0.02

func TestTheStepsOfTheDelayAreCheckedWithTheirOwnForecast(t *testing.T) {
	forecast := map[string][]float64{"d1": {0.5, 0.4, 0.3, 0.2}, "x1.upper": {2.2, 1.7, 1.9, 2}}
	_, s, loop := begin([]float64{0, 0}, plant.Delay, plant.Measured, `"preview": 4`)
	d := loop.Design
	offsets := plant.Must(d.OffsetsDuringDelay())
	s.Tell(forecast)
	rng, refused := rand.New(rand.NewPCG(1, 2)), 0
	const trials = 1500
	for range trials {
		start := []float64{5.4*rng.Float64() - 3.1, 2.7*rng.Float64() - 1.6}
		loop := plant.NewLoop(d, start, []float64{0})
		var want error
		for step, now := range forecast["d1"][:d.Delay] {
			for i, value := range loop.Step([]float64{0}, linalg.Times(now, mat.Col(nil, 0, d.Forecast.Bd)), nil) {
				l, left := d.Limits[i], offsets[step][i]
				if l.Set == "X" && l.Normal[0] > 0 {
					left += forecast["x1.upper"][step] - l.Bound
				}
				if !l.OnGivenInput() && value+now*l.Disturbance[0] > left {
					want = ocp.ErrInfeasible
				}
			}
		}
		plant.Must(s.PlanningState(start))
		s.UseTold()
		if err := s.CheckDelay(); !errors.Is(err, want) {
			t.Fatalf("from %v the check gives %v, want %v", start, err, want)
		}
		if want != nil {
			refused++
		}
	}
	if refused < trials/10 || refused > trials*9/10 {
		t.Errorf("%d starts were refused", refused)
	}
}

// The margins count on a d that stays in its range and within its error of the truth. One that is kept must also go on
// from the last by no more than the change.
func TestTheDisturbanceThatIsPlannedForIsOneThatTheMarginsCover(t *testing.T) {
	const told, slack = 3, 1e-12
	_, s, _ := begin([]float64{0, 0}, plant.Measured, `"preview": 3`)
	rng := rand.New(rand.NewPCG(3, 4))
	sign := func() float64 { return float64(1 - 2*rng.IntN(2)) }
	truth := []float64{0}
	for len(truth) < 500 {
		truth = append(truth, min(max(truth[len(truth)-1]+sign()*change, lowest), highest))
	}
	var before [told]float64
	for step := range len(truth) - told {
		var forecast []float64
		for _, value := range truth[step:][:told] {
			forecast = append(forecast, value+sign()*mostError)
		}
		s.Tell(map[string][]float64{"d1": forecast})
		plant.Must(s.PlanningState([]float64{0, 0}))
		if s.UseTold().Outside {
			t.Fatalf("step %d: %v is reported as outside", step, forecast)
		}
		keeps := step > 0 && rng.IntN(2) == 0
		if keeps {
			s.UseKept()
		}
		var now [told]float64
		for k := range now {
			now[k] = s.Disturbance(k)[0]
			if now[k] < lowest || now[k] > highest || math.Abs(now[k]-truth[step+k]) > mostError+slack {
				t.Fatalf("step %d plans for %v where the truth is %v", step, now[k], truth[step+k])
			}
		}
		if keeps && (now[0] != before[1] || now[1] != before[2] || math.Abs(now[2]-now[1]) > change+slack) {
			t.Fatalf("step %d keeps %v as %v", step, before, now)
		}
		before = now
		s.Apply([]float64{0})
	}
}
