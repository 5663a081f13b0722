// Package signals is all that lies between the user's signals and the QP: the observer, the inputs under way,
// the last input and the setpoint. It is a block diagram on one flat vector. The [Diagram] is data,
// which [Signals] runs in Go, and generated code in C. Neither knows which features it holds.
package signals

import (
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Span is a part of the signal vector. What a problem does not have is empty.
type Span struct{ At, Len int }

// Of returns that part of the vector.
func (s Span) Of(vector []float64) []float64 { return vector[s.At : s.At+s.Len] }

// Part returns length entries of the span, from its entry first on.
func (s Span) Part(first, length int) Span { return Span{s.At + first, length} }

// Block sets To = Gain·From, or adds that to To. Without a Gain it is Factor·From, and From may then overlap
// the later entries of To.
type Block struct {
	To, From Span
	Gain     *kernel.Matrix
	Factor   float64
	Add      bool
}

// Diagram is immutable. Its lists of blocks are in the order in which a step runs them.
type Diagram struct {
	// Initial is the signal vector before the first step.
	Initial []float64
	// Origin is what every signal in it is a deviation from. It is taken off on the way in, and added on the way out.
	// Shifted says that it is not zero.
	Origin  formulate.Origin
	Shifted bool
	// Preview is nil unless the controller takes forecasts. FirstForecast is what it has been told at the start.
	Preview       *Preview
	FirstForecast map[string][]float64
	// Direct says that the measurement, less the origin, is the planning state, and that nothing need be remembered.
	Direct bool

	// Prime runs at the first step only, once Measured is set.
	Prime []Block
	// Read gives State from Measured and Prior, and with a setpoint what the QP needs of that.
	// It changes nothing that is remembered.
	Read []Block
	// Update runs once Input is set, and leaves what the next step needs.
	Update []Block

	// What the user gives, and what the controller answers.
	Measured, Setpoint, Input Span
	// What is remembered. Filter is the Estimate and then any filtered innovation. Unread is what Filter would be
	// without the last measurement. Prior is the one of the two that this step goes on from.
	Estimate, Filter, Unread, Prior Span
	UnderWay, Last                  Span // the inputs that are yet to act, oldest first, and the one given last
	// What Read gives: the state or its estimate, the measurement less its prediction, and the planning state.
	Used, Innovation, State Span
	// Aim is the setpoint less any offset to be removed. From it come either θ̄, or the linear cost of each stage and
	// of the last state. Aim'·AimCost·Aim is the rest of the cost, which no plan changes.
	Aim, Target, LinearCost Span
	AimCost                 kernel.Matrix
	// Reference gives the (planning state, input) that the cost is taken about, from Aim.
	Reference kernel.Matrix
	// onSetpoint has the limits as rows on the setpoint, through Reference, scaled to an offset of about 1.
	onSetpoint kernel.Matrix
	ones       kernel.Bounds

	// Innovations is the box that the innovation stays in, if the controller runs an observer.
	Innovations Box
	// Noiseless says that no measurement is held against that box.
	Noiseless bool
	// Delayed has the limits that no input can help during the delay.
	Delayed DelayedLimits
	// Given are the hard limits on the input and its rate, as rows on (u⁻, u). GivenLimits has their places among all.
	Given       ocp.Halfspaces
	GivenLimits []int
	// InputBounds has those of them that are on one input, in the user's units.
	InputBounds Box
}

// Box has a lower and an upper bound for each entry of a signal.
type Box struct{ Lower, Upper []float64 }

// DelayedLimits are rows on the state and the input that acts, with their offsets at each step of the delay.
type DelayedLimits struct {
	Dynamics kernel.Matrix // [A B]
	Rows     [][]float64
	Offsets  [][]float64
	Texts    []string
	Limits   []int // their places among all
}

// Observed reports whether the controller runs an observer.
func (d *Diagram) Observed() bool { return d.Innovations.Lower != nil }

// FarthestSetpoint is the multiple of a limit past which a setpoint leaves the solver too few digits for that limit.
const FarthestSetpoint = 1e10

// LimitsPassed returns the most by which the steady state of a setpoint,
// less the origin, passes a limit, as a multiple of that limit.
func (d *Diagram) LimitsPassed(setpoint []float64) float64 {
	return d.onSetpoint.Excess(setpoint, d.ones)
}

// run runs a list of blocks on a signal vector.
func run(blocks []Block, vector []float64) {
	for i := range blocks {
		b := &blocks[i]
		to, from := b.To.Of(vector), b.From.Of(vector)
		switch {
		case b.Gain != nil && b.Add:
			b.Gain.MulAdd(to, from)
		case b.Gain != nil:
			b.Gain.Mul(to, from)
		case b.Add:
			kernel.AddScaled(to, b.Factor, from)
		case b.Factor == 1:
			copy(to, from)
		default:
			for j, v := range from {
				to[j] = b.Factor * v
			}
		}
	}
}
