package analysis

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
	"github.com/tubempc/tubempc/tubempc/table"
)

// TheoremResult holds the constants of the paper's Theorem 1, and what it asks of m̄.
//
// Near Z no σ exists, as J₀(y₀*) falls to zero there and x'Qx does not. So the constants are the largest
// values at sampled states away from Z. More states can only raise them: they are estimates, and prove nothing.
type TheoremResult struct {
	// Samples is the number of states, and Distance the least distance from Z that they keep.
	// It is in the norm of Q, as the lemmas are, unless the option Distance gave it.
	Samples  int
	Distance float64
	// StartGamma is the γ that Assumption 3 needs at the first start, and Gamma the largest over the states.
	StartGamma, Gamma float64
	// Kappa is the largest observed or local κ.
	Kappa float64
	// Eta and Tau are the η and τ of (15) in Lemma 1: the largest slope and curvature of V, in the norm of Q and
	// along the directions in which an input moves the state. Sigma is the σ of Lemma 2, from a guess of zeros.
	// Eta and Tau hold at the optimal next state with w = 0, and Tau is raised until (15) holds at each feasible next
	// state of Algorithm 1. They are +Inf if the feasible set is too thin there to take differences in.
	Eta, Tau, Sigma float64
	// Iterations is Theorem 1's m̄ for these constants. It is +Inf if κ is not below 1.
	Iterations float64
	// Trials are closed loops of Steps steps, by rising m̄. LeastStable is the first m̄ that was stable, or 0 if none was.
	Trials      []Trial
	Steps       int
	LeastStable int
	// Infeasible is the largest m̄ that led from a sampled state to one that is not feasible, or 0 if none did.
	// V is unbounded there, so that Lemma 1 fails for any η and τ, and Iterations is above it.
	Infeasible int
	// Unconverged counts the states at which Rounds ended the iteration early. Their κ and σ may be too small.
	Unconverged int
	// ScaleFreeIterations is Iterations with the largest η/√J₀(y₀*) in place of η. The proof takes √J₀ for J₀
	// in (20), so Iterations changes with the unit of the cost, and is too small where J₀ is below 1. This is not.
	ScaleFreeIterations float64
}

// Trial is the Paper controller at one m̄, from every start with every noise.
type Trial struct {
	Iterations int
	// Status is Completed unless a run diverged or got stuck.
	Status tubempc.Status
	// Distance is the largest distance from Z in the last quarter of a run.
	Distance float64
	// Stable says that all runs completed, with Distance below that of the result.
	Stable bool
}

const (
	// nearShare is the default distance from Z, as a share of the start's.
	nearShare = 0.1
	// maxSamples bounds the states at which the iteration is followed to its end.
	maxSamples = 24
	// The exact controller gets settlingSteps to come near Z, and a trial slack times as long as that took.
	settlingSteps = 1000
	trialFactor   = 4
)

// theoremStudy measures distances from Z as ‖metric·(x − z)‖. metricTube is metric·Z.
type theoremStudy struct {
	*study
	metric     *mat.Dense
	metricTube geom.Sum
}

