package simulation

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/uncertain"
)

// modelStream is the second half of the seed of the models' generator. Changing it would change every published run.
const modelStream = 2024

// DrawModels returns a plant of an uncertain set for each step, as its parameters: a corner, or else a random one.
// A random plant has each δ uniform, and is uniform on the way between two of the models.
// If fixed, the first plant stays. A longer run begins as a shorter one with the same seed does.
func DrawModels(set *uncertain.Set, corners, fixed bool, seed, steps int) [][]float64 {
	rng := rand.New(rand.NewPCG(uint64(seed), modelStream))
	share := rng.Float64
	if corners {
		share = func() float64 { return float64(rng.IntN(2)) }
	}
	draw := func() []float64 {
		parameters := make([]float64, set.Parameters())
		if count := len(set.Models); count > 0 {
			weight := share()
			parameters[rng.IntN(count)] += weight
			parameters[rng.IntN(count)] += 1 - weight
		}
		for i := len(set.Models); i < len(parameters); i++ {
			parameters[i] = 2*share() - 1
		}
		return parameters
	}
	models := slices.Repeat([][]float64{draw()}, steps)
	for step := 1; step < steps && !fixed; step++ {
		models[step] = draw()
	}
	return models
}

// modelFactors returns the choice among the models, and that of each term's sign.
func (s NoiseSets) modelFactors() (factors []factor) {
	set := s.Uncertain
	if set == nil {
		return nil
	}
	size := set.Parameters()
	add := func(vertices [][]float64) {
		factors = append(
			factors,
			newFactor(vertices, slices.Repeat([]float64{1}, size), func(parameters []float64) Noise {
				return Noise{
					Disturbance: make([]float64, s.States),
					Measurement: make([]float64, s.V.Dim()),
					Model:       parameters,
				}
			}),
		)
	}
	if len(set.Models) > 0 {
		add(linalg.Rows(linalg.Identity(size))[:len(set.Models)])
	}
	for i := len(set.Models); i < size; i++ {
		add([][]float64{linalg.Axis(size, i, -1), linalg.Axis(size, i, 1)})
	}
	return factors
}

// FixModel has the search keep one corner of an uncertain set for the whole run, in place of one for each step.
func (w *Worst) FixModel() {
	w.corners = w.sets.modelFactors()
	w.factors = w.factors[:len(w.factors)-len(w.corners)]
}

// chooseModel changes one factor of the corner at a time, for as long as that takes
// the run without noise nearer to a limit on the state, or else farther from rest.
func (w *Worst) chooseModel(loop Loop) {
	w.start = loop
	w.restore = loop.Controller.Checkpoint()
	defer w.restore()
	steps := min(w.steps, maxWindow)
	w.scales = nil
	for _, l := range w.limits {
		w.scales = append(w.scales, max(l.Offset, math.SmallestNonzeroFloat32))
	}
	rate := func(corner choice) (rank float64) {
		w.model = make([]float64, w.sets.Uncertain.Parameters())
		for f, vertex := range corner {
			floats.Add(w.model, w.corners[f].vertices[vertex].Model)
		}
		excesses := w.simulate(w.quiet(steps))
		if len(excesses) < steps {
			return math.Inf(1)
		}
		var lingering float64
		rank = -1
		for _, row := range excesses {
			lingering += floats.Max(row) / float64(steps)
			for i, l := range w.limits {
				if !linalg.IsZero(l.State) || row[i] > negligible {
					rank = max(rank, row[i])
				}
			}
		}
		return rank + sameExcess*lingering
	}
	best := make(choice, len(w.corners))
	highest := rate(best)
	for improved := true; improved; {
		improved = false
		for f, factor := range w.corners {
			for vertex := range factor.vertices {
				if rank := rate(best.with(f, vertex)); rank > highest {
					best, highest = best.with(f, vertex), rank
					improved = true
				}
			}
		}
	}
	rate(best)
	w.corners = nil
}

// maxCachedModels bounds the sampled plants that a run keeps. The corners of most sets are fewer.
const maxCachedModels = 1024

// uncertainStep returns the next state under the plant of the uncertain set that has these parameters.
func (p *Plant) uncertainStep(parameters, x, u []float64) ([]float64, error) {
	i := slices.IndexFunc(p.sampled, func(s sampledModel) bool { return slices.Equal(s.parameters, parameters) })
	if i < 0 {
		plant := p.Uncertain.Plant(parameters)
		if plant == nil {
			return nil, PlantError("sampling a plant of the uncertain set overflows; choose a shorter Ts")
		}
		if len(p.sampled) == maxCachedModels || p.Uncertain.Ts == 0 { // which is quicker to form than to find
			p.sampled = p.sampled[:0]
		}
		i = len(p.sampled)
		p.sampled = append(p.sampled, sampledModel{parameters, linalg.Rows(plant)})
	}
	next := make([]float64, len(x))
	if o := p.Origin; o != nil {
		x, u = linalg.Minus(x, o.State), linalg.Minus(u, o.Input)
		copy(next, o.State)
	}
	y := slices.Concat(x, u, []float64{1})
	for j, row := range p.sampled[i].rows {
		next[j] += floats.Dot(row, y)
	}
	return next, nil
}

type sampledModel struct {
	parameters []float64
	rows       [][]float64
}
