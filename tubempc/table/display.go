package table

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

const (
	// digits is enough to tell apart costs that differ by 0.01%.
	digits = 6
	// wholeBelow is where whole numbers get an exponent; a float64 counts exactly up to 9e15.
	wholeBelow = 1e15
	// roundingShare of a column's scale is some thousand roundings, as a solver leaves them.
	roundingShare = 1e-12
	// A percentage has percentDigits significant digits, and at most as many decimals.
	percentDigits = 4
	// lineWidth is that of a wide terminal, and gap what stands between two columns.
	lineWidth = 120
	gap       = "  "
	// missingText stands for NaN.
	missingText = "–"
)

// String returns the title, the aligned rows and the note, without a last line break.
// Columns past 120 characters go on in a block below, which repeats the first.
func (t Table) String() string {
	var lines []string
	if t.title != "" {
		lines = append(lines, printable(t.title))
	}
	for rest := t.aligned(); len(rest) > 0; {
		count := max(fitting(rest, lineWidth), min(len(rest), 2))
		for i := range rest[0] {
			cells := make([]string, count)
			for j := range cells {
				cells[j] = rest[j][i]
			}
			lines = append(lines, strings.TrimRight(strings.Join(cells, gap), " "))
		}
		if count == len(rest) {
			break
		}
		lines, rest = append(lines, ""), slices.Delete(rest, 1, count)
	}
	for line := range strings.Lines(t.note) {
		lines = append(lines, printable(strings.TrimSuffix(line, "\n")))
	}
	return strings.Join(lines, "\n")
}

// Fit returns the table with as many of its first columns as fit a line of width
// characters, and at least one. Its note names those that are left out.
func (t Table) Fit(width int) Table {
	count := max(fitting(t.aligned(), width), 1)
	if count >= len(t.columns) {
		return t
	}
	omitted := Table{columns: t.columns[count:]}.cells(Column.Heading)
	t.columns, t.note = t.columns[:count], strings.TrimSpace(t.note+"\nNo room for: "+strings.Join(omitted, ", ")+".")
	return t
}

// fitting returns how many of the first aligned columns fit a line.
func fitting(aligned [][]string, width int) int {
	used := -len(gap)
	for j, cells := range aligned {
		if used += len(gap) + textWidth(cells[0]); used > width {
			return j
		}
	}
	return len(aligned)
}

func (t Table) aligned() [][]string {
	aligned := make([][]string, len(t.columns))
	for j, c := range t.columns {
		aligned[j] = c.aligned()
	}
	return aligned
}

// aligned returns the heading, a rule and the values, all of one width.
func (c Column) aligned() []string {
	cells := []string{printable(c.Heading()), ""}
	for _, text := range c.readable() {
		cells = append(cells, printable(text))
	}
	widest := 0
	for _, cell := range cells {
		widest = max(widest, textWidth(cell))
	}
	for i, cell := range cells {
		if pad := strings.Repeat(" ", widest-textWidth(cell)); c.numeric() {
			cells[i] = pad + cell
		} else {
			cells[i] = cell + pad
		}
	}
	cells[1] = strings.Repeat("-", widest)
	return cells
}

// HTML returns a table element with all text escaped. The title is its caption
// and the note its footer. Cells of numeric columns have the class "number".
func (t Table) HTML() string {
	var b strings.Builder
	b.WriteString("<table>\n")
	if t.title != "" {
		fmt.Fprintf(&b, "<caption>%s</caption>\n", html.EscapeString(t.title))
	}
	cell := func(tag string, c Column, text string) {
		look := `style="text-align:left"`
		if c.numeric() {
			look = `class="number" style="text-align:right"`
		}
		fmt.Fprintf(&b, "<%s %s>%s</%[1]s>", tag, look, html.EscapeString(text))
	}
	texts := make([][]string, len(t.columns))
	b.WriteString("<thead><tr>")
	for j, c := range t.columns {
		cell("th", c, c.Heading())
		texts[j] = c.readable()
	}
	b.WriteString("</tr></thead>\n<tbody>\n")
	for i := range t.Len() {
		b.WriteString("<tr>")
		for j, c := range t.columns {
			cell("td", c, texts[j][i])
		}
		b.WriteString("</tr>\n")
	}
	b.WriteString("</tbody>\n")
	if t.note != "" {
		fmt.Fprintf(&b, "<tfoot><tr><td colspan=\"%d\" style=\"text-align:left;white-space:pre-line\">%s</td></tr></tfoot>\n",
			max(len(t.columns), 1), html.EscapeString(t.note))
	}
	b.WriteString("</table>")
	return b.String()
}

// readable returns the values as people read them.
func (c Column) readable() []string {
	if len(c.labels) > 0 {
		return c.labels
	}
	if c.kind != Float {
		return c.Strings()
	}
	texts := make([]string, len(c.floats))
	for i, x := range c.floats {
		switch {
		case math.IsNaN(x):
			texts[i] = missingText
		case math.IsInf(x, 1):
			texts[i] = "∞"
		case math.IsInf(x, -1):
			texts[i] = "-∞"
		case c.percent:
			texts[i] = percentage(100 * x)
		case math.Abs(x) < roundingShare*c.scale:
			texts[i] = "0"
		default:
			texts[i] = rounded(x, digits)
		}
	}
	return texts
}

func percentage(x float64) string {
	if shift := math.Pow10(percentDigits); math.Abs(x) < 0.1 {
		x = math.Round(x*shift) / shift
	}
	return rounded(x, percentDigits) + "%"
}

func rounded(x float64, digits int) string {
	switch size := math.Abs(x); {
	case x == 0:
		return "0" // also for -0
	case size >= math.Pow10(digits-1) && size < wholeBelow:
		return strconv.FormatFloat(x, 'f', 0, 64)
	}
	return strconv.FormatFloat(x, 'g', digits, 64)
}

// printable keeps the user's text on its line and from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
			return ' '
		}
		return r
	}, text)
}

// textWidth counts terminal cells: none for the bar of m̄, two for a CJK letter.
func textWidth(text string) int {
	cells := 0
	for _, r := range text {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Me, unicode.Cf):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			cells += 2
		default:
			cells++
		}
	}
	return cells
}
