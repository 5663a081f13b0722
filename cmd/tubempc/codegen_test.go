package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestCodegen(t *testing.T) {
	t.Chdir(t.TempDir())
	out := succeed(t, "codegen paper --out=c --name=cart --float --budget=7 --horizon=12 --tube=growing --setpoint=1,0 --recover")
	if !strings.Contains(out, "in float") || !strings.Contains(out, filepath.Join("c", "cart.h")) {
		t.Errorf("it prints %q", out)
	}
	code := read(t, "c/cart.h") + read(t, "c/cart.c")
	for _, want := range []string{"typedef float cart_real", "#define BUDGET 7\n", "#define HORIZON 12\n", "#define TUBE_GROWS 1\n", "#define CART_SETPOINTS 2\n", "#define RECOVERS 1\n"} {
		if !strings.Contains(code, want) {
			t.Errorf("the code lacks %q", want)
		}
	}
	create(t, "c/mpc.c", "mine")
	for line, want := range map[string]string{
		"codegen paper":                   "--out=",
		"codegen paper --out=c":           "in the way",
		"codegen paper --out=c/mpc.c":     "cannot make the folder",
		"codegen paper --out=c --steps=3": "unknown flag",
	} {
		if _, _, err := execute(line); err == nil || !strings.Contains(err.Error(), want) || read(t, "c/mpc.c") != "mine" {
			t.Errorf("%s: the error is %v, and should say %q", line, err, want)
		}
	}
}

func TestCodegenWritesNothingThatFailsItsSelfTest(t *testing.T) {
	compiler, err := exec.LookPath("cc")
	if err != nil || filepath.Separator != '/' {
		t.Skip("skipped, as it needs cc and a shell")
	}
	dir := t.TempDir()
	t.Chdir(dir)
	// This compiler spoils the input first.
	create(t, "cc", "#!/bin/sh\nsed 's/copy(u, input, INPUTS);/& u[0] = 0;/' mpc.c >spoilt && mv spoilt mpc.c\n"+
		"exec "+compiler+" \"$@\"\n")
	if err := os.Chmod("cc", 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir+string(filepath.ListSeparator)+os.Getenv("PATH"))
	_, _, err = execute("codegen paper --out=c --float")
	if err == nil || !strings.Contains(err.Error(), "fails its self-test at step 1,") {
		t.Errorf("the error is %v", err)
	}
	if _, err := os.Stat("c"); err == nil {
		t.Error("the code was written all the same")
	}

	t.Setenv("PATH", t.TempDir())
	_, warning, err := execute("codegen paper --out=c")
	if err != nil || !strings.Contains(warning, "the self-test was not run") {
		t.Errorf("without a compiler it warns %q, and the error is %v", warning, err)
	}
}
