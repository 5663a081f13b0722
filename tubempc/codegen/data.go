package codegen

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/tubempc/tubempc/tubempc"
)

// data collects a problem's constants as C definitions. Those that the code does not use are dropped when it is linked.
type data struct {
	single     bool
	paragraphs []paragraph
	blocks     []paragraph // the functions of the block diagram
	counts     map[string]int
	err        error
}

func (d *data) realBytes() int {
	if d.single {
		return 4
	}
	return 8
}

func (d *data) define(name, about, code string, bytes int) {
	d.paragraphs = append(d.paragraphs, paragraph{text: fmt.Sprintf("/* %s */\n%s", about, code), defines: []string{name}, bytes: bytes})
}

func (d *data) count(name, about string, value int) {
	if d.counts == nil {
		d.counts = map[string]int{}
	}
	d.counts[name] = value
	d.define(name, about, fmt.Sprintf("#define %s %d", name, value), 0)
}

func (d *data) flag(name, about string, holds bool) { d.count(name, about, boolInt(holds)) }

func (d *data) scalar(name, about string, value float64) {
	d.define(name, about, fmt.Sprintf("#define %s (%s)", name, d.literal(name, value)), 0)
}

// leastNormal is the smallest float with all its digits. Smaller ones are slow on some processors, and zero on others.
const leastNormal = 0x1p-126

// literal returns the shortest text that reads back as the value.
func (d *data) literal(name string, value float64) string {
	bits, suffix, largest := 64, "", math.MaxFloat64
	if d.single {
		bits, suffix, largest = 32, "f", math.MaxFloat32
	}
	if !(math.Abs(value) <= largest) && d.err == nil {
		d.err = fail(tubempc.ErrNumerical, "the problem is too ill-conditioned for this precision: %s has the entry %g. Choose units in which the limits and weights are nearer to 1", name, value)
	}
	if value == 0 || d.single && math.Abs(value) < leastNormal {
		return "0"
	}
	text := strconv.FormatFloat(value, 'g', -1, bits)
	if !strings.ContainsAny(text, ".e") {
		text += ".0"
	}
	return text + suffix
}

// array defines a flat array with a line for each row. C has no empty arrays, so one without entries
// gets zeros: as many as a row has, lest the compiler warn of a read that never happens.
func (d *data) array(kind string, size int, name, about string, rows [][]string) {
	const perLine = 16
	var lines []string
	count := 0
	for _, row := range rows {
		for line := range slices.Chunk(row, perLine) {
			lines, count = append(lines, strings.Join(line, ", ")), count+len(line)
		}
	}
	body := "0"
	if len(lines) == 1 {
		body = lines[0]
	} else if len(lines) > 1 {
		body = "\n    " + strings.Join(lines, ",\n    ") + "\n"
	}
	length := count
	if count == 0 {
		length = 2*d.counts["STAGE"] + 1
	}
	d.define(name, about, fmt.Sprintf("static const %s %s[%d] = {%s};", kind, name, length, body), count*size)
}

const unusedData = "This controller does not use it."

// omitUnless empties arrays of reals that the code does not read.
func (d *data) omitUnless(read bool, names ...string) {
	if read {
		return
	}
	for _, name := range names {
		before := len(d.paragraphs)
		d.paragraphs = slices.DeleteFunc(d.paragraphs, func(p paragraph) bool { return p.defines[0] == name })
		if len(d.paragraphs) < before {
			d.reals(name, unusedData)
		}
	}
}

// length returns a size as the header has it, where no array may be empty.
func (d *data) length(name string) int { return max(d.counts[name], 1) }

func (d *data) reals(name, about string, rows ...[]float64) {
	literals := func(row []float64) []string { return each(row, func(v float64) string { return d.literal(name, v) }) }
	d.array("real", d.realBytes(), name, about, each(rows, literals))
}

// origins defines each value as a pair whose sum it is. In float, the second has what rounding takes off the first.
func (d *data) origins(name, about string, values []float64) {
	pair := func(value float64) []float64 {
		if !d.single {
			return []float64{value, 0}
		}
		rounded := float64(float32(value))
		return []float64{rounded, value - rounded}
	}
	d.reals(name, about+", as a sum of two numbers.", each(values, pair)...)
}

// ints defines an array of the smallest type that holds the values.
func (d *data) ints(name, about string, values []int) {
	largest := 0
	for _, v := range values {
		largest = max(largest, v, -v)
	}
	kind, size := "int", 4
	if largest <= math.MaxInt8 {
		kind, size = "signed char", 1
	} else if largest <= math.MaxInt16 {
		kind, size = "short", 2
	}
	d.array(kind, size, name, about, [][]string{each(values, strconv.Itoa)})
}

func each[From, To any](list []From, convert func(From) To) []To {
	converted := make([]To, len(list))
	for i, item := range list {
		converted[i] = convert(item)
	}
	return converted
}

// gather joins what each item has.
func gather[From, To any](list []From, part func(From) []To) []To {
	return slices.Concat(each(list, part)...)
}

// starts returns where each item begins if they are joined, and then where the last ends.
func starts[Item any](list []Item, length func(Item) int) []int {
	at := []int{0}
	for i, item := range list {
		at = append(at, at[i]+length(item))
	}
	return at
}

func boolInt(holds bool) int {
	if holds {
		return 1
	}
	return 0
}
