package report

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

// sentences joins those of the texts that apply.
type sentences []string

func (s *sentences) add(when bool, format string, args ...any) {
	if when {
		*s = append(*s, fmt.Sprintf(format, args...))
	}
}

func (s sentences) String() string { return strings.Join(s, " ") }

// originName returns what the page calls the steady state that the design is about.
func originName(p tubempc.Problem) string {
	if inspect.Form(p).Origin.IsZero() {
		return "the origin"
	}
	return "the steady state"
}

// stageCost spells out the terms that the problem has.
func stageCost(p tubempc.Problem) string {
	spec, form := p.Spec(), inspect.Form(p)
	var terms sentences
	terms.add(spec.Q != nil, "x′Qx")
	terms.add(spec.S != nil, "2x′Su")
	terms.add(spec.R != nil, "u′Ru")
	terms.add(spec.OutputWeight != nil, "y′·outputWeight·y")
	terms.add(spec.DR != nil, "Δu′·dR·Δu")
	terms.add(hasPrices(p), "price′u")
	terms.add(form.HasSoftLimits(), "the weighted square of any soft excess")
	text := strings.Join(terms, " + ")
	switch {
	case p.Tracks():
		text += ", with the signals taken from the setpoint’s steady state"
	case !form.Origin.IsZero() || form.Forecast.Bd != nil:
		text += ", with the signals taken from the steady state"
	}
	return text
}

// plant says what the model is.
func (w *writer) plant() (text sentences) {
	p, spec, form := w.problem, w.problem.Spec(), inspect.Form(w.problem)
	if !hasOwnStates(p) {
		text.add(true, "The plant is given by transfer functions from u to y, and starts at rest.")
		text.add(spec.W.Dim() != 0, "Any disturbance in W is added to its inputs.")
		return text
	}
	terms := sentences{"Ax + Bu"}
	terms.add(form.Forecast.Bd != nil, "Bd·d")
	terms.add(spec.Drift != nil, "drift")
	text.add(true, "The plant is x⁺ = %s + Ew with x in X, u in U and any disturbance w in W.", strings.Join(terms, " + "))
	text.add(form.Forecast.Bd != nil, "The disturbance d is measured.")
	text.add(hasOutputs(p) && spec.Dd == nil, "The outputs are y = Cx + Du.")
	text.add(spec.Dd != nil, "The outputs are y = Cx + Du + Dd·d.")
	point := spec.OperatingPoint
	text.add(len(point.X)+len(point.U)+len(point.Y)+len(point.D) > 0,
		"The matrices act on deviations from the operating point. Every value on this page is absolute.")
	text.add(!form.Origin.IsZero(), "The gains and sets are designed about the steady state x = %.6g, u = %.6g.",
		form.Origin.State, form.Origin.Input)
	return text
}

func (w *writer) describe() error {
	p, spec, form := w.problem, w.problem.Spec(), inspect.Form(w.problem)
	text := w.plant()
	text.add(inspect.Uncertain(p), "A and B are uncertain, and may change at every step. Runs with noise draw them too.")
	text.add(spec.Y.Dim() != 0, "Y limits the outputs.")
	text.add(spec.XU.Dim() != 0, "XU limits x and u together.")
	text.add(inspect.HasRates(p), "Δu is the change of the input from one step to the next.")
	text.add(spec.DU.Dim() != 0, "dU limits it.")
	text.add(true, "A step costs %s.", stageCost(p))
	text.add(p.Delay() > 0, "An input acts %s after it is given.", plural(p.Delay(), "step"))
	text.add(form.HasSoftLimits(), "A soft limit may be passed. That is an excess here, and only a hard one is broken.")
	text.add(form.ControlHorizon > 0, "A plan has %s.", plural(form.ControlHorizon, "free move"))
	text.add(len(p.Scenario()) > 0, "The runs follow the problem’s scenario.")
	text.add(spec.Preview == tubempc.WholeHorizon, "The controller is told the whole horizon ahead.")
	text.add(spec.Preview > 1, "The controller is told %d steps, from the present one on.", spec.Preview)
	text.add(p.Tracks(), "The outputs follow setpoints. One that is out of reach leads to the nearest steady state that the limits allow.")
	text.add(spec.V.Dim() != 0, "The controller sees only Cm·x + n, with noise n in V, and an observer estimates the state. In every run here the first estimate is exact.")
	w.paragraph("%v", text)
	w.add(block{Verbatim: p.String()})
	if spec.NoTerminal {
		w.conclude("%s A later step may have no plan, and the loop may be unstable: what this page finds holds for its runs alone.", inspect.Caveat(p))
	}
	if len(spec.InputNames)+len(spec.InputUnits) > 0 && !hasOwnStates(p) {
		w.paragraph("CSV files call the inputs %s.", key("u", p.InputLabels()))
	} else if len(spec.StateNames)+len(spec.StateUnits)+len(spec.InputNames)+len(spec.InputUnits) > 0 {
		w.paragraph("CSV files call the states %s, and the inputs %s.", key("x", p.StateLabels()), key("u", p.InputLabels()))
	}
	if len(spec.OutputNames)+len(spec.OutputUnits) > 0 {
		w.paragraph("The outputs are %s.", key("y", p.OutputLabels()))
	}
	if len(spec.DisturbanceNames)+len(spec.DisturbanceUnits) > 0 {
		w.paragraph("The measured disturbances are %s.", key("d", p.DisturbanceLabels()))
	}
	if inspect.ScenarioSteps(p) > latestSetpoint {
		w.leaveOut("The rest of the scenario", fmt.Errorf("the runs here follow it only up to step %d", latestSetpoint))
	}
	if slices.ContainsFunc(spec.Setpoints, func(r tubempc.Setpoint) bool { return r.Step > latestSetpoint }) {
		w.leaveOut("The rest of the setpoints", fmt.Errorf("the runs here follow only those up to step %d", latestSetpoint))
	}
	if n, _ := w.problem.Dims(); n > 2 && hasOwnStates(p) {
		labels := w.problem.StateLabels()
		w.paragraph("Figures in a plane show %s and %s. Sets are projected on it, so a state may seem to lie in one that does not hold it.", labels[w.view.X], labels[w.view.Y])
	}
	return nil
}

