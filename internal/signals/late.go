package signals

import (
	"math"
	"slices"
)

// Clone returns signals that go on from the same step by themselves.
func (s *Signals) Clone() *Signals {
	c := New(s.d)
	copy(c.vector, s.vector)
	c.started = s.started
	return c
}

// farBound is how many times its own size a bound is moved out, so that it no longer matters.
const farBound = 1e3

// FirstUnkeptBound returns the first moving bound that leaves no plan, with its value and its step from the present
// one. hasPlan tries the signals as they are at that time. It reports false if there is no plan without the moving
// bounds either. The signals are of no more use afterwards.
func (s *Signals) FirstUnkeptBound(hasPlan func() bool) (c Column, value float64, step int, found bool) {
	p := s.d.Preview
	told := slices.Clone(s.Get(p.Told))
	var moving []int
	for column := p.First(Bound); column < len(p.Columns); column++ {
		if !s.isTold(column) {
			continue
		}
		moving = append(moving, column)
		c, values := &p.Columns[column], s.told(column)
		for step, value := range values {
			values[step] += c.Side * farBound * (math.Abs(value) + math.Abs(c.Fixed))
		}
	}
	if moving == nil || !hasPlan() {
		return c, 0, 0, false
	}
	for step := range p.Steps {
		for _, column := range moving {
			value := told[column*p.Steps+step]
			s.told(column)[step] = value
			if !hasPlan() {
				return p.Columns[column], value + p.Columns[column].Origin, step, true
			}
		}
	}
	return c, 0, 0, false
}
