package tubempc

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// sceneSteps is the length of a random closed loop.
const sceneSteps = 40

// scene is a random problem with all that will happen to it.
type scene struct {
	Spec
	// truth has the true value of each signal that is told ahead.
	truth Scenario
	// center is a steady state within the limits, and stateUnits the size of each state.
	center     OperatingPoint
	stateUnits []float64
}

func seededDice(seed int) dice { return dice{rand.New(rand.NewPCG(uint64(seed), 7))} }

func (d dice) sign() float64 { return float64(1 - 2*d.IntN(2)) }

// held returns values that each last for a few steps, so that a plant has the time to reach a limit.
func held[Value any](d dice, draw func() Value) (values []Value) {
	for len(values) < 2*sceneSteps {
		values = append(values, slices.Repeat([]Value{draw()}, 1+d.IntN(1+d.IntN(20)))...)
	}
	return values
}

// scene adds each feature with a chance of its own to a problem about the origin.
func (d dice) scene() scene {
	n := 1 + d.IntN(3)
	m := 1 + d.IntN(min(n, 2))
	s := scene{Spec: d.generalSpec(n, m), truth: Scenario{}, stateUnits: slices.Repeat([]float64{1}, n)}
	s.Setpoints = s.Setpoints[:min(len(s.Setpoints), 1)]
	s.U0 = orZeros(s.U0, m)
	if s.U.Dim() != 0 && must(halfspacesOf(s.U)).Margin(s.U0) < 0 {
		clear(s.U0)
	}
	if d.oneIn(4) {
		d.redrawOutputs(&s)
	}
	outputs := s.outputCount()
	if s.V.Dim() == outputs && d.oneIn(2) {
		s.Cm = s.C
	}
	if d.oneIn(3) {
		s.OutputWeight = d.weight(outputs)
	}
	if d.oneIn(4) {
		s.ControlHorizon = 1 + d.IntN(s.N)
	}
	sets := []geom.Polyhedron{s.X, s.Y, s.XU, s.DU}
	for i, soft := range []*Softness{&s.SoftX, &s.SoftY, &s.SoftXU, &s.SoftDU} {
		if sets[i].Dim() != 0 && d.oneIn(4) {
			for range must(halfspacesOf(sets[i])).Offsets {
				soft.ByRow = append(soft.ByRow, float64(min(d.IntN(3), 1))*d.decades(0, 3))
			}
		}
	}
	s.center = OperatingPoint{X: make([]float64, n), U: make([]float64, m), Y: make([]float64, outputs)}
	if !d.oneIn(4) {
		s.Preview = []int{1, 2 + d.IntN(4), WholeHorizon}[d.IntN(3)]
		d.addDisturbances(&s)
		d.addSignals(&s)
	}
	return s
}

// redrawOutputs gives a scene fewer or more outputs than inputs.
func (d dice) redrawOutputs(s *scene) {
	n, m := s.B.Dims()
	outputs := []int{max(m-1, 1), m + 1}[d.IntN(2)]
	s.C = d.matrix(outputs, n)
	s.D = nil
	s.SetpointWeight = nil
	if s.Y.Dim() != 0 {
		s.Y = d.box(outputs, 6, false)
	}
	if s.tracks() {
		s.Setpoints = []Setpoint{{Value: d.vector(outputs)}}
	}
}

// addDisturbances has each measured disturbance sweep its range at its largest rate.
func (d dice) addDisturbances(s *scene) {
	n, _ := s.B.Dims()
	count := d.IntN(3)
	if count == 0 {
		return
	}
	s.center.D = make([]float64, count)
	s.Bd = linalg.Scaled(0.2, d.matrix(n, count))
	if d.oneIn(2) {
		s.Dd = d.matrix(s.outputCount(), count)
	}
	b := &s.MeasuredDisturbance
	for j := range count {
		lower, upper, change := -d.between(0.1, 1), d.between(0.1, 1), d.decades(-1.5, 0.3)
		b.Lower = append(b.Lower, lower)
		b.Upper = append(b.Upper, upper)
		b.Change = append(b.Change, change)
		b.Error = append(b.Error, float64(d.IntN(2))*d.between(0, 0.15))
		name, value := fmt.Sprint("d", j+1), d.between(lower, upper)
		for _, direction := range held(d, d.sign) {
			value = min(max(value+direction*change, lower), upper)
			s.truth[name] = append(s.truth[name], value)
		}
	}
}

// addSignals adds references, prices, and bounds that are at times looser than the problem's.
func (d dice) addSignals(s *scene) {
	_, m := s.B.Dims()
	counts := []int{s.outputCount(), m, m}
	for kind, symbol := range []string{"r", "ur", "price"} {
		if d.oneIn(2) || symbol == "r" && !s.tracks() {
			continue
		}
		size := d.decades(-1, 1.5)
		for i := range counts[kind] {
			s.truth[fmt.Sprint(symbol, i+1)] = held(d, func() float64 { return size * d.NormFloat64() })
		}
	}
	for i, set := range []geom.Polyhedron{s.X, s.U, s.Y} {
		rows := must(halfspacesOf(set))
		for row, normal := range rows.Normals {
			if name := boundName("xuy"[i:i+1], normal); name != "" && d.oneIn(4) {
				fixed := rows.Offsets[row] / floats.Sum(normal)
				s.truth[name] = held(d, func() float64 { return fixed * (1 + float64(d.IntN(2))*d.Float64()) })
			}
		}
	}
}

