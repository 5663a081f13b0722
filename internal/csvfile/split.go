package csvfile

import (
	"encoding/csv"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
)

// row is a record that is not empty, with its cells trimmed.
type row struct {
	line  int
	cells []string
}

func (r row) cell(j int) string {
	if j >= len(r.cells) {
		return ""
	}
	return r.cells[j]
}

func (r row) filled(j int) bool { return r.cell(j) != "" }

// width leaves out the empty cells that spreadsheets pad a row with.
func (r row) width() int {
	n := len(r.cells)
	for n > 0 && !r.filled(n-1) {
		n--
	}
	return n
}

// grid is a file cut into cells.
type grid struct {
	separator rune // a space stands for any run of white space
	declared  bool // a sep= line gave the separator
	header    row
	rows      []row
}

var (
	sepLine = regexp.MustCompile(`(?i)^"?sep=([,;\t| ])"?[,;\t ]*$`)
	// A remark needs its space: #N/A is a cell.
	remark       = regexp.MustCompile(`^\s*(#|%|//)(\s|$)`)
	quotedCell   = regexp.MustCompile(`"[^"]*"`)
	spaceAfter   = regexp.MustCompile(`([,;])\s+`)
	integerComma = regexp.MustCompile(`^[-+−]?\d+(,\d+([eE][-+]?\d+)?)?$`)
)

func split(text string, isHeader func(remark string) bool, separatorOf func(lines []string) rune) (*grid, error) {
	if strings.Count(text, "\n") > maxLines {
		return nil, tooLarge(maxLines, "lines")
	}
	lines := strings.Split(text, "\n")
	s := &grid{}
	if m := sepLine.FindStringSubmatch(lines[0]); m != nil {
		s.separator, s.declared, lines[0] = rune(m[1][0]), true, ""
	}
	begun := false
	for i, line := range lines {
		if marker := remark.FindString(line); marker != "" {
			// NumPy writes the header as a remark.
			if lines[i] = line[len(marker):]; begun || !isHeader(lines[i]) {
				lines[i] = ""
			}
		}
		begun = begun || strings.TrimSpace(lines[i]) != ""
	}
	if !s.declared {
		s.separator = separatorOf(lines)
	}
	if s.separator == ' ' {
		return s, s.splitAtSpace(lines)
	}
	return s, s.splitQuoted(strings.Join(lines, "\n"))
}

// onlyNames reports whether a remark is a header with w1 in it, and not prose.
func onlyNames(line string) bool {
	const mostWords = 1000
	cells := strings.FieldsFunc(line[:min(len(line), 8*mostWords)], func(c rune) bool { return strings.ContainsRune(",;\t|", c) })
	if len(cells) == 1 {
		cells = strings.Fields(cells[0])
		prose := slices.ContainsFunc(cells, func(word string) bool {
			return !strings.ContainsAny(word, "0123456789") && !counter.MatchString(word)
		})
		if prose {
			return false
		}
	}
	return slices.ContainsFunc(cells, func(cell string) bool { return disturbanceIndex(strings.TrimSpace(cell)) == 1 })
}

// detectSeparator goes by the last line with a digit, since a title at the top
// may hold any punctuation. Commas come late because they may be decimal marks.
func detectSeparator(lines []string) rune {
	for _, line := range slices.Backward(lines) {
		if !strings.ContainsAny(line, "0123456789") {
			continue
		}
		line = spaceAfter.ReplaceAllString(quotedCell.ReplaceAllString(strings.Trim(line, " "), "q"), "$1")
		for _, separator := range ";\t|, " {
			if strings.ContainsRune(strings.TrimSpace(line), separator) {
				return separator
			}
		}
		break
	}
	return ','
}

func (s *grid) splitAtSpace(lines []string) error {
	total := 0
	for i, line := range lines {
		var cells []string
		for cell := range strings.FieldsSeq(line) {
			if total++; total > maxCells {
				return tooLarge(maxCells, "cells")
			}
			cells = append(cells, strings.Trim(cell, `"`))
		}
		s.add(i+1, cells)
	}
	return nil
}

func (s *grid) splitQuoted(text string) error {
	if strings.Count(text, string(s.separator)) > maxCells {
		return tooLarge(maxCells, "cells")
	}
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.FieldsPerRecord = s.separator, -1
	reader.TrimLeadingSpace = s.separator != '\t' // with tabs it would swallow empty cells
	for {
		cells, err := reader.Read()
		if err == io.EOF {
			return nil
		}
		var broken *csv.ParseError
		if errors.As(err, &broken) {
			return fail(broken.StartLine, "a quote is misplaced or never closed; put quotes around whole cells only")
		}
		line, _ := reader.FieldPos(0)
		s.add(line, cells)
	}
}

func (s *grid) add(line int, cells []string) {
	for j, cell := range cells {
		cells[j] = strings.TrimSpace(cell)
	}
	if r := (row{line, cells}); r.width() > 0 {
		s.rows = append(s.rows, r)
	}
}

// resolveLoneCommas settles rows such as 0,25, which may be one number with a
// decimal comma or two integers. Only the header or a sep= line can tell.
func (s *grid) resolveLoneCommas() error {
	if s.separator != ',' || s.declared || s.header.width() > 1 {
		return nil
	}
	doubtful := -1
	for i, r := range s.rows {
		if len(r.cells) > 2 || !integerComma.MatchString(strings.Join(r.cells, ",")) {
			return nil
		}
		if len(r.cells) == 2 && doubtful < 0 {
			doubtful = i
		}
	}
	if doubtful < 0 {
		return nil
	}
	if r := s.rows[doubtful]; disturbanceIndex(s.header.cell(0)) != 1 {
		return fail(r.line, "%.40s may be two numbers or one with a decimal comma; add the header w1,w2 for two or w1 for one", strings.Join(r.cells, ","))
	}
	for i, r := range s.rows {
		s.rows[i].cells = []string{strings.Join(r.cells, ",")}
	}
	s.separator = ';' // as the spreadsheet would have written, had there been a second column
	return nil
}
