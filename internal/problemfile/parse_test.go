package problemfile

import (
	"encoding/json"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/tubempc/tubempc/internal/testseed"
)

func TestMain(m *testing.M) { testseed.Main(m) }

var inf = math.Inf(1)

type fields = map[string]string

// changed returns the clean file with some values replaced. "" removes a key.
func changed(changes fields) string {
	all := fields{
		"name": `"café"`, "A": `[[1, 1], [0, 1]]`, "B": `[[0.5], [1]]`, "Q": `[[1, 0], [0, 1]]`, "R": `[[0.1]]`,
		"K": `[[-0.4, -1]]`, "X": `{"upper": [null, 2]}`, "U": `{"lower": [-1], "upper": [1]}`,
		"W": `{"vertices": [[0.1, 0], [0, 0.1], [-0.1, -0.1]]}`, "N": `20`, "x0": `[-7, -2]`, "inputNames": `["force"]`,
	}
	maps.Copy(all, changes)
	var o object
	for _, key := range slices.Sorted(maps.Keys(all)) {
		o.add(key, all[key])
	}
	return block("{", o, "}")
}

var (
	cleanText = changed(nil)
	clean     = File{
		Name: "café", A: [][]float64{{1, 1}, {0, 1}}, B: [][]float64{{0.5}, {1}},
		Q: [][]float64{{1, 0}, {0, 1}}, R: [][]float64{{0.1}}, K: [][]float64{{-0.4, -1}},
		X: &Set{Lower: []float64{-inf, -inf}, Upper: []float64{inf, 2}},
		U: &Set{Lower: []float64{-1}, Upper: []float64{1}},
		W: &Set{Vertices: [][]float64{{0.1, 0}, {0, 0.1}, {-0.1, -0.1}}},
		N: 20, X0: []float64{-7, -2}, InputNames: []string{"force"},
	}
)

var sameAsClean = map[string]string{
	"clean":           cleanText,
	"BOM and CRLF":    "\ufeff" + strings.ReplaceAll(cleanText, "\n", "\r\n"),
	"Windows-1252":    strings.ReplaceAll(cleanText, "é", "\xe9"),
	"escapes":         changed(fields{"name": `"caf\u00e9"`}),
	"no-break spaces": strings.ReplaceAll(cleanText, " ", "\u00a0"),
	"lower case":      strings.ToLower(cleanText),
	"snake case":      changed(fields{"inputNames": "", "input_names": `["force"]`, "x0": "", "X_0": "[-7, -2]"}),
	"single quotes":   strings.ReplaceAll(cleanText, `"`, `'`),
	"bare keys":       changed(fields{"U": `{lower: [-1], upper: [+1.]}`}),
	"comments":        "// a\n# b\n% c\n/* d\n e */" + strings.TrimSuffix(cleanText, "}") + ", // f\n}",
	"jsonencode":      changed(fields{"B": `[0.5,1]`, "R": `0.1`, "K": `[-0.4,-1]`, "U": `{"lower":-1,"upper":1}`, "P": `[]`, "inputNames": `"force"`}),
	"json.dump":       changed(fields{"X": `{"lower": [-Infinity, -Infinity], "upper": [Infinity, 2]}`, "E": "null", "N": "20.0"}),
	"literals":        changed(fields{"A": `"[1 1; 0 1]"`, "B": `"[.5 1]'"`, "Q": `"[1, 0;\n 0,1;];"`, "K": `"[-.4 -1]"`, "X": `{"upper": "[Inf 2]"}`}),
	"columns":         changed(fields{"x0": `[[-7], [-2]]`, "X": `{"lower": null, "upper": [[null], [2]]}`, "inputNames": `[["force"]]`}),
	"quoted numbers":  changed(fields{"B": `[["0.5"], [" 1 "]]`, "N": `"20"`, "R": `"1e-1"`, "x0": `["−7", -2]`}),
	"version":         changed(fields{"version": "1"}),
	"defaults":        changed(fields{"version": "2", "tube": `"Rigid"`, "delay": "0", "D": "0", "S": "0.0", "terminal": "None", "setpoint": "[]"}),
}

