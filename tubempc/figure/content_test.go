package figure_test

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/polygon"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
	"github.com/tubempc/tubempc/tubempc/figure"
	"github.com/tubempc/tubempc/tubempc/table"
)

var gusts = [][]float64{{0.12, 0}, {-0.04, 0.09}, {-0.06, -0.07}}

// lopsided has no symmetry in W, X or U, so that a mirror image shows.
func lopsided() tubempc.Problem {
	return must(datasets.Paper().With(func(s *tubempc.Spec) {
		s.W, s.X0, s.N = must(geom.FromVertices(gusts)), []float64{-6, -1}, 10
		s.X, s.U = must(geom.FromBounds([]float64{-9, -3}, []float64{4, 2})), must(geom.FromBounds([]float64{-0.8}, []float64{1.2}))
	}))
}

// minimalSet sums the first terms of W ⊕ (A + BK)W ⊕ … by brute force.
func minimalSet(sets tubempc.TubeSets, terms int) support {
	a, b := sets.Problem().Dynamics()
	closed := linalg.Sum(a, linalg.Product(b, sets.K()))
	return func(direction []float64) (sum float64) {
		for range terms {
			sum, direction = sum+hull(gusts...)(direction), linalg.Apply(closed.T(), direction)
		}
		return sum
	}
}

func TestTubesAndPlans(t *testing.T) {
	p := lopsided()
	sets, run := must(p.TubeSets()), must(tubempc.Simulate(must(p.Controller()), p.Start(), 6, tubempc.VertexNoise(1)))
	z, plan := minimalSet(sets, 30), must(sets.Solve(p.Start())).Plan
	loop, planned := record(t, must(figure.Tube(run))), record(t, must(figure.Plan(sets, plan)))
	loop.wantLine("the states", run.States()...)
	planned.wantLine("the plan", plan.States...)
	for step, q := range run.NominalStates() {
		loop.wantSet(fmt.Sprint("the tube of step ", step), z.plus(hull(q)))
		planned.wantSet(fmt.Sprint("the tube of stage ", step), z.plus(hull(plan.States[step])))
	}
	if loop.marks(p.Start()) != 2 || loop.marks(run.States()[1]) != 1 || planned.marks(plan.States[0]) != 2 {
		t.Error("the start, and only the start, must have a marker of its own")
	}
	wide := must(figure.Tube(run))
	wide.X.Min, wide.X.Max, wide.Y.Min, wide.Y.Max = -12, 12, -6, 6
	d := record(t, wide)
	d.wantSet("X_T", supportOf(sets.Terminal()))
	d.wantSet("X_T ⊕ Z", z.plus(supportOf(sets.Terminal())))
	for _, x := range [][]float64{{-8.9, -2.9}, {3.9, 1.9}, {-9.1, 0}, {4.1, 0}, {0, 2.1}, {0, -3.1}} {
		if shaded := d.colorAt(x) != d.colorAt([]float64{-8.5, -2.5}); shaded == must(p.Spec().X.Contains(x)) {
			t.Errorf("at %v shaded is %v", x, shaded)
		}
	}
	x := run.States()[2]
	record(t, must(figure.View{X: 1, Y: 0}.Tube(run))).wantMarks("swapped axes", []float64{x[1], x[0]})
}

func TestSignals(t *testing.T) {
	const steps, period = 4, 0.5
	p := must(lopsided().With(func(s *tubempc.Spec) {
		s.A, s.B, s.Ts = mat.NewDense(2, 2, []float64{0, 2, 0, 0}), mat.NewDense(2, 1, []float64{0, 2}), period
	}))
	sets, run := must(p.TubeSets()), must(tubempc.Simulate(must(p.Controller()), p.Start(), steps, tubempc.VertexNoise(1)))
	z, k := minimalSet(sets, 30), mat.Row(nil, 0, sets.K())
	var speeds, inputs, costs, speedBand, inputBand [][]float64
	var cost float64
	for step, x := range run.States() {
		now := period * float64(step)
		if speeds, costs = append(speeds, []float64{now, x[1]}), append(costs, []float64{now, cost}); step == steps {
			break
		}
		u, q, v := run.Inputs()[step][0], run.NominalStates()[step][1], run.NominalInputs()[step][0]
		inputs, cost = append(inputs, []float64{now, u}, []float64{now + period, u}), cost+x[0]*x[0]+x[1]*x[1]+0.1*u*u
		speedBand = append(speedBand, []float64{now, q + z([]float64{0, 1})}, []float64{now, q - z([]float64{0, -1})})
		for _, at := range []float64{now, now + period} {
			inputBand = append(inputBand, []float64{at, v + z(k)}, []float64{at, v - z(linalg.Times(-1, k))})
		}
	}
	state, input := record(t, must(figure.State(1, run))), record(t, must(figure.Input(0, run)))
	state.wantLine("the speed", speeds...)
	state.wantSet("its band", hull(speedBand...))
	state.wantLevel("its limit", 2)
	input.wantLine("the input", inputs...)
	input.wantSet("its band", hull(inputBand...))
	input.wantLevel("its limit", 1.2)
	record(t, must(figure.Comparison(analysis.ComparisonResult{Runs: []tubempc.Trajectory{run}}))).wantLine("the cost", costs...)
}

