//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
)

// executed is a notebook whose third code cell has one output.
func executed(output string) string {
	return fmt.Sprintf(`{"cells": [{"cell_type": "markdown"}, {"execution_count": 3, "outputs": [%s]}]}`, output)
}

// withNbconvert returns a workstation with a second notebook, and a script for nbconvert.
func withNbconvert(t *testing.T, script string) workstation {
	w := newWorkstation(t)
	w.installGoAndJupyter()
	w.script(filepath.Join(w.bin, "jupyter-nbconvert"), script)
	create(t, "10-play-ground.ipynb", "{}")
	return w
}

func TestRunStoresTheNamedNotebooks(t *testing.T) {
	// Neither a warning nor a line on standard output is a failure.
	result := executed(`{"name": "stderr", "text": "careful\n"}, {"name": "stdout", "text": "exit status 1\n"}`)
	for args, want := range map[string]string{
		"":                        "01-tour.ipynb 10-play-ground.ipynb",
		"tour 1 01 01-tour":       "01-tour.ipynb",
		"10 ./01-tour.ipynb":      "10-play-ground.ipynb 01-tour.ipynb",
		"play-ground -- --debug":  "10-play-ground.ipynb",
		"../mine/a[1].ipynb":      "../mine/a[1].ipynb",
		"tour --out=../elsewhere": "../elsewhere/01-tour.ipynb",
	} {
		t.Run(args, func(t *testing.T) {
			withNbconvert(t, "printf %s '"+result+"'")
			create(t, "../mine/a[1].ipynb", "{}")
			printed := strings.Fields(succeed(t, "notebook --run "+args))
			stored := strings.Fields(want)
			if len(printed) != len(stored) {
				t.Fatalf("stored %q, want %q", printed, stored)
			}
			for i, path := range stored {
				if read(t, path) != result || filepath.Base(printed[i]) != filepath.Base(path) {
					t.Errorf("printed %s, and %s holds %s", printed[i], path, read(t, path))
				}
			}
			if !strings.Contains(" "+want, " 01-tour") && read(t, "01-tour.ipynb") != "{}" {
				t.Error("the tour was changed")
			}
		})
	}
}

func TestRunKeepsANotebookThatFails(t *testing.T) {
	prints := func(output string) string { return "printf %s '" + executed(output) + "'" }
	for want, script := range map[string]string{
		"cell 3 failed:\nundefined: x": prints(`{"output_type": "error", "evalue": "undefined: x"}`),
		"cell 3 failed:\nError: no":    prints(`{"name": "stderr", "text": ["Error: no plan\n", "exit status 1\n"]}`),
		"Line 2 a < b\nno build": prints(`{"data": {"text/html": ["<span class=\"gonb-err-hover-area\">",
			"<span>Line 2 </span></span>a &lt; b<div>"]}}, {"output_type": "error", "evalue": "no build"}`),
		"1\nA cell timed out": `printf 'noise\nnbclient.CellTimeoutError: A cell timed out' >&2; exit 1`,
		"signal: killed":      prints(`{"name": "stderr", "text": "signal: killed\n"}`),
		"1\nKernel died":      `printf '{"cells": ['; printf 'Traceback (last):\n  File\nKernel died' >&2; exit 1`,
		"gave no notebook":    `printf '{"cells": ['`,
		"without cells":       `echo {}`,
	} {
		t.Run(want, func(t *testing.T) {
			// The script fails for the tour, which is told by its content.
			withNbconvert(t, "read -r content\nif [ \"$content\" = {} ]; then "+script+"; else "+prints("")+"; fi")
			create(t, "10-play-ground.ipynb", "[]")
			_, stderr, err := execute("notebook --run")
			wantEachIn(t, stderr, want)
			wantEachIn(t, fmt.Sprint(err), "nothing was stored for 01-tour.ipynb;")
			if read(t, "01-tour.ipynb") != "{}" || read(t, "10-play-ground.ipynb") != executed("") {
				t.Error("the tour must stay as it was, and the next notebook must be stored")
			}
		})
	}
}

func TestRunKeepsEditsMadeMeanwhile(t *testing.T) {
	withNbconvert(t, "echo edited >01-tour.ipynb; printf %s '"+executed("")+"'")
	_, stderr, err := execute("notebook --run tour")
	if err == nil || read(t, "01-tour.ipynb") != "edited\n" {
		t.Errorf("the edit is lost, or not reported: %v", err)
	}
	wantEachIn(t, stderr, "changed while it ran")
}

// nbconvert ends its kernel on an interrupt, and on no other signal.
func TestRunPassesAnInterruptOn(t *testing.T) {
	withNbconvert(t, `trap 'echo yes >cleaned; kill $!; exit 1' INT
/bin/sleep 60 >/dev/null 2>&1 &
kill -TERM $PPID
wait`)
	_, _, err := execute("notebook --run")
	if !errors.Is(err, context.Canceled) || read(t, "cleaned") != "yes\n" || read(t, "01-tour.ipynb") != "{}" {
		t.Errorf("the run ended with %v", err)
	}
}

func TestRunRefusesBeforeItBuilds(t *testing.T) {
	w := withNbconvert(t, "")
	create(t, "other/01-tour.ipynb", "{}")
	for args, want := range map[string]string{
		"--run tuor":                             "one of\n  01-tour.ipynb\n  10-play-ground.ipynb",
		"--run 0":                                "no notebook",
		"--out=x":                                "give both",
		"--run tour other/01-tour.ipynb --out=x": "two notebooks",
	} {
		_, _, err := execute("notebook " + args)
		wantEachIn(t, fmt.Sprint(err), want)
	}
	w.remove(filepath.Join(w.bin, "jupyter-nbconvert"))
	_, _, err := execute("notebook --run")
	wantEachIn(t, fmt.Sprint(err), "install `jupyter nbconvert`")
	if got := w.built(); got != "" {
		t.Errorf("built %s", got)
	}
}
