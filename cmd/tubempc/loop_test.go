package main

import (
	"strings"
	"testing"
)

func TestWorstNoiseReachesTheSpeedLimit(t *testing.T) {
	var fastest float64
	for _, row := range decode[[]struct{ X2 float64 }](t, "simulate paper --noise=worst --json") {
		fastest = max(fastest, row.X2)
	}
	if fastest < 2-1e-6 || fastest > 2+1e-8 {
		t.Errorf("the speed reaches %v, want its limit of 2", fastest)
	}
}

func TestOutputForProgramsWarnsOfStepsThatWereNotOptimal(t *testing.T) {
	for line, want := range map[string]string{
		"simulate paper --steps=5 --budget=0 --json":          "tubempc: 4 of 5 steps were not optimal (1-4)\n",
		"simulate paper --steps=5 --budget=0 --csv":           "tubempc: 4 of 5 steps were not optimal (1-4)\n",
		"export paper --steps=5 --budget=0 --controller=safe": "tubempc: 4 of 5 steps were not optimal (1-4)\n",
		"simulate paper --steps=5 --json":                     "",
	} {
		var out, warnings strings.Builder
		root := newRoot()
		root.SetArgs(strings.Fields(line))
		root.SetOut(&out)
		root.SetErr(&warnings)
		if err := root.Execute(); err != nil || warnings.String() != want {
			t.Errorf("%s gives the error %v and the warnings %q, want %q", line, err, warnings.String(), want)
		}
	}
}
