package baseline

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

// Nominal returns MPC that ignores W and V: it plans right up to the limits, so a disturbance can carry it past them.
// It needs a plan at the first step, and where a later one has none it goes on as the option [tubempc.Recover] does.
// It takes forecasts for the truth. It takes any problem, even one whose tube does not fit.
func Nominal(p tubempc.Problem) (tubempc.Controller, error) {
	calm, err := undisturbed(p)
	if err != nil {
		return tubempc.Controller{}, err
	}
	first, err := calm.Controller(tubempc.Exact)
	if err != nil {
		return tubempc.Controller{}, err
	}
	later, err := first.Sets().Controller(tubempc.Exact, tubempc.Recover())
	if err != nil {
		return tubempc.Controller{}, err
	}
	return tubempc.NewController(p, "nominal", firstStep{nominalLaw{first, p.Delay()}, nominalLaw{later, p.Delay()}})
}

// undisturbed returns a variant of the problem as a law sees it, without W, V and the bounds on d.
// Its delay and its observer are gone too, as a law is given the predicted state.
func undisturbed(p tubempc.Problem) (tubempc.Problem, error) {
	calm, err := p.WithDisturbanceScale(0)
	if err != nil {
		return calm, err
	}
	form := parts.Of(p).Spec
	return calm.With(func(s *tubempc.Spec) {
		s.Delay = 0
		if s.Transfer != nil {
			s.A, s.B, s.C, s.D = form.A, form.B, form.C, form.D
			s.Transfer, s.Ts, s.TimeUnit = nil, 0, ""
		}
		s.MeasuredDisturbance = tubempc.DisturbanceBounds{}
		// Bounds that exclude the operating point's d have moved the origin, which must stay where it is.
		if d := form.Origin.Disturbance; !linalg.IsZero(d) && !slices.Equal(d, s.OperatingPoint.D) {
			if p.Tracks() && len(s.Setpoints) == 0 {
				s.Setpoints = []tubempc.Setpoint{{Value: inspect.FirstSetpoint(p)}}
			}
			s.OperatingPoint, s.Drift = p.Origin(), nil
		}
	})
}

// nominalLaw has a controller as its memory, which holds the last plan and the last input.
type nominalLaw struct {
	mpc   tubempc.Controller
	delay int // of the problem; mpc has none
}

func (l nominalLaw) Step(x []float64, target tubempc.Steady) (tubempc.Move, tubempc.Law, error) {
	return l.StepAhead(x, target, nil)
}

func (l nominalLaw) StepAhead(x []float64, target tubempc.Steady, forecast tubempc.Scenario) (
	move tubempc.Move, _ tubempc.Law, err error) {
	if l.mpc.Sets().Problem().Tracks() {
		if l.mpc, err = l.mpc.WithSetpoint(target.Output); err != nil {
			return move, nil, err
		}
	}
	if forecast != nil {
		if l.mpc, err = l.mpc.WithForecast(l.afterDelay(forecast)); err != nil {
			return move, nil, err
		}
	}
	move, l.mpc, err = l.mpc.Step(x[:len(target.State)])
	return move, l, err
}

// afterDelay returns the forecast from the step at which the input acts. Bounds on the input hold as it is given.
func (l nominalLaw) afterDelay(forecast tubempc.Scenario) tubempc.Scenario {
	later := tubempc.Scenario{}
	for name, values := range forecast {
		boundsInput := strings.HasPrefix(name, "u") && strings.Contains(name, ".")
		if !boundsInput {
			values = values[min(l.delay, len(values)-1):]
		}
		later[name] = values[:min(len(values), l.mpc.PreviewSteps())]
	}
	return later
}

// firstStep refuses a start that has no plan, and hands over to the law that recovers.
type firstStep struct{ strict, recovering nominalLaw }

var errNoPlan = fmt.Errorf("%w: even without disturbances, no plan from the start keeps the limits; "+
	"start farther inside the limits, or lengthen the horizon", tubempc.ErrInfeasible)

func (l firstStep) Step(x []float64, target tubempc.Steady) (tubempc.Move, tubempc.Law, error) {
	return l.StepAhead(x, target, nil)
}

func (l firstStep) StepAhead(x []float64, target tubempc.Steady, forecast tubempc.Scenario) (
	tubempc.Move, tubempc.Law, error) {
	move, _, err := l.strict.StepAhead(x, target, forecast)
	switch {
	case errors.Is(err, tubempc.ErrInfeasible):
		return move, nil, errNoPlan
	case err == nil && len(x) > len(target.State): // with rates, the law that goes on must know this input
		return l.recovering.StepAhead(x, target, forecast)
	}
	return move, l.recovering, err
}
