package formulate

import (
	"math"

	"github.com/tubempc/tubempc/internal/linalg"
)

// SubtractedSizes returns, for the stacked planning state and input, the size of what a step takes off the user's
// signals: the origin, and the steady state for the largest measured disturbance. What is left carries the rounding of
// that. It is nil if nothing is taken off.
func (d *Design) SubtractedSizes() []float64 {
	largest := make([]float64, d.Forecast.Disturbances())
	for j := range largest {
		largest[j] = math.Abs(d.Origin.Disturbance[j])
		if d.Forecast.Bounded() {
			largest[j] += max(-d.Forecast.Lower[j], d.Forecast.Upper[j])
		}
	}
	if d.Origin.IsZero() && linalg.IsZero(largest) {
		return nil
	}
	sizes := d.StageOrigin()
	for i, origin := range sizes {
		sizes[i] = math.Abs(origin)
		if len(largest) > 0 {
			sizes[i] += linalg.AbsDot(d.Rejection.RawRowView(i), largest)
		}
	}
	return sizes
}
