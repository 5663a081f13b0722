package report

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
	"github.com/tubempc/tubempc/tubempc/figure"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

const (
	percent = 100
	// noLoss is the loss below which a cost counts as the exact controller's.
	noLoss = 1e-6
)

// verdict says how a run ended.
func verdict(o analysis.Outcome) string {
	switch {
	case o.Status == tubempc.Diverged:
		return "diverges"
	case o.Status == tubempc.Stuck:
		return fmt.Sprintf("gets stuck at step %d", o.Steps)
	case math.IsNaN(o.Loss):
		return "completes, where the exact controller does not"
	case o.Loss >= 1:
		return fmt.Sprintf("costs %.3g times as much as the exact controller", 1+o.Loss)
	case o.Loss > noLoss:
		return fmt.Sprintf("costs %.3g%% more than the exact controller", percent*o.Loss)
	case o.Loss < -noLoss:
		return fmt.Sprintf("costs %.3g%% less than the exact controller", -percent*o.Loss)
	}
	return "costs the same as the exact controller"
}

// explain gives the error of each run that ended early.
func (w *writer) explain(r analysis.ComparisonResult) {
	for i, run := range r.Runs {
		if run.Err() != nil {
			w.add(block{LeftOut: fmt.Sprintf("The run “%s” ends at %v.", r.Outcomes[i].Controller, run.Err())})
		}
	}
}

func (w *writer) showTubes() error {
	var controllers []tubempc.Controller
	for _, options := range [][]tubempc.Option{{tubempc.Paper, tubempc.Iterations(2)}, {tubempc.Paper, tubempc.Iterations(5)}, {tubempc.Exact}} {
		ctrl, err := w.maps.Controller(options...)
		if err != nil {
			return err
		}
		controllers = append(controllers, ctrl)
	}
	r, err := analysis.Comparison(w.ctx, w.problem, w.options(analysis.Controllers(controllers...), analysis.Steps(w.steps))...)
	if err != nil {
		return err
	}
	w.paragraph("This is the paper’s first figure: Algorithm 1 with m̄ = 2 and m̄ = 5 iterations a step, from a guess of zeros, for %d steps with %v. With 2 it %s; with 5 it %s.",
		w.steps, r.Noise, verdict(r.Outcomes[0]), verdict(r.Outcomes[1]))
	w.figure("tubes", "The states of the two closed loops, with the tube of each step if there is a disturbance.")(w.view.Tube(r.Runs[:2]...))
	w.explain(r)
	w.table("tubes", r.Table())
	w.runTable("paper-2", "Algorithm 1 with m̄ = 2", r.Runs[0])
	w.runTable("paper-5", "Algorithm 1 with m̄ = 5", r.Runs[1])
	return nil
}

func (w *writer) showLoss() error {
	const near = 0.01
	counts := w.withinBudget(2*w.steps, 1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)
	r, err := analysis.Loss(w.ctx, w.problem, w.options(analysis.Iterations(counts...), analysis.Steps(w.steps))...)
	if err != nil {
		return err
	}
	noiseFree := r.Rows[:len(counts)]
	enough := len(noiseFree)
	for enough > 0 && noiseFree[enough-1].Loss <= near {
		enough--
	}
	finding := fmt.Sprintf("even with m̄ = %d, the most that was tried, it %s", counts[len(counts)-1], verdict(noiseFree[len(noiseFree)-1].Outcome))
	if enough < len(noiseFree) {
		finding = fmt.Sprintf("it loses at most 1%% from m̄ = %d on", counts[enough])
	}
	w.paragraph("This is the paper’s second figure: the closed-loop cost of Algorithm 1 against the exact controller’s on the same disturbances. Without noise, %s.", finding)
	w.conclude("Algorithm 1 is the paper’s controller, with m̄ iterations a step. Without noise, %s.", finding)
	w.figure("loss", "The loss against the iterations in a step.")(figure.Loss(r))
	w.table("loss", r.Table())
	return nil
}

func (w *writer) showTiming() error {
	r, err := analysis.Timing(w.ctx, w.problem, w.options()...)
	if err != nil {
		return err
	}
	var means []string
	meanNs := map[tubempc.Method]float64{}
	for _, row := range r.Rows {
		if row.Horizon == w.problem.Horizon() {
			means = append(means, fmt.Sprintf("%.3g µs for %v", row.MeanNs/1000, row.Method))
			meanNs[row.Method] = row.MeanNs
		}
	}
	var text sentences
	text.add(w.noAlgorithm == nil, "This is the paper’s third figure, measured on the machine that wrote this page, with the exact controller as the centralised solver and m̄ = 5 for Algorithm 1.")
	text.add(w.noAlgorithm != nil, "This is measured on the machine that wrote this page.")
	text.add(means != nil, "At N = %d a step takes on average %s.", w.problem.Horizon(), strings.Join(means, ", "))
	if w.paragraph("%v", text); w.noAlgorithm == nil {
		w.paragraph("%s", timingOrder(meanNs))
	}
	if means != nil {
		w.conclude("On this machine a step takes on average %s.", strings.Join(means, ", "))
	}
	w.figure("timing", fmt.Sprintf("Over the first %d steps from the start. Set-up is not counted.", r.Steps))(figure.Timing(r))
	w.table("timing", r.Table())
	return nil
}

