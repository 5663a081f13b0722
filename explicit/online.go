package explicit

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/qp"
)

// Solver solves a [Problem] online, at one θ at a time, by a dual active-set method. It is
// immutable and safe to share between goroutines, as long as each has a [Result] of its own.
//
// Its H need only be semidefinite, so variables may have a linear cost or none. It then takes a few times longer.
type Solver struct{ p *onlineProgram }

// Result receives the answer of [Solver.Solve], and holds the active set from which the next call
// starts. The zero value starts cold. Each call overwrites the slices, and a copy of a Result
// shares them: clone what you want to keep. Slices that do not apply have length 0.
type Result struct {
	// Z is the optimal z, or one of them if H is singular and there are several.
	Z []float64
	// Cost is ½z'Hz + (C + Fθ)'z.
	Cost float64
	// Multipliers has a λ ≥ 0 for each row of G, with Hz + C + Fθ + G'λ = 0.
	Multipliers []float64
	// Certificate is the proof (Farkas's) that comes with [ErrInfeasible], unless θ is outside the domain:
	// a y ≥ 0 for each row of G, with y'G = 0 and y'(W + Sθ) < 0. Every feasible θ has y'(W + Sθ) ≥ 0.
	Certificate []float64

	work *workspace
}

// onlineProgram is a whitened Problem, laid out for products.
type onlineProgram struct {
	n, d, m  int
	rows     []row     // those that involve z
	onTheta  []row     // those that restrict θ alone
	flat     []float64 // the normals of rows, one after another
	opposite []int     // by row: the one that makes an equality with it, if equality is set
	equality []bool
	proximal proximalTerm // its center takes the last of the d parameters
	stated   *statedRows  // nil if H is definite

	normals, inverse          kernel.Matrix
	origin, bounds, boundSize kernel.Matrix // of (θ, 1); boundSize has the uncertainty of each row
}

// parameters returns the size of the user's θ.
func (o *onlineProgram) parameters() int { return o.d - len(o.proximal.variables) }

// workspace is the memory of a Result.
type workspace struct {
	program                *onlineProgram
	projector              qp.Projector
	warm                   bool
	theta, thetaSize       []float64 // (θ, 1) and its magnitudes
	bounds, terms, relaxed []float64 // by row: its bound, the size of that sum's terms, and the two combined
	origin, x, z, weights  []float64
	proximal               *proximalState // nil if H is definite
}

var errZeroSolver = invalid("the Solver is a zero value; get one from NewSolver")

const errStalled = inaccuracy("the active constraints are too nearly dependent for double precision; shorten the horizon, or plan around a stabilizing feedback")

// NewSolver factors H and copies what it needs of p. Unlike [Solve] it takes a problem of any
// size, one without parameters, one whose feasible parameters have no interior, and one whose H is singular.
func NewSolver(p Problem) (Solver, error) {
	if _, _, err := p.check(); err != nil {
		return Solver{}, err
	}
	proximal, err := newProximalTerm(p)
	if err != nil {
		return Solver{}, err
	}
	w, err := whiten(proximal.addTo(p), never)
	if err != nil {
		return Solver{}, err
	}
	if !w.finite() {
		return Solver{}, errScale
	}
	o := &onlineProgram{n: w.n, d: w.d, m: len(p.W), inverse: kernel.NewMatrix(w.inverse), origin: kernel.NewMatrix(w.origin)}
	o.proximal = proximal
	if len(proximal.variables) > 0 {
		o.stated = newStatedRows(p)
	}
	var normals, bounds, sizes [][]float64
	for _, r := range w.rows {
		if r.a == nil {
			o.onTheta = append(o.onTheta, r)
			continue
		}
		o.rows, o.flat = append(o.rows, r), append(o.flat, r.a...)
		normals, bounds, sizes = append(normals, r.a), append(bounds, r.bound), append(sizes, r.uncertainty)
	}
	o.normals, o.bounds, o.boundSize = kernel.FromRows(normals, o.n), kernel.FromRows(bounds, o.d+1), kernel.FromRows(sizes, o.d+1)
	o.pairOpposites()
	return Solver{o}, nil
}

// magnitudes appends the absolute values of v to dst.
func magnitudes(dst, v []float64) []float64 {
	for _, x := range v {
		dst = append(dst, math.Abs(x))
	}
	return dst
}

// pairOpposites finds the equalities. As two inequalities they would work too,
// but would trade places each time that their multiplier changes sign.
func (o *onlineProgram) pairOpposites() {
	o.opposite, o.equality = make([]int, len(o.rows)), make([]bool, len(o.rows))
	weights := make([]float64, o.n+o.d+1)
	for i := range weights {
		weights[i] = generic(i)
	}
	seen := map[float64]int{}
	for i, r := range o.rows {
		hash := kernel.Dot(r.a, weights) + kernel.Dot(r.bound, weights[o.n:])
		if j, found := seen[-hash]; found && floats.Equal(o.rows[j].a, negated(r.a)) && floats.Equal(o.rows[j].bound, negated(r.bound)) {
			o.opposite[i], o.opposite[j], o.equality[i], o.equality[j] = j, i, true, true
		}
		seen[hash] = i
	}
}

