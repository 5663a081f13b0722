package nonlinear

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/dynamics"
	"github.com/tubempc/tubempc/internal/interval"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

const (
	// geometrySlack is the share of the box that is added to the disturbance and taken from the limits, so that
	// the set is invariant despite the tolerance of its linear programs, which is a thousand times smaller.
	geometrySlack = 1e-6
	// shapeFloor is the disturbance, as a share of each state's scale, that gives the box a shape where W does not.
	shapeFloor = 1e-5
	// widestBox is the largest radius of a variable without limits, as a multiple of its scale.
	widestBox = 4
	// The search for the box bisects its size, widens it for what the remainder needs, and splits it to bound that.
	smallestSize   = 0.01
	sizeBisections = 8
	maxWidenings   = 8
	terminalSplits = 24
	// headroom is the share by which a side is widened beyond its need, so that the widening ends.
	headroom = 1.1
	// The sum of a loop's response ends when its terms are this share of the scales, or this many.
	negligibleResponse = 1e-5
	maxResponse        = 50_000
)

// Terminal is a steady state with a set about it, from which a linear law keeps every limit for all time.
type Terminal struct {
	// Steady is the stage y_s = (s_s, u_s). The law is u = u_s + Gain·(s − s_s), and the set is Rows·(s − s_s) ≤ 1.
	Steady []float64
	Gain   *mat.Dense
	Rows   [][]float64
	// CostToGo is the terminal cost P, and Jacobian is [A B] at the steady state.
	CostToGo, Jacobian *mat.Dense
	// tuning has the weights whose Riccati recursion gives the gains along a plan. It is empty if they are the cost's.
	tuning weights
	// reserve has what the disturbance takes of each limit in the long run.
	reserve []float64
	encoded []byte // see encode
}

// weights are a stage's Σ and the last state's P.
type weights struct{ stage, end *mat.Dense }

// Tuned reports whether the gain is not the LQR's.
func (t *Terminal) Tuned() bool { return t.tuning.stage != nil }

// TerminalError says that no terminal set was found.
type TerminalError struct {
	// Limit is the index of the limit that the disturbances take most of, under the best gain, and Share how much.
	// Limit is −1 if there are no limits.
	Limit int
	Share float64
}

func (e *TerminalError) Error() string { return "no terminal set was found" }

// terminalSearch looks for a box about a steady state, in which a linear law can hold the true plant.
//
// Within a box the plant is its linear model plus a bounded remainder, which counts as a disturbance. A set that is
// invariant against that, and whose stages lie in the box and the limits, is therefore invariant for the true plant.
type terminalSearch struct {
	*Design
	steady   []float64
	jacobian *mat.Dense
	a, b     *mat.Dense
	model    dynamics.Linear
	stepper  *dynamics.Stepper
	widest   []float64 // the radius of each entry of (x, u) beyond which its limits take over
}

// newTerminal returns the terminal set about a steady stage.
func (d *Design) newTerminal(steady []float64) (*Terminal, error) {
	s := &terminalSearch{Design: d, steady: steady, stepper: d.Plant.NewStepper(d.Sampling)}
	point := d.lower(steady)
	const accurate = 4 // times the least substeps
	if !s.stepper.Linearise(d.Plant.Nominal(point), accurate*d.Sampling.Substeps) {
		return nil, fmt.Errorf("the dynamics have no slope at %s", d.Plant.Describe(point))
	}
	s.model = dynamics.Linear{
		Point:    point,
		Next:     point[:d.n],
		Jacobian: linalg.Copy(s.stepper.Jacobian.Slice(0, d.n, 0, len(point))),
	}
	s.jacobian = mat.NewDense(d.states, d.stage, nil)
	d.liftJacobian(s.jacobian, s.model.Jacobian)
	s.a = linalg.Copy(s.jacobian.Slice(0, d.states, 0, d.states))
	s.b = linalg.Copy(s.jacobian.Slice(0, d.states, d.states, d.stage))
	for j, side := range d.Box {
		farthest := max(side.Hi-point[j], point[j]-side.Lo)
		if !side.Finite() {
			farthest = widestBox * d.Sampling.Scale[j]
		}
		s.widest = append(s.widest, farthest)
	}
	return s.tune()
}

// response is how far disturbances can move a loop in the long run: along each entry of (x, u), and then each limit.
type response struct {
	own     []float64   // by W
	perUnit [][]float64 // by a disturbance of ±1 on each state
}

func (s *terminalSearch) newResponse(gain *mat.Dense) response {
	var law mat.Dense
	law.Stack(linalg.Identity(s.states), gain)
	var directions [][]float64
	for j := range s.n + s.m {
		directions = append(directions, linalg.Axis(s.stage, s.entry(j), 1))
	}
	for _, r := range s.rows {
		directions = append(directions, r.normal)
	}
	r := response{own: make([]float64, len(directions))}
	for range directions {
		r.perUnit = append(r.perUnit, make([]float64, s.n))
	}
	closed := linalg.Product(s.jacobian, &law)
	term := linalg.Product(linalg.FromRows(directions), &law)
	next := linalg.Copy(term)
	for range maxResponse {
		var left float64
		for i := range directions {
			entries := term.RawRowView(i)
			for j, a := range entries[:s.n] {
				r.perUnit[i][j] += math.Abs(a)
				r.own[i] += math.Abs(a) * s.box[j]
			}
			r.own[i] += math.Abs(floats.Dot(entries[:s.n], s.Center))
			for _, generator := range s.oblique {
				r.own[i] += math.Abs(floats.Dot(entries[:s.n], generator))
			}
			if i < s.n+s.m {
				left = max(left, linalg.AbsDot(entries, s.scale)/s.scale[s.entry(i)])
			}
		}
		if left < negligibleResponse {
			break
		}
		next.Mul(term, closed)
		term, next = next, term
	}
	return r
}

