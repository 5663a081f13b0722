package simulation

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/uncertain"
)

// Noise is what the world adds to one step.
type Noise struct {
	// Disturbance is Ew, which is added to the next state.
	Disturbance []float64
	// Measurement is n, which is added to Cm·x. It is empty if the controller is given the state.
	Measurement []float64
	// Forecast has the errors in the forecasts of the measured disturbances: for each step ahead, or one set for all.
	Forecast []float64
	// Model has the parameters of the step's plant in an uncertain set. Without them it is the nominal one.
	Model []float64
}

// Source gives a loop its noise, step by step.
type Source interface {
	// Next returns the noise for the step that the loop is about to take. It leaves the controller as it found it.
	Next(loop Loop) Noise
}

// Sequence is a Source that is fixed before the run, with a row for each step.
type Sequence struct {
	Disturbances [][]float64
	Measurements [][]float64              // nil without V
	Forecasts    func(step int) []float64 // nil without errors in those
	Models       [][]float64              // nil for the nominal plant
}

// Next returns the rows of the loop's step.
func (s Sequence) Next(loop Loop) Noise {
	noise := Noise{Disturbance: s.Disturbances[loop.Step]}
	if s.Measurements != nil {
		noise.Measurement = s.Measurements[loop.Step]
	}
	if s.Models != nil {
		noise.Model = s.Models[loop.Step]
	}
	if s.Forecasts != nil {
		noise.Forecast = s.Forecasts(loop.Step)
	}
	return noise
}

// NoiseSets bounds the noise: w lies in W, and n in V. An absent set has dimension 0, and a nil E is the identity.
type NoiseSets struct {
	States int
	E      mat.Matrix
	W, V   geom.Polyhedron
	// ForecastErrors bounds the error of a forecast for each of the next Ahead steps.
	ForecastErrors geom.Polyhedron
	Ahead          int
	// Uncertain, unless nil, is the set that the plant is drawn from.
	Uncertain *uncertain.Set
}

// Sampler draws points of a set. It is geom.Polyhedron.Sample or geom.Polyhedron.SampleVertices.
type Sampler func(set geom.Polyhedron, rng *rand.Rand, count int) ([][]float64, error)

// The second halves of the generators' seeds. Changing them would change every published run.
const (
	disturbanceStream = 2019
	measurementStream = 2006
	forecastStream    = 1 << 32 // plus the step
)

// Zeros returns a sequence without noise.
func (s NoiseSets) Zeros(steps int) Sequence {
	return Sequence{Disturbances: zeroRows(steps, s.States), Measurements: zeroRows(steps, s.V.Dim())}
}

func zeroRows(count, width int) [][]float64 {
	if width == 0 {
		return nil
	}
	return slices.Collect(slices.Chunk(make([]float64, count*width), width))
}

// Draw returns a random sequence. A longer one begins as a shorter one with the same seed does.
func (s NoiseSets) Draw(sample Sampler, seed, steps int) (Sequence, error) {
	var sequence Sequence
	if s.W.Dim() == 0 {
		sequence.Disturbances = zeroRows(steps, s.States)
	} else {
		rows, err := sample(s.W, rand.New(rand.NewPCG(uint64(seed), disturbanceStream)), steps)
		if err != nil {
			return Sequence{}, fmt.Errorf("drawing from W: %w", err)
		}
		sequence.Disturbances = s.intoStateSpace(rows)
	}
	if s.V.Dim() != 0 {
		rows, err := sample(s.V, rand.New(rand.NewPCG(uint64(seed), measurementStream)), steps)
		if err != nil {
			return Sequence{}, fmt.Errorf("drawing from V: %w", err)
		}
		sequence.Measurements = rows
	}
	if s.ForecastErrors.Dim() != 0 {
		sequence.Forecasts = func(step int) []float64 { // drawn when asked for, as they are many
			rng := rand.New(rand.NewPCG(uint64(seed), forecastStream+uint64(step)))
			rows, _ := sample(s.ForecastErrors, rng, s.Ahead) // a box can always be sampled
			return slices.Concat(rows...)
		}
	}
	return sequence, nil
}

// Replay returns the first steps of recorded disturbances, with no measurement noise.
// Rows with an entry for each state are taken as Ew, and others as w.
func (s NoiseSets) Replay(recorded [][]float64, steps int) (Sequence, error) {
	if len(recorded) < steps {
		const format = "the recorded noise has %d rows, too few for %d steps; record more, or simulate fewer"
		return Sequence{}, fmt.Errorf(format, len(recorded), steps)
	}
	rows := linalg.CloneRows(recorded[:steps])
	width := s.States
	if s.E != nil && len(rows[0]) == s.W.Dim() {
		width = s.W.Dim()
	}
	for i, row := range rows {
		if len(row) != width || !kernel.Moderate(row) {
			const format = "row %d of the recorded noise is %.6g; " +
				"give %d finite numbers in each row, and no other column"
			return Sequence{}, fmt.Errorf(format, i+1, row, width)
		}
	}
	if width != s.States {
		rows = s.intoStateSpace(rows)
	}
	return Sequence{Disturbances: rows, Measurements: zeroRows(steps, s.V.Dim())}, nil
}

// intoStateSpace replaces each row w by Ew.
func (s NoiseSets) intoStateSpace(rows [][]float64) [][]float64 {
	if s.E != nil {
		for i, w := range rows {
			rows[i] = linalg.Apply(s.E, w)
		}
	}
	return rows
}

// DisturbanceTest returns the test of whether a disturbance of the state lies in EW.
func (s NoiseSets) DisturbanceTest() (func(disturbance []float64) bool, error) {
	if s.W.Dim() == 0 {
		return linalg.IsZero, nil
	}
	contains := s.W.Contains
	if s.E != nil {
		set, err := geom.SumOf(s.W)
		if err != nil {
			return nil, err
		}
		set, err = set.Image(s.E)
		if err != nil {
			return nil, err
		}
		contains = set.Contains
	}
	return func(disturbance []float64) bool {
		inside, err := contains(disturbance)
		return inside && err == nil
	}, nil
}
