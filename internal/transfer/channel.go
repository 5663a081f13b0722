package transfer

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// wholeStep is how near, in steps, a dead time must be to a whole number of them to count as one.
	// It covers the rounding in quotients such as 0.3/0.1, and a Ts of 1/60 that is given to ten digits.
	wholeStep = 1e-8
	// maxDelay, in steps, keeps a delay a sane integer. The controllers have their own limits.
	maxDelay = 1e6
)

// channel is one function, from one input to one output. With time counted in steps it is
//
//	ẋ = ax + b·u(t − steps − fraction),   y = cx + d·u(t − steps − fraction).
type channel struct {
	output, input int

	a, b *mat.Dense // nil for a plain gain
	c    []float64
	d    float64

	steps    int
	fraction float64 // in [0, 1)
}

func (c *channel) named(err error) error {
	return fmt.Errorf("transfer, row %d, column %d: %w", c.output+1, c.input+1, err)
}

// realize sets the channel to a proper function that is not zero.
//
// It takes the controllable canonical form, with den(s)·ξ = u and the states wₖ·sᵏξ. The weights w are the sizes of
// den's coefficients. So each state is about as large as the input, however far apart the poles are.
func (c *channel) realize(f Function, period float64) error {
	if err := c.setDelay(f.Delay / period); err != nil {
		return err
	}
	n := len(trimmed(f.Den)) - 1
	den := inSteps(f.Den, n, period)
	num := inSteps(f.Num, n, period)
	outOfRange := errors.New("its coefficients are too far apart in size; check that Ts is in the same unit of time")
	if den[n] == 0 || !linalg.AllFinite(den) {
		return outOfRange
	}
	c.d = num[n] / den[n]
	if n > 0 {
		weights := envelope(den)
		c.a = mat.NewDense(n, n, nil)
		c.b = mat.NewDense(n, 1, nil)
		c.c = make([]float64, n)
		drive := weights[n-1] / den[n]
		c.b.Set(n-1, 0, drive)
		for k := range n {
			if k+1 < n {
				c.a.Set(k, k+1, weights[k]/weights[k+1])
			}
			c.a.Set(n-1, k, -drive*(den[k]/weights[k]))
			c.c[k] = (num[k] - c.d*den[k]) / weights[k]
		}
	}
	if c.gain() == 0 || !linalg.AllFinite(append([]float64{c.d}, c.c...)) || n > 0 && !linalg.Finite(c.a) {
		return outOfRange
	}
	return nil
}

func (c *channel) setDelay(steps float64) error {
	if steps > maxDelay {
		return fmt.Errorf("its delay is %.3g steps; check that it is in the unit of Ts, or sample more slowly", steps)
	}
	whole := math.Round(steps)
	if math.Abs(steps-whole) > wholeStep {
		whole = math.Floor(steps)
		c.fraction = steps - whole
	}
	c.steps = int(whole)
	return nil
}

// inSteps returns the coefficients of s⁰ to sⁿ, with the step as the unit of time.
func inSteps(polynomial []float64, n int, period float64) []float64 {
	polynomial = trimmed(polynomial)
	rising := make([]float64, n+1)
	for i, coefficient := range polynomial {
		k := len(polynomial) - 1 - i
		rising[k] = coefficient / math.Pow(period, float64(k))
	}
	return rising
}

// envelope returns the least log-concave sequence above the sizes of the coefficients: their Newton polygon.
// The ratios of its neighbours are about the sizes of the roots. Roots at zero count as the slowest of the others,
// or as one step if that is slower.
func envelope(rising []float64) []float64 {
	weights := make([]float64, len(rising))
	for k, coefficient := range rising {
		weights[k] = math.Abs(coefficient)
	}
	for i, low := range rising {
		for j := i + 2; j < len(rising); j++ {
			for k := i + 1; k < j; k++ {
				share := float64(k-i) / float64(j-i)
				weights[k] = max(weights[k], math.Pow(math.Abs(low), 1-share)*math.Pow(math.Abs(rising[j]), share))
			}
		}
	}
	integrators := slices.IndexFunc(rising, func(a float64) bool { return a != 0 })
	rate := 1.0
	if integrators+1 < len(weights) {
		rate = min(rate, weights[integrators]/weights[integrators+1])
	}
	for k := integrators - 1; k >= 0; k-- {
		weights[k] = rate * weights[k+1]
	}
	return weights
}

// gain is the rough size of the output for an input of 1.
func (c *channel) gain() float64 { return max(math.Abs(c.d), floats.Norm(c.c, math.Inf(1))) }

// age is how many steps ago the input was given that acts at a sample.
func (c *channel) age() int {
	if c.fraction > 0 {
		return c.steps + 1
	}
	return c.steps
}

// pastInputs is how many past inputs the state must hold. A sensor sees a direct feedthrough one step late.
func (c *channel) pastInputs() int {
	if c.d != 0 {
		return max(c.age(), 1)
	}
	return c.age()
}

// sharesStates reports whether two channels that have states differ only in their outputs.
func (c *channel) sharesStates(other channel) bool {
	return other.a != nil && c.input == other.input && c.steps == other.steps && c.fraction == other.fraction &&
		mat.Equal(c.a, other.a) && mat.Equal(c.b, other.b)
}

// sample returns the matrices of x⁺ = Φx + newer·u(k − steps) + older·u(k − steps − 1). The older input acts for
// the first fraction of the step, and the newer for the rest: the modified z-transform, in state space.
// Without a fraction, older is nil.
func (c *channel) sample() (phi, newer, older *mat.Dense, err error) {
	overflow := c.named(errors.New("it overflows within one step; check the signs in den, and the unit of Ts"))
	phi, newer = linalg.ZeroOrderHold(c.a, c.b, 1)
	if phi == nil {
		return nil, nil, nil, overflow
	}
	if c.fraction == 0 {
		return phi, newer, nil, nil
	}
	_, early := linalg.ZeroOrderHold(c.a, c.b, c.fraction)
	rest, newer := linalg.ZeroOrderHold(c.a, c.b, 1-c.fraction)
	if early == nil || rest == nil {
		return nil, nil, nil, overflow
	}
	return phi, newer, linalg.Product(rest, early), nil
}
