package table_test

import (
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tubempc/tubempc/tubempc/table"
)

func awkwardTable(t *testing.T) table.Table {
	t.Helper()
	awkward, err := table.New("Loss & m̄ (50%)",
		table.Strings("limit", []string{"x1 ≥ -1", "[a_b]|*", "--<\\>"}).WithLabels([]string{"Δroom ≥ -1 °C"}),
		table.Floats("speed", []float64{-1.5e-7, math.NaN(), math.Inf(1)}).WithHeading("speed (m/s²)"),
		table.Floats("loss", []float64{0.25, -0.5, 0}).AsPercent(),
		table.Floats("margin", []float64{-1e-15, 2e20, 1}))
	if err != nil {
		t.Fatal(err)
	}
	return awkward.WithNote("# one\n2. two")
}

func TestMarkdown(t *testing.T) {
	const want = `**Loss \& m̄ (50%)**

| limit | speed (m/s²) | loss | margin |
| :--- | ---: | ---: | ---: |
| Δroom ≥ -1 °C | -1.5e-07 | 25% | 0 |
| \[a\_b\]\|\* | – | -50% | 2e+20 |
| --\<\\\> | ∞ | 0% | 1 |

\# one

2\. two
`
	var got strings.Builder
	if err := awkwardTable(t).WriteMarkdown(&got); err != nil || got.String() != want {
		t.Errorf("got\n%s\n(%v), want\n%s", &got, err, want)
	}
}

func TestLaTeX(t *testing.T) {
	const want = `% Needs \usepackage{booktabs}.
\begin{tabular}{lrrr}
\toprule
limit & speed (m/s\ensuremath{^2}) & loss & margin \\
\midrule
\ensuremath{\Delta}room \ensuremath{\ge} \ensuremath{-}1 \ensuremath{^\circ}C & $-1.5\times10^{-7}$ & $25\%$ & $0$ \\
{[}a\_b]\ensuremath{|}{*} & -- & $-50\%$ & $2\times10^{20}$ \\
-{}-\ensuremath{<}\textbackslash{}\ensuremath{>} & $\infty$ & $0\%$ & $1$ \\
\bottomrule
\end{tabular}
`
	var got strings.Builder
	if err := awkwardTable(t).WithTitle("").WithNote("").WriteLaTeX(&got); err != nil || got.String() != want {
		t.Errorf("got\n%s\n(%v), want\n%s", &got, err, want)
	}
}

func TestLaTeXCompiles(t *testing.T) {
	if _, err := exec.LookPath("pdflatex"); err != nil {
		t.Skip("pdflatex is not installed")
	}
	const signs = `#$%&_{}~^\ "é" αβγδεζηθικλμνξοπρστυφχψω ΓΔΘΛΞΠΣΦΨΩ µs s⁻¹ x₁₂ θ̇ ẋ x̂ ℃ X ⊖ Z ⊕ W ≤ ± 2·3 × x′ –`
	var document strings.Builder
	document.WriteString("\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n")
	if err := awkwardTable(t).WithNote(signs).WriteLaTeX(&document); err != nil {
		t.Fatal(err)
	}
	document.WriteString("\\end{document}\n")
	folder := t.TempDir()
	if err := os.WriteFile(filepath.Join(folder, "paper.tex"), []byte(document.String()), 0o600); err != nil {
		t.Fatal(err)
	}
	latex := exec.CommandContext(t.Context(), "pdflatex", "-halt-on-error", "-draftmode", "paper.tex")
	latex.Dir = folder
	if log, err := latex.CombinedOutput(); err != nil {
		t.Errorf("%v:\n%s", err, log)
	}
}

func TestLabelsFollowTheirRowsAndStayOutOfFiles(t *testing.T) {
	labelled, err := table.New("", table.Strings("limit", []string{"x1", "x2"}).WithLabels([]string{"room", "wall", "z"}))
	if err != nil {
		t.Fatal(err)
	}
	var csv strings.Builder
	if err := labelled.WriteCSV(&csv); err != nil || csv.String() != "limit\nx1\nx2\n" {
		t.Errorf("the CSV is %q (%v)", &csv, err)
	}
	if got := labelled.Tail(1).String(); got != "limit\n-----\nwall" {
		t.Errorf("the last row is %q", got)
	}
}
