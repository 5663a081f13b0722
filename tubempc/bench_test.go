package tubempc_test

import (
	"fmt"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/tubempc"
)

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

// replay returns a function that takes a runner through the states of 20 closed-loop steps, and their number.
func replay(ctrl tubempc.Controller) (loop func(), steps int) {
	run, _ := tubempc.Simulate(ctrl, ctrl.Sets().Problem().Start(), 20, tubempc.UniformNoise(1)) // Paper may get stuck
	runner, states := ctrl.Runner(), run.States()[:run.Len()]
	if p := ctrl.Sets().Problem(); p.Measurement() != nil { // the datasets that have V measure their outputs
		for step, noise := range run.MeasurementNoise() {
			states[step] = floats.AddTo(noise, noise, run.Outputs()[step])
		}
	}
	return func() {
		runner.Reset()
		for _, x := range states {
			must(runner.Step(x))
		}
	}, len(states)
}

func takesAlgorithm1(p tubempc.Problem) bool {
	return !p.Tracks() && p.Spec().Tube != tubempc.Scaled && p.Scenario() == nil
}

func TestARunnerNeverAllocates(t *testing.T) {
	for _, name := range datasets.Names() {
		if must(datasets.Load(name)).Spec().Dynamics != nil {
			continue // a nonlinear plant has tests of its own
		}
		sets := must(must(datasets.Load(name)).TubeSets())
		build := sets.Controller
		variants := [][]tubempc.Option{{tubempc.Safe}, {tubempc.Iterations(2), tubempc.Budget(1)}, {tubempc.Budget(0)}, {tubempc.Paper}, {tubempc.Paper, tubempc.ExactGuess()}, {tubempc.Exact}}
		if p := sets.Problem(); !takesAlgorithm1(p) {
			variants = [][]tubempc.Option{{tubempc.Safe}, {tubempc.Budget(0)}, {tubempc.Exact}}
		} else {
			build = must(sets.StageMap()).Controller
		}
		if slices.Contains([]string{"paper", "nominal"}, name) {
			variants = append(variants, []tubempc.Option{tubempc.Explicit, tubempc.Horizon(9)})
		}
		for _, options := range variants {
			ctrl := must(build(options...))
			if loop, steps := replay(ctrl); steps == 0 || testing.AllocsPerRun(2, loop) != 0 {
				t.Errorf("%s, %v: %d steps allocate %v times", name, ctrl, steps, testing.AllocsPerRun(2, loop))
			}
		}
	}
}

func benchmarkSteps(b *testing.B, name string, build func(...tubempc.Option) (tubempc.Controller, error), options ...tubempc.Option) {
	b.Run(name, func(b *testing.B) {
		loop, steps := replay(must(build(options...)))
		b.ReportAllocs()
		for b.Loop() {
			loop()
		}
		b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*steps), "ns/step")
	})
}

func BenchmarkCaseStudy(b *testing.B) {
	p := datasets.Paper()
	for _, n := range []int{10, 20, 100, 1000} {
		benchmarkSteps(b, fmt.Sprint("safe/N=", n), p.Controller, tubempc.Horizon(n))
		benchmarkSteps(b, fmt.Sprint("guessing/N=", n), p.Controller, tubempc.Horizon(n), tubempc.Iterations(2))
		benchmarkSteps(b, fmt.Sprint("paper/N=", n), p.Controller, tubempc.Horizon(n), tubempc.Paper)
	}
	benchmarkSteps(b, "explicit/N=20", p.Controller, tubempc.Explicit)
}

func BenchmarkDatasets(b *testing.B) {
	for _, name := range datasets.Names() {
		if must(datasets.Load(name)).Spec().Dynamics != nil {
			continue // a nonlinear plant has tests of its own
		}
		p := must(datasets.Load(name))
		benchmarkOffline(b, name, p)
		benchmarkSteps(b, name+"/safe", p.Controller)
		if takesAlgorithm1(p) {
			benchmarkSteps(b, name+"/paper", p.Controller, tubempc.Paper)
		}
	}
}

