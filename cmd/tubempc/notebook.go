package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// tourPath is the notebook that Jupyter opens, from the top of the checkout.
const tourPath = "notebooks/01-tour.ipynb"

func notebookCommand() *cobra.Command {
	var run bool
	var out string
	cmd := &cobra.Command{
		Use:   "notebook [--run [NOTEBOOK...]] [-- JUPYTER ARGUMENTS]",
		Short: "Open the notebooks of a checkout in Jupyter, or run them",
		Long: `Open the tour in Jupyter. This needs Go and Jupyter. If the Go kernel GoNB or one of its
two tools is missing, it is built into your cache folder. Your Jupyter set-up stays as it is.

With --run, execute notebooks without a browser and store their outputs. NOTEBOOK is a file,
or the number or name of one in notebooks/. The default is all of those.`,
		Example: `  tubempc notebook
  tubempc notebook -- --no-browser
  tubempc notebook --run
  tubempc notebook --run tour 7 mine.ipynb`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if out != "" && !run {
				return errors.New("--out is the folder for the results of --run; give both")
			}
			checkout, err := findCheckout()
			if err != nil {
				return err
			}
			ctx, release := holdInterrupts(cmd)
			defer release()
			if run {
				return runNotebooks(ctx, cmd, checkout, out, args)
			}
			return serveNotebooks(ctx, cmd, checkout, args)
		},
	}
	cmd.Flags().BoolVar(&run, "run", false, "execute the notebooks and store their outputs")
	cmd.Flags().StringVar(&out, "out", "", "with --run, store the notebooks in this `folder` and not in place")
	return cmd
}

// serveNotebooks runs Jupyter until the user ends it.
func serveNotebooks(ctx context.Context, cmd *cobra.Command, checkout string, args []string) error {
	frontEnd, err := findJupyter(runtime.GOOS, "lab", "notebook")
	if err != nil {
		return err
	}
	environment, err := provideKernel(ctx, cmd, checkout)
	if err != nil {
		return err
	}
	err = warmBuildCache(ctx, cmd, checkout)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if err != nil {
		cmd.PrintErrf("Warning: %v. The notebooks can be read, but their cells will fail.\n", err)
	}
	// Jupyter is not tied to ctx: it gets Ctrl-C too, and asks before it ends.
	jupyter := exec.Command("jupyter", jupyterArguments(frontEnd, checkout, args)...)
	jupyter.Dir = filepath.Join(checkout, "notebooks")
	jupyter.Stdin = os.Stdin
	jupyter.Stdout = cmd.OutOrStdout()
	jupyter.Stderr = cmd.ErrOrStderr()
	settings := searchFirst("JUPYTER_CONFIG_PATH", filepath.Join(jupyter.Dir, ".jupyter"))
	jupyter.Env = slices.Concat(jupyter.Environ(), environment, []string{settings})
	if err := jupyter.Run(); err != nil {
		return fmt.Errorf("jupyter %s: %w", frontEnd, err)
	}
	return nil
}

// findCheckout looks from the working folder upwards. It resolves links, as the kernel does,
// because Go's build cache goes by a package's path.
func findCheckout() (string, error) {
	folder, err := os.Getwd()
	for ; err == nil; folder = filepath.Dir(folder) {
		module, _ := os.ReadFile(filepath.Join(folder, "go.mod"))
		info, err := os.Stat(filepath.Join(folder, "notebooks"))
		if err == nil && info.IsDir() && strings.Contains(string(module), "/tubempc") {
			return filepath.EvalSymlinks(folder)
		}
		if folder == filepath.Dir(folder) {
			break
		}
	}
	return "", errors.New("the notebooks come with the source: clone the repository, and run this command inside it")
}

// warmBuildCache compiles what the notebooks import, which their first cell would otherwise do without a word.
func warmBuildCache(ctx context.Context, cmd *cobra.Command, checkout string) error {
	cmd.PrintErrln("Compiling the library for the notebooks. The first time, this takes a minute or two.")
	build := exec.CommandContext(ctx, "go", "build", "./tubempc/show", "./datasets", "./notebooks/exercise")
	build.Dir = checkout
	build.Stderr = cmd.ErrOrStderr()
	if err := build.Run(); err != nil {
		return fmt.Errorf("the library does not compile (%w)", err)
	}
	return nil
}

// jupyterArguments serves the whole checkout, so that links to docs/ work, and opens the tour.
func jupyterArguments(frontEnd, checkout string, user []string) []string {
	args := []string{frontEnd}
	if setsOption(user, "notebook-dir", "notebook_dir", "root_dir") {
		return append(args, user...)
	}
	args = append(args, "--notebook-dir="+checkout)
	switch {
	case setsOption(user, "default_url"):
	case frontEnd == "lab":
		args = append(args, "--LabApp.default_url=/lab/tree/"+tourPath)
	default: // the class's name up to version 6, and from 7 on
		args = append(args,
			"--NotebookApp.default_url=/tree/"+tourPath,
			"--JupyterNotebookApp.default_url=/tree/"+tourPath)
	}
	return append(args, user...)
}
