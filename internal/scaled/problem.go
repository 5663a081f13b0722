// Package scaled is the tube for plants with uncertain A and B. It is the growing tube with one addition:
// the model error of each stage is a disturbance whose size follows the plan. With y = (q, v), a plan must keep
//
//	f'yₖ + Σ_{j<k} Λ(k−1−j)[f]·ψ(yⱼ) + h(k)[f] ≤ 1
//
// for each limit f and every k ≥ 0. docs/uncertain.md defines ψ, Λ and h, and has the proof.
//
// [Problem.Rate] says whether the tube of a gain fits, [Problem.FindGain] searches for the gain, a [Design]
// has the tables for one gain and horizon, and a [Controller] steps.
package scaled

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/riccati"
	"github.com/tubempc/tubempc/internal/uncertain"
)

// Problem is the plant q⁺ = Aq + Bv + w + the channels, on the planning state. Its shapes are trusted.
type Problem struct {
	A, B     *mat.Dense
	W        geom.Sum // must hold the origin
	Channels []uncertain.Channel
	// Delay is the number of steps until an input acts. A plan then begins with that many stages that it cannot change.
	Delay int

	Cost riccati.Cost
	// P is the terminal cost, or nil for the cost of the tube's gain.
	P      *mat.Dense
	Limits []Limit
	// Steady is the M of ocp.Definition, or nil without setpoints.
	Steady *mat.Dense
	// SteadyWeight multiplies the price of a soft limit at the steady state, which would pass it for good.
	SteadyWeight float64
	// Units has a typical size for each entry of (q, v).
	Units []float64
	// Rays are the planning states along which the feasible range is measured.
	Rays [][]float64
}

// Limit is Row·(q, v) ≤ Offset.
type Limit struct {
	Row    []float64
	Offset float64
	// Softness, if above zero, lets a plan pass the limit by s at the price s²/Softness.
	Softness float64
	// OnGivenInput marks a limit on the input or its rate. An input that is under way has kept it already.
	OnGivenInput bool
}

// scale returns what the limit is divided by, so that one tolerance fits all units.
func (p *Problem) scale(l Limit) float64 {
	if l.Offset > 0 {
		return l.Offset
	}
	return max(linalg.AbsDot(l.Row, p.Units), math.SmallestNonzeroFloat32)
}

// signals returns the rows of the scaled limits, and then those of each channel.
// The rows of channel l run from first[l] up to first[l+1].
func (p *Problem) signals() (rows [][]float64, first []int) {
	for _, l := range p.Limits {
		rows = append(rows, linalg.Times(1/p.scale(l), l.Row))
	}
	for _, c := range p.Channels {
		first = append(first, len(rows))
		rows = append(rows, c.Rows...)
	}
	return rows, append(first, len(rows))
}

func (p *Problem) closedLoop(gain mat.Matrix) *mat.Dense {
	return linalg.Sum(p.A, linalg.Product(p.B, gain))
}

// underFeedback returns [I; K].
func underFeedback(gain *mat.Dense) *mat.Dense {
	_, n := gain.Dims()
	var stacked mat.Dense
	stacked.Stack(linalg.Identity(n), gain)
	return &stacked
}

// sources lists the vectors that disturb the state, as columns: the generators of each channel, then those of W,
// its center, and the vertices of each of its polytopes.
type sources struct {
	columns *mat.Dense
	// The generators of channel l end before ends[l], and those of W before center.
	ends      []int
	center    int
	polytopes []int // the ends of their vertices
}

func (p *Problem) sources() sources {
	var s sources
	var list [][]float64
	for _, c := range p.Channels {
		list = append(list, c.Generators...)
		s.ends = append(s.ends, len(list))
	}
	center, generators, polytopes := p.W.Parts()
	list = append(list, slices.DeleteFunc(generators, linalg.IsZero)...)
	s.center = len(list)
	list = append(list, center)
	for _, vertices := range polytopes {
		list = append(list, vertices...)
		s.polytopes = append(s.polytopes, len(list))
	}
	s.columns = linalg.Copy(linalg.FromRows(list).T())
	return s
}

// span returns the columns of the generators of a source: a channel or, after those, W.
func (s *sources) span(source int) (from, to int) {
	if source > 0 {
		from = s.ends[source-1]
	}
	if source < len(s.ends) {
		return from, s.ends[source]
	}
	return from, s.center
}

// support returns how far a source moves sign·signal, given the signal's response to each column.
// Unless slope is nil, it adds weight times the derivative by each response to it.
func (s *sources) support(
	source int,
	responses []float64,
	sign float64,
	slope []float64,
	weight float64,
) (sum float64) {
	from, to := s.span(source)
	for i := from; i < to; i++ {
		sum += math.Abs(responses[i])
		if slope != nil {
			slope[i] += math.Copysign(weight, responses[i])
		}
	}
	if source < len(s.ends) {
		return sum
	}
	take := func(column int) {
		sum += sign * responses[column]
		if slope != nil {
			slope[column] += sign * weight
		}
	}
	take(s.center)
	from = s.center + 1
	for _, to := range s.polytopes {
		best := from
		for i := from; i < to; i++ {
			if sign*responses[i] > sign*responses[best] {
				best = i
			}
		}
		take(best)
		from = to
	}
	return sum
}
