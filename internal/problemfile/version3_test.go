package problemfile

import (
	"errors"
	"maps"
	"math"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/tubempc/tubempc/internal/transfer"
)

// version3Cases are changes to the clean file, each with what it does to the result.
var version3Cases = []struct {
	changes fields
	effect  func(*File)
	version string // that Format writes
}{
	{fields{"Q": `{"diagonal": 1}`, "R": `{"Diagonal": [0.1]}`, "U": `{"bound": 1}`}, func(*File) {}, "1"},
	{fields{"preview": `false`, "scenario": `{}`, "operatingPoint": `{}`, "Bd": `0`, "Dd": `0`}, func(*File) {}, "1"},
	{fields{"X": `{"upper": [null, 2], "soft": [null, Infinity]}`}, func(*File) {}, "1"},
	{fields{"P": `{"diagonal": [2, 3, 4]}`, "dR": `{"diagonal": 5}`}, func(f *File) {
		f.P = [][]float64{{2, 0, 0}, {0, 3, 0}, {0, 0, 4}}
		f.DR = [][]float64{{5}}
	}, "2"},
	{fields{"W": `{"bound": 2}`, "X": `{"bound": [null, 3]}`}, func(f *File) {
		f.W = &Set{Lower: []float64{-2, -2}, Upper: []float64{2, 2}}
		f.X = &Set{Lower: []float64{-inf, -3}, Upper: []float64{inf, 3}}
	}, "1"},
	{fields{"P": `"Stage"`}, func(f *File) { f.StageP = true }, "3"},
	{fields{"R": "", "dR": `2`}, func(f *File) { f.R, f.DR = nil, [][]float64{{2}} }, "3"},
	{fields{"Q": "", "R": "", "C": `[1, 0]`, "outputWeight": `2`}, func(f *File) {
		f.Q, f.R = nil, nil
		f.C = [][]float64{{1, 0}}
		f.OutputWeight = [][]float64{{2}}
	}, "3"},
	{fields{"setpoint": `[1, null]`}, func(f *File) { f.Setpoints = []Setpoint{{0, []float64{1, math.NaN()}}} }, "3"},
	{fields{"setpoint": `{"step": 2, "value": [NaN, 1]}`},
		func(f *File) { f.Setpoints = []Setpoint{{2, []float64{math.NaN(), 1}}} }, "3"},
	{fields{"X": `{"bound": [1, 2], "soft": [null, 7]}`},
		func(f *File) { f.X = &Set{Lower: []float64{-1, -2}, Upper: []float64{1, 2}, Soft: []float64{0, 7}} }, "3"},
	{fields{"Y": `{"normals": [[1, 0], [0, 1], [1, 1]], "offsets": [Inf, 1, 2], "soft": [5, null, 7]}`}, func(f *File) {
		f.Y = &Set{Normals: [][]float64{{0, 1}, {1, 1}}, Offsets: []float64{1, 2}, Soft: []float64{0, 7}}
	}, "3"},
	{fields{"Y": `{"normals": [[1, 0], [0, 1]], "offsets": [Inf, 1], "soft": [5, null]}`},
		func(f *File) { f.Y = &Set{Normals: [][]float64{{0, 1}}, Offsets: []float64{1}} }, "2"},
	{fields{"dU": `{"vertices": [-1, 2], "soft": 3}`},
		func(f *File) { f.DU = &Set{Vertices: [][]float64{{-1}, {2}}, Soft: []float64{3}} }, "3"},
	{fields{"operating_point": `{"x": [1, 2], "U": 3, "y": "[4 5]"}`}, func(f *File) {
		f.OperatingPoint = OperatingPoint{X: []float64{1, 2}, U: []float64{3}, Y: []float64{4, 5}}
	}, "3"},
	{fields{"drift": `[0, -1]`}, func(f *File) { f.Drift = []float64{0, -1} }, "3"},
	{fields{"Bw": `[0, 1]`, "W": `{"bound": 2}`}, func(f *File) {
		f.Bw = [][]float64{{0}, {1}}
		f.W = &Set{Lower: []float64{-2}, Upper: []float64{2}}
	}, "3"},
	{fields{"timeUnit": `"min"`}, func(f *File) { f.TimeUnit = "min" }, "3"},
	{fields{"controlHorizon": `2`}, func(f *File) { f.ControlHorizon = 2 }, "3"},
	{fields{"preview": `True`}, func(f *File) { f.Preview = WholeHorizon }, "3"},
	{fields{"preview": `5`}, func(f *File) { f.Preview = 5 }, "3"},
	{fields{"Dd": `[[1, 2], [3, 4]]`, "measuredDisturbance": `{"bound": 2}`}, func(f *File) {
		f.Dd = [][]float64{{1, 2}, {3, 4}}
		f.MeasuredDisturbance = DisturbanceBounds{Lower: []float64{-2, -2}, Upper: []float64{2, 2}}
	}, "3"},
	{fields{"Bd": `[1, 2]`, "operatingPoint": `{"d": 3}`, "disturbanceNames": `"wind"`, "disturbanceUnits": `["N"]`,
		"measuredDisturbance": `{"lower": 1, "upper": 4, "change": 0.5, "error": [0.1]}`}, func(f *File) {
		f.Bd = [][]float64{{1}, {2}}
		f.OperatingPoint.D = []float64{3}
		f.DisturbanceNames, f.DisturbanceUnits = []string{"wind"}, []string{"N"}
		f.MeasuredDisturbance = DisturbanceBounds{[]float64{1}, []float64{4}, []float64{0.5}, []float64{0.1}}
	}, "3"},
	{fields{"scenario": `{"r1": [[1], [2]], "Room_1.lower": "[2 3]", "price1": 4}`}, func(f *File) {
		f.Scenario = map[string][]float64{"r1": {1, 2}, "Room_1.lower": {2, 3}, "price1": {4}}
	}, "3"},
}

