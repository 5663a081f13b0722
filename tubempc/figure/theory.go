package figure

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
)

// Regions draws the number of regions against N, beside the stage maps' and, for its problem, the paper's.
func Regions(r analysis.RegionsResult) (*plot.Plot, error) {
	return sizes(r, "Regions against the horizon", "regions", func(s analysis.Size) float64 { return float64(s.Regions) })
}

// Memory is Regions for the memory that the maps take.
func Memory(r analysis.RegionsResult) (*plot.Plot, error) {
	return sizes(r, "Memory against the horizon", "memory (kB)", func(s analysis.Size) float64 { return float64(s.Bytes) / 1000 })
}

func sizes(r analysis.RegionsResult, title, label string, value func(analysis.Size) float64) (*plot.Plot, error) {
	if len(r.Rows) == 0 {
		return nil, invalid("there is no explicit solution to draw; the result's LeftOut says why")
	}
	s := newBuilder(title, "horizon N", label, whole, logarithmic)
	level := func(name string, series int, size analysis.Size) {
		if size.Regions > 0 {
			s.horizontal(name, seriesStyle(series).line, value(size))
			s.y.include(value(size))
		}
	}
	s.series("explicit solution", seriesStyle(0), collect(r.Rows, func(row analysis.RegionsRow) []float64 { return []float64{float64(row.Horizon), value(row.Size)} })...)
	var published [][]float64
	for _, row := range r.Rows {
		if row.Published.Regions > 0 {
			published = append(published, []float64{float64(row.Horizon), value(row.Published)})
		}
	}
	if published != nil {
		s.series("explicit solution, published", seriesStyle(1), published...)
	}
	level("stage maps", 2, r.Stages)
	level("stage maps, published", 3, r.PublishedStages)
	return s.finish()
}

// curveLabels names each curve by those of N, ρ and the start that differ among them, except for one that is on an axis.
func curveLabels(curves []analysis.Curve, except string) []string {
	parts := make([][]string, len(curves))
	for _, name := range []func(analysis.Curve) string{
		func(c analysis.Curve) string { return fmt.Sprint("N = ", c.Horizon) },
		func(c analysis.Curve) string { return "ρ = " + number(c.Rho, 4) },
		startLabel,
	} {
		if keys, _ := groups(curves, name); len(keys) > 1 && !strings.HasPrefix(keys[0], except+" ") {
			for i, c := range curves {
				parts[i] = append(parts[i], name(c))
			}
		}
	}
	return collect(parts, func(p []string) string { return strings.Join(p, ", ") })
}

func startLabel(c analysis.Curve) string {
	const longest = 4
	if len(c.Start) > longest {
		return "x₀ of length " + number(floats.Norm(c.Start, 2), 4)
	}
	return "x₀ = (" + strings.Join(collect(c.Start, func(v float64) string { return number(v, 3) }), ", ") + ")"
}

// byIteration returns one value of each point. Values that are zero to rounding stand at a floor, so as not to stretch the axis.
func byIteration(c analysis.Curve, floor float64, value func(analysis.CurvePoint) float64) [][]float64 {
	return collect(c.Points, func(p analysis.CurvePoint) []float64 {
		return []float64{float64(p.Iteration), max(value(p), floor*value(c.Points[0]))}
	})
}

// Convergence draws the error of ξ against the iteration, for each curve.
func Convergence(r analysis.ConvergenceResult) (*plot.Plot, error) {
	if len(r.Curves) == 0 {
		return nil, emptyError("curves")
	}
	s := newBuilder("Convergence of the stage solutions ξ", "iteration", "largest entry of |ξ − y*|", logarithmic, logarithmic)
	for i, label := range curveLabels(r.Curves, "") {
		s.series(label, seriesStyle(i).lineOnly(), byIteration(r.Curves[i], 1e-10, func(p analysis.CurvePoint) float64 { return p.Error })...)
	}
	return s.finish()
}

