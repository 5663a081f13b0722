package figure

import (
	"math"
	"testing"

	"github.com/tubempc/tubempc/tubempc"
)

// The band of a scaled tube holds the state, and is far wider where that is far from rest.
func TestTheBandOfAScaledTubeFollowsThePlan(t *testing.T) {
	for _, keys := range []string{``, `, "delay": 1`, `, "operatingPoint": {"x": 0.2, "u": 0.02}`} {
		p, err := tubempc.Parse([]byte(`{"A": 0.9, "B": 1, "uncertain": [{"A": 0.1}], "Q": 1, "R": 1, "N": 10, "x0": 4,
			"X": {"bound": 6}, "U": {"bound": 0.6}, "W": {"bound": 0.005}` + keys + `}`))
		if err != nil {
			t.Fatal(err)
		}
		ctrl, err := p.Controller()
		if err != nil {
			t.Fatal(err)
		}
		run, err := tubempc.Simulate(ctrl, p.Start(), 30, tubempc.VertexNoise(1))
		if err != nil {
			t.Fatal(err)
		}
		drawn, err := View{}.drawnRuns([]tubempc.Trajectory{run})
		if err != nil {
			t.Fatal(err)
		}
		spans, err := drawn[0].spans(stateSignal, 0)
		if err != nil {
			t.Fatal(err)
		}
		states := run.States()
		for step, span := range spans[2:] {
			if x := states[step+2][0]; !(span[0]-1e-9 <= x && x <= span[1]+1e-9) {
				t.Errorf("%s: at step %d the state %g is outside %v", keys, step+2, x, span)
			}
		}
		if first, last := spans[2][1]-spans[2][0], spans[29][1]-spans[29][0]; !(first > 5*last) || math.IsInf(first, 1) {
			t.Errorf("%s: the band is %g wide at first, and %g at last", keys, first, last)
		}
	}
}
