package tubempc

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

const swingKeys = `"stateNames": ["theta", "omega"], "inputNames": ["torque"], "Ts": 0.05,
	"dynamics": ["omega", "g*sin(theta) - 0.1*omega + torque"], "Q": [[10, 0], [0, 1]], "R": 0.1,
	"U": {"lower": [-6], "upper": [5]}, "W": {"lower": [-0.001, -0.005], "upper": [0.001, 0.015]}`

const (
	swingUpKeys = swingKeys + `, "parameters": {"g": 9.81}, "X": {"bound": [5, 8]}, "N": 70, "x0": [3.14159, 0]`
	nearTopKeys = swingKeys + `, "parameters": {"g": [9.6, 10]}, "X": {"lower": [-0.3, -1], "upper": [0.4, 2]},
		"N": 25, "x0": [0.2, 0]`
	// Two tanks in series. The operating point is solved for, and the output is the second level.
	tankKeys = `"stateNames": ["h1", "h2"], "inputNames": ["pump"], "Ts": 2, "operatingPoint": {"x": [null, 4]},
		"dynamics": ["0.1*pump - 0.1*sqrt(h1)", "0.1*sqrt(h1) - 0.15*sqrt(h2)"], "C": [[0, 1]], "outputWeight": 1, "R": 0.05,
		"U": {"lower": [0], "upper": [6]}, "W": {"bound": 0.004}, "N": 20`
	wideTankKeys = tankKeys + `, "X": {"lower": [0.5, 0.5], "upper": [20, 10]}`
)

