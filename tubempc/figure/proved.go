package figure

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/polygon"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

// Each plan of a nonlinear plant has a tube of its own. So figures take it from the move, and not from the TubeSets.

func isProved(sets tubempc.TubeSets) bool { return sets.Problem().Spec().Tube == tubempc.Proved }

func (c drawnRun) proved() bool { return !c.custom() && isProved(c.sets()) }

// provedMoves steps the run's controller through it again, and visits the moves of some steps, in ascending order.
func (c drawnRun) provedMoves(steps []int, visit func(step int, move tubempc.Move) error) error {
	runner, given, err := inspect.Replay(c.Trajectory)
	for step := 0; err == nil && len(steps) > 0; step++ {
		if err := given[step].Step(runner); err != nil {
			return fmt.Errorf("repeating step %d for its plan: %w", step, err)
		}
		if step == steps[0] {
			err = visit(step, runner.Move())
			steps = steps[1:]
		}
	}
	return err
}

// provedHighlights returns the state and the sections of each step's plan, in the plane of the view.
func (v View) provedHighlights(c drawnRun, steps []int) (list []highlight, err error) {
	states := c.States()
	err = c.provedMoves(steps, func(step int, move tubempc.Move) error {
		h := highlight{state: v.point(states[step])}
		for stage, section := range move.Sections {
			z, err := v.project(section)
			if err != nil {
				return fmt.Errorf("projecting the tube: %w", err)
			}
			h.sections = append(h.sections, moved(polygon.Simplify(z.outline, sectionDetail), v.point(move.Plan.States[stage])))
		}
		list = append(list, h)
		return nil
	})
	return list, err
}

// provedTube draws the sections of the first plan.
func (s *builder) provedTube(v View, series int, c drawnRun) error {
	list, err := v.provedHighlights(c, []int{0}[:min(c.steps, 1)])
	for _, first := range list {
		s.fit(slices.Concat(first.sections...)...)
		s.sections("tube of the first plan", series, first.sections)
	}
	return err
}

// provedSpans returns, for each step, the range of row·(x, u) that the plan before allowed, with the input as it was
// applied. There is none once the terminal law has taken over.
func (c drawnRun) provedSpans(row []float64) ([][]float64, error) {
	n, _ := c.sets().Problem().Dims()
	spans, steps := make([][]float64, c.steps), make([]int, c.steps)
	for step := range steps {
		steps[step] = step
		spans[step] = []float64{math.NaN(), math.NaN()}
	}
	if linalg.IsZero(row[:n]) {
		return spans, nil
	}
	inputs := c.Inputs()
	return spans, c.provedMoves(steps[:max(c.steps-1, 0)], func(step int, move tubempc.Move) error {
		if len(move.Sections) < 2 {
			return nil
		}
		reach, err := extent(move.Sections[1], row[:n])
		floats.AddConst(floats.Dot(row, slices.Concat(move.Plan.States[1], inputs[step+1])), reach)
		copy(spans[step+1], reach)
		return err
	})
}
