package explicit

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// A semidefinite problem is solved by the proximal point method (Rockafellar, 1976). Each iteration solves it with a
// proximal term about the last z, which makes it definite. At a fixed point that term has no gradient, so z is optimal
// for the problem as it was stated.
//
// Where the term is heavy beside the cost, the iterates creep along a face of the feasible set. So after two on
// the same face, a line search follows their direction to the least cost, or to the next constraint.
//
// Lengths are those of the whitened x = Uz, where U'U is H plus the proximal weights.

const (
	// stationary is the change of the center, beside the size of x and of the linear cost, at which the iteration
	// ends. That change is also the error in the optimality conditions. It is ten times roundoff, the projector's own.
	stationary = 10 * roundoff
	// Near that level the direction of a line search is mostly rounding, and the change may hover just above it.
	// So after patience iterations, nearlyStationary is enough.
	nearlyStationary = 30 * stationary
	patience         = 50
	// flatCurvature is the share of a direction's squared length below which its curvature counts as none.
	// That curvature is a difference of squares, so this leaves it four digits.
	flatCurvature = 1e-12
	// clearDirection is the change, in units of its rounding, from which a direction can show that nothing bounds it.
	clearDirection = 1e4
	// The iterations are at most leastIterations, and iterationsPerVariable more for each variable. Each face takes
	// two or three, and like the simplex method they visit a few faces for each variable at worst.
	leastIterations       = 200
	iterationsPerVariable = 20
)

var errUnbounded = invalid("the cost is unbounded below at this θ; bound the variables that have only a linear cost")

const errNoFixedPoint = inaccuracy("the proximal iterations for a semidefinite cost found no accurate answer; " +
	"choose units in which the variables and their costs are of like size")

// proximalState is the memory of the proximal iterations.
type proximalState struct {
	parameters []float64 // θ, then the center
	center     []float64 // the end of parameters

	lastX      []float64 // the iterate at the center, if onFace
	lastActive []int
	onFace     bool

	change        []float64 // x − lastX
	direction     []float64 // of the last line search
	conjugate     bool      // whether that search was on this face, and ended at the least cost
	inZ, otherInZ []float64
	rates, values []float64 // by row
	point         []float64 // (z, θ)
}

func newProximalState(o *onlineProgram) *proximalState {
	s := &proximalState{
		parameters: make([]float64, o.d),
		lastX:      make([]float64, o.n),
		lastActive: make([]int, 0, o.n),
		change:     make([]float64, o.n),
		direction:  make([]float64, o.n),
		inZ:        make([]float64, o.n),
		otherInZ:   make([]float64, o.n),
		rates:      make([]float64, len(o.rows)),
		values:     make([]float64, o.m),
		point:      make([]float64, 0, o.n+o.d),
	}
	s.center = s.parameters[o.parameters():]
	return s
}

// solveSemidefinite solves a problem that has a proximal term.
func (w *workspace) solveSemidefinite(dst *Result, theta []float64) error {
	s := w.proximal
	if err := w.iterate(dst, theta); err != nil {
		*dst = Result{Certificate: dst.Certificate, work: w}
		return err
	}
	s.point = append(append(s.point[:0], w.z...), theta...)
	if !w.program.stated.holdAt(s.point, s.values) {
		*dst = Result{work: w}
		return errNoFixedPoint
	}
	dst.Cost -= w.program.proximal.cost(w.z, s.center)
	return nil
}

// iterate finds a fixed point. It starts from the center 0, so that the choice among several optima does not depend
// on past calls.
func (w *workspace) iterate(dst *Result, theta []float64) error {
	s := w.proximal
	copy(s.parameters, theta)
	clear(s.center)
	s.onFace = false
	s.conjugate = false

	tolerance := stationary
	for iteration := range leastIterations + iterationsPerVariable*w.program.n {
		if iteration == patience {
			tolerance = nearlyStationary
		}
		if err := w.solve(dst, s.parameters); err != nil {
			return err
		}
		size := floats.Norm(w.x, 2) + floats.Norm(w.origin, 2)
		if w.program.proximal.distance(w.z, s.center) <= tolerance*size {
			return nil
		}
		if err := w.moveCenter(roundoff * size); err != nil {
			return err
		}
	}
	return errNoFixedPoint
}

