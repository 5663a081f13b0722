package tubempc

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

var (
	firstScene = flag.Int("scenes.from", 0, "the first seed of the random closed loops")
	sceneCount = flag.Int("scenes", 0, "their number, in place of each test's own")
)

// eachScene runs a test for some seeds: ten times as many when sweeping.
func eachScene(t *testing.T, count int, test func(d dice) error) {
	t.Helper()
	switch {
	case *sceneCount > 0:
		count = *sceneCount
	case sweeping():
		count *= 10
	case testing.Short():
		count /= shortShare
	}
	for seed := *firstScene; seed < *firstScene+count; seed++ {
		if err := test(seededDice(seed)); err != nil {
			t.Errorf("-scenes.from=%d -scenes=1: %v", seed, err)
		}
	}
}

// fittingScene draws scenes about the origin until one has loops that are fast enough for a quick test, and a tube that fits.
func (d dice) fittingScene() (scene, error) {
	const slowestPole = 0.9
	for {
		s := d.scene()
		p, err := NewProblem(s.Spec)
		if err != nil {
			return s, err
		}
		plant, gain, err := p.tuningProblem()
		if err != nil || linalg.SpectralRadius(linalg.Sum(plant.A, linalg.Product(plant.B, gain))) > slowestPole {
			continue
		}
		_, err = p.TubeSets()
		for tries := 0; errors.Is(err, ErrTubeTooLarge) && tries < 8; tries++ {
			s.scaleDisturbances(0.4)
			_, err = must(NewProblem(s.Spec)).TubeSets()
		}
		if ownGain := s.K != nil && errors.Is(err, ErrAssumption); !ownGain && !errors.Is(err, ErrTubeTooLarge) {
			return s, err
		}
	}
}

// anyScene is such a scene, at times in other units or away from the origin.
func (d dice) anyScene() (s scene, sets TubeSets, err error) {
	if s, err = d.fittingScene(); err != nil {
		return s, sets, fmt.Errorf("%w\n%v", err, &s)
	}
	if d.oneIn(2) {
		s = d.inUnits(s)
	}
	way := d.IntN(waysToMove + 1)
	if way < waysToMove {
		s = d.moved(s, way)
	}
	p, err := NewProblem(s.Spec)
	if err == nil {
		sets, err = p.TubeSets()
	}
	if way != byOperatingPoint && way < waysToMove && errors.Is(err, ErrTubeTooLarge) {
		return d.anyScene() // the tube is about another steady state, which has less room
	}
	if err != nil {
		return s, sets, fmt.Errorf("moved in way %d: %w\n%v", way, err, &s)
	}
	return s, sets, nil
}

// world is the true plant of a scene, with disturbances, noises and errors of the forecast at the corners of their sets.
type world struct {
	*scene
	step          int
	x             []float64
	given         [][]float64 // the last Delay + 1 inputs, oldest first
	pushes, noise [][]float64
	forecasts     []Scenario
	setpoints     [][]float64
	// closest is the least room that a hard limit on more than the input has had, as a share of what it has at the center.
	closest float64
}

func (d dice) corners(set geom.Polyhedron) [][]float64 {
	if set.Dim() == 0 {
		return nil
	}
	all := must(set.Vertices())
	return held(d, func() []float64 { return all[d.IntN(len(all))] })
}

// world returns a scene's world at its center, for a controller that is told some steps.
func (d dice) world(s *scene, told int) world {
	w := world{scene: s, x: s.center.X, given: slices.Repeat([][]float64{s.U0}, s.Delay+1), closest: 1}
	w.pushes = d.corners(s.W)
	if s.E != nil {
		w.pushes = column(w.pushes, func(corner []float64) []float64 { return linalg.Apply(s.E, corner) })
	}
	w.noise = d.corners(s.V)
	if s.tracks() && s.truth["r1"] == nil {
		w.setpoints = held(d, func() []float64 {
			return linalg.Plus(s.center.Y, linalg.Times(d.decades(0, 2), d.vector(len(s.center.Y))))
		})
	}
	bias, revised := held(d, d.sign), d.oneIn(2)
	for step := 0; step < sceneSteps && told > 0; step++ {
		forecast := s.truth.From(step, told)
		for j, most := range s.MeasuredDisturbance.Error {
			values := forecast[fmt.Sprint("d", j+1)]
			for k := range values {
				if revised {
					values[k] += most * d.sign()
				} else {
					values[k] += most * bias[step+k]
				}
			}
		}
		w.forecasts = append(w.forecasts, forecast)
	}
	return w
}

func (w *world) measurement() []float64 {
	if w.noise == nil {
		return w.x
	}
	return linalg.Plus(linalg.Apply(w.Cm, w.x), w.noise[w.step])
}

// tell gives a runner all but the measurement of this step.
func (w *world) tell(r *Runner) (err error) {
	if w.noise != nil && w.step == 0 {
		err = r.SetEstimate(w.x)
	}
	if w.setpoints != nil && err == nil {
		err = r.SetSetpoint(w.setpoints[w.step])
	}
	if w.forecasts != nil && err == nil {
		err = r.SetForecast(w.forecasts[w.step])
	}
	return err
}

