package codegen

import (
	"slices"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// describeRecovery defines the soft problem by what it differs in. It shares the rows of the hard one, and so their scales.
func (g *generator) describeRecovery() {
	d, model := &g.data, g.Horizon.Model
	if !g.features["RECOVER"] {
		for _, name := range []string{"stage_softness", "terminal_softness", "recovery_offsets", "recovery_scales"} {
			d.reals(name, unusedData)
		}
		d.reals("recovery_center", unusedData)
		d.reals("recovery_basis", unusedData)
		return
	}
	h, _ := g.Horizon.Recovery() // the controller has factored it
	stage, terminal := g.softness(h)
	scales := make([]float64, len(stage))
	for i := range scales {
		scales[i] = limitScale(model, i) / limitScale(h.Model, i)
		stage[i] /= scales[i] * scales[i]
	}
	d.reals("stage_softness", "The softness of each stage row in recovery. That of the input and its rate is 0.", stage)
	d.reals("terminal_softness", "The softness of each terminal row.", terminal)
	d.reals("recovery_offsets", "The offsets of the stage rows in recovery.", each(unpadded(h.Model.StageRows.Offsets, len(scales)), func(offsets []float64) []float64 { return linalg.Divided(offsets, scales) })...)
	d.reals("recovery_scales", "Turns the excess of each into a share of that offset.", scales)
	d.reals("recovery_center", "Is start_center for q0 = x.", h.Start.Center.Rows()...)
	basis := slices.Repeat([][]float64{nil}, model.States+model.Thetas)
	copy(basis, h.Start.Basis.Rows())
	d.reals("recovery_basis", "Is start_basis for q0 = x, which leaves the head no part.", each(basis, func(row []float64) []float64 { return append(make([]float64, g.Horizon.Start.Head), row...) })...)
}

// leastSingleSoftness is the least softness of a row in float, as a share of its squared norm. With less its pivot would be rounding.
const leastSingleSoftness = 1e-4

// softness is that of package ocp, as far as the precision can resolve it.
func (g *generator) softness(h *ocp.Horizon) (stage, terminal []float64) {
	if stage, terminal = h.Softness(); !g.Float {
		return stage, terminal
	}
	rows := ocp.NewRows(h, false)
	for k, list := range [][]float64{stage, terminal} {
		for i, sigma := range list {
			if sigma > 0 {
				norm := gram(rows, h.Start.Head, []activeset.Row{{Stage: int32(h.Stages - 1 + k), Index: int32(i)}})[0][0]
				list[i] = max(sigma, leastSingleSoftness*norm)
			}
		}
	}
	return stage, terminal
}
