package baseline

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/tubempc"
)

// SaturatedLQR returns the LQR law about the setpoint's steady state, moved to the nearest input within U and DU.
// For boxes that is to clip each entry. It follows moving bounds on the input, ignores soft limits and all others,
// and takes any problem.
func SaturatedLQR(p tubempc.Problem) (tubempc.Controller, error) {
	free, err := undisturbed(p)
	if err != nil {
		return tubempc.Controller{}, err
	}
	design, err := formulate.Gains(*parts.Of(free).Spec)
	if err != nil {
		return tubempc.Controller{}, err
	}
	law, err := newLQRLaw(design)
	if err != nil {
		return tubempc.Controller{}, err
	}
	return tubempc.NewController(p, "saturated LQR", law)
}

type lqrLaw struct {
	gain   *mat.Dense
	limits []formulate.Limit // the hard ones of U and DU
	// nearest finds the input within the limits that is nearest to a wanted one, given that and the limits' bounds.
	nearest explicit.Solver
}

func newLQRLaw(design *formulate.Design) (*lqrLaw, error) {
	law := &lqrLaw{gain: design.LQR}
	var normals [][]float64
	for _, limit := range design.Limits {
		if limit.OnGivenInput() && !limit.IsSoft() {
			law.limits = append(law.limits, limit)
			normals = append(normals, limit.Normal)
		}
	}
	if normals == nil {
		return law, nil
	}
	inputs, _ := law.gain.Dims()
	var b explicit.Builder
	wanted := b.Parameter("wanted", inputs)
	bounds := b.Parameter("bounds", len(normals))
	u := b.Variable("u", inputs)
	b.AddCost(u.Minus(wanted), diagonal(inputs, 1))
	b.LessEqual(u.Times(linalg.FromRows(normals)), bounds)
	qp, err := b.Problem()
	if err != nil {
		return nil, err
	}
	law.nearest, err = explicit.NewSolver(qp)
	return law, err
}

func (l *lqrLaw) Step(x []float64, target tubempc.Steady) (tubempc.Move, tubempc.Law, error) {
	return l.StepAhead(x, target, nil)
}

func (l *lqrLaw) StepAhead(x []float64, target tubempc.Steady, forecast tubempc.Scenario) (
	tubempc.Move, tubempc.Law, error) {
	// With rates, x ends with the last input, whose steady value is u_s.
	last := x[len(target.State):]
	deviation := linalg.Minus(x, slices.Concat(target.State, target.Input)[:len(x)])
	wanted := linalg.Plus(target.Input, linalg.Apply(l.gain, deviation))
	var bounds []float64
	allowed := true
	for i, limit := range l.limits {
		bounds = append(bounds, presentBound(limit, last, forecast))
		allowed = allowed && floats.Dot(limit.Normal, wanted) <= bounds[i]
	}
	if allowed {
		return tubempc.Move{Input: wanted}, nil, nil
	}
	var result explicit.Result
	err := l.nearest.Solve(&result, slices.Concat(wanted, bounds))
	return tubempc.Move{Input: result.Z}, nil, err
}

// presentBound returns the most that a limit's Normal·u may be at this step.
func presentBound(limit formulate.Limit, last []float64, forecast tubempc.Scenario) float64 {
	if limit.Set == formulate.RateSet {
		return limit.Bound + floats.Dot(limit.Normal, last)
	}
	input := slices.IndexFunc(limit.Normal, func(v float64) bool { return v != 0 })
	if input < 0 || !linalg.IsZero(limit.Normal[input+1:]) {
		return limit.Bound
	}
	side := "upper"
	if limit.Normal[input] < 0 {
		side = "lower"
	}
	if values := forecast[fmt.Sprintf("u%d.%s", input+1, side)]; len(values) > 0 {
		return limit.Normal[input] * values[0]
	}
	return limit.Bound
}
