package activeset

import (
	"slices"

	"github.com/tubempc/tubempc/internal/kernel"
)

// workingSet is a list of independent rows [F H]z = b, held as equalities, with the factors
// LDL' of their Gram matrix. F is their part on the n entries of the start.
// A soft row has σ added to its diagonal entry.
type workingSet struct {
	constraints Constraints
	n           int
	capacity    int // the most rows that can be independent

	rows     []Row
	lambda   []float64 // the dual iterate, never negative beyond rounding
	norms    []float64 // |a|² + σ
	softness []float64 // σ
	lower    []float64 // L, strictly lower part, packed by rows
	inverse  []float64 // 1/D
	data     []float64 // [F b] by rows
	reduced  []float64 // L⁻¹[F b]

	soft bool // a soft row has entered since the set was last empty

	target           []float64 // the multipliers of the subproblem
	residuals, slack []float64 // of the working rows at the last z, while that is being corrected
	work, weights    []float64
}

func (w *workingSet) reserve(count int) {
	w.rows = slices.Grow(w.rows, count-len(w.rows))
	grow := func(size int, lists ...*[]float64) {
		for _, list := range lists {
			*list = append(make([]float64, 0, size), *list...)[:size]
		}
	}
	grow(count, &w.lambda, &w.norms, &w.softness, &w.inverse, &w.target, &w.residuals, &w.slack, &w.work, &w.weights)
	grow(count*(count-1)/2, &w.lower)
	grow(count*(w.n+1), &w.data, &w.reduced)
}

// Clear empties the working set.
func (w *workingSet) Clear() {
	w.rows = w.rows[:0]
	w.soft = false
}

func (w *workingSet) lowerRow(i int) []float64 { return w.lower[i*(i-1)>>1:][:i] }

func (w *workingSet) bound(slot int) float64 { return w.data[slot*(w.n+1)+w.n] }

// add appends a row with its multiplier. If the row depends on the others it reports false,
// and leaves its norm, its bound and its row of L in the slot that it would have had.
func (w *workingSet) add(r Row, lambda float64) bool {
	size, n := len(w.rows), w.n
	if size == len(w.lambda) {
		w.reserve(2 * size)
	}
	products := w.work[:size]
	data := w.data[size*(n+1):][:n+1]
	norm, bound, softness := w.constraints.Products(r, w.rows, products, data[:n])
	norm += softness
	data[n] = bound
	w.norms[size] = norm
	w.softness[size] = softness

	// One more row of the factorisation: solve L·D·last = products, and take what that explains off the norm.
	pivot := norm
	last, lower, inverse := w.lowerRow(size), w.lower, w.inverse[:size]
	for i, v := range products {
		v -= kernel.Dot(lower[:i], products)
		lower = lower[i:]
		products[i] = v
		last[i] = v * inverse[i]
		pivot -= v * last[i]
	}
	if !(pivot > CancelledPivot*norm) || size == w.capacity {
		return false
	}
	w.accept(r, lambda, pivot)
	return true
}

// accept completes the factors for a row whose data and row of L are in the next slot.
func (w *workingSet) accept(r Row, lambda, pivot float64) {
	slot := len(w.rows)
	w.rows = append(w.rows, r)
	w.lambda[slot] = lambda
	w.inverse[slot] = 1 / pivot
	w.soft = w.soft || w.softness[slot] > 0
	w.reduceFrom(slot)
}

// dependence returns the weights (−p, 1) of the working rows and the row that was factored last.
// Σ pᵢaᵢ is the combination of the working rows that is nearest to that row.
func (w *workingSet) dependence() []float64 {
	size := len(w.rows)
	weights := w.weights[:size+1]
	for i, l := range w.lowerRow(size) {
		weights[i] = -l
	}
	w.backSubstitute(weights[:size])
	weights[size] = 1
	return weights
}

