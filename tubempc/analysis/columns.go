package analysis

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
	"github.com/tubempc/tubempc/tubempc/table"
)

// missing stands for a number that there is none of.
var missing = math.NaN()

func collect[Row, Cell any](rows []Row, cell func(Row) Cell) []Cell {
	cells := make([]Cell, len(rows))
	for i, row := range rows {
		cells[i] = cell(row)
	}
	return cells
}

// tabulate builds a table from columns with distinct names that come from one list of rows.
func tabulate(title string, groups ...[]table.Column) table.Table {
	t, err := table.New(title, slices.Concat(groups...)...)
	if err != nil {
		panic(err)
	}
	return t
}

// vectors returns the columns symbol1, symbol2, … of a vector in each row, with these headings.
func vectors[Row any](symbol string, headings []string, rows []Row, vector func(Row) []float64) []table.Column {
	var width int
	for _, row := range rows {
		width = max(width, len(vector(row)))
	}
	columns := make([]table.Column, width)
	for j := range columns {
		columns[j] = table.Floats(fmt.Sprint(symbol, j+1), collect(rows, func(row Row) float64 {
			if v := vector(row); j < len(v) {
				return v[j]
			}
			return missing
		}))
		if j < len(headings) {
			columns[j] = columns[j].WithHeading(headings[j])
		}
	}
	return columns
}

// missingIfZero returns n, or a missing value for zero.
func missingIfZero(n int) float64 {
	if n == 0 {
		return missing
	}
	return float64(n)
}

// prefixed returns the labels with a word in front, as in "next speed (m/s)".
func prefixed(word string, labels []string) []string {
	return collect(labels, func(label string) string { return word + " " + label })
}

// marginScale is the distance of the nearest hard limit from the origin, against which a margin is told from rounding.
func marginScale(p tubempc.Problem) float64 {
	nearest := math.Inf(1)
	for _, l := range inspect.HardLimits(p) {
		if l.Room > 0 {
			nearest = min(nearest, l.Room/floats.Norm(l.Normal, 2))
		}
	}
	return nearest
}

// withCaveat adds to a summary, after the separator, that nothing is guaranteed if the problem has no terminal set.
func withCaveat(summary, separator string, p tubempc.Problem) string {
	if caveat := inspect.Caveat(p); caveat != "" {
		return strings.TrimPrefix(summary+separator+caveat, separator)
	}
	return summary
}
