package ocp

import (
	"slices"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
)

// vectors is the data of a QP that can change between steps without a factorisation.
type vectors struct {
	h *Horizon
	// updated is the Model's Updated. No stage of a plan is then left out.
	updated bool

	jump     []float64       // see Jump
	affine   []float64       // fₖ, one after another
	linear   []float64       // gₖ, laid out as a plan
	bounds   []kernel.Bounds // of stages 0 to N, as their Blocks scale them
	softness [][]float64     // σ, likewise; nil unless the Model is Soft

	// The forced response is the best plan from q̃₀ = 0 without limits. By superposition it adds to any other.
	// From q̃₀ the least cost is q̃₀'P₀q̃₀ + 2·slope'q̃₀ + constant.
	stale       bool
	rolledOut   bool      // forced and rooms are up to date, which only a violated row asks for
	hasAffine   bool      // some fₖ has been set
	revision    int       // counts the changes, for the table
	softened    int       // the revision at which σ changed last
	feedforward []float64 // its cₖ
	forced      []float64 // its plan
	rooms       []float64 // what that leaves of each bound, by Horizon.number
	slope       []float64
	constant    float64
	scratch     []float64
}

func newVectors(h *Horizon) *vectors {
	model := h.Model
	v := &vectors{h: h, updated: model.Updated}
	for k := 0; k <= h.Stages && model.Soft; k++ {
		v.softness = append(v.softness, make([]float64, len(h.BlockAt(k).Rows)))
	}
	if !model.Updated {
		return v
	}
	size := (h.Stages + 1) * model.Stage
	v.jump = make([]float64, model.States)
	v.affine = make([]float64, h.Stages*model.States)
	v.linear = make([]float64, size)
	v.feedforward = make([]float64, h.Stages*model.Inputs)
	v.forced = make([]float64, size)
	v.rooms = make([]float64, h.number(activeset.Row{Stage: int32(h.Stages)})+len(model.TerminalRows.Rows))
	copy(v.rooms, model.SteadyRows.Offsets[0][:len(model.SteadyRows.Rows)])
	v.slope = make([]float64, size)
	v.scratch = make([]float64, model.States)
	for k := range h.Stages + 1 {
		v.bounds = append(v.bounds, slices.Clone(h.BlockAt(k).OffsetsAt(k)))
	}
	return v
}

func (v *vectors) change() {
	v.stale = true
	v.rolledOut = false
	v.revision++
}

// SetAffine sets fₖ, for a stage below N. This and the next three need a Model that is Updated.
// A Solution must be complete before any of them is called.
func (qp *QP) SetAffine(stage int, f []float64) {
	n := qp.h.Model.States
	copy(qp.vectors.affine[stage*n:][:n], f)
	qp.vectors.hasAffine = true
	qp.vectors.change()
}

// Jump returns how far the new data has moved the state that the last plan has for this step. The caller who changes
// the data may write to it. It is nil unless the Model is Updated.
func (qp *QP) Jump() []float64 { return qp.vectors.jump }

// SetLinearCost sets gₖ, which is on (q̃, ṽ), or at stage N on q̃.
func (qp *QP) SetLinearCost(stage int, g []float64) {
	d := qp.h.Model.Stage
	copy(qp.vectors.linear[stage*d:][:d], g)
	qp.vectors.change()
}

// SetLinearCosts gives every stage the same g, and the last state its own. Both follow each other in linear.
func (qp *QP) SetLinearCosts(linear []float64) {
	d := qp.h.Model.Stage
	for k := range qp.h.Stages {
		qp.SetLinearCost(k, linear[:d])
	}
	qp.SetLinearCost(qp.h.Stages, linear[d:])
}

// SetBounds sets the right sides of a stage's rows, in the units of the Definition. Stage N has the terminal rows.
func (qp *QP) SetBounds(stage int, bounds []float64) {
	for i, scale := range qp.h.BlockAt(stage).Scales {
		qp.vectors.bounds[stage][i] = bounds[i] / scale
	}
	qp.vectors.change()
}

