package activeset

import (
	"math"

	"github.com/tubempc/tubempc/internal/kernel"
)

// A Farkas certificate is a sum of hard rows with weights y ≥ 0. Let g be its part on the start,
// and d that on the moves. From the last z, a feasible point would have to change the moves by some Δ with
//
//	d'Δ ≤ −margin,   where   margin = y'(Az − b) + g'(x − z₀) − h_Z(g).
//
// So there is none if d = 0 and the margin is above zero.
// The factors only suggest y: the sum is formed anew from the rows.

// dualLooksUnbounded reports whether the multipliers have grown so large that they may be a certificate.
func (s *Solver) dualLooksUnbounded() bool {
	value := s.base
	if s.answer.Gap < s.answer.Distance {
		value = max(value, kernel.Dot(s.answer.Multiplier, s.answer.Multiplier))
	}
	return value > UnboundedDual*s.size
}

// infeasibleOrStalled is the outcome of a solve that cannot go on, and suspects that the weighted rows conflict.
func (s *Solver) infeasibleOrStalled(rows []Row, weights []float64) Outcome {
	if s.provesInfeasible(rows, weights) {
		return Infeasible
	}
	return Stalled
}

// provesInfeasible checks a certificate. The rows are the working ones, and perhaps the one that was factored last.
func (s *Solver) provesInfeasible(rows []Row, weights []float64) bool {
	y := s.weights[:len(rows)]
	var margin, marginTerms, rowTerms float64
	reach := s.size // the cost of the data, and of meeting each row alone
	for slot, r := range rows {
		y[slot] = max(weights[slot], 0)
		if s.softness[slot] > 0 {
			y[slot] = 0
		}
		rowTerms += y[slot] * y[slot] * s.norms[slot]
		if r.Stage == cutStage { // h_Z takes the place of the planes
			y[slot] = 0
			continue
		}
		residual := s.constraints.Residual(r)
		margin += y[slot] * residual
		marginTerms += y[slot] * (1 + math.Abs(residual))
		if s.norms[slot] > 0 {
			reach += s.bound(slot) * s.bound(slot) / s.norms[slot]
		}
	}
	g := s.gradient
	remainder := s.cuts.combine(rows, y, s.work, g) // |d|²
	if s.search != nil {
		s.constraints.Deviation(s.nuChange)
		support, _ := s.search.Extent(g)
		margin += kernel.Dot(g, s.nuChange) - support
		marginTerms += math.Abs(support)
	}
	if !(margin > MarginRounding*marginTerms) {
		return false
	}
	// Either d is the rounding of its terms, or it takes moves beyond all measure to make up the margin.
	return remainder <= CertificateRounding*CertificateRounding*rowTerms ||
		margin*margin > UnboundedDual*reach*remainder
}
