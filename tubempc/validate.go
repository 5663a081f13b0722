package tubempc

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/riccati"
)

// Limits, set well above real use. docs/limits.md lists them.
const (
	maxDimension  = 100 // of the state, the input, the output and the disturbance
	maxLimitRows  = 2000
	maxHorizon    = ocp.MaxHorizon
	maxDelay      = 1000
	maxSteps      = 1_000_000
	maxIterations = 1_000_000
	// maxNumbers bounds one result, such as a trajectory or a condensed QP, to 400 MB.
	maxNumbers = 50_000_000
	// maxMagnitude keeps products of a problem's numbers from overflowing.
	maxMagnitude = 1e50
)

// symmetryTolerance admits a weight that was computed as a symmetric product and printed to ten digits,
// but no typing error.
const symmetryTolerance = 1e-9

func (s *Spec) validate() error {
	for _, check := range []func() error{s.checkShapes, s.checkWeights, s.checkSettings, s.checkStated, s.checkDisturbances, s.checkUncertainty} {
		if err := check(); err != nil {
			return err
		}
	}
	return nil
}

func (s *Spec) checkShapes() error {
	n, _ := s.A.Dims()
	_, m := s.B.Dims()
	sources, outputs, planned := n, n, n
	if s.E != nil {
		_, sources = s.E.Dims()
	} else if s.Bw != nil {
		_, sources = s.Bw.Dims()
	}
	count := s.disturbanceCount()
	if s.C != nil {
		outputs, _ = s.C.Dims()
	}
	if s.hasRates() {
		planned += m
	}
	measured := outputs
	if s.Cm != nil {
		measured, _ = s.Cm.Dims()
	} else if s.V.Dim() == n {
		measured = n
	}
	if max(n, m, sources, count, outputs, measured) > maxDimension {
		return fail(ErrLimit, "the plant has %d states, %d inputs, %d disturbances and %d outputs or measurements, "+
			"and the limit for each is %d; reduce the model",
			n, m, max(sources, count), max(outputs, measured), maxDimension)
	}

	shapes := map[string][][2]int{
		"A":              {{n, n}},
		"B":              {{n, m}},
		"E":              {{n, sources}},
		"Q":              {{n, n}},
		"R":              {{m, m}},
		"K":              {{m, n}, {m, planned}},
		"P":              {{n, n}, {planned, planned}},
		"S":              {{n, m}},
		"C":              {{outputs, n}},
		"D":              {{outputs, m}},
		"dR":             {{m, m}},
		"setpointWeight": {{outputs, outputs}},
		"Cm":             {{measured, n}},
		"L":              {{n, measured}},
		"Bw":             {{n, sources}},
		"outputWeight":   {{outputs, outputs}},
		"Bd":             {{n, count}},
		"Dd":             {{outputs, count}},
	}
	for _, f := range s.matrices() {
		matrix, want := *f.value, shapes[f.key]
		if matrix == nil {
			continue
		}
		if rows, columns := matrix.Dims(); !slices.Contains(want, [2]int{rows, columns}) {
			return fail(ErrInvalid, "%s is %d×%d, but with %s and %s it needs %d rows and %d columns",
				f.key, rows, columns, plural(n, "state"), plural(m, "input"), want[0][0], want[0][1])
		}
		if !linalg.Finite(matrix) || mat.Norm(matrix, math.Inf(1)) > maxMagnitude {
			return fail(ErrInvalid, "%s has an entry that is not a finite number below %g", f.key, maxMagnitude)
		}
	}
	dims := map[string]struct {
		want int
		from string
	}{
		"X":        {n, "the rows of A"},
		"U":        {m, "the columns of B"},
		"W":        {sources, "the columns of E or Bw, or without those the rows of A"},
		"Y":        {outputs, "the rows of C, or without C those of A"},
		"XU":       {n + m, "the states and then the inputs"},
		"dU":       {m, "the columns of B"},
		"V":        {measured, "the rows of Cm, or without Cm those of C or A"},
		"terminal": {planned, "the states, and then with dU or dR the last input"},
	}
	for _, f := range s.sets() {
		if dim, d := f.value.Dim(), dims[f.key]; dim != 0 && dim != d.want {
			return fail(ErrInvalid, "%s has dimension %d, but needs %d to match %s", f.key, dim, d.want, d.from)
		}
	}
	for i, f := range s.labels() {
		if want := []int{n, m, outputs, count}[i/2]; len(*f.value) != 0 && len(*f.value) != want {
			return fail(ErrInvalid, "%s has %d entries; give %d or none", f.key, len(*f.value), want)
		}
	}
	return cmp.Or(
		checkVector("x0", &s.X0, n, "the rows of A"),
		checkVector("u0", &s.U0, m, "the columns of B"),
		checkSetpoints(s.Setpoints, outputs),
	)
}

