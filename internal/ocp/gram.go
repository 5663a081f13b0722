package ocp

import "github.com/tubempc/tubempc/internal/activeset"

// The tables cover the early stages, where limits are active in a closed loop,
// within sizes that keep each to 8 MB and its set-up to milliseconds.
const (
	maxTableStages = 48
	maxTableRows   = 1024
)

// gramTable holds, for the first rows of the horizon in order of stage, what a sweep would compute.
type gramTable struct {
	size      int
	products  []float64 // size × size
	starts    []float64 // each row's part on the start of package activeset
	gradients []float64 // and on (q̃₀, θ)
	offsets   []float64
}

func newGramTable(h *Horizon) gramTable {
	rows := make([]activeset.Row, h.firstNumber)
	for i := range rows {
		rows[i] = activeset.Row{Stage: SteadyStage, Index: int32(min(i, len(h.Model.SteadyRows.Rows)-1))}
	}
	for k := range min(h.Stages, maxTableStages) + 1 {
		for i := range h.BlockAt(k).Rows {
			rows = append(rows, activeset.Row{Stage: int32(k), Index: int32(i)})
		}
	}
	size := min(len(rows), maxTableRows)
	inZ, width := h.Start.InZ, h.Model.States+h.Model.Thetas
	t := gramTable{
		size:      size,
		products:  make([]float64, size*size),
		starts:    make([]float64, size*inZ),
		gradients: make([]float64, size*width),
		offsets:   make([]float64, size),
	}
	sweep := newSweep(h)
	for i, r := range rows[:size] {
		t.products[i*size+i] = sweep.products(r, rows[:i], t.products[i*size:], t.starts[i*inZ:][:inZ])
		copy(t.gradients[i*width:], sweep.gradient)
		t.offsets[i] = h.offset(r)
		for j := range i {
			t.products[j*size+i] = t.products[i*size+j]
		}
	}
	return t
}
