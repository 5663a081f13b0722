package nonlinear

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/route"
)

const ample = 200 // a budget

// run closes the loop on the true plant, and checks every limit. before is called ahead of each step.
func (e example) run(t *testing.T, p *Planner, steps int, high func(step, i int) bool, before func(step int)) []float64 {
	t.Helper()
	s := e.firstState(p.Design)
	for step := range steps {
		if before != nil {
			before(step)
		}
		u, err := p.Step(s)
		if err != nil || step > 0 && p.Report().Route == route.Scratch {
			t.Fatalf("step %d has the route %v and the error %v", step, p.Report().Route, err)
		}
		e.check(t, step, s, u)
		s = e.move(t, p.Design, s, u, func(i int) bool { return high(step, i) })
	}
	return s
}

func coin(seed uint64) func(step, i int) bool {
	random := rand.New(rand.NewPCG(seed, 0))
	return func(int, int) bool { return random.IntN(2) == 0 }
}

func TestLoopsKeepTheLimitsAndArriveAtAnyBudget(t *testing.T) {
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			d := e.design(t)
			for _, budget := range []int{0, 1, ample} {
				end := e.run(t, e.planner(t, d, budget), 2*e.horizon, coin(uint64(budget)), nil)
				if away := linalg.Divided(linalg.Minus(end, d.Terminal.Steady[:d.states]), d.scale[:d.states]); floats.Norm(away, math.Inf(1)) > 0.08 {
					t.Errorf("with the budget %d the loop ends at %v", budget, end)
				}
			}
			for corner := range 1 << (d.n + len(d.Plant.Uncertain)) {
				e.run(t, e.planner(t, d, 0), e.horizon+20, func(_, i int) bool { return corner>>i&1 == 1 }, nil)
			}
		})
	}
}

// The disturbances that drive one entry of one stage farthest must stay within the tube, and nearly reach its edge.
func TestWorstDisturbancesFillTheTube(t *testing.T) {
	rough := pendulum
	rough.wLower, rough.w = []float64{-0.001, -0.06}, []float64{0.006, 0.02}
	for _, e := range []example{pendulum, rough, reactor, car} {
		d := e.design(t)
		p := e.planner(t, d, 0)
		if _, err := p.Step(e.firstState(d)); err != nil {
			t.Fatal(e.name, err)
		}
		stage, width := min(20, e.horizon-1), d.n+len(d.Plant.Uncertain)
		follow := func(high []bool) []float64 {
			y := slices.Clone(p.stageOf(p.proved.stages, 0))
			for k := range stage {
				copy(y, e.move(t, d, y[:d.states], y[d.states:], func(i int) bool { return high[k*width+i] }))
				p.feedback(y, p.stageOf(p.proved.stages, k+1), p.gainOf(&p.proved.policy, k+1))
			}
			return linalg.Minus(y, p.stageOf(p.proved.stages, stage))
		}
		base := follow(make([]bool, stage*width))
		var effects [][]float64
		for i := range stage * width {
			high := make([]bool, stage*width)
			high[i] = true
			effects = append(effects, linalg.Minus(follow(high), base))
		}
		for i, r := range d.rows {
			var high []bool
			for _, effect := range effects {
				high = append(high, floats.Dot(r.normal, effect) > 0)
			}
			reached, margin := floats.Dot(r.normal, follow(high)), p.rowsOf(p.proved.margins, stage)[i]
			if span := linalg.AbsDot(r.normal, p.stageOf(p.proved.radii, stage)); reached > margin || reached < margin-0.25*span {
				t.Errorf("%s, limit %d: the worst disturbances reach %v, and the margin is %v", e.name, i, reached, margin)
			}
		}
	}
}

func TestTerminalSetsAreInvariantForTheTruePlant(t *testing.T) {
	for _, e := range examples {
		d := e.design(t)
		terminal := d.Terminal
		set, err := geom.FromHalfspaces(terminal.Rows, slices.Repeat([]float64{1}, len(terminal.Rows)))
		if err != nil {
			t.Fatal(err)
		}
		vertices, err := set.SampleVertices(rand.New(rand.NewPCG(1, 2)), 40)
		if err != nil {
			t.Fatal(err)
		}
		for _, vertex := range vertices {
			s := linalg.Plus(vertex, terminal.Steady[:d.states])
			u := linalg.Plus(linalg.Apply(terminal.Gain, vertex), terminal.Steady[d.states:])
			e.check(t, 0, s, u)
			for corner := range 1 << (d.n + len(d.Plant.Uncertain)) {
				next := e.move(t, d, s, u, func(i int) bool { return corner>>i&1 == 1 })
				for _, row := range terminal.Rows {
					if terminal.reach(row, next) > 1 {
						t.Fatalf("%s: the plant leaves the terminal set from %v, to %v", e.name, s, next)
					}
				}
			}
		}
	}
}

func TestGainIsTunedWhereTheLQRHasNoTerminalSet(t *testing.T) {
	e := pendulum
	e.weights = []float64{1e4, 1, 1e-6}
	e.w, e.start = []float64{0.008, 0.02}, []float64{0.2, 0}
	d := e.design(t)
	if !d.Terminal.Tuned() {
		t.Fatal("the LQR gain was kept")
	}
	e.run(t, e.planner(t, d, ample), 60, coin(1), nil)

	e.w = []float64{0.1, 1}
	var none *TerminalError
	if _, err := NewDesign(e.definition(t)); !errors.As(err, &none) || none.Share < 1 {
		t.Errorf("a disturbance that no gain can hold gives the error %#v", err)
	}
}

