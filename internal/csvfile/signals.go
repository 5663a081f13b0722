package csvfile

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tubempc/tubempc/internal/textfile"
)

// Vector describes a signal of a log. Its columns are named Symbol1, Symbol2, … or by Names.
type Vector struct {
	Symbol string
	Len    int
	// Names and Units have Len entries, which may be empty, or none.
	Names, Units []string
}

var (
	// withUnit matches "speed (m/s)" and "speed [m/s]", but not "x(1)".
	withUnit   = regexp.MustCompile(`^(.+?)\s*[(\[（［](.*\D.*)[)\]）］]$`)
	nameFiller = strings.NewReplacer(" ", "", "\u00a0", "", "_", "", "-", "", ".", "", "(", "", ")", "", "[", "", "]", "", "#", "")
	unitFiller = strings.NewReplacer(" ", "", "^", "", "*", "", "·", "", "(", "", ")", "", "[", "", "]", "",
		"²", "2", "³", "3", "°", "deg", "µ", "u", "μ", "u", "sec", "s")
)

func splitUnit(cell string) (name, unit string) {
	if m := withUnit.FindStringSubmatch(cell); m != nil {
		return m[1], m[2]
	}
	return cell, ""
}

// fold maps the spellings of a name to one.
func fold(name string) string { return strings.ToLower(nameFiller.Replace(name)) }

// nameIndex has the columns of a row by their names, with and without a unit.
type nameIndex struct{ exact, folded map[string][]int }

func (r row) index() nameIndex {
	index := nameIndex{map[string][]int{}, map[string][]int{}}
	add := func(columns map[string][]int, name string, j int) {
		if list := columns[name]; name != "" && (list == nil || list[len(list)-1] != j) {
			columns[name] = append(list, j)
		}
	}
	for j, cell := range r.cells {
		bare, _ := splitUnit(cell)
		for _, name := range []string{bare, cell} {
			add(index.exact, name, j)
			add(index.folded, fold(name), j)
		}
	}
	return index
}

// named returns the columns that have the name: those that spell it exactly, if there are any.
func (n nameIndex) named(name string) []int {
	if columns := n.exact[name]; columns != nil {
		return columns
	}
	return n.folded[fold(name)]
}

func (v Vector) numbered(i int) string { return v.Symbol + strconv.Itoa(i+1) }

func entry(list []string, i int) string { return row{cells: list}.cell(i) }

// mentions counts the entries of the vectors that a row names.
func (r row) mentions(vectors []Vector) (count int) {
	index := r.index()
	for _, v := range vectors {
		for i := range v.Len {
			if index.named(v.numbered(i)) != nil || index.named(entry(v.Names, i)) != nil {
				count++
			}
		}
	}
	return count
}

// find returns the column of each entry. A full set of numbered columns wins, since a simulation writes those
// beside others, such as v1 and margin, that may be a user's names too.
func (v Vector) find(header row) ([]int, error) {
	index := header.index()
	byNumber, byName := make([][]int, v.Len), make([][]int, v.Len)
	for i := range v.Len {
		byNumber[i], byName[i] = index.named(v.numbered(i)), index.named(entry(v.Names, i))
	}
	numbered := !slices.ContainsFunc(byNumber, func(found []int) bool { return found == nil })
	columns := make([]int, v.Len)
	for i := range columns {
		found := byName[i]
		if found == nil || numbered {
			found = byNumber[i]
		}
		if found == nil && v.Len == 1 {
			found = index.named(v.Symbol)
		}
		switch {
		case found == nil:
			wanted := v.numbered(i)
			if name := entry(v.Names, i); name != "" {
				wanted += " or " + textfile.Quote(name)
			}
			return nil, fmt.Errorf("no column is named %s; add it, or rename the one that holds it", wanted)
		case len(found) > 1:
			return nil, fmt.Errorf("columns %d and %d are both named %s; keep one", found[0]+1, found[1]+1, textfile.Quote(header.cell(found[0])))
		}
		columns[i] = found[0]
	}
	for i, found := range byName {
		if found != nil && found[0] != columns[i] && slices.Contains(columns, found[0]) {
			return nil, fmt.Errorf("%s is also the problem's name for %s; give the problem names that are not numbered in another order", textfile.Quote(header.cell(found[0])), v.numbered(i))
		}
	}
	for _, stray := range []string{v.numbered(-1), v.numbered(v.Len)} {
		if found := index.named(stray); found != nil && byNumber[0] != nil && !slices.Contains(columns, found[0]) {
			return nil, fmt.Errorf("there is a column %s, but the problem counts from %s to %s; number them so, or check that this is its log", stray, v.numbered(0), v.numbered(v.Len-1))
		}
	}
	return columns, nil
}

func (v Vector) checkUnits(header, units row, columns []int) error {
	for i, j := range columns {
		if err := checkUnit(header, units, j, Column{entry(v.Names, i), entry(v.Units, i)}, v.numbered(i)); err != nil {
			return err
		}
	}
	return nil
}

// checkUnit refuses a column j that states another unit than the problem. A dash states none.
func checkUnit(header, units row, j int, wanted Column, symbol string) error {
	_, unit := splitUnit(header.cell(j))
	if header.cell(j) == wanted.Name {
		unit = "" // the brackets are part of the name
	}
	unit = cmp.Or(unit, units.cell(j))
	got, want := unitFiller.Replace(unit), unitFiller.Replace(wanted.Unit)
	if got != "" && got != "-" && want != "" && !strings.EqualFold(got, want) {
		return fmt.Errorf("column %d is in %s, but the problem has %s in %s; convert it, or spell the unit as the problem does",
			j+1, textfile.Quote(unit), symbol, textfile.Quote(wanted.Unit))
	}
	return nil
}
