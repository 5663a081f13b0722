package qp

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/kernel"
)

// Status says how a projection ended.
type Status int

const (
	// Optimal means that the nearest point was found.
	Optimal Status = iota
	// Infeasible means that the rows contradict each other.
	Infeasible
	// TooFar means that no point within Projector.Reach satisfies the rows.
	TooFar
	// Stalled means that rounding kept the iteration from ending.
	Stalled
)

const (
	// roundoff bounds the relative error of a short sum of products. A unit row is
	// dependent if what the active rows leave of it is no more than this.
	roundoff = 2e-14
	// maxMagnification caps how far nearly dependent active rows may widen the violation that counts as rounding.
	// They magnify rounding without bound, and would excuse a row that is plainly broken.
	maxMagnification = 1e6
	// stepsPerRow caps the iteration, which seldom adds a row more than twice.
	stepsPerRow = 50
	// maxRotations is the number of dropped rows after which Resume factors afresh.
	// Each leaves an error of about 1e-16 in Q, and together they must stay under roundoff.
	maxRotations = 1000
)

// Projector finds the point of a polyhedron that is nearest to the origin, by the
// dual method of Goldfarb and Idnani. It keeps the active rows as A' = QR with
// orthonormal Q, and reuses its memory from call to call. The zero value is ready.
type Projector struct {
	// Slack is the violation that any row may keep, on top of rounding.
	Slack float64
	// Conflict is the relative amount by which rows may contradict each other
	// and still count as feasible.
	Conflict float64
	// Reach, if positive, ends the search once the point is known to be farther than this.
	Reach float64
	// Stop, if set, is asked before each step whether to end as Stalled.
	Stop func() bool
	// Equality, if set, marks each row whose exact opposite is a row too. Once active such a
	// row stays so, and a negative weight on it stands for a positive one on its opposite.
	Equality []bool
	// Matrix, if set, holds the same rows, for faster products.
	Matrix *kernel.Matrix

	// Point is the answer. It and the next two are valid until the next call.
	Point []float64
	// Active lists linearly independent rows that hold with equality or,
	// after Infeasible, the rows in conflict.
	Active []int
	// Weights are the multipliers of Active or, after Infeasible, the Farkas certificate.
	Weights []float64

	n             int
	rows, offsets []float64
	q, r          []float64 // Q and R, a column to every n numbers
	inQ, inRows   []float64 // the entering row in terms of Q and of the active rows
	residual      []float64 // the part of the entering row that Q does not span
	skipped       []int     // violated rows that only rounding sets against the active ones
	products      []float64 // of each row with Point
	factored      int       // the columns of Q and R
	rotations     int       // the rows dropped since they were new
}

// Project minimises ½‖x‖² subject to rows·x ≤ offsets, where rows holds one
// vector of length n after another, each of unit length or zero.
func (p *Projector) Project(n int, rows, offsets []float64) Status {
	p.reset(n, rows, offsets)
	return p.iterate()
}

// Resume is Project for the rows of the last call with other offsets. It starts from
// the rows that were active then, less those whose multipliers are now negative.
func (p *Projector) Resume(offsets []float64) Status {
	p.offsets, p.skipped = offsets, p.skipped[:0]
	p.Active, p.Weights = p.Active[:p.factored], p.Weights[:p.factored]
	if p.rotations > maxRotations {
		p.refactor()
	}
	for {
		p.solveActive()
		p.backSubstitute()
		leaving, least := -1, 0.0
		for j, i := range p.Active {
			if p.Weights[j] = -p.inRows[j]; p.Weights[j] < least && !p.isEquality(i) {
				leaving, least = j, p.Weights[j]
			}
		}
		if leaving < 0 {
			return p.iterate()
		}
		p.drop(leaving)
	}
}

// refactor computes Q and R of the active rows afresh.
func (p *Projector) refactor() {
	active := p.Active
	p.Active, p.Weights, p.factored, p.rotations = p.Active[:0], p.Weights[:0], 0, 0
	for _, i := range active {
		if distance, size := p.decompose(p.rows[i*p.n : (i+1)*p.n]); distance > roundoff*size {
			p.add(i, 0, distance)
		}
	}
}

func (p *Projector) isEquality(row int) bool { return p.Equality != nil && p.Equality[row] }

