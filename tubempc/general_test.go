package tubempc

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/qp"
)

// generalSpec adds each feature to a random problem with a chance of its own, so that they come in all combinations.
func (d dice) generalSpec(n, m int) Spec {
	s := d.spec(n, m)
	if s.P, s.N = nil, 2+d.IntN(10); n > 2 && s.W.Dim() == n { // the facets of a sum of cut boxes take long to count
		s.W = d.box(n, 0.05, false)
	}
	if d.oneIn(3) { // a cost of low rank, with a cross term
		root := d.matrix(1+d.IntN(n), n+m)
		weight := linalg.Product(root.T(), root)
		s.Q, s.S, s.R = weight.Slice(0, n, 0, n), weight.Slice(0, n, n, n+m), linalg.Sum(weight.Slice(n, n+m, n, n+m), s.R)
	}
	if s.C = d.matrix(m, n); d.oneIn(3) {
		s.D = linalg.Scaled(0.3, d.matrix(m, m))
	}
	if d.oneIn(3) {
		s.Y = d.box(m, 6, false)
	}
	if d.oneIn(4) {
		s.XU = must(geom.FromHalfspaces([][]float64{d.vector(n + m)}, []float64{d.between(2, 5)}))
	}
	if d.oneIn(8) {
		s.U = geom.Polyhedron{}
	}
	if d.oneIn(3) {
		s.DU = d.box(m, 1, false)
	}
	if d.oneIn(4) {
		s.DR = d.weight(m)
	}
	if d.oneIn(3) {
		s.Delay = 1 + d.IntN(4)
	}
	if d.oneIn(3) {
		s.U0 = linalg.Times(0.02, d.vector(m))
	}
	for step := 0; step < 30 && (step > 0 || d.oneIn(2)); step += 1 + d.IntN(12) {
		s.Setpoints = append(s.Setpoints, Setpoint{step, linalg.Times(math.Pow(10, d.between(-1, 1.5)), d.vector(m))})
	}
	if s.tracks() && d.oneIn(2) {
		s.SetpointWeight = linalg.Scaled(30, d.weight(m))
	}
	if d.oneIn(2) {
		s.Tube = Growing
	}
	if d.oneIn(3) {
		measured := 1 + d.IntN(min(n, 2))
		s.V, s.Cm = d.box(measured, 0.02, false), d.matrix(measured, n)
	}
	if d.oneIn(2) {
		s.Epsilon = 0
	}
	return s
}

// generalSets draws problems until one has a tube that fits, and loops that are fast enough for a quick test.
func (d dice) generalSets(t *rapid.T, change func(*Spec)) TubeSets {
	const slowestPole = 0.9
	for {
		spec := d.generalSpec(1+d.IntN(3), 1+d.IntN(2))
		change(&spec)
		p := must(NewProblem(spec))
		plant, start, err := p.tuningProblem()
		if err != nil || linalg.SpectralRadius(linalg.Sum(plant.A, linalg.Product(plant.B, start))) > slowestPole {
			continue
		}
		sets, err := p.TubeSets()
		if fit := (*FitError)(nil); errors.As(err, &fit) {
			sets, err = must(p.WithDisturbanceScale(fit.Scale * d.between(0.1, 0.8))).TubeSets()
		}
		if err == nil {
			return sets
		}
		if growingWithOwnGain := spec.K != nil && spec.Tube == Growing; !errors.Is(err, ErrTubeTooLarge) && !growingWithOwnGain {
			t.Fatalf("%v\n%s", err, must(p.MarshalJSON()))
		}
	}
}

// generalStart returns a feasible state, or nil if not even the origin is one, as can happen with u0.
func (d dice) generalStart(exact Controller) []float64 {
	n, _ := exact.Sets().Problem().Dims()
	direction, inside, outside := d.vector(n), 0.0, 50.0
	for range 25 {
		if _, err := exact.Solve(linalg.Times((inside+outside)/2, direction)); err == nil {
			inside = (inside + outside) / 2
		} else {
			outside = (inside + outside) / 2
		}
	}
	x := linalg.Times(inside*min(1-1e-5, d.between(0, 1.5)), direction)
	if _, err := exact.Solve(x); err != nil {
		return nil
	}
	return x
}

