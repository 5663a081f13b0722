package signals

import (
	"fmt"
	"slices"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// CheckEstimate checks, at the first step, that the problem's first estimate fits the measurement.
// It follows PlanningState. An estimate that the user gave is taken on trust.
func (s *Signals) CheckEstimate() error {
	if s.started || s.estimateGiven || !s.d.Observed() || s.now == plausible {
		return nil
	}
	return fmt.Errorf("%w: the first measurement is %.6g off what the first estimate %.6g predicts, "+
		"which is more than "+
		"the observer's error and V allow. Give the first estimate with WithEstimate or as the problem's x0, "+
		"or use the option Recover (--recover)",
		ocp.ErrInvalid, slices.Clone(s.Get(s.d.Innovation)), linalg.Plus(s.Get(s.d.Estimate), s.d.Origin.State))
}

// CheckDelay checks, at the first step, that the limits hold until the first input acts.
// It follows PlanningState and, with a Preview, UseTold.
func (s *Signals) CheckDelay() error {
	if s.started {
		return nil
	}
	limits, underWay := &s.d.Delayed, s.Get(s.d.UnderWay)
	n, m := s.d.Used.Len, s.d.Input.Len
	stage, next := s.scratch[:n+m], s.scratch[n+m:]
	copy(stage, s.Get(s.d.Used))
	for step, offsets := range limits.Offsets {
		copy(stage[n:], underWay[step*m:])
		for i, row := range limits.Rows {
			excess := kernel.Dot(row, stage) - offsets[i] + s.takenByForecast(limits.Limits[i], step)
			if excess > 0 && excess > ocp.StateRounding*linalg.AbsDot(row[:n], stage[:n]) {
				return fmt.Errorf("%w: from x = %.6g, the limit %s can be broken at step %d, before any input acts. "+
					"No horizon helps: start farther inside it, or use the option Recover (--recover)",
					ocp.ErrInfeasible, linalg.Plus(s.Get(s.d.Used), s.d.Origin.State), limits.Texts[i], step)
			}
		}
		limits.Dynamics.Mul(next, stage)
		copy(stage, next[:n])
		s.addDisturbance(stage[:n], step)
	}
	return nil
}

// takenByForecast returns what d and a moving bound take of a limit, at a step of the delay.
func (s *Signals) takenByForecast(limit, step int) float64 {
	p := s.d.Preview
	if p == nil {
		return 0
	}
	d := s.ahead.during[:p.Present.Len]
	s.disturbanceAt(d, p.Using, step)
	return kernel.Dot(d, p.Design.Limits[limit].Disturbance) - s.boundMove(limit, step)
}

// addDisturbance adds Bd·d to a state, for a step of the delay.
func (s *Signals) addDisturbance(x []float64, step int) {
	p := s.d.Preview
	if p == nil || p.Present.Len == 0 {
		return
	}
	d := s.ahead.during[:p.Present.Len]
	s.disturbanceAt(d, p.Using, step)
	for i := range x {
		x[i] += kernel.Dot(d, p.Design.Forecast.Bd.RawRowView(i))
	}
}
