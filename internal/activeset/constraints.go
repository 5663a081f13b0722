// Package activeset is a dual active-set solver for
//
//	minimise |z|² + Σ sᵢ²/σᵢ   subject to   Az ≤ b + s,   x − z₀ ∈ Z.
//
// z = (z₀, z₁) has two parts. The start z₀ has the dimension of the set Z, and is empty if there is no set.
// The moves z₁ are the rest. A row is soft if its σ is above zero; a hard row has no slack s.
// The rows of A are never formed: [Constraints] gives their products. docs/solver.md derives the method.
//
// The set constraint is never linearised. It stays in every subproblem beside the working rows, where it
// becomes a nearest-point problem on Z in the metric that those rows leave. So the solver
// needs no facets of Z, and moving along its boundary is no change of the working set.
package activeset

import "math"

// Unlimited is the budget of a solve to the end.
const Unlimited = math.MaxInt

// Row names one row of A.
type Row struct{ Stage, Index int32 }

// Point describes the z that the Constraints formed last.
type Point struct {
	// MoveCost is |z₁|².
	MoveCost float64
	// Worst is the row that z violates most, if Violation is above zero. Soft rows in the working set do not count.
	Worst     Row
	Violation float64
}

// Constraints is a set of rows a'z ≤ b, scaled so that an excess of 1 is about the size of the limit.
type Constraints interface {
	// Products sets products to those of row r with the working rows, and start to its part on z₀.
	// It returns |a|², b and σ.
	Products(r Row, working []Row, products, start []float64) (norm, bound, softness float64)
	// Combine forms d = (start, 0) + Σ weightᵢ·aᵢ. It sets products to those of d with the rows, and start to its part
	// on z₀. It returns the squared norm of its part on z₁, summed from the entries so that no digit cancels.
	// It leaves the last z as it is.
	Combine(rows []Row, weights, products, start []float64) (moveNorm float64)
	// Evaluate forms z from z₀ = start and z₁ = −Σ λᵢaᵢ. It sets gradient to the part of Σ λᵢaᵢ on z₀.
	Evaluate(working []Row, lambda, start, gradient []float64) Point

	// BeginRefinement makes the last z the one to correct.
	BeginRefinement()
	// Residual returns a'z − b at the last z.
	Residual(r Row) float64
	// Deviation sets dst to x − z₀ at the last z, without the rounding of x and z₀ if they are huge.
	Deviation(dst []float64)
	// Correct adds −Σ δᵢaᵢ to the moves of the z to correct, and startChange to its start.
	// The result is the last z, and the next to correct.
	Correct(working []Row, delta, startChange []float64) Point
}

// Outcome is how a solve ended. A larger one is worse.
type Outcome int

const (
	// Solved: z is feasible and certified optimal.
	Solved Outcome = iota
	// Feasible: z is feasible, but not certified.
	Feasible
	// Exhausted: the budget ran out; z keeps the set constraint but maybe not the rows.
	Exhausted
	// Infeasible: there is no z, as a checked certificate shows.
	Infeasible
	// Stalled: rounding prevents progress. There may or may not be a z.
	Stalled

	// undecided is the outcome of a step after which the solve goes on.
	undecided Outcome = -1
)

// Result describes a solve. The point z is the last that the Constraints formed.
type Result struct {
	Outcome Outcome
	// Cost is that of z with its slacks, and LowerBound the best dual value.
	Cost, LowerBound float64
	// Changes counts the rows added and dropped.
	Changes int
}
