package ocp

import (
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
)

// The error that a working row may have, which is that of a sweep on a well-conditioned problem.
const (
	tableResidual = 1e-11
	leastResidual = 1e-14
)

// tableSolver solves the QP from the table alone, where that is enough.
type tableSolver struct {
	*table
	dense    *activeset.Dense
	values   []float64 // of the entries, at the solution
	residual float64   // that a working row may have
	revision int       // of the vectors that the limits of dense were taken from
}

// UseTable prepares SolveFromTable, and reports whether the horizon has a table.
func (qp *QP) UseTable() bool {
	h := qp.h
	t := h.table()
	if t == nil || h.Model.Updated && !t.whole {
		return false
	}
	limits := activeset.Limits{
		Lower: slices.Repeat([]float64{math.Inf(-1)}, t.Length),
		Upper: slices.Repeat([]float64{math.Inf(1)}, t.Length),
	}
	if h.Model.Soft {
		limits.LowerSoftness = make([]float64, t.Length)
		limits.UpperSoftness = make([]float64, t.Length)
	}
	qp.table = &tableSolver{
		table:    t,
		dense:    activeset.NewDense(&t.Table, limits, h.Capacity()),
		residual: max(min(tableResidual, h.Model.Polish), leastResidual),
	}
	qp.table.readAllLimits(qp.vectors)
	return true
}

// readLimits brings the bounds up to date. It is readAllLimits, with less work while σ stays as it was.
func (s *tableSolver) readLimits(v *vectors) {
	if !v.updated || v.softened > s.revision {
		s.readAllLimits(v)
		return
	}
	rooms, upper, lower := v.allRooms(), s.dense.Upper, s.dense.Lower
	for i := range s.sides {
		sides := &s.sides[i]
		if side := &sides[upperSide]; side.inverseScale != 0 {
			upper[i] = rooms[v.h.number(side.row)] * side.inverseScale
		}
		if side := &sides[lowerSide]; side.inverseScale != 0 {
			lower[i] = rooms[v.h.number(side.row)] * side.inverseScale
		}
	}
	s.revision = v.revision
}

// readAllLimits sets the bounds of the entries to what the forced response leaves of them, and their σ.
func (s *tableSolver) readAllLimits(v *vectors) {
	v.respond()
	d := s.dense
	bounds := [...][]float64{upperSide: d.Upper, lowerSide: d.Lower}
	softness := [...][]float64{upperSide: d.UpperSoftness, lowerSide: d.LowerSoftness}
	for i := range s.sides {
		for which, side := range &s.sides[i] {
			if side.inverseScale == 0 {
				continue
			}
			bounds[which][i] = v.room(side.row) * side.inverseScale
			if v.softness != nil {
				softness[which][i] = v.softnessOf(side.row) * side.inverseScale * side.inverseScale
			}
		}
	}
	s.revision = v.revision
}

// SolveFromTable solves for x from the active set of s, moved one stage on. If it reports true, s is the new solution,
// of which only the first stage is written out.
// Otherwise s is the old one, complete,
// and the QP is stated for x and ready to Solve from the rows that the table came to.
func (qp *QP) SolveFromTable(x []float64, s *Solution, budget int) (changes int, ok bool) {
	t := qp.table
	if t.revision != qp.vectors.revision {
		t.readLimits(qp.vectors)
	}
	center := x
	if len(qp.target) > 0 {
		center = qp.rows.center
		qp.rows.setCenter(x, qp.target)
		if qp.vectors.updated {
			qp.rows.addForcedResponse()
		}
	}
	if !qp.solveTable(center, s, budget) {
		qp.Complete(s)
		qp.SetState(x)
		qp.StartFrom(t.appendActive(qp.active[:0], qp.multipliers[:0]))
		return t.dense.Changes, false
	}
	s.Active, s.Multipliers = t.appendActive(s.Active[:0], s.Multipliers[:0])
	qp.writeFirstStage(s, x)
	s.cost = t.dense.Cost()
	return t.dense.Changes, true
}

