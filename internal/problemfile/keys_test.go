package problemfile

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"
)

// added has each key of version 2, for two states, one input, three outputs and one measurement.
var added = fields{
	"C": `[[1, 0], [0, 1], [1, 1]]`, "D": `[[0], [0], [2]]`, "S": `[[0.1], [0.2]]`, "Y": `{"upper": [1, null, 3]}`,
	"XU": `{"normals": [[1, 0, 1]], "offsets": [4]}`, "dU": `{"lower": [-0.5], "upper": [0.5]}`, "dR": `[[3]]`, "u0": `[0.25]`,
	"delay": `2`, "terminal": `{"lower": [-1, -2, -3]}`, "tube": `"growing"`,
	"setpoint":       `[{"step": 5, "value": [1, 2, 3]}, {"step": 9, "value": [4, 5, 6]}]`,
	"setpointWeight": `[[7, 0, 0], [0, 8, 0], [0, 0, 9]]`, "V": `{"vertices": [[-0.01], [0.02]]}`, "Cm": `[[1, 0]]`, "L": `[[0.6], [0.3]]`,
	"outputNames": `["a", "b", "c"]`, "outputUnits": `["m", "s", "V"]`,
}

func extended(changes fields) string {
	all := maps.Clone(added)
	maps.Copy(all, changes)
	return changed(all)
}

