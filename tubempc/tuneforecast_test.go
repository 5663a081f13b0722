package tubempc

import (
	"errors"
	"math"
	"slices"
	"testing"
)

const slopeProblem = `{"A": [[1, 1], [0, 1]], "B": [0.5, 1], "Q": {"diagonal": [1, 1]}, "R": 0.1, "N": 8, "U": {"bound": 1},
	"X": {"bound": [10, 3]}, "x0": [0, 0], "Bd": [0, 1],
	"measuredDisturbance": {"lower": [-0.3], "upper": [0.2], "change": [0.05]}, "scenario": {"d1": [0, 0.05, 0.1, 0.15]}}`

// The multiple that tuning reports is the one that the sets of its problem have.
func TestTuningCountsMeasuredDisturbances(t *testing.T) {
	tuning := must(must(Parse([]byte(slopeProblem))).Tune())
	if got := must(tuning.Problem.TubeSets()).MaxDisturbanceScale(); math.Abs(got/tuning.Scale-1) > 0.01 {
		t.Errorf("tuning says that %v times the disturbances fit, and the sets %v", tuning.Scale, got)
	}
	transfer := must(Load("testdata/v3/transfer.json"))
	if _, err := must(transfer.With(func(s *Spec) { s.W = box([]float64{-1}, []float64{1}) })).Tune(); !errors.Is(err, ErrInvalid) {
		t.Errorf("tuning transfer functions gives %v", err)
	}
}

// Without W, the rounding of the steady state for d must not count as a disturbance.
func TestAKnownDisturbanceAloneNeverVoidsTheBudget(t *testing.T) {
	p := must(Parse([]byte(slopeProblem)))
	run := must(Simulate(must(p.Controller()), p.Start(), 80, NoNoise()))
	if step := slices.Index(run.Routes()[1:], Scratch); step >= 0 {
		t.Errorf("step %d is solved from scratch", step+1)
	}
}
