// Package interval is interval arithmetic, rounded outwards.
//
// The result of each operation holds its exact value for all arguments in the given intervals.
// If the operation is undefined for any of them, the result has a NaN, and so has all that is computed from it.
package interval

import "math"

const (
	// Rounding is twice the most that + − × / and the square root are off by, as a share of their result.
	Rounding = 0x1p-52
	// FunctionRounding is that share for the functions of package math, which are good to about two units in the
	// last place. It allows sixteen. For the sine and the cosine it is a share of 1, as they are less exact near zero.
	FunctionRounding = 0x1p-48
	// Tiny covers underflow. Its square is still a normal number, which processors handle at full speed.
	Tiny = 1e-150
	// maxAngle is where the reduction of an angle to one turn is no longer trusted.
	maxAngle = 1e6
)

// Interval is the set of numbers from Lo to Hi.
type Interval struct{ Lo, Hi float64 }

// Undefined returns the result of an operation outside its domain.
func Undefined() Interval { return Interval{math.NaN(), math.NaN()} }

// Point returns the interval that holds x alone.
func Point(x float64) Interval { return Interval{x, x} }

// Around returns center ± radius.
func Around(center, radius float64) Interval { return outwards(center-radius, center+radius, Rounding) }

func outwards(lo, hi, share float64) Interval {
	return Interval{lo - (math.Abs(lo)*share + Tiny), hi + (math.Abs(hi)*share + Tiny)}
}

// Finite reports whether both ends are numbers.
func (a Interval) Finite() bool { return a.Hi-a.Lo <= math.MaxFloat64 }

// Magnitude returns the largest absolute value.
func (a Interval) Magnitude() float64 { return max(-a.Lo, a.Hi) }

// Center returns the midpoint.
func (a Interval) Center() float64 { return a.Lo/2 + a.Hi/2 }

// Radius returns a distance from Center within which the whole interval lies.
func (a Interval) Radius() float64 {
	center := a.Center()
	return max(a.Hi-center, center-a.Lo) * (1 + Rounding)
}

// Holds reports whether b lies within a.
func (a Interval) Holds(b Interval) bool { return a.Lo <= b.Lo && b.Hi <= a.Hi }

// Hull returns the least interval that holds both.
func (a Interval) Hull(b Interval) Interval { return Interval{min(a.Lo, b.Lo), max(a.Hi, b.Hi)} }

// Add returns a + b.
func (a Interval) Add(b Interval) Interval { return outwards(a.Lo+b.Lo, a.Hi+b.Hi, Rounding) }

// Sub returns a − b.
func (a Interval) Sub(b Interval) Interval { return outwards(a.Lo-b.Hi, a.Hi-b.Lo, Rounding) }

// Neg returns −a.
func (a Interval) Neg() Interval { return Interval{-a.Hi, -a.Lo} }

// Mul returns a·b.
func (a Interval) Mul(b Interval) Interval {
	p, q, r, s := a.Lo*b.Lo, a.Lo*b.Hi, a.Hi*b.Lo, a.Hi*b.Hi
	return outwards(min(min(p, q), min(r, s)), max(max(p, q), max(r, s)), Rounding)
}

// Abs returns |a|.
func (a Interval) Abs() Interval { return Interval{max(a.Lo, -a.Hi, 0), a.Magnitude()} }

// Square returns a², which unlike a·a is never negative.
func (a Interval) Square() Interval {
	a = a.Abs()
	return outwards(a.Lo*a.Lo, a.Hi*a.Hi, Rounding).notNegative()
}

func (a Interval) notNegative() Interval { return Interval{max(a.Lo, 0), a.Hi} }

// Inverse returns 1/a.
func (a Interval) Inverse() Interval {
	if !a.excludesZero() {
		return Undefined()
	}
	return outwards(1/a.Hi, 1/a.Lo, Rounding)
}

func (a Interval) excludesZero() bool { return a.Lo <= a.Hi && (a.Lo > 0 || a.Hi < 0) }

// Sqrt returns the square root.
func (a Interval) Sqrt() Interval {
	return outwards(math.Sqrt(a.Lo), math.Sqrt(a.Hi), Rounding).notNegative()
}

// Exp returns eᵃ.
func (a Interval) Exp() Interval { return a.rising(math.Exp).notNegative() }

// Log returns the natural logarithm.
func (a Interval) Log() Interval {
	if !(a.Lo > 0) {
		return Undefined()
	}
	return a.rising(math.Log)
}

// Atan returns the inverse tangent.
func (a Interval) Atan() Interval { return a.rising(math.Atan) }

// Tanh returns the hyperbolic tangent.
func (a Interval) Tanh() Interval { return a.rising(math.Tanh) }

func (a Interval) rising(f func(float64) float64) Interval {
	return outwards(f(a.Lo), f(a.Hi), FunctionRounding)
}

// Sin returns the sine.
func (a Interval) Sin() Interval { return a.wave(math.Sin, 0.25) }

// Cos returns the cosine.
func (a Interval) Cos() Interval { return a.wave(math.Cos, 0) }

// wave bounds a sinusoid that has its peak at the given share of a turn.
func (a Interval) wave(f func(float64) float64, peak float64) Interval {
	switch {
	case !a.Finite():
		return Undefined()
	case a.Magnitude() > maxAngle:
		return Interval{-1, 1}
	}
	const turnRounding = maxAngle * FunctionRounding
	first := a.Lo/(2*math.Pi) - peak - turnRounding
	last := a.Hi/(2*math.Pi) - peak + turnRounding
	atLo, atHi := f(a.Lo), f(a.Hi)
	result := Interval{min(atLo, atHi) - FunctionRounding, max(atLo, atHi) + FunctionRounding}
	if math.Floor(last) >= first {
		result.Hi = 1
	}
	if math.Floor(last-0.5) >= first-0.5 {
		result.Lo = -1
	}
	return result
}

// Sign returns the slopes of |a|: all from −1 to 1 if a holds zero.
func (a Interval) Sign() Interval {
	switch {
	case !(a.Lo <= a.Hi):
		return Undefined()
	case a.excludesZero():
		return Point(math.Copysign(1, a.Lo))
	}
	return Interval{-1, 1}
}

// Kink returns the higher derivatives of |a|, which are zero, and undefined if a holds zero.
func (a Interval) Kink() Interval {
	if !a.excludesZero() {
		return Undefined()
	}
	return Interval{}
}