func parseKeys(t *testing.T, keys string) Problem {
	t.Helper()
	p, err := Parse([]byte("{" + keys + "}"))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// runWithinLimits simulates a problem from its start, and fails if a step does, or breaks a limit.
func runWithinLimits(t *testing.T, p Problem, steps int, noise Noise, options ...Option) Trajectory {
	t.Helper()
	ctrl, err := p.Controller(options...)
	if err != nil {
		t.Fatal(err)
	}
	run, err := Simulate(ctrl, p.Start(), steps, noise)
	if err != nil || len(run.Broken()) > 0 || slices.Contains(run.Routes()[1:], Scratch) {
		t.Fatalf("%v: %v", err, run)
	}
	return run
}

// swingStep integrates the pendulum by the midpoint rule, with none of the package's code.
func swingStep(x []float64, torque, gravity float64) []float64 {
	const substeps = 400
	const h = 0.05 / substeps
	theta, omega := x[0], x[1]
	for range substeps {
		middle := omega + h/2*(gravity*math.Sin(theta)-0.1*omega+torque)
		omega += h * (gravity*math.Sin(theta+h/2*omega) - 0.1*middle + torque)
		theta += h * middle
	}
	return []float64{theta, omega}
}

func TestSwingUpMovesTheTruePlant(t *testing.T) {
	p := parseKeys(t, swingUpKeys)
	for _, budget := range []int{0, 200} {
		run := runWithinLimits(t, p, 110, VertexNoise(1), Budget(budget))
		states, w := run.States(), run.Disturbances()
		for step, u := range run.Inputs() {
			if want := linalg.Plus(swingStep(states[step], u[0], 9.81), w[step]); !floats.EqualApprox(states[step+1], want, 1e-7) {
				t.Fatalf("step %d leads to %v, want %v", step, states[step+1], want)
			}
		}
		if end := states[110]; math.Abs(end[0]) > 0.05 {
			t.Errorf("with the budget %d the pendulum ends at %v", budget, end)
		}
	}
}

func TestStateStaysInTheSectionsOfItsPlan(t *testing.T) {
	p := parseKeys(t, swingUpKeys)
	run := runWithinLimits(t, p, 70, VertexNoise(2), Budget(0))
	move, err := run.Controller().Solve(p.Start())
	if err != nil || len(move.Sections) != 71 {
		t.Fatalf("%v, and %d sections", err, len(move.Sections))
	}
	for k, x := range run.States() {
		if inside, err := move.Sections[k].(geom.Zonotope).Contains(linalg.Minus(x, move.Plan.States[k])); err != nil || !inside {
			t.Fatalf("the state of step %d is outside its section (%v)", k, err)
		}
	}
}

func TestLinearControllerCoversTheRemainder(t *testing.T) {
	for _, tube := range []string{"rigid", "growing"} {
		p := parseKeys(t, nearTopKeys+`, "tube": "`+tube+`"`)
		runWithinLimits(t, p, 40, VertexNoise(1), Budget(0))
		linear, err := p.Linearize()
		if err != nil {
			t.Fatal(err)
		}
		lower, upper, _ := linear.Spec().W.Bounds()
		most := math.Inf(-1)
		for corner := range 32 {
			pick := func(bit int, low, high float64) float64 { return []float64{low, high}[corner>>bit&1] }
			x, u := []float64{pick(0, -0.3, 0.4), pick(1, -1, 2)}, []float64{pick(2, -6, 5)}
			next := linalg.Plus(swingStep(x, u[0], pick(3, 9.6, 10)), []float64{pick(4, -0.001, 0.001), pick(4, -0.005, 0.015)})
			for i, w := range linalg.Minus(next, linear.Plant()(x, u)) {
				if w < lower[i] || w > upper[i] {
					t.Fatalf("at %v and %v, state %d is off by %v, outside [%v, %v]", x, u, i, w, lower[i], upper[i])
				}
				most = max(most, w)
			}
		}
		if upper[1] > 1.1*most {
			t.Errorf("W reaches %v, and the plant only %v", upper[1], most)
		}
	}
}

func TestAdviceOnLimitsThatAreTooWideWorks(t *testing.T) {
	_, err := parseKeys(t, swingUpKeys+`, "tube": "growing"`).TubeSets()
	advised := regexp.MustCompile(`≤ theta ≤ ([\d.]+\d)`).FindStringSubmatch(fmt.Sprint(err))
	if !errors.Is(err, ErrTubeTooLarge) || advised == nil {
		t.Fatalf("the error is %v", err)
	}
	limit, _ := strconv.ParseFloat(advised[1], 64)
	within := func(limit float64) error {
		keys := fmt.Sprintf(`%s, "parameters": {"g": 9.81}, "X": {"bound": [%g, 8]}, "N": 70, "tube": "growing"`, swingKeys, limit)
		_, err := parseKeys(t, keys).TubeSets()
		return err
	}
	if err := within(limit); err != nil || within(1.5*limit) == nil {
		t.Errorf("the advised limit %v gives %v, or is far too tight", limit, err)
	}
}

func TestDynamicsWithOtherFeatures(t *testing.T) {
	const narrow = tankKeys + `, "X": {"lower": [7, 3], "upper": [11, 5]}, "tube": "growing"`
	for name, c := range map[string]struct {
		keys  string
		level float64 // that the second tank should reach
	}{
		"setpoints":        {wideTankKeys + `, "setpoint": [{"step": 0, "value": 1}, {"step": 30, "value": 7}]`, 7},
		"out of reach":     {wideTankKeys + `, "setpoint": 50`, 8.7},
		"rates and limits": {wideTankKeys + `, "dU": {"bound": 0.3}, "dR": 1, "Y": {"upper": [6]}, "setpoint": 5.5, "x0": [3, 1]`, 5.5},
		"preview":          {wideTankKeys + `, "preview": true, "scenario": {"r1": [4, 4, 4, 4, 4, 4, 4.5, 5, 5.5, 6]}`, 6},
		"own gain":         {wideTankKeys + `, "K": [[-0.5, -0.5]], "x0": [14, 6]`, 4},
		"linear, delayed":  {narrow + `, "delay": 2, "setpoint": 4.2`, 4.2},
		"linear, observed": {narrow + `, "V": {"bound": 0.002}, "x0": [9.5, 4.3]`, 4},
		"linear, with a d": {strings.Replace(narrow, "0.1*pump", "0.1*pump + rain*h1/9", 1) + `, "disturbanceNames": ["rain"],
			"measuredDisturbance": {"lower": [0], "upper": [0.02], "change": [0.01]}, "scenario": {"rain": [0, 0.01, 0.02]}`, 4},
	} {
		t.Run(name, func(t *testing.T) {
			run := runWithinLimits(t, parseKeys(t, c.keys), 200, VertexNoise(1))
			if end := run.States()[200]; math.Abs(end[1]-c.level) > 0.1 {
				t.Errorf("the levels end at %v, want the second at %v", end, c.level)
			}
		})
	}
}

func TestPreviewMovesTheNonlinearPlantEarly(t *testing.T) {
	const change = `, "setpoint": [{"step": 0, "value": 4}, {"step": 15, "value": 5}]`
	told := runWithinLimits(t, parseKeys(t, wideTankKeys+change+`, "preview": true`), 15, NoNoise()).States()[15][1]
	untold := runWithinLimits(t, parseKeys(t, wideTankKeys+change), 15, NoNoise()).States()[15][1]
	if told < 4.1 || math.Abs(untold-4) > 1e-6 {
		t.Errorf("when the setpoint changes the level is %v with preview, and %v without", told, untold)
	}
}

func TestNonlinearControllersAreSavedWhole(t *testing.T) {
	for _, keys := range []string{nearTopKeys + `, "guess": [[-3], [-1]]`, nearTopKeys + `, "tube": "rigid"`, wideTankKeys + `, "setpoint": 7`} {
		p := parseKeys(t, keys)
		file, _ := p.MarshalJSON()
		reread, err := Parse(file)
		if err != nil || reread.String() != p.String() || !slices.EqualFunc(reread.Spec().Guess, p.Spec().Guess, slices.Equal) {
			t.Fatalf("%s reads back as %v (%v)", file, reread, err)
		}
		run := runWithinLimits(t, p, 8, VertexNoise(1))
		ctrl := run.Controller()
		for step, want := range run.Inputs() {
			data, err := ctrl.MarshalBinary()
			if err == nil {
				err = ctrl.UnmarshalBinary(data)
			}
			var move Move
			if err == nil {
				move, ctrl, err = ctrl.Step(run.States()[step])
			}
			if err != nil || !slices.Equal(move.Input, want) {
				t.Fatalf("after loading, step %d gives %v (%v), want %v", step, move.Input, err, want)
			}
		}
	}
}

func TestProvedRunnerAllocatesNothing(t *testing.T) {
	run := runWithinLimits(t, parseKeys(t, wideTankKeys+`, "setpoint": 4.5, "dU": {"bound": 0.5}`), 25, VertexNoise(1))
	runner, states := run.Controller().Runner(), run.States()
	allocations := testing.AllocsPerRun(1, func() { // the first call only warms up
		for _, x := range states[:12] {
			if _, err := runner.Step(x); err != nil {
				t.Fatal(err)
			}
		}
		states = states[12:]
	})
	if allocations > 0 {
		t.Errorf("twelve steps allocate %v times", allocations)
	}
}

func TestAnotherPlantIsHeldAgainstTheParameters(t *testing.T) {
	p := parseKeys(t, nearTopKeys)
	ctrl, _ := p.Controller()
	for gravity, covered := range map[float64]bool{9.65: true, 13: false} {
		plant := func(x, u []float64) []float64 { return swingStep(x, u[0], gravity) }
		run, _ := Simulation{Start: p.Start(), Steps: 10, Noise: VertexNoise(1), Plant: plant}.Run(ctrl)
		if (len(run.Outside()) == 0) != covered {
			t.Errorf("with the gravity %v, the steps %v are outside", gravity, run.Outside())
		}
	}
}

func TestErrorsOfNonlinearProblems(t *testing.T) {
	const linear = `Choose "tube": "rigid" or "growing"`
	other := func(keys, old, new string) string { return strings.Replace(keys, old, new, 1) }
	for _, c := range []struct {
		keys, want string
		kind       error
		option     Option
	}{
		{keys: other(swingUpKeys, "sin(theta)", "sin(thetta)"), want: `omega, at character 7, "thetta)`, kind: ErrInvalid},
		{keys: other(swingUpKeys, `"g"`, `"omega"`), want: "given twice", kind: ErrInvalid},
		{keys: other(swingUpKeys, `["torque"]`, `["the torque"]`), want: "cannot refer to", kind: ErrInvalid},
		{keys: swingUpKeys + `, "operatingPoint": {"x": [0.3, 0], "u": [0]}`, want: "is not steady", kind: ErrInvalid},
		{keys: swingUpKeys + `, "operatingPoint": {"x": [1.5, null]}`, want: "outside the limits", kind: ErrAssumption},
		{keys: swingUpKeys + `, "A": [[1]]`, want: "cannot go with dynamics", kind: ErrInvalid},
		{keys: swingUpKeys + `, "delay": 1`, want: linear, kind: ErrInvalid},
		{keys: swingUpKeys + `, "V": {"bound": 0.1}`, want: linear, kind: ErrInvalid},
		{keys: swingUpKeys + `, "terminal": "none"`, want: linear, kind: ErrInvalid},
		{keys: swingUpKeys + `, "dU": {"bound": 1, "soft": 1}`, want: linear, kind: ErrInvalid},
		{keys: swingUpKeys + `, "scenario": {"price1": [1]}`, want: linear, kind: ErrInvalid},
		{keys: nearTopKeys + `, "tube": "growing", "scenario": {"x1.upper": [3]}`, want: "cannot move", kind: ErrInvalid},
		{keys: swingUpKeys, option: Paper, want: linear, kind: ErrInvalid},
		{keys: swingUpKeys, option: Explicit, want: linear, kind: ErrInvalid},
		{keys: swingUpKeys, option: Recover(), want: linear, kind: ErrInvalid},
		{keys: swingUpKeys, option: Horizon(8), want: "no plan found from theta = 3.14159", kind: ErrNoPlan},
		{keys: other(swingUpKeys, "[3.14159, 0]", "[0, 9]"), want: "breaks the limit omega ≤ 8", kind: ErrInfeasible},
		{keys: other(swingUpKeys, "0.015", "2"), want: "no terminal set was found", kind: ErrTubeTooLarge},
		{keys: other(swingUpKeys, "+ torque", "+ torque^3"), want: "cannot be stabilized", kind: ErrUnstable},
		{keys: tankKeys + `, "tube": "rigid"`, want: "depends on h1", kind: ErrAssumption},
		{keys: tankKeys + `, "x0": [-1, 4]`, want: `"sqrt(h1)"`, kind: ErrNoPlan},
		{keys: tankKeys + `, "tube": "rigid", "X": {"lower": [-1, 3], "upper": [11, 5]}`, want: "limits shrink", kind: ErrAssumption},
	} {
		p, err := Parse([]byte("{" + c.keys + "}"))
		var ctrl Controller
		if c.option == nil {
			c.option = Safe
		}
		if err == nil {
			ctrl, err = p.Controller(c.option)
		}
		if err == nil {
			_, _, err = ctrl.Step(p.Start())
		}
		if text := fmt.Sprint(err); !errors.Is(err, c.kind) || !strings.Contains(text, c.want) || strings.Contains(text, "infeasible") {
			t.Errorf("the error is %q, want %v with %q", text, c.kind, c.want)
		}
	}
}
