package tubempc_test

import (
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/tubempc"
)

func orFatal[Value any](b *testing.B) func(Value, error) Value {
	return func(value Value, err error) Value {
		if err != nil {
			b.Fatal(err)
		}
		return value
	}
}

// replaySteps times the steps of one closed loop, each with its forecast, and reports the mean.
func replaySteps(b *testing.B, p tubempc.Problem, steps int) {
	ctrl := orFatal[tubempc.Controller](b)(p.Controller())
	run := orFatal[tubempc.Trajectory](b)(tubempc.Simulate(ctrl, p.Start(), steps, tubempc.UniformNoise(1)))
	states := run.States()[:steps]
	forecasts := make([]tubempc.Scenario, steps)
	for step := range forecasts {
		forecasts[step] = p.Scenario().From(step, ctrl.PreviewSteps())
	}
	runner := ctrl.Runner()
	for b.Loop() {
		runner.Reset()
		for step, x := range states {
			if len(forecasts[step]) > 0 {
				if err := runner.SetForecast(forecasts[step]); err != nil {
					b.Fatal(err)
				}
			}
			if _, err := runner.Step(x); err != nil {
				b.Fatal(err)
			}
		}
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*steps), "ns/step")
}

// BenchmarkStatedFeatures times the same loop with and without an operating point, and soft limits that are never active.
func BenchmarkStatedFeatures(b *testing.B) {
	variant, set := orFatal[tubempc.Problem](b), orFatal[geom.Polyhedron](b)
	for _, name := range []string{"paper", "cart-pole", "quadrotor"} {
		plain := variant(datasets.Load(name))
		if name != "paper" {
			plain = variant(plain.With(func(s *tubempc.Spec) { s.Tube = tubempc.Growing }))
		}
		n, m := plain.Dims()
		x, u := slices.Repeat([]float64{100}, n), slices.Repeat([]float64{10}, m)
		shifted := variant(plain.With(func(s *tubempc.Spec) {
			s.OperatingPoint = tubempc.OperatingPoint{X: x, U: u}
			s.X, s.U = set(s.X.Translate(x)), set(s.U.Translate(u))
			for i := range s.X0 {
				s.X0[i] += x[i]
			}
		}))
		far := set(geom.FromBounds(slices.Repeat([]float64{-1e3}, n), slices.Repeat([]float64{1e3}, n)))
		hard := variant(plain.With(func(s *tubempc.Spec) { s.Y = far }))
		soft := variant(hard.With(func(s *tubempc.Spec) { s.SoftY.ByRow = []float64{1e4} }))
		b.Run(name+"/plain", func(b *testing.B) { replaySteps(b, plain, 40) })
		b.Run(name+"/operating-point", func(b *testing.B) { replaySteps(b, shifted, 40) })
		b.Run(name+"/far-hard-limits", func(b *testing.B) { replaySteps(b, hard, 40) })
		b.Run(name+"/far-soft-limits", func(b *testing.B) { replaySteps(b, soft, 40) })
	}
}

// BenchmarkPreview times the drone with its moving reference and regulating to rest, and the building.
func BenchmarkPreview(b *testing.B) {
	variant := orFatal[tubempc.Problem](b)
	drone := variant(datasets.Load("drone"))
	regulating := variant(drone.With(func(s *tubempc.Spec) {
		s.Scenario = nil
		s.Preview = 0
	}))
	b.Run("drone/regulating", func(b *testing.B) { replaySteps(b, regulating, 240) })
	small := variant(drone.With(func(s *tubempc.Spec) { // on which no limit is active
		for _, values := range s.Scenario {
			floats.Scale(0.1, values)
		}
	}))
	b.Run("drone/small-figure", func(b *testing.B) { replaySteps(b, small, 240) })
	b.Run("drone/preview", func(b *testing.B) { replaySteps(b, drone, 240) })
	b.Run("building", func(b *testing.B) { replaySteps(b, variant(datasets.Load("building")), 144) })
}
