package figure

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

// MeasuredDisturbance draws the true value of measured disturbance i over time, with its stated range.
// A tick marks each step whose forecast left its range, rate or error.
func MeasuredDisturbance(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) {
	return View{}.MeasuredDisturbance(i, runs...)
}

// Price draws the price of input i over time.
func Price(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) { return View{}.Price(i, runs...) }

// MeasuredDisturbance is the function MeasuredDisturbance in this view.
func (v View) MeasuredDisturbance(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) {
	drawnRuns, err := v.runsWithPlans(runs)
	if err != nil {
		return nil, err
	}
	if err := checkEntry("measured disturbance", tubempc.Problem.DisturbanceLabels, i, drawnRuns); err != nil {
		return nil, err
	}
	p := drawnRuns[0].Problem()
	atOrigin := func(p tubempc.Problem) float64 { return p.Origin().D[i] }
	s := scenarioFigure(p.DisturbanceLabels()[i], fmt.Sprint("d", i+1), atOrigin, drawnRuns)
	_, _, period := timeAxis(p)
	for series, c := range drawnRuns {
		s.ticks("forecast outside its bounds", series, c.ForecastOutside(), period)
	}
	if stated := p.Spec().MeasuredDisturbance; stated.Lower != nil {
		ends := []float64{stated.Lower[i], stated.Upper[i]}
		texts := boundTexts(ends)
		for _, end := range ends {
			s.horizontal("range from "+texts[0]+" to "+texts[1], tightestLine, end)
		}
		s.y.includeNear(1, ends...)
	}
	return s.finish()
}

// Price is the function Price in this view.
func (v View) Price(i int, runs ...tubempc.Trajectory) (*plot.Plot, error) {
	drawnRuns, err := v.runsWithPlans(runs)
	if err != nil {
		return nil, err
	}
	if err := checkEntry("input", tubempc.Problem.InputLabels, i, drawnRuns); err != nil {
		return nil, err
	}
	input := drawnRuns[0].Problem().InputLabels()[i]
	label := "price of " + input
	if units := drawnRuns[0].Problem().Spec().InputUnits; i < len(units) && units[i] != "" {
		label = "price of " + strings.TrimSuffix(input, " ("+units[i]+")") + " (per " + units[i] + " and step)"
	}
	free := func(tubempc.Problem) float64 { return 0 }
	s := scenarioFigure(label, fmt.Sprint("price", i+1), free, drawnRuns)
	s.y.include(0)
	return s.finish()
}

// scenarioFigure draws a column of the runs' scenarios, or else its default. Runs that share it get one line.
func scenarioFigure(label, column string, otherwise func(tubempc.Problem) float64, runs []drawnRun) *builder {
	timeLabel, kind, period := timeAxis(runs[0].Problem())
	s := newBuilder("", timeLabel, label, kind, linear)
	each := collect(runs, func(c drawnRun) []float64 {
		if values := c.Problem().Scenario()[column]; values != nil {
			return values
		}
		return []float64{otherwise(c.Problem())}
	})
	if !slices.ContainsFunc(each, func(values []float64) bool { return !slices.Equal(values, each[0]) }) {
		s.series("", scenarioStyle, held(extended(each[0], lastStep(runs)), period)...)
		return s
	}
	for series, c := range runs {
		s.series(c.label, seriesStyle(series).lineOnly(), held(extended(each[series], c.reach), period)...)
	}
	return s
}

func asRows(values []float64) [][]float64 { return slices.Collect(slices.Chunk(values, 1)) }

// held returns the points of values that each last for their step.
func held(values []float64, period float64) [][]float64 {
	return overTime(asRows(values), 0, 0, period, true)
}

// lastStep returns the step at which the time axis ends.
func lastStep(runs []drawnRun) int {
	return slices.Max(collect(runs, func(c drawnRun) int { return c.reach }))
}

// runsWithPlans is drawnRuns with the steps whose plans are drawn ahead.
func (v View) runsWithPlans(runs []tubempc.Trajectory) ([]drawnRun, error) {
	list, err := v.drawnRuns(runs)
	if err != nil {
		return nil, err
	}
	longest := slices.Max(collect(runs, tubempc.Trajectory.Len))
	for _, step := range v.Plans {
		if step < 0 || step >= longest {
			return nil, invalid("the view asks for the plan of step %d; give a step from 0 to %d", step, longest-1)
		}
	}
	for i := range list {
		c := &list[i]
		steps := slices.Clone(v.Plans)
		if steps == nil && c.Controller().PreviewSteps() > 1 && c.Status() == tubempc.Completed && !c.custom() {
			steps = []int{c.steps - 1}
		}
		c.ahead = slices.DeleteFunc(steps, func(step int) bool { return step < 0 || step >= c.steps })
		for _, step := range c.ahead {
			c.reach = max(c.reach, step+c.sets().Problem().Delay()+c.Controller().Horizon())
		}
	}
	return list, nil
}

