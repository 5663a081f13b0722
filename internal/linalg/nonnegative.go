package linalg

import (
	"math"

	"gonum.org/v1/gonum/mat"
)

// Absolute returns the magnitude of each entry.
func Absolute(m mat.Matrix) *mat.Dense {
	var result mat.Dense
	result.Apply(func(_, _ int, v float64) float64 { return math.Abs(v) }, m)
	return &result
}

// maxSumDoublings admits a spectral radius up to about 1 − 1e-10.
const maxSumDoublings = 40

// GeometricSum returns I + m + m² + … = (I − m)⁻¹ for a matrix without negative entries, or nil if the sum diverges.
// It only adds terms of one sign, so every entry is accurate, however small, and none is negative.
func GeometricSum(m *mat.Dense) *mat.Dense {
	n, _ := m.Dims()
	sum, power := Identity(n), m
	for range maxSumDoublings {
		next := Sum(sum, Product(power, sum))
		if !Finite(next) {
			return nil
		}
		if mat.Equal(next, sum) {
			return sum
		}
		sum = next
		power = Product(power, power)
	}
	return nil
}
