package csvfile

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/internal/textfile"
)

// Column is a signal that a scenario may have. Its Unit may be empty.
type Column struct{ Name, Unit string }

// signalLike matches the folded names that are surely meant as signals of a scenario.
var signalLike = regexp.MustCompile(`^(r|ur|d|price)\d*$|(lower|upper|reference|price)$|^[xuy]\d+(min|max|lb|ub)$`)

// ParseScenario reads those of the columns that the header names, with a value for each step, by their names.
// A column may end before the others, and one without numbers is left out. Other columns are ignored, unless they
// look like one of these misspelt. Its errors wrap ErrSyntax or ErrLimit.
//
// Each row is a step. But if a column named step skips some, the row before holds for those.
func ParseScenario(data []byte, columns []Column) (map[string][]float64, error) {
	isHeader := func(remark string) bool { return isScenarioHeader(remark, columns) }
	s, err := read(data, isHeader, func(lines []string) rune { return headerSeparator(lines, columns) })
	if err != nil {
		return nil, err
	}
	units, err := s.findScenarioHeader(columns)
	if err != nil {
		return nil, err
	}
	places, err := s.placeColumns(columns, units)
	if err != nil {
		return nil, fail(s.header.line, "%v", err)
	}
	if err := s.checkScenarioRows(); err != nil {
		return nil, err
	}
	steps, err := s.steps(len(places))
	if err != nil {
		return nil, err
	}
	var m marks
	scenario := map[string][]float64{}
	for j := range s.header.cells {
		name, wanted := places[j]
		if !wanted {
			continue
		}
		values, err := s.scenarioColumn(j, steps, &m)
		if err != nil {
			return nil, err
		}
		if values != nil {
			scenario[name] = values
		}
	}
	if len(scenario) == 0 {
		return nil, fail(s.header.line, "the columns of the scenario have no numbers; give a row for each step")
	}
	if err := m.check(s.separator); err != nil {
		return nil, err
	}
	return scenario, nil
}

// matches returns the cells of a row that have a column's name. A clock must be spelt exactly, as t is not T.
func (r row) matches(index nameIndex, c Column) []int {
	return slices.DeleteFunc(slices.Clone(index.named(c.Name)), func(j int) bool {
		name, _ := splitUnit(r.cell(j))
		return name != c.Name && clockName.MatchString(fold(name))
	})
}

// countColumns returns how many of the columns a row names.
func (r row) countColumns(columns []Column) (count int) {
	index := r.index()
	for _, c := range columns {
		if len(r.matches(index, c)) > 0 {
			count++
		}
	}
	return count
}

// isScenarioHeader tells a header that is written as a remark, as NumPy does, from prose that mentions a signal.
func isScenarioHeader(remark string, columns []Column) bool {
	r := remarkRow(remark)
	named := r.countColumns(columns)
	clock := slices.ContainsFunc(r.cells, func(cell string) bool { return counter.MatchString(strings.TrimSpace(cell)) })
	return named > 1 || named == 1 && (len(r.cells) == 1 || len(r.cells) == 2 && clock)
}

// headerSeparator returns the separator that shows the most columns in one line. The last line cannot tell,
// as it may hold the one column that has not ended.
func headerSeparator(lines []string, columns []Column) rune {
	best, most := detectSeparator(lines), 0
	for _, line := range lines[:min(len(lines), mostRemarks)] {
		for _, separator := range ";\t|, " {
			var r row
			for cell := range strings.FieldsFuncSeq(line, func(c rune) bool { return c == separator }) {
				r.cells = append(r.cells, strings.Trim(cell, `" `+"\r"))
			}
			// A space may be part of a name or of a title, so it must show more than one column.
			count := r.countColumns(columns)
			if len(r.cells) > 1 && count > most && (separator != ' ' || count > 1) {
				best, most = separator, count
			}
		}
	}
	return best
}

// findScenarioHeader takes the first row that names the most columns, and returns the row of units below it.
func (s *grid) findScenarioHeader(columns []Column) (units row, err error) {
	at, most := 0, 0
	for i, r := range s.rows[:min(len(s.rows), mostRemarks)] {
		if count := r.countColumns(columns); count > most {
			at, most = i, count
		}
	}
	if most == 0 {
		return row{}, fmt.Errorf("%w: no header names a signal of a scenario; start with a row of names, such as "+
			"r1, d1, price1, x1.lower or NAME.reference, and separate all rows alike", ErrSyntax)
	}
	return s.takeHeader(at)
}

