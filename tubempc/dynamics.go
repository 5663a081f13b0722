package tubempc

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/dynamics"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/nonlinear"
	"github.com/tubempc/tubempc/internal/saved"
)

// For a Spec with Dynamics, a Problem's spec is the linear problem, which all linear code reads.

// nonlinearPlant is the plant of such a Spec.
type nonlinearPlant struct {
	*dynamics.Plant
	// proved returns the design of the proved plan. It is nil for a linear controller.
	proved func() (*nonlinear.Design, error)
}

// isProved reports whether the controller is the proved plan.
func (p Problem) isProved() bool { return p.stated.Tube == Proved }

// Linearize returns the linear problem of one with Dynamics, about its operating point. Any other it returns as it is.
// For a Rigid or Growing tube its W also covers, with proof, all that the linear model leaves out within the limits.
// For the Proved tube it has the problem's own W, and so guarantees nothing for the true plant.
func (p Problem) Linearize() (Problem, error) {
	if p.nonlinear == nil {
		return p, p.check()
	}
	return p.With(func(s *Spec) {
		s.Dynamics, s.Parameters, s.Guess = nil, nil, nil
		s.A, s.B, s.Bd = p.spec.A, p.spec.B, p.spec.Bd
		s.E, s.W = p.spec.E, p.spec.W
		s.OperatingPoint = p.spec.OperatingPoint
		s.Tube = p.spec.Tube
	})
}

// linearise puts the linear model at the operating point in place of the Dynamics.
func (p *Problem) linearise() error {
	s := &p.spec
	if len(s.Dynamics)+len(s.Parameters)+len(s.Guess) == 0 && s.Tube != Proved {
		return nil
	}
	if err := s.checkDynamics(); err != nil {
		return err
	}
	plant, err := s.compile()
	if err != nil {
		return err
	}
	if p.point == nil {
		p.point, err = s.solveOperatingPoint(plant)
		if err != nil {
			return err
		}
	}
	point := p.point
	if len(point) != plant.States+plant.Inputs {
		return errMisfit
	}
	_, jacobian, err := plant.Linearise(plant.Nominal(point))
	if err != nil {
		return fail(ErrInvalid, "%w; choose another operating point", err)
	}

	p.nonlinear = &nonlinearPlant{Plant: plant}
	n, m := plant.States, s.inputCount()
	s.A = jacobian.Slice(0, n, 0, n)
	s.B = jacobian.Slice(0, n, n, n+m)
	if len(point) > n+m {
		s.Bd = jacobian.Slice(0, n, n+m, len(point))
	}
	s.OperatingPoint = OperatingPoint{X: point[:n], U: point[n : n+m], Y: s.OperatingPoint.Y, D: point[n+m:]}
	if s.Tube == Proved {
		s.Tube = Growing // which is what the proved tube is at the operating point
	}
	p.spec = s.clone()
	return nil
}

// coverNonlinearity completes the formulation of a problem with Dynamics, for either controller.
func (p *Problem) coverNonlinearity() error {
	if p.nonlinear == nil {
		return nil
	}
	if err := p.checkForecastForDynamics(p.spec.Scenario); err != nil {
		return err
	}
	if !p.isProved() {
		return p.coverRemainder()
	}
	if err := p.checkProved(); err != nil {
		return err
	}
	p.form.NoTerminal = true // the linear design only gives the signals and the figures
	p.nonlinear.proved = sync.OnceValues(p.designProved)
	return nil
}

