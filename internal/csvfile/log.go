package csvfile

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tubempc/tubempc/internal/textfile"
)

// Log is a table of signals with a row for each step.
type Log struct {
	// Rows hold the vectors one after another. NaN is a missing value, and a row of them stands for a break in the record.
	Rows [][]float64
	// Lines says where each row came from.
	Lines []int
	// Period is the mean step of the column of times or steps, in seconds if its unit is known, and 0 if there is none.
	Period float64
}

var (
	missingCell = regexp.MustCompile(`(?i)^(|nan|na|#?n/a|null|none|[-–?])$`)
	summaryCell = regexp.MustCompile(`(?i)^((grand )?totals?|sum|mean|average|median|min|max|std):?$`)
	clockName   = regexp.MustCompile(`^(t|k|time|timestamp|datetime|step|sample)$`)
	secondsIn   = map[string]float64{"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600}
	timeLayouts = []string{time.RFC3339, "2006-01-02T15:04:05", time.DateTime, "2006-01-02 15:04:05Z07:00", time.TimeOnly}
)

// ParseLog reads the columns of the vectors, which a header must name. Its errors wrap ErrSyntax or ErrLimit.
func ParseLog(data []byte, vectors ...Vector) (Log, error) {
	isHeader := func(remark string) bool { return remarkRow(remark).mentions(vectors) > 1 }
	s, err := read(data, isHeader, detectSeparator)
	if err != nil {
		return Log{}, err
	}
	units, err := s.findLogHeader(vectors)
	if err != nil {
		return Log{}, err
	}
	var columns []int
	for _, v := range vectors {
		found, err := v.find(s.header)
		if err == nil {
			err = v.checkUnits(s.header, units, found)
		}
		if err != nil {
			return Log{}, fail(s.header.line, "%v", err)
		}
		columns = append(columns, found...)
	}
	for k, j := range columns {
		if slices.Contains(columns[:k], j) {
			return Log{}, fail(s.header.line, "%s names two signals of the problem; use the numbered names, such as %s", textfile.Quote(s.header.cell(j)), vectors[0].numbered(0))
		}
	}
	rows, err := s.signals(columns)
	if err != nil {
		return Log{}, err
	}
	var log Log
	var breaks []bool
	if log.Period, breaks, err = s.clock(units, columns); err != nil {
		return Log{}, err
	}
	for i, r := range s.rows {
		if breaks[i] {
			log.Rows, log.Lines = append(log.Rows, slices.Repeat([]float64{math.NaN()}, len(columns))), append(log.Lines, r.line)
		}
		log.Rows, log.Lines = append(log.Rows, rows[i]), append(log.Lines, r.line)
	}
	return log, nil
}

// remarkRow cuts a remark into cells, before the separator is known.
func remarkRow(remark string) row {
	cells := strings.FieldsFunc(remark, func(c rune) bool { return strings.ContainsRune(",;\t|", c) })
	if len(cells) == 1 {
		cells = strings.Fields(remark)
	}
	return row{cells: cells}
}

// findLogHeader takes the first row that names the most signals as the header, and returns the row of units below it.
func (s *grid) findLogHeader(vectors []Vector) (units row, err error) {
	at, most := 0, 0
	for i, r := range s.rows[:min(len(s.rows), mostRemarks)] {
		if !r.hasText() {
			continue
		}
		if count := r.mentions(vectors); count > most {
			at, most = i, count
		}
	}
	if most == 0 {
		var names []string
		for _, v := range vectors {
			for i := range v.Len {
				names = append(names, v.numbered(i))
			}
		}
		return row{}, fmt.Errorf("%w: no header names the columns; start with a row such as %s, or use the problem's names, and separate all rows alike", ErrSyntax, strings.Join(names, ","))
	}
	return s.takeHeader(at)
}

// takeHeader makes a row the header, drops those above it, and returns the row of units below it.
func (s *grid) takeHeader(at int) (units row, err error) {
	s.header, s.rows = s.rows[at], s.rows[at+1:]
	// A unit may begin with a digit, as 1/s does, but is no number.
	isNumber := func(cell string) bool {
		_, err := number(cell)
		return err == nil
	}
	if len(s.rows) > 0 && s.rows[0].hasText() && !slices.ContainsFunc(s.rows[0].cells, isNumber) {
		units, s.rows = s.rows[0], s.rows[1:]
	}
	if len(s.rows) == 0 {
		return row{}, fail(s.header.line, "no rows of numbers follow the header; give one for each step")
	}
	return units, nil
}

// signals reads the columns of every row. The header, repeated where logs were joined, gives a row of NaN.
func (s *grid) signals(columns []int) ([][]float64, error) {
	var m marks
	rows, last := make([][]float64, len(s.rows)), len(s.rows)-1
	for i, r := range s.rows {
		rows[i] = slices.Repeat([]float64{math.NaN()}, len(columns))
		switch {
		case slices.Equal(r.cells, s.header.cells):
			continue
		case r.width() > len(s.header.cells):
			return nil, fail(r.line, "it has %d cells but the header has %d; name every column, and with decimal commas separate cells by semicolons", r.width(), len(s.header.cells))
		case len(r.cells) <= slices.Max(columns) && i < last:
			return nil, fail(r.line, "it has %d cells but the header has %d; keep the place of a missing value, or write NaN", len(r.cells), len(s.header.cells))
		case i == last && slices.ContainsFunc(r.cells, summaryCell.MatchString) && !slices.ContainsFunc(s.rows[0].cells, summaryCell.MatchString):
			return nil, fail(r.line, "it looks like a summary and not a step; remove it")
		}
		for k, j := range columns {
			cell := r.cell(j)
			x, err := number(cell)
			switch {
			case err != nil && missingCell.MatchString(cell):
				continue
			case err != nil:
				return nil, fail(r.line, "%s in column %d %v; write a plain number, or leave the cell empty if the value is missing", textfile.Quote(cell), j+1, err)
			case math.IsInf(x, 0):
				return nil, fail(r.line, "column %d has %v; leave the cell empty if the value is missing", j+1, x)
			}
			m.see(r.line, cell)
			rows[i][k] = x
		}
	}
	for k, j := range columns {
		if !slices.ContainsFunc(rows, func(row []float64) bool { return !math.IsNaN(row[k]) }) {
			return nil, fail(s.header.line, "the column %s has no numbers; every state and input must be logged", textfile.Quote(s.header.cell(j)))
		}
	}
	return rows, m.check(s.separator)
}

// clock reads the first column of times or steps that rises or falls in most rows. It returns the mean step,
// and marks each row that does not follow the one before by the usual step, give or take a half.
func (s *grid) clock(units row, signals []int) (period float64, breaks []bool, err error) {
	breaks = make([]bool, len(s.rows))
	for j, cell := range s.header.cells {
		name, unit := splitUnit(cell)
		if !clockName.MatchString(fold(name)) || slices.Contains(signals, j) {
			continue
		}
		steps, before := make([]float64, len(s.rows)), math.NaN()
		for i, r := range s.rows {
			now := instant(r.cell(j))
			steps[i], before = now-before, now
		}
		known := slices.Sorted(slices.Values(slices.DeleteFunc(slices.Clone(steps), math.IsNaN)))
		if len(known) == 0 || known[len(known)/2] == 0 {
			continue // not a clock that can be read, or one too coarse to tell
		}
		usual, count := known[len(known)/2], 0.0
		if usual < 0 {
			return 0, nil, fail(s.header.line, "the column %s runs backwards; sort the rows from first to last", textfile.Quote(cell))
		}
		for i, step := range steps {
			if breaks[i] = math.Abs(step-usual) > usual/2; !breaks[i] && !math.IsNaN(step) {
				count++
				period += (step - period) / count
			}
		}
		if factor, ok := secondsIn[unitFiller.Replace(unit+units.cell(j))]; ok {
			period *= factor
		}
		break
	}
	return period, breaks, nil
}

// instant reads a number, or a time of day or an ISO date in seconds. Anything else is NaN.
func instant(cell string) float64 {
	if x, err := number(cell); err == nil && !math.IsInf(x, 0) {
		return x
	}
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, cell); err == nil {
			return float64(t.Unix()) + float64(t.Nanosecond())/1e9
		}
	}
	return math.NaN()
}
