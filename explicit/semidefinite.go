package explicit

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// clearPivot is the share of its entry of H above which a pivot is surely not a zero, even in a factorization
	// without pivoting, where earlier small pivots magnify the rounding.
	clearPivot = 1e-8
	// indefinite is how far from zero the Schur complement of a semidefinite H with a unit diagonal may be.
	// It lets a singular matrix pass that was computed, or printed with twelve digits.
	indefinite = 1e-10
	// proximalShare is the proximal term beside the cost. An iteration leaves about that share of the error,
	// and its inverse magnifies the rounding of a linear cost.
	proximalShare = 1e-3
	// weakCurvature is the curvature, beside a variable's whole cost, below which it gets a proximal term too.
	// Without one, the inverse of that share would magnify the rounding of its linear cost.
	weakCurvature = 1e-5
)

// flatVariables returns as many variables as the square matrix h has zero eigenvalues, chosen so that any positive
// weights on them make it definite. If h is not semidefinite, nonconvex is a variable that shows it, and else −1.
func flatVariables(h mat.Matrix) (flat []int, nonconvex int, err error) {
	n, _ := h.Dims()
	root, err := cholesky(h, clearPivot, never)
	if err != nil || len(root) == n {
		return nil, -1, err
	}

	diagonal := make([]float64, n)
	for i := range n {
		diagonal[i] = h.At(i, i)
		if diagonal[i] < 0 || diagonal[i] == 0 && !linalg.IsZero(mat.Row(nil, i, h)) {
			return nil, i, nil
		}
	}
	// With a unit diagonal, the rank does not depend on the units.
	scaled := dividedByRoots(h, diagonal)
	flat, columns := smallPivots(scaled, float64(n)*leastPivot)
	for a, i := range flat {
		for b, j := range flat[:a+1] {
			schurComplement := scaled.At(i, j) - floats.Dot(columns[a], columns[b])
			if !(math.Abs(schurComplement) <= indefinite) {
				return nil, i, nil
			}
		}
	}
	return flat, -1, nil
}

// dividedByRoots returns h with row and column i divided by √weights[i]. A weight is zero only where they are.
func dividedByRoots(h mat.Matrix, weights []float64) *mat.SymDense {
	scaled := linalg.Symmetric(h)
	for i := range weights {
		for j := range i + 1 {
			if v := scaled.At(i, j); v != 0 {
				scaled.SetSym(i, j, v/math.Sqrt(weights[i])/math.Sqrt(weights[j]))
			}
		}
	}
	return scaled
}

// smallPivots runs Cholesky's factorization h = U'U, with the largest pivot first, for as long as that is above least.
// It returns the variables that are left, and their columns of U so far.
func smallPivots(h *mat.SymDense, least float64) (variables []int, columns [][]float64) {
	n := h.SymmetricDim()
	order := make([]int, n)
	var largestEntry float64
	for i := range n {
		order[i] = i
		largestEntry = max(largestEntry, h.At(i, i))
	}
	if largestEntry <= least { // Pstrf would take a first pivot of any size
		return order, make([][]float64, n)
	}
	upper, rank, _ := lapack64.Pstrf(linalg.Symmetric(h).RawSymmetric(), order, least, make([]float64, 2*n))
	for j := rank; j < n; j++ {
		column := make([]float64, rank)
		for i := range column {
			column[i] = upper.Data[i*upper.Stride+j]
		}
		columns = append(columns, column)
	}
	return order[rank:], columns
}

// proximalTerm is ½ Σ weights[k]·(z[variables[k]] − center[k])². It makes a semidefinite cost definite.
type proximalTerm struct {
	variables []int
	weights   []float64
}

// newProximalTerm returns the term for a checked problem. It has no variables if H is definite.
func newProximalTerm(p Problem) (proximalTerm, error) {
	flat, nonconvex, err := flatVariables(p.H)
	if err != nil {
		return proximalTerm{}, err
	}
	if nonconvex >= 0 {
		return proximalTerm{}, notConvex(nonconvex)
	}
	if len(flat) == 0 {
		return proximalTerm{}, nil
	}

	// The weights change only the speed and the rounding. Each is a share of its variable's typical curvature.
	curvatures := p.typicalCurvatures()
	var term proximalTerm
	term.variables, _ = smallPivots(dividedByRoots(p.H, curvatures), weakCurvature)
	for _, j := range term.variables {
		term.weights = append(term.weights, proximalShare*curvatures[j])
	}
	return term, nil
}

func notConvex(variable int) error {
	return invalid("H is not positive semidefinite, so the cost is not convex; check the weights on z[%d]", variable)
}

// addTo returns p with the term in its cost, and the center as further parameters after θ.
func (t proximalTerm) addTo(p Problem) Problem {
	if len(t.variables) == 0 {
		return p
	}
	n, d, m, domain := p.size()
	parameters := d + len(t.variables)
	h := linalg.Copy(p.H)
	f := linalg.Padded(p.F, n, parameters)
	for k, j := range t.variables {
		h.Set(j, j, h.At(j, j)+t.weights[k])
		f.Set(j, d+k, -t.weights[k])
	}
	p.H = h
	p.F = f
	if m > 0 {
		p.S = linalg.Padded(p.S, m, parameters)
	}
	if domain > 0 {
		p.DomainNormals = linalg.Padded(p.DomainNormals, domain, parameters)
	}
	return p
}

// singularError explains why an H without a Cholesky factor has no explicit solution.
func singularError(h mat.Matrix) error {
	flat, nonconvex, err := flatVariables(h)
	switch {
	case err != nil:
		return err
	case nonconvex >= 0:
		return notConvex(nonconvex)
	case len(flat) == 0:
		return invalid("H is not positive definite; give every variable a cost")
	}
	return invalid("H is not positive definite: the cost is flat or linear along a direction that moves z[%d]. "+
		"The optimal z may then jump with θ or not be unique, so it has no explicit map. "+
		"Solve it online with NewSolver, or give every variable a quadratic cost", flat[0])
}
