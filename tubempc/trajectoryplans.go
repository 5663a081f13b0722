package tubempc

import (
	"slices"
	"sync"

	"github.com/tubempc/tubempc/internal/linalg"
)

// rerun finds the plans of a run, which are too large to keep for every step, by simulating it again.
type rerun struct {
	simulation Simulation

	mutex sync.Mutex
	plans map[int]Plan // those that have been asked for, by step
}

func newRerun(s Simulation) *rerun {
	s.Stream, s.Progress = nil, nil
	s.Start = slices.Clone(s.Start)
	s.Setpoints = column(s.Setpoints, func(r Setpoint) Setpoint { return Setpoint{r.Step, slices.Clone(r.Value)} })
	return &rerun{simulation: s, plans: map[int]Plan{}}
}

// Plans returns the plan that was made at each of some steps, with the noise and the forecasts that the run had.
// It simulates the run again as far as the last of them, so ask for all in one call.
func (t Trajectory) Plans(steps ...int) ([]Plan, error) {
	if t.final == nil {
		return nil, zeroValue("Trajectory", "Simulate")
	}
	for _, step := range steps {
		if step < 0 || step >= t.Len() {
			return nil, fail(ErrInvalid, "there is no plan of step %d; the run has %s, which count from 0",
				step, plural(t.Len(), "step"))
		}
	}
	if len(steps) == 0 {
		return nil, nil
	}
	t.rerun.mutex.Lock()
	defer t.rerun.mutex.Unlock()
	if err := t.rerun.find(t.ctrl, steps); err != nil {
		return nil, err
	}
	return column(steps, func(step int) Plan {
		plan := t.rerun.plans[step]
		return Plan{States: linalg.CloneRows(plan.States), Inputs: linalg.CloneRows(plan.Inputs)}
	}), nil
}

// find adds the plans of some steps to those that are known.
func (r *rerun) find(ctrl Controller, steps []int) error {
	wanted := map[int]bool{}
	for _, step := range steps {
		if _, known := r.plans[step]; !known {
			wanted[step] = true
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	e, err := ctrl.borrow()
	if err != nil {
		return err
	}
	defer ctrl.core.engines.Put(e)
	again, err := r.simulation.newRecorder(ctrl, e)
	if err != nil {
		return err
	}
	for step := 0; len(wanted) > 0; step++ {
		if err := again.step(); err != nil {
			return err
		}
		if wanted[step] {
			r.plans[step] = e.move(again.run.given(step)).Plan
			delete(wanted, step)
		}
	}
	return nil
}
