package signals

import (
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/ocp"
)

// This file turns a forecast into the data of the QP. Stage k of the QP is about the steady state (X_d, U_d)·dₖ.

// ahead is the working memory of a Preview. All of it is for the step under way, and lasts until the next.
type ahead struct {
	// The planning state with the d of the delay, that less X_d·d₀, and the arguments of safe.SetForecast and QP.Jump.
	predicted, state, expected, jump []float64
	// For each stage up to N: d, its steady state, the a of formulate.ReferenceCosts, and the price.
	disturbance, steady, reference, price []float64
	aim, theta, prices                    []float64 // the last r, θ̄, and the sum of the prices
	// The QP has other bounds than the Model's.
	boundsMoved bool

	during, vector, taken, bounds, terminal []float64 // scratch
}

func newAhead(p *Preview) *ahead {
	d := p.Design
	_, m, size := d.Dims()
	outputs, count, stages := len(d.Origin.Output), d.Forecast.Disturbances(), p.Stages+1
	vector := func(length int) []float64 { return make([]float64, length) }
	return &ahead{
		predicted:   vector(size),
		state:       vector(size),
		expected:    vector(size),
		jump:        vector(size),
		disturbance: vector(stages * count),
		steady:      vector(stages * (size + m)),
		reference:   vector(stages * (outputs + m)),
		price:       vector(stages * m),
		aim:         vector(outputs),
		theta:       vector(m),
		prices:      vector(m),
		during:      vector((p.Delay + 1) * count),
		vector:      vector(size + m + outputs),
		taken:       vector(len(d.Limits)),
		bounds:      vector(len(d.Limits)),
		terminal:    vector(len(d.TerminalLimits)),
	}
}

// finishUsing works out all that follows from the d that the step plans for.
func (s *Signals) finishUsing() {
	p, a := s.d.Preview, s.ahead
	size, count := len(a.state), p.Present.Len
	copy(a.predicted, s.Get(s.d.State))
	if count == 0 {
		copy(a.state, a.predicted)
		return
	}
	s.disturbanceAt(s.Get(p.Present), p.Using, 0)
	for k := range p.Stages + 1 {
		d := a.disturbance[k*count:][:count]
		s.disturbanceAt(d, p.Using, p.Delay+k)
		p.Rejection.Mul(s.SteadyAgainst(k), d)
	}
	s.addDelayed(a.predicted, p.Using, 0)
	kernel.Difference(a.state, a.predicted, a.steady)

	// From the last step to this one, the state about X_d·d has moved with the prediction and with that steady state.
	clear(a.expected)
	s.addDelayed(a.expected, p.Planned, 1)
	for i := range a.expected {
		a.expected[i] = -a.expected[i]
	}
	s.addDelayed(a.expected, p.Using, 0)
	kernel.Difference(a.expected, a.expected, a.steady)
	copy(a.jump, a.expected)
	for stage, sum := range [...][]float64{a.expected, a.jump} {
		s.disturbanceAt(a.during[:count], p.Planned, p.Delay+stage)
		p.Rejection.Mul(a.vector, a.during)
		kernel.AddScaled(sum, 1, a.vector[:size])
	}
}

// addDelayed adds to a prediction what a sequence of d does during the delay, from its step first on.
func (s *Signals) addDelayed(prediction []float64, sequence Span, first int) {
	p := s.d.Preview
	if p.Delay == 0 {
		return
	}
	count := p.Present.Len
	for step := range p.Delay {
		s.disturbanceAt(s.ahead.during[step*count:][:count], sequence, first+step)
	}
	p.Predictor.MulAdd(prediction, s.ahead.during)
}

// Predicted returns the planning state, with the d of the delay. This and the next follow UseTold or UseKept.
func (s *Signals) Predicted() []float64 { return s.ahead.predicted }

// AboutForecast returns that state less X_d·d₀, which is the state of the QP, and what safe.SetForecast expects of it.
func (s *Signals) AboutForecast() (x, expected []float64) { return s.ahead.state, s.ahead.expected }

// SteadyAgainst returns (X_d, U_d)·d for a stage up to N, which the QP's plan is about. That is live memory.
func (s *Signals) SteadyAgainst(stage int) []float64 {
	width := len(s.ahead.state) + s.d.Input.Len
	return s.ahead.steady[stage*width:][:width]
}

// Load makes the signals a safe.Forecast.
func (s *Signals) Load(qp *ocp.QP, recovering bool) {
	p, a := s.d.Preview, s.ahead
	s.loadCosts(qp)
	moves := p.Present.Len > 0
	for column := p.First(Bound); column < len(p.Columns); column++ {
		moves = moves || s.isTold(column)
	}
	if moves || a.boundsMoved || recovering {
		s.loadBounds(qp, recovering)
	}
	a.boundsMoved = moves
	if p.Present.Len == 0 {
		return
	}
	copy(qp.Jump(), a.jump)
	affine := a.vector[:len(a.state)]
	for k := range p.Stages {
		kernel.Difference(affine, s.SteadyAgainst(k), s.SteadyAgainst(k+1))
		qp.SetAffine(k, affine)
	}
}

