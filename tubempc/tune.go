package tubempc

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/tune"
)

// Tuning is a tube gain with the multiple of W that fits under it.
type Tuning struct {
	// Problem has the gain as its K.
	Problem Problem
	K       *mat.Dense
	// Scale is the multiple of W at which the minimal tube uses up a limit, or +Inf if it never does. Z is larger by up
	// to ε. With an observer it is the multiple of W and V together. Before is the same for the gain that the problem
	// had, and after Tune is never more.
	Scale, Before float64
	// Radius is the largest modulus of a pole of A + BK. The nearer to 1, the more terms Z has.
	Radius float64
	// Exhausted says that the search ended at its limit of work, so that tuning the result again may gain more.
	Exhausted bool
	// Range is how far the states with a plan reach, as a share of the way to the limits: the geometric mean along each
	// axis, and up to three states along the diagonals. RangeBefore is that of the old gain. Only TuneRange gives them.
	Range, RangeBefore float64
}

// Tune searches for the tube gain that fits the most W. The problem's present tube need not fit.
// The search is local and deterministic, and takes a few seconds at most up to twelve states.
// For the scaled tube it is TuneRange.
func (p Problem) Tune() (Tuning, error) {
	if err := p.refuseProved("tune, as it tunes its own terminal gain"); err != nil {
		return Tuning{}, err
	}
	if err := p.check(); err != nil {
		return Tuning{}, err
	}
	if p.form.IsScaled() {
		return p.TuneRange()
	}
	if !p.form.Disturbed() && !p.form.Forecast.Bounded() {
		return Tuning{}, fail(ErrInvalid, "the problem has no W, so there is no tube to tune; "+
			"give W, or fit one to a log")
	}
	problem, start, err := p.tuningProblem()
	if err != nil {
		return Tuning{}, classify(err)
	}
	result, err := tune.Search(problem, start, tune.Thorough)
	if errors.Is(err, tune.ErrTooSlow) {
		return Tuning{}, fail(ErrLimit, "%w: a pole of A + BK is too near 1; "+
			"sample more slowly, or start from a faster K", err)
	} else if err != nil {
		return Tuning{}, kindError{ErrUnstable, err}
	}
	tuned, err := p.With(func(s *Spec) { s.K = result.K })
	if err != nil {
		return Tuning{}, err
	}
	return Tuning{
		Problem:   tuned,
		K:         result.K,
		Scale:     result.Scale,
		Before:    result.StartScale,
		Exhausted: result.Exhausted,
		Radius:    linalg.SpectralRadius(linalg.Sum(problem.A, linalg.Product(problem.B, result.K))),
	}, nil
}

var errTransferGain = fail(ErrInvalid, "transfer functions name no states for a gain K to act on. "+
	"The tube gain is the LQR's, so raise dR or R for a gentler one, or give A, B and C in their place")

// tuningProblem returns the plant that the tube gain acts on, with its disturbance and limits, and the present gain.
func (p Problem) tuningProblem() (problem tune.Problem, start *mat.Dense, err error) {
	if p.spec.Transfer != nil {
		return problem, nil, errTransferGain
	}
	design, err := formulate.Gains(*p.form)
	if err != nil {
		return problem, nil, err
	}
	problem.A, problem.B, _ = design.Planned()
	var taken []float64
	if problem.Disturbance, taken, err = design.ForTuning(p.spec.N); err != nil {
		return problem, nil, err
	}
	size := p.plannedStates()
	for i, l := range design.Limits {
		if l.Room > 0 && !l.IsSoft() {
			row := design.Row(l)
			problem.Rows = append(
				problem.Rows,
				tune.Row{State: row[:size], Input: row[size:], Limit: l.Room, Taken: taken[i]},
			)
		}
	}
	return problem, linalg.Copy(design.Gain), nil
}

// String gives the gain, and what it fits beside the old one.
func (t Tuning) String() string {
	if t.K == nil {
		return "Tuning (zero value)"
	}
	sets := t.Problem.noiseName()
	multiple := func(scale float64) string {
		if math.IsInf(scale, 1) {
			return "any multiple of " + sets
		}
		return fmt.Sprintf("%.4g times %s", scale, sets)
	}
	lines := []string{titled("Tube gain of problem", t.Problem.Name())}
	for i, row := range linalg.Rows(t.K) {
		lines = append(lines, fmt.Sprintf("  K, row %d = %.6g", i+1, row))
	}
	before := "the old gain fits " + multiple(t.Before)
	if t.Range > 0 {
		lines = append(lines, fmt.Sprintf("  States have a plan up to %.3g%% of the way to the limits, on average; "+
			"with the old gain, %.3g%%.", 100*t.Range, 100*t.RangeBefore))
	}
	if t.Scale == t.Before {
		before = "the search found none better than the old gain"
	}
	lines = append(
		lines,
		fmt.Sprintf("  It fits %s; %s.", multiple(t.Scale), before),
		fmt.Sprintf("  Its slowest pole has modulus %.4g.", t.Radius),
	)
	if t.Scale <= 1 {
		lines = append(lines, "  The tube still does not fit. Shrink "+sets+", or widen the limits.")
	}
	if t.Exhausted {
		lines = append(lines, "  The search ended at its limit of work; tuning the result again may gain more.")
	}
	return strings.Join(lines, "\n")
}
