package tubempc

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/qp"
	"github.com/tubempc/tubempc/internal/testqp"
)

// textbookScene has no tube and no terminal set. Its moving bounds may be tighter than the problem's.
func (d dice) textbookScene() scene {
	s := d.scene()
	n, m := s.B.Dims()
	if s.outputCount() != m { // a setpoint would have no one steady state
		return d.textbookScene()
	}
	s.NoTerminal = true
	s.W, s.V = geom.Polyhedron{}, geom.Polyhedron{}
	s.E, s.Cm, s.K, s.SetpointWeight = nil, nil, nil, nil
	s.MeasuredDisturbance = DisturbanceBounds{}
	s.Q = linalg.Sum(s.Q, linalg.Scaled(0.1, linalg.Identity(n))) // so that every output is tracked
	if s.StageP = d.oneIn(2); !s.StageP {
		s.P = d.weight(n)
	}
	if s.Setpoints == nil && s.truth["r1"] != nil {
		s.Setpoints = []Setpoint{{Value: make([]float64, m)}}
	}
	for name, values := range s.truth {
		if strings.Contains(name, ".") {
			floats.Scale(0.7, values)
		}
	}
	return s
}

// steadyFor returns the steady state whose output is r, against d.
func (s *scene) steadyFor(r, d []float64) (x, u []float64, condition float64) {
	n, m := s.B.Dims()
	equations := linalg.Padded(testqp.Minus(s.A, linalg.Identity(n)), n+m, n+m)
	linalg.Place(equations, 0, n, s.B)
	linalg.Place(equations, n, 0, s.C)
	linalg.Place(equations, n, n, linalg.Padded(s.D, m, m))
	x, u = make([]float64, n), make([]float64, m)
	known := slices.Concat(linalg.Times(-1, s.next(x, u, d)), linalg.Minus(r, s.output(x, u, d)))
	var steady mat.VecDense
	_ = steady.SolveVec(equations, mat.NewVecDense(n+m, known)) // the caller looks at the condition
	return steady.RawVector().Data[:n], steady.RawVector().Data[n:], mat.Cond(equations, 2)
}

// textbook solves, for the present step of a world, the QP of a problem without a terminal set:
//
//	minimise    Σₖ ℓ(qₖ − x_rₖ, vₖ − u_rₖ) + |yₖ − rₖ|² in outputWeight + |vₖ − vₖ₋₁|² in dR + priceₖ'vₖ
//	            + |q_N − x_rN|² in P + Σ soft × excess²
//	subject to  the plant, the hard limits, and vₖ = vₖ₋₁ from the control horizon on.
//
// Time counts from the present step, and the plan begins once the inputs under way have acted.
// onGivenState adds the limits on its first state, which a controller that has a plan need not look at.
func (w *world) textbook(onGivenState bool) (u []float64, best testqp.Optimum, err error) {
	n, m := w.B.Dims()
	var told Scenario
	if w.forecasts != nil {
		told = w.forecasts[w.step]
	}
	p := testqp.New((w.N + w.Delay + 1) * (m + len(w.limitsAt(nil, 0))))
	var first *mat.Dense
	state, last := p.Constant(w.x), p.Constant(w.given[w.Delay])
	for time := 0; time <= w.Delay+w.N; time++ {
		k, d := time-w.Delay, signalAt(told, "d", time)
		input := last
		switch {
		case k < 0:
			input = p.Constant(w.given[time+1])
		case k < w.N && (w.ControlHorizon == 0 || k < w.ControlHorizon):
			input = p.Variables(m)
		}
		through := func(base []float64, onState, onInput mat.Matrix) *mat.Dense {
			gain := linalg.Padded(onInput, len(base), m)
			return linalg.Sum(p.Constant(base), linalg.Sum(linalg.Product(onState, state), linalg.Product(gain, input)))
		}
		output := through(w.output(make([]float64, n), make([]float64, m), d), w.C, w.D)
		next := through(w.next(make([]float64, n), make([]float64, m), d), w.A, w.B)
		if k >= 0 {
			stage := []*mat.Dense{state, input, output, testqp.Stack(state, input), testqp.Minus(input, last)}
			w.addLimits(p, stage, told, k, onGivenState)
			w.addCosts(p, stage, told, k)
			last = input
		}
		if k == 0 {
			first = input
		}
		state = next
	}
	best, err = p.Solve()
	return best.Value(first), best, err
}

