package figure_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/figure"
)

func parsed(format string, args ...any) tubempc.Problem {
	return must(tubempc.Parse(fmt.Appendf(nil, format, args...)))
}

// cart is a double integrator whose states and input are offset by x1, x2 and u.
func cart(x1, x2, u float64, keys string) tubempc.Problem {
	return parsed(`{"A": [[1, 1], [0, 1]], "B": [[0.5], [1]], "Q": [[1, 0], [0, 1]], "R": 1, "N": 9, "W": {"bound": 0.05},
		"operatingPoint": {"x": [%g, %g], "u": [%g]}, "x0": [%g, %g],
		"X": {"lower": [%g, null], "upper": [%g, %g]}, "U": {"lower": %g, "upper": %g} %s}`,
		x1, x2, u, x1-5, x2-1, x1-9, x1+3, x2+1.5, u-1, u+1, keys)
}

// An operating point moves the axes of every figure, and nothing else.
func TestOperatingPointOnlyMovesTheAxes(t *testing.T) {
	for _, keys := range []string{``, `, "tube": "growing"`, `, "delay": 1, "dU": {"bound": 1.5}`} {
		figures := func(p tubempc.Problem) map[string]*plot.Plot {
			sets, run := must(p.TubeSets()), simulated(p, 8)
			return map[string]*plot.Plot{
				"tube":       must(figure.Tube(run)),
				"plan":       must(figure.Plan(sets, must(run.Plans(0))[0])),
				"growth":     must(figure.Growth(sets)),
				"tightening": must(figure.Tightening(sets)),
				"terminal":   must(figure.Terminal(sets)),
				"state":      must(figure.State(1, run)),
				"input":      must(figure.Input(0, run)),
			}
		}
		moved := figures(cart(500, -70, 30, keys))
		for name, plain := range figures(cart(0, 0, 0, keys)) {
			shift, overTime := map[string][]float64{"state": {0, -70}, "input": {0, 30}}[name]
			if !overTime {
				shift = []float64{500, -70}
			}
			p := moved[name]
			got := []float64{p.X.Min - shift[0], p.X.Max - shift[0], p.Y.Min - shift[1], p.Y.Max - shift[1]}
			want := []float64{plain.X.Min, plain.X.Max, plain.Y.Min, plain.Y.Max}
			if !slices.EqualFunc(got, want, func(a, b float64) bool { return max(a-b, b-a) < 1e-2 }) {
				t.Errorf("%s%s: less the operating point the axes are %.5g, want %.5g", name, keys, got, want)
			}
		}
	}
	sets := must(cart(500, -70, 30, "").TubeSets())
	tube := supportOf(sets.Tube()).plus(hull([]float64{500, -70}))
	record(t, must(figure.Tightening(sets))).wantSet("Z about the operating point", tube)
}

func TestSoftLimitsAreToldFromHardOnes(t *testing.T) {
	// From 3 the state can fall by 1 a step, so it is past 1.5 at the first two.
	const keys = `{"A": 1, "B": 1, "Q": 1, "R": 0.01, "N": 6, "x0": [3], "U": {"bound": 1}, "terminal": "none",
		"X": {"lower": -4, "upper": 1.5 %s}}`
	soft := must(figure.State(0, simulated(parsed(keys, `, "soft": 100`), 4)))
	wantText(t, "soft", soft, "soft limits at −4 and 1.5", "soft limit passed by up to 1.5")
	record(t, soft).wantMarks("past the soft limit", []float64{0, 3}, []float64{1, 2})
	hard := must(figure.State(0, simulated(parsed(keys, ""), 4, tubempc.Recover())))
	wantText(t, "hard", hard, "limits at −4 and 1.5", "limit broken by up to 1.5")
	for p, word := range map[*plot.Plot]string{soft: "broken", hard: "soft"} {
		if text, _ := inspect(t, word, p); strings.Contains(text, word) {
			t.Errorf("the figure says %q: %s", word, text)
		}
	}
}

