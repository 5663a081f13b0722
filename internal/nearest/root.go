package nearest

import (
	"math"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// Regularisation is added to the diagonal of a metric, whose eigenvalues lie in [0, 1], to make it invertible.
	// The constraint From − Point = Tν then gives by regularisation·ν, which iterative refinement takes back.
	Regularisation = 1e-13
	// RegularisationGrowth raises it when rounding has left the metric more negative than that.
	RegularisationGrowth = 100
)

// Root is the Cholesky factor C of a metric, T = CC'.
type Root struct {
	n        int
	lower    []float64 // by rows, with the diagonal inverted
	identity bool      // as it is while no limit is active
}

// NewRoot returns room for the factor of an n×n metric.
func NewRoot(n int) Root { return Root{n: n, lower: make([]float64, n*n)} }

// Factor computes C, with the least regularisation that makes T safely positive.
func (r *Root) Factor(metric []float64) {
	r.identity = true
	for i := 0; i < r.n && r.identity; i++ {
		r.identity = metric[i*r.n+i] == 1 && linalg.IsZero(metric[i*r.n:][:i])
	}
	for shift := Regularisation; !r.identity && !r.cholesky(metric, shift) && shift < 1; {
		shift *= RegularisationGrowth
	}
}

func (r *Root) cholesky(t []float64, shift float64) bool {
	n := r.n
	for i := range n {
		row := r.lower[i*n:][:i+1]
		for j := range i {
			row[j] = (t[i*n+j] - kernel.Dot(row[:j], r.lower[j*n:])) * r.lower[j*n+j]
		}
		pivot := t[i*n+i] + shift - kernel.Dot(row[:i], row)
		if !(pivot > shift/2) {
			return false
		}
		row[i] = 1 / math.Sqrt(pivot)
	}
	return true
}

// Solve replaces v with T⁻¹v.
func (r *Root) Solve(v []float64) {
	r.solveLower(v)
	r.solveUpper(v)
}

// solveLower replaces v with C⁻¹v, in which the metric is Euclidean.
func (r *Root) solveLower(v []float64) {
	if r.identity {
		return
	}
	for i := range v {
		row := r.lower[i*r.n:][:i+1]
		v[i] = (v[i] - kernel.Dot(row[:i], v)) * row[i]
	}
}

// solveUpper replaces v with C'⁻¹v.
func (r *Root) solveUpper(v []float64) {
	for i := r.n - 1; i >= 0 && !r.identity; i-- {
		row := r.lower[i*r.n:][:i+1]
		v[i] *= row[i]
		kernel.AddScaled(v, -v[i], row[:i])
	}
}

// mulUpper sets dst to C'v.
func (r *Root) mulUpper(dst, v []float64) {
	if r.identity {
		copy(dst, v)
		return
	}
	clear(dst)
	for i, entry := range v {
		kernel.AddScaled(dst, entry, r.lower[i*r.n:][:i])
		dst[i] += entry / r.lower[i*r.n+i]
	}
}

// largestInverse returns the largest diagonal entry of C⁻¹.
func (r *Root) largestInverse() (largest float64) {
	if r.identity {
		return 1
	}
	for i := range r.n {
		largest = max(largest, r.lower[i*r.n+i])
	}
	return largest
}
