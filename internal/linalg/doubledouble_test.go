package linalg

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

func TestDoubleDoubleAgreesWithExactArithmetic(t *testing.T) {
	const tolerance = 1e-30 // for operands near 1
	rng := rand.New(rand.NewPCG(1, 2))
	draw := func() DoubleDouble { return twoSum(0.5+rng.Float64(), 1e-16*rng.NormFloat64()) }
	exact := func(x DoubleDouble) *big.Rat {
		hi := new(big.Rat).SetFloat64(x.Hi)
		return hi.Add(hi, new(big.Rat).SetFloat64(x.Lo))
	}
	check := func(operation string, got DoubleDouble, want *big.Rat) {
		difference, _ := want.Sub(want, exact(got)).Float64()
		if math.Abs(difference) > tolerance {
			t.Fatalf("%s is off by %g", operation, difference)
		}
	}
	for range 200 {
		x, y := draw(), draw()
		check("x − y", x.plus(y.negative()), new(big.Rat).Sub(exact(x), exact(y)))
		check("x·y", x.times(y), new(big.Rat).Mul(exact(x), exact(y)))
		check("1/x", x.reciprocal(), new(big.Rat).Inv(exact(x)))

		a := rng.NormFloat64()
		product := new(big.Rat).Mul(exact(DoubleDouble{Hi: a}), exact(y))
		check("x + a·y", x.PlusProduct(a, y), product.Add(product, exact(x)))
	}
}
