package baseline

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/tubempc"
)

// SaturatedLQR returns the LQR law about the setpoint's steady state, moved to the nearest input within U and DU.
// For boxes that is to clip each entry. It ignores all other limits, and takes any problem.
func SaturatedLQR(p tubempc.Problem) (tubempc.Controller, error) {
	free, err := undisturbed(p, func(s *tubempc.Spec) {
		s.NoTerminal = true
		s.Terminal = geom.Polyhedron{}
	})
	if err != nil {
		return tubempc.Controller{}, err
	}
	sets, err := free.TubeSets()
	if err != nil {
		return tubempc.Controller{}, err
	}
	law, err := newLQRLaw(sets)
	if err != nil {
		return tubempc.Controller{}, err
	}
	return tubempc.NewController(p, "saturated LQR", law)
}

type lqrLaw struct {
	gain   *mat.Dense
	limits []tubempc.Limit // those of U and DU
	// nearest finds the input within the limits that is nearest to a wanted one, given that and the last input.
	nearest explicit.Solver
}

func newLQRLaw(sets tubempc.TubeSets) (*lqrLaw, error) {
	law := &lqrLaw{gain: sets.TerminalGain()}
	inputs, _ := law.gain.Dims()

	var b explicit.Builder
	wanted := b.Parameter("wanted", inputs)
	last := b.Parameter("last", inputs)
	u := b.Variable("u", inputs)
	b.AddCost(u.Minus(wanted), diagonal(inputs, 1))
	signals := map[string]explicit.Expr{"U": u, "dU": u.Minus(last)}
	for _, limit := range sets.Limits() {
		if signal, onInput := signals[limit.Set]; onInput {
			law.limits = append(law.limits, limit)
			b.LessEqual(signal.Times(fromRows([][]float64{limit.Normal})), explicit.Constant(limit.Offset))
		}
	}
	qp, err := b.Problem()
	if err != nil {
		return nil, err
	}
	law.nearest, err = explicit.NewSolver(qp)
	return law, err
}

func (l *lqrLaw) Step(x []float64, target tubempc.Steady) (tubempc.Move, tubempc.Law, error) {
	// With rates, x ends with the last input, whose steady value is u_s.
	last := make([]float64, len(target.Input))
	copy(last, x[len(target.State):])
	floats.Sub(x, slices.Concat(target.State, target.Input)[:len(x)])
	wanted := target.Input
	for i := range wanted {
		wanted[i] += floats.Dot(l.gain.RawRowView(i), x)
	}
	if l.allows(wanted, last) {
		return tubempc.Move{Input: wanted}, nil, nil
	}
	var result explicit.Result
	err := l.nearest.Solve(&result, slices.Concat(wanted, last))
	return tubempc.Move{Input: result.Z}, nil, err
}

// allows reports whether the input u may follow last.
func (l *lqrLaw) allows(u, last []float64) bool {
	for _, limit := range l.limits {
		offset := limit.Offset
		if limit.Set == "dU" {
			offset += floats.Dot(limit.Normal, last)
		}
		if floats.Dot(limit.Normal, u) > offset {
			return false
		}
	}
	return true
}