// gatherReferences sets each stage's a and price.
func (s *Signals) gatherReferences() {
	p, a := s.d.Preview, s.ahead
	outputs, m, count := len(a.aim), len(a.prices), p.Present.Len
	width := outputs + m
	clear(a.reference)
	clear(a.price)
	for output := range p.Count(OutputReference) {
		aim := s.Get(s.d.Aim)[output] // the setpoint, less any offset to be removed
		if s.isTold(output) {
			s.spread(a.reference[output:], width, output, aim-s.Get(s.d.Setpoint)[output])
			continue
		}
		for k := range p.Stages + 1 {
			a.reference[k*width+output] = aim
		}
	}
	for k := 0; k <= p.Stages && count > 0; k++ {
		p.Unheld.Mul(a.vector, a.disturbance[k*count:])
		kernel.AddScaled(a.reference[k*width:], -1, a.vector[:outputs])
	}
	for input := range m {
		if column := p.First(Price) + input; s.isTold(column) {
			s.spread(a.price[input:], m, column, 0)
		}
		column := p.First(InputReference) + input
		if !s.isTold(column) {
			continue
		}
		s.spread(a.reference[outputs+input:], width, column, 0)
		for k := range p.Stages + 1 {
			reference := a.reference[k*width:]
			p.SteadyInput.Mul(a.vector, reference)
			reference[outputs+input] -= a.vector[input] + s.SteadyAgainst(k)[len(a.state)+input]
		}
	}
	copy(a.aim, a.reference[p.Stages*width:])
	if p.Design.Textbook() {
		return
	}
	// The plan ends at a steady state for the last reference, and each stage's cost is taken relative to that.
	for k := range p.Stages + 1 {
		for output, last := range a.aim {
			a.reference[k*width+output] -= last
		}
	}
}

// spread writes a column's value for each stage, plus an offset, to every stride-th entry of dst.
func (s *Signals) spread(dst []float64, stride, column int, offset float64) {
	p, told := s.d.Preview, s.told(column)
	for k := range p.Stages + 1 {
		dst[k*stride] = told[min(p.Delay+k, len(told)-1)] + offset
	}
}

func (s *Signals) loadCosts(qp *ocp.QP) {
	p, a := s.d.Preview, s.ahead
	s.gatherReferences()
	size, m := len(a.state), len(a.prices)
	width := len(a.aim) + m
	linear := a.vector[:size+m]
	clear(a.prices)
	for k := range p.Stages {
		p.StageGain.Mul(linear, a.reference[k*width:])
		for input, price := range a.price[k*m:][:m] {
			linear[size+input] += price / 2
			a.prices[input] += price
		}
		qp.SetLinearCost(k, linear)
	}
	p.LastGain.Mul(linear, a.reference[p.Stages*width:])
	qp.SetLinearCost(p.Stages, linear[:size])
	if len(qp.Target()) > 0 {
		p.Target.Mul(a.theta, a.aim)
		p.ThetaPrice.MulAdd(a.theta, a.prices)
		qp.SetTarget(a.theta)
	}
}

// forecastCost returns the part of the cost that no plan changes, for the last Load.
func (s *Signals) forecastCost() (cost float64) {
	p, a := s.d.Preview, s.ahead
	size, m := len(a.state), len(a.prices)
	width := len(a.aim) + m
	for k := range p.Stages + 1 {
		rest, reference := &p.StageRest, a.reference[k*width:][:width]
		if k == p.Stages {
			rest = &p.LastRest
		} else {
			cost += kernel.Dot(a.price[k*m:][:m], s.SteadyAgainst(k)[size:])
		}
		rest.Mul(a.vector, reference)
		cost += kernel.Dot(reference, a.vector)
	}
	cost += kernel.Dot(a.prices, p.Design.Origin.Input)
	if d := p.Design; d.Tracking && !d.Steady.Fixed {
		target := a.vector[:m]
		p.Target.Mul(target, a.aim)
		cost += kernel.Dot(target, target) - kernel.Dot(a.theta, a.theta)
		s.d.AimCost.Mul(a.vector, a.aim)
		cost += kernel.Dot(a.aim, a.vector)
	}
	return cost
}

// loadBounds gives each stage its bounds. Recovery has the hard limits on the input in full.
func (s *Signals) loadBounds(qp *ocp.QP, recovering bool) {
	p, a := s.d.Preview, s.ahead
	for k := range p.Stages + 1 {
		s.tighten(k)
		for _, limit := range s.d.GivenLimits {
			if recovering {
				a.bounds[limit] = p.Design.Limits[limit].Room - a.taken[limit]
			}
		}
		s.moveBounds(k)
		if k < p.Stages {
			qp.SetBounds(k, a.bounds)
		}
	}
	copy(a.terminal, p.Design.Model.Terminal.Offsets)
	for row, limit := range p.Design.TerminalLimits {
		if limit != formulate.NoLimit {
			a.terminal[row] = a.bounds[limit]
		}
	}
	qp.SetBounds(p.Stages, a.terminal)
}

// tighten sets the bounds of a stage to what the tube and d leave of the problem's.
// Past the forecast, each takes the lesser of its two margins.
func (s *Signals) tighten(stage int) {
	p, a := s.d.Preview, s.ahead
	copy(a.bounds, p.Offsets[stage])
	count := p.Present.Len
	if count == 0 {
		return
	}
	p.OnDisturbance.Mul(a.taken, a.disturbance[stage*count:])
	if !p.Design.Forecast.Bounded() || stage <= p.Design.LastToldStage() {
		kernel.Difference(a.bounds, a.bounds, a.taken)
		return
	}
	fromLast, overRange := p.Margins.FromLast[stage], p.Margins.OverRange[stage]
	for i, taken := range a.taken {
		a.bounds[i] -= min(taken+fromLast[i], overRange[i])
	}
}

// moveBounds adds the moving bounds. Those on the input hold when it is given, and the others when it acts.
func (s *Signals) moveBounds(stage int) {
	p := s.d.Preview
	for column := p.First(Bound); column < len(p.Columns); column++ {
		if !s.isTold(column) {
			continue
		}
		c := &p.Columns[column]
		for i, limit := range c.Limits {
			l, step := &p.Design.Limits[limit], stage
			if !l.OnGivenInput() {
				step += p.Delay
			}
			s.ahead.bounds[limit] += c.Factors[i]*s.valueAt(column, step) - l.Room
		}
	}
}
