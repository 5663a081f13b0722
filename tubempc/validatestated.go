package tubempc

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"
)

// This file checks the keys that state a problem in a user's own terms.
// validate.go has those of the model and the cost.

// maxScenarioValues bounds a scenario to the size of the largest problem file.
const maxScenarioValues = 10_000_000

// checkTransfer refuses what refers to states, which a Transfer does not name.
func (s *Spec) checkTransfer() error {
	if !(s.Ts > 0) || s.Ts > maxMagnitude {
		return fail(ErrInvalid, "transfer functions are in continuous time, and need a sampling period Ts above zero")
	}
	var given []string
	for _, f := range s.matrices() {
		if *f.value != nil && !slices.Contains([]string{"R", "dR", "outputWeight", "setpointWeight"}, f.key) {
			given = append(given, f.key)
		}
	}
	for key, present := range map[string]bool{
		"X": s.X.Dim() != 0, "XU": s.XU.Dim() != 0, "terminal": s.Terminal.Dim() != 0, "x0": s.X0 != nil, "drift": s.Drift != nil,
		"operatingPoint.x": s.OperatingPoint.X != nil, "stateNames": len(s.StateNames)+len(s.StateUnits) > 0,
	} {
		if present {
			given = append(given, key)
		}
	}
	slices.Sort(given)
	switch {
	case given != nil:
		return fail(ErrInvalid, "transfer functions name no states, so %s cannot go with them. "+
			"Use outputWeight and Y for the outputs, or give A, B and C in their place", strings.Join(given, " and "))
	case s.OutputWeight == nil:
		return fail(ErrInvalid, "transfer functions name no states for Q to weigh; give an outputWeight")
	case s.Delay < 0:
		return s.checkSettings()
	case s.W.Dim() != 0 && len(s.Transfer) > 0 && s.W.Dim() != len(s.Transfer[0]):
		return fail(ErrInvalid, "W has dimension %d, but with transfer functions it is added to the %s",
			s.W.Dim(), plural(len(s.Transfer[0]), "input"))
	}
	return nil
}

func (s *Spec) checkStated() error {
	n, m := s.B.Dims()
	point, count := &s.OperatingPoint, s.disturbanceCount()
	if err := cmp.Or(
		checkVector("operatingPoint.x", &point.X, n, "the rows of A"),
		checkVector("operatingPoint.u", &point.U, m, "the inputs"),
		checkVector("operatingPoint.y", &point.Y, s.outputCount(), "the outputs"),
		checkVector("operatingPoint.d", &point.D, count, "the columns of Bd or Dd"),
		checkVector("drift", &s.Drift, n, "the rows of A"),
		s.MeasuredDisturbance.check(count),
		s.Scenario.check(),
	); err != nil {
		return err
	}
	_, knownUnit := secondsIn(s.TimeUnit)
	switch {
	case s.Bw != nil && s.E != nil:
		return fail(ErrInvalid, "both E and Bw are given; keep E for a w that is added to each step, "+
			"or Bw for one that is added to ẋ")
	case s.Bw != nil && s.Ts == 0:
		return fail(ErrInvalid, "Bw is in continuous time, and needs Ts; for a plant in discrete time, give it as E")
	case s.Bw != nil && s.W.Dim() == 0:
		return fail(ErrInvalid, "Bw is given without W; give W, or leave both out for ordinary MPC")
	case !knownUnit:
		return fail(ErrInvalid, "the timeUnit %q is not known; choose one of ns, us, ms, s, min, h and d", s.TimeUnit)
	case s.StageP && s.P != nil:
		return fail(ErrInvalid, "both P and StageP are given; choose one")
	case s.StageP && !s.NoTerminal:
		return fail(ErrInvalid, `"P": "stage" does not bound the cost to go, which the guarantee needs. `+
			`Leave P out, or give up the guarantee with the terminal set "none"`)
	case s.ControlHorizon < 0 || s.ControlHorizon > s.N:
		return fail(ErrInvalid, "the control horizon is %d; give from 1 to N = %d free moves, or none for N",
			s.ControlHorizon, s.N)
	case s.Preview < WholeHorizon:
		return fail(ErrInvalid, "the preview is %d; give a number of steps, or WholeHorizon", s.Preview)
	}
	return nil
}

