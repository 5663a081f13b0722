// Package frames reads a gota data frame without importing gota, so that package show can display one.
package frames

import (
	"fmt"
	"math"
	"reflect"

	"github.com/tubempc/tubempc/tubempc/table"
)

// Frame holds those methods of gota's DataFrame that mention none of gota's types.
type Frame interface {
	Names() []string
	// Maps returns the rows. A value is an int, a float64, a bool or a string, or nil if it is missing.
	Maps() []map[string]any
}

// Table returns the frame as a table, or the error that the frame carries. As only floats can be
// missing in a table, ints and bools with a missing value become floats, and a missing text becomes "".
func Table(frame Frame) (table.Table, error) {
	if err := frameError(frame); err != nil {
		return table.Table{}, err
	}
	rows := frame.Maps()
	var columns []table.Column
	for _, name := range frame.Names() {
		columns = append(columns, column(name, rows))
	}
	return table.New("", columns...)
}

// frameError returns the field Err. Gota's method for it needs a pointer, and frames are passed by value.
func frameError(frame Frame) error {
	value := reflect.Indirect(reflect.ValueOf(frame))
	if value.Kind() != reflect.Struct {
		return nil
	}
	field := value.FieldByName("Err")
	if !field.IsValid() {
		return nil
	}
	err, _ := field.Interface().(error)
	return err
}

func column(name string, rows []map[string]any) table.Column {
	var (
		ints    []int
		bools   []bool
		numbers = make([]float64, len(rows))
		texts   = make([]string, len(rows))
		hasText bool
	)
	for i, row := range rows {
		switch v := row[name].(type) {
		case nil:
			numbers[i] = math.NaN()
		case float64:
			numbers[i] = v
		case int:
			numbers[i] = float64(v)
			ints = append(ints, v)
		case bool:
			if v {
				numbers[i] = 1
			}
			bools = append(bools, v)
		default:
			texts[i] = fmt.Sprint(v)
			hasText = true
		}
	}
	switch {
	case hasText:
		return table.Strings(name, texts)
	case len(ints) == len(rows):
		return table.Ints(name, ints)
	case len(bools) == len(rows):
		return table.Bools(name, bools)
	}
	return table.Floats(name, numbers)
}