// plansAhead draws entry i of the plans that a run made at some steps, each with its tube.
func (s *builder) plansAhead(series int, c drawnRun, g signal, i int, period float64) error {
	if len(c.ahead) == 0 || g.rate {
		return nil
	}
	plans, err := c.Plans(c.ahead...)
	if err != nil {
		return fmt.Errorf("finding the plans of %s: %w", c.label, err)
	}
	t, routes := timelineOf(c.Problem()), c.Routes()
	for j, step := range c.ahead {
		first := step
		if !g.given {
			first += c.sets().Problem().Delay()
		}
		row := g.row(c.Problem(), i)
		values := planValues(t, g, i, row, first, plans[j])
		if !c.custom() && routes[step] != tubempc.Recovered {
			spans, err := planSpans(c.sets(), row, values)
			if err != nil {
				return err
			}
			s.bandFrom(first, "", style{fill: faded(colorOf(series), bandOpacity/2)}, spans, period, g.held)
		}
		look := style{line: thin(colorOf(series), 3, 1.5)}
		s.name("plan ahead", look)
		s.series("", look, later(overTime(asRows(values), 0, 0, period, g.held), float64(first)*period)...)
		s.vertical("", thin(grey(0xaa)), float64(step)*period)
	}
	return nil
}

// planValues returns entry i of a signal at each stage of a plan, whose first stage is for the given step.
// The last stage has no input, and is left out of a signal that needs one.
func planValues(t timeline, g signal, i int, row []float64, first int, plan tubempc.Plan) []float64 {
	n := len(t.form.Origin.State)
	var values []float64
	for stage, q := range plan.States {
		v := t.form.Origin.Input
		if stage < len(plan.Inputs) {
			v = plan.Inputs[stage]
		} else if !linalg.IsZero(row[n:]) {
			break
		}
		values = append(values, g.at(t, i, first+stage, row, slices.Concat(q[:n], v)))
	}
	return values
}

// planSpans returns the range that the tube gives row·(x, u) about its value at each stage.
func planSpans(sets tubempc.TubeSets, row, values []float64) ([][]float64, error) {
	if inspect.Scaled(sets.Problem()) {
		return nil, invalid("the plans of a scaled tube are drawn only in a plane; State draws its tube over time")
	}
	sections, err := stages(sets, len(values))
	if err != nil {
		return nil, err
	}
	spans := make([][]float64, len(values))
	for stage, value := range values {
		reach, err := extent(at(sections, stage), row)
		if err != nil {
			return nil, err
		}
		spans[stage] = []float64{value + reach[0], value + reach[1]}
	}
	return spans, nil
}

func later(points [][]float64, time float64) [][]float64 { return moved(points, []float64{time, 0}) }

// setpoint draws what output i was asked to follow, and as far as a plan is drawn, what it will be asked to.
func (s *builder) setpoint(_ int, c drawnRun, i int) {
	setpoints := c.Setpoints()
	if len(setpoints) == 0 || c.steps == 0 || math.IsNaN(setpoints[0][i]) {
		return
	}
	p := c.Problem()
	_, _, period := timeAxis(p)
	values := entries(setpoints[:c.steps], i)
	stated, isScenario := statedReference(p, i, c.reach+1)
	// A simulation may have had setpoints of its own. The run's have been rounded in passing through deviations.
	rounding := sameBound * math.Abs(p.Origin().Y[i])
	followed := slices.EqualFunc(values, stated[:c.steps], func(a, b float64) bool {
		return nearlyEqual(a, b) || math.Abs(a-b) <= rounding
	})
	switch {
	case followed && isScenario:
		s.series("reference", setpointStyle, overTime(asRows(stated), 0, 0, period, false)...)
	case followed:
		s.series("setpoint", setpointStyle, held(stated[:c.reach], period)...)
	default:
		s.series("setpoint", setpointStyle, held(values, period)...)
	}
}

// statedReference returns the problem's own reference for output i at some steps, and whether that is its scenario's.
func statedReference(p tubempc.Problem, i, steps int) (values []float64, isScenario bool) {
	if column := p.Scenario()[fmt.Sprint("r", i+1)]; column != nil {
		return extended(column, steps), true
	}
	values = slices.Repeat([]float64{p.Origin().Y[i]}, steps)
	for _, r := range p.Spec().Setpoints {
		for step := r.Step; step < steps; step++ {
			values[step] = r.Value[i]
		}
	}
	return values, false
}

func (s *builder) inputReference(_ int, c drawnRun, i int) {
	if column := c.Problem().Scenario()[fmt.Sprint("ur", i+1)]; column != nil {
		_, _, period := timeAxis(c.Problem())
		s.series("reference", setpointStyle, held(extended(column, c.reach), period)...)
	}
}
