package activeset

import (
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/nearest"
)

// The careful method takes over where rounding stalls the fast one: with a far setpoint, a heavy weight, or a start
// that costs almost nothing. It is the method of Goldfarb and Idnani (1983), and avoids three squarings and
// cancellations:
//
//   - Each step changes z and λ by what the errors of the rows call for. Neither is ever formed anew from huge data.
//   - Each pivot comes from the part of its row that is orthogonal to the others, not from a difference of squares.
//   - Z enters by cutting planes, which are rows like any other, and not by the metric T.

// solveCarefully starts again from z = 0, with the rows that the fast method came to.
func (s *Solver) solveCarefully() Outcome {
	s.beginCarefully()
	outcome := undecided
	for outcome == undecided {
		outcome = s.iterateCarefully()
		if s.spend() {
			outcome = Stalled
		}
	}
	s.finishCarefully()
	if outcome == Exhausted && s.search != nil { // z may lie outside Z
		return Stalled
	}
	return outcome
}

func (s *Solver) beginCarefully() {
	s.budget = min(s.allowed, s.Changes+ChangesToSolve(s.capacity))
	s.refinement = refinement{}
	rows := s.rows
	s.Clear()
	if s.search != nil && s.cutAlong(Row{Stage: cutStage}, s.answer.Multiplier) {
		rows = slices.Insert(rows, 0, Row{Stage: cutStage})
	}
	for _, r := range rows { // each moves to its own place or an earlier one
		s.addCarefully(r, 0)
	}
	clear(s.slack)
	clear(s.start)
	s.constraints.Evaluate(nil, nil, s.start, s.gradient)
	s.constraints.BeginRefinement()
	s.move(s.lambda[:len(s.rows)])
}

// finishCarefully bounds the cost, and takes the planes out of the working set.
func (s *Solver) finishCarefully() {
	kernel.Difference(s.start, s.x, s.deviation)
	s.Cost = s.point.MoveCost + kernel.Dot(s.start, s.start) + s.slackCost()
	s.LowerBound = s.Cost
	for slot, residual := range s.residuals[:len(s.rows)] { // z is optimal for bounds that differ by the residuals
		s.LowerBound -= 2 * math.Abs(s.lambda[slot]*residual)
	}
	for slot := len(s.rows) - 1; slot >= 0; slot-- {
		if s.rows[slot].Stage == cutStage {
			s.remove(slot)
		}
	}
}

// iterateCarefully makes the working rows hold, and then adds the most violated row or plane.
func (s *Solver) iterateCarefully() Outcome {
	worst, violation := s.point.Worst, s.point.Violation
	r := &s.refinement
	settled := r.residual <= s.polish*SettledShare || r.rounds >= MaxCarefulRounds
	known := r.residual < TrustedShare*violation && !slices.Contains(s.rows, worst)
	if !settled && !known {
		return s.stepCarefully()
	}
	if !known && !(r.residual <= FeasibleTolerance) {
		return Stalled
	}
	plane, excess := s.separate()
	if excess > violation && excess > PlaneNoise*r.planes {
		worst, violation = plane, excess
	}
	switch {
	case violation <= FeasibleTolerance && settled:
		return Solved // all KKT conditions hold
	case violation <= FeasibleTolerance:
		return s.stepCarefully()
	}
	return s.enter(worst, violation)
}

// stepCarefully moves towards the point where the working rows hold,
// as far as keeps the multipliers from turning negative.
func (s *Solver) stepCarefully() Outcome {
	size := len(s.rows)
	delta := s.target[:size]
	copy(delta, s.residuals)
	s.solveGram(delta)
	blocking, step := -1, 1.0
	for slot, change := range delta {
		if lambda := max(s.lambda[slot], 0); lambda+step*change < 0 {
			blocking, step = slot, lambda/-change
		}
	}
	if blocking < 0 && kernel.Dot(delta, s.residuals) > UnboundedDual*s.size && s.provesInfeasible(s.rows, delta) {
		return Infeasible
	}
	if blocking >= 0 && s.Changes >= s.budget {
		return Exhausted
	}
	for slot := range delta {
		delta[slot] *= step
		s.lambda[slot] += delta[slot]
	}
	s.move(delta)
	s.refinement.rounds++
	if blocking >= 0 {
		s.removeCarefully(blocking)
		s.Changes++
	}
	return undecided
}

// move changes z for a change of the multipliers, and measures the errors of the working rows there.
func (s *Solver) move(delta []float64) {
	startChange := s.start
	clear(startChange)
	for slot, change := range delta {
		kernel.AddScaled(startChange, -change, s.data[slot*(s.n+1):][:s.n])
		s.slack[slot] += s.softness[slot] * change
	}
	rows, weights := s.cuts.withoutPlanes(s.rows, delta)
	s.point = s.constraints.Correct(rows, weights, startChange)
	s.refinement.residual = s.measureResiduals()
}

