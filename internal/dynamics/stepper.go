package dynamics

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/formula"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// substepRate is the most that the fastest mode at the operating point may move in a substep, as |λ|h.
	substepRate = 0.5
	// maxLeastSubsteps bounds the substeps at the operating point, and maxRefinement their multiple elsewhere.
	maxLeastSubsteps = 1024
	maxRefinement    = 64
	// The integrator's error in a step should be within these shares of the disturbance and of the state's scale.
	// A larger error is bounded all the same, and only costs room.
	disturbanceShare = 0.03
	scaleShare       = 1e-5
	// halvingGain is more than the 16 by which the error grows when the substeps are halved.
	halvingGain = 40
)

// Sampling says how finely a plant is integrated.
// It does not bear on whether the bounds hold, only on how tight they are.
type Sampling struct {
	// Origin is a typical point, and Scale the size of each entry's range.
	Origin, Scale []float64
	// Tolerance is the error to aim for in each state.
	Tolerance []float64
	// Substeps is the least number in a step: a power of two.
	Substeps int
}

// Sampling returns that for the operating point y = (x, u), the scale of each of its entries,
// and the size of the disturbance on each state.
func (p *Plant) Sampling(y, scale, disturbance []float64) (Sampling, error) {
	s := Sampling{Origin: p.Nominal(y), Scale: slices.Clone(scale), Substeps: 1}
	for _, r := range p.Uncertain {
		s.Scale = append(s.Scale, 3*cellsInScale*r.Radius()) // one cell holds the whole range
	}
	for i, w := range disturbance {
		s.Tolerance = append(s.Tolerance, disturbanceShare*w+scaleShare*scale[i])
	}
	_, jacobian, err := p.Linearise(s.Origin)
	if err != nil {
		return Sampling{}, err
	}
	fastest := linalg.SpectralRadius(jacobian.Slice(0, p.States, 0, p.States))
	if fastest*p.Period > substepRate*maxLeastSubsteps {
		return Sampling{}, fmt.Errorf("the plant is too stiff to bound: its fastest mode has the time constant %.3g. "+
			"Choose a Ts below %.3g, or replace that state by its steady value",
			1/fastest, substepRate*maxLeastSubsteps/fastest)
	}
	for fastest*p.Period > substepRate*float64(s.Substeps) {
		s.Substeps *= 2
	}
	return s, nil
}

// Stepper linearises one step of a plant. It is for one goroutine, and none of its methods allocates.
type Stepper struct {
	// The last step from a point z: its next state, its Jacobian, and after Enclose the bound on the rest.
	Next      []float64
	Jacobian  *mat.Dense
	Remainder []float64
	// Substeps is how many to begin with at a point nearby.
	Substeps int

	plant      *Plant
	least      int
	tolerance  []float64
	machine    *formula.Machine
	truncation *truncation // nil without a Period

	point, radius []float64 // of the substep under way; point ends with h
	results       []float64 // its next state and Jacobian
	local         []float64 // its remainder
	inexact       []float64 // the part of Remainder that is the integrator's error
	scratch       []float64
}

// NewStepper returns a stepper.
func (p *Plant) NewStepper(sampling Sampling) *Stepper {
	n, size := p.States, p.Size()
	s := &Stepper{
		Next:      make([]float64, n),
		Jacobian:  mat.NewDense(n, size, nil),
		Remainder: make([]float64, n),
		plant:     p,
		least:     sampling.Substeps,
		tolerance: slices.Clone(sampling.Tolerance),
		machine:   p.substep.NewMachine(),
		point:     make([]float64, size+1),
		radius:    make([]float64, size),
		results:   make([]float64, n+n*size),
		local:     make([]float64, n),
		inexact:   make([]float64, n),
		scratch:   make([]float64, n*size),
	}
	if p.Period != 0 {
		s.truncation = newTruncation(p, sampling)
	}
	return s
}

// usable returns the number of substeps that is nearest to a wish. As a power of two it divides the period exactly.
func (s *Stepper) usable(wish int) int {
	substeps := s.least
	for s.truncation != nil && substeps < min(wish, maxRefinement*s.least) {
		substeps *= 2
	}
	return substeps
}

