package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// findJupyter returns the first of Jupyter's subcommands that is installed.
// Its error says how to install Go and Jupyter, where they are missing.
func findJupyter(system string, subcommands ...string) (string, error) {
	if system == "windows" {
		return "", errors.New("GoNB, the notebooks' kernel, does not run on Windows. " +
			"Install WSL with `wsl --install`, then clone the repository and run this command there")
	}
	var cures []string
	if !onPath("go") {
		cures = append(cures, "install Go from https://go.dev/dl: the kernel compiles each cell with it")
	}
	found := slices.IndexFunc(subcommands, func(name string) bool { return onPath("jupyter-" + name) })
	if found < 0 || !onPath("jupyter") {
		cures = append(cures, fmt.Sprintf("install `jupyter %s`: python3 -m pip install jupyterlab"+
			"    # or: sudo apt install jupyter-notebook", subcommands[0]))
	}
	if cures != nil {
		return "", fmt.Errorf("the notebooks need more than is on the PATH:\n  %s", strings.Join(cures, "\n  "))
	}
	return subcommands[found], nil
}

func onPath(program string) bool {
	_, err := exec.LookPath(program)
	return err == nil
}

// searchFirst returns the setting that puts a folder at the head of a variable's list of folders.
func searchFirst(variable, folder string) string {
	return variable + "=" + strings.TrimSuffix(folder+":"+os.Getenv(variable), ":")
}

// setsOption reports whether the user's arguments set one of Jupyter's options.
// Jupyter refuses an option that is given twice, so ours must then be left out.
func setsOption(args []string, options ...string) bool {
	for _, arg := range args {
		name, _, _ := strings.Cut(arg, "=")
		for _, option := range options {
			if strings.HasPrefix(name, "-") && strings.HasSuffix(name, option) {
				return true
			}
		}
	}
	return false
}

// jupyterDataFolders lists where Jupyter looks for kernels, in its order. Debian's Jupyter has no kernelspec command.
func jupyterDataFolders() []string {
	out, err := exec.Command("jupyter", "--paths", "--json").Output()
	var paths struct{ Data []string }
	if err != nil || json.Unmarshal(out, &paths) != nil {
		return nil
	}
	return paths.Data
}

// gonbDataFolder is where gonb --install registers the kernel.
func gonbDataFolder(system string) string {
	folder := ".local/share/jupyter"
	if system == "darwin" {
		folder = "Library/Jupyter"
	}
	return cmp.Or(os.Getenv("JUPYTER_DATA_DIR"), filepath.Join(os.Getenv("HOME"), folder))
}

// kernelSpec is Jupyter's kernel.json, which says how to start a kernel.
type kernelSpec struct {
	Argv          []string `json:"argv"`
	DisplayName   string   `json:"display_name"`
	Language      string   `json:"language"`
	InterruptMode string   `json:"interrupt_mode"`
}

// kernelSpecPath is where one of Jupyter's data folders describes GoNB.
func kernelSpecPath(dataFolder string) string {
	return filepath.Join(dataFolder, "kernels", "gonb", "kernel.json")
}

// registeredKernel takes the first GoNB in the data folders, as Jupyter does, and returns its program.
// It returns "" if there is none, or if that one cannot be started.
func registeredKernel(dataFolders ...string) string {
	for _, folder := range dataFolders {
		path := kernelSpecPath(folder)
		data, err := os.ReadFile(path)
		if err != nil {
			continue
		}
		var spec kernelSpec
		if json.Unmarshal(data, &spec) != nil || len(spec.Argv) == 0 {
			return ""
		}
		program := strings.ReplaceAll(spec.Argv[0], "{resource_dir}", filepath.Dir(path))
		if !onPath(program) {
			return ""
		}
		return program
	}
	return ""
}
