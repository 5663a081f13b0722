package scaled

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/riccati"
	"github.com/tubempc/tubempc/internal/uncertain"
)

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

// randomProblem has two states, a lopsided W, lopsided limits, and channels with several rows and constants.
func randomProblem(rng *rand.Rand, delay int) (*Problem, *mat.Dense) {
	random := func(size int, scale float64) []float64 {
		list := make([]float64, size)
		for i := range list {
			list[i] = scale * (2*rng.Float64() - 1)
		}
		return list
	}
	p := &Problem{
		A:     linalg.Sum(linalg.FromRows([][]float64{{0.9, 0.3}, {0, 0.8}}), mat.NewDense(2, 2, random(4, 0.1))),
		B:     mat.NewDense(2, 1, []float64{0.1, 0.5}),
		W:     must(geom.SumOf(must(geom.FromVertices([][]float64{{0.01, 0}, {-0.002, 0.01}, {-0.001, -0.003}})))),
		Delay: delay,
		Cost:  riccati.Cost{Q: linalg.Identity(2), R: linalg.Identity(1)},
		Units: []float64{1, 1, 1},
	}
	for j := range 6 {
		row := linalg.Axis(3, j/2, float64(1-j%2*2))
		p.Limits = append(p.Limits, Limit{Row: row, Offset: 0.6 + rng.Float64(), OnGivenInput: j >= 4})
	}
	for range 2 {
		p.Channels = append(p.Channels, uncertain.Channel{
			Generators: [][]float64{random(2, 0.2), random(2, 0.05)},
			Rows:       [][]float64{random(3, 0.2), random(3, 0.2)},
			Constants:  random(2, 0.02),
		})
	}
	_, gain, err := riccati.Solve(p.A, p.B, p.Cost)
	return p, linalg.Scaled(0.8, must(gain, err))
}

// excesses works out the limits of a plan for many stages, from the recursion in s and with no table of the design.
func excesses(p *Problem, gain *mat.Dense, x []float64, moves []float64, stages int) [][]float64 {
	step := func(k int, q []float64, move float64) (y, next []float64) {
		y = append(slices.Clone(q), 0)
		if k >= p.Delay {
			y[2] = floats.Dot(gain.RawRowView(0), q) + move
		}
		return y, linalg.Plus(linalg.Apply(p.A, q), linalg.Apply(p.B, y[2:]))
	}
	var errors []*mat.Dense // Φₐ
	for states := linalg.Rows(linalg.Identity(2)); len(errors) < stages; {
		ys := make([][]float64, 2)
		for i := range states {
			ys[i], states[i] = step(len(errors), states[i], 0)
		}
		errors = append(errors, linalg.FromRows(ys))
	}
	var bounds, all [][]float64
	reach := func(row []float64, k, j, source int) (sum float64) {
		direction := linalg.Apply(errors[k-1-j], row)
		if source == len(p.Channels) {
			return must(p.W.Support(direction))
		}
		for _, g := range p.Channels[source].Generators {
			sum += math.Abs(floats.Dot(direction, g)) * bounds[j][source]
		}
		return sum
	}
	tube := func(k int, rows ...[]float64) (sum float64) {
		for j := range k {
			for source := range len(p.Channels) + 1 {
				var largest float64
				for _, row := range rows {
					largest = max(largest, reach(row, k, j, source))
				}
				sum += largest
			}
		}
		return sum
	}
	for k := range stages {
		var y, s, row []float64
		var move float64
		if k >= p.Delay && k-p.Delay < len(moves) {
			move = moves[k-p.Delay]
		}
		y, x = step(k, x, move)
		for _, c := range p.Channels {
			s = append(s, c.Bound(y)+tube(k, c.Rows[0], c.Rows[1], linalg.Times(-1, c.Rows[0]), linalg.Times(-1, c.Rows[1])))
		}
		for _, l := range p.Limits {
			row = append(row, (floats.Dot(l.Row, y)+tube(k, l.Row))/l.Offset-1)
		}
		bounds = append(bounds, s)
		all = append(all, row)
	}
	return all
}