// checkDynamics refuses what cannot go with formulas.
func (s *Spec) checkDynamics() error {
	switch {
	case len(s.Dynamics) == 0 && s.Tube == Proved:
		return fail(ErrInvalid, `the proved tube is for a plant with dynamics; for A and B choose "rigid" or "growing"`)
	case len(s.Dynamics) == 0:
		return fail(ErrInvalid, "parameters or a guess are given without dynamics; "+
			"give the formulas, or leave those out")
	case s.A != nil || s.B != nil || len(s.Transfer) > 0:
		return fail(ErrInvalid, "the plant is given twice, by dynamics and by matrices or transfer functions; keep one")
	case s.isUncertain() || s.Tube == Scaled:
		return fail(ErrInvalid, "uncertain, models and the scaled tube are for matrices; "+
			"with dynamics, give a parameter a range")
	case s.Bd != nil || len(s.Drift) > 0:
		return fail(ErrInvalid, "Bd and drift are for matrices; with dynamics, write those terms into the formulas")
	case s.Bw != nil:
		return fail(ErrInvalid, "Bw is for matrices; with dynamics, write that disturbance into the formulas "+
			"as a parameter with a range, or give E")
	case !(s.Ts >= 0) || s.Ts > maxMagnitude:
		return s.checkSettings()
	case len(s.StateNames) != 0 && len(s.StateNames) != len(s.Dynamics):
		return fail(ErrInvalid, "there are %s and %s; give one formula for each state",
			plural(len(s.Dynamics), "formula"), plural(len(s.StateNames), "state name"))
	case s.inputCount() == 0:
		return fail(ErrInvalid, "the dynamics have no input; name the inputs in inputNames")
	}
	for k, u := range s.Guess {
		if len(u) != s.inputCount() || !moderate(u) {
			return fail(ErrInvalid, "row %d of the guess is %.6g; give %s, one for each input",
				k+1, u, plural(s.inputCount(), "finite number"))
		}
	}
	return nil
}

// inputCount returns the number of inputs of a Spec with Dynamics.
func (s *Spec) inputCount() int {
	if len(s.InputNames) == 0 && s.R != nil {
		m, _ := s.R.Dims()
		return m
	}
	return cmp.Or(len(s.InputNames), s.U.Dim())
}

func (s *Spec) compile() (*dynamics.Plant, error) {
	named := func(symbol string, count int, names []string) []string {
		if len(names) > 0 {
			return names
		}
		return symbols(symbol, count)
	}
	measured := max(len(s.MeasuredDisturbance.Lower), len(s.OperatingPoint.D))
	if s.Dd != nil {
		_, measured = s.Dd.Dims()
	}
	definition := dynamics.Definition{
		Formulas: s.Dynamics,
		Period:   s.Ts,
		States:   named("x", len(s.Dynamics), s.StateNames),
		Inputs:   slices.Concat(named("u", s.inputCount(), s.InputNames), named("d", measured, s.DisturbanceNames)),
	}
	for _, name := range slices.Sorted(maps.Keys(s.Parameters)) {
		values := s.Parameters[name]
		if len(values) != 1 && len(values) != 2 {
			return nil, fail(ErrInvalid, "the parameter %s is %.6g; give one number, or a lower and an upper bound",
				name, values)
		}
		definition.Parameters = append(
			definition.Parameters,
			dynamics.Parameter{Name: name, Lower: values[0], Upper: values[len(values)-1]},
		)
	}
	plant, err := dynamics.New(definition)
	if err != nil {
		return nil, kindError{ErrInvalid, err}
	}
	return plant, nil
}

