package ocp

import (
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
)

// Plan is a nominal trajectory about the steady state Mθ, flat as (q̃₀, ṽ₀, q̃₁, …). Its first stages
// are written out. From there on it follows the LQR law, and keeps every limit.
type Plan struct {
	Y, Theta []float64
	// Length counts the stages that are written out. The state after them is there too.
	Length int
}

// NewPlan returns the plan that stays at the origin.
func (h *Horizon) NewPlan() Plan {
	return Plan{Y: make([]float64, (h.Stages+1)*h.Model.Stage), Theta: make([]float64, h.Model.Thetas)}
}

// PlanSize returns the length of a flat plan (q₀, v₀, …, v_{N−1}, q_N).
func (h *Horizon) PlanSize() int { return h.Stages*h.Model.Stage + h.Model.States }

// Extend writes p out to at least length stages, with the LQR law.
func (h *Horizon) Extend(p *Plan, length int) {
	if h.Planar != nil {
		h.Planar.extend(p, length)
	}
	model := h.Model
	for ; p.Length < length; p.Length++ {
		stage := p.Y[p.Length*model.Stage:]
		model.Tail.Closed.Mul(stage[model.States:], stage)
	}
}

// Write sets y to all N stages of p, in the plant's own coordinates. steady is Mθ, or nil without θ.
func (h *Horizon) Write(y []float64, p *Plan, steady []float64) {
	model := h.Model
	copy(y, p.Y[:p.Length*model.Stage+model.States])
	h.Extend(&Plan{Y: y, Length: p.Length}, h.Stages)
	for k := 0; k <= h.Stages && steady != nil; k++ {
		stage := y[k*model.Stage:]
		kernel.AddScaled(stage, 1, steady[:min(len(stage), model.Stage)])
	}
}

// Inner returns a'Σb for two flat plans with the given number of stages before their last state.
func (h *Horizon) Inner(a, b []float64, stages int, scratch []float64) float64 {
	n, d := h.Model.States, h.Model.Stage
	var sum float64
	for k := range stages {
		h.Gains[k].Weight.Mul(scratch, b[k*d:])
		sum += kernel.Dot(scratch[:d], a[k*d:])
	}
	h.Gains[h.Stages].CostToGo.Mul(scratch, b[stages*d:])
	return sum + kernel.Dot(scratch[:n], a[stages*d:])
}

// LinearCost returns Σ gₖ'ỹₖ for a flat plan.
func (qp *QP) LinearCost(y []float64) float64 {
	if !qp.vectors.updated {
		return 0
	}
	return kernel.Dot(qp.vectors.linear[:qp.h.PlanSize()], y)
}

// Cost returns the cost of a plan, without that of its slacks.
func (qp *QP) Cost(p *Plan) float64 {
	quadratic := qp.h.Inner(p.Y, p.Y, p.Length, qp.rows.bounds.values)
	return quadratic + 2*qp.LinearCost(p.Y) + squaredDistance(p.Theta, qp.target)
}

// SlackCost returns what a plan pays for passing soft rows.
func (qp *QP) SlackCost(p *Plan) (cost float64) {
	if !qp.h.Model.Soft {
		return 0
	}
	for k := 0; k < p.Length || k == qp.h.Stages; k++ {
		for i, softness := range qp.vectors.softness[k] {
			r := activeset.Row{Stage: int32(k), Index: int32(i)}
			if softness > 0 && !qp.h.OnGivenState(r) {
				slack := max(qp.h.Value(r, p.Y, p.Theta)-qp.Bound(r), 0)
				cost += slack * slack / softness
			}
		}
	}
	return cost
}

// Advance sets q̃ₖ₊₁ of a flat plan from its stage k.
func (qp *QP) Advance(y []float64, k int) {
	n, d := qp.h.Model.States, qp.h.Model.Stage
	next := y[(k+1)*d:]
	qp.h.Gains[k].Dynamics.Mul(next, y[k*d:])
	if qp.vectors.updated {
		kernel.AddScaled(next, 1, qp.vectors.affine[k*n:][:n])
	}
}

// Continue writes p out to the horizon, with the terminal law.
// That is the LQR law or, if the Model is Updated and not Invariant,
// what is optimal for the last stages without limits.
func (qp *QP) Continue(p *Plan) {
	v := qp.vectors
	if !v.updated {
		qp.h.Extend(p, qp.h.Stages)
		return
	}
	model := qp.h.Model
	v.respond()
	for ; p.Length < qp.h.Stages; p.Length++ {
		if !model.Invariant {
			v.forward(p.Y, v.feedforward, p.Length)
			continue
		}
		stage := p.Y[p.Length*model.Stage:]
		model.Tail.Closed.Mul(stage[model.States:], stage)
		qp.Advance(p.Y, p.Length)
	}
}

// Finish continues p with the terminal law, until that is sure to keep every limit or the horizon ends.
// It returns the most by which the stages from first on pass a hard row.
func (qp *QP) Finish(p *Plan, first int) (violation float64) {
	h, bounds := qp.h, &qp.rows.bounds
	if h.Model.Thetas > 0 {
		bounds.setTheta(p.Theta)
	}
	if h.Model.Updated {
		qp.Continue(p)
	}
	for k := first; k <= h.Stages; k++ {
		stage := p.Y[k*h.Model.Stage:]
		if k >= p.Length && bounds.inTail(stage) {
			break
		}
		h.Extend(p, min(k+1, h.Stages))
		excess := h.BlockAt(k).Matrix.Excess(stage, bounds.at(k))
		if excess > violation && h.Model.Soft {
			excess = qp.hardExcess(p, k)
		}
		violation = max(violation, excess)
	}
	h.Extend(p, 1)
	return violation
}

// hardExcess returns the most by which stage k of a plan passes a hard row.
func (qp *QP) hardExcess(p *Plan, k int) (excess float64) {
	for i, softness := range qp.vectors.softness[k] {
		if r := (activeset.Row{Stage: int32(k), Index: int32(i)}); softness == 0 {
			excess = max(excess, qp.h.Value(r, p.Y, p.Theta)-qp.Bound(r))
		}
	}
	return excess
}
