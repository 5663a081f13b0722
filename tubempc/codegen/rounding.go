package codegen

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/tubempc"
)

// Rounding acts as one more disturbance, within a box that follows the size of the signals. The tube gain
// damps it like any other, so each limit gives up the support of its invariant set, and the solver's tolerances.

const (
	unitRounding = 0x1p-24
	// stepRounding is the error of a step as a share of its terms: four roundings of its own, and four that the monitor forgives.
	stepRounding = 8 * unitRounding
	// tubeRounding is how far x − q₀ may lie outside Z, as a share of the size of the data: the root of TOUCHING, and the search's own rounding.
	tubeRounding = 1.5e-6
	// leastFeasible is the least tolerance of a row. The rounding of a sweep over many stages is not far below it.
	leastFeasible = 1e-5
	// singleOriginShare is how much the operating point counts among the terms of a step. A signal is rounded once
	// at that magnitude, which the monitor forgives, and is a deviation from then on.
	singleOriginShare = 0.25
	// maxTerms bounds a sum over the steps of a loop's response. One that has not died away by then is refused.
	maxTerms = 100_000
)

// ranges are bounds on the magnitudes of the state and input together, and of the setpoints.
type ranges struct{ signals, setpoints []float64 }

// reach is how large the signals are seen to get, and how large the limits let them.
type reach struct{ seen, allowed ranges }

func (r reach) widened(factor float64) ranges {
	widen := func(seen, allowed []float64) []float64 {
		wide := make([]float64, len(seen))
		for i := range wide {
			wide[i] = max(min(factor*seen[i], allowed[i]), 0)
		}
		return wide
	}
	return ranges{widen(r.seen.signals, r.allowed.signals), widen(r.seen.setpoints, r.allowed.setpoints)}
}

// absProduct returns |m|·v. An infinite entry of v counts only where m sees it.
func absProduct(m [][]float64, v []float64) []float64 {
	return each(m, func(row []float64) (sum float64) {
		for j, a := range row {
			if a != 0 {
				sum += math.Abs(a) * v[j]
			}
		}
		return sum
	})
}

// underGain returns the stage rows and then the terminal rows, as rows on the planning state under the tube gain.
func underGain(model *ocp.Model) [][]float64 {
	n := model.States
	stage := each(model.StageRows.Rows, func(a []float64) []float64 { return linalg.Plus(a[:n], linalg.Apply(model.Gain.T(), a[n:])) })
	return append(stage, model.TerminalRows.Rows...)
}

// unreachableHeadroom is how many times past what the limits allow a setpoint may lie.
const unreachableHeadroom = 16

func (g *generator) reach() (r reach) {
	w, model := g.Design, g.Horizon.Model
	n, m, _ := w.Dims()
	seen, allowed := slices.Concat(peaks(g.record.states, n), peaks(g.record.inputs, m)), slices.Repeat([]float64{math.Inf(1)}, n+m)
	// A state is also taken to get as far as where it alone would bring the loop to a limit.
	for j, steepest := range peaks(underGain(model), model.States)[:n] {
		if steepest > 0 {
			seen[j] = max(seen[j], 1/steepest)
		}
	}
	for j, input := range absProduct(linalg.Rows(model.Gain), padded(seen[:n], model.States)) {
		seen[n+j] = max(seen[n+j], input)
	}
	var limits ocp.Halfspaces
	for _, l := range w.Limits {
		if row := w.Row(l); linalg.IsZero(row[n:model.States]) && !l.IsSoft() { // a rate bounds no signal
			limits.Append(slices.Concat(l.State, l.Input), l.Room)
		}
	}
	if set, err := limits.Set(n + m); err == nil {
		for j := range allowed {
			upper, upperErr := set.Support(linalg.Axis(n+m, j, 1))
			if lower, err := set.Support(linalg.Axis(n+m, j, -1)); err == nil && upperErr == nil {
				allowed[j] = max(upper, lower)
			}
		}
	}
	if g.Diagram.Preview != nil { // a bound may move out
		recorded := slices.Concat(peaks(g.record.states, n), peaks(g.record.inputs, m))
		allowed = linalg.Times(leastHeadroom, peaks([][]float64{allowed, recorded}, n+m))
	}
	r.seen.signals, r.allowed.signals = seen, allowed
	if w.Tracking {
		given := g.largestSetpoints()
		r.seen.setpoints, r.allowed.setpoints = absProduct(sideBySide(w.C, w.D), r.widened(1).signals), absProduct(sideBySide(w.C, w.D), allowed)
		for i, v := range given {
			r.seen.setpoints[i], r.allowed.setpoints[i] = max(r.seen.setpoints[i], v), max(unreachableHeadroom*r.allowed.setpoints[i], leastHeadroom*v)
		}
	}
	return r
}

