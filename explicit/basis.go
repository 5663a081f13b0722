package explicit

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
)

// activeSet is an ascending list of rows, two bytes to a row.
type activeSet string

func newActiveSet(rows []int) activeSet {
	data := make([]byte, 0, 256)
	for _, i := range rows {
		data = append(data, byte(i>>8), byte(i))
	}
	return activeSet(data)
}

func (s activeSet) appendTo(rows []int) []int {
	for i := 0; i < len(s); i += 2 {
		rows = append(rows, int(s[i])<<8|int(s[i+1]))
	}
	return rows
}

// fingerprint keys the map of active sets. It is the exclusive or of a random one for each row, so
// that of a neighbour takes one step. Two sets share one with a probability of 3e-39.
type fingerprint [2]uint64

// with returns the fingerprint with each of the given rows added if it is absent, or else removed.
func (f fingerprint) with(rows ...int) fingerprint {
	for _, i := range rows {
		random := rand.NewPCG(uint64(i), ^uint64(i))
		f[0], f[1] = f[0]^random.Uint64(), f[1]^random.Uint64()
	}
	return f
}

func (s activeSet) fingerprint() fingerprint {
	return fingerprint{}.with(s.appendTo(make([]int, 0, 128))...)
}

const (
	// maxGramCondition is the condition number of the active rows up to which their Gram
	// matrix, whose own is the square of that, leaves enough digits for refinement.
	maxGramCondition = 1e5
	// maxCondition is the one up to which refinement converges at all, with an orthogonal factor.
	maxCondition = 1e13
	// gramResolution is the distance from their span that the Gram matrix can then tell from zero.
	gramResolution = 1e-2
	// refinements bounds iterative refinement, which wins back the digits that the Gram matrix costs.
	refinements = 4
	// onePass is the condition number below which the first pass wins back all of them.
	onePass = 1e3
	// converged is the relative residual at which refinement has nothing left to gain.
	converged = 1e-15
)

// basis holds linearly independent active rows, with the law and the optimality conditions
// that follow from them. All of it depends on the rows alone, and not on what was loaded before.
type basis struct {
	*program
	active []int
	factor []float64 // the Cholesky factor of their Gram matrix, packed by rows
	x      []float64 // the law: one vector of length n for each of θ and the constant
	mu     []float64 // minus the multipliers, laid out likewise

	orthogonal bool      // the rows are ill-conditioned, and q is in use
	q          []float64 // orthonormal vectors; the active rows are factor·q

	needsExtended               bool                  // they are ill-conditioned enough for the law to need extended precision
	extendedX                   []linalg.DoubleDouble // x with twice the digits, or empty if it has not been needed
	extendedY, extendedResidual []linalg.DoubleDouble

	// conditions has for each row its multiplier, if it is active, or else its slack.
	// The region is where none is negative.
	conditions []float64
	products   []float64 // of the rows with each vector of x
	varying    []int     // rows whose condition depends on θ; it is scaled to a plane
	vanishing  []int     // rows whose condition is zero for all θ
	failing    []int     // rows whose condition is a negative constant

	y            []float64 // the result of expand
	distance     float64   // and the distance of its row from the span
	inexact      bool      // and whether it counts as dependent, or a weight as zero, by a tolerance above rounding
	rest, step   []float64
	wanted       []int
	conditioning float64 // an estimate of the condition number of the active rows
}

// load makes set the active rows and computes their law. It reports false if they are dependent.
func (b *basis) load(set activeSet) bool {
	b.wanted = set.appendTo(b.wanted[:0])
	if !b.factorGram() && !b.factorRows() {
		return false
	}
	b.solveLaw()
	if b.extendedX = b.extendedX[:0]; b.needsExtended {
		b.extendLaw()
	}
	return true
}

