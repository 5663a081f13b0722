package activeset

import (
	"math"

	"github.com/tubempc/tubempc/internal/kernel"
)

// Iterative refinement. When limits are active for hundreds of stages, or the setpoint is far away, the multipliers
// are huge, and a point computed from them misses its working rows by more than the tolerance. Refinement
// solves for the small correction alone, and adds that to the point.

// refinement is the state of the rounds on one working set.
type refinement struct {
	rounds   int     // in this solve
	age      int     // rounds on this working set
	residual float64 // the largest error in a working row after the last round
	// stride multiplies the step of ν while the rounds gain nothing. See refine.
	stride float64

	shift, nuStep []float64 // the sum of the changes of the query, and the change of ν
}

func newRefinement(n int) refinement {
	return refinement{shift: make([]float64, n), nuStep: make([]float64, n)}
}

// over reports whether another round is pointless.
func (r *refinement) over() bool { return r.age >= MaxRefinements || r.rounds >= MaxRefinementsInAll }

func (s *Solver) beginRefinement() {
	s.accuracy = refined
	s.constraints.BeginRefinement()
	for slot := range s.rows {
		s.slack[slot] = s.softness[slot] * s.target[slot]
	}
	r := &s.refinement
	r.age = 0
	r.stride = 1
	r.residual = s.measureResiduals()
	clear(r.shift)
}

// measureResiduals sets work to the errors of the working rows at the last z, and returns the largest.
// That of a soft row counts as a share of its slack.
func (s *Solver) measureResiduals() (largest float64) {
	for slot, r := range s.rows {
		s.correction[slot] = s.constraints.Residual(r) - s.slack[slot]
		largest = max(largest, math.Abs(s.correction[slot])/(1+math.Abs(s.slack[slot])))
	}
	return largest
}

// trusts reports whether a violation is more than the error of the point, as far as that is known.
func (s *Solver) trusts(point Point) bool {
	return s.accuracy != refined || s.refinement.residual <= FeasibleTolerance || s.refinement.residual < TrustedShare*point.Violation
}

// refine is solveSubproblem for the change of b that cancels the errors in the working rows.
// It turns those errors, in correction, into the change of the multipliers.
func (s *Solver) refine() {
	n, r := s.n, &s.refinement
	delta := s.correction[:len(s.rows)]
	clear(r.nuStep)
	for slot := range delta {
		delta[slot] -= kernel.Dot(s.lowerRow(slot), delta)
		kernel.AddScaled(r.nuStep, delta[slot]*s.inverse[slot], s.reduced[slot*(n+1):][:n])
	}
	if s.search != nil {
		s.refineStart()
	}
	for slot := range delta {
		delta[slot] = (delta[slot] + kernel.Dot(r.nuStep, s.reduced[slot*(n+1):])) * s.inverse[slot]
	}
	s.backSubstitute(delta)
	// Along a fixed direction Δν is noise that moves no z. The multipliers must go with the true ν.
	s.solveTarget(s.answer.Multiplier)
}

// refineStart moves the query by ΔFrom, which nuStep holds, searches Z again, and leaves Δν in nuStep.
//
// Where the working rows fix the start at a place that Z does not reach, the point stays, and each round adds the
// same step to ν. That is a ray of the dual problem. Ever longer strides along it lead to a multiplier that
// turns negative, to another face of Z, or to a certificate of infeasibility.
func (s *Solver) refineStart() {
	r := &s.refinement
	kernel.AddScaled(r.shift, r.stride, r.nuStep)
	copy(s.start, s.answer.Point)
	s.query.Correction = r.shift
	s.query.Precise = true
	s.search.Nearest(&s.query, &s.answer)

	// Δν follows from T·Δν = ΔFrom − ΔPoint. As a difference of two
	// multipliers it would carry their rounding, times the condition number of T.
	for i := range r.nuStep {
		r.nuStep[i] = r.stride*r.nuStep[i] + (s.start[i] - s.answer.Point[i])
	}
	s.root.Factor(s.query.Metric)
	s.root.Solve(r.nuStep)
	kernel.Difference(s.start, s.x, s.answer.Point)
}

// correctPoint applies the correction that refine found.
func (s *Solver) correctPoint() Point {
	delta := s.correction[:len(s.rows)]
	point := s.constraints.Correct(s.rows, delta, s.start)
	s.Cost = point.MoveCost + kernel.Dot(s.start, s.start)
	for slot, softness := range s.softness[:len(delta)] {
		if softness > 0 {
			s.slack[slot] += softness * delta[slot]
			s.Cost += s.slack[slot] * s.slack[slot] / softness
		}
	}

	r := &s.refinement
	residual := s.measureResiduals()
	if math.Abs(residual-r.residual) <= RepeatingResidual*residual && residual > FeasibleTolerance {
		r.stride *= StrideGrowth
	} else {
		r.stride = 1
	}
	r.residual = residual
	r.rounds++
	r.age++
	return point
}

// lastResort is the outcome of a solve that refinement did not bring to a certified optimum.
func (s *Solver) lastResort(violation float64) Outcome {
	if violation <= FeasibleTolerance {
		return Feasible
	}
	return s.infeasibleOrStalled(s.rows, s.lambda)
}
