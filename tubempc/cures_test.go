package tubempc_test

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"strings"
	"testing"

	"github.com/tubempc/tubempc/tubempc"
)

// The tests here provoke each message that gives a cure, and then follow each of its cures.

const curePlant = `{"A": [[1, 1], [0, 1]], "B": [0.5, 1], "Q": [[1, 0], [0, 1]], "R": 0.1, "N": 12, "x0": [-4, 0],
	"X": {"upper": [null, 2]}, "U": {"lower": -1, "upper": 1}, "W": {"lower": [-0.1, -0.1], "upper": [0.1, 0.1]}}`

// cureProblem is curePlant with the keys of each change, in turn. A null removes a key.
func cureProblem(changes ...string) (tubempc.Problem, error) {
	keys := map[string]json.RawMessage{}
	for _, text := range append([]string{curePlant[1 : len(curePlant)-1]}, changes...) {
		var changed map[string]json.RawMessage
		if err := json.Unmarshal([]byte("{"+text+"}"), &changed); err != nil {
			panic(fmt.Errorf("%s: %w", text, err))
		}
		maps.Copy(keys, changed)
	}
	return tubempc.Parse(must(json.Marshal(keys)))
}

// cureUse is what the user was doing with a problem.
type cureUse func(tubempc.Problem) error

func cureLoop(options ...tubempc.Option) cureUse {
	return func(p tubempc.Problem) error {
		ctrl, err := p.Controller(options...)
		if err == nil {
			_, err = tubempc.Simulate(ctrl, p.Start(), 15, tubempc.VertexNoise(1))
		}
		return err
	}
}

// cureStep takes one step with a controller, after any change to it.
func cureStep(measured []float64, change func(tubempc.Controller) (tubempc.Controller, error)) cureUse {
	return func(p tubempc.Problem) error {
		ctrl, err := p.Controller()
		if err == nil && change != nil {
			ctrl, err = change(ctrl)
		}
		if err == nil {
			_, _, err = ctrl.Step(measured)
		}
		return err
	}
}

func cureSets(use func(tubempc.TubeSets) error) cureUse {
	return func(p tubempc.Problem) error {
		sets, err := p.TubeSets()
		if err != nil {
			return err
		}
		return use(sets)
	}
}

// cure is the words of a message, and what following them changes: keys of the problem, the use, or both.
// The words are a pattern, whose group stands for $1 in the keys.
type cure struct {
	words, keys string
	use         cureUse
}

// checkCures runs a closed loop, unless use is given.
func checkCures(t *testing.T, fault string, use cureUse, cures ...cure) {
	t.Helper()
	try := func(use cureUse, changes ...string) error {
		p, err := cureProblem(changes...)
		if err != nil {
			return err
		}
		if use == nil {
			use = cureLoop()
		}
		return use(p)
	}
	err := try(use, fault)
	if err == nil {
		t.Errorf("{%s} gives no error, want one with %q", fault, cures[0].words)
		return
	}
	for _, c := range cures {
		if c.use == nil {
			c.use = use
		}
		if match := regexp.MustCompile(c.words).FindStringSubmatch(err.Error()); match == nil {
			t.Errorf("{%s}: the message lacks %q: %v", fault, c.words, err)
		} else if after := try(c.use, fault, strings.ReplaceAll(c.keys, "$1", match[len(match)-1])); after != nil {
			t.Errorf("{%s}: following %q ends in: %v", fault, c.words, after)
		}
	}
}

const (
	cureSensor  = `"Cm": [[1, 0]], "V": {"lower": -0.01, "upper": 0.01}, "W": {"lower": [-0.01, -0.01], "upper": [0.01, 0.01]}`
	cureNone    = `"terminal": "none"`
	cureSmallXT = `"terminal": {"lower": [-0.1, -0.1], "upper": [0.1, 0.1]}`
)

