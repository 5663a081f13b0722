package tube

import (
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Growing is the tube of Chisci, Rossiter and Zappa (2001). The plan starts at x, and stage k gives up only
// Fₖ = W ⊕ A_K·W ⊕ … with k terms. So the last plan, shifted, plus A_Kᵏw at stage k, is a plan.
type Growing struct {
	W            geom.Sum   // the disturbances of the planning state
	Gain, Closed *mat.Dense // K, and A_K = A + BK
}

func (Growing) Name() string { return "growing" }

func (t Growing) Error() Series {
	return Series{Map: underFeedback(t.Gain), Step: t.Closed, Set: t.W, Grows: true}
}

func (t Growing) Start() nearest.Summands {
	return nearest.Summands{Center: make([]float64, t.W.Dim())}
}

func (Growing) StartFacets(int) (geom.Polyhedron, error) { return geom.Polyhedron{}, nil }

// TerminalDisturbance is A_Kᴺ·W.
func (t Growing) TerminalDisturbance(horizon int) (geom.Sum, error) {
	var power mat.Dense
	power.Pow(t.Closed, horizon)
	return t.W.Image(&power)
}

func (Growing) NewShifter(qp *ocp.QP) Shifter {
	return &growingShifter{shifter: newShifter(qp), trial: qp.Horizon().NewPlan()}
}

type growingShifter struct {
	shifter
	trial ocp.Plan
}

// Covers tries the shifted plan out.
func (s *growingShifter) Covers(last *ocp.Solution, x []float64) bool {
	s.qp.Complete(last)
	return s.Shift(&s.trial, &last.Plan, x) <= ShiftTolerance
}