// Measure draws the paper's measure of one curve against the iteration, beside the same for the
// mean of two iterates, and the square of the error of ξ.
func Measure(c analysis.Curve) (*plot.Plot, error) {
	const floor = 1e-20
	if len(c.Points) == 0 {
		return nil, emptyError("iterations")
	}
	s := newBuilder(fmt.Sprintf("The paper's measure for N = %d, ρ = %s", c.Horizon, number(c.Rho, 4)), "iteration", "distance from the limit", whole, logarithmic)
	s.series("J(y − y*) + J*(λ − λ*)", seriesStyle(0).lineOnly(), byIteration(c, floor, func(p analysis.CurvePoint) float64 { return p.Measure })...)
	s.series("the same, mean of two iterates", seriesStyle(1).lineOnly(), byIteration(c, floor, func(p analysis.CurvePoint) float64 { return p.Averaged })...)
	s.series("squared error of ξ", seriesStyle(2).lineOnly(), byIteration(c, floor, func(p analysis.CurvePoint) float64 { return p.Error * p.Error })...)
	return s.finish()
}

// Rate draws 1 − κ, both local and observed, so that higher is faster. It is drawn against ρ if
// that varies among the curves, else against N if that does, and else against the length of the start.
func Rate(r analysis.ConvergenceResult) (*plot.Plot, error) {
	if len(r.Curves) == 0 {
		return nil, emptyError("curves")
	}
	label, symbol, kind := "length of the start x₀", "x₀", linear
	abscissa := func(c analysis.Curve) float64 { return floats.Norm(c.Start, 2) }
	if origin := r.Problem.Origin().X; !linalg.IsZero(origin) {
		label = "distance of the start x₀ from the steady state"
		abscissa = func(c analysis.Curve) float64 { return floats.Distance(c.Start, origin, 2) }
	}
	if first := r.Curves[0]; slices.ContainsFunc(r.Curves, func(c analysis.Curve) bool { return c.Rho != first.Rho }) {
		label, symbol, kind, abscissa = "proximal weight ρ", "ρ", logarithmic, func(c analysis.Curve) float64 { return c.Rho }
	} else if slices.ContainsFunc(r.Curves, func(c analysis.Curve) bool { return c.Horizon != first.Horizon }) {
		label, symbol, kind, abscissa = "horizon N", "N", whole, func(c analysis.Curve) float64 { return float64(c.Horizon) }
	}
	s := newBuilder("Contraction per iteration", label, "1 − κ (higher is faster)", kind, logarithmic)
	type labelled struct {
		analysis.Curve
		label string
	}
	var list []labelled
	for i, label := range curveLabels(r.Curves, symbol) {
		list = append(list, labelled{r.Curves[i], label})
	}
	names, members := groups(list, func(c labelled) string { return c.label })
	for i, curves := range members {
		slices.SortStableFunc(curves, func(a, b labelled) int { return cmp.Compare(abscissa(a.Curve), abscissa(b.Curve)) })
		s.series(names[i], seriesStyle(i), collect(curves, func(c labelled) []float64 { return []float64{abscissa(c.Curve), 1 - c.Rate*c.Rate} })...)
		s.series("", ringStyle(colorOf(i)), collect(curves, func(c labelled) []float64 { return []float64{abscissa(c.Curve), 1 - c.Kappa} })...)
	}
	if slices.ContainsFunc(r.Curves, func(c analysis.Curve) bool { return finite(c.Rate) }) {
		s.name("from the linear map at the solution", seriesStyle(0))
	}
	s.name("observed", ringStyle(colorOf(0)))
	s.y.include(2*s.y.high, s.y.low/2)
	return s.finish()
}