func TestCuresOfAProblem(t *testing.T) {
	type cures = []cure
	for fault, list := range map[string]cures{
		`"N": null`:  {{words: `such as (\d+)`, keys: `"N": $1`}},
		`"N": 99999`: {{words: `past the limit of (\d+); shorten it`, keys: `"N": $1`}},
		`"delay": 1001, "A": [[0.5, 0], [0, 0.5]]`:                           {{words: `limit of (\d+); sample more slowly`, keys: `"delay": $1`}},
		`"A": [[0, 1], [1e4, 0]], "Ts": 10, "W": null, "U": null, "X": null`: {{words: "choose a shorter Ts", keys: `"Ts": 0.01`}},
		`"Q": [[1, 0], [0, -1]]`:                                             {{words: "Check its signs", keys: `"Q": [[1, 0], [0, 1]]`}},
		`"Q": [[0.111, 0.334], [0.334, 1]]`:                                  {{words: "in full precision", keys: `"Q": [[0.1111111111111111, 0.3333333333333333], [0.3333333333333333, 1]]`}},
		`"S": [0.5, 0]`:                                                      {{words: "Shrink S", keys: `"S": [0.1, 0]`}, {words: "raise Q and R", keys: `"Q": [[2, 0], [0, 2]], "R": 1`}},
		`"E": [0, 1], "W": null`:                                             {{words: "give W", keys: `"W": {"lower": -0.1, "upper": 0.1}`}, {words: "leave both out", keys: `"E": null`}},
		`"Cm": [[1, 0], [0, 1]]`:                                             {{words: "give the measurement noise V", keys: `"V": {"lower": [-0.01, -0.01], "upper": [0.01, 0.01]}`}, {words: "leave them out", keys: `"Cm": null`}},
		`"W": {"upper": [0.1, 0.1]}`:                                         {{words: "a lower and an upper bound", keys: `"W": {"lower": [0, 0], "upper": [0.1, 0.1]}`}},
		`"W": {"lower": [0.05, 0], "upper": [0.1, 0.1]}`:                     {{words: "Widen it", keys: `"W": {"lower": [0, 0], "upper": [0.1, 0.1]}`}},
		`"U": {"lower": 1, "upper": 3}`:                                      {{words: "no steady state.* Widen the limits", keys: `"U": {"lower": -1, "upper": 1}`}},
		`"X": {"upper": [2, 0]}, "W": null`:                                  {{words: `terminal set "none"`, keys: cureNone}},
		`"X": {"upper": [2, 0]}, "x0": [0, -3]`:                              {{words: `terminal set "none"`, keys: cureNone}},
		`"U": {"lower": 0, "upper": 1}, "x0": [0, -2], "W": null`:            {{words: `terminal set "none"`, keys: cureNone}},
		`"u0": 2, "dU": {"lower": -2, "upper": 2}`:                           {{words: "an input within U", keys: `"u0": 1`}},
		`"setpoint": [1, 0], ` + cureSmallXT:                                 {{words: "leave it out", keys: `"terminal": null`}, {words: `make it "none"`, keys: cureNone}},

		`"K": [0.6, 1.2]`: {{words: "With the other sign it is", keys: `"K": [-0.6, -1.2]`}},
		`"K": [5, 0]`:     {{words: "leave K out", keys: `"K": null`}},
		`"A": [[-1, 0], [0, -2]], "B": [1, 0], "X": null`:             {{words: "give Ts if they are continuous-time", keys: `"Ts": 0.5`}},
		`"Q": [[0, 0], [0, 1]]`:                                       {{words: "in x1, .* a weight above zero in Q", keys: `"Q": [[0.1, 0], [0, 1]]`}},
		`"B": [[0.5, 0.5], [1, 1]], "R": [[0, 0], [0, 0]], "U": null`: {{words: "R a weight above zero", keys: `"R": [[1, 0], [0, 1]]`}},
		`"P": [[2.06, 0.59], [0.59, 1.42]]`:                           {{words: "Leave P out", keys: `"P": null`}, {words: `terminal set "none"`, keys: cureNone}},
		`"P": [[0, 0], [0, 0]], "R": 0, ` + cureNone:                  {{words: "R a weight above zero", keys: `"R": 0.1`}, {words: "leave P out", keys: `"P": null`}},
		cureSmallXT: {{words: "not invariant.* Leave it out", keys: `"terminal": null`}, {words: `terminal set "none"`, keys: cureNone}},
		`"terminal": {"lower": [-9, -9], "upper": [9, 9]}`:                                                           {{words: "of the limit.* Leave it out", keys: `"terminal": null`}, {words: `terminal set "none"`, keys: cureNone}},
		`"tube": "growing", "K": [-0.05, -0.3], "N": 1, "x0": [0, 0], "X": null, "U": {"lower": -0.3, "upper": 0.3}`: {{words: "Lengthen the horizon", keys: `"N": 30`}, {words: "leave K out", keys: `"K": null`}},
		`"A": [[9, 1], [0, 1]], "delay": 900, "X": null, "U": null`:                                                  {{words: "shorten the delay", keys: `"delay": 2`}},

		cureSensor + `, "Cm": [[0, 1]]`:  {{words: "in x1 .* Measure one of those states too", keys: `"Cm": [[0, 1], [1, 0]], "V": {"lower": [-0.01, -0.01], "upper": [0.01, 0.01]}`}},
		cureSensor + `, "L": [-1, -0.3]`: {{words: "Check its sign", keys: `"L": [1, 0.3]`}, {words: "leave L out", keys: `"L": null`}},
		`"Cm": [[1, 0], [1, 0]], "V": {"lower": [0, 0], "upper": [0, 0]}, "U": null`: {
			{words: "V a width above zero", keys: `"V": {"lower": [-0.01, -0.01], "upper": [0.01, 0.01]}`}, {words: "or give L", keys: `"L": [[2, 0], [1, 0]]`}},
	} {
		checkCures(t, fault, nil, list...)
	}
}

