package tubempc

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// indistinct is the angle between two facets, and the relative length of one, below which the
// vertex between them is lost in the rounding of a QP solver's factors.
const indistinct = 1e-8

// distinctFacets returns the facets of Z for a general QP solver. When A + BK has real eigenvalues,
// the edges of Z's late terms all tend to one direction. Of edges that are indistinct only the longest
// is kept, which enlarges Z by at most that angle times the length of the others.
func distinctFacets(h *ocp.Horizon, tube geom.Sum) (facets ocp.Halfspaces, err error) {
	if model := h.Model; model.States != 2 || !model.FreeStart || model.ZFacets.Normals == nil {
		return model.ZFacets, nil
	}
	root, _, _ := linalg.Root(h.Start.Weight) // angles in the metric of the cost do not depend on units
	whitened, err := tube.Image(root)
	if err != nil {
		return facets, err
	}
	vertices, err := whitened.Outline(0, 1)
	if err != nil {
		return facets, err
	}
	type edge struct{ x, y, length float64 } // the outward unit normal
	var edges, kept []edge
	for i, from := range vertices {
		to := vertices[(i+1)%len(vertices)]
		length := floats.Distance(from, to, 2)
		edges = append(edges, edge{(to[1] - from[1]) / length, (from[0] - to[0]) / length, length})
	}
	slices.SortStableFunc(edges, func(a, b edge) int { return cmp.Compare(b.length, a.length) })
	for _, e := range edges {
		if !(e.length > indistinct*edges[0].length) ||
			slices.ContainsFunc(kept, func(k edge) bool { return math.Abs(k.x-e.x)+math.Abs(k.y-e.y) < indistinct }) {
			continue
		}
		normal := linalg.Apply(root.T(), []float64{e.x, e.y})
		offset, err := tube.Support(normal)
		if err != nil {
			return facets, err
		}
		kept = append(kept, e)
		facets.Append(normal, offset)
	}
	return facets, nil
}
