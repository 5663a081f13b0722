package tubempc

import (
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

func withGain(p Problem, factor float64) Problem {
	return must(p.With(func(s *Spec) { s.B = linalg.Scaled(factor, s.B) }))
}

func TestCoverModelsOfAnUncertainGain(t *testing.T) {
	for keys, want := range map[string][2][]float64{
		`"XU": {"upper": [null, null, 0.25], "lower": [null, null, -0.5]}`: {{-0.025, -0.05}, {0.05, 0.1}},
		`"dU": {"lower": -0.1, "upper": 0.1}, "delay": 2`:                  {{-0.1, -0.2}, {0.1, 0.2}},
		`"name": "no W"`: {{-0.1, -0.2}, {0.1, 0.2}},
		`"W": {"lower": [-1, -2], "upper": [3, 4]}`:      {{-1.1, -2.2}, {3.1, 4.2}},
		`"E": "[1; 2]", "W": {"lower": -1, "upper": 3}`:  {{-1.1}, {3.1}},
		`"E": "[0; -2]", "W": {"lower": -1, "upper": 3}`: {{-0.1, -6.2}, {0.1, 2.2}},
	} {
		p := stablePlant(keys)
		fit := must(p.CoverModels(withGain(p, 0.8), withGain(p, 1.1)))
		if !floats.EqualApprox(fit.Lower, want[0], 1e-14) || !floats.EqualApprox(fit.Upper, want[1], 1e-14) || (fit.Problem.Spec().E != nil) != (len(want[0]) == 1) {
			t.Errorf("%s: got %v, want %v", keys, fit, want)
		}
	}
}

func TestCoverModelsNamesWhatIsMissing(t *testing.T) {
	p := stablePlant(`"stateNames": ["position", "speed"], "X": {"upper": [1, 2], "lower": [-1, null]}`)
	model := must(p.With(func(s *Spec) { s.A = mat.NewDense(2, 2, []float64{0.9, 0.2, -0.1, 0.8}) }))
	if _, err := p.CoverModels(model); !errors.Is(err, ErrAssumption) || !strings.Contains(err.Error(), "grows with speed") {
		t.Errorf("error %v", err)
	}
	cured := must(p.With(func(s *Spec) { s.X = box([]float64{math.Inf(-1), -3}, []float64{1, 2}) }))
	if fit := must(cured.CoverModels(model)); !floats.EqualApprox(append(fit.Lower, fit.Upper...), []float64{0, -0.3, 0, 0.2}, 1e-14) {
		t.Error(fit)
	}
	for name, models := range map[string][]Problem{"none": nil, "zero value": {{}}, "other Ts": {stablePlant(`"Ts": 0.1`)}} {
		if _, err := p.CoverModels(models...); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: error %v", name, err)
		}
	}
}

// Sampling is not linear in the continuous-time matrices, so the corners alone do not cover the plants between them.
func TestCoverModelsHoldsBetweenContinuousTimeModelsInAnyUnits(t *testing.T) {
	d := dice{rand.New(rand.NewPCG(1, 2))}
	spring := func(stiffness, damping float64) []float64 { return []float64{0, 1, -stiffness, -damping} }
	for name, c := range map[string]struct {
		nominal, low, high []float64
		ts, slack          float64
	}{
		"fast sampling": {spring(10, 1), spring(8, 1), spring(12, 1.5), 0.01, 1.01},
		"half a turn":   {spring(8, 0), spring(8, 0), spring(12, 0), 1, 4},
		"stiff":         {spring(1e4, 140), spring(0.9e4, 140), spring(1.1e4, 140), 0.1, 50}, // the bound does not see that a decaying swing cancels
		// The two corners turn by one and by two full turns in a step, so both have A = I in discrete time.
		"a turn apart": {[]float64{0, 1, -1, 0}, []float64{0, 1, -1, 0}, []float64{0, 2, -2, 0}, 2 * math.Pi, math.Inf(1)},
	} {
		units := []float64{math.Pow(10, d.between(-8, 8)), math.Pow(10, d.between(-8, 8))}
		plant := func(a []float64) Problem {
			scale := mat.NewDiagDense(2, units)
			return must(NewProblem(Spec{A: linalg.Product(scale, mat.NewDense(2, 2, a), mat.NewDiagDense(2, []float64{1 / units[0], 1 / units[1]})),
				B: mat.NewDense(2, 1, []float64{0, units[1]}), Ts: c.ts, Q: linalg.Identity(2), R: linalg.Identity(1),
				X: box(linalg.Times(-1, units), units), U: box([]float64{-1}, []float64{1}), N: 1}))
		}
		p := plant(c.nominal)
		fit, nominal := must(p.CoverModels(plant(c.low), plant(c.high))), sideBySide(p.Dynamics())
		needed := make([]float64, 2)
		for share := 0.0; share <= 1; share += 1.0 / 32 {
			between := sideBySide(plant(linalg.Plus(linalg.Times(share, c.low), linalg.Times(1-share, c.high))).Dynamics())
			for i := range needed {
				needed[i] = max(needed[i], linalg.AbsDot(linalg.Minus(between.RawRowView(i), nominal.RawRowView(i)), append(units, 1)))
			}
		}
		for i := range needed {
			if ratio := fit.Upper[i] / needed[i]; !(ratio >= 1 && ratio <= c.slack) || fit.Lower[i] != -fit.Upper[i] {
				t.Errorf("%s: w%d is from %g to %g, and needs %g", name, i+1, fit.Lower[i], fit.Upper[i], needed[i])
			}
		}
	}
}

// sideBySide returns [a b].
func sideBySide(a, b mat.Matrix) *mat.Dense {
	var both mat.Dense
	both.Augment(a, b)
	return &both
}
