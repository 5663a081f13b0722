package tubempc

import (
	"fmt"
	"math"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/route"
	"github.com/tubempc/tubempc/internal/scaled"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/internal/uncertain"
)

// scaledPlanner is the planner of Safe and Exact with the scaled tube.
type scaledPlanner struct {
	*scaled.Controller
	engine  *engine
	history []float64 // nil without a delay
}

// useScaledTube gives the engine its planner and, under Recover, the rescue.
func (e *engine) useScaledTube() error {
	c := e.core
	budget := activeset.Unlimited
	if c.settings.method == Safe {
		budget = c.settings.budget
	}
	p := &scaledPlanner{Controller: c.sets.design.Tables.NewController(budget), engine: e}
	if d := c.diagram; d.UnderWay.Len > 0 {
		p.history = make([]float64, d.Used.Len+d.UnderWay.Len)
	}
	e.planner = p
	if !c.settings.recover {
		return nil
	}
	solver, err := c.newSolver()
	e.rescue = &scaledRescue{online: solver, engine: e}
	return err
}

func (p *scaledPlanner) track(s *signals.Signals, d *signals.Diagram) { p.SetTarget(s.Get(d.Target)) }

// Step also hands over the stages under way, as the model error depends on them.
func (p *scaledPlanner) Step(x []float64) ([]float64, error) {
	if p.history != nil {
		s, d := p.engine.signals, p.engine.core.diagram
		copy(p.history, s.Get(d.Used))
		copy(p.history[d.Used.Len:], s.Get(d.UnderWay))
		p.SetHistory(p.history)
	}
	return p.Controller.Step(x)
}

// scaledRescue gives an input where the scaled tube has no plan. It plans with the tube as it is at rest,
// so even a plan that keeps those limits proves nothing.
type scaledRescue struct {
	online
	engine *engine
}

func (r *scaledRescue) Step(x []float64) ([]float64, error) {
	if e := r.engine; e.tracker != nil {
		r.track(e.signals, e.core.diagram)
	}
	return r.online.Step(x)
}

func (r *scaledRescue) Route() route.Route { return route.Recovered }

func (r *scaledRescue) Report() route.Report {
	report := r.online.Report()
	report.Route = route.Recovered
	report.Gap = math.Inf(1)
	return report
}

// refuseScaled returns the error of something that needs the QP of the other tubes, or nil.
func (s *Spec) refuseScaled(what string) error {
	if !s.isScaled() {
		return nil
	}
	return fail(ErrInvalid, "%s cannot serve the scaled tube, whose limits depend on the plan. "+
		"Use the safe or the exact "+
		`controller without iterations, or "tube": "rigid" or "growing", which lump the uncertainty into W`, what)
}

// scaledFitError says what share of the uncertainty would fit.
func (p Problem) scaledFitError(design *formulate.Design) *FitError {
	fit := design.Fit
	e := &FitError{Scale: fit.LargestDisturbance()}
	cause := "no gain that the search finds is proved to stabilize every plant of the set"
	if p.spec.K != nil {
		cause = "the given K is not proved to stabilize every plant of the set"
	}
	worst, _ := fit.Tightest()
	if worst >= 0 {
		l := design.Limits[worst]
		e.Limit = l.Text
		e.Needed = design.Margins[worst]
		e.Available = l.Room
		if !(l.Room > 0) {
			e.whole = fmt.Sprintf("the scaled tube needs room around the point of rest, and the limit %s leaves none. "+
				`Widen the limit, or use "tube": "rigid"`, l.Text)
			return e
		}
	}
	if fit.Stable() {
		cause = fmt.Sprintf("even at rest it needs %.4g of the %.4g available for %s", e.Needed, e.Available, e.Limit)
	}
	e.whole = fmt.Sprintf("the scaled tube does not fit: %s. %s", cause, p.scaledCures(fit))
	return e
}

func (p Problem) scaledCures(fit *scaled.Fit) (text string) {
	percent := func(share float64) string { return fmt.Sprintf("%.3g%%", roundDown(100*share)) }
	if share := fit.LargestUncertainty(); share == 0 {
		text = fmt.Sprintf("W alone is too large: %s of both W and the uncertainty would fit",
			percent(fit.LargestScale()))
	} else {
		text = percent(share) + " of the uncertainty would fit"
		if ofW := fit.LargestDisturbance(); ofW > 0 {
			text += ", or " + percent(ofW) + " of W"
		}
		switch name := fit.Costliest(); {
		case name == uncertain.RemainderName:
			text += "; the error of sampling costs most, so choose a shorter Ts"
		case name == uncertain.ModelsName:
			text += "; the spread of the models costs most"
		default:
			text += "; " + name + " costs most"
		}
	}
	switch n, _ := p.Dims(); {
	case p.spec.K != nil:
		text += ". Leave K out to have a gain found"
	case n <= 2 && p.form.PlansOnState() && p.spec.Ts == 0 && !p.Tracks():
		text += ". For so few states, baseline.Invariant is exact"
	}
	return text
}

// lumpingAdvice is for a FitError of an uncertain plant with another tube.
func (s *Spec) lumpingAdvice() string {
	if !s.isUncertain() || s.V.Dim() != 0 {
		return ""
	}
	return `. This W includes the uncertainty at its worst, and "tube": "scaled" (Scaled in Go) takes far more`
}

// whyNoScaledPlan says how near the state would have to be.
func (s TubeSets) whyNoScaledPlan(x []float64) string {
	d, state := s.design, s.stateText(x)
	text := fmt.Sprintf("from %s, no plan of %d steps keeps the limits for every plant of the set", state, d.Horizon)
	if d.Delay > 0 || linalg.IsZero(x) { // a plan then depends on more than x
		return text + ". Start nearer the point of rest"
	}
	longer := min(longerHorizons*d.Horizon, max(triedVariables/d.Model.Inputs, d.Horizon))
	if tables, err := d.Fit.Design(longer); err == nil && tables.Prober()(x) {
		return fmt.Sprintf("%s. Lengthen the horizon to %d, or start nearer the point of rest", text, longer)
	}
	return fmt.Sprintf("%s. Start nearer the point of rest: %.3g times as far from it there is a plan",
		text, roundDown(d.Tables.Range(x)))
}

// scaledText is the summary of a scaled tube, after its gain.
func (s TubeSets) scaledText() string {
	d := s.design
	text := fmt.Sprintf("  X_T    : none, as each plan is checked for all time, in %s",
		plural(len(d.Cover.Channels), "channel"))
	if worst, share := d.Fit.Tightest(); worst >= 0 {
		text += fmt.Sprintf("\n  These sets are those of a plan at rest, where the tube takes %.0f%% of the tightest "+
			"limit, %s.",
			100*share, d.Limits[worst].Text)
	}
	if share := d.Fit.LargestUncertainty(); !math.IsInf(share, 1) {
		text += fmt.Sprintf("\n  This gain would fit %.3g times the uncertainty.", roundDown(share))
	}
	return text
}