func TestOneStateAndARunThatFails(t *testing.T) {
	// With A + BK = ½, Z is twice W.
	p := must(tubempc.Parse([]byte(`{"A": 1, "B": 1, "Q": 1, "R": 1, "K": -0.5, "N": 4, "x0": [3],
		"X": {"lower": -4, "upper": 4}, "U": {"lower": -1, "upper": 1}, "W": {"lower": -0.1, "upper": 0.2}}`)))
	sets := must(p.TubeSets())
	plan := must(sets.Solve(p.Start())).Plan
	var line, band points
	for stage, q := range plan.States {
		line, band = append(line, []float64{float64(stage), q[0]}), append(band, []float64{float64(stage), q[0] - 0.2}, []float64{float64(stage), q[0] + 0.4})
	}
	planned := record(t, must(figure.Plan(sets, plan)))
	planned.wantLine("the plan", line...)
	planned.wantSet("its band", hull(band...))

	run, _ := tubempc.Simulate(must(p.Controller(tubempc.Exact)), p.Start(), 3, tubempc.RecordedNoise(points{{0}, {9}, {0}}))
	if run.Status() != tubempc.Stuck || record(t, must(figure.Tube(run))).marks([]float64{2, run.States()[2][0]}) != 4 {
		t.Errorf("a cross for being stuck and one for the broken limit must end this run: %v", run)
	}
}

func TestTicksSayWhereTheyStand(t *testing.T) {
	for _, unit := range []float64{1e-8, 1, 1e8} {
		data := must(table.New("", table.Floats("x", []float64{-3 * unit, 7 * unit}), table.Floats("y", []float64{unit, 80 * unit})))
		p := must(figure.Chart{LogY: true}.Lines(data, "x", "y"))
		ticks := append(p.X.Tick.Marker.Ticks(p.X.Min, p.X.Max), p.Y.Tick.Marker.Ticks(p.Y.Min, p.Y.Max)...)
		var labelled int
		for _, tick := range ticks {
			if tick.Label == "" {
				continue
			}
			text := strings.NewReplacer("×10", "e", "10⁻", "1e-", "10⁸", "1e8", "10⁹", "1e9", "−", "-", "⁻", "-", "⁷", "7", "⁸", "8", "⁹", "9").Replace(tick.Label)
			if value, err := strconv.ParseFloat(text, 64); err != nil || math.Abs(value-tick.Value) > 1e-9*unit {
				t.Errorf("the tick at %g says %s", tick.Value, tick.Label)
			}
			labelled++
		}
		if labelled < 8 {
			t.Errorf("in the unit %g the ticks are %v", unit, ticks)
		}
	}
}

func TestSets(t *testing.T) {
	sets := must(lopsided().TubeSets())
	z := minimalSet(sets, 30)
	growth := record(t, must(figure.Growth(sets)))
	growth.wantSet("Z", z)
	growth.wantSet("F₁", hull(gusts...))
	growth.wantSet("F₂", minimalSet(sets, 2))
	corners := func(left, bottom, right, top float64) support { return hull(polygon.Box(left, bottom, right, top)...) }
	tightening := record(t, must(figure.Tightening(sets)))
	tightening.wantSet("X", corners(-9, -3, 4, 2))
	tightening.wantSet("X ⊖ Z", corners(-9+z([]float64{-1, 0}), -3+z([]float64{0, -1}), 4-z([]float64{1, 0}), 2-z([]float64{0, 1})))
	tightening.wantSet("Z", z)
	record(t, must(figure.Terminal(sets))).wantSet("X_T", supportOf(sets.Terminal()))
	for _, e := range []ellipse{{3, 1}, {1e-8, 1e-8}, {1e3, 1e-3}, {1e8, 1e-8}} {
		record(t, must(figure.Sets(figure.Named("", e)))).wantSet(fmt.Sprint("the ellipse ", e), supportOf(e))
	}
}

