package nearest

import (
	"math"

	"github.com/tubempc/tubempc/internal/kernel"
)

// Touching is the squared distance, as a share of the squared size of the data, at which a point
// is in Z. It is a distance of 10⁻¹¹: well above rounding, and too small to matter for a limit.
const Touching = 1e-22

// Query asks for the point of Z that is nearest to From in the metric T⁻¹.
type Query struct {
	// Metric is the lower triangle of the n×n matrix T, whose eigenvalues lie in [0, 1].
	Metric, From []float64
	// Unless Precise, the search may stop once it has proved a distance well above Known.
	Known   float64
	Precise bool
}

// NewQuery returns a query in n dimensions.
func NewQuery(n int) Query { return Query{Metric: make([]float64, n*n), From: make([]float64, n)} }

// Progress says how far a search went.
type Progress int

const (
	// Converged: to rounding level.
	Converged Progress = iota
	// Rough: it stopped early, as the query allowed.
	Rough
	// Interrupted: the allowance of support points ran out.
	Interrupted
)

// Answer is a point of Z, and the multiplier ν with From − Point = Tν. At the nearest point, ν is an outward normal.
type Answer struct {
	Point, Multiplier []float64
	// Distance is ν'Tν, and Gap is 2(h_Z(ν) − ν'Point), which bounds how far that is above the least.
	Distance, Gap float64
	Progress      Progress
}

// NewAnswer returns an answer in n dimensions.
func NewAnswer(n int) Answer {
	return Answer{Point: make([]float64, n), Multiplier: make([]float64, n)}
}

func (a *Answer) setInside(from []float64) {
	copy(a.Point, from)
	clear(a.Multiplier)
	a.Distance, a.Gap, a.Progress = 0, 0, Converged
}

// Search answers queries on one Set, each from where the last ended. It is for one goroutine.
type Search struct {
	z         *Set
	size      float64 // the squared size of the data
	allowance int     // support points left
	queries   int     // since Begin

	edge    int      // where the last walk on a polygon ended
	root    Root     // of the metric of the present query
	corral  corral   // where Wolfe's method last ended
	descent *descent // nil unless Z is a large zonotope
	parts   []part   // one for each factor of Z

	membership, separation Query // for Contains and Outward
	member                 Answer
}

// NewSearch returns a search with no history.
func NewSearch(z *Set) *Search {
	n := z.Dim()
	s := &Search{z: z, root: NewRoot(n), corral: newCorral(n, len(z.vertices)), descent: newDescent(z), parts: newParts(z),
		membership: NewQuery(n), member: NewAnswer(n)}
	for i := range n {
		s.membership.Metric[i*n+i] = 1
	}
	s.membership.Known = math.Inf(-1)
	s.separation = Query{Metric: z.shape, From: make([]float64, n), Precise: true}
	return s
}

// Begin starts a series of queries on data of the given squared size, on which rounding is judged.
// The series may use allowance support points, and past that one for each query.
func (s *Search) Begin(size float64, allowance int) {
	s.size, s.allowance, s.queries = size+s.z.size, allowance, 0
}

// SetSize returns the squared size of Z.
func (s *Search) SetSize() float64 { return s.z.size }

// Nearest answers a query.
func (s *Search) Nearest(q *Query, a *Answer) {
	switch s.queries++; {
	case s.parts != nil && s.separates(q.Metric):
		s.searchFactors(q, a)
	case s.z.edges != nil:
		s.edge = s.z.edges.walk(s.edge, q, a)
	default:
		s.wolfe(q, a)
	}
}

// Contains reports whether allowance support points show that point lies in Z, up to rounding on data of the given squared size.
func (s *Search) Contains(point []float64, size float64, allowance int) bool {
	copy(s.membership.From, point)
	s.Begin(size, allowance)
	s.Nearest(&s.membership, &s.member)
	return kernel.Dot(s.member.Multiplier, s.member.Multiplier) <= Touching*s.size
}
