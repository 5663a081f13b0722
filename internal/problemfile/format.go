package problemfile

import (
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/tubempc/tubempc/internal/transfer"
)

const (
	indentStep = "  "
	// inlineWidth is the longest matrix or set that stays on the line of its key.
	inlineWidth = 72
)

// Format writes f as strict JSON in full precision, with null for an infinite bound, a hard limit among soft ones
// and an output that is not tracked. Parse returns f again for every f that it can return.
//
// The file gets the oldest version that has all its keys, so that older releases read what they can.
func Format(f File) []byte {
	var o object
	o.text("name", f.Name)
	o.text("description", f.Description)
	o.text("source", f.Source)
	o.add("stateNames", inline(f.StateNames, quote))
	o.add("stateUnits", inline(f.StateUnits, quote))
	o.add("inputNames", inline(f.InputNames, quote))
	o.add("inputUnits", inline(f.InputUnits, quote))
	o.add("outputNames", inline(f.OutputNames, quote))
	o.add("outputUnits", inline(f.OutputUnits, quote))
	o.add("disturbanceNames", inline(f.DisturbanceNames, quote))
	o.add("disturbanceUnits", inline(f.DisturbanceUnits, quote))
	o.add("transfer", transferText(f.Transfer))
	o.dynamics(&f)
	o.add("A", matrixText(f.A))
	o.add("B", matrixText(f.B))
	o.add("C", matrixText(f.C))
	o.add("D", matrixText(f.D))
	o.add("E", matrixText(f.E))
	o.add("Bw", matrixText(f.Bw))
	o.add("Bd", matrixText(f.Bd))
	o.add("Dd", matrixText(f.Dd))
	o.add("drift", vectorText(f.Drift))
	o.add("operatingPoint", operatingPointText(f.OperatingPoint))
	o.number("Ts", f.Ts)
	o.text("timeUnit", f.TimeUnit)
	o.number("delay", float64(f.Delay))
	o.add("Q", matrixText(f.Q))
	o.add("outputWeight", matrixText(f.OutputWeight))
	o.add("R", matrixText(f.R))
	o.add("S", matrixText(f.S))
	o.add("dR", matrixText(f.DR))
	o.add("K", matrixText(f.K))
	if f.StageP {
		o.text("P", "stage")
	} else {
		o.add("P", matrixText(f.P))
	}
	o.add("X", setText(f.X))
	o.add("U", setText(f.U))
	o.add("Y", setText(f.Y))
	o.add("XU", setText(f.XU))
	o.add("dU", setText(f.DU))
	o.add("W", setText(f.W))
	o.add("measuredDisturbance", disturbanceText(f.MeasuredDisturbance))
	o.add("V", setText(f.V))
	o.add("Cm", matrixText(f.Cm))
	o.add("L", matrixText(f.L))
	o.number("N", float64(f.N))
	o.number("controlHorizon", float64(f.ControlHorizon))
	if f.Preview == WholeHorizon {
		o.add("preview", "true")
	} else {
		o.number("preview", float64(f.Preview))
	}
	if f.NoTerminal {
		o.text("terminal", "none")
	} else {
		o.add("terminal", setText(f.Terminal))
	}
	if f.Growing {
		o.text("tube", "growing")
	}
	o.uncertainty(&f)
	o.add("setpoint", setpointText(f.Setpoints))
	o.add("setpointWeight", matrixText(f.SetpointWeight))
	o.add("x0", vectorText(f.X0))
	o.add("u0", vectorText(f.U0))
	o.number("epsilon", f.Epsilon)
	o.add("scenario", scenarioText(f.Scenario))

	var file object
	switch {
	case slices.ContainsFunc(version3Keys, o.has) || hasVersion3Values(f):
		file.number("version", 3)
	case slices.ContainsFunc(version2Keys, o.has):
		file.number("version", 2)
	default:
		file.number("version", 1)
	}
	return []byte(block("{", append(file, o...), "}") + "\n")
}

// hasVersion3Values reports whether an older key has a value that version 2 does not allow.
func hasVersion3Values(f File) bool {
	soft := func(s *Set) bool { return s != nil && s.Soft != nil }
	untracked := func(s Setpoint) bool { return slices.ContainsFunc(s.Value, math.IsNaN) }
	return f.StageP || f.R == nil || slices.ContainsFunc([]*Set{f.X, f.Y, f.XU, f.DU}, soft) ||
		slices.ContainsFunc(f.Setpoints, untracked)
}

// object is the members of a JSON object as text. It leaves out what is absent.
type object []string

