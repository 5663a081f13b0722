package activeset

import (
	"math"

	"github.com/tubempc/tubempc/internal/kernel"
)

// Iterative refinement. When limits are active for hundreds of stages the multipliers are huge,
// and a point computed from them misses its working rows by more than the tolerance. Refinement
// solves for the small correction alone, and adds that to the point.

// refinement follows the largest error in a working row from round to round.
type refinement struct {
	rounds   int
	residual float64
	stuck    bool    // the last round did not halve it
	planes   float64 // the largest error in a cutting plane, which counts less
}

func (s *Solver) beginRefinement() {
	s.accuracy = refined
	s.constraints.BeginRefinement()
	for slot := range s.rows {
		s.slack[slot] = s.softness[slot] * s.target[slot]
	}
	s.refinement.residual = s.measureResiduals()
	s.refinement.stuck = false
}

// measureResiduals sets deviation and residuals for the last z, and returns the largest error of a working row.
// That of a soft row counts as a share of its slack.
func (s *Solver) measureResiduals() (largest float64) {
	var planes float64
	if s.search != nil {
		s.constraints.Deviation(s.deviation)
	}
	for slot, r := range s.rows {
		s.residuals[slot] = s.residualOf(r) - s.slack[slot]
		size := math.Abs(s.residuals[slot]) / (1 + math.Abs(s.slack[slot]))
		if r.Stage == cutStage {
			planes = max(planes, size)
		} else {
			largest = max(largest, size)
		}
	}
	s.refinement.planes = planes
	return max(largest, PlaneShare*planes)
}

// residualOf returns a'z − b of a row or a plane, at the last z.
func (s *Solver) residualOf(r Row) float64 {
	if r.Stage == cutStage {
		return kernel.Dot(s.cuts.normal(r), s.deviation) - s.cuts.offsets[r.Index]
	}
	return s.constraints.Residual(r)
}

// refine is solveSubproblem for the change of b that cancels the errors in the working rows.
// It turns those errors, in residuals, into the change of the multipliers.
func (s *Solver) refine() {
	n, delta := s.n, s.residuals[:len(s.rows)]
	clear(s.nuChange)
	for slot := range delta {
		delta[slot] -= kernel.Dot(s.lowerRow(slot), delta)
		kernel.AddScaled(s.nuChange, delta[slot]*s.inverse[slot], s.reduced[slot*(n+1):][:n])
	}
	if s.search != nil {
		s.refineStart()
	}
	for slot := range delta {
		delta[slot] = (delta[slot] + kernel.Dot(s.nuChange, s.reduced[slot*(n+1):])) * s.inverse[slot]
	}
	s.backSubstitute(delta)
	// Along a fixed direction Δν is noise that moves no z. The multipliers must go with the true ν.
	s.solveTarget(s.answer.Multiplier)
}

// refineStart moves the query by ΔFrom, which nuChange holds, and searches Z again.
// It leaves Δν in nuChange, and Δz₀ in deviation.
func (s *Solver) refineStart() {
	for i := range s.query.From {
		s.query.From[i] += s.nuChange[i] + (s.deviation[i] - s.answer.Point[i])
	}
	s.query.Precise = true
	s.search.Nearest(&s.query, &s.answer)
	kernel.Difference(s.start, s.x, s.answer.Point)

	// Δν follows from T·Δν = ΔFrom + Δz₀. As a difference of two
	// multipliers it would carry their rounding, times the condition number of T.
	kernel.Difference(s.deviation, s.deviation, s.answer.Point)
	kernel.AddScaled(s.nuChange, 1, s.deviation)
	s.root.Factor(s.query.Metric)
	s.root.Solve(s.nuChange)
}

// correctPoint applies the correction that refine found.
func (s *Solver) correctPoint() Point {
	delta := s.residuals[:len(s.rows)]
	point := s.constraints.Correct(s.rows, delta, s.deviation)
	for slot, change := range delta {
		s.slack[slot] += s.softness[slot] * change
	}
	s.Cost = point.MoveCost + kernel.Dot(s.start, s.start) + s.slackCost()

	r := &s.refinement
	residual := s.measureResiduals()
	r.stuck = r.rounds >= MaxRefinements || residual > r.residual/2
	r.residual = residual
	r.rounds++
	return point
}

// slackCost returns Σ s²/σ.
func (s *Solver) slackCost() (cost float64) {
	for slot, softness := range s.softness[:len(s.rows)] {
		if softness > 0 {
			cost += s.slack[slot] * s.slack[slot] / softness
		}
	}
	return cost
}
