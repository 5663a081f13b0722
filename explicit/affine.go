package explicit

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

// An affine function of d parameters is d+1 numbers: the gradient, then the constant.
// As a plane it has a unit gradient and stands for the side where it is not negative.

// valueAt evaluates the affine function at the start of f.
func valueAt(f, theta []float64) float64 { return kernel.Dot(theta, f) + f[len(theta)] }

// item returns the i-th run of the given width.
func item(flat []float64, i, width int) []float64 { return flat[i*width : (i+1)*width] }

// length and largest skip the care for overflow and NaN that makes floats.Norm too slow for the inner loops.
func length(v []float64) float64 { return math.Sqrt(kernel.Dot(v, v)) }

func largest(v []float64) (size float64) {
	for _, x := range v {
		if x = math.Abs(x); x > size {
			size = x
		}
	}
	return size
}

func negated(v []float64) []float64 { return floats.ScaleTo(make([]float64, len(v)), -1, v) }

// zeros returns n zeros in the memory of v, if that is large enough.
func zeros[T float64 | linalg.DoubleDouble | verdict](v []T, n int) []T {
	v = slices.Grow(v[:0], n)[:n]
	clear(v)
	return v
}

// vectorSet numbers vectors so that those that agree to sameData share a number.
type vectorSet struct {
	vectors [][]float64
	buckets map[int64][]int
}

// bucket hashes v so that vectors that agree fall into the same or adjacent buckets.
func bucket(v []float64) int64 {
	sum := 0.0
	for i, x := range v {
		if x != 0 {
			sum += generic(i) * math.Asinh(x)
		}
	}
	return int64(math.Floor(sum / (sameData * float64(len(v)))))
}

func (c *vectorSet) find(v []float64) (number int, found bool) {
	agree := func(x, y float64) bool { return math.Abs(x-y) <= sameData*(1+math.Abs(x)) }
	home := bucket(v)
	for _, key := range [...]int64{home, home - 1, home + 1} {
		for _, i := range c.buckets[key] {
			if slices.EqualFunc(c.vectors[i], v, agree) {
				return i, true
			}
		}
	}
	return 0, false
}

// add returns the number of v, and whether that number is new.
func (c *vectorSet) add(v []float64) (number int, added bool) {
	if i, found := c.find(v); found {
		return i, false
	}
	if c.buckets == nil {
		c.buckets = map[int64][]int{}
	}
	key := bucket(v)
	c.buckets[key] = append(c.buckets[key], len(c.vectors))
	c.vectors = append(c.vectors, slices.Clone(v))
	return len(c.vectors) - 1, true
}