// timingOrder sets the mean times of the methods that ran beside the paper's third figure.
func timingOrder(meanNs map[tubempc.Method]float64) string {
	const published = "In the paper Algorithm 1 is the faster, against qpOASES on the condensed problem, whose dense matrices grow with N. "
	const reason = "The exact controller here starts from the last step’s active limits and, with the Riccati P, works only on the stages up to the last of them, " +
		"after which the plan is the LQR law. Algorithm 1 passes over all N stages in each of its iterations."
	switch exact, algorithm := meanNs[tubempc.Exact], meanNs[tubempc.Paper]; {
	case exact == 0 || algorithm == 0:
		return published + reason
	case exact < algorithm:
		return published + "This figure is the reverse, because it has a different centralised solver. " + reason
	}
	return published + "It is the faster here too, against a different centralised solver. " + reason
}

func (w *writer) showComparison() (err error) {
	if w.comparison, err = analysis.Comparison(w.ctx, w.problem, w.options(analysis.Steps(w.steps))...); err != nil {
		return err
	}
	r := w.comparison
	safe := verdict(r.Outcomes[0])
	var text, finding sentences
	text.add(!w.problem.Spec().NoTerminal, "“safe” is the default: it keeps every %s whatever its budget.", w.limit())
	text.add(w.problem.Spec().NoTerminal, "“safe” is the default, though without a terminal set it promises nothing.")
	finding.add(true, "From the start with %v, the default controller, safe, %s.", r.Noise, safe)
	if w.noAlgorithm == nil {
		text.add(true, "“paper” is Algorithm 1 with m̄ = 5, and “exact” solves each step to the end. Over %d steps with %v, safe %s, and paper %s.", w.steps, r.Noise, safe, verdict(r.Outcomes[1]))
		finding.add(true, "Algorithm 1 with m̄ = 5 %s.", verdict(r.Outcomes[1]))
	} else {
		text.add(true, "“exact” solves each step to the end. Over %d steps with %v, safe %s.", w.steps, r.Noise, safe)
	}
	if excess := r.Outcomes[0].SoftExcess; excess > 0 {
		const passes = "Safe goes past a soft limit by at most %.3g."
		text.add(true, passes, excess)
		finding.add(true, passes, excess)
	}
	w.paragraph("%v", text)
	w.conclude("%v", finding)
	if hasOwnStates(w.problem) {
		w.figure("comparison", "Where two controllers agree, one line hides the other.")(w.view.Tube(r.Runs...))
	}
	w.figure("comparison-cost", "The sum up to each step of "+stageCost(w.problem)+".")(figure.Comparison(r))
	w.explain(r)
	w.table("comparison", r.Table())
	for i, run := range r.Runs {
		w.runTable(r.Outcomes[i].Controller, r.Outcomes[i].Controller, run)
	}
	return nil
}

func (w *writer) showMonteCarlo() error {
	// A step of the three controllers together takes about the work of stepWork iterations.
	const stepWork, leastStarts, mostStarts = 10, 4, 50
	if w.iterations < leastIterations {
		return errManySolves
	}
	noises := []tubempc.Noise{tubempc.NoNoise()}
	if w.disturbed() {
		noises = []tubempc.Noise{tubempc.VertexNoise(1), tubempc.VertexNoise(2), tubempc.VertexNoise(3), tubempc.VertexNoise(4)}
	}
	count := min(max(w.iterations/(stepWork*w.steps*len(noises)), leastStarts), mostStarts)
	starts, from, err := w.monteCarloStarts(count)
	if err != nil {
		return err
	}
	r, err := analysis.MonteCarlo(w.ctx, w.problem, w.options(analysis.Starts(starts...), analysis.Noises(noises...), analysis.Steps(w.steps))...)
	if err != nil {
		return err
	}
	setting := fmt.Sprintf("Each controller runs %d steps from %s", w.steps, from)
	if w.disturbed() {
		setting += fmt.Sprintf(", each with %d sequences of disturbances from the corners of W", len(noises))
		if w.problem.Measurement() != nil {
			setting += " and V"
		}
	}
	findings := sentences{setting + "."}
	findings.add(w.problem.Spec().NoTerminal, "%s", inspect.Caveat(w.problem))
	var counts []string
	for _, t := range slices.DeleteFunc(r.Tallies(), func(t analysis.Tally) bool { return t.Controller == tubempc.Exact.String() }) {
		finding := fmt.Sprintf("%s completes %d of %d runs and breaks a %s in %d",
			capital(t.Controller), t.Runs-t.Diverged-t.Stuck, t.Runs, w.limit(), t.Violations)
		if t.SoftExcess > 0 {
			finding += fmt.Sprintf(", with a soft excess of at most %.3g", t.SoftExcess)
		}
		counts = append(counts, finding+".")
		if !math.IsNaN(t.WorstLoss) {
			finding += "; at worst a completed run " + verdict(analysis.Outcome{Loss: t.WorstLoss})
		}
		findings = append(findings, finding+".")
	}
	w.paragraph("%v", findings)
	w.conclude("The controllers also ran from %s. %s", plural(len(starts), "feasible start"), strings.Join(counts, " "))
	w.figure("monte-carlo", "Each point is a run.")(figure.MonteCarlo(r))
	if hasOwnStates(w.problem) {
		w.figure("monte-carlo-starts", "A cross marks a start from which a controller failed.")(w.view.Starts(r))
	}
	w.showEnvelopes(r)
	w.table("monte-carlo", r.Summary())
	w.data("monte-carlo-runs", r.Table())
	if !w.disturbed() || w.noStart != nil {
		return nil
	}
	return w.showWorstNoise()
}

