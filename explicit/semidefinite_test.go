package explicit_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/internal/linalg"
)

// semidefiniteProblem returns a bounded problem with two parameters whose H has any rank, zero included.
// Some variables have no cost, and half of the problems have whole numbers, which give ties.
func semidefiniteProblem(rng *rand.Rand) explicit.Problem {
	n := 1 + rng.IntN(12)
	whole := rng.IntN(2) == 0
	sparse := func(size int) []float64 {
		v := normals(rng, size, 1)
		for j := range v {
			if rng.IntN(3) == 0 {
				v[j] = 0
			} else if whole {
				v[j] = math.Round(v[j])
			}
		}
		return v
	}
	h := mat.NewDense(n, n, nil)
	for range rng.IntN(n) {
		v := mat.NewVecDense(n, sparse(n))
		h.RankOne(h, math.Pow(10, -3*rng.Float64()), v, v)
	}

	var rows [][]float64
	var offsets []float64
	for j := range n {
		rows = append(rows, linalg.Axis(n, j, 1), linalg.Axis(n, j, -1))
		offsets = append(offsets, 3, float64(rng.IntN(3)))
	}
	for range rng.IntN(3 * n) {
		rows = append(rows, sparse(n))
		offsets = append(offsets, float64(rng.IntN(3)))
	}
	s := mat.NewDense(len(rows), 2, linalg.Times(0.2, sparse(2*len(rows))))
	if rng.IntN(3) == 0 { // an equality
		row := sparse(n)
		rows = append(rows, row, linalg.Times(-1, row))
		offsets = append(offsets, 0, 0)
		s = linalg.Padded(s, len(rows), 2)
	}
	f := mat.NewDense(n, 2, linalg.Times(float64(rng.IntN(2)), sparse(2*n)))
	return explicit.Problem{H: h, C: sparse(n), F: f, G: dense(rows...), S: s, W: offsets}
}

// The optimality conditions, which prove checks, are sufficient for a convex problem.
func TestSemidefiniteProblemsAreSolvedInAnyUnits(t *testing.T) {
	problems := uint64(400)
	if os.Getenv("TUBEMPC_SWEEP") != "" {
		problems = 20_000
	}
	solved := 0
	for seed := range problems {
		rng := rand.New(rand.NewPCG(seed, 0))
		p := semidefiniteProblem(rng)
		n := len(p.C)
		units := make([]float64, n)
		spread := []float64{0, 1.5, 6}[seed%3]
		for j := range units {
			units[j] = math.Pow(10, spread*(2*rng.Float64()-1))
		}
		costUnit := math.Pow(10, spread*(2*rng.Float64()-1))
		scale := mat.NewDiagDense(n, units)
		scaled := p
		scaled.H = linalg.Scaled(costUnit, linalg.Product(scale, p.H, scale))
		scaled.C = linalg.Times(costUnit, linalg.Apply(scale, p.C))
		scaled.F = linalg.Scaled(costUnit, linalg.Product(scale, p.F))
		scaled.G = linalg.Product(p.G, scale)

		solver := must(explicit.NewSolver(scaled))
		var result explicit.Result
		for range 5 {
			theta := normals(rng, 2, 1)
			err := solver.Solve(&result, theta)
			answer := explicit.Result{Certificate: result.Certificate}
			if err == nil {
				solved++
				answer.Z = linalg.Apply(scale, result.Z)
				answer.Cost = result.Cost / costUnit
				answer.Multipliers = linalg.Times(1/costUnit, result.Multipliers)
			}
			prove(t, p, theta, answer, err)
		}
	}
	if solved < int(problems) {
		t.Errorf("only %d of %d cases are feasible", solved, 5*problems)
	}
}

// softLimit minimises x² + penalty·s with x ≥ r − s and s ≥ 0. So x is r, cut off at 0 and at penalty/2.
func softLimit(penalty float64) explicit.Problem {
	var b explicit.Builder
	r := b.Parameter("r", 1)
	x := b.Variable("x", 1)
	slack := b.Variable("s", 1)
	b.AddCost(x, identity(1))
	b.AddLinearCost(slack, []float64{penalty})
	b.LessEqual(r.Minus(slack), x)
	b.LessEqual(explicit.Constant(0), slack)
	return must(b.Problem())
}

