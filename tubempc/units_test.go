package tubempc

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// inUnits states a problem in the states t·x and the inputs s·u.
func inUnits(spec Spec, t, s []float64) Spec {
	diagonal := func(v []float64, exponent float64) mat.Matrix {
		return mat.NewDiagDense(len(v), column(v, func(v float64) float64 { return math.Pow(v, exponent) }))
	}
	scaled := func(set geom.Polyhedron, v []float64) geom.Polyhedron {
		if set.Dim() == 0 {
			return set
		}
		h := must(halfspacesOf(set))
		return must(geom.FromHalfspaces(column(h.Normals, func(a []float64) []float64 { return linalg.Divided(a, v) }), h.Offsets))
	}
	spec.A, spec.B = linalg.Product(diagonal(t, 1), spec.A, diagonal(t, -1)), linalg.Product(diagonal(t, 1), spec.B, diagonal(s, -1))
	spec.Q, spec.R = linalg.Product(diagonal(t, -1), spec.Q, diagonal(t, -1)), linalg.Product(diagonal(s, -1), spec.R, diagonal(s, -1))
	spec.X, spec.U, spec.DU = scaled(spec.X, t), scaled(spec.U, s), scaled(spec.DU, s)
	if spec.E != nil {
		spec.E = linalg.Product(diagonal(t, 1), spec.E)
	} else {
		spec.W = scaled(spec.W, t)
	}
	if spec.C != nil {
		spec.C = linalg.Product(spec.C, diagonal(t, -1))
	}
	if spec.Cm != nil {
		spec.Cm = linalg.Product(spec.Cm, diagonal(t, -1))
	}
	return spec
}

func TestAClosedLoopIsTheSameInAnyUnits(t *testing.T) {
	worst := map[bool]float64{}
	rapid.Check(t, func(t *rapid.T) {
		d := newDice(t)
		continuous, plain := d.oneIn(2), d.oneIn(2)
		sets := d.generalSets(t, func(s *Spec) {
			n, m := s.B.Dims()
			base := d.spec(n, m)
			*s = Spec{A: s.A, B: s.B, E: s.E, W: s.W, Q: base.Q, R: base.R, X: d.box(n, 8, false), U: base.U, N: s.N,
				C: s.C, DU: s.DU, Delay: s.Delay, Setpoints: s.Setpoints, Tube: s.Tube, V: s.V, Cm: s.Cm}
			if plain {
				s.DU, s.Delay, s.Setpoints, s.Tube, s.V, s.Cm = geom.Polyhedron{}, 0, nil, Rigid, geom.Polyhedron{}, nil
			}
			if continuous {
				s.A, s.Ts = linalg.Sum(s.A, linalg.Scaled(-1, linalg.Identity(n))), 0.7
			}
			if d.oneIn(3) {
				s.W, s.E, s.V, s.Cm = geom.Polyhedron{}, nil, geom.Polyhedron{}, nil
			}
		})
		p := sets.Problem()
		n, m := p.Dims()
		x0 := d.generalStart(must(sets.Controller(Exact)))
		if x0 == nil || p.spec.U0 != nil {
			return
		}
		floats.Scale(0.9, x0) // on the edge of the feasible set, the last 0.1% of the tube decides
		units := column(make([]float64, n+m), func(float64) float64 { return math.Pow(10, d.between(-8, 8)) })
		other, err := must(NewProblem(inUnits(p.Spec(), units[:n], units[n:]))).Controller()
		if err != nil {
			t.Fatalf("in the units %v: %v\n%s", units, err, must(p.MarshalJSON()))
		}
		scale := func(v []float64) []float64 { return floats.MulTo(make([]float64, n), v, units[:n]) }
		noise := must(VertexNoise(1).Sequence(p, 25))
		want := must(Simulate(must(sets.Controller()), x0, 25, RecordedNoise(noise)))
		got, err := Simulate(other, scale(x0), 25, RecordedNoise(column(noise, scale)))
		if err != nil {
			t.Fatalf("in the units %v from %v: %v\n%s", units, x0, err, must(p.MarshalJSON()))
		}
		tolerance := map[bool]float64{true: 0.01, false: 1e-6}[p.form.Disturbed()]
		for step := range want.Len() {
			dx, du := linalg.Minus(linalg.Divided(got.record(step).x, units[:n]), want.record(step).x), linalg.Minus(linalg.Divided(got.record(step).u, units[n:]), want.record(step).u)
			for _, l := range p.form.Limits {
				share := math.Abs(floats.Dot(l.State, dx)+floats.Dot(l.Input, du)) / l.Room
				if worst[p.form.Disturbed()] = max(worst[p.form.Disturbed()], share); share > tolerance {
					t.Fatalf("in the units %v from %v, step %d differs by %.3g of the limit %s\n%s", units, x0, step, share, l.Text, must(p.MarshalJSON()))
				}
			}
		}
	})
	t.Logf("the largest difference is %.3g of a limit with W, and %.3g without", worst[true], worst[false])
}

