package dynamics

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/interval"
	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// closeEnough is the share of its range by which the bound may exceed the remainders that were met.
	closeEnough = 0.02
	// boxShare is the share of a box's radius that the integrator's error may add to its bound.
	boxShare = 0.002
	// modelRounding is the share of its terms that covers the rounding of the linear model at one point.
	modelRounding = 1e-13
)

// Linear is the model x⁺ = Next + Jacobian·(y − Point), for y = (x, u).
type Linear struct {
	Point, Next []float64
	Jacobian    *mat.Dense
}

// piece is a part of the region, with the bound on the remainder over it. That is nil if none was found.
type piece struct {
	box      []interval.Interval
	bound    []interval.Interval
	substeps int
}

// splitter bounds a remainder by branch and bound.
type splitter struct {
	*Stepper
	model          Linear
	region         Region
	whole          []interval.Interval // the region's box, with the parameters
	baseTolerance  []float64
	met            []interval.Interval // the remainders at the pieces' centers and corners
	center, extent []float64
}

// Range bounds what the true plant differs from a linear model by, in each state, over a region and all values of the
// uncertain parameters. The bounds hold zero. It splits the region at most the given number of times.
// The model must have the plant's own slopes in the Affine entries.
func (s *Stepper) Range(model Linear, region Region, splits int) ([]interval.Interval, error) {
	p := s.plant
	b := &splitter{
		Stepper:       s,
		model:         model,
		whole:         slices.Concat(region.Box, p.Uncertain),
		baseTolerance: slices.Clone(s.tolerance),
		met:           make([]interval.Interval, p.States),
		center:        make([]float64, p.Size()),
		extent:        make([]float64, p.Size()),
	}
	defer copy(s.tolerance, b.baseTolerance)
	for j, value := range model.Point {
		switch {
		case p.Affine[j]:
			b.whole[j] = interval.Point(value)
		case !b.whole[j].Finite():
			return nil, UnboundedError{p.Names[j]}
		}
	}
	for i, row := range region.Rows {
		if !b.readsAffine(row) {
			b.region.Rows = append(b.region.Rows, row)
			b.region.Offsets = append(b.region.Offsets, region.Offsets[i])
		}
	}

	pieces := []piece{b.newPiece(b.whole, 0)}
	for range splits {
		worst, state := b.loosest(pieces)
		if worst < 0 {
			break
		}
		halves := b.split(pieces[worst], state)
		pieces = append(slices.Delete(pieces, worst, worst+1), halves...)
	}
	total := make([]interval.Interval, p.States)
	for _, part := range pieces {
		if part.bound == nil {
			return nil, b.explain(part)
		}
		for i, bound := range part.bound {
			total[i] = total[i].Hull(bound)
		}
	}
	return total, nil
}

// UnboundedError names a variable on which the remainder depends, and that has no bounds.
type UnboundedError struct{ Name string }

func (e UnboundedError) Error() string {
	return "the linear model's error depends on " + e.Name + ", which lacks a hard lower or upper limit; give it both"
}

func (b *splitter) readsAffine(row []float64) bool {
	for j, a := range row {
		if a != 0 && b.plant.Affine[j] {
			return true
		}
	}
	return false
}

func (b *splitter) place(box []interval.Interval) {
	for j, side := range box {
		b.center[j], b.extent[j] = side.Center(), side.Radius()
	}
}

func (b *splitter) newPiece(box []interval.Interval, substeps int) piece {
	b.place(box)
	for i := range b.tolerance {
		b.tolerance[i] = b.baseTolerance[i] + boxShare*b.extent[i]
	}
	if !b.Enclose(b.center, b.extent, substeps) {
		return piece{box: box}
	}
	part := piece{box: box, substeps: b.Substeps, bound: make([]interval.Interval, len(b.Next))}
	for i := range part.bound {
		atCenter, linear, terms := b.departure(i)
		part.bound[i] = interval.Around(atCenter, (linear+b.Remainder[i])*sumRounding+modelRounding*terms)
		if !b.region.passes(b.center, b.extent, 0) {
			b.met[i] = b.met[i].Hull(interval.Point(atCenter))
		}
		if reached := linear - b.Remainder[i]; reached > 0 && !b.region.passes(b.center, b.extent, 1) {
			b.met[i] = b.met[i].Hull(interval.Around(atCenter, reached))
		}
	}
	return part
}