// factorGram factors the wanted rows the quick way, and reports whether that is accurate enough.
func (b *basis) factorGram() bool {
	k := 0
	for !b.orthogonal && k < min(len(b.active), len(b.wanted)) && b.active[k] == b.wanted[k] {
		k++ // the factor of a common start is still good
	}
	b.active, b.factor, b.orthogonal = b.active[:k], b.factor[:k*(k+1)/2], false
	for _, i := range b.wanted[k:] {
		distance := b.eliminateActive(i)
		if distance < 1/maxGramCondition {
			return false
		}
		b.active, b.factor = append(b.active, i), append(append(b.factor, b.y...), distance)
	}
	b.estimateConditioning()
	b.needsExtended = b.conditioning > maxLoss && slices.ContainsFunc(b.active, func(i int) bool { return b.rows[i].nearlyParallel })
	return b.conditioning <= maxGramCondition
}

// estimateConditioning solves with the factor, choosing each sign to make the result grow.
// The pivots alone can hide ill-conditioning that grows from row to row, as it does with an unstable plant.
func (b *basis) estimateConditioning() {
	b.y = zeros(b.y, len(b.active))
	for j, at := 0, 0; j < len(b.y); j, at = j+1, at+j+1 {
		sum := -floats.Dot(b.factor[at:at+j], b.y[:j])
		b.y[j] = (sum + math.Copysign(1, sum)) / b.factor[at+j]
	}
	b.conditioning = max(1, largest(b.y))
}

// factorRows gets the same factor by Gram–Schmidt, which does not square the condition number.
func (b *basis) factorRows() bool {
	b.active, b.factor, b.q, b.orthogonal = b.active[:0], b.factor[:0], b.q[:0], true
	b.needsExtended = true
	for _, i := range b.wanted {
		distance := b.orthogonalize(i)
		if distance <= rounding {
			return false
		}
		floats.Scale(1/distance, b.rest)
		b.active, b.factor, b.q = append(b.active, i), append(append(b.factor, b.y...), distance), append(b.q, b.rest...)
	}
	b.estimateConditioning()
	return b.conditioning <= maxCondition
}

// eliminateActive leaves in y the row of the factor that row i would get, and estimates
// its distance from the span of the active rows.
func (b *basis) eliminateActive(i int) (distance float64) {
	b.y = b.y[:0]
	for _, j := range b.active {
		b.y = append(b.y, b.product(i, j))
	}
	b.forward(b.y)
	return math.Sqrt(max(0, b.product(i, i)-floats.Dot(b.y, b.y)))
}

// orthogonalize is eliminateActive by means of q. It leaves in rest what the active rows do not span.
func (b *basis) orthogonalize(i int) (distance float64) {
	b.y, b.rest = zeros(b.y, len(b.active)), zeros(b.rest, b.n)
	copy(b.rest, b.rows[i].a)
	for range 2 {
		for j := range b.y {
			c := floats.Dot(item(b.q, j, b.n), b.rest)
			b.y[j] += c
			floats.AddScaled(b.rest, -c, item(b.q, j, b.n))
		}
	}
	return length(b.rest)
}

// refineWeights improves y as the combination of the active rows that is nearest to row i,
// and returns the distance.
func (b *basis) refineWeights(i int) (distance float64) {
	b.rest = zeros(b.rest, b.n)
	copy(b.rest, b.rows[i].a)
	b.combine(b.rest, -1, b.y)
	for range refinements {
		b.step = b.step[:0]
		for _, j := range b.active {
			b.step = append(b.step, b.rows[j].times(b.rest))
		}
		b.forward(b.step)
		b.backward(b.step)
		floats.Add(b.y, b.step)
		b.combine(b.rest, -1, b.step)
		if largest(b.step) <= rounding*largest(b.y) {
			break
		}
	}
	return length(b.rest)
}

// expand reports whether row i depends on the active rows. If so, or if always is set,
// y holds its weights on them, with exact zeros in place of rounding.
func (b *basis) expand(i int, always bool) (dependent bool) {
	var distance float64
	if b.orthogonal {
		b.orthogonalize(i)
		b.backward(b.y)
		distance = b.extendedWeights(i)
	} else {
		if b.eliminateActive(i) >= gramResolution && !always {
			return false
		}
		b.backward(b.y)
		distance = b.refineWeights(i)
	}
	size := max(1, largest(b.y))
	b.distance, b.inexact = distance, distance > roundoff*size
	zero := size
	if b.orthogonal {
		zero = max(1, size/maxLoss)
	}
	for _, weight := range b.y {
		b.inexact = b.inexact || weight > roundoff*zero*min(b.conditioning, maxLoss) && weight <= cancellation*zero
	}
	chop(b.y, zero)
	switch {
	case distance <= rounding*size && distance <= dependence+converged*size, len(b.active) == b.n-len(b.equalities):
		return true
	case distance > dependence+converged*size:
		return false
	}
	// Without a positive weight the row would prove infeasibility beyond a plane,
	// which is off by its distance from the span over the slope of its slack.
	return slices.ContainsFunc(b.y, positive) || distance <= dependence*length(b.combinedBound(i)[:b.d])
}

