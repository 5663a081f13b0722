package ocp

import (
	"fmt"
	"sync"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/riccati"
)

// MaxHorizon is the longest horizon.
const MaxHorizon = 10000

// gainConverged is the relative change below which the Riccati recursion has
// reached rounding level, so that all earlier stages can share one set of gains.
const gainConverged = 1e-15

// Gains is one stage of the factored Riccati sweep, with the matrices that it was factored for.
type Gains struct {
	*Matrices
	riccati.Stage
	GainT      kernel.Matrix // K'
	Correction kernel.Matrix // −(R + B'P⁺B)⁻¹
	CostToGo   kernel.Matrix // P
	// (vₖ, qₖ₊₁) is Closed·qₖ + Open·cₖ for vₖ = Kqₖ + cₖ.
	Closed, Open kernel.Matrix
}

func (model *Model) newGains(s riccati.Stage) Gains {
	var closed, open mat.Dense
	closed.Stack(s.K, linalg.Sum(model.A, linalg.Product(model.B, s.K)))
	open.Stack(linalg.Identity(model.Inputs), model.B)
	return Gains{
		Matrices:   &model.Matrices,
		Stage:      s,
		GainT:      kernel.NewMatrix(s.K.T()),
		Correction: kernel.NewMatrix(linalg.Scaled(-1, s.SInverse)),
		CostToGo:   kernel.NewMatrix(s.P),
		Closed:     kernel.NewMatrix(&closed),
		Open:       kernel.NewMatrix(&open),
	}
}

// Horizon is a Model with its Riccati sweep factored for N stages.
type Horizon struct {
	Model  *Model
	Stages int
	Gains  []*Gains // for stages 0 to N; the last has only the cost to go
	Start  Start

	// The caches. They hold only while all stages have the Model's matrices.
	Planar *Planar // nil unless the kernels for two states and one input apply
	gram   gramTable
	table  func() *table

	// See number.
	firstNumber, perStage int
}

// Horizon factors the model for plans of the given number of stages.
func (model *Model) Horizon(stages int) (*Horizon, error) {
	h, err := model.plainHorizon(stages)
	if err != nil {
		return nil, err
	}
	h.gram = newGramTable(h)
	h.Planar = newPlanar(h)
	h.table = sync.OnceValue(h.tabulate)
	return h, nil
}

// plainHorizon is Horizon without the caches.
func (model *Model) plainHorizon(stages int) (*Horizon, error) {
	if stages < 1 || stages > MaxHorizon {
		return nil, fmt.Errorf("%w: the horizon is %d, but must be from 1 to %d", ErrInvalid, stages, MaxHorizon)
	}
	h := &Horizon{Model: model, Stages: stages, Gains: make([]*Gains, stages+1), table: noTable}
	h.perStage = len(model.StageRows.Rows)
	if len(model.SteadyRows.Rows) > 0 {
		h.firstNumber = h.perStage
	}
	current, converged := &model.Tail, model.Stationary
	h.Gains[stages] = current
	for k := stages - 1; k >= h.FreeMoves(); k-- {
		fixed := model.fixedGains(h.Gains[k+1].P)
		h.Gains[k] = &fixed
		if !converged {
			current = &fixed
		}
	}
	for k := h.FreeMoves() - 1; k >= 0; k-- {
		if !converged {
			stage, ok := riccati.Step(model.A, model.B, model.Cost, current.P)
			if !ok {
				return nil, errRecursion
			}
			next := model.newGains(stage)
			converged = nearlyEqual(stage.P, current.P)
			current = &next
		}
		h.Gains[k] = current
	}
	var err error
	h.Start, err = h.newStart()
	return h, err
}

// FreeMoves returns the number of stages whose input is a variable.
func (h *Horizon) FreeMoves() int {
	if h.Model.FreeMoves == 0 {
		return h.Stages
	}
	return min(h.Model.FreeMoves, h.Stages)
}

// fixedGains returns a stage past the control horizon, given the next cost to go.
// With S⁻¹ = 0, no sweep moves its input.
func (model *Model) fixedGains(next *mat.Dense) Gains {
	var onState mat.Dense // (q̃, ṽ) from q̃
	onState.Stack(linalg.Identity(model.States), model.FixedGain)
	closed := linalg.Sum(model.A, linalg.Product(model.B, model.FixedGain))
	stageCost := linalg.Product(onState.T(), StageWeight(model.Cost), &onState)
	none := mat.NewDense(model.Inputs, model.Inputs, nil)
	return model.newGains(riccati.Stage{
		P:        linalg.Copy(linalg.Symmetric(linalg.Sum(stageCost, linalg.Product(closed.T(), next, closed)))),
		K:        model.FixedGain,
		S:        none,
		SInverse: none,
	})
}

var errRecursion = fmt.Errorf("%w: the Riccati recursion from P broke down, as some input costs nothing at an "+
	"early stage. Give R a weight above zero, or use a P nearer the Riccati solution", ErrNumerical)

// Plain returns the horizon without its caches, to test those against.
func (h *Horizon) Plain() *Horizon {
	plain := *h
	plain.Planar = nil
	plain.gram = gramTable{}
	plain.table = noTable
	return &plain
}

// nearlyEqual compares two semidefinite matrices entry by entry, each on the scale of its diagonal.
func nearlyEqual(a, b *mat.Dense) bool {
	n, _ := a.Dims()
	for i := range n {
		for j := range n {
			change := a.At(i, j) - b.At(i, j)
			if change*change > gainConverged*gainConverged*a.At(i, i)*a.At(j, j) {
				return false
			}
		}
	}
	return true
}

// SteadyStage is the stage of the rows on θ alone.
const SteadyStage = -1

// BlockAt returns the rows of a stage, from SteadyStage to N.
func (h *Horizon) BlockAt(stage int) *Block {
	switch stage {
	case SteadyStage:
		return &h.Model.SteadyRows
	case h.Stages:
		return &h.Model.TerminalRows
	}
	return &h.Gains[stage].StageRows
}

// OnGivenState reports whether a row is on q₀ alone while q₀ = x. No plan can change it, so it is no part of the QP.
func (h *Horizon) OnGivenState(r activeset.Row) bool {
	return r.Stage == 0 && !h.Model.FreeStart && h.Gains[0].StageRows.OnState[r.Index]
}

// Shifted returns the row that is likely to be active one step after r is.
func (h *Horizon) Shifted(r activeset.Row) (_ activeset.Row, ok bool) {
	switch int(r.Stage) {
	case SteadyStage:
		return r, true
	case h.Stages: // a plan for a far setpoint ends on the terminal set step after step
		return r, h.Model.Thetas > 0 || h.Model.Updated
	}
	r.Stage--
	return r, r.Stage >= 0 && !h.OnGivenState(r)
}

// number counts the rows in order of stage. Any rows on θ alone take up the numbers of a whole stage.
func (h *Horizon) number(r activeset.Row) int {
	return h.firstNumber + int(r.Stage)*h.perStage + int(r.Index)
}