func TestWhatIsKnownAheadIsDrawn(t *testing.T) {
	// The sensor reads 100 above the state, and a tenth of d.
	p := parsed(`{"A": -0.2, "B": 1, "Bd": 0.1, "C": 1, "Dd": 0.1, "Ts": 0.5, "timeUnit": "h", "outputWeight": 1, "R": 0.1,
		"N": 4, "tube": "growing", "W": {"bound": 0.01}, "operatingPoint": {"x": [20], "u": [5], "y": [120], "d": [2]},
		"X": {"lower": 19, "upper": 23}, "U": {"lower": 0, "upper": 10}, "preview": true,
		"measuredDisturbance": {"lower": [0], "upper": [4], "change": [1], "error": [0.2]},
		"scenario": {"r1": [120, 120.5, 121, 121.5, 121, 120.5], "d1": [2, 3, 4, 3], "price1": [0.1, 0.3],
			"x1.lower": [19, 19, 18, 18, 18, 19]}}`)
	run := simulated(p, 3)
	plan := must(run.Plans(2))[0]
	var reference, lower, stateLower, states, outputs points
	for step, r := range []float64{120, 120.5, 121, 121.5, 121, 120.5, 120.5} {
		now := 0.5 * float64(step)
		bound := []float64{19, 19, 18, 18, 18, 19, 19}[step]
		offset := 100 + 0.1*([]float64{2, 3, 4, 3, 3, 3, 3}[step]-2)
		reference = append(reference, []float64{now, r})
		stateLower = append(stateLower, []float64{now, bound})
		lower = append(lower, []float64{now, bound + offset})
		if step >= 2 {
			states = append(states, []float64{now, plan.States[step-2][0]})
			outputs = append(outputs, []float64{now, plan.States[step-2][0] + offset})
		}
	}
	output := must(figure.Output(0, run))
	wantText(t, "output", output, "time (h)", "reference", "moving limit", "plan ahead")
	output.Y.Min, output.Y.Max = 115, 125
	d := record(t, output)
	d.wantLine("the reference", reference...)
	d.wantLine("the bound that x1.lower and d imply", lower...)
	d.wantLine("the plan's output", outputs...)

	state := must(figure.State(0, run))
	state.Y.Min, state.Y.Max = 15, 25
	d = record(t, state)
	d.wantLine("the moving bound", stateLower...)
	d.wantLine("the plan", states...)
	d.wantLevel("the fixed bound", 23)

	noPlan := figure.View{Plans: []int{}}
	record(t, must(noPlan.MeasuredDisturbance(0, run))).wantLine("d",
		points{{0, 2}, {0.5, 2}, {0.5, 3}, {1, 3}, {1, 4}, {1.5, 4}}...)
	record(t, must(noPlan.Price(0, run))).wantLine("the price",
		points{{0, 0.1}, {0.5, 0.1}, {0.5, 0.3}, {1, 0.3}, {1, 0.3}, {1.5, 0.3}}...)

	frames := must(figure.Frames(run))
	if frames[0].X.Max != frames[2].X.Max || frames[0].Y.Max != frames[2].Y.Max {
		t.Error("the axes change from frame to frame")
	}
	if _, err := (figure.View{Plans: []int{3}}).State(0, run); !errors.Is(err, tubempc.ErrInvalid) {
		t.Errorf("for a plan past the run the error is %v", err)
	}
	if _, err := figure.MeasuredDisturbance(0, simulated(cart(0, 0, 0, ""), 1)); !errors.Is(err, tubempc.ErrInvalid) {
		t.Errorf("for a problem without d the error is %v", err)
	}
}

func TestTransferFunctionsShowOutputs(t *testing.T) {
	p := parsed(`{"transfer": [[{"num": [2], "den": [10, 1], "delay": 2}], [{"num": [10], "den": [4, 1]}]], "Ts": 1,
		"operatingPoint": {"u": [20], "y": [50, 30]}, "outputNames": ["level", "heat"], "outputWeight": [[1, 0], [0, 0]],
		"dR": 0.1, "N": 8, "P": "stage", "terminal": "none", "Y": {"upper": [null, 65]}, "setpoint": [53, null]}`)
	run := simulated(p, 6)
	wantText(t, "tube", must(figure.Tube(run)), "level", "setpoint")
	wantText(t, "frame", must(figure.Frames(run))[1], "level")
	wantText(t, "plan", must(figure.Plan(run.Controller().Sets(), must(run.Plans(0))[0])), "level")
	text, _ := inspect(t, "untracked", must(figure.Output(1, run)))
	if strings.Contains(text, "setpoint") || !strings.Contains(text, "limit at 65") {
		t.Errorf("the output with a null setpoint and a limit at 65 has the text %s", text)
	}
}
