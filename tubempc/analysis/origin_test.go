package analysis_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
)

var stateOrigin, inputOrigin = []float64{500, -30}, []float64{70}

// twins returns a lopsided plant in deviations, and the same about an operating point.
func twins(keys string) (deviations, absolute tubempc.Problem) {
	deviations = must(tubempc.Parse([]byte(`{"A": [[1, 0.5], [0, 0.9]], "B": [[0.1], [0.5]], "Q": [[1, 0], [0, 1]],
		"R": 0.5, "N": 4, "x0": [-2, 0.3], "X": {"lower": [-4, -2], "upper": [1, 1]}, "U": {"lower": -1, "upper": 1.5},
		"W": {"lower": [-0.01, -0.01], "upper": [0.02, 0.01]}` + keys + `}`)))
	absolute = must(deviations.With(func(s *tubempc.Spec) {
		s.OperatingPoint = tubempc.OperatingPoint{X: stateOrigin, U: inputOrigin}
		s.X = must(s.X.Translate(stateOrigin))
		s.U = must(s.U.Translate(inputOrigin))
		s.X0 = linalg.Plus(s.X0, stateOrigin)
	}))
	return deviations, absolute
}

// checkMoved checks that got is want plus the origin.
func checkMoved(t *testing.T, what string, got, want, origin []float64) {
	t.Helper()
	if len(want) == 0 || !floats.EqualApprox(linalg.Minus(got, origin), want, 1e-4) {
		t.Errorf("%s is %v, want %v plus %v", what, got, want, origin)
	}
}

func checkSame(t *testing.T, what string, got, want float64) {
	t.Helper()
	near(t, what, got, want, 1e-3*math.Abs(want))
}

// onBoth runs a study on two problems.
func onBoth[Result any](p, q tubempc.Problem, study func(tubempc.Problem) (Result, error)) (Result, Result) {
	return must(study(p)), must(study(q))
}

var twinFeatures = []string{``, `, "delay": 1, "dR": 0.2, "dU": {"lower": -0.8, "upper": 0.9},
	"V": {"lower": [-0.002, -0.002], "upper": [0.002, 0.002]}`}

func TestFeasibleSetsMoveWithTheOperatingPoint(t *testing.T) {
	for _, keys := range twinFeatures {
		p, q := twins(keys)
		want, got := onBoth(p, q, func(p tubempc.Problem) (analysis.LawResult, error) {
			return analysis.Law(t.Context(), p, analysis.Resolution(3))
		})
		checkSame(t, "the area", got.Area(), want.Area())
		checkMoved(t, "the anchor", got.Through, want.Through, stateOrigin)
		checkMoved(t, "the middle input", got.Grid[1][1].Input, want.Grid[1][1].Input, inputOrigin)
		checkSame(t, "the middle value", got.Grid[1][1].Value, want.Grid[1][1].Value)

		wantStarts, starts := onBoth(p, q, func(p tubempc.Problem) ([][]float64, error) {
			return analysis.FeasibleStarts(t.Context(), p, 2, 1)
		})
		checkMoved(t, "the second start", starts[1], wantStarts[1], stateOrigin)
	}
	p, q := twins(`, "tube": "growing", "delay": 1`)
	want, got := onBoth(p, q, func(p tubempc.Problem) (analysis.PartitionResult, error) {
		return analysis.Partition(t.Context(), p)
	})
	checkSame(t, "the area of the cells", got.Area(), want.Area())
	checkSame(t, "the number of cells", float64(len(got.Cells)), float64(len(want.Cells)))
}

func TestSideBySideMovesWithTheOperatingPoint(t *testing.T) {
	p, q := twins("")
	want, got := onBoth(p, q, func(p tubempc.Problem) (analysis.SideBySideResult, error) {
		return analysis.SideBySide(t.Context(), p,
			analysis.Methods(tubempc.Safe), analysis.Steps(5), analysis.Seeds(tubempc.VertexNoise, 1))
	})
	checkSame(t, "the ceiling", got.CeilingVolume, want.CeilingVolume)
	checkSame(t, "the mean cost", got.Rows[0].MeanCost, want.Rows[0].MeanCost)
	checkSame(t, "the worst margin", got.Rows[0].WorstMargin, want.Rows[0].WorstMargin)
	if !must(got.Ceiling.Set().Contains(stateOrigin)) {
		t.Error("the ceiling does not hold the operating point")
	}
	if _, err := analysis.Comparison(t.Context(), p, analysis.Controllers(must(q.Controller()))); err == nil {
		t.Error("a controller about another operating point is accepted")
	}
}

