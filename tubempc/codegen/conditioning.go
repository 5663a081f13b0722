package codegen

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/tubempc"
)

// A solve that fails is harmless while there is a plan to fall back on. The first step has none, and is held to more.
const (
	// maxAmplification bounds the inverse of the squared sine between an active row and the others,
	// as a float Gram matrix has errors of 1e-7.
	maxAmplification = 2e5
	// maxFirstAmplification is that of the first step. At twice as much, the input of a random problem was 2% off.
	maxFirstAmplification = 3e4
	// maxSoftAmplification is that of any step with soft limits. Heavy weights make their rows nearly dependent,
	// and the careful method is there for that.
	maxSoftAmplification = 1e8
	// maxFirstRowError is the share of its limit by which one rounding of each multiplier may move an active row in the
	// first step. From twice as much on, the solver was seen to lose track of which rows are violated.
	maxFirstRowError = 2e-2
)

// conditioning is how the QP of one step magnifies the rounding of a float.
type conditioning struct{ amplification, rowError float64 }

// checkConditioning refuses a problem if float cannot be trusted to solve the QPs of the recorded loop.
func (g *generator) checkConditioning() error {
	for step, c := range g.conditionings() {
		bound := maxAmplification
		if step == 0 {
			bound = maxFirstAmplification
		}
		if g.Horizon.Model.Soft {
			bound = maxSoftAmplification
		}
		if !(c.amplification <= bound) {
			return fail(tubempc.ErrNumerical, "the problem is too ill-conditioned for float: the limits that are "+
				"active on the way from its start are so nearly dependent that they magnify rounding %.2g times, "+
				"and float can take %.0g. %s", c.amplification, bound, singleCure)
		}
		if step == 0 && !(c.rowError <= maxFirstRowError) {
			return fail(tubempc.ErrNumerical, "the problem is too ill-conditioned for float: at its start the cost "+
				"presses so hard on the limits that rounding moves them by %.2g%%, and float can take %g%%. "+
				"%s, or weigh the input or its rate more", 100*c.rowError, 100*maxFirstRowError, singleCure)
		}
	}
	return nil
}

// conditionings solves the QP at each recorded step.
func (g *generator) conditionings() (list []conditioning) {
	if method := g.ctrl.Method(); method != tubempc.Safe && method != tubempc.Exact {
		return nil
	}
	d, run := g.Diagram, g.record
	running, qp := signals.New(d), ocp.NewQP(g.Horizon)
	for t, u := range run.inputs {
		if g.Design.Tracking {
			running.SetSetpoint(run.setpoints[t])
		}
		if d.Preview != nil {
			running.Tell(run.scenario.From(t, d.Preview.Steps))
		}
		x, _ := running.PlanningState(g.measurement(run, t)) // the loop has taken this step
		switch {
		case d.Preview != nil:
			running.UseTold()
			x, _ = running.AboutForecast()
			running.Load(qp, false)
		case d.LinearCost.Len > 0:
			qp.SetLinearCosts(running.Get(d.LinearCost))
		default:
			qp.SetTarget(running.Get(d.Target))
		}
		qp.SetState(x)
		qp.ColdStart()
		list = append(list, conditioningOf(qp, qp.Solve(activeset.Unlimited)))
		running.Apply(u)
	}
	return list
}

func conditioningOf(qp *ocp.QP, result activeset.Result) conditioning {
	active, multipliers := qp.WorkingSet()
	if result.Outcome > activeset.Feasible || len(active) == 0 || result.Cost == 0 {
		return conditioning{}
	}
	// Rows that nearly fix the start make ν, which is about the sum of their parts on that, far larger than the plan.
	products, starts := qp.Horizon().Products(active)
	nu := make([]float64, qp.Horizon().Start.InZ)
	for slot, start := range starts {
		floats.AddScaled(nu, multipliers[slot], start)
		products[slot][slot] += qp.Softness(active[slot])
	}
	largest := floats.Dot(nu, nu) / result.Cost
	_, inverse, ok := linalg.Root(linalg.FromRows(products))
	if !ok {
		return conditioning{amplification: math.Inf(1)}
	}
	for i, row := range linalg.Rows(inverse) {
		largest = max(largest, products[i][i]*floats.Dot(row, row))
	}
	terms := absProduct(products, each(multipliers, math.Abs))
	return conditioning{amplification: largest, rowError: unitRounding * slices.Max(terms)}
}
