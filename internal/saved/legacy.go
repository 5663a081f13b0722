package saved

import (
	"slices"
	"strings"

	"github.com/tubempc/tubempc/internal/store"
)

// The kinds of saved value, with their layouts of versions 1 and 2. These never change.
var (
	Problem    = Kind{"problem", []layout{problem1, slices.Concat(problem1, problem2)}}
	Sets       = Kind{"tube sets", []layout{sets1, sets2}}
	StageMap   = Kind{"stage map", []layout{each(part, "sets maps")}}
	Controller = Kind{
		"controller",
		[]layout{controller1, slices.Concat(controller1, each(whole, "recover offsetFree"))},
	}
)

var (
	problem1 = slices.Concat(
		each(text, "name description source"),
		each(matrix, "A B E Q R K P"),
		each(part, "X U W"),
		each(texts, "StateNames StateUnits InputNames InputUnits"),
		each(number, "Ts epsilon"),
		each(whole, "N"),
		each(vector, "x0"),
		each(matrix, "sampledA sampledB"))
	problem2 = slices.Concat(
		each(matrix, "S C D dR setpointWeight Cm L"),
		each(part, "Y XU dU V terminal"),
		each(texts, "OutputNames OutputUnits"),
		each(whole, "delay"),
		each(vector, "u0"),
		each(whole, "tube noTerminal"),
		layout{setpoints})

	sets1 = slices.Concat(
		each(part, "problem Z maximal ZFacets disturbances tightenedX tightenedU"),
		each(matrix, "K LQR P"))
	sets2 = slices.Concat(
		each(part, "problem Z maximal estimationError ZFacets disturbances innovations"),
		each(matrix, "K LQR P L steadyBasis steadyTarget steadyResidual"),
		each(vector, "margins offsets"),
		each(whole, "horizon"))

	controller1 = slices.Concat(
		each(part, "sets law maps"),
		each(whole, "method horizon iterations budget workers"),
		each(number, "rho gamma"),
		each(whole, "exactGuess"),
		each(part, "memory"))
)

// layout is a list of fields without keys. Each reads itself into the entries of a record.
type layout []func(r *store.Reader, entries map[string][]byte)

func (l layout) read(r *store.Reader, entries map[string][]byte) {
	for _, field := range l {
		field(r, entries)
	}
}

// transfer copies one value.
type transfer func(*store.Reader, *store.Writer)

func text(r *store.Reader, w *store.Writer)   { w.Text(r.Text()) }
func texts(r *store.Reader, w *store.Writer)  { store.WriteList(w, store.ReadList(r, r.Text), w.Text) }
func whole(r *store.Reader, w *store.Writer)  { w.Int(r.Int()) }
func number(r *store.Reader, w *store.Writer) { w.Float(r.Float()) }
func vector(r *store.Reader, w *store.Writer) { w.Floats(r.Floats()) }
func matrix(r *store.Reader, w *store.Writer) { w.Rows(r.Rows()) }
func part(r *store.Reader, w *store.Writer)   { w.Bytes(r.Bytes()) }

// each returns the fields of one type, for keys that are separated by spaces.
func each(copyValue transfer, keys string) (fields layout) {
	for key := range strings.FieldsSeq(keys) {
		fields = append(fields, func(r *store.Reader, entries map[string][]byte) {
			var w store.Writer
			copyValue(r, &w)
			entries[key] = w.Payload()
		})
	}
	return fields
}

func setpoints(r *store.Reader, entries map[string][]byte) {
	count := 0
	store.ReadList(r, func() struct{} {
		prefix := itemPrefix("setpoints", count)
		slices.Concat(each(whole, prefix+"step"), each(vector, prefix+"value")).read(r, entries)
		count++
		return struct{}{}
	})
	var w store.Writer
	w.Int(count)
	entries["setpoints"] = w.Payload()
}
