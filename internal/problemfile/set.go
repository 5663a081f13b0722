package problemfile

import (
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/linalg"
)

const setForms = `{"lower": …, "upper": …}, {"bound": …}, {"normals": …, "offsets": …} or {"vertices": …}`

// whyHard has, for each set that cannot be soft, the reason.
var whyHard = map[string]string{
	"U":        "an actuator cannot pass its limits; for a preferred range of the inputs, add a soft XU or Y",
	"W":        "it bounds the disturbances, and no plan chooses those",
	"V":        "it bounds the noise, and no plan chooses that",
	"terminal": `the guarantee rests on it; for none, write "terminal": "none"`,
}

func (r *reader) set(name string, v value, dimension size) *Set {
	if v.empty() || r.err != nil {
		return nil
	}
	if v.kind != objectKind {
		r.fail(v.line, "%s is %v but must be a set: %s", name, v.kind, setForms)
		return nil
	}
	at := r.members(" in "+name, v, setSchema)
	if reason, hard := whyHard[name]; hard && at.has("soft") {
		r.fail(at["soft"].line, "%s cannot be soft, as X, Y, XU and dU can: %s", name, reason)
	}
	forms := 0
	for _, keys := range [][]string{{"lower", "upper"}, {"bound"}, {"normals", "offsets"}, {"vertices"}} {
		if at.has(keys...) {
			forms++
		}
	}
	switch {
	case forms > 1:
		r.fail(v.line, "%s mixes two forms of a set; give one of %s", name, setForms)
		return nil
	case at.has("vertices"):
		return r.hull(name, at, dimension)
	case at.has("normals", "offsets"):
		return r.halfspaces(name, v.line, at, dimension)
	case forms == 0 && at["vertices"].line > 0:
		r.fail(v.line, "%s has no vertices, so it is empty; list some, or leave %s out", name, name)
	case forms == 0 && at.has("soft"):
		r.fail(v.line, "%s is soft but has no limits; give them beside the weight, as one of %s", name, setForms)
	}
	return r.box(name, at, dimension)
}

func (r *reader) box(name string, at members, dimension size) *Set {
	s := &Set{Soft: r.soft(name, at["soft"], dimension)}
	s.Lower, s.Upper = r.bounds(name, at, dimension)
	if s.Lower == nil {
		s.Lower = slices.Repeat([]float64{math.Inf(-1)}, dimension.length)
	}
	if s.Upper == nil {
		s.Upper = slices.Repeat([]float64{math.Inf(1)}, dimension.length)
	}
	if !slices.ContainsFunc(slices.Concat(s.Lower, s.Upper), isBound) {
		s.Soft = nil
	}
	return s
}

func isBound(x float64) bool { return !math.IsInf(x, 0) }

// bounds reads lower and upper, or a bound that stands for both. A side that is left out is nil.
func (r *reader) bounds(name string, at members, dimension size) (lower, upper []float64) {
	if !at.has("bound") {
		lower = r.vector(name+".lower", at["lower"], dimension, lowerBound)
		upper = r.vector(name+".upper", at["upper"], dimension, upperBound)
		for i := range min(len(lower), len(upper)) {
			if lower[i] > upper[i] {
				r.fail(at["lower"].line, "%s is empty: in entry %d, lower is %g and upper is %g; they may be swapped",
					name, i+1, lower[i], upper[i])
			}
		}
		return lower, upper
	}
	upper = r.vectorOrNumber(name+".bound", at["bound"], dimension, upperBound)
	for _, bound := range upper {
		if bound < 0 {
			r.fail(at["bound"].line, "%s.bound has %g, but the box from −bound to bound needs 0 or more; "+
				"for a range, give lower and upper", name, bound)
		}
		lower = append(lower, 0-bound) // not −bound, which would make −0
	}
	return lower, upper
}

func (r *reader) hull(name string, at members, dimension size) *Set {
	one := size{1, "for all facets; to give each its own, state the set by normals and offsets"}
	return &Set{
		Vertices: r.matrix(name+".vertices", at["vertices"], size{}, dimension),
		Soft:     r.soft(name, at["soft"], one),
	}
}

func (r *reader) halfspaces(name string, line int, at members, dimension size) *Set {
	if !at.has("normals") || !at.has("offsets") {
		r.fail(line, "%s needs both normals and offsets, for normals·x ≤ offsets", name)
	}
	normals := r.matrix(name+".normals", at["normals"], size{}, dimension)
	rows := size{len(normals), "one for each of the rows of normals"}
	// Unlike a bound, an offset may not be null: that may stand for NaN or −Inf, and would drop a limit.
	offsets := r.vector(name+".offsets", at["offsets"], rows, entryRule{infinity: math.Inf(1)})
	weights := r.soft(name, at["soft"], rows)
	s := &Set{}
	for i, offset := range offsets {
		if math.IsInf(offset, 1) { // such a row holds for every point
			continue
		}
		s.Normals = append(s.Normals, normals[i])
		s.Offsets = append(s.Offsets, offset)
		if len(weights) > 1 {
			s.Soft = append(s.Soft, weights[i])
		}
	}
	switch {
	case s.Offsets == nil:
		return r.box(name, nil, dimension)
	case len(weights) == 1:
		s.Soft = weights
	case linalg.IsZero(s.Soft):
		s.Soft = nil
	}
	return s
}

// soft reads one weight, or a list in which null and Infinity are hard limits. It returns nil if all are hard.
func (r *reader) soft(name string, v value, limits size) []float64 {
	name += ".soft"
	switch {
	case v.kind == booleanKind:
		r.fail(v.line, "%s is true or false, but must be a weight such as 1000: passing a limit costs weight × excess²",
			name)
	case v.bare():
		limits.length = 1
	}
	weights := r.vector(name, v, limits, upperBound)
	for i, weight := range weights {
		if weight <= 0 {
			r.fail(v.line, "%s has %g, but a weight must be positive; write null for a hard limit", name, weight)
		}
		if math.IsInf(weight, 1) {
			weights[i] = 0
		}
	}
	if linalg.IsZero(weights) {
		return nil
	}
	return weights
}
