package tubempc

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
)

// errorBudget sums, for the definition, what each limit gives up to the delay, the observer and the tube.
type errorBudget struct {
	sets TubeSets
	Spec
	innovations geom.Polyhedron // the box around Cm·S ⊕ V
}

func newErrorBudget(sets TubeSets) errorBudget {
	b := errorBudget{sets: sets, Spec: sets.problem.spec}
	if b.V.Dim() == 0 {
		return b
	}
	var lower, upper []float64
	for i, row := range linalg.Rows(b.Cm) {
		most := func(sign float64) float64 {
			return must(sets.EstimationError().Support(linalg.Times(sign, row))) + must(b.V.Support(linalg.Axis(b.V.Dim(), i, sign)))
		}
		lower = append(lower, -most(-1))
		upper = append(upper, most(1))
	}
	b.innovations = box(lower, upper)
	return b
}

// disturbance returns the most that what disturbs the estimate can have added to direction'x, some steps later.
func (b errorBudget) disturbance(direction []float64, steps int) float64 {
	for range steps {
		direction = linalg.Apply(b.A.T(), direction)
	}
	switch {
	case b.V.Dim() != 0:
		return must(b.innovations.Support(linalg.Apply(b.sets.L().T(), direction)))
	case b.W.Dim() == 0:
		return 0
	case b.E != nil:
		direction = linalg.Apply(b.E.T(), direction)
	}
	return must(b.W.Support(direction))
}

// fixed returns the margin for the observer's error, and for some steps that no input can answer.
func (b errorBudget) fixed(l formulate.Limit, steps int) (margin float64) {
	if b.V.Dim() != 0 {
		margin = must(b.sets.EstimationError().Support(l.State))
	}
	for k := range steps {
		margin += b.disturbance(l.State, k)
	}
	return margin
}

// underGain returns a limit as a row on the error of the planning state.
func (b errorBudget) underGain(l formulate.Limit) []float64 {
	row, size := b.sets.problem.form.Row(l), b.sets.problem.plannedStates()
	return linalg.Plus(row[:size], linalg.Apply(b.sets.K().T(), row[size:]))
}

func (b errorBudget) longRun(l formulate.Limit) float64 {
	return b.fixed(l, b.Delay) + must(b.sets.TubeConstruction().Set().Support(b.underGain(l)))
}

// predict returns the planning state for a first estimate x, and whether the limits are sure to hold until then.
func (b errorBudget) predict(x []float64) (planned []float64, safe bool) {
	_, m := b.B.Dims()
	before := slices.Concat(b.U0, make([]float64, m))[:m]
	safe = true
	for step := range b.Delay {
		for _, l := range b.sets.problem.form.Limits {
			value := floats.Dot(l.State, x) + floats.Dot(l.Input, before) + b.fixed(l, step)
			safe = safe && (l.OnGivenInput() || value <= l.Room)
		}
		x = linalg.Plus(linalg.Apply(b.A, x), linalg.Apply(b.B, before))
	}
	return slices.Concat(x, before)[:b.sets.problem.plannedStates()], safe
}
