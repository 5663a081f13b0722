package tubempc

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
)

// version3 has problem files of format version 3, and the values that were saved from them. They are never written again.
// Beside each is a closed loop of the release that wrote it. Its controller was saved after savedSteps of that.
const version3 = "testdata/v3"

type recordedLoop struct{ Measured, Inputs [][]float64 }

// stepAt gives a runner the problem's forecast for a step, and then the measurement.
func stepAt(runner *Runner, step int, measured []float64) ([]float64, error) {
	ctrl := runner.Controller()
	if count := ctrl.PreviewSteps(); count > 0 {
		if err := runner.SetForecast(ctrl.Sets().Problem().Scenario().From(step, count)); err != nil {
			return nil, err
		}
	}
	return runner.Step(measured)
}

// recordVersion3 writes the values and the loop of a problem file that has none yet.
func recordVersion3(t *testing.T, stem string) {
	p := must(Load(stem + ".json"))
	ctrl := must(p.Controller())
	states := must(Simulate(ctrl, p.Start(), 8, VertexNoise(1))).States()
	runner, saved := ctrl.Runner(), ctrl
	var loop recordedLoop
	for step, x := range states[:8] {
		if step == savedSteps {
			saved = runner.Controller()
		}
		measured := p.measure(x)
		loop.Measured = append(loop.Measured, measured)
		loop.Inputs = append(loop.Inputs, append([]float64(nil), must(stepAt(runner, step, measured))...))
	}
	for kind, data := range map[string][]byte{
		".problem":    must(p.MarshalBinary()),
		".sets":       must(ctrl.Sets().MarshalBinary()),
		".controller": must(saved.MarshalBinary()),
		".steps":      must(json.Marshal(loop)),
	} {
		if err := os.WriteFile(stem+kind, data, 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func TestEveryFeatureOfVersion3Opens(t *testing.T) {
	files := must(filepath.Glob(filepath.Join(version3, "*.json")))
	if len(files) < 8 {
		t.Fatalf("only %d problems were found", len(files))
	}
	for _, file := range files {
		stem := strings.TrimSuffix(file, ".json")
		if _, err := os.Stat(stem + ".steps"); err != nil && os.Getenv("TUBEMPC_RECORD_RELEASE") != "" {
			recordVersion3(t, stem)
		}
		var loop recordedLoop
		if err := json.Unmarshal(must(os.ReadFile(stem+".steps")), &loop); err != nil {
			t.Fatal(err)
		}
		if stated, saved := must(Load(file)), must(Load(stem+".problem")); string(must(stated.MarshalJSON())) != string(must(saved.MarshalJSON())) {
			t.Errorf("%s: the saved problem is not the stated one", stem)
		}
		for kind, ctrl := range map[string]Controller{
			"json":       must(must(Load(file)).Controller()),
			"problem":    must(must(Load(stem + ".problem")).Controller()),
			"sets":       must(must(LoadTubeSets(stem + ".sets")).Controller()),
			"controller": must(LoadController(stem + ".controller")),
		} {
			runner := ctrl.Runner()
			for step, want := range loop.Inputs {
				if kind == "controller" && step < savedSteps {
					continue
				}
				got, err := stepAt(runner, step, loop.Measured[step])
				if err != nil || !floats.EqualApprox(got, want, 1e-5) {
					t.Errorf("%s.%s, step %d: the input is %v (%v), want %v", stem, kind, step, got, err, want)
					break
				}
			}
		}
	}
}
