package activeset

import (
	"math"

	"github.com/tubempc/tubempc/internal/kernel"
)

// Table holds the products of the rows of a problem with no set Z. A row and its opposite share an entry.
// It is immutable.
type Table struct {
	// Length is the number of entries, in whole kernel blocks.
	Length int
	// Columns has, for each parameter, what it adds to each entry's value.
	// Then it has, for each entry, minus its products with all entries.
	Columns    []float64
	Parameters int
}

// Limits are the two sides of each entry of a Table. An entry with no finite bound only reports a value.
type Limits struct {
	Lower, Upper []float64
	// LowerSoftness and UpperSoftness are σ. Both are nil if all rows are hard.
	LowerSoftness, UpperSoftness []float64
}

// Side is one side of an entry of a Table.
type Side struct {
	Entry int
	// Sign is 1 for the upper bound, and −1 for the lower.
	Sign        float64
	bound, norm float64
}

// Dense is the method of Solver for a well-conditioned problem whose products are all in a Table. It never forms z,
// and keeps the inverse of the Cholesky factor, so that each step is a few vector operations: several times faster.
// That is less stable, so it proves its answer from the table, or leaves the rest to a Solver.
type Dense struct {
	table *Table
	// Limits may be changed between solves.
	Limits
	// Values holds a'z, less any slack, for each entry of the table, as far as the last Solve looked.
	Values []float64
	base   []float64 // the same for z = 0

	// The working set. A multiplier has the sign of its side.
	working        []Side
	columns        []int32 // their offsets in the table
	lambda, target []float64
	inverse        []float64 // R, lower triangular, with R'R the inverse Gram matrix
	stride         int
	lines          []int32   // the offsets of its rows
	reduced        []float64 // R times the working rows' excess for z = 0
	gram, y, zeros []float64
	amplification  float64 // the largest ratio of a row's norm to its pivot
	// Changes counts the rows added and dropped since Begin.
	Changes int
}

// NewDense returns a solver for a table, of which capacity rows can be independent.
func NewDense(t *Table, limits Limits, capacity int) *Dense {
	capacity = min(capacity, maxDenseRows) + 1
	stride := kernel.Padded(capacity)
	d := &Dense{
		table:   t,
		Limits:  limits,
		Values:  make([]float64, t.Length),
		base:    make([]float64, t.Length),
		working: make([]Side, 0, capacity),
		columns: make([]int32, max(capacity, t.Parameters)),
		lambda:  make([]float64, stride),
		target:  make([]float64, stride),
		inverse: make([]float64, stride*stride),
		stride:  stride,
		reduced: make([]float64, capacity),
		gram:    make([]float64, stride),
		y:       make([]float64, stride),
		zeros:   make([]float64, max(stride, t.Length)),
	}
	for i := range stride {
		d.lines = append(d.lines, int32(i*stride))
	}
	return d
}

// Begin empties the working set, and sets the values of the first length entries for the parameters.
// Only those entries may be used.
func (d *Dense) Begin(parameters []float64, length int) {
	for j := range parameters {
		d.columns[j] = int32(j * d.table.Length)
	}
	d.working = d.working[:0]
	d.Changes = 0
	d.amplification = 0
	kernel.Combine(d.base[:length], d.zeros, d.table.Columns, d.columns, parameters)
}

// Unconstrained returns the values for z = 0.
func (d *Dense) Unconstrained() []float64 { return d.base }

// WorkingSet returns the sides and their signed multipliers, valid until the next change.
func (d *Dense) WorkingSet() ([]Side, []float64) { return d.working, d.lambda[:len(d.working)] }

// Cost returns |z|², with the cost of the slacks.
func (d *Dense) Cost() float64 { return kernel.Dot(d.reduced[:len(d.working)], d.reduced) }

// softness returns σ of a side, if there are soft rows.
func (d *Dense) softness(side *Side) float64 {
	if side.Sign < 0 {
		return d.LowerSoftness[side.Entry]
	}
	return d.UpperSoftness[side.Entry]
}

// Add puts one side of an entry in the working set, unless it depends on those there.
// The new row of R is (y'R, 1)/√pivot, with y = −R·products.
func (d *Dense) Add(entry int, sign, lambda float64) bool {
	t, k := d.table, len(d.working)
	offset := (t.Parameters + entry) * t.Length
	column := t.Columns[offset:][:t.Length]
	side := Side{Entry: entry, Sign: sign, bound: d.Upper[entry], norm: -column[entry]}
	if sign < 0 {
		side.bound = d.Lower[entry]
	}
	if d.UpperSoftness != nil {
		side.norm += d.softness(&side)
	}
	pivot := side.norm
	excess := d.base[entry] - side.bound
	y := d.y[:k]
	if k > 0 {
		gram, reduced := d.gram[:k], d.reduced[:k]
		for j := range gram {
			gram[j] = column[d.working[j].Entry]
		}
		kernel.Dots(y, d.inverse, d.lines[:k], gram) // the zeros of R stand in for those that gram lacks
		for j, v := range y {
			pivot -= v * v
			excess += v * reduced[j]
		}
	}
	if !(pivot > denseDependent*side.norm) || k+1 == cap(d.working) {
		return false
	}
	scale := 1 / math.Sqrt(pivot)
	line := d.inverse[k*d.stride:]
	for j := range y {
		y[j] *= scale
	}
	if k > 0 {
		kernel.Combine(line[:kernel.Padded(k)], d.zeros, d.inverse, d.lines, y)
	}
	if amplification := side.norm * scale * scale; amplification > d.amplification {
		d.amplification = amplification
	}
	d.working = append(d.working, side)
	line[k] = scale
	d.columns[k] = int32(offset)
	d.lambda[k] = lambda
	d.reduced[k] = scale * excess
	return true
}