// Over a long delay, a stable plant shrinks a disturbance to the edge of what a float holds.
func TestALongDelayLeavesAStablePlantItsOpenLoopMargins(t *testing.T) {
	for _, delay := range []int{60, 300, 520, 1000} {
		for _, second := range []float64{0.5, 0.9} {
			sets, err := must(cureProblem(fmt.Sprintf(`"A": [[0.5, 0], [0, %v]], "delay": %d, "X": {"upper": [1, 2]}`, second, delay))).TubeSets()
			if err != nil {
				t.Errorf("a pole at %v and a delay of %d: %v", second, delay, err)
			} else if got := sets.Limits()[0].Margin; got < 0.2-1e-9 || got > 0.202 { // 0.1/(1 − 0.5)
				t.Errorf("a pole at %v and a delay of %d: the margin is %v", second, delay, got)
			}
		}
	}
}

func TestCuresOfATerminalCostThatWasRounded(t *testing.T) {
	for _, rates := range []string{`"dR": null`, `"dR": 0.3`} {
		exact := must(must(cureProblem(rates)).TubeSets()).P()
		size, _ := exact.Dims()
		rows := make([][]float64, size)
		for i := range rows {
			rows[i] = exact.RawRowView(i)
		}
		words := map[int]string{2: "in full precision", 3: "in full precision.* the last input"}[size]
		checkCures(t, rates+`, "P": [[2, 0.6], [0.6, 1.4]]`, nil, cure{words: words, keys: `"P": ` + string(must(json.Marshal(rows)))})
	}
}

func TestCuresOfATubeThatDoesNotFit(t *testing.T) {
	const wide = `"x0": [0, 0], "W": {"lower": [-0.5, -0.5], "upper": [0.5, 0.5]}`
	for _, feature := range []string{`"delay": 0`, `"tube": "growing"`, `"delay": 1`, `"dU": {"lower": -1.5, "upper": 1.5}`, `"C": [[1, 0]], "setpoint": 1`,
		`"V": {"lower": [-0.02, -0.02], "upper": [0.02, 0.02]}`} {
		fault := wide + ", " + feature
		_, err := must(cureProblem(fault)).TubeSets()
		var scale float64
		if _, after, _ := strings.Cut(fmt.Sprint(err), "at most "); must(fmt.Sscan(after, &scale)) != 1 {
			t.Fatal(err)
		}
		cures := []cure{
			{words: "Shrink that", use: func(p tubempc.Problem) error { return cureLoop()(must(p.WithDisturbanceScale(scale))) }},
			{words: "widen the limit", keys: `"U": {"lower": -9, "upper": 9}, "dU": null, "X": {"upper": [null, 9]}`},
		}
		if strings.Contains(err.Error(), "Or tune K") || feature == `"delay": 0` {
			cures = append(cures, cure{words: "Or tune K", use: func(p tubempc.Problem) error { return cureLoop()(must(p.Tune()).Problem) }})
		}
		checkCures(t, fault, nil, cures...)
	}
}

