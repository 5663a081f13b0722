package tubempc

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/internal/signals"
)

// Problem is a checked Spec.
type Problem struct {
	handle
	// stated is the Spec as it was given. spec has its defaults filled in, and a state-space model for a Transfer.
	stated, spec Spec
	model
	form      *formulate.Spec
	columns   []signals.Column // what a controller can be told ahead
	nonlinear *nonlinearPlant  // only with Dynamics
}

// NewProblem checks the shapes, the weights and Assumption 1 of the paper.
func NewProblem(spec Spec) (Problem, error) {
	p := Problem{stated: spec.clone()}
	if err := p.complete(); err != nil {
		return Problem{}, err
	}
	return p, nil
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
func (p Problem) Spec() Spec { return p.stated.clone() }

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

// Dynamics returns A and B in discrete time. They act on deviations from the Origin.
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

// Measurement returns Cm, with its default, or nil if the controller is given the state.
func (p Problem) Measurement() *mat.Dense {
	if !p.formulation().Observed() {
		return nil
	}
	return linalg.Copy(p.form.Cm)
}

// Delay returns the number of steps until an input acts, with those that all transfer functions share.
func (p Problem) Delay() int { return p.spec.Delay }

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
// A factor of 0 gives ordinary MPC, which is given the state, and whose plant is not uncertain.
func (p Problem) WithDisturbanceScale(factor float64) (_ Problem, err error) {
	if !(factor >= 0) || math.IsInf(factor, 1) {
		return Problem{}, fail(ErrInvalid, "the factor for W is %g; give a finite number that is not negative", factor)
	}
	if factor == 0 {
		return p.With(func(s *Spec) {
			s.W, s.V = geom.Polyhedron{}, geom.Polyhedron{}
			s.E, s.Bw, s.Cm, s.L = nil, nil, nil, nil
			s.Uncertain, s.Models = nil, nil
		})
	}
	scaled := []geom.Polyhedron{p.stated.W, p.stated.V}
	for i, set := range scaled {
		if set.Dim() != 0 {
			if scaled[i], err = set.Scale(factor); err != nil {
				return Problem{}, classify(err)
			}
		}
	}
	return p.With(func(s *Spec) { s.W, s.V = scaled[0], scaled[1] })
}

// stageCost returns x'Qx + 2x'Su + u'Ru for deviations, with the weight on the outputs merged into those.
func (p Problem) stageCost(x, u []float64) float64 {
	f := p.form
	cost := linalg.Quadratic(f.Q, x) + linalg.Quadratic(f.R, u)
	if f.S != nil {
		cost += 2 * mat.Inner(mat.NewVecDense(len(x), x), f.S, mat.NewVecDense(len(u), u))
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
