package tubempc

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
)

var (
	feasibilityFrom     = flag.Int("feasibility.from", 0, "the first seed of the sweep of feasibility")
	feasibilityProblems = flag.Int("feasibility.problems", 3000, "the number of its random problems")
)

// decades returns a number whose logarithm is uniform between the given powers of ten.
func (d dice) decades(low, high float64) float64 { return math.Pow(10, d.between(low, high)) }

// trackingSpec returns a tracking problem of the kind that is hard on the solver:
// it may be stiff, and its cost may see one state alone.
func (d dice) trackingSpec() Spec {
	n, m := 2+d.IntN(2), 1+d.IntN(4)/3
	base := d.spec(n, m)
	s := Spec{A: base.A, B: base.B, Q: base.Q, R: base.R, N: 2 + d.IntN(19), Setpoints: []Setpoint{{0, make([]float64, m)}}}
	s.X, s.U, s.W = d.box(n, 8, false), d.box(m, 1, false), d.box(n, 0.05, false)
	s.C = d.matrix(m, n)
	if d.oneIn(2) { // the last state dies out in a step, and hardly acts on the others
		a := linalg.Copy(s.A)
		for i := range n {
			a.Set(i, n-1, a.At(i, n-1)*d.decades(-5, -1))
		}
		s.A = a
	}
	if !d.oneIn(3) {
		if d.oneIn(2) {
			s.C = linalg.Padded(linalg.Identity(m), m, n)
		}
		s.Q = linalg.Scaled(d.decades(-1, 2), linalg.Product(s.C.T(), s.C))
	}
	if d.oneIn(4) {
		s.DU = d.box(m, 1, false)
	}
	if d.oneIn(4) {
		s.Tube = Growing
	}
	if d.oneIn(6) {
		s.Delay = 1 + d.IntN(2)
	}
	if d.oneIn(8) {
		s.V, s.Cm = d.box(2, 0.01, false), d.matrix(2, n)
	}
	return s
}

// trackingSets draws such problems until one has a tube that fits, and a loop that is fast enough for a quick test.
func (d dice) trackingSets() TubeSets {
	const slowestPole = 0.85
	for {
		p := must(NewProblem(d.trackingSpec()))
		plant, gain, err := p.tuningProblem()
		if err != nil || linalg.SpectralRadius(linalg.Sum(plant.A, linalg.Product(plant.B, gain))) > slowestPole {
			continue
		}
		sets, err := p.TubeSets()
		if fit := (*FitError)(nil); errors.As(err, &fit) {
			sets, err = must(p.WithDisturbanceScale(fit.Scale * d.between(0.2, 0.95))).TubeSets()
		}
		if err == nil {
			return sets
		}
	}
}

// keepsStateLimits reports whether a plan follows the dynamics, and keeps the state limits with the margins that it needs.
func keepsStateLimits(sets TubeSets, x []float64, move Move) bool {
	const tolerance = 1e-8
	p, plan := sets.Problem(), move.Plan
	for _, l := range sets.Limits() {
		if l.Set != "X" {
			continue
		}
		if p.form.PlansOnState() && floats.Dot(l.Normal, linalg.Minus(x, plan.States[0])) > l.Margin+tolerance*l.Offset {
			return false
		}
		for k, v := range plan.Inputs {
			next := floats.Dot(l.Normal, p.Plant()(plan.States[k], v))
			if math.Abs(next-floats.Dot(l.Normal, plan.States[k+1])) > tolerance*l.Offset {
				return false
			}
			if p.spec.Tube == Rigid && next > l.Offset-l.Margin+tolerance*l.Offset {
				return false
			}
		}
	}
	return true
}

// verdict returns "plan", "infeasible" or the error of a first step.
func verdict(ctrl Controller, x []float64) string {
	switch move, err := ctrl.Solve(x); {
	case err == nil && !keepsStateLimits(ctrl.Sets(), x, move):
		return "a plan past its limits"
	case err == nil:
		return "plan"
	case errors.Is(err, ErrInfeasible):
		return "infeasible"
	case errors.Is(err, ErrNumerical):
		return "numerical"
	default:
		return err.Error()
	}
}

