package formulate

import (
	"slices"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// A soft limit is tightened as a hard one is, but is no part of the terminal set or of the limits on the steady state.
// So a plan exists whenever the hard limits allow one.

// IsSoft reports whether a plan may pass the limit.
func (l Limit) IsSoft() bool { return l.Weight > 0 }

// softness returns the σ of package ocp.
func (l Limit) softness() float64 {
	if !l.IsSoft() {
		return 0
	}
	return 1 / l.Weight
}

// HasSoftLimits reports whether any limit is soft.
func (s *Spec) HasSoftLimits() bool { return slices.ContainsFunc(s.Limits, Limit.IsSoft) }

// terminalRow says where a row on the last state comes from.
type terminalRow struct {
	normal           []float64 // on (q̃_N, θ)
	offset, softness float64
	limit            int // the limit that it is at stage N, or NoLimit
}

// NoLimit marks a terminal row that is not simply a limit at stage N.
const NoLimit = -1

// lastStateRows returns the limits on the state that the terminal set does not hold, given their offsets at stage N.
func (d *Design) lastStateRows(offsets []float64) (rows []terminalRow) {
	_, _, size := d.Dims()
	for i, l := range d.Limits {
		if linalg.IsZero(l.Input) && (d.NoTerminal || l.IsSoft()) {
			row := d.Row(l)
			normal := slices.Concat(row[:size], ocp.ThetaPart(d.Steady.freeBasis(), row))
			rows = append(rows, terminalRow{normal, offsets[i], l.softness(), i})
		}
	}
	return rows
}

// softSteadyRows makes the steady state pay for passing a soft limit. It would do so for good, so its weight is raised
// as that of the setpoint is. A setpoint beyond a soft limit then strikes the balance that a stage's cost does.
func (d *Design) softSteadyRows() (rows []terminalRow) {
	_, _, size := d.Dims()
	for i, l := range d.Limits {
		if part := ocp.ThetaPart(d.Steady.freeBasis(), d.Row(l)); l.IsSoft() && !linalg.IsZero(part) {
			normal := slices.Concat(make([]float64, size), part)
			rows = append(rows, terminalRow{normal, d.Offsets[i], l.softness() / defaultOffsetWeight, NoLimit})
		}
	}
	return rows
}
