package signals

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/ocp"
)

// This file keeps what a controller has been told, and chooses the d that a step plans for.

// told returns the values of a column. That is live memory.
func (s *Signals) told(column int) []float64 {
	p := s.d.Preview
	return s.vector[p.Told.At+column*p.Steps:][:p.Steps]
}

func (s *Signals) isTold(column int) bool { return s.vector[s.d.Preview.IsTold.At+column] != 0 }

// after returns the value that a column has past one that was told last.
// The terminal set is built for the problem's own bounds, so a looser one does not last.
func (p *Preview) after(c *Column, last float64) float64 {
	if c.Kind == Bound && !p.Design.NoTerminal && c.Side*last > c.Side*c.Fixed {
		return c.Fixed
	}
	return last
}

// CheckForecast returns an error unless each column is known, and has from one to Steps moderate values.
func (p *Preview) CheckForecast(forecast map[string][]float64) error {
	for name, values := range forecast {
		column, known := p.index[name]
		if !known {
			return UnknownColumn(name, p.Columns)
		}
		c := &p.Columns[column]
		switch _, twice := forecast[c.Name]; {
		case twice && name != c.Name:
			return invalid("the forecast has both %q and %q, which are the same; keep one", name, c.Name)
		case len(values) == 0 || len(values) > p.Steps:
			return invalid("the forecast of %q has %d values; give from 1 to %d, from the present step on. "+
				"For more, lengthen the problem's preview", name, len(values), p.Steps)
		case c.Kind == Disturbance && p.Design.Forecast.Bounded() && len(values) < p.Steps:
			return invalid("the forecast of %q has %d values, and the guarantee counts on all %d; "+
				"give those, or shorten the problem's preview", name, len(values), p.Steps)
		case !kernel.Moderate(values):
			return invalid("the forecast of %q is %.6g; give finite numbers", name, slices.Clone(values))
		}
	}
	return nil
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%.0w%s", ocp.ErrInvalid, fmt.Sprintf(format, args...))
}

// UnknownColumn returns the error for a name that none of the columns has.
func UnknownColumn(name string, columns []Column) error {
	var cure string
	switch {
	case strings.HasSuffix(name, ".lower") || strings.HasSuffix(name, ".upper"):
		cure = "Only a bound that the problem has can move, so give it one. "
	case strings.HasPrefix(name, "d") && !slices.ContainsFunc(columns, func(c Column) bool { return c.Kind == Disturbance }):
		cure = "A measured disturbance needs Bd or Dd. "
	case strings.HasPrefix(name, "r") && columns[0].Kind != OutputReference:
		cure = "A reference needs a problem with a setpoint. "
	}
	names := slices.Sorted(maps.Keys(IndexOf(columns)))
	return invalid("the problem has no signal %q to be told ahead. %sIt has %s", name, cure, strings.Join(names, ", "))
}

// Tell replaces the columns of a checked forecast, from the present step on. The others go on as they were told.
func (s *Signals) Tell(forecast map[string][]float64) {
	p := s.d.Preview
	for name, values := range forecast {
		column := p.index[name]
		c, told := &p.Columns[column], s.told(column)
		for step, value := range values {
			told[step] = value - c.Origin
		}
		for step := len(values); step < len(told); step++ {
			told[step] = p.after(c, told[step-1])
		}
		s.Get(p.IsTold)[column] = 1
	}
}

// Told returns all that has been told, in the user's units and in new memory.
func (s *Signals) Told() map[string][]float64 {
	forecast := map[string][]float64{}
	for column, c := range s.d.Preview.Columns {
		if !s.isTold(column) {
			continue
		}
		for _, value := range s.told(column) {
			forecast[c.Name] = append(forecast[c.Name], value+c.Origin)
		}
	}
	return forecast
}

// advanceForecast moves every column one step on.
func (s *Signals) advanceForecast() {
	p := s.d.Preview
	copy(s.Get(p.Planned), s.Get(p.Using))
	for column := range p.Columns {
		if s.isTold(column) {
			told := s.told(column)
			copy(told, told[1:])
			told[len(told)-1] = p.after(&p.Columns[column], told[len(told)-1])
		}
	}
}

