// Package aladin is Algorithm 1 of Wang et al. (2019): real-time ALADIN iterations on the stage-wise QP (6).
// Each alternates the decoupled problems (8), which piecewise affine maps or an online solver answer,
// with the coupled problem (9), which is a Riccati sweep.
package aladin

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/route"
)

// Options are those of realtime.ParallelOptions.
type Options struct {
	Iterations int
	Gamma, Rho float64
	Workers    int
	// Start, if not nil, sets the first guess y and (0, λ₁, …, λ_N) for the first state.
	Start func(x, y, lambda []float64) error
}

// Controller is Algorithm 1. Its steps return bare kinds of error, for Explain.
type Controller struct {
	h       *ocp.Horizon
	maps    *Maps
	options Options

	first, final *stageSolver
	iteration    iteration

	// What a step leaves for the next.
	guessed   bool
	guess     []float64 // y and λ, in the iteration's layout
	hints     []stageHint
	firstHint nearest.Hint

	x, now              []float64 // the state, and the newest y and λ
	count               int       // iterations since the last Begin
	y, lambda           []float64 // room for a flat plan and (0, λ₁, …, λ_N) on their way in or out
	u, nominal, scratch []float64
	stateRows           []int
}

// iteration is the arithmetic of Algorithm 1 on Controller.now, in a layout of its choice.
type iteration interface {
	// pack and unpack convert between that layout and a flat plan with (0, λ₁, …, λ_N).
	pack(dst, y, lambda []float64)
	unpack(y, lambda, src []float64)
	// size returns J(y) + J*(λ), where J*(λ) = ¼λ'GΣ⁻¹G'λ.
	size() float64
	// run is one round of step 2. If it fails, y and λ stay.
	run() activeset.Outcome
	// shift sets dst to y and λ one stage on, padded with zeros.
	shift(dst []float64)
	// plan writes out ξ, and nominal returns its first stage.
	plan(dst []float64)
	nominal() []float64
	// free reports that no limit was active in stage k, in which case its hint may be out of date.
	free(k int) bool
}

// New returns Algorithm 1 with a guess of zeros.
func New(h *ocp.Horizon, maps *Maps, options Options) (*Controller, error) {
	switch {
	case maps == nil || maps.model != h.Model:
		return nil, fmt.Errorf("%w: Algorithm 1 needs the StageMaps of the Model that the Horizon came from", ocp.ErrInvalid)
	case options.Iterations < 1:
		return nil, fmt.Errorf("%w: Algorithm 1 needs at least 1 iteration, not %d", ocp.ErrInvalid, options.Iterations)
	case !(options.Gamma >= 0) || !(options.Rho >= 0) || options.Rho > kernel.MaxMagnitude || options.Workers < 0:
		return nil, fmt.Errorf("%w: γ, ρ and the number of workers must not be negative, and ρ must be finite", ocp.ErrInvalid)
	}
	if options.Gamma == 0 {
		options.Gamma = math.Inf(1)
	}
	if options.Rho == 0 {
		options.Rho = 1
	}
	model := h.Model
	n, d := model.States, model.Stage
	p := &Controller{h: h, maps: maps, options: options, hints: make([]stageHint, h.Stages+1), firstHint: nearest.NewHint(maps.stages[First].tube),
		first: newStageSolver(maps.stages[First]), final: newStageSolver(maps.stages[Terminal]), stateRows: stateRows(model),
		y: make([]float64, h.PlanSize()), lambda: make([]float64, (h.Stages+1)*n),
		x: make([]float64, n), u: make([]float64, model.Inputs), nominal: make([]float64, d), scratch: make([]float64, 2*d)}
	active := make([]activeset.Row, len(p.hints)*d)
	for k := range p.hints {
		p.hints[k].active = active[k*d : k*d : (k+1)*d]
	}
	notUnit := func(offset float64) bool { return offset != 1 }
	if middle := maps.stages[Middle]; h.Planar != nil && model.Cost.S == nil && len(middle.offsets) == 1 && !slices.ContainsFunc(middle.offsets[0][:len(middle.rows)], notUnit) {
		p.iteration, p.now = newPlanarIteration(p)
	} else {
		p.iteration, p.now = newPlainIteration(p)
	}
	p.guess = make([]float64, len(p.now))
	return p, nil
}

// startGain returns −P₀⁻¹, which gives the best q₀ of the coupled problem from its slope p₀.
func (p *Controller) startGain() *mat.Dense {
	_, inverse, _ := linalg.Root(p.h.Gains[0].P) // definite, as the stage cost is
	return linalg.Scaled(-1, linalg.Product(inverse, inverse.T()))
}

// divergedExcess is the share of a limit by which the first stage may pass it, and be scaled back. The rounding
// of a projection grows with its target, so more than this shows that the iterates have run away.
const divergedExcess = 1e-3

