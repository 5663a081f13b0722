package tubempc

import (
	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/route"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/internal/store"
)

// lookup is the planner of Explicit. Its map stores only the input, so it solves for the plan when that is asked for.
// It also solves where the map has no answer: outside the feasible set, and in regions too thin for a stored law.
type lookup struct {
	law        explicit.Map
	exact      online
	states     int
	parameters []float64 // the planning state, and then the setpoint
	u          []float64
	solved     bool // exact has been run on the state
	online     bool // and gave the input
}

func newLookup(law explicit.Map, exact online, model *ocp.Model) *lookup {
	parameters, _ := law.Dims()
	return &lookup{
		law:        law,
		exact:      exact,
		states:     model.States,
		parameters: make([]float64, parameters),
		u:          make([]float64, model.Inputs),
	}
}

func (l *lookup) track(s *signals.Signals, d *signals.Diagram) {
	copy(l.parameters[l.states:], s.Get(d.Aim))
	l.exact.track(s, d)
}

func (l *lookup) Step(x []float64) ([]float64, error) {
	if err := ocp.CheckState(x, l.states); err != nil {
		return nil, err
	}
	copy(l.parameters, x)
	l.online = l.law.Evaluate(l.u, l.parameters) != nil
	l.solved = l.online
	if !l.online {
		return l.u, nil
	}
	l.exact.Reset()
	return l.exact.Step(x)
}

// solver returns exact after a step from the state.
// If rounding at the edge of the feasible set makes that step fail, it has no plan.
func (l *lookup) solver() online {
	if !l.solved {
		l.exact.Reset()
		_, _ = l.exact.Step(l.parameters[:l.states])
		l.solved = true
	}
	return l.exact
}

// Route does not solve.
func (l *lookup) Route() route.Route {
	if l.online && l.exact.Route() == route.Recovered {
		return route.Recovered
	}
	return route.Optimal
}

func (l *lookup) Report() route.Report {
	switch {
	case l.Route() == route.Recovered:
		return l.exact.Report()
	case l.solver().Nominal() == nil:
		return route.Report{Route: route.Optimal, Cost: missing}
	}
	return route.Report{Route: route.Optimal, Cost: l.exact.Report().Cost}
}

func (l *lookup) Nominal() []float64         { return l.solver().Nominal() }
func (l *lookup) Steady() []float64          { return l.solver().Steady() }
func (l *lookup) WritePlan(y []float64) bool { return l.solver().WritePlan(y) }
func (l *lookup) Reset()                     {}
func (l *lookup) Write(*store.Writer)        {}
func (l *lookup) Read(*store.Reader, int)    {}
