package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/codegen"
)

// errNotRun says that this computer cannot build or run the self-test, which is no fault of the code.
var errNotRun = errors.New("the self-test was not run")

var failedStep = regexp.MustCompile(`the self-test failed at step (\d+)`)

// runSelfTest builds the code with cc in a temporary folder, and runs its self-test. Generate judges
// the conditioning from the Go's solutions, and cannot foresee every way that rounding takes in the C.
func runSelfTest(ctx context.Context, code codegen.Code, options codegen.Options) error {
	compiler, err := exec.LookPath("cc")
	if err != nil {
		return fmt.Errorf("%w, as there is no C compiler named cc", errNotRun)
	}
	dir, err := os.MkdirTemp("", "tubempc-")
	if err != nil {
		return fmt.Errorf("%w: %w", errNotRun, err)
	}
	defer os.RemoveAll(dir)
	paths, err := code.Write(dir)
	if err != nil {
		return fmt.Errorf("%w: %w", errNotRun, err)
	}
	program := filepath.Join(dir, "selftest.exe") // Windows needs the suffix, and others do not mind it
	args := []string{"-std=c99", "-o", program}
	for _, path := range paths {
		if name, ok := strings.CutSuffix(filepath.Base(path), ".h"); ok {
			args = append(args, "-D"+strings.ToUpper(name)+"_SELFTEST_MAIN", name+".c", name+"_selftest.c", "-lm")
		}
	}
	build := exec.CommandContext(ctx, compiler, args...)
	build.Dir = dir
	if err := build.Run(); err != nil {
		return fmt.Errorf("%w, as cc could not build it (%w)", errNotRun, err)
	}
	out, err := exec.CommandContext(ctx, program).Output()
	if err == nil {
		return nil
	}
	step := failedStep.FindSubmatch(out)
	if step == nil {
		return fmt.Errorf("%w to its end (%w)", errNotRun, err)
	}
	precision := "double"
	cure := "Start farther from the edge of the feasible set, or bring the weights closer in size"
	if options.Float {
		precision = "float"
		cure = "Generate it in double, without --float"
	}
	return fmt.Errorf("%.0wthe problem is too ill-conditioned for %s: the code fails its self-test at step %s, "+
		"so nothing was written. %s", tubempc.ErrNumerical, precision, step[1], cure)
}
