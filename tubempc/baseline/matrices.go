package baseline

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/geom"
)

// product multiplies from left to right.
func product(first mat.Matrix, rest ...mat.Matrix) *mat.Dense {
	result := mat.DenseCopyOf(first)
	for _, factor := range rest {
		var next mat.Dense
		next.Mul(result, factor)
		result = &next
	}
	return result
}

func fromRows(rows [][]float64) *mat.Dense {
	return mat.NewDense(len(rows), len(rows[0]), slices.Concat(rows...))
}

func rowsOf(m *mat.Dense) [][]float64 {
	rows := make([][]float64, m.RawMatrix().Rows)
	for i := range rows {
		rows[i] = mat.Row(nil, i, m)
	}
	return rows
}

func diagonal(size int, value float64) *mat.Dense {
	return mat.DenseCopyOf(mat.NewDiagDense(size, slices.Repeat([]float64{value}, size)))
}

func scalar(value float64) *mat.Dense { return diagonal(1, value) }

func filled(size int, value float64) explicit.Expr {
	return explicit.Constant(slices.Repeat([]float64{value}, size)...)
}

// place copies block into dst, with its first entry at (row, column).
func place(dst *mat.Dense, row, column int, block mat.Matrix) {
	rows, columns := block.Dims()
	dst.Slice(row, row+rows, column, column+columns).(*mat.Dense).Copy(block)
}

// blockDiagonal takes two square matrices.
func blockDiagonal(a, b mat.Matrix) *mat.Dense {
	n, _ := a.Dims()
	m, _ := b.Dims()
	both := mat.NewDense(n+m, n+m, nil)
	place(both, 0, 0, a)
	place(both, n, n, b)
	return both
}

// augment returns [a b].
func augment(a, b mat.Matrix) *mat.Dense {
	var both mat.Dense
	both.Augment(a, b)
	return &both
}

// absolute returns the magnitude of each entry.
func absolute(m mat.Matrix) *mat.Dense {
	var magnitudes mat.Dense
	magnitudes.Apply(func(_, _ int, v float64) float64 { return math.Abs(v) }, m)
	return &magnitudes
}

// underGain returns [I; K], which maps x to (x, u) under u = Kx.
func underGain(gain *mat.Dense) *mat.Dense {
	var both mat.Dense
	both.Stack(diagonal(gain.RawMatrix().Cols, 1), gain)
	return &both
}

// supports returns the support of a set along each row of directions.
func supports(set geom.Set, directions *mat.Dense) ([]float64, error) {
	var values []float64
	for _, direction := range rowsOf(directions) {
		value, err := set.Support(direction)
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return values, nil
}

// magnitudes returns the largest |row·e| over the e of a set, for each row of directions.
func magnitudes(set geom.Set, directions *mat.Dense) ([]float64, error) {
	forward, err := supports(set, directions)
	if err != nil {
		return nil, err
	}
	var opposite mat.Dense
	opposite.Scale(-1, directions)
	backward, err := supports(set, &opposite)
	if err != nil {
		return nil, err
	}
	for i := range forward {
		forward[i] = max(forward[i], backward[i])
	}
	return forward, nil
}
