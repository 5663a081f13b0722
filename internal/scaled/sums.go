package scaled

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// ErrTooSlow says that the responses under a gain do not die out within maxAges steps.
var ErrTooSlow = errors.New("the closed loop is too slow to sum its tube")

const (
	// negligibleTail is the spectral radius of |A_Kᵀ| at which the sums stop. What is left is bounded, not dropped.
	negligibleTail = 1e-7
	// maxAges admits poles up to about 0.9999.
	maxAges = 1 << 18
)

// responder computes how far a disturbance moves each signal at each age.
//
// Its tables have a row for each limit and then for each channel, and a column for each channel and then for W:
//
//	[ Hf  wf ]
//	[ Hz  wz ]
type responder struct {
	*Problem
	sources
	rows  *mat.Dense // see Problem.signals
	first []int
}

func (p *Problem) responder() *responder {
	rows, first := p.signals()
	size := len(p.Units)
	r := &responder{Problem: p, sources: p.sources(), first: first}
	r.rows = linalg.FromRows(append(rows, make([]float64, size))) // the row of zeros keeps it from being empty
	return r
}

func (r *responder) newTable() *mat.Dense {
	return mat.NewDense(len(r.Limits)+len(r.Channels)+1, len(r.Channels)+1, nil)
}

// strongest returns the signal of a table's row that a source moves most, with its sign and that move.
// The responses of each signal begin at the column from.
func (r *responder) strongest(row, source int, responses *mat.Dense, from int) (signal int, sign, move float64) {
	if row < len(r.Limits) {
		return row, 1, r.support(source, responses.RawRowView(row)[from:], 1, nil, 0)
	}
	channel := row - len(r.Limits)
	move = math.Inf(-1)
	for i := r.first[channel]; i < r.first[channel+1]; i++ {
		for _, s := range [...]float64{1, -1} {
			if value := r.support(source, responses.RawRowView(i)[from:], s, nil, 0); value > move {
				signal, sign, move = i, s, value
			}
			if source < len(r.Channels) { // only W can be lopsided
				break
			}
		}
	}
	return signal, sign, move
}

// addAge adds weight times the table of one age to table.
func (r *responder) addAge(table, responses *mat.Dense, from int, weight float64) {
	for row := range len(r.Limits) + len(r.Channels) {
		entries := table.RawRowView(row)
		for source := range entries {
			_, _, move := r.strongest(row, source, responses, from)
			entries[source] += weight * move
		}
	}
}

// walk returns a function that gives the responses of the signals to the columns, for one age after another.
// No input can answer a disturbance until the delay is over, so Φₐ is [Aᵃ; 0] before, and [I; K]·A_Kᵃ⁻ᵈ·Aᵈ after.
func (r *responder) walk(gain *mat.Dense) func() *mat.Dense {
	n, _ := r.A.Dims()
	count, _ := r.rows.Dims()
	rows, step := linalg.Copy(r.rows.Slice(0, count, 0, n)), r.A
	state, next := linalg.Copy(r.columns), &mat.Dense{}
	var responses mat.Dense
	age := 0
	return func() *mat.Dense {
		if age == r.Delay {
			rows = linalg.Product(r.rows, underFeedback(gain))
			step = r.closedLoop(gain)
		}
		age++
		responses.Mul(rows, state)
		next.Mul(step, state)
		state, next = next, state
		return &responses
	}
}

// afterDelay returns Aᵈ times the columns.
func (r *responder) afterDelay() *mat.Dense {
	var power mat.Dense
	power.Pow(r.A, r.Delay)
	return linalg.Product(&power, r.columns)
}

// sums are upper bounds over all ages, for one gain.
type sums struct {
	table *mat.Dense // of the sum of the tables
	// peak bounds, for each signal and each state, the largest response to that state under the gain.
	peak *mat.Dense
}

// sum adds T ages, and bounds the rest. Let S = Σ |rows·Φₐ| on the states. Then S ≤ S_T + S·|A_Kᵀ|,
// and from age T on the responses to a column g add up to at most S·|A_Kᵀ·g|.
func (r *responder) sum(gain *mat.Dense) (sums, error) {
	n, _ := r.A.Dims()
	closed := r.closedLoop(gain)
	ages, power := 1, closed
	for ages < 2*n || !(linalg.SpectralRadius(linalg.Absolute(power)) <= negligibleTail) {
		ages *= 2
		power = linalg.Product(power, power)
		if ages > maxAges || !linalg.Finite(power) {
			return sums{}, ErrTooSlow
		}
	}
	s := sums{table: r.newTable()}
	next := r.walk(gain)
	for range r.Delay + ages {
		r.addAge(s.table, next(), 0, 1)
	}

	rows, later := linalg.Product(r.rows, underFeedback(gain)), &mat.Dense{}
	count, _ := rows.Dims()
	total := mat.NewDense(count, n, nil)
	s.peak = mat.NewDense(count, n, nil)
	totals, peaks := total.RawMatrix().Data, s.peak.RawMatrix().Data
	for range ages {
		for i, v := range rows.RawMatrix().Data {
			totals[i] += math.Abs(v)
			peaks[i] = max(peaks[i], math.Abs(v))
		}
		later.Mul(rows, closed)
		rows, later = later, rows
	}
	total = linalg.Product(total, linalg.GeometricSum(linalg.Absolute(power)))
	s.peak.Add(s.peak, linalg.Product(total, linalg.Absolute(power)))
	r.addTail(s.table, linalg.Product(total, linalg.Absolute(linalg.Product(power, r.afterDelay()))))
	if !linalg.Finite(s.table) {
		return sums{}, ErrTooSlow
	}
	return s, nil
}

// addTail adds bounds on the summed magnitudes of the responses. Which row of a channel,
// or which vertex of W, is the largest may change with the age, so all of them count.
func (r *responder) addTail(table, bounds *mat.Dense) {
	add := func(row, signal int) {
		magnitudes, entries := bounds.RawRowView(signal), table.RawRowView(row)
		for source := range entries {
			from, to := r.span(source)
			if source == len(r.Channels) {
				to = len(magnitudes)
			}
			entries[source] += floats.Sum(magnitudes[from:to])
		}
	}
	for f := range r.Limits {
		add(f, f)
	}
	for l := range r.Channels {
		for signal := r.first[l]; signal < r.first[l+1]; signal++ {
			add(len(r.Limits)+l, signal)
		}
	}
}