// need returns the response to W and to a further disturbance of the given size.
func (r response) need(further []float64) []float64 {
	need := slices.Clone(r.own)
	for i := range need {
		need[i] += floats.Dot(r.perUnit[i], further)
	}
	return need
}

// tightest returns the limit of which a need takes the largest share.
func (s *terminalSearch) tightest(need []float64) *TerminalError {
	worst := &TerminalError{Limit: -1}
	for i, r := range s.rows {
		share := need[s.n+s.m+i] / max(r.room(s.steady), 0)
		if !(share <= worst.Share) {
			worst = &TerminalError{i, share}
		}
	}
	return worst
}

// region is a box about the steady state, with the remainder over it.
type region struct {
	radius    []float64
	remainder []interval.Interval
}

// largestRegion returns the largest box that it finds in which the loop needs at most the given share of each side
// and of each limit. The radius is nil if it finds none.
func (s *terminalSearch) largestRegion(r response, share float64) region {
	shape := r.need(linalg.Times(shapeFloor, s.scale[:s.n]))[:s.n+s.m]
	for j := range shape {
		shape[j] = max(shape[j], shapeFloor*s.Sampling.Scale[j])
	}
	small, large := smallestSize, slices.Max(linalg.Divided(s.widest, shape))
	best := s.widen(r, linalg.Times(small, shape), share)
	if best.radius == nil {
		return best
	}
	if whole := s.widen(r, slices.Clone(s.widest), share); whole.radius != nil {
		return whole
	}
	for range sizeBisections {
		size := math.Sqrt(small * large)
		if found := s.widen(r, linalg.Times(size, shape), share); found.radius != nil {
			best, small = found, size
		} else {
			large = size
		}
	}
	return best
}

// widen grows the sides of a box until each holds its need.
func (s *terminalSearch) widen(r response, radius []float64, share float64) region {
	for range maxWidenings {
		box := make([]interval.Interval, len(radius))
		for j, center := range s.model.Point {
			radius[j] = min(radius[j], s.widest[j])
			around := interval.Around(center, radius[j])
			box[j] = interval.Interval{Lo: max(around.Lo, s.Box[j].Lo), Hi: min(around.Hi, s.Box[j].Hi)}
		}
		remainder, err := s.stepper.Range(s.model, dynamics.Region{Box: box}, terminalSplits)
		if err != nil {
			break
		}
		sizes := make([]float64, s.n)
		for i, side := range remainder {
			sizes[i] = side.Magnitude()
		}
		need := r.need(sizes)
		if s.tightest(need).Share > share {
			break
		}
		holds := true
		for j := range radius {
			if !s.Plant.Affine[j] && need[j] > share*radius[j] {
				holds = false
				radius[j] = headroom * need[j] / share
			}
		}
		if holds {
			return region{radius, remainder}
		}
	}
	return region{}
}

// invariantRows returns the rows of the largest set that is invariant for the law, within a region and the limits.
func (s *terminalSearch) invariantRows(gain *mat.Dense, within region) ([][]float64, error) {
	var law mat.Dense
	law.Stack(linalg.Identity(s.states), gain)
	var admissible ocp.Halfspaces
	add := func(normal []float64, room float64) {
		room = room*(1-geometrySlack) - stageRounding*linalg.AbsDot(normal, s.steady)
		admissible.Append(linalg.Apply(law.T(), normal), room)
	}
	for _, r := range s.rows {
		add(r.normal, r.room(s.steady))
	}
	for j, radius := range within.radius {
		if !s.Plant.Affine[j] {
			add(linalg.Axis(s.stage, s.entry(j), 1), radius)
			add(linalg.Axis(s.stage, s.entry(j), -1), radius)
		}
	}

	center := make([]float64, s.states)
	var generators [][]float64
	for i := range center {
		width := geometrySlack * within.radius[i] // the last input follows x in s, as u does in (x, u)
		if i < s.n {
			center[i] = s.Center[i] + within.remainder[i].Center()
			width += s.box[i] + within.remainder[i].Radius()
		}
		generators = append(generators, linalg.Axis(s.states, i, width))
	}
	for _, generator := range s.oblique {
		generators = append(generators, slices.Concat(generator, make([]float64, s.states-s.n)))
	}
	disturbance, err := geom.FromGenerators(center, generators)
	if err != nil {
		return nil, err
	}
	set, err := admissible.Set(s.states)
	if err != nil {
		return nil, err
	}
	invariant, err := geom.NearlyMaximalInvariant(linalg.Product(s.jacobian, &law), disturbance, set)
	if err != nil {
		return nil, err
	}
	rows, offsets, err := invariant.Set().Halfspaces()
	for i, offset := range offsets {
		if !(offset > 0) {
			return nil, errors.New("the terminal set does not hold its steady state")
		}
		rows[i] = linalg.Times(1/offset, rows[i])
	}
	return rows, err
}
