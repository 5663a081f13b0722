package scaled

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/ocp"
)

const (
	// maxBackoff is the τ by which the QP's rows stay inside a limit, so that a solve can stop before every t is exact.
	// It is at most backoffShare of the room that the tube leaves at rest.
	maxBackoff, backoffShare = 1e-3, 0.1
	// steadyReserve is the share of that room which a steady state leaves free, so that the tail test ends.
	steadyReserve = 0.01
	// boundWeight is the ε² of t in the cost, as a share of what it costs the inputs to reach the nearest limit.
	// More would bias the plan, and less would cost the solver's factors as many digits.
	boundWeight = 1e-4

	// The tables go on until the state, and the rest of ΛΣ, have fallen to settledShare, but for at most maxTail
	// stages. Their work grows with the square of that length, and maxTableWork keeps it to some seconds.
	settledShare = 1e-4
	maxTail      = 1 << 14
	maxTableWork = 4e9
	// BlockLength is the number of stages of the tail between two tail tests.
	BlockLength = 8
)

// Design has the tables of the tube for one gain and one horizon. It is immutable; its fields are exported to be read.
//
// Stages count from the present step, so the plan's own N begin after the delay. The stage Steady stands for
// the steady state. Limits are scaled to an offset of 1, and each ψ so that a steady 1 takes all of some limit.
type Design struct {
	*Fit
	Problem *Problem
	Horizon *ocp.Horizon
	Steady  int // also the number of stages that there is room for

	// The signals are the limits and then the rows of the channels: Rows·ỹ + OnTheta·θ + Constants.
	// Those of channel l run from First[l] up to First[l+1].
	Rows, OnTheta [][]float64
	Constants     []float64
	First         []int
	ChannelOf     []int // for each signal that is no limit

	// For each limit: Λ and its envelope Λ̂, from the last age to the first, with the channels of an age together.
	Response, Envelope [][]float64
	// For each limit and channel: ΛΣ, its part past the tables, and its part within BlockLength ages.
	Total, Rest, Recent [][]float64
	// Room has the offset less h(k) for each stage and limit, and Settled the offset less h(∞).
	Room, Settled []float64
	// Reach·|q̃| bounds what the stages from q̃ on add to each limit, themselves and through their ψ.
	Reach [][]float64

	Backoff, Softness []float64
	// OnState marks the limits that no input enters.
	OnState []bool
	// Price is the weight of each t² in the cost.
	Price float64
	// StepReach·(ψ, 1) bounds each entry of what one step can add to the planning state,
	// with the rounding of a float32.
	StepReach [][]float64

	signals, reach, gain kernel.Matrix
	tailT                kernel.Matrix // [I; K; A_K]'
	scales               []float64     // of the channels
	ages                 []*mat.Dense  // the tables of the first ones; see responder
	soft                 bool          // some limit is
	table                table
	sources              sources
	errors               []*mat.Dense // see setErrors
}

// Design returns the design for a horizon. The tube must fit.
func (fit *Fit) Design(horizon int) (*Design, error) {
	p := fit.problem
	d := &Design{Fit: fit, Problem: p, gain: kernel.NewMatrix(fit.Gain)}
	if err := d.factor(horizon); err != nil {
		return nil, err
	}
	d.setSignals()
	d.tabulate()
	d.setReach()
	d.setPrice()
	d.setErrors()
	d.tabulateSweeps()
	return d, nil
}

// Free returns the first stage whose input a plan can choose, and End the first that follows the gain again.
func (d *Design) Free() int { return d.Problem.Delay }

// End: see Free.
func (d *Design) End() int { return d.Problem.Delay + d.Horizon.Stages }

