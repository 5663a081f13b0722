package ocp

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

// Where q₀ = x, each row's value is linear in the center and the multipliers. With those maps in a table,
// a solve needs no sweep, and the plan need not be written out unless someone asks for it.

// table is the horizon as an activeset.Table. Opposite rows share an entry. First come ṽ₀, θ and the state q̃ at the
// last stage in the table, without bounds; then the rows on θ, the stages' rows, and the terminal ones.
type table struct {
	activeset.Table
	stages             int  // in the table
	whole              bool // it has every row
	signals, stageRows int  // where the first and the stages' entries end, in whole blocks
	sides              [][2]side
	shifted            []entry // of each row once it is Shifted, by Horizon.number
}

// The sides of an entry.
const (
	upperSide = iota
	lowerSide
)

// side is the row of one bound of an entry. The entry is inverseScale times that row.
// So inverseScale is negative for the lower bound, and zero if there is no such bound.
type side struct {
	row          activeset.Row
	inverseScale float64
}

// entry is the place of a row in the table, with its scale. A row that is not there has the scale 0.
type entry struct {
	index int
	scale float64
}

func noTable() *table { return nil }

// tabulate returns nil for a free start, or if not even one stage fits.
func (h *Horizon) tabulate() *table {
	model := h.Model
	if model.FreeStart || len(model.StageRows.Rows)+len(model.SteadyRows.Rows) > maxTableRows {
		return nil
	}
	signals := model.Inputs + model.Thetas + model.States
	t := &table{signals: kernel.Padded(signals), sides: make([][2]side, signals)}
	t.Parameters = model.States + model.Thetas

	entries := t.list(nil, h, SteadyStage, findOpposites(&model.SteadyRows))
	opposites := findOpposites(&model.StageRows)
	for ; t.stages < min(h.Stages, maxTableStages) && len(t.sides) < maxTableRows; t.stages++ {
		entries = t.list(entries, h, t.stages, opposites)
	}
	t.stageRows = kernel.Padded(len(t.sides))
	t.whole = t.stages == h.Stages && len(model.TerminalRows.Rows) <= maxTableRows
	if t.whole {
		entries = t.list(entries, h, h.Stages, findOpposites(&model.TerminalRows))
	}
	t.Length = kernel.Padded(len(t.sides))
	t.sides = append(t.sides, make([][2]side, t.Length-len(t.sides))...)
	t.shifted = h.shiftEntries(entries)
	t.fill(h)
	return t
}

// opposite says that a row is multiple times the longer row of, with a negative multiple. Other rows have none: zero.
type opposite struct {
	of       int
	multiple float64
}

// oppositeRounding is the relative difference within which the entries of two unit rows count as opposite.
const oppositeRounding = 1e-15

func findOpposites(b *Block) []opposite {
	count := len(b.Rows)
	rows, norms := make([][]float64, count), make([]float64, count)
	opposites, paired := make([]opposite, count), make([]bool, count)
	areOpposite := func(i, j int) bool {
		for c := range rows[i] {
			u, v := rows[i][c]/norms[i], rows[j][c]/norms[j]
			if !(math.Abs(u+v) <= oppositeRounding*math.Abs(u)) {
				return false
			}
		}
		return true
	}
	for i := range rows {
		rows[i] = slices.Concat(b.Rows[i], b.OnTheta[i])
		norms[i] = floats.Norm(rows[i], 2)
		for j := 0; j < i && !paired[i]; j++ {
			if paired[j] || !areOpposite(i, j) {
				continue
			}
			short, long := i, j
			if norms[i] > norms[j] {
				short, long = j, i
			}
			opposites[short] = opposite{long, -norms[short] / norms[long]}
			paired[i], paired[j] = true, true
		}
	}
	return opposites
}

// list gives the rows of a stage their entries, and appends those to a list by Horizon.number.
func (t *table) list(entries []entry, h *Horizon, stage int, opposites []opposite) []entry {
	first := max(h.number(activeset.Row{Stage: int32(stage)}), 0)
	entries = append(entries, make([]entry, first+len(opposites)-len(entries))...)
	for i, o := range opposites {
		if r := (activeset.Row{Stage: int32(stage), Index: int32(i)}); o.multiple == 0 && !h.OnGivenState(r) {
			entries[first+i] = entry{len(t.sides), 1}
			t.sides = append(t.sides, [2]side{upperSide: {r, 1}})
		}
	}
	for i, o := range opposites {
		if r := (activeset.Row{Stage: int32(stage), Index: int32(i)}); o.multiple != 0 && !h.OnGivenState(r) {
			index := entries[first+o.of].index
			entries[first+i] = entry{index, o.multiple}
			t.sides[index][lowerSide] = side{r, 1 / o.multiple}
		}
	}
	return entries
}

// fill computes the columns: the response of every entry to each parameter, and to each multiplier.
func (t *table) fill(h *Horizon) {
	model := h.Model
	n, m, p := model.States, model.Inputs, model.Thetas
	t.Columns = make([]float64, (t.Parameters+t.Length)*t.Length)
	sweep := newSweep(h)
	fillColumn := func(column, last int) {
		for k := range t.stages {
			h.Forward(sweep.y, sweep.c, k, last)
		}
		values, theta := t.Columns[column*t.Length:][:t.Length], sweep.response[n:]
		copy(values, sweep.y[n:n+m])
		copy(values[m:], theta)
		copy(values[m+p:], sweep.y[t.stages*model.Stage:][:n])
		for i := range t.sides {
			if upper := &t.sides[i][upperSide]; upper.inverseScale != 0 {
				values[i] = h.Value(upper.row, sweep.y, theta)
			}
		}
	}
	for j := range t.Parameters {
		copy(sweep.response, linalg.Axis(n+p, j, 1))
		copy(sweep.y, sweep.response[:n])
		fillColumn(j, -1)
	}
	for i := range t.sides {
		upper := &t.sides[i][upperSide]
		if upper.inverseScale != 0 && sweep.products(upper.row, nil, nil, nil) > 0 {
			fillColumn(t.Parameters+i, int(upper.row.Stage))
		}
	}
}

func (h *Horizon) shiftEntries(entries []entry) []entry {
	shifted := make([]entry, len(entries))
	for k := SteadyStage; k <= min(h.Stages, maxTableStages); k++ {
		for i := range h.BlockAt(k).Rows {
			r := activeset.Row{Stage: int32(k), Index: int32(i)}
			if next, ok := h.Shifted(r); ok && h.number(r) < len(entries) {
				shifted[h.number(r)] = entries[h.number(next)]
			}
		}
	}
	return shifted
}
