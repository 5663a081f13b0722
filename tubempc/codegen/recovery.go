package codegen

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

func (g *generator) hasSlacks() bool { return g.Recovery != nil || g.Horizon.Model.Soft }

// recoveryHasOwnGains reports whether it has another terminal cost, or no control horizon.
func (g *generator) recoveryHasOwnGains() bool {
	same := func(a, b *ocp.Gains) bool { return mat.Equal(a.P, b.P) && mat.Equal(a.SInverse, b.SInverse) }
	return g.Recovery != nil && !slices.EqualFunc(g.Horizon.Gains, g.Recovery.Horizon.Gains, same)
}

func (g *generator) recoveryHasOwnVariables() bool {
	return g.recoveryHasOwnGains() || g.Recovery != nil && g.Horizon.Model.FreeStart
}

// describeRecovery defines its QP by what that differs in. It shares the rows of the other, and so their scales.
func (g *generator) describeRecovery() {
	d, model := &g.data, g.Horizon.Model
	if g.Recovery == nil {
		for _, name := range []string{"offsets", "scales", "center", "basis", "cost_to_go"} {
			d.reals("recovery_"+name, unusedData)
		}
		return
	}
	h := g.Recovery.Horizon
	scales := linalg.Divided(model.StageRows.Scales, h.Model.StageRows.Scales)
	rescaled := func(offsets []float64) []float64 { return linalg.Divided(offsets, scales) }
	offsets := each(unpadded(h.Model.StageRows.Offsets, len(scales)), rescaled)
	d.reals("recovery_offsets", "The offsets of the stage rows in recovery.", offsets...)
	d.reals("recovery_scales", "Turns the excess of each into a share of that offset.", scales)
	d.reals("recovery_cost_to_go", "Is first_cost_to_go in recovery.", h.Gains[0].CostToGo.Rows()...)
	d.reals("recovery_center", "Is start_center in recovery, where q0 = x.", h.Start.Center.Rows()...)
	basis := slices.Repeat([][]float64{nil}, model.States+model.Thetas)
	copy(basis, h.Start.Basis.Rows())
	for i, row := range basis {
		basis[i] = append(make([]float64, g.Horizon.Start.InZ), row...)
	}
	d.reals("recovery_basis", "Is start_basis in recovery, which leaves the solver's start no part.", basis...)
}

// ownSoftness returns σ of the rows of a stage outside recovery, in the units of the definition.
func (g *generator) ownSoftness(stage int) []float64 {
	qp := ocp.NewQP(g.Horizon)
	var list []float64
	for i, scale := range g.Horizon.BlockAt(stage).Scales {
		list = append(list, qp.Softness(activeset.Row{Stage: int32(stage), Index: int32(i)})*scale*scale)
	}
	return list
}

// activeSlacks counts the soft rows that a plan can pass at once. It cannot pass two opposite ones.
func (g *generator) activeSlacks() int {
	const rounding = 1e-12
	count := func(stage int) (soft int) {
		block := g.Horizon.BlockAt(stage)
		var unpaired [][]float64
		for i, softness := range g.ownSoftness(stage) {
			if softness == 0 {
				continue
			}
			row := linalg.Times(block.Scales[i], slices.Concat(block.Rows[i], block.OnTheta[i]))
			opposite := func(other []float64) bool {
				return floats.Norm(linalg.Plus(row, other), 1) <= rounding*floats.Norm(row, 1)
			}
			if !slices.ContainsFunc(unpaired, opposite) {
				unpaired = append(unpaired, row)
			}
		}
		return len(unpaired)
	}
	if !g.Horizon.Model.Soft {
		return 0
	}
	return g.Horizon.Stages*count(0) + count(g.Horizon.Stages)
}

// leastSingleSoftness is the least softness of a row in float, as a share of its squared norm. With less its pivot would be rounding.
const leastSingleSoftness = 1e-4

func (g *generator) describeSoftness() {
	var lists [][]float64
	stages := g.Horizon.Stages
	if g.Horizon.Model.Soft {
		lists = append(lists, g.scaledSoftness(g.ownSoftness(0), 0), g.scaledSoftness(g.ownSoftness(stages), stages))
	}
	if r := g.Recovery; r != nil {
		lists = append(lists,
			g.scaledSoftness(g.resolvable(r.Stage, stages-1), 0),
			g.scaledSoftness(g.resolvable(r.Terminal, stages), stages))
	}
	g.data.reals("row_softness", "The softness of each stage row and terminal row, and then that in recovery.", lists...)
}

// scaledSoftness turns σ from the units of the definition into those of a stage's rows.
func (g *generator) scaledSoftness(softness []float64, stage int) []float64 {
	scales := g.Horizon.BlockAt(stage).Scales
	return linalg.Divided(linalg.Divided(softness, scales), scales)
}

// resolvable raises σ of a stage's rows in recovery to what the precision can resolve.
func (g *generator) resolvable(softness []float64, stage int) []float64 {
	h := g.Recovery.Horizon
	list := slices.Clone(softness)
	for i, norm := range h.Norms(stage) {
		if scale := h.BlockAt(stage).Scales[i]; g.Float && list[i] > 0 {
			list[i] = max(list[i], leastSingleSoftness*norm*scale*scale)
		}
	}
	return list
}