// Theorem draws how near Z the closed loop ends at each m̄ that was tried, beside the m̄ of Theorem 1.
func Theorem(r analysis.TheoremResult) (*plot.Plot, error) {
	if len(r.Trials) == 0 || !(r.Distance > 0) {
		return nil, emptyError("trials")
	}
	s := newBuilder("Iterations for stability", "iterations a step, m̄", "distance from Z at the end", logarithmic, linear)
	ceiling := 2 * r.Distance // trials that end further off stand here
	s.y.include(0, ceiling)
	var failures []failure
	for _, trial := range r.Trials {
		point := []float64{float64(trial.Iterations), min(trial.Distance, ceiling)}
		switch {
		case trial.Stable:
			s.series("stable", seriesStyle(0).markersOnly(), point)
		case trial.Status == tubempc.Completed:
			s.series("not near Z (at least this far)", seriesStyle(2).markersOnly(), point)
		default:
			failures = append(failures, failure{point[0], 1, trial.Status})
		}
	}
	s.horizontal("bound for stable", thin(grey(0x77), 1, 2), r.Distance)
	if finite(r.Iterations) {
		s.vertical("Theorem 1, estimated: m̄ = "+number(r.Iterations, 6), limitLine, r.Iterations)
	}
	return s.finishWith(failures, false)
}

// Invariance draws X and, if Assumption 4 fails, the step from the witness to a state outside.
// It projects on the two states that show this best.
func Invariance(r analysis.InvarianceResult) (*plot.Plot, error) {
	n, _ := r.Problem.Dims()
	if n == 0 || !r.Holds && (len(r.Witness) != n || len(r.Next) != n) {
		return nil, emptyError("limits")
	}
	x := invariantCandidate(r)
	if r.Holds {
		if x.Dim() == 0 {
			x = geom.Universe(n)
		}
		return View{}.overlay("Assumption 4 holds", r.Problem, []NamedSet{Named("X, which is robust control invariant", x)})
	}
	if n == 1 {
		s := newBuilder("Assumption 4 does not hold", "step", r.Problem.StateLabels()[0], whole, linear)
		s.violation([]float64{0, r.Witness[0]}, []float64{1, r.Next[0]})
		b, err := widestBounds(r.Problem, stateSignal, 0)
		if err != nil {
			return nil, err
		}
		s.bounds(b, 2, clock{period: 1})
		return s.finish()
	}
	v, err := violationView(r)
	if err != nil {
		return nil, err
	}
	s := v.builder("Assumption 4 does not hold", r.Problem)
	allowed, err := s.limits(v, r.Problem)
	if err != nil {
		return nil, err
	}
	s.fit(append(allowed.keyPoints(), v.point(r.Problem.Origin().X))...)
	s.violation(v.point(r.Witness), v.point(r.Next))
	return s.finish()
}

func invariantCandidate(r analysis.InvarianceResult) geom.Polyhedron {
	if r.States.Dim() != 0 {
		return r.States
	}
	return r.Problem.Spec().X
}

func (s *builder) violation(from, to []float64) {
	s.series("", style{line: thin(ink)}, from, to)
	s.series("state in X", seriesStyle(0).markersOnly(), from)
	s.series("worst next state under the best input", crossStyle(colorOf(1)), to)
}

// violationView returns the state that weighs most in the broken limit, and the other one that drives it most.
func violationView(r analysis.InvarianceResult) (View, error) {
	normals, offsets, err := invariantCandidate(r).Halfspaces()
	if err != nil || len(normals) == 0 {
		return View{Y: 1}, err
	}
	origin := r.Problem.Origin().X
	witness, next := linalg.Minus(r.Witness, origin), linalg.Minus(r.Next, origin)
	for i, normal := range normals {
		offsets[i] -= floats.Dot(normal, origin)
		offsets[i] = (floats.Dot(normal, next) - offsets[i]) / cmp.Or(math.Abs(offsets[i]), floats.Norm(normal, 2))
	}
	// The weights are terms of the limit, so that units cancel.
	normal := normals[floats.MaxIdx(offsets)]
	weights := collect(floats.MulTo(make([]float64, len(normal)), normal, next), math.Abs)
	broken := floats.MaxIdx(weights)
	a, _ := r.Problem.Dynamics()
	for j := range weights {
		weights[j] += math.Abs(normal[broken] * a.At(broken, j) * witness[j])
	}
	weights[broken] = -1
	return View{X: min(broken, floats.MaxIdx(weights)), Y: max(broken, floats.MaxIdx(weights))}, nil
}
