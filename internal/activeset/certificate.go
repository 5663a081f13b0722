package activeset

import (
	"math"

	"github.com/tubempc/tubempc/internal/kernel"
)

// A Farkas certificate is a sum of hard rows with weights y ≥ 0. Write it as g'z₀ + d'z₁ ≤ y'b. As x − z₀ ∈ Z,
//
//	d'z₁ ≤ −margin,   where   margin = g'x − h_Z(g) − y'b.
//
// So no z exists if d = 0 and the margin is above zero. The factors only suggest y: the sum is formed anew from the rows.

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

// provesInfeasible checks a certificate. The rows are the working ones, and perhaps the one that add factored last.
func (s *Solver) provesInfeasible(rows []Row, weights []float64) bool {
	y := s.weights[:len(rows)]
	var margin, marginTerms, rowTerms float64
	reach := s.size // the cost of the data, and of meeting each row alone
	for slot := range y {
		y[slot] = max(weights[slot], 0)
		if s.softness[slot] > 0 {
			y[slot] = 0
		}
		bound := s.bound(slot)
		margin -= y[slot] * bound
		marginTerms += y[slot] * math.Abs(bound)
		rowTerms += y[slot] * y[slot] * s.norms[slot]
		if s.norms[slot] > 0 {
			reach += bound * bound / s.norms[slot]
		}
	}
	g := s.combined
	remainder := s.constraints.Combine(rows, y, s.work[:len(rows)], g) // |d|²
	if s.search != nil {
		margin += kernel.Dot(g, s.x) - s.search.Support(g)
		marginTerms += math.Sqrt(kernel.Dot(g, g) * s.size)
	}
	if !(margin > MarginRounding*marginTerms) {
		return false
	}
	// Either d is the rounding of its terms, or it takes moves beyond all measure to make up the margin.
	return remainder <= CertificateRounding*CertificateRounding*rowTerms || margin*margin > UnboundedDual*reach*remainder
}
