package tubempc

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/qp"
)

// stiffMotor has a current that dies out within a step, and a cost on its angle alone.
func stiffMotor(w float64) Spec {
	return Spec{
		A: matrix([]float64{0, 1, 0}, []float64{0, -1.1, 8500}, []float64{0, -10000, -1.45e6}), B: matrix([]float64{0}, []float64{0}, []float64{3.6e5}),
		Ts: 0.005, C: matrix([]float64{1, 0, 0}), Q: mat.NewDiagDense(3, []float64{10, 0, 0}), R: matrix([]float64{0.1}), N: 20,
		X: box([]float64{-20, -250, -2}, []float64{20, 250, 2}), U: box([]float64{-12}, []float64{12}),
		W:         box([]float64{-w, -1000 * w, -10 * w}, []float64{w, 1000 * w, 10 * w}),
		Setpoints: []Setpoint{{0, []float64{19}}},
	}
}

func TestAStiffPlantWithASemidefiniteCostReachesItsSetpoint(t *testing.T) {
	for _, w := range []float64{0.02, 0.038, 0.045} {
		sets := must(must(NewProblem(stiffMotor(w))).TubeSets())
		for _, method := range []Method{Safe, Exact} {
			run, err := Simulate(must(sets.Controller(method)), make([]float64, 3), 300, NoNoise())
			if err != nil || math.Abs(run.final[0]-19) > 1e-3 || len(run.NotOptimal()) > 0 {
				t.Errorf("with w = %v the angle ends at %v: %v", w, run.final[0], run)
			}
		}
		push := RecordedNoise(slices.Repeat([][]float64{{w, 1000 * w, -10 * w}}, 60))
		run := must(Simulate(must(sets.Controller(Recover())), make([]float64, 3), 60, push))
		if slices.Contains(run.Routes(), Recovered) || len(run.Broken()) > 0 {
			t.Errorf("with w = %v, where every step has a plan: %v", w, run)
		}
	}
}

func TestAStiffPlantGetsTheSameInputsInAnyUnits(t *testing.T) {
	spec := must(NewProblem(stiffMotor(0.003))).Spec()
	spec.A, spec.B = must(NewProblem(spec)).Dynamics()
	spec.Ts, spec.DU, spec.Setpoints = 0, box([]float64{-4}, []float64{3.6}), []Setpoint{{0, []float64{5}}, {5, []float64{25}}}
	p := must(NewProblem(spec))
	noise := must(VertexNoise(1).Sequence(p, 60))
	want := slices.Concat(must(Simulate(must(p.Controller()), []float64{-8, 0, 0}, 60, RecordedNoise(noise))).Inputs()...)
	for _, units := range [][]float64{{1e6, 1e6, 1e6}, {1e-4, 1e3, 1e6}} {
		scale := func(v []float64) []float64 { return floats.MulTo(make([]float64, 3), v, units) }
		other := must(must(NewProblem(inUnits(spec, units, []float64{1}))).Controller())
		run := must(Simulate(other, scale([]float64{-8, 0, 0}), 60, RecordedNoise(column(noise, scale))))
		if got := slices.Concat(run.Inputs()...); floats.Distance(got, want, math.Inf(1)) > 5e-3 {
			t.Errorf("in the units %v the inputs differ by %v", units, floats.Distance(got, want, math.Inf(1)))
		}
	}
}

// One input moves two lags, so y2 = 5·y1 at rest. Only y1 has a weight.
func TestAnOutputWithoutAWeightIsNotTracked(t *testing.T) {
	lags := Spec{A: matrix([]float64{0.9, 0}, []float64{0, 0.75}), B: matrix([]float64{0.2}, []float64{2.5}),
		Q: mat.NewDiagDense(2, []float64{1, 0}), R: matrix([]float64{0}), DR: matrix([]float64{0.1}), N: 10,
		Setpoints: []Setpoint{{0, []float64{5, 0}}}}
	mixing := matrix([]float64{1, 2}, []float64{-0.5, 1})
	var unmixing mat.Dense
	_ = unmixing.Inverse(mixing)
	mixed := lags // the same plant, in states that both outputs depend on
	mixed.A, mixed.B, mixed.C = linalg.Product(mixing, lags.A, &unmixing), linalg.Product(mixing, lags.B), &unmixing
	mixed.Q = linalg.Product(unmixing.T(), lags.Q, &unmixing)
	for name, spec := range map[string]Spec{"lags": lags, "mixed": mixed} {
		for _, spec.NoTerminal = range []bool{false, true} {
			run := must(Simulate(must(must(NewProblem(spec)).Controller()), []float64{0, 0}, 200, NoNoise()))
			if y := run.Outputs()[199]; !floats.EqualApprox(y, []float64{5, 25}, 1e-6) {
				t.Errorf("%s, with NoTerminal %v: the outputs end at %v", name, spec.NoTerminal, y)
			}
		}
	}
}