// replay follows the plant from the Spec alone, and returns the least distance of a real signal from its limits.
func replay(spec Spec, run Trajectory) (margin float64, err error) {
	_, m := spec.B.Dims()
	given := slices.Repeat([][]float64{append(slices.Clone(spec.U0), make([]float64, m)...)[:m]}, spec.Delay+1)
	margin, states := math.Inf(1), run.States()
	for t, w := range run.Disturbances() {
		x, u := states[t], run.record(t).u
		given = append(given, u)
		acting, y := given[len(given)-1-spec.Delay], linalg.Apply(spec.C, x)
		if spec.D != nil {
			floats.Add(y, linalg.Apply(spec.D, acting))
		}
		if next := linalg.Plus(linalg.Plus(linalg.Apply(spec.A, x), linalg.Apply(spec.B, acting)), w); !floats.EqualApprox(next, states[t+1], 1e-12) {
			return 0, fmt.Errorf("step %d leads to %v, want %v", t, states[t+1], next)
		}
		for i, signal := range [][]float64{x, u, y, slices.Concat(x, acting), linalg.Minus(u, given[len(given)-2])} {
			margin = min(margin, must(halfspacesOf([]geom.Polyhedron{spec.X, spec.U, spec.Y, spec.XU, spec.DU}[i])).Margin(signal))
		}
	}
	return margin, nil
}

// With -rapid.checks=6000 -v, this runs over a million steps and logs what it saw.
func TestSafeKeepsItsGuaranteeWithEveryFeature(t *testing.T) {
	steps, worst, routes := 0, 0.0, map[Route]int{}
	rapid.Check(t, func(t *rapid.T) {
		d := newDice(t)
		sets := d.generalSets(t, func(*Spec) {})
		p, noise := sets.Problem(), VertexNoise(d.Int())
		x0 := d.generalStart(must(sets.Controller(Exact)))
		if x0 == nil {
			return
		}
		for _, budget := range []int{0, 1, 2, 3 + d.IntN(10), defaultBudget} {
			options := []Option{Budget(budget)}
			if p.Tracks() && !p.form.Observed() && d.oneIn(3) {
				options = append(options, OffsetFree())
			}
			run, err := Simulate(must(sets.Controller(options...)), x0, 40, noise)
			margin, replayErr := replay(p.spec, run)
			if err != nil || replayErr != nil || margin < -limitTolerance || len(run.Broken()) > 0 || run.Margin() > margin+1e-12 || slices.Contains(run.Routes()[1:], Scratch) {
				t.Fatalf("from %v, with the margin %v (%v): %v\n%s", x0, margin, replayErr, run, must(p.MarshalJSON()))
			}
			for step, r := range run.reports {
				if routes[r.Route]++; step > 0 && r.Changes > budget {
					t.Fatalf("%d changes with a budget of %d", r.Changes, budget)
				}
			}
			steps, worst = steps+run.Len(), min(worst, margin)
		}
	})
	if t.Logf("%d steps, worst margin %.3g, routes %v", steps, worst, routes); routes[Improved] == 0 || routes[Shifted] == 0 {
		t.Error("the small budgets never ran out")
	}
}

