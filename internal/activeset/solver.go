package activeset

import (
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/nearest"
)

// accuracy is how well the subproblem on the working set is solved.
type accuracy int

const (
	rough   accuracy = iota // the search in Z may stop early
	precise                 // it goes on to rounding level
	refined                 // and the last z is corrected, not formed again
)

// Solver keeps its working set from solve to solve. It is for one goroutine.
type Solver struct {
	workingSet
	polish float64 // the violation above which even a feasible z is refined once

	// The nearest-point problem. All is empty if there is no set Z.
	search              *nearest.Search
	searchWork          int
	query               nearest.Query
	answer              nearest.Answer
	root                nearest.Root
	start               []float64 // z₀
	gradient            []float64 // the part of A'λ on z₀
	deviation, nuChange []float64 // x − z₀ and Δν, while z is being corrected
	cuts                cuts

	// The solve under way.
	Result
	x               []float64
	size            float64 // the squared size of the data
	allowed, budget int     // the caller's budget, and the one in force
	spent           float64 // multiplications with the factors
	idle            int     // rows added since the lower bound last rose
	accuracy        accuracy
	base            float64 // the subproblem's cost without the set constraint
	closedGap       float64 // how near to the lower bound a cost counts as optimal
	doubtful        Row     // the last change dropped this row for a multiplier that may be rounding
	lenient         bool    // such rows stay
	refinement      refinement
	point           Point // the last z, in the careful method
}

// noRow differs from every row.
var noRow = Row{Index: -1}

// New returns a solver with an empty working set, of which capacity rows can be independent. z may be nil.
// A point that passes a row by more than polish is refined once, even if it counts as feasible.
func New(constraints Constraints, z *nearest.Set, capacity int, polish float64) *Solver {
	s := &Solver{workingSet: workingSet{constraints: constraints, capacity: capacity}, polish: polish}
	if z != nil {
		s.n = z.Dim()
		s.search = nearest.NewSearch(z)
		s.searchWork = z.Work()
		s.query = nearest.NewQuery(s.n)
		s.answer = nearest.NewAnswer(s.n)
		s.root = nearest.NewRoot(s.n)
		s.start = make([]float64, s.n)
		s.gradient = make([]float64, s.n)
		s.deviation = make([]float64, s.n)
		s.nuChange = make([]float64, s.n)
	}
	room := min(capacity, ReservedRows) + 2
	s.reserve(room)
	s.cuts = newCuts(constraints, s.n)
	s.cuts.reserve(room)
	return s
}

// Add puts a row in the working set, unless it depends on those there. Any multiplier that is not negative will do.
func (s *Solver) Add(r Row, lambda float64) { s.add(r, lambda) }

// WorkingSet returns the rows and their multipliers, valid until the next change.
func (s *Solver) WorkingSet() ([]Row, []float64) { return s.rows, s.lambda[:len(s.rows)] }

// Resume has the search in Z start from a hint, which may be nil.
func (s *Solver) Resume(hint *nearest.Hint) {
	if s.search != nil {
		s.search.Resume(hint)
	}
}

// Record sets hint to where the search in Z ended.
func (s *Solver) Record(hint *nearest.Hint) {
	if s.search != nil {
		s.search.Record(hint)
	}
}

// Solve starts from the working set, and makes at most budget changes to it.
// size is the squared size of the data, on which rounding is judged.
func (s *Solver) Solve(x []float64, size float64, budget int) Result {
	s.begin(x, size, budget)
	for s.Outcome == undecided {
		if s.spend() {
			s.budget = 0
		}
		s.Outcome = s.iterate()
	}
	if s.gaveUp() && s.spent <= maxWork {
		s.Outcome = s.solveCarefully()
	}
	if s.gaveUp() {
		s.Outcome = Stalled
	}
	return s.Result
}

// gaveUp reports whether the solve ended with no answer, and not because the caller's budget ran out.
func (s *Solver) gaveUp() bool {
	return s.Outcome == Stalled || s.Outcome == Exhausted && s.Changes < s.allowed
}

// spend counts the work of an iteration, and reports whether the solve has had too much.
func (s *Solver) spend() bool {
	s.spent += float64(len(s.rows) * len(s.rows))
	return s.spent > maxWork
}

