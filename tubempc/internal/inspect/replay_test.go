package inspect

import (
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/tubempc"
)

func TestAReplayGivesTheInputsOfTheRun(t *testing.T) {
	const plant = `"A": 0.9, "B": 1, "Q": 1, "R": 1, "N": 4, "operatingPoint": {"x": [500], "u": [7]},
		"U": {"lower": 5, "upper": 9}, "W": {"lower": -0.01, "upper": 0.02}, `
	for _, keys := range []string{
		`"V": {"lower": -0.01, "upper": 0.01}, "delay": 1, "setpoint": [501]`,
		`"preview": true, "setpoint": [{"step": 0, "value": [501]}, {"step": 3, "value": [499]},
			{"step": 7, "value": [503]}]`,
		`"preview": 3, "Bd": 1, "scenario": {"r1": [500, 501, 502, 501, 500, 499, 498, 497], "d1": [0, 0.1, 0.3],
			"price1": [0, 0, 1], "u1.upper": [9, 9, 7]}`,
	} {
		p, err := tubempc.Parse([]byte("{" + plant + keys + "}"))
		if err != nil {
			t.Fatal(err)
		}
		ctrl, err := p.Controller()
		if err != nil {
			t.Fatal(err)
		}
		run, err := tubempc.Simulate(ctrl, p.Start(), 6, tubempc.VertexNoise(1))
		if err != nil {
			t.Fatal(err)
		}
		runner, steps, err := Replay(run)
		if err != nil {
			t.Fatal(err)
		}
		for step, want := range run.Inputs() {
			err := steps[step].Step(runner)
			if got := runner.Move().Input; err != nil || !floats.EqualApprox(got, want, 1e-9) {
				t.Errorf("%s: step %d gives %v and %v, want %v", keys, step, got, err, want)
			}
		}
	}
}
