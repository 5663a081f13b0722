package uncertain

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

var ones = []float64{1, 1, 1}

func rows(list ...[]float64) *mat.Dense { return linalg.FromRows(list) }

// motor has a speed and a current, whose lag is the given multiple faster than the step of 0.1.
func motor(stiffness float64) *mat.Dense {
	rate := stiffness / 0.1
	return rows([]float64{-1, 5, 0}, []float64{-0.2 * rate, -rate, rate})
}

func secondRow(m *mat.Dense, share float64) *mat.Dense {
	return linalg.Product(mat.NewDiagDense(2, []float64{0, share}), m)
}

func testSets() map[string]Set {
	spring := rows([]float64{0, 1, 0}, []float64{-40, -0.1, 1})
	stiffness := Term{"k", rows([]float64{0, 0, 0}, []float64{-16, 0, 0})}
	resistance := Term{"R", rows([]float64{0, 0, 0}, []float64{0, -3000, 0})}
	return map[string]Set{
		"spring":     {Nominal: spring, Terms: []Term{stiffness}, Ts: 0.1},
		"two terms":  {Nominal: spring, Terms: []Term{stiffness, {"m", secondRow(spring, 0.2)}}, Ts: 0.1},
		"inductance": {Nominal: motor(1000), Terms: []Term{{"L", secondRow(motor(1000), 0.5)}}, Ts: 0.1},
		"mild lag":   {Nominal: motor(5), Terms: []Term{{"L", secondRow(motor(5), 0.3)}}, Ts: 0.1},
		"resistance": {Nominal: motor(1000), Terms: []Term{resistance}, Ts: 0.1},
		"models":     {Nominal: motor(200), Models: []*mat.Dense{motor(120), motor(280)}, Ts: 0.1},
		"off center": {Nominal: motor(3), Models: []*mat.Dense{motor(2), motor(6)}, Terms: []Term{stiffness}, Ts: 0.1},
		"point":      {Nominal: spring, Terms: []Term{stiffness}, Ts: 0.1, Point: []float64{2, 0, 80}},
		"discrete":   {Nominal: spring, Terms: []Term{{"all", motor(1)}}, Models: []*mat.Dense{motor(2), motor(3)}},
	}
}

// draw returns the parameters of a plant, which is a corner half of the time.
func draw(s Set, rng *rand.Rand) (deltas []float64) {
	corner := rng.IntN(2) == 0
	for range s.Terms {
		delta := 2*rng.Float64() - 1
		if corner {
			delta = math.Copysign(1, delta)
		}
		deltas = append(deltas, delta)
	}
	if s.Models == nil {
		return deltas
	}
	share := rng.Float64()
	if corner {
		share = math.Round(share)
	}
	return append([]float64{share, 1 - share}, deltas...)
}

// Along any direction, the channels reach at least as far as the true mismatch, and not much farther than its worst.
func TestChannelsCoverThePlantsTightly(t *testing.T) {
	for name, s := range testSets() {
		rng := rand.New(rand.NewPCG(1, 2))
		center, channels, err := s.Cover(name == "discrete", ones, ones)
		if err != nil {
			t.Fatal(name, err)
		}
		sampled := linalg.Padded(center, 2, 4)
		var mismatches []*mat.Dense
		for range 40 {
			mismatches = append(mismatches, Difference(s.Plant(draw(s, rng)), sampled))
		}
		var covers, needs [2]float64
		for trial := range 200 {
			y := []float64{2*rng.Float64() - 1, 2*rng.Float64() - 1, 2*rng.Float64() - 1}
			direction := []float64{rng.NormFloat64(), rng.NormFloat64()}
			if trial%2 == 0 {
				direction = linalg.Axis(2, trial/2%2, 1)
			}
			var covered, needed float64
			for _, c := range channels {
				for _, g := range c.Generators {
					covered += math.Abs(floats.Dot(direction, g)) * c.Bound(y)
				}
			}
			for _, m := range mismatches {
				needed = max(needed, math.Abs(floats.Dot(direction, linalg.Apply(m, append(slices.Clone(y), 1)))))
			}
			if needed > covered*(1+1e-12) {
				t.Fatalf("%s: at y = %v the mismatch reaches %g, and its cover only %g", name, y, needed, covered)
			}
			if trial%2 == 0 {
				covers[trial/2%2] = max(covers[trial/2%2], covered)
				needs[trial/2%2] = max(needs[trial/2%2], needed)
			}
		}
		ratios := linalg.Divided(covers[:], needs[:])
		t.Logf("%s: %d channels, %.3g times the worst mismatch", name, len(channels), ratios)
		if s.Ts != 0 && slices.Max(ratios) > 2.5 {
			t.Errorf("%s: the cover is %.3g times the worst mismatch", name, ratios)
		}
	}
}

func TestAnUncertainInputHasNoRemainder(t *testing.T) {
	s := Set{Nominal: motor(50), Terms: []Term{{"gain", rows([]float64{0, 0, 0}, []float64{0, 0, 100})}}, Ts: 0.1}
	_, channels, err := s.Cover(false, ones, ones)
	if err != nil || len(channels) != 1 {
		t.Fatalf("got %v, %v; want one channel", channels, err)
	}
}

func TestALagThatMayTurnUnstableIsRefused(t *testing.T) {
	s := Set{Nominal: motor(1e4), Terms: []Term{{"L", secondRow(motor(1e4), 1.5)}}, Ts: 0.1}
	if _, _, err := s.Cover(false, ones, ones); err != ErrTooWide {
		t.Fatalf("got %v", err)
	}
}
