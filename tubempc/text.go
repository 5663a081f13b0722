package tubempc

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
)

// A summary spells out a matrix or a set only while it fits on a line or two.
const (
	maxTextEntries = 16
	maxTextRows    = 8
)

func titled(kind, name string) string {
	if name == "" {
		return kind
	}
	return fmt.Sprintf("%s %q", kind, name)
}

func plural(count int, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", count, noun)
}

func matrixText(m mat.Matrix) string {
	rows, columns := m.Dims()
	if rows*columns > maxTextEntries {
		return fmt.Sprintf("a %d×%d matrix", rows, columns)
	}
	lines := make([]string, rows)
	for i := range lines {
		lines[i] = strings.Trim(fmt.Sprintf("%.5g", mat.Row(nil, i, m)), "[]")
	}
	return "[" + strings.Join(lines, "; ") + "]"
}

// symbols returns symbol1, symbol2, ….
func symbols(symbol string, count int) []string { return labels(symbol, count, nil, nil) }

// setText writes a set that was made from halfspaces, or has been checked. The units are optional.
func setText(set geom.Polyhedron, names []string, units ...string) string {
	h, _ := halfspacesOf(set)
	if len(h.Offsets) == 0 {
		return "no limits"
	}
	if len(h.Offsets) > maxTextRows {
		return plural(len(h.Offsets), "limit")
	}
	rows := make([]string, len(h.Offsets))
	for i := range rows {
		rows[i] = rowText(h.Normals[i], h.Offsets[i], names) + unitText(h.Normals[i], units)
	}
	return strings.Join(rows, ", ")
}

// rowText writes a row as people would, such as "x1 + 2·x2 ≤ 3" or "u1 ≥ -1".
func rowText(normal []float64, offset float64, names []string) string {
	var left strings.Builder
	side := 1.0 // −1 turns the row round, so that it does not begin with a minus
	for j, a := range normal {
		switch {
		case a == 0:
			continue
		case left.Len() == 0:
			side = math.Copysign(1, a)
		case a*side < 0:
			left.WriteString(" - ")
		default:
			left.WriteString(" + ")
		}
		if math.Abs(a) != 1 {
			fmt.Fprintf(&left, "%.5g·", math.Abs(a))
		}
		left.WriteString(names[j])
	}
	if left.Len() == 0 {
		left.WriteString("0")
	}
	if side < 0 {
		return fmt.Sprintf("%s ≥ %.5g", &left, 0-offset)
	}
	return fmt.Sprintf("%s ≤ %.5g", &left, offset)
}

// unitText returns what follows the bound of a row: the unit that all its terms share, such as " °C", or nothing.
func unitText(normal []float64, units []string) string {
	var used []string
	for j, unit := range units {
		if normal[j] != 0 {
			used = append(used, unit)
		}
	}
	used = slices.Compact(used)
	if len(used) != 1 || used[0] == "" {
		return ""
	}
	if strings.ContainsAny(used[0][:1], ".0123456789") { // "3 2 rad" would read as one number
		return " × " + used[0]
	}
	return " " + used[0]
}

// roundDown returns the largest number of three digits that is below x, so that advice errs on the side that works.
func roundDown(x float64) float64 {
	unit := math.Pow(10, math.Floor(math.Log10(x))-2)
	return (math.Ceil(x/unit) - 1) * unit
}

func bytesText(bytes int) string {
	if bytes < 1e6 {
		return fmt.Sprintf("%.1f kB", float64(bytes)/1e3)
	}
	return fmt.Sprintf("%.1f MB", float64(bytes)/1e6)
}
