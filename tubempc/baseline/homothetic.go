package baseline

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/tubempc"
)

// Homothetic returns the homothetic tube of Raković and others (2012). Its sections are qₖ ⊕ αₖZ, and the scalings αₖ
// are variables. With all of them at 1 it is the rigid tube, whose feasible set it holds.
//
// Where Z has too many facets, which is the rule beyond two or three states, a simpler invariant set takes its place.
// That takes a little more of each limit, so the feasible set need not hold all of the rigid tube's.
//
// It takes every kind of hard limit, rates, a delay, V, setpoints and an operating point, but no forecast or control
// horizon. It needs a rigid tube that fits, and a problem that makes no choice of terminal set.
// With a delay, the limits are kept from the step at which the first input acts.
func Homothetic(p tubempc.Problem) (tubempc.Controller, error) {
	ctrl, err := homothetic(p)
	if err != nil {
		return tubempc.Controller{}, fmt.Errorf("the homothetic tube: %w", err)
	}
	return ctrl, nil
}

func homothetic(p tubempc.Problem) (tubempc.Controller, error) {
	m, err := newModel(p)
	if err != nil {
		return tubempc.Controller{}, err
	}
	t, err := newTube(m, maxFacetRows)
	if err != nil {
		return tubempc.Controller{}, err
	}
	// With β = α − 1, the offsets of a section are a = 1 + spread·β.
	facets := t.shape.facets()
	spread := mat.NewDense(facets, 1, slices.Repeat([]float64{1}, facets))
	var beta explicit.Expr
	for k := range t.horizon + 1 {
		beta = t.growthVariable("α − 1", 1)
		t.addStage(beta.Times(spread))
		if k < t.horizon {
			t.AddCost(beta, scalar(t.shape.sizeWeight))
		}
	}
	if err := t.endHomothetic(beta, spread); err != nil {
		return tubempc.Controller{}, err
	}
	return t.controller(p, "homothetic")
}

// endHomothetic adds the terminal set, and the cost of the scalings from stage N on.
func (t *tube) endHomothetic(beta explicit.Expr, spread *mat.Dense) error {
	if !t.shape.isZ {
		return t.endWithinShape(beta, scalar(t.shape.sizeWeight))
	}
	// After the horizon, facet i needs β⁺ ≥ λᵢβ with λ = L·1.
	// The largest λᵢ decides for β > 0, and the least for β < 0.
	lambda := rowSums(t.shape.l)
	least, largest := slices.Min(lambda), slices.Max(lambda)
	t.AddCost(beta, scalar(t.shape.sizeWeight/(1-largest*largest)))
	for _, rate := range []float64{least, largest} {
		if err := t.addTerminalSet(&lastSize{s: beta, spread: spread, decay: scalar(rate)}); err != nil {
			return err
		}
	}
	return nil
}
