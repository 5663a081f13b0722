package baseline

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

func sweeping() bool { return os.Getenv("TUBEMPC_SWEEP") != "" }

func bounds(lower, upper []float64) geom.Polyhedron { return must(geom.FromBounds(lower, upper)) }

// features are a set of the letters r (rates), d (delay), v (V) and s (setpoints).
type features string

func (f features) has(letter string) bool { return strings.Contains(string(f), letter) }

func allFeatures() []features {
	list := []features{""}
	for _, letter := range []features{"r", "d", "v", "s"} {
		for _, others := range list {
			list = append(list, others+letter)
		}
	}
	return list
}

// cart is a lopsided double integrator whose way to its goal runs along the limit on its speed.
// Its position is measured in the given unit.
func (f features) cart(unit float64) tubempc.Problem {
	s := tubempc.Spec{
		A:  mat.NewDense(2, 2, []float64{1, unit, 0, 1}),
		B:  mat.NewDense(2, 1, []float64{0.5 * unit, 1}),
		C:  mat.NewDense(1, 2, []float64{1, 0}),
		Q:  mat.NewDiagDense(2, []float64{1 / (unit * unit), 0.1}),
		R:  scalar(0.1),
		X:  bounds([]float64{-9 * unit, -2}, []float64{4 * unit, 1}),
		U:  bounds([]float64{-0.8}, []float64{1}),
		W:  bounds([]float64{-0.004 * unit, -0.01}, []float64{0.01 * unit, 0.02}),
		N:  7,
		X0: []float64{-5 * unit, 0.5},
	}
	if f.has("r") {
		s.DU = bounds([]float64{-0.6}, []float64{0.5})
		s.U0 = []float64{0.05}
	}
	if f.has("d") {
		s.Delay = 2
	}
	if f.has("v") {
		s.V = bounds([]float64{-0.002 * unit, -0.006}, []float64{0.005 * unit, 0.002})
	}
	if f.has("s") { // the second is out of reach
		s.Setpoints = []tubempc.Setpoint{{Value: []float64{unit}}, {Step: 12, Value: []float64{6 * unit}}}
	}
	return must(tubempc.NewProblem(s))
}

const cartSteps = 24

// cornerNoises move w and the measurement noise among their corners, and then hold w at each corner of W.
func cornerNoises(p tubempc.Problem) []tubempc.Noise {
	noises := []tubempc.Noise{tubempc.VertexNoise(1)}
	for _, corner := range must(p.Spec().W.Vertices()) {
		noises = append(noises, tubempc.RecordedNoise(slices.Repeat([][]float64{corner}, cartSteps)))
	}
	return noises
}

// checkGuarantee runs a tube, and checks its limits and that the true state is in each section.
func checkGuarantee(t *testing.T, ctrl tubempc.Controller, steps int, noise tubempc.Noise) tubempc.Trajectory {
	t.Helper()
	run, err := tubempc.Simulate(ctrl, ctrl.Sets().Problem().Start(), steps, noise)
	if err != nil || run.Broken() != nil {
		t.Fatalf("%s under %v: limits are broken at %v; error %v", ctrl.Name(), noise, run.Broken(), err)
	}
	states, centers := run.States(), run.NominalStates()
	for k, section := range run.Sections() {
		if section == nil { // the first input does not act yet
			continue
		}
		for j, x := range states[k] {
			above := must(section.Support(linalg.Axis(section.Dim(), j, 1)))
			below := must(section.Support(linalg.Axis(section.Dim(), j, -1)))
			rounding := 1e-7 * (math.Abs(x) + must(ctrl.Sets().Tube().Support(linalg.Axis(section.Dim(), j, 1))))
			if e := x - centers[k][j]; e > above+rounding || -e > below+rounding {
				t.Fatalf("%s: at step %d, x%d is %g from its center, outside [%g, %g]",
					ctrl.Name(), k, j+1, e, -below, above)
			}
		}
	}
	return run
}

// checkCart drives the cart under each noise, and returns how far its speed stays below the limit.
func checkCart(t *testing.T, ctrl tubempc.Controller, unit float64, noises []tubempc.Noise) (shortfall float64) {
	t.Helper()
	goal := 0.0
	if ctrl.Sets().Problem().Tracks() {
		goal = 4 // the limit that is nearest to the setpoint
	}
	fastest := 0.0
	for _, noise := range noises {
		states := checkGuarantee(t, ctrl, cartSteps, noise).States()
		fastest = max(fastest, slices.Max(mat.Col(nil, 1, linalg.FromRows(states))))
		if position := states[cartSteps][0] / unit; math.Abs(position-goal) > 0.8 {
			t.Errorf("%s ends at %g, want near %g", ctrl.Name(), position, goal)
		}
	}
	return 1 - fastest
}

