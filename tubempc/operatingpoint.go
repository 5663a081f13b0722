package tubempc

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// The user's signals are absolute, and the controller's are deviations from an origin: a steady state within the
// limits. That is the operating point, unless a drift moves the plant from it, or it is not within the limits.

func (o OperatingPoint) isGiven() bool { return len(o.X)+len(o.U)+len(o.Y)+len(o.D) > 0 }

// orZeros returns a copy of a vector, or zeros if it is empty.
func orZeros(v []float64, length int) []float64 {
	full := make([]float64, length)
	copy(full, v)
	return full
}

// filled returns the operating point with its defaults.
func (o OperatingPoint) filled(f *formulate.Spec) OperatingPoint {
	n, m, _ := f.Dims()
	full := OperatingPoint{
		X: orZeros(o.X, n),
		U: orZeros(o.U, m),
		Y: slices.Clone(o.Y),
		D: orZeros(o.D, f.Forecast.Disturbances()),
	}
	if full.Y == nil {
		full.Y = outputChange(f, full.X, full.U, full.D)
	}
	return full
}

// outputChange returns Cx + Du + Dd·d. An empty d counts as zero.
func outputChange(f *formulate.Spec, x, u, d []float64) []float64 {
	y := linalg.Plus(linalg.Apply(f.C, x), linalg.Apply(f.D, u))
	if len(d) > 0 {
		floats.Add(y, linalg.Apply(f.Forecast.Dd, d))
	}
	return y
}

// signalOf returns what the limits of a set are on, at a steady state.
func (o OperatingPoint) signalOf(set string) []float64 {
	switch set {
	case formulate.StateSet:
		return o.X
	case formulate.InputSet:
		return o.U
	case formulate.OutputSet:
		return o.Y
	case formulate.MixedSet:
		return slices.Concat(o.X, o.U)
	}
	return make([]float64, len(o.U))
}

// onLimit is the share of its terms within which a steady state is on a limit, and not past it: a few roundings.
const onLimit = 1e-15

// room returns how far a steady state is within a limit.
func (o OperatingPoint) room(l formulate.Limit) float64 {
	signal := o.signalOf(l.Set)
	room := l.Bound - floats.Dot(l.Normal, signal)
	if math.Abs(room) <= onLimit*linalg.AbsDot(l.Normal, signal) {
		return 0
	}
	return room
}

// movedBy returns the steady state that differs from o by the stacked (x, u, d).
func (o OperatingPoint) movedBy(f *formulate.Spec, move []float64) OperatingPoint {
	n, m := len(o.X), len(o.U)
	x, u, d := move[:n], move[n:n+m], move[n+m:]
	return OperatingPoint{
		X: linalg.Plus(o.X, x),
		U: linalg.Plus(o.U, u),
		Y: linalg.Plus(o.Y, outputChange(f, x, u, d)),
		D: linalg.Plus(o.D, d),
	}
}

// moveToOrigin chooses the origin, and restates the formulation in deviations from it.
func (p *Problem) moveToOrigin(f *formulate.Spec) (err error) {
	s := &p.spec
	point := s.OperatingPoint.filled(f)
	center, regulates, err := p.findCenter(f, point)
	if err != nil {
		return err
	}
	if p.center == nil {
		p.center = center
	} else if len(p.center) != len(center) || !moderate(p.center) {
		return errMisfit
	}
	if !regulates && !f.Tracking { // the cost is least where the plant cannot rest, which is what a setpoint is for
		if s.Terminal.Dim() != 0 {
			return fail(ErrAssumption, "Assumption 1 fails: a terminal set of your own needs an operating point "+
				"that is steady and within the limits. Give such an operatingPoint, or leave the terminal set out")
		}
		s.Setpoints = []Setpoint{{Value: point.Y}}
		f.Tracking = true
	}
	origin := point.movedBy(f, p.center)
	f.Origin = formulate.Origin{
		State:       origin.X,
		Input:       origin.U,
		Output:      origin.Y,
		Disturbance: origin.D,
		Measured:    origin.X,
	}
	if f.Observed() {
		f.Origin.Measured = linalg.Plus(linalg.Apply(f.Cm, origin.X), p.sensorOffset(f, point))
	}
	for i, l := range f.Limits {
		f.Limits[i].Room = origin.room(l)
	}
	if s.X0 == nil && (s.OperatingPoint.isGiven() || s.Transfer != nil) {
		s.X0 = point.X
	}
	if s.Terminal.Dim() != 0 {
		if f.Terminal, err = p.terminalAbout(f); err != nil {
			return err
		}
	}
	return p.fillFirstInput(f, point)
}

