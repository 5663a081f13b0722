package tubempc

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
)

// savedFeatures has values of format version 2, with one feature or a few each. They are never written again.
// steps.txt has, for each, a closed loop of the release that wrote it. Controllers were saved after savedSteps of it.
const (
	savedFeatures = "testdata/v2/features"
	savedSteps    = 2
)

// corrected names the problems whose released cost was not the one that they state. A saved
// controller or set keeps the released cost, and the problem itself gets the stated one.
var corrected = map[string]bool{"setpoint-no-terminal": true, "setpoint-unweighted": true}

func TestEveryFeatureOfVersion2Opens(t *testing.T) {
	var loops map[string]struct{ Measured, Inputs [][]float64 }
	if err := json.Unmarshal(must(os.ReadFile(filepath.Join(savedFeatures, "steps.txt"))), &loops); err != nil {
		t.Fatal(err)
	}
	compared := 0
	for _, path := range must(filepath.Glob(filepath.Join(savedFeatures, "*"))) {
		name, kind, _ := strings.Cut(filepath.Base(path), ".")
		var ctrl Controller
		first := 0
		switch kind {
		case "controller":
			// Saving it again, in today's format, must not change it either.
			if err := ctrl.UnmarshalBinary(must(must(LoadController(path)).MarshalBinary())); err != nil {
				t.Fatal(err)
			}
			first = savedSteps
		case "maps":
			ctrl = must(must(LoadStageMap(path)).Controller())
		case "sets":
			ctrl = must(must(LoadTubeSets(path)).Controller())
		case "json", "problem":
			ctrl = must(must(Load(path)).Controller())
			if corrected[name] {
				continue
			}
		default:
			continue
		}
		compared++
		runner := ctrl.Runner()
		for step := first; step < len(loops[name].Inputs); step++ {
			want := loops[name].Inputs[step]
			got, err := runner.Step(loops[name].Measured[step])
			if err != nil || !floats.EqualApprox(got, want, 1e-5) {
				t.Errorf("%s, step %d: the input is %v (%v), want %v", path, step, got, err, want)
				break
			}
		}
	}
	if compared < 60 {
		t.Errorf("only %d files were compared", compared)
	}
}
