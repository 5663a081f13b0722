package tubempc

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// Spec states a problem, with the keys of a problem file. It needs a plant, a cost and N.
type Spec struct {
	Name, Description, Source string

	// The plant is x⁺ = Ax + Bu + Ew. E is the identity by default.
	A, B, E mat.Matrix
	// Ts, if not zero, makes A and B continuous-time, to be sampled with a zero-order hold. E and W stay per step.
	Ts float64
	// The stage cost is x'Qx + 2x'Su + u'Ru. It may be semidefinite.
	Q, R mat.Matrix
	// K is the tube gain in u = v + K(x − q), and P the terminal cost. The defaults are those of the LQR.
	// With DU or DR they may also weigh the last input, which then follows the state.
	K, P mat.Matrix
	// Without X the state is free, and without U the input. Without W this is ordinary MPC.
	X, U, W geom.Polyhedron
	// N is the horizon, and X0 the start.
	N  int
	X0 []float64
	// Epsilon is how far, in the ∞-norm, the tube may exceed the minimal one.
	// The default follows the limits, so that the tube takes at most 0.2% of one without need.
	Epsilon float64

	// Labels for tables and figures.
	StateNames, StateUnits, InputNames, InputUnits []string

	// S is the cross term of the stage cost.
	S mat.Matrix
	// The outputs are y = Cx + Du. C is the identity by default.
	C, D                     mat.Matrix
	OutputNames, OutputUnits []string
	// Y limits the outputs, XU the stacked (x, u), and DU the rate uₖ − uₖ₋₁, which DR weighs.
	Y, XU, DU geom.Polyhedron
	DR        mat.Matrix
	// Delay is the number of steps until an input acts. U0 is the input before the first step,
	// and each of those under way at the start: zero by default.
	Delay int
	U0    []float64

	// With Setpoints or a SetpointWeight, the controller tracks setpoints for y. It starts with the first,
	// and a simulation follows them all. SetpointWeight is T in the offset cost (y_s − r)'T(y_s − r).
	Setpoints      []Setpoint
	SetpointWeight mat.Matrix

	// Tube is Rigid by default.
	Tube TubeKind
	// Terminal replaces the maximal invariant set, and is checked for invariance.
	// With NoTerminal the last state only keeps its limits, and nothing is guaranteed.
	Terminal   geom.Polyhedron
	NoTerminal bool

	// With V, the controller is given Cm·x + n with n in V, and runs an observer with the gain L.
	// Cm is C by default, or the identity if only that fits V. L is a Kalman gain by default.
	V     geom.Polyhedron
	Cm, L mat.Matrix

	// OperatingPoint is the steady state that the matrices act on deviations from. All else is absolute.
	OperatingPoint OperatingPoint
	// Drift is added to x⁺ or, with Ts, to ẋ.
	Drift []float64
	// Bw is in place of E for a disturbance that is added to ẋ, and held over a step. It needs Ts.
	Bw mat.Matrix
	// Transfer is in place of A, B, C and D, with a row for each output. It needs Ts. The controller is given y, and
	// starts at rest. W is then added to the inputs.
	Transfer [][]TransferFunction
	// TimeUnit is the unit of Ts: "s" by default.
	TimeUnit string

	// OutputWeight adds (y − r)'·OutputWeight·(y − r) to each stage's cost. Q and R are then zero by default.
	OutputWeight mat.Matrix
	// StageP is in place of P: the last state costs what the state of a stage does. It needs NoTerminal.
	StageP bool
	// The soft limits among those of X, Y, XU and DU.
	SoftX, SoftY, SoftXU, SoftDU Softness
	// ControlHorizon is the number of free moves: N by default. After them the plan follows the LQR law or,
	// with NoTerminal, holds its input.
	ControlHorizon int

	// Measured disturbances d add Bd·d to x⁺ and Dd·d to y. Ts samples Bd as it does B.
	// Without MeasuredDisturbance, nothing is guaranteed against d.
	Bd, Dd                             mat.Matrix
	MeasuredDisturbance                DisturbanceBounds
	DisturbanceNames, DisturbanceUnits []string
	// Preview is the number of steps, from the present one on, that the controller is told of, or WholeHorizon.
	// By default it is told the present values alone.
	Preview int
	// Scenario has the references, the true d, the moving bounds and the prices of a simulation.
	Scenario Scenario

	// Dynamics is in place of A and B: a formula for each state, in the names of the states, the inputs, the measured
	// disturbances and the Parameters. With Ts they give ẋ, and otherwise x⁺. Set Tube to Proved to plan on them.
	// An entry of the OperatingPoint's X or U that is NaN or left out is then solved for. See docs/nonlinear.md.
	Dynamics []string
	// Parameters has a number for each name, or a lower and an upper bound for an uncertain one.
	Parameters map[string][]float64
	// Guess has the inputs of a plan for the Proved tube to start its search from, a row for each step. The last holds.
	Guess [][]float64

	// The real plant is anywhere in the hull of (A, B) and the Models, plus each term of Uncertain times
	// its own δ in [−1, 1]. It may change at every step. Give such a plant the Tube Scaled, as a file does by default.
	Uncertain, Models []Model
}

