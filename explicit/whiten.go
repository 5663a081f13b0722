package explicit

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// asymmetry is more than rounding leaves in a product such as B'PB.
	asymmetry = 1e-8
	// leastPivot is the share of its diagonal entry below which only rounding makes a pivot of H positive.
	leastPivot = 1e-15
)

// whitened is a Problem in the variables x = Uz − origin·(θ, 1), where H = U'U. Its cost is ½‖x‖².
type whitened struct {
	n, d    int
	rows    []row
	inverse *mat.Dense // U⁻¹
	origin  *mat.Dense // −U⁻ᵀ·(F, C)
}

// whiten checks a problem and changes its variables. It calls poll often, and stops at its first error.
func whiten(problem Problem, poll func() error) (w whitened, err error) {
	if w.n, w.d, err = problem.check(); err != nil {
		return w, err
	}
	if w.inverse, err = inverseRoot(problem.H, poll); err != nil {
		return w, err
	}
	linear := mat.NewDense(w.n, w.d+1, nil)
	for i := range w.n {
		rowOf(linear.RawRowView(i)[:w.d], problem.F, i)
	}
	if len(problem.C) > 0 {
		linear.SetCol(w.d, problem.C)
	}
	w.origin = linalg.Scaled(-1, linalg.Product(linear.T(), w.inverse).T())
	return w, w.addRows(problem, poll)
}

// trimmed is v without its trailing zeros.
func trimmed(v []float64) []float64 {
	for len(v) > 0 && v[len(v)-1] == 0 {
		v = v[:len(v)-1]
	}
	return v
}

// cholesky returns the rows of U, where H = U'U, each from its diagonal on. It ends early at a pivot
// that is not above the given share of its entry of H. Unlike LAPACK's routines it can be interrupted,
// and it skips zeros, so the block-diagonal H of a long horizon costs no more than reading it.
func cholesky(h mat.Matrix, share float64, poll func() error) (root [][]float64, err error) {
	n, _ := h.Dims()
	for i := range n {
		if err := poll(); err != nil {
			return nil, err
		}
		row := make([]float64, n-i)
		for j := i; j < n; j++ {
			a, b := h.At(i, j), h.At(j, i)
			if a != b && math.Abs(a-b) > asymmetry*math.Sqrt(math.Abs(h.At(i, i)*h.At(j, j))) {
				return nil, invalid("H is not symmetric at (%d, %d); pass (H + H')/2", i, j)
			}
			row[j-i] = a/2 + b/2
		}
		for k, above := range root {
			if len(above) > i-k && above[i-k] != 0 {
				floats.AddScaled(row[:len(above)-(i-k)], -above[i-k], above[i-k:])
			}
		}
		if !(row[0] > share*math.Abs(h.At(i, i))) {
			break
		}
		floats.Scale(1/math.Sqrt(row[0]), row)
		root = append(root, trimmed(row))
	}
	return root, nil
}

// never is the poll of work that cannot be interrupted.
func never() error { return nil }

// inverseRoot returns U⁻¹, where H = U'U.
func inverseRoot(h mat.Matrix, poll func() error) (*mat.Dense, error) {
	n, _ := h.Dims()
	root, err := cholesky(h, leastPivot, poll)
	if err != nil {
		return nil, err
	}
	if len(root) < n {
		return nil, singularError(h)
	}
	inverse := mat.NewDense(n, n, nil)
	for i := n - 1; i >= 0; i-- {
		if err := poll(); err != nil {
			return nil, err
		}
		row := inverse.RawRowView(i)
		row[i] = 1
		for j := i + 1; j < i+len(root[i]); j++ {
			floats.AddScaled(row[j:], -root[i][j-i], inverse.RawRowView(j)[j:])
		}
		floats.Scale(1/root[i][0], row[i:])
	}
	return inverse, nil
}

// addRows fills the rows, each with a of unit length or nil.
func (w *whitened) addRows(problem Problem, poll func() error) error {
	g, terms, upper := make([]float64, w.n), make([]float64, w.d+1), make([][]float64, w.n)
	for j := range upper {
		upper[j] = trimmed(w.inverse.RawRowView(j)[j:])
	}
	originSize := make([]float64, w.d+1)
	for c := range originSize {
		originSize[c] = floats.Norm(mat.Col(g, c, w.origin), 2)
	}
	for i, offset := range problem.W {
		if err := poll(); err != nil {
			return err
		}
		if math.IsInf(offset, 1) {
			continue
		}
		r := row{a: make([]float64, w.n), bound: make([]float64, w.d+1), source: i}
		rowOf(g, problem.G, i)
		rowOf(r.bound[:w.d], problem.S, i)
		r.bound[w.d] = offset
		r.uncertainty = magnitudes(nil, r.bound)
		for j, v := range g {
			if v != 0 {
				floats.AddScaled(r.a[j:j+len(upper[j])], v, upper[j])
			}
		}
		clear(terms)
		for j, v := range r.a {
			for c, o := range w.origin.RawRowView(j) {
				r.bound[c] -= v * o
				terms[c] += math.Abs(v * o)
			}
		}
		for c, v := range r.bound {
			if math.Abs(v) < rounding*terms[c] {
				r.bound[c] = 0
			}
		}
		if r.norm = floats.Norm(r.a, 2); r.norm > 0 {
			floats.Scale(1/r.norm, r.a)
			floats.Scale(1/r.norm, r.bound)
			floats.Scale(1/r.norm, r.uncertainty)
			floats.AddScaled(r.uncertainty, roundoff/border, originSize) // the origin can be far larger, but carries rounding alone
		} else {
			r.a, r.norm = nil, 1
		}
		w.rows = append(w.rows, r)
	}
	for i, offset := range problem.DomainOffsets {
		if !math.IsInf(offset, 1) {
			bound := make([]float64, w.d)
			rowOf(bound, problem.DomainNormals, i)
			w.rows = append(w.rows, row{bound: append(negated(bound), offset), source: -1})
		}
	}
	return nil
}

var errScale = invalid("the numbers span too many orders of magnitude; choose other units")

func (w *whitened) finite() bool {
	for _, r := range w.rows {
		if !linalg.AllFinite(r.a) || !linalg.AllFinite(r.bound) {
			return false
		}
	}
	return linalg.AllFinite(w.origin.RawMatrix().Data) && linalg.AllFinite(w.inverse.RawMatrix().Data)
}
