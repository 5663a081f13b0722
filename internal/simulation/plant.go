package simulation

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/uncertain"
)

// Plant is the true plant: all that happens between a controller's input and its next measurement.
type Plant struct {
	// The model is x⁺ = Ax + Bu, for the input that was given Delay steps before.
	A, B  *mat.Dense
	Delay int
	// The controller is given Cm·x plus noise or, if Cm is nil, the state.
	Cm *mat.Dense
	// Origin, unless nil, is the steady state that those matrices act on deviations from.
	Origin *Origin
	// Known, unless nil, returns what the measured disturbances add to the next state.
	Known func(step int) []float64
	// Nonlinear, unless nil, is the model in place of A, B and Known.
	Nonlinear *Nonlinear
	// Dynamics, if not nil, gives the next state in place of the model. It may change its arguments.
	// The search for the worst noise calls it many times for each step.
	Dynamics func(step int, x, u []float64) []float64
	// Uncertain is the set in which a step's noise may name another plant.
	Uncertain *uncertain.Set
	sampled   []sampledModel
}

// Origin is a steady state, with its input and what is measured there.
type Origin struct{ State, Input, Measured []float64 }

// PlantError says that a plant's Dynamics has panicked, or returned what is no state.
type PlantError string

func (e PlantError) Error() string { return string(e) }

// mismatchRounding is the share of a state's terms within which Dynamics agrees with the model.
// It is some hundred roundings, so that the same model, summed in another order, is no disturbance.
const mismatchRounding = 1e-13

// Model returns the model's next state.
func (p *Plant) Model(x, u []float64) []float64 {
	next := make([]float64, len(x))
	if o := p.Origin; o != nil {
		x, u = linalg.Minus(x, o.State), linalg.Minus(u, o.Input)
		copy(next, o.State)
	}
	for i := range next {
		next[i] += kernel.Dot(p.A.RawRowView(i), x) + kernel.Dot(p.B.RawRowView(i), u)
	}
	return next
}

func (p *Plant) measure(x, noise []float64) []float64 {
	if p.Cm == nil {
		return x
	}
	if o := p.Origin; o != nil {
		x, noise = linalg.Minus(x, o.State), linalg.Plus(noise, o.Measured)
	}
	return linalg.Plus(linalg.Apply(p.Cm, x), noise)
}

// move returns the next state, and all that it differs from the model's by: w, and any mismatch of the plant.
func (p *Plant) move(step int, x, u []float64, noise Noise) (next, disturbance []float64, err error) {
	if p.Nonlinear != nil {
		return p.moveNonlinear(step, x, u, noise.Disturbance)
	}
	next = p.Model(x, u)
	disturbance = noise.Disturbance
	var actual []float64
	switch {
	case p.Dynamics != nil:
		actual, err = p.callDynamics(step, x, u)
	case noise.Model != nil:
		actual, err = p.uncertainStep(noise.Model, x, u)
	}
	if err != nil {
		return nil, nil, err
	}
	if actual != nil {
		disturbance = slices.Clone(disturbance)
		for i := range next {
			terms := linalg.AbsDot(p.A.RawRowView(i), x) + linalg.AbsDot(p.B.RawRowView(i), u)
			if mismatch := actual[i] - next[i]; math.Abs(mismatch) > mismatchRounding*terms {
				disturbance[i] += mismatch
			}
		}
	}
	floats.Add(next, disturbance)
	if p.Known != nil {
		floats.Add(next, p.Known(step))
	}
	return next, disturbance, nil
}

// callDynamics guards the loop against the user's function.
func (p *Plant) callDynamics(step int, x, u []float64) (next []float64, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = PlantError(fmt.Sprintf("the plant panicked at x = %.6g, u = %.6g: %v", x, u, cause))
		}
	}()
	next = p.Dynamics(step, slices.Clone(x), slices.Clone(u))
	if len(next) != len(x) || slices.ContainsFunc(next, math.IsNaN) {
		const format = "the plant returned %.6g at x = %.6g, u = %.6g; it must return %d numbers, one for each state"
		return nil, PlantError(fmt.Sprintf(format, next, x, u, len(x)))
	}
	return next, nil
}
