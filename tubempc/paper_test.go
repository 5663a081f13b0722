package tubempc

import (
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/qp"
)

// The reference values in this file come from an independent NumPy and SciPy implementation.

func TestClosedLoopCostsOfTheCaseStudy(t *testing.T) {
	p := paperProblem()
	maps := must(must(p.TubeSets()).StageMap())
	for _, want := range []struct {
		options []Option
		cost    float64
	}{
		{[]Option{Paper, Iterations(2)}, 475.8651447}, {[]Option{Paper}, 471.0013838}, {[]Option{Paper, Iterations(100)}, 397.2576498},
		{[]Option{Exact}, 386.0452493}, {nil, 386.0452493}, {[]Option{Iterations(2)}, 386.0452493}, {[]Option{Explicit, Horizon(9)}, 386.0452493},
	} {
		if run := must(Simulate(must(maps.Controller(want.options...)), p.Start(), 40, NoNoise())); math.Abs(run.Cost()-want.cost) > 1e-5 || run.Status() != Completed {
			t.Errorf("%v\nwant the cost %v", run, want.cost)
		}
	}
	if run, _ := Simulate(must(maps.Controller(Paper, Iterations(1))), p.Start(), 40, NoNoise()); run.Status() != Diverged {
		t.Errorf("one iteration should diverge: %v", run)
	}
	if run := must(Simulate(must(maps.Controller(Paper, Iterations(2), ExactGuess())), p.Start(), 40, NoNoise())); math.Abs(run.Cost()/386.0452493-1) > 0.004 {
		t.Errorf("from the exact guess the loss should be below 0.4%%: %v", run)
	}
	if regions := column(stages, maps.Regions); !slices.Equal(regions, []int{384, 8, 11}) || maps.Bytes() > 36000 {
		t.Errorf("%v\nwant 384, 8 and 11 regions within the paper's 36 kB", maps)
	}
}

func TestAlgorithm1RunsIntoTheWall(t *testing.T) {
	p := wallProblem()
	run, err := Simulate(must(p.Controller(Paper)), p.Start(), 40, NoNoise())
	if !errors.Is(err, ErrFirstStage) || run.Len() != 5 || run.Status() != Stuck {
		t.Errorf("want to be stuck at step 5: %v", run)
	}
}

// projectDense states a stage problem from the paper's definition of Yₖ, and gives it to the dense solver.
func projectDense(sets TubeSets, stage Stage, target, x []float64) ([]float64, error) {
	p := sets.problem
	n, m := p.Dims()
	var rows [][]float64
	var offsets []float64
	add := func(h ocp.Halfspaces, of mat.Matrix, shift []float64) {
		for i, normal := range h.Normals {
			rows, offsets = append(rows, linalg.Apply(of.T(), normal)), append(offsets, h.Offsets[i]-floats.Dot(normal, shift))
		}
	}
	weight, identity := linalg.BlockDiagonal(p.spec.Q, p.spec.R), linalg.Identity(n+m)
	state, zeros := identity.Slice(0, n, 0, n+m), make([]float64, n)
	if stage == TerminalStage {
		weight = sets.P()
		add(must(halfspacesOf(sets.Terminal())), linalg.Identity(n), zeros)
	} else {
		var next mat.Dense
		next.Augment(p.a, p.b)
		add(must(halfspacesOf(sets.states)), state, zeros)
		add(must(halfspacesOf(sets.states)), &next, zeros)
		add(must(halfspacesOf(sets.inputs)), identity.Slice(n, n+m, 0, n+m), make([]float64, m))
	}
	if stage == FirstStage {
		add(must(halfspacesOf(sets.design.ZFacets)), linalg.Scaled(-1, state), x)
	}
	result, err := qp.Solve(linalg.Symmetric(weight), linalg.Apply(linalg.Scaled(-1, weight), target), rows, offsets)
	return result.Z, err
}

