package figure

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/polygon"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

// Tube draws closed loops in the plane of the first two states, as in the paper's first figure: the start, the states, the
// tube q₀ ⊕ Z of each step, X_T, X_T ⊕ Z and the limits. For a plant with one state it is State, and for transfer functions Output.
// Of a growing tube it draws the sections of the first plan. With setpoints, their steady states stand in place of X_T.
// Of a tubempc.Law it draws the sections that the law reports, and no X_T.
func Tube(runs ...tubempc.Trajectory) (*plot.Plot, error) { return View{}.Tube(runs...) }

// Plan draws a plan's nominal states and their tube, of any kind, with X_T, X_T ⊕ Z and the limits.
func Plan(sets tubempc.TubeSets, plan tubempc.Plan) (*plot.Plot, error) {
	return View{}.Plan(sets, plan)
}

// Tube is the function Tube in this view.
func (v View) Tube(runs ...tubempc.Trajectory) (*plot.Plot, error) {
	drawnRuns, err := v.drawnRuns(runs)
	if err != nil {
		return nil, err
	}
	dim := drawnRuns[0].sets().Tube().Dim()
	if v, err = v.in(dim); err != nil {
		return nil, err
	}
	if g, needed := inPlaceOfPlane(drawnRuns[0].Problem()); needed {
		return v.signal(g, 0, runs)
	}
	s, err := v.closedLoop(drawnRuns, func(s *builder, series int, c drawnRun) error {
		if c.custom() {
			return s.lawTube(v, series, c)
		}
		if c.proved() {
			return s.provedTube(v, series, c)
		}
		if !grows(c.sets()) {
			_, centers, err := c.sections()
			if err != nil {
				return err
			}
			return s.tube("q ⊕ Z", v, series, c.sets(), centers[:c.steps])
		}
		if c.steps == 0 || c.Routes()[0] == tubempc.Recovered {
			return nil
		}
		if c.scaled() {
			return c.eachMove([]int{0}, func(_ int, move tubempc.Move) error {
				return s.scaledTube("tube of the first plan", v, series, move.Plan.States, move.Sections)
			})
		}
		plans, err := c.Plans(0)
		if err != nil {
			return err
		}
		return s.tube("tube of the first plan", v, series, c.sets(), plans[0].States)
	})
	if err != nil {
		return nil, err
	}
	return s.finish()
}

// closedLoop draws runs in the plane, above what tube draws for each.
func (v View) closedLoop(runs []drawnRun, tube func(s *builder, series int, c drawnRun) error) (*builder, error) {
	first := runs[max(slices.IndexFunc(runs, func(c drawnRun) bool { return !c.custom() }), 0)]
	sets, horizon := first.sets(), first.Controller().Horizon()
	if first.custom() {
		horizon = noTerminalSet
	}
	s := v.builder("Closed loop", sets.Problem())
	return s, s.onSets(v, sets, first.Problem(), horizon, func() error {
		tubes := len(s.legend)
		for i, c := range runs {
			if err := tube(s, i, c); err != nil {
				return err
			}
		}
		named := slices.Clone(s.legend[tubes:])
		s.legend = s.legend[:tubes]
		for i, c := range runs {
			s.path(i, c, pathStyle(i), collect(c.States()[:c.steps+1], v.point))
		}
		for i, c := range runs {
			if reference := v.reference(c); reference != nil {
				s.series("reference", setpointStyle, reference...)
			}
			if estimates := c.Estimates(); len(estimates) > 0 {
				s.companion("estimate", i, estimateStyle, collect(estimates[:c.steps], v.point))
			}
			s.recovered(i, c, collect(c.States(), v.point))
		}
		s.series("start", startStyle, collect(runs, func(c drawnRun) []float64 { return v.point(c.States()[0]) })...)
		for _, c := range runs {
			if steady := c.finalSteadyStates(); steady != nil {
				s.series("steady state", steadyStyle, collect(steady, v.point)...)
			}
		}
		s.legend = append(s.legend, named...)
		return nil
	})
}

// reference returns the path that a run's scenario asks of the two states, or nil unless each is an output with one.
func (v View) reference(c drawnRun) [][]float64 {
	p, setpoints := c.Problem(), c.Setpoints()
	scenario, origin := p.Scenario(), p.Origin()
	x, y := -1, -1
	for i := range origin.Y {
		is := func(state int) bool {
			return slices.Equal(outputSignal.row(p, i), stateSignal.row(p, state)) && origin.Y[i] == origin.X[state]
		}
		switch {
		case scenario[fmt.Sprint("r", i+1)] == nil || p.Spec().Dd != nil:
		case is(v.X):
			x = i
		case is(v.Y):
			y = i
		}
	}
	if x < 0 || y < 0 {
		return nil
	}
	return collect(setpoints[:c.steps], View{X: x, Y: y}.point)
}

