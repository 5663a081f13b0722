package scaled

import (
	"slices"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

// maxTableEntries keeps the table within a processor's second cache. A larger plant gains less, too.
const maxTableEntries = 1 << 17

// table spares a small problem its sweeps. It has a column for each signal of the first stages: the point −a of that
// signal's row a, without t. A product is then one entry, and a point a sum of columns.
//
// A column has the signals of those stages, then their ỹ with the state after them, and then c.
type table struct {
	stages          int // zero if there is no table
	width, atY, atC int
	columns         []float64
	gradients       [][]float64   // of each column's row on q₀
	free            kernel.Matrix // gives the column of z = 0 from x
	constants       []float64
	tubes           kernel.Matrix // gives the tube of each limit at the stages of the horizon, from their ψ
}

// tabulateSweeps makes the table, for a small problem without setpoints or a delay.
func (d *Design) tabulateSweeps() {
	h, signals := d.Horizon, len(d.Rows)
	n, size := h.Model.States, h.Model.Stage
	t := table{stages: h.Stages + BlockLength}
	t.atY = t.stages * signals
	t.atC = t.atY + t.stages*size + n
	t.width = kernel.Padded(t.atC + h.Stages*h.Model.Inputs)
	if h.Model.Thetas > 0 || d.Free() > 0 || len(d.scales) == 0 || t.atY*t.width > maxTableEntries {
		return
	}
	column := func(x, c []float64, moved int) []float64 {
		column := make([]float64, t.width)
		y := column[t.atY:]
		copy(y, x)
		for k := range t.stages {
			d.forward(y, c, k, moved)
			d.signals.Mul(column[k*signals:], y[k*size:])
		}
		copy(column[t.atC:], c[:(moved+1)*h.Model.Inputs])
		return column
	}
	s := newSweep(d)
	for entry := range t.atY {
		k, signal := entry/signals, entry%signals
		row := activeset.Row{Stage: int32(k), Index: int32(signal)}
		if signal >= len(d.Total) {
			row = d.boundRow(k, signal, false)
		}
		s.combine([]activeset.Row{row}, []float64{1})
		t.columns = append(t.columns, column(nil, s.c, min(k, h.Stages-1))...)
		t.gradients = append(t.gradients, slices.Clone(s.gradient))
	}
	var free, tubes [][]float64
	for _, x := range linalg.Rows(linalg.Identity(n)) {
		free = append(free, column(x, nil, -1))
	}
	t.free = kernel.NewMatrix(linalg.FromRows(free).T())
	t.constants = slices.Concat(slices.Repeat(d.Constants, t.stages), make([]float64, t.width-t.atY))
	for k := range h.Stages {
		for f := range d.Total {
			weights, _ := d.weights(k, f)
			tubes = append(tubes, slices.Concat(weights, make([]float64, (h.Stages-k)*len(d.scales))))
		}
	}
	t.tubes = kernel.FromRows(tubes, h.Stages*len(d.scales))
	d.table = t
}

// tableWork is the memory of one QP that uses the table.
type tableWork struct {
	free, sum []float64 // the column of z = 0, and that of the last z
	offsets   []int32
	weights   []float64
}

func newTableWork(d *Design) tableWork {
	t, rows := &d.table, 2*d.table.atY // each signal has at most two
	return tableWork{make([]float64, t.width), make([]float64, t.width), make([]int32, rows), make([]float64, rows)}
}

// lookUpProducts is Products for rows that are all in the table.
func (p *rows) lookUpProducts(r activeset.Row, working []activeset.Row, products []float64) (norm, bound float64) {
	d, t := p.d, &p.d.table
	signal, sign := d.signalOf(r)
	entry := int(r.Stage)*len(d.Rows) + signal
	column := t.columns[entry*t.width:]
	product := func(other activeset.Row) float64 {
		otherSignal, otherSign := d.signalOf(other)
		onBounds := d.boundProduct(int(r.Stage), signal, int(other.Stage), otherSignal)
		return onBounds/d.Price - sign*otherSign*column[int(other.Stage)*len(d.Rows)+otherSignal]
	}
	for slot, other := range working {
		products[slot] = product(other)
	}
	return product(r), p.room(r) - sign*kernel.Dot(p.center, t.gradients[entry])
}

// boundProduct returns the product of the parts on t of two rows, each given by its stage and its signal.
func (d *Design) boundProduct(k, a, j, b int) float64 {
	limits, r := len(d.Total), len(d.scales)
	if a >= limits && b < limits {
		k, a, j, b = j, b, k, a
	}
	switch {
	case b < limits:
		first := min(k, j) * r
		return kernel.Dot(d.Response[a][(d.Steady-k)*r:][:first], d.Response[b][(d.Steady-j)*r:])
	case a < limits && j < k:
		return -d.Response[a][(d.Steady-k+j)*r+d.ChannelOf[b]]
	case a >= limits && j == k && d.ChannelOf[a] == d.ChannelOf[b]:
		return 1
	}
	return 0
}

// lookUpPoint forms z and its first stages, for working rows that are all in the table. It returns the cost of c.
func (p *rows) lookUpPoint(working []activeset.Row, lambda []float64) (moveCost float64) {
	d, t, w, o := p.d, &p.d.table, &p.work, p.plan
	p.point.setBounds(d, working, lambda)
	sum := w.free
	if len(working) > 0 {
		for slot, r := range working {
			signal, sign := d.signalOf(r)
			w.offsets[slot] = int32((int(r.Stage)*len(d.Rows) + signal) * t.width)
			w.weights[slot] = sign * lambda[slot]
		}
		sum = w.sum
		kernel.Combine(sum, w.free, t.columns, w.offsets[:len(working)], w.weights[:len(working)])
		copy(p.point.c, sum[t.atC:])
		moveCost = d.moveCost(p.point.c)
	}
	copy(o.values, sum[:t.atY])
	copy(o.y, sum[t.atY:t.atC])
	o.begin()
	o.written = t.stages
	return moveCost
}
