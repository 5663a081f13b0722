package signals

import (
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Unround sets dst to a planning state that x may be the float32 rounding of, and that is more likely to have a plan.
// That is x moved back onto the limits that it passes by rounding or, if x is in float32, x moved towards the origin.
func Unround(dst, x []float64, design *formulate.Design) (ok bool) {
	n, _, _ := design.Dims()
	copy(dst, x)
	state := dst[:n]
	for _, l := range design.Limits {
		excess := kernel.Dot(l.State, state) - l.Room
		if excess <= 0 || !linalg.IsZero(l.Input) || l.IsSoft() {
			continue
		}
		if excess > ocp.StateRounding*(linalg.AbsDot(l.State, state)+linalg.AbsDot(l.State, design.Origin.State)) {
			return false
		}
		kernel.AddScaled(state, -excess/kernel.Dot(l.State, l.State), l.State)
		ok = true
	}
	for _, v := range x[:n] {
		if float64(float32(v)) != v {
			return ok
		}
	}
	for i := range state {
		state[i] *= 1 - ocp.StateRounding
	}
	return true
}
