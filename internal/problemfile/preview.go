package problemfile

import (
	"slices"

	"github.com/tubempc/tubempc/internal/textfile"
)

const needsBd = "is for measured disturbances, and there are none; give Bd or Dd, which say how they act, " +
	"or with dynamics disturbanceNames"

// measuredDisturbances reads Bd, Dd and the bounds on d, and returns the size of d.
func (r *reader) measuredDisturbances(f *File, at members, n sizes) (measured size) {
	f.Bd = r.matrixOrZero("Bd", at["Bd"], n.states, size{})
	if f.Bd != nil {
		measured = size{len(f.Bd[0]), "one per measured disturbance, as long as the rows of Bd"}
	}
	if f.Dynamics != nil {
		measured = size{textCount(at["disturbanceNames"]), "one per measured disturbance, as in disturbanceNames"}
	}
	f.Dd = r.matrixOrZero("Dd", at["Dd"], n.outputs, measured)
	if f.Bd == nil && f.Dd != nil {
		measured = size{len(f.Dd[0]), "one per measured disturbance, as long as the rows of Dd"}
	}
	for _, key := range []string{"measuredDisturbance", "disturbanceNames", "disturbanceUnits"} {
		if measured.length == 0 && at.has(key) {
			r.fail(at[key].line, "%s %s", key, needsBd)
		}
	}
	f.MeasuredDisturbance = r.disturbanceBounds(at["measuredDisturbance"], measured)
	return measured
}

func (r *reader) disturbanceBounds(v value, measured size) (bounds DisturbanceBounds) {
	const name = "measuredDisturbance"
	at := r.object(name, v, disturbanceSchema, `{"lower": […], "upper": […], "change": […], "error": […]}`)
	if at.has("bound") && at.has("lower", "upper") {
		r.fail(v.line, "%s has its range twice; give lower and upper, or bound", name)
	}
	bounds.Lower, bounds.Upper = r.bounds(name, at, measured)
	for _, x := range slices.Concat(bounds.Lower, bounds.Upper) {
		if !isBound(x) {
			r.fail(v.line, "%s has an open range, against which nothing can be guaranteed; give numbers", name)
		}
	}
	bounds.Change = r.vector(name+".change", at["change"], measured, finite)
	bounds.Error = r.vector(name+".error", at["error"], measured, finite)
	return bounds
}

func (r *reader) preview(v value) int {
	_, notNumber := textfile.Number(v.text)
	switch {
	case v.kind == booleanKind && v.number != 0:
		return WholeHorizon
	case v.kind == booleanKind:
		return 0
	case v.kind == objectKind || v.kind == textKind && notNumber != nil:
		r.fail(v.line, "preview is %s but must be true, false or a number of steps, without quotes; "+
			"the signals themselves go in scenario", v.describe())
	}
	return r.steps("preview", v, 0, maxHorizon)
}

// scenario reads columns by name. What the names mean depends on the problem's labels, and is for the caller to check.
func (r *reader) scenario(v value) map[string][]float64 {
	if v.kind != objectKind && !v.empty() {
		r.fail(v.line, `scenario is %v but must be an object of columns, as in {"r1": [0, 0, 1]}; `+
			"give a CSV file to simulate --scenario", v.kind)
	}
	if len(v.items) == 0 || r.err != nil {
		return nil
	}
	columns := map[string][]float64{}
	for _, column := range v.items {
		name := "the column " + textfile.Quote(column.key) + " of scenario"
		if columns[column.key] != nil {
			r.fail(column.line, "%s is there twice; keep one", name)
		}
		if column.empty() {
			r.fail(column.line, "%s is empty; give it a number for each step, or leave it out", name)
		}
		columns[column.key] = r.vector(name, column, size{}, finite)
	}
	return columns
}
