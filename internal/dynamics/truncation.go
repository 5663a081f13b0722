package dynamics

import (
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/formula"
	"github.com/tubempc/tubempc/internal/interval"
)

const (
	// cellsInScale is how many cells of the grid span the scale of a variable. Finer cells give tighter bounds,
	// and are met again less often.
	cellsInScale = 12
	// cachedCells is the number of bounds that are remembered: those of many plans.
	cachedCells = 1 << 11
	// maxCell is the farthest cell that is numbered, and cellRounding covers the rounding of its ends.
	maxCell      = 1e6
	cellRounding = 1e-12
	// exactFrom is the multiple of the least substeps from which a box is bounded by itself, and not by its cells.
	exactFrom = 16
	// inflation is the share of its movement by which a trial enclosure of the solution is widened.
	inflation = 0.2
	// enclosureTries is how often that is tried, beyond once for each state of a chain of integrators.
	enclosureTries = 6
)

// truncation bounds the error of one Runge–Kutta substep of length h, over a box of points.
//
// The method's x + h·s(h) and the true solution have the same Taylor series in h up to h⁴. By Lagrange's form of the
// remainder they differ by h⁵ times the solution's fifth coefficient less the fourth of s, each at some time in [0, h].
// Across a kink of abs, min or max those do not exist, and the same holds for h², with the second and the first.
//
// That bound is costly, and changes slowly with the box. So a box is first widened to whole cells of a grid,
// whose bounds are remembered. No result depends on what is remembered.
type truncation struct {
	plant           *Plant
	origin, spacing []float64
	rates           *formula.IntervalMachine
	high, low       errorMachines

	box, enclosure, trial []interval.Interval // each ends with [0, h]
	solution, method      []interval.Interval
	exact                 []float64 // the bound for the box itself

	key    []int32 // the first and last cell of each variable, and the exponent of h
	keys   []int32
	bounds []float64
}

type errorMachines struct {
	order            int
	solution, method *formula.IntervalMachine
}

func (t *errorTerms) newMachines() errorMachines {
	return errorMachines{t.order, t.solution.NewIntervalMachine(), t.method.NewIntervalMachine()}
}

func newTruncation(p *Plant, sampling Sampling) *truncation {
	n, size := p.States, p.Size()
	t := &truncation{
		plant:     p,
		origin:    sampling.Origin,
		rates:     p.values.NewIntervalMachine(),
		high:      p.high.newMachines(),
		low:       p.low.newMachines(),
		box:       make([]interval.Interval, size+1),
		enclosure: make([]interval.Interval, size+1),
		trial:     make([]interval.Interval, size+1),
		solution:  make([]interval.Interval, n),
		method:    make([]interval.Interval, n),
		exact:     make([]float64, n),
		key:       make([]int32, 2*size+1),
		keys:      slices.Repeat([]int32{math.MaxInt32}, cachedCells*(2*size+1)),
		bounds:    make([]float64, cachedCells*n),
	}
	for _, scale := range sampling.Scale {
		t.spacing = append(t.spacing, scale/cellsInScale)
	}
	return t
}

// bound returns the error of each state over point ± radius, or NaN. The point ends with h.
// The result is valid until the next call.
func (t *truncation) bound(point, radius []float64, exact bool) []float64 {
	h := point[len(radius)]
	if !exact && t.locate(point, radius) {
		if bounds := t.overCells(h); !math.IsNaN(bounds[0]) {
			return bounds
		}
	}
	for j, r := range radius {
		t.box[j] = interval.Around(point[j], r)
	}
	if !t.enclose(h) || !t.compare(t.exact, &t.high, h) && !t.compare(t.exact, &t.low, h) {
		t.exact[0] = math.NaN()
	}
	return t.exact
}

// locate sets the key, and reports whether the box lies on the grid.
func (t *truncation) locate(point, radius []float64) bool {
	for j, r := range radius {
		if t.plant.Affine[j] { // no formula reads it
			continue
		}
		offset := point[j] - t.origin[j]
		first := math.Floor((offset-r)/t.spacing[j] + 0.5)
		last := math.Floor((offset+r)/t.spacing[j] + 0.5)
		if !(-maxCell < first && last < maxCell) {
			return false
		}
		t.key[2*j], t.key[2*j+1] = int32(first), int32(last)
	}
	_, exponent := math.Frexp(point[len(radius)])
	t.key[len(t.key)-1] = int32(exponent)
	return true
}

// overCells returns the bound of the fifth order over the cells of the key. Its first entry is NaN if there is none.
func (t *truncation) overCells(h float64) []float64 {
	var hash uint64
	for _, k := range t.key {
		hash = (hash + uint64(k) + 1) * 0x9e3779b97f4a7c15 // Fibonacci hashing
		hash ^= hash >> 32
	}
	slot, n := int(hash%cachedCells), t.plant.States
	key, bounds := t.keys[slot*len(t.key):][:len(t.key)], t.bounds[slot*n:][:n]
	if slices.Equal(key, t.key) {
		return bounds
	}
	copy(key, t.key)
	for j, spacing := range t.spacing {
		lo := (float64(key[2*j]) - 0.5) * spacing
		hi := (float64(key[2*j+1]) + 0.5) * spacing
		slack := cellRounding * (math.Abs(t.origin[j]) + max(-lo, hi))
		t.box[j] = interval.Interval{Lo: t.origin[j] + lo - slack, Hi: t.origin[j] + hi + slack}
	}
	if !t.enclose(h) || !t.compare(bounds, &t.high, h) {
		bounds[0] = math.NaN()
	}
	return bounds
}

// enclose finds an enclosure E of every solution from the box over the time [0, h]. By Picard and Lindelöf,
// any E with box + [0, h]·f(E) ⊆ E is one. It also holds every point at which the method evaluates f.
func (t *truncation) enclose(h float64) bool {
	time := interval.Interval{Hi: h}
	t.box[len(t.box)-1] = time
	copy(t.trial, t.box)
	copy(t.enclosure, t.box)
	slopes := t.solution
	for range enclosureTries + len(slopes) {
		if !t.rates.Run(slopes, t.trial) {
			return false
		}
		holds := true
		for i, slope := range slopes {
			t.enclosure[i] = t.box[i].Add(time.Mul(slope))
			holds = holds && t.trial[i].Holds(t.enclosure[i])
		}
		if holds {
			return true
		}
		for i, slope := range slopes {
			if !t.trial[i].Holds(t.enclosure[i]) {
				t.trial[i] = t.enclosure[i].Add(interval.Around(0, inflation*h*slope.Magnitude()))
			}
		}
	}
	return false
}

// compare sets bounds from the Taylor coefficients of one order, and reports whether they exist.
func (t *truncation) compare(bounds []float64, terms *errorMachines, h float64) bool {
	if !terms.solution.Run(t.solution, t.enclosure) || !terms.method.Run(t.method, t.box) {
		return false
	}
	for i := range bounds {
		difference := t.solution[i].Sub(t.method[i])
		for range terms.order {
			difference = difference.Mul(interval.Point(h))
		}
		bounds[i] = difference.Magnitude()
	}
	return true
}
