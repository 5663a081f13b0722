package nonlinear

import (
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/route"
)

// remainingCost returns J of what is left of the proved plan.
func (p *Planner) remainingCost() (cost float64) {
	if p.age == 0 {
		return p.proved.cost
	}
	o := p.optimiser
	for k := p.age; k < p.horizon; k++ {
		for j, v := range p.stageOf(p.proved.stages, k) {
			o.departure[j] = v - p.stageOf(o.goals, k-p.age)[j]
		}
		cost += quadratic(p.Weight, o.departure)
	}
	last := p.stageOf(p.proved.stages, p.horizon)
	if p.age >= p.horizon {
		last = p.applied
	}
	for j := range p.states {
		o.departure[j] = last[j] - p.stageOf(o.goals, p.horizon)[j]
	}
	return cost + quadratic(p.proved.terminal.CostToGo, o.departure[:p.states])
}

// Report describes the last step.
func (p *Planner) Report() route.Report { return p.report }

// Nominal returns the stage (q, v) that the last input was taken about, in the planner's own memory.
// Past the horizon that is the stage itself.
func (p *Planner) Nominal() []float64 {
	if p.age >= p.horizon {
		return p.applied
	}
	return p.stageOf(p.proved.stages, p.age)
}

// WritePlan sets y to (q₀, v₀, …, q_N): what is left of the proved plan, continued by the terminal law.
func (p *Planner) WritePlan(y []float64) {
	left := max(p.horizon-p.age, 0)
	if left > 0 {
		copy(y, p.proved.stages[p.age*p.stage:])
	} else {
		copy(y, p.applied)
	}
	c, t := p.checker, p.proved.terminal
	for k := left; k < p.horizon; k++ {
		stage := p.stageOf(y, k)
		p.feedback(stage, t.Steady, t.Gain.RawMatrix().Data)
		for j := range p.n + p.m {
			c.point[j] = stage[p.entry(j)]
		}
		c.stepper.Linearise(c.point, p.proved.substeps[p.horizon-1])
		next := y[(k+1)*p.stage:][:p.states]
		copy(next, c.stepper.Next)
		copy(next[p.n:], stage[p.states:])
	}
}

// Sections returns the set in which the state lies about each stage that is left of the proved plan. It allocates.
func (p *Planner) Sections() (sections []geom.Set) {
	t, radius := p.checker.tube, make([]float64, p.stage)
	t.reset()
	for k := 0; k <= p.horizon && p.age < p.horizon; k++ {
		if k >= p.age {
			section, err := t.section()
			if err != nil {
				break // a set of that size cannot be drawn either
			}
			sections = append(sections, section)
		}
		if k < p.horizon {
			t.close(radius, p.stageOf(p.proved.stages, k), p.gainOf(&p.proved.policy, k))
			t.advance(p.jacobianOf(p.checker.jacobian, p.proved, k), p.proved.remainders[k*p.n:])
		}
	}
	return sections
}
