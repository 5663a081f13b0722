package codegen

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/datasets"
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
		slack = min(slack, limit.Room-floats.Dot(signalRow(limit), signals))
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
					margin := limit.Room - program.Design.Offsets[i]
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
	programs := []*program{generate(t, ctrl, true)}
	if sweep {
		programs = append(programs, generate(t, ctrl, false))
	}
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
		tube           tubempc.TubeKind
		budget, stages int
	}{{tubempc.Growing, 0, 8}, {tubempc.Growing, 1, 2}, {tubempc.Rigid, 1, 3}} {
		t.Run(fmt.Sprint(c.tube, "/", c.budget), func(t *testing.T) {
			t.Parallel()
			p := lopsided(c.tube, measuredState, undelayed, func(s *tubempc.Spec) { s.N = c.stages })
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
			for seed := range 4 { // just outside W at every step, and setpoints that jump
				rows := must(tubempc.VertexNoise(seed).Sequence(p, 60))
				strong := each(rows, func(w []float64) []float64 { return linalg.Times(1.8, w) })
				program.matches(p.Start(), 60, tubempc.RecordedNoise(strong))

				jumps := tubempc.Simulation{Start: p.Start(), Steps: 60, Noise: tubempc.VertexNoise(seed)}
				for step := 0; step < 60; step += 2 + seed {
					value := []float64{3 * math.Sin(float64(step*step))}
					jumps.Setpoints = append(jumps.Setpoints, tubempc.Setpoint{Step: step, Value: value})
				}
				want := must(jumps.Run(ctrl))
				got := program.keepsLimits(want)
				lost := slices.Contains(got.results[1:], int(tubempc.Scratch))
				// Rounding decides where a rough search in Z stops, and so what a rigid tube makes of its budget.
				if lost || c.tube == tubempc.Growing && got.agreement(want, 1e-6) < want.Len() {
					t.Errorf("with setpoints that jump the inputs are off by %.2g, and the routes are\n%v, want\n%d",
						got.inputError(want, len(got.inputs)), got.results, want.Routes())
				}
			}
			if !seen[int(tubempc.Scratch)] || !seen[int(tubempc.Shifted)] || !seen[int(tubempc.Recovered)] {
				t.Errorf("the gusts give only the routes %v", seen)
			}
		})
	}
}

// No weights may prove that a state with a plan has none, and a solve that stalls there must not start recovery.
func TestOnlyACertificateStartsRecovery(t *testing.T) {
	t.Parallel()
	need(t, "cc")
	ctrl := must(datasets.Paper().Controller(tubempc.Recover()))
	code := must(Generate(ctrl, Options{}))
	dir := written(t, code)
	stalling := regexp.MustCompile(`#define CHANGES \d+`).ReplaceAllString(code.files["mpc.c"], "#define CHANGES 0")
	if err := os.WriteFile(filepath.Join(dir, "mpc.c"), []byte(stalling), 0o600); err != nil {
		t.Fatal(err)
	}
	run(t, dir, "cc", append(slices.Clone(strict), "-I.", must(filepath.Abs("testdata/certificate.c")), "-lm", "-o", "try")...)

	// The speed has its limit at 2, of which the tube takes 0.25.
	for speed, hasPlan := range map[float64]bool{-2: true, 1.9: true, 2.1: false} {
		if route := must(ctrl.Solve([]float64{-7, speed})).Route; (route != tubempc.Recovered) != hasPlan {
			t.Fatalf("at a speed of %v, Go takes the route %v", speed, route)
		}
		var proofs, result int
		must(fmt.Fscan(strings.NewReader(run(t, dir, "./try", "-7", fmt.Sprint(speed))), &proofs, &result))
		if hasPlan != (proofs == 0) || hasPlan && result != numerical {
			t.Errorf("at a speed of %v there are %d proofs, and a solve that stalls gives %d", speed, proofs, result)
		}
	}
}