// reduceFrom brings reduced up to date from row first on.
func (w *workingSet) reduceFrom(first int) {
	width := w.n + 1
	for i := first; i < len(w.rows); i++ {
		switch width {
		case 1:
			w.reduced[i] = w.data[i] - kernel.Dot(w.lowerRow(i), w.reduced)
		case 3:
			w.reducePlanar(i)
		default:
			out := w.reduced[i*width:][:width]
			copy(out, w.data[i*width:])
			for j, l := range w.lowerRow(i) {
				kernel.AddScaled(out, -l, w.reduced[j*width:][:width])
			}
		}
	}
}

// remove takes out a row. What its column of L carried returns to the later rows as
// a positive rank-one update (Gill, Golub, Murray and Saunders 1974, method C1).
func (w *workingSet) remove(slot int) {
	size, width := len(w.rows)-1, w.n+1
	column := w.work[:size]
	weight := 1 / w.inverse[slot]
	for i := slot; i < size; i++ {
		from, to := w.lowerRow(i+1), w.lowerRow(i)
		column[i] = from[slot]
		copy(to, from[:slot])
		copy(to[slot:], from[slot+1:])
		w.rows[i] = w.rows[i+1]
		w.lambda[i] = w.lambda[i+1]
		w.norms[i] = w.norms[i+1]
		w.softness[i] = w.softness[i+1]
		w.inverse[i] = w.inverse[i+1]
	}
	copy(w.data[slot*width:], w.data[(slot+1)*width:(size+1)*width])
	w.rows = w.rows[:size]
	for j := slot; j < size; j++ {
		p := column[j]
		old := 1 / w.inverse[j]
		w.inverse[j] = 1 / (old + weight*p*p)
		beta := p * weight * w.inverse[j]
		weight *= old * w.inverse[j]
		for i := j + 1; i < size; i++ {
			l := &w.lower[i*(i-1)>>1+j]
			column[i] -= p * *l
			*l += beta * column[i]
		}
	}
	w.reduceFrom(slot)
}

// backSubstitute replaces v with L'⁻¹v.
func (w *workingSet) backSubstitute(v []float64) {
	end := len(v) * (len(v) - 1) >> 1
	for i := len(v) - 1; i > 0; i-- {
		kernel.AddScaled(v, -v[i], w.lower[end-i:end])
		end -= i
	}
}

// eliminate describes the solutions of the equalities for each multiplier ν of the set constraint: the start
// is origin + Tν, and the cost is base + ν'Tν. T = I − F'(LDL')⁻¹F is singular where they fix the start.
// It fills the lower triangle of the n×n matrix t.
func (w *workingSet) eliminate(t, origin []float64) (base float64) {
	n := w.n
	clear(t)
	clear(origin)
	for i := range n {
		t[i*n+i] = 1
	}
	for slot := range w.rows {
		reduced := w.reduced[slot*(n+1):][:n+1]
		scaled := reduced[n] * w.inverse[slot]
		base += scaled * reduced[n]
		for i, f := range reduced[:n] {
			origin[i] += scaled * f
			kernel.AddScaled(t[i*n:], -f*w.inverse[slot], reduced[:i+1])
		}
	}
	return base
}

// solveTarget sets target to the multipliers of the equalities for ν: (LDL')⁻¹(Fν − b).
func (w *workingSet) solveTarget(nu []float64) {
	n, target := w.n, w.target[:len(w.rows)]
	if n == 2 {
		w.scaleTargetPlanar(nu[0], nu[1])
	} else {
		for slot := range target {
			reduced := w.reduced[slot*(n+1):][:n+1]
			target[slot] = (kernel.Dot(nu, reduced) - reduced[n]) * w.inverse[slot]
		}
	}
	w.backSubstitute(target)
}

// solveGram replaces v with (LDL')⁻¹v.
func (w *workingSet) solveGram(v []float64) {
	for slot := range v {
		v[slot] -= kernel.Dot(w.lowerRow(slot), v)
	}
	for slot := range v {
		v[slot] *= w.inverse[slot]
	}
	w.backSubstitute(v)
}
