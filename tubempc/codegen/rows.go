package codegen

import (
	"slices"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// unpadded returns the offsets of each stage for so many rows.
func unpadded(offsets []kernel.Bounds, rows int) [][]float64 {
	return each(offsets, func(b kernel.Bounds) []float64 { return b[:rows] })
}

func (g *generator) describeRows() {
	d, model := &g.data, g.Horizon.Model
	block := func(count, name, about string, b *ocp.Block) {
		rows := make([][]float64, len(b.Rows))
		for i := range rows {
			rows[i] = slices.Concat(b.Rows[i], b.OnTheta[i])
		}
		d.count(count, "The rows "+about+".", len(rows))
		d.reals(name+"_rows", "The rows "+about+".", rows...)
		d.reals(name+"_offsets", "Their offsets.", unpadded(b.Offsets, len(rows))...)
	}
	block("STAGE_ROWS", "stage", "of each stage: the limits, less what the tube takes", &model.StageRows)
	block("TERMINAL_ROWS", "terminal", "of the terminal set", &model.TerminalRows)
	block("STEADY_ROWS", "steady", "on theta alone", &model.SteadyRows)
	d.count("OFFSET_STAGES", "The stages whose offsets are listed.", len(model.StageRows.Offsets))
	d.ints("on_state", "Marks the stage rows in which the input has no part.", each(model.StageRows.OnState, boolInt))
	g.describeSparseRows()
	g.describeTable()
	g.describeSoftness()
	g.describeRecovery()
}

// describeSparseRows lists the entries of the stage rows that are not zero, with the same number for each row.
func (g *generator) describeSparseRows() {
	d, model := &g.data, g.Horizon.Model
	rows, width := model.StageRows.Rows, 1
	columns, entries := make([][]int, len(rows)), make([][]float64, len(rows))
	for i, row := range rows {
		for j, v := range row {
			if v != 0 {
				columns[i], entries[i] = append(columns[i], j), append(entries[i], v)
			}
		}
		width = max(width, len(columns[i]))
	}
	g.features["SPARSE_ROWS"] = 2*width <= model.Stage
	d.count("ROW_ENTRIES", "The most entries of a stage row that are not zero.", width)
	d.ints("row_columns", "The columns of those.", gather(columns, func(row []int) []int { return padded(row, width) }))
	d.reals("row_entries", "Their values.", each(entries, func(row []float64) []float64 { return padded(row, width) })...)
}

// tableEntries bounds the table to 16 kB in float. It covers the early stages, where limits are active in a closed loop.
const tableEntries = 4096

// describeTable lists the parts of the stage rows on the solver's variables, which spares their products a sweep.
// The Gram table of package ocp grows with the square of the rows, and would not fit in a small flash.
func (g *generator) describeTable() {
	d, h, model := &g.data, g.Horizon, g.Horizon.Model
	n, rows := model.States, &model.StageRows
	stages := min(h.Stages, tableEntries/max(len(rows.Rows)*(model.Stage+model.Thetas+h.Start.Size), 1))
	root, _, ok := linalg.Root(model.Tail.SInverse)
	g.features["TABLE"] = ok && len(slices.Compact(slices.Clone(h.Gains))) == 1 && stages*len(rows.Rows) > 0
	if !g.features["TABLE"] {
		return
	}
	closed := linalg.Sum(model.A, linalg.Product(model.B, model.LQR))
	var lags, starts, gradients [][]float64
	for i, a := range rows.Rows {
		onInput, onState := a[n:], linalg.Plus(a[:n], linalg.Apply(model.LQR.T(), a[n:]))
		for range stages {
			gradient, start := slices.Concat(onState, rows.OnTheta[i]), make([]float64, h.Start.Size)
			if len(start) > 0 {
				h.Start.BasisT.Mul(start, gradient)
			}
			lags, starts, gradients = append(lags, linalg.Apply(root, onInput)), append(starts, start), append(gradients, gradient)
			onInput, onState = linalg.Apply(model.B.T(), onState), linalg.Apply(closed.T(), onState)
		}
	}
	d.count("TABLE_STAGES", "The stages whose rows are in the table.", stages)
	d.reals("table_lags", "For each stage row and each k, its part on the c of k stages earlier, in the metric of the cost.", slices.Concat(lags...))
	d.reals("table_starts", "Its part on w, if it is of stage k.", starts...)
	d.reals("table_gradients", "Its part on (q0, theta), if it is of stage k.", gradients...)
}
