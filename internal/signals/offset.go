package signals

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Any setpoint is safe, so an offset can be removed by moving the setpoint. Under a constant disturbance the innovation
// tends to a constant, and the offset is linear in that.
// Unlike an integrator, this cannot wind up on an unreachable setpoint.

// maxFilterGain bounds the share of an innovation that enters its filtered value at each step.
const maxFilterGain = 0.2

// addOffsetRemoval filters the innovation, and takes the offset that it would leave off the setpoint.
func (b *builder) addOffsetRemoval() error {
	loop, err := newLinearLoop(b.design, b.Horizon)
	if err != nil {
		return err
	}
	offset, err := loop.offset()
	if err != nil {
		return err
	}
	gain := loop.filterGain()
	filtered := b.Filter.Part(b.n, b.Innovation.Len)
	before := b.Prior.Part(b.n, b.Innovation.Len)
	b.Aim = b.span(b.Aim.Len)
	b.Read = append(b.Read,
		copyOf(b.Aim, b.Diagram.Setpoint),
		plusProduct(b.Aim, linalg.Scaled(-1, offset), before))
	b.Update = append(b.Update,
		Block{To: filtered, From: before, Factor: 1 - gain},
		plus(filtered, gain, b.Innovation))
	return nil
}

// linearLoop is the closed loop while no limit is active.
type linearLoop struct {
	*formulate.Design
	gain, closed *mat.Dense // on the planning state
}

func newLinearLoop(d *formulate.Design, h *ocp.Horizon) (linearLoop, error) {
	_, m, size := d.Dims()
	loop := linearLoop{Design: d, gain: d.Gain}
	planned := !h.Model.FreeStart && !d.IsScaled() // the law of the scaled tube tends to its gain
	if planned {                                   // the plan starts at x
		loop.gain = h.Gains[0].K
	}
	if planned && h.Model.Thetas > 0 { // and its steady state gives way a little
		var onFirst mat.Dense
		onFirst.Augment(loop.gain, d.Steady.Basis.Slice(size, size+m, 0, m))
		center := linalg.FromRows(h.Start.Center.Rows())
		loop.gain = linalg.Product(&onFirst, center.Slice(0, size+m, 0, size))
	}
	loop.closed = d.ClosedLoop(loop.gain)
	if linalg.SpectralRadius(loop.closed) >= 1 {
		return loop, fmt.Errorf("%.0wthe closed loop is not stable, so it has no steady offset to remove; "+
			"lengthen the horizon, or leave P out", formulate.ErrUnstable)
	}
	return loop, nil
}

// output returns y as a function of the planning state.
func (l linearLoop) output() *mat.Dense {
	outputs, _ := l.C.Dims()
	_, _, size := l.Dims()
	return linalg.Sum(linalg.Padded(l.C, outputs, size), linalg.Product(l.D, l.gain))
}

// offset returns the steady offset of y for each constant innovation.
func (l linearLoop) offset() (*mat.Dense, error) {
	n, _, size := l.Dims()
	disturbance := linalg.Identity(n)
	if l.Observed() {
		disturbance = l.Observer.Gain
	}
	_, innovations := disturbance.Dims()
	unpredicted, decay := l.DuringDelay()

	// The planning state settles at (I − closed)⁻¹ times what disturbs it. Doubling finds that in any units.
	planned := linalg.Padded(linalg.Product(decay, disturbance), size, innovations)
	for power := l.closed; power.Norm(1) > 0; power = linalg.Product(power, power) {
		planned = linalg.Sum(planned, linalg.Product(power, planned))
	}
	offset := linalg.Sum(linalg.Product(l.output(), planned), linalg.Product(l.C, unpredicted, disturbance))
	if !l.Observed() {
		return offset, nil
	}
	// C(x − x̂) is part of the innovation, if C is made of measurements.
	shares, ok := combinationOf(linalg.Copy(l.Cm), l.C)
	if !ok {
		return nil, fmt.Errorf("%.0wan offset can only be removed from outputs that are measured, "+
			"and C has a row that Cm does not give. Measure it in Cm, or leave it out of C", ocp.ErrInvalid)
	}
	return linalg.Sum(offset, shares), nil
}

// filterGain makes the filter no faster than the outputs follow their setpoints, so that an error in the model does not
// make the two ring. A slow pole that the outputs hardly show does not slow it down.
func (l linearLoop) filterGain() float64 {
	_, _, size := l.Dims()
	outputs, _ := l.C.Dims()
	first := l.Reference().Slice(0, size, 0, outputs) // less the error after a unit step of each setpoint
	settling := 1.0                                   // a number of steps from which on each has less than 1/e left
	for steps, power := 1.0, l.closed; power.Norm(1) > 0; steps, power = 2*steps, linalg.Product(power, power) {
		left := linalg.Product(l.output(), power, first)
		for i := range outputs {
			if math.Abs(left.At(i, i)) > 1/math.E {
				settling = 2 * steps
			}
		}
	}
	// The samples may miss the peaks of an oscillation, for which the factor of a half leaves room.
	return min(maxFilterGain, max(1-linalg.SpectralRadius(l.closed), 0.5/settling))
}

// combinationOf returns Γ with Γ·rows = wanted, or false if there is none.
func combinationOf(rows, wanted *mat.Dense) (*mat.Dense, bool) {
	count, _ := rows.Dims()
	var shares [][]float64
	for _, row := range linalg.Rows(wanted) {
		both := linalg.FromRows(slices.Concat(linalg.Rows(rows), [][]float64{row}))
		null := linalg.NullSpace(both.T())
		if null == nil || linalg.IsZero(null.RawRowView(count)) {
			return nil, false
		}
		last := null.RawRowView(count)
		shares = append(shares, linalg.Times(-1/floats.Dot(last, last), linalg.Apply(null, last)[:count]))
	}
	return linalg.FromRows(shares), true
}
