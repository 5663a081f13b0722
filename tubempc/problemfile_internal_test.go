package tubempc

import (
	"reflect"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/problemfile"
)

// Together these files have every key. They need not be problems that can be solved.
var filesWithAllKeys = []string{
	`{name: "a", description: "b", source: "c", A: 1, B: 2, C: 3, D: 4, E: 5, Q: 6, R: 7, S: 8, K: 9, P: 10, dR: 11,
	  Cm: 12, L: 13, Bd: 14, Dd: 15, outputWeight: 16, setpointWeight: 17, Ts: 18, N: 19, x0: 20, u0: 21, delay: 22,
	  epsilon: 23, drift: 24, controlHorizon: 25, timeUnit: "h", tube: "growing", preview: true, scenario: {r1: [1, 2]},
	  X: {bound: 1, soft: 1}, U: {bound: 2}, W: {bound: 3}, V: {bound: 4}, terminal: {bound: 5}, Y: {bound: 6, soft: 2},
	  XU: {normals: [[1, 1], [1, 2]], offsets: [1, 2], soft: [null, 3]}, dU: {bound: 7, soft: 4}, setpoint: [null],
	  operatingPoint: {x: 1, u: 2, y: 3, d: 4}, measuredDisturbance: {lower: 1, upper: 2, change: 3, error: 4},
	  stateNames: "d", stateUnits: "e", inputNames: "f", inputUnits: "g", outputNames: "h", outputUnits: "i",
	  disturbanceNames: "j", disturbanceUnits: "k"}`,
	`{A: 1, B: 2, Bw: 3, Q: 4, R: 5, P: "stage", terminal: "none"}`,
	`{transfer: [[{num: 1, den: [2, 3], delay: 4}, 0]], Ts: 1, outputWeight: 1}`,
	`{dynamics: "a*x1 + b*u1", parameters: {a: 1, b: [2, 3]}, guess: [[4], [5]], Q: 6, R: 7}`,
	`{A: 1, B: 2, Q: 3, R: 4, uncertain: [{name: "a", A: 5, B: 6}]}`,
	`{A: 1, B: 2, Q: 3, R: 4, models: [{A: 5, B: 6}, {A: 7, B: 8}]}`,
}

func TestEveryKeyReachesTheSpecAndComesBack(t *testing.T) {
	set := map[string]bool{}
	for _, text := range filesWithAllKeys {
		file, err := problemfile.Parse([]byte(text))
		if err != nil {
			t.Fatal(err)
		}
		spec, err := specFromFile(file)
		if err != nil {
			t.Fatal(err)
		}
		if file.Preview != 0 && spec.Preview != WholeHorizon {
			t.Errorf("true is a preview of %d", spec.Preview)
		}
		back, err := fileFromSpec(spec)
		if diff := cmp.Diff(file, back, cmpopts.EquateNaNs()); err != nil || diff != "" {
			t.Errorf("%v\n%s", err, diff)
		}
		for _, field := range reflect.VisibleFields(reflect.TypeOf(file)) {
			set[field.Name] = set[field.Name] || !reflect.ValueOf(file).FieldByIndex(field.Index).IsZero()
		}
	}
	for name, found := range set {
		if !found {
			t.Errorf("no file above sets %s", name)
		}
	}
}

func TestSoftRowsKeepTheirWeightsInAFile(t *testing.T) {
	offsets := []float64{1, 2}
	for name, c := range map[string]struct {
		normals [][]float64
		soft    Softness
		want    []float64
	}{
		"two sides of a box": {[][]float64{{1, 0}, {-1, 0}}, Softness{ByRow: []float64{0, 5}}, []float64{0, 5}},
		"one side twice":     {[][]float64{{1, 0}, {1, 0}}, Softness{ByRow: []float64{5}}, []float64{5}},
		"scaled rows":        {[][]float64{{0, 2}, {3, 0}}, Softness{ByCoordinate: []float64{4, 5}}, []float64{5, 4}},
	} {
		got := fileSet(ocp.Halfspaces{Normals: c.normals, Offsets: offsets}, 2, c.soft)
		if diff := cmp.Diff(&problemfile.Set{Normals: c.normals, Offsets: offsets, Soft: c.want}, got); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
}