// placeColumns returns the name of each cell of the header that is to be read.
func (s *grid) placeColumns(columns []Column, units row) (map[int]string, error) {
	index := s.header.index()
	places := map[int]string{}
	for _, c := range columns {
		found := s.header.matches(index, c)
		if len(found) == 0 {
			continue
		}
		j := found[0]
		if len(found) > 1 {
			return nil, fmt.Errorf("columns %d and %d are both named %s; keep one", j+1, found[1]+1, textfile.Quote(c.Name))
		}
		if _, taken := places[j]; taken && !slices.Contains(index.exact[c.Name], j) {
			continue // the exact spelling wins
		}
		if err := checkUnit(s.header, units, j, c, c.Name); err != nil {
			return nil, err
		}
		places[j] = c.Name
	}
	for j, cell := range s.header.cells {
		if _, placed := places[j]; !placed {
			if err := refuseMisspelling(cell, columns, index); err != nil {
				return nil, err
			}
		}
	}
	return places, nil
}

// refuseMisspelling refuses a column that is not read, if that is likely to be a surprise.
func refuseMisspelling(cell string, columns []Column, header nameIndex) error {
	name, _ := splitUnit(cell)
	var absent []string
	likely := signalLike.MatchString(fold(name))
	for _, c := range columns {
		if header.named(c.Name) != nil {
			continue
		}
		absent = append(absent, c.Name)
		// A logged signal, such as "room", is no misspelling of "room.lower".
		part := strings.Contains(c.Name, ".") && !strings.Contains(name, ".")
		likely = likely || !part && textfile.Resembles(name, c.Name)
	}
	if !likely || clockName.MatchString(fold(name)) {
		return nil
	}
	cure := "remove it"
	if absent != nil {
		cure = fmt.Sprintf("rename it, perhaps to %s, or remove it", textfile.Quote(textfile.Nearest(name, absent)))
	}
	return fmt.Errorf("the problem has no signal for the column %s; %s", textfile.Quote(cell), cure)
}

func (s *grid) checkScenarioRows() error {
	// Below a header of one cell, 0,25 is a number with a decimal comma.
	lone := s.separator == ',' && !s.declared && len(s.header.cells) == 1
	for i, r := range s.rows {
		joined := strings.Join(r.cells, ",")
		switch {
		case lone && len(r.cells) == 2 && integerComma.MatchString(joined):
			s.rows[i].cells = []string{joined}
			s.separator = ';' // as the spreadsheet would have written, had there been a second column
		case r.width() > len(s.header.cells):
			return fail(r.line, "it has %d cells but the header has %d; name every column, "+
				"and with decimal commas separate cells by semicolons", r.width(), len(s.header.cells))
		case slices.ContainsFunc(r.cells, summaryCell.MatchString) &&
			!slices.ContainsFunc(s.rows[0].cells, summaryCell.MatchString):
			return fail(r.line, "it looks like a summary and not a step; remove it")
		}
	}
	return nil
}

// steps returns the step of each row. A column of steps counts only if it skips some, and must then start at 0.
func (s *grid) steps(columns int) ([]int, error) {
	steps := make([]int, len(s.rows))
	for i := range steps {
		steps[i] = i
	}
	named := s.header.index().named("step")
	if len(named) != 1 {
		return steps, nil
	}
	given := make([]float64, len(s.rows))
	skips := false
	for i, r := range s.rows {
		given[i] = instant(r.cell(named[0]))
		skips = skips || i > 0 && math.Abs(given[i]-given[i-1]-1) > 0
	}
	if !skips {
		return steps, nil
	}
	for i, step := range given {
		if step != math.Trunc(step) || i == 0 && step != 0 || i > 0 && step <= given[i-1] {
			return nil, fail(s.rows[i].line, "the step is %g; give whole steps that rise from 0, or a row for each step", step)
		}
		if step > maxLines || step*float64(columns) > maxCells {
			return nil, tooLarge(min(maxLines, maxCells/columns), "steps")
		}
		steps[i] = int(step)
	}
	return steps, nil
}

// scenarioColumn returns a value for each step up to the last that has one.
func (s *grid) scenarioColumn(j int, steps []int, m *marks) (values []float64, err error) {
	name := textfile.Quote(s.header.cell(j))
	gap := 0 // the first line without a value
	for i, r := range s.rows {
		cell := r.cell(j)
		x, err := number(cell)
		switch {
		case missingCell.MatchString(cell):
			if gap == 0 {
				gap = r.line
			}
			continue
		case err != nil:
			return nil, fail(r.line, "%s in the column %s %v; write a plain number", textfile.Quote(cell), name, err)
		case math.IsNaN(x) || math.IsInf(x, 0):
			return nil, fail(r.line, "the column %s has %v; give a finite number", name, x)
		case gap != 0:
			return nil, fail(gap, "the column %s has no value here, but goes on below; "+
				"give a number for each step until it ends", name)
		}
		m.see(r.line, cell)
		for len(values) < steps[i] {
			values = append(values, values[len(values)-1])
		}
		values = append(values, x)
	}
	return values, nil
}