// setWeight keeps rounding from making the weight of an inequality negative.
func (p *Projector) setWeight(j int, weight float64) {
	if weight < 0 && !p.isEquality(p.Active[j]) {
		weight = 0
	}
	p.Weights[j] = weight
}

// iterate makes the most violated row active until none is left.
func (p *Projector) iterate() Status {
	for range stepsPerRow * (len(p.offsets) + 1) {
		if p.Stop != nil && p.Stop() {
			break
		}
		length := math.Sqrt(kernel.Dot(p.Point, p.Point))
		if p.Reach > 0 && length > p.Reach {
			return TooFar // the length only grows
		}
		row := p.mostViolated(p.Slack + roundoff*length)
		if row < 0 {
			return Optimal
		}
		if status := p.activate(row, length); status != Optimal {
			return status
		}
	}
	return Stalled
}

func (p *Projector) reset(n int, rows, offsets []float64) {
	most := min(n, len(offsets))
	p.n, p.rows, p.offsets = n, rows, offsets
	p.q, p.r = resize(p.q, most*n), resize(p.r, most*n)
	p.inQ, p.inRows, p.residual, p.Point = resize(p.inQ, n), resize(p.inRows, n), resize(p.residual, n), resize(p.Point, n)
	clear(p.Point)
	p.Active, p.Weights = slices.Grow(p.Active[:0], most+1), slices.Grow(p.Weights[:0], most+1)
	p.skipped, p.products = slices.Grow(p.skipped[:0], len(offsets)), resize(p.products, len(offsets))
	p.factored, p.rotations = 0, 0
}

func (p *Projector) mostViolated(tolerance float64) int {
	worst, x := -1, p.Point
	if p.Matrix != nil {
		p.Matrix.Mul(p.products, x)
	} else {
		for i := range p.products {
			p.products[i] = dot(x, p.rows[i*len(x):])
		}
	}
	for i, offset := range p.offsets {
		v := p.products[i] - offset
		if v > tolerance && !slices.Contains(p.Active, i) && !slices.Contains(p.skipped, i) {
			worst, tolerance = i, v
		}
	}
	return worst
}

// activate raises the multiplier of a violated row until the row holds, dropping each
// active row whose multiplier reaches zero on the way. Optimal says that the search can go on.
func (p *Projector) activate(row int, length float64) Status {
	a := p.rows[row*p.n : (row+1)*p.n]
	for weight := 0.0; ; {
		distance, size := p.decompose(a)
		noise := roundoff * size
		dependent := distance <= noise || len(p.Active) == p.n
		violation := kernel.Dot(a, p.Point) - p.offsets[row]
		step, leaving := p.ratioTest(noise)
		// To add a row that the active ones all but span would move the point far for a violation that is forgiven.
		if blur := noise + p.Conflict*min(size, maxMagnification); weight == 0 && (dependent || distance <= blur) {
			_, givesWay := p.ratioTest(blur)
			if violation <= p.forgiven(min(size, maxMagnification), length, givesWay < 0) {
				p.skipped = append(p.skipped, row)
				return Optimal
			}
			if dependent && leaving < 0 && violation <= p.forgiven(size, length, true) {
				return Stalled // the row is broken, but the certificate would be rounding
			}
		}
		if dependent && leaving < 0 {
			for j := range p.Weights {
				p.setWeight(j, -p.inRows[j])
			}
			p.Active, p.Weights = append(p.Active, row), append(p.Weights, 1)
			return Infeasible
		}
		if !dependent {
			if full := max(0, violation) / (distance * distance); full <= step {
				step, leaving = full, -1
			}
			kernel.AddScaled(p.Point, -step, p.residual)
		}
		for j := range p.Weights {
			p.setWeight(j, p.Weights[j]-step*p.inRows[j])
		}
		weight += step
		if leaving < 0 {
			p.add(row, weight, distance)
			p.solveActive() // afresh, so that errors do not pile up
			return Optimal
		}
		p.drop(leaving)
	}
}

// forgiven returns the violation that a row may keep if the active rows span it, and magnify rounding by size.
// inConflict says that no active row can give way to it.
func (p *Projector) forgiven(size, length float64, inConflict bool) float64 {
	tolerance := (roundoff*length + p.Slack) * size
	if inConflict {
		tolerance += p.Conflict * length
	}
	return tolerance
}

