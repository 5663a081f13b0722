package baseline

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

func diagonal(size int, value float64) *mat.Dense {
	return mat.DenseCopyOf(mat.NewDiagDense(size, slices.Repeat([]float64{value}, size)))
}

func scalar(value float64) *mat.Dense { return diagonal(1, value) }

func filled(size int, value float64) explicit.Expr {
	return explicit.Constant(slices.Repeat([]float64{value}, size)...)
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
	for _, direction := range linalg.Rows(directions) {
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
