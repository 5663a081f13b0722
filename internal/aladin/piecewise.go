package aladin

import (
	"context"
	"math"
	"slices"
	"unsafe"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// nowhere is the neighbour across the edge of the feasible set. It also caps regions and rows.
	nowhere = math.MaxUint16
	// BorderTolerance is how far past a facet a point still belongs to a region, as a share of the distance from the origin to
	// the nearest limit. The laws of neighbours agree on the facet, so the error that it admits is of the same size.
	BorderTolerance = 1e-11
	// BorderRounding widens that for far-off parameters, as a share of their distance from the set.
	BorderRounding = 1e-13
)

// piecewiseAffine is the piecewise affine solution of a stageProblem, with each affine law in factored form.
// With the region's active rows A (of unit length), their residuals r at the parameter, and AΣ⁻¹A' = R'R,
//
//	μ = R⁻¹R'⁻¹ r,   ξ = target − Σ⁻¹A'μ.
//
// All regions share the rows, so a region stores only R⁻¹ and the names of its facets: a tenth of
// the memory of a gain and hyperplanes. Points are located by walking from region to region.
type piecewiseAffine struct {
	size, states int           // of the target, and of x (zero past the first stage)
	rows         []float64     // for each row a'ξ + s'x ≤ b: a, s, b and Σ⁻¹a
	small        []smallRow    // the same for the planar kernels
	tube         kernel.Matrix // the facets of Z, to see quickly that none of its many facets is active; only with small
	tubeOffsets  kernel.Bounds
	regions      []region
	facets       []facet
	factors      []float64 // each region's R⁻¹, packed by columns
	tolerance    float64
}

// region's facets start at facets[first] with its active rows, whose multipliers must not be negative.
type region struct {
	first, factor uint32
	active, count uint16
}

// facet is a row and the region that lies across it.
type facet struct{ row, next uint16 }

func (m *piecewiseAffine) width() int { return 2*m.size + m.states + 1 }

func (m *piecewiseAffine) row(i uint16) []float64 { return m.rows[int(i)*m.width():][:m.width()] }

func (m *piecewiseAffine) bytes() int {
	return int(unsafe.Sizeof(*m)) + m.tube.Bytes() + 8*(len(m.tubeOffsets)+len(m.rows)+len(m.factors)) + len(m.small)*int(unsafe.Sizeof(smallRow{})) +
		len(m.regions)*int(unsafe.Sizeof(region{})) + len(m.facets)*int(unsafe.Sizeof(facet{}))
}

// emptyMap returns a map with the rows of p, which are its limits and then the facets of Z, and no regions.
func emptyMap(p *stageProblem) *piecewiseAffine {
	m := &piecewiseAffine{size: p.size}
	if p.tube != nil {
		m.states = p.tube.Dim()
	}
	if p.longest > 0 {
		m.tolerance = BorderTolerance / p.longest
	}
	add := func(a, s []float64, b float64) {
		direction := linalg.Apply(p.inverse, a)
		row := slices.Concat(a, s, []float64{b}, direction)
		if norm := floats.Dot(a, direction); norm > 0 {
			floats.Scale(1/math.Sqrt(norm), row)
		}
		m.rows = append(m.rows, row...)
	}
	for i, a := range p.rows {
		add(a, make([]float64, m.states), p.offsets[0][i])
	}
	for i, normal := range p.facets.Normals {
		a := make([]float64, p.size)
		floats.ScaleTo(a[:m.states], -1, normal)
		add(a, normal, p.facets.Offsets[i])
	}
	if m.small = m.smallRows(); m.small != nil && m.states > 0 {
		m.tube, m.tubeOffsets = kernel.FromRows(p.facets.Normals, m.states), kernel.NewBounds(p.facets.Offsets)
	}
	return m
}

// solveForAllTargets returns nil if the map has more than limit regions, or if rounding defeats the search for them.
func solveForAllTargets(p *stageProblem, limit int) *piecewiseAffine {
	m := emptyMap(p)
	count, parameters := len(m.rows)/m.width(), m.size+m.states
	if count == 0 {
		m.addRegion(0, nil, p)
		return m
	}
	f, g, s, w := mat.NewDense(m.size, parameters, nil), mat.NewDense(count, m.size, nil), mat.NewDense(count, parameters, nil), make([]float64, count)
	f.Copy(linalg.Scaled(-1, p.weight))
	for i := range count {
		row := m.row(uint16(i))
		g.SetRow(i, row[:m.size])
		floats.ScaleTo(s.RawRowView(i)[m.size:], -1, row[m.size:parameters])
		w[i] = row[parameters]
	}
	solution, err := explicit.Solve(context.Background(), explicit.Problem{H: p.weight, F: f, G: g, S: s, W: w}, explicit.MaxRegions(min(limit, nowhere-1)))
	if err != nil {
		return nil
	}
	for i := range solution.Len() {
		if found, err := solution.Region(i); err != nil || !m.addRegion(len(found.Active), facetsOf(found), p) {
			return nil
		}
	}
	return m
}

