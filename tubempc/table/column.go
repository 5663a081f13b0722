package table

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// Kind is the type of a column's values.
type Kind int

// The kinds of column. The zero Column has none of them.
const (
	Float Kind = iota + 1
	Int
	String
	Bool
)

// String returns "float", "int", "string" or "bool".
func (k Kind) String() string {
	if k < Float || k > Bool {
		return fmt.Sprintf("Kind(%d)", int(k))
	}
	return [...]string{Float: "float", Int: "int", String: "string", Bool: "bool"}[k]
}

// Column is a named list of values of one [Kind].
type Column struct {
	name string
	kind Kind
	// These four are for people, and never reach CSV or JSON.
	heading string
	percent bool
	scale   float64
	labels  []string
	// Only the list of the column's kind is in use.
	floats  []float64
	ints    []int
	strings []string
	bools   []bool
}

// Floats returns a column of numbers, in which NaN is a missing value.
func Floats(name string, v []float64) Column {
	var largest float64
	for _, x := range v {
		if size := math.Abs(x); size > largest && !math.IsInf(x, 0) {
			largest = size
		}
	}
	// With no cap, one run that diverged would turn the values of all others into 0.
	return Column{name: name, kind: Float, floats: slices.Clone(v), scale: min(largest, 1)}
}

// Ints returns a column of integers.
func Ints(name string, v []int) Column {
	return Column{name: name, kind: Int, ints: slices.Clone(v)}
}

// Strings returns a column of texts.
func Strings(name string, v []string) Column {
	return Column{name: name, kind: String, strings: slices.Clone(v)}
}

// Bools returns a column of truth values.
func Bools(name string, v []bool) Column {
	return Column{name: name, kind: Bool, bools: slices.Clone(v)}
}

// Name returns the column's name.
func (c Column) Name() string { return c.name }

// Heading returns what people see above the column: its name, unless [Column.WithHeading] gave another.
func (c Column) Heading() string { return cmp.Or(c.heading, c.name) }

// WithHeading returns the column with a heading for people, such as "speed (m/s)".
// CSV, JSON and [Table.Select] still go by its name.
func (c Column) WithHeading(heading string) Column {
	c.heading = heading
	return c
}

// WithLabels returns a String column whose values people see as these labels, row for row, such as
// "room ≤ 24 °C" for "x1 ≤ 24". A row with no label, or an empty one, shows its value. CSV and JSON hold the values.
func (c Column) WithLabels(labels []string) Column {
	c.labels = slices.Clone(c.strings)
	for i, label := range labels[:min(len(labels), len(c.labels))] {
		c.labels[i] = cmp.Or(label, c.labels[i])
	}
	return c
}

// AsPercent returns a Float column that people see in percent, 0.25 as 25%. Its values stay as they are.
func (c Column) AsPercent() Column {
	c.percent = true
	return c
}

// WithScale returns a Float column whose values were computed from numbers of this size. People see a value
// below 1e-12 of it as 0. The default is the column's largest value, or 1 if that is less. A scale of 0 hides nothing.
func (c Column) WithScale(scale float64) Column {
	if c.scale = math.Abs(scale); math.IsInf(scale, 0) {
		c.scale = 0
	}
	return c
}

// Kind returns the type of the column's values.
func (c Column) Kind() Kind { return c.kind }

// Len returns the number of values.
func (c Column) Len() int { return len(c.floats) + len(c.ints) + len(c.strings) + len(c.bools) }

// Floats returns the values of a Float or an Int column, and nil for any other.
func (c Column) Floats() []float64 {
	v := slices.Clone(c.floats)
	for _, n := range c.ints {
		v = append(v, float64(n))
	}
	return v
}

// Ints returns the values of an Int column, and nil for any other.
func (c Column) Ints() []int { return slices.Clone(c.ints) }

// Bools returns the values of a Bool column, and nil for any other.
func (c Column) Bools() []bool { return slices.Clone(c.bools) }

// Strings returns the values of any column as text: numbers in full precision,
// and a missing value as "".
func (c Column) Strings() []string {
	v := make([]string, c.Len())
	for i := range v {
		v[i] = c.exact(i)
	}
	return v
}

func (c Column) numeric() bool { return c.kind == Float || c.kind == Int }

// slice shares memory with c, which is safe because no column ever changes.
func (c Column) slice(from, to int) Column {
	switch c.kind {
	case Float:
		c.floats = c.floats[from:to]
	case Int:
		c.ints = c.ints[from:to]
	case String:
		c.strings = c.strings[from:to]
		if c.labels != nil {
			c.labels = c.labels[from:to]
		}
	case Bool:
		c.bools = c.bools[from:to]
	}
	return c
}