// enter adds a violated row. If it is a combination of the working rows, it takes the place of one, as in addRow.
func (s *Solver) enter(r Row, violation float64) Outcome {
	var lambda float64
	for s.Changes < s.budget {
		s.Changes++
		if s.addCarefully(r, lambda) {
			slot := len(s.rows) - 1
			s.slack[slot] = 0
			s.residuals[slot] = violation
			s.refinement = refinement{residual: violation}
			return s.stepCarefully()
		}
		weights := s.dependence()
		slot, step := s.spentFirst(weights, DependentRow)
		if slot < 0 {
			return s.infeasibleOrStalled(append(s.rows, r), weights)
		}
		kernel.AddScaled(s.lambda, step, weights[:len(s.rows)])
		lambda += step
		s.removeCarefully(slot)
	}
	return Exhausted
}

func (s *Solver) removeCarefully(slot int) {
	size := len(s.rows)
	copy(s.slack[slot:], s.slack[slot+1:size])
	copy(s.residuals[slot:], s.residuals[slot+1:size])
	s.remove(slot)
	s.refinement.rounds = 0
}

// separate returns the plane that cuts x − z₀ off from Z, and by how much.
func (s *Solver) separate() (plane Row, excess float64) {
	if s.search == nil {
		return plane, 0
	}
	plane = s.cuts.unused(s.rows)
	if !s.cutAlong(plane, s.search.Outward(s.deviation)) {
		return plane, 0
	}
	return plane, s.residualOf(plane)
}

// cutAlong makes a plane the one that touches Z with a normal. It reports false if that is zero.
func (s *Solver) cutAlong(plane Row, normal []float64) bool {
	offset, width := s.search.Extent(normal)
	if width == 0 { // Z is a point in each coordinate that the normal sees, so only the data has a size
		width = nearest.FlatWidth * math.Sqrt(kernel.Dot(normal, normal)*s.size)
	}
	if !(width > 0) || math.IsInf(width, 1) {
		return false
	}
	for i, v := range normal {
		s.cuts.normal(plane)[i] = v / width
	}
	s.cuts.offsets[plane.Index] = offset / width
	return true
}

// addCarefully is add for a row or a plane, with the pivot from Gram–Schmidt with reorthogonalisation.
func (s *Solver) addCarefully(r Row, lambda float64) bool {
	size, n := len(s.rows), s.n
	if size+1 >= len(s.lambda) {
		s.reserve(2 * (size + 1))
	}
	data := s.data[size*(n+1):][:n+1]
	if r.Stage == cutStage {
		normal := s.cuts.normal(r)
		for i, v := range normal {
			data[i] = -v
		}
		data[n] = s.cuts.offsets[r.Index] - kernel.Dot(normal, s.x)
		s.norms[size] = kernel.Dot(normal, normal)
		s.softness[size] = 0
	} else {
		s.norms[size], data[n], s.softness[size] = s.constraints.Products(r, nil, nil, data[:n])
		s.norms[size] += s.softness[size]
	}
	clear(s.lowerRow(size))
	pivot := s.orthogonalise(append(s.rows, r))
	if !(pivot > 0) || size == s.capacity {
		return false
	}
	s.accept(r, lambda, pivot)
	return true
}

// orthogonalise finds the row of L for the last of the rows, and returns its pivot, or 0 if it depends on the others.
// Each pass forms what is left of that row, and takes out what the others explain of it.
func (s *Solver) orthogonalise(rows []Row) float64 {
	size := len(s.rows)
	last, products := s.lowerRow(size), s.work[:size+1]
	for range MaxOrthogonalisations {
		weights := s.dependence()
		norm := s.cuts.combine(rows, weights, products, s.gradient)
		norm += kernel.Dot(s.gradient, s.gradient)
		var terms float64
		for slot, weight := range weights {
			norm += s.softness[slot] * weight * weight
			products[slot] += s.softness[slot] * weight
			terms += s.norms[slot] * weight * weight
		}
		if !(norm > DependentRow*DependentRow*terms) {
			return 0
		}
		pivot := norm
		for i := range size {
			products[i] -= kernel.Dot(s.lowerRow(i), products)
			last[i] += products[i] * s.inverse[i]
			pivot -= products[i] * products[i] * s.inverse[i]
		}
		if pivot > norm/2 { // little cancelled, so another pass would change nothing
			return pivot
		}
	}
	return 0
}