// boundName returns the name of the bound that a row is, or "" unless it is on one coordinate. A cut may be one by chance.
func boundName(symbol string, normal []float64) string {
	j := floats.MaxIdx(column(normal, math.Abs))
	if symbol == "" || floats.Norm(normal, 1) != math.Abs(normal[j]) {
		return ""
	}
	return fmt.Sprint(symbol, j+1, map[bool]string{true: ".upper", false: ".lower"}[normal[j] > 0])
}

// mapped returns the set of scale·x + shift, with its rows in the same order and of the same value.
func mapped(set geom.Polyhedron, scale, shift []float64) geom.Polyhedron {
	if set.Dim() == 0 {
		return set
	}
	rows := must(halfspacesOf(set))
	for i, normal := range rows.Normals {
		rows.Normals[i] = linalg.Divided(normal, scale)
		rows.Offsets[i] += floats.Dot(rows.Normals[i], shift)
	}
	return must(rows.Set(set.Dim()))
}

func ones(count int) []float64 { return slices.Repeat([]float64{1}, count) }

// mapSignals replaces each entry of the signals with a symbol by scale·value + shift.
func (s *scene) mapSignals(symbol string, scale, shift []float64) {
	s.truth = maps.Clone(s.truth)
	for i := range scale {
		for _, suffix := range []string{"", ".lower", ".upper"} {
			if name := fmt.Sprint(symbol, i+1, suffix); s.truth[name] != nil {
				s.truth[name] = column(s.truth[name], func(v float64) float64 { return scale[i]*v + shift[i] })
			}
		}
	}
}

// changeSignals restates all sets and signals for the units of x and u, about a new center.
func (s *scene) changeSignals(x, u []float64, center OperatingPoint) {
	m, outputs, count := len(u), len(center.Y), len(center.D)
	s.X = mapped(s.X, x, center.X)
	s.U = mapped(s.U, u, center.U)
	s.Y = mapped(s.Y, ones(outputs), center.Y)
	s.XU = mapped(s.XU, slices.Concat(x, u), slices.Concat(center.X, center.U))
	s.DU = mapped(s.DU, u, make([]float64, m))
	s.U0 = linalg.Plus(floats.MulTo(make([]float64, m), u, s.U0), center.U)
	s.Setpoints = column(s.Setpoints, func(r Setpoint) Setpoint { return Setpoint{Value: linalg.Plus(r.Value, center.Y)} })
	if b := &s.MeasuredDisturbance; b.Lower != nil {
		b.Lower = linalg.Plus(b.Lower, center.D)
		b.Upper = linalg.Plus(b.Upper, center.D)
	}
	s.mapSignals("x", x, center.X)
	s.mapSignals("u", u, center.U)
	s.mapSignals("ur", u, center.U)
	s.mapSignals("price", linalg.Divided(ones(m), u), make([]float64, m))
	s.mapSignals("y", ones(outputs), center.Y)
	s.mapSignals("r", ones(outputs), center.Y)
	s.mapSignals("d", ones(count), center.D)
	s.center = center
}

// inUnits returns a scene about the origin with each state and input in a unit of its own.
func (d dice) inUnits(s scene) scene {
	n, m := s.B.Dims()
	unit := func(float64) float64 { return d.decades(-3, 3) }
	x, u := column(ones(n), unit), column(ones(m), unit)
	perX, perU := linalg.Divided(ones(n), x), linalg.Divided(ones(m), u)
	scale := func(target *mat.Matrix, rows, columns []float64) {
		if *target == nil {
			return
		}
		scaled := linalg.Copy(*target)
		factor := func(list []float64, i int) float64 { return valueAt(append(list, 1), min(i, len(list))) }
		scaled.Apply(func(i, j int, v float64) float64 { return factor(rows, i) * v * factor(columns, j) }, scaled)
		*target = scaled
	}
	if s.E == nil {
		s.W = mapped(s.W, x, make([]float64, n))
	}
	scale(&s.A, x, perX)
	scale(&s.B, x, perU)
	scale(&s.E, x, nil)
	scale(&s.Bd, x, nil)
	scale(&s.C, nil, perX)
	scale(&s.Cm, nil, perX)
	scale(&s.D, nil, perU)
	scale(&s.Q, perX, perX)
	scale(&s.P, perX, perX)
	scale(&s.S, perX, perU)
	scale(&s.R, perU, perU)
	scale(&s.DR, perU, perU)
	scale(&s.K, u, perX)
	s.Epsilon = 0
	s.stateUnits = x
	s.changeSignals(x, u, s.center)
	return s
}

