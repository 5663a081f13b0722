// Package gotaframe turns the library's results into gota data frames, and back.
//
// Trajectories, iterations, regions and studies all have a Table method, so
// [Of] takes any of them. Columns keep their types and their full precision:
// nothing passes through text. Gota's own Records, String and WriteCSV round to
// six decimals, so write a frame out with [ToTable] and the table's WriteCSV.
//
// As in gota, a function that returns a frame reports a failure in its Err field.
//
// The package is a module of its own, so that the library does not depend on gota.
package gotaframe

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/go-gota/gota/dataframe"
	"github.com/go-gota/gota/series"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/csvfile"
	"github.com/tubempc/tubempc/tubempc/table"
)

// ErrFrame marks a frame that does not hold what was asked of it.
var ErrFrame = errors.New("unsuitable data frame")

// From returns t as a frame. A missing number becomes gota's NaN.
func From(t table.Table) dataframe.DataFrame {
	var columns []series.Series
	for _, c := range t.Columns() {
		var s series.Series
		switch c.Kind() {
		case table.Float:
			s = series.Floats(c.Floats())
		case table.Int:
			s = series.Ints(c.Ints())
		case table.Bool:
			s = series.Bools(c.Bools())
		default:
			s = series.Strings(c.Strings())
		}
		s.Name = c.Name()
		columns = append(columns, s)
	}
	return dataframe.New(columns...)
}

// Of returns the table of a result as a frame.
func Of(result interface{ Table() table.Table }) dataframe.DataFrame {
	if result == nil {
		return dataframe.DataFrame{Err: fmt.Errorf("%w: the result is nil", ErrFrame)}
	}
	return From(result.Table())
}

// Vertices returns a bounded set's vertices, one to a row, in the columns x1, x2, ….
// In the plane they are in counter-clockwise order.
func Vertices(set geom.Polyhedron) dataframe.DataFrame {
	vertices, err := set.Vertices()
	if err != nil {
		return dataframe.DataFrame{Err: err}
	}
	columns := make([]series.Series, set.Dim())
	for j := range columns {
		coordinates := make([]float64, len(vertices))
		for i, v := range vertices {
			coordinates[i] = v[j]
		}
		columns[j] = series.New(coordinates, series.Float, fmt.Sprintf("x%d", j+1))
	}
	return dataframe.New(columns...)
}

// ToTable returns a frame as a table without a title, or the error that the frame
// carries. Only floats can be missing in a table, so an int or a bool column
// with a missing value becomes a float column, and a missing text becomes "".
func ToTable(frame dataframe.DataFrame) (table.Table, error) {
	if frame.Err != nil {
		return table.Table{}, fmt.Errorf("%w: %w", ErrFrame, frame.Err)
	}
	var columns []table.Column
	for _, name := range frame.Names() {
		c, err := column(frame.Col(name))
		if err != nil {
			return table.Table{}, fmt.Errorf("%w: column %q: %w", ErrFrame, name, err)
		}
		columns = append(columns, c)
	}
	return table.New("", columns...)
}

func column(s series.Series) (table.Column, error) {
	switch {
	case s.Type() == series.String:
		texts := s.Records()
		for i, missing := range s.IsNaN() {
			if missing {
				texts[i] = ""
			}
		}
		return table.Strings(s.Name, texts), nil
	case s.Type() == series.Float || s.HasNaN():
		return table.Floats(s.Name, s.Float()), nil
	case s.Type() == series.Int:
		ints, err := s.Int()
		return table.Ints(s.Name, ints), err
	default:
		bools, err := s.Bool()
		return table.Bools(s.Name, bools), err
	}
}

// Disturbances returns the columns w1, w2, … of a frame as one disturbance per
// step, ready for tubempc.RecordedNoise. It leaves out last rows in which all of
// them are missing; any other missing value is an error.
func Disturbances(frame dataframe.DataFrame) ([][]float64, error) {
	t, err := ToTable(frame)
	if err != nil {
		return nil, err
	}
	at, err := csvfile.DisturbanceColumns(frame.Names())
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrFrame, err)
	}
	if at == nil {
		return nil, fmt.Errorf("%w: its columns are %q; name the disturbances w1, w2, …", ErrFrame, frame.Names())
	}
	columns := t.Columns()
	steps := make([][]float64, t.Len())
	for _, j := range at {
		c := columns[j]
		if c.Kind() != table.Float && c.Kind() != table.Int {
			return nil, fmt.Errorf("%w: column %q has the type %v; make it a float column", ErrFrame, c.Name(), c.Kind())
		}
		for i, x := range c.Floats() {
			steps[i] = append(steps[i], x)
		}
	}
	for len(steps) > 0 && !slices.ContainsFunc(steps[len(steps)-1], func(x float64) bool { return !math.IsNaN(x) }) {
		steps = steps[:len(steps)-1]
	}
	if len(steps) == 0 {
		return nil, fmt.Errorf("%w: it has no row with a disturbance", ErrFrame)
	}
	for i, w := range steps {
		if k := slices.IndexFunc(w, func(x float64) bool { return math.IsNaN(x) || math.IsInf(x, 0) }); k >= 0 {
			return nil, fmt.Errorf("%w: w%d is %v in row %d, counting from 0; every step needs finite numbers", ErrFrame, k+1, w[k], i)
		}
	}
	return steps, nil
}
