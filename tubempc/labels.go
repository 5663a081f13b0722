package tubempc

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// StateLabels returns each state's name with its unit, such as "speed (m/s)", or "x2" for want of a name.
func (p Problem) StateLabels() []string {
	n, _ := p.Dims()
	return labels("x", n, p.spec.StateNames, p.spec.StateUnits)
}

// InputLabels is StateLabels for the inputs.
func (p Problem) InputLabels() []string {
	_, m := p.Dims()
	return labels("u", m, p.spec.InputNames, p.spec.InputUnits)
}

// OutputLabels is StateLabels for the outputs. Outputs that are the states and have no names take theirs.
func (p Problem) OutputLabels() []string {
	names, units := p.spec.outputNames()
	return labels("y", p.outputCount(), names, units)
}

// DisturbanceLabels is StateLabels for the measured disturbances.
func (p Problem) DisturbanceLabels() []string {
	return labels("d", p.spec.disturbanceCount(), p.spec.DisturbanceNames, p.spec.DisturbanceUnits)
}

// outputNames returns the names and units of the outputs, which are those of the states for want of others.
func (s *Spec) outputNames() (names, units []string) {
	if s.C == nil && s.D == nil && len(s.OutputNames)+len(s.OutputUnits) == 0 {
		return s.StateNames, s.StateUnits
	}
	return s.OutputNames, s.OutputUnits
}

func labels(symbol string, count int, names, units []string) []string {
	list := make([]string, count)
	for i := range list {
		list[i] = fmt.Sprint(symbol, i+1)
		if i < len(names) && names[i] != "" {
			list[i] = names[i]
		}
		if i < len(units) && units[i] != "" {
			list[i] += " (" + units[i] + ")"
		}
	}
	return list
}

// termNames returns what a signal's entries are called in an inequality: the user's names, or else symbol1, symbol2, ….
// A name that two entries share is followed by the symbol, so that a message points to one of them.
func termNames(symbol string, count int, names []string) []string {
	given := oneLineEach(count, names)
	terms := symbols(symbol, count)
	for i, name := range given {
		switch {
		case name == "":
		case slices.Contains(given[:i], name) || slices.Contains(given[i+1:], name):
			terms[i] = name + " (" + terms[i] + ")"
		default:
			terms[i] = name
		}
	}
	return terms
}

// oneLineEach returns count texts, with none of the characters that break a line or steer a terminal.
func oneLineEach(count int, texts []string) []string {
	isBlank := func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)
	}
	lines := make([]string, count)
	for i, text := range texts[:min(count, len(texts))] {
		lines[i] = strings.Join(strings.FieldsFunc(text, isBlank), " ")
	}
	return lines
}

func prefixed(prefix string, names []string) []string {
	return column(names, func(name string) string { return prefix + name })
}
