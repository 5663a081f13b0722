package tubempc

import (
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/transfer"
)

// This file turns a Spec as it was stated into a model in discrete time, with all defaults filled in.

// model is what takes arithmetic to derive from a Spec.
// It is saved, as another processor or release could round differently. What the problem does not have is nil.
type model struct {
	a, b, bd *mat.Dense // in discrete time
	bw       *mat.Dense // the E of Bw
	drift    []float64  // for one step
	// The rest of the realisation of a Transfer.
	c, d, cm *mat.Dense
	delay    int
	// center is the steady (x, u, d) that the controller works in deviations from, less the operating point.
	center []float64
	// With Dynamics, the operating point (x, u, d),
	// and for a linear controller the bounds on what its model leaves out.
	point, remainderLower, remainderUpper []float64
}

// complete checks the stated Spec, and derives from it whatever the model does not have yet.
func (p *Problem) complete() error {
	p.spec = p.stated.clone()
	for _, step := range []func() error{
		p.linearise, p.realize, p.spec.fillCosts, p.spec.validate, p.sample, p.fillSetpoints, p.formulate, p.coverNonlinearity,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// realize puts a state-space model in place of the Transfer.
func (p *Problem) realize() (err error) {
	s := &p.spec
	if s.Transfer == nil {
		return nil
	}
	if err := s.checkTransfer(); err != nil {
		return err
	}
	if p.a == nil {
		asFunction := func(f TransferFunction) transfer.Function { return transfer.Function(f) }
		rows := column(s.Transfer, func(row []TransferFunction) []transfer.Function { return column(row, asFunction) })
		found, err := transfer.Realize(rows, s.Ts)
		if err != nil {
			return kindError{ErrInvalid, err}
		}
		p.model = model{a: found.A, b: found.B, c: found.C, d: found.D, cm: found.Cm, delay: found.Delay}
	}
	if p.b == nil || p.c == nil || p.d == nil || p.cm == nil {
		return errMisfit
	}
	s.A, s.B, s.C, s.D, s.Cm = p.a, p.b, p.c, p.d, p.cm
	s.Delay += p.delay
	if s.W.Dim() != 0 {
		s.E = p.b
	}
	if s.V.Dim() == 0 {
		none := make([]float64, len(s.Transfer))
		s.V, err = geom.FromBounds(none, none)
	}
	return classify(err)
}

// fillCosts gives the weights that may be left out their zeros.
func (s *Spec) fillCosts() error {
	if s.A == nil || s.B == nil {
		return fail(ErrInvalid, "a problem needs a plant: give A and B, transfer functions or dynamics")
	}
	n, m := s.B.Dims()
	if s.Q == nil && s.OutputWeight != nil {
		s.Q = mat.NewDense(n, n, nil)
	}
	if s.R == nil && (s.OutputWeight != nil || s.DR != nil) {
		s.R = mat.NewDense(m, m, nil)
	}
	if s.Q == nil || s.R == nil {
		return fail(ErrInvalid, "a problem needs a cost: give Q and R, or an outputWeight")
	}
	return nil
}

// sample gives the model in discrete time. B, Bd, Bw and the drift are all held over a step.
func (p *Problem) sample() error {
	s := &p.spec
	n, m := s.B.Dims()
	if p.a == nil {
		p.a, p.b = linalg.Copy(s.A), linalg.Copy(s.B)
		p.bd, p.bw = linalg.Copy(s.Bd), linalg.Copy(s.Bw)
		drift := columnMatrix(s.Drift)
		for _, held := range []**mat.Dense{&p.b, &p.bd, &p.bw, &drift} {
			if s.Ts == 0 || *held == nil {
				continue
			}
			a, sampled := linalg.ZeroOrderHold(linalg.Copy(s.A), *held, s.Ts)
			if a == nil {
				return fail(ErrInvalid, "sampling A at Ts = %g overflows; choose a shorter Ts", s.Ts)
			}
			*held = sampled
			if held == &p.b {
				p.a = a
			}
		}
		p.drift = slices.Concat(linalg.Rows(drift)...)
	}
	sameShape := func(sampled *mat.Dense, stated mat.Matrix) bool {
		if stated == nil {
			return sampled == nil
		}
		rows, columns := stated.Dims()
		return hasShape(sampled, rows, columns)
	}
	if !hasShape(p.a, n, n) || !hasShape(p.b, n, m) || !sameShape(p.bd, s.Bd) || !sameShape(p.bw, s.Bw) ||
		len(p.drift) != len(s.Drift) {
		return errMisfit
	}
	if p.bw != nil {
		s.E = p.bw
	}
	return nil
}

// columnMatrix returns a vector as a matrix of one column, or nil if it is empty.
func columnMatrix(v []float64) *mat.Dense {
	if len(v) == 0 {
		return nil
	}
	return mat.NewDense(len(v), 1, slices.Clone(v))
}

// formulate states the problem for package formulate: in deviations, with its limits listed and its weights merged.
func (p *Problem) formulate() (err error) {
	s := &p.spec
	n, m := p.b.Dims()
	f := &formulate.Spec{
		A: p.a, B: p.b, C: linalg.Copy(s.C), E: s.E, W: s.W,
		K: s.K, P: s.P, StageP: s.StageP, DR: s.DR, Epsilon: s.Epsilon,
		Rates: s.hasRates(), Delay: s.Delay, ControlHorizon: s.ControlHorizon,
		Tracking: s.tracks(), Growing: s.Tube == Growing || s.Tube == Scaled, Scaled: s.Tube == Scaled, NoTerminal: s.NoTerminal,
		V: s.V, Cm: s.Cm, L: s.L, Noiseless: s.Transfer != nil && p.stated.V.Dim() == 0,
		Names: slices.Concat(termNames("x", n, s.StateNames), termNames("u", m, s.InputNames)),
	}
	if f.C == nil {
		f.C = linalg.Identity(n)
	}
	outputs, _ := f.C.Dims()
	f.D = linalg.Padded(s.D, outputs, m)
	switch {
	case f.Cm != nil:
	case s.V.Dim() == outputs:
		f.Cm = f.C
	default:
		f.Cm = linalg.Identity(n)
	}
	if count := s.disturbanceCount(); count > 0 {
		f.Forecast.Bd = linalg.Padded(p.bd, n, count)
		f.Forecast.Dd = linalg.Padded(s.Dd, outputs, count)
	}
	s.mergeWeights(f)
	if f.Limits, err = s.limits(f); err != nil {
		return err
	}
	if err := p.moveToOrigin(f); err != nil {
		return err
	}
	if err := p.formulateForecast(f); err != nil {
		return err
	}
	if err := s.formulateUncertainty(f); err != nil {
		return err
	}
	p.setForm(f)
	return nil
}

// mergeWeights adds the weight on y = Cx + Du to those on x and u. No weight sees an output whose setpoint is null.
func (s *Spec) mergeWeights(f *formulate.Spec) {
	f.Null = s.nullOutputs()
	withoutNull := func(weight mat.Matrix) mat.Matrix {
		if weight == nil || f.Null == nil {
			return weight
		}
		kept := linalg.Copy(weight)
		for i, null := range f.Null {
			if null {
				kept.SetRow(i, make([]float64, len(f.Null)))
				kept.SetCol(i, make([]float64, len(f.Null)))
			}
		}
		return kept
	}
	f.SetpointWeight = withoutNull(s.SetpointWeight)
	f.OutputWeight = withoutNull(s.OutputWeight)
	f.Q, f.R, f.S = s.Q, s.R, s.S
	if w := f.OutputWeight; w != nil {
		n, m := f.B.Dims()
		f.Q = linalg.Sum(s.Q, linalg.Product(f.C.T(), w, f.C))
		f.R = linalg.Sum(s.R, linalg.Product(f.D.T(), w, f.D))
		f.S = linalg.Sum(linalg.Padded(s.S, n, m), linalg.Product(f.C.T(), w, f.D))
	}
	if s.StageP {
		f.P = f.Q
	}
}
