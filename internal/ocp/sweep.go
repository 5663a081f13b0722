package ocp

import (
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
)

// In the variables z = (w, S₀^½c₀, S₁^½c₁, …), with ṽₖ = Kₖq̃ₖ + cₖ and the w of Start, the cost is |z|² plus a
// constant. A product with the rows' transpose is then the backward half of a Riccati sweep, and one with the rows the
// forward half.

// Backward is the first half of minimising J(y) + 2g'y subject to the dynamics,
// where g is zero after stage last. It leaves in the state part of g the pₖ of the
// cost to go q'Pₖq + 2pₖ'q, and in c the cₖ of the best inputs vₖ = Kₖqₖ + cₖ.
// It returns what the cₖ cost.
func (h *Horizon) Backward(g, c []float64, last int) (cost float64) {
	n, m, d := h.Model.States, h.Model.Inputs, h.Model.Stage
	for k := min(last, h.Stages-1); k >= 0; k-- {
		stage, gains := g[k*d:(k+1)*d], h.Gains[k]
		if k < last {
			gains.DynamicsT.MulAdd(stage, g[(k+1)*d:])
		}
		gains.Correction.Mul(c[k*m:], stage[n:])
		gains.GainT.MulAdd(stage, stage[n:])
		cost -= kernel.Dot(stage[n:], c[k*m:])
	}
	return cost
}

// Forward is stage k of the second half: from qₖ in y it fills in vₖ and qₖ₊₁.
func (h *Horizon) Forward(y, c []float64, k, last int) {
	model, gains := h.Model, h.Gains[k]
	stage := y[k*model.Stage:]
	gains.Closed.Mul(stage[model.States:], stage)
	if k <= last {
		gains.Open.MulAdd(stage[model.States:], c[k*model.Inputs:])
	}
}

// backwardRows runs the backward sweep for g = Σ λᵢ·rowᵢ, and sets gradient to the part of that sum on (q̃₀, θ).
func (h *Horizon) backwardRows(
	g, c, gradient []float64,
	rows []activeset.Row,
	lambda []float64,
) (last int, cost float64) {
	n, d := h.Model.States, h.Model.Stage
	last = lastStage(rows)
	clear(g[:(max(last, 0)+1)*d])
	for slot, r := range rows {
		if r.Stage != SteadyStage {
			kernel.AddScaled(g[int(r.Stage)*d:], lambda[slot], h.BlockAt(int(r.Stage)).Rows[r.Index])
		}
	}
	cost = h.Backward(g, c, last)
	copy(gradient, g[:n])
	h.sumOnTheta(gradient[n:], rows, lambda)
	return last, cost
}

func (h *Horizon) sumOnTheta(sum []float64, rows []activeset.Row, lambda []float64) {
	if len(sum) == 0 {
		return
	}
	clear(sum)
	for slot, r := range rows {
		kernel.AddScaled(sum, lambda[slot], h.BlockAt(int(r.Stage)).OnTheta[r.Index])
	}
}

func lastStage(rows []activeset.Row) int {
	last := int32(-1)
	for _, r := range rows {
		last = max(last, r.Stage)
	}
	return int(last)
}

// Value returns the left side of a row, as its Block scales it, on a flat plan that is written out to its stage.
func (h *Horizon) Value(r activeset.Row, y, theta []float64) float64 {
	b := h.BlockAt(int(r.Stage))
	stage := y[max(int(r.Stage), 0)*h.Model.Stage:]
	return kernel.Dot(b.Rows[r.Index], stage) + kernel.Dot(b.OnTheta[r.Index], theta)
}

// offset returns the right side of a row, as the Model has it.
func (h *Horizon) offset(r activeset.Row) float64 {
	return h.BlockAt(int(r.Stage)).OffsetsAt(max(int(r.Stage), 0))[r.Index]
}

// CancelledNorm is the share of its part on θ below which a row's squared norm is rounding: no plan can change the row.
const CancelledNorm = 1e-24

