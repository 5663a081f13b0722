package formulate

import (
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/riccati"
	"github.com/tubempc/tubempc/internal/tube"
)

// Observer is x̂⁺ = Ax̂ + Bu + L(y − Cm·x̂), after Mayne, Raković, Findeisen and Allgöwer (2006).
// The controller runs on x̂, which the innovations disturb, and each limit also gives up the estimation error.
type Observer struct {
	Gain *mat.Dense
	// Error is S, which is invariant for A − L·Cm against EW ⊕ (−LV).
	Error geom.Sum
	// Innovations is a box around Cm·S ⊕ V. With the set itself, Z would have the product of two sums' terms.
	Innovations geom.Polyhedron
}

const (
	// observerAccuracy is the share of a limit, or of an innovation, that S may add without need, when no ε is given.
	observerAccuracy = 2e-4
	// assumedNoise is the variance that stands in for W along a mode that W does not move,
	// as a share of what the measurements can resolve. Without any, the Kalman gain would never correct that mode.
	assumedNoise = 1e-2
)

func (d *Design) findObserver() (err error) {
	if !d.Observed() {
		return nil
	}
	o := &d.Observer
	if o.Gain, err = d.observerGain(); err != nil {
		return err
	}
	e, w, err := d.errorDisturbance()
	if err != nil {
		return err
	}
	lower, upper, err := d.V.Bounds()
	if err != nil {
		return err
	}
	var accuracy ocp.Halfspaces
	for _, l := range d.Limits {
		accuracy.Append(l.State, observerAccuracy*l.Room)
	}
	first, err := imageOf(e, w)
	if err != nil {
		return err
	}
	for i, row := range linalg.Rows(d.Cm) {
		for _, row := range [][]float64{row, linalg.Times(-1, row)} {
			accuracy.Append(row, observerAccuracy*(tube.Support(first, row)+(upper[i]-lower[i])/2))
		}
	}
	errorSet, err := d.minimalSet(d.errorDynamics(o.Gain), e, w, accuracy, false)
	if err != nil {
		return fmt.Errorf("the set S of estimation errors: %w", err)
	}
	o.Error = errorSet.Set()
	for i, row := range linalg.Rows(d.Cm) {
		lower[i] -= tube.Support(o.Error, linalg.Times(-1, row))
		upper[i] += tube.Support(o.Error, row)
	}
	o.Innovations, err = geom.FromBounds(lower, upper)
	return err
}

func (d *Design) errorDynamics(gain mat.Matrix) *mat.Dense {
	return linalg.Sum(d.A, linalg.Scaled(-1, linalg.Product(gain, d.Cm)))
}

// observerGain returns the given L, or else the Kalman gain for noises as wide as W and V.
func (d *Design) observerGain() (*mat.Dense, error) {
	if d.L != nil && linalg.SpectralRadius(d.errorDynamics(d.L)) <= 1-riccati.StabilityMargin {
		return linalg.Copy(d.L), nil
	}
	gain, err := d.kalmanGain()
	switch {
	case errors.Is(err, riccati.ErrNotStabilizable):
		return nil, fail(ErrUnstable, "no observer is stable: %s is not stable, and the measurements do not see it. "+
			"Measure one of those states too, in Cm", d.modeText(err))
	case d.L != nil:
		return nil, fail(ErrUnstable, "A − L·Cm is not stable with the given L: it has an eigenvalue of modulus %.4g. "+
			"Check its sign, or leave L out to get a Kalman gain",
			linalg.SpectralRadius(d.errorDynamics(d.L)))
	case err != nil:
		return nil, fail(ocp.ErrNumerical, "no Kalman gain follows from W and V, as its Riccati equation is singular "+
			"or ill-conditioned. Give V a width above zero for every measurement, or give L")
	}
	return gain, nil
}

func (d *Design) kalmanGain() (*mat.Dense, error) {
	n, _, _ := d.Dims()
	process, noise := mat.NewDense(n, n, nil), variances(d.V)
	if d.W.Dim() != 0 {
		process = variances(d.W)
		if d.E != nil {
			process = linalg.Product(d.E, process, d.E.T())
		}
	}
	if d.Noiseless {
		process, noise = d.assumedNoises()
	}
	_, k, err := riccati.Solve(d.A.T(), d.Cm.T(), riccati.Cost{Q: process, R: noise})
	if errors.Is(err, riccati.ErrUnseenMode) {
		information, seen := make([]float64, n), linalg.Copy(d.Cm)
		for range n {
			for i, row := range linalg.Rows(seen) {
				for j := 0; j < n && noise.At(i, i) > 0; j++ {
					information[j] += row[j] * row[j] / noise.At(i, i)
				}
			}
			seen = linalg.Product(seen, d.A)
		}
		for j, v := range information {
			if v > 0 {
				process.Set(j, j, process.At(j, j)+assumedNoise/v)
			}
		}
		_, k, err = riccati.Solve(d.A.T(), d.Cm.T(), riccati.Cost{Q: process, R: noise})
	}
	if err != nil {
		return nil, err
	}
	return linalg.Scaled(-1, k.T()), nil
}

// variances returns the squared half-widths of a bounded set, on a diagonal.
func variances(set geom.Polyhedron) *mat.Dense {
	lower, upper, _ := set.Bounds() // the set has been checked
	v := mat.NewDense(len(lower), len(lower), nil)
	for i := range lower {
		v.Set(i, i, (upper[i]-lower[i])*(upper[i]-lower[i])/4)
	}
	return v
}

// errorDisturbance returns EW ⊕ (−LV) as [E −L]·(W × V).
func (d *Design) errorDisturbance() (e mat.Matrix, w geom.Polyhedron, err error) {
	return d.besideW(linalg.Scaled(-1, d.Observer.Gain), d.V)
}

// besideW returns EW ⊕ gain·other as [E gain]·(W × other).
func (s *Spec) besideW(gain mat.Matrix, other geom.Polyhedron) (e mat.Matrix, w geom.Polyhedron, err error) {
	if s.W.Dim() == 0 {
		return linalg.Copy(gain), other, nil
	}
	n, _, _ := s.Dims()
	var both mat.Dense
	if s.E == nil {
		both.Augment(linalg.Identity(n), gain)
	} else {
		both.Augment(s.E, gain)
	}
	var product ocp.Halfspaces
	for i, set := range []geom.Polyhedron{s.W, other} {
		h, err := ocp.HalfspacesOf(set)
		if err != nil {
			return nil, w, err
		}
		before, after := make([]float64, i*s.W.Dim()), make([]float64, (1-i)*other.Dim())
		for row, normal := range h.Normals {
			product.Append(slices.Concat(before, normal, after), h.Offsets[row])
		}
	}
	w, err = product.Set(s.W.Dim() + other.Dim())
	return &both, w, err
}

// assumedNoises returns variances for a Kalman gain where no V is given: a unit noise on each input,
// and on each measurement what that moves it by within n steps.
func (s *Spec) assumedNoises() (process, noise *mat.Dense) {
	n, _, _ := s.Dims()
	process = linalg.Product(s.B, s.B.T())
	spread := process
	for range n - 1 {
		spread = linalg.Sum(process, linalg.Product(s.A, spread, s.A.T()))
	}
	noise = linalg.Copy(diagonalOf(linalg.Product(s.Cm, spread, s.Cm.T())))
	return process, linalg.Scaled(assumedNoise, madeDefinite(noise))
}