// OperatingPoint has the state, input, output and measured disturbance of a steady state.
// A part that is left out is zero, but Y is then Cx + Du + Dd·d.
type OperatingPoint struct {
	X, U, Y, D []float64
}

// TransferFunction is e^(−Delay·s)·Num(s)/Den(s), with the highest power of s first. The zero value is 0.
type TransferFunction struct {
	Num, Den []float64
	Delay    float64 // in the unit of Ts
}

// Softness has the weights of soft limits: a plan may pass one, and pays weight × excess² at each stage that does.
// A weight of 0 leaves a limit hard, and a single weight serves for all. Give one of the two lists.
type Softness struct {
	// ByCoordinate is for a box, and has a weight for both bounds of each coordinate.
	ByCoordinate []float64
	// ByRow has a weight for each row of the set's Halfspaces.
	ByRow []float64
}

// DisturbanceBounds has, for each measured disturbance, its range, the most that it changes in a step,
// and how far a measurement or a forecast may be from the truth. Change is the whole range by default, and Error 0.
type DisturbanceBounds struct {
	Lower, Upper, Change, Error []float64
}

// WholeHorizon is the Preview of all that a plan can use.
const WholeHorizon = -1

// Scenario has signals by name, each with a value for each step. The last value holds for ever. The names are
//
//	r1, r2, …    the reference for y
//	ur1, …       the reference for u, which is the steady input by default
//	d1, …        the measured disturbances
//	price1, …    each stage also costs price'u
//	x1.lower, u2.upper, y1.upper, …    a bound, in place of the problem's
//
// The problem's own names serve too, as in "room.lower", "room.reference", "heat.price" and "outdoor".
type Scenario map[string][]float64

// Setpoint is the value that the outputs should take from a step on. Steps count from 0.
// NaN marks an output that is not tracked, and must do so in every setpoint of a problem.
type Setpoint struct {
	Step  int
	Value []float64
}

// TubeKind says how much each stage of a plan gives up to the disturbances.
type TubeKind int

const (
	// Rigid is the paper's tube: every stage gives up Z, and the plan starts anywhere within Z of the state.
	Rigid TubeKind = iota
	// Growing starts the plan at the state, and stage k gives up only what k disturbances can add.
	Growing
	// Proved plans on the Dynamics of a nonlinear plant, and proves a tube about each plan.
	Proved
	// Scaled is Growing for an uncertain plant: each stage also gives up the model errors that the plan can cause.
	// Rigid and Growing lump those into W, at their worst within the limits.
	// Unless K is given, a search finds the gain.
	Scaled
)

// String returns the kind in lower case.
func (k TubeKind) String() string {
	if k < Rigid || k > Scaled {
		return fmt.Sprintf("TubeKind(%d)", int(k))
	}
	return [...]string{"rigid", "growing", "proved", "scaled"}[k]
}

// field is a field of a Spec with its key in a problem file.
type field[Value any] struct {
	key   string
	value *Value
}

// The next four list the fields of each type, under the keys that they are saved with.

