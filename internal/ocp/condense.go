package ocp

import (
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
)

// Condensed is the QP in dense form, with the parameters p = (x, r):
//
//	minimise ½z'Hz  subject to  Gz ≤ W + Sp,   and then  u = InputZ·z + InputP·p.
//
// The rows are in the units of the Definition: each stage's, the terminal ones, those on θ, and the facets of Z.
// Each soft row has a slack, and those end z.
type Condensed struct {
	H, InputZ, InputP *mat.Dense
	G, S              [][]float64
	W                 []float64
	// Deviation gives x − q₀ from the stacked (z, p). It is nil without a free start.
	Deviation *mat.Dense
}

// Parameters says how the vectors of a QP depend on Count parameters r.
type Parameters struct {
	Count int
	// Set gives the QP its target and its linear costs for r. They must be linear in r.
	Set func(qp *QP, r []float64)
}

// condenser writes each signal of the QP as a matrix that acts on the stacked (z, x, r).
type condenser struct {
	Condensed
	h           *Horizon
	size, width int        // of z, and of (z, x, r)
	slack       int        // the next slack's place in z
	first       *mat.Dense // (q̃₀, θ)
	feedforward *mat.Dense // the cₖ of the forced response, one after another
}

// Condense writes the QP out. With freeStart, z is the departure of (q̃₀, θ, c₀, …) from the optimum without limits,
// and facets ties q₀ to x. Without it, q₀ = x, and z is (w, c₀, …) for the w of Start. Either way H is block diagonal.
func (h *Horizon) Condense(freeStart bool, facets Halfspaces, r Parameters) Condensed {
	model := h.Model
	n, m := model.States, model.Inputs
	starts := h.Start.Size
	if freeStart {
		starts = n + model.Thetas
	}
	c := condenser{h: h, slack: starts + h.FreeMoves()*m}
	c.size = c.slack + h.Stages*countSoft(model.Softness) + countSoft(model.TerminalSoftness)
	c.width = c.size + n + r.Count
	c.H = linalg.Padded(nil, c.size, c.size)
	c.placeStart(freeStart, starts)
	c.placeParameters(r)

	q := linalg.Copy(c.first.Slice(0, n, 0, c.width))
	for k, gains := range h.Gains[:h.Stages] {
		v := linalg.Sum(linalg.Product(gains.K, q), c.feedforward.Slice(k*m, (k+1)*m, 0, c.width))
		if k < h.FreeMoves() {
			at := starts + k*m
			linalg.Place(c.H, at, at, linalg.Scaled(2, linalg.Symmetric(gains.S)))
			linalg.Place(v, 0, at, linalg.Identity(m))
		}
		var stage mat.Dense
		stage.Stack(q, v)
		if k == 0 {
			c.setInput(&stage, freeStart)
		}
		c.limitStage(k, &stage, freeStart)
		q = linalg.Sum(linalg.Product(model.A, q), linalg.Product(model.B, v))
	}
	for i, a := range model.Terminal.Normals {
		c.limit(c.softened(c.row(q, a[:n], a[n:]), model.TerminalSoftness, i), model.Terminal.Offsets[i])
	}
	for i, g := range model.SteadyLimits.Normals {
		c.limit(c.row(q, make([]float64, n), g), model.SteadyLimits.Offsets[i])
	}
	for i, normal := range facets.Normals {
		c.limit(linalg.Apply(c.Deviation.T(), normal), facets.Offsets[i])
	}
	return c.Condensed
}

// placeStart gives (q̃₀, θ) its dependence on z and x, and the first entries of z their cost.
func (c *condenser) placeStart(freeStart bool, starts int) {
	start, n := &c.h.Start, c.h.Model.States
	rows := n + c.h.Model.Thetas
	c.first = mat.NewDense(rows, c.width, nil)
	for i := range starts {
		c.H.Set(i, i, 2)
	}
	if freeStart {
		linalg.Place(c.first, 0, 0, linalg.Identity(rows))
		linalg.Place(c.H, 0, 0, linalg.Scaled(2, linalg.Symmetric(start.Weight)))
		return
	}
	for i := range rows {
		for j := range starts {
			c.first.Set(i, j, start.Basis.At(i, j))
		}
		for j := range n {
			c.first.Set(i, c.size+j, start.Center.At(i, j))
		}
	}
}

