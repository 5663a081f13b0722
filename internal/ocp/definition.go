// Package ocp states and solves the stage-wise QP of every controller. It is problem (5) of the paper, with
// limits that may span (q, v), and with a steady state (x_s, u_s) = Mθ to plan about. With ỹₖ = (q̃ₖ, ṽₖ):
//
//	minimise    Σₖ (ỹₖ'Σₖỹₖ + 2gₖ'ỹₖ) + q̃_N'Pq̃_N + 2g_N'q̃_N + |θ − θ̄|² + Σ slack²/σ,
//	subject to  q̃ₖ₊₁ = Aₖq̃ₖ + Bₖṽₖ + fₖ,      where q̃ = q − x_s and ṽ = v − u_s,
//	            rowsₖ·(qₖ, vₖ) ≤ boundsₖ + slack,   terminal rows on (q̃_N, θ),   rows on θ alone,
//	            x − q₀ ∈ Z.
//
// θ may be empty, and Z may be {0}. The input is u = v₀ + K(x − q₀).
//
// A [Definition] gives the matrices, a [Model] has them in flat form, and a [Horizon] adds the Riccati factors for
// N stages. These are immutable and shared: their fields are exported to be read. A [QP] is one goroutine's
// solver. Its vectors θ̄, fₖ, gₖ, bounds and σ can change between steps, with no factorisation.
// The QP from [NewVaryingQP] has matrices of its own for each stage, and refactors them in place.
package ocp

import (
	"errors"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/riccati"
)

// The kinds of error. Package realtime describes them.
var (
	ErrInvalid    = errors.New("invalid input")
	ErrInfeasible = errors.New("infeasible")
	ErrFirstStage = errors.New("the first stage of Algorithm 1 is infeasible")
	ErrNumerical  = errors.New("numerical trouble")
)

// Definition gives the data that all stages share. Its shapes are trusted.
type Definition struct {
	A, B *mat.Dense
	Cost riccati.Cost
	// P is the terminal cost, and LQR the gain that continues a plan past its end. If Stationary, P is
	// the Riccati solution, so that every stage has that gain and an unconstrained tail can be left out.
	P, LQR     *mat.Dense
	Stationary bool

	// Limits are rows on (q, v).
	// Unless Offsets is nil, Offsets[k] replaces theirs at stage k, and the last go on for ever.
	Limits  Halfspaces
	Offsets [][]float64
	// Terminal has rows on (q̃_N, θ).
	Terminal Halfspaces
	// Steady is M, or nil without θ. SteadyLimits has rows on θ, no more than there are Limits.
	Steady       *mat.Dense
	SteadyLimits Halfspaces

	// Z is the set of x − q₀, and Gain the K of the input. ZFacets may list the facets of Z.
	Z       nearest.Summands
	ZFacets Halfspaces
	Gain    *mat.Dense
	// Regularisation, if it is larger, replaces the share by which P₀ is kept definite. Single precision needs more.
	Regularisation float64

	// Updated gives each QP room for affine terms, linear costs and bounds by stage, and Soft room for soft rows.
	Updated, Soft bool
	// Softness and TerminalSoftness have σ for the Limits and the terminal rows of a Soft QP. Nil leaves them hard.
	Softness, TerminalSoftness []float64
	// Invariant says that the terminal set is invariant under the LQR law, which must then be what continues a plan.
	Invariant bool

	// FreeMoves, unless 0, is the control horizon. From that stage on, ṽ = FixedGain·q̃.
	FreeMoves int
	FixedGain *mat.Dense
}