func TestCuresOfAStateWithNoPlan(t *testing.T) {
	recovery := cure{words: "option Recover", use: cureLoop(tubempc.Recover())}
	for _, feature := range []string{`"delay": 0`, `"tube": "growing"`, `"dU": {"lower": -1, "upper": 1}`, `"delay": 2`, cureSensor} {
		checkCures(t, `"N": 3, "x0": [-30, 0], `+feature, nil, recovery,
			cure{words: `Lengthen the horizon to at least (\d+)`, keys: `"N": $1`}, cure{words: "start nearer the origin", keys: `"x0": [-0.5, 0]`})
	}
	checkCures(t, `"x0": [-5, 2.01]`, nil, recovery, cure{words: "x2 ≤ 2 .* start within it", keys: `"x0": [-5, 2]`})
	checkCures(t, `"X": {"upper": [1, 2]}, "x0": [0.5, 2]`, nil, recovery,
		cure{words: "x1 ≤ 1 .* start farther inside", keys: `"x0": [-4, 2]`}, cure{words: "widen them", keys: `"X": {"upper": [6, 2]}`})
	checkCures(t, `"delay": 3, "x0": [-9, 1.9]`, nil, recovery, cure{words: "before any input acts.* start farther inside it", keys: `"x0": [-9, 1.2]`})
	checkCures(t, `"A": [[1.2, 1], [0, 1]], "X": null, "x0": [900, 0]`, nil, cure{words: "Start nearer the origin", keys: `"x0": [1, 0]`})
	checkCures(t, `"A": [[1.2, 1], [0, 1]], "X": null, "x0": [900, 0], "N": 200, `+cureNone, nil,
		cure{words: "Start nearer the origin", keys: `"x0": [1, 0]`}, cure{words: "shorten the horizon", keys: `"N": 10`})
}

func TestCuresOfAController(t *testing.T) {
	paper, offsetFree := cureLoop(tubempc.Paper, tubempc.Iterations(50)), cureLoop(tubempc.OffsetFree())
	others := []cure{{words: "the safe or", use: cureLoop(tubempc.Safe)}, {words: "the exact controller", use: cureLoop(tubempc.Exact)}}
	checkCures(t, `"setpoint": [1, 0]`, paper, others...)
	checkCures(t, `"Q": [[1, 0], [0, 0]]`, paper, append(others, cure{words: "weigh every state", keys: `"Q": [[1, 0], [0, 1]]`})...)
	checkCures(t, `"dU": {"lower": -2, "upper": 2}`, paper, cure{words: "every rate that has a limit", keys: `"dR": 0.1`})
	checkCures(t, `"A": [[0.9, 0.1, 0, 0], [0, 0.8, 0.1, 0], [0, 0, 0.9, 0.1], [0.05, 0, 0, 0.8]], "B": [0, 0, 0, 1], "X": null, "x0": [1, 0, 0, 0], "N": 2,
		"Q": "[1 0 0 0; 0 1 0 0; 0 0 1 0; 0 0 0 1]", "W": {"lower": [-0.01, -0.01, -0.01, -0.01], "upper": [0.01, 0.01, 0.01, 0.01]}`,
		cureLoop(tubempc.Explicit), append(others, cure{words: "Use the growing tube", keys: `"tube": "growing"`})...)
	checkCures(t, `"N": 3, "x0": [0, 0]`, cureLoop(tubempc.Explicit, tubempc.MaxRegions(20)),
		cure{words: "raise the limit", use: cureLoop(tubempc.Explicit, tubempc.MaxRegions(2000))}, cure{words: "make the problem smaller", keys: `"N": 1, "W": null`})
	checkCures(t, `"X": {"lower": [-20, -5], "upper": [1, 5]}, "x0": [-15.1, 2.5], "N": 20`, cureLoop(tubempc.Paper),
		cure{words: "Assumption 4.* Use the safe controller", use: cureLoop()}, cure{words: "more iterations", use: cureLoop(tubempc.Paper, tubempc.Iterations(500))})

	checkCures(t, "", offsetFree, cure{words: "zeros will do", keys: `"setpoint": [0, 0]`})
	checkCures(t, cureSensor+`, "setpoint": [0, 0]`, offsetFree,
		cure{words: "Measure it in Cm", keys: `"Cm": [[1, 0], [0, 1]], "V": {"lower": [-0.01, -0.01], "upper": [0.01, 0.01]}`},
		cure{words: "leave it out of C", keys: `"C": [[1, 0]], "setpoint": 0`})
	checkCures(t, `"tube": "growing", "setpoint": [0, 0], "N": 1, "P": [[0, 0], [0, 0]], "x0": [0, 0], `+cureNone, offsetFree,
		cure{words: "lengthen the horizon", keys: `"N": 10`}, cure{words: "leave P out", keys: `"P": null`})

	setpoint := func(r ...float64) cureUse {
		return cureStep([]float64{0, 0}, func(c tubempc.Controller) (tubempc.Controller, error) { return c.WithSetpoint(r) })
	}
	estimate := func(x ...float64) cureUse {
		return cureStep([]float64{3}, func(c tubempc.Controller) (tubempc.Controller, error) { return c.WithEstimate(x) })
	}
	checkCures(t, "", setpoint(1, 0), cure{words: "zeros will do", keys: `"setpoint": [0, 0]`})
	checkCures(t, `"setpoint": [0, 0]`, setpoint(1), cure{words: "needs 2 finite numbers", use: setpoint(1, 0)})
	checkCures(t, cureSensor, estimate(3), cure{words: "give 2 finite numbers", use: estimate(3, 0)})
	checkCures(t, cureSensor, cureStep([]float64{-4, 0}, nil), cure{words: "give the 1 finite", use: cureStep([]float64{-4}, nil)})
	checkCures(t, cureSensor, cureStep([]float64{3}, nil), cure{words: "with WithEstimate", use: estimate(3, 0)}, cure{words: "as the problem's x0", keys: `"x0": [3, 0]`})

	begin := func(method tubempc.Method) cureUse {
		return func(p tubempc.Problem) error { _, err := must(p.Controller(method)).Begin(p.Start()); return err }
	}
	checkCures(t, "", begin(tubempc.Safe), cure{words: "the option tubempc.Paper", use: begin(tubempc.Paper)})
	section := func(stage int) cureUse {
		return cureSets(func(s tubempc.TubeSets) error { _, err := s.Section(stage); return err })
	}
	checkCures(t, `"tube": "growing"`, section(1e6), cure{words: "give −1", use: section(-1)})
	checkCures(t, `"N": 9000`, cureSets(func(s tubempc.TubeSets) error { _, err := s.CondensedQP(); return err }), cure{words: "shorten the horizon", keys: `"N": 20`})
	checkCures(t, `"N": 9000`, cureSets(func(s tubempc.TubeSets) error { _, err := s.ExplicitSolution(context.Background()); return err }), cure{words: "shorten the horizon", keys: `"N": 2`})
}

