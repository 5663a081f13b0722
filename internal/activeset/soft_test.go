package activeset

import (
	"math"
	"slices"
	"testing"

	"github.com/tubempc/tubempc/internal/kernel"
)

// A soft row always has a pivot, so nothing else would keep a working row that rounding leaves off from entering twice.
func TestTheTableNeverTakesASoftRowTwice(t *testing.T) {
	length := kernel.Padded(1)
	table := &Table{Length: length, Parameters: 1, Columns: make([]float64, (1+length)*length)}
	table.Columns[0] = 1       // the row's value is the parameter
	table.Columns[length] = -1 // and its norm is 1
	all := func(value float64) []float64 { return slices.Repeat([]float64{value}, length) }
	limits := Limits{Lower: all(math.Inf(-1)), Upper: all(1), LowerSoftness: all(0), UpperSoftness: all(0.5)}
	d := NewDense(table, limits, 4)
	d.Begin([]float64{4}, length)
	// z² + (4 − z − 1)²/0.5 is least at z = 2, where it is 6.
	if !d.Solve(length, 10) || math.Abs(d.Cost()-6) > 1e-12 {
		t.Fatalf("the cost is %v, want 6", d.Cost())
	}
	if d.addViolated(0, 10) || len(d.working) != 1 {
		t.Errorf("the working set has %d rows, want 1 and a refusal", len(d.working))
	}
}
