// Package tube says how far the real signals can lie from a plan, and how a plan goes on to the next step.
// That is all that the rest of the controller knows of a tube. Each kind has a file.
package tube

import (
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Tube is a way to keep the error between the planning state and the plan bounded. It is immutable.
type Tube interface {
	// Name is the kind in lower case.
	Name() string
	// Error returns the set in which the real (planning state, input) lies about each stage of a plan.
	Error() Series
	// Start returns the set of x − q₀, within which a plan may choose its first state.
	Start() nearest.Summands
	// StartFacets returns the facets of that set if a map may need them, and there are no more than limit.
	// Otherwise it returns the zero Polyhedron.
	StartFacets(limit int) (geom.Polyhedron, error)
	// TerminalDisturbance returns the set by which a step can move the last state of a shifted plan.
	// The terminal set must be invariant against it.
	TerminalDisturbance(horizon int) (geom.Sum, error)
	// NewShifter returns a shifter for the plans of a QP that was stated for this tube.
	NewShifter(qp *ocp.QP) Shifter
}

// Shifter carries a plan on to the next step. It is for one goroutine, and allocates nothing.
type Shifter interface {
	// Covers reports whether the last plan, shifted, is a plan for x. It is asked only after a disturbance that
	// was not seen to be one that the tube is made for.
	Covers(last *ocp.Solution, x []float64) bool
	// Shift sets next to last, one stage on, and ended with the terminal law. It returns the most by which next passes
	// a hard row.
	// That is rounding if the terminal set is invariant and the disturbance is one that the tube is made for.
	Shift(next, last *ocp.Plan, x []float64) (violation float64)
}

// ShiftTolerance is the share of a limit by which a shifted plan may pass it: the
// solver's own tolerance, and that to which the terminal set is invariant.
const ShiftTolerance = 1e-9

// origin returns the set {0}.
func origin(dim int) (geom.Sum, error) {
	point, err := geom.FromGenerators(make([]float64, dim), nil)
	if err != nil {
		return geom.Sum{}, err
	}
	return geom.SumOf(point)
}