// largestSetpoints returns the largest deviation of each output's setpoints and references in the problem.
func (g *generator) largestSetpoints() []float64 {
	p, origin := g.ctrl.Sets().Problem(), g.Design.Origin.Output
	rows := each(p.Spec().Setpoints, func(s tubempc.Setpoint) []float64 { return g.withoutNaN(s.Value) })
	largest := peaks(less(rows, origin), len(origin))
	scenario := p.Scenario()
	for i := range largest {
		for _, value := range scenario[fmt.Sprint("r", i+1)] {
			largest[i] = max(largest[i], math.Abs(value-origin[i]))
		}
	}
	return largest
}

// largestDisturbances returns the largest deviation of each d in its range or in the scenario.
func (g *generator) largestDisturbances() []float64 {
	f := &g.Design.Forecast
	largest := peaks([][]float64{f.Lower, f.Upper}, f.Disturbances())
	for j, c := range g.columnsOf(signals.Disturbance) {
		for _, value := range g.record.scenario[c.Name] {
			largest[j] = max(largest[j], math.Abs(value-c.Origin))
		}
	}
	return largest
}

// rounding is what float needs for signals within some ranges. Tolerances and margins are shares of the rows' scales.
type rounding struct {
	ranges          ranges
	feasible, shift float64
	shares          []float64 // the margin of each limit
	touchingSize    float64   // see tolerances
	innovation      []float64 // the error of each entry of the innovation
	inputTerms      []float64 // the size of a sum for each input whose one rounding is within the box
}

func (r rounding) largestShare() float64 { return slices.Max(append([]float64{0}, r.shares...)) }

