package tubempc

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/internal/simulation"
)

// This file holds what a simulation needs of a plant with Dynamics.

// parameterStream is added to the step for the second half of the seed of the parameters' generator.
// Changing it would change every published run.
const parameterStream = 1 << 40

// advanceAtRest moves the true plant, with the d of the origin and its parameters in the middle of their ranges.
func (p Problem) advanceAtRest(x, u []float64) ([]float64, error) {
	return p.nonlinear.Advance(p.nonlinear.Nominal(slices.Concat(x, u, p.form.Origin.Disturbance)))
}

// nonlinearModel returns that as a Plant, whose state is NaN where the formulas are undefined.
func (p Problem) nonlinearModel(x, u []float64) []float64 {
	next, err := p.advanceAtRest(x, u)
	if err != nil {
		return slices.Repeat([]float64{math.NaN()}, len(x))
	}
	return next
}

// simulatedDynamics returns the true plant with the d of its scenario, or nil for a linear one.
// Unless the simulation has a plant of its own, the noise draws the uncertain parameters.
func (s Simulation) simulatedDynamics(p Problem) *simulation.Nonlinear {
	if p.nonlinear == nil {
		return nil
	}
	kind := s.Noise.kind
	if s.Plant != nil || s.VaryingPlant != nil {
		kind = noNoise
	}
	atStep := func(step int, x, u []float64) ([]float64, error) {
		point := slices.Concat(x, u, p.disturbanceAt(step))
		random := rand.New(rand.NewPCG(uint64(s.Noise.seed), parameterStream+uint64(step)))
		for _, r := range p.nonlinear.Uncertain {
			share := 0.5
			switch kind {
			case uniformNoise:
				share = random.Float64()
			case vertexNoise, worstNoise:
				share = float64(random.IntN(2))
			}
			point = append(point, min(r.Lo+share*(r.Hi-r.Lo), r.Hi))
		}
		return p.nonlinear.Advance(point)
	}
	return &simulation.Nonlinear{AtRest: p.advanceAtRest, AtStep: atStep}
}

// unexplained returns a step's disturbance, less what the uncertain parameters may add to each state. That is
// estimated by moving one parameter at a time to each end of its range.
func (p Problem) unexplained(step simulation.Sample) []float64 {
	if p.nonlinear == nil || len(p.nonlinear.Uncertain) == 0 {
		return step.Disturbance
	}
	point := p.nonlinear.Nominal(slices.Concat(step.State, step.Acting, p.form.Origin.Disturbance))
	middle := p.nonlinearModel(step.State, step.Acting)
	lower, upper := make([]float64, len(middle)), make([]float64, len(middle))
	for j, r := range p.nonlinear.Uncertain {
		at := len(point) - len(p.nonlinear.Uncertain) + j
		for _, end := range []float64{r.Lo, r.Hi} {
			moved := slices.Clone(point)
			moved[at] = end
			next, _ := p.nonlinear.Advance(moved) // an end that gives no state explains nothing
			for i := range next {
				lower[i] += min(next[i]-middle[i], 0)
				upper[i] += max(next[i]-middle[i], 0)
			}
		}
	}
	rest := slices.Clone(step.Disturbance)
	for i, w := range rest {
		rest[i] -= min(max(w, lower[i]), upper[i])
	}
	return rest
}

// provedSteadyMap is the steadyMap of the proved plan, whose steady states are those of the true plant.
func (p Problem) provedSteadyMap() (steadyMap, error) {
	design, err := p.nonlinear.proved()
	n, m := p.Dims()
	return func(setpoint, _ []float64) (x, u []float64) {
		aim := make([]float64, p.outputCount())
		signals.SetpointDeviation(aim, setpoint, p.form.Origin)
		goal := slices.Clone(design.Goal(aim))
		return goal[:n], goal[len(goal)-m:]
	}, err
}