func key(symbol string, labels []string) (text string) {
	for i, label := range labels {
		text += fmt.Sprintf(", %s%d = %s", symbol, i+1, label)
	}
	return text[len(", "):]
}

// method says how the controller keeps the limits of this problem.
func (w *writer) method() (text sentences) {
	spec := w.problem.Spec()
	if w.scaled() {
		text.add(true, "The controller plans a nominal state q and input v from the state itself. Each stage gives up "+
			"what the disturbances before it can add, and the model errors that the plan can cause. So the tube is wide "+
			"where the plan is far from rest. Every plan is checked for all time, with no terminal set. "+
			"The sets below are those of a plan at rest.")
		return text
	}
	text.add(inspect.Uncertain(w.problem), "The model error joins W, at its worst within the limits.")
	text.add(!w.grows(), "The controller plans a nominal state q and input v, and applies u = v + K(x − q). That keeps the error x − q in the tube Z "+
		"whatever the disturbance does. So the plan keeps the tighter limits X ⊖ Z and U ⊖ KZ.")
	text.add(w.grows(), "The controller plans a nominal state q and input v from the state itself. Under u = v + K(x − q), the error at stage k is at most what k disturbances can add, "+
		"and the stage gives up that much of each limit. This tube grows towards Z, and the limits shrink towards X ⊖ Z and U ⊖ KZ.")
	text.add(inspect.Mixed(w.problem) || spec.DU.Dim() != 0, "The other limits are tightened in the same way.")
	text.add(w.problem.Delay() > 0, "The plan begins when the input acts, and Z includes what the disturbances add until then.")
	text.add(spec.V.Dim() != 0, "The controller has only an estimate of x, and Z includes its error.")
	text.add(inspect.Form(w.problem).Forecast.Bounded(), "Later stages also leave room for what d may do unforeseen.")
	text.add(inspect.HasRates(w.problem), "K and P also weigh the last input, which follows the state.")
	text.add(!spec.NoTerminal, "The plan ends in the terminal set X_T, which it never has to leave.")
	text.add(!spec.NoTerminal && w.problem.Tracks(), "That set moves with the steady state, which the plan chooses.")
	return text
}

func (w *writer) showSets() error {
	w.paragraph("%v", w.method())
	w.add(block{Verbatim: w.sets.String()})
	if scale := w.sets.MaxDisturbanceScale(); w.disturbed() && !w.scaled() && !math.IsInf(scale, 1) {
		w.conclude("The tube, which holds all that the disturbances can do, takes %.3g%% of the tightest limit.", percent/scale)
	}
	if hasOwnStates(w.problem) {
		w.drawSets()
	}
	if w.noStart == nil {
		move, err := w.sets.Solve(w.problem.Start())
		if err != nil {
			return err
		}
		if hasOwnStates(w.problem) {
			caption := fmt.Sprintf("The optimal plan from the start%s, which costs %.6g.",
				inspect.Conditions(w.problem), move.Cost)
			w.figure("plan", caption)(w.view.Plan(w.sets, move.Plan))
		}
		w.data("plan", move.Plan.Table())
	}
	w.table("tightening", w.sets.Table())
	if w.noAlgorithm != nil {
		w.leaveOut("The table of stage maps", w.noAlgorithm)
		return nil
	}
	w.paragraph("Algorithm 1 splits the horizon into stages of three kinds. Each is solved by a map that serves every horizon, or online if that would be too large. Together they take %.1f kB.", float64(w.maps.Bytes())/1000)
	w.table("stage-maps", w.maps.Table())
	return nil
}

func (w *writer) drawSets() {
	if w.disturbed() {
		w.figure("tube-growth", "Z is the sum of all that past disturbances can still do.")(w.view.Growth(w.sets))
	}
	w.figure("tightening", "The tube takes its width from each limit.")(w.view.Tightening(w.sets))
	caption := "X_T is what is left when the LQR law must keep the tightened limits for ever."
	if w.problem.Spec().Terminal.Dim() != 0 {
		caption = "X_T is the problem’s own."
	}
	if !w.scaled() {
		w.figure("terminal-set", caption)(w.view.Terminal(w.sets))
	}
}

// runTable saves a run's steps.
func (w *writer) runTable(name, label string, run tubempc.Trajectory) {
	w.data("run-"+name, run.Table().WithTitle("Each step of "+label))
}
