package baseline

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

func TestTheTubesKeepTheirGuarantee(t *testing.T) {
	const steps = 12
	rapid.Check(t, func(t *rapid.T) {
		p := drawPlant(t, true)
		for _, ctrl := range []tubempc.Controller{must(Homothetic(p.Problem)), must(Elastic(p.Problem))} {
			direction := p.direction()
			start := linalg.Times(reach(t, ctrl, direction), direction)
			corner := must(p.Spec().W.SampleVertices(p.Rand, 1))
			for _, noise := range []tubempc.Noise{tubempc.VertexNoise(p.IntN(1000)), tubempc.RecordedNoise(slices.Repeat([][]float64{linalg.Apply(p.Spec().E, corner[0])}, steps))} {
				run, err := tubempc.Simulate(ctrl, start, steps, noise)
				if err != nil || run.Broken() != nil || run.Outside() != nil || run.Status() != tubempc.Completed {
					t.Fatalf("%v\n%v", p.Problem, run)
				}
				costs, states, centers := run.PlannedCosts(), run.States(), run.NominalStates()
				for k, section := range run.Sections() {
					if k > 0 && costs[k] > costs[k-1]+1e-9*costs[0] {
						t.Fatalf("%s: the cost rises at step %d: %v", ctrl.Name(), k, costs)
					}
					normals, offsets, _ := section.(geom.Polyhedron).Halfspaces()
					if floats.Max(linalg.Minus(linalg.Apply(linalg.FromRows(normals), linalg.Minus(states[k], centers[k])), offsets)) > 1e-7 {
						t.Fatalf("%s: the state of step %d is outside its section", ctrl.Name(), k)
					}
				}
			}
		}
	})
}

func TestTheFeasibleSetsNest(t *testing.T) {
	const slack = 1e-5 // of the search along a ray
	var gains [3]float64
	rapid.Check(t, func(t *rapid.T) {
		p := drawPlant(t, false)
		s, direction := p.Spec(), p.direction()
		rigid := reach(t, must(p.Controller(tubempc.Exact)), direction)
		growing := reach(t, must(must(p.With(func(s *tubempc.Spec) { s.Tube = tubempc.Growing })).Controller(tubempc.Exact)), direction)
		homothetic, elastic := reach(t, must(Homothetic(p.Problem)), direction), reach(t, must(Elastic(p.Problem)), direction)
		for i, pair := range [][2]float64{{rigid, growing}, {rigid, homothetic}, {homothetic, elastic}} {
			if gains[i] = max(gains[i], pair[1]/pair[0]-1); pair[0] > pair[1]*(1+slack) {
				t.Fatalf("rigid reaches %v, growing %v, homothetic %v and elastic %v\n%v", rigid, growing, homothetic, elastic, p.Problem)
			}
		}
		ceiling := must(geom.MaximalControlInvariant(s.A, s.B, must(s.W.Image(s.E)), s.X, s.U))
		if farthest := max(growing, elastic); !must(ceiling.Set().Contains(linalg.Times(farthest, direction))) {
			t.Fatalf("growing reaches %v and elastic %v, past the ceiling\n%v", growing, elastic, p.Problem)
		}
	})
	if t.Log("the largest gains are", gains); slices.Min(gains[:]) < 0.01 {
		t.Errorf("the largest gains of growing, homothetic and elastic are %v: one never reaches farther", gains)
	}
}

func TestNominalMPCBreaksLimitsOnlyWhenDisturbed(t *testing.T) {
	var runs, broken int
	rapid.Check(t, func(t *rapid.T) {
		p := drawPlant(t, true)
		nominal, direction := must(Nominal(p.Problem)), p.direction()
		start := linalg.Times(reach(t, nominal, direction), direction)
		if calm := must(tubempc.Simulate(nominal, start, 12, tubempc.NoNoise())); calm.Broken() != nil {
			t.Fatal(calm)
		}
		runs++
		for _, corner := range must(p.Spec().W.Vertices()) {
			steady := tubempc.RecordedNoise(slices.Repeat([][]float64{linalg.Apply(p.Spec().E, corner)}, 12))
			if run, _ := tubempc.Simulate(nominal, start, 12, steady); run.Broken() != nil {
				broken++
				break
			}
		}
	})
	if t.Log(broken, "of", runs); broken < runs/20 || broken == 0 {
		t.Errorf("a limit is broken on %d of %d plants", broken, runs)
	}
}

