package figure

import (
	"math"
	"strings"
	"testing"

	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/tubempc"
)

// In every combination of features, each figure can be made and each signal lies in its band.
func TestBandsHoldTheirSignals(t *testing.T) {
	features := []string{`, "delay": 2, "u0": [0.05]`, `, "tube": "growing"`, `, "V": {"lower": -0.004, "upper": 0.002}`, `, "dU": {"lower": -0.9, "upper": 1}`,
		`, "setpoint": [{"step": 1, "value": [1]}, {"step": 6, "value": [-9]}]`}
	for combination := range 1 << len(features) {
		var keys strings.Builder
		for i, feature := range features {
			if combination>>i&1 == 1 {
				keys.WriteString(feature)
			}
		}
		t.Run(keys.String(), func(t *testing.T) {
			check := func(err error) {
				if t.Helper(); err != nil {
					t.Fatal(err)
				}
			}
			p, err := tubempc.Parse([]byte(`{"A": [[0.9, 0.5], [0, 0.5]], "B": [[0], [1]], "C": [[1, 0]], "D": 0.2, "Q": [[1, 0], [0, 0]], "R": 1, "N": 6, "x0": [-2, 0],
				"Y": {"lower": -3, "upper": 2}, "U": {"lower": -1, "upper": 1}, "W": {"lower": [-0.01, -0.02], "upper": [0.02, 0.01]}, "epsilon": 1e-2` + keys.String() + `}`))
			check(err)
			ctrl, err := p.Controller()
			check(err)
			run, err := tubempc.Simulate(ctrl, p.Start(), 12, tubempc.VertexNoise(combination))
			check(err)
			for _, g := range []signal{stateSignal, inputSignal, outputSignal} {
				spans, err := drawnRun{Trajectory: run, steps: run.Len()}.spans(g, 0)
				check(err)
				for step, span := range spans {
					const rounding = 1e-7
					if value := g.values(run)[step][0]; !(span[0]-rounding <= value && value <= span[1]+rounding) && (step > 2 || !math.IsNaN(span[0])) {
						t.Errorf("at step %d the %s is %g, and its band %v", step, g.name, value, span)
					}
				}
			}
			for _, draw := range []func(tubempc.TubeSets) (*plot.Plot, error){Growth, Tightening, Terminal} {
				_, err := draw(ctrl.Sets())
				check(err)
			}
			_, err = Tube(run)
			check(err)
		})
	}
}
