package uncertain

import (
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// Sampling is F(M) = exp(M·Ts) for M = [A B; 0 0], which is not linear in M. To second order in a change Δ of the
// plant, F(M + Δ) = F(M) + L(Δ) + Q(Δ, Δ), with a linear L and a symmetric bilinear Q. For a mean Δ = Σ wᵤΔᵤ that is
//
//	F(M) + Σ wᵤwᵥ·Cᵤᵥ,      Cᵤᵥ = (L(Δᵤ) + L(Δᵥ))/2 + Q(Δᵤ, Δᵥ),
//
// so the sampled plants lie in the hull of the control points C, up to a remainder of third order.

// maxExpansionWork bounds the pairs of members times the cube of the plant's size, to a few seconds.
// Past it the expansion is of first order.
const maxExpansionWork = 1e6

// Expansion covers the sampled plants. Each is the sampled center, plus a point of the hull of
// each group's members, plus a remainder.
type Expansion struct {
	// Groups has the control points of each group. They begin with those of its own members, in their order.
	Groups []Group
	// Mixed has a group for the products of each two groups.
	Mixed []Group
	// Remainder bounds the magnitude of each entry.
	Remainder *mat.Dense
}

// Expand samples the continuous-time plants center + Σ Δ, with one Δ from the hull of each group.
func Expand(center *mat.Dense, groups []Group, period float64) (Expansion, error) {
	n, size := center.Dims()
	var members int
	for _, group := range groups {
		members += len(group.Members)
	}
	t := taylor{center: center, period: period, order: 2}
	if float64(members*members*n*n*size)/2 > maxExpansionWork {
		t.order = 1
	}
	var e Expansion
	for _, longest := range longestCells {
		e.Remainder = newGrid(linalg.Padded(center, size, size), groups, period, longest).remainder(t.order)
		if e.Remainder != nil {
			break
		}
	}
	if e.Remainder == nil {
		return Expansion{}, ErrTooWide
	}

	changes := make([][]change, len(groups))
	for g, group := range groups {
		for _, member := range group.Members {
			changes[g] = append(changes[g], t.expand(member))
		}
		e.Groups = append(e.Groups, Group{group.Name, t.controlPoints(changes[g])})
		for _, earlier := range changes[:g] {
			if t.order == 2 {
				e.Mixed = append(e.Mixed, Group{RemainderName, t.products(changes[g], earlier)})
			}
		}
	}
	if t.overflowed {
		return Expansion{}, ErrTooWide
	}
	return e, nil
}

// taylor gives the terms of F's series about a center.
type taylor struct {
	center     *mat.Dense
	period     float64
	order      int
	overflowed bool
}

// change is Δ with L(Δ) and Q(Δ, Δ).
type change struct{ delta, linear, quadratic *mat.Dense }

// expand reads the terms off the first rows of exp([M Δ 0; 0 M Δ; 0 0 M]·Ts) (Van Loan, 1978).
// The held inputs are needed in the last block alone, as their rows in M and Δ are zero.
func (t *taylor) expand(delta *mat.Dense) change {
	n, size := delta.Dims()
	c := change{delta, mat.NewDense(n, size, nil), mat.NewDense(n, size, nil)}
	last := t.order * n
	block := mat.NewDense(last+n, last+size, nil)
	for at := 0; at <= last; at += n {
		width := n
		if at == last {
			width = size
		}
		linalg.Place(block, at, at, t.center.Slice(0, n, 0, width))
		if at > 0 {
			linalg.Place(block, at-n, at, delta.Slice(0, n, 0, width))
		}
	}
	flow := Sample(block, t.period)
	if flow == nil {
		t.overflowed = true
		return c
	}
	c.linear.Copy(flow.Slice(last-n, last, last, last+size))
	if t.order == 2 {
		c.quadratic.Copy(flow.Slice(0, n, last, last+size))
	}
	return c
}

// bilinear returns Q(a, b), from Q(a + b, a + b).
func (t *taylor) bilinear(a, b change) *mat.Dense {
	both := t.expand(linalg.Sum(a.delta, b.delta)).quadratic
	return linalg.Scaled(0.5, Difference(both, linalg.Sum(a.quadratic, b.quadratic)))
}

func (t *taylor) controlPoints(changes []change) (points []*mat.Dense) {
	for _, c := range changes {
		points = append(points, linalg.Sum(c.linear, c.quadratic))
	}
	for u := 0; u < len(changes) && t.order == 2; u++ {
		for _, other := range changes[:u] {
			middle := linalg.Scaled(0.5, linalg.Sum(changes[u].linear, other.linear))
			points = append(points, linalg.Sum(middle, t.bilinear(changes[u], other)))
		}
	}
	return points
}

// products returns 2Q(a, b) for the members of two groups. Those of a term's −Δ follow from its Δ.
func (t *taylor) products(first, second []change) (points []*mat.Dense) {
	halve := func(changes []change) ([]change, bool) {
		if len(changes) == 2 && mat.Equal(changes[0].delta, linalg.Scaled(-1, changes[1].delta)) {
			return changes[:1], true
		}
		return changes, false
	}
	first, firstHalved := halve(first)
	second, secondHalved := halve(second)
	for _, a := range first {
		for _, b := range second {
			product := linalg.Scaled(2, t.bilinear(a, b))
			points = append(points, product)
			if firstHalved || secondHalved {
				points = append(points, linalg.Scaled(-1, product))
			}
		}
	}
	return points
}
