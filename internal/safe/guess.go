package safe

import (
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/ocp"
)

// guesser is Algorithm 1 with room for what goes in and comes out.
type guesser struct {
	*aladin.Controller // nil without Iterations
	y, lambda          []float64
	rows               []activeset.Row
}

func newGuesser(h *ocp.Horizon, options Options) (guesser, error) {
	algorithm, err := aladin.New(h, options.Maps, aladin.Options{Iterations: options.Iterations, Rho: options.Rho})
	return guesser{
		Controller: algorithm,
		y:          make([]float64, h.PlanSize()),
		lambda:     make([]float64, (h.Stages+1)*h.Model.States),
		rows:       make([]activeset.Row, 0, h.PlanSize()),
	}, err
}

// guessActiveSet runs Algorithm 1 from the shifted plan and its multipliers, and
// makes the limits that are active in its stages the working set.
func (c *Controller) guessActiveSet(x []float64) {
	g := &c.guesser
	c.shifter.Shift(&c.shifted, &c.last.Plan, x)
	active, multipliers := c.qp.WorkingSet()
	c.writeIterate(g.y, g.lambda, &c.shifted, active, multipliers)
	// It fails only for rounding at the edge of the feasible set. The shifted active set will then do.
	if rows, ok := g.GuessActiveSet(g.rows, x, g.y, g.lambda); ok {
		c.qp.StartFrom(rows, nil)
	}
}

// writeIterate writes a plan, and the multipliers of its dynamics, as an iterate of Algorithm 1.
func (c *Controller) writeIterate(y, lambda []float64, plan *ocp.Plan, active []activeset.Row, multipliers []float64) {
	c.h.Write(y, plan, nil)
	c.qp.Costates(lambda, y, active, multipliers)
}

// ExactStart returns the aladin.Options.Start that takes the first guess from the exact solution.
func ExactStart(setup Setup) func(x, y, lambda []float64) error {
	c, _ := New(setup, Options{}) // these options are valid
	return func(x, y, lambda []float64) error {
		c.Reset()
		if _, err := c.Step(x); err != nil {
			return err
		}
		c.writeIterate(y, lambda, &c.last.Plan, c.last.Active, c.last.Multipliers)
		return nil
	}
}
