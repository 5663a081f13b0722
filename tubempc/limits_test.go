package tubempc_test

import (
	"strings"
	"testing"

	"github.com/tubempc/tubempc/tubempc"
)

const namedHouse = `{"A": [[0.5, 0, 0], [0, 0.5, 0], [0, 0, 0.5]], "B": [[1, 0], [0, 1], [1, 1]],
	"Q": [[1, 0, 0], [0, 1, 0], [0, 0, 1]], "R": [[1, 0], [0, 1]], "N": 3,
	"stateNames": ["room", "wall\nnorth", ""], "stateUnits": ["°C", "°C", "2 rad"],
	"inputNames": ["heater", "heater"], "inputUnits": ["kW", ""],
	"X": {"normals": [[1, 0, 0], [-1, 2, 0], [0, 0, 1]], "offsets": [24, 5, 3]},
	"U": {"normals": [[-1, 0], [0, 1]], "offsets": [2, 1]},
	"Y": {"normals": [[1, 0, 0]], "offsets": [30]},
	"XU": {"normals": [[1, 0, 0, 1, 0]], "offsets": [25]},
	"dU": {"normals": [[1, 0]], "offsets": [0.5]}`

func TestLimitsHaveTheUsersNamesAndKeepTheirSymbols(t *testing.T) {
	p, err := tubempc.Parse([]byte(namedHouse + "}"))
	if err != nil {
		t.Fatal(err)
	}
	sets, err := p.TubeSets()
	if err != nil {
		t.Fatal(err)
	}
	want := [][2]string{
		{"x1 ≤ 24", "room ≤ 24 °C"},
		{"x1 - 2·x2 ≥ -5", "room - 2·wall north ≥ -5 °C"},
		{"x3 ≤ 3", "x3 ≤ 3 × 2 rad"},
		{"u1 ≥ -2", "heater (u1) ≥ -2 kW"},
		{"u2 ≤ 1", "heater (u2) ≤ 1"},
		{"y1 ≤ 30", "room ≤ 30 °C"},
		{"x1 + u1 ≤ 25", "room + heater (u1) ≤ 25"},
		{"Δu1 ≤ 0.5", "Δheater (u1) ≤ 0.5 kW"},
	}
	limits := sets.Limits()
	if len(limits) != len(want) {
		t.Fatalf("got %d limits, want %d", len(limits), len(want))
	}
	for i, l := range limits {
		if got := [2]string{l.Text, l.Label}; got != want[i] {
			t.Errorf("got %q, want %q", got, want[i])
		}
	}
}

func TestMessagesNameALimitAsTheUserDoes(t *testing.T) {
	_, err := tubempc.Parse([]byte(namedHouse + `, "u0": [-3, 0]}`))
	if err == nil || !strings.Contains(err.Error(), "heater (u1) ≥ -2 kW") {
		t.Errorf("got %v", err)
	}
}
