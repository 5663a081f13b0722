package identify

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/uncertain"
)

const (
	// withinRange is the share of a state's mismatch that E may leave unexplained: rounding, in nearly equal models.
	withinRange = 1e-9
)

// Limits are sets of the deviations of (x, u, d) from the plant's steady state.
// They have a d only if the plant has a Bd.
type Limits struct {
	// Hard is what the guarantee keeps, and All is the part of it that keeps the soft limits too.
	Hard, All geom.Polyhedron
}

// FromModels returns a box that holds the plant's own W plus what every weighted mean of the models differs from the
// plant by, within the limits. If the plant's E cannot carry that mismatch, the box has no E.
func FromModels(p Plant, limits Limits, models []Model) (Box, error) {
	if err := p.checkModels(models); err != nil {
		return Box{}, err
	}
	var warnings []string
	box, err := p.cover(limits.Hard, models)
	if errors.Is(err, ErrAssumption) {
		box, err = p.cover(limits.All, models)
		warnings = []string{"Only soft limits bound the models' mismatch, and a plan may pass those. " +
			"W covers the models while they are kept; past them nothing is guaranteed, not even the hard limits. " +
			"For a whole guarantee, add hard limits beyond the soft ones."}
	}
	if err != nil {
		return Box{}, err
	}
	if i := slices.IndexFunc(models, p.sharesPoint); i >= 0 {
		warnings = append(warnings, fmt.Sprintf("Model %d has the problem's operating point, "+
			"so it was taken to be as steady there as the problem is. If its A and B multiply the whole signals, "+
			"as an uncertain gain does, take its operatingPoint and drift out, or W is too small.", i+1))
	}
	box.Warnings = append(warnings, box.Warnings...)
	return box, nil
}

// cover is FromModels for one set of limits.
func (p Plant) cover(limits geom.Polyhedron, models []Model) (Box, error) {
	m, err := p.newMismatch(models, limits)
	if err != nil {
		return Box{}, err
	}
	states, _ := p.B.Dims()
	box, err := m.box(linalg.Identity(states))
	if err != nil {
		return Box{}, err
	}
	for i := range states {
		if !(max(-box.Lower[i], box.Upper[i]) <= maxMagnitude) {
			return Box{}, p.unboundedError(m)
		}
	}
	if p.W.Dim() == 0 {
		return box, nil
	}
	if p.E == nil {
		return box.plus(linalg.Identity(states), p.W)
	}

	sizes := linalg.Minus(box.Upper, box.Lower)
	inverse, warnings := p.invertE(sizes)
	if !m.inRangeOf(p.E, inverse, sizes) {
		box.Warnings = []string{"E cannot carry the models' mismatch, " +
			"so the new W has an entry for each state, and the new problem has no E."}
		return box.plus(p.E, p.W)
	}
	box, err = m.box(inverse)
	if err != nil {
		return Box{}, err
	}
	box.E = p.E
	box.Warnings = warnings
	return box.plus(linalg.Identity(p.W.Dim()), p.W)
}

func (p Plant) checkModels(models []Model) error {
	if len(models) == 0 {
		return fail(ErrInvalid, "there are no models; give one for each corner of the uncertain parameters")
	}
	n, m := p.B.Dims()
	for i, model := range models {
		states, inputs := model.B.Dims()
		if states != n || inputs != m {
			return fail(ErrInvalid, "model %d has %s and %s; give it %d and %d, as the problem has",
				i+1, plural(states, "state"), plural(inputs, "input"), n, m)
		}
		if model.Ts != p.Ts || model.Delay != p.Delay {
			return fail(ErrInvalid, "model %d has Ts = %g and a delay of %d; give it %g and %d, as the problem has",
				i+1, model.Ts, model.Delay, p.Ts, p.Delay)
		}
		if model.StatedBd == nil {
			continue
		}
		if _, count := model.StatedBd.Dims(); count != len(p.Steady.D) {
			return fail(ErrInvalid, "model %d has a Bd for %s, and the problem for %d; give both the same",
				i+1, plural(count, "measured disturbance"), len(p.Steady.D))
		}
	}
	return nil
}

