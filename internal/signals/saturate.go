package signals

import (
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// SaturationTolerance is the share of a limit by which an input may pass it. It is above
// the solver's tolerance, so that an input from a feasible plan is never changed.
const SaturationTolerance = 1e-9

// saturator holds the limits on (u⁻, u).
type saturator struct {
	limits       ocp.Halfspaces
	matrix       kernel.Matrix
	bounds       kernel.Bounds // with SaturationTolerance
	lower, upper []float64     // the same as a box on u, if they are one
	inputs       []float64     // (u⁻, u)
}

func newSaturator(limits ocp.Halfspaces, m int) saturator {
	s := saturator{
		limits: ocp.Halfspaces{Normals: limits.Normals, Offsets: slices.Clone(limits.Offsets)},
		matrix: kernel.FromRows(limits.Normals, 2*m),
		bounds: kernel.NewBounds(linalg.Times(1+SaturationTolerance, limits.Offsets)),
		inputs: make([]float64, 2*m),
	}
	if lower, upper := (ocp.Halfspaces{Normals: limits.Normals, Offsets: s.bounds}).Box(2 * m); lower != nil {
		s.lower, s.upper = lower[m:], upper[m:]
	}
	return s
}

// setOffset moves a limit.
func (s *saturator) setOffset(row int, offset float64) {
	if offset == s.limits.Offsets[row] {
		return
	}
	s.limits.Offsets[row] = offset
	s.bounds[row] = offset + SaturationTolerance*math.Abs(offset)
	s.lower = nil
}

// withinBox is the quick test that most inputs pass.
func (s *saturator) withinBox(u []float64) bool {
	if len(s.lower) != len(u) {
		return false
	}
	for j, v := range u {
		if !(s.lower[j] <= v && v <= s.upper[j]) {
			return false
		}
	}
	return true
}

// saturate brings u within the limits. It moves there one entry at a time from the last input, which keeps them all.
// For boxes that is to clip each entry.
func (s *saturator) saturate(u, last []float64) {
	m := len(u)
	now := s.inputs[m:]
	kernel.Copy(s.inputs, last)
	kernel.Copy(now, u)
	if s.matrix.Excess(s.inputs, s.bounds) <= 0 {
		return
	}
	copy(now, last)
	for j, wanted := range u {
		step := wanted - now[j]
		for i, row := range s.limits.Normals {
			room := max(s.limits.Offsets[i]-kernel.Dot(row, s.inputs), 0)
			if a := row[m+j]; a*step > room {
				step = room / a
			}
		}
		now[j] += step
	}
	copy(u, now)
}
