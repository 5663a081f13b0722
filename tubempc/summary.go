package tubempc

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// caveat returns, after the separator, what every summary says of a guarantee that the problem lacks.
func (p Problem) caveat(separator string) string {
	f := p.formulation()
	switch {
	case f.NoTerminal && !p.isProved():
		return separator + "With no terminal set, nothing is guaranteed: " +
			"a later step may have no plan, and the loop may be unstable."
	case f.Forecast.Bd != nil && !f.Forecast.Bounded():
		return separator + "Without measuredDisturbance, nothing is guaranteed against d."
	case f.Noiseless:
		return separator + "Without V, the observer is exact from rest, and nothing is guaranteed against " +
			"measurement noise."
	}
	return ""
}

// String summarises the problem.
func (p Problem) String() string {
	if p.check() != nil {
		return "Problem (zero value)"
	}
	s := &p.spec
	n, m := p.Dims()
	var b strings.Builder
	line := func(when bool, format string, args ...any) {
		if when {
			fmt.Fprintf(&b, "\n  "+format, args...)
		}
	}
	fmt.Fprintf(&b, "%s: %s, %s, horizon %d", titled("Problem", s.Name), plural(n, "state"), plural(m, "input"), s.N)
	line(s.Ts != 0, "sampled at Ts = %s", strings.TrimSpace(fmt.Sprintf("%g %s", s.Ts, s.TimeUnit)))
	line(s.Transfer != nil, "realised from transfer functions")
	line(s.ControlHorizon != 0, "with %s", plural(s.ControlHorizon, "free move"))
	line(p.form.Forecast.Taken, "told of %s, from the present one on", plural(p.form.Told(s.N), "step"))
	line(s.Delay != 0, "an input acts after %s", plural(s.Delay, "step"))
	line(p.stated.Tube == Growing || s.Tube == Scaled && !s.isUncertain(), "with a growing tube")
	line(s.isUncertain(), "%s", s.uncertaintyText())
	line(p.nonlinear != nil, "%s", p.dynamicsText())
	for _, f := range []struct {
		key    string
		matrix mat.Matrix
	}{{"A", p.a}, {"B", p.b}, {"E", s.E}, {"C", s.C}, {"D", s.D}, {"Q", s.Q}, {"R", s.R}, {"S", s.S}, {"dR", s.DR}, {"Cm", s.Cm},
		{"outputWeight", s.OutputWeight}, {"Bd", p.bd}, {"Dd", s.Dd}} {
		if !linalg.Absent(f.matrix) {
			line(true, "%-2s = %s", f.key, matrixText(f.matrix))
		}
	}
	for i, set := range s.limitSets(p.form.C, p.form.D) {
		line(i < 2 || set.set.Dim() != 0, "%-2s : %s", set.key, setText(set.set, set.names, set.units...))
	}
	for _, l := range p.form.Limits {
		line(l.IsSoft(), "soft: %s, at %g × excess²", l.Text, l.Weight)
	}
	line(!p.form.Origin.IsZero(), "%s", p.originText())
	line(s.Scenario != nil, "scenario: %s", strings.Join(slices.Sorted(maps.Keys(s.Scenario)), ", "))
	line(!p.form.Disturbed() && p.nonlinear == nil, "W  : none (ordinary MPC)")
	line(s.W.Dim() != 0, "W  : %s", setText(s.W, symbols("w", s.W.Dim())))
	line(p.stated.V.Dim() != 0, "V  : %s", setText(s.V, symbols("n", s.V.Dim())))
	line(s.X0 != nil && s.Transfer == nil, "x0 = %.6g", s.X0)
	line(s.U0 != nil, "u0 = %.6g", s.U0)
	line(len(s.Setpoints) == 1, "setpoint %.6g", s.firstSetpoint())
	line(len(s.Setpoints) > 1, "%d setpoints, the first %.6g", len(s.Setpoints), s.firstSetpoint())
	if s.tracks() {
		for i, tracked := range p.form.Tracked() {
			line(!tracked && s.SetpointWeight == nil, "%s is not tracked, as its setpoint is null or no weight sees it",
				p.OutputLabels()[i])
		}
	}
	return b.String() + p.caveat("\n  ")
}

// originText gives the steady state that the controller works about.
func (p Problem) originText() string {
	o := p.form.Origin
	text := fmt.Sprintf("x = %.6g, u = %.6g", o.State, o.Input)
	if p.spec.Transfer != nil {
		text = fmt.Sprintf("y = %.6g, u = %.6g", o.Output, o.Input)
	}
	if len(o.Disturbance) > 0 {
		text += fmt.Sprintf(", d = %.6g", o.Disturbance)
	}
	if linalg.IsZero(p.center) {
		return "about the operating point " + text
	}
	return "about the steady state " + text + ", which was found within the limits"
}