func (s *Solver) begin(x []float64, size float64, budget int) {
	s.Result = Result{Outcome: undecided}
	s.x = x
	s.size = size
	s.allowed = budget
	s.budget = min(budget, ChangesToSolve(s.capacity))
	s.accuracy = rough
	s.doubtful = noRow
	s.lenient = false
	s.refinement = refinement{}
	s.spent = 0
	s.idle = 0
	if s.search == nil {
		return
	}
	supports := SupportsPerChange * (s.n + 1) * (s.budget + 1)
	allowedWork := SearchWorkPerChange * (float64(budget) + 1)
	if float64(supports)*float64(s.searchWork) > allowedWork {
		supports = int(allowedWork / float64(s.searchWork))
	}
	s.search.Begin(min(size, TouchingSize*s.search.SetSize()), supports)
	s.size += s.search.SetSize()
}

// ChangesToSolve is more changes than a solve from nothing needs unless it cycles.
func ChangesToSolve(capacity int) int { return 500 + 20*capacity }

// iterate makes one change to the working set, or solves its subproblem more accurately.
func (s *Solver) iterate() Outcome {
	s.solveSubproblem()

	// Dual feasibility: no multiplier may turn negative.
	if slot, step := s.blockingRow(); slot >= 0 {
		return s.dropRow(slot, step)
	}
	copy(s.lambda, s.target[:len(s.rows)])

	// Primal feasibility: no row may be violated.
	point := s.evaluate()
	if math.IsNaN(s.Cost) {
		return Stalled
	}
	if s.dualLooksUnbounded() {
		return s.infeasibleOrStalled(s.rows, s.lambda)
	}
	if point.Violation > FeasibleTolerance && !slices.Contains(s.rows, point.Worst) {
		return s.addRow(point)
	}

	// Complementarity: the working rows must hold as equalities.
	return s.certify(point.Violation)
}

// solveSubproblem minimises with the working rows as equalities. It sets start, and target to their multipliers.
func (s *Solver) solveSubproblem() {
	if s.accuracy == refined {
		s.refine()
		return
	}
	if s.n == 2 {
		s.base = s.eliminatePlanar(s.query.Metric, s.query.From)
	} else {
		s.base = s.eliminate(s.query.Metric, s.query.From)
	}
	if s.search != nil {
		kernel.Difference(s.query.From, s.x, s.query.From)
		s.query.Known = s.LowerBound - s.base
		s.query.Precise = s.accuracy == precise
		s.search.Nearest(&s.query, &s.answer)
		kernel.Difference(s.start, s.x, s.answer.Point)
	}
	s.solveTarget(s.answer.Multiplier)
}

// blockingRow returns the multiplier that reaches zero first on the way to target, and how far along, or −1.
func (s *Solver) blockingRow() (slot int, step float64) {
	slot, step = -1, math.Inf(1)
	var rounding float64
	if s.lenient {
		rounding = s.multiplierError()
	}
	for i, target := range s.target[:len(s.rows)] {
		if target < -rounding && target*s.norms[i] < -NegligibleRelease {
			now := max(s.lambda[i], 0)
			ratio := now / (now - target)
			if ratio < step || ratio == step && target < s.target[slot] {
				slot, step = i, ratio
			}
		}
	}
	return slot, step
}

func (s *Solver) multiplierError() float64 { return MultiplierRounding * (s.base + s.answer.Distance) }

// dropRow moves the multipliers by step towards target, and takes out the row whose multiplier that spends.
func (s *Solver) dropRow(slot int, step float64) Outcome {
	if s.Changes >= s.budget {
		s.formPoint()
		return Exhausted
	}
	s.doubtful = noRow
	if s.target[slot] > -s.multiplierError() {
		s.doubtful = s.rows[slot]
	}
	for i, target := range s.target[:len(s.rows)] {
		s.lambda[i] += step * (target - s.lambda[i])
	}
	s.remove(slot)
	s.Changes++
	s.accuracy = min(s.accuracy, precise)
	return undecided
}

// formPoint forms z from the multipliers of the subproblem, and sets its cost.
func (s *Solver) formPoint() Point {
	point := s.constraints.Evaluate(s.rows, s.target[:len(s.rows)], s.start, s.gradient)
	s.Cost = point.MoveCost + kernel.Dot(s.start, s.start)
	if s.soft {
		for slot, lambda := range s.target[:len(s.rows)] {
			s.Cost += s.softness[slot] * lambda * lambda // the slack is σλ
		}
	}
	return point
}

// evaluate forms z, and raises the lower bound.
func (s *Solver) evaluate() Point {
	point := s.formPoint()
	s.raiseLowerBound()
	if s.accuracy == refined {
		return s.correctPoint()
	}
	return point
}

