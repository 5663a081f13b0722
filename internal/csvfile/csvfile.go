// Package csvfile reads recorded disturbances, scenarios and logs of a plant as spreadsheets, MATLAB and
// Python save them. docs/problem-file.md and docs/real-plants.md are the reference.
package csvfile

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tubempc/tubempc/internal/textfile"
)

var (
	// ErrSyntax marks a file that is broken or ambiguous.
	ErrSyntax = errors.New("invalid CSV file")
	// ErrLimit marks a file past one of the limits of this package.
	ErrLimit = errors.New("CSV file is past a limit")
)

const (
	// MaxBytes is the size of the largest file that Parse accepts.
	MaxBytes = 64 << 20

	// maxLines and maxCells bound the memory that a file of tiny cells can take.
	maxLines = 2_000_000
	maxCells = 16_000_000
)

// Parse returns one row of finite numbers per step, and the line that each came
// from. header is nil if the file has none. If the header has columns named w1,
// w2, …, the result is those alone, in that order.
// Its errors wrap ErrSyntax or ErrLimit.
func Parse(data []byte) (header []string, rows [][]float64, lines []int, err error) {
	s, err := read(data, onlyNames, detectSeparator)
	if err != nil {
		return nil, nil, nil, err
	}
	if err := s.findHeader(); err != nil {
		return nil, nil, nil, err
	}
	columns, err := s.columns()
	if err != nil {
		return nil, nil, nil, err
	}
	// A closed loop's last row has a state but no disturbance.
	for len(s.rows) > 0 && !slices.ContainsFunc(columns, s.rows[len(s.rows)-1].filled) {
		s.rows = s.rows[:len(s.rows)-1]
	}
	if len(s.rows) == 0 {
		return nil, nil, nil, errNoNumbers
	}
	if rows, err = s.numbers(columns); err != nil {
		return nil, nil, nil, err
	}
	for _, r := range s.rows {
		lines = append(lines, r.line)
	}
	if s.header.cells != nil {
		for _, j := range columns {
			header = append(header, s.header.cell(j))
		}
	}
	return header, rows, lines, nil
}

// read cuts a file into cells. isHeader says whether a remark above the first row is the header.
// separatorOf is asked unless the file declares its separator.
func read(data []byte, isHeader func(remark string) bool, separatorOf func(lines []string) rune) (*grid, error) {
	if len(data) > MaxBytes {
		return nil, tooLarge(MaxBytes>>20, "MiB")
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%w: %v", ErrSyntax, err)
	}
	return split(text, isHeader, separatorOf)
}

var errNoNumbers = fmt.Errorf("%w: it has no rows of numbers; give one row per step and one column per disturbance", ErrSyntax)

func tooLarge(limit int, unit string) error {
	return fmt.Errorf("%w: it has more than %d %s; keep only the steps and the columns that you need", ErrLimit, limit, unit)
}

func fail(line int, format string, args ...any) error {
	return fmt.Errorf("%w: line %d: %s", ErrSyntax, line, fmt.Sprintf(format, args...))
}