// Theorem estimates γ, κ, η, τ and σ at up to 24 of the states that the exact controller visits, and from them
//
//	m̄ = 2·log(η√σ + τσ/2) / log(1/κ),
//
// which is (19). It then tries the Paper controller in closed loop, to find how few iterations are stable in practice.
// With rates, a delay or V it is about the planning state, on which the problem is the paper's: the state or its
// estimate, predicted over the delay, and then the last input. It needs a rigid tube and a terminal set.
//
// It reads Starts, Noises (none, and vertex noise with the seeds 1 and 2), Distance, the first of Rhos, Rounds,
// Iterations (1 to 6, 8, 10, 20, 50 and 100), Steps (40, or four times what the exact controller needs to come
// near Z), With and Progress.
func Theorem(ctx context.Context, p tubempc.Problem, options ...Option) (TheoremResult, error) {
	base, err := newAlgorithmStudy(ctx, "Theorem", p, options)
	if err != nil {
		return TheoremResult{}, err
	}
	const scope = "Theorem 1 is about a rigid tube that ends in a terminal set, and this problem has %s. " +
		"Loss shows what each m̄ does in closed loop"
	switch {
	case grows(p):
		return TheoremResult{}, invalid(scope, "a growing tube")
	case base.design().NoTerminal:
		return TheoremResult{}, invalid(scope, "no terminal set")
	}
	base.plant = nil // the theorem is about the model
	s := &theoremStudy{study: base}
	s.noises, s.rhos = s.noisesOr(tubempc.NoNoise(), tubempc.VertexNoise(1), tubempc.VertexNoise(2)), listOr(s.rhos, 1)
	if s.metric, _, err = s.rootOfQ(); err != nil {
		return TheoremResult{}, err
	}
	if s.distance > 0 {
		s.metric = linalg.Identity(s.design().Model.States)
	}
	if s.metricTube, err = s.design().Z.Set().Image(s.metric); err != nil {
		return TheoremResult{}, err
	}
	starts := collect(s.starts, func(x []float64) []float64 { return firstPlanningState(p, x) })
	s.distance = cmp.Or(s.distance, nearShare*s.farthest(starts))
	steps := s.steps
	states, arrival, err := s.sampleStates()
	if err != nil {
		return TheoremResult{}, err
	}
	s.steps = cmp.Or(steps, max(defaultSteps, trialFactor*arrival))
	result := TheoremResult{Samples: len(states), Distance: s.distance, Steps: s.steps}
	if err := s.estimate(&result, states); err != nil {
		return TheoremResult{}, err
	}
	counts := listOr(s.iterations, 1, 2, 3, 4, 5, 6, 8, 10, 20, 50, 100)
	if result.Trials, err = parallel.Map(ctx, len(counts), s.phase(1, 2), func(i int) (Trial, error) { return s.trial(counts[i]) }); err != nil {
		return TheoremResult{}, err
	}
	if i := slices.IndexFunc(result.Trials, func(t Trial) bool { return t.Stable }); i >= 0 {
		result.LeastStable = counts[i]
	}
	return result, nil
}

// rootOfQ returns U and its inverse, where U'U = Q is the weight of the lemmas' norm.
func (s *study) rootOfQ() (root, inverse *mat.Dense, err error) {
	root, inverse, ok := linalg.Root(s.design().Model.Cost.Q)
	if !ok {
		return nil, nil, invalid("Theorem 1 measures states in the norm of Q, and this Q is not positive definite; weigh every state")
	}
	return root, inverse, nil
}

// farthest returns the largest distance of the planning states from Z.
func (s *theoremStudy) farthest(states [][]float64) float64 {
	var farthest float64
	for _, x := range states {
		x = linalg.Apply(s.metric, x)
		nearest, err := s.metricTube.Nearest(x)
		if err != nil { // a state that has run away past all meaning
			return math.Inf(1)
		}
		farthest = max(farthest, floats.Distance(x, nearest, 2))
	}
	return farthest
}

// sampleStates returns planning states away from Z on the exact closed loops, beginning with the first start,
// and the most steps that one of those loops took to come near Z.
func (s *theoremStudy) sampleStates() (states [][]float64, arrival int, err error) {
	first := firstPlanningState(s.problem, s.starts[0])
	if inside, _ := s.design().Z.Set().Contains(first); inside || s.farthest([][]float64{first}) < s.distance {
		return nil, 0, invalid("the start %.6g is too near Z for the constants of Theorem 1 to exist; start further out, or choose a smaller analysis.Distance", s.starts[0])
	}
	s.steps = cmp.Or(s.steps, settlingSteps)
	runs, err := s.exactRuns(s.starts, s.noises)
	if err != nil {
		return nil, 0, err
	}
	for _, run := range runs {
		for step, x := range planningStates(run) {
			if s.farthest([][]float64{x}) < s.distance || s.ctx.Err() != nil {
				break
			}
			if arrival = max(arrival, step+1); step > 0 || !slices.ContainsFunc(states, func(seen []float64) bool { return slices.Equal(seen, x) }) {
				states = append(states, x)
			}
		}
	}
	spread := make([][]float64, min(len(states), maxSamples))
	for i := range spread {
		spread[i] = states[i*len(states)/len(spread)]
	}
	return spread, arrival, s.ctx.Err()
}