func TestTheHomotheticTubeReachesItsLimitsWithEveryFeature(t *testing.T) {
	for i, f := range allFeatures() {
		t.Run(fmt.Sprintf("features=%s", f), func(t *testing.T) {
			unit := []float64{1, 1e3, 1e-2}[i%3]
			p := f.cart(unit)
			// A margin is no larger than it must be if some disturbance takes the speed to its limit. One disturbance
			// too many would cost 0.01 or more. The noises do not try the worst errors of the observer.
			allowed := 2e-3
			if f.has("v") {
				allowed = 0.1
			}
			if shortfall := checkCart(t, must(Homothetic(p)), unit, cornerNoises(p)); shortfall > allowed {
				t.Errorf("the speed stays %g below its limit", shortfall)
			}
		})
	}
}

func TestTheElasticTubeKeepsItsGuaranteeWithEveryFeature(t *testing.T) {
	list := []features{"rd", "dvs"}
	if sweeping() {
		list = allFeatures()
	}
	for _, f := range list {
		t.Run(fmt.Sprintf("features=%s", f), func(t *testing.T) {
			p := must(f.cart(1).With(func(s *tubempc.Spec) { s.Epsilon = 0.01 })) // for fewer facets
			checkCart(t, must(Elastic(p)), 1, []tubempc.Noise{tubempc.VertexNoise(1)})
		})
	}
}

// withFeatures adds features to a random plant, and shrinks its disturbances until the tube fits.
func (p plant) withFeatures(f features) tubempc.Problem {
	_, m := p.Dims()
	problem := must(p.With(func(s *tubempc.Spec) {
		s.Epsilon = 0
		if f.has("r") {
			s.DU = p.box([]float64{1, 1}[:m]...)
		}
		if f.has("d") {
			s.Delay = 1 + p.IntN(3)
		}
		if f.has("v") {
			s.V = p.box(0.01*p.units[0], 0.01*p.units[1])
			s.Cm = diagonal(2, 1)
		}
		if f.has("s") {
			s.C, s.D, s.Y = linalg.FromRows([][]float64{{1 / p.units[0], 0}}), nil, geom.Polyhedron{}
			s.Setpoints = []tubempc.Setpoint{{Value: []float64{p.between(-9, 9)}}, {Step: 6, Value: []float64{1}}}
		}
	}))
	var tooLarge *tubempc.FitError
	if _, err := problem.TubeSets(); errors.As(err, &tooLarge) {
		return must(problem.WithDisturbanceScale(0.7 * tooLarge.Scale))
	}
	return problem
}

func TestTheHomotheticTubeKeepsItsGuaranteeFromTheEdgeWithAnyFeatures(t *testing.T) {
	const steps = 12
	rapid.Check(t, func(t *rapid.T) {
		p := drawPlant(t, true)
		problem := p.withFeatures(rapid.SampledFrom(allFeatures()).Draw(t, "features"))
		ctrl := must(Homothetic(problem))
		direction := p.direction()
		start := linalg.Times(reach(t, ctrl, direction), direction)
		run, err := tubempc.Simulate(startingAt(ctrl, start), start, steps, tubempc.VertexNoise(p.IntN(1000)))
		afterTheDelay := func(step int) bool { return step >= problem.Spec().Delay }
		if err != nil || slices.ContainsFunc(run.Broken(), afterTheDelay) || run.Broken("U", "dU") != nil {
			t.Fatalf("%v\n%v\nerror %v", problem, run, err)
		}
	})
}

// While no limit binds and the state is the nominal one, a tube's plan is that of the built-in controller, but for
// what a slightly wider section saves.
func TestTheHomotheticTubePlansAsTheRigidOneDoes(t *testing.T) {
	for _, f := range allFeatures() {
		p := must(f.cart(1).With(func(s *tubempc.Spec) {
			s.X0 = []float64{0.6, 0}
			if f.has("r") {
				s.DR = scalar(2)
			}
		}))
		rigid := must(p.Controller(tubempc.Exact))
		if d := difference(must(Homothetic(p)), rigid, p.Start(), 12, tubempc.VertexNoise(1)); d > 5e-3 {
			t.Errorf("features %q: the inputs differ by %g", f, d)
		}
	}
}

