package aladin

import (
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// plainIteration is the iteration for any plant. Its layout is the flat plan followed by the multipliers.
type plainIteration struct {
	p                          *Controller
	h                          *ocp.Horizon
	pool                       *workerPool
	stageInverse, finalInverse kernel.Matrix // −½Σ⁻¹
	start                      kernel.Matrix // −P₀⁻¹
	y, lambda, xi              []float64
	g, c, scratch              []float64
}

func newPlainIteration(p *Controller) (*plainIteration, []float64) {
	h, size := p.h, len(p.y)
	now := make([]float64, size+len(p.lambda))
	halfInverse := func(stage Stage) kernel.Matrix {
		return kernel.NewMatrix(linalg.Scaled(-0.5, p.maps.stages[stage].inverse))
	}
	it := &plainIteration{p: p, h: h, stageInverse: halfInverse(Middle), finalInverse: halfInverse(Terminal), start: kernel.NewMatrix(p.startGain()),
		y: now[:size], lambda: now[size:], xi: make([]float64, size),
		g: make([]float64, size), c: make([]float64, h.Stages*h.Model.Inputs), scratch: make([]float64, 2*h.Model.Stage)}
	it.pool = newWorkerPool(it)
	return it, now
}

func (it *plainIteration) pack(dst, y, lambda []float64) { copy(dst[copy(dst, y):], lambda) }

func (it *plainIteration) unpack(y, lambda, src []float64) { copy(lambda, src[copy(y, src):]) }

func (it *plainIteration) plan(dst []float64) { copy(dst, it.xi) }

func (it *plainIteration) nominal() []float64 { return it.xi[:it.h.Model.Stage] }

func (it *plainIteration) free(int) bool { return false }

func (it *plainIteration) shift(dst []float64) {
	n, d := it.h.Model.States, it.h.Model.Stage
	y, lambda := dst[:len(it.y)], dst[len(it.y)+n:]
	clear(y[copy(y, it.y[d:]):])
	clear(lambda[copy(lambda, it.lambda[2*n:]):])
}

func (it *plainIteration) size() float64 {
	model := it.h.Model
	size := it.h.Inner(it.y, it.y, it.h.Stages, it.scratch)
	for k := range it.h.Stages + 1 {
		size -= kernel.Dot(it.minimiser(k, it.scratch), it.scratch[model.Stage:]) / 2
	}
	return size
}

// minimiser returns stage k of −½Σ⁻¹G'λ, which minimises J(y) + λ'Gy, in scratch[:d]. It leaves stage k of G'λ in scratch[d:].
func (it *plainIteration) minimiser(k int, scratch []float64) []float64 {
	model := it.h.Model
	n, d := model.States, model.Stage
	point, slope, lambda := scratch[:d], scratch[d:2*d], it.lambda[k*n:][:n]
	if k == it.h.Stages {
		copy(slope, lambda)
		it.finalInverse.Mul(point, slope)
		return point[:n]
	}
	model.DynamicsT.Mul(slope, it.lambda[(k+1)*n:])
	for i := range slope {
		slope[i] = -slope[i]
	}
	kernel.AddScaled(slope, 1, lambda)
	it.stageInverse.Mul(point, slope)
	return point
}

func (it *plainIteration) run() activeset.Outcome {
	outcome := it.pool.solveStages() // step 2a
	if outcome <= activeset.Feasible {
		it.solveCoupled() // step 2b
	}
	return outcome
}

// solveStage solves (8): it sets ξₖ to the projection of (ρy − ½Σ⁻¹G'λ)/(1 + ρ) onto Yₖ, and gₖ to the
// linear term −Σ(2ξ − y) of the coupled problem. Stages touch no memory of each other.
func (it *plainIteration) solveStage(k int, middle *stageSolver, scratch []float64) (outcome activeset.Outcome) {
	model, rho := it.h.Model, it.p.options.Rho
	target := it.minimiser(k, scratch)
	y, xi := it.y[k*model.Stage:][:len(target)], it.xi[k*model.Stage:][:len(target)]
	share := 1 / (1 + rho)
	for i := range target {
		target[i] = (rho*y[i] + target[i]) * share
	}
	weight := &model.Weight
	switch k {
	case 0:
		outcome = it.p.projectFirst(xi, target)
	case it.h.Stages:
		outcome, weight = it.p.final.project(xi, target, nil, k, &it.p.hints[k]), &model.FinalWeight
	default:
		outcome = middle.project(xi, target, nil, k, &it.p.hints[k])
	}
	for i := range target {
		target[i] = y[i] - 2*xi[i]
	}
	weight.Mul(it.g[k*model.Stage:], target)
	return outcome
}

// solveCoupled solves (9): it projects 2ξ − y onto the dynamics by a Riccati sweep,
// and adds ρ times the multipliers of that problem, Δₖ = −2(Pₖqₖ + pₖ), to λ.
func (it *plainIteration) solveCoupled() {
	h, n, d := it.h, it.h.Model.States, it.h.Model.Stage
	h.Backward(it.g, it.c, h.Stages)
	it.start.Mul(it.y, it.g)
	for k := 1; k <= h.Stages; k++ {
		h.Forward(it.y, it.c, k-1, h.Stages)
		slope := it.g[k*d:][:n]
		h.Gains[k].CostToGo.MulAdd(slope, it.y[k*d:])
		kernel.AddScaled(it.lambda[k*n:], -2*it.p.options.Rho, slope)
	}
}