func TestVersion3KeysAreReadAndWritten(t *testing.T) {
	for _, c := range version3Cases {
		want := clean
		c.effect(&want)
		got, err := Parse([]byte(changed(c.changes)))
		if diff := cmp.Diff(want, got, cmpopts.EquateNaNs()); err != nil || diff != "" {
			t.Errorf("%v: %v\n%s", c.changes, err, diff)
			continue
		}
		roundTrip(t, got)
		if text := string(Format(got)); !strings.HasPrefix(text, "{\n  \"version\": "+c.version) {
			t.Errorf("%v is not written as version %s:\n%s", c.changes, c.version, text)
		}
	}
}

const lagText = `{"num": 2, "den": [10, 1], "delay": 1.5}`

// withTransfer returns a file with one transfer function, and some values replaced.
func withTransfer(changes fields) string {
	all := fields{"A": "", "B": "", "Q": "", "R": "", "K": "", "X": "", "U": "", "W": "", "x0": "", "inputNames": "",
		"transfer": lagText, "Ts": "1", "outputWeight": "1"}
	maps.Copy(all, changes)
	return changed(all)
}

func TestTransferForms(t *testing.T) {
	lag := transfer.Function{Num: []float64{2}, Den: []float64{10, 1}, Delay: 1.5}
	gain := transfer.Function{Num: []float64{3}, Den: []float64{1}}
	for _, c := range []struct {
		changes fields
		want    [][]transfer.Function
	}{
		{nil, [][]transfer.Function{{lag}}},
		{fields{"transfer": "[" + lagText + "]", "P": `"stage"`}, [][]transfer.Function{{lag}}},
		{fields{"transfer": "[" + lagText + ", 3]", "W": `{"bound": [1, 2]}`, "V": `{"bound": [1]}`},
			[][]transfer.Function{{lag, gain}}},
		{fields{"transfer": "[" + lagText + ", 3]", "outputWeight": `{"diagonal": [1, 2]}`, "V": `{"bound": [1, 2]}`},
			[][]transfer.Function{{lag}, {gain}}},
		{fields{"transfer": "[[" + lagText + ", 0], [0, 3]]", "outputWeight": `{"diagonal": 1}`, "Dd": `[1, 2]`},
			[][]transfer.Function{{lag, {}}, {{}, gain}}},
	} {
		got, err := Parse([]byte(withTransfer(c.changes)))
		if diff := cmp.Diff(c.want, got.Transfer); err != nil || diff != "" {
			t.Errorf("%v: %v\n%s", c.changes, err, diff)
			continue
		}
		roundTrip(t, got)
	}
}