func TestStageMapsEqualTheQPSolver(t *testing.T) {
	checkSlow(t, func(t *rapid.T) {
		d := newDice(t)
		sets := d.sets(t, 1+min(d.IntN(6), 1), 1+d.IntN(6)/5)
		n, m := sets.Problem().Dims()
		both := []ExplicitStageMap{must(sets.StageMap()), must(sets.StageMap(MaxRegions(0)))}
		for range 30 {
			stage, scale := stages[d.IntN(3)], math.Pow(10, d.between(-1, 1.5))
			if d.oneIn(5) {
				scale *= 1e4
			}
			target, x := d.vector(n+m), d.vector(n)
			if floats.Scale(scale, target); stage == TerminalStage {
				target = target[:n]
			}
			floats.Scale(d.between(0, 4), x)
			// The projection of a target lies on the border of all the regions that meet there.
			for range 2 {
				want, denseErr := projectDense(sets, stage, target, x)
				for _, maps := range both {
					got, err := maps.Project(stage, target, x)
					if errors.Is(denseErr, qp.ErrInfeasible) != errors.Is(err, ErrFirstStage) || denseErr == nil && (err != nil || floats.Distance(got, want, 2) > 1e-8*(1+scale)) {
						t.Fatalf("%v stage at %v, %v: %v (%v), want %v (%v)\n%v", stage, target, x, got, err, want, denseErr, maps)
					}
				}
				if denseErr == nil {
					target = want
				}
			}
		}
	})
}

func planDistance(a, b Plan) float64 {
	return floats.Distance(slices.Concat(slices.Concat(a.States...), slices.Concat(a.Inputs...)), slices.Concat(slices.Concat(b.States...), slices.Concat(b.Inputs...)), math.Inf(1))
}

func TestXiConvergesToTheExactSolution(t *testing.T) {
	checkSlow(t, func(t *rapid.T) {
		d := newDice(t)
		sets := d.sets(t, 1+d.IntN(3), 1+d.IntN(2))
		maps := must(sets.StageMap(MaxRegions(d.IntN(2) * 200)))
		x := d.start(must(sets.Controller(Exact)))
		floats.Scale(0.7, x) // towards the edge the multipliers, and with them the iterations needed, grow without bound
		want := must(sets.Solve(x)).Plan
		it := must(must(maps.Controller(Paper, Rho(d.between(3, 30)))).Begin(x))
		for it = must(it.Advance(100)); planDistance(it.Xi(), want) > 1e-4*(1+floats.Norm(x, 2)); it = must(it.Advance(it.Count())) {
			if it.Count() > 400_000 {
				t.Fatalf("%v is still %v away\n%v", it, planDistance(it.Xi(), want), sets.Problem())
			}
		}
		// The exact solution with its multipliers is a fixed point.
		exact := must(must(maps.Controller(Paper, ExactGuess(), Gamma(math.Inf(1)))).Begin(x))
		if next := must(exact.Next()); planDistance(next.Xi(), want) > 1e-4*(1+floats.Norm(x, 2)) {
			t.Fatalf("an iteration from the exact solution moves by %v", planDistance(next.Xi(), want))
		}
	})
}

func TestRescalingMeetsItsBound(t *testing.T) {
	const gamma = 2
	p := paperProblem()
	sets, x := must(p.TubeSets()), p.Start()
	exact := must(must(sets.Controller(Paper, ExactGuess(), Gamma(math.Inf(1)))).Begin(x))
	it := must(must(sets.Controller(Paper, InitialGuess(exact.Y(), exact.Lambda()), Gamma(gamma))).Begin(x))
	if size, want := must(sets.Cost(it.Y()))+must(sets.DualCost(it.Lambda())), gamma*gamma*floats.Dot(x, x); math.Abs(size/want-1) > 1e-12 {
		t.Errorf("J(y) + J*(λ) = %v, want %v", size, want)
	}
	if move, _, err := must(sets.Controller(Paper)).Step([]float64{0, 0}); err != nil || move.Input[0] != 0 {
		t.Errorf("at the origin: %v, %v", move.Input, err)
	}
}

func TestWorkersDoNotChangeTheResult(t *testing.T) {
	// With a given P the general kernels run; the planar ones use one core.
	p := must(paperProblem().With(func(s *Spec) { s.N, s.P = 90, linalg.Scaled(2, must(paperProblem().TubeSets()).P()) }))
	for _, limit := range []int{0, defaultStageRegions} {
		maps := must(must(p.TubeSets()).StageMap(MaxRegions(limit)))
		inputs := func(workers int) []float64 {
			return slices.Concat(must(Simulate(must(maps.Controller(Paper, Workers(workers))), []float64{-60, 0}, 30, UniformNoise(1))).Inputs()...)
		}
		if one, three := inputs(1), inputs(3); !slices.Equal(one, three) {
			t.Errorf("one worker gives %v, three %v", one, three)
		}
	}
}
