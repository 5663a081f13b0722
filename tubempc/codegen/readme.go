package codegen

import (
	"fmt"
	"strings"
	"text/template"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

func (g *generator) readme(n needs) string {
	counts, p := g.data.counts, g.precision
	page := struct {
		Real, Guarantee, Usual, Unusual                        string
		Data, Instructions, State, Stack                       string
		Share, StateRanges, SetpointRanges                     string
		Ts                                                     float64
		StepChanges, StepProducts, StartChanges, StartProducts float64
		Steps, Compared, Limits, SoftRows                      int
		Float                                                  bool
		State0, Input0, Output0, Caveats                       string
	}{
		Real: g.realName(), Guarantee: g.guarantee(), Usual: "A step that has a plan to fall back on", Unusual: "the first, or one after a disturbance outside W",
		Data: bytesText(n.data), Instructions: bytesText(n.instructions), State: fmt.Sprint(n.state, " bytes"), Stack: bytesText(n.stack),
		Share: percent(p.share), StateRanges: rangeText(p.stateRanges), SetpointRanges: rangeText(p.setpointRanges), Ts: g.ctrl.Sets().Problem().Spec().Ts,
		StepChanges: n.step.changes, StepProducts: n.step.products, StartChanges: n.start.changes, StartProducts: n.start.products,
		Steps: counts["STEPS"], Compared: counts["COMPARED_STEPS"], Limits: counts["LIMITS"], SoftRows: boolInt(g.features["RECOVER"]) * counts["SOFT_CAPACITY"], Float: g.Float,
	}
	page.Caveats = g.caveats()
	if origin := g.Design.Origin; g.Diagram.Shifted {
		page.State0 = vectorText(origin.State)
		page.Input0 = vectorText(origin.Input)
		page.Output0 = vectorText(origin.Output)
	}
	if g.features["PAPER"] {
		page.Usual, page.Unusual = "The iterations of a step, if no stage map has the answer", ""
	} else if g.features["EXPLICIT"] {
		page.Usual, page.Unusual = "A step that the search tree answers", ""
	}
	var text strings.Builder
	if err := template.Must(template.New(readmeFile).Parse(embedded(readmeFile))).Execute(&text, page); err != nil {
		panic(err) // the template is part of the package
	}
	return text.String()
}

func (g *generator) guarantee() string {
	switch w := g.Design; {
	case g.ctrl.Method() == tubempc.Paper:
		return "This is Algorithm 1 as printed. It keeps the limits only one step ahead, and can diverge or reach a state from which it cannot go on."
	case w.NoTerminal:
		return "With no terminal set, nothing is guaranteed: a later step may have no plan, and the loop may be unstable."
	case w.Noiseless:
		return "The observer starts at rest, and nothing is guaranteed against noise in the measurements."
	case w.Uncertain != nil && !w.Observed():
		return "If the first step has a plan, all later ones do and every limit holds, " +
			"as long as the plant stays in its uncertain set and the disturbances in W."
	case w.Observed():
		return "If the first step has a plan, all later ones do and every limit holds, as long as the disturbances stay in W and the noise in V. " +
			"The first estimate is " + vectorText(linalg.Plus(g.Diagram.Estimate.Of(g.Diagram.Initial), w.Origin.State)) + ". If the plant starts elsewhere, call `mpc_set_estimate` before the first step."
	}
	return "If the first step has a plan, all later ones do and every limit holds, as long as the plant follows the model to within W."
}

// caveats returns what the guarantee does not cover, each sentence after a space.
func (g *generator) caveats() (text string) {
	f := &g.Design.Forecast
	if g.Design.HasSoftLimits() {
		text += " Soft limits may be passed, at their cost."
	}
	if f.Bounded() {
		text += " Tell it a new forecast of d before each step, within the problem's range, rate and error."
	} else if f.Bd != nil {
		text += " Nothing is guaranteed against d, as the problem gives it no bounds."
	}
	if f.Taken {
		text += " A bound that is told tighter than the problem's own is kept only if a plan exists."
	}
	return text
}

func (g *generator) summary(n needs) string {
	text := fmt.Sprintf("The %v controller in %s needs about %s of flash, of which %s is data, and %s of RAM beside the stack.",
		g.ctrl.Method(), g.realName(), bytesText(n.data+n.instructions), bytesText(n.data), bytesText(n.state))
	if g.Float {
		text += fmt.Sprintf("\nEach limit gives up at most %s for rounding.", percent(g.precision.share))
	}
	if g.Design.NoTerminal {
		text += "\nWith no terminal set, nothing is guaranteed."
	}
	return text
}

func percent(share float64) string { return fmt.Sprintf("%.2g%%", 100*share) }

func vectorText(v []float64) string { return listText(v, "%.6g") }

func rangeText(v []float64) string { return listText(v, "%.4g") }

func listText(v []float64, format string) string {
	if len(v) == 0 {
		return ""
	}
	return "(" + strings.Join(each(v, func(entry float64) string { return fmt.Sprintf(format, entry) }), ", ") + ")"
}
