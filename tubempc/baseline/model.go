package baseline

import (
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/tubempc"
)

// model restates a problem on the planning state, which is what a [tubempc.Law] is given. There a problem with
// rates, a delay or V is a plain one: x⁺ = Ax + Bu + w with w in the disturbance set, and F·(x, u) ≤ g.
type model struct {
	sets tubempc.TubeSets // of the rigid tube
	// The planning state has the plant's states, and then with rates the last input.
	states, inputs int
	isPlantState   bool // there are no rates, delay or V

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
	spec := p.Spec()
	if err := checkStated(spec); err != nil {
		return nil, err
	}
	sets, err := p.TubeSets()
	if err != nil {
		return nil, err
	}
	m := &model{sets: sets, z: sets.TubeConstruction().Set()}
	m.inputs, m.states = sets.K().Dims()
	m.isPlantState = !m.hasRates() && spec.Delay == 0 && spec.V.Dim() == 0
	// The first term of Z is the disturbance of the planning state: AᵈEW with a delay, and the observer's
	// corrections with V.
	m.disturbance, err = sets.TubeConstruction().Partial(1)
	if err != nil {
		return nil, err
	}
	m.setDynamics()
	m.setWeight()
	return m, m.setLimits()
}

// checkStated refuses what the two tubes are not stated for.
func checkStated(spec tubempc.Spec) error {
	switch {
	case spec.W.Dim() == 0 && spec.V.Dim() == 0:
		return fmt.Errorf("%w: the problem has no W, so there is no tube; give it one, or use Nominal",
			tubempc.ErrInvalid)
	case spec.NoTerminal || spec.Terminal.Dim() != 0:
		return fmt.Errorf("%w: it needs a terminal set of its own, which also bounds the size of the last section; "+
			"leave out the choice of terminal set, or use the controller tubempc.Exact", tubempc.ErrInvalid)
	}
	return nil
}

// plantStates returns the number of the plant's own states.
func (m *model) plantStates() int {
	n, _ := m.sets.Problem().Dims()
	return n
}

func (m *model) hasRates() bool { return m.states > m.plantStates() }

// signals returns the matrix that takes (planning state, u) to the signal that each set of limits is on.
func (m *model) signals() map[string]*mat.Dense {
	n, size := m.plantStates(), m.states+m.inputs
	identity := diagonal(size, 1)
	state := mat.DenseCopyOf(identity.Slice(0, n, 0, size))
	input := mat.DenseCopyOf(identity.Slice(m.states, size, 0, size))
	var both mat.Dense
	both.Stack(state, input)
	signals := map[string]*mat.Dense{
		"X":  state,
		"U":  input,
		"XU": &both,
		"Y":  product(augment(m.sets.Problem().Outputs()), &both),
	}
	if m.hasRates() {
		var rate mat.Dense
		rate.Sub(input, identity.Slice(n, m.states, 0, size))
		signals["dU"] = &rate
	}
	return signals
}

func (m *model) setDynamics() {
	a, b := m.sets.Problem().Dynamics()
	m.a = mat.NewDense(m.states, m.states, nil)
	m.b = mat.NewDense(m.states, m.inputs, nil)
	place(m.a, 0, 0, a)
	place(m.b, 0, 0, b)
	if m.hasRates() {
		place(m.b, m.plantStates(), 0, diagonal(m.inputs, 1))
	}
}

// setWeight states the stage cost x'Qx + 2x'Su + u'Ru + Δu'·DR·Δu.
func (m *model) setWeight() {
	spec, signals := m.sets.Problem().Spec(), m.signals()
	weight := blockDiagonal(spec.Q, spec.R)
	if spec.S != nil {
		place(weight, 0, m.plantStates(), spec.S)
		place(weight, m.plantStates(), 0, spec.S.T())
	}
	m.weight = product(signals["XU"].T(), weight, signals["XU"])
	if spec.DR != nil {
		m.weight.Add(m.weight, product(signals["dU"].T(), spec.DR, signals["dU"]))
	}
}

func (m *model) setLimits() error {
	limits, signals := m.sets.Limits(), m.signals()
	if len(limits) == 0 {
		return fmt.Errorf("%w: the problem has no limits, so the LQR is optimal; use SaturatedLQR", tubempc.ErrInvalid)
	}
	m.f = mat.NewDense(len(limits), m.states+m.inputs, nil)
	for i, limit := range limits {
		place(m.f, i, 0, product(fromRows([][]float64{limit.Normal}), signals[limit.Set]))
	}
	var err error
	m.margins, err = supports(m.z, m.limitsUnder(m.sets.K()))
	if err != nil {
		return err
	}
	// What a limit gives up beyond Z is for the disturbances during the delay and for the observer's error.
	// No size of section changes that.
	for i, limit := range limits {
		m.g = append(m.g, limit.Offset-(limit.Margin-m.margins[i]))
	}
	return nil
}

// closedLoop returns A + BK.
func (m *model) closedLoop(gain *mat.Dense) *mat.Dense {
	return product(augment(m.a, m.b), underGain(gain))
}

// limitsUnder returns F as rows on x, under u = Kx.
func (m *model) limitsUnder(gain *mat.Dense) *mat.Dense { return product(m.f, underGain(gain)) }

// section returns the set in which the plant's state lies about its nominal one, given that of the planning state.
func (m *model) section(planned geom.Polyhedron) geom.Set {
	if m.isPlantState {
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
