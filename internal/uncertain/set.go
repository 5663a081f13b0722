// Package uncertain describes a plant whose A and B are known only to lie in a set, and covers that set with
// channels: x⁺ = Ax + Bu + Σ pₗ, where each pₗ is bounded by a convex function of (x, u).
// docs/uncertain.md has the method.
package uncertain

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// ErrTooWide says that the sampled plants of a continuous-time set cannot be bounded.
var ErrTooWide = errors.New("the plants are too far apart to bound those between them over a step")

// Term is a matrix [A B] that the plant has times an unknown δ in [−1, 1].
type Term struct {
	Name   string
	Matrix *mat.Dense
}

// Set is the plants M + Σ δₗ·Terms[l], where M is anywhere in the hull of Nominal and Models.
// Each matrix is [A B]. The plant is constant during a step, and may change from one to the next.
type Set struct {
	Nominal *mat.Dense
	Models  []*mat.Dense
	Terms   []Term
	// Ts, if not zero, makes all matrices continuous-time.
	Ts float64
	// Point is the (x, u) from which the signals deviate, or nil for the origin. A plant's
	// difference from Nominal multiplies the absolute signals, so Point need not be its steady state.
	Point []float64
}

// Mean returns that of some matrices. Summed as differences, an entry that all share stays exactly that.
func Mean(list []*mat.Dense) *mat.Dense {
	mean := list[0]
	for _, m := range list {
		mean = linalg.Sum(mean, linalg.Scaled(1/float64(len(list)), Difference(m, list[0])))
	}
	return mean
}

// Parameters returns how many numbers name a plant: a weight for each model, and then a δ for each term.
// Nominal has the rest of the weight, so it is the plant whose parameters are all zero.
func (s *Set) Parameters() int { return len(s.Models) + len(s.Terms) }

// Plant returns a plant of the set in discrete time, as the [A B c] of x⁺ = Ax + Bu + c on the deviations from Point.
// It returns nil if sampling overflows.
func (s *Set) Plant(parameters []float64) *mat.Dense {
	plant := s.Nominal
	for v, model := range s.Models {
		if parameters[v] != 0 {
			plant = linalg.Sum(plant, linalg.Scaled(parameters[v], Difference(model, s.Nominal)))
		}
	}
	for l, term := range s.Terms {
		plant = linalg.Sum(plant, linalg.Scaled(parameters[len(s.Models)+l], term.Matrix))
	}
	return Sample(s.withConstant(plant, Difference(plant, s.Nominal)), s.Ts)
}

// Corners returns the A and B of each corner plant in discrete time, or nil if there are more than limit.
func (s *Set) Corners(limit int) (a, b []mat.Matrix) {
	models := max(len(s.Models), 1)
	if math.Ldexp(float64(models), len(s.Terms)) > float64(limit) {
		return nil, nil
	}
	n, size := s.Nominal.Dims()
	for corner := range models << len(s.Terms) {
		parameters := make([]float64, s.Parameters())
		if s.Models != nil {
			parameters[corner%models] = 1
		}
		for l := range s.Terms {
			parameters[len(s.Models)+l] = float64(corner/models>>l&1*2 - 1)
		}
		if plant := s.Plant(parameters); plant != nil {
			a = append(a, plant.Slice(0, n, 0, n))
			b = append(b, plant.Slice(0, n, n, size))
		}
	}
	return a, b
}

// withConstant returns [m, change·Point].
func (s *Set) withConstant(m, change *mat.Dense) *mat.Dense {
	n, size := m.Dims()
	whole := linalg.Padded(m, n, size+1)
	if s.Point != nil {
		whole.SetCol(size, linalg.Apply(change, s.Point))
	}
	return whole
}

// Sample returns the discrete-time form of [A B], which is itself for a period of 0, or nil on overflow.
func Sample(plant *mat.Dense, period float64) *mat.Dense {
	if period == 0 {
		return plant
	}
	n, size := plant.Dims()
	a, b := linalg.ZeroOrderHold(linalg.Copy(plant.Slice(0, n, 0, n)), linalg.Copy(plant.Slice(0, n, n, size)), period)
	if a == nil {
		return nil
	}
	var sampled mat.Dense
	sampled.Augment(a, b)
	return &sampled
}

// sameEntry is the relative difference below which two entries differ only by the rounding of sampling, or of a mean.
const sameEntry = 1e-15

// Difference returns a − b, with zeros where they differ only by rounding.
func Difference(a, b mat.Matrix) *mat.Dense {
	var result mat.Dense
	result.Apply(func(i, j int, v float64) float64 {
		d := v - b.At(i, j)
		if math.Abs(d) <= sameEntry*math.Abs(v) {
			return 0
		}
		return d
	}, a)
	return &result
}

// Group is the changes of a plant that one parameter, or the choice among the models, can make.
// They are the hull of its members.
type Group struct {
	Name    string
	Members []*mat.Dense
}

// ModelsName is the name of the group of the models.
const ModelsName = "models"

// groups returns the changes from center, as matrices on (x, u, 1).
func (s *Set) groups(center *mat.Dense) []Group {
	var groups []Group
	for _, term := range s.Terms {
		change := s.withConstant(term.Matrix, term.Matrix)
		groups = append(groups, Group{term.Name, []*mat.Dense{change, linalg.Scaled(-1, change)}})
	}
	if len(s.Models) == 0 {
		return groups
	}
	hull := Group{Name: ModelsName}
	for _, model := range append(slices.Clone(s.Models), s.Nominal) {
		hull.Members = append(hull.Members, s.withConstant(Difference(model, center), Difference(model, s.Nominal)))
	}
	return append(groups, hull)
}
