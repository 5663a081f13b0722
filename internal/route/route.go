// Package route says how a step reached its plan, for every method.
package route

import "fmt"

// Route says how a step reached its plan.
type Route int

// The routes.
const (
	// Scratch: no earlier plan covered the state, so the problem was solved in full.
	Scratch Route = iota + 1
	// Optimal: the plan is certified optimal.
	Optimal
	// Improved: the budget ran out, and the plan is cheaper than the shifted one.
	Improved
	// Shifted: the last plan, one step on.
	Shifted
	// Iterated: a fixed number of iterations of Algorithm 1, with no certificate.
	Iterated
	// Recovered: no plan keeps all limits, and the input is that of the plan that breaks them least.
	Recovered
	// Unstated: a user's law gave the input, and named no route.
	Unstated
)

// String returns the route's name in lower case.
func (r Route) String() string {
	if r < Scratch || r > Unstated {
		return fmt.Sprintf("Route(%d)", int(r))
	}
	return [...]string{"scratch", "optimal", "improved", "shifted", "iterated", "recovered", "unstated"}[r-Scratch]
}

// Report describes a step.
type Report struct {
	Route Route
	// Cost is J of the plan.
	Cost float64
	// Gap bounds how far Cost lies above the optimal cost. It is +Inf for Iterated and Recovered.
	Gap float64
	// Iterations counts those of Algorithm 1, and Changes those of the active set.
	Iterations, Changes int
}