// factor states the cost as an ocp.Horizon without limits, whose sweeps the QP uses.
func (d *Design) factor(horizon int) error {
	p := d.Problem
	n, _ := p.A.Dims()
	closed, stage := p.closedLoop(d.Gain), underFeedback(d.Gain)
	final := p.P
	if final == nil {
		final = linalg.Lyapunov(closed, linalg.Product(stage.T(), ocp.StageWeight(p.Cost), stage))
	}
	model, err := ocp.NewModel(ocp.Definition{
		A: p.A, B: p.B, Cost: p.Cost, P: linalg.Copy(linalg.Symmetric(final)), LQR: d.Gain, Gain: d.Gain,
		Steady: p.Steady, Z: nearest.Summands{Center: make([]float64, n)},
	})
	if err != nil {
		return err
	}
	var tail mat.Dense
	tail.Stack(stage, closed)
	d.tailT = kernel.NewMatrix(tail.T())
	d.Horizon, err = model.Horizon(horizon)
	return err
}

func (d *Design) setSignals() {
	p := d.Problem
	n, _ := p.A.Dims()
	d.Rows, d.First = p.signals()
	d.Constants = make([]float64, len(d.Rows))
	d.ChannelOf = make([]int, len(d.Rows))
	for l, c := range p.Channels {
		var scale float64
		for _, total := range d.total {
			scale = max(scale, total[l])
		}
		if scale == 0 { // the channel moves no limit
			scale = 1
		}
		d.scales = append(d.scales, scale)
		for v, row := range c.Rows {
			d.Rows[d.First[l]+v] = linalg.Times(scale, row)
			d.Constants[d.First[l]+v] = scale * c.Constants[v]
			d.ChannelOf[d.First[l]+v] = l
		}
	}
	for _, row := range d.Rows {
		d.OnTheta = append(d.OnTheta, ocp.ThetaPart(p.Steady, row))
	}
	d.signals = kernel.FromRows(d.Rows, len(p.Units))
	for f, l := range p.Limits {
		scale := p.scale(l)
		backoff := maxBackoff
		if l.Softness == 0 {
			backoff = min(backoff, backoffShare*(1-d.Shares[f]))
		}
		d.Backoff = append(d.Backoff, backoff)
		d.Softness = append(d.Softness, l.Softness/(scale*scale))
		d.soft = d.soft || l.Softness > 0
		d.OnState = append(d.OnState, linalg.IsZero(l.Row[n:]))
		d.Total = append(d.Total, linalg.Divided(d.total[f], d.scales))
		d.Settled = append(d.Settled, l.Offset/scale-d.settled[f])
	}
}

// tabulate computes Λ(a) = Hf(a) + Σ_{b<a} Λ(b)·Hz(a−1−b). With wf and wz as one more column
// of Hf and Hz, the same recursion gives h(a+1) − h(a).
func (d *Design) tabulate() {
	p := d.Problem
	limits, r := len(p.Limits), len(p.Channels)
	responder := p.responder()
	next := responder.walk(d.Gain)
	shortest, longest := d.tableLengths()

	// loop[j] has column j of [Hz wz] from the last age to the first, so that each sum is one dot product.
	loop := make([][]float64, r+1)
	for j := range loop {
		loop[j] = make([]float64, longest*r)
	}
	responses := make([][]float64, limits) // Λ, from the first age to the last
	taken := make([]float64, limits)       // h(a)
	d.Rest = linalg.CloneRows(d.Total)
	for a := 0; a < longest && (a < shortest || !d.restIsSmall()); a++ {
		table := responder.newTable()
		responder.addAge(table, next(), 0, 1)
		if a <= d.End() {
			d.ages = append(d.ages, table)
		}
		for f, l := range p.Limits {
			d.Room = append(d.Room, l.Offset/p.scale(l)-taken[f])
			entries := slices.Clone(table.RawRowView(f))
			for j := range entries {
				entries[j] += floats.Dot(responses[f], loop[j][(longest-a)*r:])
			}
			responses[f] = append(responses[f], entries[:r]...)
			taken[f] += entries[r]
			for j, scale := range d.scales {
				d.Rest[f][j] = max(d.Rest[f][j]-entries[j]/scale, 0)
			}
		}
		for j := range loop {
			for l := range r {
				loop[j][(longest-1-a)*r+l] = table.At(limits+l, j)
			}
		}
		d.Steady = a + 1
	}
	for f := range p.Limits {
		d.Room = append(d.Room, d.Settled[f]-steadyReserve*max(1-d.Shares[f], 0))
		d.addResponse(responses[f])
	}
}