// rigid is the paper's problem (5), written as a user would.
func rigid(p tubempc.Problem) (tubempc.Controller, error) {
	sets, spec := must(p.TubeSets()), p.Spec()
	a, b := p.Dynamics()
	n, m := p.Dims()
	var qp explicit.Builder
	within := func(e explicit.Expr, set geom.Polyhedron) {
		normals, offsets, _ := set.Halfspaces()
		qp.LessEqual(e.Times(linalg.FromRows(normals)), explicit.Constant(offsets...))
	}
	x, q := qp.Parameter("x", n), qp.Variable("q", n)
	z, _ := sets.TubeFacets()
	within(x.Minus(q), z)
	u := x.Minus(q).Times(sets.K())
	for k := range p.Horizon() {
		v, next := qp.Variable("v", m), qp.Variable("q", n)
		if k == 0 {
			u = u.Plus(v)
		}
		within(q, sets.States())
		within(v, sets.Inputs())
		qp.AddCost(q, spec.Q)
		qp.AddCost(v, spec.R)
		qp.Equal(next, q.Times(a).Plus(v.Times(b)))
		q = next
	}
	within(q, sets.Terminal())
	qp.AddCost(q, sets.P())
	solver := must(explicit.NewSolver(must(qp.Problem())))
	return tubempc.NewController(p, "rigid", tubempc.LawFunc(func(x []float64, _ tubempc.Steady) (tubempc.Move, error) {
		var result explicit.Result
		if err := solver.Solve(&result, x); err != nil {
			return tubempc.Move{}, err
		}
		input := make([]float64, m)
		return tubempc.Move{Input: input}, u.Evaluate(input, result.Z, x)
	}))
}

// difference returns the largest difference between the inputs of two controllers in closed loop.
func difference(a, b tubempc.Controller, start []float64, steps int, noise tubempc.Noise) float64 {
	inputs := func(c tubempc.Controller) []float64 {
		return slices.Concat(must(tubempc.Simulate(c, start, steps, noise)).Inputs()...)
	}
	return floats.Distance(inputs(a), inputs(b), math.Inf(1))
}

func TestTheRigidTubeRebuiltGivesTheSameInputs(t *testing.T) {
	paper := datasets.Paper()
	worst := difference(must(rigid(paper)), must(paper.Controller()), paper.Start(), 40, tubempc.VertexNoise(1))
	rapid.Check(t, func(t *rapid.T) {
		p := drawPlant(t, false)
		builtIn, direction := must(p.Controller()), p.direction()
		worst = max(worst, difference(must(rigid(p.Problem)), builtIn, linalg.Times(reach(t, builtIn, direction), direction), 12, tubempc.VertexNoise(1)))
	})
	if t.Log("the inputs differ by", worst); !(worst <= 1e-7) {
		t.Errorf("the inputs differ by %g", worst)
	}
}

// A warm start belongs to one step. Stepping the same controller again must give the same move.
func TestATubeCanBeSteppedTwice(t *testing.T) {
	p := must(datasets.Paper().With(func(s *tubempc.Spec) { s.N, s.Epsilon = 9, 0.02 }))
	_, ctrl, err := must(Elastic(p)).Step(p.Start())
	if err != nil {
		t.Fatal(err)
	}
	x := []float64{-3, 1.5}
	warm, cold := must(ctrl.Solve(x)), must(ctrl.Solve(x))
	if math.Abs(warm.Input[0]-cold.Input[0]) > 1e-10 || len(cold.Sections) != 10 || len(cold.Plan.Inputs) != 9 {
		t.Errorf("the moves are %+v and %+v", warm, cold)
	}
}