// remove takes out a row. Givens rotations gather its column of R in one row, which is then dropped.
func (d *Dense) remove(slot int) {
	last, stride := len(d.working)-1, d.stride
	gathered, gatheredReduced := d.y[:last+1], d.reduced[slot]
	copy(gathered, d.inverse[slot*stride:])
	for i := slot; i < last; i++ {
		from, to := d.inverse[(i+1)*stride:][:i+2], d.inverse[i*stride:][:i+1]
		a, b := gathered[slot], from[slot]
		length := math.Sqrt(a*a + b*b)
		cos, sin := a/length, b/length
		rotate(to[:slot], gathered, from, cos, sin)
		rotate(to[slot:], gathered[slot+1:], from[slot+1:], cos, sin)
		gathered[slot] = length
		d.reduced[i] = cos*d.reduced[i+1] - sin*gatheredReduced
		gatheredReduced = cos*gatheredReduced + sin*d.reduced[i+1]
		d.working[i] = d.working[i+1]
		d.columns[i] = d.columns[i+1]
		d.lambda[i] = d.lambda[i+1]
	}
	d.working = d.working[:last]
	d.Changes++
}

// rotate turns the pair (a, b) into (a, dst).
func rotate(dst, a, b []float64, cos, sin float64) {
	a, b = a[:len(dst)], b[:len(dst)]
	for j := range dst {
		a[j], dst[j] = cos*a[j]+sin*b[j], cos*b[j]-sin*a[j]
	}
}

// Solve goes on until the first length entries hold, within budget changes since Begin.
// It reports false if it gave up; the multipliers are then still dual feasible.
func (d *Dense) Solve(length, budget int) bool {
	budget = min(budget, denseChangesPerRow*cap(d.working))
	for {
		working, lambda := d.WorkingSet()
		target := d.target[:len(working)]
		kernel.Combine(d.target[:kernel.Padded(len(target))], d.zeros, d.inverse, d.lines, d.reduced[:len(target)])

		// Dual feasibility: go no farther than the first multiplier that reaches zero, and drop its row.
		blocking, step := -1, math.MaxFloat64
		for j, v := range target {
			if v*working[j].Sign < 0 {
				if ratio := lambda[j] / (lambda[j] - v); ratio < step {
					blocking, step = j, ratio
				}
			}
		}
		if blocking >= 0 {
			if d.Changes >= budget {
				return false
			}
			for j, v := range target {
				lambda[j] += step * (v - lambda[j])
			}
			d.remove(blocking)
			continue
		}
		d.lambda, d.target = d.target, d.lambda

		// Primal feasibility: add the most violated row.
		kernel.Combine(d.Values[:length], d.base, d.table.Columns, d.columns, target)
		if d.UpperSoftness != nil {
			for j := range working {
				d.Values[working[j].Entry] -= d.softness(&working[j]) * target[j]
			}
		}
		worst := kernel.Outside(d.Values[:length], d.Lower, d.Upper, FeasibleTolerance)
		if worst < 0 {
			return true
		}
		if !d.addViolated(worst, budget) {
			return false
		}
	}
}

// addViolated is Solver.addRow.
func (d *Dense) addViolated(entry, budget int) bool {
	sign := 1.0
	if d.Values[entry] < d.Lower[entry] {
		sign = -1
	}
	for j := range d.working {
		if d.working[j].Entry == entry {
			return false // a working row is off. If it is soft, Add would take it twice, and the solve would cycle.
		}
	}
	for lambda := 0.0; d.Changes < budget; {
		if d.Add(entry, sign, sign*lambda) {
			d.Changes++
			return true
		}
		k := len(d.working)
		kernel.Combine(d.target[:kernel.Padded(k)], d.zeros, d.inverse, d.lines, d.y[:k]) // minus the row's shares
		blocking, step := -1, math.MaxFloat64
		for j, other := range d.working {
			share := -d.target[j] * sign * other.Sign
			if share > denseShare && d.lambda[j]*other.Sign < step*share {
				blocking, step = j, d.lambda[j]*other.Sign/share
			}
		}
		if blocking < 0 {
			return false
		}
		kernel.AddScaled(d.lambda, step*sign, d.target[:k])
		lambda += step
		d.remove(blocking)
	}
	return false
}

// Certified reports, after a Solve that ended, whether the working rows hold to within tolerance and
// the terms of the values are small enough to trust. All KKT conditions then hold.
func (d *Dense) Certified(tolerance float64) bool {
	working, lambda := d.WorkingSet()
	for j := range working {
		side := &working[j]
		residual := d.Values[side.Entry] - side.bound
		if !(residual*residual <= tolerance*tolerance) || lambda[j]*side.Sign*side.norm > maxDenseTerm {
			return false
		}
	}
	return d.amplification <= maxDenseAmplification
}