// addLimits adds those of stage k. A bound on the input holds when that is given, and the others when it acts.
func (w *world) addLimits(p *testqp.QP, stage []*mat.Dense, told Scenario, k int, onGivenState bool) {
	whenGiven := w.limitsAt(told, k)
	for i, l := range w.limitsAt(told, k+w.Delay) {
		if l.set == onInput {
			l = whenGiven[i]
		}
		stateAlone := l.set == onState || l.set == onOutput && w.D == nil
		if k == 0 && stateAlone && (l.weight > 0 || !onGivenState) { // no plan changes those
			continue
		}
		if k < w.N || stateAlone {
			p.Limit(stage[l.set], l.normal, l.bound, l.weight)
		}
	}
}

func (w *world) addCosts(p *testqp.QP, stage []*mat.Dense, told Scenario, k int) {
	_, m := w.B.Dims()
	time := k + w.Delay
	r := signalAt(told, "r", time)
	switch {
	case w.setpoints != nil:
		r = w.setpoints[w.step]
	case r == nil:
		r = orZeros(w.OperatingPoint.Y, m)
	}
	x, u, _ := w.steadyFor(r, signalAt(told, "d", time))
	if given := signalAt(told, "ur", time); given != nil {
		u = given
	}
	add := func(left, weight, right mat.Matrix) {
		if weight != nil {
			p.AddCost(left, weight, right)
		}
	}
	state, input := testqp.Minus(stage[onState], p.Constant(x)), testqp.Minus(stage[onInput], p.Constant(u))
	miss := testqp.Minus(stage[onOutput], p.Constant(r))
	if k == w.N {
		add(state, w.P, state)
		if w.StageP { // the reference stands in for the input that the last state does not have
			miss = testqp.Minus(miss, linalg.Product(linalg.Padded(w.D, m, m), input))
			add(state, w.Q, state)
			add(miss, w.OutputWeight, miss)
		}
		return
	}
	add(state, w.Q, state)
	add(state, w.S, linalg.Scaled(2, input))
	add(input, w.R, input)
	add(miss, w.OutputWeight, miss)
	add(stage[onRate], w.DR, stage[onRate])
	add(p.Constant(orZeros(signalAt(told, "price", time), m)), linalg.Identity(m), stage[onInput])
}

func TestWithoutATerminalSetTheInputsAreThoseOfTheTextbook(t *testing.T) {
	const steps, worstCondition = 6, 1e3
	const runaway = 1e12 // the cost of a plan that the limits force to diverge
	compared, constrained := 0, 0
	eachScene(t, 100, func(d dice) error {
		s := d.textbookScene()
		if _, _, condition := s.steadyFor(s.center.Y, s.center.D); condition > worstCondition {
			return nil // a setpoint has no one steady state
		}
		way := d.IntN(waysToMove + 1)
		if way < waysToMove {
			s = d.moved(s, way)
		}
		p, err := NewProblem(s.Spec)
		if err != nil {
			return fmt.Errorf("way %d: %w", way, err)
		}
		ctrl, err := p.Controller(Exact)
		if err != nil {
			return fmt.Errorf("way %d: %w\n%v", way, err, &s)
		}
		w, ok := d.startedWorld(&s, ctrl.Sets())
		for runner := ctrl.Runner(); ok && w.step < steps; {
			must(0, w.tell(runner))
			got, err := runner.Step(w.x)
			want, best, denseErr := w.textbook(err != nil || w.step == 0)
			if errors.Is(denseErr, qp.ErrInfeasible) && errors.Is(err, ErrInfeasible) {
				break
			}
			if errors.Is(err, ErrNumerical) && best.Cost > runaway {
				break
			}
			cost := runner.Move().Cost
			if err != nil || denseErr != nil || !floats.EqualApprox(got, want, 1e-5) || math.Abs(cost-best.Cost) > 1e-5*(1+math.Abs(best.Cost)) {
				return fmt.Errorf("way %d, step %d: %v for %v (%v), want %v for %v (%v)\n%v",
					way, w.step, got, cost, err, want, best.Cost, denseErr, &s)
			}
			compared++
			constrained += min(best.Active, 1)
			_ = w.apply(got) // nothing is guaranteed
		}
		return nil
	})
	t.Logf("%d steps were compared, and %d had an active limit", compared, constrained)
	if *sceneCount == 0 && constrained < expected(100) {
		t.Error("the steps show too little")
	}
}