func TestVersion3RefusalsNameTheCause(t *testing.T) {
	texts := map[string]string{
		"Q is missing":                     changed(fields{"Q": "", "dR": "1"}),
		"Bd is for measured disturbances":  changed(fields{"B": "", "Bd": "[0.5, 1]"}),
		`or as {"diagonal"`:                changed(fields{"Q": "[1, 2]"}),
		"Q.diagonal has 1 number but":      changed(fields{"Q": `{"diagonal": [1]}`}),
		`did you mean "diagonal"`:          changed(fields{"Q": `{"diag": [1, 2]}`}),
		"Q has no numbers":                 changed(fields{"Q": `{}`}),
		`must be a matrix or "stage"`:      changed(fields{"P": `"lqr"`}),
		"U.bound has -1":                   changed(fields{"U": `{"bound": -1}`}),
		"U mixes two forms":                changed(fields{"U": `{"bound": 1, "lower": 0}`}),
		"an actuator cannot":               changed(fields{"U": `{"bound": 1, "soft": 1}`}),
		"W cannot be soft":                 changed(fields{"W": `{"bound": 1, "soft": 1}`}),
		"V cannot be soft":                 changed(fields{"V": `{"bound": 1, "soft": 1}`}),
		"terminal cannot be soft":          changed(fields{"terminal": `{"bound": 1, "soft": 1}`}),
		"X is soft but has no limits":      changed(fields{"X": `{"soft": 1}`}),
		"must be a weight such as":         changed(fields{"X": `{"bound": 1, "soft": true}`}),
		"write null for a hard limit":      changed(fields{"X": `{"bound": 1, "soft": [0, 1]}`}),
		"X.soft has 1 number but needs 2":  changed(fields{"X": `{"bound": 1, "soft": [1]}`}),
		"for all facets":                   changed(fields{"dU": `{"vertices": [-1, 1], "soft": [1, 2]}`}),
		"E and Bw both":                    changed(fields{"E": `[0, 1]`, "Bw": `[0, 1]`}),
		"operatingPoint is a list":         changed(fields{"operatingPoint": `[1, 2]`}),
		"operatingPoint.u has 2 numbers":   changed(fields{"operatingPoint": `{"u": [1, 2]}`}),
		"operatingPoint.d is for measured": changed(fields{"operatingPoint": `{"d": 1}`}),
		"give Bd or Dd":                    changed(fields{"measuredDisturbance": `{"bound": 1}`}),
		"as long as the rows of Bd":        changed(fields{"Bd": `[1, 2]`, "Dd": `[[1, 2], [3, 4]]`}),
		"has an open range":                changed(fields{"Bd": `[1, 2]`, "measuredDisturbance": `{"lower": [null]}`}),
		"controlHorizon is 0":              changed(fields{"controlHorizon": `0`}),
		"preview is -1":                    changed(fields{"preview": `-1`}),
		"must be true, false or a number":  changed(fields{"preview": `"yes"`}),
		"simulate --scenario":              changed(fields{"scenario": `"day.csv"`}),
		`"r1" of scenario is there twice`:  changed(fields{"scenario": `{"r1": 1, "r1": 2}`}),
		`"r1" of scenario is empty`:        changed(fields{"scenario": `{"r1": []}`}),
		`"d1" of scenario has a null`:      changed(fields{"scenario": `{"d1": [1, null]}`}),
		"transfer needs Ts":                withTransfer(fields{"Ts": ""}),
		"transfer needs an outputWeight":   withTransfer(fields{"outputWeight": ""}),
		"a matrix P cannot go":             withTransfer(fields{"P": "1"}),
		"a terminal set cannot go":         withTransfer(fields{"terminal": `{"bound": 1}`}),
		"operatingPoint.x cannot go":       withTransfer(fields{"operatingPoint": `{"x": 1}`}),
		"may be a row or a column":         withTransfer(fields{"transfer": `[1, 2]`, "outputWeight": `{"diagonal": 1}`}),
		"row 2 of transfer has 1 function": withTransfer(fields{"transfer": `[[1, 2], [3]]`}),
		"transfer mixes rows":              withTransfer(fields{"transfer": `[[1], 2]`}),
		"column 2 of transfer needs both":  withTransfer(fields{"transfer": `[[1, {"num": 1}]]`}),
		"must be an object, as in":         withTransfer(fields{"transfer": `"1/(s+1)"`}),
	}
	for _, group := range stateKeys {
		for _, key := range group.keys {
			texts[key+" cannot go with transfer"] = withTransfer(fields{key: "1"})
		}
	}
	for want, text := range texts {
		if _, err := Parse([]byte(text)); !errors.Is(err, ErrSyntax) || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
}

func TestADiagonalCannotExhaustTheMemory(t *testing.T) {
	text := `{"A": 1, "Q": 1, "R": {"diagonal": 1}, "B": [` + strings.Repeat("1,", 200_000) + `]}`
	if _, err := Parse([]byte(text)); !errors.Is(err, ErrLimit) {
		t.Errorf("got %v", err)
	}
}
