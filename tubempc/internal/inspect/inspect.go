// Package inspect answers what studies and figures ask about a problem's own states and inputs, whatever else its
// controller plans with. It reads the design value, and answers in the user's units unless it says otherwise.
package inspect

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/tubempc"
)

// Form returns the problem in deviations, with all defaults filled in. That of the zero Problem is empty.
func Form(p tubempc.Problem) *formulate.Spec {
	if held := parts.Of(p); held != nil {
		return held.Spec
	}
	return &formulate.Spec{}
}

// Deviation returns a state less the origin's.
func Deviation(p tubempc.Problem, x []float64) []float64 {
	return linalg.Minus(x, Form(p).Origin.State)
}

// Measured returns what the controller is given for the state x, without noise.
func Measured(p tubempc.Problem, x []float64) []float64 {
	f := Form(p)
	if !f.Observed() {
		return x
	}
	return linalg.Plus(f.Origin.Measured, linalg.Apply(f.Cm, Deviation(p, x)))
}

// unseenShare is the weight of what P does not see, beside what it does: small, but far above rounding.
const unseenShare = 1e-2

// Metric returns a positive definite weight by which to measure a Deviation, in any units. It is P where that is
// definite. Otherwise each state also counts by itself: by its entry of P, or of Q, or failing those by its size.
func Metric(sets tubempc.TubeSets) *mat.Dense {
	p := sets.Problem()
	n, _ := p.Dims()
	weight := linalg.Copy(sets.P().Slice(0, n, 0, n))
	if linalg.Definite(weight) {
		return weight
	}
	q, sizes := Form(p).Q, sizes(sets)
	var largest float64
	for i, size := range sizes {
		largest = max(largest, (weight.At(i, i)+q.At(i, i))*size*size)
	}
	for i, size := range sizes {
		own := max(weight.At(i, i), q.At(i, i), cmp.Or(largest, 1)/(size*size))
		weight.Set(i, i, weight.At(i, i)+unseenShare*own)
	}
	return weight
}

// sizes returns how far each state is from the origin at its start, at its limits, or in the tube, and 1 if nowhere.
func sizes(sets tubempc.TubeSets) []float64 {
	p := sets.Problem()
	lower, upper, _ := sets.Tube().Bounds()
	deviations := [][]float64{lower, upper}
	lowest, highest, _ := p.Spec().X.Bounds() // none if X is absent
	for _, x := range [][]float64{p.Start(), lowest, highest} {
		if x != nil {
			deviations = append(deviations, Deviation(p, x))
		}
	}
	n, _ := p.Dims()
	list := make([]float64, n)
	for i := range list {
		for _, deviation := range deviations {
			if deviation != nil && !math.IsInf(deviation[i], 0) {
				list[i] = max(list[i], math.Abs(deviation[i]))
			}
		}
		list[i] = cmp.Or(list[i], 1)
	}
	return list
}

// Disturbed reports whether the problem has a W, a V or an error in its forecasts.
func Disturbed(p tubempc.Problem) bool { return Form(p).Disturbed() }

// HasRates reports whether the controller plans with the last input.
func HasRates(p tubempc.Problem) bool { return Form(p).Rates }

// InputBefore returns u0, with its default.
func InputBefore(p tubempc.Problem) []float64 {
	if stated := p.Spec().U0; stated != nil {
		return stated
	}
	f := Form(p)
	if f.U0 == nil {
		return slices.Clone(f.Origin.Input)
	}
	return linalg.Plus(f.Origin.Input, f.U0)
}

// FirstSetpoint returns the setpoint that a controller starts with, or nil if it takes none.
// It is NaN for an output that is not tracked.
func FirstSetpoint(p tubempc.Problem) []float64 {
	if !p.Tracks() {
		return nil
	}
	f, spec, scenario := Form(p), p.Spec(), p.Scenario()
	var first []float64
	switch point := spec.OperatingPoint; {
	case len(spec.Setpoints) > 0:
		first = spec.Setpoints[0].Value
	case point.Y != nil:
		first = point.Y
	default: // the output of the operating point, whose parts are zero by default
		first = make([]float64, len(f.Origin.Output))
		for i, factor := range []*mat.Dense{f.C, f.D, f.Forecast.Dd} {
			if part := [][]float64{point.X, point.U, point.D}[i]; part != nil {
				first = linalg.Plus(first, linalg.Apply(factor, part))
			}
		}
	}
	for i := range first {
		if references := scenario[fmt.Sprint("r", i+1)]; references != nil && len(spec.Setpoints) == 0 {
			first[i] = references[0]
		}
		if f.Null != nil && f.Null[i] {
			first[i] = math.NaN()
		}
	}
	return first
}

// ScenarioSteps returns the length of the scenario's longest signal.
func ScenarioSteps(p tubempc.Problem) (steps int) {
	for _, values := range p.Scenario() {
		steps = max(steps, len(values))
	}
	return steps
}

// Conditions says what a first step depends on beside the state, such as ", after u = [0]". It is empty if nothing.
func Conditions(p tubempc.Problem) (text string) {
	if HasRates(p) || p.Delay() > 0 {
		text += fmt.Sprintf(", after u = %.4g", InputBefore(p))
	}
	if Form(p).Forecast.Taken {
		return text + ", as the scenario begins"
	}
	if p.Tracks() {
		text += strings.ReplaceAll(fmt.Sprintf(", setpoint %.4g", FirstSetpoint(p)), "NaN", "free")
	}
	return text
}

// Caveat is what every summary of a problem with no terminal set says, and empty for any other.
func Caveat(p tubempc.Problem) string {
	if !Form(p).NoTerminal || p.Spec().Tube == tubempc.Proved { // which has a terminal set of its own
		return ""
	}
	return "With no terminal set, nothing is guaranteed."
}
