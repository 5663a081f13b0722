package analysis_test

import (
	"testing"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
)

func TestALargeStudyKeepsTrajectoriesOnlyOnRequest(t *testing.T) {
	// The controller is stuck at once, so the runs are long on paper only.
	options := []analysis.Option{
		analysis.Methods(tubempc.Safe), analysis.Starts([]float64{9.9}), analysis.Steps(1_000_000),
		analysis.Noises(tubempc.NoNoise(), tubempc.NoNoise(), tubempc.NoNoise()),
	}
	result := must(analysis.MonteCarlo(t.Context(), oneState(), options...))
	if states := result.Runs[0].Trajectory.States(); states != nil {
		t.Errorf("it kept %v", states)
	}
	result = must(analysis.MonteCarlo(t.Context(), oneState(), append(options, analysis.KeepTrajectories())...))
	if states := result.Runs[0].Trajectory.States(); len(states) != 1 || states[0][0] != 9.9 {
		t.Errorf("it kept %v, want the start", states)
	}
}