func (s *Spec) matrices() []field[mat.Matrix] {
	return []field[mat.Matrix]{
		{"A", &s.A}, {"B", &s.B}, {"E", &s.E}, {"Q", &s.Q}, {"R", &s.R}, {"K", &s.K}, {"P", &s.P}, {"S", &s.S},
		{"C", &s.C}, {"D", &s.D}, {"dR", &s.DR}, {"setpointWeight", &s.SetpointWeight}, {"Cm", &s.Cm}, {"L", &s.L},
		{"Bw", &s.Bw}, {"outputWeight", &s.OutputWeight}, {"Bd", &s.Bd}, {"Dd", &s.Dd},
	}
}

func (s *Spec) sets() []field[geom.Polyhedron] {
	return []field[geom.Polyhedron]{
		{"X", &s.X},
		{"U", &s.U},
		{"W", &s.W},
		{"Y", &s.Y},
		{"XU", &s.XU},
		{"dU", &s.DU},
		{"V", &s.V},
		{"terminal", &s.Terminal},
	}
}

func (s *Spec) labels() []field[[]string] {
	return []field[[]string]{
		{"StateNames", &s.StateNames},
		{"StateUnits", &s.StateUnits},
		{"InputNames", &s.InputNames},
		{"InputUnits", &s.InputUnits},
		{"OutputNames", &s.OutputNames},
		{"OutputUnits", &s.OutputUnits},
		{"DisturbanceNames", &s.DisturbanceNames},
		{"DisturbanceUnits", &s.DisturbanceUnits},
	}
}

func (s *Spec) vectors() []field[[]float64] {
	point, bounds := &s.OperatingPoint, &s.MeasuredDisturbance
	list := []field[[]float64]{
		{"x0", &s.X0}, {"u0", &s.U0}, {"drift", &s.Drift},
		{"point.x", &point.X}, {"point.u", &point.U}, {"point.y", &point.Y}, {"point.d", &point.D},
		{"d.lower", &bounds.Lower}, {"d.upper", &bounds.Upper},
		{"d.change", &bounds.Change}, {"d.error", &bounds.Error},
	}
	for _, soft := range []field[Softness]{{"X", &s.SoftX}, {"Y", &s.SoftY}, {"XU", &s.SoftXU}, {"dU", &s.SoftDU}} {
		list = append(list,
			field[[]float64]{soft.key + ".softByCoordinate", &soft.value.ByCoordinate},
			field[[]float64]{soft.key + ".softByRow", &soft.value.ByRow})
	}
	return list
}

// clone copies all that is mutable, and turns every kind of absent matrix into nil.
func (s Spec) clone() Spec {
	for _, m := range s.matrices() {
		if linalg.Absent(*m.value) {
			*m.value = nil
		} else {
			*m.value = linalg.Copy(*m.value)
		}
	}
	for _, list := range s.labels() {
		*list.value = slices.Clone(*list.value)
	}
	for _, v := range s.vectors() {
		*v.value = append([]float64(nil), *v.value...)
	}
	for _, list := range s.modelLists() {
		*list.value = cloneModels(*list.value)
	}
	s.Scenario = s.Scenario.clone()
	s.cloneDynamics()
	s.Transfer = append([][]TransferFunction(nil), s.Transfer...)
	for i, row := range s.Transfer {
		s.Transfer[i] = column(row, func(f TransferFunction) TransferFunction {
			return TransferFunction{Num: slices.Clone(f.Num), Den: slices.Clone(f.Den), Delay: f.Delay}
		})
	}
	s.Setpoints = slices.Clone(s.Setpoints)
	for i := range s.Setpoints {
		s.Setpoints[i].Value = slices.Clone(s.Setpoints[i].Value)
	}
	return s
}

// hasRates reports whether the controller plans with the last input: to limit or weigh its change, or to hold it.
func (s *Spec) hasRates() bool {
	return s.DU.Dim() != 0 || s.DR != nil || s.ControlHorizon > 0 && s.NoTerminal
}

func (s *Spec) outputCount() int {
	count, _ := s.A.Dims()
	if s.C != nil {
		count, _ = s.C.Dims()
	}
	return count
}

func (s *Spec) tracks() bool { return len(s.Setpoints) > 0 || s.SetpointWeight != nil }

func (s *Spec) firstSetpoint() []float64 {
	if len(s.Setpoints) == 0 {
		return nil
	}
	return s.Setpoints[0].Value
}