func (s *theoremStudy) trial(iterations int) (Trial, error) {
	ctrl, err := s.controller(tubempc.Paper, tubempc.Iterations(iterations), tubempc.Rho(s.rhos[0]))
	if err != nil {
		return Trial{}, err
	}
	trial := Trial{Iterations: iterations}
	for _, start := range s.starts {
		for _, noise := range s.noises {
			run, err := s.simulate(ctrl, start, noise)
			if err = cmp.Or(s.ctx.Err(), err); err != nil {
				return Trial{}, err
			}
			trial.Status = cmp.Or(trial.Status, run.Status())
			trial.Distance = max(trial.Distance, s.farthest(planningStates(run)[3*run.Len()/4:]))
		}
	}
	trial.Stable = trial.Status == tubempc.Completed && trial.Distance < s.distance
	return trial, nil
}

// Table has a row for each constant, with the columns quantity, value, kind and meaning.
// The kind is "exact", "bound", "sampled estimate" or, for +Inf, "unbounded".
func (r TheoremResult) Table() table.Table {
	const exact, bound, estimate = "exact", "bound", "sampled estimate"
	type row struct {
		quantity      string
		value         float64
		kind, meaning string
	}
	rows := []row{
		{"distance", r.Distance, exact, "the sampled states are at least this far from Z"},
		{"γ at the start", r.StartGamma, bound, "enough for Assumption 3 there; another λ* may need less"},
		{"γ", r.Gamma, estimate, "enough for Assumption 3 at all sampled states"},
		{"κ", r.Kappa, estimate, "the slowest contraction of the paper's measure"},
		{"η", r.Eta, estimate, "the largest slope of V (Lemma 1)"},
		{"τ", r.Tau, estimate, "the largest curvature of V (Lemma 1)"},
		{"σ", r.Sigma, estimate, "the largest error of the next state over κ^m̄·J₀ (Lemma 2)"},
		{"m̄ of Theorem 1", r.Iterations, estimate, "2·log(η√σ + τσ/2)/log(1/κ)"},
		{"least stable m̄", missingIfZero(r.LeastStable), estimate, fmt.Sprintf("of those tried, in closed loops of %d steps", r.Steps)},
		{"scale-free m̄", r.ScaleFreeIterations, estimate, "with η/√J₀ for η, so the same in any unit of cost"},
	}
	for i, row := range rows {
		if math.IsInf(row.value, 1) {
			rows[i].kind = "unbounded"
		}
	}
	note := fmt.Sprintf("Estimates are the largest values at %d states that the exact controller visits. More states can only raise them.", r.Samples)
	if r.Infeasible > 0 {
		note += fmt.Sprintf("\nWith m̄ = %d a next state is not feasible. V is unbounded there, so η and τ hold only for more iterations.", r.Infeasible)
	}
	if r.Unconverged > 0 {
		note += fmt.Sprintf("\nAt %d of the states the iteration was stopped before it converged, so κ, σ and m̄ may be too small.", r.Unconverged)
	}
	return tabulate("The constants of Theorem 1", []table.Column{
		table.Strings("quantity", collect(rows, func(r row) string { return r.quantity })),
		table.Floats("value", collect(rows, func(r row) float64 { return r.value })).WithScale(0),
		table.Strings("kind", collect(rows, func(r row) string { return r.kind })),
		table.Strings("meaning", collect(rows, func(r row) string { return r.meaning })),
	}).WithNote(note)
}

// TrialTable has a row for each trial, with the columns iterations, status, distance and stable.
func (r TheoremResult) TrialTable() table.Table {
	return tabulate("Stability of Algorithm 1 in simulation", []table.Column{
		table.Ints("iterations", collect(r.Trials, func(t Trial) int { return t.Iterations })),
		table.Strings("status", collect(r.Trials, func(t Trial) string { return t.Status.String() })),
		table.Floats("distance", collect(r.Trials, func(t Trial) float64 { return t.Distance })),
		table.Bools("stable", collect(r.Trials, func(t Trial) bool { return t.Stable })),
	}).WithNote(fmt.Sprintf("Stable: every run completes, and stays within %.3g of Z for the last quarter of its %d steps.", r.Distance, r.Steps))
}

// String prints the table.
func (r TheoremResult) String() string { return r.Table().String() }
