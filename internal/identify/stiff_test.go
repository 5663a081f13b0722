package identify

import (
	"math"
	"testing"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// motorModel has a speed, and a current whose lag has the given rate.
func motorModel(rate float64) Model {
	a := linalg.FromRows([][]float64{{-1, 5}, {-0.2 * rate, -rate}})
	b := linalg.FromRows([][]float64{{0}, {rate}})
	model := Model{Ts: 0.1, StatedA: a, StatedB: b}
	model.A, model.B = linalg.ZeroOrderHold(a, b, model.Ts)
	return model
}

// The truth is the largest mismatch over a fine grid of the rate, in closed form over the box of limits.
func TestWFromModelsIsTightOnAStiffPlant(t *testing.T) {
	limits, err := geom.FromBounds([]float64{-1, -1, -1}, []float64{1, 1, 1})
	if err != nil {
		t.Fatal(err)
	}
	for _, rate := range []float64{3, 100, 1e3, 1e5} {
		for _, share := range []float64{0.1, 0.3} {
			nominal := motorModel(rate)
			box, err := FromModels(Plant{Model: nominal, Steady: Point{X: []float64{0, 0}, U: []float64{0}}}, Limits{Hard: limits, All: limits}, []Model{motorModel(rate * (1 - share)), motorModel(rate * (1 + share))})
			if err != nil {
				t.Fatal(err)
			}
			for i := range 2 {
				var truth float64
				for step := -20.0; step <= 20; step++ {
					other := motorModel(rate * (1 + share*step/20))
					row := linalg.Minus(augment(other.A, other.B).RawRowView(i), augment(nominal.A, nominal.B).RawRowView(i))
					truth = max(truth, math.Abs(row[0])+math.Abs(row[1])+math.Abs(row[2]))
				}
				if ratio := box.Upper[i] / truth; ratio < 1 || ratio > 1.5 || box.Lower[i] != -box.Upper[i] {
					t.Errorf("rate %g ± %g, state %d: W is %.3g times the mismatch", rate, share, i+1, ratio)
				}
			}
		}
	}
}
