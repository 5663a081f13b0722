package show

import (
	"errors"
	"fmt"
	"html"
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/tubempc/internal/frames"
	"github.com/tubempc/tubempc/tubempc/table"
)

// Text displays a paragraph, formatted as by [fmt.Printf]. Give text that may
// hold a percent sign as an argument to "%s".
func Text(format string, args ...any) {
	current().show(paragraph(strings.TrimSuffix(fmt.Sprintf(format, args...), "\n")))
}

// paragraph has a rule, which tells a result from the notebook's prose.
func paragraph(text string) output {
	return output{text: text, html: `<p style="border-left:3px solid #0072b2;padding:0.2em 0.8em;white-space:pre-wrap">` + escape(text) + "</p>"}
}

// Value displays the summary that v's String method gives, in a fixed-width
// font. A table or a gota data frame is displayed as by [Table].
func Value(v fmt.Stringer) {
	switch v := v.(type) {
	case table.Table:
		Table(v)
	case frames.Frame:
		display(v)
	default:
		preformatted(fmt.Sprint(v)) // Sprint copes with nil
	}
}

func preformatted(text string) {
	text = strings.TrimRight(text, "\n")
	current().show(output{text: text, html: `<pre style="border-left:3px solid #0072b2;padding:0.2em 0.8em;white-space:pre-wrap;word-break:normal">` + escape(text) + "</pre>"})
}

// A table of more than mostRows is cut to its first shownRows.
const (
	mostRows  = 30
	shownRows = 20
)

// Table displays t. Of more than 30 rows it displays the first 20, and in a notebook or
// a terminal the first columns that fit, and says so.
// For the table of a run, write Table(run.Table()).
func Table(t table.Table) {
	if t.Len() > mostRows {
		note := fmt.Sprintf("The first %d of %d rows.\n%s", shownRows, t.Len(), t.Note())
		t = t.Head(shownRows).WithNote(strings.TrimSpace(note))
	}
	if width := current().width(); width > 0 {
		t = t.Fit(width)
	}
	// Inside the element, a title and a note would wrap at the width of a narrow table.
	page := `<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">` + t.WithTitle("").WithNote("").HTML() + "</div>"
	if t.Title() != "" {
		page = "<div><b>" + escape(t.Title()) + "</b></div>" + page
	}
	if t.Note() != "" {
		page += `<p style="white-space:pre-wrap"><small>` + escape(t.Note()) + "</small></p>"
	}
	current().show(output{text: t.String(), html: page})
}

// mostEntries is how many rows and columns of a matrix are displayed.
const mostEntries = 16

// Matrix displays m as "name = […]" with six significant digits. Of a matrix
// with more than 16 rows or columns it displays the top left corner, and says so.
func Matrix(name string, m mat.Matrix) {
	cells, remark, err := entries(m)
	if err != nil {
		Check(fmt.Errorf("cannot show the %s: %w", strings.TrimSpace("matrix "+name), err))
		return
	}
	widths := make([]int, mostEntries)
	for _, row := range cells {
		for j, cell := range row {
			widths[j] = max(widths[j], len(cell))
		}
	}
	var lines []string
	for _, row := range cells {
		for j := range row {
			row[j] = fmt.Sprintf("%*s", widths[j], row[j])
		}
		lines = append(lines, strings.Join(row, "  "))
	}
	if name != "" {
		name += " ="
	}
	text := name + remark
	for _, line := range lines {
		text += "\n  [ " + line + " ]"
	}
	current().show(output{text: strings.TrimPrefix(text, "\n"), html: fmt.Sprintf(
		`<div style="display:flex;align-items:center;gap:0.6em;margin:0.4em 0;overflow-x:auto"><span style="white-space:nowrap">%s</span>`+
			`<pre style="flex:none;margin:0;padding:0.1em 0.6em;border:solid;border-width:0 2px;border-radius:6px;white-space:pre">%s</pre>%s</div>`,
		escape(name), strings.Join(lines, "\n"), remark)})
}

func entries(m mat.Matrix) (cells [][]string, remark string, err error) {
	defer func() {
		if recover() != nil { // gonum's matrices panic when they are nil pointers
			err = errors.New("it is nil")
		}
	}()
	rows, columns := m.Dims()
	if rows == 0 || columns == 0 {
		return nil, " (empty)", nil
	}
	if max(rows, columns) > mostEntries {
		remark = fmt.Sprintf(" (the top left corner of %d×%d)", rows, columns)
	}
	cells = make([][]string, min(rows, mostEntries))
	for i := range cells {
		for j := range min(columns, mostEntries) {
			x := m.At(i, j)
			if x == 0 {
				x = math.Abs(x) // people do not write -0
			}
			cells[i] = append(cells[i], strconv.FormatFloat(x, 'g', 6, 64))
		}
	}
	return cells, remark, nil
}

// escape makes text safe as HTML, and keeps MathJax from taking its dollars as formulas.
func escape(text string) string {
	return `<span class="tex2jax_ignore mathjax_ignore">` + html.EscapeString(printable(text)) + "</span>"
}