func (qp *QP) solveTable(center []float64, last *Solution, budget int) bool {
	h, t, d := qp.h, qp.table, qp.table.dense
	n, m, p := h.Model.States, h.Model.Inputs, h.Model.Thetas
	if len(last.Active) == 0 && qp.inTail(center, center[n:]) {
		d.Begin(center, t.signals)
		t.values = d.Unconstrained()
		return true
	}
	d.Begin(center, t.Length)
	length := t.stageRows
	for slot, r := range last.Active {
		i := h.number(r)
		if i >= len(t.shifted) || t.shifted[i].scale == 0 {
			continue
		}
		e := &t.shifted[i]
		d.Add(e.index, math.Copysign(1, e.scale), last.Multipliers[slot]*e.scale)
		if e.index >= length {
			length = t.Length
		}
	}
	t.values = d.Values
	if !d.Solve(length, budget) {
		return false
	}
	sawAll := t.whole && length == t.Length
	if !sawAll && !qp.inTail(t.values[m+p:], t.values[m:m+p]) {
		if !t.whole || !d.Solve(t.Length, budget) {
			return false
		}
	}
	return d.Certified(t.residual)
}

// inTail reports whether θ is admissible, and the LQR law keeps every limit from q̃ on.
func (qp *QP) inTail(q, theta []float64) bool {
	bounds := &qp.rows.bounds
	if model := qp.h.Model; len(theta) > 0 {
		bounds.level = model.Ellipsoid.Level(theta)
		if model.SteadyRows.ThetaMatrix.Excess(theta, model.SteadyRows.Offsets[0]) > activeset.FeasibleTolerance {
			return false
		}
	}
	return bounds.inTail(q)
}

// appendActive appends the working rows and their multipliers.
func (s *tableSolver) appendActive(active []activeset.Row, multipliers []float64) ([]activeset.Row, []float64) {
	working, lambda := s.dense.WorkingSet()
	for j := range working {
		which := math.Float64bits(working[j].Sign) >> 63 // lowerSide for a negative sign
		side := &s.sides[working[j].Entry][which]
		active = append(active, side.row)
		multipliers = append(multipliers, math.Abs(lambda[j]*side.inverseScale))
	}
	return active, multipliers
}

// writeFirstStage writes θ and the first stage of the table's solution for x, and nothing more.
func (qp *QP) writeFirstStage(s *Solution, x []float64) {
	model, values := qp.h.Model, qp.table.values
	n, m := model.States, model.Inputs
	s.partial = true
	kernel.Copy(s.data, x)
	kernel.Copy(s.Y[n:], values[:m])
	if qp.vectors.updated {
		kernel.AddScaled(s.Y[n:], 1, qp.vectors.feedforward[:m])
	}
	if model.Thetas == 0 {
		kernel.Copy(s.Y, x)
		return
	}
	kernel.Copy(s.data[n:], qp.target)
	copy(s.Theta, values[m:])
	steady := qp.rows.bounds.values
	model.SteadyMap.Mul(steady, s.Theta)
	kernel.Difference(s.Y[:n], x, steady)
}

// CostOf returns the cost of a solution, for the data that it was found for. It may state the QP anew.
func (qp *QP) CostOf(s *Solution) float64 {
	if !s.partial {
		return s.cost
	}
	n := qp.h.Model.States
	qp.rows.setState(s.data[:n], s.data[n:])
	return s.cost + qp.rows.centerCost
}

// Complete writes out the rest of a partial solution. It states the QP anew, and overwrites the solver's last point.
func (qp *QP) Complete(s *Solution) {
	if !s.partial {
		return
	}
	p, n := qp.rows, qp.h.Model.States
	p.setState(s.data[:n], s.data[n:])
	p.Evaluate(s.Active, s.Multipliers, nil, nil)
	qp.h.Extend(&p.plan, 1)
	copy(p.plan.Y, s.Y[:qp.h.Model.Stage])
	copy(p.plan.Theta, s.Theta)
	qp.TakePlan(&s.Plan)
	s.cost += p.centerCost
	s.partial = false
}