// secondsIn returns the length of a unit of time. The empty one is the second.
func secondsIn(unit string) (seconds float64, known bool) {
	for seconds, names := range map[float64]string{
		1e-9:  "ns nanosecond nanoseconds",
		1e-6:  "us µs μs microsecond microseconds",
		1e-3:  "ms millisecond milliseconds",
		1:     "s sec second seconds",
		60:    "min mins minute minutes",
		3600:  "h hr hrs hour hours",
		86400: "d day days",
	} {
		if slices.Contains(strings.Fields(names), strings.ToLower(cmp.Or(unit, "s"))) {
			return seconds, true
		}
	}
	return 0, false
}

func (b *DisturbanceBounds) check(count int) error {
	if len(b.Lower)+len(b.Upper)+len(b.Change)+len(b.Error) == 0 {
		return nil
	}
	if count == 0 {
		return fail(ErrInvalid, "measuredDisturbance is given without Bd or Dd; say with one of those where d acts")
	}
	const from = "the columns of Bd or Dd"
	if err := cmp.Or(
		checkVector("measuredDisturbance.lower", &b.Lower, count, from),
		checkVector("measuredDisturbance.upper", &b.Upper, count, from),
		checkVector("measuredDisturbance.change", &b.Change, count, from),
		checkVector("measuredDisturbance.error", &b.Error, count, from),
	); err != nil {
		return err
	}
	if b.Lower == nil || b.Upper == nil {
		return fail(ErrInvalid, "measuredDisturbance needs the range of d; give both lower and upper")
	}
	for j, lower := range b.Lower {
		if lower > b.Upper[j] {
			return fail(ErrInvalid, "the range of d%d is empty: lower is %g and upper is %g; they may be swapped",
				j+1, lower, b.Upper[j])
		}
	}
	if slices.ContainsFunc(slices.Concat(b.Change, b.Error), func(v float64) bool { return v < 0 }) {
		return fail(ErrInvalid, "measuredDisturbance has a negative change or error; "+
			"give the size, which holds in both directions")
	}
	return nil
}

func (s Scenario) check() error {
	var total int
	for _, name := range slices.Sorted(maps.Keys(s)) {
		values := s[name]
		total += len(values)
		bad := slices.IndexFunc(values, func(v float64) bool { return !(math.Abs(v) <= maxMagnitude) })
		switch {
		case len(values) == 0:
			return fail(ErrInvalid, "the scenario's %q has no values; give at least one, or leave it out", name)
		case bad >= 0:
			return fail(ErrInvalid, "the scenario's %q is %g at step %d; give a finite number", name, values[bad], bad)
		case total > maxScenarioValues:
			return fail(ErrLimit, "the scenario has over %d values; "+
				"shorten it, or tell a Runner its forecasts step by step", maxScenarioValues)
		}
	}
	return nil
}

// weights returns the weight of each row of a set, or nil if all are hard.
func (s Softness) weights(key string, normals [][]float64) ([]float64, error) {
	list, byRow := s.ByCoordinate, len(s.ByRow) > 0
	if byRow {
		list = s.ByRow
	}
	switch {
	case len(list) == 0:
		return nil, nil
	case byRow && len(s.ByCoordinate) > 0:
		return nil, fail(ErrInvalid, "the softness of %s is given both by row and by coordinate; keep one", key)
	case slices.ContainsFunc(list, func(w float64) bool { return !(w == 0 || w >= 1/maxMagnitude && w <= maxMagnitude) }):
		return nil, fail(ErrInvalid, "the soft weights of %s are %g; give finite numbers above zero, "+
			"and none for a hard limit", key, list)
	case len(list) == 1:
		return slices.Repeat(list, len(normals)), nil
	case byRow && len(list) != len(normals):
		return nil, fail(ErrInvalid, "%s has %s but %d soft weights; give one for each, or one for all",
			key, plural(len(normals), "row"), len(list))
	case byRow:
		return list, nil
	}
	var weights []float64
	for _, normal := range normals {
		j := slices.IndexFunc(normal, func(a float64) bool { return a != 0 })
		switch {
		case len(normal) != len(list):
			return nil, fail(ErrInvalid, "%s has dimension %d but %d soft weights; "+
				"give one for each coordinate, or one for all",
				key, len(normal), len(list))
		case j < 0 || slices.ContainsFunc(normal[j+1:], func(a float64) bool { return a != 0 }):
			return nil, fail(ErrInvalid, "%s is no box, so its soft weights cannot go by coordinate; "+
				"give one for each row", key)
		}
		weights = append(weights, list[j])
	}
	return weights, nil
}