// placeParameters finds what each parameter adds to the optimum without limits, from the QP itself.
func (c *condenser) placeParameters(r Parameters) {
	model := c.h.Model
	c.feedforward = mat.NewDense(c.h.Stages*model.Inputs, c.width, nil)
	if r.Count == 0 {
		return
	}
	qp := NewQP(c.h)
	for j := range r.Count {
		r.Set(qp, linalg.Axis(r.Count, j, 1))
		qp.SetState(make([]float64, model.States))
		column := c.size + model.States + j
		c.first.SetCol(column, qp.rows.center)
		if qp.vectors.updated {
			c.feedforward.SetCol(column, qp.vectors.feedforward)
		}
	}
}

// setInput writes u = v₀ + K(x − q₀), from the first stage (q̃₀, ṽ₀).
func (c *condenser) setInput(stage *mat.Dense, freeStart bool) {
	model := c.h.Model
	n, m := model.States, model.Inputs
	if model.Thetas > 0 {
		stage = linalg.Sum(stage, linalg.Product(model.Steady, c.first.Slice(n, n+model.Thetas, 0, c.width)))
	}
	input := linalg.Copy(stage.Slice(n, n+m, 0, c.width))
	if freeStart {
		c.Deviation = mat.NewDense(n, c.width, nil)
		linalg.Place(c.Deviation, 0, c.size, linalg.Identity(n))
		c.Deviation.Sub(c.Deviation, stage.Slice(0, n, 0, c.width))
		input.Add(input, linalg.Product(model.Gain, c.Deviation))
	}
	c.InputZ = linalg.Copy(input.Slice(0, m, 0, c.size))
	c.InputP = linalg.Copy(input.Slice(0, m, c.size, c.width))
}

func (c *condenser) limitStage(k int, stage *mat.Dense, freeStart bool) {
	model := c.h.Model
	offsets := model.Limits.Offsets
	if model.Offsets != nil {
		offsets = model.Offsets[min(k, len(model.Offsets)-1)]
	}
	for i, a := range model.Limits.Normals {
		row := c.row(stage, a, ThetaPart(model.Steady, a))
		if !freeStart && c.h.OnGivenState(activeset.Row{Stage: int32(k), Index: int32(i)}) {
			clear(row) // write it exactly, without the rounding of θ's part
			copy(row[c.size:], a[:model.States])
		}
		c.limit(c.softened(row, model.Softness, i), offsets[i])
	}
}

func countSoft(softness []float64) (count int) {
	for _, sigma := range softness {
		if sigma > 0 {
			count++
		}
	}
	return count
}

// softened gives row i of a block a slack, if it is soft. The slack needs no bound, as a negative one never helps.
func (c *condenser) softened(row, softness []float64, i int) []float64 {
	if softness != nil && softness[i] > 0 {
		row[c.slack] = -1
		c.H.Set(c.slack, c.slack, 2/softness[i])
		c.slack++
	}
	return row
}

// row returns the row a on a signal plus the row g on θ.
func (c *condenser) row(signal *mat.Dense, a, g []float64) []float64 {
	onFirst := slices.Concat(make([]float64, c.h.Model.States), g)
	return linalg.Plus(linalg.Apply(signal.T(), a), linalg.Apply(c.first.T(), onFirst))
}

func (c *condenser) limit(row []float64, offset float64) {
	c.G = append(c.G, row[:c.size:c.size])
	c.S = append(c.S, linalg.Times(-1, row[c.size:]))
	c.W = append(c.W, offset)
}
