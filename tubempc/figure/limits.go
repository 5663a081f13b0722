package figure

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/internal/polygon"
	columns "github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

// timeline has what a problem's scenario does to its signals and limits at each step.
type timeline struct {
	form     *formulate.Spec
	scenario tubempc.Scenario
	// origin is the stacked (x, u) that the formulation is about.
	origin []float64
	// moved has the scenario's bounds in place of formulate.Limit.Bound, by the index of each limit that it moves.
	moved map[int][]float64
	// length is the number of steps after which no limit changes any more.
	length int
	// mixed says that more than X limits the state.
	mixed bool
}

func timelineOf(p tubempc.Problem) timeline {
	t := timeline{form: parts.Of(p).Spec, scenario: p.Scenario(), moved: map[int][]float64{}, length: 1}
	t.mixed = inspect.Mixed(p)
	t.origin = slices.Concat(t.form.Origin.State, t.form.Origin.Input)
	for _, c := range columns.ColumnsOf(t.form, columns.Names{}) {
		values := t.scenario[c.Name]
		if values == nil {
			continue
		}
		for j, limit := range c.Limits {
			t.moved[limit] = linalg.Times(c.Factors[j], values)
		}
		if c.Kind == columns.Bound || c.Kind == columns.Disturbance && !linalg.IsZero(t.direct(c.Index)) {
			t.length = max(t.length, len(values))
		}
	}
	return t
}

// direct returns column j of Dd.
func (t timeline) direct(j int) []float64 {
	return collect(linalg.Rows(t.form.Forecast.Dd), func(row []float64) float64 { return row[j] })
}

// disturbance returns the true d at a step, less the origin's.
func (t timeline) disturbance(step int) []float64 {
	d := make([]float64, len(t.form.Origin.Disturbance))
	for j, origin := range t.form.Origin.Disturbance {
		if values := t.scenario[fmt.Sprint("d", j+1)]; values != nil {
			d[j] = at(values, step) - origin
		}
	}
	return d
}

// room returns how far the origin is within each limit at a step.
func (t timeline) room(step int) []float64 {
	d := t.disturbance(step)
	room := make([]float64, len(t.form.Limits))
	for i, l := range t.form.Limits {
		room[i] = l.Room - floats.Dot(l.Disturbance, d)
		if bounds := t.moved[i]; bounds != nil {
			room[i] += at(bounds, step) - l.Bound
		}
	}
	return room
}

// roomRange returns the least and the most room that each limit leaves at any step.
func (t timeline) roomRange() (least, most []float64) {
	least, most = t.room(0), t.room(0)
	for step := 1; step < t.length; step++ {
		for i, room := range t.room(step) {
			least[i] = min(least[i], room)
			most[i] = max(most[i], room)
		}
	}
	return least, most
}

// limitKind picks some of a problem's limits.
type limitKind func(formulate.Limit) bool

func isHard(l formulate.Limit) bool { return !l.IsSoft() }
func anyLimit(formulate.Limit) bool { return true }

// set returns the deviations from the origin that keep some limits, given the room that each leaves. They are those of
// (x, u), or with rates of (x, uₖ − uₖ₋₁). It is the zero Polyhedron if there is no such limit.
func (t timeline) set(room []float64, rates bool, wanted limitKind) (geom.Polyhedron, error) {
	var normals [][]float64
	var offsets []float64
	for i, l := range t.form.Limits {
		if (l.Set == formulate.RateSet) == rates && wanted(l) && finite(room[i]) {
			normals = append(normals, slices.Concat(l.State, l.Input))
			offsets = append(offsets, room[i])
		}
	}
	if normals == nil {
		return geom.Polyhedron{}, nil
	}
	return geom.FromHalfspaces(normals, offsets)
}

// inPlane returns the states for which some input keeps those limits, in absolute units.
func (t timeline) inPlane(v View, room []float64, wanted limitKind) (shape, error) {
	if !t.mixed { // then X says all, and is cheaper to project
		kind := wanted
		wanted = func(l formulate.Limit) bool { return kind(l) && l.Set == formulate.StateSet }
	}
	set, err := t.set(room, false, wanted)
	if err == nil && set.Dim() != 0 && !t.mixed {
		set, err = firstCoordinates(set, len(t.form.Origin.State))
	}
	if err != nil || set.Dim() == 0 {
		return shape{unbounded: true}, err
	}
	allowed, err := v.project(set)
	if err != nil {
		return shape{}, fmt.Errorf("projecting the limits: %w", err)
	}
	return allowed.movedBy(v.point(t.origin)), nil
}

// limits shades the states that break a hard limit at every step whatever the input, and in another colour those that
// pass a soft one. It returns the others.
func (s *builder) limits(v View, p tubempc.Problem) (shape, error) {
	t := timelineOf(p)
	least, most := t.roomRange()
	hard, err := t.inPlane(v, most, isHard)
	if err != nil {
		return shape{}, err
	}
	allowed, tightest := hard, hard
	if t.form.HasSoftLimits() {
		if allowed, err = t.inPlane(v, most, anyLimit); err != nil {
			return shape{}, err
		}
		tightest = allowed
	}
	if !slices.Equal(least, most) {
		if tightest, err = t.inPlane(v, least, anyLimit); err != nil {
			return shape{}, err
		}
	}

	label := "outside X"
	if t.mixed {
		label = "outside the limits"
	}
	if !allowed.same(hard) {
		s.shadeOutside("past a soft limit", softStyle, allowed, hard)
		label = "outside the hard limits"
	}
	if !tightest.same(allowed) {
		s.shape("tightest limits", style{line: tightestLine}, tightest)
		label = strings.Replace(label, "X", "the limits", 1) + " at their widest"
	}
	s.shadeOutside(label, forbidden, hard, shape{unbounded: true})
	return allowed, nil
}

// shadeOutside shades what lies outside one shape, and within another.
func (s *builder) shadeOutside(label string, look style, inner, outer shape) {
	if len(inner.keyPoints()) == 0 {
		return
	}
	s.name(label, look)
	s.add(func(p dataCanvas) {
		// Each side in turn takes its part of what is left, so that no part is shaded twice.
		inside, left := p.corners(inner), p.corners(outer)
		for i, from := range inside {
			to := inside[(i+1)%len(inside)]
			a, b := to[1]-from[1], from[0]-to[0]
			if c := a*from[0] + b*from[1]; a != 0 || b != 0 {
				p.polygon(style{fill: look.fill}, polygon.Cut(left, -a, -b, -c))
				left = polygon.Cut(left, a, b, c)
			}
		}
		p.polygon(look.lineOnly(), inside)
	})
}

// sameBound is the relative difference below which two bounds differ only by the rounding of a linear program.
const sameBound = 1e-9

func nearlyEqual(a, b float64) bool {
	return a == b || math.Abs(a-b) <= sameBound*min(math.Abs(a), math.Abs(b)) || math.IsNaN(a) && math.IsNaN(b)
}

// same reports whether two shapes have the same key points, in any order.
func (s shape) same(other shape) bool {
	points, others := s.keyPoints(), other.keyPoints()
	isMissing := func(point []float64) bool {
		return !slices.ContainsFunc(others, func(q []float64) bool { return slices.EqualFunc(point, q, nearlyEqual) })
	}
	return len(points) == len(others) && !slices.ContainsFunc(points, isMissing)
}
