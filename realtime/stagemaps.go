package realtime

import "github.com/tubempc/tubempc/internal/aladin"

// Stage is one of the three kinds of stage problem.
type Stage int

// The stages: Y₀, Yₖ for 0 < k < N, and Y_N of the paper's equation (6).
const (
	First    = Stage(aladin.First)
	Middle   = Stage(aladin.Middle)
	Terminal = Stage(aladin.Terminal)
)

// String returns the stage's name in lower case.
func (s Stage) String() string { return aladin.Stage(s).String() }

// StageMaps solves the decoupled problems (8) of Algorithm 1, each of which projects a target
// onto Yₖ. It serves every horizon, and is immutable.
type StageMaps struct{ maps *aladin.Maps }

func wrapMaps(maps *aladin.Maps, err error) (*StageMaps, error) {
	if err != nil {
		return nil, err
	}
	return &StageMaps{maps}, nil
}

func (maps *StageMaps) unwrap() *aladin.Maps {
	if maps == nil {
		return nil
	}
	return maps.maps
}

// StageMaps computes each stage's piecewise affine map. A stage is solved online instead if its
// map would have more than maxRegions regions, if two of its rows are nearly parallel,
// or if it is the first and Z's facets are not listed. Q, R and P must be positive definite.
func (model *Model) StageMaps(maxRegions int) (*StageMaps, error) {
	if err := model.check(); err != nil {
		return nil, err
	}
	return wrapMaps(aladin.NewMaps(model.model, maxRegions))
}

// Regions returns the number of regions in a stage's map, or 0 if the stage is solved online.
func (maps *StageMaps) Regions(stage Stage) int { return maps.unwrap().Regions(aladin.Stage(stage)) }

// Bytes returns the memory that evaluating the maps needs, with what locates a point.
func (maps *StageMaps) Bytes() int { return maps.unwrap().Bytes() }

// Project returns the point of the stage's set that is nearest to target in the metric of the
// stage's cost. The target is (q, v), or q for Terminal. Only First reads the state x.
func (maps *StageMaps) Project(stage Stage, target, x []float64) ([]float64, error) {
	return maps.unwrap().Project(aladin.Stage(stage), target, x)
}

// MarshalBinary encodes the regions of the maps, for Model.LoadStageMaps.
func (maps *StageMaps) MarshalBinary() ([]byte, error) { return maps.unwrap().MarshalBinary() }

// LoadStageMaps decodes maps that were computed for an equal Model.
func (model *Model) LoadStageMaps(data []byte) (*StageMaps, error) {
	if err := model.check(); err != nil {
		return nil, err
	}
	return wrapMaps(aladin.LoadMaps(model.model, data))
}
