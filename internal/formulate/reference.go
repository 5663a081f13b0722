package formulate

import (
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Reference returns the map from a setpoint to the (planning state, input) that its cost is taken about. That is its
// steady state.
// But without θ and a terminal set, if the outputs are the states, it is the setpoint itself, steady or not.
func (d *Design) Reference() *mat.Dense {
	n, m, size := d.Dims()
	outputs, _ := d.C.Dims()
	reference := mat.NewDense(size+m, outputs, nil)
	if d.Tracking {
		reference.Mul(d.Steady.Basis, d.Steady.Target)
	}
	for i := 0; i < n && d.Textbook() && d.outputsAreStates(); i++ {
		if !d.isNull(i) {
			reference.SetRow(i, linalg.Axis(n, i, 1))
		}
	}
	return reference
}

// Textbook reports whether the cost is taken about the references themselves,
// and not about a steady state that the plan ends at.
func (d *Design) Textbook() bool { return d.NoTerminal && d.Steady.size() == 0 }

func (s *Spec) isNull(output int) bool { return s.Null != nil && s.Null[output] }

// ReferenceCost is what a reference a adds to the cost of a stage or a state y: 2·(Gain·a)'y + a'·Rest·a.
type ReferenceCost struct{ Gain, Rest *mat.Dense }

// ReferenceCosts returns that for a stage, and for the last state. a stacks the reference r for the outputs,
// and how far that for the inputs is from their steady value for r.
func (d *Design) ReferenceCosts() (stage, last ReferenceCost) {
	n, m, size := d.Dims()
	outputs, _ := d.C.Dims()
	reference := linalg.Padded(d.Reference(), size+m, outputs+m)
	for row := n; row < size+m; row += m { // the input, and any last input
		linalg.Place(reference, row, outputs, linalg.Identity(m))
	}
	onStage := d.plannedOutputs()
	miss := linalg.Padded(linalg.Identity(outputs), outputs, outputs+m) // r less the outputs of the reference
	miss.Sub(miss, linalg.Product(onStage, reference))

	outputWeight := linalg.Padded(d.OutputWeight, outputs, outputs)
	stage = multiplyOut(ocp.StageWeight(d.cost), reference, onStage, outputWeight, miss)
	if !d.StageP {
		outputWeight.Zero()
	}
	state := reference.Slice(0, size, 0, outputs+m)
	return stage, multiplyOut(d.CostToGo, state, onStage.Slice(0, outputs, 0, size), outputWeight, miss)
}

// multiplyOut expands |y − reference·a|² in a weight that includes the output weight W. The outputs Hy are to follow r,
// and not those of the reference, which adds −2(y − reference·a)'H'W·miss·a + |miss·a|² in W.
func multiplyOut(weight, reference, h, outputWeight, miss mat.Matrix) ReferenceCost {
	onReference := linalg.Product(weight, reference)
	onMiss := linalg.Product(h.T(), outputWeight, miss)
	rest := linalg.Product(reference.T(), linalg.Sum(onReference, linalg.Scaled(2, onMiss)))
	return ReferenceCost{
		Gain: linalg.Scaled(-1, linalg.Sum(onReference, onMiss)),
		Rest: linalg.Sum(rest, linalg.Product(miss.T(), outputWeight, miss)),
	}
}

// plannedOutputs returns y as a function of the stacked planning state and input.
func (s *Spec) plannedOutputs() *mat.Dense {
	_, m, size := s.Dims()
	outputs, _ := s.C.Dims()
	both := linalg.Padded(s.C, outputs, size+m)
	linalg.Place(both, 0, size, s.D)
	return both
}

// SetpointCost says how the cost of the QP depends on a constant setpoint r.
type SetpointCost struct {
	// Gain·r is θ̄. If θ is Fixed, it is the linear cost of each stage, followed by that of the last state.
	Gain *mat.Dense
	// r'·Rest·r is the part of the cost that no plan changes.
	Rest *mat.Dense
}

// SetpointCost returns that for a horizon.
func (d *Design) SetpointCost(horizon int) SetpointCost {
	if !d.Steady.Fixed {
		return SetpointCost{Gain: d.Steady.Target, Rest: d.Steady.Residual}
	}
	outputs, _ := d.C.Dims()
	stage, last := d.ReferenceCosts()
	gain := stacked(stage.Gain, last.Gain)
	rest := linalg.Sum(linalg.Scaled(float64(horizon), stage.Rest), last.Rest)
	rows, _ := gain.Dims()
	return SetpointCost{
		Gain: linalg.Copy(gain.Slice(0, rows, 0, outputs)),
		Rest: linalg.Copy(rest.Slice(0, outputs, 0, outputs)),
	}
}
