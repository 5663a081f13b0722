package tubempc_test

import (
	"testing"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

// BenchmarkScaledStep replays closed loops on corner plants that switch, with corner disturbances.
// Each begins after its first step, which has no plan to start from. The time is that of a mean step.
func BenchmarkScaledStep(b *testing.B) {
	planar := must(planarAt(0.3).Controller())
	quadrotor := must(uncertainMotors(0.2).Controller())
	tilted := linalg.Times(0.95, edgeState(quadrotor, linalg.Axis(12, 3, 5)))
	for _, c := range []struct {
		name  string
		ctrl  tubempc.Controller
		start []float64
		steps int
	}{
		{"planar", planar, linalg.Times(0.99, edgeState(planar, []float64{8, 0})), 50},
		{"quadrotor near the edge", quadrotor, tilted, 10},
		{"quadrotor at rest", quadrotor, make([]float64, 12), 50},
	} {
		b.Run(c.name, func(b *testing.B) {
			states := must(tubempc.Simulate(c.ctrl, c.start, c.steps+1, tubempc.VertexNoise(1))).States()
			runner := c.ctrl.Runner()
			b.ReportAllocs()
			for step := 0; b.Loop(); step = (step + 1) % c.steps {
				if step == 0 {
					b.StopTimer()
					runner.Reset()
					must(runner.Step(states[0]))
					b.StartTimer()
				}
				must(runner.Step(states[step+1]))
			}
		})
	}
}

// BenchmarkScaledDesign includes the search for the gain.
func BenchmarkScaledDesign(b *testing.B) {
	for name, p := range map[string]tubempc.Problem{"planar": planarAt(0.3), "quadrotor": uncertainMotors(0.2)} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				must(p.TubeSets())
			}
		})
	}
}