// monteCarloStarts returns some starts, and what the page calls them.
func (w *writer) monteCarloStarts(count int) (starts [][]float64, text string, err error) {
	switch {
	case !hasOwnStates(w.problem) && !w.disturbed():
		return nil, "", errors.New("transfer functions start at rest, so without W or V every run is the same")
	case !hasOwnStates(w.problem):
		return [][]float64{w.problem.Start()}, "rest", nil
	case w.problem.Spec().NoTerminal && inspect.Form(w.problem).HasSoftLimits() && w.noStart == nil:
		// Nearly any state is then feasible, even one from which the plant cannot be held.
		starts = w.startsNearTheLoop(count)
		return starts, plural(len(starts), "start") + " within the range of the exact closed loop", nil
	}
	horizon := w.edgeHorizon()
	starts, err = analysis.FeasibleStarts(w.ctx, w.problem, count, 1, analysis.With(tubempc.Horizon(horizon)))
	return starts, fmt.Sprintf("%d starts spread over the feasible set for N = %d", count, horizon), err
}

// startsNearTheLoop returns the problem's start, and those of some states in the box around the exact closed loop
// that are feasible.
func (w *writer) startsNearTheLoop(count int) [][]float64 {
	lower, upper := w.problem.Start(), w.problem.Start()
	for _, x := range w.exact.States() {
		for i := range x {
			lower[i] = min(lower[i], x[i])
			upper[i] = max(upper[i], x[i])
		}
	}
	rng := rand.New(rand.NewPCG(1, 0))
	starts := [][]float64{w.problem.Start()}
	for range count - 1 {
		x := make([]float64, len(lower))
		for i := range x {
			x[i] = lower[i] + (upper[i]-lower[i])*rng.Float64()
		}
		if _, err := w.exact.Controller().Solve(x); err == nil {
			starts = append(starts, x)
		}
	}
	return starts
}

// limit returns what the page calls a limit that must be kept.
func (w *writer) limit() string {
	if inspect.Form(w.problem).HasSoftLimits() {
		return "hard limit"
	}
	return "limit"
}

// showWorstNoise drives the default controller, and Algorithm 1 where that runs, towards the limits.
func (w *writer) showWorstNoise() error {
	methods := []tubempc.Method{tubempc.Safe}
	if w.noAlgorithm == nil {
		methods = append(methods, tubempc.Paper)
	}
	options := w.options(analysis.Methods(methods...), analysis.Noises(tubempc.WorstNoise()), analysis.Steps(w.steps))
	r, err := analysis.Comparison(w.ctx, w.problem, options...)
	if err != nil {
		return err
	}
	var findings sentences
	for _, o := range r.Outcomes {
		switch {
		case o.Violated:
			findings.add(true, "With the worst noise, %s breaks a %s.", o.Controller, w.limit())
		case o.Status != tubempc.Completed:
			findings.add(true, "With the worst noise, %s %s.", o.Controller, verdict(o))
		default:
			findings.add(true, "With the worst noise, %s keeps every %s.", o.Controller, w.limit())
		}
	}
	w.paragraph("Random corners rarely meet the worst case. Here each controller runs from the problem’s start, "+
		"and gets the sequence that drives it hardest towards a limit. %v", findings)
	w.conclude("%v", findings)
	w.explain(r)
	w.table("worst-noise", r.Table())
	return nil
}

// showEnvelopes draws the first output of a problem with setpoints, or else the first state of the plane, and an input.
func (w *writer) showEnvelopes(r analysis.MonteCarloResult) {
	const caption = "The range and the median of %s over the runs that completed."
	draw, i, labels := figure.StateEnvelope, w.view.X, w.problem.StateLabels()
	if w.problem.Tracks() || !hasOwnStates(w.problem) {
		draw, i, labels = figure.OutputEnvelope, max(slices.Index(inspect.Form(w.problem).Null, false), 0), w.problem.OutputLabels()
	}
	w.figure("monte-carlo-envelope", fmt.Sprintf(caption, labels[i]))(draw(i, r))
	w.figure("monte-carlo-inputs", fmt.Sprintf(caption, w.problem.InputLabels()[0]))(figure.InputEnvelope(0, r))
}
