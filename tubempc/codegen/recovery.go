package codegen

import (
	"slices"

	"github.com/tubempc/tubempc/internal/linalg"
)

// describeRecovery defines the soft problem by what it differs in. It shares the rows of the hard one, and so their scales.
func (g *generator) describeRecovery() {
	d, model := &g.data, g.Horizon.Model
	if !g.features["RECOVER"] {
		for _, name := range []string{"recovery_stage_softness", "recovery_terminal_softness", "recovery_offsets", "recovery_scales"} {
			d.reals(name, unusedData)
		}
		d.reals("recovery_center", unusedData)
		d.reals("recovery_basis", unusedData)
		return
	}
	h := g.Recovery.Horizon
	scales := linalg.Divided(model.StageRows.Scales, h.Model.StageRows.Scales)
	stage := g.softness(g.Recovery.Stage, h.Stages-1)
	terminal := g.softness(g.Recovery.Terminal, h.Stages)
	d.reals("recovery_stage_softness", "The softness of each stage row in recovery. That of the input and its rate is 0.", stage)
	d.reals("recovery_terminal_softness", "The softness of each terminal row.", terminal)
	d.reals("recovery_offsets", "The offsets of the stage rows in recovery.", each(unpadded(h.Model.StageRows.Offsets, len(scales)), func(offsets []float64) []float64 { return linalg.Divided(offsets, scales) })...)
	d.reals("recovery_scales", "Turns the excess of each into a share of that offset.", scales)
	d.reals("recovery_center", "Is start_center for q0 = x.", h.Start.Center.Rows()...)
	basis := slices.Repeat([][]float64{nil}, model.States+model.Thetas)
	copy(basis, h.Start.Basis.Rows())
	d.reals("recovery_basis", "Is start_basis for q0 = x, which leaves the start no part.", each(basis, func(row []float64) []float64 { return append(make([]float64, g.Horizon.Start.InZ), row...) })...)
}

// leastSingleSoftness is the least softness of a row in float, as a share of its squared norm. With less its pivot would be rounding.
const leastSingleSoftness = 1e-4

// softness scales σ of a stage's rows in recovery as the hard rows are, as far as the precision can resolve it.
func (g *generator) softness(given []float64, stage int) []float64 {
	h := g.Recovery.Horizon
	list := slices.Clone(given)
	for i, norm := range h.Norms(stage) {
		own, hard := h.BlockAt(stage).Scales[i], g.Horizon.BlockAt(stage).Scales[i]
		if g.Float && list[i] > 0 {
			list[i] = max(list[i], leastSingleSoftness*norm*own*own)
		}
		list[i] /= hard * hard
	}
	return list
}