// definition writes the tube problem out as the papers state it, on z = (q₀, v₀, …, v_{N−1}, θ) and a last entry of 1.
// It takes the gains and the invariant sets from the sets, and sums the margins itself.
// The terminal set is many more steps of the LQR law.
func definition(sets TubeSets, x []float64) (cost float64, u []float64, err error) {
	const tail, ridge = 120, 1e-11
	p, s := sets.problem, sets.problem.spec
	n, m := p.Dims()
	a, b, _ := p.form.Planned()
	size, gain, lqr := p.plannedStates(), sets.K(), sets.TerminalGain()
	count := size + s.N*m + m + 1
	pick := func(at, rows int) *mat.Dense { return linalg.Copy(linalg.Identity(count).Slice(at, at+rows, 0, count)) }
	constant := func(v []float64) *mat.Dense { return linalg.Product(mat.NewVecDense(len(v), v), pick(count-1, 1)) }
	minus := func(a, b mat.Matrix) *mat.Dense { return linalg.Sum(a, linalg.Scaled(-1, b)) }
	errs := newErrorBudget(sets)
	state, safe := errs.predict(x)
	if !safe {
		return 0, nil, qp.ErrInfeasible
	}

	hessian := linalg.Scaled(ridge, linalg.Identity(count))
	weigh := func(left, weight, right mat.Matrix) { hessian.Add(hessian, linalg.Product(left.T(), weight, right)) }
	var rows [][]float64
	var offsets []float64
	limit := func(row []float64, offset float64) {
		if room := offset - row[count-1]; floats.Norm(row[:count-1], 2) > 1e-10*room { // late rows of the tail fade out
			rows, offsets = append(rows, row[:count-1]), append(offsets, room)
		}
	}
	stack := func(q, v mat.Matrix) mat.Matrix {
		return linalg.FromRows(slices.Concat(linalg.Rows(q), linalg.Rows(v))).T()
	}

	xs, us := mat.NewDense(size, count, nil), mat.NewDense(m, count, nil)
	if s.tracks() {
		var equations mat.Dense
		equations.Augment(minus(a, linalg.Identity(size)), b)
		var svd mat.SVD
		var v mat.Dense
		svd.Factorize(&equations, mat.SVDFull)
		svd.VTo(&v)
		steady := linalg.Product(v.Slice(0, size+m, size, size+m), pick(count-1-m, m))
		xs, us = linalg.Copy(steady.Slice(0, size, 0, count)), linalg.Copy(steady.Slice(size, size+m, 0, count))
		miss := minus(linalg.Sum(linalg.Product(s.C, xs.Slice(0, n, 0, count)), linalg.Product(p.form.D, us)), constant(s.firstSetpoint()))
		weigh(miss, s.SetpointWeight, miss)
		for _, l := range p.form.Limits {
			limit(linalg.Apply(stack(xs, us), p.form.Row(l)), 0.99*(l.Room-errs.longRun(l)))
		}
	}
	q, grows := constant(state), p.spec.Tube == Growing && p.form.Disturbed()
	if facets, _ := sets.TubeFacets(); !grows && p.form.Disturbed() {
		q = pick(0, size)
		h := must(halfspacesOf(facets))
		for i, normal := range h.Normals {
			limit(linalg.Apply(minus(constant(state), q).T(), normal), h.Offsets[i])
		}
	}
	input := linalg.Sum(pick(size, m), linalg.Product(gain, minus(constant(state), q)))
	margins, power := column(p.form.Limits, errs.longRun), linalg.Identity(size)
	if grows {
		margins = column(p.form.Limits, func(l formulate.Limit) float64 { return errs.fixed(l, s.Delay) })
	}
	for k := range s.N + tail {
		dq, v := minus(q, xs), linalg.Sum(us, linalg.Product(lqr, minus(q, xs)))
		if k == s.N {
			weigh(dq, sets.P(), dq)
		} else if k < s.N {
			v = pick(size+k*m, m)
			own, dv := dq.Slice(0, n, 0, count), minus(v, us)
			weigh(own, s.Q, own)
			weigh(dv, s.R, dv)
			weigh(own, linalg.Scaled(2, linalg.Padded(s.S, n, m)), dv)
			if s.DR != nil {
				rate := minus(v, q.Slice(n, size, 0, count))
				weigh(rate, s.DR, rate)
			}
		}
		for i, l := range p.form.Limits {
			limit(linalg.Apply(stack(q, v), p.form.Row(l)), l.Room-margins[i])
			if grows {
				margins[i] += errs.disturbance(linalg.Apply(power.T(), errs.underGain(l))[:n], s.Delay)
			}
		}
		q, power = linalg.Sum(linalg.Product(a, q), linalg.Product(b, v)), linalg.Product(power, linalg.Sum(a, linalg.Product(b, gain)))
	}
	full := linalg.Copy(linalg.Symmetric(hessian))
	result, err := qp.Solve(linalg.Symmetric(full.Slice(0, count-1, 0, count-1)), full.RawRowView(count - 1)[:count-1], rows, offsets)
	if err != nil {
		return 0, nil, err
	}
	z := append(result.Z, 1)
	return linalg.Quadratic(full, z) - ridge*floats.Dot(z, z), linalg.Apply(input, z), nil
}

func TestSolvesAgreeWithTheDefinition(t *testing.T) {
	compared := 0
	rapid.Check(t, func(t *rapid.T) {
		d := newDice(t)
		sets := d.generalSets(t, func(s *Spec) {
			n, m := s.B.Dims()
			s.K = nil
			if s.tracks() {
				s.SetpointWeight = linalg.Scaled(30, d.weight(m))
			}
			if n > 2 || n == 2 && s.hasRates() || m > n { // Z's facets would be too many, or the setpoint leave θ open
				if s.Tube = Growing; m > n {
					s.Setpoints, s.SetpointWeight = nil, nil
				}
			}
		})
		exact := must(sets.Controller(Exact))
		x := d.generalStart(exact)
		if _, listed := sets.TubeFacets(); x == nil || !listed && sets.design.Model.FreeStart {
			return
		}
		for _, at := range [][]float64{x, linalg.Times(1.7, x)} {
			move, err := exact.Solve(at)
			cost, u, denseErr := definition(sets, at)
			if errors.Is(err, ErrInfeasible) && errors.Is(denseErr, qp.ErrInfeasible) {
				continue
			}
			if compared++; err != nil || denseErr != nil || math.Abs(move.Cost-cost) > 1e-6*(1+cost) || !floats.EqualApprox(move.Input, u, 1e-5) {
				t.Fatalf("at %v: cost %v and input %v (%v), want %v and %v (%v)\n%s", at, move.Cost, move.Input, err, cost, u, denseErr, must(sets.problem.MarshalJSON()))
			}
			predicted, _ := newErrorBudget(sets).predict(at)
			c, parameters := must(sets.CondensedQP()), slices.Concat(predicted, sets.problem.spec.firstSetpoint())
			if len(c.W) == 0 {
				continue
			}
			condensed := must(qp.Solve(linalg.Symmetric(linalg.FromRows(c.H)), nil, c.G, linalg.Plus(c.W, linalg.Apply(linalg.FromRows(c.S), parameters))))
			if got := linalg.Plus(linalg.Apply(linalg.FromRows(c.InputZ), condensed.Z), linalg.Apply(linalg.FromRows(c.InputX), parameters)); !floats.EqualApprox(got, u, 1e-5) {
				t.Fatalf("at %v the condensed QP gives %v, want %v", at, got, u)
			}
		}
	})
	if compared < expected(50) {
		t.Errorf("only %d solves were compared", compared)
	}
}