// readForecast takes the present reference and the present bounds on the input from what has been told.
func (s *Signals) readForecast() {
	p := s.d.Preview
	for output := range p.Count(OutputReference) {
		if s.isTold(output) {
			s.Get(s.d.Setpoint)[output] = s.told(output)[0]
		}
	}
	for row, limit := range s.d.GivenLimits {
		s.saturator.setOffset(row, p.Design.Limits[limit].Room+s.boundMove(limit, 0))
	}
	copy(s.bounds.Lower, s.d.InputBounds.Lower)
	copy(s.bounds.Upper, s.d.InputBounds.Upper)
	for column := p.First(Bound); column < len(p.Columns); column++ {
		c := &p.Columns[column]
		switch {
		case !s.isTold(column) || !p.Design.Limits[c.Limits[0]].OnGivenInput():
		case c.Side < 0:
			s.bounds.Lower[c.Index] = s.told(column)[0] + c.Origin
		default:
			s.bounds.Upper[c.Index] = s.told(column)[0] + c.Origin
		}
	}
}

// boundMove returns how far a moving bound has raised the offset of a limit, at a step from the present one.
func (s *Signals) boundMove(limit, step int) float64 {
	p := s.d.Preview
	for column := p.First(Bound); column < len(p.Columns); column++ {
		if !s.isTold(column) {
			continue
		}
		c := &p.Columns[column]
		if i := slices.Index(c.Limits, limit); i >= 0 {
			return c.Factors[i]*s.valueAt(column, step) - p.Design.Limits[limit].Room
		}
	}
	return 0
}

// valueAt returns a column's value at any step from the present one.
func (s *Signals) valueAt(column, step int) float64 {
	told := s.told(column)
	if step < len(told) {
		return told[step]
	}
	return s.d.Preview.after(&s.d.Preview.Columns[column], told[len(told)-1])
}

// ForecastRounding is the share of its size by which d may pass its bounds unreported: that of six printed digits.
const ForecastRounding = 1e-6

// Revision says how the d that is told differs from the one that the last plan was made for.
type Revision struct {
	// Revised says that the last plan need not be a plan for it.
	Revised bool
	// Outside says that no d within its range, rate and error explains it.
	Outside bool
}

// UseTold plans for the d that is told. A value that leaves the range by no more than the error is clipped to it,
// which takes it no farther from the truth.
func (s *Signals) UseTold() (r Revision) {
	p := s.d.Preview
	f := &p.Design.Forecast
	for j := range p.Count(Disturbance) {
		using := s.Get(p.Using)[j*p.Steps:][:p.Steps]
		copy(using, s.told(p.First(Disturbance)+j))
		if !f.Bounded() {
			continue
		}
		rounding := ForecastRounding * (max(-f.Lower[j], f.Upper[j]) + math.Abs(p.Design.Origin.Disturbance[j]))
		apart := 2*f.Error[j] + rounding // two forecasts of one value
		for step, value := range using {
			clipped := min(max(value, f.Lower[j]), f.Upper[j])
			if math.Abs(value-clipped) <= f.Error[j]+rounding {
				using[step] = clipped
			} else {
				r.Outside = true
			}
			if step > 0 && math.Abs(using[step]-using[step-1]) > f.Change[j]+apart {
				r.Outside = true
			}
			if s.started {
				distance := math.Abs(using[step] - s.kept(j, step))
				r.Revised = r.Revised || distance > 0
				r.Outside = r.Outside || distance > apart
			}
		}
	}
	s.finishUsing()
	return r
}

// UseKept plans for the d of the last plan instead. That is as near the truth as any forecast is sure to be.
func (s *Signals) UseKept() {
	p := s.d.Preview
	using := s.Get(p.Using)
	for j := range p.Count(Disturbance) {
		for step := range p.Steps {
			using[j*p.Steps+step] = s.kept(j, step)
		}
	}
	s.finishUsing()
}

// kept returns a value of the last plan's d, one step on. Its new last value is the told one,
// clipped to within the change of the one before, and to the range. That is still within the error of the truth.
func (s *Signals) kept(j, step int) float64 {
	p := s.d.Preview
	planned := s.Get(p.Planned)[j*p.Steps:][:p.Steps]
	if step+1 < p.Steps {
		return planned[step+1]
	}
	f := &p.Design.Forecast
	value := s.told(p.First(Disturbance) + j)[step]
	value = min(max(value, planned[step]-f.Change[j]), planned[step]+f.Change[j])
	return min(max(value, f.Lower[j]), f.Upper[j])
}

// disturbanceAt sets dst to d at a step from the first of a sequence.
func (s *Signals) disturbanceAt(dst []float64, sequence Span, step int) {
	steps := s.d.Preview.Steps
	at := sequence.At + min(step, steps-1)
	for j := range dst {
		dst[j] = s.vector[at+j*steps]
	}
}

// Disturbance returns the d that the last step planned for at a step from it, in new memory.
func (s *Signals) Disturbance(step int) []float64 {
	d := make([]float64, s.d.Preview.Present.Len)
	s.disturbanceAt(d, s.d.Preview.Using, step)
	return d
}