func TestNominalAndLQRKeepTheInputLimitsWithEveryFeature(t *testing.T) {
	for _, f := range allFeatures() {
		p := f.cart(1)
		for _, ctrl := range []tubempc.Controller{must(Nominal(p)), must(SaturatedLQR(p))} {
			brokeState := false
			for _, noise := range cornerNoises(p) {
				run, err := tubempc.Simulate(ctrl, p.Start(), cartSteps, noise)
				if err != nil || run.Broken("U", "dU") != nil {
					t.Fatalf("features %q: %v; error %v", f, run, err)
				}
				brokeState = brokeState || run.Broken("X") != nil
			}
			if !brokeState {
				t.Errorf("features %q: %s never passes X, so the cart does not need a tube", f, ctrl.Name())
			}
		}
	}
}

// Each input moves a state of its own, and only the sum of the states is limited and tracked. So the setpoint leaves
// the steady state open, and no limit sees one direction of it.
func TestATubeTracksWhereTheSteadyStateIsOpen(t *testing.T) {
	p := must(tubempc.NewProblem(tubempc.Spec{
		A: diagonal(2, 1), B: mat.NewDense(2, 2, []float64{1, 0.3, 0, 0.7}), C: mat.NewDense(1, 2, []float64{1, 1}),
		Q: diagonal(2, 1), R: diagonal(2, 1), N: 3, X0: []float64{0, 0},
		Y:         bounds([]float64{-1}, []float64{5}),
		U:         bounds([]float64{-1, -1}, []float64{1, 1}),
		W:         bounds([]float64{-0.01, -0.02}, []float64{0.02, 0.01}),
		Setpoints: []tubempc.Setpoint{{Value: []float64{4}}},
	}))
	run := checkGuarantee(t, must(Homothetic(p)), 20, tubempc.VertexNoise(1))
	if steady := run.SteadyStates()[19]; math.Abs(floats.Sum(steady.State)-4) > 1e-3 {
		t.Errorf("the plan ends about %v, whose sum should be 4", steady)
	}
}

func TestTheHomotheticTubeRunsOnRealPlants(t *testing.T) {
	const steps = 25
	names := []string{"cart-pole", "aircraft", "dc-motor", "afti-16", "dead-time", "limon"}
	if sweeping() {
		names = append(names, "chain", "quadrotor")
	}
	for _, name := range names {
		p := must(datasets.Load(name))
		noise := tubempc.VertexNoise(1)
		run := checkGuarantee(t, must(Homothetic(p)), steps, noise)
		rigid := must(tubempc.Simulate(must(p.Controller(tubempc.Exact)), p.Start(), steps, noise))
		if ratio := run.Cost() / rigid.Cost(); math.Abs(ratio-1) > 0.03 {
			t.Errorf("%s: the cost is %g times that of the rigid tube", name, ratio)
		}
	}
}

func TestASimpleShapeIsInvariantAndTakesLittleMoreThanZ(t *testing.T) {
	for _, name := range []string{"cart-pole", "aircraft", "dc-motor", "afti-16"} {
		m := must(newModel(must(datasets.Load(name))))
		polytope := must(simpleShape(m, 200))
		normals, offsets, _ := polytope.Halfspaces()
		moved := must(supports(polytope, linalg.Product(linalg.FromRows(normals), m.closedLoop(m.sets.K()))))
		floats.Add(moved, must(supports(m.disturbance, linalg.FromRows(normals))))
		if reach := floats.Max(linalg.Divided(moved, offsets)); reach > 1+1e-9 {
			t.Errorf("%s: a step takes the shape to %v times a facet", name, reach)
		}
		margins := must(supports(polytope, m.limitsUnder(m.sets.K())))
		if excess := floats.Max(linalg.Divided(margins, m.margins)); excess > 1.02+1e-9 {
			t.Errorf("%s: the shape takes %v times what Z takes of a limit", name, excess)
		}
	}
}

func TestTheElasticTubeUsesASimpleShapeIfItHasRoom(t *testing.T) {
	// The Z of dead-time has few facets, but does not contract.
	for _, name := range []string{"dc-motor", "dead-time"} {
		checkGuarantee(t, must(Elastic(must(datasets.Load(name)))), 20, tubempc.VertexNoise(1))
	}

	_, err := Elastic(must(datasets.Load("cart-pole")))
	if !errors.Is(err, tubempc.ErrLimit) || !strings.Contains(err.Error(), "Homothetic") {
		t.Errorf("the cart-pole gives %v", err)
	}
}
