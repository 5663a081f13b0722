package explicit

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/tubempc/tubempc/internal/linalg"
)

// The bound is the double-precision sum, so the slack is all that double precision loses.
func TestExtendedSlackAgreesWithExactArithmetic(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		r, x, bound, exact := row{}, []linalg.DoubleDouble{}, 0.0, new(big.Rat)
		rational := func(v float64) *big.Rat { return new(big.Rat).SetFloat64(v) }
		for range 10 {
			a, v := rng.NormFloat64(), linalg.DoubleDouble{Hi: rng.NormFloat64(), Lo: 1e-17 * rng.NormFloat64()}
			r.a, x, bound = append(r.a, a), append(x, v), bound+a*v.Hi
			term := new(big.Rat).Add(rational(v.Hi), rational(v.Lo))
			exact.Sub(exact, term.Mul(term, rational(a)))
		}
		want, _ := exact.Add(exact, rational(bound)).Float64()
		if got := r.slack(bound, x); math.Abs(got-want) > 1e-29 {
			t.Fatalf("the slack is %g, want %g", got, want)
		}
	}
}