// textbook solves min Σ |q − x_r|²_Q + |v − u_r|²_R + |Δv|²_dR + |q_N − x_r|²_P within the limits, on the inputs alone.
func textbook(s Spec, x, xr, ur []float64) (cost float64, u []float64, err error) {
	n, m := s.B.Dims()
	count := s.N*m + 1 // the last entry is 1
	pick := func(at, rows int) *mat.Dense { return linalg.Copy(linalg.Identity(count).Slice(at, at+rows, 0, count)) }
	constant := func(v []float64) *mat.Dense { return linalg.Product(mat.NewVecDense(len(v), v), pick(count-1, 1)) }
	minus := func(a, b mat.Matrix) *mat.Dense { return linalg.Sum(a, linalg.Scaled(-1, b)) }
	hessian := mat.NewDense(count, count, nil)
	weigh := func(signal, weight mat.Matrix) {
		if weight != nil {
			hessian.Add(hessian, linalg.Product(signal.T(), weight, signal))
		}
	}
	var rows [][]float64
	var offsets []float64
	limit := func(signal mat.Matrix, set geom.Polyhedron) {
		h := must(halfspacesOf(set))
		for i, normal := range h.Normals {
			row := linalg.Apply(signal.T(), normal)
			rows, offsets = append(rows, row[:count-1]), append(offsets, h.Offsets[i]-row[count-1])
		}
	}
	q, last := constant(x), constant(make([]float64, m))
	for k := range s.N {
		v := pick(k*m, m)
		weigh(minus(q, constant(xr[:n])), s.Q)
		weigh(minus(v, constant(ur)), s.R)
		weigh(minus(v, last), s.DR)
		limit(q, s.X)
		limit(v, s.U)
		limit(minus(v, last), s.DU)
		q, last = linalg.Sum(linalg.Product(s.A, q), linalg.Product(s.B, v)), v
	}
	weigh(minus(q, constant(xr)), s.P)
	limit(q, s.X)
	result, err := qp.Solve(linalg.Symmetric(hessian.Slice(0, count-1, 0, count-1)), hessian.RawRowView(count - 1)[:count-1], rows, offsets)
	if err != nil {
		return 0, nil, err
	}
	return linalg.Quadratic(hessian, append(result.Z, 1)), result.Z[:m], nil
}

func TestWithoutATerminalSetTheTextbookQPIsSolved(t *testing.T) {
	compared := 0
	rapid.Check(t, func(t *rapid.T) {
		d := newDice(t)
		n, m := 2+d.IntN(3), 1+d.IntN(2)
		s := d.spec(n, m)
		s.W, s.E, s.K, s.P, s.NoTerminal = geom.Polyhedron{}, nil, nil, d.weight(n), true
		if d.oneIn(3) { // only the last state costs, so there may be no Riccati solution
			s.Q = mat.NewDense(n, n, nil)
		}
		if d.oneIn(3) {
			s.DU, s.DR = d.box(m, 1, false), d.weight(m)
		}
		if d.oneIn(8) { // past the table
			s.N = 55
			s.A = linalg.Scaled(0.95/linalg.SpectralRadius(s.A), s.A)
		}
		basis := linalg.SteadyStates(s.A, s.B)
		if _, steadyStates := basis.Dims(); steadyStates != m {
			return
		}
		steady := linalg.Apply(basis, linalg.Times(3, d.vector(m)))
		xr, ur, r := steady[:n], steady[n:], steady[:n]
		if d.oneIn(2) {
			s.C = d.matrix(m, n)
			r = linalg.Apply(s.C, xr)
		} else if s.DR != nil { // the input has no weight, so the state need not be steady
			s.R, xr = mat.NewDense(m, m, nil), d.vector(n)
			r = xr
		}
		s.Setpoints = []Setpoint{{0, r}}
		ctrl := must(must(NewProblem(s)).Controller(Exact))
		x := d.vector(n)
		move, err := ctrl.Solve(x)
		cost, u, denseErr := textbook(s, x, xr, ur)
		if errors.Is(err, ErrInfeasible) && errors.Is(denseErr, qp.ErrInfeasible) || m > 1 && linalg.IsZero(mat.Row(nil, 0, s.B)) && n == 2 {
			return // with two inputs on one state, the steady input is open
		}
		compared++
		if err != nil || denseErr != nil || math.Abs(move.Cost-cost) > 1e-7*(1+cost) || !floats.EqualApprox(move.Input, u, 1e-6) {
			t.Fatalf("cost %v and input %v (%v), want %v and %v (%v)\n%s", move.Cost, move.Input, err, cost, u, denseErr, must(ctrl.Sets().problem.MarshalJSON()))
		}
		c := must(ctrl.Sets().CondensedQP())
		parameters := slices.Concat(x, make([]float64, len(c.S[0])-n-len(r)), r)
		z := must(qp.Solve(linalg.Symmetric(linalg.FromRows(c.H)), nil, c.G, linalg.Plus(c.W, linalg.Apply(linalg.FromRows(c.S), parameters)))).Z
		if got := linalg.Plus(linalg.Apply(linalg.FromRows(c.InputZ), z), linalg.Apply(linalg.FromRows(c.InputX), parameters)); !floats.EqualApprox(got, u, 1e-6) {
			t.Fatalf("the condensed QP gives %v, want %v", got, u)
		}
	})
	if compared < expected(40) {
		t.Errorf("only %d solves were compared", compared)
	}
}

