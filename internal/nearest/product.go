package nearest

import (
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

// A plant with separate loops has a tube that is a product, and a metric that is block diagonal. Each factor
// is then searched alone. In one search, a loop of tiny cost would be lost in the rounding of one of huge cost.

// factor is the part of Z in some of the coordinates.
type factor struct {
	coordinates []int
	set         *Set
}

// factorsOf returns nil unless z is a product.
func factorsOf(z Summands) (factors []factor) {
	n := len(z.Center)
	links := mat.NewDense(n, n, nil)
	link := func(points ...[]float64) {
		first := -1
		for _, p := range points {
			for i, v := range p {
				if v != 0 && first < 0 {
					first = i
				} else if v != 0 {
					links.Set(first, i, 1)
					links.Set(i, first, 1)
				}
			}
		}
	}
	for _, g := range z.Generators {
		link(g)
	}
	for _, vertices := range z.Polytopes {
		link(vertices...)
	}
	groups := linalg.Components(links)
	if len(groups) == 1 || z.IsOrigin() {
		return nil
	}
	for _, coordinates := range groups {
		slices.Sort(coordinates)
		selection := mat.NewDense(len(coordinates), n, nil)
		for i, j := range coordinates {
			selection.Set(i, j, 1)
		}
		part := z.Image(selection)
		part.Generators = slices.DeleteFunc(part.Generators, linalg.IsZero)
		part.Polytopes = slices.DeleteFunc(part.Polytopes, func(vertices [][]float64) bool { return linalg.IsZero(slices.Concat(vertices...)) })
		for i, vertices := range part.Polytopes {
			part.Polytopes[i] = counterClockwise(vertices)
		}
		factors = append(factors, factor{coordinates, NewSet(part)})
	}
	return factors
}

// part is the search in one factor.
type part struct {
	coordinates []int
	search      *Search
	query       Query
	answer      Answer
}

func newParts(z *Set) (parts []part) {
	for _, f := range z.factors {
		parts = append(parts, part{f.coordinates, NewSearch(f.set), NewQuery(f.set.Dim()), NewAnswer(f.set.Dim())})
	}
	return parts
}

// separates hands each part its block of the metric, and reports whether nothing lies outside the blocks.
func (s *Search) separates(metric []float64) bool {
	n, outside := s.z.Dim(), 0
	for i := range n {
		for _, v := range metric[i*n:][:i+1] {
			if v != 0 {
				outside++
			}
		}
	}
	for _, p := range s.parts {
		for a, i := range p.coordinates {
			for b, j := range p.coordinates[:a+1] {
				if p.query.Metric[a*len(p.coordinates)+b] = metric[i*n+j]; metric[i*n+j] != 0 {
					outside--
				}
			}
		}
	}
	return outside == 0
}

func (s *Search) searchFactors(q *Query, a *Answer) {
	a.Distance, a.Gap, a.Progress = 0, 0, Converged
	allowance := s.allowance // a support point of each factor costs no more than one of Z
	for k := range s.parts {
		p := &s.parts[k]
		for i, j := range p.coordinates {
			p.query.From[i] = q.From[j]
		}
		p.query.Precise = true
		p.search.Begin(kernel.Dot(p.query.From, p.query.From), allowance)
		p.search.Nearest(&p.query, &p.answer)
		for i, j := range p.coordinates {
			a.Point[j], a.Multiplier[j] = p.answer.Point[i], p.answer.Multiplier[i]
		}
		a.Distance, a.Gap, a.Progress = a.Distance+p.answer.Distance, a.Gap+p.answer.Gap, max(a.Progress, p.answer.Progress)
		s.allowance = min(s.allowance, p.search.allowance)
	}
}
