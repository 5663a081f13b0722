package baseline

import (
	"errors"
	"fmt"

	"github.com/tubempc/tubempc/tubempc"
)

// Nominal returns MPC that ignores W and V: it plans right up to the limits, so a disturbance can carry it past them.
// It needs a plan at the first step, and where a later one has none it goes on as the option [tubempc.Recover] does.
// It takes any problem, even one whose tube does not fit.
func Nominal(p tubempc.Problem) (tubempc.Controller, error) {
	calm, err := undisturbed(p, func(*tubempc.Spec) {})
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
	return tubempc.NewController(p, "nominal", firstStep{nominalLaw{first}, nominalLaw{later}})
}

// undisturbed returns a variant of the problem as a law sees it, without W and V.
// Its delay is gone too, as a law is given the predicted state.
func undisturbed(p tubempc.Problem, change func(*tubempc.Spec)) (tubempc.Problem, error) {
	calm, err := p.WithDisturbanceScale(0)
	if err != nil {
		return calm, err
	}
	return calm.With(func(s *tubempc.Spec) {
		s.Delay = 0
		change(s)
	})
}

// nominalLaw has a controller as its memory, which holds the last plan and the last input.
type nominalLaw struct{ mpc tubempc.Controller }

func (l nominalLaw) Step(x []float64, target tubempc.Steady) (move tubempc.Move, _ tubempc.Law, err error) {
	if l.mpc.Sets().Problem().Tracks() {
		if l.mpc, err = l.mpc.WithSetpoint(target.Output); err != nil {
			return move, nil, err
		}
	}
	move, l.mpc, err = l.mpc.Step(x[:len(target.State)])
	return move, l, err
}

// firstStep refuses a start that has no plan, and hands over to the law that recovers.
type firstStep struct{ strict, recovering nominalLaw }

var errNoPlan = fmt.Errorf("%w: even without disturbances, no plan from the start keeps the limits; "+
	"start nearer the origin, or lengthen the horizon", tubempc.ErrInfeasible)

func (l firstStep) Step(x []float64, target tubempc.Steady) (tubempc.Move, tubempc.Law, error) {
	move, _, err := l.strict.Step(x, target)
	switch {
	case errors.Is(err, tubempc.ErrInfeasible):
		return move, nil, errNoPlan
	case err == nil && len(x) > len(target.State): // with rates, the law that goes on must know this input
		return l.recovering.Step(x, target)
	}
	return move, l.recovering, err
}