func TestSetpointsAreReachedOrApproached(t *testing.T) {
	e := pendulum
	e.horizon, e.start = 12, []float64{0, 0}
	d := e.design(t)
	p := e.planner(t, d, ample)
	// The torque holds the pendulum up to asin(6/9.81) = 0.658.
	for _, c := range []struct{ setpoint, lowest, highest float64 }{{0.4, 0.39, 0.41}, {-3, -0.658, -0.5}, {0.1, 0.09, 0.11}} {
		calm := func(step, _ int) bool { return step%2 == 0 }
		end := e.run(t, p, 120, calm, func(int) { p.Track([]float64{c.setpoint}) })
		if end[0] < c.lowest || end[0] > c.highest {
			t.Errorf("the setpoint %v leads to %v", c.setpoint, end)
		}
		e.start = end
		p.Reset()
	}

	e = reactor
	e.start, e.horizon = []float64{0.5, 350}, 10
	p = e.planner(t, e.design(t), ample)
	end := e.run(t, p, 200, coin(2), func(step int) { p.Track([]float64{[]float64{0.5, 0.3, 0.8, 0.8}[step/50] - p.Terminal.Steady[0]}) })
	if math.Abs(end[0]-0.8) > 0.01 {
		t.Errorf("the reactor ends at %v, not at the concentration 0.8", end)
	}
}

func TestPreviewActsEarly(t *testing.T) {
	e := pendulum
	e.horizon, e.start = 30, []float64{0, 0}
	p := e.planner(t, e.design(t), ample)
	const change = 40
	end := e.run(t, p, change, coin(1), func(step int) {
		setpoints := make([]float64, e.horizon+1)
		for k := change - step; k <= e.horizon; k++ {
			setpoints[k] = 0.3
		}
		p.Track(setpoints)
	})
	if end[0] < 0.08 || end[0] > 0.25 {
		t.Errorf("at the step of the setpoint from 0 to 0.3 the angle is %v", end[0])
	}
}

func TestStepsThatHaveNoPlan(t *testing.T) {
	e := pendulum
	e.horizon = 8
	p := e.planner(t, e.design(t), ample)
	if _, err := p.Step([]float64{math.Pi, 0}); err != ErrNoPlan {
		t.Errorf("a horizon too short to swing up gives the error %v", err)
	}
	if _, err := p.Step([]float64{0, 9}); err != ErrOutside {
		t.Errorf("a state outside the limits gives the error %v", err)
	}
	if _, err := p.Step([]float64{0.1, 0}); err != nil {
		t.Fatal(err)
	}
	if u, err := p.Step([]float64{2, 0}); err != ErrNoPlan {
		t.Errorf("after a jump out of the tube the old policy still gives %v", u)
	}
	if _, err := p.Step([]float64{0.1, -0.1}); err != nil {
		t.Errorf("the planner does not go on after an error: %v", err)
	}
}

func TestSnapshotContinuesBitForBit(t *testing.T) {
	e := reactor
	e.start, e.horizon = []float64{0.5, 350}, 10
	d := e.design(t)
	for _, budget := range []int{1, ample} {
		p, noise := e.planner(t, d, budget), coin(1)
		other := e.design(t)
		s := e.firstState(d)
		for step := range 40 {
			resumed := e.planner(t, other, budget)
			if step > 0 && !resumed.restore(p.snapshot()) {
				t.Fatal("the snapshot cannot be read")
			}
			setpoint := []float64{0.3 * float64(min(step/5, 1))}
			p.Track(setpoint)
			resumed.Track(setpoint)
			u, err := p.Step(s)
			v, _ := resumed.Step(s)
			if err != nil || !slices.Equal(u, v) {
				t.Fatalf("step %d: the input is %v (%v), and after a snapshot %v", step, u, err, v)
			}
			s = e.move(t, d, s, u, func(i int) bool { return noise(step, i) })
		}
		memory := p.snapshot()
		for cut := 0; cut < len(memory); cut += 97 {
			if p.restore(memory[:cut]) {
				t.Fatalf("a snapshot that is cut at byte %d is accepted", cut)
			}
		}
	}
}

// states returns those of a closed loop.
func (e example) states(t testing.TB, p *Planner, steps int) (states [][]float64) {
	s, noise := e.firstState(p.Design), coin(1)
	for step := range steps {
		states = append(states, s)
		u, err := p.Step(s)
		if err != nil {
			t.Fatal(err)
		}
		s = e.move(t, p.Design, s, u, func(i int) bool { return noise(step, i) })
	}
	p.Reset()
	return states
}

func TestStepAllocatesNothing(t *testing.T) {
	for _, e := range []example{pendulum, cartPole, car} {
		p := e.planner(t, e.design(t), ample)
		states := e.states(t, p, 22)
		p.Step(states[0])
		allocations := testing.AllocsPerRun(1, func() { // once to warm up, and once to count
			for _, s := range states[1:11] {
				p.Step(s)
			}
			states = states[10:]
		})
		if allocations > 0 {
			t.Errorf("%s: ten steps allocate %v times", e.name, allocations)
		}
	}
}
