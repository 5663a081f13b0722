package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tubempc/tubempc/tubempc"
)

func (o *overrides) addScenario(cmd *cobra.Command) {
	cmd.Flags().StringVar(&o.scenario, "scenario", "",
		"a CSV file of references, measured disturbances, moving bounds and prices (default: the problem's)")
}

// withScenario gives the problem the scenario of the flag. If that has references, they replace the setpoints too.
func (o *overrides) withScenario(p tubempc.Problem) (tubempc.Problem, error) {
	scenario, err := p.LoadScenario(o.scenario)
	if err != nil {
		return p, fmt.Errorf("--scenario: %w", err)
	}
	alone, err := p.With(func(s *tubempc.Spec) {
		s.Scenario = scenario
		s.Setpoints = nil
	})
	if err != nil || !hasReferences(alone.Scenario()) {
		// Without references the setpoints stay, and may be what the problem needs to be valid.
		alone, err = p.With(func(s *tubempc.Spec) { s.Scenario = scenario })
	}
	if err != nil {
		return p, fmt.Errorf("--scenario: %s: %w", o.scenario, err)
	}
	return alone, nil
}

// warnOfMissingSignals names what a user may expect of the file that --scenario names, and does not get.
func (o *overrides) warnOfMissingSignals(cmd *cobra.Command, p tubempc.Problem) {
	if o.scenario == "" {
		return
	}
	scenario := p.Scenario()
	for i, label := range p.DisturbanceLabels() {
		if scenario[fmt.Sprint("d", i+1)] == nil {
			cmd.PrintErrf("tubempc: %s has no column for %s, which therefore stays at %.6g\n",
				o.scenario, label, p.Origin().D[i])
		}
	}
}

// isReference reports whether the symbol of a scenario's signal is r1, r2, ….
func isReference(symbol string) bool { return strings.HasPrefix(symbol, "r") }

func hasReferences(bySymbol tubempc.Scenario) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(bySymbol)), isReference)
}

// scenarioSteps returns the length of the longest column.
func scenarioSteps(scenario tubempc.Scenario) (steps int) {
	for _, values := range scenario {
		steps = max(steps, len(values))
	}
	return steps
}