// Steps of an immutable controller that is saved and loaded before each give what a Runner gives.
func TestEveryFeatureSurvivesSaving(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d := newDice(t)
		sets := d.generalSets(t, func(*Spec) {})
		p := sets.Problem()
		if again := must(Parse(must(p.MarshalJSON()))); again.String() != p.String() || !cmp.Equal(again.spec.Setpoints, p.spec.Setpoints) {
			t.Fatalf("%v\ncame back as\n%v", p, again)
		}
		x := d.generalStart(must(sets.Controller(Exact)))
		if x == nil {
			return
		}
		ctrl := must(sets.Controller(Budget(d.IntN(5)), Recover()))
		if p.form.Observed() {
			ctrl = must(ctrl.WithEstimate(x))
		}
		runner := ctrl.Runner()
		for step, x := range must(Simulate(ctrl, x, 3, VertexNoise(1))).States() {
			if r := d.vector(p.outputCount()); step == 2 && p.Tracks() {
				ctrl = must(ctrl.WithSetpoint(r))
				_ = runner.SetSetpoint(r)
			}
			if err := ctrl.UnmarshalBinary(must(ctrl.MarshalBinary())); err != nil {
				t.Fatal(err)
			}
			var got Move
			got, ctrl, _ = ctrl.Step(p.measure(x))
			must(runner.Step(p.measure(x)))
			if diff := cmp.Diff(runner.Move(), got); diff != "" {
				t.Fatalf("step %d of %v: %s\n%s", step, ctrl, diff, must(p.MarshalJSON()))
			}
		}
	})
}

// Far outside the feasible set, the recovered plan must still be a solution: the LQR law alone would pass the limits on the input.
func TestARecoveredPlanKeepsTheInputsLimits(t *testing.T) {
	recovered := 0
	rapid.Check(t, func(t *rapid.T) {
		d := newDice(t)
		sets := d.generalSets(t, func(*Spec) {})
		n, _ := sets.Problem().Dims()
		x := linalg.Times(math.Pow(10, d.between(0.5, 2)), d.vector(n))
		move := must(must(sets.Controller(Recover(), Budget(2000))).Solve(x))
		if move.Route != Recovered {
			return
		}
		recovered++
		inputs := must(halfspacesOf(sets.problem.spec.U))
		for k, v := range move.Plan.Inputs {
			if inputs.Margin(v) < -1e-4 {
				t.Fatalf("from %v, stage %d has the input %v after %d changes\n%s", x, k, v, move.Changes, must(sets.problem.MarshalJSON()))
			}
		}
	})
	if recovered < expected(30) {
		t.Errorf("only %d steps were recovered", recovered)
	}
}

// The tuned path has the planar kernels and the tables, and writes a plan out only when asked.
func TestTunedStepsEqualPlainOnes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d := newDice(t)
		sets := d.generalSets(t, func(s *Spec) { s.N += 60 * (d.IntN(5) / 4) })
		tuned, plain := must(sets.Controller(Exact)), must(sets.Controller(Exact))
		plain.core = &core{sets: plain.core.sets, settings: plain.core.settings, diagram: plain.core.diagram, setup: plain.core.setup}
		plain.core.setup.Horizon = plain.core.setup.Horizon.Plain()
		x0 := d.generalStart(tuned)
		if x0 == nil {
			return
		}
		got, want := must(Simulate(tuned, x0, 20, VertexNoise(1))), must(Simulate(plain, x0, 20, VertexNoise(1)))
		if !floats.EqualApprox(slices.Concat(got.Inputs()...), slices.Concat(want.Inputs()...), 1e-5) || !floats.EqualApprox(got.PlannedCosts(), want.PlannedCosts(), 1e-6) {
			t.Fatalf("from %v the inputs are\n%v, want\n%v\n%s", x0, got.Inputs(), want.Inputs(), must(sets.problem.MarshalJSON()))
		}
		ends := func(ctrl Controller) []float64 { return must(ctrl.Solve(x0)).Plan.Inputs[ctrl.Horizon()-1] }
		if got, want := ends(tuned), ends(plain); !floats.EqualApprox(got, want, 1e-5) {
			t.Fatalf("from %v the plan ends with %v, want %v", x0, got, want)
		}
	})
}
