package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/codegen"
)

func codegenCommand() *cobra.Command {
	var l loop
	var options codegen.Options
	var out string
	cmd := &cobra.Command{
		Use:   "codegen PROBLEM --out=DIR",
		Short: "Write a controller as C, for a microcontroller or another program",
		Long: `Write a controller as mpc.h and mpc.c: C99 with no heap, recursion or global mutable state.
Beside them go a README with the flash, RAM and work that it needs, a self-test for the board,
a Python module and a MEX gateway. If there is a C compiler named cc, the self-test must pass first.
Files that were generated before are replaced, unless they have been changed.`,
		Example: "  tubempc codegen paper --out=firmware --float\n  tubempc codegen plant.json --out=c --name=motor --budget=10 --recover",
		Args:    oneProblem,
		RunE: func(cmd *cobra.Command, args []string) error {
			if out == "" {
				return errors.New("give the folder for the code, such as --out=firmware")
			}
			chosen, err := l.options(cmd)
			if err != nil {
				return err
			}
			sets, err := l.sets(cmd, args[0])
			if err != nil {
				return err
			}
			report, finish := progress("controller")
			ctrl, err := sets.Controller(append(chosen, tubempc.Progress(report))...)
			if finish(); err != nil {
				return withFlags(err)
			}
			code, err := codegen.Generate(ctrl, options)
			if err != nil {
				return err
			}
			ctx, release := holdInterrupts(cmd)
			defer release()
			tested := runSelfTest(ctx, code, options)
			if ctx.Err() != nil {
				return ctx.Err()
			}
			if errors.Is(tested, errNotRun) {
				cmd.PrintErrf("tubempc: warning: %v. Run it before you use the code.\n", tested)
			} else if tested != nil {
				return tested
			}
			paths, err := code.Write(out)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%v\nWrote %s.\n", code, strings.Join(paths, ", "))
			return err
		},
	}
	simulation := &cobra.Command{}
	l.addFlags(simulation, 0, tubempc.Safe)
	simulation.Flags().VisitAll(func(f *pflag.Flag) {
		if f.Name != "steps" && f.Name != "noise" && f.Name != "seed" && f.Name != "plant" { // the rest describe the controller
			cmd.Flags().AddFlag(f)
		}
	})
	cmd.Flags().StringVar(&out, "out", "", "the folder for the code")
	cmd.Flags().StringVar(&options.Name, "name", "mpc", "the name of the files, and the prefix of the functions, types and macros")
	cmd.Flags().BoolVar(&options.Float, "float", false, "compute in single precision, with limits tightened for its rounding")
	return cmd
}
