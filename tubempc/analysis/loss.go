package analysis

import (
	"context"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
	"github.com/tubempc/tubempc/tubempc/table"
)

// LossResult is the closed-loop cost of Algorithm 1 against m̄.
type LossResult struct {
	// Rows are ordered by noise, then m̄.
	Rows    []LossRow
	Problem tubempc.Problem
}

// LossRow is one closed loop of the Paper controller.
type LossRow struct {
	Outcome
	Noise      tubempc.Noise
	Iterations int
	// ExactCost is the paper's J∞: the exact controller's cost on the same disturbances.
	ExactCost float64
}

// Loss compares the Paper controller at several m̄ with the Exact one, as in the paper's second figure.
// If the exact controller cannot run from the start, that is the error.
//
// It reads Iterations (1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000), Noises (none, and uniform with seed 1),
// Steps, the first of Starts, Plant, With and Progress.
func Loss(ctx context.Context, p tubempc.Problem, options ...Option) (LossResult, error) {
	s, err := newAlgorithmStudy(ctx, "Loss", p, options)
	if err != nil {
		return LossResult{}, err
	}
	counts := listOr(s.iterations, 1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)
	noises := s.noisesOr(tubempc.NoNoise(), tubempc.UniformNoise(1))
	exact, err := s.exactRuns(s.starts[:1], noises)
	if err != nil {
		return LossResult{}, err
	}
	rows, err := parallel.Map(ctx, len(noises)*len(counts), s.progress, func(i int) (LossRow, error) {
		noise, reference, count := noises[i/len(counts)], exact[i/len(counts)], counts[i%len(counts)]
		ctrl, err := s.controller(tubempc.Paper, tubempc.Iterations(count))
		if err != nil {
			return LossRow{}, err
		}
		run, err := s.simulate(ctrl, s.starts[0], noise)
		names := []string{tubempc.Paper.String(), tubempc.Exact.String()}
		pair := outcomes(names, []tubempc.Trajectory{run, reference}, 1)
		return LossRow{pair[0], noise, count, pair[1].Cost}, err
	})
	return LossResult{rows, p}, err
}

// Table has the columns noise, iterations, status, cost, exact_cost and loss.
func (r LossResult) Table() table.Table {
	return tabulate("Loss of Algorithm 1 against its iterations", []table.Column{
		table.Strings("noise", collect(r.Rows, func(l LossRow) string { return l.Noise.String() })),
		table.Ints("iterations", collect(r.Rows, func(l LossRow) int { return l.Iterations })),
		table.Strings("status", collect(r.Rows, func(l LossRow) string { return l.Status.String() })),
		table.Floats("cost", collect(r.Rows, func(l LossRow) float64 { return l.Cost })),
		table.Floats("exact_cost", collect(r.Rows, func(l LossRow) float64 { return l.ExactCost })).WithHeading("exact cost"),
		table.Floats("loss", collect(r.Rows, func(l LossRow) float64 { return l.Loss })).AsPercent(),
	}).WithNote(withCaveat("The loss is the cost above the exact controller's. The cost of a run that got stuck is that of the steps it took.", " ", r.Problem))
}

// String prints the table.
func (r LossResult) String() string { return r.Table().String() }