// Solve solves the problem at theta into dst, or returns [ErrInfeasible] with a certificate in dst.
// It starts from the active set that it last left there, and allocates only on its first use of dst.
// A cost that is unbounded below, which takes a singular H, is an [ErrInvalid].
func (s Solver) Solve(dst *Result, theta []float64) error {
	if dst == nil {
		return invalid("the *Result is nil; pass the address of a Result")
	}
	w := dst.work
	*dst = Result{work: w}
	if s.p == nil {
		return errZeroSolver
	}
	if err := checkTheta(theta, s.p.parameters()); err != nil {
		return err
	}
	if w == nil || w.program != s.p {
		w = s.p.newWorkspace()
		dst.work = w
	}
	if w.proximal != nil {
		return w.solveSemidefinite(dst, theta)
	}
	return w.solve(dst, theta)
}

// solve solves the whitened problem, which is definite.
func (w *workspace) solve(dst *Result, theta []float64) error {
	if !w.setParameter(theta) {
		return errOverflow
	}
	for _, r := range w.program.onTheta {
		if floats.Dot(r.bound, w.theta) < -border*linalg.AbsDot(r.bound, w.theta) {
			if clear(w.weights); r.source >= 0 {
				w.weights[r.source], dst.Certificate = 1, w.weights
			}
			return ErrInfeasible
		}
	}
	switch w.project() {
	case qp.Optimal:
		return w.writeOptimum(dst)
	case qp.Infeasible:
		dst.Certificate = w.weightsOfG()
		return ErrInfeasible
	}
	return errStalled
}

func (o *onlineProgram) newWorkspace() *workspace {
	vector := func(n int) []float64 { return make([]float64, n) }
	w := &workspace{
		program: o, projector: qp.Projector{Matrix: &o.normals},
		theta: vector(o.d + 1), thetaSize: vector(o.d + 1),
		bounds: vector(len(o.rows)), terms: vector(len(o.rows)), relaxed: vector(len(o.rows)),
		origin: vector(o.n), x: vector(o.n), z: vector(o.n), weights: vector(o.m),
	}
	w.projector.Project(o.n, o.flat, w.bounds) // takes its memory
	if o.stated != nil {
		w.proximal = newProximalState(o)
	}
	return w
}

// largestLength is the size of x beyond which its square may overflow.
const largestLength = 1e150

// setParameter evaluates the bounds and the origin, and reports whether they are small enough to work with.
func (w *workspace) setParameter(theta []float64) bool {
	o := w.program
	copy(w.theta, theta)
	w.theta[o.d] = 1
	o.bounds.Mul(w.bounds, w.theta)
	o.boundSize.Mul(w.terms, magnitudes(w.thetaSize[:0], w.theta))
	o.origin.Mul(w.origin, w.theta)
	for _, r := range o.onTheta {
		if math.IsInf(linalg.AbsDot(r.bound, w.theta), 0) {
			return false
		}
	}
	for _, bound := range w.bounds {
		if bound < -largestLength {
			return false
		}
	}
	return linalg.AllFinite(w.terms) && linalg.AllFinite(w.origin) && largest(w.origin) < largestLength
}

// project finds the shortest x. On the very edge of the feasible set the rows contradict each other by
// the errors in θ alone. Then it relaxes each bound by a share of its terms, which grows up to border.
func (w *workspace) project() qp.Status {
	p := &w.projector
	for _, share := range [...]float64{0, roundoff, rounding, border / 30, border} {
		floats.AddScaledTo(w.relaxed, w.bounds, share, w.terms)
		if p.Equality = w.program.equality; share > 0 {
			p.Equality = nil // relaxed, the two rows are no longer opposites
		}
		status := qp.Stalled
		if w.warm {
			status = p.Resume(w.relaxed)
		}
		if status == qp.Stalled {
			status = p.Project(w.program.n, w.program.flat, w.relaxed)
		}
		w.warm = status != qp.Stalled
		if status == qp.Optimal || status == qp.Infeasible && (share == border || w.clearlyInfeasible()) {
			return status
		}
	}
	return qp.Stalled
}

// clearlyInfeasible reports whether the certificate still holds with each bound relaxed by border.
func (w *workspace) clearlyInfeasible() bool {
	sum := 0.0
	for j, i := range w.projector.Active {
		weight := w.projector.Weights[j]
		sum += weight*w.bounds[i] + border*math.Abs(weight)*w.terms[i]
	}
	return sum < 0
}

// weightsOfG returns the projector's weights as those of the rows of G.
func (w *workspace) weightsOfG() []float64 {
	clear(w.weights)
	for j, i := range w.projector.Active {
		weight := w.projector.Weights[j]
		if weight < 0 {
			i = w.program.opposite[i]
		}
		r := &w.program.rows[i]
		w.weights[r.source] += math.Abs(weight) / r.norm
	}
	return w.weights
}

// writeOptimum undoes the whitening: Uz = x + origin, and the cost is ½‖Uz‖² − origin'·Uz.
func (w *workspace) writeOptimum(dst *Result) error {
	floats.AddTo(w.x, w.projector.Point, w.origin)
	w.program.inverse.Mul(w.z, w.x)
	cost := floats.Dot(w.x, w.x)/2 - floats.Dot(w.origin, w.x)
	if !linalg.AllFinite(w.z) || math.IsInf(cost, 0) || math.IsNaN(cost) {
		w.warm = false
		return errOverflow
	}
	dst.Z, dst.Cost, dst.Multipliers = w.z, cost, w.weightsOfG()
	return nil
}

// String gives the sizes of the problem.
func (s Solver) String() string {
	if s.p == nil {
		return "empty online solver"
	}
	return fmt.Sprintf("online solver: %d parameters, %d variables, %d constraints", s.p.parameters(), s.p.n, s.p.m)
}