// SetSoftness sets σ for a stage's rows: passing one by s, in the units of the Definition, costs s²/σ.
// A σ of zero makes the row hard. It needs a Model that is Soft.
func (qp *QP) SetSoftness(stage int, softness []float64) {
	for i, scale := range qp.h.BlockAt(stage).Scales {
		qp.vectors.softness[stage][i] = softness[i] / (scale * scale)
	}
	qp.vectors.revision++
	qp.vectors.softened = qp.vectors.revision
}

// Bound returns the right side of a row, as its Block scales it.
func (qp *QP) Bound(r activeset.Row) float64 { return qp.vectors.bound(r) }

// Softness returns σ of a row, as its Block scales it.
func (qp *QP) Softness(r activeset.Row) float64 { return qp.vectors.softnessOf(r) }

func (v *vectors) bound(r activeset.Row) float64 {
	if !v.updated || r.Stage == SteadyStage {
		return v.h.offset(r)
	}
	return v.bounds[r.Stage][r.Index]
}

func (v *vectors) softnessOf(r activeset.Row) float64 {
	if v.softness == nil || r.Stage == SteadyStage {
		return 0
	}
	return v.softness[r.Stage][r.Index]
}

func (v *vectors) anySoft(rows []activeset.Row) bool {
	if v.softness == nil {
		return false
	}
	for _, r := range rows {
		if v.softnessOf(r) > 0 {
			return true
		}
	}
	return false
}

// room returns what the forced response leaves of a row's bound.
func (v *vectors) room(r activeset.Row) float64 {
	if !v.updated {
		return v.h.offset(r)
	}
	return v.allRooms()[v.h.number(r)]
}

// respond brings the forced response up to date, by one Riccati sweep.
func (v *vectors) respond() {
	if !v.stale {
		return
	}
	h := v.h
	n, m, d := h.Model.States, h.Model.Inputs, h.Model.Stage
	copy(v.slope, v.linear)
	v.constant = 0
	for k := h.Stages - 1; k >= 0; k-- {
		next := v.slope[(k+1)*d:][:n]
		if v.hasAffine {
			// With q⁺ = Aq + Bv + f, the cost to go of stage k + 1 gains the slope P⁺f, and f'P⁺f + 2p⁺'f.
			f := v.affine[k*n:][:n]
			h.Gains[k+1].CostToGo.Mul(v.scratch, f)
			v.constant += kernel.Dot(f, v.scratch) + 2*kernel.Dot(f, next)
			kernel.AddScaled(next, 1, v.scratch)
		}

		stage, gains := v.slope[k*d:][:d], h.Gains[k]
		gains.DynamicsT.MulAdd(stage, next)
		gains.Correction.Mul(v.feedforward[k*m:], stage[n:])
		gains.GainT.MulAdd(stage, stage[n:])
		v.constant += kernel.Dot(stage[n:], v.feedforward[k*m:])
	}
	v.stale = false
}

// allRooms returns the room of every row, by Horizon.number.
func (v *vectors) allRooms() []float64 {
	if v.rolledOut {
		return v.rooms
	}
	h := v.h
	v.respond()
	clear(v.forced[:h.Model.States])
	for k := range h.Stages + 1 {
		if k < h.Stages {
			v.forward(v.forced, v.feedforward, k)
		}
		block := h.BlockAt(k)
		rooms := v.rooms[h.number(activeset.Row{Stage: int32(k)}):][:len(block.Rows)]
		block.Matrix.Mul(rooms, v.forced[k*h.Model.Stage:])
		kernel.Difference(rooms, v.bounds[k], rooms)
	}
	v.rolledOut = true
	return v.rooms
}

// forward is Horizon.Forward with the affine term.
func (v *vectors) forward(y, c []float64, k int) {
	n, d := v.h.Model.States, v.h.Model.Stage
	v.h.Forward(y, c, k, k)
	if v.hasAffine {
		kernel.AddScaled(y[(k+1)*d:], 1, v.affine[k*n:][:n])
	}
}
