package simulation

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// factor is one of the independent choices that make up a step's noise: a coordinate of a box, or a whole set
// of another shape. The noise is the sum of one vertex of each factor.
type factor struct {
	vertices []Noise
	// The first vertices are affinely independent, and only their effect is simulated. Vertex i is
	// Σ weights[i][j]·vertices[j] over those, so its effect on a linear loop is the same sum.
	weights [][]float64
}

// independent returns the number of vertices whose effect is simulated.
func (f factor) independent() int { return len(f.weights[0]) }

// factors splits W, V, the errors of the forecasts and then any uncertain set into factors.
func (s NoiseSets) factors() ([]factor, error) {
	disturbances, err := factorsOf(s.W, func(w []float64) Noise {
		if s.E != nil {
			w = linalg.Apply(s.E, w)
		}
		return Noise{Disturbance: w, Measurement: make([]float64, s.V.Dim())}
	})
	if err != nil {
		return nil, fmt.Errorf("listing the vertices of W: %w", err)
	}
	measurements, err := factorsOf(s.V, func(n []float64) Noise {
		return Noise{Disturbance: make([]float64, s.States), Measurement: n}
	})
	if err != nil {
		return nil, fmt.Errorf("listing the vertices of V: %w", err)
	}
	forecasts, err := factorsOf(s.ForecastErrors, func(errors []float64) Noise {
		return Noise{Disturbance: make([]float64, s.States), Measurement: make([]float64, s.V.Dim()), Forecast: errors}
	})
	return slices.Concat(disturbances, measurements, forecasts, s.modelFactors()), err
}

// factorsOf splits one set, whose points asNoise turns into noise. A box is split so as not to list its 2ⁿ corners.
func factorsOf(set geom.Polyhedron, asNoise func(point []float64) Noise) ([]factor, error) {
	if set.Dim() == 0 {
		return nil, nil
	}
	lower, upper, err := set.Bounds()
	if err != nil {
		return nil, err
	}
	widths := linalg.Minus(upper, lower)
	if !isBox(set) {
		vertices, err := set.Vertices()
		if err != nil {
			return nil, err
		}
		return []factor{newFactor(vertices, widths, asNoise)}, nil
	}
	var factors []factor
	for j := range widths {
		if lower[j] != 0 || upper[j] != 0 {
			ends := [][]float64{linalg.Axis(set.Dim(), j, lower[j]), linalg.Axis(set.Dim(), j, upper[j])}
			factors = append(factors, newFactor(ends, widths, asNoise))
		}
	}
	return factors, nil
}

// isBox reports whether each row of a set bounds a single coordinate.
func isBox(set geom.Polyhedron) bool {
	normals, _, err := set.Halfspaces()
	slanted := func(normal []float64) bool {
		return floats.Count(func(v float64) bool { return v != 0 }, normal) > 1
	}
	return err == nil && !slices.ContainsFunc(normals, slanted)
}

// flatTolerance is the share of a set's widths below which a vertex lies in the affine hull of others.
// It is far above the rounding of a vertex, and far below any extent that could matter to a limit.
const flatTolerance = 1e-9

// newFactor puts affinely independent vertices first, and finds the weights of all.
func newFactor(vertices [][]float64, widths []float64, asNoise func(point []float64) Noise) factor {
	// As (1, v), affine combinations of vertices are linear ones. Dividing by the widths removes the units.
	lifted := make([][]float64, len(vertices))
	for i, vertex := range vertices {
		lifted[i] = []float64{1}
		for j, width := range widths {
			if width > 0 {
				lifted[i] = append(lifted[i], vertex[j]/width)
			}
		}
	}

	// Gram–Schmidt with pivoting: the vertex that is farthest from the span so far comes next.
	var basis [][]float64
	for next := range lifted {
		pivot := next
		var farthest []float64
		for i := next; i < len(lifted); i++ {
			rest, _ := linalg.Orthogonalize(lifted[i], basis)
			if farthest == nil || floats.Norm(rest, 2) > floats.Norm(farthest, 2) {
				pivot, farthest = i, rest
			}
		}
		if floats.Norm(farthest, 2) < flatTolerance {
			break
		}
		basis = append(basis, linalg.Normalized(farthest))
		lifted[next], lifted[pivot] = lifted[pivot], lifted[next]
		vertices[next], vertices[pivot] = vertices[pivot], vertices[next]
	}

	var weights mat.Dense
	// The columns are independent by construction, so the only error is a warning of their condition.
	_ = weights.Solve(linalg.FromRows(lifted[:len(basis)]).T(), linalg.FromRows(lifted).T())
	f := factor{weights: linalg.Rows(weights.T())}
	for _, vertex := range vertices {
		f.vertices = append(f.vertices, asNoise(vertex))
	}
	return f
}

// choice names a vertex of each factor, and so one step's noise. The entry atOrigin stands for no noise.
type choice []int

const atOrigin = -1

// with returns the choice with another vertex of one factor.
func (c choice) with(factor, vertex int) choice {
	changed := slices.Clone(c)
	changed[factor] = vertex
	return changed
}
