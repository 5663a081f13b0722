package interval

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

// draw returns an interval of any size and width, and a point in it that is often an end.
func draw(random *rand.Rand) (Interval, float64) {
	size := math.Pow(10, 6*random.Float64()-4)
	lo := size * random.NormFloat64()
	a := Interval{lo, lo + size*random.ExpFloat64()*float64(random.IntN(3))}
	return a, min(max(a.Lo+(a.Hi-a.Lo)*(2*random.Float64()-0.5), a.Lo), a.Hi)
}

func TestArithmeticHoldsTheExactResult(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	exact := func(x float64) *big.Rat { return new(big.Rat).SetFloat64(x) }
	for range 5000 {
		a, x := draw(random)
		b, y := draw(random)
		check := func(name string, got Interval, want *big.Rat) {
			if exact(got.Lo).Cmp(want) > 0 || exact(got.Hi).Cmp(want) < 0 {
				t.Fatalf("%s of %v and %v is %v, which misses the result for %v and %v", name, a, b, got, x, y)
			}
		}
		check("Add", a.Add(b), new(big.Rat).Add(exact(x), exact(y)))
		check("Sub", a.Sub(b), new(big.Rat).Sub(exact(x), exact(y)))
		check("Mul", a.Mul(b), new(big.Rat).Mul(exact(x), exact(y)))
		check("Square", a.Square(), new(big.Rat).Mul(exact(x), exact(x)))
		check("Around", Around(x, math.Abs(y)), new(big.Rat).Add(exact(x), exact(y)))
		check("Center and Radius", Around(a.Center(), a.Radius()), exact(x))
		if a.Lo > 0 || a.Hi < 0 {
			check("Inverse", a.Inverse(), new(big.Rat).Inv(exact(x)))
		}
	}
}

func TestFunctionsHoldTheirValuesAndNoMore(t *testing.T) {
	functions := map[string]struct {
		bound func(Interval) Interval
		value func(float64) float64
	}{
		"Sin": {Interval.Sin, math.Sin}, "Cos": {Interval.Cos, math.Cos}, "Atan": {Interval.Atan, math.Atan},
		"Tanh": {Interval.Tanh, math.Tanh}, "Abs": {Interval.Abs, math.Abs}, "Exp": {Interval.Exp, math.Exp},
		"Sqrt": {Interval.Sqrt, math.Sqrt}, "Log": {Interval.Log, math.Log},
	}
	random := rand.New(rand.NewPCG(3, 4))
	for name, f := range functions {
		for range 300 {
			lo := 10 * random.NormFloat64()
			a := Interval{lo, lo + 3*random.Float64()}
			met := Point(f.value(a.Hi))
			for i := range 500 {
				met = met.Hull(Point(f.value(a.Lo + (a.Hi-a.Lo)*float64(i)/500)))
			}
			got := f.bound(a)
			if got.Finite() != met.Finite() || met.Finite() && !(got.Holds(met) && met.Add(Around(0, 0.01+1e-12*met.Magnitude())).Holds(got)) {
				t.Fatalf("%s(%v) is %v, but the values span %v", name, a, got, met)
			}
		}
	}
}

func TestUndefinedStaysUndefined(t *testing.T) {
	across := Interval{-1, 2}
	for _, bad := range []Interval{across.Inverse(), across.Sqrt(), across.Log(), across.Kink(), {1, math.NaN()}} {
		results := []Interval{
			bad, bad.Sin(), bad.Cos(), bad.Tanh(), bad.Atan(), bad.Abs(), bad.Sign(), bad.Kink(), bad.Square(), bad.Inverse(),
			bad.Exp(), bad.Neg(), bad.Mul(Interval{}), across.Add(bad), across.Sub(bad),
		}
		for i, result := range results {
			if result.Finite() {
				t.Errorf("operation %d turns %v into %v", i, bad, result)
			}
		}
	}
}