func benchmarkOffline(b *testing.B, name string, p tubempc.Problem) {
	b.Run(name+"/sets", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			must(p.TubeSets())
		}
	})
	if p.Tracks() {
		return
	}
	b.Run(name+"/maps", func(b *testing.B) {
		sets := must(p.TubeSets())
		for b.Loop() {
			must(sets.StageMap())
		}
	})
}

// The bytes of "controller" bound the memory that a running controller holds.
func BenchmarkChain(b *testing.B) {
	for _, size := range [][2]int{{1, 50}, {2, 50}, {5, 50}, {10, 50}, {20, 50}, {5, 20}, {5, 100}, {5, 1000}} {
		p := must(must(datasets.Chain(size[0])).WithHorizon(size[1]))
		name := fmt.Sprintf("states=%d/N=%d", 2*size[0], size[1])
		benchmarkOffline(b, name, p)
		b.Run(name+"/controller", func(b *testing.B) {
			sets := must(p.TubeSets())
			b.ReportAllocs()
			for b.Loop() {
				must(sets.Controller()).Runner()
			}
		})
		benchmarkSteps(b, name+"/safe", p.Controller)
		benchmarkSteps(b, name+"/paper", p.Controller, tubempc.Paper, tubempc.Workers(1))
	}
}

func BenchmarkWorkers(b *testing.B) {
	for _, name := range []string{"quadrotor", "chain-20"} {
		p := must(datasets.Load(name))
		for _, n := range []int{100, 300, 1000} {
			for _, workers := range []int{1, 2} {
				benchmarkSteps(b, fmt.Sprintf("%s/N=%d/workers=%d", name, n, workers), p.Controller, tubempc.Paper, tubempc.Horizon(n), tubempc.Workers(workers))
			}
		}
	}
}

func BenchmarkExplicitSolution(b *testing.B) {
	sets := must(datasets.Paper().TubeSets())
	for _, n := range []int{10, 20, 30, 50, 70} {
		b.Run(fmt.Sprint("N=", n), func(b *testing.B) {
			var solution tubempc.ExplicitSolution
			for b.Loop() {
				solution = must(sets.ExplicitSolution(b.Context(), tubempc.Horizon(n)))
			}
			b.ReportMetric(float64(solution.Regions()), "regions")
			b.ReportMetric(float64(b.N*solution.Regions())/b.Elapsed().Seconds(), "regions/s")
			b.ReportMetric(float64(solution.Bytes())/1e3, "kB")
		})
	}
}

// BenchmarkFeatures varies one thing at a time on the paper's plant, with limits on both states.
func BenchmarkFeatures(b *testing.B) {
	for _, tube := range []tubempc.TubeKind{tubempc.Rigid, tubempc.Growing} {
		base := must(datasets.Paper().With(func(s *tubempc.Spec) {
			s.Tube, s.X, s.C = tube, must(geom.FromBounds([]float64{-30, -5}, []float64{30, 2})), mat.NewDense(1, 2, []float64{1, 0})
		}))
		benchmarkSteps(b, fmt.Sprint(tube, "/regulating"), base.Controller)
		benchmarkSteps(b, fmt.Sprint(tube, "/tracking"), must(base.With(func(s *tubempc.Spec) {
			s.Setpoints, s.X0 = []tubempc.Setpoint{{Value: []float64{5}}}, []float64{-2, -2}
		})).Controller)
		for _, delay := range []int{0, 40} {
			benchmarkSteps(b, fmt.Sprint(tube, "/delay=", delay), must(base.With(func(s *tubempc.Spec) {
				s.Delay, s.X0, s.W = delay, []float64{-15, 0}, must(s.W.Scale(0.005))
			})).Controller)
		}
	}
}

func BenchmarkControllerStep(b *testing.B) {
	p := datasets.Paper()
	first := must(p.Controller())
	states := must(tubempc.Simulate(first, p.Start(), 20, tubempc.UniformNoise(1))).States()[:20]
	b.ReportAllocs()
	for step, ctrl := 0, first; b.Loop(); step++ {
		if step%len(states) == 0 {
			ctrl = first
		}
		var err error
		if _, ctrl, err = ctrl.Step(states[step%len(states)]); err != nil {
			b.Fatal(err)
		}
	}
}
