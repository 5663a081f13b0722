package datasets

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

func TestWoodBerryHasThePublishedStepResponses(t *testing.T) {
	gain := [2][2]float64{{12.8, -18.9}, {6.6, -19.4}}
	lag := [2][2]float64{{16.7, 21}, {10.9, 14.4}}
	delay := [2][2]float64{{1, 3}, {7, 3}}
	p := must(Load("wood-berry"))
	a, b := p.Dynamics()
	c, _ := p.Outputs()
	for j := range 2 {
		x := make([]float64, a.RawMatrix().Rows)
		for minute := float64(p.Delay()); minute < 60; minute++ {
			for i, y := range linalg.Apply(c, x) {
				if want := -gain[i][j] * math.Expm1(-max(0, minute-delay[i][j])/lag[i][j]); math.Abs(y-want) > 1e-10 {
					t.Fatalf("y%d from u%d is %v after %v min, want %v", i+1, j+1, y, minute, want)
				}
			}
			x = linalg.Plus(linalg.Apply(a, x), mat.Col(nil, j, b))
		}
	}
}

// Johansson's time constants are for his measured levels, which are within 3% of the model's steady state.
func TestTheQuadrupleTankHasThePublishedTimeConstants(t *testing.T) {
	a := must(Load("quadruple-tank")).Spec().A
	for i, want := range []float64{63, 91, 39, 56} {
		if got := -1 / a.At(i, i); math.Abs(got/want-1) > 0.02 {
			t.Errorf("tank %d: %v s, want %v", i+1, got, want)
		}
	}
}

func TestTheBuildingsOperatingPointIsInBalance(t *testing.T) {
	s := must(Load("building")).Spec()
	point := s.OperatingPoint
	rate := linalg.Plus(linalg.Apply(s.A, point.X), linalg.Plus(linalg.Apply(s.B, point.U), linalg.Apply(s.Bd, point.D)))
	if floats.Norm(rate, 1) > 1e-8 {
		t.Errorf("the temperatures change by %v K/h", rate)
	}
}

// withAndWithoutPreview runs a dataset as it is, and as told the present values alone.
func withAndWithoutPreview(t *testing.T, name string, steps int, change func(*tubempc.Spec)) (with, without tubempc.Trajectory) {
	t.Helper()
	run := func(p tubempc.Problem) tubempc.Trajectory {
		return must(tubempc.Simulate(must(p.Controller()), p.Start(), steps, tubempc.VertexNoise(1)))
	}
	p := must(Load(name))
	return run(p), run(must(p.With(change)))
}

func TestPreviewLetsTheDroneFollowItsPath(t *testing.T) {
	with, without := withAndWithoutPreview(t, "drone", 100, func(s *tubempc.Spec) { s.Preview = 0 })
	rms := func(run tubempc.Trajectory) float64 {
		var sum float64
		references := run.Setpoints()
		for step, y := range run.Outputs() {
			sum += math.Pow(floats.Distance(y, references[step], 2), 2)
		}
		return math.Sqrt(sum / float64(run.Len()))
	}
	t.Logf("%.3g m with preview, and %.3g m without", rms(with), rms(without))
	if rms(with) > rms(without)/10 {
		t.Error("preview does not cut the error tenfold")
	}
}

// Without preview the morning's limit would come as a surprise, so the room must keep it all night.
func TestPreviewHeatsTheBuildingForLess(t *testing.T) {
	with, without := withAndWithoutPreview(t, "building", 96, func(s *tubempc.Spec) {
		s.Preview = 0
		delete(s.Scenario, "room.lower")
	})
	bill := func(run tubempc.Trajectory) (sum float64) {
		prices := run.Scenario()["price1"]
		for step, u := range run.Inputs() {
			sum += prices[step] * u[0]
		}
		return sum
	}
	t.Logf("%.3g with preview, and %.3g without", bill(with), bill(without))
	if bill(with) > 0.95*bill(without) || with.Margin() < -onLimit {
		t.Errorf("preview saves under 5%%, or a limit is passed by %g", -with.Margin())
	}
}
