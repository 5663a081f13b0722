package report

import (
	"slices"
	"strings"
	"testing"

	"github.com/tubempc/tubempc/tubempc"
)

// computed returns the parts of a report, undrawn: its text, the reasons for what is left out by section, and the names of its figures.
func computed(t *testing.T, problem string) (w *writer, text string, omitted map[string]string, figures []string) {
	w = &writer{ctx: t.Context(), problem: must(tubempc.Parse([]byte(problem)))}
	if err := w.compute(); err != nil {
		t.Fatal(err)
	}
	omitted = map[string]string{}
	for _, s := range w.sections {
		for _, b := range s.Blocks {
			if text += b.Text + b.LeftOut + "\n"; s.Omitted() {
				omitted[s.ID] = b.LeftOut
			}
			for _, p := range b.Figures {
				if figures = append(figures, p.Name); !slices.Contains(possibleFiles(w.problem), p.Name+".png") {
					t.Errorf("the folder is not checked for %s", p.Name)
				}
			}
		}
	}
	return w, text, omitted, figures
}

func TestAReportWithEveryFeature(t *testing.T) {
	w, text, omitted, figures := computed(t, `{"A": 1, "B": 1, "Q": 1, "R": 1, "N": 2, "x0": [2], "tube": "growing", "delay": 1,
		"X": {"lower": -5, "upper": 5}, "dU": {"lower": -1, "upper": 1}, "W": {"lower": -0.01, "upper": 0.01}, "V": {"lower": -0.01, "upper": 0.01},
		"setpoint": [{"step": 0, "value": [1]}, {"step": 45, "value": [9]}]}`)
	for _, id := range []string{"tubes", "loss", "convergence", "theorem", "assumption-4"} {
		if !strings.Contains(omitted[id], "Algorithm 1 cannot track a setpoint") {
			t.Errorf("the part %s says %q", id, omitted[id])
		}
	}
	if len(omitted) != 5 || strings.Contains(text, "The figure") || strings.Contains(text, "%!") || strings.Contains(text, "“paper”") {
		t.Errorf("more is left out, or Algorithm 1 is spoken of:\n%s", text)
	}
	if !slices.Contains(figures, "output-1") || !slices.Contains(figures, "rate-1") || w.comparison.Runs[0].Len() != 45+leastSteps {
		t.Errorf("the runs have %d steps, and the figures are %v", w.comparison.Runs[0].Len(), figures)
	}
}

func TestAReportWithNoTerminalSetShowsTheFailure(t *testing.T) {
	// With P = 0 and one stage the input is zero until a limit is near, and by then it is too weak.
	w, text, omitted, _ := computed(t, `{"A": 1.5, "B": 1, "Q": 1, "R": 1, "P": 0, "N": 1, "x0": [1], "terminal": "none",
		"X": {"lower": -5, "upper": 5}, "U": {"lower": -1, "upper": 1}}`)
	if !strings.Contains(w.findings[0].Text, "nothing is guaranteed") || omitted["controllers"] != "" || strings.Contains(text, "keeps every limit") {
		t.Errorf("the first finding is %q, in:\n%s", w.findings[0].Text, text)
	}
	// The states are 1, 1.5, 2.25, 3.375 and 5, from which no input keeps X.
	if !strings.Contains(text, "safe gets stuck at step 4") {
		t.Errorf("the run is not said to get stuck:\n%s", text)
	}
}

func TestAReportSpeaksOfTheProblemAsItWasStated(t *testing.T) {
	for _, c := range []struct {
		problem       string
		says, figures []string
	}{{
		problem: `{"transfer": [[{"num": [2], "den": [3, 1], "delay": 2}]], "Ts": 1, "outputWeight": 1, "dR": 0.1,
			"N": 4, "controlHorizon": 2, "operatingPoint": {"u": [20], "y": [50]}, "terminal": "none", "P": "stage",
			"Y": {"upper": 51, "soft": 1}, "setpoint": [53]}`,
		// The setpoint and the soft limit weigh the same, so y settles halfway between them.
		says:    []string{"transfer functions", "acts 2 steps after", "past a soft limit by at most 1."},
		figures: []string{"output-1", "rate-1"},
	}, {
		problem: `{"A": 0.9, "B": 1, "Bd": 1, "Q": 1, "R": 1, "N": 3, "operatingPoint": {"x": [500], "u": [7], "d": [2]},
			"X": {"lower": 499, "upper": 502}, "U": {"lower": 5, "upper": 9}, "W": {"lower": -0.01, "upper": 0.01},
			"measuredDisturbance": {"lower": [1.8], "upper": [2.2], "error": [0.02]}, "preview": true,
			"scenario": {"d1": [2, 2.1, 1.9], "price1": [0, 1]}}`,
		says:    []string{"x = [500], u = [7]", "cannot take a forecast", "worst noise, safe keeps every limit"},
		figures: []string{"state-1", "disturbance-1", "price-1", "control-law"},
	}} {
		_, text, _, figures := computed(t, c.problem)
		for _, words := range c.says {
			if !strings.Contains(text, words) {
				t.Errorf("the page lacks %q:\n%s", words, text)
			}
		}
		for _, name := range c.figures {
			if !slices.Contains(figures, name) {
				t.Errorf("the figures %v lack %s", figures, name)
			}
		}
	}
}