func TestTheTextbookQPKeepsATube(t *testing.T) {
	for _, tube := range []TubeKind{Rigid, Growing} {
		p := variant(func(s *Spec) {
			s.X, s.W, s.C, s.N, s.Tube, s.NoTerminal = box([]float64{-9, -2}, []float64{5, 2}), square(0.03), matrix([]float64{1, 0}), 8, tube, true
			s.Setpoints = []Setpoint{{0, []float64{3}}, {25, []float64{1e5}}}
		})
		want := must(Simulate(must(p.Controller(Exact)), []float64{-4, 0}, 50, VertexNoise(1)))
		if y := want.Outputs(); math.Abs(y[24][0]-3) > 0.2 || y[49][0] < 4.5 || len(want.Broken()) > 0 {
			t.Errorf("with the %v tube, y is %v and then %v: %v", tube, y[24], y[49], want)
		}
		for _, budget := range []int{0, 1, 3} {
			if run, err := Simulate(must(p.Controller(Budget(budget))), []float64{-4, 0}, 50, VertexNoise(1)); err != nil || len(run.Broken()) > 0 {
				t.Errorf("with the %v tube and a budget of %d: %v", tube, budget, run)
			}
		}
	}
}

// A cart must first move out to tilt its pendulum inwards. A plan that is too short never begins that.
func TestRecoveryDoesNotRestOutsideTheLimits(t *testing.T) {
	for _, horizon := range []int{20, 30} {
		for _, weight := range []mat.Matrix{nil, linalg.Scaled(100, linalg.Identity(4))} {
			cost := mat.NewDiagDense(4, []float64{0.3, 0, 1, 0})
			p := must(NewProblem(Spec{
				A: matrix([]float64{1, 0.05, 0, 0}, []float64{0, 0.99, -0.2, 0}, []float64{0, 0, 1, 0.05}, []float64{0, 0.033, 2.3, 0.977}),
				B: matrix([]float64{0}, []float64{0.1}, []float64{0}, []float64{-0.33}),
				Q: cost, P: cost, R: matrix([]float64{0}), DR: matrix([]float64{0.01}), N: horizon, NoTerminal: true,
				X: box([]float64{-1, -100, -100, -100}, []float64{0.3, 100, 100, 100}), U: box([]float64{-20}, []float64{20}),
				DU: box([]float64{-5}, []float64{5}), Setpoints: []Setpoint{{0, []float64{0.25, 0, 0, 0}}}, SetpointWeight: weight,
			}))
			for _, start := range []float64{0.301, 0.5} {
				run := must(Simulate(must(p.Controller(Recover())), []float64{start, 0, 0, 0}, 400, NoNoise()))
				if broken := run.Broken(); slices.Max(broken) > 150 {
					t.Errorf("with N = %d from %v, the limit is broken until step %d, and the cart ends at %v", horizon, start, slices.Max(broken), run.final[0])
				}
			}
		}
	}
}