// At the edge of the feasible set, a plan keeps every limit of the definition, and all but reaches one.
func TestPlansMeetTheDefinitionTightly(t *testing.T) {
	const stages = 70
	rng := rand.New(rand.NewPCG(1, 2))
	for trial := range 9 {
		p, gain := randomProblem(rng, trial%3)
		fit := must(p.Rate(gain))
		d := must(fit.Design(5))
		var power mat.Dense
		power.Pow(p.A, p.Delay)
		c := d.NewController(activeset.Unlimited)
		solve := func(x []float64) bool {
			c.Reset()
			c.SetHistory(append(slices.Clone(x), make([]float64, p.Delay)...))
			_, err := c.Step(linalg.Apply(&power, x))
			return err == nil
		}
		direction := []float64{4 * rng.NormFloat64(), 4 * rng.NormFloat64()}
		low, high := 0.0, 9.0
		for range 30 {
			if middle := (low + high) / 2; solve(linalg.Times(middle, direction)) {
				low = middle
			} else {
				high = middle
			}
		}
		x := linalg.Times(low, direction)
		solve(x)
		all := excesses(p, gain, x, c.last.moves, stages)
		if worst := slices.Max(slices.Concat(all...)); worst > 1e-6 || worst < -2*maxBackoff {
			t.Errorf("trial %d: the plan passes a limit by %g", trial, worst)
		}
		for f, excess := range all[stages-1] {
			if math.Abs(excess+1-fit.Shares[f]) > 1e-3 {
				t.Errorf("trial %d: limit %d settles at %g, and its share is %g", trial, f, excess+1, fit.Shares[f])
			}
		}
	}
}

// With one state and positive gains nothing cancels, so the tube is the true worst case: x = w/(1 − a − δ).
func TestTheTubeOfAScalarPlantIsExact(t *testing.T) {
	for _, a := range []float64{0.5, 0.9, 0.999} {
		delta := 0.6 * (1 - a)
		p := &Problem{
			A:        mat.NewDense(1, 1, []float64{a}),
			B:        linalg.Identity(1),
			W:        must(geom.SumOf(must(geom.FromBounds([]float64{-1e-4}, []float64{1e-4})))),
			Channels: []uncertain.Channel{{Generators: [][]float64{{1}}, Rows: [][]float64{{delta, 0}}, Constants: []float64{0}}},
			Limits:   []Limit{{Row: []float64{1, 0}, Offset: 1}},
			Units:    []float64{1, 1},
		}
		fit := must(p.Rate(mat.NewDense(1, 1, nil)))
		if ratio := fit.Shares[0] * (1 - a - delta) / 1e-4; ratio < 1-1e-12 || ratio > 1+1e-6 {
			t.Errorf("a = %g: the tube is %.15g times the worst case", a, ratio)
		}
	}
}

func TestTheGradientOfTheSearchAgreesWithDifferences(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for trial := range 6 {
		p, gain := randomProblem(rng, trial%2)
		gain.Scale(1/float64(1+trial*trial), gain) // slow loops take the sums in strides
		o := p.objective()
		o.psi = []float64{0.1, 0.02}
		value, gradient := o.evaluate(gain)
		for j := range 2 {
			const step = 1e-7
			moved, _ := o.evaluate(linalg.Sum(gain, mat.NewDense(1, 2, linalg.Axis(2, j, step))))
			if want := (moved - value) / step; math.Abs(gradient.At(0, j)-want) > 1e-3*(1+math.Abs(want)) {
				t.Errorf("trial %d: the slope is %g, want %g", trial, gradient.At(0, j), want)
			}
		}
	}
}

// Past a soft limit the plan pays its price, so that it gives way less as that rises. The hard limits hold all the same.
func TestSoftLimitsGiveWayByTheirPrice(t *testing.T) {
	p, gain := randomProblem(rand.New(rand.NewPCG(5, 6)), 0)
	p.Limits[3].Offset = 0.05
	x := []float64{0.55, 0}
	last := math.Inf(1)
	for _, softness := range []float64{10, 0.1, 1e-3} {
		p.Limits[3].Softness = softness
		c := must(must(p.Rate(gain)).Design(8)).NewController(activeset.Unlimited)
		must(c.Step(x))
		var squares float64
		for k, row := range excesses(p, gain, x, c.last.moves, 30) {
			if k < 8 {
				squares += math.Pow(max(row[3], 0), 2)
			}
			if worst := slices.Max(slices.Delete(row, 3, 4)); worst > 1e-9 {
				t.Errorf("softness %g: stage %d passes a hard limit by %g", softness, k, worst)
			}
		}
		if !(squares < last) || squares == 0 {
			t.Errorf("softness %g: the squared excesses are %g, after %g", softness, squares, last)
		}
		last = squares
	}
}