// solveOperatingPoint returns the steady (x, u, d).
func (s *Spec) solveOperatingPoint(plant *dynamics.Plant) ([]float64, error) {
	n, m := plant.States, s.inputCount()
	given := slices.Repeat([]float64{math.NaN()}, n+plant.Inputs)
	clear(given[n+m:])
	for j, lower := range s.MeasuredDisturbance.Lower {
		if upper := s.MeasuredDisturbance.Upper; n+m+j < len(given) && j < len(upper) && (lower > 0 || upper[j] < 0) {
			given[n+m+j] = (lower + upper[j]) / 2
		}
	}
	for _, part := range []struct {
		key          string
		values, into []float64
	}{{"x", s.OperatingPoint.X, given[:n]}, {"u", s.OperatingPoint.U, given[n : n+m]}, {"d", s.OperatingPoint.D, given[n+m:]}} {
		tooLarge := func(v float64) bool { return math.Abs(v) > maxMagnitude }
		if len(part.values) != 0 && len(part.values) != len(part.into) || slices.ContainsFunc(part.values, tooLarge) {
			return nil, fail(ErrInvalid, "%s of the operating point is %.6g, but needs %s or nulls",
				part.key, part.values, plural(len(part.into), "finite number"))
		}
		copy(part.into, part.values)
	}
	limits, err := s.steadyLimits(n, m, len(given))
	if err != nil {
		return nil, err
	}
	point, err := plant.OperatingPoint(given, s.X0, limits)
	switch {
	case errors.Is(err, dynamics.ErrNoSteadyState):
		return nil, fail(ErrInvalid, "%w for the operating point. Check the formulas and the entries that are given, "+
			"or give one that is nearly steady", err)
	case err != nil:
		return nil, fail(ErrInvalid, "the operating point: %w", err)
	}
	return point, nil
}

// steadyLimits returns X, U and XU as a region of (x, u, d). A set of the wrong size is left for validate to report.
func (s *Spec) steadyLimits(n, m, size int) (dynamics.Region, error) {
	var rows [][]float64
	var offsets []float64
	for _, limit := range []struct {
		set        geom.Polyhedron
		first, dim int
	}{{s.X, 0, n}, {s.U, n, m}, {s.XU, 0, n + m}} {
		if limit.set.Dim() != limit.dim {
			continue
		}
		own, err := halfspacesOf(limit.set)
		if err != nil {
			return dynamics.Region{}, err
		}
		for _, normal := range own.Normals {
			rows = append(rows, make([]float64, size))
			copy(rows[len(rows)-1][limit.first:], normal)
		}
		offsets = append(offsets, own.Offsets...)
	}
	return dynamics.NewRegion(size, rows, offsets), nil
}

// dynamicsFields binds the formulas and what goes with them to their keys in a saved problem.
func (s *Spec) dynamicsFields(r *saved.Record) {
	r.Texts("dynamics", &s.Dynamics)
	names := slices.Sorted(maps.Keys(s.Parameters))
	r.Texts("parameters", &names)
	if r.Loading() {
		s.Parameters = map[string][]float64{}
	}
	for _, name := range names {
		values := s.Parameters[name]
		r.Floats("parameters."+name, &values)
		if r.Loading() {
			s.Parameters[name] = values
		}
	}
	guess := linalg.FromRows(s.Guess)
	r.Dense("guess", &guess)
	if r.Loading() {
		s.Guess = linalg.Rows(guess)
	}
}

// cloneDynamics gives a Spec its own copy of those.
func (s *Spec) cloneDynamics() {
	s.Dynamics = append([]string(nil), s.Dynamics...)
	s.Parameters = Scenario(s.Parameters).clone()
	if len(s.Guess) == 0 {
		s.Guess = nil
	} else {
		s.Guess = linalg.CloneRows(s.Guess)
	}
}

// dynamicsText gives the formulas, for the summary of a problem.
func (p Problem) dynamicsText() (text string) {
	left := "d%s/dt"
	if p.spec.Ts == 0 {
		left = "%s⁺"
	}
	for i, formula := range p.stated.Dynamics {
		text += fmt.Sprintf(left+" = %s\n  ", p.nonlinear.Names[i], strings.Join(strings.Fields(formula), " "))
	}
	for _, name := range slices.Sorted(maps.Keys(p.stated.Parameters)) {
		text += fmt.Sprintf("%s = %s\n  ", name, strings.Join(column(p.stated.Parameters[name], numberText), " to "))
	}
	if p.isProved() {
		return text + "planned on these formulas; A and B are their linear model at the operating point"
	}
	return text + "controlled by its linear model, with a W that also covers all that the model leaves out"
}

func numberText(v float64) string { return fmt.Sprintf("%.6g", v) }
