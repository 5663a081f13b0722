package tubempc

import (
	"fmt"
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/signals"
)

// schedule gives a simulated controller the setpoints and the scenario of a problem, step by step.
type schedule struct {
	problem   Problem
	setpoints []Setpoint
	// references has the scenario's for each output, or nil.
	// It is nil as a whole if the controller keeps its own setpoint.
	references [][]float64
	resting    []float64 // the setpoint before the first
	forecast   Scenario  // the memory of each step's
}

// newSchedule returns the schedule of a run that is held to the problem p, and checks it against the engine.
func newSchedule(e *engine, s Simulation, p Problem) (*schedule, error) {
	plan := &schedule{problem: p, setpoints: s.Setpoints, resting: p.restingSetpoint(), forecast: Scenario{}}
	_, setpointGiven := e.signals.Given()
	switch {
	case len(s.Setpoints) > 0:
		plan.references = make([][]float64, p.outputCount())
	case p.Tracks() && !setpointGiven:
		plan.setpoints = p.spec.Setpoints
		for output := range p.outputCount() {
			plan.references = append(plan.references, p.spec.Scenario[fmt.Sprint("r", output+1)])
		}
	default:
		return plan, nil
	}
	if err := e.setSetpoint(plan.resting); err != nil {
		return nil, err
	}
	if err := checkSetpoints(plan.setpoints, p.outputCount()); err != nil {
		return nil, err
	}
	for _, r := range plan.setpoints {
		if err := e.setSetpoint(r.Value); err != nil {
			return nil, err
		}
	}
	return plan, nil
}

// reference returns an output's reference at a step, which is NaN if it has none.
func (s *schedule) reference(output, step int) float64 {
	if values := s.references[output]; values != nil {
		return valueAt(values, step)
	}
	next, _ := slices.BinarySearchFunc(s.setpoints, step+1, func(r Setpoint, step int) int { return r.Step - step })
	if next == 0 {
		return s.resting[output]
	}
	return s.setpoints[next-1].Value[output]
}

// tell gives the engine what it knows at a step.
// errors are those of the forecasts of d: one for each d, or for each value.
func (s *schedule) tell(e *engine, step int, errors []float64) error {
	if s.references != nil {
		r := make([]float64, len(s.references))
		for output := range r {
			r[output] = s.reference(output, step)
		}
		if err := e.setSetpoint(r); err != nil {
			return err
		}
	}
	preview := e.core.diagram.Preview
	if preview == nil {
		return nil
	}
	count := preview.Count(signals.Disturbance)
	for _, c := range preview.Columns {
		stated := s.problem.spec.Scenario[c.Name]
		var value func(ahead int) float64
		switch {
		case c.Kind == signals.OutputReference:
			if s.references == nil || math.IsNaN(s.reference(c.Index, math.MaxInt32)) {
				continue
			}
			value = func(ahead int) float64 { return s.reference(c.Index, step+ahead) }
		case c.Kind == signals.Disturbance:
			value = func(ahead int) float64 {
				told := s.problem.disturbanceAt(step + ahead)[c.Index]
				if len(errors) > 0 {
					told += errors[(ahead*count+c.Index)%len(errors)]
				}
				return told
			}
		case stated != nil:
			value = func(ahead int) float64 { return valueAt(stated, step+ahead) }
		default:
			continue
		}
		values := s.forecast[c.Name][:0]
		for ahead := range preview.Steps {
			values = append(values, value(ahead))
		}
		s.forecast[c.Name] = values
	}
	return e.setForecast(s.forecast)
}

// valuesAt returns the signals of a kind at a step of the scenario. Those that it leaves out are the given defaults.
func (p Problem) valuesAt(kind signals.Kind, step int, defaults []float64) []float64 {
	values := slices.Clone(defaults)
	for i := range p.columns {
		if c := &p.columns[i]; c.Kind == kind && p.spec.Scenario[c.Name] != nil {
			values[c.Index] = valueAt(p.spec.Scenario[c.Name], step)
		}
	}
	return values
}

// disturbanceAt returns the true d at a step.
func (p Problem) disturbanceAt(step int) []float64 {
	if p.form.Forecast.Bd == nil {
		return nil
	}
	return p.valuesAt(signals.Disturbance, step, p.form.Origin.Disturbance)
}

// offsetMove returns how far the scenario raises a limit's offset at each step, or nil if it never does.
// That is by a moving bound, and by the part of d in an output.
func (p Problem) offsetMove(limit int) func(step int) float64 {
	l := p.form.Limits[limit]
	var bound []float64
	var factor float64
	for _, c := range p.columns {
		if i := slices.Index(c.Limits, limit); i >= 0 {
			bound, factor = p.spec.Scenario[c.Name], c.Factors[i]
		}
	}
	if bound == nil && linalg.IsZero(l.Disturbance) {
		return nil
	}
	return func(step int) (move float64) {
		if bound != nil {
			move = factor*valueAt(bound, step) - l.Bound
		}
		for j, d := range p.disturbanceAt(step) {
			move -= l.Disturbance[j] * (d - p.form.Origin.Disturbance[j])
		}
		return move
	}
}
