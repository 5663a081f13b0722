package signals

import (
	"fmt"
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Signals is a running Diagram. A step is PlanningState, which changes nothing that is remembered, and then Apply.
// Neither allocates. It is for one goroutine.
type Signals struct {
	d      *Diagram
	vector []float64

	// What a step leaves for the next, beside the vector.
	started, estimateGiven, setpointGiven bool
	last                                  reading

	now       reading // of the step under way
	saturator saturator
	bounds    Box // the InputBounds of the step under way
	scratch   []float64
	ahead     *ahead // only with a Preview
}

// New returns the signals before the first step.
func New(d *Diagram) *Signals {
	s := &Signals{
		d:         d,
		vector:    make([]float64, len(d.Initial)),
		bounds:    Box{slices.Clone(d.InputBounds.Lower), slices.Clone(d.InputBounds.Upper)},
		saturator: newSaturator(d.Given, d.Input.Len),
		scratch:   make([]float64, 2*(d.State.Len+d.Input.Len)+d.Aim.Len),
	}
	if d.Preview != nil {
		s.ahead = newAhead(d.Preview)
	}
	s.Reset()
	return s
}

// Reset returns to before the first step.
func (s *Signals) Reset() {
	copy(s.vector, s.d.Initial)
	s.started = false
	s.estimateGiven = false
	s.setpointGiven = false
	s.last = plausible
	if s.d.Preview != nil {
		s.Tell(s.d.FirstForecast)
	}
}

// Get returns a signal. That is live memory, which must not be changed.
func (s *Signals) Get(span Span) []float64 { return span.Of(s.vector) }

// SetEstimate replaces x̂. It is in the user's units, as is all that the methods of Signals are given but the input.
func (s *Signals) SetEstimate(x []float64) {
	kernel.Difference(s.Get(s.d.Estimate), x, s.d.Origin.State)
	s.estimateGiven = true
	s.last = plausible
}

// SetSetpoint replaces r, and any forecast of it. An entry that is NaN stands for the origin's.
func (s *Signals) SetSetpoint(r []float64) {
	SetpointDeviation(s.Get(s.d.Setpoint), r, s.d.Origin)
	if p := s.d.Preview; p != nil {
		clear(s.Get(p.IsTold)[:len(r)])
	}
	s.setpointGiven = true
}

// SetpointDeviation sets dst to r less the origin, and to 0 where r is NaN.
func SetpointDeviation(dst, r []float64, origin formulate.Origin) {
	for i, value := range r {
		dst[i] = value - origin.Output[i]
		if math.IsNaN(value) {
			dst[i] = 0
		}
	}
}

// Given reports whether x̂ and r are other than the problem's first ones.
func (s *Signals) Given() (estimate, setpoint bool) {
	return s.estimateGiven || s.started, s.setpointGiven
}

// PlanningState returns the state to plan from, valid until the next call.
func (s *Signals) PlanningState(measured []float64) ([]float64, error) {
	d := s.d
	if err := d.checkMeasurement(measured); err != nil {
		return nil, err
	}
	kernel.Difference(s.Get(d.Measured), measured, d.Origin.Measured)
	if d.Preview != nil {
		s.readForecast()
	}
	if !s.started {
		run(d.Prime, s.vector)
	}
	if d.Observed() {
		s.observe()
	} else {
		run(d.Read, s.vector)
	}
	return s.Get(d.State), nil
}

func (d *Diagram) checkMeasurement(measured []float64) error {
	if !d.Observed() {
		return ocp.CheckState(measured, d.Measured.Len)
	}
	if len(measured) != d.Measured.Len || !kernel.Moderate(measured) {
		return fmt.Errorf("%w: the measurement is %.6g; with V, give the %d finite numbers of Cm·x in place of "+
			"the state",
			ocp.ErrInvalid, slices.Clone(measured), d.Measured.Len)
	}
	return nil
}

// Apply notes that u is given for the last PlanningState.
func (s *Signals) Apply(u []float64) {
	kernel.Copy(s.Get(s.d.Input), u)
	run(s.d.Update, s.vector)
	if s.d.Preview != nil {
		s.advanceForecast()
	}
	s.started = true
	s.last = s.now
}

// Saturate brings u within the limits on the input and its rate.
func (s *Signals) Saturate(u []float64) {
	if !s.saturator.withinBox(u) {
		s.saturator.saturate(u, s.Get(s.d.Last))
	}
}

// Clip takes off a saturated input what the solver's tolerance lets it pass its bounds by.
// It returns the change, valid until the next call of a method.
func (s *Signals) Clip(u []float64) (change []float64) {
	change = s.scratch[:len(u)]
	for j, origin := range s.d.Origin.Input[:len(u)] {
		clipped := min(max(u[j], s.bounds.Lower[j]-origin), s.bounds.Upper[j]-origin)
		change[j] = clipped - u[j]
		u[j] = clipped
	}
	return change
}

// AddOrigin puts a clipped input into the user's units.
// It clips off the rounding, so that a pump is never given −1e-15.
func (s *Signals) AddOrigin(u []float64) {
	for j, origin := range s.d.Origin.Input[:len(u)] {
		value := u[j] + origin
		if value < s.bounds.Lower[j] {
			value = s.bounds.Lower[j]
		} else if value > s.bounds.Upper[j] {
			value = s.bounds.Upper[j]
		}
		u[j] = value
	}
}

// AimCost returns the part of the cost that no plan changes, for the last PlanningState.
func (s *Signals) AimCost() float64 {
	if s.d.Preview != nil {
		return s.forecastCost()
	}
	aim := s.Get(s.d.Aim)
	s.d.AimCost.Mul(s.scratch, aim)
	return max(kernel.Dot(aim, s.scratch), 0)
}

// Reference sets dst to the (planning state, input) that the cost is taken about, for the last PlanningState.
// With measured disturbances, it is about the steady state for those of the first stage.
func (s *Signals) Reference(dst []float64) {
	aim := s.Get(s.d.Aim)
	if p := s.d.Preview; p != nil && p.Present.Len > 0 {
		held := s.scratch[:len(aim)]
		p.Unheld.Mul(held, s.ahead.disturbance)
		kernel.Difference(held, aim, held)
		aim = held
	}
	s.d.Reference.Mul(dst, aim)
}