func TestAnExcessOfRoundingIsNotBlamed(t *testing.T) {
	sets := must(must(wallProblem().WithDisturbanceScale(0)).TubeSets())
	_, err := sets.Solve([]float64{math.Nextafter(1, 2), 3})
	if !errors.Is(err, ErrInfeasible) || !strings.Contains(err.Error(), "no inputs keep the limit x1 ≤ 1") {
		t.Errorf("%v", err)
	}
}

func observedProblem(tube TubeKind) Problem {
	return variant(func(s *Spec) {
		s.X, s.W, s.N, s.X0, s.Tube = box([]float64{-10, -2.5}, []float64{3, 2}), box([]float64{-0.02, -0.01}, []float64{0.01, 0.02}), 12, []float64{0, 0}, tube
		s.V, s.Cm, s.C = box([]float64{-0.005}, []float64{0.009}), matrix([]float64{1, 0}), matrix([]float64{1, 0})
		s.Setpoints = []Setpoint{{0, []float64{2.5}}}
	})
}

// closeLoop runs a controller on the model, with the given error in each measurement.
func closeLoop(ctrl Controller, x []float64, steps int, errorAt func(step int) float64) (states [][]float64, err error) {
	runner, plant := ctrl.Runner(), ctrl.Sets().Problem().Plant()
	for step := range steps {
		u, err := runner.Step([]float64{x[0] + errorAt(step)})
		if err != nil {
			return states, err
		}
		x = plant(x, u)
		states = append(states, x)
	}
	return states, nil
}

func TestOneBadReadingLeavesNoTrace(t *testing.T) {
	for _, tube := range []TubeKind{Rigid, Growing} {
		for _, options := range [][]Option{nil, {Recover()}, {OffsetFree()}, {Budget(0)}} {
			ctrl := must(observedProblem(tube).Controller(options...))
			want := must(closeLoop(ctrl, []float64{0, 0}, 20, func(int) float64 { return 0 }))
			for _, size := range []float64{100, -0.5, 1e40} {
				got, err := closeLoop(ctrl, []float64{0, 0}, 20, func(step int) float64 { return map[int]float64{2: size, 9: -size}[step] })
				if err != nil || !floats.EqualApprox(slices.Concat(got...), slices.Concat(want...), 1e-9) {
					t.Errorf("the %v goes through %v after a reading that is %v off (%v)", ctrl, got, size, err)
				}
			}
		}
	}
}

func TestWithRecoverTheObserverFindsAnotherStart(t *testing.T) {
	for _, tube := range []TubeKind{Rigid, Growing} {
		p, exact := observedProblem(tube), func(int) float64 { return 0 }
		if _, err := closeLoop(must(p.Controller()), []float64{-7, 1}, 1, exact); !errors.Is(err, ErrInvalid) {
			t.Errorf("without Recover: %v", err)
		}
		states, err := closeLoop(must(p.Controller(Recover())), []float64{-7, 1}, 60, exact)
		if err != nil || !floats.EqualApprox(states[59], []float64{2.5, 0}, 1e-4) {
			t.Errorf("with the %v tube the state goes through %v (%v)", tube, states, err)
		}
	}
}

// The second state is far slower than the first, and no output shows it.
func TestASlowHiddenModeDoesNotSlowTheRemovalOfAnOffset(t *testing.T) {
	for _, tube := range []TubeKind{Rigid, Growing} {
		p := must(NewProblem(Spec{A: matrix([]float64{0.9, 0}, []float64{0.01, 0.9995}), B: matrix([]float64{1}, []float64{0}),
			C: matrix([]float64{1, 0}), E: matrix([]float64{1}, []float64{0}), W: box([]float64{-0.1}, []float64{0.1}),
			Q: mat.NewDiagDense(2, []float64{1, 0}), R: matrix([]float64{1}), U: box([]float64{-2}, []float64{2}), N: 5, Tube: tube,
			Setpoints: []Setpoint{{0, []float64{1}}}}))
		push := RecordedNoise(slices.Repeat([][]float64{{0.1, 0}}, 80))
		if y := must(Simulate(must(p.Controller(OffsetFree())), []float64{0, 0}, 80, push)).Outputs()[79][0]; math.Abs(y-1) > 1e-3 {
			t.Errorf("with the %v tube, y is %v after 80 steps", tube, y)
		}
	}
}
