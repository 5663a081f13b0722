package notebooks

import (
	"flag"
	"path/filepath"
	"testing"
)

var inKernel = flag.Bool("kernel", false, "run the notebooks in GoNB, which needs Jupyter and takes minutes")

// TestKernel runs each notebook from top to bottom in GoNB, by the command that users run.
func TestKernel(t *testing.T) {
	if !*inKernel {
		t.Skip("no notebook is run in the GoNB kernel: give -kernel")
	}
	command := filepath.Join(t.TempDir(), "tubempc")
	run(t, workingFolder(t), nil, "go", "build", "-o", command, "../cmd/tubempc")
	eachNotebook(t, func(t *testing.T, n notebook) {
		folder := t.TempDir()
		run(t, workingFolder(t), nil, command, "notebook", "--run", "--out="+folder, n.name)
		fresh := read(t, filepath.Join(folder, n.name))
		checkOutputs(t, fresh)
		checkMeaning(t, fresh)
	})
}
