package ocp

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/riccati"
)

// factoriser holds the matrices of each stage of a varying QP, and the room to factor them in.
type factoriser struct {
	dynamics, weights []*mat.Dense // [A B] and Σ
	recursion         *riccati.Recursion
}

// NewVaryingQP returns a QP whose stages have matrices of their own, at first those of the model.
// It has none of the caches. The model must be Updated, and have q₀ = x and no θ.
func NewVaryingQP(model *Model, stages int) (*QP, error) {
	if model.FreeStart || model.Thetas > 0 || !model.Updated {
		return nil, fmt.Errorf("%w: matrices can vary by stage only for an updated model with q₀ = x and no θ",
			ErrInvalid)
	}
	h, err := model.plainHorizon(stages)
	if err != nil {
		return nil, err
	}
	f := &factoriser{recursion: riccati.NewRecursion(model.States, model.Inputs)}
	for k, shared := range h.Gains {
		own := model.newGains(riccati.Stage{
			P: linalg.Copy(
				shared.P,
			), K: linalg.Copy(shared.K), S: linalg.Copy(shared.S), SInverse: linalg.Copy(shared.SInverse),
		})
		own.Matrices = model.Matrices.clone()
		h.Gains[k] = &own
		f.dynamics = append(f.dynamics, linalg.FromRows(model.Dynamics.Rows()))
		f.weights = append(f.weights, StageWeight(model.Cost))
	}
	qp := NewQP(h)
	qp.factors = f
	return qp, nil
}

func (m *Matrices) clone() *Matrices {
	c := &Matrices{
		Dynamics:  m.Dynamics.Clone(),
		DynamicsT: m.DynamicsT.Clone(),
		Weight:    m.Weight.Clone(),
		StageRows: m.StageRows,
	}
	c.StageRows.Rows = linalg.CloneRows(m.StageRows.Rows)
	c.StageRows.Matrix = m.StageRows.Matrix.Clone()
	c.StageRows.OnState = slices.Clone(m.StageRows.OnState)
	return c
}

// SetDynamics sets [Aₖ Bₖ]. This and the next three are for a QP from NewVaryingQP, and Refactor must follow them.
func (qp *QP) SetDynamics(stage int, dynamics *mat.Dense) { qp.factors.dynamics[stage].Copy(dynamics) }

// SetWeight sets Σₖ, which must be symmetric.
func (qp *QP) SetWeight(stage int, weight *mat.Dense) { qp.factors.weights[stage].Copy(weight) }

// SetTerminalWeight sets P, which must be symmetric.
func (qp *QP) SetTerminalWeight(weight *mat.Dense) { qp.h.Gains[qp.h.Stages].P.Copy(weight) }

// SetRows sets the left sides of the limits of a stage below N, in the units of the Definition.
func (qp *QP) SetRows(stage int, rows *mat.Dense) {
	block, n := qp.h.BlockAt(stage), qp.h.Model.States
	for i, row := range block.Rows {
		for j := range row {
			row[j] = rows.At(i, j) / block.Scales[i]
			block.Matrix.Set(i, j, row[j])
		}
		block.OnState[i] = linalg.IsZero(row[n:])
	}
}

// Refactor runs the Riccati recursion for the present matrices, in place.
// After an error the QP cannot be solved until it has been refactored with others.
func (qp *QP) Refactor() error {
	h, f := qp.h, qp.factors
	last := h.Gains[h.Stages]
	last.CostToGo.Fill(last.P, 1)
	for k := h.Stages - 1; k >= 0; k-- {
		gains := h.Gains[k]
		if !f.recursion.Step(&gains.Stage, f.dynamics[k], f.weights[k], h.Gains[k+1].P) {
			return errRecursion
		}
		gains.flatten(f.dynamics[k], f.weights[k])
	}
	qp.vectors.change()
	return nil
}

// flatten brings the flat matrices up to date with the Riccati stage.
func (g *Gains) flatten(dynamics, weight *mat.Dense) {
	m, n := g.K.Dims()
	g.Dynamics.Fill(dynamics, 1)
	g.DynamicsT.FillTransposed(dynamics)
	g.Weight.Fill(weight, 1)
	g.GainT.FillTransposed(g.K)
	g.Correction.Fill(g.SInverse, -1)
	g.CostToGo.Fill(g.P, 1)
	g.Closed.Fill(g.K, 1)
	gain := g.K.RawMatrix()
	for i := range n {
		row := dynamics.RawRowView(i)
		for j := range n {
			closed := row[j]
			for l, b := range row[n:] {
				closed += b * gain.Data[l*gain.Stride+j]
			}
			g.Closed.Set(m+i, j, closed)
		}
		for l, b := range row[n:] {
			g.Open.Set(m+i, l, b)
		}
	}
}
