package tubempc_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

// A point belongs to the maximal invariant set exactly if the LQR law keeps the tightened limits from it for ever.
func TestTheWholeTerminalSetHoldsThePointsFromWhichTheLawKeepsTheLimits(t *testing.T) {
	const plant = `{"A": 0.8, "B": 0.5, "Q": 1, "R": 0.1, "N": 3, "W": {"lower": -0.01, "upper": 0.02},
		"X": {"lower": -1, "upper": 2}, "U": {"lower": -1.5, "upper": 1}, "dU": {"lower": -0.3, "upper": 0.5}`
	for _, extra := range []string{"}", `, "setpoint": 1}`} {
		p, err := tubempc.Parse([]byte(plant + extra))
		if err != nil {
			t.Fatal(err)
		}
		sets, err := p.TubeSets()
		if err != nil {
			t.Fatal(err)
		}
		set, steady, err := sets.WholeTerminal()
		if err != nil || (steady != nil) != p.Tracks() {
			t.Fatalf("the steady states are %v (%v)", steady, err)
		}
		normals, offsets, _ := set.Halfspaces()
		gain := sets.TerminalGain().RawRowView(0)
		keepsLimits := func(x, last, steadyState, steadyInput float64) bool {
			for range 200 {
				u := steadyInput + gain[0]*(x-steadyState) + gain[1]*(last-steadyInput)
				values := map[string]float64{"X": x, "U": u, "dU": u - last}
				breaks := func(l tubempc.Limit) bool { return l.Normal[0]*values[l.Set] > l.Offset-l.Margin }
				if slices.ContainsFunc(sets.Limits(), breaks) {
					return false
				}
				x, last = 0.8*x+0.5*u, u
			}
			return true
		}

		random := rand.New(rand.NewPCG(1, 2))
		counts := map[bool]int{}
		for range 200 {
			point := []float64{3*random.Float64() - 1, 2*random.Float64() - 1}
			target := []float64{0, 0}
			if steady != nil { // a steady state well within the limits
				theta := (2*random.Float64() - 0.5) / steady.At(0, 0)
				point = append(point, theta)
				target = linalg.Apply(steady, []float64{theta})
			}
			if math.Abs(0.2*target[0]-0.5*target[1]) > 1e-12 {
				t.Fatalf("%v is no steady state", target)
			}
			inside := floats.Max(linalg.Minus(linalg.Apply(linalg.FromRows(normals), point), offsets)) <= 0
			if want := keepsLimits(point[0], point[1], target[0], target[1]); inside != want {
				t.Errorf("%s: %v is inside: %v, want %v", extra, point, inside, want)
			}
			counts[inside]++
		}
		if min(counts[true], counts[false]) < 10 {
			t.Errorf("%s: the points test one side only: %v", extra, counts)
		}
	}
}
