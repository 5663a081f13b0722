package tubempc

import (
	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// CondensedQP is the tube problem as a dense QP, for other solvers:
//
//	minimise ½z'Hz  subject to  Gz ≤ W + Sx,   and then  u = InputZ·z + InputX·x + InputOffset.
//
// The variables are z = (q₀, c₀, …, c_{N−1}) with vₖ = Kₖqₖ + cₖ for the gains of the Riccati
// recursion, which makes H block diagonal. The optimal value is the cost of the plan.
// The rows are each stage's state and input limits, those of X_T, and the facets of Z.
//
// For other problems than the paper's, x is the planning state: the state or its estimate, predicted over the delay,
// and then with rates the last input. A setpoint follows it. The plan is then taken about a steady state, whose m
// variables follow q₀ in z and whose limits follow those of X_T. Without a rigid tube q₀ is x, and no part of z.
// The optimal value then lacks a term that depends on x alone. There is no cₖ past a control horizon,
// and the slacks of soft limits end z.
type CondensedQP struct {
	H, G, S        [][]float64
	W              []float64
	InputZ, InputX [][]float64
	// TubeRows is the number of rows, the last ones, that are facets of Z. If it is 0 for a rigid tube,
	// Z is implicit, and x − q₀ ∈ Z must be added from the parts of the set of TubeSets.TubeConstruction.
	TubeRows int
	// x − q₀ is DeviationZ·z + DeviationX·x. Both are nil if q₀ is no part of z.
	DeviationZ, DeviationX [][]float64
	// InputOffset and DeviationOffset are added to u and to x − q₀. They are nil if the problem's Origin is zero.
	InputOffset, DeviationOffset []float64
}

// CondensedQP returns the QP that every controller solves. It takes the option Horizon.
func (s TubeSets) CondensedQP(options ...Option) (CondensedQP, error) {
	chosen, err := s.settings(options)
	if err != nil {
		return CondensedQP{}, err
	}
	if s, err = s.forHorizon(chosen.horizon); err != nil {
		return CondensedQP{}, err
	}
	qp, err := s.condense(chosen.horizon, s.plain() && linalg.Definite(s.design.CostToGo))
	if err != nil || s.design.Origin.IsZero() {
		return qp, err
	}
	origin := s.problem.parameterOrigin()
	atOrigin := func(rows [][]float64) []float64 {
		return column(rows, func(row []float64) float64 { return floats.Dot(row, origin) })
	}
	qp.W = linalg.Minus(qp.W, atOrigin(qp.S))
	qp.InputOffset = linalg.Minus(s.design.Origin.Input, atOrigin(qp.InputX))
	if qp.DeviationX != nil {
		qp.DeviationOffset = linalg.Times(-1, atOrigin(qp.DeviationX))
	}
	return qp, nil
}

// condense returns that QP in deviations. It keeps q₀ among the variables if the tube is rigid, or if asked.
func (s TubeSets) condense(horizon int, keepStart bool) (CondensedQP, error) {
	if err := s.problem.spec.refuseScaled("a condensed QP, or its explicit solution,"); err != nil {
		return CondensedQP{}, err
	}
	if err := s.problem.refuseProved("a condensed QP or an explicit solution"); err != nil {
		return CondensedQP{}, err
	}
	if err := s.refuseForecasts("a condensed QP, or its explicit solution,"); err != nil {
		return CondensedQP{}, err
	}
	model := s.design.Model
	size := model.States + model.Thetas + horizon*model.Inputs
	if model.Soft {
		size += horizon * len(model.Limits.Offsets)
	}
	if rows := size + horizon*len(model.Limits.Offsets) + len(model.Terminal.Offsets) + len(model.ZFacets.Offsets); rows > maxNumbers/size {
		return CondensedQP{}, fail(ErrLimit, "the condensed QP would have %d by %d entries, past the limit of %d; "+
			"shorten the horizon", rows, size, maxNumbers)
	}
	h, err := model.Horizon(horizon)
	if err != nil {
		return CondensedQP{}, err
	}
	var facets ocp.Halfspaces
	keepStart = keepStart || model.FreeStart
	if keepStart {
		if facets, err = distinctFacets(h, s.design.Z.Set()); err != nil {
			return CondensedQP{}, classify(err)
		}
	}
	qp := h.Condense(keepStart, facets, s.setpointParameters(horizon))
	condensed := CondensedQP{
		H:        linalg.Rows(qp.H),
		G:        qp.G,
		S:        qp.S,
		W:        qp.W,
		InputZ:   linalg.Rows(qp.InputZ),
		InputX:   linalg.Rows(qp.InputP),
		TubeRows: len(facets.Offsets),
	}
	if qp.Deviation != nil {
		rows, columns := qp.Deviation.Dims()
		condensed.DeviationZ = linalg.Rows(qp.Deviation.Slice(0, rows, 0, len(condensed.H)))
		condensed.DeviationX = linalg.Rows(qp.Deviation.Slice(0, rows, len(condensed.H), columns))
	}
	return condensed, nil
}

// setpointParameters makes any setpoint a parameter of the condensed QP.
func (s TubeSets) setpointParameters(horizon int) ocp.Parameters {
	if !s.design.Tracking {
		return ocp.Parameters{}
	}
	gain := s.design.SetpointCost(horizon).Gain
	set := (*ocp.QP).SetTarget
	if s.design.Steady.Fixed {
		set = (*ocp.QP).SetLinearCosts
	}
	return ocp.Parameters{
		Count: s.problem.outputCount(),
		Set:   func(qp *ocp.QP, r []float64) { set(qp, linalg.Apply(gain, r)) },
	}
}
