package codegen

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/tubempc"
)

// units draws factors from 1e-4 to 1e6.
func (d dice) units(count int) []float64 {
	factors := make([]float64, count)
	for i := range factors {
		factors[i] = math.Pow(10, d.between(-4, 6))
	}
	return factors
}

// inUnits states a problem in the states diag(units)·x. It takes no gains, cross term or terminal set from the user.
func inUnits(p tubempc.Problem, units []float64) (tubempc.Problem, error) {
	n := len(units)
	forth := mat.NewDiagDense(n, units)
	back := mat.NewDiagDense(n, linalg.Divided(each(units, func(float64) float64 { return 1 }), units))
	_, m := p.Dims()
	withInputs := slices.Concat(units, slices.Repeat([]float64{1}, m))
	scaled := func(set geom.Polyhedron) geom.Polyhedron {
		if set.Dim() == 0 {
			return set
		}
		h := must(ocp.HalfspacesOf(set))
		normals := each(h.Normals, func(a []float64) []float64 { return linalg.Divided(a, withInputs[:len(a)]) })
		return must(geom.FromHalfspaces(normals, h.Offsets))
	}
	return p.With(func(s *tubempc.Spec) {
		s.A = linalg.Product(forth, s.A, back)
		s.B = linalg.Product(forth, s.B)
		s.Q = linalg.Product(back, s.Q, back)
		s.X = scaled(s.X)
		s.XU = scaled(s.XU)
		s.X0 = linalg.Apply(forth, padded(s.X0, n))
		if s.E != nil {
			s.E = linalg.Product(forth, s.E)
		} else {
			s.W = scaled(s.W)
		}
		if s.P != nil {
			s.P = linalg.Product(back, s.P, back)
		}
		if s.Cm != nil {
			s.Cm = linalg.Product(s.Cm, back)
		}
		if s.C != nil {
			s.C = linalg.Product(s.C, back)
		} else if len(s.Setpoints) > 0 || s.V.Dim() > 0 {
			s.C = back
		}
	})
}

// Float gives up the same share of the limits in any units, or is refused in all, and both precisions give Go's inputs.
func TestTheCodeIsIndifferentToUnits(t *testing.T) {
	names := []string{"dead-time"}
	if sweep {
		names = []string{"dead-time", "paper", "limon", "cart-pole", "dc-motor", "aircraft", "afti-16"}
	}
	for seed, name := range names {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			given := must(datasets.Load(name))
			n, _ := given.Dims()
			p := must(inUnits(given, dice{rand.New(rand.NewPCG(uint64(seed), 1))}.units(n)))
			ctrl := must(p.Controller())
			generate(t, ctrl, false).matches(p.Start(), 30, tubempc.VertexNoise(2))

			want, wantErr := newGenerator(must(given.Controller()), Options{Float: true})
			got, err := newGenerator(ctrl, Options{Float: true})
			if errors.Is(wantErr, tubempc.ErrNumerical) && errors.Is(err, tubempc.ErrNumerical) {
				return
			}
			if err != nil || wantErr != nil {
				t.Fatalf("float gives %v, but %v in the dataset's units", err, wantErr)
			}
			shares := []float64{got.precision.share, want.precision.share}
			if floats.Max(shares) > 1.1*floats.Min(shares) {
				t.Errorf("the limits give up %g, but %g in the dataset's units", shares[0], shares[1])
			}
			checkFloat(t, got, ctrl, p.Start(), 30, 1)
		})
	}
}
