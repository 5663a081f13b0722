package identify

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/uncertain"
)

// About the plant's steady state, every model is linear in z = (x, u, d, w, 1): it gives [A B Bd Bw c]·z, with x, u and
// d as deviations. All but x are held over a step. There is a w only with Bw, as sampling that depends on A.

// linearForm is [A B Bd Bw c] of a model, as it is stated and in discrete time.
type linearForm struct{ stated, sampled *mat.Dense }

// constantRounding is the share of its terms below which a constant term is what rounding left of their sum.
const constantRounding = 1e-14

// formOf returns the form of a model, whose constant term is given. It reports false if sampling overflows.
func (p Plant) formOf(m Model, constant []float64) (linearForm, bool) {
	held := mat.NewDense(len(constant), 1, constant)
	if p.Bw != nil {
		held = augment(p.Bw, held)
	}
	if bd := p.bdOf(m); bd != nil {
		held = augment(bd, held)
	}
	form := linearForm{stated: augment(augment(m.StatedA, m.StatedB), held)}
	if m.Ts != 0 {
		var a *mat.Dense
		if a, held = linalg.ZeroOrderHold(linalg.Copy(m.StatedA), held, m.Ts); a == nil {
			return linearForm{}, false
		}
	}
	form.sampled = augment(augment(m.A, m.B), held)
	return form, true
}

// bdOf returns a model's Bd, which is the plant's if it has none.
func (p Plant) bdOf(m Model) mat.Matrix {
	if m.StatedBd == nil {
		return p.StatedBd
	}
	return m.StatedBd
}

// gainsOf returns a model's [A B Bd], as it is stated.
func (p Plant) gainsOf(m Model) *mat.Dense {
	gains := augment(m.StatedA, m.StatedB)
	if bd := p.bdOf(m); bd != nil {
		gains = augment(gains, bd)
	}
	return gains
}

// constantOf returns how far a model moves from the plant's steady state in a step or, with Ts, how fast.
func (p Plant) constantOf(m Model) []float64 {
	steady, gains := p.Steady.stacked(), p.gainsOf(m)
	if m.Point == nil { // the signals are absolute, and whatever else acts is as in the plant
		return linalg.Apply(uncertain.Difference(gains, p.gainsOf(p.Model)), steady)
	}
	point := *m.Point
	if m.StatedBd == nil {
		point.D = p.Point.D
	}
	away := linalg.Minus(steady, point.stacked())
	constant := make([]float64, len(point.X))
	copy(constant, m.Drift)
	for i, drift := range constant {
		row := gains.RawRowView(i)
		constant[i] += floats.Dot(row, away)
		terms := math.Abs(drift) + linalg.AbsDot(row, away)
		if m.Ts == 0 {
			constant[i] -= away[i]
			terms += math.Abs(away[i])
		}
		if math.Abs(constant[i]) <= constantRounding*terms {
			constant[i] = 0
		}
	}
	return constant
}

// sharesPoint reports whether a model differs from the plant, and yet states the same operating point and drift.
// That is what a copy of the problem does, whether or not it was meant.
func (p Plant) sharesPoint(m Model) bool {
	if m.Point == nil || p.Point == nil || !slices.Equal(m.Drift, p.Drift) {
		return false
	}
	if !slices.Equal(m.Point.X, p.Point.X) || !slices.Equal(m.Point.U, p.Point.U) {
		return false
	}
	return !linalg.IsZero(linalg.Apply(uncertain.Difference(p.gainsOf(m), p.gainsOf(p.Model)), p.Point.stacked()))
}