// checkVector turns an empty vector into nil.
func checkVector(key string, v *[]float64, size int, from string) error {
	if len(*v) == 0 {
		*v = nil
	} else if len(*v) != size || !moderate(*v) {
		return fail(ErrInvalid, "%s is %.6g, but needs %d finite numbers to match %s", key, *v, size, from)
	}
	return nil
}

func checkSetpoints(list []Setpoint, outputs int) error {
	for i, r := range list {
		sameNull := func(a, b float64) bool { return math.IsNaN(a) == math.IsNaN(b) }
		switch {
		case len(r.Value) != outputs:
		case !slices.ContainsFunc(r.Value, func(v float64) bool { return !math.IsNaN(v) }):
			return fail(ErrInvalid, "setpoint %d has no finite number, and so tracks nothing; "+
				"give one for at least one output", i+1)
		case !slices.EqualFunc(r.Value, list[0].Value, sameNull):
			return fail(ErrInvalid, "setpoints 1 and %d are null for different outputs, which would change the cost; "+
				"give each output a number in all of them, or in none", i+1)
		}
		if r.Step < 0 || i > 0 && r.Step <= list[i-1].Step {
			return fail(ErrInvalid, "setpoint %d is for step %d; give steps that rise, from 0 on", i+1, r.Step)
		}
		if err := checkSetpoint(r.Value, outputs, column(list[0].Value, math.IsNaN)); err != nil {
			return err
		}
	}
	return nil
}

// checkSetpoint admits NaN for the outputs that are marked as null.
func checkSetpoint(r []float64, outputs int, null []bool) error {
	valid := len(r) == outputs
	for i := 0; valid && i < outputs; i++ {
		valid = math.Abs(r[i]) <= maxMagnitude || math.IsNaN(r[i]) && i < len(null) && null[i]
	}
	if !valid {
		return fail(ErrInvalid, "a setpoint is %.6g, but needs %d finite numbers: "+
			"one for each row of C, or without C for each state. "+
			"Only an output that the problem's first setpoint leaves out can be null", slices.Clone(r), outputs)
	}
	return nil
}

func moderate(x []float64) bool {
	return !slices.ContainsFunc(x, func(v float64) bool { return !(math.Abs(v) <= maxMagnitude) })
}

func (s *Spec) checkWeights() error {
	for _, f := range s.matrices() {
		weight := *f.value
		if weight == nil || !slices.Contains([]string{"Q", "R", "P", "dR", "setpointWeight", "outputWeight"}, f.key) {
			continue
		}
		if _, ok := linalg.SemidefiniteRoot(weight); !ok {
			return fail(ErrInvalid, "%s is not positive semidefinite: it is negative in some direction. "+
				"Check its signs; if it is a product such as C'C, give it in full precision", f.key)
		}
		size, _ := weight.Dims()
		for i := range size {
			for j := range i {
				asymmetry := math.Abs(weight.At(i, j) - weight.At(j, i))
				if asymmetry > symmetryTolerance*math.Sqrt(weight.At(i, i)*weight.At(j, j)) {
					return fail(ErrInvalid, "%s must be symmetric, but entry (%d, %d) is %g and entry (%d, %d) is %g",
						f.key, i+1, j+1, weight.At(i, j), j+1, i+1, weight.At(j, i))
				}
			}
		}
	}
	if s.S == nil {
		return nil
	}
	if _, ok := linalg.SemidefiniteRoot(ocp.StageWeight(riccati.Cost{Q: s.Q, R: s.R, S: s.S})); !ok {
		return fail(ErrInvalid, "the stage cost [Q S; S' R] is not positive semidefinite: "+
			"it is negative for some x and u. Shrink S, or raise Q and R")
	}
	return nil
}