// ellipse has nothing but a support function.
type ellipse [2]float64

func (ellipse) Dim() int                               { return 2 }
func (e ellipse) Support(d []float64) (float64, error) { return math.Hypot(e[0]*d[0], e[1]*d[1]), nil }

type points = [][]float64

func TestStudiesOfClosedLoops(t *testing.T) {
	loss := func(iterations int, loss float64) analysis.LossRow {
		return analysis.LossRow{Iterations: iterations, Outcome: analysis.Outcome{Loss: loss}}
	}
	record(t, must(figure.Loss(analysis.LossResult{Rows: []analysis.LossRow{loss(2, 0.25), loss(10, -0.03), loss(50, 0)}}))).wantLine("the loss", points{{2, 25}, {10, 3}, {50, 1e-4}}...)

	timing := record(t, must(figure.Timing(analysis.TimingResult{Rows: []analysis.TimingRow{{Horizon: 10, MeanNs: 200, WorstNs: 900}, {Horizon: 20, MeanNs: 300, WorstNs: 4000}}})))
	timing.wantLine("the mean", points{{10, 0.2}, {20, 0.3}}...)
	timing.wantLine("the worst step", points{{10, 0.9}, {20, 4}}...)

	carlo := analysis.MonteCarloResult{Problem: lopsided(), Starts: points{{1, -2}, {-3, 1}}, Runs: []analysis.MonteCarloRun{
		{Outcome: analysis.Outcome{Controller: "a", Loss: 0.2}}, {Outcome: analysis.Outcome{Controller: "b", Loss: 0.05}}, {Outcome: analysis.Outcome{Controller: "b", Status: tubempc.Stuck}, Start: 1}}}
	record(t, must(figure.MonteCarlo(carlo))).wantMarks("the losses", points{{0, 20}, {1, 5}}...)
	if starts := record(t, must(figure.Starts(carlo))); starts.marks(carlo.Starts[0]) != 1 || starts.marks(carlo.Starts[1]) != 3 {
		t.Error("each start must have a marker, and the second also the two strokes of a cross")
	}
	carlo.Runs = []analysis.MonteCarloRun{{Outcome: analysis.Outcome{Cost: 3e-16, Loss: math.NaN()}}}
	if p := must(figure.MonteCarlo(carlo)); p.Y.Max > 4e-16 {
		t.Errorf("a cost of 3e-16 has an axis up to %g", p.Y.Max)
	}

	data := must(table.New("", table.Ints("n", []int{1, 2, 3}).WithHeading("horizon"), table.Floats("t", []float64{4, 9, 5}).WithHeading("time (s)")))
	chart := must(figure.Lines(data, "n", "t"))
	record(t, chart).wantLine("the chart", points{{1, 4}, {2, 9}, {3, 5}}...)
	wantText(t, "the chart", chart, "horizon", "time (s)")
}

func TestStudiesOfTheTheory(t *testing.T) {
	size := func(regions, bytes int) analysis.Size { return analysis.Size{Regions: regions, Bytes: bytes} }
	regions := analysis.RegionsResult{Stages: size(30, 700), PublishedStages: size(45, 900), Rows: []analysis.RegionsRow{
		{Horizon: 5, Size: size(100, 2000), Published: size(120, 9000)}, {Horizon: 9, Size: size(400, 5000), Published: size(450, 20000)}}}
	counts, memory := record(t, must(figure.Regions(regions))), record(t, must(figure.Memory(regions)))
	counts.wantLine("the regions", points{{5, 100}, {9, 400}}...)
	counts.wantLine("the published regions", points{{5, 120}, {9, 450}}...)
	counts.wantLevel("the stage maps", 30)
	memory.wantLevel("the published stage maps", 0.9)
	memory.wantLine("the memory", points{{5, 2}, {9, 5}}...)

	history := []analysis.CurvePoint{{Iteration: 1, Measure: 8, Averaged: 6, Error: 3}, {Iteration: 4, Measure: 2, Averaged: 1, Error: 0.5}}
	convergence := analysis.ConvergenceResult{Curves: []analysis.Curve{{Rho: 10, Rate: 0.5, Kappa: 0.3, Points: history}, {Rho: 1, Rate: 0.9, Kappa: 0.8}}}
	record(t, must(figure.Convergence(convergence))).wantLine("the error", points{{1, 3}, {4, 0.5}}...)
	measure, rate := record(t, must(figure.Measure(convergence.Curves[0]))), record(t, must(figure.Rate(convergence)))
	measure.wantLine("the measure", points{{1, 8}, {4, 2}}...)
	measure.wantLine("its mean", points{{1, 6}, {4, 1}}...)
	measure.wantLine("the squared error", points{{1, 9}, {4, 0.25}}...)
	rate.wantLine("the local κ", points{{1, 0.19}, {10, 0.75}}...)
	rate.wantMarks("the observed κ", points{{1, 0.2}, {10, 0.7}}...)

	theorem := record(t, must(figure.Theorem(analysis.TheoremResult{Distance: 2, Iterations: 300, Trials: []analysis.Trial{{Iterations: 2, Distance: 9}, {Iterations: 5, Distance: 0.5, Stable: true}}})))
	theorem.wantMarks("the trials", points{{2, 4}, {5, 0.5}}...)
	theorem.wantLevel("the bound", 2)
	theorem.wantLine("the theorem's m̄", points{{300, theorem.plot.Y.Min}, {300, theorem.plot.Y.Max}}...)

	step := points{{4, 2}, {5.7, 1.2}}
	record(t, must(figure.Invariance(analysis.InvarianceResult{Problem: lopsided(), Witness: step[0], Next: step[1]}))).wantLine("the step out of X", step...)
}

