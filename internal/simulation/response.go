package simulation

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/kernel"
)

// lookahead simulates what would follow from a loop under other noise.
type lookahead struct {
	sets    NoiseSets
	factors []factor
	limits  []Limit
	scales  []float64 // the size of each limit, in which its excess is counted

	model []float64 // the plant of an uncertain set, if that is fixed

	start   Loop
	restore func() // takes the controller back to start
}

// noise returns the sum of the chosen vertices.
func (a *lookahead) noise(c choice) Noise {
	sum := Noise{Disturbance: make([]float64, a.sets.States), Measurement: make([]float64, a.sets.V.Dim())}
	if count := a.sets.ForecastErrors.Dim(); count > 0 {
		sum.Forecast = make([]float64, count)
	}
	if set := a.sets.Uncertain; set != nil {
		sum.Model = make([]float64, set.Parameters())
		copy(sum.Model, a.model)
	}
	for f, vertex := range c {
		if vertex != atOrigin {
			kernel.AddScaled(sum.Model, 1, a.factors[f].vertices[vertex].Model)
			for j, value := range a.factors[f].vertices[vertex].Forecast {
				sum.Forecast[j] += value
			}
			floats.Add(sum.Disturbance, a.factors[f].vertices[vertex].Disturbance)
			floats.Add(sum.Measurement, a.factors[f].vertices[vertex].Measurement)
		}
	}
	return sum
}

func (a *lookahead) noises(choices []choice) []Noise {
	noises := make([]Noise, len(choices))
	for k, c := range choices {
		noises[k] = a.noise(c)
	}
	return noises
}

// quiet returns the choices of some steps without noise.
func (a *lookahead) quiet(steps int) []choice {
	none := slices.Repeat(choice{atOrigin}, len(a.factors))
	return slices.Repeat([]choice{none}, steps)
}

// excesses returns by how much a step passes each limit, as a share of its size. A limit on the state alone
// is taken at the next state, which the step's own disturbance still moves.
func (a *lookahead) excesses(s Sample) []float64 {
	row := make([]float64, len(a.limits))
	for i, l := range a.limits {
		if l.onStateAlone() {
			row[i] = floats.Dot(l.State, s.Next)
		} else {
			row[i] = floats.Dot(l.State, s.State) + floats.Dot(l.Input, l.input(s))
		}
		row[i] = (row[i] - l.Offset) / a.scales[i]
	}
	return row
}

// run advances a loop, and returns the excesses of each step. They end early if a step fails.
func (a *lookahead) run(loop Loop, noises []Noise) [][]float64 {
	rows := make([][]float64, 0, len(noises))
	for _, noise := range noises {
		sample, err := loop.Advance(noise)
		if err != nil {
			break
		}
		rows = append(rows, a.excesses(sample))
	}
	return rows
}

// simulate is run from the start.
func (a *lookahead) simulate(choices []choice) [][]float64 {
	a.restore()
	return a.run(a.start, a.noises(choices))
}

// response is the closed loop's impulse response at one step: how the excesses change if one factor takes
// another vertex at that step alone.
// The indices are the factor, its independent vertex, the steps since, and the limit.
type response [][][][]float64

// responses measures the response at each of some rising steps, about a run that has the given choices and excesses.
//
// The impulses go all the way to a vertex. So they stay in W, and show the limits that become active on the way.
func (a *lookahead) responses(choices []choice, excesses [][]float64, steps []int) []response {
	noises := a.noises(choices[:len(excesses)])
	a.restore()
	loop := a.start
	var list []response
	for _, step := range steps {
		for loop.Step < a.start.Step+step {
			if _, err := loop.Advance(noises[loop.Step-a.start.Step]); err != nil {
				return list // only a law or a plant that does not repeat itself fails here
			}
		}
		restore := loop.Controller.Checkpoint()
		changed := slices.Clone(noises[step:])
		r := make(response, len(a.factors))
		for f, factor := range a.factors {
			r[f] = make([][][]float64, factor.independent())
			for vertex := range r[f] {
				if vertex == choices[step][f] {
					continue
				}
				changed[0] = a.noise(choices[step].with(f, vertex))
				r[f][vertex] = a.run(loop, changed)
				restore()
				for lag, row := range r[f][vertex] {
					floats.Sub(row, excesses[step+lag])
				}
			}
		}
		list = append(list, r)
	}
	return list
}

// gain returns what a vertex of a factor adds to a limit's excess, lag steps later.
func (a *lookahead) gain(r response, factor, vertex, lag, limit int) float64 {
	var sum float64
	for j, weight := range a.factors[factor].weights[vertex] {
		if rows := r[factor][j]; lag < len(rows) {
			sum += weight * rows[lag][limit]
		}
	}
	return sum
}

// tieWeight is the weight of the step after the target. It is small enough only to decide between vertices
// that do the same at the target, as they do while an input saturates.
const tieWeight = 1e-6

// bestVertex returns the vertex of a factor that adds most to a limit's excess, and how much.
func (a *lookahead) bestVertex(r response, factor, lag, limit int) (best int, gain float64) {
	highest := math.Inf(-1)
	for vertex := range a.factors[factor].vertices {
		now := a.gain(r, factor, vertex, lag, limit)
		score := now + tieWeight*a.gain(r, factor, vertex, lag+1, limit)
		if score > highest {
			best, gain = vertex, now
			highest = score
		}
	}
	return best, gain
}

// reach returns, for each lag, how far one step's noise can raise a limit's excess.
func (a *lookahead) reach(r response, limit, lags int) []float64 {
	reach := make([]float64, lags)
	for lag := range reach {
		for f := range a.factors {
			_, gain := a.bestVertex(r, f, lag, limit)
			reach[lag] += gain
		}
	}
	return reach
}