func (s *Spec) checkSettings() error {
	switch {
	case !(s.Ts >= 0) || s.Ts > maxMagnitude:
		return fail(ErrInvalid, "Ts is %g; give a positive sampling period, or none for a discrete-time plant", s.Ts)
	case !(s.Epsilon >= 0) || s.Epsilon > maxMagnitude:
		return fail(ErrInvalid, "epsilon is %g; give a positive accuracy, or none for one that follows the limits",
			s.Epsilon)
	case s.Tube < Rigid || s.Tube > Scaled:
		return fail(ErrInvalid, "there is no %v; choose Rigid or Growing, or for an uncertain plant Scaled", s.Tube)
	case s.Delay < 0:
		return fail(ErrInvalid, "the delay is %d; give the whole steps until an input acts, or none", s.Delay)
	case s.Delay > maxDelay:
		return fail(ErrLimit, "the delay is %d steps, past the limit of %d; sample more slowly", s.Delay, maxDelay)
	}
	return checkHorizon(s.N)
}

func checkHorizon(n int) error {
	if n < 1 {
		return fail(ErrInvalid, "the horizon N is missing or below 1; "+
			"give the number of steps to plan ahead, such as 20")
	}
	if n > maxHorizon {
		return fail(ErrLimit, "the horizon N is %d, past the limit of %d; shorten it, or sample more slowly",
			n, maxHorizon)
	}
	return nil
}

func (s *Spec) checkDisturbances() error {
	switch {
	case s.W.Dim() == 0 && s.E != nil:
		return fail(ErrInvalid, "E is given without W; give W, or leave both out for ordinary MPC")
	case s.V.Dim() == 0 && (s.Cm != nil || s.L != nil):
		return fail(ErrInvalid, "Cm or L is given without V; give the measurement noise V, "+
			"or leave them out for a controller that is given the state")
	}
	return cmp.Or(checkNoise("W", s.W), checkNoise("V", s.V))
}

// checkNoise is Assumption 1 for W or V.
func checkNoise(key string, set geom.Polyhedron) error {
	if set.Dim() == 0 {
		return nil
	}
	if err := checkBounded(key, set); err != nil {
		return err
	}
	return checkHoldsOrigin(key, set, "Widen it, or move its constant part into the drift")
}

func checkBounded(key string, set geom.Polyhedron) error {
	bounded, err := set.IsBounded()
	if err == nil && !bounded {
		return fail(ErrAssumption, "Assumption 1 fails: %s is not bounded. "+
			"Give it a lower and an upper bound in every direction", key)
	}
	return classify(err)
}

func checkHoldsOrigin(key string, set geom.Polyhedron, cure string) error {
	holds, err := set.Contains(make([]float64, set.Dim()))
	if err != nil {
		return classify(fmt.Errorf("%s: %w", key, err))
	} else if !holds {
		return fail(ErrAssumption, "Assumption 1 fails: %s does not hold the origin. %s", key, cure)
	}
	return nil
}

func (s *Spec) checkTerminal() error {
	switch {
	case s.Terminal.Dim() == 0:
		return nil
	case s.NoTerminal:
		return fail(ErrInvalid, "both Terminal and NoTerminal are given; choose one")
	case s.tracks():
		return fail(ErrInvalid, `a terminal set of your own cannot follow a setpoint; leave it out, or make it "none"`)
	}
	return nil
}
