package figure

import (
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

// signal is a vector that a run has at each step. Its entry i is level + row·((x, u) − origin).
type signal struct {
	name   string
	labels func(tubempc.Problem) []string
	values func(tubempc.Trajectory) [][]float64
	row    func(p tubempc.Problem, i int) []float64
	level  func(t timeline, i, step int) float64
	// held says that a value lasts for its step, and given that a delay does not hold it back.
	held, given bool
	// rate says that the row is on the change of u, which has no tube to draw.
	rate bool
	// beside draws what goes with entry i of a run.
	beside func(s *builder, series int, c drawnRun, i int)
}

var (
	stateSignal = signal{
		name:   "state",
		labels: tubempc.Problem.StateLabels,
		values: tubempc.Trajectory.States,
		row: func(p tubempc.Problem, i int) []float64 {
			n, m := p.Dims()
			return linalg.Axis(n+m, i, 1)
		},
		level:  func(t timeline, i, _ int) float64 { return t.form.Origin.State[i] },
		beside: (*builder).estimate,
	}
	inputSignal = signal{
		name:   "input",
		labels: tubempc.Problem.InputLabels,
		values: tubempc.Trajectory.Inputs,
		row:    inputRow,
		level:  func(t timeline, i, _ int) float64 { return t.form.Origin.Input[i] },
		held:   true,
		given:  true,
		beside: (*builder).inputReference,
	}
	outputSignal = signal{
		name:   "output",
		labels: tubempc.Problem.OutputLabels,
		values: tubempc.Trajectory.Outputs,
		row: func(p tubempc.Problem, i int) []float64 {
			c, d := p.Outputs()
			return append(mat.Row(nil, i, c), mat.Row(nil, i, d)...)
		},
		level: func(t timeline, i, step int) float64 {
			level := t.form.Origin.Output[i]
			if t.form.Forecast.Dd != nil {
				level += floats.Dot(mat.Row(nil, i, t.form.Forecast.Dd), t.disturbance(step))
			}
			return level
		},
		beside: (*builder).setpoint,
	}
	rateSignal = signal{
		name: "input",
		labels: func(p tubempc.Problem) []string {
			return collect(p.InputLabels(), func(label string) string { return "change in " + label })
		},
		values: tubempc.Trajectory.Rates,
		row:    inputRow,
		level:  func(timeline, int, int) float64 { return 0 },
		held:   true,
		given:  true,
		rate:   true,
	}
)

func inputRow(p tubempc.Problem, i int) []float64 {
	n, m := p.Dims()
	return linalg.Axis(n+m, n+i, 1)
}

// at returns entry i at a step, given its row and the stacked (x, u).
func (g signal) at(t timeline, i, step int, row, both []float64) float64 {
	return g.level(t, i, step) + floats.Dot(row, linalg.Minus(both, t.origin))
}

// inPlaceOfPlane returns the signal whose first entry is drawn over time if the problem has no plane of states to show:
// if it has one state, or if its states only realise transfer functions.
func inPlaceOfPlane(p tubempc.Problem) (g signal, needed bool) {
	if p.Spec().Transfer != nil {
		return outputSignal, true
	}
	n, _ := p.Dims()
	return stateSignal, n == 1
}
