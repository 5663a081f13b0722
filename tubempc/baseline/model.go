package baseline

import (
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/tubempc"
)

// model is a problem on the planning state, which is what a [tubempc.Law] is given, in deviations from its origin.
// There a problem with rates, a delay or V is a plain one: x⁺ = Ax + Bu + w with w in the disturbance set,
// and F·(x, u) ≤ g.
type model struct {
	sets   tubempc.TubeSets // of the rigid tube
	design *formulate.Design
	// The planning state has the plant's states, and then with rates the last input.
	states, inputs int

	a, b        *mat.Dense
	disturbance geom.Sum
	weight      *mat.Dense // of (x, u) in the stage cost
	f           *mat.Dense
	g           []float64
	// z is the rigid tube on the planning state, and margins has what it takes of each g.
	z       geom.Sum
	margins []float64
}

func newModel(p tubempc.Problem) (*model, error) {
	p, err := p.With(func(spec *tubempc.Spec) { spec.Tube = tubempc.Rigid })
	if err != nil {
		return nil, err
	}
	if err := checkStated(parts.Of(p).Spec); err != nil {
		return nil, err
	}
	sets, err := p.TubeSets()
	if err != nil {
		return nil, err
	}
	d := parts.Of(sets).Design
	m := &model{
		sets:   sets,
		design: d,
		a:      d.Model.A,
		b:      d.Model.B,
		weight: linalg.Copy(ocp.StageWeight(d.Model.Cost)),
		z:      d.Z.Set(),
	}
	m.states, m.inputs = m.b.Dims()
	m.disturbance, err = d.PlannedDisturbance()
	if err != nil {
		return nil, err
	}
	return m, m.setLimits()
}

// checkStated refuses what the two tubes are not stated for.
func checkStated(spec *formulate.Spec) error {
	const others = "use Nominal or the controller tubempc.Exact, which take that"
	var reason string
	switch {
	case !spec.Disturbed():
		reason = "the problem has no W, so there is no tube; give it one, or use Nominal"
	case spec.NoTerminal || spec.Terminal.Dim() != 0:
		reason = "it needs a terminal set of its own, which also bounds the size of the last section; " +
			"leave out the choice of terminal set, or use the controller tubempc.Exact"
	case spec.Forecast.Taken:
		reason = "it takes no preview, measured disturbance, moving bound or price; " + others
	case spec.HasSoftLimits():
		reason = "it has no soft limits; " + others
	case spec.ControlHorizon > 0:
		reason = "it has no control horizon; " + others
	case len(spec.Limits) == 0:
		reason = "the problem has no limits, so the LQR is optimal; use SaturatedLQR"
	default:
		return nil
	}
	return fmt.Errorf("%w: %s", tubempc.ErrInvalid, reason)
}

// plantStates returns the number of the plant's own states.
func (m *model) plantStates() int { return len(m.design.Origin.State) }

// outputs returns the matrix that takes (planning state, u) to y.
func (m *model) outputs() *mat.Dense {
	return augment(linalg.Padded(m.design.C, len(m.design.Origin.Output), m.states), m.design.D)
}

func (m *model) setLimits() error {
	m.f = linalg.FromRows(m.design.Model.Limits.Normals)
	var err error
	m.margins, err = supports(m.z, m.limitsUnder(m.sets.K()))
	if err != nil {
		return err
	}
	// What a limit gives up beyond Z is for the disturbances during the delay and for the observer's error.
	// No size of section changes that.
	m.g = linalg.Plus(m.design.Offsets, m.margins)
	return nil
}

// closedLoop returns A + BK.
func (m *model) closedLoop(gain *mat.Dense) *mat.Dense {
	return linalg.Product(augment(m.a, m.b), underGain(gain))
}

// limitsUnder returns F as rows on x, under u = Kx.
func (m *model) limitsUnder(gain *mat.Dense) *mat.Dense { return linalg.Product(m.f, underGain(gain)) }

// section returns the set in which the plant's state lies about its nominal one, given that of the planning state.
func (m *model) section(planned geom.Polyhedron) geom.Set {
	if m.design.PlansOnState() {
		return planned
	}
	return trueSection{model: m, planned: planned}
}

// trueSection is a section of the planning state without the last input, plus what a delay and V add.
type trueSection struct {
	model   *model
	planned geom.Polyhedron
}

func (s trueSection) Dim() int { return s.model.plantStates() }

// Support swaps Z for the section in the rigid tube of the plant's state, which has the same additions.
// The support of a Minkowski sum is the sum of the supports.
func (s trueSection) Support(direction []float64) (float64, error) {
	rigid, err := s.model.sets.Tube().Support(direction)
	if err != nil {
		return 0, err
	}
	padded := make([]float64, s.model.states)
	copy(padded, direction)
	z, err := s.model.z.Support(padded)
	if err != nil {
		return 0, err
	}
	section, err := s.planned.Support(padded)
	if err != nil {
		return 0, err
	}
	return rigid - z + section, nil
}