// tableLengths returns the least and the most stages to tabulate.
func (d *Design) tableLengths() (shortest, longest int) {
	p := d.Problem
	n, _ := p.A.Dims()
	r := len(p.Channels)
	affordable := math.Sqrt(2 * maxTableWork / float64(max(len(p.Limits)*r*(r+1), 1)))
	longest = d.End() + 2*BlockLength + int(min(maxTail, affordable))
	decay := math.Log(settledShare) / math.Log(linalg.SpectralRadius(p.closedLoop(d.Gain)))
	return min(d.End()+2*(n+BlockLength)+int(1.5*decay), longest), longest
}

func (d *Design) restIsSmall() bool {
	return !slices.ContainsFunc(d.Rest, func(rest []float64) bool { return floats.Sum(rest) > settledShare })
}

// addResponse stores the Λ of the next limit.
func (d *Design) addResponse(byAge []float64) {
	r := len(d.scales)
	response, envelope := make([]float64, len(byAge)), make([]float64, len(byAge))
	recent := make([]float64, r)
	for l, scale := range d.scales {
		var peak float64
		for a := d.Steady - 1; a >= 0; a-- {
			value := byAge[a*r+l] / scale
			peak = max(peak, value)
			response[(d.Steady-1-a)*r+l] = value
			envelope[(d.Steady-1-a)*r+l] = peak
			if a < BlockLength {
				recent[l] += value
			}
		}
	}
	d.Response = append(d.Response, response)
	d.Envelope = append(d.Envelope, envelope)
	d.Recent = append(d.Recent, recent)
}

func (d *Design) setReach() {
	p := d.Problem
	n, _ := p.A.Dims()
	for f := range p.Limits {
		reach := slices.Clone(d.sums.peak.RawRowView(f))
		for l := range p.Channels {
			for i := range reach {
				var peak float64
				for signal := d.First[l]; signal < d.First[l+1]; signal++ {
					peak = max(peak, d.sums.peak.At(signal, i))
				}
				reach[i] += d.total[f][l] * peak
			}
		}
		d.Reach = append(d.Reach, reach)
	}
	d.reach = kernel.FromRows(d.Reach, n)

	responder := p.responder()
	for _, responses := range linalg.Rows(responder.afterDelay()) {
		var row []float64
		for source, scale := range append(slices.Clone(d.scales), 1) {
			up := responder.support(source, responses, 1, nil, 0)
			down := responder.support(source, responses, -1, nil, 0)
			row = append(row, max(up, down)/scale)
		}
		row[len(d.scales)] += ocp.StateRounding * p.Units[len(d.StepReach)]
		d.StepReach = append(d.StepReach, row)
	}
}

// setPrice finds the limit that the inputs move most cheaply.
// One over a row's squared norm is the cost of moving it by 1.
func (d *Design) setPrice() {
	d.Price = 1
	s := newSweep(d)
	var largest float64
	for f := range d.Problem.Limits {
		s.combine([]activeset.Row{{Stage: int32(d.End() - 1), Index: int32(f)}}, []float64{1})
		largest = max(largest, s.moveCost)
	}
	if largest > 0 {
		d.Price = boundWeight / largest
	}
}

// softnessAt returns the σ of limit f at stage k.
func (d *Design) softnessAt(k, f int) float64 {
	if k == d.Steady {
		return d.Softness[f] / d.Problem.SteadyWeight
	}
	return d.Softness[f]
}

// tube returns Σ_{j<k} Λ(k−1−j)[f]·bounds[j], or for the steady state ΛΣ[f]·bounds[Steady].
func (d *Design) tube(k, f int, bounds []float64) float64 {
	weights, first := d.weights(k, f)
	return floats.Dot(weights, bounds[first:first+len(weights)])
}

// weights returns those of the bounds on ψ in a limit at stage k, and the index of the first of these bounds.
func (d *Design) weights(k, f int) (weights []float64, first int) {
	r := len(d.scales)
	if k == d.Steady {
		return d.Total[f], k * r
	}
	return d.Response[f][(d.Steady-k)*r:], 0
}