// raiseLowerBound evaluates the dual function at (λ, ν),
//
//	−|ν − A'λ|² − Σ σᵢλᵢ² − 2λ'b + 2(ν'x − h_Z(ν)),
//
// from the point and not from the factors, so that it is a bound whatever their error.
func (s *Solver) raiseLowerBound() {
	value := -s.Cost - s.answer.Gap
	size := s.Cost
	for i, nu := range s.answer.Multiplier {
		start, dualStart := s.start[i], nu-s.gradient[i]
		value += start*start - dualStart*dualStart + 2*nu*start
	}
	data, at := s.data, s.n
	for _, lambda := range s.target[:len(s.rows)] {
		term := lambda * data[at]
		value -= 2 * term
		size += math.Abs(term)
		at += s.n + 1
	}
	if value > s.LowerBound {
		s.LowerBound = value
		s.idle = 0
	}
	s.closedGap = 2 * (GapTolerance*size + GapFloor*s.size)
}

// addRow adds the most violated row. If it is a combination Σ pᵢaᵢ of the working rows, multiplier moves to it from
// those with pᵢ > 0, which changes no z, until one is spent and leaves. With no such row the rows conflict.
func (s *Solver) addRow(point Point) Outcome {
	r := point.Worst
	s.lenient = s.lenient || r == s.doubtful
	s.idle++
	if s.idle > MaxIdleAdditions { // each should raise the bound
		return Stalled
	}
	var lambda float64
	for exchanges := 0; s.Changes < s.budget; exchanges++ {
		s.Changes++
		if s.add(r, lambda) {
			s.accuracy = rough
			s.doubtful = noRow
			return undecided
		}
		weights := s.dependence()
		if exchanges == 0 && !s.conflicts(weights) {
			// The row may hold wherever the working rows do. Then it is they that are off.
			return s.certify(point.Violation)
		}
		slot, step := s.spentFirst(weights, NegligibleShare)
		if slot < 0 {
			return s.infeasibleOrStalled(append(s.rows, r), weights)
		}
		kernel.AddScaled(s.lambda, step, weights[:len(s.rows)])
		lambda += step
		s.remove(slot)
	}
	return Exhausted
}

// conflicts reports whether a dependent row is violated wherever the working rows hold as equalities.
func (s *Solver) conflicts(weights []float64) bool {
	var excess, terms float64
	for slot, weight := range weights {
		excess -= weight * s.bound(slot)
		terms += math.Abs(weight * s.bound(slot))
	}
	return excess > FeasibleTolerance+DependentRow*terms
}

// spentFirst returns the working row whose multiplier reaches zero first along weights, and how far along, or −1.
// A row takes no real part in a dependence if its term is a negligible share of the dependent row.
func (s *Solver) spentFirst(weights []float64, negligible float64) (slot int, step float64) {
	slot, step = -1, math.Inf(1)
	last := len(s.rows)
	for i, weight := range weights[:last] {
		if weight >= 0 || weight*weight*s.norms[i] <= negligible*negligible*s.norms[last] {
			continue
		}
		if ratio := max(s.lambda[i], 0) / -weight; ratio < step {
			slot, step = i, ratio
		}
	}
	return slot, step
}

// certify closes the gap in Z, and then what rounding left in the rows.
func (s *Solver) certify(violation float64) Outcome {
	polished := violation <= s.polish && !s.illConditioned()
	if s.accuracy == refined {
		polished = violation <= FeasibleTolerance && s.refinement.residual <= FeasibleTolerance
	}
	switch {
	case s.answer.Progress == nearest.Rough:
		s.accuracy = precise
	case polished && s.answer.Progress == nearest.Interrupted:
		return Feasible
	case polished && s.Cost-s.LowerBound <= s.closedGap:
		return Solved // all KKT conditions hold
	case s.accuracy != refined:
		s.beginRefinement()
	case polished || s.refinement.stuck:
		return Stalled
	}
	return undecided
}

// illConditioned reports whether rounding in the working rows may not show in the gap, or may be magnified in z.
// It is if a working row, or the face of Z, is nearly parallel to the other rows, or if Z is lost in the rounding of x.
func (s *Solver) illConditioned() bool {
	for slot, norm := range s.norms[:len(s.rows)] {
		if norm*s.inverse[slot] > MaxAmplification {
			return true
		}
	}
	if s.search != nil && s.search.SetSize() > 0 && s.size > FarFromSet*s.search.SetSize() {
		return true
	}
	return kernel.Dot(s.answer.Multiplier, s.answer.Multiplier) > MaxAmplification*s.answer.Distance
}
