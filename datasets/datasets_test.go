package datasets

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/tubempc"
)

// onLimit is how near a plan must come to a limit to count as on it; the solver is more exact than this.
const onLimit = 1e-7

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func slack(set geom.Polyhedron, x []float64) float64 {
	normals, offsets, err := set.Halfspaces()
	least := math.Inf(1)
	for i, normal := range must(normals, err) {
		least = min(least, offsets[i]-floats.Dot(normal, x))
	}
	return least
}

// checkStart checks that the start has a plan, and that the plan leans on a limit.
func checkStart(t *testing.T, sets tubempc.TubeSets, horizon int) {
	t.Helper()
	move, err := sets.Solve(sets.Problem().Start(), tubempc.Horizon(horizon))
	if err != nil {
		t.Fatalf("N = %d: %v", horizon, err)
	}
	margin := math.Inf(1)
	for k, v := range move.Plan.Inputs {
		margin = min(margin, slack(sets.Inputs(), v), slack(sets.States(), move.Plan.States[k]))
	}
	if math.Abs(margin) > onLimit {
		t.Errorf("N = %d: the plan is %g from the nearest limit, want on it", horizon, margin)
	}
}

func TestEveryDatasetRuns(t *testing.T) {
	for _, name := range Names() {
		t.Run(name, func(t *testing.T) {
			p := must(Load(name))
			spec := p.Spec()
			if !strings.HasPrefix(p.Name(), name) || spec.Description == "" || !strings.Contains(spec.Source, "ours") ||
				spec.InputNames == nil || spec.InputUnits == nil {
				t.Errorf("a label or the source is missing: %v", p)
			}
			names, units := spec.StateNames, spec.StateUnits
			if spec.Transfer != nil {
				names, units = spec.OutputNames, spec.OutputUnits
			}
			if names == nil || units == nil {
				t.Errorf("a label is missing: %v", p)
			}
			sets := must(p.TubeSets())
			if !p.Tracks() && spec.Scenario == nil && spec.Tube != tubempc.Scaled && spec.Dynamics == nil { // whose limits depend on the plan
				checkStart(t, sets, p.Horizon())
			}
			run := must(tubempc.Simulate(must(sets.Controller()), p.Start(), 40, tubempc.VertexNoise(1)))
			if run.Err() != nil || run.Len() != 40 || run.Margin() < -onLimit {
				t.Errorf("the closed loop fails: %v", run)
			}
		})
	}
}

func TestTrackingDatasetsLeanOnALimitAndReachTheirSetpoints(t *testing.T) {
	for _, name := range []string{"dead-time", "limon", "afti-16", "quadruple-tank", "wood-berry"} {
		p := must(must(Load(name)).WithDisturbanceScale(0))
		run := must(tubempc.Simulate(must(p.Controller()), p.Start(), 200, tubempc.NoNoise()))
		if y, r := run.Outputs()[199], run.Setpoints()[199]; !floats.EqualApprox(y, r, 1e-3) || math.Abs(run.Margin()) > onLimit {
			t.Errorf("%s ends at %v for the setpoint %v, and comes within %g of a limit", name, y, r, run.Margin())
		}
	}
}

func TestDeadTimeHasThePublishedStepResponse(t *testing.T) {
	p := must(Load("dead-time"))
	a, b := p.Dynamics()
	pole, spec := a.At(0, 0), p.Spec()
	if got := []float64{b.At(0, 0) / (1 - pole), -spec.Ts / math.Log(pole), spec.Ts * float64(spec.Delay)}; !floats.EqualApprox(got, []float64{5.6, 40.2, 93.9}, 1e-9) {
		t.Errorf("the gain, the time constant and the dead time are %v", got)
	}
}

func TestEveryFileHasAName(t *testing.T) {
	for _, file := range must(files.ReadDir("problems")) {
		if !slices.Contains(Names(), strings.TrimSuffix(file.Name(), ".json")) {
			t.Errorf("%s is not among the names", file.Name())
		}
	}
}

func TestPaperHasThePublishedGains(t *testing.T) {
	sets := must(Paper().TubeSets())
	near := func(m mat.Matrix, tolerance float64, want ...float64) bool {
		var difference mat.Dense
		difference.Sub(m, mat.NewDense(len(want)/2, 2, want))
		return max(mat.Max(&difference), -mat.Min(&difference)) <= tolerance
	}
	// The paper's P is good to one decimal only: the Riccati solution has 0.59 and 1.42.
	if !near(sets.K(), 0.005, -0.62, -1.27) || !near(sets.P(), 0.05, 2.06, 0.60, 0.60, 1.40) {
		t.Errorf("got %v", sets)
	}
}

func TestChainsAreFeasible(t *testing.T) {
	for masses := 1; masses <= 20; masses++ {
		t.Run(fmt.Sprint(masses), func(t *testing.T) {
			sets := must(must(Load(fmt.Sprint("chain-", masses))).TubeSets())
			checkStart(t, sets, 20)
			checkStart(t, sets, 1000)
		})
	}
}

// The modes of a chain between walls are sines, with ω² = 2 − 2 cos(jπ/(M+1)).
func TestChainHasTheModesOfAString(t *testing.T) {
	for _, masses := range []int{1, 4, mostMasses} {
		a := must(Chain(masses)).Spec().A
		for j := 1; j <= masses; j++ {
			angle := float64(j) * math.Pi / float64(masses+1)
			mode, want := mat.NewVecDense(2*masses, nil), mat.NewVecDense(2*masses, nil)
			for i := range masses {
				mode.SetVec(i, math.Sin(float64(i+1)*angle))
				want.SetVec(masses+i, (2*math.Cos(angle)-2)*mode.AtVec(i))
			}
			var got mat.VecDense
			if got.MulVec(a, mode); !mat.EqualApprox(&got, want, 1e-12) {
				t.Errorf("%d masses: mode %d is not one", masses, j)
			}
		}
	}
}

func TestUnknownNames(t *testing.T) {
	for name, want := range map[string]string{
		"cartpole": `mean "cart-pole"`, "quad": `mean "quadrotor"`, "chain-x": `mean "chain"`,
		"chain-0": "1 to 50", "chain-51": "1 to 50", "": "There are", "../problems/paper": "There are",
	} {
		if _, err := Load(name); !errors.Is(err, ErrUnknown) || !strings.Contains(err.Error(), want) {
			t.Errorf("Load(%q): error %v, want one with %q", name, err, want)
		}
	}
}
