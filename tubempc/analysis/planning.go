package analysis

import (
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

// Algorithm 1 and the explicit solution work on the planning state: the state or its estimate, predicted
// over the delay, and then with rates the last input. Studies take the user's states, as at a first step.
// In this file, and in the studies of Algorithm 1, a planning state is a deviation from the origin.

// design returns what the controllers are built from.
func (s *study) design() *formulate.Design { return parts.Of(s.sets).Design }

// stageWeight returns the weight of a stage (q, v).
func stageWeight(d *formulate.Design) *mat.Dense { return linalg.Copy(ocp.StageWeight(d.Model.Cost)) }

// planningState returns that of the state x, after some inputs, oldest first. They must cover the delay, and one step.
func planningState(f *formulate.Spec, x []float64, inputs [][]float64) []float64 {
	q := linalg.Minus(x, f.Origin.State)
	if f.Delay > 0 {
		for _, u := range inputs[len(inputs)-f.Delay:] {
			q = append(q, linalg.Minus(u, f.Origin.Input)...)
		}
		q = linalg.Apply(f.Predictor(), q)
	}
	if f.Rates {
		q = append(q, linalg.Minus(inputs[len(inputs)-1], f.Origin.Input)...)
	}
	return q
}

// inputsBefore returns the inputs that a first step follows.
func inputsBefore(p tubempc.Problem) [][]float64 {
	return slices.Repeat([][]float64{inspect.InputBefore(p)}, max(p.Delay(), 1))
}

// firstPlanningState returns that of a first step at x.
func firstPlanningState(p tubempc.Problem, x []float64) []float64 {
	return planningState(inspect.Form(p), x, inputsBefore(p))
}

// planningStates returns that of each state of a run, or with V of each estimate.
func planningStates(run tubempc.Trajectory) [][]float64 {
	p := run.Problem()
	f, before := inspect.Form(p), inputsBefore(p)
	states := run.States()
	if f.Observed() {
		states = run.Estimates()
	}
	inputs := slices.Concat(before, run.Inputs())
	for step, x := range states {
		states[step] = planningState(f, x, inputs[:len(before)+step])
	}
	return states
}

// absoluteState returns a planning state in the user's units.
func absoluteState(f *formulate.Spec, q []float64) []float64 {
	return linalg.Plus(q, f.StageOrigin()[:len(q)])
}

// movedPlan returns a plan on planning states, plus factor times the origin.
func movedPlan(f *formulate.Spec, plan tubempc.Plan, factor float64) tubempc.Plan {
	origin := linalg.Times(factor, f.StageOrigin())
	_, _, size := f.Dims()
	return tubempc.Plan{
		States: collect(plan.States, func(q []float64) []float64 { return linalg.Plus(q, origin[:size]) }),
		Inputs: collect(plan.Inputs, func(v []float64) []float64 { return linalg.Plus(v, origin[size:]) }),
	}
}

// grows reports whether each stage has a set of its own.
func grows(p tubempc.Problem) bool { return inspect.Form(p).Growing && inspect.Disturbed(p) }

// checkAlgorithm returns an error unless Algorithm 1 can serve the problem.
func (s *study) checkAlgorithm() error {
	if inspect.Scaled(s.problem) {
		_, err := s.maps()
		return err
	}
	size, _ := s.sets.P().Dims()
	_, err := s.sets.DualCost([][]float64{make([]float64, size)}) // which needs what the algorithm does
	return err
}
