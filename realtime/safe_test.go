package realtime

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

func TestSafeKeepsEveryStageWhateverTheTerminalSet(t *testing.T) {
	p, rng, steps := cart(), rand.New(rand.NewPCG(1, 2)), 0
	for _, terminal := range []geom.Polyhedron{geom.Universe(2), must(p.Terminal.Scale(5)), must(geom.FromBounds([]float64{-9, -0.1}, []float64{0.2, 3}))} {
		p.Terminal = terminal
		for _, budget := range []int{0, 1, Unlimited} {
			for stages := 1; stages < 6; stages++ {
				s := must(must(must(NewModel(p)).Horizon(stages)).NewSafe(SafeOptions{Budget: budget}))
				for range 20 {
					s.Reset()
					x := []float64{10 * rng.NormFloat64(), rng.NormFloat64()}
					for _, w := range must(p.Disturbances.SampleVertices(rng, 10)) {
						u, err := s.Step(x)
						if errors.Is(err, ErrInfeasible) {
							break
						}
						steps++
						for stage := range slices.Chunk(s.Plan()[:3*stages], 3) {
							if !must(must(p.States.Scale(1+1e-8)).Contains(stage[:2])) || !must(must(p.Inputs.Scale(1+1e-8)).Contains(stage[2:])) {
								t.Fatalf("with the budget %d, the plan at %v has the stage %v", budget, x, stage)
							}
						}
						x = linalg.Plus(linalg.Plus(linalg.Apply(p.A, x), linalg.Apply(p.B, u)), w)
					}
				}
			}
		}
	}
	if steps < 3000 {
		t.Errorf("only %d steps were feasible", steps)
	}
}

// A twin whose results are left alone shows what the inputs should be.
func TestSlicesThatAreHandedOutDoNotReachThePlan(t *testing.T) {
	p := cart()
	model := must(NewModel(p))
	h, maps := must(model.Horizon(12)), must(model.StageMaps(5000))
	type stepper interface {
		Step([]float64) ([]float64, error)
		Nominal() []float64
		Plan() []float64
	}
	for _, build := range []func() stepper{
		func() stepper { return must(h.NewSafe(SafeOptions{})) },
		func() stepper { return must(h.NewParallel(maps, ParallelOptions{Iterations: 20})) },
		func() stepper {
			return must(plainOf(h).NewParallel(maps, ParallelOptions{Iterations: 20}))
		},
	} {
		abused, twin, x := build(), build(), []float64{-6, 0}
		for range 6 {
			u, want := must(abused.Step(x)), must(twin.Step(x))
			same := slices.Equal(u, want)
			for _, slice := range [][]float64{u, abused.Nominal(), abused.Plan()} {
				floats.AddConst(7, slice[:cap(slice)])
			}
			if !same || !slices.Equal(abused.Plan(), twin.Plan()) {
				t.Fatalf("the plan at %v is %v, want %v", x, abused.Plan(), twin.Plan())
			}
			x = linalg.Plus(linalg.Apply(p.A, x), linalg.Apply(p.B, want))
		}
	}
}