func (o *object) add(key, text string) {
	if text != "" {
		*o = append(*o, quote(key)+": "+text)
	}
}

func (o *object) has(key string) bool {
	return slices.ContainsFunc(*o, func(member string) bool { return strings.HasPrefix(member, quote(key)+":") })
}

func (o *object) text(key, text string) {
	if text != "" {
		o.add(key, quote(text))
	}
}

func (o *object) number(key string, x float64) {
	if x != 0 {
		o.add(key, numberText(x))
	}
}

// braced returns the object as text, or "" if it has no members.
func (o *object) braced() string {
	if len(*o) == 0 {
		return ""
	}
	return fit("{", *o, "}")
}

func quote(text string) string {
	var b strings.Builder
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(text) // every string can be encoded, and a Builder takes every write
	return strings.TrimSuffix(b.String(), "\n")
}

func numberText(x float64) string {
	text, err := json.Marshal(x)
	if err != nil {
		return "null" // JSON has neither infinity nor NaN
	}
	return string(text)
}

func each[T any](list []T, format func(T) string) []string {
	texts := make([]string, len(list))
	for i, v := range list {
		texts[i] = format(v)
	}
	return texts
}

func inline[T any](list []T, format func(T) string) string {
	if len(list) == 0 {
		return ""
	}
	return "[" + strings.Join(each(list, format), ", ") + "]"
}

// block puts each item on a line of its own.
func block(opening string, items []string, closing string) string {
	return opening + strings.ReplaceAll("\n"+strings.Join(items, ",\n"), "\n", "\n"+indentStep) + "\n" + closing
}

// fit keeps items on one line if they are short.
func fit(opening string, items []string, closing string) string {
	if line := strings.Join(items, ", "); len(line) <= inlineWidth {
		return opening + line + closing
	}
	return block(opening, items, closing)
}

func vectorText(v []float64) string { return inline(v, numberText) }

func matrixText(m [][]float64) string {
	if len(m) == 0 {
		return ""
	}
	return fit("[", each(m, vectorText), "]")
}

func setText(s *Set) string {
	if s == nil {
		return ""
	}
	var o object
	if slices.ContainsFunc(s.Lower, isBound) {
		o.add("lower", vectorText(s.Lower))
	}
	if slices.ContainsFunc(s.Upper, isBound) {
		o.add("upper", vectorText(s.Upper))
	}
	o.add("normals", matrixText(s.Normals))
	o.add("offsets", vectorText(s.Offsets))
	o.add("vertices", matrixText(s.Vertices))
	o.add("soft", softText(s.Soft))
	return fit("{", o, "}")
}

func softText(weights []float64) string {
	if len(weights) == 1 {
		return numberText(weights[0])
	}
	return inline(weights, func(weight float64) string {
		if weight == 0 {
			return "null"
		}
		return numberText(weight)
	})
}

func setpointText(list []Setpoint) string {
	switch {
	case len(list) == 0:
		return ""
	case len(list) == 1 && list[0].Step == 0:
		return vectorText(list[0].Value)
	}
	return fit("[", each(list, func(s Setpoint) string {
		var o object
		o.add("step", strconv.Itoa(s.Step))
		o.add("value", vectorText(s.Value))
		return fit("{", o, "}")
	}), "]")
}

func operatingPointText(point OperatingPoint) string {
	var o object
	o.add("x", vectorText(point.X))
	o.add("u", vectorText(point.U))
	o.add("y", vectorText(point.Y))
	o.add("d", vectorText(point.D))
	return o.braced()
}

func disturbanceText(bounds DisturbanceBounds) string {
	var o object
	o.add("lower", vectorText(bounds.Lower))
	o.add("upper", vectorText(bounds.Upper))
	o.add("change", vectorText(bounds.Change))
	o.add("error", vectorText(bounds.Error))
	return o.braced()
}

func scenarioText(columns map[string][]float64) string {
	var o object
	for _, name := range slices.Sorted(maps.Keys(columns)) {
		o.add(name, vectorText(columns[name]))
	}
	return o.braced()
}

func transferText(rows [][]transfer.Function) string {
	if len(rows) == 0 {
		return ""
	}
	return fit(
		"[",
		each(rows, func(row []transfer.Function) string { return fit("[", each(row, functionText), "]") }),
		"]",
	)
}

func functionText(f transfer.Function) string {
	if len(f.Num) == 0 || len(f.Den) == 0 {
		return "0"
	}
	var o object
	o.add("num", vectorText(f.Num))
	o.add("den", vectorText(f.Den))
	o.number("delay", f.Delay)
	return o.braced()
}
