package tubempc

import (
	"errors"
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

func matrix(rows ...[]float64) *mat.Dense { return linalg.FromRows(rows) }

// The reference values come from an independent NumPy and SciPy implementation.
func TestSetsOfTheCaseStudy(t *testing.T) {
	sets := must(paperProblem().TubeSets())
	facets, _ := sets.TubeFacets()
	states, inputs := must(halfspacesOf(sets.States())), must(halfspacesOf(sets.Inputs()))
	got := []float64{sets.K().At(0, 0), sets.K().At(0, 1), float64(sets.TubeConstruction().Terms()), sets.TubeConstruction().Alpha(), float64(len(must(halfspacesOf(facets)).Offsets)),
		states.Offsets[0], inputs.Offsets[0], float64(len(must(halfspacesOf(sets.Terminal())).Offsets)), must(sets.Solve([]float64{-7, -2})).Cost}
	want := []float64{-0.6166952615, -1.2703163262, 8, 3.220236633e-4, 32, 1.7499648773, 0.7225405363, 5, 460.5500377}
	if !floats.EqualApprox(got, want, 1e-9) {
		t.Errorf("got %v, want %v", got, want)
	}
	if _, err := sets.Solve([]float64{-7, -2}, Horizon(7)); !errors.Is(err, ErrInfeasible) {
		t.Errorf("seven steps are too few, but: %v", err)
	}
}

func TestSetsAreInvariantAndAdmissible(t *testing.T) {
	const tolerance = 1e-8
	checkSlow(t, func(t *rapid.T) {
		d := newDice(t)
		sets := d.sets(t, 1+d.IntN(4), 1+d.IntN(2))
		p, z := sets.Problem(), sets.Tube()
		n, _ := p.Dims()
		along := func(set geom.Set, m mat.Matrix, direction []float64) float64 {
			return must(set.Support(linalg.Apply(m.T(), direction)))
		}
		identity, directions := linalg.Identity(n), linalg.Rows(d.matrix(30, n))
		for _, direction := range append(directions, must(halfspacesOf(sets.design.ZFacets)).Normals...) {
			if excess := along(z, linalg.Sum(p.a, linalg.Product(p.b, sets.K())), direction) + along(sets.design.Disturbances, identity, direction) - along(z, identity, direction); excess > tolerance {
				t.Fatalf("A_K Z ⊕ EW passes Z by %v", excess)
			}
		}
		keeps := func(name string, h ocp.Halfspaces, terminalMap, tubeMap mat.Matrix) {
			for i, normal := range h.Normals {
				if excess := along(sets.Terminal(), terminalMap, normal) + along(z, tubeMap, normal) - h.Offsets[i]; excess > tolerance {
					t.Fatalf("%s by %v", name, excess)
				}
			}
		}
		keeps("X_T is not invariant", must(halfspacesOf(sets.Terminal())), linalg.Sum(p.a, linalg.Product(p.b, sets.TerminalGain())), mat.NewDense(n, n, nil))
		keeps("X_T ⊕ Z leaves X", must(halfspacesOf(p.spec.X)), identity, identity)
		keeps("the terminal law leaves U", must(halfspacesOf(p.spec.U)), sets.TerminalGain(), sets.K())
	})
}

func TestEachFaultIsNamed(t *testing.T) {
	for _, fault := range []struct {
		kind   error
		word   string
		change func(*Spec)
	}{
		{ErrUnstable, "stabiliz", func(s *Spec) {
			s.A, s.B = matrix([]float64{2, 0}, []float64{0, 0.5}), matrix([]float64{0}, []float64{1})
		}},
		{ErrUnstable, "other sign", func(s *Spec) { s.K = matrix([]float64{0.62, 1.27}) }},
		{ErrInvalid, "positive", func(s *Spec) { s.R = matrix([]float64{-1}) }},
		{ErrInvalid, "positive", func(s *Spec) { s.Q = matrix([]float64{1, 2}, []float64{2, 1}) }},
		{ErrInvalid, "[Q S; S' R]", func(s *Spec) { s.S = matrix([]float64{1}, []float64{0}) }},
		{ErrAssumption, "eigenvalue 1, in x1", func(s *Spec) { s.Q = matrix([]float64{0, 0}, []float64{0, 1}) }},
		{ErrUnstable, "eigenvalue 1, in x1", func(s *Spec) { s.V, s.Cm = box([]float64{-0.01}, []float64{0.01}), matrix([]float64{0, 1}) }},
		{ErrUnstable, "given L", func(s *Spec) { s.V, s.L = square(0.01), linalg.Scaled(-1, linalg.Identity(2)) }},
		{ErrInvalid, "without V", func(s *Spec) { s.Cm = matrix([]float64{1, 0}) }},
		{ErrInvalid, "u0", func(s *Spec) { s.U0 = []float64{1.5} }},
		{ErrInvalid, "rise", func(s *Spec) { s.Setpoints = []Setpoint{{3, []float64{0, 0}}, {3, []float64{1, 0}}} }},
		{ErrInvalid, "setpoint", func(s *Spec) { s.Setpoints = []Setpoint{{0, []float64{1}}} }},
		{ErrLimit, "delay", func(s *Spec) { s.Delay = 1e6 }},
		{ErrAssumption, "reaches", func(s *Spec) { s.Terminal = square(3) }},
		{ErrAssumption, "not invariant", func(s *Spec) { s.Terminal = box([]float64{-0.01, -0.3}, []float64{0.01, 0.3}) }},
		{ErrAssumption, `"none"`, func(s *Spec) { s.X = box(nil, []float64{2, 0}) }},
		{ErrTubeTooLarge, "Δu1", func(s *Spec) { s.DU = box([]float64{-0.1}, []float64{0.1}) }},
		{ErrInvalid, "symmetric", func(s *Spec) { s.Q = matrix([]float64{1, 0.5}, []float64{0, 1}) }},
		{ErrInvalid, "rows", func(s *Spec) { s.B = mat.NewDense(3, 1, nil) }},
		{ErrInvalid, "rows", func(s *Spec) { s.X = geom.Universe(3) }},
		{ErrInvalid, "finite", func(s *Spec) { s.A = matrix([]float64{1, math.NaN()}, []float64{0, 1}) }},
		{ErrInvalid, "needs a cost", func(s *Spec) { s.Q = (*mat.Dense)(nil) }},
		{ErrInvalid, "x0", func(s *Spec) { s.X0 = []float64{1} }},
		{ErrInvalid, "without W", func(s *Spec) { s.E, s.W = linalg.Identity(2), geom.Polyhedron{} }},
		{ErrInvalid, "Ts", func(s *Spec) { s.Ts = 1e4 }},
		{ErrInvalid, "StateNames", func(s *Spec) { s.StateNames = []string{"one"} }},
		{ErrInvalid, "horizon", func(s *Spec) { s.N = 0 }},
		{ErrLimit, "horizon", func(s *Spec) { s.N = 1e9 }},
		{ErrLimit, "states", func(s *Spec) { s.A = linalg.Identity(101) }},
		{ErrAssumption, "W is not bounded", func(s *Spec) { s.W = box(nil, []float64{0.1, 0.1}) }},
		{ErrAssumption, "W does not hold the origin", func(s *Spec) { s.W = box([]float64{0.01, 0}, []float64{0.1, 0.1}) }},
		{ErrAssumption, "x2 ≥ 1", func(s *Spec) { s.X = box([]float64{-1, 1}, []float64{1, 2}) }},
		{ErrAssumption, "Assumption 2", func(s *Spec) { s.P = matrix([]float64{2.06, 0.60}, []float64{0.60, 1.40}) }}, // as printed in the paper
		{ErrTubeTooLarge, "U ⊖ KZ is empty", func(s *Spec) { s.W = square(0.5) }},
		{ErrTubeTooLarge, "X_T is empty", func(s *Spec) { s.X = box(nil, []float64{9, 0.2}) }},
	} {
		p, err := paperProblem().With(fault.change)
		if err == nil {
			_, err = p.TubeSets()
		}
		if !errors.Is(err, fault.kind) || !strings.Contains(err.Error(), fault.word) {
			t.Errorf("want %q of the kind %q, got: %v", fault.word, fault.kind, err)
		}
	}
}

func TestTheAdvisedScaleIsTheEdge(t *testing.T) {
	p := must(paperProblem().WithDisturbanceScale(5))
	var fit *FitError
	if _, err := p.TubeSets(); !errors.As(err, &fit) || !strings.HasPrefix(fit.Limit, "u1") || fit.Available != 1 || math.Abs(fit.Needed-5*0.2774) > 1e-3 {
		t.Fatalf("%v", err)
	}
	if _, err := must(p.WithDisturbanceScale(0.999 * fit.Scale)).TubeSets(); err != nil {
		t.Errorf("just below the advice: %v", err)
	}
	if _, err := must(p.WithDisturbanceScale(1.001 * fit.Scale)).TubeSets(); !errors.Is(err, ErrTubeTooLarge) {
		t.Errorf("just above the advice: %v", err)
	}
}

func TestSamplingAnOscillator(t *testing.T) {
	const period = 0.7
	a, b := must(paperProblem().With(func(s *Spec) {
		s.A, s.B, s.Ts = matrix([]float64{0, 1}, []float64{-1, 0}), matrix([]float64{0}, []float64{1}), period
	})).Dynamics()
	sin, cos := math.Sincos(period)
	if !mat.EqualApprox(a, matrix([]float64{cos, sin}, []float64{-sin, cos}), 1e-14) || !mat.EqualApprox(b, matrix([]float64{1 - cos}, []float64{sin}), 1e-14) {
		t.Errorf("A = %v, B = %v", a, b)
	}
}

func TestOtherUnitsGiveTheSameClosedLoop(t *testing.T) {
	checkSlow(t, func(t *rapid.T) {
		d := newDice(t)
		n := 2 + d.IntN(2)
		// ε is absolute, so it has to suit the smallest unit.
		p := must(d.sets(t, n, 1).Problem().With(func(s *Spec) { s.Epsilon = 1e-7 }))
		units, back := linalg.Identity(n), linalg.Identity(n)
		for i, factor := range []float64{1e3, 1e-3} {
			units.Set(i, i, factor)
			back.Set(i, i, 1/factor)
		}
		scaled := must(p.With(func(s *Spec) {
			s.A, s.B, s.Q = linalg.Product(units, s.A, back), linalg.Product(units, s.B), linalg.Product(back, s.Q, back)
			if s.X.Dim() != 0 {
				s.X = must(s.X.Preimage(back))
			}
			if s.E != nil {
				s.E = linalg.Product(units, s.E)
			} else if s.W.Dim() != 0 {
				s.W = must(s.W.Preimage(back))
			}
			if s.K != nil {
				s.K = linalg.Product(s.K, back)
			}
			if s.P != nil {
				s.P = linalg.Product(back, s.P, back)
			}
		}))
		maps, scaledMaps := must(must(p.TubeSets()).StageMap(MaxRegions(300))), must(must(scaled.TubeSets()).StageMap(MaxRegions(300)))
		x0 := d.start(must(maps.Controller(Exact)))
		floats.Scale(0.9, x0)
		for _, options := range [][]Option{{Safe}, {Paper, ExactGuess()}} {
			run, err := Simulate(must(maps.Controller(options...)), x0, 15, VertexNoise(1))
			if err != nil {
				continue // Algorithm 1 may get stuck in any units
			}
			noise := column(run.Disturbances(), func(w []float64) []float64 { return linalg.Apply(units, w) })
			other := must(Simulate(must(scaledMaps.Controller(options...)), linalg.Apply(units, x0), 15, RecordedNoise(noise)))
			for step, u := range other.Inputs() {
				if !floats.EqualApprox(u, run.Inputs()[step], 2e-3) || other.Routes()[step] != run.Routes()[step] {
					t.Fatalf("step %d: %v by the route %v, want %v\n%v\n%v", step, u, other.Routes()[step], run.Inputs()[step], run, p)
				}
			}
		}
	})
}
