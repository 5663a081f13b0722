package aladin

import "math"

// smallRow is a row of a piecewiseAffine with at most three variables and two states, padded with zeros.
type smallRow struct{ a0, a1, a2, s0, s1, b, d0, d1, d2 float64 }

// smallRows returns nil unless the map's rows fit.
func (m *piecewiseAffine) smallRows() []smallRow {
	if m.size > 3 || m.states > 2 {
		return nil
	}
	rows := make([]smallRow, len(m.rows)/m.width())
	for i := range rows {
		var a, s, d [3]float64
		row, parameters := m.row(uint16(i)), m.size+m.states
		copy(a[:], row[:m.size])
		copy(s[:], row[m.size:parameters])
		copy(d[:], row[parameters+1:])
		rows[i] = smallRow{a[0], a[1], a[2], s[0], s[1], row[parameters], d[0], d[1], d[2]}
	}
	return rows
}

func (r *smallRow) residual(y0, y1, y2, x0, x1 float64) float64 {
	return (r.s0*x0 + r.s1*x1 - r.b) + r.a0*y0 + (r.a1*y1 + r.a2*y2)
}

// evaluateSmall is evaluate for a map with smallRows, unrolled over the at most three active rows.
func (m *piecewiseAffine) evaluateSmall(t0, t1, t2, x0, x1 float64, at *int) (y0, y1, y2 float64, ok bool) {
	rows := m.small
	for range m.maxWalk() {
		r := m.regions[*at]
		facets, factor := m.facets[r.first:][:r.count], m.factors[r.factor:]
		var multipliers [3]float64
		var distance float64
		y0, y1, y2 = t0, t1, t2
		if r.active > 0 {
			a := &rows[facets[0].row]
			ra := a.residual(t0, t1, t2, x0, x1)
			wa := factor[0] * ra
			ma := factor[0] * wa
			distance = math.Abs(wa)
			if r.active > 1 {
				b := &rows[facets[1].row]
				rb := b.residual(t0, t1, t2, x0, x1)
				wb := factor[1]*ra + factor[2]*rb
				mb := factor[2] * wb
				ma, distance = ma+factor[1]*wb, distance+math.Abs(wb)
				if r.active > 2 {
					c := &rows[facets[2].row]
					wc := factor[3]*ra + factor[4]*rb + factor[5]*c.residual(t0, t1, t2, x0, x1)
					mc := factor[5] * wc
					ma, mb, distance = ma+factor[3]*wc, mb+factor[4]*wc, distance+math.Abs(wc)
					y0, y1, y2, multipliers[2] = y0-mc*c.d0, y1-mc*c.d1, y2-mc*c.d2, mc
				}
				y0, y1, y2, multipliers[1] = y0-mb*b.d0, y1-mb*b.d1, y2-mb*b.d2, mb
			}
			y0, y1, y2, multipliers[0] = y0-ma*a.d0, y1-ma*a.d1, y2-ma*a.d2, ma
		}
		tolerance := m.tolerance + BorderRounding*distance
		exit := crossing{next: nowhere, inside: true}
		for j, f := range facets[:r.active] {
			if !(multipliers[j] >= -tolerance) {
				exit.consider(f, -multipliers[j])
			}
		}
		for _, f := range facets[r.active:] {
			if depth := rows[f.row].residual(y0, y1, y2, x0, x1); !(depth <= tolerance) {
				exit.consider(f, depth)
			}
		}
		if exit.next == nowhere {
			return y0, y1, y2, exit.inside
		}
		*at = int(exit.next)
	}
	return 0, 0, 0, false
}