// sensorOffset returns what a measurement has beside Cm·x. Sensors that read the outputs share any offset of those.
func (p *Problem) sensorOffset(f *formulate.Spec, point OperatingPoint) []float64 {
	switch {
	case p.spec.Transfer != nil:
		return point.Y
	case f.Cm == mat.Matrix(f.C):
		return linalg.Minus(point.Y, outputChange(f, point.X, point.U, point.D))
	}
	return make([]float64, f.V.Dim())
}

// findCenter returns the origin less the operating point, as (x, u, d). regulates says that the cost is least there.
func (p *Problem) findCenter(f *formulate.Spec, point OperatingPoint) (center []float64, regulates bool, err error) {
	s := &p.spec
	n, m, _ := f.Dims()
	d := s.MeasuredDisturbance.centerFrom(point.D)
	push, direct := orZeros(p.drift, n), make([]float64, len(point.Y))
	if len(d) > 0 {
		floats.Add(push, linalg.Apply(f.Forecast.Bd, d))
		direct = linalg.Apply(f.Forecast.Dd, d)
	}
	center = slices.Concat(make([]float64, n+m), d)
	pushed := !linalg.IsZero(push) || !linalg.IsZero(direct)
	if pushed {
		steady, ok := f.SteadyAgainst(push, direct)
		if !ok {
			return nil, false, fail(ErrAssumption, "the plant has no steady state: no input balances the drift. "+
				"Check the drift's entries, or remove the state that it drives")
		}
		copy(center, steady)
	}
	wanted := point.movedBy(f, center)
	blocking, blocked := s.blockingLimit(f.Limits, wanted)
	switch {
	case !blocked: // the textbook cost is about the operating point itself, which only a setpoint can say
		return center, !s.NoTerminal || linalg.Quadratic(f.Q, center[:n]) <= onLimit*p.costScale(f, center), nil
	case blocking.Set == formulate.RateSet:
		return nil, false, fail(ErrAssumption, "Assumption 1 fails: "+
			"dU does not hold a constant input in its interior, "+
			"because of %s. Give each rate a lower bound below zero, and an upper one above", blocking.Text)
	case s.OperatingPoint.isGiven() && !pushed && wanted.room(blocking) < 0:
		return nil, false, fail(ErrAssumption, "the operating point is outside the limits: it breaks %s by %.3g. "+
			"Limits are absolute, so state them in the units of the operating point",
			blocking.Text, -wanted.room(blocking))
	}
	for _, withSoft := range []bool{true, false} {
		var rows ocp.Halfspaces
		for _, l := range f.Limits {
			if l.Set != formulate.RateSet && (withSoft || !l.IsSoft()) {
				rows.Append(slices.Concat(l.State, l.Input), point.room(l)-floats.Dot(l.Disturbance, d))
			}
		}
		if steady, ok := f.SteadyWithin(rows, center[:n+m]); ok {
			return append(steady, d...), false, nil
		}
	}
	cure := "or give the operatingPoint that the model is about"
	if wanted.room(blocking) == 0 {
		cure = `or give up the guarantee with the terminal set "none"`
	}
	return nil, false, fail(ErrAssumption, "Assumption 1 fails: no steady state lies in the interior of the limits. "+
		"The one that the cost asks for does not keep clear of %s. Widen the limits, %s", blocking.Text, cure)
}

// costScale returns a state cost beside which another is rounding: that of the terms of one step.
func (p *Problem) costScale(f *formulate.Spec, center []float64) (scale float64) {
	n, m, _ := f.Dims()
	for i := range n {
		terms := linalg.AbsDot(f.A.RawRowView(i), center[:n]) + linalg.AbsDot(f.B.RawRowView(i), center[n:n+m])
		scale += f.Q.At(i, i) * terms * terms
	}
	return scale
}