// told is tell for a controller.
func (w *world) told(c Controller) Controller {
	if w.noise != nil && w.step == 0 {
		c = must(c.WithEstimate(w.x))
	}
	if w.setpoints != nil {
		c = must(c.WithSetpoint(w.setpoints[w.step]))
	}
	if w.forecasts != nil {
		c = must(c.WithForecast(w.forecasts[w.step]))
	}
	return c
}

// apply gives the plant an input, and returns an error if a hard limit is broken.
func (w *world) apply(u []float64) (err error) {
	const tolerance = 1e-7 // of the room at the center, which may be a small difference of large numbers
	last := w.given[len(w.given)-1]
	w.given = append(slices.Clone(w.given[1:]), slices.Clone(u))
	acting, d, c := w.given[0], signalAt(w.truth, "d", w.step), w.center
	now := [][]float64{w.x, u, w.output(w.x, acting, d), slices.Concat(w.x, acting), linalg.Minus(u, last)}
	atCenter := [][]float64{c.X, c.U, c.Y, slices.Concat(c.X, c.U), make([]float64, len(u))}
	for _, l := range w.limitsAt(w.truth, w.step) {
		room := (l.bound - floats.Dot(l.normal, now[l.set])) / (l.bound - floats.Dot(l.normal, atCenter[l.set]))
		if l.weight == 0 && l.set != onInput && l.set != onRate {
			w.closest = min(w.closest, room)
		}
		if l.weight == 0 && !(room > -tolerance) {
			err = fmt.Errorf("the limit %+v is passed by %.3g of it", l, -room)
		}
	}
	w.x = w.next(w.x, acting, d)
	if w.pushes != nil {
		floats.Add(w.x, w.pushes[w.step])
	}
	w.step++
	return err
}

// placeStart moves a world to a state that has a plan, often on the edge of those. It reports false if the center has none.
func (d dice) placeStart(w *world, ctrl Controller) bool {
	direction := floats.MulTo(make([]float64, len(w.x)), d.vector(len(w.x)), w.stateUnits)
	runner := ctrl.Runner()
	hasPlan := func(distance float64) bool {
		w.x = linalg.Plus(w.center.X, linalg.Times(distance, direction))
		runner.Reset()
		must(0, w.tell(runner))
		_, err := runner.Step(w.measurement())
		return err == nil
	}
	inside, outside := 0.0, 30.0
	for range 20 {
		if middle := (inside + outside) / 2; hasPlan(middle) {
			inside = middle
		} else {
			outside = middle
		}
	}
	return hasPlan(inside * min(1-1e-3, d.between(0, 2))) // a first step forgives the rounding of a float32
}

// options returns a budget with, at times, recovery and the removal of offsets.
func (d dice) options(s *scene, budget int) []Option {
	options := []Option{Budget(budget)}
	if d.oneIn(3) {
		options = append(options, Recover())
	}
	measuresOutputs := s.V.Dim() == 0 || mat.Equal(s.Cm, s.C)
	if s.tracks() && measuresOutputs && d.oneIn(3) {
		options = append(options, OffsetFree())
	}
	return options
}

// startedWorld returns a scene's world at a start that has a plan, or false if none is found.
func (d dice) startedWorld(s *scene, sets TubeSets) (world, bool) {
	exact := must(sets.Controller(Exact))
	w := d.world(s, exact.PreviewSteps())
	ok := d.placeStart(&w, exact)
	return w, ok
}

// run closes the loop, and returns the inputs. It requires a plan at every step that follows from the one before.
func (w *world) run(ctrl Controller, routes map[Route]int) (inputs [][]float64, err error) {
	runner := ctrl.Runner()
	for w.step < sceneSteps {
		step := w.step
		must(0, w.tell(runner))
		u, err := runner.Step(w.measurement())
		if err != nil {
			return nil, fmt.Errorf("step %d: %w", step, err)
		}
		move := runner.Move()
		overBudget := ctrl.Method() == Safe && move.Changes > ctrl.Budget()
		if move.Route == Recovered || move.ForecastOutside || step > 0 && (move.Route == Scratch || overBudget) {
			return nil, fmt.Errorf("step %d is %v after %d changes; ForecastOutside is %v", step, move.Route, move.Changes, move.ForecastOutside)
		}
		routes[move.Route]++
		inputs = append(inputs, move.Input)
		if err := w.apply(u); err != nil {
			return nil, fmt.Errorf("step %d, which is %v: %w", step, move.Route, err)
		}
	}
	return inputs, nil
}

// sceneTally counts the runs, those that came within 2% of a limit, and the routes of their steps.
type sceneTally struct {
	runs, near int
	routes     map[Route]int
}

// checkGuarantee draws a scene, and runs it with several budgets.
func checkGuarantee(d dice, count *sceneTally) error {
	s, sets, err := d.anyScene()
	if err != nil {
		return err
	}
	for _, budget := range []int{0, 1, defaultBudget, defaultBudget} {
		w, ok := d.startedWorld(&s, sets)
		if !ok {
			continue
		}
		ctrl, err := sets.Controller(d.options(&s, budget)...)
		if err == nil {
			_, err = w.run(ctrl, count.routes)
		}
		if err != nil {
			return fmt.Errorf("budget %d: %w\n%v", budget, err, &s)
		}
		count.runs++
		if w.closest < 0.02 {
			count.near++
		}
	}
	return nil
}

