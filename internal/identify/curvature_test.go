package identify

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

func TestCurvatureBoundsTheDistanceFromTheChord(t *testing.T) {
	const period = 0.7
	rng := rand.New(rand.NewPCG(3, 4))
	randomPlant := func(states int) *mat.Dense {
		plant := mat.NewDense(states, states+1, nil)
		plant.Apply(func(_, _ int, _ float64) float64 { return rng.NormFloat64() }, plant)
		return plant
	}
	sampled := func(plant *mat.Dense) *mat.Dense {
		n, _ := plant.Dims()
		a := linalg.Copy(plant.Slice(0, n, 0, n))
		b := linalg.Copy(plant.Slice(0, n, n, n+1))
		return augment(linalg.ZeroOrderHold(a, b, period))
	}
	mean := func(a, b *mat.Dense) *mat.Dense { return linalg.Scaled(0.5, linalg.Sum(a, b)) }

	var tightest float64
	for range 100 {
		states := 1 + rng.IntN(3)
		one := randomPlant(states)
		other := linalg.Sum(one, linalg.Scaled(rng.Float64(), randomPlant(states)))
		bound := curvature([]*mat.Dense{one, other}, period).RawMatrix().Data
		middle := sampled(mean(one, other)).RawMatrix().Data
		chord := mean(sampled(one), sampled(other)).RawMatrix().Data
		for k := range bound {
			tightest = max(tightest, math.Abs(middle[k]-chord[k])/bound[k])
		}
	}
	if tightest > 1 || tightest < 0.95 {
		t.Errorf("the distance is at most %g of the bound", tightest)
	}
}
