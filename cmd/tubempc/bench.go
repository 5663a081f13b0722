package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
)

func benchCommand() *cobra.Command {
	var f format
	var o overrides
	var horizons []int
	var names []string
	var seed int
	cmd := &cobra.Command{
		Use:     "bench PROBLEM",
		Short:   "Measure the time per closed-loop step",
		Long:    "Measure the time per step over 20 closed-loop steps with uniform noise, the first step included and the set-up not.",
		Example: "  tubempc bench paper\n  tubempc bench quadrotor --horizons=20 --controllers=safe --json",
		Args:    oneProblem,
		RunE: func(cmd *cobra.Command, args []string) error {
			p, err := o.problem(cmd, args[0])
			if err != nil {
				return err
			}
			methods := make([]tubempc.Method, len(names))
			for i, name := range names {
				if methods[i], err = tubempc.ParseMethod(name); err != nil {
					return err
				}
			}
			report, finish := progress("cases")
			options := []analysis.Option{analysis.Horizons(horizons...), analysis.Noises(tubempc.UniformNoise(seed)), analysis.Progress(report)}
			if cmd.Flags().Changed("controllers") { // the study's default leaves paper out where it cannot run
				options = append(options, analysis.Methods(methods...))
			}
			result, err := analysis.Timing(cmd.Context(), p, options...)
			if finish(); err != nil {
				return err
			}
			if f.json || f.csv || len(result.Rows) == 0 { // for people, the table's note says this
				for _, omission := range result.LeftOut {
					cmd.PrintErrln("tubempc:", omission)
				}
				for _, warning := range result.Warnings() {
					cmd.PrintErrln("tubempc:", warning)
				}
			}
			if len(result.Rows) == 0 {
				return errors.New("no controller could run")
			}
			rows := result.Table()
			return writeAbout(cmd, f, p, rows, result.Table, func() string { return fitted(rows).String() })
		},
	}
	o.addStart(cmd)
	o.addTube(cmd)
	o.addSetpoint(cmd)
	cmd.Flags().IntSliceVar(&horizons, "horizons", []int{10, 20, 100}, "the horizons")
	cmd.Flags().StringSliceVar(&names, "controllers", []string{"safe", "paper", "exact"}, "any of safe, paper, exact and explicit")
	cmd.Flags().IntVar(&seed, "seed", 1, "the seed of the noise")
	f.addFlags(cmd, "the table")
	return cmd
}