// The ways to move a scene away from the origin.
const (
	byOperatingPoint = iota
	byDrift          // with no operating point, so that the limits need not hold the origin
	bySteadyState    // likewise, to where the plant can rest by itself
	waysToMove
)

// moved returns a scene about the origin with its limits about another center.
func (d dice) moved(s scene, way int) scene {
	n, m := s.B.Dims()
	size := d.decades(0, 2.5)
	inputUnits := make([]float64, m)
	for j := range inputUnits {
		inputUnits[j] = 1 / math.Sqrt(s.R.At(j, j))
	}
	center := OperatingPoint{
		X: linalg.Times(size, d.vector(n)),
		U: linalg.Times(size, d.vector(m)),
		Y: linalg.Times(size, d.vector(s.outputCount())),
	}
	floats.Mul(center.X, s.stateUnits)
	floats.Mul(center.U, inputUnits)
	if s.Bd != nil {
		center.D = linalg.Times(size, d.vector(len(s.center.D)))
	}
	switch way {
	case byOperatingPoint:
		s.OperatingPoint = center
	case bySteadyState:
		steady := linalg.Apply(linalg.SteadyStates(s.A, s.B), d.vector(m))
		floats.Scale(size/floats.Norm(linalg.Divided(steady, slices.Concat(s.stateUnits, inputUnits)), 2), steady)
		center.X, center.U = steady[:n], steady[n:]
		clear(center.D)
	case byDrift:
		if s.MeasuredDisturbance.Lower == nil { // nothing else tells a controller where d lies
			clear(center.D)
		}
		s.Drift = linalg.Minus(center.X, s.next(center.X, center.U, center.D))
	}
	center.Y = s.output(center.X, center.U, center.D)
	s.changeSignals(ones(n), ones(m), center)
	return s
}

// affine returns base + onX·x + onU·u + onD·d, in deviations from the operating point.
func (s *scene) affine(base []float64, onX, onU, onD mat.Matrix, x, u, d []float64) []float64 {
	rows, _ := onX.Dims()
	sum, point := orZeros(base, rows), s.OperatingPoint
	for i, gain := range []mat.Matrix{onX, onU, onD} {
		if signal := [][]float64{x, u, d}[i]; gain != nil {
			floats.Add(sum, linalg.Apply(gain, linalg.Minus(signal, orZeros([][]float64{point.X, point.U, point.D}[i], len(signal)))))
		}
	}
	return sum
}

// next and output are the plant as the Spec states it, without w.
func (s *scene) next(x, u, d []float64) []float64 {
	return linalg.Plus(s.affine(s.OperatingPoint.X, s.A, s.B, s.Bd, x, u, d), orZeros(s.Drift, len(x)))
}

func (s *scene) output(x, u, d []float64) []float64 {
	return s.affine(s.OperatingPoint.Y, s.C, s.D, s.Dd, x, u, d)
}

// signalAt returns the entries of a signal at a step, or nil if there is no such signal.
func signalAt(signals Scenario, symbol string, step int) (values []float64) {
	for i := 1; signals[fmt.Sprint(symbol, i)] != nil; i++ {
		values = append(values, valueAt(signals[fmt.Sprint(symbol, i)], step))
	}
	return values
}

// sceneLimit is a row of one of the sets X, U, Y, XU and dU, which set counts from 0.
type sceneLimit struct {
	set           int
	normal        []float64
	bound, weight float64
}

const (
	onState = iota
	onInput
	onOutput
	onBoth
	onRate
)

// limitsAt returns the limits with the moving bounds of a step.
func (s *scene) limitsAt(signals Scenario, step int) (limits []sceneLimit) {
	for i, set := range []geom.Polyhedron{s.X, s.U, s.Y, s.XU, s.DU} {
		rows := must(halfspacesOf(set))
		weights := orZeros([]Softness{s.SoftX, {}, s.SoftY, s.SoftXU, s.SoftDU}[i].ByRow, len(rows.Offsets))
		for row, normal := range rows.Normals {
			l := sceneLimit{i, normal, rows.Offsets[row], weights[row]}
			if moving := signals[boundName([]string{"x", "u", "y", "", ""}[i], normal)]; moving != nil {
				l.bound = floats.Sum(normal) * valueAt(moving, step)
			}
			limits = append(limits, l)
		}
	}
	return limits
}

// scaleDisturbances multiplies W, V and all about the measured disturbances of a scene about the origin.
func (s *scene) scaleDisturbances(factor float64) {
	for _, set := range []*geom.Polyhedron{&s.W, &s.V} {
		if set.Dim() != 0 {
			*set = must(set.Scale(factor))
		}
	}
	for _, gain := range []*mat.Matrix{&s.Bd, &s.Dd} {
		if *gain != nil {
			*gain = linalg.Scaled(factor, *gain)
		}
	}
}

func (s *scene) String() string {
	p, err := NewProblem(s.Spec)
	if err != nil {
		return err.Error()
	}
	return string(must(p.MarshalJSON()))
}
