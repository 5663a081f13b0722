package uncertain

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// Channel adds Σ pᵢ·Generators[i] to the next state, where each |pᵢ| is at most
//
//	ψ(y) = max over v of |Rows[v]·y + Constants[v]|,      y = (x, u).
type Channel struct {
	// Name is that of the term that the channel covers, ModelsName or RemainderName.
	Name             string
	Generators, Rows [][]float64
	Constants        []float64
}

// RemainderName names the channels that cover what is too small for a channel of its own, and the error of sampling.
const RemainderName = "remainder"

// Bound returns ψ(y). A nil y is zero.
func (c *Channel) Bound(y []float64) (psi float64) {
	for v, value := range c.Constants {
		if y != nil {
			value += floats.Dot(c.Rows[v], y)
		}
		psi = max(psi, math.Abs(value))
	}
	return psi
}

// Directions of a group, by their singular value as a share of its largest.
const (
	// Below roundingShare, a direction is the rounding of the decomposition.
	roundingShare = 1e-14
	// Below minorShare it joins the remainder, as each channel adds to the work of a step.
	minorShare = 1e-3
	// Sampling gives even a term of rank one a tail of directions. Theirs join the remainder below sampledMinorShare.
	sampledMinorShare = 1e-2
)

// Cover returns a discrete-time [A B], and the channels that cover the set about it. That plant is the sampled Nominal
// or, if aboutMean and there are models, their mean, which leaves less to cover.
//
// Two sizes for each entry of (x, u) keep the cover from depending on the user's units: how far it may go,
// and how far it goes beside the others in a typical transient. Only the ratios within each list matter.
func (s *Set) Cover(aboutMean bool, units, typical []float64) (plant *mat.Dense, channels []Channel, err error) {
	n, size := s.Nominal.Dims()
	center := s.Nominal
	if s.Models != nil {
		center = Mean(s.Models)
	}
	c := cover{states: n, units: append(slices.Clone(units), 1), typical: append(slices.Clone(typical), 1)}
	e := Expansion{Groups: s.groups(center), Remainder: mat.NewDense(n, size+1, nil)}
	minor := minorShare
	if s.Ts != 0 {
		minor = sampledMinorShare
		if e, err = Expand(linalg.Padded(center, n, size+1), e.Groups, s.Ts); err != nil {
			return nil, nil, err
		}
	}
	if plant = Sample(center, s.Ts); plant == nil {
		return nil, nil, ErrTooWide
	}
	if s.Models != nil {
		hull := e.Groups[len(e.Groups)-1].Members
		shift := Difference(Sample(s.Nominal, s.Ts), plant)
		if aboutMean {
			shift = linalg.Padded(Mean(hull[:len(s.Models)]).Slice(0, n, 0, size), n, size)
		}
		plant = linalg.Sum(plant, shift)
		for v := range hull {
			hull[v] = Difference(hull[v], linalg.Padded(shift, n, size+1))
		}
	}

	for i, row := range linalg.Rows(e.Remainder) {
		c.addRemainder(linalg.Axis(n, i, 1), [][]float64{row})
	}
	for _, group := range e.Groups {
		err = cmp.Or(err, c.addGroup(group, minor))
	}
	for _, group := range e.Mixed {
		err = cmp.Or(err, c.addGroup(group, math.Inf(1)))
	}
	return plant, c.finish(), err
}

// cover collects channels. Its rows are on (x, u, 1).
type cover struct {
	states         int
	units, typical []float64
	channels       []Channel
	remainder      [3]remainderPart
}

// addGroup takes the left singular vectors of the members, side by side, as generators.
// With the axes in their place, changes that move several states together would count as independent.
// Directions below the share minor of the largest join the remainder.
func (c *cover) addGroup(group Group, minor float64) error {
	n, width := c.states, len(c.units)
	wide := mat.NewDense(n, width*len(group.Members), nil)
	wide.Apply(func(i, j int, _ float64) float64 {
		return group.Members[j/width].At(i, j%width) * c.units[j%width] / c.units[i]
	}, wide)
	var svd mat.SVD
	if !linalg.Finite(wide) || !svd.Factorize(wide, mat.SVDThinU) {
		return ErrTooWide
	}
	var basis mat.Dense
	svd.UTo(&basis)
	values := svd.Values(nil)
	for l, value := range values {
		if value <= roundingShare*values[0] {
			break
		}
		direction := mat.Col(nil, l, &basis)
		var rows [][]float64
		for _, member := range group.Members {
			rows = append(rows, linalg.Apply(member.T(), linalg.Divided(direction, c.units[:n])))
		}
		floats.Mul(direction, c.units[:n])
		if value < minor*values[0] {
			c.addRemainder(direction, rows)
		} else {
			c.addChannel(group.Name, direction, rows)
		}
	}
	return nil
}

