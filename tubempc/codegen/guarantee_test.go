package codegen

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

func between(lower, upper []float64) geom.Polyhedron { return must(geom.FromBounds(lower, upper)) }

func interval(lower, upper float64) geom.Polyhedron {
	return between([]float64{lower}, []float64{upper})
}

// lopsided is a resonator with a delay, an observer, rates, and setpoints beyond its limits on either side.
// No set is symmetric, so that a wrong sign shows. The margins take a good part of each limit.
func lopsided(tube tubempc.TubeKind, changes ...func(*tubempc.Spec)) tubempc.Problem {
	s := tubempc.Spec{
		A: mat.NewDense(2, 2, []float64{0.6, 0.5, -0.4, 0.5}),
		B: mat.NewDense(2, 1, []float64{0.2, 0.7}),
		C: mat.NewDense(1, 2, []float64{1, 0}),
		Q: mat.NewDiagDense(2, []float64{1, 0.1}),
		R: mat.NewDense(1, 1, []float64{0.3}),
		X: between([]float64{-0.7, -2}, []float64{1, 1.5}),
		U: interval(-1.1, 1.6), DU: interval(-0.5, 0.8),
		W: between([]float64{-0.02, -0.05}, []float64{0.06, 0.01}),
		V: interval(-0.03, 0.01),
		N: 8, Delay: 2, U0: []float64{0.3}, X0: []float64{0.1, 0}, Tube: tube,
		Setpoints: []tubempc.Setpoint{{Value: []float64{5}}, {Step: 30, Value: []float64{-5}}},
	}
	for _, change := range changes {
		change(&s)
	}
	return must(tubempc.NewProblem(s))
}

func measuredState(s *tubempc.Spec) { s.V = geom.Polyhedron{} }

// nearest returns how near a loop comes to a limit. That is negative if it passes it.
func (l loop) nearest(limit formulate.Limit) float64 {
	slack := math.Inf(1)
	for _, signals := range l.signals {
		slack = min(slack, limit.Offset-floats.Dot(signalRow(limit), signals))
	}
	return slack
}

// A margin is right if the worst disturbances reach the limit, and do not pass it.
func TestTheWorstNoiseReachesTheLimitsAndKeepsThem(t *testing.T) {
	for _, c := range []struct {
		tube     tubempc.TubeKind
		observed bool
		budget   int
		quick    bool
	}{
		{tubempc.Rigid, true, 200, false},
		{tubempc.Growing, true, 200, true},
		{tubempc.Rigid, false, 2, true},
		{tubempc.Growing, false, 2, false},
	} {
		t.Run(fmt.Sprintf("%v/observed=%v", c.tube, c.observed), func(t *testing.T) {
			if !c.quick && !sweep {
				t.Skip("skipped without TUBEMPC_SWEEP=1")
			}
			t.Parallel()
			p, unreachedShare := lopsided(c.tube, measuredState), 0.01
			if c.observed { // the margin allows for innovations that the observer's error rules out
				p, unreachedShare = lopsided(c.tube), 0.35
			}
			ctrl := must(p.Controller(tubempc.Budget(c.budget)))
			var runs []tubempc.Trajectory
			for _, setpoint := range []float64{5, -5} {
				held := []tubempc.Setpoint{{Value: []float64{setpoint}}}
				worst := tubempc.Simulation{Start: p.Start(), Steps: 40, Noise: tubempc.WorstNoise(), Setpoints: held}
				runs = append(runs, must(worst.Run(ctrl)))
			}
			runs = append(runs, must(tubempc.Simulate(ctrl, p.Start(), 60, tubempc.WorstNoise())))

			for _, float := range []bool{false, true} {
				program := generate(t, ctrl, float)
				loops := each(runs, program.keepsLimits)
				for i, limit := range program.precision.limits {
					slack := slices.Min(each(loops, func(l loop) float64 { return l.nearest(limit) }))
					margin := limit.Offset - program.Design.Offsets[i]
					onOutput := limit.State[0] != 0
					if onOutput && slack > unreachedShare*margin {
						t.Errorf("float=%v: %s is missed by %.3g, of a margin of %.3g", float, limit.Text, slack, margin)
					}
				}
			}
		})
	}
}

// A start is refused exactly if Go refuses it. Each is tried on both sides of the edge, in many directions.
func TestTheStartsThatAreTakenAreThoseOfGo(t *testing.T) {
	t.Parallel()
	p := lopsided(tubempc.Growing, measuredState, func(s *tubempc.Spec) { s.Delay = 3 })
	ctrl := must(p.Controller())
	takes := func(x []float64) bool {
		_, err := ctrl.Runner().Step(x)
		if err != nil && !errors.Is(err, tubempc.ErrInfeasible) {
			t.Fatal(err)
		}
		return err == nil
	}
	programs := []*program{generate(t, ctrl, false), generate(t, ctrl, true)}
	const directions = 60
	for i := range directions {
		sine, cosine := math.Sincos(2 * math.Pi * float64(i) / directions)
		at := func(length float64) []float64 { return []float64{length * cosine, length * sine} }
		inside, outside := 0.0, 10.0
		for range 30 {
			if middle := (inside + outside) / 2; takes(at(middle)) {
				inside = middle
			} else {
				outside = middle
			}
		}
		for _, c := range programs {
			for share, want := range map[float64]int{0.99: int(tubempc.Scratch), 1.001: infeasible} {
				c.call('i')
				if got := c.call('s', at(share*inside)...); got != want {
					t.Errorf("float=%v: from %.4g, %g of the way to the edge, the result is %d", c.Float, at(share*inside), share, got)
				}
			}
		}
	}
}

// gusts returns disturbances from the corners of W, of which some are many times as large.
func gusts(p tubempc.Problem, seed, steps int, factor float64) tubempc.Noise {
	rows := must(tubempc.VertexNoise(seed).Sequence(p, steps))
	random := rand.New(rand.NewPCG(uint64(seed), 2))
	for t := 4; t < steps; t += 3 + random.IntN(8) {
		rows[t] = linalg.Times(factor*(2*random.Float64()-1), rows[t])
	}
	return tubempc.RecordedNoise(rows)
}

// With a small budget the C leans on the shifted plan, the line search and the saturation, which gusts put to the test.
func TestGustsOnASmallBudget(t *testing.T) {
	undelayed := func(s *tubempc.Spec) { s.Delay = 0 }
	for _, c := range []struct {
		tube   tubempc.TubeKind
		budget int
	}{{tubempc.Growing, 0}, {tubempc.Growing, 1}, {tubempc.Rigid, 1}} {
		t.Run(fmt.Sprint(c.tube, "/", c.budget), func(t *testing.T) {
			t.Parallel()
			p := lopsided(c.tube, measuredState, undelayed)
			ctrl := must(p.Controller(tubempc.Budget(c.budget), tubempc.Recover()))
			program := generate(t, ctrl, false)
			given := slices.DeleteFunc(slices.Clone(program.Design.Limits), func(l formulate.Limit) bool { return !l.OnGivenInput() })
			seen := map[int]bool{}
			for seed := range 8 {
				noise := gusts(p, seed, 60, float64(4+8*seed))
				program.matches(p.Start(), 60, noise)
				got := program.follow(simulate(ctrl, p.Start(), 60, noise))
				program.check(got, given)
				for _, route := range got.results[1:] {
					seen[route] = true
				}
			}
			if !seen[int(tubempc.Scratch)] || !seen[int(tubempc.Shifted)] || !seen[int(tubempc.Recovered)] {
				t.Errorf("the gusts give only the routes %v", seen)
			}
		})
	}
}
