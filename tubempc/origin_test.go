package tubempc

import (
	"fmt"
	"math"
	"slices"
	"testing"
)

// A slow pole puts one steady state of a drift very far out. The one that the cost asks for is x = (0, −3, 0).
func TestADriftIsBalancedWhateverThePoleOfAnIntegratorRoundsTo(t *testing.T) {
	for _, gap := range []float64{0, 1e-16, 1e-15, 1e-13, 1e-9} {
		for _, limits := range [][2]float64{{-1, 1}, {400, 420}} {
			p := must(Parse(fmt.Appendf(nil, `{"A": [[%.17g, 100, 0], [0, 1, 0.9], [0, 0, 1]], "B": "[0; 0.1; -0.03]", "N": 5,
				"drift": [300, 0.2, -0.06], "C": "[0.3 0 -50]", "outputWeight": 1, "R": 1, "setpoint": 0,
				"X": {"lower": [%g, -4, -1], "upper": [%g, -2, 1]}, "U": {"lower": -3, "upper": -1}}`, 1-gap, limits[0], limits[1])))
			x, want := p.Origin().X, (limits[0]+limits[1])/2
			if math.Abs(x[0]-want) > 1e-6 || math.Abs(x[1]+3) > 1e-6 {
				t.Errorf("with a pole %g below 1 the origin is %v, want x1 = %g and x2 = -3", gap, x, want)
			}
		}
	}
}

// At rest the state is all but the steady state for d, so what is left of it is far smaller than its rounding.
func TestRestingAgainstAMeasuredDisturbanceIsNoSurprise(t *testing.T) {
	p := must(Parse([]byte(`{"A": "[0.9 0.3; -0.1 0.7]", "B": "[0.1; 0.7]", "Bd": "[0.3; -0.1]", "Q": "[1 0; 0 1]", "R": 0.3,
		"N": 6, "U": {"lower": -3, "upper": 2}, "measuredDisturbance": {"lower": -0.3, "upper": 0.7}, "scenario": {"d1": [0.7]}}`)))
	run := must(Simulate(must(p.Controller(Budget(0))), []float64{0.1, 0}, 80, NoNoise()))
	if routes := run.Routes(); slices.Contains(routes[1:], Scratch) {
		t.Errorf("the routes are %v", routes)
	}
}

// The solver may pass a bound on the input by its tolerance. To clip that off must not count as a disturbance.
func TestAClippedInputIsNoSurprise(t *testing.T) {
	for _, seed := range []int{218, 230, 301, 321, 410, 579, 653, 860} {
		if err := checkGuarantee(seededDice(seed), &sceneTally{routes: map[Route]int{}}); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}