func TestCuresOfASimulation(t *testing.T) {
	run := func(steps int, noise tubempc.Noise, options ...tubempc.Option) cureUse {
		return func(p tubempc.Problem) error {
			run, err := tubempc.Simulate(must(p.Controller(options...)), p.Start(), steps, noise)
			if run.Status() == tubempc.Diverged {
				return cmp.Or(err, tubempc.ErrDiverged)
			}
			return err
		}
	}
	none, two := tubempc.NoNoise(), tubempc.RecordedNoise([][]float64{{0, 0}, {0, 0}})
	checkCures(t, "", run(0, none), cure{words: "at least 1", use: run(1, none)})
	checkCures(t, "", run(3, two), cure{words: "simulate fewer", use: run(2, two)})
	checkCures(t, "", run(2, tubempc.RecordedNoise([][]float64{{0, 0, 0}, {1, 0, 0}})), cure{words: "no other column", use: run(2, two)})
	checkCures(t, `"A": [[3, 1], [0, 1]], "X": null, "U": null, "W": null, "N": 1, "P": [[0, 0], [0, 0]], `+cureNone, run(400, none),
		cure{words: "Use a terminal set", keys: `"terminal": null, "P": null`}, cure{words: "a longer horizon", keys: `"N": 10`})
}

func TestCuresOfEvidence(t *testing.T) {
	tune := func(p tubempc.Problem) error { _, err := p.Tune(); return err }
	checkCures(t, `"W": null`, tune, cure{words: "give W", keys: `"W": {"lower": [-0.1, -0.1], "upper": [0.1, 0.1]}`})

	run := must(tubempc.Simulate(must(must(cureProblem()).Controller()), []float64{-4, 0}, 30, tubempc.UniformNoise(1)))
	fit := func(margin float64, states, inputs int) cureUse {
		return func(p tubempc.Problem) error {
			_, err := p.FitDisturbance(margin, tubempc.Log{States: run.States()[:states], Inputs: run.Inputs()[:inputs]})
			return err
		}
	}
	checkCures(t, "", fit(-1, 30, 30), cure{words: "such as 0.1", use: fit(0.1, 30, 30)})
	checkCures(t, "", fit(0, 30, 20), cure{words: "for all but the last", use: fit(0, 21, 20)})
	checkCures(t, `"delay": 3`, fit(0, 1, 1), cure{words: "needs 5 successive rows", use: fit(0, 5, 5)})
	checkCures(t, `"E": [0, 1], "W": {"lower": -0.1, "upper": 0.1}`, fit(0, 30, 30), cure{words: "E and W out", keys: `"E": null, "W": null`})

	// warned fits the run with one change to its states, and fails on a warning that has the word.
	warned := func(word string, change func(step int, x []float64)) cureUse {
		return func(p tubempc.Problem) error {
			states := run.States()
			for step, x := range states {
				change(step, x)
			}
			fit, err := p.FitDisturbance(0, tubempc.Log{States: states, Inputs: run.Inputs()})
			if text := strings.Join(fit.Warnings, " "); strings.Contains(text, word) {
				return errors.New(text)
			}
			return err
		}
	}
	at := func(value float64) func(int, []float64) {
		return func(step int, x []float64) {
			if step == 20 {
				x[0], x[1] = value, value
			}
		}
	}
	checkCures(t, "", warned("bias", func(_ int, x []float64) { x[1] += 3 }), cure{words: "operating point and drift", use: warned("bias", func(int, []float64) {})})
	checkCures(t, "", warned("fault", at(math.Inf(1))), cure{words: "NaN for a missing one", use: warned("fault", at(math.NaN()))})
	run = must(tubempc.Simulate(run.Controller(), []float64{-4, 0}, 200, tubempc.UniformNoise(1)))
	checkCures(t, "", warned("fault", at(50)), cure{words: "empty the states of that", use: warned("fault", at(math.NaN()))})

	cover := func(model string) cureUse {
		return func(p tubempc.Problem) error { _, err := p.CoverModels(must(cureProblem(model))); return err }
	}
	checkCures(t, "", cover(`"A": [[1, 1], [0, 0.99]]`), cure{words: "a lower and an upper bound in X", keys: `"X": {"lower": [null, -2], "upper": [null, 2]}`})
	checkCures(t, "", cover(`"B": [0.5, 0.9], "delay": 1`), cure{words: "give it 0 and 0", use: cover(`"B": [0.5, 0.9]`)})
}

