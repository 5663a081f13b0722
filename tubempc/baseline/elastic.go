package baseline

import (
	"errors"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

// Elastic returns the elastic tube of Raković and others (2016). With Z = {e : Ce ≤ 1}, its sections are
// qₖ ⊕ {e : Ce ≤ aₖ}, and each offset in aₖ is a variable. It takes the same features as [Homothetic], and with the
// same shape its feasible set holds that one's.
//
// Its QP has a variable for each facet and stage. So it turns to a simpler shape than Z sooner, and for a large plant
// it needs a short horizon.
func Elastic(p tubempc.Problem) (tubempc.Controller, error) {
	ctrl, err := elastic(p)
	if err != nil {
		return tubempc.Controller{}, fmt.Errorf("the elastic tube: %w", err)
	}
	return ctrl, nil
}

func elastic(p tubempc.Problem) (tubempc.Controller, error) {
	m, err := newModel(p)
	if err != nil {
		return tubempc.Controller{}, err
	}
	// The terminal set has a coordinate for each state and facet, and with setpoints for each input.
	room := geom.MaxDim - m.states
	if p.Tracks() {
		room -= m.inputs
	}
	t, err := newTube(m, min(spareVariables(m), room))
	if errors.Is(err, errNoShape) {
		return tubempc.Controller{}, fmt.Errorf("%w. Homothetic has room for many more facets", err)
	}
	if err != nil {
		return tubempc.Controller{}, err
	}
	// Moving all facets alike costs what it does in the homothetic tube.
	facets := t.shape.facets()
	weight := diagonal(facets, t.shape.sizeWeight/float64(facets))
	var growth explicit.Expr
	for k := range t.horizon + 1 {
		growth = t.growthVariable("a − 1", facets)
		t.addStage(growth)
		if k < t.horizon {
			t.AddCost(growth, weight)
		}
	}
	if err := t.endElastic(growth, weight); err != nil {
		return tubempc.Controller{}, err
	}
	return t.controller(p, "elastic")
}

// endElastic adds the terminal set, and the cost of the offsets from stage N on.
func (t *tube) endElastic(growth explicit.Expr, weight *mat.Dense) error {
	if !t.shape.isZ {
		return t.endWithinShape(growth, weight)
	}
	// After the horizon a⁺ − 1 = L(a − 1), which is enough since L·1 + d ≤ 1.
	t.AddCost(growth, costToGo(t.shape.l, weight))
	return t.addTerminalSet(&lastSize{s: growth, spread: diagonal(growth.Len(), 1), decay: t.shape.l})
}

// costToGo returns Σ (aᵏ)'·weight·aᵏ over all k ≥ 0, for a stable a. Each round doubles the number of terms.
func costToGo(a, weight *mat.Dense) *mat.Dense {
	const (
		negligible = 1e-9 // the norm of aᵏ whose square is below rounding
		maxRounds  = 64   // more terms than any stable a needs
	)
	sum := mat.DenseCopyOf(weight)
	for round := 0; round < maxRounds && mat.Norm(a, 1) > negligible; round++ {
		sum.Add(sum, linalg.Product(a.T(), sum, a))
		a = linalg.Product(a, a)
	}
	return sum
}