// Linearise sets Next and Jacobian, and reports whether they are finite.
func (s *Stepper) Linearise(z []float64, substeps int) bool {
	s.Substeps = s.usable(substeps)
	s.begin(z, s.Substeps)
	for i := range s.Substeps {
		s.machine.Run(s.results, s.point)
		s.advance(i == 0)
	}
	return s.finite()
}

func (s *Stepper) finite() bool {
	return kernel.Moderate(s.Next) && kernel.Moderate(s.Jacobian.RawMatrix().Data)
}

// Enclose sets Next, Jacobian and Remainder such that for all |e| ≤ radius the true plant has
//
//	|step(z + e) − Next − Jacobian·e| ≤ Remainder.
//
// That covers the curvature of the plant, the error of the integrator, and rounding. It begins with the given
// substeps, and takes more if they are too inexact. It reports false if it finds no bound.
func (s *Stepper) Enclose(z, radius []float64, substeps int) bool {
	for substeps = s.usable(substeps); ; substeps *= 2 {
		last := s.usable(2*substeps) == substeps
		excess := s.enclose(z, radius, substeps, last)
		if excess <= 1 || last {
			s.Substeps = substeps
			if excess*halvingGain < 1 {
				s.Substeps = s.usable(substeps / 2)
			}
			return excess <= math.MaxFloat64 && s.finite() && kernel.Moderate(s.Remainder)
		}
	}
}

// enclose returns the integrator's error as a multiple of its tolerance, or NaN without a bound.
// Unless it is the last try, it gives up as soon as that is above 1.
func (s *Stepper) enclose(z, radius []float64, substeps int, last bool) (excess float64) {
	n, size := s.plant.States, s.plant.Size()
	s.begin(z, substeps)
	copy(s.radius, radius)
	clear(s.Remainder)
	clear(s.inexact)
	for substep := range substeps {
		s.machine.Run(s.results, s.point)
		if !s.machine.Remainder(s.local, s.radius) {
			return math.NaN()
		}
		if s.truncation != nil {
			bounds := s.truncation.bound(s.point, s.radius, substeps >= exactFrom*s.least)
			kernel.AddScaled(s.local, 1, bounds)
			s.carry(s.inexact, bounds)
			excess = 0
			for i, e := range s.inexact {
				excess = max(excess, e/s.tolerance[i])
			}
			if math.IsNaN(excess) || excess > 1 && !last {
				return excess
			}
		}
		s.carry(s.Remainder, s.local)
		s.advance(substep == 0)
		for i := 0; i < n && substep+1 < substeps; i++ {
			row := s.Jacobian.RawMatrix().Data[i*size:][:size]
			s.radius[i] = (linalg.AbsDot(row, radius) + s.Remainder[i]) * sumRounding
		}
	}
	return excess
}

// sumRounding makes up for the rounding of a sum of up to MaxVariables positive products.
const sumRounding = 1 + 1e-13

// carry moves a bound on the state through the substep, and adds that substep's own.
func (s *Stepper) carry(bound, own []float64) {
	n, size := s.plant.States, s.plant.Size()
	for i := range n {
		s.scratch[i] = (linalg.AbsDot(s.results[n+i*size:][:n], bound) + own[i]) * sumRounding
	}
	copy(bound, s.scratch[:n])
}

func (s *Stepper) begin(z []float64, substeps int) {
	copy(s.point, z)
	s.point[len(z)] = s.plant.Period / float64(substeps)
}

// advance takes the results of a substep, and applies the chain rule.
// The rounding of that product is within what formula.Machine.Remainder allows for a gradient.
func (s *Stepper) advance(first bool) {
	n, size := s.plant.States, s.plant.Size()
	copy(s.Next, s.results[:n])
	copy(s.point, s.Next)
	total, own := s.Jacobian.RawMatrix().Data, s.results[n:]
	if first {
		copy(total, own)
		return
	}
	copy(s.scratch, total)
	copy(total, own)
	for i := range n {
		row := total[i*size:][:size]
		clear(row[:n])
		for j, slope := range own[i*size:][:n] {
			kernel.AddScaled(row, slope, s.scratch[j*size:][:size])
		}
	}
}
