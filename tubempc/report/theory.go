package report

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
	"github.com/tubempc/tubempc/tubempc/figure"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

func (w *writer) showConvergence() error {
	if w.iterations < leastIterations {
		return errManyIterations
	}
	n := w.problem.Horizon()
	var starts [][]float64
	for _, share := range []float64{0.25, 0.5, 0.75, 1} {
		start := w.problem.Origin().X
		floats.AddScaled(start, share, inspect.Deviation(w.problem, w.problem.Start()))
		starts = append(starts, start)
	}
	const curves = 5 + 4 + 4
	rounds := w.rounds(curves)
	var results []analysis.ConvergenceResult
	for _, varied := range []analysis.Option{analysis.Rhos(1, 3, 10, 30, 100), analysis.Horizons((n+1)/2, (3*n+3)/4, n, max(n, min((3*n+1)/2, maxEdgeHorizon))), analysis.Starts(starts...)} {
		r, err := analysis.Convergence(w.ctx, w.problem, w.options(varied, analysis.Rounds(rounds))...)
		if err != nil {
			return err
		}
		results = append(results, r)
	}
	byRho, byHorizon, byStart := results[0], results[1], results[2]
	w.paragraph("Here Algorithm 1 stays at the start and iterates from a guess of zeros, at most %d times. %s", rounds, convergenceFindings(byRho.Curves))
	w.figure("measure", "Errors are measured against the iteration’s own limit, as λ* is not unique.")(figure.Measure(byRho.Curves[0]))
	w.figure("convergence", "The proximal weight ρ is 1 in the paper.")(figure.Convergence(byRho))
	w.figure("rate-rho", "The rate against ρ.")(figure.Rate(byRho))
	w.figure("rate-horizon", "The rate against the horizon, where the start is feasible.")(figure.Rate(byHorizon))
	w.figure("rate-start", "The rate at states between "+originName(w.problem)+" and the start.")(figure.Rate(byStart))

	all := analysis.ConvergenceResult{Problem: w.problem, LeftOut: byHorizon.LeftOut, Curves: slices.Concat(byRho.Curves,
		slices.DeleteFunc(byHorizon.Curves, func(c analysis.Curve) bool { return c.Horizon == n }), byStart.Curves[:len(byStart.Curves)-1])}
	w.table("convergence", all.Table())
	w.data("convergence-history", all.History())
	return nil
}

// convergenceFindings compares the first curve, which has the paper's ρ, with the fastest.
func convergenceFindings(curves []analysis.Curve) string {
	// A cycle shows as a measure that ends this far above that of the mean of two iterates, and above rounding.
	const cycleRatio, rounding = 1e6, 1e-14
	paper, fastest := curves[0], curves[0]
	for _, c := range curves {
		if c.Needed > 0 && (fastest.Needed == 0 || c.Needed < fastest.Needed) {
			fastest = c
		}
	}
	text := fmt.Sprintf("The observed κ is %.5g", paper.Kappa)
	if !math.IsNaN(paper.Rate) {
		text += fmt.Sprintf(", and the iteration’s linear map at the solution gives %.5g", paper.Rate*paper.Rate)
	}
	if paper.Needed > 0 {
		text += fmt.Sprintf(". To match the solution to about three digits, ξ needs %s.", plural(paper.Needed, "iteration"))
	} else {
		text += ". In that many iterations ξ does not match the solution to three digits."
	}
	if fastest.Rho != paper.Rho {
		text += fmt.Sprintf(" With ρ = %g it needs %d.", fastest.Rho, fastest.Needed)
	}
	if first, last := paper.Points[0], paper.Points[len(paper.Points)-1]; paper.Settled && last.Measure > max(cycleRatio*last.Averaged, rounding*first.Measure) {
		text += fmt.Sprintf(" The paper’s measure stops at %.2g: y and λ end in a cycle of two points, and only their mean converges.", last.Measure)
	}
	return text
}

func (w *writer) showTheorem() error {
	// Theorem follows at most 24 states, and tries each m̄ with three noises for up to twice the report's steps.
	const states, runs = 24, 3 * 2
	if w.iterations < leastIterations {
		return errManyIterations
	}
	counts := w.withinBudget(runs*w.steps, 1, 2, 3, 4, 5, 6, 8, 10, 20, 50, 100, 200)
	r, err := analysis.Theorem(w.ctx, w.problem, w.options(analysis.Iterations(counts...), analysis.Rounds(w.rounds(states)))...)
	if err != nil {
		return err
	}
	theory := fmt.Sprintf("give m̄ = %.0f", r.Iterations)
	if math.IsInf(r.Iterations, 1) {
		theory = "give no m̄, as κ is not seen to be below 1 or another constant is unbounded"
	} else if r.Unconverged > 0 {
		theory += ", which may be too small, as the iteration was not followed to its end"
	}
	practice := fmt.Sprintf("no m̄ up to %d is stable", counts[len(counts)-1])
	if r.LeastStable > 0 {
		practice = fmt.Sprintf("the least stable m̄ is %d", r.LeastStable)
		for _, trial := range slices.Backward(r.Trials) {
			if !trial.Stable && trial.Iterations > r.LeastStable {
				practice += fmt.Sprintf(", but more is not always better: %d is not stable", trial.Iterations)
				break
			}
		}
	}
	w.paragraph("Theorem 1 bounds the iterations that make Algorithm 1 stable. Its constant σ does not exist near Z, so all are estimated at %s at least %.3g from Z in the norm of Q. They %s. In simulation %s.",
		plural(r.Samples, "state"), r.Distance, theory, practice)
	w.conclude("Estimates of the constants of Theorem 1, on the stability of Algorithm 1, %s. In simulation %s.", theory, practice)
	w.figure("theorem", "Each point is the worst of the closed loops with that m̄.")(figure.Theorem(r))
	w.table("theorem", r.Table())
	w.data("theorem-trials", r.TrialTable())
	return nil
}

func (w *writer) showInvariance() error {
	r, err := analysis.Invariance(w.ctx, w.problem)
	if err != nil {
		return err
	}
	w.paragraph("The paper’s argument that Algorithm 1 always has a next step needs X to be robust control invariant. The %v controller does not need that. %v", tubempc.Safe, r)
	if !r.Holds {
		w.conclude("Assumption 4 fails, so Algorithm 1 may steer to a state from which it cannot go on. The %v controller does not need it.", tubempc.Safe)
	}
	w.figure("assumption-4", "This is decided exactly, by linear programs.")(figure.Invariance(r))
	w.data("assumption-4", r.Table())
	return nil
}
