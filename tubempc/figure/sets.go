package figure

import (
	"cmp"
	"fmt"
	"math"
	"reflect"
	"slices"

	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/polygon"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

// NamedSet is a set with its label in the legend.
type NamedSet struct {
	label string
	set   geom.Set
}

// Named labels a set for Sets.
func Named(label string, set geom.Set) NamedSet { return NamedSet{label, set} }

// Sets draws sets of one dimension, projected on the first two coordinates. They may be flat, empty or
// unbounded. Sets of one coordinate are drawn as bars.
//
//	figure.Sets(figure.Named("X_T", sets.Terminal()), figure.Named("Z", sets.Tube()))
func Sets(sets ...NamedSet) (*plot.Plot, error) { return View{}.Sets(sets...) }

// Growth draws Z and some of the partial sums Fₛ that lead to it.
func Growth(sets tubempc.TubeSets) (*plot.Plot, error) { return View{}.Growth(sets) }

// Tightening draws X, X ⊖ Z, X_T and Z. With Y or XU, the first two are the states for which some input keeps all limits.
func Tightening(sets tubempc.TubeSets) (*plot.Plot, error) { return View{}.Tightening(sets) }

// Terminal draws X_T and some of the iterates that shrink to it, where the last input and the steady state
// are those of the problem's Origin.
func Terminal(sets tubempc.TubeSets) (*plot.Plot, error) { return View{}.Terminal(sets) }

// Sets is the function Sets in this view.
func (v View) Sets(sets ...NamedSet) (*plot.Plot, error) {
	return v.overlay("", tubempc.Problem{}, sets)
}

// Growth is the function Growth in this view.
func (v View) Growth(sets tubempc.TubeSets) (*plot.Plot, error) {
	p, z := sets.Problem(), sets.TubeConstruction()
	n, _ := p.Dims()
	var list []NamedSet
	var err error
	add := func(label string, set geom.Sum, setErr error) {
		if err = cmp.Or(err, setErr); err == nil && set.Dim() > n { // with rates, the last input follows the state
			set, err = set.Image(linalg.Padded(linalg.Identity(n), n, set.Dim()))
		}
		if err == nil {
			set, err = set.Translate(p.Origin().X)
		}
		list = append(list, Named(label, set))
	}
	if n == 0 {
		return nil, emptyError("sets")
	}
	add(tubeLabel(p), sets.Tube(), nil)
	if p.Delay() > 0 || p.Measurement() != nil {
		list[0].label = "Z with the error of predicting or estimating x"
		add(tubeLabel(p), z.Set(), nil)
	}
	for _, terms := range slices.Backward(subsample(z.Terms() - 1)) {
		partial, err := z.Partial(terms)
		add(fmt.Sprint("s = ", terms), partial, err)
	}
	if err != nil {
		return nil, err
	}
	return v.overlay(fmt.Sprintf("Z, of %d terms, and the sums of its first s", z.Terms()), p, list)
}

// Tightening is the function Tightening in this view.
func (v View) Tightening(sets tubempc.TubeSets) (*plot.Plot, error) {
	p := sets.Problem()
	if sets.Tube().Dim() == 0 {
		return nil, emptyError("sets")
	}
	tube, err := sets.Tube().Translate(p.Origin().X)
	if err != nil {
		return nil, err
	}
	var list []NamedSet
	if inspect.Mixed(p) {
		allowed, tightened, err := inspect.States(sets)
		if err != nil {
			return nil, err
		}
		list = []NamedSet{Named("within the limits", allowed), Named("within the tightened limits", tightened)}
	} else if x := p.Spec().X; x.Dim() != 0 {
		list = []NamedSet{Named("X", x), Named("X ⊖ Z", sets.States())}
	}
	softOnState := func(l tubempc.Limit) bool { return l.Soft > 0 && l.Set != formulate.RateSet }
	if list != nil && slices.ContainsFunc(sets.Limits(), softOnState) {
		list[0].label += " (with the soft limits)"
	}
	if !p.Spec().NoTerminal && !inspect.Scaled(p) {
		list = append(list, Named(terminalLabel(sets), sets.Terminal()))
	}
	return v.overlay("The limits, tightened by the tube", p, append(list, Named(tubeLabel(p), tube)))
}

// tubeLabel names Z, which is a set of deviations and is drawn about the state of the problem's Origin.
func tubeLabel(p tubempc.Problem) string {
	if linalg.IsZero(p.Origin().X) {
		return "Z"
	}
	return "Z about the steady state"
}

// Terminal is the function Terminal in this view.
func (v View) Terminal(sets tubempc.TubeSets) (*plot.Plot, error) {
	p, construction := sets.Problem(), sets.TerminalConstruction()
	if spec := p.Spec(); spec.NoTerminal || inspect.Scaled(p) {
		return nil, invalid("the problem has no terminal set to draw")
	} else if spec.Terminal.Dim() != 0 {
		return v.overlay("The terminal set, as given", p, []NamedSet{Named(terminalLabel(sets), sets.Terminal())})
	}
	if isProved(sets) {
		return v.overlay("The terminal set", p, []NamedSet{Named(terminalLabel(sets), sets.Terminal())})
	}
	n, _ := p.Dims()
	var list []NamedSet
	for _, count := range subsample(construction.Steps()) {
		iterate, err := construction.Iterate(count - 1)
		if err == nil {
			iterate, err = firstCoordinates(iterate, n)
		}
		if origin := p.Origin().X; err == nil && !linalg.IsZero(origin) {
			iterate, err = iterate.Translate(origin)
		}
		if err != nil {
			return nil, err
		}
		list = append(list, Named(fmt.Sprint("k = ", count-1), iterate))
	}
	list = append(list, Named(fmt.Sprintf("%s (k = %d)", terminalLabel(sets), construction.Steps()), sets.Terminal()))
	return v.overlay("States that keep the limits for k steps", p, list)
}

// firstCoordinates returns the part of a set around the origin in which all coordinates after the first n are zero.
func firstCoordinates(set geom.Polyhedron, n int) (geom.Polyhedron, error) {
	normals, offsets, err := set.Halfspaces()
	if err != nil || set.Dim() == n {
		return set, err
	}
	if len(normals) == 0 {
		return geom.Universe(n), nil
	}
	return geom.FromHalfspaces(collect(normals, func(normal []float64) []float64 { return normal[:n] }), offsets)
}

// subsample returns up to five numbers from 1 to last, which lie closer together at the start, where sets change most.
func subsample(last int) []int {
	const most = 5
	var list []int
	for i := range min(last, most) {
		list = append(list, max(i+1, int(math.Pow(float64(last), float64(i)/most))))
	}
	return list
}

// setStyle is fainter among many sets, whose fills add up.
func setStyle(series, count int) style {
	return style{fill: faded(colorOf(series), min(0.14, 0.24/float64(count))), line: seriesStyle(series).line}
}

// overlay draws sets of the states of a problem, which may be the zero value.
func (v View) overlay(title string, p tubempc.Problem, sets []NamedSet) (*plot.Plot, error) {
	absent := func(s NamedSet) bool {
		value := reflect.ValueOf(s.set)
		return s.set == nil || value.Kind() == reflect.Pointer && value.IsNil() || s.set.Dim() == 0
	}
	if len(sets) == 0 || slices.ContainsFunc(sets, absent) {
		return nil, emptyError("sets")
	}
	dim := sets[0].set.Dim()
	if i := slices.IndexFunc(sets, func(s NamedSet) bool { return s.set.Dim() != dim }); i >= 0 {
		return nil, invalid("%q has %d coordinates and the first set %d; draw it in a figure of its own", sets[i].label, sets[i].set.Dim(), dim)
	}
	v, err := v.in(dim)
	if err != nil {
		return nil, err
	}
	labels := p.StateLabels()
	var anchor [2]float64
	if origin := p.Origin().X; len(origin) == dim {
		anchor = [2]float64(v.point(append(origin, 0)))
	}
	for i := len(labels); i < dim; i++ {
		labels = append(labels, fmt.Sprint("x", i+1))
	}
	s := newBuilder(title, labels[v.X], append(labels, "")[v.Y], linear, linear)
	unbounded := false
	for i, named := range sets {
		var set shape
		if dim == 1 {
			set, err = bar(named.set, -float64(i))
		} else {
			set, err = v.project(named.set)
		}
		if err != nil {
			return nil, fmt.Errorf("projecting %q: %w", named.label, err)
		}
		set.anchor = anchor
		if set.empty() {
			named.label += " (empty)"
		}
		s.shape(named.label, setStyle(i, len(sets)), set)
		s.fit(set.keyPoints()...)
		unbounded = unbounded || set.unbounded
	}
	if unbounded { // show that it goes on
		const more = 0.2
		s.fit(anchor[:])
		size := max(s.x.high-s.x.low, s.y.high-s.y.low)
		for _, axis := range []*span{&s.x, &s.y} {
			room := more * (axis.high - axis.low)
			if room == 0 {
				room = size
			}
			axis.include(axis.low-room, axis.high+room)
		}
	}
	return s.finishIn(dim)
}

// bar gives an interval some height around y.
func bar(set geom.Set, y float64) (shape, error) {
	const half = 0.3
	right, err := set.Support([]float64{1})
	if err != nil || math.IsInf(right, -1) {
		return shape{}, err
	}
	left, err := set.Support([]float64{-1})
	if finite(left) && finite(right) {
		return shape{outline: polygon.Box(-left, y-half, right, y+half)}, err
	}
	rows := [][3]float64{{0, 1, y + half}, {0, -1, half - y}, {1, 0, right}, {-1, 0, left}}
	return shape{unbounded: true, rows: slices.DeleteFunc(rows, func(row [3]float64) bool { return !finite(row[2]) })}, err
}