// sweep computes the products of rows with each other.
type sweep struct {
	h           *Horizon
	g, c        []float64 // see Backward
	gradient, w []float64 // the rows' part on (q̃₀, θ), and on w
	// y and response = (q̃₀, θ) are the plan z = −a. Another row's value on it is minus its product with a.
	y, response []float64
}

func newSweep(h *Horizon) sweep {
	size := (h.Stages + 1) * h.Model.Stage
	width := h.Model.States + h.Model.Thetas
	return sweep{
		h:        h,
		g:        make([]float64, size),
		c:        make([]float64, size),
		gradient: make([]float64, width),
		w:        make([]float64, h.Start.Size),
		y:        make([]float64, size),
		response: make([]float64, width),
	}
}

// combine forms a = (start, 0) + Σ weightᵢ·rowᵢ, and the plan −a as far as stage until. It sets start to the part of a
// on the start of package activeset, and returns the squared norm of the rest.
func (s *sweep) combine(rows []activeset.Row, weights, start []float64, until int) (moveNorm float64) {
	h := s.h
	last, moveNorm := h.backwardRows(s.g, s.c, s.gradient, rows, weights)
	clear(s.response)
	if len(s.w) > 0 {
		h.Start.BasisT.Mul(s.w, s.gradient)
		kernel.AddScaled(s.w, 1, start)
		copy(start, s.w)
		moveNorm += kernel.Dot(s.w[h.Start.InZ:], s.w[h.Start.InZ:])
		for i := range s.w {
			s.w[i] = -s.w[i]
		}
		h.Start.Basis.Mul(s.response, s.w)
	}
	copy(s.y, s.response[:h.Model.States])
	for k := range min(until+1, h.Stages) {
		h.Forward(s.y, s.c, k, last)
	}
	return moveNorm
}

// productsWith sets products to those of the last combination with the rows.
func (s *sweep) productsWith(rows []activeset.Row, products []float64) {
	h := s.h
	d, theta := h.Model.Stage, s.response[h.Model.States:]
	for slot, r := range rows {
		if k := int(r.Stage); len(theta) == 0 && k < h.Stages { // most of the set-up of the Gram table
			products[slot] = -kernel.Dot(h.Gains[k].StageRows.Rows[r.Index], s.y[k*d:])
		} else {
			products[slot] = -h.Value(r, s.y, theta)
		}
	}
}

// products sets products to those of row r with the others, and start to its part on that. It returns its squared norm.
func (s *sweep) products(r activeset.Row, others []activeset.Row, products, start []float64) (norm float64) {
	clear(start)
	row, weight := [1]activeset.Row{r}, [1]float64{1}
	norm = s.combine(row[:], weight[:], start, max(int(r.Stage), lastStage(others)))
	norm += kernel.Dot(s.w[:s.h.Start.InZ], s.w)
	if s.h.Model.Thetas > 0 && norm < CancelledNorm*s.thetaNorm(r) {
		clear(products[:len(others)])
		return 0
	}
	s.productsWith(others, products)
	return norm
}

// thetaNorm returns the squared norm that the row's part on θ would have alone.
func (s *sweep) thetaNorm(r activeset.Row) (norm float64) {
	start, n := &s.h.Start, s.h.Model.States
	for j := range start.Size {
		var entry float64
		for i, a := range s.h.BlockAt(int(r.Stage)).OnTheta[r.Index] {
			entry += a * start.Basis.At(n+i, j)
		}
		norm += entry * entry
	}
	return norm
}

// Norms returns the squared norm of each row of a stage, as its Block scales it.
// That is one over what it costs to move the row by its offset.
func (h *Horizon) Norms(stage int) []float64 {
	s := newSweep(h)
	norms := make([]float64, len(h.BlockAt(stage).Rows))
	for i := range norms {
		norms[i] = s.products(activeset.Row{Stage: int32(stage), Index: int32(i)}, nil, nil, nil)
	}
	return norms
}
