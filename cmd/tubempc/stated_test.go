package main

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/problemfile"
)

// heater is one plant, stated about the operating point x = level, u = level/10.
func heater(level float64, keys string) string {
	return fmt.Sprintf(`{"A": 0.9, "B": 0.5, "Q": 1, "R": 0.1, "N": 8, "W": {"bound": 0.02}, %s
		"operatingPoint": {"x": %g, "u": %g}, "x0": %g, "X": {"lower": %g, "upper": %g}, "U": {"lower": %g, "upper": %g}}`,
		keys, level, level/10, level-3, level-5, level+1, level/10-2, level/10+1)
}

const lag = `{"transfer": {"num": 2, "den": [10, 1], "delay": 2.5}, "Ts": 1, "N": 8, "outputWeight": 1, "dR": 0.1,
	"operatingPoint": {"u": 20, "y": 50}, "U": {"lower": 15, "upper": 25}, "setpoint": 53, "outputNames": "level"}`

func TestCommandsShowNoDeviations(t *testing.T) {
	t.Chdir(t.TempDir())
	create(t, "zero.json", heater(0, ""))
	create(t, "hot.json", heater(500, ""))
	shifted := func(what string, hot, zero []float64, by float64) {
		t.Helper()
		zero = slices.Clone(zero)
		floats.AddConst(by, zero)
		if len(hot) == 0 || !floats.EqualApprox(hot, zero, 1e-10) {
			t.Errorf("%s is %v, want %v", what, hot, zero)
		}
	}
	hot, zero := decode[solveJSON](t, "solve hot.json --json"), decode[solveJSON](t, "solve zero.json --json")
	shifted("u", hot.U, zero.U, 50)
	shifted("the plan", slices.Concat(hot.Plan.States...), slices.Concat(zero.Plan.States...), 500)
	for column, by := range map[string]float64{"x1": 500, "q1": 500, "r1": 500, "u1": 50, "v1": 50, "w1": 0} {
		const flags = ".json --offset-free"
		shifted(column, series(t, "simulate hot"+flags, column), series(t, "simulate zero"+flags, column), by)
	}
	sets := decode[setsJSON](t, "sets hot.json --json")
	if o := sets.Origin; o == nil || o.X[0] != 500 || o.U[0] != 50 || math.Abs(sets.States.Offsets[0]-501) > 0.1 {
		t.Errorf("the origin is %v, and the tightened X %v", o, sets.States)
	}
	if origin := decode[setsJSON](t, "sets zero.json --json").Origin; origin != nil {
		t.Errorf("an origin of zero is printed: %v", origin)
	}
}

func TestAnotherSolverReproducesTheExportOfAStatedProblem(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, text := range []string{heater(500, ""), heater(500, `"delay": 2, "dR": 1, "setpoint": 499,`), lag,
		read(t, cart(t, "cart.json", `"setpoint": [1, null]`)),
		read(t, cart(t, "cart.json", `"X": {"upper": [null, 0.5], "soft": 10}, "controlHorizon": 6`)),
	} {
		create(t, "plant.json", text)
		work := decode[exportJSON](t, "export plant.json --steps=8")
		for step, x := range work.States {
			u, _ := solveExport(t, work, x)
			if work.InputOffset != nil {
				u = linalg.Plus(u, work.InputOffset)
			}
			if !floats.EqualApprox(u, work.Inputs[step], 1e-6) {
				t.Errorf("%s, step %d: the input is %v, want %v", text, step, u, work.Inputs[step])
			}
		}
	}
}

func TestTransferFunctionsShowOutputsAndNoStates(t *testing.T) {
	t.Chdir(t.TempDir())
	create(t, "lag.json", lag)
	if text := succeed(t, "simulate lag.json"); !strings.Contains(text, " level") || strings.Contains(text, "x1") {
		t.Errorf("simulate prints\n%s", text)
	}
	if text := succeed(t, "solve lag.json"); !strings.Contains(text, "begins at step 2") || strings.Contains(text, "q1") {
		t.Errorf("solve prints\n%s", text)
	}
	// The realisation keeps a gain in C, so another plant's A and B would hide the mismatch.
	if _, _, err := execute("simulate lag.json --plant=lag.json"); err == nil {
		t.Error("--plant is accepted")
	}
}

