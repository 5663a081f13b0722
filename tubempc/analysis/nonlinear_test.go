package analysis

import (
	"errors"
	"strings"
	"testing"

	"github.com/tubempc/tubempc/tubempc"
)

func TestStudiesOfANonlinearPlant(t *testing.T) {
	p, err := tubempc.Parse([]byte(`{"dynamics": ["x2", "g*sin(x1) + u1"], "parameters": {"g": [9.7, 9.9]}, "Ts": 0.1, "N": 12,
		"Q": [[1, 0], [0, 1]], "R": 1, "U": {"bound": 6}, "W": {"bound": 0.002}, "x0": [0.4, 0]}`))
	if err != nil {
		t.Fatal(err)
	}
	result, err := MonteCarlo(t.Context(), p, Steps(20))
	if err != nil || len(result.Runs) != defaultSeeds {
		t.Fatalf("%v: %v", err, result)
	}
	for _, run := range result.Runs {
		if trajectory := run.Trajectory; trajectory.Len() != 20 || trajectory.Margin() < 0 {
			t.Errorf("a run fails: %v", trajectory)
		}
	}
	if _, err := Law(t.Context(), p); !errors.Is(err, tubempc.ErrInvalid) || !strings.Contains(err.Error(), `"growing"`) {
		t.Errorf("a study of the feasible set gives the error %v", err)
	}
	if _, err := Invariance(t.Context(), p); err != errLinearOnly {
		t.Errorf("a study of Assumption 4 gives the error %v", err)
	}
}
