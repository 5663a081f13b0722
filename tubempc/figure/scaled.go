package figure

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/internal/polygon"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

// The sections of the scaled tube follow the plan. So figures take them from each move, and not from the TubeSets.

func (c drawnRun) scaled() bool { return !c.custom() && inspect.Scaled(c.sets().Problem()) }

// eachMove steps the run's controller through it again, and visits the moves of some steps, in ascending order.
func (c drawnRun) eachMove(steps []int, visit func(step int, move tubempc.Move) error) error {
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

// placedOutlines returns each section around its state, in the plane of the view.
func (v View) placedOutlines(states [][]float64, sections []geom.Set) (outlines [][][]float64, err error) {
	for stage, section := range sections {
		z, err := v.project(section)
		if err != nil {
			return nil, fmt.Errorf("projecting the tube: %w", err)
		}
		if z.outline != nil {
			outlines = append(outlines, moved(polygon.Simplify(z.outline, sectionDetail), v.point(states[stage])))
		}
	}
	return outlines, nil
}

// scaledTube draws the sections of one plan.
func (s *builder) scaledTube(label string, v View, series int, states [][]float64, sections []geom.Set) error {
	outlines, err := v.placedOutlines(states, sections)
	s.fit(slices.Concat(outlines...)...)
	s.sections(label, series, outlines)
	return err
}

// scaledSections returns those of a plan that is given on its own.
func scaledSections(sets tubempc.TubeSets, plan tubempc.Plan) ([]geom.Set, error) {
	if sets.Problem().Spec().Delay > 0 {
		return nil, invalid("with a delay, the scaled tube also depends on the inputs under way; draw a run with Tube")
	}
	return parts.Of(sets).Design.PlanSections(plan.States, plan.Inputs)
}

// scaledSpans is spans for the scaled tube: the second stage of the plan before, with the input as it was applied.
func (c drawnRun) scaledSpans(row []float64, given bool) ([][]float64, error) {
	n, _ := c.sets().Problem().Dims()
	delay := c.sets().Problem().Spec().Delay
	inputs := c.planned(c.NominalInputs(), delay)
	if given {
		inputs = c.planned(c.NominalInputs(), 0)
	}
	spans, steps := make([][]float64, c.steps), make([]int, c.steps)
	for step := range steps {
		steps[step] = step
		spans[step] = slices.Repeat([]float64{floats.Dot(row[n:], inputs[step])}, 2)
	}
	if linalg.IsZero(row[:n]) {
		return spans, nil
	}
	for _, span := range spans[:min(delay+1, c.steps)] {
		floats.AddConst(math.NaN(), span)
	}
	return spans, c.eachMove(steps[:max(c.steps-delay-1, 0)], func(step int, move tubempc.Move) error {
		span := spans[step+delay+1]
		if move.Sections == nil {
			floats.AddConst(math.NaN(), span)
			return nil
		}
		reach, err := extent(move.Sections[1], row[:n])
		if err == nil {
			floats.AddConst(floats.Dot(row[:n], move.Plan.States[1]), reach)
			floats.Add(span, reach)
		}
		return err
	})
}

// scaledHighlights is highlights for the scaled tube, in the plane.
func (v View) scaledHighlights(c drawnRun, steps []int) (list []highlight, err error) {
	states := c.States()
	err = c.eachMove(steps, func(step int, move tubempc.Move) error {
		outlines, err := v.placedOutlines(move.Plan.States, move.Sections)
		list = append(list, highlight{outlines, v.point(states[step])})
		return err
	})
	return list, err
}