// facetsOf lists a region's active rows, and then its other facets.
func facetsOf(r explicit.Region) []facet {
	var facets []facet
	for _, i := range r.Active {
		facets = append(facets, facet{uint16(i), nowhere})
	}
	for _, f := range r.Facets {
		entry := facet{uint16(f.Constraint), nowhere}
		if len(f.Neighbors) > 0 {
			entry.next = uint16(f.Neighbors[0])
		}
		if slot := slices.Index(r.Active, f.Constraint); slot >= 0 {
			facets[slot] = entry
		} else {
			facets = append(facets, entry)
		}
	}
	return facets
}

// addRegion factors a region's law. It reports false if the active rows are dependent.
func (m *piecewiseAffine) addRegion(active int, facets []facet, p *stageProblem) bool {
	m.regions = append(m.regions, region{uint32(len(m.facets)), uint32(len(m.factors)), uint16(active), uint16(len(facets))})
	m.facets = append(m.facets, facets...)
	if active == 0 {
		return true
	}
	// R comes from a QR factorisation, as the Gram matrix of two nearly parallel facets of Z would lose twice the digits.
	columns, whitened := mat.NewDense(m.size, active, nil), make([]float64, m.size)
	for j, f := range facets[:active] {
		p.root.Mul(whitened, m.row(f.row)[m.size+m.states+1:])
		columns.SetCol(j, whitened)
	}
	var qr mat.QR
	var r mat.Dense
	qr.Factorize(columns)
	qr.RTo(&r)
	upper := mat.NewTriDense(active, mat.Upper, nil)
	upper.Copy(&r)
	var inverse mat.TriDense
	if inverse.InverseTri(upper) != nil || !linalg.Finite(&inverse) {
		return false
	}
	for j := range active {
		m.factors = append(m.factors, mat.Col(nil, j, &inverse)[:j+1]...)
	}
	return true
}

// maxWalk bounds a walk. Crossing the most violated facet can circle, though rarely, and then the online solver answers.
func (m *piecewiseAffine) maxWalk() int { return 16 + len(m.regions)/4 }

// crossing chooses, of the facets that a point is beyond, the deepest one that has a neighbour.
type crossing struct {
	depth  float64
	next   uint16
	inside bool
}

func (c *crossing) consider(f facet, depth float64) {
	if c.inside = false; f.next != nowhere && depth > c.depth {
		c.next, c.depth = f.next, depth
	}
}

// evaluate walks from region *at to the one that holds the parameter, and applies its law.
// It reports false if the walk ends at the edge of the feasible set or does not end.
func (m *piecewiseAffine) evaluate(xi, target, x []float64, at *int, work []float64) bool {
	size, parameters := m.size, m.size+m.states
	xi, x = xi[:size], x[:m.states]
	residual := func(row, y []float64) float64 {
		return kernel.Dot(row[:size], y) + kernel.Dot(x, row[size:]) - row[parameters]
	}
	for range m.maxWalk() {
		r := m.regions[*at]
		facets, factor := m.facets[r.first:][:r.count], m.factors[r.factor:]
		residuals, multipliers := work[:r.active], work[size:][:r.active]
		clear(multipliers)
		tolerance := m.tolerance
		for j := range residuals {
			residuals[j] = residual(m.row(facets[j].row), target)
			column := factor[j*(j+1)/2:][:j+1]
			distance := kernel.Dot(column, residuals)
			kernel.AddScaled(multipliers, distance, column)
			tolerance += BorderRounding * math.Abs(distance)
		}
		copy(xi, target)
		for j, multiplier := range multipliers {
			kernel.AddScaled(xi, -multiplier, m.row(facets[j].row)[parameters+1:])
		}
		exit := crossing{next: nowhere, inside: true}
		for j, f := range facets {
			depth := residual(m.row(f.row), xi)
			if j < len(multipliers) {
				depth = -multipliers[j]
			}
			if !(depth <= tolerance) {
				exit.consider(f, depth)
			}
		}
		if exit.next == nowhere {
			return exit.inside
		}
		*at = int(exit.next)
	}
	return false
}