// moveCenter chooses the next center from the iterate x, whose error is noise.
func (w *workspace) moveCenter(noise float64) error {
	s, term := w.proximal, &w.program.proximal
	sameFace := sameRows(s.lastActive, w.projector.Active)
	s.conjugate = s.conjugate && sameFace
	if !s.onFace || !sameFace {
		copy(s.lastX, w.x)
		s.lastActive = append(s.lastActive[:0], w.projector.Active...)
		s.onFace = true
		term.centerAt(s.center, w.z)
		return nil
	}

	floats.SubTo(s.change, w.x, s.lastX)
	step, err := w.lineSearch(noise)
	if err != nil {
		return err
	}
	floats.AddScaled(s.lastX, step, s.direction)
	w.program.inverse.Mul(s.inZ, s.lastX)
	term.centerAt(s.center, s.inZ)
	s.onFace = false // a long step magnifies the rounding across the face, which the next iteration removes
	return nil
}

// lineSearch sets the direction from lastX, and returns the step along it.
func (w *workspace) lineSearch(noise float64) (step float64, err error) {
	s := w.proximal
	// The change is the steepest descent on the face. Made conjugate to the last direction, it does not zigzag.
	var beta float64
	if s.conjugate {
		beta = -w.curvature(s.change, s.direction) / w.curvature(s.direction, s.direction)
	}
	floats.AddScaledTo(s.direction, s.change, beta, s.direction)
	if !(floats.Dot(s.change, s.direction) > 0) {
		copy(s.direction, s.change)
	}
	length := floats.Norm(s.direction, 2)
	change := floats.Norm(s.change, 2)

	toMinimum := math.Inf(1)
	if curvature := w.curvature(s.direction, s.direction); curvature > flatCurvature*length*length {
		toMinimum = floats.Dot(s.change, s.direction) / curvature
	}
	toConstraint := w.ratioTest(noise * length / change)
	s.conjugate = toMinimum < toConstraint
	step = min(toMinimum, toConstraint)
	switch {
	case !math.IsInf(step, 1):
		return step, nil
	case change > clearDirection*noise:
		return 0, errUnbounded
	}
	copy(s.direction, s.change)
	return 1, nil
}

// curvature returns a'Hb for two whitened directions: their product, less that of the proximal term.
func (w *workspace) curvature(a, b []float64) float64 {
	s, o := w.proximal, w.program
	o.inverse.Mul(s.inZ, a)
	o.inverse.Mul(s.otherInZ, b)
	product := floats.Dot(a, b)
	for k, j := range o.proximal.variables {
		product -= o.proximal.weights[k] * s.inZ[j] * s.otherInZ[j]
	}
	return product
}

// ratioTest returns the longest step from lastX along the direction that keeps the inactive rows.
// It ignores rows that the direction approaches no faster than leastRate.
func (w *workspace) ratioTest(leastRate float64) float64 {
	s, o := w.proximal, w.program
	o.normals.Mul(s.rates, s.direction)
	for _, i := range w.projector.Active {
		s.rates[i] = 0
		if o.equality[i] {
			s.rates[o.opposite[i]] = 0
		}
	}
	o.normals.Mul(s.values, floats.SubTo(s.inZ, s.lastX, w.origin))
	step := math.Inf(1)
	for i, rate := range s.rates {
		if rate > leastRate {
			step = min(step, max(0, w.relaxed[i]-s.values[i])/rate)
		}
	}
	return step
}

func sameRows(a, b []int) bool {
	if len(a) != len(b) {
		return false
	}
	for _, row := range a {
		if !slices.Contains(b, row) {
			return false
		}
	}
	return true
}

// centerAt sets center to the term's variables in z.
func (t *proximalTerm) centerAt(center, z []float64) {
	for k, j := range t.variables {
		center[k] = z[j]
	}
}

// distance returns how far z is from the center, in the norm of the weights.
func (t *proximalTerm) distance(z, center []float64) float64 {
	var sum float64
	for k, j := range t.variables {
		sum += t.weights[k] * (z[j] - center[k]) * (z[j] - center[k])
	}
	return math.Sqrt(sum)
}

// cost returns what the term adds to the cost of a Result, which leaves out the part without z.
func (t *proximalTerm) cost(z, center []float64) float64 {
	var sum float64
	for k, j := range t.variables {
		sum += t.weights[k] * z[j] * (z[j]/2 - center[k])
	}
	return sum
}
