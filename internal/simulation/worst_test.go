package simulation

import (
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// feedback is a controller with one input and no memory.
type feedback func(measured []float64) (float64, error)

func (f feedback) Input(_ int, measured []float64) ([]float64, error) {
	u, err := f(measured)
	return []float64{u}, err
}

func (f feedback) Checkpoint() func() { return func() {} }

func saturated(gain []float64, bound float64) feedback {
	return func(y []float64) (float64, error) { return min(max(floats.Dot(gain, y), -bound), bound), nil }
}

func doubleIntegrator(controller Controller, delay int, start ...float64) Loop {
	plant := &Plant{A: mat.NewDense(2, 2, []float64{1, 1, 0, 1}), B: mat.NewDense(2, 1, []float64{0.5, 1})}
	plant.Delay = delay
	return Loop{Plant: plant, Controller: controller, State: start, Inputs: make([]float64, delay+1)}
}

func stateLimit(offset float64, row ...float64) Limit {
	return Limit{State: row, Input: []float64{0}, Offset: offset, Norm: 1}
}

// play returns each limit's least margin over a run, and the noise that it had.
func play(loop Loop, source Source, limits []Limit, steps int) (margins []float64, played []Noise, err error) {
	margins = slices.Repeat([]float64{math.Inf(1)}, len(limits))
	for range steps {
		noise := source.Next(loop)
		played = append(played, noise)
		sample, err := loop.Advance(noise)
		if err != nil {
			return margins, played, err
		}
		for i, l := range limits {
			now, _ := l.Margin(sample, sample.State)
			next, _ := l.Margin(Sample{State: sample.Next}, sample.State)
			margins[i] = min(margins[i], now, next)
		}
	}
	return margins, played, nil
}

func polygon(corners int, radius float64, center ...float64) geom.Polyhedron {
	var points [][]float64
	for i := range corners {
		sin, cos := math.Sincos(2 * math.Pi * float64(i) / float64(corners))
		points = append(points, []float64{center[0] + radius*cos, center[1] + radius*sin})
	}
	return must(geom.FromVertices(points))
}

// In a linear loop z⁺ = Fz + Gw + Hn from rest, the most that a row f reaches is Σ h_W(G'F'ᵏf) + h_V(H'F'ᵏf).
func TestEveryLimitOfALinearLoopIsDrivenToItsSupport(t *testing.T) {
	gain := []float64{-0.1, -0.45}
	// z is the state, and then the inputs of one and of two steps before. The first of those acts.
	f := mat.NewDense(4, 4, []float64{1, 1, 0.5, 0, 0, 1, 1, 0, gain[0], gain[1], 0, 0, 0, 0, 1, 0})
	rows := [][]float64{{1, 0, 0, 0}, {-1, 0, 0, 0}, {0, 1, 2, 0}, {0, 0, -1, 0}, {0, 0, 1, -1}}
	limits := []Limit{
		stateLimit(9, 1, 0),
		stateLimit(7, -1, 0),
		{State: []float64{0, 1}, Input: []float64{2}, Offset: 5, Norm: 1},
		{State: []float64{0, 0}, Input: []float64{-1}, Offset: 3, Norm: 1, Kind: GivenInput},
		{State: []float64{0, 0}, Input: []float64{1}, Offset: 2, Norm: 1, Kind: InputRate},
	}
	lopsided := must(geom.FromBounds([]float64{-0.01, 0}, []float64{0.1, 0.03}))
	triangle := must(geom.FromVertices([][]float64{{0.1, 0}, {0, 0.05}, {-0.02, -0.03}}))
	segment := must(geom.FromVertices([][]float64{{-0.01, 0.02}, {0.03, -0.06}}))
	for name, sets := range map[string]NoiseSets{
		"boxes":               {W: lopsided, V: lopsided},
		"triangle and 12-gon": {W: triangle, V: polygon(12, 0.05, 0.02, -0.01)},
		"segment":             {W: segment},
		"through E":           {W: triangle, E: mat.NewDense(2, 2, []float64{1, -2, 0.5, 0})},
		"V alone":             {V: triangle},
	} {
		sets.States = 2
		loop := doubleIntegrator(saturated(gain, math.Inf(1)), 1, 0, 0)
		if sets.V.Dim() != 0 {
			loop.Plant.Cm = linalg.Identity(2)
		}
		const steps = 300
		margins, played, _ := play(loop, must(NewWorst(sets, limits, 1, steps)), limits, steps)

		for i, row := range rows {
			var want float64
			for range steps {
				if direction := row[:2]; sets.E != nil {
					want += must(sets.W.Support(linalg.Apply(sets.E.T(), direction)))
				} else if sets.W.Dim() != 0 {
					want += must(sets.W.Support(direction))
				}
				if sets.V.Dim() != 0 {
					want += must(sets.V.Support(linalg.Times(row[2], gain)))
				}
				row = linalg.Apply(f.T(), row)
			}
			if got := limits[i].Offset - margins[i]; got < 0.995*want || got > want*(1+1e-9) {
				t.Errorf("%s: limit %d is driven to %.6g, want %.6g", name, i, got, want)
			}
		}
		inW := must(sets.DisturbanceTest())
		for step, noise := range played {
			if !inW(noise.Disturbance) || sets.V.Dim() != 0 && !must(sets.V.Contains(noise.Measurement)) {
				t.Fatalf("%s: step %d has the noise %v", name, step, noise)
			}
		}
	}
}

func TestASlowLoopGetsALongAttack(t *testing.T) {
	const pole, steps = 0.99, 900
	plant := &Plant{A: mat.NewDense(1, 1, []float64{pole}), B: mat.NewDense(1, 1, []float64{1})}
	loop := Loop{Plant: plant, Controller: saturated([]float64{-1.98}, 9), State: []float64{0}, Inputs: []float64{0}}
	sets := NoiseSets{States: 1, W: must(geom.FromBounds([]float64{-1e-4}, []float64{3e-4}))}
	limits := []Limit{stateLimit(1, 1)}
	margins, _, _ := play(loop, must(NewWorst(sets, limits, 1, steps)), limits, steps)
	// The loop's pole is −0.99, so w must alternate between its bounds.
	if want := (3e-4 + pole*1e-4) / (1 - pole*pole); math.Abs(1-margins[0]-want) > 2e-3*want {
		t.Errorf("the state is driven to %.6g, want %.6g", 1-margins[0], want)
	}
}

// highest tries every sequence of vertices.
func highest(loop Loop, vertices [][]float64, limit Limit, steps int) float64 {
	best := floats.Dot(limit.State, loop.State)
	for _, w := range vertices {
		if branch := loop; steps > 0 {
			must(branch.Advance(Noise{Disturbance: w}))
			best = max(best, highest(branch, vertices, limit, steps-1))
		}
	}
	return best
}

func TestASaturatedLoopIsDrivenAsFarAsByAnySequence(t *testing.T) {
	const steps = 7
	sets := NoiseSets{States: 2, W: must(geom.FromBounds([]float64{-0.3, -0.1}, []float64{0.1, 0.25}))}
	for _, start := range [][]float64{{-6, 1}, {-3, 2}, {4, 0}, {0, -2}, {1, 0.5}} {
		for _, row := range [][]float64{{1, 0}, {-1, 0}, {0, 1}, {-1, -2}} {
			limit := stateLimit(20, row...)
			loop := doubleIntegrator(saturated([]float64{-0.6, -1.3}, 0.7), 0, start...)
			limits := []Limit{limit}
			margins, _, _ := play(loop, must(NewWorst(sets, limits, 1, steps)), limits, steps)
			want := highest(loop, must(sets.W.Vertices()), limit, steps)
			if got := limit.Offset - margins[0]; math.Abs(got-want) > 1e-3 {
				t.Errorf("from %v the row %v is driven to %.6g, want %.6g", start, limit.State, got, want)
			}
		}
	}
}

func TestAControllerThatCanFailIsMadeTo(t *testing.T) {
	errFar := errors.New("too far")
	law := saturated([]float64{-0.1, -0.45}, 9)
	fragile := feedback(func(x []float64) (float64, error) {
		if x[0] < -0.77 { // a constant w of −0.1 leads to −0.775
			return 0, errFar
		}
		return law(x)
	})
	sets := NoiseSets{States: 2, W: must(geom.FromBounds([]float64{0, -0.1}, []float64{0, 0.1}))}
	limits := []Limit{stateLimit(2, 1, 0), stateLimit(50, -1, 0)}
	for _, limits := range [][]Limit{limits, nil} {
		_, _, err := play(doubleIntegrator(fragile, 0, 0, 0), must(NewWorst(sets, limits, 1, 200)), limits, 200)
		if err != errFar {
			t.Errorf("with %d limits the run ends with %v", len(limits), err)
		}
	}
}
