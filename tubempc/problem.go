package tubempc

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/parts"
)

// Problem is a checked Spec.
type Problem struct {
	handle
	spec Spec
	a, b *mat.Dense // in discrete time
	form *formulate.Spec
}

// NewProblem checks the shapes, the weights and Assumption 1 of the paper.
func NewProblem(spec Spec) (Problem, error) {
	p := Problem{spec: spec.clone()}
	if err := p.spec.validate(); err != nil {
		return Problem{}, err
	}
	p.a, p.b = linalg.Copy(p.spec.A), linalg.Copy(p.spec.B)
	if p.spec.Ts != 0 {
		if p.a, p.b = linalg.ZeroOrderHold(p.a, p.b, p.spec.Ts); p.a == nil {
			return Problem{}, fail(ErrInvalid, "sampling A at Ts = %g overflows; choose a shorter Ts", p.spec.Ts)
		}
	}
	if err := p.formulate(); err != nil {
		return Problem{}, err
	}
	return p, nil
}

// formulate fills in the defaults of a valid Spec, and lists its limits.
func (p *Problem) formulate() (err error) {
	s := &p.spec
	n, m := p.b.Dims()
	f := &formulate.Spec{A: p.a, B: p.b, C: linalg.Copy(s.C), E: s.E, W: s.W, Q: s.Q, R: s.R, S: s.S, K: s.K, P: s.P, Epsilon: s.Epsilon,
		Rates: s.hasRates(), DR: s.DR, U0: s.U0, Delay: s.Delay, Tracking: s.tracks(), SetpointWeight: s.SetpointWeight,
		Growing: s.Tube == Growing, NoTerminal: s.NoTerminal, Terminal: s.Terminal, V: s.V, Cm: s.Cm, L: s.L}
	if f.C == nil {
		f.C = linalg.Identity(n)
	}
	outputs, _ := f.C.Dims()
	if f.D = linalg.Padded(s.D, outputs, m); f.Cm == nil && s.V.Dim() == outputs {
		f.Cm = f.C
	} else if f.Cm == nil {
		f.Cm = linalg.Identity(n)
	}
	f.Limits, err = s.limits(f.C, f.D)
	f.Names = slices.Concat(termNames("x", n, s.StateNames), termNames("u", m, s.InputNames))
	p.setForm(f)
	return err
}

func (p *Problem) setForm(form *formulate.Spec) {
	p.form = form
	p.handle = parts.Hold(&parts.Parts{Spec: form})
}

func (p Problem) check() error {
	if p.a == nil {
		return zeroValue("Problem", "NewProblem, Load or package datasets")
	}
	return nil
}

// formulation returns an empty one for the zero value.
func (p Problem) formulation() *formulate.Spec {
	if p.form == nil {
		return &formulate.Spec{}
	}
	return p.form
}

// Spec returns a copy of the problem as it was stated.
func (p Problem) Spec() Spec { return p.spec.clone() }

// Name returns the problem's name, which may be empty.
func (p Problem) Name() string { return p.spec.Name }

// Dims returns the number of states and of inputs.
func (p Problem) Dims() (states, inputs int) {
	if p.b == nil {
		return 0, 0
	}
	return p.b.Dims()
}

// plannedStates returns the size of the planning state: the state, and then with rates the last input.
func (p Problem) plannedStates() int {
	n, m := p.Dims()
	if p.spec.hasRates() {
		return n + m
	}
	return n
}

// Dynamics returns A and B in discrete time.
func (p Problem) Dynamics() (a, b *mat.Dense) { return linalg.Copy(p.a), linalg.Copy(p.b) }

// Outputs returns C and D of y = Cx + Du, with their defaults.
func (p Problem) Outputs() (c, d *mat.Dense) {
	return linalg.Copy(p.formulation().C), linalg.Copy(p.formulation().D)
}

func (p Problem) outputCount() int {
	if p.form == nil {
		return 0
	}
	return p.form.C.RawMatrix().Rows
}

func (p Problem) output(x, u []float64) []float64 {
	return linalg.Plus(linalg.Apply(p.form.C, x), linalg.Apply(p.form.D, u))
}

// Measurement returns Cm, with its default, or nil if the controller is given the state.
func (p Problem) Measurement() *mat.Dense {
	if !p.formulation().Observed() {
		return nil
	}
	return linalg.Copy(p.form.Cm)
}

// Tracks reports whether the controller takes setpoints.
func (p Problem) Tracks() bool { return p.spec.tracks() }

// Horizon returns N.
func (p Problem) Horizon() int { return p.spec.N }

// Start returns x₀, or nil if the problem has none.
func (p Problem) Start() []float64 { return slices.Clone(p.spec.X0) }

// With returns the variant that change makes of a copy of the Spec.
func (p Problem) With(change func(*Spec)) (Problem, error) {
	if err := p.check(); err != nil {
		return Problem{}, err
	}
	spec := p.Spec()
	if change != nil {
		change(&spec)
	}
	return NewProblem(spec)
}

// WithHorizon returns the problem with another N.
func (p Problem) WithHorizon(n int) (Problem, error) { return p.With(func(s *Spec) { s.N = n }) }

// WithStart returns the problem with another x₀.
func (p Problem) WithStart(x0 []float64) (Problem, error) { return p.With(func(s *Spec) { s.X0 = x0 }) }

// WithDisturbanceScale returns the problem with factor times its W, and its V.
// A factor of 0 gives ordinary MPC, which is given the state.
func (p Problem) WithDisturbanceScale(factor float64) (_ Problem, err error) {
	if !(factor >= 0) || math.IsInf(factor, 1) {
		return Problem{}, fail(ErrInvalid, "the factor for W is %g; give a finite number that is not negative", factor)
	}
	if factor == 0 {
		return p.With(func(s *Spec) { s.W, s.E, s.V, s.Cm, s.L = geom.Polyhedron{}, nil, geom.Polyhedron{}, nil, nil })
	}
	scaled := []geom.Polyhedron{p.spec.W, p.spec.V}
	for i, set := range scaled {
		if set.Dim() != 0 {
			if scaled[i], err = set.Scale(factor); err != nil {
				return Problem{}, classify(err)
			}
		}
	}
	return p.With(func(s *Spec) { s.W, s.V = scaled[0], scaled[1] })
}

// stageCost returns x'Qx + 2x'Su + u'Ru.
func (p Problem) stageCost(x, u []float64) float64 {
	cost := linalg.Quadratic(p.spec.Q, x) + linalg.Quadratic(p.spec.R, u)
	if p.spec.S != nil {
		cost += 2 * mat.Inner(mat.NewVecDense(len(x), x), p.spec.S, mat.NewVecDense(len(u), u))
	}
	return cost
}

// rateCost returns what the weight DR adds to that.
func (p Problem) rateCost(u, last []float64) float64 {
	if p.spec.DR == nil {
		return 0
	}
	return linalg.Quadratic(p.spec.DR, linalg.Minus(u, last))
}
