package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/table"
)

func simulateCommand() *cobra.Command {
	var f format
	var l loop
	var drawing runPlot
	cmd := &cobra.Command{
		Use:   "simulate PROBLEM",
		Short: "Run a closed loop",
		Long: `Run a closed loop. A seed gives every controller the same disturbances.
If a step fails, the steps before it are printed, and the exit status is 1.
If the last setpoint comes after the default number of steps, the run goes on for that many steps past it.`,
		Example: "  tubempc simulate paper --noise=vertex --seed=3\n  tubempc simulate wall --controller=paper --noise=none\n  tubempc simulate plant.json --noise=gusts.csv --csv\n" +
			"  tubempc simulate paper --setpoint=3,0 --offset-free\n" +
			"  tubempc simulate plant.json --plant=heavy.json --recover\n" +
			"  tubempc simulate building --scenario=week.csv\n" +
			"  tubempc simulate afti-16 --plot=run.pdf",
		Args: oneProblem,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := drawing.check(cmd); err != nil {
				return err
			}
			reachLastSetpoint(cmd, &l, args[0])
			if f.json || f.csv {
				rows := rowStream{out: cmd.OutOrStdout(), json: f.json}
				run, err := l.run(cmd, args[0], rows.write)
				caution(cmd, run.Controller().Sets().Problem())
				return errors.Join(err, rows.close(), drawing.save(cmd, run))
			}
			run, err := l.run(cmd, args[0], nil)
			if run.Len() == 0 {
				return err
			}
			rows, _ := patiently("table", func() (string, error) { return brief(run).String(), nil })
			summary, _, _ := strings.Cut(run.String(), fmt.Sprint("\n  ", err)) // the error goes to standard error
			_, printErr := fmt.Fprintf(cmd.OutOrStdout(), "%s\n\n%s\n", rows, summary)
			return errors.Join(err, printErr, drawing.save(cmd, run))
		},
	}
	l.addFlags(cmd, 40, tubempc.Safe)
	drawing.addFlags(cmd)
	f.addFlags(cmd, "one row a step")
	return cmd
}

// latestSetpoint is the last step at which a setpoint lengthens a run unasked.
const latestSetpoint = 10_000

// reachLastSetpoint lengthens a run of the default length that would end before its last setpoint.
// Where it cannot, the run itself warns of that, or reports what is wrong with the problem.
func reachLastSetpoint(cmd *cobra.Command, l *loop, problem string) {
	_, err := os.Stat(l.noise)
	recorded := err == nil // a file of disturbances gives the length
	if cmd.Flags().Changed("steps") || recorded || slices.ContainsFunc([]string{problem, l.setpoint, l.scenario}, isPipe) {
		return
	}
	p, err := l.problem(cmd, problem)
	if err != nil {
		return
	}
	schedule := p.Spec().Setpoints
	if len(schedule) == 0 {
		return
	}
	// A file with a row for each step gives the length itself.
	last := schedule[len(schedule)-1].Step
	if last >= max(l.steps, l.setpointRows, scenarioSteps(p.Scenario())) && last <= latestSetpoint {
		l.steps += last
		cmd.PrintErrf("tubempc: the default is %d steps here, to follow the setpoint of step %d; "+
			"give fewer or more --steps to change that\n", l.steps, last)
	}
}

// isPipe reports whether a path names something that can be read only once.
func isPipe(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.Mode().IsRegular() && !info.IsDir()
}

// brief keeps the columns of a trajectory that people read.
func brief(run tubempc.Trajectory) table.Table {
	p := run.Controller().Sets().Problem()
	shown := []string{"step", "x", "xhat", "y", "r", "d", "u", "route", "planned_cost", "margin", "soft_excess"}
	ranked := []string{"step", "y", "r", "u", "route", "margin", "soft_excess", "d", "x", "xhat", "planned_cost"}
	var hidden []string
	switch {
	case hidesStates(p):
		hidden = []string{"x", "xhat"}
	case !hasOwnOutputs(p):
		hidden = []string{"y"}
		ranked = []string{"step", "u", "route", "x", "r", "margin", "soft_excess", "d", "xhat", "planned_cost"}
	}
	shown = slices.DeleteFunc(shown, func(symbol string) bool { return slices.Contains(hidden, symbol) })
	return fitted(pick(run.Table(), shown...), ranked...)
}

// hidesStates reports whether the states are those of transfer functions, which mean nothing to the user.
func hidesStates(p tubempc.Problem) bool { return p.Spec().Transfer != nil }

// hasOwnOutputs reports whether the outputs are other than the states.
func hasOwnOutputs(p tubempc.Problem) bool {
	s := p.Spec()
	return s.C != nil || s.D != nil || s.Dd != nil || s.Transfer != nil || s.OperatingPoint.Y != nil
}