// addChannel also gives each row without its constant. The channel then covers
// a plant of the set that is at rest at the operating point, as well as one that is not.
func (c *cover) addChannel(name string, generator []float64, rows [][]float64) {
	last := len(c.units) - 1
	var largest float64
	for _, row := range rows {
		largest = max(largest, linalg.AbsDot(row, c.units))
	}
	near := func(difference []float64) bool { return linalg.AbsDot(difference, c.units) <= roundingShare*largest }
	var kept [][]float64
	for _, row := range rows {
		for _, row := range [][]float64{row, append(slices.Clone(row[:last]), 0)} {
			repeats := func(other []float64) bool { return near(linalg.Minus(row, other)) || near(linalg.Plus(row, other)) }
			if !near(row) && !slices.ContainsFunc(kept, repeats) {
				kept = append(kept, row)
			}
		}
	}
	channel := Channel{Name: name, Generators: [][]float64{generator}}
	for _, row := range c.outermost(kept) {
		channel.Rows = append(channel.Rows, row[:last:last])
		channel.Constants = append(channel.Constants, row[last])
	}
	c.channels = append(c.channels, channel)
}

// outermost drops the rows that lie in the hull of the others and their negatives, as they are never the largest.
func (c *cover) outermost(rows [][]float64) [][]float64 {
	const (
		fewRows = 8
		// margin makes up for the tolerance with which a row counts as redundant.
		margin = 1 + 1e-7
	)
	if len(rows) <= fewRows {
		return rows
	}
	var normals [][]float64
	for _, row := range rows {
		scaled := floats.MulTo(make([]float64, len(row)), row, c.units)
		normals = append(normals, scaled, linalg.Times(-1, scaled))
	}
	size := mat.Norm(linalg.FromRows(normals), math.Inf(1))
	polar, err := geom.FromHalfspaces(normals, slices.Repeat([]float64{size}, len(normals)))
	if err == nil {
		polar, err = polar.Reduce()
	}
	if err != nil {
		return rows
	}
	facets, offsets, err := polar.Halfspaces()
	if err != nil {
		return rows
	}
	var kept [][]float64
	for i, facet := range facets {
		mirrors := func(other []float64) bool { return linalg.IsZero(linalg.Plus(other, facet)) }
		if !slices.ContainsFunc(facets[:i], mirrors) {
			kept = append(kept, linalg.Divided(linalg.Times(margin*size/offsets[i], facet), c.units))
		}
	}
	return kept
}

// remainderPart has generators that scale with the largest |yⱼ|/typicalⱼ over some entries of (x, u, 1).
type remainderPart struct {
	generators [][]float64
	entries    []int
}

// addRemainder covers p·direction for |p| ≤ max over the rows of Σ|rowⱼ·yⱼ|. The states, the inputs and the constant
// each have a part: an input is often far nearer its limit than the states are, and adds least.
func (c *cover) addRemainder(direction []float64, rows [][]float64) {
	ends := [...]int{0, c.states, len(c.units) - 1, len(c.units)}
	for i := range c.remainder {
		part, from, to := &c.remainder[i], ends[i], ends[i+1]
		var size float64
		for _, row := range rows {
			size = max(size, linalg.AbsDot(row[from:to], c.typical[from:to]))
			for j := from; j < to; j++ {
				if row[j] != 0 && !slices.Contains(part.entries, j) {
					part.entries = append(part.entries, j)
				}
			}
		}
		if size > 0 {
			part.generators = append(part.generators, linalg.Times(size, direction))
		}
	}
}

// finish adds the remainder. Unlike a share of W, it vanishes as the plant comes to rest.
func (c *cover) finish() []Channel {
	last := len(c.units) - 1
	for _, part := range c.remainder {
		if part.generators == nil {
			continue
		}
		channel := Channel{Name: RemainderName, Generators: c.fewer(part.generators)}
		for _, j := range part.entries {
			row := linalg.Axis(last+1, j, 1/c.typical[j])
			channel.Rows = append(channel.Rows, row[:last:last])
			channel.Constants = append(channel.Constants, row[last])
		}
		c.channels = append(c.channels, channel)
	}
	return c.channels
}

// fewer keeps as many of the largest generators as there are states, and puts a box around the rest.
func (c *cover) fewer(generators [][]float64) [][]float64 {
	n := c.states
	if len(generators) <= 2*n {
		return generators
	}
	size := func(g []float64) float64 { return floats.Norm(linalg.Divided(g, c.typical[:n]), 2) }
	slices.SortStableFunc(generators, func(a, b []float64) int { return cmp.Compare(size(b), size(a)) })
	rest := linalg.FromRows(generators[n:])
	generators = generators[:n]
	for i := range n {
		generators = append(generators, linalg.Axis(n, i, floats.Norm(mat.Col(nil, i, rest), 1)))
	}
	return generators
}
