//go:build unix

package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// workstation is a home folder, a checkout and a PATH of scripts that stand in for the tools.
type workstation struct {
	t                   *testing.T
	home, bin, checkout string
}

func newWorkstation(t *testing.T) workstation {
	root, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	w := workstation{t, filepath.Join(root, "home"), filepath.Join(root, "bin"), filepath.Join(root, "checkout")}
	t.Setenv("HOME", w.home)
	t.Setenv("PATH", w.bin)
	t.Setenv("XDG_CACHE_HOME", "")
	t.Setenv("JUPYTER_DATA_DIR", filepath.Join(w.home, "gonb"))
	t.Setenv("JUPYTER_PATH", "")
	create(t, filepath.Join(w.checkout, kernelModule, "go.mod"), "module kernel\n")
	create(t, filepath.Join(w.checkout, kernelModule, "go.sum"), "")
	create(t, filepath.Join(w.checkout, "go.mod"), "module example.com/tubempc\n")
	create(t, filepath.Join(w.checkout, "notebooks", "01-tour.ipynb"), "{}")
	t.Chdir(filepath.Join(w.checkout, "notebooks"))
	return w
}

func (w workstation) script(path, body string) {
	create(w.t, path, "#!/bin/sh\n"+body+"\n")
	if err := os.Chmod(path, 0o700); err != nil {
		w.t.Fatal(err)
	}
}

// fakeGo builds a program that prints its own package, and logs each build in the file "built" beside itself.
// It fails half way through a program whose package is $BROKEN.
const fakeGo = `
for last; do :; done
case "$1 $3" in
"list "*) echo "$last" ;;
"build -v")
	printf '#!/bin/sh\n' >"$6"
	/bin/chmod +x "$6"
	if [ "$last" = "$BROKEN" ]; then echo "$last" >&2; echo "disk full" >&2; exit 1; fi
	echo "echo built $last" >>"$6"
	echo "${last##*/}" >>"${0%/*}/built" ;;
"build "*) echo "go $* in $PWD" >&2; [ "$BROKEN" != library ] ;;
esac`

// fakeJupyter looks for kernels in the folder "jupyter". As a server it prints its arguments and starts the tools.
const fakeJupyter = `
case "$1" in
--paths) echo "{\"data\": [\"$HOME/jupyter\"]}" ;;
nbconvert) exec jupyter-nbconvert "$@" ;;
*) echo "$* with [$JUPYTER_PATH]"; gonb; goimports; gopls ;;
esac`

// installGoAndJupyter installs nothing else.
func (w workstation) installGoAndJupyter() {
	w.script(filepath.Join(w.bin, "go"), fakeGo)
	w.script(filepath.Join(w.bin, "jupyter"), fakeJupyter)
	w.script(filepath.Join(w.bin, "jupyter-notebook"), "")
}

// built returns the programs that were built since the last call.
func (w workstation) built() string {
	log := filepath.Join(w.bin, "built")
	data, _ := os.ReadFile(log) // there is none if nothing was built
	create(w.t, log, "")
	return strings.Join(strings.Fields(string(data)), " ")
}

// register returns the kernel's program, which is not on the PATH.
func (w workstation) register(folder string) string {
	program := filepath.Join(w.home, folder+"-program")
	w.script(program, "")
	create(w.t, filepath.Join(w.home, folder, "kernels", "gonb", "kernel.json"), `{"argv": ["`+program+`", "--kernel"]}`)
	return program
}

func (w workstation) remove(path string) {
	if err := os.Remove(path); err != nil {
		w.t.Fatal(err)
	}
}

func (w workstation) refuses(wants ...string) {
	w.t.Helper()
	_, _, err := execute("notebook")
	for _, want := range wants {
		if err == nil || !strings.Contains(err.Error(), want) {
			w.t.Errorf("want %q in: %v", want, err)
		}
	}
}

func TestNotebookSaysWhatIsMissing(t *testing.T) {
	w := newWorkstation(t)
	w.refuses("install Go", "pip install")
	w.installGoAndJupyter()
	w.remove(filepath.Join(w.checkout, kernelModule, "go.sum"))
	w.refuses("pins the kernel")
	t.Chdir(t.TempDir())
	w.refuses("clone")
	if _, err := findJupyter("windows", "lab"); err == nil || !strings.Contains(err.Error(), "WSL") {
		t.Errorf("on Windows: %v", err)
	}
}

