package tubempc

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/realtime"
	"github.com/tubempc/tubempc/tubempc/table"
)

// Table has a row for each step: the state x, the input u, the disturbance w (Ew), the route, the
// nominal q and v, the stage cost, the plan's cost and gap, the margin to the limits, and the work done.
// Where they apply, the outputs y, the setpoint r, the estimate xhat and the measurement noise n follow,
// and then the measured disturbances d, the rest of the scenario, and soft_excess.
func (t Trajectory) Table() table.Table { return t.table(0) }

// table has the rows from a step on.
func (t *Trajectory) table(from int) table.Table {
	p, reports := t.problem(), t.reports[from:]
	n, m := p.Dims()
	vectors := func(symbol string, width int, s signal) []table.Column {
		return vectorColumns(symbol, width, len(reports), t.rows(s, from))
	}
	margin := func(step int) float64 { return t.approachAt(step).shownMargin() }
	outputs := 0
	if s := &p.spec; s.C != nil || s.D != nil || s.Y.Dim() != 0 || s.tracks() {
		outputs = p.outputCount()
	}
	return mustTable("Closed loop", slices.Concat(
		[]table.Column{table.Ints("step", each(t, from, func(step int) int { return step }))},
		headed(vectors("x", n, stateSignal), "x", "", p.StateLabels()),
		headed(vectors("u", m, inputSignal), "u", "", p.InputLabels()),
		vectors("w", n, disturbanceSignal),
		[]table.Column{
			table.Strings("route", column(reports, func(r realtime.Report) string { return r.Route.String() })),
		},
		vectors("q", n, nominalStateSignal),
		vectors("v", m, nominalInputSignal),
		[]table.Column{
			table.Floats("stage_cost", each(t, from, t.stageCost)).WithHeading("stage cost"),
			table.Floats("planned_cost", column(reports, func(r realtime.Report) float64 { return r.Cost })).
				WithHeading("planned cost"),
			table.Floats("gap", column(reports, func(r realtime.Report) float64 { return r.Gap })).
				WithScale(t.costScale()),
			table.Floats("margin", each(t, from, margin)).WithScale(t.marginScale()),
			table.Ints("iterations", column(reports, func(r realtime.Report) int { return r.Iterations })),
			table.Ints("changes", column(reports, func(r realtime.Report) int { return r.Changes })),
			table.Bools("outside", each(t, from, t.isOutside)),
		},
		headed(vectors("y", outputs, outputSignal), "y", "output ", p.OutputLabels()),
		headed(vectors("r", t.widths[5], setpointSignal), "y", "setpoint ", p.OutputLabels()),
		headed(vectors("xhat", t.widths[7], estimateSignal), "x", "estimated ", p.StateLabels()),
		vectors("n", t.widths[8], noiseSignal),
		t.laterColumns(from),
	)...)
}

// laterColumns returns those of the scenario, and that of the soft limits.
func (t *Trajectory) laterColumns(from int) (columns []table.Column) {
	for _, c := range t.scenarioColumns(from) {
		column := table.Floats(c.Name, c.values)
		if c.Kind == signals.Disturbance {
			column = column.WithHeading(t.heldTo.DisturbanceLabels()[c.Index])
		}
		columns = append(columns, column)
	}
	if excess := t.softExcess(from); excess != nil {
		columns = append(columns, table.Floats("soft_excess", excess).WithHeading("past a soft limit"))
	}
	return columns
}

// isOutside reports whether no guarantee covers a step.
func (t *Trajectory) isOutside(step int) bool {
	_, outsideW := slices.BinarySearch(t.outside, step)
	_, outsideRange := slices.BinarySearch(t.forecastOutside, step)
	return outsideW || outsideRange
}

// marginScale is the least distance of a limit from the origin, which a margin near zero is the rounding of.
func (t *Trajectory) marginScale() (scale float64) {
	for i, l := range t.limits {
		if distance := t.heldTo.form.Limits[i].Room / l.Norm; distance > 0 && distance < maxMagnitude &&
			(scale == 0 || distance < scale) {
			scale = distance
		}
	}
	return scale
}

// costScale is the size of the costs that a gap is a difference of.
func (t *Trajectory) costScale() float64 {
	if t.Len() == 0 || !(t.reports[0].Cost > 0) {
		return 0
	}
	return t.reports[0].Cost
}