// plus returns the smallest box around b ⊕ view·set.
func (b Box) plus(view mat.Matrix, set geom.Polyhedron) (Box, error) {
	lower, upper, err := imageBounds(view, set)
	if err != nil {
		return Box{}, err
	}
	b.Lower = linalg.Plus(b.Lower, lower)
	b.Upper = linalg.Plus(b.Upper, upper)
	return b, nil
}

// imageBounds returns the smallest box around view·set.
func imageBounds(view mat.Matrix, set geom.Polyhedron) (lower, upper []float64, err error) {
	for _, row := range linalg.Rows(view) {
		forward, err := set.Support(row)
		if err != nil {
			return nil, nil, err
		}
		backward, err := set.Support(linalg.Times(-1, row))
		if err != nil {
			return nil, nil, err
		}
		lower = append(lower, 0-backward) // −backward could be −0
		upper = append(upper, forward)
	}
	return lower, upper, nil
}

// mismatch is what the plants between some models add to the next state, for each z of a linearForm.
type mismatch struct {
	// limits holds (x, u, d), and the rest of z lies between restLower and restUpper.
	limits               geom.Polyhedron
	restLower, restUpper []float64

	reach  []float64 // the largest |z| in each entry, which may be infinite
	covers []hull    // each of which holds all of it
}

// hull holds the difference of every plant between the models from the plant's form, in discrete time: that is
// within the remainder of a weighted mean of the differences and zero, entry by entry.
type hull struct {
	differences []*mat.Dense
	remainder   *mat.Dense
}

func (p Plant) newMismatch(models []Model, limits geom.Polyhedron) (mismatch, error) {
	lower, upper, err := limits.Bounds()
	if err != nil {
		return mismatch{}, err
	}
	m := mismatch{limits: limits}
	if p.Bw != nil {
		m.restLower, m.restUpper, _ = p.W.Bounds() // a plant with Bw has a bounded W
	}
	m.restLower = append(m.restLower, 1)
	m.restUpper = append(m.restUpper, 1)
	lower, upper = append(lower, m.restLower...), append(upper, m.restUpper...)
	for j := range lower {
		m.reach = append(m.reach, max(-lower[j], upper[j]))
	}

	tooFar := fail(ErrLimit, "the models are too far apart to bound the plants between them "+
		"over Ts = %g; choose a shorter Ts, or closer models", p.Ts)
	states, _ := p.B.Dims()
	nominal, ok := p.formOf(p.Model, make([]float64, states))
	if !ok {
		return mismatch{}, tooFar
	}
	var corners hull
	plants := []*mat.Dense{nominal.stated}
	for _, model := range models {
		form, ok := p.formOf(model, p.constantOf(model))
		if !ok {
			return mismatch{}, tooFar
		}
		plants = append(plants, form.stated)
		corners.differences = append(corners.differences, uncertain.Difference(form.sampled, nominal.sampled))
	}
	if p.Ts == 0 {
		corners.remainder = mat.NewDense(states, len(m.reach), nil)
		m.covers = []hull{corners}
		return m, nil
	}
	if corners.remainder = curvature(plants, p.Ts); corners.remainder != nil {
		m.covers = append(m.covers, corners)
	}
	if cover, ok := expanded(plants, p.Ts); ok {
		m.covers = append(m.covers, cover)
	}
	if m.covers == nil {
		return mismatch{}, tooFar
	}
	return m, nil
}

// bounds returns the smallest box around view·z.
func (m mismatch) bounds(view *mat.Dense) (lower, upper []float64, err error) {
	rows, _ := view.Dims()
	limited := m.limits.Dim()
	if lower, upper, err = imageBounds(view.Slice(0, rows, 0, limited), m.limits); err != nil {
		return nil, nil, err
	}
	for i := range rows {
		for j, v := range view.RawRowView(i)[limited:] {
			lower[i] += min(v*m.restLower[j], v*m.restUpper[j])
			upper[i] += max(v*m.restLower[j], v*m.restUpper[j])
		}
	}
	return lower, upper, nil
}