// departure compares the last step with the model, in one state. It returns their difference at the center,
// the most that their slopes add to that, and the size of the terms.
func (b *splitter) departure(i int) (atCenter, linear, terms float64) {
	atCenter = b.Next[i] - b.model.Next[i]
	terms = math.Abs(b.Next[i]) + math.Abs(b.model.Next[i])
	for j, slope := range b.Jacobian.RawRowView(i) {
		if j < len(b.model.Point) {
			own := b.model.Jacobian.At(i, j)
			term := own * (b.center[j] - b.model.Point[j])
			atCenter -= term
			terms += math.Abs(term)
			slope -= own
		}
		linear += math.Abs(slope) * b.extent[j]
	}
	return atCenter, linear, terms
}

// loosest returns the piece and the state whose bound passes the remainders that were met by the most, or −1 if all
// are close enough. A piece without a bound comes first, and the newest of those, so that a true failure is found soon.
func (b *splitter) loosest(pieces []piece) (worst, state int) {
	worst, most := -1, 1.0
	for k, part := range slices.Backward(pieces) {
		if part.bound == nil {
			return k, -1
		}
		for i, bound := range part.bound {
			met := b.met[i]
			allowed := closeEnough*(met.Hi-met.Lo) + 3*b.baseTolerance[i]
			if excess := max(bound.Hi-met.Hi, met.Lo-bound.Lo) / allowed; excess > most {
				worst, state, most = k, i, excess
			}
		}
	}
	return worst, state
}

// split halves a piece, and leaves out a half that is outside the region.
func (b *splitter) split(part piece, state int) (halves []piece) {
	j := b.bestSide(part, state)
	for _, end := range []float64{part.box[j].Lo, part.box[j].Hi} {
		box := slices.Clone(part.box)
		box[j] = interval.Point(end).Hull(interval.Point(box[j].Center()))
		b.place(box)
		if !b.region.passes(b.center, b.extent, -1) {
			halves = append(halves, b.newPiece(box, part.substeps))
		}
	}
	return halves
}

// bestSide returns the side whose halving shrinks the state's bound most. Without a bound it is the longest.
func (b *splitter) bestSide(part piece, state int) (best int) {
	b.place(part.box)
	var before float64
	if state >= 0 && b.Enclose(b.center, b.extent, part.substeps) {
		before = b.looseness(state)
	}
	most := math.Inf(-1)
	for j, side := range b.whole {
		if side.Lo == side.Hi {
			continue
		}
		gain := b.extent[j] / side.Radius()
		if before > 0 {
			b.extent[j] /= 2
			// The share of the side breaks ties, and keeps a piece from getting ever thinner for a gain that is noise.
			gain *= closeEnough
			if b.Enclose(b.center, b.extent, part.substeps) {
				gain += 1 - b.looseness(state)/before
			}
			b.extent[j] *= 2
		}
		if gain > most {
			best, most = j, gain
		}
	}
	return best
}

// looseness is the part of the last bound that splitting can remove. The linear part is reached at a corner,
// so it counts only where rows may cut that off.
func (b *splitter) looseness(state int) float64 {
	if len(b.region.Rows) == 0 {
		return b.Remainder[state]
	}
	_, linear, _ := b.departure(state)
	return b.Remainder[state] + linear
}

// explain says why a piece has no bound.
func (b *splitter) explain(part piece) error {
	b.place(part.box)
	for _, side := range []float64{0, -1, 1} {
		z := linalg.Plus(b.center, linalg.Times(side, b.extent))
		if _, _, err := b.plant.Linearise(z); err != nil {
			return fmt.Errorf("%w, which the limits allow", err)
		}
	}
	return fmt.Errorf("no bound on one step was found near %s, which the limits allow: "+
		"there the plant moves too fast for this Ts, or nears the edge of a formula's domain",
		b.plant.Describe(b.center))
}
