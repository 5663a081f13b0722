package codegen

import (
	"slices"

	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/polygon"
)

// searchedSets lists Z in the metric of the horizon and of the first stage, as far as those are solved, each followed by its factors.
func (g *generator) searchedSets() (sets []nearest.Layout, firstStage int) {
	add := func(set *nearest.Set) {
		whole := set.Layout()
		sets = append(append(sets, whole), whole.Factors...)
	}
	if g.features["ONLINE"] && g.features["RIGID"] {
		add(g.Horizon.Start.Z)
	}
	if firstStage = len(sets); g.features["ALADIN"] {
		add(g.Maps.Layout(aladin.First).Tube)
	}
	for i, z := range sets {
		if z.Edges != nil { // a walk needs nothing else
			sets[i].Generators, sets[i].Polytopes = nil, nil
		}
	}
	return sets, firstStage
}

func (g *generator) describeSets() {
	d, n := &g.data, g.Horizon.Model.States
	type set = nearest.Layout
	sets, firstStage := g.searchedSets()
	for feature, has := range map[string]func(set) bool{
		"POLYGON": func(z set) bool { return z.Edges != nil }, "WOLFE": func(z set) bool { return z.Edges == nil },
		"POLYTOPES": func(z set) bool { return z.Polytopes != nil }, "FACTORS": func(z set) bool { return z.Factors != nil },
		"DESCENT": func(z set) bool { return z.Descends },
	} {
		g.features[feature] = slices.ContainsFunc(sets, has)
	}
	d.counts["HINTS"] = 0 // the header needs it even without a set
	for _, z := range sets {
		d.counts["HINTS"], d.counts["GENERATORS"] = max(d.counts["HINTS"], 1+len(z.Factors)), max(d.counts["GENERATORS"], len(z.Generators))
	}
	d.count("FIRST_SET", "The set of the first stage of Algorithm 1.", firstStage)
	d.ints("set_dimensions", "The dimension of each set.", each(sets, func(z set) int { return len(z.Center) }))
	d.reals("set_sizes", "The square of each set's largest extent.", each(sets, func(z set) float64 { return z.Size }))
	d.reals("set_work", "About how many multiplications a support point of each set takes.", each(sets, func(z set) float64 { return float64(z.Work) }))
	d.reals("set_centers", "The center of each set.", each(sets, func(z set) []float64 { return padded(z.Center, n) })...)
	d.reals("set_extents", "The largest magnitude of each coordinate in each set.", each(sets, func(z set) []float64 { return padded(z.Extents, n) })...)
	d.reals("set_shapes", "A metric in which each set is about round, or in float the identity.", each(sets, g.shapeOf)...)
	d.ints("set_descends", "Marks the sets that are worth a descent.", each(sets, func(z set) int { return boolInt(z.Descends) }))

	d.ints("set_generator_counts", "The generators of each set.", each(sets, func(z set) int { return len(z.Generators) }))
	d.ints("set_first_generators", "The entry at which those start.", starts(sets, func(z set) int { return len(z.Generators) * len(z.Center) }))
	d.reals("set_generators", "The generators of Z, in the metric of the cost.", gather(sets, func(z set) [][]float64 { return z.Generators })...)

	polytopes := gather(sets, func(z set) [][][]float64 { return z.Polytopes })
	d.ints("set_first_polytopes", "Where the polytopes of each set start.", starts(sets, func(z set) int { return len(z.Polytopes) }))
	d.ints("polytope_starts", "The entry at which the vertices of each start.", starts(polytopes, func(v [][]float64) int { return len(v) * len(v[0]) }))
	d.reals("polytope_vertices", "The vertices of the polytopes in Z, in the metric of the cost.", slices.Concat(polytopes...)...)

	edges := gather(sets, func(z set) []polygon.Edge { return z.Edges })
	d.ints("set_first_edges", "Where the edges of each set start.", starts(sets, func(z set) int { return len(z.Edges) }))
	d.reals("set_edges", "The edges of Z, in the metric of the cost.", each(edges, func(e polygon.Edge) []float64 { return []float64{e.X, e.Y, e.DX, e.DY, e.Length} })...)

	d.ints("set_factor_counts", "The factors of each set that is a product.", each(sets, func(z set) int { return len(z.Factors) }))
	d.ints("set_coordinates", "The coordinates that each factor has in its product.", gather(sets, func(z set) []int { return padded(z.Coordinates, n) }))
	d.ints("set_factor_of", "The factor of each coordinate of a product.", gather(sets, func(z set) []int {
		factors := make([]int, n)
		for k, factor := range z.Factors {
			for _, i := range factor.Coordinates {
				factors[i] = k
			}
		}
		return factors
	}))
}

// shapeOf returns the metric in which a cutting plane is found. Float needs the plane that shows the distance from Z.
func (g *generator) shapeOf(z nearest.Layout) []float64 {
	n := g.Horizon.Model.States
	if g.Float || len(z.Center) < n { // a factor is never cut alone
		return linalg.Identity(n).RawMatrix().Data
	}
	return z.Shape
}

func padded[Number int | float64](list []Number, length int) []Number {
	return slices.Concat(list, make([]Number, length-len(list)))
}
