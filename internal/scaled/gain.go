package scaled

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/tune"
)

// loads are the shares of the largest ψ that a plan is taken to hold, in one search each.
// A gain for rest alone is too high: it spends the input on the tube as soon as the plan moves.
var loads = []float64{1, 0.3, 0.1, 0}

const (
	// searchWork bounds the multiplications of one search, to about a second.
	searchWork = 1e9
	// poleBarrier keeps the poles fast, as slow ones make long tails. If no gain then fits,
	// the search at rest goes on with lastBarrier, lastWork times the work, and poles lastSlowing times nearer to 1.
	poleBarrier, lastBarrier, lastWork, lastSlowing = 0.02, 1e-3, 5, 3
)

// Progress is told how many of the parts of a search are done. It may be nil.
type Progress func(done, total int)

func (p Progress) report(done, total int) {
	if p != nil {
		p(done, total)
	}
}

// FindGain returns the tube whose gain gives the largest feasible range at a horizon, among the stabilizing gain start,
// some tuned ones, and blends of those. If none fits, it returns the one that comes nearest.
func (p *Problem) FindGain(start *mat.Dense, horizon int, progress Progress) (*Fit, error) {
	parts := len(loads) + 1 + tune.ChoiceTrials
	progress.report(0, parts)
	defer progress.report(parts, parts)
	first, err := p.Rate(start)
	if err != nil {
		return nil, err
	}
	firstRange := first.MeanRange(horizon)
	if firstRange >= tune.FullRange {
		return first, nil
	}

	descent, o := p.descent(start)
	allowed := searchWork
	descent.Proceed = func() bool { return o.work < allowed }
	gains, nearest := []*mat.Dense{start}, first
	fits := first.Fits()
	search := func(load float64) {
		o.psi = o.psi[:0]
		for _, c := range p.Channels {
			o.psi = append(o.psi, c.Bound(nil)+load*p.spread(c.Rows))
		}
		o.work = 0
		gain := descent.From(gains[len(gains)-1])
		gains = append(gains, gain)
		if fit, err := p.Rate(gain); err == nil && fit.LargestScale() > nearest.LargestScale() {
			nearest = fit
			fits = fits || fit.Fits()
		}
	}
	for i, load := range loads {
		if load == 0 || len(p.Channels) > 0 {
			search(load)
		}
		progress.report(i+1, parts)
	}
	if !fits {
		allowed *= lastWork
		descent.Barrier = lastBarrier
		descent.Radius = 1 - (1-descent.Radius)/lastSlowing
		search(0)
	}
	if !fits {
		return nearest, nil
	}

	done := len(loads) + 1
	best, found := tune.Choose(gains, firstRange, func(gain *mat.Dense) float64 {
		progress.report(min(done, parts-1), parts)
		done++
		fit, err := p.Rate(gain)
		if err != nil {
			return 0
		}
		return fit.MeanRange(horizon)
	})
	if found == 0 {
		return nearest, nil
	}
	return p.Rate(best)
}

// spread returns the largest value of some rows while each signal is within its unit.
func (p *Problem) spread(rows [][]float64) (largest float64) {
	for _, row := range rows {
		largest = math.Max(largest, linalg.AbsDot(row, p.Units))
	}
	return largest
}

// descent returns the search, in the units of a tube that lumps the channels into W.
func (p *Problem) descent(start *mat.Dense) (tune.Descent, *objective) {
	n, _ := p.A.Dims()
	var generators [][]float64
	for _, c := range p.Channels {
		for _, g := range c.Generators {
			generators = append(generators, linalg.Times(c.Bound(nil)+p.spread(c.Rows), g))
		}
	}
	plant := tune.Problem{A: p.A, B: p.B, Disturbance: p.W}
	if lumped, err := geom.FromGenerators(make([]float64, n), generators); err == nil {
		plant.Disturbance, _ = geom.SumOf(p.W, lumped) // the dimensions agree
	}
	o := p.objective()
	return tune.Descent{
		Problem: plant,
		Radius:  plant.Radius(start),
		Barrier: poleBarrier,
		Cost:    o.evaluate,
	}, o
}