func wantEachIn(t *testing.T, got string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			t.Errorf("want %q in %q", want, got)
		}
	}
}

func TestNotebookBuildsTheKernelOnceAndOpensTheTour(t *testing.T) {
	w := newWorkstation(t)
	w.installGoAndJupyter()
	stdout, stderr, err := execute("notebook -- --no-browser")
	if err != nil {
		t.Fatal(err)
	}
	wantEachIn(t, stdout, "notebook --notebook-dir="+w.checkout+" ", "/tree/notebooks/01-tour.ipynb --no-browser with",
		"built "+gonbPackage, "built "+goimportsPackage, "built "+goplsPackage)
	wantEachIn(t, stderr, "Building gonb (1 of 3)", "Building gopls (3 of 3)", "go build ./tubempc/show")

	cache, err := os.UserCacheDir()
	if err != nil {
		t.Fatal(err)
	}
	_, dataFolder, _ := strings.Cut(stdout, "[")
	dataFolder, _, _ = strings.Cut(dataFolder, "]")
	wantEachIn(t, read(t, kernelSpecPath(dataFolder)), `"argv":["gonb","--kernel","{connection_file}"]`)
	err = filepath.WalkDir(w.home, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !strings.HasPrefix(path, cache) {
			t.Errorf("%s was written outside the cache", path)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}

	w.built()
	succeed(t, "notebook")
	if got := w.built(); got != "" {
		t.Errorf("built %s again", got)
	}
	create(t, filepath.Join(w.checkout, kernelModule, "go.mod"), "module newer\n")
	succeed(t, "notebook")
	if got := w.built(); got != "gonb goimports gopls" {
		t.Errorf("for new versions, built %q", got)
	}
}

func TestNotebookGoesOnAfterAFailedBuild(t *testing.T) {
	w := newWorkstation(t)
	w.installGoAndJupyter()
	t.Setenv("BROKEN", goimportsPackage)
	w.refuses("cannot build goimports", "disk full")
	w.built()
	t.Setenv("BROKEN", "library")
	stdout, stderr, err := execute("notebook")
	if got := w.built(); err != nil || got != "goimports gopls" {
		t.Errorf("the second try built %q: %v", got, err)
	}
	wantEachIn(t, stdout, "built "+goimportsPackage)
	wantEachIn(t, stderr, "does not compile")
}

func TestNotebookUsesWhatIsInstalled(t *testing.T) {
	const cache = "/tubempc/gonb-"
	for name, c := range map[string]struct {
		install      func(w workstation)
		built, shown string
	}{
		"registered":           {func(w workstation) { w.register("jupyter") }, "goimports gopls", "with [mine]"},
		"registered elsewhere": {func(w workstation) { w.register("gonb") }, "goimports gopls", "/home/gonb:mine]"},
		"registered but gone": {func(w workstation) {
			w.remove(w.register("jupyter"))
		}, "gonb goimports gopls", cache},
		"only on the PATH": {func(w workstation) {
			w.script(filepath.Join(w.bin, "gonb"), "echo my own")
			w.script(filepath.Join(w.bin, "gopls"), "")
		}, "goimports", ":mine]\nmy own"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorkstation(t)
			w.installGoAndJupyter()
			t.Setenv("JUPYTER_PATH", "mine")
			c.install(w)
			wantEachIn(t, succeed(t, "notebook"), c.shown)
			if got := w.built(); got != c.built {
				t.Errorf("built %q, want %q", got, c.built)
			}
		})
	}
}

func TestUsersJupyterSettingsReplaceOurs(t *testing.T) {
	for user, want := range map[string]string{
		"01-tour.ipynb":               "lab --notebook-dir=c --LabApp.default_url=/lab/tree/notebooks/01-tour.ipynb",
		"--notebook-dir mine":         "lab",
		"--ServerApp.root_dir=mine":   "lab",
		"--LabApp.default_url=/other": "lab --notebook-dir=c",
	} {
		if got := jupyterArguments("lab", "c", strings.Fields(user)); !slices.Equal(got, strings.Fields(want+" "+user)) {
			t.Errorf("%s: got %q", user, got)
		}
	}
}