func TestFormsGiveTheCleanResult(t *testing.T) {
	for name, text := range sameAsClean {
		got, err := Parse([]byte(text))
		if diff := cmp.Diff(clean, got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestFlatListsTakeTheExpectedShape(t *testing.T) {
	got, err := Parse([]byte(`{"A": 2, "B": [1, 3], "E": [4, 5], "Q": 1, "R": [[1, 0], [0, 1]], "K": [6, 7], "x0": 8,
		"X": {"normals": [1, -1, 2], "offsets": [9, 10, Infinity]}, "U": {"normals": [1, 1], "offsets": 3}, "W": {}}`))
	want := File{
		A: [][]float64{{2}}, B: [][]float64{{1, 3}}, E: [][]float64{{4, 5}}, Q: [][]float64{{1}},
		R: [][]float64{{1, 0}, {0, 1}}, K: [][]float64{{6}, {7}}, X0: []float64{8},
		X: &Set{Normals: [][]float64{{1}, {-1}}, Offsets: []float64{9, 10}},
		U: &Set{Normals: [][]float64{{1, 1}}, Offsets: []float64{3}},
		W: &Set{Lower: []float64{-inf, -inf}, Upper: []float64{inf, inf}},
	}
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Errorf("one state: %v\n%s", err, diff)
	}
	got, err = Parse([]byte(changed(fields{"E": `[0, 1]`, "W": `{"vertices": [-1, 2]}`})))
	if err != nil || !cmp.Equal(got.E, [][]float64{{0}, {1}}) || !cmp.Equal(got.W.Vertices, [][]float64{{-1}, {2}}) {
		t.Errorf("one disturbance: E = %v, W = %v, %v", got.E, got.W, err)
	}
}

var refusals = []struct{ text, want string }{
	{"", "line 1: the file ends too early"},
	{cleanText[:40], `line 3: the file ends too early in "B"`},
	{cleanText + "{}", "nothing after"},
	{"[" + cleanText + "]", "the { that opens"},
	{"/* " + cleanText, "no closing */"},
	{"PK\x03\x04", "workbook"},
	{changed(fields{"name": `“x”`}), "curly"},
	{changed(fields{"name": `"C:\data"`}), "backslash"},
	{changed(fields{"name": `"open`}), "closing quote"},
	{changed(fields{"name": `3`}), "needs text"},
	{changed(fields{"W": "", "Wset": "{}"}), `unknown key "Wset"; did you mean "W"`},
	{changed(fields{"horizon": "3"}), `did you mean "N"`},
	{changed(fields{"U": `{"lb": -1}`}), `"lb" in U; did you mean "lower"`},
	{changed(fields{"n": "2"}), `duplicate key "n": line 5 already has "N"`},
	{changed(fields{"U": `{"lower": -1, "lower": -2}`}), `duplicate key "lower" in U`},
	{changed(fields{"R": ""}), "R is missing"},
	{changed(fields{"R": "0,1"}), "decimal comma"},
	{changed(fields{"R": `"0,1"`}), "decimal comma"},
	{changed(fields{"R": `10%`}), "percentage"},
	{changed(fields{"x0": "[0,05]"}), "decimal comma"},
	{changed(fields{"x0": `"[0,5 1]"`}), "decimal comma"},
	{changed(fields{"x0": `"[1,,2]"`}), "no number before"},
	{changed(fields{"x0": `"[1 - 2]"`}), `"-" in x0`},
	{changed(fields{"x0": `[1, 2, 3]`}), "x0 has 3 numbers but needs 2 (one per state, as in the rows of A)"},
	{changed(fields{"x0": `[[1, 2], [3, 4]]`}), "one row or one column"},
	{changed(fields{"A": "[[1, 1],\n[null, 1]]"}), "line 3: A has a null"},
	{changed(fields{"A": "[[1, NaN], [0, 1]]"}), "A has a NaN"},
	{changed(fields{"A": "[[1, Infinity], [0, 1]]"}), "finite"},
	{changed(fields{"A": "[[1, 1e999], [0, 1]]"}), "too large"},
	{changed(fields{"A": "[[1, true], [0, 1]]"}), "A has true or false"},
	{changed(fields{"A": "[[1, 1], [0]]"}), "rows of A differ"},
	{changed(fields{"A": `"[1 1; 0]'"`}), "rows of A differ"},
	{changed(fields{"A": `"[]"`}), "row 1 of A is empty"},
	{changed(fields{"A": "[[1, 1], 0]"}), "mixes rows"},
	{changed(fields{"A": "[1, 1, 0, 1]"}), "as many rows as columns"},
	{changed(fields{"A": "[1 1; 0 1]"}), "goes in quotes"},
	{changed(fields{"A": `"[[1, 1], [0, 1]]"`}), "needs no quotes"},
	{changed(fields{"B": "[[1], [1], [1]]"}), "B is 3×1 (rows × columns) but needs 2 rows"},
	{changed(fields{"B": "[[0.5, 1]]"}), "transposed"},
	{changed(fields{"Q": "[1, 1]"}), "write it in full"},
	{changed(fields{"W": `{"lower": -1, "upper": 1}`}), "unless E is given"},
	{changed(fields{"U": `[-1, 1]`}), "must be a set"},
	{changed(fields{"U": `{"lower": 1, "upper": -1}`}), "U is empty"},
	{changed(fields{"U": `{"lower": Infinity}`}), "empty"},
	{changed(fields{"U": `{"vertices": []}`}), "empty"},
	{changed(fields{"U": `{"lower": -1, "vertices": [1]}`}), "mixes two forms"},
	{changed(fields{"U": `{"normals": [1]}`}), "both normals and offsets"},
	{changed(fields{"U": `{"normals": [1, -1], "offsets": [1]}`}), "rows of normals"},
	{changed(fields{"stateNames": `["a"]`}), "stateNames has 1 text but needs 2"},
	{changed(fields{"N": "0"}), "horizon"},
	{changed(fields{"N": "2.5"}), "horizon"},
	{changed(fields{"Ts": "0"}), "Ts is 0"},
	{changed(fields{"epsilon": "-1"}), "epsilon is -1"},
	{changed(fields{"version": "4", "F": "1"}), "update tubempc"},
	{changed(fields{"version": "0"}), "must be 1"},
}

func TestRefusalsNameTheCause(t *testing.T) {
	for _, c := range refusals {
		if _, err := Parse([]byte(c.text)); !errors.Is(err, ErrSyntax) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("error %v, want one with %q", err, c.want)
		}
	}
}

func TestLimits(t *testing.T) {
	for want, text := range map[string]string{
		"MiB":       strings.Repeat(" ", MaxBytes+1),
		"nested":    `{"A": ` + strings.Repeat("[", 1e6),
		"more than": `{"A": [` + strings.Repeat("0,", maxValues),
		"past":      changed(fields{"A": `"[` + strings.Repeat("0;", maxValues+1) + `]"`}),
		"horizon":   changed(fields{"N": "1000000000"}),
	} {
		if _, err := Parse([]byte(text)); !errors.Is(err, ErrLimit) || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
}

func TestTemplateIsValidWithAllItsOptions(t *testing.T) {
	if f, err := Parse([]byte(Template)); err != nil || f.Ts != 0 || !cmp.Equal(f.A, clean.A) {
		t.Errorf("as it stands: %v, %v", f, err)
	}
	f, err := Parse([]byte(strings.ReplaceAll(Template, `// "`, `"`)))
	if err != nil {
		t.Fatalf("with the options on: %v", err)
	}
	for _, key := range fileSchema.keys {
		examples := string(Format(f))
		if slices.Contains(version3Keys, key) {
			examples = Template // these stand alone, and the command's tests try each
		}
		if key != "source" && !strings.Contains(examples, quote(key)+":") {
			t.Errorf("it has no example of %s", key)
		}
	}
}

func roundTrip(t rapid.TB, f File) {
	data := Format(f)
	back, err := Parse(data)
	if diff := cmp.Diff(f, back, cmpopts.EquateNaNs()); err != nil || diff != "" || !json.Valid(data) {
		t.Fatalf("%s\ndoes not come back, or is not strict JSON: %v\n%s", data, err, diff)
	}
}

func TestFormatRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := func() int { return rapid.IntRange(1, 4).Draw(t, "size") }
		vector := func(n int) []float64 { return rapid.SliceOfN(rapid.Float64(), n, n).Draw(t, "vector") }
		matrix := func(rows, columns int) (m [][]float64) {
			for range rows {
				m = append(m, vector(columns))
			}
			return m
		}
		n, m, d, k := size(), size(), size(), size()
		roundTrip(t, File{
			Description: rapid.String().Draw(t, "text"), StateUnits: rapid.SliceOfN(rapid.String(), n, n).Draw(t, "units"),
			A: matrix(n, n), B: matrix(n, m), E: matrix(n, d), Q: matrix(n, n), R: matrix(m, m), K: matrix(m, n), P: matrix(n, n),
			X:  &Set{Normals: matrix(k, n), Offsets: vector(k)},
			U:  &Set{Lower: vector(m), Upper: slices.Repeat([]float64{inf}, m)},
			W:  &Set{Vertices: matrix(k, d)},
			Ts: math.Abs(vector(1)[0]), N: rapid.IntRange(0, maxHorizon).Draw(t, "N"), X0: vector(n),
		})
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(extended(nil)))
	f.Add([]byte(withTransfer(nil)))
	for _, c := range version3Cases {
		f.Add([]byte(changed(c.changes)))
	}
	for _, text := range sameAsClean {
		f.Add([]byte(text))
	}
	for _, c := range refusals {
		f.Add([]byte(c.text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := Parse(data)
		if err != nil {
			if errors.Is(err, ErrSyntax) == errors.Is(err, ErrLimit) || len(err.Error()) > 1500 {
				t.Fatalf("error of no kind, or too long to read: %v", err)
			}
			return
		}
		roundTrip(t, file)
		// Where encoding/json can read the plant too, the two must agree.
		var strict struct{ A, B [][]float64 }
		if json.Unmarshal(data, &strict) == nil && strict.A != nil && strict.B != nil &&
			!(cmp.Equal(strict.A, file.A) && cmp.Equal(strict.B, file.B)) {
			t.Fatalf("encoding/json reads %v, Parse reads %v and %v", strict, file.A, file.B)
		}
	})
}
