package analysis

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

// equalTolerance admits the rounding of sampling a model or of listing a set's facets, and no difference that a person would type.
const equalTolerance = 1e-9

// equalPlants reports whether two problems have the same dynamics, stage cost, limits, disturbances, sensors and
// setpoints, however these are written. Their controllers may differ: in the gains, the tube, the terminal set and
// the horizon.
func equalPlants(p, q tubempc.Problem) bool {
	return taskDifference(p, q) == "" && len(designDifferences(p, q)) == 0
}

// taskDifference names a part in which two problems differ so that their controllers cannot be compared.
// It is empty if there is none.
func taskDifference(p, q tubempc.Problem) string {
	pa, pb := p.Dynamics()
	qa, qb := q.Dynamics()
	pc, pd := p.Outputs()
	qc, qd := q.Outputs()
	ps, qs := p.Spec(), q.Spec()
	limits := func(s tubempc.Spec) []geom.Polyhedron { return []geom.Polyhedron{s.X, s.U, s.Y, s.XU, s.DU} }
	equalSetpoint := func(a, b tubempc.Setpoint) bool {
		return a.Step == b.Step && slices.Compare(a.Value, b.Value) == 0 // which takes NaN for equal to NaN
	}
	pf, qf := &inspect.Form(p).Forecast, &inspect.Form(q).Forecast
	switch {
	case !equalMatrices(pa, qa) || !equalMatrices(pb, qb):
		return "A or B"
	case !equalMatrices(pc, qc) || !equalMatrices(pd, qd):
		return "C or D"
	case !equalMatrices(pf.Bd, qf.Bd) || !equalMatrices(pf.Dd, qf.Dd):
		return "Bd or Dd"
	case !equalOperatingPoints(ps.OperatingPoint, qs.OperatingPoint) || !equalVectors(ps.Drift, qs.Drift):
		return "the operating point or the drift"
	case !slices.EqualFunc(limits(ps), limits(qs), equalSets):
		return "the limits"
	case !equalMatrices(p.Measurement(), q.Measurement()):
		return "what is measured"
	case p.Delay() != q.Delay():
		return "the delay"
	case !slices.Equal(inspect.InputBefore(p), inspect.InputBefore(q)):
		return "u0"
	case p.Tracks() != q.Tracks() || !slices.EqualFunc(ps.Setpoints, qs.Setpoints, equalSetpoint):
		return "the setpoints"
	case !maps.EqualFunc(p.Scenario(), q.Scenario(), slices.Equal):
		return "the scenario"
	}
	return ""
}

// equalVectors takes one that is left out for zeros.
func equalVectors(u, v []float64) bool {
	return slices.Equal(u, v) || linalg.IsZero(u) && linalg.IsZero(v)
}

func equalOperatingPoints(a, b tubempc.OperatingPoint) bool {
	return equalVectors(a.X, b.X) && equalVectors(a.U, b.U) && equalVectors(a.Y, b.Y) && equalVectors(a.D, b.D)
}

// designDifferences lists the sets of noise, the weights and the foresight in which a design differs from a study's
// problem, as "W × 0.5", "no dR" or "other Q".
func designDifferences(design, study tubempc.Problem) (differences []string) {
	add := func(differs bool, text string) {
		if differs {
			differences = append(differences, text)
		}
	}
	d, s := design.Spec(), study.Spec()
	sameModel := func(a, b tubempc.Model) bool { return equalMatrices(a.A, b.A) && equalMatrices(a.B, b.B) }
	sameSet := slices.EqualFunc(d.Uncertain, s.Uncertain, sameModel) && slices.EqualFunc(d.Models, s.Models, sameModel)
	add(!sameSet, "other uncertainty")
	switch sameMap := equalMatrices(d.E, s.E) && equalMatrices(d.Bw, s.Bw); {
	case equalDisturbances(d, s):
	case sameMap || d.W.Dim() == 0:
		add(true, setDifference("W", d.W, s.W))
	default:
		add(true, "other W")
	}
	if !equalSets(d.V, s.V) {
		add(true, setDifference("V", d.V, s.V))
	}
	for _, weight := range []struct {
		key           string
		design, study mat.Matrix
	}{
		{"Q", d.Q, s.Q}, {"R", d.R, s.R}, {"S", d.S, s.S}, {"dR", d.DR, s.DR},
		{"outputWeight", d.OutputWeight, s.OutputWeight},
	} {
		if !equalMatrices(weight.design, weight.study) {
			add(true, matrixDifference(weight.key, weight.design, weight.study))
		}
	}
	add(!slices.Equal(softWeights(design), softWeights(study)), "other soft limits")
	bounds := func(b tubempc.DisturbanceBounds) [][]float64 { return [][]float64{b.Lower, b.Upper, b.Change, b.Error} }
	sameBounds := slices.EqualFunc(bounds(d.MeasuredDisturbance), bounds(s.MeasuredDisturbance), equalVectors)
	add(!sameBounds, "other bounds on d")
	add(d.ControlHorizon != s.ControlHorizon, fmt.Sprint("control horizon ", cmp.Or(d.ControlHorizon, d.N)))
	add(previewText(d.Preview) != previewText(s.Preview), previewText(d.Preview))
	return differences
}