// combinedBound returns the bound of row i less those of the active rows with the weights y.
// For a dependent row that is its slack. It is valid until the next use of step.
func (b *basis) combinedBound(i int) []float64 {
	b.step = append(b.step[:0], b.rows[i].bound...)
	for j, row := range b.active {
		floats.AddScaled(b.step, -b.y[j], b.rows[row].bound)
	}
	return b.step
}

func chop(v []float64, size float64) {
	for j, x := range v {
		if math.Abs(x) <= cancellation*size {
			v[j] = 0
		}
	}
}

func (r *row) times(x []float64) float64 { return floats.Dot(r.a, x[:len(r.a)]) }

// combine adds sign × the active rows with the given weights to dst.
func (b *basis) combine(dst []float64, sign float64, weights []float64) {
	for j, i := range b.active {
		floats.AddScaled(dst[:len(b.rows[i].a)], sign*weights[j], b.rows[i].a)
	}
}

func (b *basis) forward(v []float64) {
	for j, at := 0, 0; j < len(v); j, at = j+1, at+j+1 {
		v[j] = (v[j] - floats.Dot(b.factor[at:at+j], v[:j])) / b.factor[at+j]
	}
}

func (b *basis) backward(v []float64) {
	for j := len(v) - 1; j >= 0; j-- {
		at := j * (j + 1) / 2
		v[j] /= b.factor[at+j]
		floats.AddScaled(v[:j], -v[j], b.factor[at:at+j])
	}
}

// solveLaw finds the shortest x on the active rows, x = A'μ with AA'μ = bound.
func (b *basis) solveLaw() {
	k := len(b.active)
	b.x, b.mu, b.step = zeros(b.x, (b.d+1)*b.n), zeros(b.mu, (b.d+1)*k), zeros(b.step, k)
	for c := range b.d + 1 {
		x, mu := item(b.x, c, b.n), item(b.mu, c, k)
		if b.orthogonal {
			for j, i := range b.active {
				mu[j] = b.rows[i].bound[c]
			}
			b.forward(mu)
			for j, v := range mu {
				floats.AddScaled(x, v, item(b.q, j, b.n))
			}
			b.backward(mu)
			continue
		}
		for pass := range 1 + refinements {
			for j, i := range b.active {
				if b.step[j] = b.rows[i].bound[c]; pass > 0 {
					b.step[j] -= b.rows[i].times(x)
				}
			}
			if largest(b.step) <= converged*length(x) {
				break
			}
			b.forward(b.step)
			b.backward(b.step)
			floats.Add(mu, b.step)
			if b.combine(x, 1, b.step); pass > 0 && b.conditioning < onePass {
				break
			}
		}
	}
}

// appendLaw appends one affine function of the scaled θ for each row of out.
func (b *basis) appendLaw(law []float64, out output) []float64 {
	rows, _ := out.fromX.Dims()
	for i := range rows {
		for c, direct := range out.direct.RawRowView(i) {
			law = append(law, direct+floats.Dot(out.fromX.RawRowView(i), item(b.x, c, b.n)))
		}
	}
	return law
}

// pivoted returns the active set with each of the given rows added if it is absent, or else removed.
func (b *basis) pivoted(rows ...int) activeSet {
	b.wanted = append(b.wanted[:0], b.active...)
	for _, i := range rows {
		if at, active := slices.BinarySearch(b.wanted, i); active {
			b.wanted = slices.Delete(b.wanted, at, at+1)
		} else {
			b.wanted = slices.Insert(b.wanted, at, i)
		}
	}
	return newActiveSet(b.wanted)
}