// finalSteadyStates returns the steady state that the last plan for each setpoint leads to.
// A run that follows the references of a scenario is not meant to rest, and has none.
func (c drawnRun) finalSteadyStates() (states [][]float64) {
	scenario := c.Problem().Scenario()
	for i := range c.Problem().OutputLabels() {
		if scenario[fmt.Sprint("r", i+1)] != nil {
			return nil
		}
	}
	setpoints := c.Setpoints()
	changes := func(step int) bool { return !slices.EqualFunc(setpoints[step], setpoints[step+1], nearlyEqual) }
	for step, steady := range c.SteadyStates() {
		if step+1 == c.steps || step < c.steps && changes(step) {
			states = append(states, steady.State)
		}
	}
	return states
}

// Plan is the function Plan in this view.
func (v View) Plan(sets tubempc.TubeSets, plan tubempc.Plan) (*plot.Plot, error) {
	if isProved(sets) {
		return nil, invalid("the tube of a proved plan comes with its move; draw a run with Tube or Frames")
	}
	_, err := sets.Cost(plan) // which checks both
	if err == nil {
		v, err = v.in(sets.Tube().Dim())
	}
	if err != nil {
		return nil, err
	}
	states := linalg.CloneRows(plan.States)
	if g, needed := inPlaceOfPlane(sets.Problem()); needed {
		return planOverStages(sets, g, plan)
	}
	var scaled []geom.Set
	if inspect.Scaled(sets.Problem()) {
		if scaled, err = scaledSections(sets, plan); err != nil {
			return nil, err
		}
	}
	s := v.builder("Plan", sets.Problem())
	label := "q ⊕ Z"
	if grows(sets) {
		label = "growing tube"
	}
	err = s.onSets(v, sets, sets.Problem(), len(plan.Inputs), func() error {
		s.name("nominal state q", pathStyle(0))
		s.name("first stage", startStyle)
		var err error
		if scaled != nil {
			err = s.scaledTube("scaled tube", v, 0, states, scaled)
		} else {
			err = s.tube(label, v, 0, sets, states)
		}
		s.series("", pathStyle(0), collect(states, v.point)...)
		s.series("", startStyle, v.point(states[0]))
		return err
	})
	if err != nil {
		return nil, err
	}
	return s.finish()
}

// planOverStages is Plan for the first entry of a signal.
func planOverStages(sets tubempc.TubeSets, g signal, plan tubempc.Plan) (*plot.Plot, error) {
	p := sets.Problem()
	s := newBuilder("Plan", "stage", g.labels(p)[0], whole, linear)
	row := g.row(p, 0)
	values := planValues(timelineOf(p), g, 0, row, p.Delay(), plan)
	spans, err := planSpans(sets, row, values)
	if err != nil {
		return nil, err
	}
	b, err := widestBounds(p, g, 0)
	if err != nil {
		return nil, err
	}
	label := "nominal state q"
	if g.name == outputSignal.name {
		label = "nominal output"
	}
	s.band("tube", 0, spans, 1, false)
	s.series(label, pathStyle(0), overTime(asRows(values), 0, 0, 1, false)...)
	s.bounds(b, len(values), clock{period: 1})
	return s.finish()
}

func pathStyle(series int) style {
	look := seriesStyle(series)
	look.line.Width, look.glyph.Radius = 1.1, 1.8
	return look
}

// A set of the background is brought into view if its edge is within this multiple of the data's range.
const nearby = 0.6

// onSets draws the limits of p and the terminal sets of a horizon, and on them whatever foreground draws.
func (s *builder) onSets(v View, sets tubempc.TubeSets, p tubempc.Problem, horizon int, foreground func() error) error {
	allowed, err := s.limits(v, p)
	if err != nil {
		return err
	}
	terminal, err := s.terminalSets(v, sets, horizon)
	if err != nil {
		return err
	}
	background := len(s.legend)
	if err := foreground(); err != nil {
		return err
	}
	slices.Reverse(s.legend[:background])
	s.legend = slices.Concat(s.legend[background:], s.legend[:background])
	if s.x.low == s.x.high || s.y.low == s.y.high { // a single point gives no scale
		s.fit(terminal.keyPoints()...)
	}
	if !sets.Problem().Tracks() {
		s.fit(v.point(sets.Problem().Origin().X))
	}
	s.fitNear(nearby, terminal)
	s.fitNear(nearby/2, allowed)
	return nil
}

