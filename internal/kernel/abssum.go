package kernel

import "math"

// AbsSum returns Σ|x[j]|. The length of x must be a multiple of Block.
func AbsSum(x []float64) float64 { return absSum(x) }

func absSumPlain(x []float64) float64 {
	var a, b, c, d float64 // four sums do not wait for each other
	for ; len(x) >= lanes; x = x[lanes:] {
		a += math.Abs(x[0])
		b += math.Abs(x[1])
		c += math.Abs(x[2])
		d += math.Abs(x[3])
	}
	return (a + b) + (c + d)
}
