package analysis

import (
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
)

// sample holds what one planning state says about the constants.
type sample struct {
	gamma, kappa, eta, tau float64
	firstCost              float64 // J₀(y₀*)
	converged              bool
	// deviations has ‖x⁺ − x₁*‖²_Q, the left side of (16) in Lemma 2, by number of iterations.
	deviations map[int]float64
	// infeasible is the largest number of iterations after which x⁺ was not feasible.
	infeasible int
}

func (s *study) estimate(r *TheoremResult, states [][]float64) error {
	exact, err := s.strict()
	if err != nil {
		return err
	}
	samples, err := parallel.Map(s.ctx, len(states), s.phase(0, 2), func(i int) (sample, error) {
		value, err := s.valueFunction(exact)
		if err != nil {
			return sample{}, err
		}
		return s.sample(value, exact.Horizon(), states[i])
	})
	if err != nil {
		return err
	}
	r.StartGamma = samples[0].gamma
	var relativeEta float64
	for _, at := range samples {
		r.Gamma, r.Kappa, r.Eta, r.Tau = max(r.Gamma, at.gamma), max(r.Kappa, at.kappa), max(r.Eta, at.eta), max(r.Tau, at.tau)
		relativeEta, r.Infeasible = max(relativeEta, at.eta/math.Sqrt(at.firstCost)), max(r.Infeasible, at.infeasible)
		if !at.converged {
			r.Unconverged++
		}
	}
	var lastInexact int
	for _, at := range samples {
		for count, deviation := range at.deviations {
			if deviation > 0 {
				r.Sigma, lastInexact = max(r.Sigma, deviation/at.firstCost/math.Pow(r.Kappa, float64(count))), max(lastInexact, count)
			}
		}
	}
	iterations := func(eta float64) float64 {
		switch {
		case r.Kappa >= 1:
			return math.Inf(1)
		case r.Kappa == 0 || r.Sigma == 0: // the input is optimal after a few iterations
			return float64(lastInexact + 1)
		}
		return max(float64(r.Infeasible+1), math.Ceil(2*math.Log(eta*math.Sqrt(r.Sigma)+r.Tau*r.Sigma/2)/-math.Log(r.Kappa))) // (19)
	}
	r.Iterations, r.ScaleFreeIterations = iterations(r.Eta), iterations(relativeEta)
	return nil
}

func (s *study) sample(value valueFunction, horizon int, x []float64) (sample, error) {
	curve := Curve{Horizon: horizon, Rho: s.rhos[0]}
	t, err := s.runIterations(&curve, x)
	if err != nil {
		return sample{}, err
	}
	model, k := s.design().Model, s.sets.K()
	a, b, weight := model.A, model.B, stageWeight(s.design())
	next := func(plan tubempc.Plan) []float64 { // (10) with w = 0
		u := linalg.Plus(plan.Inputs[0], linalg.Apply(k, linalg.Minus(x, plan.States[0])))
		return linalg.Plus(linalg.Apply(a, x), linalg.Apply(b, u))
	}
	optimal := t.solution.y
	primal, dual := t.costs(t.solution) // the left side of Assumption 3
	at := sample{gamma: math.Sqrt((primal + dual) / linalg.Quadratic(model.Cost.Q, x)), kappa: curve.Kappa, converged: curve.Settled, deviations: map[int]float64{},
		firstCost: linalg.Quadratic(weight, slices.Concat(optimal.States[0], optimal.Inputs[0]))}
	if curve.Rate*curve.Rate > at.kappa { // false if there is no rate
		at.kappa = curve.Rate * curve.Rate
	}
	best := next(optimal)
	longStep := valueStep * math.Sqrt(linalg.Quadratic(model.Cost.Q, x))
	step := min(longStep, valueStep*value.radius)
	at.eta, at.tau = value.derivatives(best, step)
	if _, curvature := value.differences(best, longStep); curvature > at.tau { // of a region nearby
		at.tau = curvature
	}
	bestValue := value.at(best)
	for i, it := range t.rounds {
		if i == 0 || t.errors[i] <= observedError {
			continue
		}
		reached := next(t.xi(it))
		at.deviations[it.Count()] = linalg.Quadratic(model.Cost.Q, linalg.Minus(reached, best))
		distance, change := math.Sqrt(at.deviations[it.Count()]), math.Abs(value.at(reached)-bestValue)
		if math.IsNaN(change) {
			at.infeasible = it.Count()
		} else if distance > step { // beyond what the derivatives speak for, τ must make (15) hold at x⁺ itself
			at.tau = max(at.tau, 2*(change-at.eta*distance)/(distance*distance))
		}
	}
	return at, value.oracle.err
}
