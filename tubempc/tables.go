package tubempc

import "github.com/tubempc/tubempc/tubempc/table"

// mustTable builds a table whose columns this package made, with distinct names and equal lengths.
func mustTable(title string, columns ...table.Column) table.Table {
	t, err := table.New(title, columns...)
	if err != nil {
		panic(err)
	}
	return t
}

func column[Row, Cell any](rows []Row, cell func(Row) Cell) []Cell {
	cells := make([]Cell, len(rows))
	for i, row := range rows {
		cells[i] = cell(row)
	}
	return cells
}

// vectorColumns returns the columns symbol1, symbol2, … of count rows.
// A row that is missing or short gives missing values.
func vectorColumns(symbol string, width, count int, rows [][]float64) []table.Column {
	return namedColumns(symbols(symbol, width), count, rows)
}

func namedColumns(names []string, count int, rows [][]float64) []table.Column {
	columns := make([]table.Column, len(names))
	for j := range columns {
		cells := make([]float64, count)
		for i := range cells {
			cells[i] = missing
			if i < len(rows) && j < len(rows[i]) {
				cells[i] = rows[i][j]
			}
		}
		columns[j] = table.Floats(names[j], cells)
	}
	return columns
}

// headed gives the columns the user's labels, each after the prefix, where those are more than a symbol.
func headed(columns []table.Column, symbol, prefix string, labels []string) []table.Column {
	for j, plain := range symbols(symbol, len(columns)) {
		if labels[j] != plain {
			columns[j] = columns[j].WithHeading(prefix + labels[j])
		}
	}
	return columns
}

func indexColumn(name string, count int) table.Column {
	indices := make([]int, count)
	for i := range indices {
		indices[i] = i
	}
	return table.Ints(name, indices)
}
