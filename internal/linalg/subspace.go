package linalg

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// dependentRow is the share of a row's length below which what the earlier rows leave of it is rounding.
const dependentRow = 1e-12

// OrthonormalRows returns an orthonormal basis of the span of the rows, taken in order, or nil if that is {0}.
func OrthonormalRows(m mat.Matrix) *mat.Dense {
	var basis [][]float64
	for _, row := range Rows(m) {
		rest, _ := Orthogonalize(row, basis)
		if floats.Norm(rest, 2) > dependentRow*floats.Norm(row, 2) {
			basis = append(basis, Normalized(rest))
		}
	}
	return FromRows(basis)
}

// integratorRounding is how far from 1 a change of units can round the pole of an integrator.
const integratorRounding = 5e-16

// SteadyEquations returns [A − I, B]. An entry of A − I that is only the rounding of 1 is zero.
func SteadyEquations(a, b mat.Matrix) *mat.Dense {
	n, _ := a.Dims()
	var equations mat.Dense
	equations.Augment(Sum(a, Scaled(-1, Identity(n))), b)
	for i := range n {
		if math.Abs(equations.At(i, i)) <= integratorRounding {
			equations.Set(i, i, 0)
		}
	}
	return &equations
}

// SteadyStates returns a basis of the stacked (x, u) with x = Ax + Bu, as NullSpace does.
func SteadyStates(a, b mat.Matrix) *mat.Dense { return NullSpace(SteadyEquations(a, b)) }

// Particular returns an x with m·x + constant = 0, or false if there is none.
func Particular(m mat.Matrix, constant []float64) (x []float64, ok bool) {
	_, columns := m.Dims()
	if IsZero(constant) {
		return make([]float64, columns), true
	}
	var both mat.Dense
	both.Augment(m, mat.NewVecDense(len(constant), constant))
	null := NullSpace(&both)
	if null == nil || IsZero(null.RawRowView(columns)) {
		return nil, false
	}
	last := null.RawRowView(columns)
	return Times(1/floats.Dot(last, last), Apply(null, last)[:columns]), true
}
