package datasets

import (
	"math"
	"testing"

	"github.com/tubempc/tubempc/tubempc"
)

func TestNonlinearDatasetsLeanOnALimitAndArrive(t *testing.T) {
	for name, want := range map[string][]float64{"pendulum": {0, 0}, "reactor": {0.5, 350}} {
		p := must(Load(name))
		run := must(tubempc.Simulate(must(p.Controller()), p.Start(), 120, tubempc.NoNoise()))
		end := run.States()[120]
		if math.Hypot(end[0]-want[0], end[1]-want[1]) > 1e-3 || run.Margin() < 0 || run.Margin() > 0.02 {
			t.Errorf("%s ends at %v, and comes within %g of a limit", name, end, run.Margin())
		}
	}
}
