package realtime

import (
	"errors"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/riccati"
)

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

// cart is a double integrator with coupled weights and a triangle of disturbances, so that no term of a kernel is zero.
func cart() Problem {
	p := Problem{A: mat.NewDense(2, 2, []float64{1, 0.9, -0.05, 1.02}), B: mat.NewDense(2, 1, []float64{0.5, 1}),
		Q: mat.NewDense(2, 2, []float64{1, 0.3, 0.3, 2}), R: mat.NewDense(1, 1, []float64{0.4})}
	_, k, _ := riccati.Solve(p.A, p.B, riccati.Cost{Q: p.Q, R: p.R})
	closed := linalg.Sum(p.A, linalg.Product(p.B, k))
	p.Gain, p.Disturbances = k, must(geom.FromVertices([][]float64{{0.1, 0}, {-0.05, 0.08}, {-0.04, -0.07}}))
	p.Tube = must(geom.MinimalInvariant(closed, nil, p.Disturbances, 1e-2)).Set()
	p.TubeFacets = must(p.Tube.Polyhedron(1000))
	p.States = must(must(geom.FromHalfspaces([][]float64{{0, 1}, {0.1, -1}}, []float64{2, 4})).Minus(p.Tube))
	p.Inputs = must(must(geom.FromBounds([]float64{-1}, []float64{1.2})).Minus(must(p.Tube.Image(k))))
	p.Terminal = must(geom.MaximalInvariant(closed, must(p.States.Intersect(must(p.Inputs.Preimage(k)))))).Set()
	return p
}

// compareLoops steps two controllers through the same closed loops.
func compareLoops[Controller interface {
	Step([]float64) ([]float64, error)
	Plan() []float64
	Reset()
}](t *testing.T, p Problem, tuned, plain Controller) {
	t.Helper()
	rng, steps := rand.New(rand.NewPCG(5, 6)), 0
	for range 60 {
		tuned.Reset()
		plain.Reset()
		x := []float64{8 * rng.NormFloat64(), rng.NormFloat64()}
		for _, w := range must(p.Disturbances.SampleVertices(rng, 15)) {
			u, err := tuned.Step(x)
			want, plainErr := plain.Step(x)
			if errors.Is(err, ErrInfeasible) && errors.Is(plainErr, ErrInfeasible) || errors.Is(err, ErrFirstStage) && errors.Is(plainErr, ErrFirstStage) {
				break
			}
			if steps++; err != nil || plainErr != nil || !floats.EqualApprox(u, want, 1e-7) || !floats.EqualApprox(tuned.Plan(), plain.Plan(), 1e-7) {
				t.Fatalf("at %v the tuned kernels give %v (%v), the plain ones %v (%v)", x, u, err, want, plainErr)
			}
			x = linalg.Apply(p.A, x)
			floats.Add(x, linalg.Apply(p.B, u))
			floats.Add(x, w)
		}
	}
	if steps < 400 {
		t.Fatalf("only %d steps were compared", steps)
	}
}

func TestTunedSafeEqualsThePlainOne(t *testing.T) {
	p := cart()
	model := must(NewModel(p))
	for _, stages := range []int{4, 12, 70} {
		tuned := must(model.Horizon(stages))
		plain := plainOf(tuned)
		if tuned.setup.Horizon.Planar == nil {
			t.Fatal("the tuned kernels are not in use")
		}
		options := SafeOptions{Budget: Unlimited}
		compareLoops(t, p, must(tuned.NewSafe(options)), must(plain.NewSafe(options)))
	}
}

// Giving the Riccati solution as P changes nothing but makes the plan run to the end of the horizon.
func TestLeavingOutTheTailIsExact(t *testing.T) {
	p := cart()
	short := must(must(must(NewModel(p)).Horizon(40)).NewSafe(SafeOptions{Budget: Unlimited}))
	p.P, _, _ = riccati.Solve(p.A, p.B, riccati.Cost{Q: p.Q, R: p.R})
	full := must(must(must(NewModel(p)).Horizon(40)).NewSafe(SafeOptions{Budget: Unlimited}))
	compareLoops(t, p, short, full)
}

func TestTunedAlgorithm1EqualsThePlainOne(t *testing.T) {
	p := cart()
	model := must(NewModel(p))
	maps, online := must(model.StageMaps(5000)), must(model.StageMaps(0))
	mixed := must(model.StageMaps(maps.Regions(First) - 1))
	for _, stages := range []int{1, 2, 7, 12, 33} {
		for _, options := range []ParallelOptions{{Iterations: 4}, {Iterations: 3, Rho: 7, Gamma: 3}} {
			h := must(model.Horizon(stages))
			tuned, plain := must(h.NewParallel(maps, options)), must(plainOf(h).NewParallel(maps, options))
			compareLoops(t, p, tuned, plain)
			compareLoops(t, p, must(h.NewParallel(mixed, options)), plain)
			compareLoops(t, p, tuned, must(h.NewParallel(online, options)))
		}
	}
}

func TestBadInputIsRefused(t *testing.T) {
	for i, change := range []func(*Problem){
		func(p *Problem) { p.A = nil }, func(p *Problem) { p.R = linalg.Identity(2) }, func(p *Problem) { p.Gain = nil },
		func(p *Problem) { p.Q = linalg.Scaled(-1, p.Q) }, func(p *Problem) { p.P = mat.NewDense(2, 2, nil) },
		func(p *Problem) { p.Terminal = geom.Polyhedron{} }, func(p *Problem) { p.TubeFacets = geom.Universe(3) },
		func(p *Problem) { p.Inputs = must(geom.FromBounds([]float64{0}, []float64{1})) },
	} {
		p := cart()
		change(&p)
		if _, err := NewModel(p); !errors.Is(err, ErrInvalid) {
			t.Errorf("change %d gives %v", i, err)
		}
	}
	model := must(NewModel(cart()))
	h, foreign := must(model.Horizon(3)), must(must(NewModel(cart())).StageMaps(0))
	second := func(_ any, err error) error { return err }
	for i, err := range []error{
		second(model.Horizon(0)), second(new(Model).Horizon(1)), second(model.StageMaps(-1)), second(new(Horizon).NewSafe(SafeOptions{})),
		second(h.NewSafe(SafeOptions{Budget: -1})), second(h.NewSafe(SafeOptions{Iterations: 1})), second(h.NewParallel(foreign, ParallelOptions{Iterations: 1})),
		second(new(Safe).Step(nil)), second(new(Parallel).Step(nil)), second(foreign.Project(Middle, []float64{1}, nil)),
	} {
		if !errors.Is(err, ErrInvalid) {
			t.Errorf("call %d gives %v", i, err)
		}
	}
}

// plainOf returns the horizon without its tuned kernels and its tables.
func plainOf(h *Horizon) *Horizon {
	plain := *h.setup
	plain.Horizon = plain.Horizon.Plain()
	return &Horizon{&plain}
}
