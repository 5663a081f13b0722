package activeset

import (
	"slices"

	"github.com/tubempc/tubempc/internal/kernel"
)

// cutStage is the stage of a Row that stands for a cutting plane of Z. Its Index is a place in cuts.normals.
const cutStage = -2

// cuts adds cutting planes ν'(x − z₀) ≤ h_Z(ν) to the rows of some Constraints.
// Each is scaled by the width of Z along ν.
type cuts struct {
	rows Constraints
	n    int
	// No more than n planes are independent. One more place is for the plane that is being added.
	normals []float64
	offsets []float64

	// The rows of a list that are no planes, with their weights and products.
	plain             []Row
	weights, products []float64
}

func newCuts(rows Constraints, n int) cuts {
	return cuts{
		rows:    rows,
		n:       n,
		normals: make([]float64, (n+1)*n),
		offsets: make([]float64, n+1),
	}
}

func (c *cuts) reserve(count int) {
	c.plain = make([]Row, 0, count)
	c.weights = make([]float64, 0, count)
	c.products = make([]float64, count)
}

func (c *cuts) normal(r Row) []float64 { return c.normals[int(r.Index)*c.n:][:c.n] }

// unused returns a plane that is not among the working rows.
func (c *cuts) unused(working []Row) Row {
	r := Row{Stage: cutStage}
	for slices.Contains(working, r) {
		r.Index++
	}
	return r
}

// withoutPlanes returns the other rows with their weights, valid until the next call.
func (c *cuts) withoutPlanes(rows []Row, weights []float64) ([]Row, []float64) {
	if len(rows) > cap(c.plain) {
		c.reserve(2 * len(rows))
	}
	c.plain = c.plain[:0]
	c.weights = c.weights[:0]
	for slot, r := range rows {
		if r.Stage != cutStage {
			c.plain = append(c.plain, r)
			c.weights = append(c.weights, weights[slot])
		}
	}
	return c.plain, c.weights
}

// combine is Constraints.Combine for rows and planes, with no other part on z₀.
func (c *cuts) combine(rows []Row, weights, products, start []float64) (moveNorm float64) {
	clear(start)
	for slot, r := range rows {
		if r.Stage == cutStage {
			kernel.AddScaled(start, -weights[slot], c.normal(r))
		}
	}
	plain, plainWeights := c.withoutPlanes(rows, weights)
	moveNorm = c.rows.Combine(plain, plainWeights, c.products, start)
	next := 0
	for slot, r := range rows {
		if r.Stage == cutStage {
			products[slot] = -kernel.Dot(start, c.normal(r))
		} else {
			products[slot] = c.products[next]
			next++
		}
	}
	return moveNorm
}