func TestVersion2KeysInEachForm(t *testing.T) {
	want := clean
	want.C, want.D, want.S = [][]float64{{1, 0}, {0, 1}, {1, 1}}, [][]float64{{0}, {0}, {2}}, [][]float64{{0.1}, {0.2}}
	want.Y = &Set{Lower: []float64{-inf, -inf, -inf}, Upper: []float64{1, inf, 3}}
	want.XU = &Set{Normals: [][]float64{{1, 0, 1}}, Offsets: []float64{4}}
	want.DU, want.DR, want.U0 = &Set{Lower: []float64{-0.5}, Upper: []float64{0.5}}, [][]float64{{3}}, []float64{0.25}
	want.Delay, want.Growing, want.Terminal = 2, true, &Set{Lower: []float64{-1, -2, -3}, Upper: []float64{inf, inf, inf}}
	want.Setpoints = []Setpoint{{5, []float64{1, 2, 3}}, {9, []float64{4, 5, 6}}}
	want.SetpointWeight = [][]float64{{7, 0, 0}, {0, 8, 0}, {0, 0, 9}}
	want.V, want.Cm, want.L = &Set{Vertices: [][]float64{{-0.01}, {0.02}}}, [][]float64{{1, 0}}, [][]float64{{0.6}, {0.3}}
	want.OutputNames, want.OutputUnits = []string{"a", "b", "c"}, []string{"m", "s", "V"}
	for name, text := range map[string]string{
		"clean":      extended(nil),
		"version 1":  extended(fields{"version": "1"}), // as after adding keys to a file that Format wrote
		"version 2":  extended(fields{"version": "2"}),
		"other case": extended(fields{"dU": "", "du": added["dU"], "setpointWeight": "", "setpoint_weight": added["setpointWeight"], "tube": `"Growing"`}),
		"jsonencode": extended(fields{"D": `[0,0,2]`, "S": `[0.1,0.2]`, "XU": `{"normals":[1,0,1],"offsets":4}`, "dU": `{"lower":-0.5,"upper":0.5}`,
			"dR": `3`, "u0": `0.25`, "V": `{"vertices":[-0.01,0.02]}`, "Cm": `[1,0]`, "L": `[0.6,0.3]`}),
		"infinite offset": extended(fields{"XU": `{"normals":[[1,1,1],[1,0,1]],"offsets":[Infinity,4]}`}),
		"literals": extended(fields{"C": `"[1 0; 0 1; 1 1]"`, "L": `"[.6 .3]'"`, "delay": `2.0`,
			"setpoint": `[{step: "5", value: "[1 2 3]"}, {Value: [[4], [5], [6]], Step: [9]}]`}),
	} {
		got, err := Parse([]byte(text))
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestSetpointForms(t *testing.T) {
	for text, step := range map[string]int{`3`: 0, `[3]`: 0, `[[3]]`: 0, `"[3]"`: 0, `[{"step": 0, "value": [3]}]`: 0, `{"step": 7, "value": 3}`: 7} {
		f, err := Parse([]byte(changed(fields{"C": `[1, 0]`, "setpoint": text})))
		if want := []Setpoint{{step, []float64{3}}}; err != nil || !cmp.Equal(f.Setpoints, want) {
			t.Errorf("%s: %v, %v", text, f.Setpoints, err)
		}
	}
}

func TestShapesWithoutCOrCm(t *testing.T) {
	for _, changes := range []fields{
		{"D": `[0, 1]`, "Y": `{"upper": [1, 2]}`, "setpoint": `[1, 0]`, "setpointWeight": `"[1 0; 0 1]"`, "V": `{"upper": [1, 2]}`, "L": `"[1 0; 0 1]"`},
		{"C": `[1, 0]`, "V": `{"upper": 1}`, "L": `[1, 0]`, "terminal": `{"upper": [1, 2]}`, "U": ""},
		{"dR": `1`, "terminal": `{"upper": [1, 2, 3]}`},
		{"dU": `{"upper": 1}`, "terminal": `{"upper": [1, 2, 3]}`},
	} {
		if _, err := Parse([]byte(changed(changes))); err != nil {
			t.Errorf("%v: %v", changes, err)
		}
	}
}

func TestVersion2RefusalsNameTheCause(t *testing.T) {
	for want, changes := range map[string]fields{
		"C is 2×1 (rows × columns) but needs 2 columns":               {"C": `[[1], [0]]`},
		"needs 3 rows (one per output, as in the rows of C)":          {"D": `1`},
		"needs 2 rows (one per state, as in the rows of A, unless C":  {"C": ""},
		"S is 1×2 (rows × columns) but needs 2 rows":                  {"S": `[[1, 2]]`},
		"Y.upper has 2 numbers but needs 3":                           {"Y": `{"upper": [1, 2]}`},
		"needs 3 (one per state and then one per input)":              {"XU": `{"upper": [1, 2]}`},
		"dU is a number but must be a set":                            {"dU": `0.5`},
		"dR is 2×1":                                                   {"dR": `[1, 2]`},
		"u0 has 2 numbers but needs 1":                                {"u0": `[1, 2]`},
		"delay is 0.3 but must be a whole number of steps, 0 or more": {"delay": `0.3`},
		"delay is -1": {"delay": `-1`},
		`tube is a number but must be "rigid", "growing", "scaled" or "proved"`: {"tube": `1`},
		`terminal is "zero" but must be "none" or a set`:                        {"terminal": `"zero"`},
		"dU or dR makes the last input a state":                                 {"terminal": `{"upper": [1, 2]}`},
		"terminal.lower has 3 numbers but needs 2":                              {"dU": "", "dR": ""},
		"needs 1 (one per measurement, as in the rows of Cm)":                   {"V": `{"upper": [1, 2]}`},
		"3 columns (one per output, as in the rows of C, unless Cm":             {"Cm": "", "V": ""},
		"outputUnits has 1 text but needs 3":                                    {"outputUnits": `"m"`},
		"setpointWeight is 1×1":                                                 {"setpointWeight": `5`},
		"one that changes is a list of":                                         {"setpoint": `[1, 2]`},
		"setpoint has +Inf":                                                     {"setpoint": `[1, Inf, 3]`},
		"entry 1 of setpoint is a list":                                         {"setpoint": `[[1, 2, 3], {"step": 1, "value": [1, 2, 3]}]`},
		"entry 1 of setpoint needs both":                                        {"setpoint": `[{"value": [1, 2, 3]}]`},
		`"time" in entry 1 of setpoint; did you mean "step"`:                    {"setpoint": `[{"time": 1, "value": [1, 2, 3]}]`},
		"the step in entry 1 of setpoint is 0.5":                                {"setpoint": `{"step": 0.5, "value": [1, 2, 3]}`},
		"the value in entry 1 of setpoint has 1 number but needs 3":             {"setpoint": `{"step": 0, "value": 1}`},
		"entry 2 of setpoint is at step 4, and the one before it at step":       {"setpoint": `[{"step": 4, "value": [1, 2, 3]}, {"step": 4, "value": [1, 2, 3]}]`},
		`or rename one to "setpoint"`:                                           {"r": `1`},
		"XU.offsets has a null":                                                 {"XU": `{"normals": [[1, 0, 1], [1, 1, 1]], "offsets": [4, null]}`},
		"Y.upper has a NaN":                                                     {"Y": `{"upper": [Infinity, NaN, 1]}`},
		"version is 1.5":                                                        {"version": `1.5`},
	} {
		if _, err := Parse([]byte(extended(changes))); !errors.Is(err, ErrSyntax) || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
}

func TestNoWordHasTwoMeanings(t *testing.T) {
	for _, s := range []schema{fileSchema, setSchema, setpointSchema, operatingPointSchema, functionSchema, disturbanceSchema} {
		for _, key := range s.keys {
			if got := s.key(fold(key)); got != key {
				t.Errorf("%s is read as %q", key, got)
			}
		}
		seen := map[string]bool{}
		for key, others := range s.synonyms {
			for word := range strings.FieldsSeq(others) {
				if seen[word] || word != fold(word) || !slices.Contains(s.keys, key) {
					t.Errorf("the synonym %s of %s is listed twice, is not folded, or names no key", word, key)
				}
				seen[word] = true
			}
		}
	}
}

func TestSuggestions(t *testing.T) {
	for want, words := range map[string]string{
		"setpoint": "reference ref y_ref setpoints setpiont", "setpointWeight": "setpointWeights offset_weight", "N": "horizon Np", "P": "Qf terminal_cost",
		"dU": "delta_u du_max rateLimits", "dR": "R_du", "delay": "dealy delays dead_time", "terminal": "Xf terminalSet", "tube": "tubeType",
		"U": "umax input_constraints", "Y": "y_min", "W": "Wset", "A": "Ad", "epsilon": "eps", "name": "nmae", "outputNames": "output_name",
		"": "author date alpha beta budget lambda solver seed steps slack cost constraints rho weights units year verbose type F G x1",
	} {
		for word := range strings.FieldsSeq(words) {
			_, err := Parse([]byte(changed(fields{word: "1"})))
			message := fmt.Sprintf("unknown key %q; did you mean %q? The keys are", word, want)
			if want == "" {
				message = fmt.Sprintf("unknown key %q. The keys are", word)
			}
			if err == nil || !strings.Contains(err.Error(), message) {
				t.Errorf("error %.90v, want one with %s", err, message)
			}
		}
	}
}

func TestFormatWritesTheOldestVersionThatServes(t *testing.T) {
	const released = `{
  "version": 1,
  "name": "café",
  "inputNames": ["force"],
  "A": [[1, 1], [0, 1]],
  "B": [[0.5], [1]],
  "Q": [[1, 0], [0, 1]],
  "R": [[0.1]],
  "K": [[-0.4, -1]],
  "X": {"upper": [null, 2]},
  "U": {"lower": [-1], "upper": [1]},
  "W": {"vertices": [[0.1, 0], [0, 0.1], [-0.1, -0.1]]},
  "N": 20,
  "x0": [-7, -2]
}
`
	if got := string(Format(clean)); got != released {
		t.Errorf("without a new key:\n%s", got)
	}
	full, err := Parse([]byte(extended(nil)))
	if err != nil {
		t.Fatal(err)
	}
	full.NoTerminal = true
	first, _ := reflect.TypeFor[File]().FieldByName("S")
	last, _ := reflect.TypeFor[File]().FieldByName("OutputUnits")
	for i := first.Index[0]; i <= last.Index[0]; i++ {
		f := clean
		reflect.ValueOf(&f).Elem().Field(i).Set(reflect.ValueOf(full).Field(i))
		if got := string(Format(f)); !strings.HasPrefix(got, "{\n  \"version\": 2,") {
			t.Errorf("with %s:\n%s", reflect.TypeFor[File]().Field(i).Name, got)
		}
	}
}

func TestVersion2RoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := func() int { return rapid.IntRange(1, 3).Draw(t, "size") }
		vector := func(n int) []float64 { return rapid.SliceOfN(rapid.Float64(), n, n).Draw(t, "vector") }
		matrix := func(rows, columns int) (m [][]float64) {
			for range rows {
				m = append(m, vector(columns))
			}
			return m
		}
		n, m, p, measured, k := size(), size(), size(), size(), size()
		texts := rapid.SliceOfN(rapid.String(), p, p)
		f := File{
			A: matrix(n, n), B: matrix(n, m), Q: matrix(n, n), R: matrix(m, m), S: matrix(n, m), C: matrix(p, n), D: matrix(p, m),
			DR: matrix(m, m), Cm: matrix(measured, n), L: matrix(n, measured), SetpointWeight: matrix(p, p), U0: vector(m),
			Y: &Set{Lower: slices.Repeat([]float64{math.Inf(-1)}, p), Upper: vector(p)}, XU: &Set{Normals: matrix(k, n+m), Offsets: vector(k)},
			DU: &Set{Vertices: matrix(k, m)}, V: &Set{Vertices: matrix(k, measured)},
			Delay: rapid.IntRange(0, maxHorizon).Draw(t, "delay"), Growing: rapid.Bool().Draw(t, "growing"), NoTerminal: rapid.Bool().Draw(t, "none"),
			OutputNames: texts.Draw(t, "names"), OutputUnits: texts.Draw(t, "units"),
		}
		if !f.NoTerminal {
			f.Terminal = &Set{Vertices: matrix(k, n+m)}
		}
		for _, step := range slices.Sorted(slices.Values(rapid.SliceOfNDistinct(rapid.IntRange(0, maxStep), 0, 3, rapid.ID).Draw(t, "steps"))) {
			f.Setpoints = append(f.Setpoints, Setpoint{step, vector(p)})
		}
		roundTrip(t, f)
	})
}
