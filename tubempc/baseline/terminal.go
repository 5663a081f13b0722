package baseline

import (
	"errors"
	"fmt"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// steadyShare is how much of each tightened limit a steady state may use. Below 1 the terminal set has finitely
// many rows.
const steadyShare = 0.99

// lastSize describes the last section of a plan, and those after it. Their offsets are a = 1 + spread·s,
// with s⁺ = decay·s.
type lastSize struct {
	s             explicit.Expr
	spread, decay *mat.Dense
}

// endWithinShape keeps the last section, whose offsets are 1 + growth, within the shape. The sections after it can
// then be the shape itself, which is invariant and costs nothing. A simple shape needs this end: it has facets
// that the disturbance does not push on, so a wider section need not shrink.
func (t *tube) endWithinShape(growth explicit.Expr, weight mat.Matrix) error {
	t.LessEqual(growth, filled(growth.Len(), 0))
	t.AddCost(growth, weight)
	return t.addTerminalSet(nil)
}

// addTerminalSet keeps q_N where the limits hold for ever, under the LQR law about the steady state. The sections
// follow size, or are the shape if that is nil. With the shape Z, that is the terminal set of the rigid tube.
func (t *tube) addTerminalSet(size *lastSize) error {
	m := t.model
	gain := m.sets.TerminalGain()
	tightened := floats.SubTo(make([]float64, len(m.g)), m.g, rowSums(t.shape.m))

	// The set is on (q_N − q_s, s, θ), of which the last two may be absent.
	point := t.q[t.horizon].Minus(t.steadyState)
	dynamics := m.closedLoop(gain)
	limits := m.limitsUnder(gain)
	if size != nil {
		point = explicit.Stack(point, size.s)
		dynamics = linalg.BlockDiagonal(dynamics, size.decay)
		limits = augment(limits, linalg.Product(t.shape.m, size.spread))
	}
	thetaStart := point.Len()
	if t.steady != nil && t.steady.seen != nil {
		point = explicit.Stack(point, t.theta.Times(t.steady.seen))
		dynamics = linalg.BlockDiagonal(dynamics, diagonal(point.Len()-thetaStart, 1))
		limits = augment(limits, t.steady.limits)
	}

	normals, offsets := linalg.Rows(limits), tightened
	for j := m.states; j < thetaStart; j++ { // s ≥ −1, which is a ≥ 0
		row := make([]float64, point.Len())
		row[j] = -1
		normals = append(normals, row)
		offsets = append(offsets, 1)
	}
	for i, row := range linalg.Rows(limits) { // the limits of the steady state
		clear(row[:thetaStart])
		if floats.Norm(row, 1) > 0 {
			normals = append(normals, row)
			offsets = append(offsets, steadyShare*tightened[i])
		}
	}

	normals, offsets, err := invariantWithin(dynamics, normals, offsets)
	if err != nil {
		return fmt.Errorf("its terminal set: %w", err)
	}
	t.LessEqual(point.Times(linalg.FromRows(normals)), explicit.Constant(offsets...))
	return nil
}

// invariantWithin returns the rows of the maximal invariant set within some rows. If the dynamics are too slow for
// that, it is a slightly smaller one.
func invariantWithin(dynamics *mat.Dense, normals [][]float64, offsets []float64) ([][]float64, []float64, error) {
	admissible, err := geom.FromHalfspaces(normals, offsets)
	if err != nil {
		return nil, nil, err
	}
	origin, err := geom.FromGenerators(make([]float64, admissible.Dim()), nil)
	if err != nil {
		return nil, nil, err
	}
	invariant, err := geom.MaximalInvariant(dynamics, admissible)
	if errors.Is(err, geom.ErrLimit) {
		invariant, err = geom.NearlyMaximalInvariant(dynamics, origin, admissible)
	}
	if err != nil {
		return nil, nil, err
	}
	return invariant.Set().Halfspaces()
}

func rowSums(m *mat.Dense) []float64 {
	var sums []float64
	for _, row := range linalg.Rows(m) {
		sums = append(sums, floats.Sum(row))
	}
	return sums
}
