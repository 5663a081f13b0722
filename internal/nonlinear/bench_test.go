package nonlinear

import (
	"testing"
	"time"
)

// benchmarkSteps covers the transient and as long again at rest.
const benchmarkSteps = 120

// BenchmarkStep times the steps of a closed loop after the first. Each loop has a new planner, which remembers no bounds.
func BenchmarkStep(b *testing.B) {
	for _, e := range examples {
		b.Run(e.name, func(b *testing.B) {
			d := e.design(b)
			states := e.states(b, e.planner(b, d, ample), benchmarkSteps)
			var p *Planner
			b.ReportAllocs()
			b.ResetTimer()
			for i := range b.N {
				step := i%(len(states)-1) + 1
				if step == 1 {
					b.StopTimer()
					p = e.planner(b, d, ample)
					p.Step(states[0])
					b.StartTimer()
				}
				if _, err := p.Step(states[step]); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// BenchmarkProofAgainstPlanning splits the cart-pole's step at N = 60. Planning is what a controller without a proof
// would do too: shift, factor, solve, and roll out with Jacobians. The proof is the rest: the tube and its remainders.
func BenchmarkProofAgainstPlanning(b *testing.B) {
	e := cartPole
	d := e.design(b)
	states := e.states(b, e.planner(b, d, ample), benchmarkSteps)
	var whole, rollOut, bare time.Duration
	for b.Loop() {
		p := e.planner(b, d, ample)
		p.Step(states[0])
		twin, plan := d.newChecker(e.horizon), d.newPlan(e.horizon)
		for _, s := range states[1:] {
			start := time.Now()
			p.Step(s)
			whole += time.Since(start)

			copy(plan.substeps, p.proved.substeps)
			start = time.Now()
			twin.rollOut(plan, &p.proposal, s, true)
			rollOut += time.Since(start)

			plan.enclosed = false
			start = time.Now()
			for k := range e.horizon {
				twin.feedback(d.stageOf(plan.stages, k), d.stageOf(p.proposal.stages, k), d.gainOf(&p.proposal, k))
				twin.step(plan, k)
			}
			bare += time.Since(start)
		}
	}
	steps := float64(b.N * (len(states) - 1))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(rollOut-bare)/steps, "proof-ns/step")
	b.ReportMetric(float64(whole-rollOut+bare)/steps, "planning-ns/step")
}

func BenchmarkFirstPlan(b *testing.B) {
	for _, e := range examples {
		b.Run(e.name, func(b *testing.B) {
			d := e.design(b)
			p := e.planner(b, d, ample)
			for b.Loop() {
				if !p.search(e.firstState(d)) {
					b.Fatal("no plan")
				}
			}
		})
	}
}
