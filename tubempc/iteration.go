package tubempc

import (
	"fmt"
	"slices"

	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/tubempc/table"
)

// Iteration is Algorithm 1 at one state after some rounds of its step 2, for study. Its states are planning
// states: the state or its estimate, predicted over the delay, and then with rates the last input.
type Iteration struct {
	core             *core
	x, xi, y, lambda []float64
	count            int
}

// Begin does step 1 of Algorithm 1 at the state x, for a Paper controller. The result holds
// the rescaled guess; with ExactGuess and Gamma(+Inf), that is the optimal y and λ.
func (c Controller) Begin(x []float64) (Iteration, error) {
	e, err := c.borrow()
	if err != nil {
		return Iteration{}, err
	}
	defer c.core.engines.Put(e)
	algorithm, ok := e.planner.(*aladin.Controller)
	if !ok {
		return Iteration{}, fail(ErrInvalid, "the %v controller has no iterations to step through; "+
			"build it with the option tubempc.Paper", c.Name())
	}
	if len(x) == c.core.diagram.State.Len {
		x = c.core.sets.problem.addOrigin(slices.Clone(x), -1)
	}
	if err := algorithm.Begin(x); err != nil {
		return Iteration{}, c.core.explain(err, x)
	}
	it := Iteration{core: c.core, x: slices.Clone(x)}
	it.y, it.lambda = algorithm.Iterates()
	return it, nil
}

// Next runs one round: the stage problems give ξ, and the coupled problem new y and λ.
func (it Iteration) Next() (Iteration, error) { return it.Advance(1) }

// Advance runs the given number of rounds.
func (it Iteration) Advance(rounds int) (_ Iteration, err error) {
	if err := it.check(); err != nil {
		return it, err
	}
	if rounds < 1 || rounds > maxIterations {
		return it, fail(ErrInvalid, "the number of rounds is %d; give from 1 to %d", rounds, maxIterations)
	}
	c := it.core
	algorithm, ok := c.iterators.Get().(*aladin.Controller)
	if !ok { // unlike the controller's engine, this one never rescales
		algorithm, err = aladin.New(
			c.setup.Horizon,
			c.maps,
			aladin.Options{Iterations: 1, Rho: c.settings.rho, Workers: c.settings.workers},
		)
		if err != nil {
			return it, err
		}
	}
	defer c.iterators.Put(algorithm)
	algorithm.Reset()
	if err = algorithm.SetGuess(it.y, it.lambda); err == nil {
		err = algorithm.Begin(it.x)
	}
	for round := 0; round < rounds && err == nil; round++ {
		err = algorithm.Iterate()
	}
	if err != nil {
		return it, c.explain(err, it.x)
	}
	it.y, it.lambda = algorithm.Iterates()
	it.xi, it.count = make([]float64, len(it.y)), it.count+rounds
	algorithm.WritePlan(it.xi)
	return it, nil
}

func (it Iteration) check() error {
	if it.core == nil {
		return zeroValue("Iteration", "Controller.Begin")
	}
	return nil
}

// With returns an iteration at the same state that starts from y and λ₁, …, λ_N. Nil multipliers are zeros.
func (it Iteration) With(y Plan, multipliers [][]float64) (Iteration, error) {
	if err := it.check(); err != nil {
		return it, err
	}
	flat, lambda, err := it.problem().flatten(y, multipliers, it.core.settings.horizon)
	if err != nil {
		return it, err
	}
	return Iteration{core: it.core, x: it.x, y: flat, lambda: lambda}, nil
}

func (it Iteration) problem() Problem { return Controller{core: it.core}.Sets().problem }

func (it Iteration) planOf(flat []float64) Plan {
	p := it.problem()
	return p.planOf(p.addOrigin(slices.Clone(flat), 1), len(it.x))
}

// Count returns the number of rounds so far.
func (it Iteration) Count() int { return it.count }

// Xi returns ξ of the last round, which keeps each stage's limits. It is empty before the first.
func (it Iteration) Xi() Plan { return it.planOf(it.xi) }

// Y returns y, which after a round satisfies the dynamics.
func (it Iteration) Y() Plan { return it.planOf(it.y) }

// Lambda returns the multipliers λ₁, …, λ_N of the dynamics.
func (it Iteration) Lambda() [][]float64 {
	return slices.Collect(slices.Chunk(slices.Clone(it.lambda), max(len(it.x), 1)))
}

// Table has a row for each stage, with ξ, y and λ side by side.
func (it Iteration) Table() table.Table {
	_, m := it.problem().Dims()
	n := len(it.x)
	xi, y := it.Xi(), it.Y()
	count := len(y.States)
	return mustTable(it.String(), slices.Concat([]table.Column{indexColumn("stage", count)},
		vectorColumns("xi_q", n, count, xi.States), vectorColumns("xi_v", m, count, xi.Inputs),
		vectorColumns("y_q", n, count, y.States), vectorColumns("y_v", m, count, y.Inputs),
		vectorColumns("lambda", n, count, append([][]float64{nil}, it.Lambda()...)))...)
}

// String says where the iteration is.
func (it Iteration) String() string {
	if it.check() != nil {
		return "Iteration (zero value)"
	}
	return fmt.Sprintf(
		"Algorithm 1 at x = %.6g after %s",
		it.core.sets.absoluteState(it.x),
		plural(it.count, "iteration"),
	)
}
