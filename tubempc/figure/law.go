package figure

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/polygon"
	"github.com/tubempc/tubempc/tubempc"
)

// A tubempc.Law need not use its problem's Z or X_T. So a figure shows only the sections that the law itself reports.

func (c drawnRun) custom() bool { return c.Controller().Method() == tubempc.Custom }

// lawSections returns the outline of a law's section at each of some steps, or nil where it has none.
func (v View) lawSections(c drawnRun, steps []int) ([][][]float64, error) {
	sections, centers, outlines := c.Sections(), c.NominalStates(), make([][][]float64, len(steps))
	for i, step := range steps {
		if sections[step] == nil {
			continue
		}
		section, err := v.project(sections[step])
		if err != nil {
			return nil, fmt.Errorf("projecting the section of %s at step %d: %w", c.label, step, err)
		}
		if section.outline != nil {
			outlines[i] = moved(polygon.Simplify(section.outline, sectionDetail), v.point(centers[step]))
		}
	}
	return outlines, nil
}

// lawTube draws a law's section of each step.
func (s *builder) lawTube(v View, series int, c drawnRun) error {
	var steps []int
	for step := 0; step < c.steps; step += 1 + c.steps/maxSections {
		steps = append(steps, step)
	}
	outlines, err := v.lawSections(c, steps)
	var drawn [][][]float64
	for _, outline := range outlines {
		if outline != nil && !slices.ContainsFunc(drawn, func(other [][]float64) bool { return alike(outline, other) }) {
			drawn = append(drawn, outline)
		}
	}
	s.fit(slices.Concat(drawn...)...)
	s.sections("tube", series, drawn)
	return err
}

// alike reports whether the bounds of two outlines lie within sectionGap of the first one's size.
func alike(a, b [][]float64) bool {
	for coordinate := range 2 {
		low, high := polygon.Range(a, coordinate)
		otherLow, otherHigh := polygon.Range(b, coordinate)
		if max(math.Abs(low-otherLow), math.Abs(high-otherHigh)) > sectionGap*(high-low) {
			return false
		}
	}
	return true
}

// lawSpans is rowSpans for a law, whose sections say nothing of the input.
func (c drawnRun) lawSpans(row []float64) (spans [][]float64, err error) {
	n, _ := c.sets().Problem().Dims()
	centers := c.NominalStates()
	for step, section := range c.Sections()[:c.steps] {
		span := []float64{math.NaN(), math.NaN()}
		if section != nil && linalg.IsZero(row[n:]) {
			reach, err := extent(section, row[:n])
			if err != nil {
				return nil, fmt.Errorf("the section of %s at step %d: %w", c.label, step, err)
			}
			if floats.AddConst(floats.Dot(row[:n], centers[step]), reach); linalg.AllFinite(reach) {
				span = reach
			}
		}
		spans = append(spans, span)
	}
	return spans, nil
}

// lawHighlights is highlights for a law, in the plane.
func (v View) lawHighlights(c drawnRun, steps []int) ([]highlight, error) {
	outlines, err := v.lawSections(c, steps)
	list, states := make([]highlight, len(outlines)), c.States()
	for i, outline := range outlines {
		list[i] = highlight{[][][]float64{outline}, v.point(states[steps[i]])}
	}
	return list, err
}
