package report

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
	"github.com/tubempc/tubempc/tubempc/figure"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

const (
	// The limit in the plane admits the paper's table. Beyond the plane each region costs far more.
	maxPlanarRegions = 50_000
	maxSolidRegions  = 5000
	maxExplicitSize  = 4 // states
	// A region's cost grows with the horizon and with the facets of Z. Past these sizes the limit is that for solids.
	maxExplicitHorizon = 70
	maxPlanarFacets    = 200
	// maxDrawnRegions is about as many as a figure can show.
	maxDrawnRegions = 12_000
)

func (w *writer) regionOptions() ([]analysis.Option, error) {
	n, _ := w.problem.Dims()
	if inspect.Form(w.problem).Forecast.Taken {
		return nil, errors.New("an explicit solution would need every value of a forecast as a parameter")
	}
	tube, listed := w.sets.TubeFacets()
	if !listed && w.disturbed() && !w.grows() {
		return nil, errors.New("an explicit solution needs the facets of Z, and this Z has too many to list")
	}
	if n > maxExplicitSize {
		return nil, fmt.Errorf("the regions multiply with each state, so a report computes them for at most %d states, and this plant has %d", maxExplicitSize, n)
	}
	// The last input and the setpoint are parameters, as the states are.
	planned, _ := w.sets.P().Dims()
	if n = planned + len(inspect.FirstSetpoint(w.problem)); n > maxExplicitSize {
		return nil, fmt.Errorf("the regions multiply with each parameter, so a report computes them for at most %d, and the states with the last inputs and the setpoints are %d", maxExplicitSize, n)
	}
	limit := maxPlanarRegions
	if _, facets, _ := tube.Halfspaces(); n > 2 || len(facets) > maxPlanarFacets && !w.grows() {
		limit = maxSolidRegions
	}
	options := []analysis.Option{analysis.With(tubempc.MaxRegions(limit))}
	if w.problem.Horizon() > maxExplicitHorizon {
		options = append(options, analysis.Horizons(w.usable(1, 5, 10, 20, 40)...))
	}
	return options, nil
}

func (w *writer) showRegions() error {
	options, err := w.regionOptions()
	if err != nil {
		return err
	}
	r, err := analysis.Regions(w.ctx, w.problem, w.options(options...)...)
	if err != nil {
		return err
	}
	if len(r.Rows) == 0 {
		return r.LeftOut[0].Err
	}
	last := r.Rows[len(r.Rows)-1]
	var text sentences
	text.add(true, "The optimal input is affine in the state on each of many regions.")
	text.add(inspect.HasRates(w.problem), "The last input counts as part of that state.")
	text.add(w.problem.Tracks(), "The setpoint is a parameter too.")
	text.add(true, "At N = %d they number %d, and the control law takes %.0f kB.", last.Horizon, last.Regions, float64(last.Bytes)/1000)
	text.add(r.Stages.Regions > 0 && !w.grows(), "The stage maps of Algorithm 1 have %d regions in %.0f kB at any horizon.", r.Stages.Regions, float64(r.Stages.Bytes)/1000)
	w.paragraph("%v", text)
	caption := "The explicit solution against the horizon."
	if r.Stages.Regions > 0 && !w.grows() {
		caption = "The explicit solution grows with the horizon, and the stage maps do not."
	}
	w.figure("regions", caption)(figure.Regions(r))
	w.figure("memory", "Our figures include the structure that finds a state’s region.")(figure.Memory(r))
	w.table("regions", r.Table())

	horizon := r.Rows[0].Horizon
	for _, row := range r.Rows {
		if row.Horizon <= w.problem.Horizon() && row.Regions <= maxDrawnRegions {
			horizon = row.Horizon
		}
	}
	if !hasOwnStates(w.problem) {
		w.leaveOut("The partition", errNoStates)
	} else if err := w.showPartition(min(horizon, w.problem.Horizon())); err != nil {
		w.leaveOut("The partition", err)
	}
	return nil
}

