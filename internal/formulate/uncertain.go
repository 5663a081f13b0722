package formulate

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/riccati"
	"github.com/tubempc/tubempc/internal/uncertain"
)

// The mismatch of an uncertain plant is covered by channels. The scaled tube follows their size along the plan.
// The other tubes lump them into W, at the largest size that the limits allow.

// Cover holds the channels of an uncertain plant, on (x, u).
type Cover struct {
	Channels []uncertain.Channel
	// Units has a typical size of each entry of (x, u).
	Units []float64
	// Own is the Spec's EW, before anything is lumped into it.
	Own geom.Sum
	// offCenter is the Spec's [A B] less the one that the channels are about.
	offCenter *mat.Dense
}

// remoteLimit is the size from which on a bound stands for none, and says nothing of its signal's size.
const remoteLimit = 1e9

// coverUncertainty finds the channels, and lumps them unless the tube is scaled.
func (d *Design) coverUncertainty() (err error) {
	set := d.Uncertain
	if set == nil {
		return nil
	}
	if d.Cover.Own, err = imageOf(d.ownDisturbance()); err != nil {
		return err
	}
	if d.Cover.Units, err = d.Units(); err != nil {
		return err
	}
	// The tube is thinnest about the mean of the models. But steady states are those of the plant that the user named.
	aboutMean := d.IsScaled() && set.Models != nil && !d.Tracking && set.Point == nil
	plant, channels, err := set.Cover(aboutMean, d.Cover.Units, d.typicalSizes(d.Cover.Units))
	if errors.Is(err, uncertain.ErrTooWide) {
		return fail(geom.ErrLimit, "%w of Ts = %g: a fast mode may turn unstable, or change its phase by much. "+
			"Choose a shorter Ts, or less uncertainty", err, set.Ts)
	}
	d.Cover.Channels = channels
	n, m, _ := d.Dims()
	d.Cover.offCenter = mat.NewDense(n, n+m, nil)
	if err == nil && aboutMean {
		d.Cover.offCenter.Augment(d.A, d.B)
		d.Cover.offCenter.Sub(d.Cover.offCenter, plant)
		d.A = linalg.Copy(plant.Slice(0, n, 0, n))
		d.B = linalg.Copy(plant.Slice(0, n, n, n+m))
		d.a, d.b, d.cost = d.Planned()
	}
	if err != nil || d.IsScaled() {
		return err
	}
	bounds, err := d.largestBounds()
	if err != nil {
		return err
	}
	return d.lump(bounds)
}

// signalLimits returns the set of (x, u) that keep the hard limits, and the soft ones if asked.
func (s *Spec) signalLimits(soft bool) (geom.Polyhedron, error) {
	n, m, _ := s.Dims()
	var rows ocp.Halfspaces
	for _, l := range s.Limits {
		counts := l.Set != RateSet && linalg.IsZero(l.Disturbance) && (soft || !l.IsSoft())
		if counts && l.Room < remoteLimit*floats.Norm(l.Normal, 2) {
			rows.Append(slices.Concat(l.State, l.Input), l.Room)
		}
	}
	return rows.Set(n + m)
}

// Units returns a typical size of each entry of (x, u): its farthest bound or, if it has none,
// how far it swings under the LQR law.
func (s *Spec) Units() ([]float64, error) {
	limits, err := s.signalLimits(true)
	if err != nil {
		return nil, err
	}
	lower, upper, err := limits.Bounds()
	if err != nil {
		return nil, err
	}
	units := make([]float64, len(lower))
	for j := range units {
		for _, bound := range []float64{-lower[j], upper[j]} {
			if !math.IsInf(bound, 0) {
				units[j] = max(units[j], bound)
			}
		}
	}
	if !slices.Contains(units, 0) {
		return units, nil
	}
	// The swings are as large as keeps every bounded signal within its bound.
	swings, scale := s.typicalSizes(units), math.Inf(1)
	for j, unit := range units {
		if unit > 0 {
			scale = min(scale, unit/swings[j])
		}
	}
	if math.IsInf(scale, 1) {
		scale = 1
	}
	for j, swing := range swings {
		units[j] = cmp.Or(units[j], scale*swing)
	}
	return units, nil
}

// typicalSizes returns how far each entry of (x, u) swings under the LQR law, when each input is kicked by its unit.
// An input without one is kicked so that it costs 1. A state that no input moves keeps its unit.
func (s *Spec) typicalSizes(units []float64) []float64 {
	n, m, _ := s.Dims()
	sizes := make([]float64, n+m)
	a, b, cost := s.Planned()
	if p, gain, err := riccati.Solve(a, b, cost); err == nil {
		price := linalg.Sum(cost.R, linalg.Product(b.T(), p, b))
		for j := range m {
			sizes[n+j] = cmp.Or(units[n+j], 1/math.Sqrt(price.At(j, j)))
		}
		kicks := linalg.Product(b, mat.NewDiagDense(m, sizes[n:]))
		spread := linalg.Lyapunov(linalg.Sum(a, linalg.Product(b, gain)).T(), linalg.Product(kicks, kicks.T()))
		for j := range n {
			sizes[j] = math.Sqrt(max(spread.At(j, j), 0))
		}
	}
	for j := range sizes {
		sizes[j] = cmp.Or(sizes[j], units[j], 1)
	}
	return sizes
}

