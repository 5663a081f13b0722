package ocp

import (
	"math"
	"math/bits"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
)

// Planar holds the Riccati sweep of a plant with two states, one input and the
// Riccati P as scalars, so that the recursions run in registers.
type Planar struct {
	A00, A01, A10, A11 float64 // A + BK
	B0, B1             float64
	K0, K1             float64
	Correction         float64
}

func newPlanar(h *Horizon) *Planar {
	model := h.Model
	if model.States != 2 || model.Inputs != 1 || !model.Stationary || h.FreeMoves() < h.Stages {
		return nil
	}
	closed := &model.Tail.Closed
	return &Planar{
		K0: closed.At(0, 0), K1: closed.At(0, 1),
		A00: closed.At(1, 0), A01: closed.At(1, 1),
		A10: closed.At(2, 0), A11: closed.At(2, 1),
		B0: model.B.At(0, 0), B1: model.B.At(1, 0),
		Correction: model.Tail.Correction.At(0, 0),
	}
}

// extend is Horizon.Extend.
func (s *Planar) extend(p *Plan, length int) {
	q0, q1 := p.Y[3*p.Length], p.Y[3*p.Length+1]
	for ; p.Length < length; p.Length++ {
		next := (*[3]float64)(p.Y[3*p.Length+2:])
		next[0] = s.K0*q0 + s.K1*q1
		q0, q1 = s.A00*q0+s.A01*q1, s.A10*q0+s.A11*q1
		next[1], next[2] = q0, q1
	}
}

// planarRows is a Planar with the rest of what rows needs.
type planarRows struct {
	Planar
	g00, g01, g11   float64 // the tail's ellipsoid
	u00, u01, u11   float64 // U⁻¹, for a free start without θ
	stage, terminal []planarRow
	// A stage within these keeps all rows at their first offsets. There is none unless each row is on one coordinate.
	lower, upper [3]float64
}

// planarRow is a0·q₁ + a1·q₂ + a2·v ≤ bound.
type planarRow struct{ a0, a1, a2, bound float64 }

// activeRounding is the share of its offset by which an active row of a well-conditioned problem is off at most.
const activeRounding = 1e-13

func newPlanarRows(h *Horizon) *planarRows {
	model, basis := h.Model, &h.Start.Basis
	shape := &model.Ellipsoid.Shape
	s := &planarRows{Planar: *h.Planar, g00: shape.At(0, 0), g01: 2 * shape.At(0, 1), g11: shape.At(1, 1)}
	if model.FreeStart {
		s.u00, s.u01, s.u11 = basis.At(0, 0), basis.At(0, 1), basis.At(1, 1)
	}
	// An active row is off by rounding, which matters only if it would be polished away.
	unseen := min(model.Polish/2, activeRounding)
	lower, upper := Halfspaces{model.StageRows.Rows, model.StageRows.Offsets[0]}.Box(3)
	if lower != nil {
		s.lower = [3]float64(linalg.Times(1+unseen, lower))
		s.upper = [3]float64(linalg.Times(1+unseen, upper))
	} else {
		s.lower[0] = math.Inf(1)
	}
	for i, r := range model.StageRows.Rows {
		s.stage = append(s.stage, planarRow{r[0], r[1], r[2], model.StageRows.Offsets[0][i]})
	}
	for i, r := range model.TerminalRows.Rows {
		s.terminal = append(s.terminal, planarRow{r[0], r[1], 0, model.TerminalRows.Offsets[0][i]})
	}
	return s
}

func setBounds(rows []planarRow, bounds []float64) {
	for i := range rows {
		rows[i].bound = bounds[i]
	}
}

