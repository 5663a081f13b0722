package nonlinear

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// stageRounding is the share of its terms that covers the rounding of a product with one stage.
	stageRounding = 1e-13
	// sumRounding does so for a sum over all generators, of which there are under a million.
	sumRounding = 1 + 1e-9
)

// tube is the zonotope center + Γ·[−1, 1]ᶜ that holds the departure of the true stage from a plan's.
// Γ has a row for each entry of a stage, and gains columns at each stage.
type tube struct {
	*Design
	columns, stride int
	// The rows of Γ lie stride apart, and are zero from columns to the end of their kernel.Block.
	generators, next []float64
	center           []float64
	// extent has that of each row of Γ, and slack bounds what rounding has left out of it.
	extent []extent
	slack  []float64

	offsets          []int32
	zeros, direction []float64
	nextCenter       []float64
}

// extent is how far Γ reaches along a direction: in all, and without the disturbance of the first step.
type extent struct{ all, later float64 }

func (d *Design) newTube(horizon int) *tube {
	stride := kernel.Padded(horizon * (d.states + len(d.oblique)))
	t := &tube{
		Design:     d,
		stride:     stride,
		generators: make([]float64, d.stage*stride),
		next:       make([]float64, d.stage*stride),
		center:     make([]float64, d.stage),
		nextCenter: make([]float64, d.stage),
		extent:     make([]extent, d.stage),
		slack:      make([]float64, d.stage),
		zeros:      make([]float64, stride),
		direction:  make([]float64, stride),
	}
	for j := range d.stage {
		t.offsets = append(t.offsets, int32(j*stride))
	}
	return t
}

// reset makes the tube a point.
func (t *tube) reset() {
	t.columns = 0
	clear(t.center)
}

// combine sets dst to weights'·Γ, over as many rows as there are weights.
func (t *tube) combine(dst, weights []float64) {
	if t.columns > 0 {
		kernel.Combine(dst[:kernel.Padded(t.columns)], t.zeros, t.generators, t.offsets, weights)
	}
}

func (t *tube) extentOf(row []float64) extent {
	all := kernel.AbsSum(row[:kernel.Padded(t.columns)]) * sumRounding
	later := all
	for _, generator := range row[:min(t.states+len(t.oblique), t.columns)] {
		later -= math.Abs(generator)
	}
	return extent{all, later}
}

// close adds the rows of the input under the feedback gain, and sets radius to the box that holds the tube about y.
func (t *tube) close(radius, y, gain []float64) {
	for j := range t.stage {
		row := t.generators[j*t.stride:]
		terms := math.Abs(y[j])
		if j >= t.states {
			weights := gain[(j-t.states)*t.states:][:t.states]
			t.combine(row, weights)
			t.center[j] = kernel.Dot(weights, t.center)
			terms += linalg.AbsDot(weights, radius)
			terms += math.Abs(t.Terminal.Steady[j]) + t.scale[j] // the input may yet be clipped
		}
		t.extent[j] = t.extentOf(row)
		reach := math.Abs(t.center[j]) + t.extent[j].all
		t.slack[j] = stageRounding * (terms + reach)
		radius[j] = reach + t.slack[j]
	}
}

// margin returns the most that the tube adds to normal·y, where normal may be on the planning state alone.
// axis is its only entry, or −1.
func (t *tube) margin(normal []float64, axis int) extent {
	var e extent
	var shift float64
	if axis >= 0 {
		size := math.Abs(normal[axis])
		e = extent{size * t.extent[axis].all, size * t.extent[axis].later}
		shift = normal[axis]*t.center[axis] + size*t.slack[axis]
	} else {
		t.combine(t.direction, normal)
		e = t.extentOf(t.direction)
		shift = kernel.Dot(normal, t.center) + linalg.AbsDot(normal, t.slack)
	}
	return extent{e.all + shift, e.later + shift}
}

// advance moves the tube through a stage's Jacobian, and adds W and a box for what the Jacobian leaves out.
func (t *tube) advance(jacobian *mat.Dense, remainder []float64) {
	added := t.states + len(t.oblique)
	for i := range t.states {
		slopes, row := jacobian.RawRowView(i), t.next[i*t.stride:]
		t.combine(row, slopes)
		t.nextCenter[i] = kernel.Dot(slopes, t.center)
		clear(row[t.columns:kernel.Padded(t.columns+added)])
		if i >= t.n {
			row[t.columns+i] = t.slack[i+t.m] // the last input is a copy of the input
			continue
		}
		t.nextCenter[i] += t.Center[i]
		own := t.box[i] + remainder[i] + linalg.AbsDot(slopes, t.slack) + stageRounding*math.Abs(t.Center[i])
		row[t.columns+i] = own * sumRounding
		for j, generator := range t.oblique {
			row[t.columns+t.states+j] = generator[i]
		}
	}
	t.columns += added
	t.generators, t.next = t.next, t.generators
	t.center, t.nextCenter = t.nextCenter, t.center
}

// section returns the tube's set of states.
func (t *tube) section() (geom.Set, error) {
	flat := make([]float64, t.columns*t.n)
	for i := range t.n {
		for j, entry := range t.generators[i*t.stride:][:t.columns] {
			flat[j*t.n+i] = entry
		}
	}
	return geom.FromGenerators(t.center[:t.n], slices.Collect(slices.Chunk(flat, t.n)))
}
