package tubempc_test

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

func uncertainVariant(dataset string, change func(*tubempc.Spec)) tubempc.Problem {
	return must(must(datasets.Load(dataset)).With(func(s *tubempc.Spec) {
		s.Tube = tubempc.Scaled
		change(s)
	}))
}

// planarAt is the planar dataset with another uncertainty in A₁₁.
func planarAt(size float64) tubempc.Problem {
	return uncertainVariant("uncertain-planar", func(s *tubempc.Spec) {
		s.Uncertain[0].A = mat.NewDense(2, 2, []float64{size, 0, 0, 0})
	})
}

// uncertainMasses is the cart-pole with both masses known to a share, as four continuous-time models.
func uncertainMasses(share float64) tubempc.Problem {
	const friction, length, gravity = 0.1, 0.3, 9.8
	return uncertainVariant("cart-pole", func(s *tubempc.Spec) {
		for _, cart := range []float64{0.5 * (1 - share), 0.5 * (1 + share)} {
			for _, pole := range []float64{0.2 * (1 - share), 0.2 * (1 + share)} {
				arm, swing := pole*length, pole*length*length*4/3 // a uniform rod
				det := swing*(cart+pole) - arm*arm
				s.Models = append(s.Models, tubempc.Model{
					A: linalg.FromRows([][]float64{
						{0, 1, 0, 0},
						{0, -swing * friction / det, arm * arm * gravity / det, 0},
						{0, 0, 0, 1},
						{0, -arm * friction / det, arm * gravity * (cart + pole) / det, 0},
					}),
					B: mat.NewDense(4, 1, []float64{0, swing / det, 0, arm / det}),
				})
			}
		}
	})
}

// uncertainMotors is the quadrotor with the gain of each motor known to a share.
func uncertainMotors(share float64) tubempc.Problem {
	return uncertainVariant("quadrotor", func(s *tubempc.Spec) {
		for j := range 4 {
			b := linalg.Product(s.B, mat.NewDiagDense(4, linalg.Axis(4, j, share)))
			s.Uncertain = append(s.Uncertain, tubempc.Model{Name: fmt.Sprint("motor ", j+1), B: b})
		}
	})
}

// uncertainSprings is the chain of six masses, with the spring to the left of each known to a share.
func uncertainSprings(share float64) tubempc.Problem {
	const masses = 6
	return uncertainVariant("chain-6", func(s *tubempc.Spec) {
		for i := range masses {
			stretch := linalg.Axis(masses, i, 1)
			if i > 0 {
				stretch[i-1] = -1
			}
			none := make([]float64, masses)
			var a mat.Dense
			a.Outer(-share, mat.NewVecDense(2*masses, slices.Concat(none, stretch)), mat.NewVecDense(2*masses, slices.Concat(stretch, none)))
			s.Uncertain = append(s.Uncertain, tubempc.Model{Name: fmt.Sprint("spring ", i+1), A: &a})
		}
	})
}
