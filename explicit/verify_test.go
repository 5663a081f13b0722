package explicit

import (
	"testing"

	"gonum.org/v1/gonum/mat"
)

func TestStatedRowsTellABrokenRowFromRounding(t *testing.T) {
	// 0 ≤ z ≤ 1 + θ
	rows := newStatedRows(Problem{
		H: mat.NewDense(1, 1, nil),
		G: mat.NewDense(2, 1, []float64{-1, 1}),
		S: mat.NewDense(2, 1, []float64{0, 1}),
		W: []float64{0, 1},
	})
	const theta = 2
	for z, want := range map[float64]bool{-1e-5: false, -1e-12: true, 3 + 1e-10: true, 3 + 1e-5: false} {
		if got := rows.holdAt([]float64{z, theta}, make([]float64, 2)); got != want {
			t.Errorf("at z = %v the rows hold: %v, want %v", z, got, want)
		}
	}
}
