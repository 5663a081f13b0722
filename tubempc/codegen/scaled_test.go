package codegen

import (
	"errors"
	"slices"
	"testing"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
)

func TestScaledTubeInC(t *testing.T) {
	const cart = `{"A": [[1, 0.2], [0, 0.95]], "B": [[0.02], [0.2]], "Q": [[1, 0], [0, 0.1]], "R": 0.1, "N": 12, "x0": [-3, 0],
		"uncertain": [{"B": [[0.005], [0.05]]}], "models": [{"A": [[1, 0.22], [0, 0.9]]}, {"A": [[1, 0.19], [0, 0.97]]}],
		"X": {"lower": [-5, -1], "upper": [3, 1.5]}, "U": {"lower": -1, "upper": 2},
		"W": {"vertices": [[0.004, 0], [-0.001, 0.006], [-0.002, -0.003]]}`
	const together = `, "C": [[1, 0]], "setpoint": [{"step": 0, "value": 4}, {"step": 30, "value": -1}], "delay": 2,
		"dU": {"lower": -0.5, "upper": 0.5}`
	for name, c := range map[string]struct {
		problem tubempc.Problem
		budget  int
	}{
		"planar":   {must(datasets.Load("uncertain-planar")), 200},
		"shifting": {must(tubempc.Parse([]byte(cart + "}"))), 0},
		"short":    {must(tubempc.Parse([]byte(cart + "}"))), 2},
		"together": {must(tubempc.Parse([]byte(cart + together + "}"))), 200},
	} {
		t.Run(name, func(t *testing.T) {
			ctrl := must(c.problem.Controller(tubempc.Budget(c.budget)))
			program := generate(t, ctrl, false)
			// A solve stops at the first true plan, so a tie in its way can end in another one.
			for seed := range 4 {
				run := tubempc.Simulation{Start: c.problem.Start(), Steps: 60, Noise: tubempc.VertexNoise(seed), Plant: c.problem.Plant()}
				want := must(run.Run(ctrl))
				got := program.keepsLimits(want)
				if same := got.agreement(want, 1e-6); name == "planar" && same < want.Len() {
					t.Errorf("step %d differs", same)
				}
				if slices.Contains(got.results[1:], int(tubempc.Scratch)) || got.inputError(want, 1) > scaledAgreement {
					t.Errorf("the routes are %v, and the first input is off by %g", got.results, got.inputError(want, 1))
				}
			}
		})
	}
	ctrl := must(must(datasets.Load("uncertain-planar")).Controller())
	if _, err := Generate(ctrl, Options{Float: true}); !errors.Is(err, tubempc.ErrInvalid) {
		t.Errorf("in float: %v", err)
	}
}
