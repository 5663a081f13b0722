package tube

import (
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/ocp"
)

// shifter has the Shift that all tubes share.
type shifter struct {
	qp *ocp.QP
	// ownGain says that the tube gain is not the LQR gain, so that an error does not follow the law of a plan's tail.
	ownGain            bool
	planned, deviation []float64
}

func newShifter(qp *ocp.QP) shifter {
	model := qp.Horizon().Model
	return shifter{
		qp:        qp,
		ownGain:   !mat.Equal(model.Gain, model.LQR),
		planned:   make([]float64, model.Stage),
		deviation: make([]float64, model.States),
	}
}

func (s *shifter) Shift(next, last *ocp.Plan, x []float64) (violation float64) {
	model := s.qp.Horizon().Model
	n, d := model.States, model.Stage
	next.Length = last.Length - 1
	copy(next.Y, last.Y[d:last.Length*d+n])
	copy(next.Theta, last.Theta)
	switch {
	case !model.FreeStart: // q̃₀ = x − Mθ
		clear(s.planned)
		model.SteadyMap.MulAdd(s.planned, next.Theta)
		kernel.Difference(s.deviation, x, s.planned)
	case model.Updated: // q̃₀ moves only with the data, and the affine terms and the bounds may be others
		copy(s.deviation, next.Y)
		kernel.AddScaled(s.deviation, 1, s.qp.Jump())
	default: // the stages that are written out stay as they are, within their limits
		return s.qp.Finish(next, next.Length)
	}
	s.follow(next, s.deviation)
	return s.qp.Finish(next, 0)
}

// follow replaces p with the plan that starts at first, and follows p under the tube gain: v = v_old + K(q − q_old).
func (s *shifter) follow(p *ocp.Plan, first []float64) {
	h := s.qp.Horizon()
	n, d := h.Model.States, h.Model.Stage
	if s.ownGain {
		s.qp.Continue(p)
	}
	old := s.planned[:n]
	copy(old, p.Y)
	copy(p.Y, first)
	for k := range p.Length {
		stage := p.Y[k*d:]
		kernel.Difference(s.deviation, stage, old)
		h.Model.TubeGain.MulAdd(stage[n:], s.deviation)
		copy(old, stage[d:])
		s.qp.Advance(p.Y, k)
	}
}