// A tank with two pumps leaks by rounding, or hardly more. At the level 3, the least u'u has u along B.
func TestALeakyIntegratorIsTrackedInAnyUnits(t *testing.T) {
	for _, leak := range []float64{0, 1.2e-16, -2.3e-16, 1e-14, 1e-12, 1e-10, 1e-8, 1e-4} {
		spec := Spec{A: matrix([]float64{1 - leak}), B: matrix([]float64{0.5, -0.2}), Q: linalg.Identity(1), R: linalg.Identity(2), C: linalg.Identity(1),
			X: box([]float64{-6}, []float64{6}), U: square(1), N: 5, Setpoints: []Setpoint{{0, []float64{3}}}}
		for _, units := range [][]float64{{1, 1, 1}, {2e-7, 6e-4, 114}, {1e5, 1e-3, 1e-6}, {3, 7, 0.1}} {
			ctrl, err := must(NewProblem(inUnits(spec, units[:1], units[1:]))).Controller()
			if err != nil {
				t.Fatalf("with the leak %v in the units %v: %v", leak, units, err)
			}
			run := must(Simulate(ctrl, []float64{0}, 60, NoNoise()))
			got, want := linalg.Divided(slices.Concat(run.final, run.Inputs()[59]), units), []float64{3, 3 * leak * 0.5 / 0.29, -3 * leak * 0.2 / 0.29}
			if !floats.EqualApprox(got, want, 1e-10) {
				t.Errorf("with the leak %v in the units %v, (x, u) ends at %v, want %v", leak, units, got, want)
			}
		}
	}
}

// In the first units ε = 1e-4 is accurate to 0.1% of each limit, and in the last it is not.
func TestTheTubeOfATrackingProblemDoesNotDependOnUnits(t *testing.T) {
	spec := variant(func(s *Spec) {
		s.X, s.C, s.DU, s.W, s.Setpoints = square(5), matrix([]float64{1, 0}), box([]float64{-1}, []float64{1}), square(0.02), []Setpoint{{0, []float64{2}}}
	}).Spec()
	shares := func(unit float64) []float64 {
		sets := must(must(NewProblem(inUnits(spec, []float64{unit, unit}, []float64{unit}))).TubeSets())
		return linalg.Divided(sets.design.Margins, linalg.Plus(sets.design.Margins, sets.design.Offsets))
	}
	for _, unit := range []float64{4, 1024, 1.0 / 1024} {
		if got, want := shares(unit), shares(1); !floats.EqualApprox(got, want, 1e-9) {
			t.Errorf("in units of %v the tube takes %v of the limits, want %v", unit, got, want)
		}
	}
}

// The loops have two states each, and the first costs 10¹⁶ times what the second does.
func TestASeparateLoopGetsTheInputThatItGetsAlone(t *testing.T) {
	alone := must(paperProblem().With(func(s *Spec) { s.Epsilon = 1e-9 }))
	both := must(alone.With(func(s *Spec) {
		var b mat.Dense
		b.Stack(linalg.Padded(s.B, 2, 2), linalg.Product(s.B, matrix([]float64{0, 1})))
		s.A, s.B, s.Q, s.R = linalg.BlockDiagonal(s.A, s.A), &b, linalg.BlockDiagonal(linalg.Scaled(1e16, s.Q), s.Q), linalg.BlockDiagonal(linalg.Scaled(1e16, s.R), s.R)
		s.X, s.U, s.X0 = box(nil, []float64{math.Inf(1), 2, math.Inf(1), 2}), box([]float64{-1, -1}, []float64{1, 1}), []float64{-9, 1, -7, -2}
		s.W = box([]float64{-0.1, -0.1, -0.1, -0.1}, []float64{0.1, 0.1, 0.1, 0.1})
	}))
	run, exact := must(Simulate(must(both.Controller()), both.Start(), 20, VertexNoise(2))), must(alone.Controller(Exact))
	for step, u := range run.Inputs() {
		if want := must(exact.Solve(run.record(step).x[2:])).Input[0]; math.Abs(u[1]-want) > 1e-7 {
			t.Errorf("step %d gives %v, want %v", step, u[1], want)
		}
	}
}

func TestAHugeLimitKeepsItsMargin(t *testing.T) {
	margin := func(limit float64) float64 {
		return must(must(paperProblem().With(func(s *Spec) { s.X = box(nil, []float64{limit, 2}) })).TubeSets()).Limits()[0].Margin
	}
	if got, want := margin(1e17), margin(10); got != want || want < 0.1 {
		t.Errorf("the margin is %v, want %v", got, want)
	}
}

// One state has the minimal tube w/(1 − pole), whatever the units.
func TestSlowPolesGetTheirTube(t *testing.T) {
	for _, unit := range []float64{1e-6, 1, 1e6} {
		for _, pole := range []float64{0.9, 0.999, 0.9999} {
			one := linalg.Identity(1)
			sets := must(must(NewProblem(Spec{A: one, B: one, Q: one, R: one, K: linalg.Scaled(pole-1, one), N: 5,
				X: box([]float64{-unit}, []float64{unit}), W: box([]float64{-0.25 * unit * (1 - pole)}, []float64{0.25 * unit * (1 - pole)})})).TubeSets())
			if share := sets.Limits()[0].Margin / unit; share < 0.25-1e-9 || share > 0.252 {
				t.Errorf("with the pole %v in units of %v, the tube takes %v of the limit, want 0.25", pole, unit, share)
			}
		}
	}
}