func TestTheTheoryMovesWithTheOperatingPoint(t *testing.T) {
	for _, keys := range twinFeatures {
		p, q := twins(keys)
		wantCurves, curves := onBoth(p, q, func(p tubempc.Problem) (analysis.ConvergenceResult, error) {
			return analysis.Convergence(t.Context(), p, analysis.Rounds(300))
		})
		curve, wantCurve := curves.Curves[0], wantCurves.Curves[0]
		checkSame(t, "the rate", curve.Rate, wantCurve.Rate)
		checkSame(t, "the first measure", curve.Points[0].Measure, wantCurve.Points[0].Measure)
		checkSame(t, "the iterations needed", float64(curve.Needed), float64(wantCurve.Needed))

		want, got := onBoth(p, q, func(p tubempc.Problem) (analysis.TheoremResult, error) {
			return analysis.Theorem(t.Context(), p, analysis.Rounds(100), analysis.Iterations(20),
				analysis.Noises(tubempc.NoNoise()), analysis.Steps(20))
		})
		checkSame(t, "γ", got.Gamma, want.Gamma)
		checkSame(t, "η", got.Eta, want.Eta)
		checkSame(t, "the distance", got.Distance, want.Distance)

		wantStep, step := onBoth(p, q, func(p tubempc.Problem) (analysis.InvarianceResult, error) {
			return analysis.Invariance(t.Context(), p)
		})
		checkSame(t, "the excess", step.Excess, wantStep.Excess)
		checkMoved(t, "the witness", step.Witness, wantStep.Witness, stateOrigin)
		checkMoved(t, "its input", step.Input, wantStep.Input, inputOrigin)
		checkMoved(t, "the next state", step.Next, wantStep.Next, stateOrigin)
	}
}

// With a delay of one step, the prediction z = 1.2x + u follows z⁺ = 1.2z + u + 1.2w, and keeps X less W.
func TestTheoremWithADelayIsThatOfThePrediction(t *testing.T) {
	delayed := must(oneState().With(func(s *tubempc.Spec) { s.Delay = 1 }))
	predicted := must(oneState().With(func(s *tubempc.Spec) {
		s.X = box(9.9)
		s.W = box(0.12)
		s.X0 = []float64{3}
	}))
	got, want := onBoth(delayed, predicted, func(p tubempc.Problem) (analysis.TheoremResult, error) {
		return analysis.Theorem(t.Context(), p, analysis.Rounds(200), analysis.Iterations(20),
			analysis.Noises(tubempc.NoNoise()))
	})
	checkSame(t, "the samples", float64(got.Samples), float64(want.Samples))
	checkSame(t, "γ", got.Gamma, want.Gamma)
	checkSame(t, "η", got.Eta, want.Eta)
	checkSame(t, "σ", got.Sigma, want.Sigma)
}

func TestInvarianceOnThePlanningState(t *testing.T) {
	for keys, excess := range map[string]float64{
		// From x = 2 after u = 1, the input is at least 0.75, and w adds 0.1.
		`"X": {"lower": -2, "upper": 2}, "dU": {"lower": -0.25, "upper": 0.5}`: 0.85,
		// The prediction keeps ±1.9, and 2·1.9 − 1 + 2·0.1 is 3.
		`"X": {"lower": -2, "upper": 2}, "delay": 1, "A": 2`: 1.1,
		`"X": {"lower": -2, "upper": 2}, "delay": 1`:         0,
		`"X": {"lower": -2, "upper": 2, "soft": 1}, "A": 2`:  0,
	} {
		if !strings.Contains(keys, `"A"`) {
			keys += `, "A": 1`
		}
		p := must(tubempc.Parse(fmt.Appendf(nil, `{"B": 1, "Q": 1, "R": 1, "N": 3, "U": {"lower": -1, "upper": 1},
			"W": {"lower": -0.1, "upper": 0.1}, %s}`, keys)))
		r := must(analysis.Invariance(t.Context(), p))
		near(t, keys, r.Excess, excess, 1e-9)
		if strings.Contains(keys, "dU") && !slices.Equal(r.Last, []float64{1}) {
			t.Errorf("the input before the witness is %v", r.Last)
		}
	}
}

func TestSoftExcessIsNoViolation(t *testing.T) {
	p := integrator(`"X": {"lower": -3, "upper": 0.5, "soft": 10}`)
	r := must(analysis.MonteCarlo(t.Context(), p, analysis.Starts([]float64{2}), analysis.Steps(5)))
	for _, tally := range r.Tallies() {
		near(t, "the soft excess", tally.SoftExcess, 1.5, 1e-12)
		near(t, "the violations", float64(tally.Violations), 0, 0)
	}
	near(t, "its column", must(r.Summary().Column("soft_excess")).Floats()[0], 1.5, 1e-12)
	for _, x := range must(analysis.FeasibleStarts(t.Context(), p, 10, 1)) {
		if x[0] < -3 || x[0] > 0.5 {
			t.Errorf("the start %v is past a soft limit", x)
		}
	}
}

func TestControllersWithAndWithoutPreviewAreCompared(t *testing.T) {
	p := integrator(`"preview": true, "scenario": {"r1": [2, 2, 2, 2, 3, 4, 5, 4, 3, 2], "price1": [0.1]}`)
	blind := must(p.With(func(s *tubempc.Spec) { s.Preview = 0 }))
	controllers := analysis.Controllers(must(p.Controller(tubempc.Exact)), must(blind.Controller(tubempc.Exact)))
	r := must(analysis.Comparison(t.Context(), p, controllers))
	if o := r.Outcomes[1]; o.Controller != "exact, no preview" || !(o.Loss > 0) {
		t.Errorf("the controller without preview is %q, and loses %g", o.Controller, o.Loss)
	}
}
