//go:build !purego

package kernel

func absSum(x []float64) float64 {
	if !AVX2 || len(x) < Block {
		return absSumPlain(x)
	}
	return absSumAVX2(&x[0], len(x)/Block)
}

//go:noescape
func absSumAVX2(x *float64, blocks int) float64
