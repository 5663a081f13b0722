package problemfile

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/internal/textfile"
)

// array is a number, a flat list or a list of rows whose meaning is still open.
type array struct {
	rows [][]float64 // rectangular and not empty, or nil after a fault
	flat bool        // written without rows, so it may be a row or a column
}

// entryRule says which values besides finite numbers an array may hold.
type entryRule struct {
	infinity float64 // the one infinity that is allowed, or 0
	null     bool    // null stands for that infinity
	nan      bool    // NaN is allowed, and null stands for it
}

var (
	finite      entryRule
	lowerBound  = entryRule{infinity: math.Inf(-1), null: true}
	upperBound  = entryRule{infinity: math.Inf(1), null: true}
	finiteOrNaN = entryRule{nan: true}
)

// size is a length that the file has settled, with the reason for a message.
// A length of 0 is one that the array at hand is free to settle.
type size struct {
	length int
	per    string
}

// number reads one entry, which may be in quotes.
func (r *reader) number(name string, v value, rule entryRule) float64 {
	x := v.number
	switch v.kind {
	case numberKind:
	case textKind:
		var err error
		if x, err = textfile.Number(v.text); err != nil {
			cure := `write a plain number such as 0.5, or a matrix such as "[1 1; 0 1]"`
			if strings.Contains(v.text, ",") {
				cure = decimalComma + " or a thousands separator, and put a list in [ ]"
			}
			r.fail(v.line, "%s in %s %v; %s", textfile.Quote(v.text), name, err, cure)
		}
	case nullKind:
		if rule.nan {
			return math.NaN()
		}
		if !rule.null {
			r.fail(v.line, "%s has a null where it needs a number (MATLAB writes NaN and Inf as null, "+
				"unless jsonencode gets 'ConvertInfAndNaN', false)", name)
		}
		return rule.infinity
	default:
		r.fail(v.line, "%s has %v where it needs a number; a matrix is a list of rows, and a row is a list of numbers",
			name, v.kind)
	}
	switch {
	case math.IsNaN(x) && !rule.nan:
		r.fail(v.line, "%s has a NaN where it needs a number", name)
	case math.IsInf(x, 0) && rule.infinity == 0:
		r.fail(v.line, "%s has %v where it needs a finite number", name, x)
	case math.IsInf(x, 0) && x != rule.infinity:
		r.fail(v.line, "%s has %v, which leaves the set empty; no bound is %v", name, x, rule.infinity)
	}
	return x
}

func (r *reader) array(name string, v value, rule entryRule) array {
	if v.kind == textKind && !v.bare() {
		v = r.literal(name, v)
	}
	if v.kind != listKind {
		v = value{kind: listKind, line: v.line, items: []value{v}}
	}
	a := array{flat: len(v.items) == 0 || v.items[0].kind != listKind}
	rows := v.items
	if a.flat {
		rows = []value{v}
	}
	for i, row := range rows {
		switch {
		case row.kind != listKind:
			r.fail(row.line, "%s mixes rows with %v; put each of its rows in [ ]", name, row.kind)
		case len(row.items) == 0:
			r.fail(row.line, "row %d of %s is empty; give all rows their numbers", i+1, name)
		case len(row.items) != len(rows[0].items):
			r.fail(row.line, "the rows of %s differ in length: row 1 has %d and row %d has %d; "+
				"look for a missing entry or a decimal comma",
				name, len(rows[0].items), i+1, len(row.items))
		}
		numbers := make([]float64, len(row.items))
		for j, item := range row.items {
			numbers[j] = r.number(name, item, rule)
		}
		if r.err != nil {
			return array{}
		}
		a.rows = append(a.rows, numbers)
	}
	return a
}

var (
	commaInDigits  = regexp.MustCompile(`\d,\d`)
	spaceInNumbers = regexp.MustCompile(`[\d.][\s\p{Zs}]+[-+−\d.]`)
	missingEntry   = regexp.MustCompile(`(^|,)\s*,`)
)

// literal turns a MATLAB matrix such as "[1 1; 0 1]" or "[0.5 1]'" into a list of rows.
func (r *reader) literal(name string, v value) value {
	text, transposed := strings.CutSuffix(strings.TrimSuffix(strings.TrimSpace(v.text), ";"), "'")
	body, closed := strings.CutSuffix(text[1:], "]")
	matrix := value{kind: listKind, line: v.line}
	if !closed || strings.ContainsAny(body, "[]") {
		r.fail(
			v.line,
			`%s in %s is not a MATLAB matrix such as "[1 1; 0 1]"; a list of rows needs no quotes`,
			textfile.Quote(v.text),
			name,
		)
		return matrix
	}
	for line := range strings.FieldsFuncSeq(body, func(c rune) bool { return c == ';' || c == '\n' }) {
		switch {
		case commaInDigits.MatchString(line) && spaceInNumbers.MatchString(line):
			r.fail(v.line, "%s in %s has both commas and spaces between digits; %s",
				textfile.Quote(line), name, decimalComma)
		case missingEntry.MatchString(line):
			r.fail(v.line, "%s in %s has a comma with no number before it", textfile.Quote(line), name)
		}
		row := value{kind: listKind, line: v.line}
		for word := range strings.FieldsSeq(strings.ReplaceAll(line, ",", " ")) {
			if !r.expand(name, v.line, 1) {
				return value{kind: listKind}
			}
			row.items = append(row.items, value{kind: textKind, line: v.line, text: word})
		}
		if row.items != nil {
			matrix.items = append(matrix.items, row)
		}
	}
	if transposed {
		return transposeRows(matrix)
	}
	return matrix
}