// noTerminalSet stands for the horizon of a law, whose terminal set is unknown.
const noTerminalSet = -1

// terminalSets draws X_T and X_T ⊕ Z, and returns the larger. It draws nothing if there is no X_T,
// or if it moves with the setpoint or with d.
func (s *builder) terminalSets(v View, sets tubempc.TubeSets, horizon int) (shape, error) {
	p := sets.Problem()
	if spec := p.Spec(); p.Tracks() || spec.NoTerminal || spec.Bd != nil || inspect.Scaled(p) || horizon == noTerminalSet {
		return shape{}, nil
	}
	terminal, err := v.project(sets.Terminal())
	if err != nil {
		return shape{}, fmt.Errorf("projecting X_T: %w", err)
	}
	terminal.anchor = [2]float64(v.point(p.Origin().X))
	larger := terminal
	if disturbed(sets) && !isProved(sets) { // whose last section lies within X_T
		var z shape
		last, err := sets.Section(horizon)
		if err == nil {
			z, err = v.project(last)
		}
		if err == nil {
			larger, err = terminal.plus(z.outline)
		}
		if err != nil {
			return shape{}, fmt.Errorf("projecting X_T ⊕ Z: %w", err)
		}
		label := "X_T ⊕ Z"
		if grows(sets) {
			label = "X_T ⊕ last section"
		}
		s.shape(label, style{fill: rgb(0xbfe5d9), line: thin(palette[2])}, larger)
	}
	s.shape(terminalLabel(sets), style{fill: grey(0xff), line: thin(grey(0x55))}, terminal)
	return larger, nil
}

// terminalLabel says which part of the terminal set TubeSets.Terminal is.
func terminalLabel(sets tubempc.TubeSets) string {
	p := sets.Problem()
	origin := p.Origin()
	label := "X_T"
	switch {
	case !p.Tracks():
	case linalg.IsZero(origin.X):
		label += " about the origin"
	default:
		label += " about the steady state"
	}
	if inspect.HasRates(p) {
		label += " after u = " + vectorText(origin.U)
	}
	if p.Spec().Bd != nil {
		label += " for d = " + vectorText(origin.D)
	}
	return label
}

// vectorText writes a vector, or a single number for one of zeros or of one entry.
func vectorText(v []float64) string {
	if len(v) == 1 || linalg.IsZero(v) {
		return number(v[0], 4)
	}
	return "(" + strings.Join(collect(v, func(entry float64) string { return number(entry, 4) }), ", ") + ")"
}

const (
	// A section is skipped if it lies within this share of its own size from the last one drawn.
	sectionGap = 0.08
	// Beyond maxSections, only every so many steps get one.
	maxSections    = 300
	sectionOpacity = 0.2
)

// tube draws the section of each stage around its centre. For a rigid tube that is {qₖ} ⊕ Z of Definition 1.
func (s *builder) tube(label string, v View, series int, sets tubempc.TubeSets, centers [][]float64) error {
	if !disturbed(sets) {
		return nil
	}
	outlines, err := v.outlines(sets, len(centers))
	if err != nil {
		return err
	}
	var sections [][][]float64
	var taken [][]float64
	for step, center := range collect(centers, v.point) {
		outline := at(outlines, step)
		left, right := polygon.Range(outline, 0)
		bottom, top := polygon.Range(outline, 1)
		overlaps := func(other []float64) bool {
			return math.Abs(center[0]-other[0]) <= sectionGap*(right-left) && math.Abs(center[1]-other[1]) <= sectionGap*(top-bottom)
		}
		growing := step < len(outlines)-1
		if !linalg.AllFinite(center) || len(taken) > maxSections && step%(len(centers)/maxSections) != 0 || !growing && slices.ContainsFunc(taken, overlaps) {
			continue
		}
		sections, taken = append(sections, moved(outline, center)), append(taken, center)
		s.fit(sections[len(sections)-1]...)
	}
	s.sections(label, series, sections)
	return nil
}

// sections draws the outlines of a tube.
func (s *builder) sections(label string, series int, sections [][][]float64) {
	if len(sections) > 0 {
		s.name(label, style{fill: faded(colorOf(series), sectionOpacity)})
	}
	// Many sections overlap, and would hide all else at the opacity that suits a few.
	look := style{fill: faded(colorOf(series), min(sectionOpacity, max(0.02, 5/float64(len(sections)+1)))), line: thin(faded(colorOf(series), 0.45))}
	look.line.Width = 0.4
	s.add(func(p dataCanvas) {
		for _, section := range sections {
			p.polygon(look, section)
		}
	})
}