func softWeights(p tubempc.Problem) (weights []float64) {
	for _, l := range inspect.Form(p).Limits {
		if l.IsSoft() {
			weights = append(weights, l.Bound, l.Weight)
		}
	}
	return weights
}

func previewText(steps int) string {
	switch steps {
	case tubempc.WholeHorizon:
		return "full preview"
	case 0, 1: // the present values alone
		return "no preview"
	}
	return fmt.Sprint("preview ", steps)
}

func setDifference(key string, design, study geom.Polyhedron) string {
	if design.Dim() == 0 {
		return "no " + key
	}
	size := func(set geom.Polyhedron) float64 {
		lower, upper, _ := set.Bounds() // none if the set is absent
		return floats.Norm(slices.Concat(lower, upper), 1)
	}
	factor := size(design) / size(study)
	scaled, err := study.Scale(factor)
	if err != nil || !equalSets(design, scaled) {
		return "other " + key
	}
	return fmt.Sprintf("%s × %.3g", key, factor)
}

func matrixDifference(key string, design, study mat.Matrix) string {
	switch {
	case design == nil:
		return "no " + key
	case study == nil:
		return "with " + key
	}
	factor := mat.Norm(design, 1) / mat.Norm(study, 1)
	if !equalMatrices(design, linalg.Scaled(factor, study)) {
		return "other " + key
	}
	return fmt.Sprintf("%s × %.3g", key, factor)
}

// isPaper reports whether the sets are those of the paper's case study, at any horizon and start.
func isPaper(sets tubempc.TubeSets) bool {
	if spec := sets.Problem().Spec(); spec.Tube != tubempc.Rigid || inspect.Uncertain(sets.Problem()) || spec.NoTerminal || spec.Terminal.Dim() != 0 || !equalPlants(sets.Problem(), datasets.Paper()) {
		return false
	}
	paper, err := datasets.Paper().TubeSets()
	return err == nil && equalMatrices(sets.K(), paper.K()) && equalMatrices(sets.P(), paper.P()) && sets.TubeConstruction().Terms() == paper.TubeConstruction().Terms()
}

func equalMatrices(a, b mat.Matrix) bool {
	if linalg.Absent(a) || linalg.Absent(b) {
		return linalg.Absent(a) == linalg.Absent(b)
	}
	return slices.EqualFunc(linalg.Rows(a), linalg.Rows(b), func(u, v []float64) bool {
		return slices.EqualFunc(u, v, func(x, y float64) bool { return math.Abs(x-y) <= equalTolerance*math.Abs(x) })
	})
}

func equalDisturbances(p, q tubempc.Spec) bool {
	switch {
	case p.W.Dim() == 0 || q.W.Dim() == 0:
		return equalSets(p.W, q.W)
	case !equalMatrices(p.Bw, q.Bw):
		return false
	case equalMatrices(p.E, q.E):
		return equalSets(p.W, q.W)
	}
	inStateSpace := func(s tubempc.Spec) (geom.Polyhedron, error) {
		if s.E == nil {
			return s.W, nil
		}
		return s.W.Image(s.E)
	}
	pw, pErr := inStateSpace(p)
	qw, qErr := inStateSpace(q)
	return pErr == nil && qErr == nil && equalSets(pw, qw)
}

func equalSets(a, b geom.Polyhedron) bool {
	return a.Dim() == b.Dim() && (a.Dim() == 0 || isSubset(a, b) && isSubset(b, a))
}

// extentTolerance is the rounding of a facet through the origin, as a share of the set's extent.
const extentTolerance = 1e-14

func isSubset(inner, outer geom.Polyhedron) bool {
	normals, offsets, err := outer.Halfspaces()
	lower, upper, boundsErr := outer.Bounds()
	extent := linalg.Minus(upper, lower)
	for j := range extent {
		if math.IsInf(extent[j], 0) {
			extent[j] = 0
		}
	}
	if err != nil || boundsErr != nil {
		return false
	}
	for i, normal := range normals {
		if support, err := inner.Support(normal); err != nil || support > offsets[i]+max(equalTolerance*math.Abs(offsets[i]), extentTolerance*linalg.AbsDot(normal, extent)) {
			return false
		}
	}
	return true
}
