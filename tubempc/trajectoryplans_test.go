package tubempc_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/tubempc/tubempc/tubempc"
)

// The prices make each plan depend on the errors of its forecast, which a run does not keep.
func TestPlansAreThoseOfTheRun(t *testing.T) {
	p, err := tubempc.Parse([]byte(`{"A": 0.9, "B": 1, "Bd": 0.3, "Q": 1, "R": 1, "N": 6, "tube": "growing",
		"operatingPoint": {"x": [20], "u": [5], "d": [2]}, "X": {"lower": 18, "upper": 23}, "U": {"lower": 0, "upper": 9},
		"W": {"bound": 0.05}, "measuredDisturbance": {"lower": [0], "upper": [4], "change": [1], "error": [0.3]},
		"preview": true, "scenario": {"d1": [2, 3, 4, 3, 2, 1], "price1": [0, 1, 2, 1]}}`))
	if err != nil {
		t.Fatal(err)
	}
	ctrl, err := p.Controller()
	if err != nil {
		t.Fatal(err)
	}
	for _, noise := range []tubempc.Noise{tubempc.VertexNoise(3), tubempc.UniformNoise(4)} {
		start := []float64{21}
		run, err := tubempc.Simulate(ctrl, start, 8, noise)
		if err != nil {
			t.Fatal(err)
		}
		start[0] = 19 // the caller's own
		for _, steps := range [][]int{{5, 0, 5}, {7, 5, 2}} {
			plans, err := run.Plans(steps...)
			if err != nil {
				t.Fatal(err)
			}
			for i, step := range steps {
				q, v := plans[i].States[0], plans[i].Inputs[0]
				if !slices.Equal(q, run.NominalStates()[step]) || !slices.Equal(v, run.NominalInputs()[step]) {
					t.Errorf("%v, step %d: the plan begins with %v and %v, but in the run with %v and %v",
						noise, step, q, v, run.NominalStates()[step], run.NominalInputs()[step])
				}
			}
			plans[0].States[0][0] = 0 // and so is this
		}
		if _, err := run.Plans(8); !errors.Is(err, tubempc.ErrInvalid) {
			t.Errorf("for a step past the end the error is %v", err)
		}
	}
}