// String summarises the run.
func (t Trajectory) String() string {
	if t.final == nil {
		return "Trajectory (zero value)"
	}
	status := t.Status().String()
	notOptimal := t.NotOptimal()
	if len(notOptimal) > 0 {
		status += fmt.Sprintf(", with %s not optimal", plural(len(notOptimal), "step"))
	}
	lines := []string{
		fmt.Sprintf("Closed loop of %s with %s: %s", plural(t.Len(), "step"), t.noise, status),
		t.ctrl.String(),
		fmt.Sprintf("cost %.6g, %s", t.Cost(), t.marginText()),
		"routes: " + t.routesText(),
	}
	if len(notOptimal) > 0 {
		lines = append(lines, t.notOptimalText(notOptimal[0]))
	}
	if broken := t.Broken(); len(broken) > 0 {
		_, limit := t.heldTo.limitName(t.approachAt(broken[0]).limit)
		const format = "a limit is broken at %s, first at step %d: %s"
		lines = append(lines, fmt.Sprintf(format, plural(len(broken), "step"), broken[0], limit))
	}
	if len(t.outside) > 0 {
		const format = "%s outside W, the first at step %d"
		lines = append(lines, fmt.Sprintf(format, plural(len(t.outside), "disturbance"), t.outside[0]))
	}
	if len(t.forecastOutside) > 0 {
		const format = "the forecast of d leaves its range, rate or error at %s, first at step %d"
		lines = append(lines, fmt.Sprintf(format, plural(len(t.forecastOutside), "step"), t.forecastOutside[0]))
	}
	if excess := t.SoftExcess(); excess != nil {
		lines = append(lines, t.softText(excess))
	}
	if t.err != nil {
		lines = append(lines, t.err.Error())
	}
	return strings.Join(lines, "\n  ")
}

// softText says how often and how far soft limits were passed.
func (t *Trajectory) softText(excess []float64) string {
	steps := floats.Count(func(v float64) bool { return v > 0 }, excess)
	if steps == 0 {
		return "no soft limit is passed"
	}
	worst := floats.MaxIdx(excess)
	most, index, _ := t.softExcessAt(worst)
	_, limit := t.heldTo.limitName(index)
	return fmt.Sprintf("a soft limit is passed at %s, most at step %d: %s, by %.3g",
		plural(steps, "step"), worst, limit, most)
}

// marginText gives the least margin, and names its limit.
func (t *Trajectory) marginText() string {
	nearest := t.approach()
	text := fmt.Sprintf("least margin to a limit %.3g", nearest.shownMargin())
	if t.heldTo.form.HasSoftLimits() {
		text = strings.Replace(text, "a limit", "a hard limit", 1)
	}
	if nearest.limit >= 0 {
		_, limit := t.heldTo.limitName(nearest.limit)
		text += ", at " + limit
	}
	return text
}

// routesText counts the steps of each route.
func (t *Trajectory) routesText() string {
	steps := map[Route]int{}
	for _, r := range t.reports {
		steps[r.Route]++
	}
	var counts []string
	for _, route := range slices.Sorted(maps.Keys(steps)) {
		counts = append(counts, fmt.Sprint(steps[route], " ", route))
	}
	return strings.Join(counts, ", ")
}

// notOptimalText warns of the steps that were not optimal, and says why they were not.
func (t *Trajectory) notOptimalText(first int) string {
	text := fmt.Sprintf("warning: step %d is the first that was not optimal", first)
	routes := t.Routes()
	stoppedEarly := slices.Contains(routes, Improved) || slices.Contains(routes, Shifted)
	switch {
	case stoppedEarly && t.ctrl.Sets().design.IsScaled() && t.ctrl.Method() != Custom:
		text += "; the guard that brings every plant to rest held the plan back, or the budget ran out"
	case t.problem().isProved():
		text += "; it proved no new plan, and followed the last one"
	case stoppedEarly && t.ctrl.Method() == Safe:
		text += "; the solver stopped early, and a larger budget may let it finish"
	case stoppedEarly:
		text += "; the solver stopped early"
	}
	if slices.Contains(routes, Recovered) {
		text += "; a recovered step has no plan that keeps all limits"
	}
	return text
}