// String summarises the gains and sets, and says how Z is held.
func (s TubeSets) String() string {
	if s.incomplete != nil {
		return fmt.Sprintf("%s, incomplete: %v", titled("Tube sets of problem", s.problem.Name()), s.incomplete)
	}
	if s.check() != nil {
		return "TubeSets (zero value)"
	}
	if s.problem.isProved() {
		return s.provedText()
	}
	d := s.design
	n, m := s.problem.Dims()
	var b strings.Builder
	fmt.Fprintf(
		&b,
		"%s\n  K      = %s\n  P      = %s\n",
		titled("Tube sets of problem", s.problem.Name()),
		matrixText(d.Gain),
		matrixText(d.CostToGo),
	)
	if d.Observed() {
		fmt.Fprintf(&b, "  L      = %s\n", matrixText(d.Observer.Gain))
	}
	fmt.Fprintf(&b, "  Z      : %s\n  X ⊖ Z  : %s\n  U ⊖ KZ : %s\n",
		s.tubeText(), setText(s.states, symbols("q", n)), setText(s.inputs, symbols("v", m)))
	if d.IsScaled() {
		return b.String() + s.scaledText()
	}
	switch facets := plural(len(d.Model.Terminal.Offsets), "facet"); {
	case d.NoTerminal:
		b.WriteString("  X_T    : none")
	case d.Terminal.Dim() != 0:
		fmt.Fprintf(&b, "  X_T    : %s, as given", facets)
	default:
		fmt.Fprintf(&b, "  X_T    : %s, found in %s", facets, plural(d.Maximal.Steps(), "step"))
	}
	if worst, scale := d.Tightest(); !math.IsInf(scale, 1) {
		fmt.Fprintf(&b, "\n  The tube takes %.0f%% of the tightest limit, %s; it would fit %.3g times this %s.",
			100/scale, d.Limits[worst].Text, roundDown(scale), s.problem.noiseName())
	}
	if d.Observed() {
		b.WriteString("\n  The guarantee needs the error of the first estimate to lie in the set of estimation errors.")
	}
	return b.String() + s.problem.caveat("\n  ")
}

// noiseName names the sets that the margins grow with.
func (p Problem) noiseName() string {
	name := "W"
	if f := p.formulation(); f.Observed() && !f.Noiseless {
		name += " and V"
	}
	if p.formulation().Forecast.Bounded() {
		name += ", with the bounds on d scaled alike"
	}
	return name
}

func (s TubeSets) tubeText() string {
	d, z := s.design, s.design.Z
	if z.Terms() == 0 && !d.Model.FreeStart && !d.DependsOnHorizon() {
		return "the origin, as there is no disturbance"
	}
	text := fmt.Sprintf("%s, α = %.4g", plural(z.Terms(), "term"), z.Alpha())
	if z.Padded() {
		text = plural(z.Terms(), "term") + " and a margin below ε"
	}
	switch facets := len(d.Model.ZFacets.Offsets); {
	case d.DependsOnHorizon():
		return text + ", which the tube grows towards"
	case facets > 0:
		return text + ", listed by " + plural(facets, "facet")
	}
	return text + ", kept implicit as its facets are too many"
}

// String summarises the controller in one line.
func (c Controller) String() string {
	if c.check() != nil {
		return "Controller (zero value)"
	}
	s, p := c.core.settings, c.core.sets.problem
	if s.method == Custom {
		return fmt.Sprintf("custom controller %q", c.Name())
	}
	text := fmt.Sprintf("%v controller, horizon %d", s.method, s.horizon)
	if s.iterations > 0 {
		text += fmt.Sprintf(", %s a step, ρ = %g", plural(s.iterations, "iteration"), s.rho)
	}
	switch s.method {
	case Safe:
		text += ", at most " + plural(s.budget, "active-set change") + " a step"
	case Paper:
		text += fmt.Sprintf(", γ = %.4g", s.gamma)
	case Explicit:
		text += fmt.Sprintf(", %s in %s", plural(c.core.law.Regions(), "region"), bytesText(c.core.law.Bytes()))
	}
	if p.spec.isScaled() {
		text += ", scaled tube"
	} else if p.isProved() {
		text += ", proved plans on the nonlinear plant"
	} else if name := c.core.sets.design.Tube.Name(); name != Rigid.String() {
		text += ", " + name + " tube"
	}
	if s.offsetFree {
		text += ", offset-free"
	}
	if s.recover {
		text += ", with recovery"
	}
	return text + p.caveat(". ")
}