// largestBounds returns the largest ψ of each channel within the limits.
func (d *Design) largestBounds() ([]float64, error) {
	limits, err := d.signalLimits(false)
	if err != nil {
		return nil, err
	}
	bounds := make([]float64, len(d.Cover.Channels))
	for l, c := range d.Cover.Channels {
		for v, row := range c.Rows {
			up := reachOf(limits, row) + c.Constants[v]
			down := reachOf(limits, linalg.Times(-1, row)) - c.Constants[v]
			bounds[l] = max(bounds[l], up, down)
			if math.IsInf(bounds[l], 1) {
				return nil, d.unboundedMismatch(limits, row)
			}
		}
	}
	return bounds, nil
}

func (d *Design) unboundedMismatch(limits geom.Polyhedron, row []float64) error {
	lower, upper, err := limits.Bounds()
	if err != nil {
		return err
	}
	var name string
	for j, v := range slices.Backward(row) {
		if v != 0 && math.IsInf(upper[j]-lower[j], 1) {
			name = d.Names[j]
		}
	}
	return fail(ErrAssumption, "the plant's mismatch grows with %s, which no hard limit bounds, so no W covers it. "+
		`Give it a lower and an upper bound, or use "tube": "scaled", which needs none`, name)
}

// maxSlantedGenerators is how many generators may join a W that is no box. Each doubles the vertices of the product.
const maxSlantedGenerators = 4

// lump adds the generators of each channel, times its bound, to the columns of E.
func (d *Design) lump(bounds []float64) error {
	var generators [][]float64
	for l, c := range d.Cover.Channels {
		for _, g := range c.Generators {
			if bounds[l] > 0 {
				generators = append(generators, linalg.Times(bounds[l], g))
			}
		}
	}
	if generators == nil {
		return nil
	}
	own, columns, err := d.ownColumns(len(generators))
	if err != nil {
		return err
	}
	dim := len(columns) + len(generators)
	var product ocp.Halfspaces
	for i, normal := range own.Normals {
		product.Append(slices.Concat(normal, make([]float64, len(generators))), own.Offsets[i])
	}
	for j := len(columns); j < dim; j++ {
		product.Append(linalg.Axis(dim, j, 1), 1)
		product.Append(linalg.Axis(dim, j, -1), 1)
	}
	d.E = linalg.Copy(linalg.FromRows(slices.Concat(columns, generators)).T())
	d.W, err = product.Set(dim)
	return err
}

// ownColumns returns the rows of W, or of a box around it if too many generators are to join it, and the columns of E.
func (d *Design) ownColumns(generators int) (rows ocp.Halfspaces, columns [][]float64, err error) {
	if d.W.Dim() == 0 {
		return rows, nil, nil
	}
	columns = linalg.Rows(linalg.Identity(d.W.Dim()))
	if d.E != nil {
		columns = linalg.Rows(d.E.T())
	}
	w := d.W
	if generators > maxSlantedGenerators {
		lower, upper, err := w.Bounds()
		if err != nil {
			return rows, nil, err
		}
		if w, err = geom.FromBounds(lower, upper); err != nil {
			return rows, nil, err
		}
	}
	rows, err = ocp.HalfspacesOf(w)
	return rows, columns, err
}

// coverRounding is the share of a state's terms by which a step may miss the cover:
// the rounding of sampling and of a step.
const coverRounding = 1e-11

// deviation returns an absolute (x, u) less the origin.
func (s *Spec) deviation(x, u []float64) []float64 {
	return linalg.Minus(slices.Concat(x, u), slices.Concat(s.Origin.State, s.Origin.Input))
}

// Covers reports whether a plant of the uncertain set and a w in W can add a disturbance to the step of the Spec's
// own A and B from the absolute x and u, as far as the channels tell.
func (d *Design) Covers(x, u, disturbance []float64) bool {
	y := d.deviation(x, u)
	var generators [][]float64
	for _, c := range d.Cover.Channels {
		for _, g := range c.Generators {
			generators = append(generators, linalg.Times(c.Bound(y), g))
		}
	}
	for i := range x {
		terms := linalg.AbsDot(d.A.RawRowView(i), x) + linalg.AbsDot(d.B.RawRowView(i), u)
		generators = append(generators, linalg.Axis(len(x), i, coverRounding*terms))
	}
	mismatch, err := geom.FromGenerators(make([]float64, len(x)), generators)
	if err != nil {
		return false
	}
	all, err := geom.SumOf(d.Cover.Own, mismatch)
	if err != nil {
		return false
	}
	inside, err := all.Contains(linalg.Plus(disturbance, linalg.Apply(d.Cover.offCenter, y)))
	return inside && err == nil
}
