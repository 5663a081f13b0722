package ocp

import (
	"slices"

	"github.com/tubempc/tubempc/internal/kernel"
)

// bounds is what one θ leaves of every row's bound, for the part of the row that is on ỹ.
type bounds struct {
	h               *Horizon
	vectors         *vectors
	level           float64   // of the tail's ellipsoid
	taken, atEnd    []float64 // by θ, of the stage rows and of the terminal ones
	stage, terminal kernel.Bounds
	values          []float64 // scratch for the rows of one block
}

func newBounds(h *Horizon, v *vectors) bounds {
	model := h.Model
	stageRows, terminalRows := len(model.StageRows.Rows), len(model.TerminalRows.Rows)
	return bounds{
		h:        h,
		vectors:  v,
		level:    model.Ellipsoid.Level(make([]float64, model.Thetas)),
		taken:    make([]float64, stageRows),
		atEnd:    make([]float64, terminalRows),
		stage:    slices.Clone(model.StageRows.Offsets[0]),
		terminal: slices.Clone(model.TerminalRows.Offsets[0]),
		values:   make([]float64, max(stageRows, terminalRows, len(model.SteadyRows.Rows), model.Stage)),
	}
}

func (b *bounds) setTheta(theta []float64) {
	model := b.h.Model
	b.level = model.Ellipsoid.Level(theta)
	model.StageRows.ThetaMatrix.Mul(b.taken, theta)
	kernel.Difference(b.stage[:len(b.taken)], model.StageRows.Offsets[0], b.taken)
	model.TerminalRows.ThetaMatrix.Mul(b.atEnd, theta)
	kernel.Difference(b.terminal[:len(b.atEnd)], model.TerminalRows.Offsets[0], b.atEnd)
}

// at returns the bounds on the rows of stage k, valid until the next call.
func (b *bounds) at(k int) kernel.Bounds {
	rows := &b.h.Model.StageRows
	switch {
	case b.vectors.updated:
		return b.updatedAt(k)
	case k == b.h.Stages:
		return b.terminal
	case len(rows.Offsets) == 1:
		return b.stage
	case b.h.Model.Thetas == 0:
		return rows.OffsetsAt(k)
	}
	kernel.Difference(b.stage[:len(b.taken)], rows.OffsetsAt(k), b.taken)
	return b.stage
}

func (b *bounds) updatedAt(k int) kernel.Bounds {
	own := b.vectors.bounds[k]
	switch {
	case b.h.Model.Thetas == 0:
		return own
	case k == b.h.Stages:
		kernel.Difference(b.terminal[:len(b.atEnd)], own, b.atEnd)
		return b.terminal
	}
	kernel.Difference(b.stage[:len(b.taken)], own, b.taken)
	return b.stage
}

// inTail reports whether the LQR law is optimal and keeps every limit from the state q̃ on.
func (b *bounds) inTail(q []float64) bool {
	if b.level < 0 || b.vectors.updated {
		return false
	}
	model := b.h.Model
	model.Ellipsoid.Shape.Mul(b.values, q)
	return kernel.Dot(b.values[:model.States], q) <= b.level
}