func TestASlackWithALinearCostIsAnExactPenalty(t *testing.T) {
	for _, penalty := range []float64{1e-6, 1e-3, 1, 1e3, 1e6} {
		solver := must(explicit.NewSolver(softLimit(penalty)))
		var result explicit.Result
		for _, r := range []float64{-1, 0, 1e-3, 1, 1e3, 0.4 * penalty, 0.6 * penalty, 50 * penalty} {
			if err := solver.Solve(&result, []float64{r}); err != nil {
				t.Fatalf("penalty %g, r = %g: %v", penalty, r, err)
			}
			x := min(max(r, 0), penalty/2)
			want := []float64{x, max(r-x, 0)}
			if floats.Distance(result.Z, want, math.Inf(1)) > 1e-9*max(math.Abs(r), 1) {
				t.Errorf("penalty %g, r = %g: z is %v, want %v", penalty, r, result.Z, want)
			}
		}
		theta := []float64{penalty}
		if count := testing.AllocsPerRun(5, func() { _ = solver.Solve(&result, theta) }); count > 0 {
			t.Errorf("a solve allocates %v times", count)
		}
	}
}

// Offsets that are tiny, or zeros that were computed, say nothing of how large the variables in their rows are.
func TestVariablesWithoutACostFollowThoseThatTheyAreTiedTo(t *testing.T) {
	for _, gap := range []float64{0, 2e-16, 1e-11, 1e-6} {
		var b explicit.Builder
		r := b.Parameter("r", 1)
		x := b.Variable("x", 1)
		b.AddCost(x.Minus(r), identity(1))
		last := x
		for range 3 {
			next := b.Variable("copy", 1)
			b.LessEqual(next.Minus(last), explicit.Constant(gap))
			b.LessEqual(last.Minus(next), explicit.Constant(gap))
			last = next
		}
		b.LessEqual(last, explicit.Constant(1))
		solver := must(explicit.NewSolver(must(b.Problem())))
		var result explicit.Result
		for _, r := range []float64{-2, 0.5, 7} {
			err := solver.Solve(&result, []float64{r})
			if want := min(r, 1+3*gap); err != nil || math.Abs(result.Z[0]-want) > 1e-9 {
				t.Errorf("gap %g, r = %g: z is %v, want %v first; error %v", gap, r, result.Z, want, err)
			}
		}
	}
}

// The constant with the least worst error is the middle of the range, and that with the least sum is the median.
func TestBuilderStatesLinearPrograms(t *testing.T) {
	data := []float64{3, -1, 10, 4, 2}
	ones := mat.NewDense(len(data), 1, slices.Repeat([]float64{1}, len(data)))
	for want, bound := range map[float64]*mat.Dense{4.5: ones, 3: linalg.Identity(len(data))} {
		_, size := bound.Dims()
		var b explicit.Builder
		misfit := b.Variable("constant", 1).Times(ones).Minus(b.Parameter("data", len(data)))
		slack := b.Variable("slack", size)
		b.LessEqual(misfit, slack.Times(bound))
		b.LessEqual(misfit.Times(times(-1, identity(len(data)))), slack.Times(bound))
		b.AddLinearCost(slack, slices.Repeat([]float64{1}, size))
		solver := must(explicit.NewSolver(must(b.Problem())))
		var result explicit.Result
		for _, unit := range []float64{1, 1e6, 1e-3} {
			err := solver.Solve(&result, linalg.Times(unit, data))
			if err != nil || math.Abs(result.Z[0]/unit-want) > 1e-8 {
				t.Errorf("in units of %g: z is %v, want %v first; error %v", unit, result.Z, want, err)
			}
		}
	}
}

func TestSemidefiniteProblemsWithoutAnAnswerSayWhy(t *testing.T) {
	_, noMap := explicit.Solve(t.Context(), softLimit(1))
	_, saddle := explicit.NewSolver(explicit.Problem{H: dense([]float64{1, 2}, []float64{2, 1})})
	_, product := explicit.NewSolver(explicit.Problem{H: dense([]float64{0, 1}, []float64{1, 0})})
	var result explicit.Result
	unbounded := must(explicit.NewSolver(softLimit(-1))).Solve(&result, []float64{1})
	valley := explicit.Problem{H: dense([]float64{1, -3}, []float64{-3, 9}), C: []float64{1, 0}}
	downhill := must(explicit.NewSolver(valley)).Solve(&result, nil)
	for _, c := range []struct {
		err  error
		want string
	}{
		{noMap, "moves z[1]. The optimal z may then jump"},
		{noMap, "NewSolver"},
		{saddle, "not convex"},
		{product, "not convex"},
		{unbounded, "unbounded below"},
		{downhill, "unbounded below"},
	} {
		if !errors.Is(c.err, explicit.ErrInvalid) || !strings.Contains(c.err.Error(), c.want) {
			t.Errorf("got %v, want %q", c.err, c.want)
		}
	}
	if len(result.Z) > 0 {
		t.Errorf("an unbounded problem leaves z = %v", result.Z)
	}
}