func TestSlices(t *testing.T) {
	slice := analysis.Slice{Problem: lopsided(), Y: 1, Through: []float64{0, 0}, Feasible: polygon.Box(-8, -2, 4, 2)}
	feasible := record(t, must(figure.Feasible(slice)))
	feasible.wantSet("the feasible set", hull(slice.Feasible...))
	feasible.wantMarks("the start", slice.Problem.Start())

	// Colours are read off the bar to the right of the data, as a share of its height.
	onBar := func(d drawing, point []float64) float64 {
		for i, path := range d.fills {
			if path[0][0] > 1 && d.colors[i] == d.colorAt(point) {
				return path[0][1]
			}
		}
		return math.NaN()
	}
	cells := []analysis.Cell{{Active: 3, Polygon: points{{-8, -2}, {4, -2}, {4, 2}}}, {Active: 1, Polygon: points{{-8, -2}, {4, 2}, {-8, 2}}}}
	partition := record(t, must(figure.Partition(analysis.PartitionResult{Slice: slice, Cells: cells})))
	for i, inside := range (points{{3, -1}, {-7, 1}}) {
		partition.wantSet("a region", hull(cells[i].Polygon...))
		if got := onBar(partition, inside); !(math.Abs(got-float64(cells[i].Active)/4) < 1e-9) {
			t.Errorf("the colour of region %d begins at %g of the bar", i, got)
		}
	}

	law := analysis.LawResult{Slice: slice}
	law.Problem = must(datasets.Paper().With(func(s *tubempc.Spec) {
		s.B, s.R, s.U, s.InputNames, s.InputUnits = linalg.Identity(2), linalg.Identity(2), must(geom.FromBounds([]float64{-1, -1}, []float64{1, 1})), nil, nil
	}))
	for _, y := range []float64{-2, 0, 2} {
		law.Grid = append(law.Grid, nil)
		for _, x := range []float64{-8, -2, 4} {
			law.Grid[len(law.Grid)-1] = append(law.Grid[len(law.Grid)-1], analysis.LawPoint{X: x, Y: y, Input: []float64{y, x + 2*y}, Value: 4 - x})
		}
	}
	input, value := recordAt(t, must(figure.Law(law, 1)), 1), recordAt(t, must(figure.Value(law)), 1)
	for _, x := range (points{{-7, -1.5}, {-7, 1.5}, {0, 0}, {3, 1}}) {
		// The bar has 21 bands for the inputs from −12 to 8.
		if got := 21*onBar(input, x) - 12; !(math.Abs(got-(x[0]+2*x[1])) < 1e-6) {
			t.Errorf("at %v the colour stands for the input %g", x, got)
		}
	}
	// The top bands of the cost are those from 2 to 5, 5 to 10 and 10 to 20.
	for x, band := range map[float64]float64{1: 11, -3: 12, -7: 13} {
		if got := 14 * onBar(value, []float64{x, 1}); !(math.Abs(got-band) < 1e-6) {
			t.Errorf("the cost %g has the colour of band %g", 4-x, got)
		}
	}
}