func TestCuresOfSlowAndFaintModes(t *testing.T) {
	const lag = `"A": [[-0.001]], "B": 0.001, "Q": 1, "R": 1, "X": null, "x0": 0, "W": {"lower": -1e-9, "upper": 1e-9}, "Ts": 0.001`
	tune := func(p tubempc.Problem) error { _, err := p.Tune(); return err }
	checkCures(t, lag, tune, cure{words: "sample more slowly", keys: `"Ts": 100`}, cure{words: "a faster K", keys: `"K": -1e5`})

	checkCures(t, `"A": [[2, 0], [0, 2.0000000001]], "B": [1, 1], "W": null, "x0": [0, 0]`, nil,
		cure{words: "Remove states that the inputs hardly move", keys: `"A": 2, "B": 1, "Q": 1, "X": null, "x0": 0`})

	cover := func(a string) cureUse {
		return func(p tubempc.Problem) error {
			_, err := p.CoverModels(must(cureProblem(fmt.Sprintf(`"A": %s, "Ts": %v`, a, p.Spec().Ts))))
			return err
		}
	}
	checkCures(t, `"A": [[0, 1], [0, 0]], "Ts": 1, "X": {"lower": [-5, -2], "upper": [5, 2]}`, cover("[[0, 1], [-1e6, 0]]"),
		cure{words: "a shorter Ts", keys: `"Ts": 1e-4`}, cure{words: "closer models", use: cover("[[0, 1], [-0.1, 0]]")})
}

