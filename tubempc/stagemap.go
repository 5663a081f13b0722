package tubempc

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/realtime"
	"github.com/tubempc/tubempc/tubempc/table"
)

// Stage is one of the three kinds of stage problem in Algorithm 1. See [realtime.Stage] for its methods.
type Stage = realtime.Stage

// The stages, whose sets are Y₀, Yₖ for 0 < k < N, and Y_N in the paper.
const (
	FirstStage    = realtime.First
	MiddleStage   = realtime.Middle
	TerminalStage = realtime.Terminal
)

var stages = []Stage{FirstStage, MiddleStage, TerminalStage}

// ExplicitStageMap holds the solutions of Algorithm 1's three stage problems as piecewise
// affine maps. A stage whose map would be too large, or too ill-conditioned, is solved online, with a warm start.
type ExplicitStageMap struct {
	sets TubeSets
	maps *aladin.Maps
}

// StageMap computes the stage maps. It takes the option MaxRegions.
// Algorithm 1 needs a definite stage cost and no setpoint.
func (s TubeSets) StageMap(options ...Option) (ExplicitStageMap, error) {
	if err := s.problem.refuseProved("Algorithm 1"); err != nil {
		return ExplicitStageMap{}, err
	}
	chosen, err := s.settings(options)
	if err != nil {
		return ExplicitStageMap{}, err
	}
	if err := s.problem.spec.refuseScaled("Algorithm 1"); err != nil {
		return ExplicitStageMap{}, err
	}
	if chosen.maxRegions == unset {
		chosen.maxRegions = defaultStageRegions
	}
	maps, err := aladin.NewMaps(s.design.Model, chosen.maxRegions)
	if err != nil {
		return ExplicitStageMap{}, classify(err)
	}
	return ExplicitStageMap{s, maps}, nil
}

func (s TubeSets) settings(options []Option) (settings, error) {
	if err := s.check(); err != nil {
		return settings{}, err
	}
	return s.problem.settings(options)
}

func (m ExplicitStageMap) check() error {
	if m.maps == nil {
		return zeroValue("ExplicitStageMap", "TubeSets.StageMap")
	}
	return nil
}

// Sets returns the sets that the maps were computed from.
func (m ExplicitStageMap) Sets() TubeSets { return m.sets }

// Regions returns the number of regions in a stage's map, or 0 if the stage is solved online.
func (m ExplicitStageMap) Regions(stage Stage) int { return m.maps.Regions(aladin.Stage(stage)) }

// Bytes returns the memory that evaluating the maps needs, with what locates a point.
func (m ExplicitStageMap) Bytes() int { return m.maps.Bytes() }

// Project solves a stage problem: it returns the point of the stage's set that is nearest to target in
// the metric of the stage's cost. With rates, q and x end with the last input.
// The target is (q, v), or q for TerminalStage. Only FirstStage reads the state x.
func (m ExplicitStageMap) Project(stage Stage, target, x []float64) ([]float64, error) {
	if err := m.check(); err != nil {
		return nil, err
	}
	p := m.sets.problem
	point, err := m.maps.Project(
		aladin.Stage(stage),
		p.addOrigin(slices.Clone(target), -1),
		p.addOrigin(slices.Clone(x), -1),
	)
	return p.addOrigin(point, 1), err
}

func (m ExplicitStageMap) solvedBy(stage Stage) string {
	if m.Regions(stage) > 0 {
		return "map"
	}
	if m.sets.design != nil && m.sets.design.DependsOnHorizon() && stage != TerminalStage {
		return "online, as the tube grows"
	}
	if _, listed := m.sets.TubeFacets(); stage == FirstStage && !listed {
		return "online, as Z is implicit"
	}
	return "online, as a map would be too large or too ill-conditioned"
}

// Table has a row for each stage, with its regions and how it is solved.
func (m ExplicitStageMap) Table() table.Table {
	return mustTable("Stage maps", table.Strings("stage", column(stages, Stage.String)),
		table.Ints("regions", column(stages, m.Regions)), table.Strings("solved", column(stages, m.solvedBy)))
}

// String summarises the maps, and says which stages are solved online.
func (m ExplicitStageMap) String() string {
	if m.check() != nil {
		return "ExplicitStageMap (zero value)"
	}
	var lines strings.Builder
	var total int
	for _, stage := range stages {
		text := plural(m.Regions(stage), "region")
		total += m.Regions(stage)
		if m.Regions(stage) == 0 {
			text = "solved " + m.solvedBy(stage)
		}
		fmt.Fprintf(&lines, "\n  %-8v : %s", stage, text)
	}
	return fmt.Sprintf(
		"%s: %s in %s, for any horizon%s%s",
		titled("Stage maps of problem", m.sets.problem.Name()),
		plural(total, "region"),
		bytesText(m.Bytes()),
		&lines,
		m.sets.problem.caveat("\n  "),
	)
}
