package baseline

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

// With setpoints a plan chooses the steady state that it ends about, and pays for its distance from the target
// (Limon and others, 2010). The target is only in the cost, so no change of it can lose feasibility.

const (
	// offsetFactor is the default weight of an output's offset, as a multiple of what it costs to move that output.
	// It is that of the built-in controllers.
	offsetFactor = 1000
	// tieBreak is the weight, beside that of the offset, that chooses among steady states with the same outputs.
	// It moves the answer to a setpoint out of reach by about that share.
	tieBreak = 1e-4
	// cancelled is the share of its terms below which a sum is rounding. Solving for the steady states of a slow
	// loop loses several digits.
	cancelled = 1e-10
)

// steadyStates are the steady states (x, u) = basis·θ of a model.
type steadyStates struct {
	basis *mat.Dense
	// offsetWeight weighs the distance of a steady (x, u) from the target.
	offsetWeight *mat.Dense
	// F·basis·θ is limits·seen·θ. The rows of seen span the directions of θ that some limit sees, which are the ones
	// that a terminal set can depend on. Both are nil if there are none.
	limits, seen *mat.Dense
}

var errSteady = fmt.Errorf("%w: the plant's steady states are too ill-conditioned to tell apart; "+
	"remove inputs or states that hardly act", tubempc.ErrNumerical)

func newSteadyStates(m *model) (*steadyStates, error) {
	// Under u = Kx + θ the state settles at (I − A − BK)⁻¹Bθ, and every steady state is one of those.
	gain := m.sets.TerminalGain()
	var settling, state mat.Dense
	settling.Sub(diagonal(m.states, 1), m.closedLoop(gain))
	_ = state.Solve(&settling, m.b) // A + BK is stable, so this can only warn of a condition that units cause
	basis := linalg.Product(underGain(gain), &state)
	input := basis.Slice(m.states, m.states+m.inputs, 0, m.inputs).(*mat.Dense)
	input.Add(input, diagonal(m.inputs, 1))

	// The basis is made orthonormal in the cost of moving between steady states, so θ has no units.
	moveCost := m.moveCost()
	var factor mat.Cholesky
	if !factor.Factorize(symmetric(linalg.Product(basis.T(), moveCost, basis))) {
		return nil, errSteady
	}
	var inverse mat.TriDense
	_ = inverse.InverseTri(factor.RawU()) // the same warning
	s := &steadyStates{basis: linalg.Product(basis, &inverse)}
	s.setOffsetWeight(m, moveCost)
	return s, s.setLimits(m)
}

// moveCost returns diag(P, R + B'PB), which weighs a change of the steady (x, u).
func (m *model) moveCost() *mat.Dense {
	size := m.states + m.inputs
	ofInput := linalg.Product(m.b.T(), m.sets.P(), m.b)
	ofInput.Add(ofInput, m.weight.Slice(m.states, size, m.states, size))
	return linalg.BlockDiagonal(m.sets.P(), ofInput)
}

// symmetric takes the upper triangle of a square matrix.
func symmetric(m *mat.Dense) *mat.SymDense {
	return mat.NewSymDense(m.RawMatrix().Rows, mat.DenseCopyOf(m).RawMatrix().Data)
}

func (s *steadyStates) setOffsetWeight(m *model, moveCost *mat.Dense) {
	outputs := m.outputs()
	weight := m.design.SetpointWeight
	if weight == nil {
		// Moving an output by 1 costs at least 1/‖its row on θ‖².
		var weights []float64
		for i, row := range linalg.Rows(s.settled(m, outputs)) {
			isNull := m.design.Null != nil && m.design.Null[i]
			if square := floats.Dot(row, row); square > 0 && !isNull {
				weights = append(weights, offsetFactor/square)
			} else {
				weights = append(weights, 0)
			}
		}
		weight = mat.NewDiagDense(len(weights), weights)
	}
	s.offsetWeight = linalg.Product(outputs.T(), weight, outputs)

	// If the outputs leave the steady state open, the target's own is preferred.
	var eigen mat.EigenSym
	if !eigen.Factorize(symmetric(linalg.Product(s.basis.T(), s.offsetWeight, s.basis)), false) {
		return
	}
	values := eigen.Values(nil)
	if largest := floats.Max(values); floats.Min(values) <= cancelled*largest {
		var preference mat.Dense
		preference.Scale(tieBreak*largest, moveCost)
		s.offsetWeight.Add(s.offsetWeight, &preference)
	}
}

// terms returns the size of the terms in rows·basis. It counts the way to each steady state too, so a signal that
// settles at zero, such as a speed, has a size to judge its rounding by.
func (s *steadyStates) terms(m *model, rows *mat.Dense) *mat.Dense {
	gain := m.sets.TerminalGain()
	sizes := absolute(s.basis)
	transient := mat.DenseCopyOf(s.basis.Slice(0, m.states, 0, m.inputs))
	for range m.states {
		sizes.Add(sizes, absolute(linalg.Product(underGain(gain), transient)))
		transient = linalg.Product(m.closedLoop(gain), transient)
	}
	return linalg.Product(absolute(rows), sizes)
}

// settled returns rows·basis, with zeros where it is only rounding.
func (s *steadyStates) settled(m *model, rows *mat.Dense) *mat.Dense {
	terms := s.terms(m, rows)
	values := linalg.Product(rows, s.basis)
	values.Apply(func(i, j int, v float64) float64 {
		if math.Abs(v) <= cancelled*terms.At(i, j) {
			return 0
		}
		return v
	}, values)
	return values
}

// setLimits leaves out the directions of θ that no limit sees. As rounding in the rows, they would cut an unbounded
// terminal set far out, and it would never be complete.
func (s *steadyStates) setLimits(m *model) error {
	limits := s.settled(m, m.f)
	scaled := mat.DenseCopyOf(limits)
	for i, terms := range linalg.Rows(s.terms(m, m.f)) {
		if size := floats.Max(terms); size > 0 {
			floats.Scale(1/size, scaled.RawRowView(i))
		}
	}
	var svd mat.SVD
	if !svd.Factorize(scaled, mat.SVDThinV) {
		return errSteady
	}
	rank := floats.Count(func(value float64) bool { return value > cancelled }, svd.Values(nil))
	switch rank {
	case 0:
	case m.inputs:
		s.seen = diagonal(m.inputs, 1)
		s.limits = limits
	default:
		var directions mat.Dense
		svd.VTo(&directions)
		s.seen = mat.DenseCopyOf(directions.Slice(0, m.inputs, 0, rank).T())
		s.limits = linalg.Product(limits, s.seen.T())
	}
	return nil
}
