package formulate

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// With a delay of d steps the controller plans from the state that the inputs under way lead to. A disturbance moves
// that prediction by Aᵈw, and the d disturbances that are yet to come are taken off the limits.
// So the plant stays small.

// diedOut is the entry of Aᵈ below which a disturbance counts as gone. It is under the rounding of any limit in
// any sensible units, and keeps the squares and inverses of Z's sizes within the range of a float.
const diedOut = 1e-50

// overDelay returns Aᵈ.
func (s *Spec) overDelay() *mat.Dense {
	var power mat.Dense
	power.Pow(s.A, s.Delay)
	return &power
}

// stateDisturbance returns what disturbs the state, or its estimate, as e·w. A nil e is the identity.
func (d *Design) stateDisturbance() (e mat.Matrix, w geom.Polyhedron) {
	if d.Observed() {
		return d.Observer.Gain, d.Observer.Innovations
	}
	return d.ownDisturbance()
}

// ownDisturbance returns what disturbs the plant, likewise.
func (d *Design) ownDisturbance() (e mat.Matrix, w geom.Polyhedron) {
	if d.W.Dim() == 0 {
		n, _, _ := d.Dims()
		w, _ = geom.FromBounds(make([]float64, n), make([]float64, n))
		return nil, w
	}
	return d.E, d.W
}

// plannedDisturbance is stateDisturbance for the planning state.
func (d *Design) plannedDisturbance() (e mat.Matrix, w geom.Polyhedron) {
	n, _, size := d.Dims()
	e, w = d.stateDisturbance()
	if d.Delay == 0 && !d.Rates {
		return e, w
	}
	if e == nil {
		e = linalg.Identity(n)
	}
	decay := d.overDelay()
	decay.Apply(func(_, _ int, v float64) float64 {
		if math.Abs(v) < diedOut {
			return 0
		}
		return v
	}, decay)
	return linalg.Padded(linalg.Product(decay, e), size, w.Dim()), w
}

// PlannedDisturbance returns the set of disturbances of the planning state.
func (d *Design) PlannedDisturbance() (geom.Sum, error) { return imageOf(d.plannedDisturbance()) }

// Predictor returns [Aᵈ, Aᵈ⁻¹B, …, B], which maps the state and the inputs under way, oldest first, to the prediction.
func (s *Spec) Predictor() *mat.Dense {
	n, m, _ := s.Dims()
	predictor := linalg.Padded(s.overDelay(), n, n+s.Delay*m)
	response := s.B
	for k := s.Delay - 1; k >= 0; k-- {
		linalg.Place(predictor, 0, n+k*m, response)
		response = linalg.Product(s.A, response)
	}
	return predictor
}

// DuringDelay returns I + A + … with d terms, and Aᵈ. A constant disturbance w moves the real state from the
// prediction by the first times w, and each prediction from the last by the second times w.
func (s *Spec) DuringDelay() (sum, power *mat.Dense) {
	n, _, _ := s.Dims()
	sum = mat.NewDense(n, n, nil)
	power = linalg.Identity(n)
	for range s.Delay {
		sum = linalg.Sum(sum, power)
		power = linalg.Product(s.A, power)
	}
	return sum, power
}
