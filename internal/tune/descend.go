package tune

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// Descent lowers another function of the gain than the largest share, by the same method.
type Descent struct {
	// Problem gives the plant, and the disturbance whose tube sets the units. It needs no rows.
	Problem
	// Radius bounds the poles, and Barrier is the weight with which they are kept from it.
	Radius, Barrier float64
	// Cost returns a logarithm and its gradient, or +Inf.
	Cost func(gain *mat.Dense) (float64, *mat.Dense)
	// Proceed is asked before each trial.
	Proceed func() bool
}

// Radius returns how slow a search from a stabilizing gain lets the poles become at first.
func (p Problem) Radius(start mat.Matrix) float64 { return 1 - firstGap(p.gap(start)) }

// From returns the gain that the descent reaches from start.
func (d Descent) From(start *mat.Dense) *mat.Dense {
	o := newObjective(d.Problem, start, d.Radius)
	evaluate := func(x []float64) (float64, []float64) {
		c, ok := o.closeLoop(x)
		if !ok {
			return math.Inf(1), nil
		}
		value, slope := d.Cost(o.gain(x, start))
		if math.IsInf(value, 0) || math.IsNaN(value) || !linalg.Finite(slope) {
			return math.Inf(1), nil
		}
		gradient := rescaled(o.inputUnits, slope, reciprocals(o.stateUnits)).RawMatrix().Data
		floats.AddScaled(gradient, d.Barrier/c.energy, c.energySlope.RawMatrix().Data)
		return value + d.Barrier*math.Log(c.energy), gradient
	}
	return o.gain(minimize(evaluate, o.scaledGain(start), d.Barrier/2, d.Proceed), start)
}
