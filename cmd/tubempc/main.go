// Command tubempc designs, simulates and studies tube model predictive controllers.
// Run it with --help, or see docs/commands.md.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"
)

// exitInterrupted is what shells report for a program that Ctrl-C ended.
const exitInterrupted = 130

func main() {
	switch err := newRoot().Execute(); {
	case errors.Is(err, context.Canceled):
		fmt.Fprintln(os.Stderr, "tubempc: interrupted")
		os.Exit(exitInterrupted)
	case err != nil:
		fmt.Fprintln(os.Stderr, "tubempc:", err)
		os.Exit(1)
	}
}

// holdInterrupts turns Ctrl-C into a cancelled context, for the commands that write files and
// must finish or undo that. The others only print, so Ctrl-C may end them at once.
func holdInterrupts(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "tubempc",
		Short: "Robust model predictive control with tubes",
		Long: `tubempc designs, simulates and studies tube model predictive controllers for
x+ = Ax + Bu + Ew, after Wang et al., "Parallel Explicit Tube Model Predictive Control" (2019).

PROBLEM is a problem file or the name of a dataset.`,
		Example: `  tubempc study                      the paper's case study, as study/index.html
  tubempc new plant.json             a commented problem file to edit
  tubempc sets plant.json            its gains, tube and terminal set
  tubempc simulate plant.json --csv  a closed loop`,
		Version:       version(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	root.AddCommand(studyCommand(), setsCommand(), solveCommand(), simulateCommand(), regionsCommand(), benchCommand(),
		fitCommand(), linearizeCommand(), tuneCommand(), exportCommand(), codegenCommand(), newCommand(), datasetsCommand(), notebookCommand())
	return root
}

func version() string {
	module := "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		module = info.Main.Version
	}
	return fmt.Sprintf("%s, built with %s for %s/%s", module, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
