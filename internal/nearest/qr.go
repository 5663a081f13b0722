package nearest

import (
	"math"

	"github.com/tubempc/tubempc/internal/kernel"
)

// DependentColumn is the relative length below which the new direction that a column brings is rounding.
const DependentColumn = 1e-15

// padded returns a vector of n entries that goes on with zeros to a whole kernel block.
func padded(n int) []float64 { return make([]float64, n, kernel.Padded(n)) }

// qr holds the QR factors of up to n independent columns of n entries. Its vectors must be padded.
type qr struct {
	n, count        int
	basis, triangle []float64 // Q by padded columns, and R by columns of n entries
	columns         []int32   // where those of Q begin
	parts           []float64
}

func newQR(n int) qr {
	width := kernel.Padded(n)
	f := qr{n: n, basis: make([]float64, width*n), triangle: make([]float64, n*n), columns: make([]int32, width), parts: make([]float64, width)}
	for j := range n {
		f.columns[j] = int32(j * width)
	}
	return f
}

func (f *qr) column(j int) []float64 { return f.basis[f.columns[j]:][:f.n:kernel.Padded(f.n)] }

// add appends a column unless it lies in the span of the others.
func (f *qr) add(v []float64) bool {
	n, j := f.n, f.count
	if j == n {
		return false
	}
	q, column := f.column(j), f.triangle[j*n:][:j+1]
	copy(q, v)
	before := kernel.Dot(q, q)
	f.orthogonalise(q, column[:j])
	after := kernel.Dot(q, q)
	if !(after > DependentColumn*DependentColumn*before) {
		return false
	}
	column[j] = math.Sqrt(after)
	inverse := 1 / column[j]
	for i := range q {
		q[i] *= inverse
	}
	f.count++
	return true
}

// fewEntries is the size of Q up to which plain loops beat the vector kernels.
const fewEntries = 16

// orthogonalise takes the span of the columns out of v.
// The second pass is what keeps small entries accurate beside the huge ones of a singular direction of the metric.
func (f *qr) orthogonalise(v, coefficients []float64) {
	clear(coefficients)
	parts := f.parts[:len(coefficients)]
	for range 2 {
		if len(parts)*f.n <= fewEntries {
			for j := range coefficients {
				q := f.basis[f.columns[j]:][:f.n]
				part := kernel.Dot(q, v)
				coefficients[j] += part
				kernel.AddScaled(v, -part, q)
			}
			continue
		}
		kernel.Dots(parts, f.basis, f.columns[:len(parts)], v)
		for j, part := range parts {
			coefficients[j], parts[j] = coefficients[j]+part, -part
		}
		kernel.Combine(v[:cap(v)], v, f.basis, f.columns, parts)
	}
}

// leastSquares replaces v with its residual, and sets the weight of each column.
func (f *qr) leastSquares(v, weights []float64) {
	f.orthogonalise(v, weights[:f.count])
	for j := f.count - 1; j >= 0; j-- {
		column := f.triangle[j*f.n:][:j+1]
		weights[j] /= column[j]
		kernel.AddScaled(weights, -weights[j], column[:j])
	}
}

// subtractFirst takes the first column off all the others, and removes it.
func (f *qr) subtractFirst() {
	for k := 1; k < f.count; k++ {
		f.triangle[k*f.n] -= f.triangle[0]
	}
	f.remove(0)
}

// remove drops column j, and restores the triangle by Givens rotations.
func (f *qr) remove(j int) {
	n := f.n
	copy(f.triangle[j*n:], f.triangle[(j+1)*n:f.count*n])
	f.count--
	for k := j; k < f.count; k++ {
		a, b := f.triangle[k*n+k], f.triangle[k*n+k+1]
		inverse := 1 / math.Sqrt(a*a+b*b)
		cos, sin := a*inverse, b*inverse
		for column := k; column < f.count; column++ {
			pair := f.triangle[column*n+k:][:2]
			pair[0], pair[1] = cos*pair[0]+sin*pair[1], cos*pair[1]-sin*pair[0]
		}
		first, second := f.column(k), f.column(k+1)
		for i, v := range first {
			first[i], second[i] = cos*v+sin*second[i], cos*second[i]-sin*v
		}
	}
}
