package figure

import (
	"math"
	"slices"
	"strings"

	"gonum.org/v1/plot/vg/draw"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

// bounds has a signal's lower and upper bound at each step. The last row holds for all later steps.
// A bound is NaN where there is none, and so is a soft one that is no tighter than the hard one.
type bounds struct{ hard, soft [][]float64 }

// boundsOf returns what a problem's limits imply for an entry of a signal, over some steps.
func boundsOf(p tubempc.Problem, g signal, i, steps int) (bounds, error) {
	t := timelineOf(p)
	var b bounds
	var last []float64
	var hard, soft []float64
	for step := range max(min(steps, t.length), 1) {
		if room := t.room(step); step == 0 || !slices.Equal(room, last) {
			var err error
			if hard, soft, err = t.ranges(room, g.rate, g.row(p, i)); err != nil {
				return bounds{}, err
			}
			last = room
		}
		level := g.level(t, i, step)
		b.hard = append(b.hard, []float64{level + hard[0], level + hard[1]})
		b.soft = append(b.soft, []float64{level + soft[0], level + soft[1]})
	}
	return b, nil
}

// widestBounds returns bounds that stand for a plan whose step is not known: the widest that the scenario has.
func widestBounds(p tubempc.Problem, g signal, i int) (bounds, error) {
	b, err := boundsOf(p, g, i, math.MaxInt)
	if err != nil {
		return bounds{}, err
	}
	widest := func(rows [][]float64) [][]float64 { // NaN, for no bound, wins
		return [][]float64{{slices.Min(entries(rows, 0)), slices.Max(entries(rows, 1))}}
	}
	return bounds{hard: widest(b.hard), soft: widest(b.soft)}, nil
}

func entries(rows [][]float64, i int) []float64 {
	return collect(rows, func(row []float64) float64 { return row[i] })
}

// ranges returns the least and the greatest deviation of row·(x, u) under the hard limits, and under all.
func (t timeline) ranges(room []float64, rates bool, row []float64) (hard, soft []float64, err error) {
	under := func(wanted limitKind) ([]float64, error) {
		set, err := t.set(room, rates, wanted)
		if err != nil || set.Dim() == 0 {
			return []float64{math.Inf(-1), math.Inf(1)}, err
		}
		return extent(set, row)
	}
	if hard, err = under(isHard); err != nil {
		return nil, nil, err
	}
	soft = slices.Clone(hard)
	if t.form.HasSoftLimits() {
		soft, err = under(anyLimit)
	}
	if err == nil && soft[0] > soft[1] { // the hard limits leave no way to keep the soft ones
		soft, err = under(formulate.Limit.IsSoft)
	}
	if err != nil {
		return nil, nil, err
	}
	for side := range hard {
		if !finite(soft[side]) || nearlyEqual(soft[side], hard[side]) {
			soft[side] = math.NaN()
		}
		if !finite(hard[side]) {
			hard[side] = math.NaN()
		}
	}
	return hard, soft, nil
}

func (b bounds) same(other bounds) bool {
	sameRow := func(a, b []float64) bool { return slices.EqualFunc(a, b, nearlyEqual) }
	return slices.EqualFunc(b.hard, other.hard, sameRow) && slices.EqualFunc(b.soft, other.soft, sameRow)
}

// clock places the steps of a signal on the time axis.
type clock struct {
	period float64
	held   bool // whether a value lasts for its step
}

// bounds draws the hard and the soft bounds of some steps, and makes room for those that are near the data.
func (s *builder) bounds(b bounds, steps int, time clock) {
	levels := slices.Concat(
		s.boundLines("limit", limitLine, b.hard, steps, time),
		s.boundLines("soft limit", softStyle.line, b.soft, steps, time))
	s.y.includeNear(1, levels...)
}

// boundLines draws the two sides of one kind of bounds, and returns their values. The legend gives the values of those
// that stay the same, as one that is far from the data stays out of view.
func (s *builder) boundLines(noun string, line draw.LineStyle, rows [][]float64, steps int, time clock) []float64 {
	var fixed, moving []float64
	for side := range 2 {
		values := entries(rows, side)
		differs := func(v float64) bool { return !nearlyEqual(v, values[0]) }
		if !slices.ContainsFunc(values, differs) {
			if finite(values[0]) {
				fixed = append(fixed, values[0])
			}
			continue
		}
		look := style{line: line}
		s.name("moving "+noun, look)
		points := overTime(extended(rows, steps), side, 0, time.period, time.held)
		s.add(func(p dataCanvas) { p.series(look, points) })
		moving = append(moving, values...)
	}
	if len(fixed) == 2 {
		noun += "s"
	}
	label := noun + " at " + strings.Join(boundTexts(fixed), " and ")
	for _, bound := range fixed {
		s.horizontal(label, line, bound)
	}
	return append(fixed, moving...)
}

// boundTexts writes bounds with four digits, or with more if two are close beside their size, as 499.95 and 500.05 are.
func boundTexts(values []float64) []string {
	digits := 4
	if len(values) == 2 && values[1] > values[0] {
		size := max(math.Abs(values[0]), math.Abs(values[1]))
		digits += min(max(int(math.Log10(size/(values[1]-values[0]))), 0), 8)
	}
	rounding := sameBound * linalg.AbsDot(values, slices.Repeat([]float64{1e-3}, len(values)))
	return collect(values, func(v float64) string {
		if math.Abs(v) < rounding { // a bound at 0 that was restated about the origin
			v = 0
		}
		return number(v, digits)
	})
}

// extended returns the rows of some steps, of which the last given one holds for all later ones.
func extended[Row any](rows []Row, steps int) []Row {
	all := make([]Row, steps)
	for step := range all {
		all[step] = at(rows, step)
	}
	return all
}

// excess is a step at which a signal is past a bound.
type excess struct {
	step         int
	value, bound float64
}

// excesses returns the steps at which values lie past their bounds by more than rounding.
func excesses(values []float64, rows [][]float64) []excess {
	var size float64
	for _, v := range values {
		if finite(v) {
			size = max(size, math.Abs(v))
		}
	}
	var list []excess
	for step, v := range values {
		lower, upper := at(rows, step)[0], at(rows, step)[1]
		if v < lower-sameBound*size {
			list = append(list, excess{step, v, lower})
		} else if v > upper+sameBound*size {
			list = append(list, excess{step, v, upper})
		}
	}
	return list
}

// pastBounds marks where runs passed their soft bounds, and apart from that where they broke their hard ones.
func (s *builder) pastBounds(runs []drawnRun, g signal, i int, each []bounds, time clock) {
	var passed, broken []excess
	for series, c := range runs {
		values := entries(c.shown(g), i)
		passed = append(passed, excesses(values, each[series].soft)...)
		past := excesses(values, each[series].hard)
		if past == nil {
			continue
		}
		steps := c.Broken() // which has the last word on what is rounding
		broken = append(broken, slices.DeleteFunc(past, func(e excess) bool {
			_, found := slices.BinarySearch(steps, e.step)
			return !found
		})...)
	}
	s.excesses("soft limit passed", passedStyle, passed, time)
	s.excesses("limit broken", brokenStyle, broken, time)
}

// excesses draws a stem from the bound to each value, with a marker, as the stem may be too short to see.
func (s *builder) excesses(label string, look style, list []excess, time clock) {
	if len(list) == 0 {
		return
	}
	most := slices.Max(collect(list, func(e excess) float64 { return math.Abs(e.value - e.bound) }))
	s.name(label+" by up to "+number(most, 3), look.markersOnly())
	s.add(func(p dataCanvas) {
		for _, e := range list {
			t := float64(e.step) * time.period
			p.series(look.lineOnly(), [][]float64{{t, e.bound}, {t, e.value}})
			p.series(look.markersOnly(), [][]float64{{t, e.value}})
		}
	})
	for _, e := range list {
		s.y.include(e.bound)
	}
}
