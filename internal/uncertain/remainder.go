package uncertain

import (
	"math"
	"sort"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// A change Δ of the plant feeds p(s) = Δ·y(s) into it during the step. With the kernel k(s) = Δ·exp(Ms),
// p = k·y₀ + k∗p, where ∗ is the convolution. So the part of p of second order and above is k∗p, that of third order
// and above is k∗k∗p, and the remainder of the expansion is that part, convolved with exp(Ms), at s = Ts.
//
// The bounds take the absolute value of each product Δ·exp(Ms) as a whole. So they keep what cancels in it,
// such as the steady gain of a fast lag whose time constant is uncertain.

// The grid of a step has cells that double in length from the fastest time constant up to a share of the step.
const (
	cellsPerDoubling = 8
	// firstCell is the length of the first cell, times the norm of M.
	firstCell = 1.0 / 16
)

// longestCells are the shares of the step to try for the longest cell. The second serves a fast oscillation.
var longestCells = []float64{1.0 / 64, 1.0 / 512}

// grid has, for each cell of a step, bounds on |exp(Ms)| and on |Δ·exp(Ms)|.
type grid struct {
	states        int
	times         []float64 // the ends of the cells, from 0 to Ts
	flow, changed []*mat.Dense
}

func newGrid(generator *mat.Dense, groups []Group, period, longest float64) *grid {
	n, size := groups[0].Members[0].Dims()
	g := &grid{states: n, times: []float64{0}}
	_, balanced := linalg.Balance(generator)
	_, doublings := math.Frexp(mat.Norm(balanced, 1) * period * longest / firstCell)
	length := math.Ldexp(longest, -max(doublings, 0)) // as a share of the step, so that sums are exact
	exponential := func(m *mat.Dense) *mat.Dense {
		flow, _ := linalg.ZeroOrderHold(m, mat.NewDense(size, 1, nil), length*period)
		return flow
	}
	c := cell{from: linalg.Identity(size), square: linalg.Product(generator, generator)}
	c.within = exponential(linalg.Absolute(generator))
	step := exponential(generator)
	for time := 0.0; time < 1; {
		if time >= 2*cellsPerDoubling*length && length < longest {
			length *= 2
			step = linalg.Product(step, step)
			c.within = largest(g.flow[:g.cellAt(length*period)+1]...)
		}
		c.length = length * period
		c.to = linalg.Product(c.from, step)
		changed := mat.NewDense(n, size, nil)
		for _, group := range groups {
			var bounds []*mat.Dense
			for _, member := range group.Members {
				bounds = append(bounds, c.bound(member))
			}
			changed.Add(changed, largest(bounds...))
		}
		g.flow = append(g.flow, c.bound(linalg.Identity(size)))
		g.changed = append(g.changed, changed)
		time += length
		g.times = append(g.times, time*period)
		c.from = c.to
	}
	return g
}

// cell is an interval of time, with exp(Ms) at its ends.
type cell struct {
	length   float64
	from, to *mat.Dense
	square   *mat.Dense // M²
	within   *mat.Dense // bounds |exp(Ms)| for s up to the length
}

// bound bounds |x·exp(Ms)| on the cell. A function is within length²/8 times its second derivative of its chord.
func (c *cell) bound(x *mat.Dense) *mat.Dense {
	first := linalg.Product(x, c.from)
	curvature := linalg.Product(linalg.Absolute(linalg.Product(first, c.square)), c.within)
	bound := largest(linalg.Absolute(first), linalg.Absolute(linalg.Product(x, c.to)))
	bound.Add(bound, linalg.Scaled(c.length*c.length/8, curvature))
	direct := linalg.Product(linalg.Absolute(first), c.within)
	bound.Apply(func(i, j int, v float64) float64 { return min(v, direct.At(i, j)) }, bound)
	return bound
}

// cellAt returns the cell that holds a time.
func (g *grid) cellAt(time float64) int {
	return min(max(sort.SearchFloat64s(g.times, time)-1, 0), len(g.flow)-1)
}

// integral bounds that of a function's block on the states between two times, from its bounds on the cells.
func (g *grid) integral(bounds []*mat.Dense, from, to float64) *mat.Dense {
	sum := mat.NewDense(g.states, g.states, nil)
	for k := g.cellAt(from); k <= g.cellAt(to); k++ {
		overlap := min(to, g.times[k+1]) - max(from, g.times[k])
		sum.Add(sum, linalg.Scaled(max(overlap, 0), g.onStates(bounds[k])))
	}
	return sum
}

func (g *grid) onStates(m *mat.Dense) mat.Matrix { return m.Slice(0, g.states, 0, g.states) }

// remainder bounds what an expansion of some order leaves out.
// It returns nil if Δ feeds back too strongly within two cells, or on overflow.
func (g *grid) remainder(order int) *mat.Dense {
	signals := g.fedIn()
	if signals == nil {
		return nil
	}
	for range order {
		convolved := make([]*mat.Dense, len(signals))
		for k := range signals {
			convolved[k] = linalg.Sum(
				g.far(k, signals),
				linalg.Product(g.near(k), largest(signals[max(k-1, 0):k+1]...)),
			)
		}
		signals = convolved
	}
	period := g.times[len(signals)]
	sum := linalg.Scaled(0, signals[0])
	for k, signal := range signals {
		sum.Add(sum, linalg.Product(g.integral(g.flow, period-g.times[k+1], period-g.times[k]), signal))
	}
	if !linalg.Finite(sum) {
		return nil
	}
	return sum
}

// near bounds the weight that a convolution with the kernel gives, within cell k, to that cell and the one before.
func (g *grid) near(k int) *mat.Dense {
	return g.integral(g.changed, 0, g.times[k+1]-g.times[max(k-1, 0)])
}

// far bounds what the cells before those add to it.
func (g *grid) far(k int, signals []*mat.Dense) *mat.Dense {
	sum := linalg.Scaled(0, g.changed[0])
	for j := range max(k-1, 0) {
		kernel := largest(g.changed[g.cellAt(g.times[k]-g.times[j+1]) : g.cellAt(g.times[k+1]-g.times[j])+1]...)
		sum.Add(sum, linalg.Scaled(g.times[j+1]-g.times[j], linalg.Product(g.onStates(kernel), signals[j])))
	}
	return sum
}

// fedIn bounds |p| on each cell, or returns nil.
//
// With u = max(|p|, previous), |p| ≤ known + near·u.
// So u − previous ≤ (I − near)⁻¹·(known + near·previous − previous)₊.
func (g *grid) fedIn() (signals []*mat.Dense) {
	previous := linalg.Scaled(0, g.changed[0])
	for k, first := range g.changed {
		known, near := linalg.Sum(first, g.far(k, signals)), g.near(k)
		closure := linalg.GeometricSum(near)
		if closure == nil {
			return nil
		}
		rise := linalg.Sum(known, linalg.Product(near, previous))
		rise.Apply(func(i, j int, v float64) float64 { return max(v-previous.At(i, j), 0) }, rise)
		previous = linalg.Sum(known, linalg.Product(near, linalg.Sum(previous, linalg.Product(closure, rise))))
		signals = append(signals, previous)
	}
	return signals
}

// largest returns the largest of some matrices, entry by entry.
func largest(list ...*mat.Dense) *mat.Dense {
	result := linalg.Copy(list[0])
	entries := result.RawMatrix().Data
	for _, m := range list[1:] {
		for i, v := range m.RawMatrix().Data {
			entries[i] = max(entries[i], v)
		}
	}
	return result
}
