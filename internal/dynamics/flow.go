package dynamics

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/formula"
	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// flowTolerance is the share of a state's size within which two integrations must agree, one with twice the
	// substeps of the other. The result is then about a hundred times more accurate than that.
	flowTolerance = 1e-10
	// kinkTolerance replaces it at the most substeps.
	// A formula with a kink converges only with the square of their number.
	kinkTolerance = 1e-7
	// flowFloor is the share of the largest state that counts as rounding in any other.
	flowFloor = 1e-5
	// maxFlowSubsteps follows a mode that is some 10,000 times faster than the step.
	maxFlowSubsteps = 1 << 15
)

// integrator is the room for Advance.
type integrator struct {
	machine           *formula.Machine
	point, slope, sum []float64
	size              []float64 // the largest magnitude of each state on the way
	undefinedAt       []float64 // the first point without a slope, if there was one
}

// Advance returns the state one step after the point z, to about twelve digits. It is for simulation, and uses
// none of the bounds: it doubles the substeps of a Runge–Kutta method until the result stands still.
func (p *Plant) Advance(z []float64) ([]float64, error) {
	g, ok := p.integrators.Get().(*integrator)
	if !ok {
		g = &integrator{
			machine: p.values.NewMachine(),
			point:   make([]float64, p.Size()),
			slope:   make([]float64, p.States),
			sum:     make([]float64, p.States),
			size:    make([]float64, p.States),
		}
	}
	defer p.integrators.Put(g)
	fine := make([]float64, p.States)
	g.machine.Run(fine, z)
	if !linalg.AllFinite(fine) {
		return nil, cmp.Or(p.undefined(z), fmt.Errorf("the dynamics are not finite at %s", p.Describe(z)))
	}
	if p.Period == 0 {
		return fine, nil
	}
	coarse := make([]float64, p.States)
	g.integrate(coarse, z, p.Period, 2)
	for substeps := 4; substeps <= maxFlowSubsteps; substeps *= 2 {
		g.integrate(fine, z, p.Period, substeps)
		difference := g.difference(fine, coarse)
		if difference <= flowTolerance || substeps == maxFlowSubsteps && difference <= kinkTolerance {
			for i := range fine {
				fine[i] += (fine[i] - coarse[i]) / 15 // Richardson's extrapolation
			}
			return fine, nil
		}
		fine, coarse = coarse, fine
	}
	const escaped = 1e100
	if g.undefinedAt != nil && slices.Max(g.size) < escaped {
		if err := p.undefined(g.undefinedAt); err != nil {
			return nil, err
		}
	}
	return nil, fmt.Errorf("the dynamics cannot be integrated over one step from %s: "+
		"the state escapes to infinity, or the plant is too stiff for this Ts", p.Describe(z))
}

// difference returns the most by which two results differ, as a share of each state's size.
func (g *integrator) difference(a, b []float64) (share float64) {
	floor := flowFloor*slices.Max(g.size) + math.SmallestNonzeroFloat64
	for i := range a {
		share = max(share, math.Abs(a[i]-b[i])/(g.size[i]+floor))
	}
	return share
}

// integrate sets x to the state after the period, or to NaN if the dynamics are undefined on the way.
func (g *integrator) integrate(x, z []float64, period float64, substeps int) {
	h := period / float64(substeps)
	advance := [...]float64{h / 2, h / 2, h, 0}
	weight := [...]float64{h / 6, h / 3, h / 3, h / 6}
	copy(x, z)
	copy(g.point, z)
	clear(g.size)
	g.undefinedAt = nil
	for range substeps {
		clear(g.sum)
		for stage := range advance {
			g.machine.Run(g.slope, g.point)
			if !linalg.AllFinite(g.slope) {
				g.undefinedAt = g.point
				x[0] = math.NaN()
				return
			}
			for i, slope := range g.slope {
				g.sum[i] += weight[stage] * slope
				g.point[i] = x[i] + advance[stage]*slope
				g.size[i] = max(g.size[i], math.Abs(g.point[i]))
			}
		}
		for i := range x {
			x[i] += g.sum[i]
		}
		copy(g.point, x)
	}
}
