package nonlinear

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/riccati"
)

const (
	// The QP keeps the guess's margins, and this share more, as the new plan's will differ. It also stays off each
	// limit and each terminal row by a share of it, for the error of the linearisation.
	marginGrowth    = 0.05
	limitBackOff    = 0.001
	terminalBackOff = 0.02
	// roomBackOff bounds the back-off by a share of the steady state's room, which may be small.
	roomBackOff = 0.01
	// stiff is the price of passing a limit by its whole size, as a multiple of the plan's cost. All rows are soft,
	// so that the QP always has a solution. At this price it passes them by far less than the back-off.
	stiff = 1e5
	// longestStep is the most that one QP may move an entry of a stage, as a share of its scale.
	longestStep = 0.25
	// costFloor is the share of the scales whose cost stands in for that of a plan which is at rest.
	costFloor = 0.03
)

// optimiser proposes policies by Gauss–Newton steps. Its QP is in the departures from a guess.
type optimiser struct {
	*Design
	horizon int
	// goals has the steady stage that the cost of each stage is taken about.
	goals     []float64
	leastCost float64

	terminal *Terminal // that the QP was built for
	qp       *ocp.QP
	solution ocp.Solution
	// recursion and its stages give the gains of a tuned terminal.
	recursion   *riccati.Recursion
	here, after riccati.Stage

	// The QP's price for passing a limit, and the margins that it held fixed.
	price        float64
	margins, end []float64

	backOff, vector, departure []float64
	jacobian                   *mat.Dense // a view
}

func (d *Design) newOptimiser(horizon int) (*optimiser, error) {
	newStage := func() riccati.Stage {
		return riccati.Stage{
			P:        mat.NewDense(d.states, d.states, nil),
			K:        mat.NewDense(d.m, d.states, nil),
			S:        mat.NewDense(d.m, d.m, nil),
			SInverse: mat.NewDense(d.m, d.m, nil),
		}
	}
	o := &optimiser{
		Design:    d,
		horizon:   horizon,
		goals:     make([]float64, (horizon+1)*d.stage),
		recursion: riccati.NewRecursion(d.states, d.m),
		here:      newStage(),
		after:     newStage(),
		margins:   make([]float64, horizon*len(d.rows)),
		backOff:   make([]float64, len(d.rows)),
		departure: make([]float64, d.stage),
		jacobian:  mat.NewDense(d.states, d.stage, nil),
	}
	for j, scale := range d.scale {
		weight := d.Weight.At(j, j)
		if j < d.states {
			weight += d.Terminal.CostToGo.At(j, j)
		}
		o.leastCost += weight * (costFloor * scale) * (costFloor * scale)
	}
	return o, o.aimAt(d.Terminal)
}

// aimAt builds the QP for a terminal set, unless it has that one. Only then does it allocate.
func (o *optimiser) aimAt(t *Terminal) error {
	if t == o.terminal {
		return nil
	}
	definition := ocp.Definition{
		A:       linalg.Copy(t.Jacobian.Slice(0, o.states, 0, o.states)),
		B:       linalg.Copy(t.Jacobian.Slice(0, o.states, o.states, o.stage)),
		Cost:    o.cost(o.Weight),
		P:       t.CostToGo,
		LQR:     t.Gain,
		Gain:    t.Gain,
		Updated: true,
		Soft:    true,
		// Every stage is refactored before it is used.
		Stationary: true,
	}
	for _, r := range o.rows {
		definition.Limits.Append(r.normal, 1)
	}
	for _, row := range t.Rows {
		definition.Terminal.Append(row, 1)
	}
	model, err := ocp.NewModel(definition)
	if err != nil {
		return err
	}
	qp, err := ocp.NewVaryingQP(model, o.horizon)
	if err != nil {
		return err
	}
	o.terminal = t
	o.qp = qp
	o.solution = qp.Horizon().NewSolution()
	o.end = make([]float64, len(t.Rows))
	o.vector = make([]float64, max(o.stage, len(o.rows), len(t.Rows)))
	for i, r := range o.rows {
		o.backOff[i] = min(limitBackOff, roomBackOff*r.room(t.Steady))
	}
	return nil
}

// weightAt returns the weight of stage k, and sets departure to that of y from its goal.
func (o *optimiser) weightAt(p *plan, k int) (weight *mat.Dense, departure []float64) {
	kernel.Difference(o.departure, o.stageOf(p.stages, k), o.stageOf(o.goals, k))
	if k == o.horizon {
		return p.terminal.CostToGo, o.departure[:o.states]
	}
	return o.Weight, o.departure
}

// costOf returns J of a plan.
func (o *optimiser) costOf(p *plan) (cost float64) {
	for k := range o.horizon + 1 {
		cost += quadratic(o.weightAt(p, k))
	}
	return cost
}

