package linalg

import "math"

// DoubleDouble is the unevaluated sum Hi + Lo, which holds about 32 digits (Dekker, 1971).
//
// Its sums and products run in inner loops, and only just fit the compiler's budget for inlining: after a change,
// check them with -gcflags=-m. Each float64(a * b) keeps the compiler from fusing that product into a later sum.
type DoubleDouble struct{ Hi, Lo float64 }

// twoSum returns a + b exactly.
func twoSum(a, b float64) DoubleDouble {
	sum := a + b
	part := sum - a
	return DoubleDouble{sum, (a - (sum - part)) + (b - part)}
}

func (x DoubleDouble) plus(y DoubleDouble) DoubleDouble {
	sum := twoSum(x.Hi, y.Hi)
	return twoSum(sum.Hi, sum.Lo+(x.Lo+y.Lo))
}

// times returns x·y for plus to add up. Its Lo may be above the rounding of its Hi.
func (x DoubleDouble) times(y DoubleDouble) DoubleDouble {
	product := float64(x.Hi * y.Hi)
	return DoubleDouble{product, math.FMA(x.Hi, y.Hi, -product) + (x.Hi*y.Lo + x.Lo*y.Hi)}
}

// PlusProduct returns x + a·y. It is plus and times for a plain factor, written out so that it is inlined as one.
func (x DoubleDouble) PlusProduct(a float64, y DoubleDouble) DoubleDouble {
	product := float64(a * y.Hi)
	sum := x.Hi + product
	part := sum - x.Hi
	lo := (x.Hi - (sum - part)) + (product - part) + math.FMA(a, y.Hi, -product) + a*y.Lo + x.Lo
	hi := sum + lo
	return DoubleDouble{hi, lo - (hi - sum)}
}

func (x DoubleDouble) negative() DoubleDouble { return DoubleDouble{-x.Hi, -x.Lo} }

// reciprocal returns 1/x by one step of Newton's method.
func (x DoubleDouble) reciprocal() DoubleDouble {
	guess := DoubleDouble{Hi: 1 / x.Hi}
	residual := DoubleDouble{Hi: 1}.plus(guess.times(x).negative())
	return guess.plus(guess.times(residual))
}
