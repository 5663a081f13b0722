package figure_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
	"github.com/tubempc/tubempc/tubempc/figure"
)

func TestAnEnvelopeSpansTheRunsThatCompleted(t *testing.T) {
	// With no cost on the state the input is 0, so each run halves its start. The last start is outside X.
	p := must(tubempc.Parse([]byte(`{"A": 0.5, "B": 1, "C": 3, "Q": 1e-12, "R": 1, "N": 2, "X": {"upper": 9}}`)))
	study := analysis.MonteCarloResult{Problem: p}
	for _, start := range []float64{8, -4, 1, 2, 10} {
		run, _ := tubempc.Simulate(must(p.Controller()), []float64{start}, 2, tubempc.NoNoise())
		outcome := analysis.Outcome{Controller: "mine"}
		study.Runs = append(study.Runs, analysis.MonteCarloRun{Outcome: outcome, Trajectory: run})
	}
	states := must(figure.StateEnvelope(0, study))
	d := record(t, states)
	d.wantLine("greatest", []float64{0, 8}, []float64{1, 4}, []float64{2, 2})
	d.wantLine("least", []float64{0, -4}, []float64{1, -2}, []float64{2, -1})
	d.wantLine("median", []float64{0, 1.5}, []float64{1, 0.75}, []float64{2, 0.375})
	d.wantLevel("limit", 9)
	d.wantMarks("failed run", []float64{0, 10})
	wantText(t, "states", states, "mine (1 of 5 stuck)")
	record(t, must(figure.OutputEnvelope(0, study))).wantLine("greatest output", []float64{0, 24}, []float64{1, 12})

	study.Runs = study.Runs[4:]
	wantText(t, "none completed", must(figure.InputEnvelope(0, study)), "1 of 1 stuck")
}

func TestEnvelopesOfAStudyWithSetpointsAndADelay(t *testing.T) {
	p := must(datasets.Load("dead-time"))
	study := must(analysis.MonteCarlo(t.Context(), p, analysis.Starts(p.Start()), analysis.Steps(15)))
	wantText(t, "output", must(figure.OutputEnvelope(0, study)), "setpoint", "safe", "exact")
	wantText(t, "input", must(figure.InputEnvelope(0, study)), "control", "limits at")

	refused := func(want string) func(*plot.Plot, error) {
		return func(_ *plot.Plot, err error) {
			if !errors.Is(err, tubempc.ErrInvalid) || !strings.Contains(err.Error(), want) {
				t.Errorf("the error is %v, want %q", err, want)
			}
		}
	}
	refused("no state 1")(figure.StateEnvelope(1, study))
	refused("no runs")(figure.StateEnvelope(0, analysis.MonteCarloResult{}))
	study.Runs = slices.Repeat([]analysis.MonteCarloRun{{}}, 2)
	refused("KeepTrajectories")(figure.StateEnvelope(0, study))
}
