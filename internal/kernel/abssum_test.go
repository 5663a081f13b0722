package kernel

import "testing"

func TestAbsSum(t *testing.T) {
	for length := 0; length <= 5*Block; length += Block {
		x := make([]float64, length)
		for j := range x {
			x[j] = float64((j + 1) * (1 - 2*(j%3%2)))
		}
		want := float64(length * (length + 1) / 2)
		if got, plain := AbsSum(x), absSumPlain(x); got != want || plain != want {
			t.Errorf("the sum of 1 to %d is %v, and in plain Go %v", length, got, plain)
		}
	}
}