// blockingLimit returns a hard limit that a steady state is past. The largest terminal set also needs room on each.
func (s *Spec) blockingLimit(limits []formulate.Limit, steady OperatingPoint) (worst formulate.Limit, found bool) {
	needsRoom := !s.NoTerminal && s.Terminal.Dim() == 0
	for _, l := range limits {
		switch room := steady.room(l); {
		case l.IsSoft() || room > 0 || room == 0 && !needsRoom:
		case l.Set == formulate.RateSet:
			return l, true
		case !found || room < 0 && steady.room(worst) == 0:
			worst, found = l, true
		}
	}
	return worst, found
}

// centerFrom returns how far the origin's d is from the operating point's:
// 0, or to the middle of a range that excludes that.
func (b DisturbanceBounds) centerFrom(point []float64) []float64 {
	move := make([]float64, len(point))
	for j, lower := range b.Lower {
		if point[j] < lower || point[j] > b.Upper[j] {
			move[j] = (lower+b.Upper[j])/2 - point[j]
		}
	}
	return move
}

// terminalAbout returns the user's terminal set about the origin.
func (p *Problem) terminalAbout(f *formulate.Spec) (set geom.Polyhedron, err error) {
	set = p.spec.Terminal
	if origin := f.StageOrigin()[:set.Dim()]; !linalg.IsZero(origin) {
		if set, err = set.Translate(linalg.Times(-1, origin)); err != nil {
			return set, classify(err)
		}
	}
	return set, checkHoldsOrigin("the terminal set", set, "It must hold the operating point. "+
		"Leave it out to get the largest invariant set")
}

// fillFirstInput checks u0. By default it is the operating point's input or, if U excludes that, the origin's.
func (p *Problem) fillFirstInput(f *formulate.Spec, point OperatingPoint) error {
	s := &p.spec
	broken := func(u []float64) int {
		return slices.IndexFunc(f.Limits, func(l formulate.Limit) bool {
			return l.Set == formulate.InputSet && floats.Dot(l.Normal, u) > l.Bound
		})
	}
	switch {
	case s.U0 != nil && broken(s.U0) >= 0:
		return fail(ErrInvalid, "u0 is %.6g, which breaks the limit %s; give an input within U",
			s.U0, f.Limits[broken(s.U0)].Text)
	case s.U0 != nil:
	case linalg.IsZero(f.Origin.Input) && linalg.IsZero(point.U):
		return nil
	case broken(point.U) < 0:
		s.U0 = point.U
	default:
		s.U0 = f.Origin.Input
	}
	f.U0 = linalg.Minus(s.U0, f.Origin.Input)
	return nil
}

// Origin returns the steady state that the gains, the tube and P act on deviations from. It is the operating point,
// unless a drift moves the plant from that, or it is not within the limits. Then it is one that was found within them.
func (p Problem) Origin() OperatingPoint {
	o := p.formulation().Origin
	return OperatingPoint{
		X: slices.Clone(o.State),
		U: slices.Clone(o.Input),
		Y: slices.Clone(o.Output),
		D: slices.Clone(o.Disturbance),
	}
}

// output returns y. An empty d stands for the origin's.
func (p Problem) output(x, u, d []float64) []float64 {
	o := &p.form.Origin
	if len(d) > 0 {
		d = linalg.Minus(d, o.Disturbance)
	}
	return linalg.Plus(o.Output, outputChange(p.form, linalg.Minus(x, o.State), linalg.Minus(u, o.Input), d))
}

// measure returns what the controller is given for the state x, without noise.
func (p Problem) measure(x []float64) []float64 {
	if !p.form.Observed() {
		return x
	}
	o := &p.form.Origin
	return linalg.Plus(o.Measured, linalg.Apply(p.form.Cm, linalg.Minus(x, o.State)))
}

// absolute returns a set of deviations in the user's units.
func absolute(set geom.Polyhedron, origin []float64) (geom.Polyhedron, error) {
	if set.Dim() == 0 || linalg.IsZero(origin) {
		return set, nil
	}
	return set.Translate(orZeros(origin, set.Dim()))
}

// restingSetpoint returns the setpoint that holds before the first one of a schedule: the operating point's output.
func (p Problem) restingSetpoint() []float64 { return p.spec.OperatingPoint.filled(p.form).Y }

// firstSetpoint returns the one that a controller starts with.
func (p Problem) firstSetpoint() []float64 {
	if first := p.spec.firstSetpoint(); first != nil {
		return first
	}
	return p.restingSetpoint()
}
