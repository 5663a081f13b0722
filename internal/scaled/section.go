package scaled

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Sections returns, for the stages 0 to N of the last plan, the set in which the real state
// lies about it, if the plan is followed. They are on the first dim states. Before the first step it returns nil.
func (c *Controller) Sections(dim int) []geom.Set {
	if !c.started {
		return nil
	}
	d, o := c.d, c.rows.plan
	o.setDelayed(c.lastHistory)
	c.writeStages(c.x, &c.last, d.Horizon.Stages)
	o.extend(d.End())
	return d.Sections(dim, func(k, l int) float64 { return o.psiAt(k)[l] / d.scales[l] })
}

// Sections returns those of any plan, given the ψ of each of its stages and channels.
func (d *Design) Sections(dim int, psi func(k, l int) float64) []geom.Set {
	// The real ψ of stage k is at most sₖ = ψ(yₖ) + Σ_{j<k} (Hz(k−1−j)·sⱼ + wz(k−1−j)). Each sₖ ends with a 1 for W.
	limits, r := len(d.Total), len(d.scales)
	bounds := slices.Collect(slices.Chunk(make([]float64, d.End()*(r+1)), r+1))
	for k, s := range bounds {
		s[r] = 1
		for l := range r {
			s[l] = psi(k, l)
			for j, earlier := range bounds[:k] {
				s[l] += floats.Dot(d.ages[k-1-j].RawRowView(limits+l), earlier)
			}
		}
	}
	sections := make([]geom.Set, d.Horizon.Stages+1)
	for k := range sections {
		sections[k] = section{d, dim, bounds[:d.Free()+k]}
	}
	return sections
}

// section is the sum of what the disturbances of some stages have become by the next one.
type section struct {
	d      *Design
	dim    int
	bounds [][]float64
}

func (s section) Dim() int { return s.dim }

func (s section) Support(direction []float64) (sum float64, err error) {
	if len(direction) != s.dim || !linalg.AllFinite(direction) {
		return 0, fmt.Errorf("%w: the direction is %v; give %d finite numbers", ocp.ErrInvalid, direction, s.dim)
	}
	_, width := s.d.sources.columns.Dims()
	responses := make([]float64, width)
	for j, bounds := range s.bounds {
		clear(responses)
		for i, v := range direction {
			floats.AddScaled(responses, v, s.d.errors[len(s.bounds)-1-j].RawRowView(i))
		}
		for source, bound := range bounds {
			sum += bound * s.d.sources.support(source, responses, 1, nil, 0)
		}
	}
	return sum, nil
}

// setErrors tabulates what the columns of the sources do to the state, for the ages that a section has.
func (d *Design) setErrors() {
	p := d.Problem
	d.sources = p.sources()
	state, step := d.sources.columns, p.A
	for age := range d.End() {
		if age == p.Delay {
			step = p.closedLoop(d.Gain)
		}
		d.errors = append(d.errors, state)
		state = linalg.Product(step, state)
	}
}
