package realtime

import "github.com/tubempc/tubempc/internal/route"

// Route says how a step reached its plan.
type Route int

// The routes. Iterated is that of Parallel; the others are those of Safe.
const (
	// Scratch: no earlier plan covered the state, so the problem was solved in full.
	Scratch = Route(route.Scratch)
	// Optimal: the plan is certified optimal.
	Optimal = Route(route.Optimal)
	// Improved: the budget ran out, and the plan is cheaper than the shifted one.
	Improved = Route(route.Improved)
	// Shifted: the last plan, one step on.
	Shifted = Route(route.Shifted)
	// Iterated: a fixed number of iterations of Algorithm 1, with no certificate.
	Iterated = Route(route.Iterated)
)

// String returns the route's name in lower case.
func (r Route) String() string { return route.Route(r).String() }

// Report describes a step.
type Report struct {
	Route Route
	// Cost is J of the plan.
	Cost float64
	// Gap bounds how far Cost lies above the optimal cost. It is +Inf for Iterated.
	Gap float64
	// Iterations counts those of Algorithm 1, and Changes those of the active set.
	Iterations, Changes int
}

func reportOf(r route.Report) Report {
	return Report{Route: Route(r.Route), Cost: r.Cost, Gap: r.Gap, Iterations: r.Iterations, Changes: r.Changes}
}