// Without disturbances there is no tube, so the built-in controller is nominal MPC, and the LQR while no limit binds.
func TestNominalAndLQRServeEveryProblem(t *testing.T) {
	one := func(v float64) geom.Polyhedron { return must(geom.FromBounds([]float64{-v}, []float64{v})) }
	position := mat.NewDense(1, 2, []float64{1, 0})
	for name, change := range map[string]func(*tubempc.Spec){
		"plain": func(*tubempc.Spec) {},
		"delay": func(s *tubempc.Spec) { s.Delay = 2 },
		"rates": func(s *tubempc.Spec) { s.DU, s.DR, s.U0 = one(0.6), scalar(1), []float64{0.01} },
		"setpoint": func(s *tubempc.Spec) {
			s.C, s.Setpoints = position, []tubempc.Setpoint{{Step: 3, Value: []float64{0.1}}}
		},
	} {
		calm := must(must(datasets.Paper().With(change)).WithDisturbanceScale(0))
		stormy := must(must(datasets.Paper().With(change)).WithDisturbanceScale(50))
		builtIn, lqr := must(calm.Controller(tubempc.Exact)), must(SaturatedLQR(stormy))
		if d := difference(must(Nominal(stormy)), builtIn, []float64{-7, 0}, 20, tubempc.NoNoise()); d > 1e-9 {
			t.Errorf("%s: nominal MPC differs by %g", name, d)
		}
		// A setpoint's steady state is a variable of the built-in controller, which moves it by about 0.1%.
		if d := difference(lqr, builtIn, []float64{0.1, 0}, 20, tubempc.NoNoise()); d > 1e-9 && !calm.Tracks() || d > 1e-3 {
			t.Errorf("%s: the LQR differs by %g", name, d)
		}
		if run := must(tubempc.Simulate(lqr, []float64{-7, -2}, 20, tubempc.NoNoise())); run.Broken("U", "dU") != nil || math.Abs(slices.Max(slices.Concat(run.Inputs()...))-1) > 1e-12 {
			t.Errorf("%s: the LQR's inputs are %v", name, run.Inputs())
		}
	}
}

func TestTheTubesRefuseWhatTheyAreNotStatedFor(t *testing.T) {
	for _, c := range []struct {
		change func(*tubempc.Spec)
		kind   error
		text   string
	}{
		{func(s *tubempc.Spec) { s.W = geom.Polyhedron{} }, tubempc.ErrInvalid, "no W"},
		{func(s *tubempc.Spec) { s.X, s.U = geom.Polyhedron{}, geom.Polyhedron{} }, tubempc.ErrInvalid, "no limits"},
		{func(s *tubempc.Spec) { s.NoTerminal = true }, tubempc.ErrInvalid, "terminal"},
		{func(s *tubempc.Spec) { s.N = 1000 }, tubempc.ErrLimit, "shorten the horizon"},
		{func(s *tubempc.Spec) { s.W = must(s.W.Scale(10)) }, tubempc.ErrTubeTooLarge, "too much"},
	} {
		for _, tube := range []func(tubempc.Problem) (tubempc.Controller, error){Homothetic, Elastic} {
			if _, err := tube(must(datasets.Paper().With(c.change))); !errors.Is(err, c.kind) || !strings.Contains(err.Error(), c.text) {
				t.Errorf("want %q, got %v", c.text, err)
			}
		}
	}
	for _, controller := range []func(tubempc.Problem) (tubempc.Controller, error){Homothetic, Elastic, Nominal, SaturatedLQR} {
		if _, err := controller(tubempc.Problem{}); !errors.Is(err, tubempc.ErrInvalid) {
			t.Errorf("the zero Problem gives %v", err)
		}
	}
}
