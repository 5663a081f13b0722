package riccati

import (
	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"
	"gonum.org/v1/gonum/mat"
)

// Recursion is the room for Step in float64, with no allocation. It is for matrices that change between steps.
type Recursion struct {
	n, m     int
	weighted blas64.General // P⁺[A B]
	hessian  blas64.General // Σ + [A B]'P⁺[A B]
	law      blas64.General // [I; K]
	product  blas64.General // hessian·law
}

// NewRecursion returns room for n states and m inputs.
func NewRecursion(n, m int) *Recursion {
	zeros := func(rows, columns int) blas64.General { return mat.NewDense(rows, columns, nil).RawMatrix() }
	r := &Recursion{n: n, m: m, weighted: zeros(n, n+m), hessian: zeros(n+m, n+m), law: zeros(n+m, n), product: zeros(n+m, n)}
	for i := range n {
		r.law.Data[i*n+i] = 1
	}
	return r
}

// Step overwrites the matrices of s with one stage back from the cost to go next, for the dynamics [A B] and the
// weight Σ on (x, u). It reports false if R + B'·next·B is not positive definite.
func (r *Recursion) Step(s *Stage, dynamics, weight, next *mat.Dense) bool {
	n, m, d := r.n, r.m, r.n+r.m
	for i := range d {
		copy(r.hessian.Data[i*d:], weight.RawRowView(i))
	}
	blas64.Gemm(blas.NoTrans, blas.NoTrans, 1, next.RawMatrix(), dynamics.RawMatrix(), 0, r.weighted)
	blas64.Gemm(blas.Trans, blas.NoTrans, 1, dynamics.RawMatrix(), r.weighted, 1, r.hessian)

	for i := range m {
		copy(s.S.RawRowView(i), r.hessian.Data[(n+i)*d+n:])
	}
	if !invertDefinite(s.SInverse, s.S) {
		return false
	}
	cross := blas64.General{Rows: m, Cols: n, Stride: d, Data: r.hessian.Data[n*d:]}
	blas64.Gemm(blas.NoTrans, blas.NoTrans, -1, s.SInverse.RawMatrix(), cross, 0, s.K.RawMatrix())

	// As the cost of the gain K, P is insensitive to an error in K, where the usual difference is not.
	for i := range m {
		copy(r.law.Data[(n+i)*n:], s.K.RawRowView(i))
	}
	blas64.Gemm(blas.NoTrans, blas.NoTrans, 1, r.hessian, r.law, 0, r.product)
	blas64.Gemm(blas.Trans, blas.NoTrans, 1, r.law, r.product, 0, s.P.RawMatrix())
	mirrorUpper(s.P)
	return true
}

// invertDefinite sets inverse to that of m, or reports false unless m is positive definite.
func invertDefinite(inverse, m *mat.Dense) bool {
	inverse.Copy(m)
	raw := inverse.RawMatrix()
	root, ok := lapack64.Potrf(blas64.Symmetric{Uplo: blas.Upper, N: raw.Rows, Stride: raw.Stride, Data: raw.Data})
	if !ok {
		return false
	}
	_, ok = lapack64.Potri(root)
	mirrorUpper(inverse)
	return ok
}

// mirrorUpper makes a square matrix symmetric, from its upper triangle.
func mirrorUpper(m *mat.Dense) {
	for i := range m.RawMatrix().Rows {
		for j := range i {
			m.Set(i, j, m.At(j, i))
		}
	}
}
