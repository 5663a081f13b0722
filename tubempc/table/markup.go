package table

import (
	"bufio"
	"fmt"
	"io"
	"regexp"
	"strings"
)

// WriteMarkdown writes the table as people see it, as a pipe table of GitHub's Markdown.
// The title stands above it in bold, and the note below. No text is taken as markup.
func (t Table) WriteMarkdown(w io.Writer) error {
	if len(t.columns) == 0 {
		return nil
	}
	out := bufio.NewWriter(w) // keeps its first error for Flush
	if title := markdownText(t.title); title != "" {
		fmt.Fprintf(out, "**%s**\n\n", title)
	}
	rows := t.markup(markdownText, markdownText)
	rule := t.cells(func(c Column) string {
		if c.numeric() {
			return "---:"
		}
		return ":---"
	})
	for _, row := range append([][]string{rows[0], rule}, rows[1:]...) {
		fmt.Fprintf(out, "| %s |\n", strings.Join(row, " | "))
	}
	for line := range strings.Lines(t.note) {
		fmt.Fprintf(out, "\n%s\n", blockMark.ReplaceAllString(markdownText(line), `$1\$2`))
	}
	return out.Flush()
}

var (
	inlineMark = regexp.MustCompile("[\\\\`*_\\[\\]<>|~&$]")
	// blockMark would make a paragraph a heading, a list or a rule.
	blockMark = regexp.MustCompile(`^(\d*)([-+#.)])`)
)

func markdownText(text string) string {
	return inlineMark.ReplaceAllString(strings.TrimSpace(printable(text)), `\$0`)
}

// markup returns the headings and then each row as people see them, through one function for text and one for numbers.
func (t Table) markup(text, number func(string) string) [][]string {
	rows := make([][]string, 1+t.Len())
	for _, c := range t.columns {
		rows[0] = append(rows[0], text(c.Heading()))
		convert := text
		if c.numeric() {
			convert = number
		}
		for i, cell := range c.readable() {
			rows[1+i] = append(rows[1+i], convert(cell))
		}
	}
	return rows
}