// expanded returns the cover of package uncertain, or false if it has none. It is far tighter than that by the
// curvature where a mode dies out within a step, as it keeps what cancels in the mode's steady gain.
func expanded(plants []*mat.Dense, period float64) (hull, bool) {
	center := uncertain.Mean(plants)
	var group uncertain.Group
	for _, plant := range plants {
		group.Members = append(group.Members, uncertain.Difference(plant, center))
	}
	expansion, err := uncertain.Expand(center, []uncertain.Group{group}, period)
	sampled := uncertain.Sample(center, period)
	if err != nil || sampled == nil {
		return hull{}, false
	}
	shift := uncertain.Difference(sampled, uncertain.Sample(plants[0], period))
	h := hull{remainder: expansion.Remainder}
	for _, point := range expansion.Groups[0].Members {
		h.differences = append(h.differences, linalg.Sum(shift, point))
	}
	return h, true
}

// box returns a box around view·mismatch and the origin: what those of all covers have in common.
func (m mismatch) box(view *mat.Dense) (Box, error) {
	box, err := m.boxOf(m.covers[0], view)
	for _, cover := range m.covers[1:] {
		other, otherErr := m.boxOf(cover, view)
		if err = cmp.Or(err, otherErr); err != nil {
			break
		}
		for i := range box.Lower {
			box.Lower[i] = max(box.Lower[i], other.Lower[i])
			box.Upper[i] = min(box.Upper[i], other.Upper[i])
		}
	}
	return box, err
}

func (m mismatch) boxOf(cover hull, view *mat.Dense) (Box, error) {
	size, _ := view.Dims()
	box := Box{Lower: make([]float64, size), Upper: make([]float64, size)}
	for _, difference := range cover.differences {
		lower, upper, err := m.bounds(linalg.Product(view, difference))
		if err != nil {
			return Box{}, err
		}
		for i := range size {
			box.Lower[i] = min(box.Lower[i], lower[i])
			box.Upper[i] = max(box.Upper[i], upper[i])
		}
	}
	for i, row := range linalg.Rows(linalg.Product(linalg.Absolute(view), cover.remainder)) {
		for j, v := range row {
			if v == 0 {
				continue // the reach may be infinite
			}
			box.Lower[i] -= v * m.reach[j]
			box.Upper[i] += v * m.reach[j]
		}
	}
	return box, nil
}

// inRangeOf reports whether the mismatch lies in the range of e, given an inverse of e and the size of the mismatch
// in each state.
func (m mismatch) inRangeOf(e mat.Matrix, inverse *mat.Dense, sizes []float64) bool {
	var outOfRange mat.Dense
	outOfRange.Sub(linalg.Identity(len(sizes)), linalg.Product(e, inverse))
	rest, err := m.box(&outOfRange)
	if err != nil {
		return false
	}
	terms := linalg.Plus(sizes, linalg.Apply(linalg.Product(linalg.Absolute(e), linalg.Absolute(inverse)), sizes))
	for i := range terms {
		if !(rest.Upper[i]-rest.Lower[i] <= withinRange*terms[i]) {
			return false
		}
	}
	return true
}

// growsWith reports whether the mismatch depends on entry j of z.
func (m mismatch) growsWith(j int) bool {
	hasColumn := func(d *mat.Dense) bool { return !linalg.IsZero(mat.Col(nil, j, d)) }
	return hasColumn(m.covers[0].remainder) || slices.ContainsFunc(m.covers[0].differences, hasColumn)
}

// unboundedError says why no box covers the mismatch.
func (p Plant) unboundedError(m mismatch) error {
	for j, label := range slices.Concat(p.StateLabels, p.InputLabels, p.DisturbanceLabels) {
		if !math.IsInf(m.reach[j], 1) || !m.growsWith(j) {
			continue
		}
		set := "X"
		if j >= len(p.StateLabels)+len(p.InputLabels) {
			set = "measuredDisturbance"
		} else if j >= len(p.StateLabels) {
			set = "U"
		}
		return fail(ErrAssumption, "the models' mismatch grows with %s, which the limits do not bound, "+
			"so no W covers it; give it a lower and an upper bound in %s", label, set)
	}
	return fail(ErrLimit, "the models' mismatch is above %g; give closer models, or tighter limits", maxMagnitude)
}
