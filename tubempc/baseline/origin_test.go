package baseline

import (
	"errors"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

var baselines = map[string]func(tubempc.Problem) (tubempc.Controller, error){
	"homothetic": Homothetic, "elastic": Elastic, "nominal": Nominal, "LQR": SaturatedLQR,
}

func TestBaselinesMoveWithTheOperatingPoint(t *testing.T) {
	x, u := []float64{500, -30}, []float64{70}
	for _, f := range []features{"", "rdvs"} {
		p := f.cart(1)
		moved := must(p.With(func(s *tubempc.Spec) {
			s.OperatingPoint = tubempc.OperatingPoint{X: x, U: u}
			s.X = must(s.X.Translate(x))
			s.U = must(s.U.Translate(u))
			s.X0 = linalg.Plus(s.X0, x)
			if s.U0 != nil {
				s.U0 = linalg.Plus(s.U0, u)
			}
			for _, r := range s.Setpoints {
				r.Value[0] += x[0]
			}
		}))
		for name, build := range baselines {
			if name == "elastic" && f != "" && !sweeping() {
				continue
			}
			want := must(tubempc.Simulate(must(build(p)), p.Start(), 6, tubempc.VertexNoise(1)))
			got := must(tubempc.Simulate(must(build(moved)), moved.Start(), 6, tubempc.VertexNoise(1)))
			check := func(what string, got, want, origin []float64) {
				if !floats.EqualApprox(linalg.Minus(got, origin), want, 1e-5) {
					t.Errorf("%s with %q: the %s is %v, want %v plus %v", name, f, what, got, want, origin)
				}
			}
			check("last state", got.States()[6], want.States()[6], x)
			check("last input", got.Inputs()[5], want.Inputs()[5], u)
			if name != "LQR" {
				check("nominal state", got.NominalStates()[5], want.NominalStates()[5], x)
			}
			if p.Tracks() {
				check("steady state", got.SteadyStates()[5].State, want.SteadyStates()[5].State, x)
			}
		}
	}
}

const (
	limitedPlant = `"A": 0.9, "B": 1, "Q": 1, "R": 1, "N": 5, "x0": [1], "U": {"lower": -1, "upper": 1}, `
	movingBounds = `"X": {"lower": -4, "upper": 4}, "Bd": 1, "preview": true, "scenario": {"r1": [0, 0, 0, 0, 3],
		"d1": [0, 0.1, -0.2], "u1.upper": [1, 1, 1, 1, 0.6], "x1.upper": [4, 4, 4, 4, 4, 4, 4, 2]}`
)

func parsed(keys string) tubempc.Problem { return must(tubempc.Parse([]byte("{" + keys + "}"))) }

func TestWithoutDisturbancesNominalIsTheExactController(t *testing.T) {
	for _, keys := range []string{
		limitedPlant + movingBounds,
		limitedPlant + movingBounds + `, "delay": 2`,
		limitedPlant + `"X": {"upper": 0.2, "soft": 5}, "controlHorizon": 2, "drift": [0.05]`,
		`"transfer": [[{"num": [2], "den": [10, 1], "delay": 2}], [{"num": [1], "den": [4, 1], "delay": 1}]], "Ts": 1,
		"operatingPoint": {"u": [20], "y": [50, 30]}, "outputWeight": [[1, 0], [0, 0]], "dR": 0.1, "N": 8,
		"controlHorizon": 2, "terminal": "none", "P": "stage", "U": {"lower": 0, "upper": 23}, "setpoint": [55, null]`,
	} {
		p := parsed(keys)
		exact := must(p.Controller(tubempc.Exact))
		if gap := difference(must(Nominal(p)), exact, p.Start(), 12, tubempc.NoNoise()); !(gap < 1e-7) {
			t.Errorf("the inputs differ by %g for %s", gap, keys)
		}
		run := must(tubempc.Simulate(must(SaturatedLQR(p)), p.Start(), 12, tubempc.NoNoise()))
		if broken := run.Broken("U"); broken != nil {
			t.Errorf("the LQR leaves U at the steps %v for %s", broken, keys)
		}
	}
}

func TestTheTubesNameWhatTakesAFeatureThatTheyLack(t *testing.T) {
	for _, keys := range []string{movingBounds, `"X": {"upper": 2, "soft": 5}`, `"controlHorizon": 2`} {
		p := parsed(limitedPlant + `"W": {"lower": -0.01, "upper": 0.01}, ` + keys)
		for _, name := range []string{"homothetic", "elastic"} {
			_, err := baselines[name](p)
			if !errors.Is(err, tubempc.ErrInvalid) || !strings.Contains(err.Error(), "tubempc.Exact") {
				t.Errorf("%s with %s gives %v", name, keys, err)
			}
		}
	}
}
