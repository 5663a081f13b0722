package tubempc_test

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/tubempc"
)

func parseForFit(t *testing.T, format string, args ...any) tubempc.Problem {
	t.Helper()
	p, err := tubempc.Parse(fmt.Appendf(nil, `{"Q": {"diagonal": [1, 1]}, "R": 1, "N": 5, `+format+`}`, args...))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// affinePlant gives A·x + B·u + Bd·d + (0, w) + c, for two states in absolute units.
type affinePlant struct {
	a        [4]float64
	b, bd, c [2]float64
}

func (p affinePlant) at(x []float64, u, d, w float64) []float64 {
	return []float64{
		p.a[0]*x[0] + p.a[1]*x[1] + p.b[0]*u + p.bd[0]*d + p.c[0],
		p.a[2]*x[0] + p.a[3]*x[1] + p.b[1]*u + p.bd[1]*d + p.c[1] + w,
	}
}

// next takes a step in discrete time if ts is 0, and otherwise integrates by the midpoint rule.
func (p affinePlant) next(ts float64, x []float64, u, d, w float64) []float64 {
	if ts == 0 {
		return p.at(x, u, d, w)
	}
	const parts = 400
	x = slices.Clone(x)
	for range parts {
		middle := floats.AddScaledTo(make([]float64, 2), x, ts/parts/2, p.at(x, u, d, w))
		floats.AddScaled(x, ts/parts, p.at(middle, u, d, w))
	}
	return x
}

// about returns the plant that rests at a point but for a drift.
func (p affinePlant) about(ts float64, x []float64, u, d float64, drift [2]float64) affinePlant {
	p.c = [2]float64{}
	for i, v := range p.at(x, u, d, 0) {
		p.c[i] = drift[i] - v
		if ts == 0 {
			p.c[i] += x[i]
		}
	}
	return p
}

func (p affinePlant) keys() string {
	return fmt.Sprintf(`"A": [[%g, %g], [%g, %g]], "B": [[%g], [%g]], "Bd": [[%g], [%g]]`,
		p.a[0], p.a[1], p.a[2], p.a[3], p.b[0], p.b[1], p.bd[0], p.bd[1])
}

func meanPlant(p, q affinePlant) affinePlant {
	for i := range 2 {
		p.a[i], p.a[i+2] = (p.a[i]+q.a[i])/2, (p.a[i+2]+q.a[i+2])/2
		p.b[i] = (p.b[i] + q.b[i]) / 2
		p.bd[i] = (p.bd[i] + q.bd[i]) / 2
		p.c[i] = (p.c[i] + q.c[i]) / 2
	}
	return p
}

func TestCoverModelsMatchesTheCornersOfTheLimits(t *testing.T) {
	for _, ts := range []float64{0, 0.1} {
		sampling, wReach := "", 0.0
		if ts != 0 {
			sampling, wReach = `, "Ts": 0.1`, 0.5
		}
		nominal := affinePlant{a: [4]float64{-0.5, 0.2, 0.1, -0.4}, b: [2]float64{0.5, 1}, bd: [2]float64{0.1, 0.2}}
		nominal = nominal.about(ts, []float64{12, 5}, 3, 2, [2]float64{0.1, 0})
		disturbance := ""
		if ts != 0 {
			disturbance = `, "Bw": [[0], [1]], "W": {"bound": 0.5}`
		}
		// The scenario lets x1 fall to 6, and the soft limits bound nothing.
		p := parseForFit(t, `%s, "operatingPoint": {"x": [12, 5], "u": [3], "d": [2]}, "drift": [0.1, 0],
			"X": {"lower": [9, 1], "upper": [20, 8]}, "U": {"lower": 0, "upper": 10},
			"Y": {"lower": [11, 4], "upper": [13, 6], "soft": 10}, "scenario": {"x1.lower": [9, 6, 10]},
			"measuredDisturbance": {"lower": [-1], "upper": [4]} %s`, nominal.keys(), sampling+disturbance)

		other := affinePlant{a: [4]float64{-0.52, 0.2, 0.1, -0.37}, b: [2]float64{0.55, 0.9}, bd: [2]float64{0.13, 0.2}}
		absolute := other
		absolute.c = nominal.c
		for keys, plant := range map[string]affinePlant{
			``:                   absolute,
			`, "drift": [6, -2]`: other.about(ts, []float64{0, 0}, 0, 0, [2]float64{6, -2}),
			`, "operatingPoint": {"x": [11, 6], "u": [2], "d": [1]}`: other.about(ts, []float64{11, 6}, 2, 1, [2]float64{}),
		} {
			fit, err := p.CoverModels(parseForFit(t, `%s, "terminal": "none" %s`, other.keys(), sampling+keys))
			if err != nil {
				t.Fatal(err)
			}
			lower, upper := make([]float64, 2), make([]float64, 2)
			for corner := range 32 {
				pick := func(bit int, low, high float64) float64 { return []float64{low, high}[corner>>bit&1] }
				x, u, d := []float64{pick(0, 6, 20), pick(1, 1, 8)}, pick(2, 0, 10), pick(3, -1, 4)
				for _, real := range []affinePlant{nominal, plant, meanPlant(nominal, plant)} {
					w := real.next(ts, x, u, d, pick(4, -wReach, wReach))
					floats.Sub(w, nominal.next(ts, x, u, d, 0))
					for i, v := range w {
						lower[i], upper[i] = min(lower[i], v), max(upper[i], v)
					}
				}
			}
			for i := range 2 {
				const rounding = 1e-8
				slack := rounding + 0.2*ts*(upper[i]-lower[i]) // for the plants between, which only sampling needs
				for _, spare := range []float64{lower[i] - fit.Lower[i], fit.Upper[i] - upper[i]} {
					if spare < -rounding || spare > slack {
						t.Errorf("Ts %g%s: w%d is within [%g, %g], and the corners give [%g, %g]",
							ts, keys, i+1, fit.Lower[i], fit.Upper[i], lower[i], upper[i])
					}
				}
			}
		}
	}
}

func TestCoverModelsSaysWhatItTakesForGranted(t *testing.T) {
	const plant = `"A": [[%g, 0], [0, 0.5]], "B": [[1], [1]], "U": {"bound": 9} %s`
	const point = `, "operatingPoint": {"x": [2, 2], "u": [1]}`
	for _, c := range []struct{ problem, model, warning string }{
		{`, "X": {"bound": 5, "soft": 10}`, ``, "Only soft limits"},
		{`, "X": {"bound": 5}` + point, point, "Model 1 has the problem's operating point"},
		{`, "X": {"bound": 5, "soft": [null, 10]}` + point, ``, ""},
	} {
		fit, err := parseForFit(t, plant, 0.5, c.problem).CoverModels(parseForFit(t, plant, 0.6, c.model))
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.Join(fit.Warnings, " "); !strings.Contains(got, c.warning) || c.warning == "" && got != "" {
			t.Errorf("%s: the warnings are %q, want %q", c.problem, got, c.warning)
		}
	}
	const withD = `"A": [[0.5, 0], [0, 0.5]], "B": [[1], [1]], "Bd": [[%g], [0]]`
	_, err := parseForFit(t, withD, 1.0).CoverModels(parseForFit(t, withD, 1.1))
	if !errors.Is(err, tubempc.ErrAssumption) || !strings.Contains(err.Error(), "measuredDisturbance") {
		t.Errorf("for another Bd and a d without a range the error is %v", err)
	}
}

func TestFitReadsAnAbsoluteLogWithMeasuredDisturbances(t *testing.T) {
	plant := affinePlant{a: [4]float64{-0.5, 0.2, 0.1, -0.4}, b: [2]float64{0.5, 1}, bd: [2]float64{0.1, 0.2}}
	plant = plant.about(0.25, []float64{500, 300}, 30, 2, [2]float64{0.1, 0})
	p := parseForFit(t, `%s, "Ts": 0.25, "timeUnit": "h", "operatingPoint": {"x": [500, 300], "u": [30], "d": [2]},
		"drift": [0.1, 0], "Bw": [[0], [1]], "W": {"bound": 9}, "disturbanceNames": ["outdoor"]`, plant.keys())
	for minutes, warns := range map[int]bool{15: false, 20: true} {
		text, x := "time,x1,x2,u1,outdoor\n", []float64{501, 299}
		for step, w := range []float64{0.1, -0.2, 0.3, 0.05, -0.1, 0} {
			u, d := 30+math.Sin(float64(step)), float64(step%3)
			text += fmt.Sprintf("%02d:%02d:00,%.5f,%.5f,%v,%v\n", step*minutes/60, step*minutes%60, x[0], x[1], u, d)
			x = plant.next(0.25, x, u, d, w)
		}
		path := filepath.Join(t.TempDir(), "log.csv")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		log, err := p.LoadLog(path)
		if err != nil {
			t.Fatal(err)
		}
		fit, err := p.FitDisturbance(0, log)
		if err != nil {
			t.Fatal(err)
		}
		if got := slices.Concat(fit.Lower, fit.Upper); !floats.EqualApprox(got, []float64{-0.2, 0.3}, 1e-3) {
			t.Errorf("W is %v, want from −0.2 to 0.3", got)
		}
		if spec := fit.Problem.Spec(); spec.Bw == nil || spec.E != nil {
			t.Error("the new problem has lost its Bw")
		}
		if strings.Contains(fit.String(), "Ts is 0.25 h, or 900 s") != warns {
			t.Errorf("for rows %d minutes apart the warnings are %q", minutes, fit.Warnings)
		}
		log.MeasuredDisturbances = nil
		if _, err := p.FitDisturbance(0, log); !errors.Is(err, tubempc.ErrInvalid) {
			t.Errorf("for a log without d the error is %v", err)
		}
	}
}

func TestFitRefusesTransferFunctions(t *testing.T) {
	p, err := tubempc.Parse([]byte(`{"transfer": [[{"num": [2], "den": [10, 1]}]], "Ts": 1, "outputWeight": 1, "R": 1, "N": 5}`))
	if err != nil {
		t.Fatal(err)
	}
	_, ofLoad := p.LoadLog("log.csv")
	_, ofFit := p.FitDisturbance(0, tubempc.Log{})
	_, ofModels := p.CoverModels(p)
	for _, err := range []error{ofLoad, ofFit, ofModels} {
		if !errors.Is(err, tubempc.ErrInvalid) || !strings.Contains(err.Error(), "Give W yourself") {
			t.Errorf("the error is %v", err)
		}
	}
}
