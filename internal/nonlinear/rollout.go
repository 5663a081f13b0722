package nonlinear

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/dynamics"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// hopeless is the excess over a limit from which the rest of a plan is not worth proving.
	hopeless = 0.1
	// clipRoom is the share of a limit that a clipped input leaves for the rounding of the clip.
	clipRoom = 1e-10
)

// checker runs a policy on the plant, and checks the plan that results.
type checker struct {
	*Design
	horizon int
	stepper *dynamics.Stepper
	tube    *tube

	point, radius []float64  // of the plant: (x, u) and the uncertain parameters
	jacobian      *mat.Dense // a view
}

func (d *Design) newChecker(horizon int) *checker {
	c := &checker{
		Design:   d,
		horizon:  horizon,
		stepper:  d.Plant.NewStepper(d.Sampling),
		tube:     d.newTube(horizon),
		point:    d.Plant.Nominal(make([]float64, d.n+d.m)),
		radius:   make([]float64, d.n+d.m),
		jacobian: mat.NewDense(d.states, d.stage, nil),
	}
	for _, r := range d.Plant.Uncertain {
		c.radius = append(c.radius, r.Radius())
	}
	return c
}

// rollOut sets p to the plan that a policy gives from the planning state s, beginning with the substeps that p has.
// Without prove its tube is that of the linearised plant, which proves nothing.
// It reports false if the plan leaves the formulas' domain or all bounds.
func (c *checker) rollOut(p *plan, from *policy, s []float64, prove bool) bool {
	p.terminal = from.terminal
	p.enclosed = prove
	p.excess = math.Inf(-1)
	copy(p.stages, s)
	copy(p.gains, from.gains)
	c.tube.reset()
	for k := range c.horizon {
		y := c.stageOf(p.stages, k)
		c.feedback(y, c.stageOf(from.stages, k), c.gainOf(&p.policy, k))
		c.measure(p, k)
		margins := c.rowsOf(p.margins, k)
		c.clip(y, margins)
		for i := range c.rows {
			if r := &c.rows[i]; k > 0 || !r.onState { // no plan can change the first state
				p.excess = max(p.excess, margins[i]-r.room(y))
			}
		}
		p.enclosed = p.enclosed && p.excess < hopeless
		if !c.step(p, k) {
			p.enclosed = false
			return false
		}
		c.tube.advance(c.jacobianOf(c.jacobian, p, k), p.remainders[k*c.n:])
	}

	c.follow(&p.policy, c.horizon)
	c.measure(p, c.horizon)
	p.end = p.end[:0]
	for _, row := range p.terminal.Rows {
		margin := c.tube.margin(row, -1).all + stageRounding*linalg.AbsDot(row, p.terminal.Steady)
		p.end = append(p.end, margin)
		p.excess = max(p.excess, p.terminal.reach(row, c.stageOf(p.stages, c.horizon))+margin-1)
	}
	return p.excess <= kernel.MaxMagnitude
}

// measure sets the radii and the margins of stage k.
func (c *checker) measure(p *plan, k int) {
	c.tube.close(c.stageOf(p.radii, k), c.stageOf(p.stages, k), c.gainOf(&p.policy, k))
	margins, later := c.rowsOf(p.margins, k), c.rowsOf(p.later, k)
	for i := range c.rows {
		margin := c.tube.margin(c.rows[i].normal, c.rows[i].axis)
		margins[i], later[i] = margin.all, margin.later
	}
}

// clip brings each input within what the margins leave of its own limits. Where they leave nothing, it stays.
func (c *checker) clip(y, margins []float64) {
	for input := range c.m {
		at := c.states + input
		lower, upper := math.Inf(-1), math.Inf(1)
		for i := range c.rows {
			r := &c.rows[i]
			if r.input != input {
				continue
			}
			bound := y[at] + (r.room(y)-margins[i]-clipRoom)/r.normal[at]
			if r.normal[at] > 0 {
				upper = min(upper, bound)
			} else {
				lower = max(lower, bound)
			}
		}
		if lower <= upper {
			y[at] = min(max(y[at], lower), upper)
		}
	}
}

// step sets the Jacobian of stage k, the next state, and the bound on what the two leave out.
func (c *checker) step(p *plan, k int) bool {
	y, radii := c.stageOf(p.stages, k), c.stageOf(p.radii, k)
	for j := range c.n + c.m {
		c.point[j], c.radius[j] = y[c.entry(j)], radii[c.entry(j)]
	}
	remainder := p.remainders[k*c.n:][:c.n]
	clear(remainder)
	if p.enclosed && c.stepper.Enclose(c.point, c.radius, p.substeps[k]) {
		copy(remainder, c.stepper.Remainder)
		p.substeps[k] = c.stepper.Substeps
	} else {
		p.enclosed = false
		if !c.stepper.Linearise(c.point, p.substeps[k]) {
			return false
		}
	}
	for i := range remainder {
		remainder[i] += linalg.AbsDot(c.radius[c.n+c.m:], c.stepper.Jacobian.RawRowView(i)[c.n+c.m:])
	}
	c.liftJacobian(c.jacobianOf(c.jacobian, p, k), c.stepper.Jacobian)
	next := c.stageOf(p.stages, k+1)
	copy(next, c.stepper.Next)
	copy(next[c.n:c.states], y[c.states:])
	return true
}

// shift moves a plan one stage on, and ends it with the terminal law. The result is a guess, and proves nothing.
// It reports false if the new stage has no Jacobian.
func (c *checker) shift(p *plan) bool {
	last := c.horizon - 1
	copy(p.stages, p.stages[c.stage:])
	copy(p.gains, p.gains[c.m*c.states:])
	copy(p.slopes, p.slopes[c.states*c.stage:])
	copy(p.substeps, p.substeps[1:])
	// The new tube begins one stage later. A second shift knows no better than to keep these margins.
	copy(p.margins, p.later[len(c.rows):])
	copy(p.later[len(c.rows):], p.margins)
	p.enclosed = false
	c.clip(c.stageOf(p.stages, last), c.rowsOf(p.margins, last))
	ok := c.step(p, last)
	c.follow(&p.policy, c.horizon)
	return ok
}