func TestASetpointMayLeaveAnOutputOut(t *testing.T) {
	t.Chdir(t.TempDir())
	name := cart(t, "cart.json", `"W": null`)
	for _, flag := range []string{"2,null", "2,NaN", "2,None"} {
		if y := series(t, "simulate "+name+" --setpoint="+flag, "y1"); math.Abs(y[len(y)-1]-2) > 1e-6 {
			t.Errorf("%s: it ends at %v", flag, y[len(y)-1])
		}
	}
}

const slope = `"Bd": [0.5, 1], "disturbanceNames": "slope", "inputNames": "force", "preview": true, "tube": "growing",
	"measuredDisturbance": {"bound": 0.2, "change": 0.02}, "setpoint": [1], "scenario": {"slope": 0.2}, ` + position

func TestAScenarioFileReplacesTheKey(t *testing.T) {
	t.Chdir(t.TempDir())
	line := "simulate " + cart(t, "cart.json", slope) + " --noise=none"
	create(t, "day.csv", "step;slope;position.reference (m);force.upper\n0;0;0;1\n1;0,01;0;1,5\n49;0,02;2;\n")
	d, r := series(t, line+" --scenario=day.csv", "d1"), series(t, line+" --scenario=day.csv", "r1")
	if len(d) != 50 || d[0] != 0 || d[48] != 0.01 || d[49] != 0.02 || r[48] != 0 || r[49] != 2 {
		t.Fatalf("d is %v and r is %v", d, r)
	}

	// A run's own CSV is a scenario, and gives the same run.
	run := succeed(t, line+" --scenario=day.csv --csv")
	create(t, "run.csv", run)
	if again := succeed(t, line+" --scenario=run.csv --csv"); again != run {
		t.Errorf("the run\n%s\nis repeated as\n%s", run, again)
	}

	if r := series(t, line+" --scenario=day.csv --setpoint=3 --steps=50", "r1"); r[0] != 3 || r[49] != 3 {
		t.Errorf("--setpoint does not replace the references: %v", r)
	}
	create(t, "prices.csv", "price1\n0.1\n")
	_, warning, err := execute(line + " --scenario=prices.csv")
	if r := series(t, line+" --scenario=prices.csv", "r1"); err != nil || r[0] != 1 || !strings.Contains(warning, "no column for slope") {
		t.Errorf("without d and r: %v, %q, and the setpoint is %v", err, warning, r[0])
	}
	create(t, "wrong.csv", "slope,x1.lower\n0,1\n")
	if _, _, err := execute(line + " --scenario=wrong.csv"); err == nil || !strings.Contains(err.Error(), "x1.lower") {
		t.Errorf("a bound that the problem lacks: %v", err)
	}
}

// Each example in the last part of the template is a group of indented lines, and replaces the keys that it has.
func TestEachExampleOfTheTemplateWorksAlone(t *testing.T) {
	t.Chdir(t.TempDir())
	examples := regexp.MustCompile(`(?m)(^  //   ".*\n)+`).FindAllString(problemfile.Template, -1)
	if len(examples) < 10 {
		t.Fatalf("there are %d examples", len(examples))
	}
	for _, example := range examples {
		example = strings.ReplaceAll(example, "//", "")
		text := problemfile.Template
		for _, key := range []string{"A", "B", "Q", "X", "W"} {
			if strings.Contains(example, `"`+key+`":`) || key <= "B" && strings.Contains(example, `"dynamics"`) {
				text = regexp.MustCompile(`(?m)^  "`+key+`": .*\n( {8}\[.*\n)?`).ReplaceAllString(text, "")
			}
		}
		if strings.Contains(example, `"transfer"`) {
			text = `{"N": 20, "R": 1,` + "\n}"
		}
		create(t, "plant.json", strings.TrimSuffix(strings.TrimSpace(text), "}")+example+"}")
		if _, _, err := execute("simulate plant.json --noise=vertex"); err != nil {
			t.Errorf("%s%v", example, err)
		}
	}
}

func TestAPlotHasMeasuredDisturbancesAndPrices(t *testing.T) {
	t.Chdir(t.TempDir())
	create(t, "day.csv", "slope,force.price\n0.1,0.05\n")
	succeed(t, "simulate "+cart(t, "cart.json", slope)+" --steps=3 --scenario=day.csv --plot=run.svg")
	if svg := read(t, "run.svg"); !strings.Contains(svg, "slope") || !strings.Contains(svg, "price of force") {
		t.Error("the figure lacks d or the price")
	}
}