// factor gives the QP the Jacobians of a guess, and sets the gains of a policy for them.
func (o *optimiser) factor(guess *plan, next *policy) bool {
	if o.aimAt(guess.terminal) != nil {
		return false
	}
	for k := range o.horizon {
		o.qp.SetDynamics(k, o.jacobianOf(o.jacobian, guess, k))
	}
	if o.qp.Refactor() != nil {
		return false
	}
	next.terminal = guess.terminal
	tuning := guess.terminal.tuning
	costToGo := tuning.end
	for k := o.horizon - 1; k >= 0; k-- {
		gain := o.qp.Horizon().Gains[k].K
		if guess.terminal.Tuned() {
			o.here, o.after = o.after, o.here
			if !o.recursion.Step(&o.here, o.jacobianOf(o.jacobian, guess, k), tuning.stage, costToGo) {
				return false
			}
			gain, costToGo = o.here.K, o.here.P
		}
		for i := range o.m {
			copy(o.gainOf(next, k)[i*o.states:], gain.RawRowView(i))
		}
	}
	return true
}

// holdMargins fixes the margins at those of a guess.
func (o *optimiser) holdMargins(guess *plan) {
	for k := range o.horizon {
		held := o.rowsOf(o.margins, k)
		for i, margin := range o.rowsOf(guess.margins, k) {
			held[i] = margin + marginGrowth*math.Abs(margin) + o.backOff[i]
		}
	}
	for i, margin := range guess.end {
		// A tube that nearly fills the terminal set must still leave some of it.
		o.end[i] = margin + min(marginGrowth*math.Abs(margin)+terminalBackOff, max(1-margin, terminalBackOff)/2)
	}
}

// rooms returns what stage k of a plan leaves of each row beyond the held margins, valid until the next call.
func (o *optimiser) rooms(p *plan, k int) []float64 {
	y := o.stageOf(p.stages, k)
	if k == o.horizon {
		for i, row := range p.terminal.Rows {
			o.vector[i] = 1 - o.end[i] - p.terminal.reach(row, y)
		}
		return o.vector[:len(o.end)]
	}
	for i, margin := range o.rowsOf(o.margins, k) {
		o.vector[i] = o.rows[i].room(y) - margin
	}
	return o.vector[:len(o.rows)]
}

// merit returns the cost of a plan, plus the QP's price for what it passes the limits by.
func (o *optimiser) merit(p *plan) float64 {
	var squares float64
	for k := range o.horizon + 1 {
		for i, room := range o.rooms(p, k) {
			if room < 0 && (k > 0 || !o.rows[i].onState) {
				squares += room * room
			}
		}
	}
	return p.cost + o.price*squares
}

// solve follows factor. It solves the QP about the guess from the planning state s, starting from the last active
// set, which it moves one stage on if the guess was shifted.
func (o *optimiser) solve(guess *plan, s []float64, price float64, budget int, shifted bool) activeset.Result {
	o.price = price
	o.holdMargins(guess)
	stiffest := max(price, stiff*(guess.cost+o.leastCost))
	for k := range o.horizon + 1 {
		weight, departure := o.weightAt(guess, k)
		for i := range departure {
			o.vector[i] = kernel.Dot(departure, weight.RawRowView(i))
		}
		o.qp.SetLinearCost(k, o.vector[:len(departure)])
		rooms := o.rooms(guess, k)
		o.qp.SetBounds(k, rooms)
		for i := range rooms {
			o.vector[i] = 1 / price
			if k < o.horizon && o.rows[i].input >= 0 { // a roll-out clips these, so there is no gain in passing them
				o.vector[i] = 1 / stiffest
			}
		}
		o.qp.SetSoftness(k, o.vector)
	}
	first := o.departure[:o.states]
	kernel.Difference(first, s, guess.stages)
	o.qp.SetState(first)
	if shifted {
		o.qp.WarmStart(&o.solution)
	} else {
		o.qp.StartFrom(o.solution.Active, o.solution.Multipliers)
	}
	result := o.qp.Solve(budget)
	o.qp.Take(&o.solution)
	if result.Outcome > activeset.Exhausted {
		o.solution.Forget()
	}
	return result
}

// trustedShare returns the share of the QP's step that moves no entry by more than longestStep.
func (o *optimiser) trustedShare() float64 {
	longest := longestStep
	for k := range o.horizon {
		step := o.stageOf(o.solution.Y, k)
		for j, affine := range o.Plant.Affine[:o.n+o.m] {
			// An input may swing across its range at once, as most plants are nearly linear in it.
			if !affine && j < o.n {
				longest = max(longest, math.Abs(step[j])/o.scale[j])
			}
		}
	}
	return longestStep / longest
}

// propose sets the stages of a policy to the guess plus a share of the QP's step.
func (o *optimiser) propose(next *policy, guess *plan, share float64) {
	copy(next.stages, guess.stages)
	kernel.AddScaled(next.stages, share, o.solution.Y[:o.horizon*o.stage])
}