// evaluatePlanar is Evaluate for a Planar.
func (p *rows) evaluatePlanar(working []activeset.Row, lambda, start, gradient []float64) activeset.Point {
	s, stages := p.planar, p.h.Stages
	last := lastStage(working)
	p.last = last
	g, c := p.g[:3*(last+1)], p.c[:last+1]

	// The backward sweep.
	clear(g)
	for slot, r := range working {
		rows := s.stage
		if int(r.Stage) == stages {
			rows = s.terminal
		} else if r.Stage == SteadyStage {
			continue
		}
		a, at, weight := &rows[r.Index], (*[3]float64)(g[3*r.Stage:]), lambda[slot]
		at[0] += weight * a.a0
		at[1] += weight * a.a1
		at[2] += weight * a.a2
	}
	var p0, p1, moveCost float64
	for k := last; k >= 0; k-- {
		at := (*[3]float64)(g[3*k:])
		slope := at[2] + s.B0*p0 + s.B1*p1
		c[k] = s.Correction * slope
		moveCost -= c[k] * slope
		p0, p1 = (at[0]+s.K0*at[2]+s.A00*p0)+s.A10*p1, (at[1]+s.K1*at[2]+s.A01*p0)+s.A11*p1
	}

	// The first state, and the forward sweep.
	var worst activeset.Row
	var violation float64
	if p.centered {
		y := (*[2]float64)(p.plan.Y)
		p.w[0], p.w[1] = start[0], start[1]
		gradient[0], gradient[1] = s.u00*p0, s.u01*p0+s.u11*p1
		y[0], y[1] = s.u00*start[0]+s.u01*start[1], s.u11*start[1]
	} else {
		p.gradient[0], p.gradient[1] = p0, p1
		p.h.sumOnTheta(p.gradient[2:], working, lambda)
		moveCost += p.solveStart(start, gradient)
		p.moveStart(p.center)
		worst, violation = p.placeStart()
		setBounds(s.terminal, p.bounds.terminal)
	}
	length, outside := s.rollOut(p.plan.Y[:3*(stages+1)], c, p.bounds.level)
	p.plan.Length = length

	// The most violated row.
	rows := s.stage
	switch {
	case p.h.Model.Offsets != nil || !p.h.Model.FreeStart:
		for k := range length {
			setBounds(rows, p.bounds.at(k))
			if k == 0 {
				p.dropRowsOnGivenState(rows)
			}
			worst, violation = mostViolated(rows, p.plan.Y[3*k:][:3], k, worst, violation)
		}
	case p.centered:
		for ; outside != 0; outside &= outside - 1 {
			k := bits.TrailingZeros64(outside)
			end := k + 1
			if k == lastBit {
				end = length
			}
			worst, violation = mostViolated(rows, p.plan.Y[3*k:3*end], k, worst, violation)
		}
	default:
		setBounds(rows, p.bounds.stage)
		worst, violation = mostViolated(rows, p.plan.Y[:3*length], 0, worst, violation)
	}
	if length == stages {
		worst, violation = mostViolated(s.terminal, p.plan.Y[3*stages:][:3], stages, worst, violation)
	}
	return activeset.Point{MoveCost: moveCost, Worst: worst, Violation: violation}
}

func (p *rows) dropRowsOnGivenState(rows []planarRow) {
	for i := range rows {
		if p.h.OnGivenState(activeset.Row{Index: int32(i)}) {
			rows[i].bound = math.Inf(1)
		}
	}
}

// lastBit stands for its own stage and all later ones.
const lastBit = 63

// rollOut fills y from its first state, up to where the tail begins or y ends, and returns that stage.
// It marks the earlier stages that leave the box, while the processor waits for the recursion anyway.
func (s *planarRows) rollOut(y, c []float64, level float64) (k int, outside uint64) {
	q0, q1 := y[0], y[1]
	for ; ; k++ {
		var offset float64
		if k < len(c) {
			offset = c[k]
		}
		v := s.K0*q0 + s.K1*q1 + offset
		stage := (*[3]float64)(y)
		stage[0], stage[1], stage[2] = q0, q1, v
		y = y[3:]
		if len(y) < 3 || k >= len(c) && q0*(s.g00*q0+s.g01*q1)+s.g11*q1*q1 <= level {
			return k, outside
		}
		if v < s.lower[2] || v > s.upper[2] || q1 < s.lower[1] || q1 > s.upper[1] || q0 < s.lower[0] ||
			q0 > s.upper[0] {
			outside |= 1 << min(uint(k), lastBit)
		}
		q0, q1 = (s.B0*offset+s.A00*q0)+s.A01*q1, (s.B1*offset+s.A10*q0)+s.A11*q1
	}
}

// mostViolated looks in the stages y, from number first on, for a row that is violated more than worst.
func mostViolated(
	rows []planarRow,
	y []float64,
	first int,
	worst activeset.Row,
	violation float64,
) (activeset.Row, float64) {
	for k := int32(first); len(y) >= 3; k, y = k+1, y[3:] {
		q0, q1, v := y[0], y[1], y[2]
		for i := range rows {
			a := &rows[i]
			if excess := (a.a0*q0 - a.bound) + (a.a1*q1 + a.a2*v); excess > violation {
				worst, violation = activeset.Row{Stage: k, Index: int32(i)}, excess
			}
		}
	}
	return worst, violation
}
