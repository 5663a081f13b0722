//go:build !amd64 || purego

package kernel

func absSum(x []float64) float64 { return absSumPlain(x) }