func TestTheGuaranteeHoldsInEveryScene(t *testing.T) {
	count := sceneTally{routes: map[Route]int{}}
	eachScene(t, 150, func(d dice) error { return checkGuarantee(d, &count) })
	t.Logf("%+v", count)
	if *sceneCount == 0 && (count.near < count.runs/10 || count.routes[Shifted] == 0 || count.routes[Improved] == 0) {
		t.Error("the runs show too little")
	}
}

func TestAnOperatingPointOnlyShiftsTheLoop(t *testing.T) {
	const ampleBudget = 10_000 // where a solve is cut short depends on rounding
	eachScene(t, 60, func(d dice) error {
		plain, err := d.fittingScene()
		if err != nil {
			return err
		}
		shifted, seed := d.moved(plain, byOperatingPoint), d.Int()
		var deviations [2][]float64
		var start []float64
		for i, s := range []*scene{&plain, &shifted} {
			d := seededDice(seed)
			ctrl := must(must(NewProblem(s.Spec)).Controller(d.options(s, ampleBudget)...))
			w := d.world(s, ctrl.PreviewSteps())
			if i == 0 {
				if !d.placeStart(&w, must(ctrl.Sets().Controller())) {
					return nil
				}
				start = w.x
			}
			w.x = linalg.Plus(start, s.center.X)
			inputs, err := w.run(ctrl, map[Route]int{})
			if err != nil {
				return fmt.Errorf("twin %d: %w\n%v", i, err, s)
			}
			for _, u := range inputs {
				deviations[i] = append(deviations[i], linalg.Minus(u, s.center.U)...)
			}
		}
		// A cost is certified to 1e-10 of itself, and may be 1e7. That fixes the input only to a few digits.
		if !floats.EqualApprox(deviations[0], deviations[1], 1e-3) {
			return fmt.Errorf("the inputs differ by %g\n%v", floats.Distance(deviations[0], deviations[1], math.Inf(1)), &shifted)
		}
		return nil
	})
}

// A push far outside W in mid run brings in failed steps and recovery.
func TestControllerRunnerAndSavedControllerAgreeInEveryScene(t *testing.T) {
	const steps, pushedAt = 8, 4
	eachScene(t, 60, func(d dice) error {
		s, sets, err := d.anyScene()
		if err != nil {
			return err
		}
		w, _ := d.startedWorld(&s, sets)
		ctrl := must(sets.Controller(d.options(&s, []int{0, 1, defaultBudget}[d.IntN(3)])...))
		loaded, runner := ctrl, ctrl.Runner()
		for w.step < steps {
			must(0, w.tell(runner))
			ctrl = w.told(ctrl)
			loaded = w.told(loaded)
			if err := loaded.UnmarshalBinary(must(loaded.MarshalBinary())); err != nil {
				return fmt.Errorf("step %d: %w\n%v", w.step, err, &s)
			}
			measured := w.measurement()
			if w.step == pushedAt {
				measured = linalg.Times(3, measured)
			}
			var moves [2]Move
			u, _ := runner.Step(measured)
			moves[0], ctrl, _ = ctrl.Step(measured)
			moves[1], loaded, _ = loaded.Step(measured)
			if diff := cmp.Diff([2]Move{runner.Move(), runner.Move()}, moves); diff != "" {
				return fmt.Errorf("step %d: %s\n%v", w.step, diff, &s)
			}
			if u == nil {
				u = w.given[len(w.given)-1]
			}
			_ = w.apply(u) // the push may break a limit
		}
		return nil
	})
}

func TestARunnerAllocatesNothingInAnyScene(t *testing.T) {
	eachScene(t, 60, func(d dice) error {
		s, sets, err := d.anyScene()
		if err != nil {
			return err
		}
		w, ok := d.startedWorld(&s, sets)
		if !ok {
			return nil
		}
		ctrl := must(sets.Controller(d.options(&s, []int{0, 1, defaultBudget}[d.IntN(3)])...))
		var worlds []world
		var measured [][]float64
		for runner := ctrl.Runner(); w.step < sceneSteps/2; {
			worlds = append(worlds, w)
			measured = append(measured, w.measurement())
			must(0, w.tell(runner))
			u, err := runner.Step(w.measurement())
			if err != nil {
				return err
			}
			_ = w.apply(u) // another test checks the limits
		}
		runners := []*Runner{ctrl.Runner(), ctrl.Runner()} // the count leaves out a first call
		allocations := testing.AllocsPerRun(1, func() {
			for i := range worlds {
				must(0, worlds[i].tell(runners[0]))
				must(runners[0].Step(measured[i]))
			}
			runners = runners[1:]
		})
		if allocations > 0 {
			return fmt.Errorf("%v allocations\n%v", allocations, &s)
		}
		return nil
	})
}