// decompose fills inQ, inRows and residual for the row a. It returns the length of
// residual, and 1 + ‖inRows‖₁, the factor by which rounding in the rows is magnified.
func (p *Projector) decompose(a []float64) (distance, size float64) {
	n, k := p.n, len(p.Active)
	copy(p.residual, a)
	clear(p.inQ[:k])
	for range 2 { // Gram–Schmidt needs a second pass after cancellation, and never a third
		for j := range k {
			column := p.q[j*n : (j+1)*n]
			c := dot(column, p.residual)
			p.inQ[j] += c
			addScaled(p.residual, -c, column)
		}
		if distance = math.Sqrt(kernel.Dot(p.residual, p.residual)); distance > 0.5 {
			break
		}
	}
	return distance, 1 + p.backSubstitute()
}

// backSubstitute solves R·inRows = inQ, and returns ‖inRows‖₁.
func (p *Projector) backSubstitute() (size float64) {
	n, k := p.n, len(p.Active)
	copy(p.inRows, p.inQ[:k])
	for j := k - 1; j >= 0; j-- {
		p.inRows[j] /= p.r[j*n+j]
		addScaled(p.inRows, -p.inRows[j], p.r[j*n:][:j])
		size += math.Abs(p.inRows[j])
	}
	return size
}

func (p *Projector) ratioTest(noise float64) (step float64, leaving int) {
	step, leaving = math.Inf(1), -1
	for j, w := range p.Weights {
		if c := p.inRows[j]; c > noise && w < step*c && !p.isEquality(p.Active[j]) {
			step, leaving = w/c, j
		}
	}
	return step, leaving
}

// add makes the row just decomposed active.
func (p *Projector) add(row int, weight, distance float64) {
	n, k := p.n, len(p.Active)
	for i, v := range p.residual {
		p.q[k*n+i] = v / distance
	}
	copy(p.r[k*n:], p.inQ[:k])
	p.r[k*n+k] = distance
	p.Active, p.Weights, p.skipped = append(p.Active, row), append(p.Weights, weight), p.skipped[:0]
	p.factored++
}

// solveActive sets Point to the shortest x on the active rows, and inQ to its terms in Q.
func (p *Projector) solveActive() {
	n := p.n
	clear(p.Point)
	for j, i := range p.Active {
		p.inQ[j] = (p.offsets[i] - dot(p.inQ[:j], p.r[j*n:])) / p.r[j*n+j]
		addScaled(p.Point, p.inQ[j], p.q[j*n:][:n])
	}
}

// drop removes an active row and makes R triangular again with Givens rotations.
func (p *Projector) drop(at int) {
	p.Active, p.Weights = slices.Delete(p.Active, at, at+1), slices.Delete(p.Weights, at, at+1)
	n, k := p.n, len(p.Active)
	p.factored, p.rotations = k, p.rotations+1
	copy(p.r[at*n:], p.r[(at+1)*n:(k+1)*n])
	for j := at; j < k; j++ {
		c, s := p.r[j*n+j], p.r[j*n+j+1]
		h := math.Sqrt(c*c + s*s)
		c, s = c/h, s/h
		for at := j*n + j; at < k*n; at += n {
			p.r[at], p.r[at+1] = c*p.r[at]+s*p.r[at+1], c*p.r[at+1]-s*p.r[at]
		}
		u, v := p.q[j*n:(j+1)*n], p.q[(j+1)*n:(j+2)*n]
		for i := range u {
			u[i], v[i] = c*u[i]+s*v[i], c*v[i]-s*u[i]
		}
	}
}

func resize(v []float64, n int) []float64 { return slices.Grow(v[:0], n)[:n] }

// longVector is the length from which gonum's assembly repays the cost of calling it.
const longVector = 16

// dot is kernel.Dot, and addScaled kernel.AddScaled, for vectors that may be long.
func dot(a, b []float64) float64 {
	if len(a) < longVector {
		return kernel.Dot(a, b)
	}
	return floats.Dot(a, b[:len(a)])
}

func addScaled(dst []float64, factor float64, x []float64) {
	if len(x) < longVector {
		kernel.AddScaled(dst, factor, x)
	} else {
		floats.AddScaled(dst[:len(x)], factor, x)
	}
}
