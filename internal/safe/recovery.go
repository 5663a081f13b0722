package safe

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/riccati"
	"github.com/tubempc/tubempc/internal/route"
)

// Recovery is the QP of a step that has no plan: the same one, with every limit soft but those on the input and its
// rate. It plans from q₀ = x, so that v₀ is the input itself, and with those hard limits in full. Holding the last
// input then always keeps them, and no search in Z adds to the work. It is immutable.
type Recovery struct {
	Horizon *ocp.Horizon
	// Stage and Terminal have σ for each row, in the units of the Definition.
	Stage, Terminal []float64
}

const (
	// softShare is σ as a share of the smallest squared norm of a row: passing a limit costs 10⁵ times
	// what it costs to reach the farthest one. A larger σ gives up limits that could be kept.
	softShare = 1e-5
	// leastSoftShare is the least σ as a share of the row's own squared norm, which keeps the factors accurate.
	leastSoftShare = 1e-7
)

// NewRecovery returns the recovery for a horizon. hard has, for each limit that stays hard, its offset before any
// tightening. open says that the horizon has no terminal set.
func NewRecovery(h *ocp.Horizon, hard map[int]float64, open bool) (*Recovery, error) {
	d := h.Model.Definition
	d.Soft = true
	d.FreeMoves = 0 // a fixed law could not keep the hard limits
	d.Z = nearest.Summands{Center: make([]float64, h.Model.States)}
	d.Offsets = linalg.CloneRows(d.Offsets)
	d.Limits.Offsets = slices.Clone(d.Limits.Offsets)
	for i, offset := range hard {
		d.Limits.Offsets[i] = offset
		for _, offsets := range d.Offsets {
			offsets[i] = offset
		}
	}
	r := &Recovery{}
	if err := r.factor(d, h.Stages); err != nil {
		return nil, err
	}
	r.setSoftness()
	for i := range hard {
		r.Stage[i] = 0
	}
	keepOwnSoftness(r.Stage, d.Softness)
	keepOwnSoftness(r.Terminal, d.TerminalSoftness)
	if open {
		return r, r.lookPastTheHorizon(d)
	}
	return r, nil
}

// keepOwnSoftness leaves the limits that the user made soft at least as soft as they were.
func keepOwnSoftness(softness, own []float64) {
	for i, sigma := range own {
		softness[i] = max(softness[i], sigma)
	}
}

func (r *Recovery) factor(d ocp.Definition, stages int) error {
	model, err := ocp.NewModel(d)
	if err != nil {
		return err
	}
	r.Horizon, err = model.Horizon(stages)
	return err
}

// lookPastTheHorizon makes a plan pay for what it would pass the limits by after its end, as a terminal set does.
// Without that, a plant that must first move farther out in order to come back would put that off for ever.
//
// The last state pays for its own excess as for another horizon of it. It also pays the cost of coming to rest at any
// steady state, with each soft row as a weight on the way.
func (r *Recovery) lookPastTheHorizon(d ocp.Definition) error {
	n, m := d.B.Dims()
	weight := ocp.StageWeight(d.Cost)
	for i, row := range d.Limits.Normals {
		if r.Stage[i] > 0 {
			normal := mat.NewVecDense(n+m, row)
			weight.RankOne(weight, 1/r.Stage[i], normal, normal)
		}
	}
	cost := riccati.Cost{Q: weight.Slice(0, n, 0, n), S: weight.Slice(0, n, n, n+m), R: weight.Slice(n, n+m, n, n+m)}
	toOrigin, _, err := riccati.Solve(d.A, d.B, cost)
	if err != nil {
		return nil // the plant cannot be brought to rest, or not in one best way
	}
	d.P = linalg.Sum(d.P, toAnySteadyState(toOrigin, d.A, d.B))
	d.Stationary = false
	stages := r.Horizon.Stages
	r.Terminal = linalg.Times(1/float64(stages), r.Terminal)
	return r.factor(d, stages)
}

// toAnySteadyState returns the weight whose value at q is the least of (q − x_s)'·cost·(q − x_s) over the steady
// states.
func toAnySteadyState(cost, a, b *mat.Dense) *mat.Dense {
	n, _ := b.Dims()
	root, _ := linalg.SemidefiniteRoot(cost)
	basis := linalg.SteadyStates(a, b)
	if root == nil || basis == nil {
		return cost
	}
	_, count := basis.Dims()
	steady := linalg.OrthonormalRows(linalg.Product(root, basis.Slice(0, n, 0, count)).T())
	if steady != nil {
		root = linalg.Sum(root, linalg.Scaled(-1, linalg.Product(steady.T(), steady, root)))
	}
	return linalg.Product(root.T(), root)
}

func (r *Recovery) setSoftness() {
	h := r.Horizon
	stageNorms, terminalNorms := h.Norms(h.Stages-1), h.Norms(h.Stages)
	smallest := math.Inf(1)
	for _, norm := range slices.Concat(stageNorms, terminalNorms) {
		if norm > 0 {
			smallest = min(smallest, norm)
		}
	}
	if math.IsInf(smallest, 1) {
		smallest = 1
	}
	softness := func(norms, scales []float64) []float64 {
		list := make([]float64, len(norms))
		for i, norm := range norms {
			list[i] = max(softShare*smallest, leastSoftShare*norm) * scales[i] * scales[i]
		}
		return list
	}
	r.Stage = softness(stageNorms, h.Model.StageRows.Scales)
	r.Terminal = softness(terminalNorms, h.Model.TerminalRows.Scales)
}

func (r *Recovery) newQP() *ocp.QP {
	qp := ocp.NewQP(r.Horizon)
	for k := range r.Horizon.Stages {
		qp.SetSoftness(k, r.Stage)
	}
	qp.SetSoftness(r.Horizon.Stages, r.Terminal)
	return qp
}

// recover takes the plan that passes the soft limits least, or as near to that as the budget gets.
func (c *Controller) recover(x []float64) error {
	if c.forecast != nil {
		c.forecast.Load(c.soft, true)
	}
	c.soft.SetState(x)
	c.soft.WarmStart(&c.last)
	result := c.soft.Solve(c.options.Budget)
	if result.Outcome == activeset.Infeasible || math.IsNaN(result.Cost) {
		// A solution exists, so that is rounding. Fall back on the law without limits.
		c.soft.ColdStart()
		result = c.soft.Solve(0)
	}
	if math.IsNaN(result.Cost) || math.IsInf(result.Cost, 0) {
		return ocp.ErrNumerical
	}
	c.soft.Take(&c.last)
	c.last.SetCost(c.qp.Cost(&c.last.Plan))
	c.report = route.Report{Route: route.Recovered, Gap: math.Inf(1), Changes: result.Changes}
	return nil
}

// MostBroken returns the row that a recovered plan passes most, by its share of the limit.
func (c *Controller) MostBroken() (worst activeset.Row, found bool) {
	if c.report.Route != route.Recovered {
		return worst, false
	}
	var largest float64
	for slot, r := range c.last.Active {
		if slack := c.soft.Softness(r) * c.last.Multipliers[slot]; slack > largest && c.qp.Softness(r) == 0 {
			worst, largest = r, slack
		}
	}
	return worst, largest > 0
}