// Step returns the input for the state x. The slice is valid until the next call.
// After an error the guess is as it was before.
func (p *Controller) Step(x []float64) ([]float64, error) {
	if err := p.Begin(x); err != nil { // step 1
		return nil, err
	}
	for range p.options.Iterations { // step 2
		if err := p.Iterate(); err != nil {
			return nil, err
		}
	}
	model, stage := p.h.Model, p.iteration.nominal()
	model.Input(p.u, x, stage, p.scratch) // step 3
	if excess := model.StageRows.Matrix.Excess(stage, model.StageRows.Offsets[0]); excess > divergedExcess || !linalg.AllFinite(p.u) {
		return nil, ocp.ErrNumerical
	} else if excess > activeset.FeasibleTolerance {
		kernel.AddScaled(p.u, -excess/(1+excess), stage[model.States:])
	}
	p.shift() // step 4
	return p.u, nil
}

// Begin is step 1: it starts an iteration at x from the guess, rescaled to
// J(y) + J*(λ) ≤ γ²x'Qx. The guess itself stays.
func (p *Controller) Begin(x []float64) error {
	if err := ocp.CheckState(x, len(p.x)); err != nil {
		return err
	}
	copy(p.x, x)
	p.count = 0
	if p.options.Start != nil && !p.guessed {
		if err := p.options.Start(x, p.y, p.lambda); err != nil {
			return err
		}
		p.iteration.pack(p.now, p.y, p.lambda)
	} else {
		copy(p.now, p.guess)
	}
	p.rescale()
	return nil
}

func (p *Controller) rescale() {
	if math.IsInf(p.options.Gamma, 1) {
		return
	}
	var stateCost float64
	weight := p.maps.stages[Middle].weight.RawMatrix()
	for i, v := range p.x {
		stateCost += v * kernel.Dot(p.x, weight.Data[i*weight.Stride:])
	}
	// The paper has ≥, which would divide 0 by 0 at the origin.
	if size, allowed := p.iteration.size(), p.options.Gamma*p.options.Gamma*stateCost; size > allowed {
		floats.Scale(math.Sqrt(allowed/size), p.now)
	}
}

// Iterate is one round of step 2.
func (p *Controller) Iterate() error {
	if outcome := p.iteration.run(); outcome > activeset.Feasible {
		return stageError(outcome)
	}
	p.count++
	return nil
}

func (p *Controller) projectFirst(xi, target []float64) activeset.Outcome {
	p.first.solver.Resume(&p.firstHint)
	outcome := p.first.project(xi, target, p.x, 0, &p.hints[0])
	p.first.solver.Record(&p.firstHint)
	return outcome
}

// shift is step 4: the newest iterates, one stage on and padded with zeros, are the next guess.
func (p *Controller) shift() {
	p.iteration.shift(p.guess)
	p.guessed = true
	if middle := p.hints[1:p.h.Stages]; len(middle) > 1 {
		spent := middle[0].active
		copy(middle, middle[1:])
		middle[len(middle)-1].active = spent[:0]
	}
}

func (p *Controller) kind(k int) Stage {
	switch k {
	case 0:
		return First
	case p.h.Stages:
		return Terminal
	}
	return Middle
}

// Reset returns to the first guess.
func (p *Controller) Reset() {
	p.guessed, p.count = false, 0
	clear(p.guess)
	for k := range p.hints {
		p.hints[k] = stageHint{active: p.hints[k].active[:0]}
	}
	p.firstHint.Clear()
}

// SetGuess sets the y and λ that the next step starts from.
func (p *Controller) SetGuess(y, lambda []float64) error {
	n := len(p.x)
	if len(y) != len(p.y) || len(lambda) != len(p.lambda)-n || !kernel.Moderate(y) || !kernel.Moderate(lambda) {
		return fmt.Errorf("%w: a guess needs %d finite numbers in y and %d in λ", ocp.ErrInvalid, len(p.y), len(p.lambda)-n)
	}
	copy(p.lambda[n:], lambda)
	p.iteration.pack(p.guess, y, p.lambda)
	p.guessed = true
	return nil
}

// State returns the state of the last Begin, valid until the next.
func (p *Controller) State() []float64 { return p.x }

// Iterates returns copies of the newest y and λ.
func (p *Controller) Iterates() (y, lambda []float64) {
	p.iteration.unpack(p.y, p.lambda, p.now)
	return slices.Clone(p.y), slices.Clone(p.lambda[len(p.x):])
}

// WritePlan sets y to the newest ξ. It reports false before the first iteration.
func (p *Controller) WritePlan(y []float64) bool {
	if p.count > 0 {
		p.iteration.plan(y)
	}
	return p.count > 0
}

// Nominal returns (q₀, v₀) of the newest ξ, or nil before the first iteration. The slice is valid until the next call.
func (p *Controller) Nominal() []float64 {
	if p.count == 0 {
		return nil
	}
	copy(p.nominal, p.iteration.nominal())
	return p.nominal
}

// Route is that of the Report after a step.
func (p *Controller) Route() route.Route { return route.Iterated }

// Report describes the last step.
func (p *Controller) Report() route.Report {
	if !p.WritePlan(p.y) {
		return route.Report{}
	}
	return route.Report{Route: route.Iterated, Cost: p.h.Inner(p.y, p.y, p.h.Stages, p.scratch), Gap: math.Inf(1), Iterations: p.count}
}