func (w *writer) showPartition(horizon int) error {
	r, err := analysis.Partition(w.ctx, w.problem, analysis.With(tubempc.Horizon(horizon)), analysis.Plane(w.view.X, w.view.Y))
	if err != nil {
		return err
	}
	w.figure("partition", fmt.Sprintf("The regions fill the feasible set, whose area here is %.6g.", r.Area()))(figure.Partition(r))
	if near, ok := w.zoomWindow(); ok {
		p, err := figure.Partition(r)
		if err == nil {
			p.Title.Text = "The same, near " + originName(w.problem)
			p.X.Min, p.X.Max = max(p.X.Min, near.left), min(p.X.Max, near.right)
			p.Y.Min, p.Y.Max = max(p.Y.Min, near.bottom), min(p.Y.Max, near.top)
		}
		w.figure("partition-near", "The part that the closed loop passes through.")(p, err)
	}
	w.data("partition", r.Table())
	return nil
}

func (w *writer) showLaw() error {
	// In iterations of Algorithm 1, a slice's outline takes about outlineWork, and its full grid as much again.
	const outlineWork, fine, coarse = 100_000, 101, 41
	if !hasOwnStates(w.problem) {
		return errNoStates
	}
	if w.iterations < outlineWork/20 {
		return errManySolves
	}
	plane, resolution, n := analysis.Plane(w.view.X, w.view.Y), coarse, w.edgeHorizon()
	var outlines []analysis.Slice
	if w.iterations >= outlineWork {
		resolution = fine
		for _, horizon := range w.usable((n+3)/4, (n+1)/2) {
			shorter, err := analysis.Law(w.ctx, w.problem, plane, analysis.Resolution(2), analysis.With(tubempc.Horizon(horizon)))
			if err != nil && !errors.Is(err, tubempc.ErrInfeasible) {
				return err
			}
			if err == nil && horizon < n {
				outlines = append(outlines, shorter.Slice)
			}
		}
	}
	options, where := []analysis.Option{plane, analysis.Resolution(resolution), analysis.With(tubempc.Horizon(n))}, "over the feasible set"
	if near, ok := w.zoomWindow(); ok {
		options = append(options, analysis.Window(near.left, near.right, near.bottom, near.top))
		where = "over the part of the feasible set around the closed loop"
	}
	r, err := analysis.Law(w.ctx, w.problem, w.options(options...)...)
	if err != nil {
		return err
	}
	var text sentences
	text.add(w.scaled(), "A state is feasible if some plan from it keeps all limits for all time, with every plant of the set.")
	text.add(!w.problem.Spec().NoTerminal && !w.scaled(), "A state is feasible if some plan from it keeps all limits and ends in X_T.")
	text.add(w.problem.Spec().NoTerminal, "A state is feasible if some plan from it keeps all limits. Without a terminal set, the next state need not be.")
	text.add(inspect.Form(w.problem).HasSoftLimits(), "Only the hard limits count for that.")
	text.add(true, "The optimal input and cost come from the exact controller on a grid %s%s.", where, inspect.Conditions(w.problem))
	text.add(w.problem.Measurement() != nil, "The state here is the estimate.")
	w.paragraph("%v", text)
	elsewhere := func(s analysis.Slice) bool { return len(s.Through) > 2 && !slices.Equal(s.Through, r.Through) }
	outlines = append(slices.DeleteFunc(outlines, elsewhere), r.Slice)
	slices.Reverse(outlines)
	caption := fmt.Sprintf("At N = %d its area is about %.4g.", n, r.Area())
	if r.CutOff {
		caption = fmt.Sprintf("At N = %d it is unbounded or vast, and is cut off here.", n)
	}
	w.figure("feasible-set", caption)(figure.Feasible(outlines...))
	w.figure("control-law", "The optimal input, "+w.problem.InputLabels()[0]+".")(figure.Law(r, 0))
	w.figure("value-function", "The cost of the optimal plan.")(figure.Value(r))
	w.data("law", r.Table())
	return nil
}