// expand counts values that the scanner has not, and reports whether the file may have so many.
func (r *reader) expand(name string, line, values int) bool {
	r.expanded += values
	if r.expanded > maxValues {
		r.record(ErrLimit, line, "%s takes it past %d values; check that it is the file you meant", name, maxValues)
	}
	return r.expanded <= maxValues
}

// transposeRows leaves ragged rows as they are, for array to refuse.
func transposeRows(matrix value) value {
	result := value{kind: listKind, line: matrix.line}
	for i, row := range matrix.items {
		if len(row.items) != len(matrix.items[0].items) {
			return matrix
		}
		for j, item := range row.items {
			if i == 0 {
				result.items = append(result.items, value{kind: listKind, line: matrix.line})
			}
			result.items[j].items = append(result.items[j].items, item)
		}
	}
	return result
}

// matrix reads a matrix of the given shape, or nil if v is empty. A flat list is
// a column if the shape allows that and not a row.
func (r *reader) matrix(name string, v value, rows, columns size) [][]float64 {
	if v.empty() || r.err != nil {
		return nil
	}
	a := r.array(name, v, finite)
	if r.err != nil {
		return nil
	}
	m := a.rows
	if a.flat && (columns.length == 1 || rows.length > 1 && columns.length == 0) {
		m = slices.Collect(slices.Chunk(m[0], 1))
	}
	fits := func(s size, length int) bool { return s.length == 0 || s.length == length }
	if fits(rows, len(m)) && fits(columns, len(m[0])) {
		return m
	}
	var needs []string
	if rows.length > 0 {
		needs = append(needs, fmt.Sprintf("%s (%s)", count(rows.length, "row"), rows.per))
	}
	if columns.length > 0 {
		needs = append(needs, fmt.Sprintf("%s (%s)", count(columns.length, "column"), columns.per))
	}
	cure := ""
	switch {
	case a.flat && rows.length > 1 && columns.length > 1:
		cure = "; write it in full, as a list of rows"
		if slices.Contains(weightKeys, name) {
			cure += `, or as {"diagonal": […]}`
		}
	case fits(rows, len(m[0])) && fits(columns, len(m)):
		cure = "; it may be transposed"
	}
	r.fail(
		v.line,
		"%s is %d×%d (rows × columns) but needs %s%s",
		name,
		len(m),
		len(m[0]),
		strings.Join(needs, " and "),
		cure,
	)
	return nil
}

// matrixOrZero is matrix for one whose default is zero. As in MATLAB, the number 0 serves for any shape.
func (r *reader) matrixOrZero(name string, v value, rows, columns size) [][]float64 {
	if v.kind == numberKind && v.number == 0 {
		return nil
	}
	return r.matrix(name, v, rows, columns)
}

// weight reads a square matrix, which may be given by its diagonal.
func (r *reader) weight(name string, v value, order size) [][]float64 {
	if v.kind != objectKind {
		return r.matrix(name, v, order, order)
	}
	given := r.members(" in "+name, v, diagonalSchema)["diagonal"]
	if given.empty() {
		r.fail(v.line, `%s has no numbers; write it as {"diagonal": […]} or as a list of rows`, name)
	}
	diagonal := r.vectorOrNumber(name+".diagonal", given, order, finite)
	// The cap keeps the square within a 32-bit int, and is past maxValues.
	if side := min(len(diagonal), 1<<15); !r.expand(name, v.line, side*side) {
		return nil
	}
	var m [][]float64
	for i, entry := range diagonal {
		m = append(m, make([]float64, len(diagonal)))
		m[i][i] = entry
	}
	return m
}

// vectorOrNumber is vector, but one number without brackets stands for every entry.
func (r *reader) vectorOrNumber(name string, v value, want size, rule entryRule) []float64 {
	if v.bare() {
		return slices.Repeat([]float64{r.number(name, v, rule)}, want.length)
	}
	return r.vector(name, v, want, rule)
}

// vector reads a row, a column or a flat list, or nil if v is empty. With a length of 0 it takes any.
func (r *reader) vector(name string, v value, want size, rule entryRule) []float64 {
	if v.empty() || r.err != nil {
		return nil
	}
	a := r.array(name, v, rule)
	entries := slices.Concat(a.rows...)
	switch {
	case r.err != nil:
	case len(a.rows) > 1 && len(a.rows[0]) > 1:
		r.fail(v.line, "%s has %d rows and %d columns, but must be one row or one column",
			name, len(a.rows), len(a.rows[0]))
	case want.length > 0 && len(entries) != want.length:
		r.fail(v.line, "%s has %s but needs %d (%s)", name, count(len(entries), "number"), want.length, want.per)
	default:
		return entries
	}
	return nil
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
