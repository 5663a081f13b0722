package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/tubempc/tubempc/internal/store"
	"github.com/tubempc/tubempc/tubempc"
)

func linearizeCommand() *cobra.Command {
	var o overrides
	var out string
	cmd := &cobra.Command{
		Use:   "linearize PROBLEM",
		Short: "Write the linear problem of a nonlinear plant, about its operating point",
		Long: `Write the linear problem of a plant with dynamics, about its operating point.

With the rigid or the growing tube, its W also covers all that the linear model leaves out
within the limits, so its controller keeps the limits on the true plant. Otherwise it has
the problem's own W.`,
		Example: "  tubempc linearize reactor\n  tubempc linearize plant.json --tube=growing --out=linear.json",
		Args:    oneProblem,
		RunE: func(cmd *cobra.Command, args []string) error {
			p, err := o.problem(cmd, args[0])
			if err != nil {
				return err
			}
			if len(p.Spec().Dynamics) == 0 {
				return errors.New("the problem has no dynamics, so it is linear already")
			}
			linear, err := p.Linearize()
			if err != nil {
				return err
			}
			content, err := linear.MarshalJSON()
			if err != nil {
				return err
			}
			if err := writeLinear(cmd, out, content); err != nil {
				return err
			}
			if p.Spec().Tube == tubempc.Proved {
				cmd.PrintErrln("tubempc: W does not cover the nonlinearity; for one that does, add --tube=rigid or --tube=growing")
			}
			return nil
		},
	}
	o.addTube(cmd)
	cmd.Flags().StringVar(&out, "out", "", "write it to this file (default: the standard output)")
	return cmd
}

// writeLinear writes to the standard output, or to a file that is new or holds a linear problem.
func writeLinear(cmd *cobra.Command, path string, content []byte) error {
	if path == "" {
		_, err := cmd.OutOrStdout().Write(content)
		return err
	}
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		if old, err := tubempc.Load(path); err != nil || len(old.Spec().Dynamics) > 0 {
			return fmt.Errorf("%s exists and is not a linear problem, so --out does not replace it; choose another name", path)
		}
	}
	_, release := holdInterrupts(cmd)
	defer release()
	if err := store.WriteFile(path, content); err != nil {
		return err
	}
	cmd.PrintErrf("Wrote %s. Try: tubempc sets %[1]s\n", path)
	return nil
}
