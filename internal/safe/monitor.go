package safe

import (
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/ocp"
)

// PlantRounding is the error of a disturbance that is recovered as x⁺ − Ax − Bu, as a share of
// the terms. It leaves room for the rounding of an observer and of a prediction over a delay.
const PlantRounding = 1e-12

// OriginShare is how much an operating point counts among those terms. Adding it and taking it off again costs
// a few roundings, far fewer than PlantRounding allows.
const OriginShare = 1e-3

// monitor tells whether the plant did what the model says.
type monitor struct {
	dynamics, magnitudes kernel.Matrix // [A B], and its entries without their signs
	facets, rounded      kernel.Matrix // the normals of the disturbances on w, and on w and the sizes of its terms
	offsets              kernel.Bounds
	w, terms, sizes      []float64 // terms follows w in memory
	origin               []float64 // what the rounding of the origin adds to the terms
	// For two states and one input, [A B] and each facet with its offset.
	planarDynamics [2][3]float64
	planarFacets   [][3]float64
}

// newMonitor returns a monitor for a set of disturbances.
func newMonitor(model *ocp.Model, set ocp.Halfspaces, origin []float64) monitor {
	n := model.States
	var dynamics, rounded [][]float64
	for _, row := range model.Dynamics.Rows() {
		dynamics = append(dynamics, magnitudes(1, row))
	}
	for _, normal := range set.Normals {
		rounded = append(rounded, slices.Concat(normal, magnitudes(-PlantRounding, normal)))
	}
	m := monitor{
		dynamics:   model.Dynamics,
		magnitudes: kernel.FromRows(dynamics, model.Stage),
		facets:     kernel.FromRows(set.Normals, n),
		rounded:    kernel.FromRows(rounded, 2*n),
		offsets:    kernel.NewBounds(set.Offsets),
		w:          make([]float64, 2*n),
		sizes:      make([]float64, model.Stage),
	}
	m.terms = m.w[n:]
	m.origin = make([]float64, n)
	if origin != nil {
		m.magnitudes.Mul(m.origin, magnitudes(OriginShare, origin))
		kernel.AddScaled(m.origin, 1, magnitudes(OriginShare, origin[:n]))
	}
	if n == 2 && model.Inputs == 1 {
		for i, row := range model.Dynamics.Rows() {
			m.planarDynamics[i] = [3]float64(row)
		}
		for i, normal := range set.Normals {
			m.planarFacets = append(m.planarFacets, [3]float64{normal[0], normal[1], set.Offsets[i]})
		}
	}
	return m
}

// magnitudes returns factor·|v|.
func magnitudes(factor float64, v []float64) []float64 {
	list := make([]float64, len(v))
	for i := range v {
		list[i] = factor * math.Abs(v[i])
	}
	return list
}

// expected reports whether x follows from the last state and input, applied = (x⁻, u⁻), by one of the
// disturbances. It is false if those are not listed.
func (m *monitor) expected(x, applied []float64) bool {
	if m.planarFacets != nil && m.insidePlanar((*[2]float64)(x), (*[3]float64)(applied)) {
		return true
	}
	m.dynamics.Mul(m.w, applied)
	kernel.Difference(m.w[:len(x)], x, m.w)
	if m.facets.Excess(m.w, m.offsets) <= 0 {
		return len(m.offsets) > 0
	}
	for i, v := range applied {
		m.sizes[i] = math.Abs(v)
	}
	m.magnitudes.Mul(m.terms, m.sizes)
	for i, v := range x {
		m.terms[i] += math.Abs(v) + m.origin[i]
	}
	return m.rounded.Excess(m.w, m.offsets) <= 0
}

// insidePlanar is the first test of expected, in registers.
func (m *monitor) insidePlanar(x *[2]float64, applied *[3]float64) bool {
	a := &m.planarDynamics
	w0 := x[0] - (a[0][0]*applied[0] + a[0][1]*applied[1] + a[0][2]*applied[2])
	w1 := x[1] - (a[1][0]*applied[0] + a[1][1]*applied[1] + a[1][2]*applied[2])
	for i := range m.planarFacets {
		if f := &m.planarFacets[i]; f[0]*w0+f[1]*w1 > f[2] {
			return false
		}
	}
	return true
}
