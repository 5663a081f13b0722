package linalg

import (
	"math"

	"gonum.org/v1/gonum/mat"
)

// addMultiple adds factor·x to sum.
func addMultiple(sum []DoubleDouble, factor DoubleDouble, x []DoubleDouble) {
	if factor.Hi == 0 {
		return
	}
	for j, v := range x {
		sum[j] = sum[j].plus(factor.times(v))
	}
}

// Extended is an immutable matrix in double-double arithmetic, for results that cancellation would spoil in float64.
type Extended struct {
	rows, columns int
	data          []DoubleDouble
}

// ExtendedZeros returns a matrix of zeros.
func ExtendedZeros(rows, columns int) Extended {
	return Extended{rows, columns, make([]DoubleDouble, rows*columns)}
}

// ExtendedIdentity returns the n×n identity.
func ExtendedIdentity(n int) Extended {
	e := ExtendedZeros(n, n)
	for i := range n {
		e.row(i)[i].Hi = 1
	}
	return e
}

// Extend returns m, exactly.
func Extend(m mat.Matrix) Extended {
	e := ExtendedZeros(m.Dims())
	for i := range e.rows {
		for j := range e.columns {
			e.data[i*e.columns+j].Hi = m.At(i, j)
		}
	}
	return e
}

func (e Extended) row(i int) []DoubleDouble { return e.data[i*e.columns : (i+1)*e.columns] }

// Dims returns the numbers of rows and columns.
func (e Extended) Dims() (rows, columns int) { return e.rows, e.columns }

// At returns an entry, rounded.
func (e Extended) At(i, j int) float64 { return e.data[i*e.columns+j].Hi }

// Dense returns e, rounded.
func (e Extended) Dense() *mat.Dense {
	data := make([]float64, len(e.data))
	for i, v := range e.data {
		data[i] = v.Hi
	}
	return mat.NewDense(e.rows, e.columns, data)
}

// T returns the transpose.
func (e Extended) T() Extended {
	t := ExtendedZeros(e.columns, e.rows)
	for i := range e.rows {
		for j, v := range e.row(i) {
			t.data[j*e.rows+i] = v
		}
	}
	return t
}

// Block returns the rows from top up to bottom, and the columns from left up to right.
func (e Extended) Block(top, bottom, left, right int) Extended {
	block := ExtendedZeros(bottom-top, right-left)
	for i := range block.rows {
		copy(block.row(i), e.row(top + i)[left:right])
	}
	return block
}

// Plus returns e + f.
func (e Extended) Plus(f Extended) Extended {
	sum := ExtendedZeros(e.Dims())
	for i, v := range e.data {
		sum.data[i] = v.plus(f.data[i])
	}
	return sum
}

// Over returns e/divisor.
func (e Extended) Over(divisor float64) Extended {
	quotient := ExtendedZeros(e.Dims())
	addMultiple(quotient.data, DoubleDouble{Hi: divisor}.reciprocal(), e.data)
	return quotient
}

// Negative returns −e.
func (e Extended) Negative() Extended { return e.Over(-1) }

// Symmetric returns (e + e')/2.
func (e Extended) Symmetric() Extended { return e.Plus(e.T()).Over(2) }

// Times returns e·f. Zeros in e cost nothing.
func (e Extended) Times(f Extended) Extended {
	product := ExtendedZeros(e.rows, f.columns)
	for i := range e.rows {
		for k, factor := range e.row(i) {
			addMultiple(product.row(i), factor, f.row(k))
		}
	}
	return product
}

// TimesRounded returns e·f to the accuracy of float64, several times faster than Times.
func (e Extended) TimesRounded(f Extended) Extended {
	product := ExtendedZeros(e.rows, f.columns)
	for i := range e.rows {
		sum := product.row(i)
		for k, factor := range e.row(i) {
			if factor.Hi == 0 {
				continue
			}
			for j, v := range f.row(k) {
				sum[j].Hi += factor.Hi * v.Hi
			}
		}
	}
	return product
}

// Solve returns e⁻¹·right by Gauss–Jordan elimination, and the pivots. A pivot of zero leaves entries that are not finite.
// Row i competes for the pivot with the weight rowScale[i]. With a nil rowScale the pivots are taken from the diagonal,
// which suits a symmetric matrix: it is positive definite if they are all positive.
func (e Extended) Solve(right Extended, rowScale []float64) (solution Extended, pivots []float64) {
	n := e.rows
	work, pivots := ExtendedZeros(n, n+right.columns), make([]float64, n)
	order := make([]int, n)
	for i := range n {
		copy(work.row(i), e.row(i))
		copy(work.row(i)[n:], right.row(i))
		order[i] = i
	}
	for k := range n {
		for i := k + 1; i < n && rowScale != nil; i++ {
			if math.Abs(work.At(order[i], k))*rowScale[order[i]] > math.Abs(work.At(order[k], k))*rowScale[order[k]] {
				order[i], order[k] = order[k], order[i]
			}
		}
		row := work.row(order[k])
		pivots[k] = row[k].Hi
		reciprocal := row[k].reciprocal()
		for j := k + 1; j < len(row); j++ {
			row[j] = DoubleDouble{}.plus(row[j].times(reciprocal))
		}
		for i := range n {
			if other := work.row(i); i != order[k] {
				addMultiple(other[k+1:], other[k].negative(), row[k+1:])
			}
		}
	}
	solution = ExtendedZeros(right.Dims())
	for k, i := range order {
		copy(solution.row(k), work.row(i)[n:])
	}
	return solution, pivots
}