func TestCuresOfASpecOrAnOption(t *testing.T) {
	spec := func(change func(*tubempc.Spec)) cureUse {
		return func(p tubempc.Problem) error {
			p, err := p.With(change)
			if err != nil {
				return err
			}
			return cureLoop()(p)
		}
	}
	type change = func(*tubempc.Spec)
	origin := []float64{0, 0}
	for _, c := range []struct {
		words       string
		fault, cure change
	}{
		{"or none for a discrete-time plant", func(s *tubempc.Spec) { s.Ts = -1 }, func(s *tubempc.Spec) { s.Ts = 0 }},
		{"give a positive accuracy", func(s *tubempc.Spec) { s.Epsilon = -1 }, func(s *tubempc.Spec) { s.Epsilon = 1e-3 }},
		{"Rigid or Growing", func(s *tubempc.Spec) { s.Tube = 7 }, func(s *tubempc.Spec) { s.Tube = tubempc.Growing }},
		{"the whole steps", func(s *tubempc.Spec) { s.Delay = -1 }, func(s *tubempc.Spec) { s.Delay = 1 }},
		{"give 2 or none", func(s *tubempc.Spec) { s.StateNames = []string{"p"} }, func(s *tubempc.Spec) { s.StateNames = []string{"p", "v"} }},
		{"choose one", func(s *tubempc.Spec) { s.Terminal, s.NoTerminal = s.W, true }, func(s *tubempc.Spec) { s.NoTerminal = true }},
		{"steps that rise", func(s *tubempc.Spec) { s.Setpoints = []tubempc.Setpoint{{Value: origin}, {Value: origin}} },
			func(s *tubempc.Spec) { s.Setpoints = []tubempc.Setpoint{{Value: origin}, {Step: 1, Value: origin}} }},
	} {
		checkCures(t, "", spec(c.fault), cure{words: c.words, use: spec(c.cure)})
	}
	for words, options := range map[string][2]tubempc.Option{
		"leave it out": {nil, tubempc.Safe}, "zero or more": {tubempc.Budget(-1), tubempc.Budget(0)},
		"ρ is 0; give a finite number above zero": {tubempc.Rho(0), tubempc.Rho(2)}, "γ is 0; give a number above zero": {tubempc.Gamma(0), tubempc.Gamma(2)},
	} {
		checkCures(t, "", cureLoop(options[0]), cure{words: words, use: cureLoop(options[1])})
	}
	rows := func(count int) string {
		return fmt.Sprintf(`"U": {"normals": [%s-1], "offsets": [%[1]s1]}`, strings.Repeat("1, ", count-1))
	}
	checkCures(t, rows(2001), nil, cure{words: "describe it with fewer", keys: rows(2)})

	const steps = 1_000_001
	checkCures(t, "", func(p tubempc.Problem) error {
		_, err := tubempc.Simulate(must(p.Controller()), p.Start(), steps, tubempc.NoNoise())
		return err
	}, cure{words: "use a Runner", use: func(p tubempc.Problem) (err error) {
		runner := must(p.Controller()).Runner()
		for k := 0; k < steps && err == nil; k++ {
			_, err = runner.Step(origin)
		}
		return err
	}})
}

func TestCuresOfALaw(t *testing.T) {
	rest := tubempc.LawFunc(func([]float64, tubempc.Steady) (tubempc.Move, error) { return tubempc.Move{Input: []float64{0}}, nil })
	step := func(name string, law tubempc.Law) cureUse {
		return func(p tubempc.Problem) error {
			ctrl, err := tubempc.NewController(p, name, law)
			if err == nil {
				_, _, err = ctrl.Step(p.Start())
			}
			return err
		}
	}
	checkCures(t, "", step("rest", nil), cure{words: "give a LawFunc", use: step("rest", rest)})
	checkCures(t, "", step("", rest), cure{words: "no name; give one", use: step("rest", rest)})
	giving := func(move tubempc.Move) cureUse {
		return step("fixed", tubempc.LawFunc(func([]float64, tubempc.Steady) (tubempc.Move, error) { return move, nil }))
	}
	u := []float64{0}
	for words, move := range map[string]tubempc.Move{"one for each input": {}, "its plan .* leave it out": {Input: u, Plan: tubempc.Plan{States: [][]float64{u}}},
		"its steady state .* leave it out": {Input: u, Steady: tubempc.Steady{State: u}}, "its route .* leave it out": {Input: u, Route: 99}} {
		checkCures(t, "", giving(move), cure{words: words, use: giving(tubempc.Move{Input: u})})
	}
	checkCures(t, "", cureLoop(tubempc.Custom), cure{words: "with NewController", use: step("rest", rest)})
	checkCures(t, "", func(p tubempc.Problem) error {
		_, err := must(tubempc.NewController(p, "rest", rest)).MarshalBinary()
		return err
	}, cure{words: "Save its Problem", use: func(p tubempc.Problem) error {
		return step("rest", rest)(must(tubempc.Parse(must(p.MarshalBinary()))))
	}})
}
