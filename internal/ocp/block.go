package ocp

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

// visibleExcess is how far, in the user's units, a plan should pass a limit at most. It
// makes the solver aim closer than its own tolerance for limits in the thousands.
const visibleExcess = 1e-9

// Block is a group of rows, Rows·ỹ + OnTheta·θ ≤ offsets, each scaled to an offset of about 1.
// So one tolerance fits every choice of units.
type Block struct {
	Rows, OnTheta       [][]float64
	Matrix, ThetaMatrix kernel.Matrix
	// Offsets has those of each stage. The last go on for ever.
	Offsets []kernel.Bounds
	// Scales has what each row was divided by.
	Scales []float64
	// OnState marks the rows in which the input has no part.
	OnState []bool
}

// OffsetsAt returns the offsets of a stage.
func (b *Block) OffsetsAt(stage int) kernel.Bounds { return b.Offsets[min(stage, len(b.Offsets)-1)] }

func (model *Model) setRows() {
	stage := Halfspaces{Offsets: model.Limits.Offsets}
	for _, a := range model.Limits.Normals {
		stage.Normals = append(stage.Normals, slices.Concat(a, ThetaPart(model.Steady, a)))
	}
	size := model.sizeOfRows()
	model.StageRows = model.newBlock(stage, model.Offsets, model.Stage, size)
	model.TerminalRows = model.newBlock(model.Terminal, nil, model.States, size)
	model.SteadyRows = model.newBlock(model.SteadyLimits, nil, 0, size)

	model.Polish = activeset.FeasibleTolerance
	for _, a := range model.StageRows.Rows {
		if !linalg.IsZero(a) {
			model.Polish = min(model.Polish, visibleExcess*floats.Norm(a, 2))
		}
	}
}

// sizeOfRows returns the size to give a limit through the origin, which has none of its own.
// It is scaled as the nearest other limit is, in the metric of the cost.
func (model *Model) sizeOfRows() func(a []float64) float64 {
	n := model.States
	weights := make([]float64, model.Stage)
	for i := range weights {
		if i < n {
			weights[i] = model.P.At(i, i)
		} else {
			weights[i] = -1 / model.Tail.Correction.At(i-n, i-n)
		}
	}
	length := func(a []float64) float64 {
		var sum float64
		for i, v := range a {
			if weights[i] > 0 {
				sum += v * v / weights[i]
			}
		}
		return math.Sqrt(sum)
	}
	distance := math.Inf(1)
	for i, a := range model.Limits.Normals {
		if offset := model.Limits.Offsets[i]; offset > 0 {
			distance = min(distance, offset/length(a))
		}
	}
	if math.IsInf(distance, 1) {
		distance = 1
	}
	return func(a []float64) float64 {
		if size := distance * length(a); size > 0 {
			return size
		}
		return 1
	}
}

// newBlock scales rows whose first width entries are on ỹ and the rest on θ.
// size stands in for an offset that is not positive.
func (model *Model) newBlock(h Halfspaces, byStage [][]float64, width int, size func(a []float64) float64) Block {
	var b Block
	if byStage == nil {
		byStage = [][]float64{h.Offsets}
	}
	for _, offsets := range byStage {
		b.Offsets = append(b.Offsets, kernel.NewBounds(offsets))
	}
	for i, normal := range h.Normals {
		scale := h.Offsets[i]
		if !(scale > 0) {
			scale = max(-scale, size(normal[:width]))
		}
		row := linalg.Times(1/scale, normal)
		b.Scales = append(b.Scales, scale)
		b.Rows = append(b.Rows, row[:width:width])
		b.OnTheta = append(b.OnTheta, row[width:])
		b.OnState = append(b.OnState, linalg.IsZero(row[min(model.States, width):width]))
		for _, offsets := range b.Offsets {
			offsets[i] /= scale
		}
	}
	b.Matrix = kernel.FromRows(b.Rows, width)
	b.ThetaMatrix = kernel.FromRows(b.OnTheta, model.Thetas)
	return b
}
