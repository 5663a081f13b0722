package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tubempc/tubempc/tubempc"
)

type solveJSON struct {
	Cost float64   `json:"cost"`
	U    []float64 `json:"u"`
	Plan struct {
		States [][]float64 `json:"states"`
		Inputs [][]float64 `json:"inputs"`
	} `json:"plan"`
	Steady *steadyJSON `json:"steady,omitempty"`
}

type steadyJSON struct {
	State  []float64 `json:"state"`
	Input  []float64 `json:"input"`
	Output []float64 `json:"output"`
}

func solveCommand() *cobra.Command {
	var f format
	var o overrides
	cmd := &cobra.Command{
		Use:     "solve PROBLEM",
		Short:   "Solve the tube problem exactly at one state",
		Example: "  tubempc solve paper --x0=-3.5,-1\n  tubempc solve limon --setpoint=10",
		Args:    oneProblem,
		RunE: func(cmd *cobra.Command, args []string) error {
			sets, err := o.sets(cmd, args[0])
			if err != nil {
				return err
			}
			p := sets.Problem()
			move, err := patiently("solving", func() (tubempc.Move, error) { return sets.Solve(p.Start()) })
			if err != nil {
				return err
			}
			result := solveJSON{Cost: move.Cost, U: move.Input}
			result.Plan.States, result.Plan.Inputs = move.Plan.States, move.Plan.Inputs
			if p.Tracks() {
				result.Steady = &steadyJSON{move.Steady.State, move.Steady.Input, move.Steady.Output}
			}
			return writeAbout(cmd, f, p, result, move.Plan.Table, func() string { return describeMove(p, move) })
		},
	}
	o.addStart(cmd)
	o.addHorizon(cmd)
	o.addTube(cmd)
	o.addSetpoint(cmd)
	o.addScenario(cmd)
	f.addFlags(cmd, "the plan")
	return cmd
}

func describeMove(p tubempc.Problem, move tubempc.Move) string {
	state := "x"
	if move.Estimate != nil {
		state = "the estimate x"
	}
	plan := fitted(move.Plan.Table(), "stage", "v", "q")
	start := fmt.Sprintf("At %s = %.6g", state, p.Start())
	steadyState := fmt.Sprintf("x = %.6g with ", move.Steady.State)
	if hidesStates(p) {
		plan = fitted(pick(move.Plan.Table(), "stage", "v"))
		start = "From rest,"
		steadyState = "with "
	}
	text := fmt.Sprintf("%v\n\n%s apply u = %.6g. The plan costs %.8g.", plan, start, move.Input, move.Cost)
	if delay := p.Delay(); delay > 0 {
		text += fmt.Sprintf("\nIt begins at step %d, when that input acts.", delay)
	}
	if s := move.Steady; p.Tracks() {
		text += fmt.Sprintf("\nIt leads to the steady state %su = %.6g and y = %.6g.", steadyState, s.Input, s.Output)
	}
	return text
}
