package codegen

import (
	"errors"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
)

// longPendulum is the cart and pendulum of Arnström's lmpc-codegen-benchmark, with hard limits. The angle rests
// on its limit for dozens of stages, so that some rows are violated by less than the error of the factors.
func longPendulum(s *tubempc.Spec) {
	weight := mat.NewDiagDense(4, []float64{1.2 * 1.2, 0, 1, 0})
	*s = tubempc.Spec{
		A:  mat.NewDense(4, 4, []float64{0, 1, 0, 0, 0, -10, 9.81, 0, 0, 0, 0, 1, 0, -20, 4 * 9.81, 0}),
		B:  mat.NewDense(4, 1, []float64{0, 100, 0, 200}),
		C:  mat.NewDense(2, 4, []float64{1, 0, 0, 0, 0, 0, 1, 0}),
		Ts: 0.01, N: 100, NoTerminal: true,
		Q: weight, P: weight, R: mat.NewDense(1, 1, nil), DR: mat.NewDense(1, 1, []float64{0.01}),
		U: box(2), Y: box(10, 0.3), X0: []float64{0, 0, 0.2, 0},
		Setpoints: []tubempc.Setpoint{{Value: []float64{1, 0}}, {Step: 30, Value: []float64{-0.5, 0}}},
	}
}

// farCart sends the cart-pole to the other end of its track with a cost on the position and the rate alone.
// The multipliers are then so large that their rounding shows in the rows.
func farCart(s *tubempc.Spec) {
	s.Q = mat.NewDiagDense(4, []float64{1, 0, 0, 0})
	s.C = mat.NewDense(1, 4, []float64{1, 0, 0, 0})
	s.R = mat.NewDense(1, 1, nil)
	s.DR = mat.NewDense(1, 1, []float64{0.03})
	s.Tube = tubempc.Growing
	s.Setpoints = []tubempc.Setpoint{{Value: []float64{1}}}
	s.DU = box(2)
}

// preciseSensor measures a state that is large beside the noise, so that the rounding of the first innovation shows.
func preciseSensor(s *tubempc.Spec) {
	*s = tubempc.Spec{
		A: mat.NewDense(1, 1, []float64{0.01}), B: mat.NewDense(1, 1, []float64{1}),
		Q: mat.NewDense(1, 1, []float64{1}), R: mat.NewDense(1, 1, []float64{1}),
		U: box(10), V: box(0.00103), L: mat.NewDense(1, 1, []float64{1e-6}), N: 10, X0: []float64{1000.3},
	}
}

func TestFloatSolvesWhatRoundingMakesHard(t *testing.T) {
	for name, c := range map[string]struct {
		change  func(*tubempc.Spec)
		options options
	}{
		"long horizon":   {longPendulum, nil},
		"far setpoint":   {farCart, options{tubempc.Recover(), tubempc.OffsetFree()}},
		"precise sensor": {preciseSensor, nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := must(must(datasets.Load("cart-pole")).With(c.change))
			ctrl := must(p.Controller(c.options...))
			program := generate(t, ctrl, true)
			for seed := range 3 {
				program.keepsLimits(simulate(ctrl, p.Start(), 60, tubempc.VertexNoise(seed)))
			}
		})
	}
}

func TestFloatRefusesAStartThatRoundingBlurs(t *testing.T) {
	p := must(must(must(datasets.Load("cart-pole")).With(farCart)).With(func(s *tubempc.Spec) {
		s.DR = mat.NewDense(1, 1, []float64{0.001})
		s.DU = box(1)
		s.Setpoints[0].Value[0] = 4
	}))
	_, err := Generate(must(p.Controller()), Options{Float: true})
	if !errors.Is(err, tubempc.ErrNumerical) || !strings.Contains(err.Error(), "rounding moves them") {
		t.Errorf("the error is %v", err)
	}
}
