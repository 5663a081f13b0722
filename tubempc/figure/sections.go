package figure

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/polygon"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

func disturbed(sets tubempc.TubeSets) bool { return sets.TubeConstruction().Terms() > 0 }

func grows(sets tubempc.TubeSets) bool {
	return sets.Problem().Spec().Tube != tubempc.Rigid && disturbed(sets) || inspect.Scaled(sets.Problem()) || isProved(sets)
}

func (c drawnRun) bandLabel() string {
	if grows(c.sets()) && !c.custom() {
		return "tube, one step ahead"
	}
	return "tube"
}

// planned returns the rows of each step's plan, later by some steps. They are NaN
// where no plan gave any, or a recovered one did, whose tube promises nothing.
func (c drawnRun) planned(rows [][]float64, later int) [][]float64 {
	routes, shifted := c.Routes(), make([][]float64, len(rows))
	for step := range rows {
		if from := step - later; from >= 0 && routes[from] != tubempc.Recovered {
			shifted[step] = rows[from]
		} else {
			shifted[step] = slices.Repeat([]float64{math.NaN()}, len(rows[step]))
		}
	}
	return shifted
}

// sections returns a set and a centre for each step, which together hold the state and the input that acts on it.
// A growing tube starts at the state, so there it is the second stage of the plan before, with the input as it was applied.
func (c drawnRun) sections() (section geom.Sum, centers [][]float64, err error) {
	p := c.sets().Problem()
	n, m := p.Dims()
	delay, states := p.Delay(), c.NominalStates()
	inputs := c.planned(c.NominalInputs(), delay)
	for step, v := range inputs {
		if centers = append(centers, slices.Concat(states[step], v)); !finite(v[0]) {
			floats.AddConst(math.NaN(), centers[step])
		}
	}
	if !grows(c.sets()) {
		section, err = c.sets().Section(0)
		return section, centers, err
	}
	second, err := c.secondStages(centers)
	if err != nil {
		return geom.Sum{}, nil, err
	}
	ahead := make([][]float64, len(centers))
	for step, center := range centers {
		if ahead[step] = slices.Repeat([]float64{math.NaN()}, n+m); step > 0 {
			copy(ahead[step], second[step-1])
			copy(ahead[step][n:], center[n:])
		}
	}
	if section, err = c.sets().Section(1); err == nil {
		section, err = section.Image(linalg.Padded(linalg.Identity(n), n+m, n+m))
	}
	return section, ahead, err
}

// secondStages returns, for each step but the first, where the plan of the step before put the state.
// centers has the first stage of the plan for each step.
func (c drawnRun) secondStages(centers [][]float64) ([][]float64, error) {
	p := c.sets().Problem()
	n, _ := p.Dims()
	firsts := centers[:max(len(centers)-1, 0)]
	model := p.Plant()
	states := collect(firsts, func(center []float64) []float64 { return model(center[:n], center[n:]) })
	if p.Spec().Bd == nil {
		return states, nil
	}
	// Only the plans know which d they were made for.
	var made []int
	for step, center := range firsts {
		if linalg.AllFinite(center) {
			made = append(made, step-p.Delay())
		}
	}
	plans, err := c.Plans(made...)
	for j, plan := range plans {
		states[made[j]+p.Delay()] = plan.States[1][:n]
	}
	return states, err
}

// stages returns the section of each of the first stages of a plan. Those of a rigid tube are one.
func stages(sets tubempc.TubeSets, count int) ([]geom.Sum, error) {
	// Past the terms of Z, a section is within ε of its limit.
	distinct := 0
	if grows(sets) {
		distinct = min(count, sets.TubeConstruction().Terms()+1)
	}
	var list []geom.Sum
	for stage := range distinct {
		section, err := sets.Section(stage)
		if err != nil {
			return nil, err
		}
		list = append(list, section)
	}
	limit, err := sets.Section(-1)
	return append(list, limit), err
}

// at returns the entry of a stage in a list whose last entry stands for all later ones.
func at[T any](list []T, stage int) T { return list[min(stage, len(list)-1)] }

// A cross-section is small in the figure, and needs fewer corners than a set on its own.
const sectionDetail = 3e-3

// outlines is stages in the plane of the view.
func (v View) outlines(sets tubempc.TubeSets, count int) ([][][]float64, error) {
	sections, err := stages(sets, count)
	outlines := make([][][]float64, len(sections))
	for stage, section := range sections {
		z, err := v.project(section)
		if err != nil {
			return nil, fmt.Errorf("projecting the tube: %w", err)
		}
		outlines[stage] = polygon.Simplify(z.outline, sectionDetail)
	}
	return outlines, err
}

func moved(outline [][]float64, by []float64) [][]float64 {
	return collect(outline, func(corner []float64) []float64 { return linalg.Plus(corner, by) })
}
