package main

import (
	"bufio"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tubempc/tubempc/internal/store"
)

// kernelModule is the folder of the module that pins these programs, from the top of the checkout.
const (
	kernelModule = "internal/gonb"

	gonbPackage      = "github.com/janpfeifer/gonb"
	goimportsPackage = "golang.org/x/tools/cmd/goimports"
	goplsPackage     = "golang.org/x/tools/gopls"
)

// provideKernel builds those of GoNB, goimports and gopls that the user lacks, and returns
// the environment variables with which Jupyter finds them. It writes only to the cache.
func provideKernel(ctx context.Context, cmd *cobra.Command, checkout string) (environment []string, err error) {
	kernel := registeredKernel(jupyterDataFolders()...)
	if kernel == "" {
		// gonb --install ignores XDG_DATA_HOME and Jupyter does not, so Jupyter may look elsewhere.
		folder := gonbDataFolder(runtime.GOOS)
		kernel = registeredKernel(folder)
		if kernel != "" {
			environment = append(environment, searchFirst("JUPYTER_PATH", folder))
		}
	}
	needed := []string{goimportsPackage, goplsPackage}
	if kernel == "" {
		needed = slices.Insert(needed, 0, gonbPackage)
	} else {
		cmd.PrintErrln("Using the GoNB at", kernel)
	}
	missing := slices.DeleteFunc(needed, func(pkg string) bool { return onPath(path.Base(pkg)) })
	if kernel != "" && len(missing) == 0 {
		return environment, nil
	}

	cache, err := openKernelCache(ctx, filepath.Join(checkout, kernelModule))
	if err != nil {
		return nil, err
	}
	if err := cache.buildAll(ctx, cmd, missing); err != nil {
		return nil, err
	}
	// The cache comes last, so that the user's own programs win.
	environment = append(environment, "PATH="+os.Getenv("PATH")+":"+cache.bin())
	if kernel != "" {
		return environment, nil
	}
	kernel, err = exec.LookPath("gonb")
	if err == nil {
		cmd.PrintErrln("Using the GoNB at", kernel)
	}
	if err := cache.register(); err != nil {
		return nil, err
	}
	return append(environment, searchFirst("JUPYTER_PATH", cache.folder)), nil
}

// kernelCache holds the programs that one version of Go has built from one state of the kernel's module.
// It is also a data folder for Jupyter.
type kernelCache struct {
	module, folder string
}

func openKernelCache(ctx context.Context, module string) (kernelCache, error) {
	cache := kernelCache{module: module}
	key := sha256.New()
	for _, name := range []string{"go.mod", "go.sum"} {
		data, err := os.ReadFile(filepath.Join(module, name))
		if err != nil {
			return cache, fmt.Errorf("the checkout lacks the module that pins the kernel; update it: %w", err)
		}
		key.Write(data)
	}
	// The tools parse Go, so they must be as new as the compiler.
	var complaint strings.Builder
	version := cache.goCommand(ctx, "env", "GOVERSION", "GOOS", "GOARCH")
	version.Stdout = key
	version.Stderr = &complaint
	if err := version.Run(); err != nil {
		return cache, fmt.Errorf("go env: %w\n%s", err, &complaint)
	}
	const cure = "cannot make a cache folder for the kernel; set HOME, or XDG_CACHE_HOME on Linux: %w"
	root, err := os.UserCacheDir()
	if err != nil {
		return cache, fmt.Errorf(cure, err)
	}
	cache.folder = filepath.Join(root, "tubempc", fmt.Sprintf("gonb-%.6x", key.Sum(nil)))
	for _, folder := range []string{cache.bin(), filepath.Dir(kernelSpecPath(cache.folder))} {
		if err := os.MkdirAll(folder, 0o755); err != nil {
			return cache, fmt.Errorf(cure, err)
		}
	}
	return cache, nil
}

func (c kernelCache) bin() string { return filepath.Join(c.folder, "bin") }

func (c kernelCache) program(pkg string) string { return filepath.Join(c.bin(), path.Base(pkg)) }

func (c kernelCache) goCommand(ctx context.Context, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, "go", args...)
	command.Dir = c.module
	command.Env = append(command.Environ(), "GOWORK=off") // a workspace would not list this module
	return command
}

// register describes the kernel to Jupyter. The name alone is given, which Jupyter looks up on the PATH.
func (c kernelCache) register() error {
	spec, err := json.Marshal(kernelSpec{
		Argv:          []string{"gonb", "--kernel", "{connection_file}"},
		DisplayName:   "Go (gonb)",
		Language:      "go",
		InterruptMode: "message",
	})
	if err != nil {
		return err
	}
	return store.WriteFile(kernelSpecPath(c.folder), spec)
}

// buildAll builds the programs that are not in the cache yet.
func (c kernelCache) buildAll(ctx context.Context, cmd *cobra.Command, packages []string) error {
	packages = slices.DeleteFunc(slices.Clone(packages), func(pkg string) bool { return onPath(c.program(pkg)) })
	if len(packages) > 0 {
		cmd.PrintErrf("Setting the notebooks' kernel up in %s. This takes a few minutes, once.\n", c.folder)
	}
	for i, pkg := range packages {
		cmd.PrintErrf("Building %s (%d of %d)\n", path.Base(pkg), i+1, len(packages))
		err := c.build(ctx, pkg, cmd.ErrOrStderr())
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			return fmt.Errorf("cannot build %s: %w\n"+
				"Mend that and run this again, or put a %[1]s of your own on the PATH", path.Base(pkg), err)
		}
	}
	return nil
}

// build downloads and compiles a program. It enters the cache by a rename, so it is there whole or not at all.
func (c kernelCache) build(ctx context.Context, pkg string, stderr io.Writer) error {
	list := c.goCommand(ctx, "list", "-buildvcs=false", "-deps", "-f={{if .Stale}}{{.ImportPath}}{{end}}", pkg)
	list.Stderr = stderr // names each download
	stale, err := list.Output()
	if err != nil {
		return fmt.Errorf("go could not load its source, and says why above (%w)", err)
	}
	scratch, err := os.MkdirTemp(c.folder, "build-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	program := filepath.Join(scratch, path.Base(pkg))
	build := c.goCommand(ctx, "build", "-buildvcs=false", "-v", "-ldflags=-s -w", "-o", program, pkg)
	if err := compileWithProgress(build, strings.Fields(string(stale))); err != nil {
		return err
	}
	return os.Rename(program, c.program(pkg))
}

// compileWithProgress runs go build -v, which names each of the packages as it compiles it.
func compileWithProgress(build *exec.Cmd, packages []string) error {
	output, err := build.StderrPipe()
	if err != nil {
		return err
	}
	if err := build.Start(); err != nil {
		return err
	}
	report, finish := progress("compiling packages")
	defer finish()
	var complaints strings.Builder
	compiled := 0
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if slices.Contains(packages, lines.Text()) {
			compiled++
			report(compiled, len(packages))
		} else {
			complaints.WriteString("\n" + lines.Text())
		}
	}
	if err := build.Wait(); err != nil {
		return fmt.Errorf("%w%s", err, &complaints)
	}
	return nil
}
