package formula

import (
	"math"

	"github.com/tubempc/tubempc/internal/interval"
)

// spread bounds what a register's exact value does while the point moves by e within a box. With v the value that
// was computed at the point, and g the gradient that the chain rule gives from the computed values,
//
//	|exact − v| ≤ change,   |g·e| ≤ change,   |exact − v − g·e| ≤ remainder.
//
// This is interval arithmetic about a linear function: a Taylor model of the first order.
type spread struct{ change, remainder float64 }

const (
	// upwards makes up for the roundings in working out one spread, whose terms are all positive.
	upwards = 1 + interval.FunctionRounding
	// gradientRounding is how far a computed gradient may be from g, as a share of the sum of its terms.
	// It allows FunctionRounding for each of over 100,000 operations in a row.
	gradientRounding = 1e-9
)

// Remainder follows a Run at a point y. For the first outputs f it bounds |f(y + e) − f̂ − Ĵe| over all |e| ≤ radius,
// where f is exact, and f̂ and Ĵ are the value and the Jacobian as a Machine computes them.
// It reports false if the box may leave the domain of f.
func (m *Machine) Remainder(bounds, radius []float64) (finite bool) {
	p := m.program
	for j, r := range radius {
		m.spreads[j].change = r
	}
	last := p.first() + p.fixed - 1
	for _, register := range p.outputs[:len(bounds)] {
		last = max(last, int(register))
	}
	m.spread(p.fixed, last+1-p.first())
	finite = true
	for i := range bounds {
		s := m.spreads[p.outputs[i]]
		bounds[i] = s.remainder + gradientRounding*s.change
		finite = finite && bounds[i] <= math.MaxFloat64
	}
	return finite
}

func (m *Machine) spread(from, to int) {
	values, spreads := m.values, m.spreads
	at := m.program.first() + from
	for i, in := range m.program.code[from:to] {
		a, b := spreads[in.a], spreads[in.b]
		// The result has the spreads of its arguments times its slopes, and what it adds itself.
		var s spread
		own := interval.Rounding*math.Abs(values[at+i]) + interval.Tiny
		switch in.op {
		case opAdd, opSub:
			s = spread{a.change + b.change, a.remainder + b.remainder}
		case opMul, opSquare:
			x, y := math.Abs(values[in.a]), math.Abs(values[in.b])
			s = spread{y*a.change + x*b.change, y*a.remainder + x*b.remainder}
			own += a.change * b.change
		default:
			slope, curved := in.op.taylor(math.Abs(values[in.a]), math.Abs(values[at+i]), a.change)
			s = spread{slope * a.change, slope * a.remainder}
			own += curved
		}
		spreads[at+i] = spread{(s.change + own) * upwards, (s.remainder + own) * upwards}
	}
}

// taylor bounds |φ'(x)| and |φ(x + e) − y − φ'(x)e| over |e| ≤ d, from the sizes of x and of the computed y = φ(x).
// The second is NaN if x ± d leaves the domain.
func (op operation) taylor(x, y, d float64) (slope, remainder float64) {
	const rounding = interval.FunctionRounding
	switch op {
	case opNeg:
		return 1, 0
	case opAbs:
		return 1, 2 * max(d-x, 0)
	case opInverse:
		if d < x {
			return y * y, d * d * y * y / (x - d)
		}
	case opSqrt:
		sum := y + math.Sqrt(x-d)
		return 0.5 / y, d * d / (2 * y * sum * sum)
	case opLog:
		if d < x { // −log(1 − t) − t ≤ t²/2(1 − t)
			return 1 / x, d*d/(2*x*(x-d)) + rounding*y
		}
	case opExp:
		y *= upwards
		if d < 1 { // from the third on, each term of the series is at most d/3 of the last
			return y, y * (d*d/(2-2*d/3) + rounding)
		}
		return y, (y + interval.Tiny) * math.Exp(d) * upwards
	case opSin, opCos:
		curvature := min(1, y+rounding+d/3)
		return math.Sqrt(1 - y*y + 4*rounding), curvature*d*d/2 + rounding*(1+d)
	case opAtan:
		nearest := max(x-d, 0)
		divisor := 1 + nearest*nearest
		curvature := min(0.65, 2*(x+d)/(divisor*divisor)) // |φ''| = 2|x|/(1 + x²)², which peaks at 0.6495
		return 1 / (1 + x*x), min(curvature*d*d/2, d) + rounding*y
	case opTanh:
		curvature := min(0.77, 2*(x+d), 8.01*math.Exp(2*(d-x))) // |φ''| = 2|tanh x|/cosh²x, which peaks at 0.7698
		return 1 - y*y + 4*rounding, min(curvature*d*d/2, d) + rounding*(y+4*d)
	}
	return math.NaN(), math.NaN()
}