func (g *generator) rounding(within ranges) rounding {
	w, h, model := g.Design, g.Horizon, g.Horizon.Model
	n, _, planned := w.Dims()
	inputs := within.signals[n:]
	// The magnitudes of (q, v) in the plan, which is about the steady state.
	stage := slices.Concat(within.signals[:n], inputs[:planned-n], inputs)
	if model.Thetas > 0 {
		theta := absProduct(linalg.Rows(w.Steady.Target), within.setpoints)
		floats.Add(stage, absProduct(model.SteadyMap.Rows(), theta))
	} else if w.Tracking {
		floats.Add(stage, absProduct(g.Diagram.Reference.Rows(), within.setpoints))
	}
	if w.Forecast.Bd != nil {
		floats.Add(stage, absProduct(linalg.Rows(w.Rejection), g.largestDisturbances()))
	}
	floats.Add(stage[planned:], absProduct(linalg.Rows(model.LQR), stage)) // the terms of v = Kq + c

	// The box, for the planning state and for the estimate.
	origin := each(w.StageOrigin(), math.Abs)
	terms := linalg.Plus(stage, linalg.Times(singleOriginShare, origin))
	outer := linalg.Plus(within.signals, linalg.Times(singleOriginShare, slices.Concat(origin[:n], origin[planned:])))
	step := linalg.Plus(terms[:planned], absProduct(model.Dynamics.Rows(), terms))
	estimate := absProduct(sideBySide(w.A, w.B), outer)
	predictor := linalg.Rows(w.Predictor())
	if w.Forecast.Bd != nil {
		sizes := linalg.Plus(g.largestDisturbances(), linalg.Times(singleOriginShare, each(w.Origin.Disturbance, math.Abs)))
		pushed := absProduct(linalg.Rows(w.Forecast.Bd), sizes)
		floats.Add(estimate, pushed)
		floats.Add(step[:n], absProduct(predictor, padded(linalg.Times(float64(1+w.Delay), pushed), len(predictor[0]))))
	}
	if w.Delay > 0 {
		floats.Add(step[:n], absProduct(predictor, slices.Concat(outer[:n], slices.Repeat(outer[n:], w.Delay))))
	}
	var measured []float64
	if w.Observed() {
		measured = absProduct(linalg.Rows(w.Cm), within.signals)
		floats.AddScaled(measured, singleOriginShare, each(w.Origin.Measured, math.Abs))
		floats.Add(estimate, absProduct(linalg.Rows(w.Observer.Gain), measured))
		floats.Add(step[:n], absProduct(predictor, padded(estimate, len(predictor[0]))))
	}

	closed, rows := linalg.Sum(model.A, linalg.Product(model.B, model.Gain)), underGain(model)
	var basis *mat.Dense // takes a row to the metric in which Z is searched
	var outside float64
	if model.FreeStart {
		basis = linalg.Copy(linalg.FromRows(h.Start.Basis.Rows()).Slice(0, planned, 0, planned))
		outside = tubeRounding * floats.Norm(absProduct(h.Start.Whiten.Rows(), slices.Concat(stage[:planned], make([]float64, model.Thetas))), 2)
	}
	drift := make([]float64, len(rows))
	var peak []float64
	respond(rows, closed, step, func(response *mat.Dense, terms []float64) {
		floats.AddScaled(drift, stepRounding, terms)
		if basis != nil {
			norms := each(linalg.Rows(linalg.Product(response, basis)), func(row []float64) float64 { return floats.Norm(row, 2) })
			peak = peaks([][]float64{peak, norms}, len(rows))
		}
	})

	direct := slices.Concat(absProduct(model.StageRows.Rows, stage), absProduct(model.TerminalRows.Rows, stage))
	r := rounding{ranges: within, feasible: max(leastFeasible, stepRounding/2*slices.Max(append(direct, 0)))}
	if r.shift = 4 * r.feasible; !model.FreeStart { // the plan itself then follows the disturbances
		r.shift += slices.Max(append(drift, 0))
	}
	r.shares, r.inputTerms = slices.Clone(drift[:len(w.Limits)]), linalg.Times(stepRounding/unitRounding/2, stage[planned:])
	r.touchingSize = g.huge()
	if model.FreeStart && g.Diagram.Preview != nil { // no price may widen the tube
		r.touchingSize = min(r.touchingSize, math.Pow(outside/tubeRounding, 2)/h.Start.Z.Layout().Size)
	}
	// The true signals are one rounding of the operating point away from those in the C. Saturation must allow for that.
	floats.AddScaled(r.shares, unitRounding/saturationShare, absProduct(model.StageRows.Rows, origin))
	if peak != nil {
		floats.AddScaled(r.shares, outside, peak[:len(r.shares)])
	}
	if w.Observed() {
		onState := each(model.StageRows.Rows, func(a []float64) []float64 { return a[:n] })
		errorDynamics := linalg.Sum(w.A, linalg.Scaled(-1, linalg.Product(w.Observer.Gain, w.Cm)))
		respond(onState, errorDynamics, estimate, func(_ *mat.Dense, terms []float64) { floats.AddScaled(r.shares, stepRounding, terms) })
		measure := linalg.Rows(w.Cm)
		r.innovation = linalg.Times(stepRounding, measured)
		respond(measure, errorDynamics, estimate, func(_ *mat.Dense, terms []float64) {
			floats.AddScaled(r.innovation, stepRounding, terms)
		})
	}
	floats.AddConst(r.shift, r.shares)
	floats.Scale(1/(1-saturationShare), r.shares)
	for i, l := range w.Limits {
		if l.IsSoft() {
			r.shares[i] = 0
		}
	}
	return r
}

// respond visits rows·aᵏ, and its support of the box, for each k until that has died away. If it does not, the last support is infinite.
func respond(rows [][]float64, a *mat.Dense, box []float64, visit func(response *mat.Dense, supports []float64)) {
	const diedAway = 1e-4 // of the largest term. What follows is less than that share of the sum, as the terms fall geometrically
	if len(rows) == 0 {
		return
	}
	response, largest := linalg.FromRows(rows), 0.0
	for range maxTerms {
		supports := absProduct(linalg.Rows(response), box)
		visit(response, supports)
		if largest = max(largest, slices.Max(supports)); slices.Max(supports) <= diedAway*largest {
			return
		}
		response = linalg.Product(response, a)
	}
	visit(response, slices.Repeat([]float64{math.Inf(1)}, len(rows)))
}
