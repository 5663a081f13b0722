package notebooks

import (
	"context"
	"fmt"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	// With these imports, a change to the library makes go test run the notebooks again.
	_ "github.com/tubempc/tubempc/datasets"
	_ "github.com/tubempc/tubempc/notebooks/exercise"
	_ "github.com/tubempc/tubempc/tubempc/figure"
	_ "github.com/tubempc/tubempc/tubempc/show"
)

const (
	// endOfCell separates what the cells print.
	endOfCell = "\n-- end of cell --\n"
	// commandLimit ends a notebook that hangs, and leaves ample time for a busy machine.
	commandLimit = 8 * time.Minute
)

// savedFigure is the line that package show prints for a figure outside a notebook.
var savedFigure = regexp.MustCompile(`(?m)^Figure.*\.png$`)

// TestCode runs each notebook as one Go program, without a kernel.
func TestCode(t *testing.T) {
	eachNotebook(t, func(t *testing.T, n notebook) {
		source, setup := n.program()
		if _, err := parser.ParseFile(token.NewFileSet(), n.name, source, 0); err != nil {
			t.Fatal(err)
		}
		skipWithoutGota(t, n)
		folder, here := t.TempDir(), workingFolder(t)
		main, binary := filepath.Join(folder, "main.go"), filepath.Join(folder, "notebook.exe")
		if err := os.WriteFile(main, []byte(source), 0o600); err != nil {
			t.Fatal(err)
		}
		module := here
		if n.needsGota() { // which this module lacks, so make one as GoNB does
			module = folder
			run(t, folder, nil, "go", "mod", "init", "notebook")
			run(t, folder, []string{"GONB_DIR=" + here}, "sh", "-ec", setup)
			run(t, folder, nil, "go", "get")
		}
		run(t, module, nil, "go", "build", "-ldflags=-s -w", "-o", binary, main)
		printed := run(t, folder, []string{"TMPDIR=" + folder, "TMP=" + folder, "GONB_PIPE="}, binary)
		for i, part := range strings.Split(printed, endOfCell)[:len(n.Cells)] {
			if got, stored := len(savedFigure.FindAllString(part, -1)), n.Cells[i].figures(); got != stored {
				t.Errorf("cell %d draws %d figures and stores %d; run `tubempc notebook --run`", i+1, got, stored)
			}
			n.Cells[i].Outputs = []output{{Text: text(savedFigure.ReplaceAllString(part, ""))}}
		}
		checkMeaning(t, n)
	})
}

// program joins the cells: what stands before %% is declared, and what follows becomes a function.
// The lines that start with !* are the shell script that sets the notebook's module up.
func (n notebook) program() (source, setup string) {
	var declarations, calls strings.Builder
	for i, c := range n.Cells {
		if c.isCode() {
			fmt.Fprintf(&declarations, "//line cell-%d:1\n", i+1)
			end := "\n"
			for line := range strings.Lines(string(c.Source) + "\n") {
				if command, ok := strings.CutPrefix(line, "!*"); ok {
					setup, line = setup+command, "\n"
				} else if line == "%%\n" {
					line, end = fmt.Sprintf("func cell%d() {\n", i+1), "}\n"
					fmt.Fprintf(&calls, "cell%d()\n", i+1)
				}
				declarations.WriteString(line)
			}
			declarations.WriteString(end)
		}
		fmt.Fprintf(&calls, "testOS.Stdout.WriteString(%q)\n", endOfCell)
	}
	return fmt.Sprintf("package main\nimport testOS \"os\"\n%sfunc main() {\n%s}\n", &declarations, &calls), setup
}

func workingFolder(t *testing.T) string {
	here, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	return here
}

// run returns what a command writes to standard output.
func run(t *testing.T, folder string, environment []string, name string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), commandLimit)
	defer cancel()
	var stdout, stderr strings.Builder
	command := exec.CommandContext(ctx, name, args...)
	command.Dir, command.Stdout, command.Stderr, command.WaitDelay = folder, &stdout, &stderr, time.Second
	command.Env = append(append(command.Environ(), "GOWORK=off"), environment...)
	if err := command.Run(); err != nil {
		t.Fatalf("%s: %v\n%s%s", command, err, &stdout, &stderr)
	}
	return stdout.String()
}
