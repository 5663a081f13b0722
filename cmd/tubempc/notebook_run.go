package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tubempc/tubempc/internal/store"
)

const (
	// cellSeconds ends a cell that waits for ever, as gonbui's widgets do without a browser.
	cellSeconds = 600
	// shutdownWait is how long nbconvert gets to end its kernel after an interrupt.
	shutdownWait = 15 * time.Second
)

// runNotebooks executes the notebooks that args name, one at a time, since some of them measure times.
// One that fails keeps its old outputs, and does not stop the others.
func runNotebooks(ctx context.Context, cmd *cobra.Command, checkout, out string, args []string) error {
	names := args
	runner := notebookRunner{out: out}
	if dash := cmd.ArgsLenAtDash(); dash >= 0 {
		names = args[:dash]
		runner.options = args[dash:]
	}
	paths, err := selectNotebooks(filepath.Join(checkout, "notebooks"), names)
	if err != nil {
		return err
	}
	if _, err := findJupyter(runtime.GOOS, "nbconvert"); err != nil {
		return err
	}
	if err := prepareOutFolder(out, paths); err != nil {
		return err
	}
	runner.environment, err = provideKernel(ctx, cmd, checkout)
	if err != nil {
		return err
	}
	if err := warmBuildCache(ctx, cmd, checkout); err != nil {
		return cmp.Or(ctx.Err(), err)
	}
	var failed []string
	for i, path := range paths {
		name := filepath.Base(path)
		cmd.PrintErrf("Running %s (%d of %d)\n", name, i+1, len(paths))
		_, finish := progress(name)
		stored, err := runner.run(ctx, path)
		finish()
		switch {
		case err == nil:
			fmt.Fprintln(cmd.OutOrStdout(), stored)
		case ctx.Err() != nil:
			return ctx.Err()
		default:
			cmd.PrintErrf("%s: %v\n", name, err)
			failed = append(failed, name)
		}
	}
	if failed != nil {
		return fmt.Errorf("nothing was stored for %s; the reason is above", strings.Join(failed, ", "))
	}
	return nil
}

// selectNotebooks returns the path for each name, or all notebooks of the folder if there is no name.
func selectNotebooks(folder string, names []string) ([]string, error) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return nil, err
	}
	var all []string
	for _, entry := range entries {
		if isNotebook(filepath.Join(folder, entry.Name())) {
			all = append(all, entry.Name())
		}
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("%s holds no notebook", folder)
	}
	var paths []string
	if len(names) == 0 {
		for _, file := range all {
			paths = append(paths, filepath.Join(folder, file))
		}
	}
	for _, name := range names {
		path := name
		if !isNotebook(path) {
			at := slices.IndexFunc(all, func(file string) bool { return slices.Contains(notebookNames(file), name) })
			if at < 0 {
				return nil, fmt.Errorf("there is no notebook %q; "+
					"give an .ipynb file, or the number or name of one of\n  %s", name, strings.Join(all, "\n  "))
			}
			path = filepath.Join(folder, all[at])
		}
		path, err = filepath.Abs(path)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(paths, path) {
			paths = append(paths, path)
		}
	}
	return paths, nil
}

func isNotebook(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular() && filepath.Ext(path) == ".ipynb"
}

var numberedNotebook = regexp.MustCompile(`^(0*(\d+))-(.+)\.ipynb$`)

// notebookNames returns the names by which a file goes: for 01-tour.ipynb also 01-tour, 01, 1 and tour.
func notebookNames(file string) []string {
	names := []string{file, strings.TrimSuffix(file, ".ipynb")}
	return append(names, numberedNotebook.FindStringSubmatch(file)...)
}

// prepareOutFolder makes the folder of --out, if one is given, and checks that no result would replace another.
func prepareOutFolder(out string, paths []string) error {
	if out == "" {
		return nil
	}
	seen := map[string]bool{}
	for _, path := range paths {
		name := filepath.Base(path)
		if seen[name] {
			return fmt.Errorf("two notebooks are called %s; run them with different folders for --out", name)
		}
		seen[name] = true
	}
	return os.MkdirAll(out, 0o777)
}

// notebookRunner executes notebooks with nbconvert.
type notebookRunner struct {
	out         string   // the folder for the results, or "" to store them in place
	options     []string // the user's, for nbconvert
	environment []string
}

// run executes a notebook, and stores it only if every cell succeeded. It returns where.
func (r notebookRunner) run(ctx context.Context, path string) (string, error) {
	before, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	if !json.Valid(before) {
		return "", errors.New("it is not a notebook: the file is not valid JSON")
	}
	result, err := r.execute(ctx, path)
	if err != nil {
		return "", err
	}
	if err := checkCells(result); err != nil {
		return "", err
	}
	target := path
	if r.out != "" {
		target = filepath.Join(r.out, filepath.Base(path))
	}
	now, err := os.ReadFile(path)
	if err != nil || !bytes.Equal(now, before) {
		return "", errors.New("the file was changed while it ran; run it again")
	}
	return target, store.WriteFile(target, result)
}

// execute returns the notebook with new outputs, and without timestamps.
func (r notebookRunner) execute(ctx context.Context, path string) ([]byte, error) {
	// With --allow-errors it is checkCells that reports every kind of failure, and not a Python traceback.
	args := []string{"nbconvert", "--to=notebook", "--execute", "--stdout", "--allow-errors"}
	for _, setting := range []string{"kernel_name=gonb", "record_timing=False", fmt.Sprint("timeout=", cellSeconds)} {
		option, _, _ := strings.Cut(setting, "=")
		if !setsOption(r.options, "."+option) {
			args = append(args, "--ExecutePreprocessor."+setting)
		}
	}
	// nbconvert takes a name as a pattern, so the notebook goes in on standard input.
	source, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	var log bytes.Buffer
	nbconvert := exec.CommandContext(ctx, "jupyter", slices.Concat(args, r.options, []string{"--stdin"})...)
	nbconvert.Dir = filepath.Dir(path) // where the cells run
	nbconvert.Env = append(nbconvert.Environ(), r.environment...)
	nbconvert.Stdin = source
	nbconvert.Stderr = &log
	interruptOnce(nbconvert) // on any other signal it would leave its kernel running
	nbconvert.WaitDelay = shutdownWait
	result, err := nbconvert.Output()
	if err != nil {
		return nil, fmt.Errorf("jupyter nbconvert: %w\n%s", err, bytes.TrimSpace(logNoise.ReplaceAll(log.Bytes(), nil)))
	}
	return result, nil
}

// logNoise matches what buries the cause in nbconvert's log: all that precedes a timeout,
// Python's call stacks, and GoNB's lines of information.
var logNoise = regexp.MustCompile(`(?m)\A(?s:.*)CellTimeoutError: |^Traceback .*\n(  .*\n)*|^I\d{4} .*\n`)