// edgeAlong returns how far the feasible set reaches along a direction, to a part in a thousand.
func edgeAlong(ctrl Controller, direction []float64) float64 {
	inside, outside := 0.0, 50/floats.Norm(direction, math.Inf(1))
	for outside-inside > 1e-3*outside && outside > 1e-6 {
		middle := (inside + outside) / 2
		if verdict(ctrl, linalg.Times(middle, direction)) == "plan" {
			inside = middle
		} else {
			outside = middle
		}
	}
	return inside
}

// outputReach returns the size of each output at the limits on the state.
func outputReach(spec Spec) []float64 {
	_, upper, _ := spec.X.Bounds()
	return column(linalg.Rows(spec.C), func(row []float64) float64 { return linalg.AbsDot(row, upper) })
}

// The feasible set is convex and holds the origin. So it holds every state short of its edge, and none beyond.
// Neither the setpoint, nor its weight, nor a factor on the whole cost, nor the units are part of that set.
func TestFeasibilityDoesNotDependOnSetpointWeightsOrUnits(t *testing.T) { checkFeasibility(t, 0, 150) }

func checkFeasibility(t *testing.T, from, problems int) {
	solves, wrong := 0, map[string]int{}
	for seed := from; seed < from+problems; seed++ {
		d := dice{rand.New(rand.NewPCG(uint64(seed), 21))}
		sets := d.trackingSets()
		spec := sets.Problem().Spec()
		n, m := spec.B.Dims()
		exact, direction := must(sets.Controller(Exact)), d.vector(n)
		edge := edgeAlong(exact, direction)
		if edge < 1e-6 { // the inputs hardly act, and the feasible set is a speck that the search does not resolve
			continue
		}
		check := func(change string, ctrl Controller, units []float64) {
			for share, want := range map[float64]string{0: "plan", 0.5: "plan", 0.97: "plan", 1.03: "infeasible", 2: "infeasible"} {
				x := linalg.Times(share*edge, direction)
				floats.Mul(x, units)
				solves++
				if got := verdict(ctrl, x); got != want {
					wrong[fmt.Sprintf("%s: %s for %s", change, got, want)]++
					t.Logf("seed %d, %s, at %v of the edge: %s, want %s", seed, change, share, got, want)
				}
			}
		}
		setpoint := func(size float64) []float64 {
			r := linalg.Times(size, d.vector(m))
			floats.Mul(r, outputReach(spec))
			return r
		}
		same := column(make([]float64, n), func(float64) float64 { return 1 })
		for _, size := range []float64{1, 1e4, 1e7} {
			if ctrl, err := exact.WithSetpoint(setpoint(size)); err == nil { // one that rounding would blur is refused
				check(fmt.Sprintf("a setpoint of %g limits", size), ctrl, same)
			}
		}

		units := column(make([]float64, n+m), func(float64) float64 { return d.decades(-6, 6) })
		other := inUnits(spec, units[:n], units[n:])
		factor := d.decades(-6, 6)
		other.Q, other.R = linalg.Scaled(factor, other.Q), linalg.Scaled(factor, other.R)
		other.SetpointWeight = linalg.Scaled(factor*d.decades(-3, 8), linalg.Identity(m))
		other.Setpoints = []Setpoint{{0, setpoint(1)}}
		ctrl, err := must(NewProblem(other)).Controller(Exact)
		if err != nil {
			wrong["design: "+err.Error()]++
			continue
		}
		check("other weights and units", ctrl, units[:n])
	}
	t.Logf("%d problems, %d first steps", problems, solves)
	for kind, count := range wrong {
		t.Errorf("%d times %s", count, kind)
	}
}

func TestSweepOfFeasibility(t *testing.T) {
	if !sweeping() {
		t.Skip("set TUBEMPC_SWEEP=1")
	}
	checkFeasibility(t, *feasibilityFrom, *feasibilityProblems)
}
