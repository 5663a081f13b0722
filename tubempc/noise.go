package tubempc

import (
	"fmt"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/csvfile"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/simulation"
)

// Noise is a source of disturbances. Unless it is WorstNoise, it gives every controller the same ones,
// and a longer run begins as a shorter one does. The zero value is NoNoise.
type Noise struct {
	kind     noiseKind
	seed     int
	recorded [][]float64
	// For an uncertain plant: whether one plant stays for the whole run, and whether the simulation has its own.
	fixedModel, ownPlant bool
}

type noiseKind int

const (
	noNoise noiseKind = iota
	uniformNoise
	vertexNoise
	recordedNoise
	worstNoise
)

// NoNoise leaves the plant undisturbed.
func NoNoise() Noise { return Noise{} }

// UniformNoise draws each w uniformly from W, and any measurement noise from V.
// The errors of forecasts are drawn likewise.
func UniformNoise(seed int) Noise { return Noise{kind: uniformNoise, seed: seed} }

// VertexNoise draws each w from the corners of W, and any measurement noise from those of V.
func VertexNoise(seed int) Noise { return Noise{kind: vertexNoise, seed: seed} }

// WorstNoise picks the corners of W and V that drive the loop hardest towards a limit. It tries whole sequences on
// copies of the controller, and plays one that breaks a limit or leaves the controller without an input, if it
// finds any. Otherwise it takes the limits in turn, the nearest first.
//
// It is repeatable, but each controller gets other disturbances, and a run can take thousands of times
// the work. The search is local, so a run that keeps its limits is evidence and no proof.
func WorstNoise() Noise { return Noise{kind: worstNoise} }

// WithFixedModel returns the noise that draws one plant of an uncertain set for the whole run.
// Otherwise each step has its own: UniformNoise draws them at random, VertexNoise from the corners, and WorstNoise
// picks the worst. Any other noise leaves the plant at the problem's A and B.
func (n Noise) WithFixedModel() Noise {
	n.fixedModel = true
	return n
}

// RecordedNoise replays one row a step. A row with an entry for each state is added to the state as it is,
// like the columns w1, … of a trajectory. Otherwise it must have one for each column of E, and Ew is added.
// Rows outside W are applied too, and Trajectory.Outside reports them. Measurements get no noise.
func RecordedNoise(rows [][]float64) Noise {
	return Noise{kind: recordedNoise, recorded: linalg.CloneRows(rows)}
}

// LoadNoise reads RecordedNoise from a CSV file, as spreadsheets save it or as a trajectory's table does.
func LoadNoise(path string) (Noise, error) {
	return load(path, csvfile.MaxBytes, func(data []byte) (Noise, error) {
		_, rows, _, err := csvfile.Parse(data)
		if err != nil {
			return Noise{}, kindError{ErrInvalid, err}
		}
		return Noise{kind: recordedNoise, recorded: rows}, nil
	})
}

// Len returns the number of recorded steps, and 0 for noise that has no end.
func (n Noise) Len() int { return len(n.recorded) }

// String names the noise.
func (n Noise) String() string {
	if n.fixedModel {
		n.fixedModel = false
		return n.String() + ", fixed model"
	}
	switch n.kind {
	case uniformNoise:
		return fmt.Sprint("uniform noise, seed ", n.seed)
	case vertexNoise:
		return fmt.Sprint("vertex noise, seed ", n.seed)
	case recordedNoise:
		return "recorded noise"
	case worstNoise:
		return "worst noise"
	}
	return "no noise"
}

// Sequence returns the disturbances Ew, in state space, that a simulation of p over the given steps gets.
// Those of WorstNoise depend on the controller, so only its Trajectory has them.
func (n Noise) Sequence(p Problem, steps int) (rows [][]float64, err error) {
	if err := p.checkSteps(steps); err != nil {
		return nil, err
	}
	if n.kind == worstNoise {
		return nil, fail(ErrInvalid, "the worst noise depends on the controller; "+
			"simulate with it, and take the trajectory's Disturbances")
	}
	sequence, err := n.sequence(p.noiseSets(), steps)
	return sequence.Disturbances, err
}

// sequence returns any noise but the worst.
func (n Noise) sequence(sets simulation.NoiseSets, steps int) (sequence simulation.Sequence, err error) {
	switch n.kind {
	case uniformNoise:
		sequence, err = sets.Draw(geom.Polyhedron.Sample, n.seed, steps)
	case vertexNoise:
		sequence, err = sets.Draw(geom.Polyhedron.SampleVertices, n.seed, steps)
	case recordedNoise:
		sequence, err = sets.Replay(n.recorded, steps)
		if err != nil {
			return sequence, kindError{ErrInvalid, err}
		}
	default:
		sequence = sets.Zeros(steps)
	}
	if sets.Uncertain != nil && (n.kind == uniformNoise || n.kind == vertexNoise) {
		sequence.Models = simulation.DrawModels(sets.Uncertain, n.kind == vertexNoise, n.fixedModel, n.seed, steps)
	}
	return sequence, classify(err)
}

// source returns the noise for one run of a problem.
func (n Noise) source(p Problem, steps int) (simulation.Source, error) {
	if err := p.checkSteps(steps); err != nil {
		return nil, err
	}
	sets := p.noiseSets()
	if !n.ownPlant {
		sets.Uncertain = p.form.Uncertain
	}
	if n.kind != worstNoise {
		return n.sequence(sets, steps)
	}
	_, inputs := p.Dims()
	worst, err := simulation.NewWorst(sets, p.hardLimits(), inputs, steps)
	if err == nil && n.fixedModel {
		worst.FixModel()
	}
	return worst, classify(err)
}

func (p Problem) noiseSets() simulation.NoiseSets {
	states, _ := p.Dims()
	sets := simulation.NoiseSets{States: states, E: p.spec.E, W: p.spec.W, V: p.spec.V, Ahead: p.form.Told(p.spec.N)}
	if p.nonlinear != nil { // the true plant has its remainder already
		sets.E, sets.W = p.stated.E, p.stated.W
	}
	if bound := p.form.Forecast.Error; !linalg.IsZero(bound) {
		sets.ForecastErrors, _ = geom.FromBounds(linalg.Times(-1, bound), bound) // it has been checked
	}
	return sets
}

func (p Problem) checkSteps(steps int) error {
	if err := p.check(); err != nil {
		return err
	}
	if steps < 1 {
		return fail(ErrInvalid, "the number of steps is %d; give at least 1", steps)
	}
	n, m := p.Dims()
	if limit := min(maxSteps, maxNumbers/(3*n+2*m)); steps > limit {
		const format = "%d steps are past the limit of %d for this plant; use a Runner, which keeps no history"
		return fail(ErrLimit, format, steps, limit)
	}
	return nil
}
