package baseline

import (
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

// shape is a robustly invariant polytope {e : Ce ≤ 1}. The sections of a tube are {e : Ce ≤ a}.
//
// Multipliers L, M ≥ 0 with LC = C(A + BK) and MC = F·[I; K] bound, for any a, where a section goes and what it takes
// of the limits.
type shape struct {
	normals [][]float64 // the rows of c
	c, l, m *mat.Dense
	d       []float64 // the support of the disturbance set along the rows of C
	// isZ says that the shape is the rigid tube itself, and not a simpler set around it.
	isZ bool
	// sizeWeight is the weight on (α − 1)². It is sizeFactor times the stage cost of the costliest e in the shape
	// with the input Ke, so that it does not depend on units.
	sizeWeight float64
}

// With a much smaller sizeFactor, a plan finds it cheaper to widen its sections than to steer, and the closed loop
// costs more.
const sizeFactor = 30

func (s *shape) facets() int { return len(s.normals) }

// newShape returns Z if it is usable and contracts, and else a simpler shape.
func newShape(m *model, maxFacets int) (*shape, error) {
	polytope, listed := m.sets.TubeFacets()
	s := &shape{isZ: listed && isUsable(polytope, maxFacets) && contracts(m, polytope)}
	var err error
	if !s.isZ {
		polytope, err = simpleShape(m, maxFacets)
		if err != nil {
			return nil, err
		}
	}
	polytope, err = s.setNormals(polytope)
	if err != nil {
		return nil, err
	}

	gain := m.sets.K()
	s.l, err = multipliers(polytope, linalg.Product(s.c, m.closedLoop(gain)))
	if err != nil {
		return nil, err
	}
	s.m, err = multipliers(polytope, m.limitsUnder(gain))
	if err != nil {
		return nil, err
	}
	s.d, err = supports(m.disturbance, s.c)
	if err != nil {
		return nil, err
	}

	largestCost := costAtCorners
	if !s.isZ {
		largestCost = costOverBox
	}
	cost, err := largestCost(m, polytope)
	s.sizeWeight = sizeFactor * cost
	return s, err
}

// isUsable reports whether a polytope has at most maxFacets facets, and the origin in its interior.
func isUsable(polytope geom.Polyhedron, maxFacets int) bool {
	_, offsets, err := polytope.Halfspaces()
	return err == nil && len(offsets) <= maxFacets && slices.Min(offsets) > 0
}

// contracts reports whether A + BK moves every facet of a usable polytope inwards. Z may not, if the loop is deadbeat.
func contracts(m *model, polytope geom.Polyhedron) bool {
	const slowest = 1 - 1e-9 // nearer to 1, the tolerance of the supports decides
	normals, offsets, err := polytope.Halfspaces()
	if err != nil {
		return false
	}
	moved, err := supports(polytope, linalg.Product(linalg.FromRows(normals), m.closedLoop(m.sets.K())))
	return err == nil && floats.Max(floats.DivTo(moved, moved, offsets)) < slowest
}

// setNormals sets C, and returns the polytope as {e : Ce ≤ 1}.
func (s *shape) setNormals(polytope geom.Polyhedron) (geom.Polyhedron, error) {
	normals, offsets, err := polytope.Halfspaces()
	if err != nil {
		return geom.Polyhedron{}, err
	}
	for i, normal := range normals {
		floats.Scale(1/offsets[i], normal)
		offsets[i] = 1
	}
	s.normals = normals
	s.c = linalg.FromRows(normals)
	return geom.FromHalfspaces(normals, offsets)
}

// multipliers returns Y ≥ 0 with YC = directions, whose rows sum to the supports of the polytope {e : Ce ≤ 1}.
func multipliers(polytope geom.Polyhedron, directions *mat.Dense) (*mat.Dense, error) {
	var rows [][]float64
	for _, direction := range linalg.Rows(directions) {
		row, err := polytope.SupportMultipliers(direction)
		if err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return linalg.FromRows(rows), nil
}

// costAtCorners returns the largest stage cost of (e, Ke) over a polytope.
func costAtCorners(m *model, polytope geom.Polyhedron) (float64, error) {
	corners, err := polytope.Vertices()
	if err != nil {
		return 0, err
	}
	signals := underGain(m.sets.K())
	weight := linalg.Product(signals.T(), m.weight, signals)
	var largest float64
	for _, corner := range corners {
		e := mat.NewVecDense(len(corner), corner)
		largest = max(largest, mat.Inner(e, weight, e))
	}
	return largest, nil
}

// costOverBox bounds that cost from above, for a polytope with too many corners to list.
func costOverBox(m *model, polytope geom.Polyhedron) (float64, error) {
	reach, err := magnitudes(polytope, underGain(m.sets.K()))
	if err != nil {
		return 0, err
	}
	corner := mat.NewVecDense(len(reach), reach)
	return mat.Inner(corner, absolute(m.weight), corner), nil
}

// errNoShape is the ErrLimit of a plant whose invariant sets all have too many facets.
var errNoShape = fmt.Errorf("%w", tubempc.ErrLimit)

// excesses are the shares by which a simple shape may reach farther than Z, in the order in which they are tried.
// A larger one gives fewer facets.
var excesses = []float64{0.02, 0.05, 0.1, 0.2, 0.5, 1, 3}

const (
	// roomShare is the most that a simple shape takes of what Z leaves of a limit.
	roomShare = 0.5
	// boxFactor is how many times wider than Z the box is that bounds a simple shape where no limit does.
	boxFactor = 2
	// disturbanceFactor leaves the shape some room to be invariant in, so that rounding cannot lose a plan.
	// With none, the QP's rows would imply equalities, which its solver cannot tell from a conflict.
	disturbanceFactor = 1 + 1e-6
)

// simpleShape returns a robustly invariant polytope with at most maxFacets facets, which takes little more of each
// limit than Z does. Z has many facets because it is least in every direction, and only those of the limits matter.
// So this is the largest invariant set within slightly more than Z's reach along those.
func simpleShape(m *model, maxFacets int) (geom.Polyhedron, error) {
	disturbance, err := m.disturbance.Image(diagonal(m.states, disturbanceFactor))
	if err != nil {
		return geom.Polyhedron{}, err
	}
	for _, excess := range excesses {
		bounds, err := shapeBounds(m, excess)
		if err != nil {
			return geom.Polyhedron{}, err
		}
		invariant, err := geom.NearlyMaximalInvariant(m.closedLoop(m.sets.K()), disturbance, bounds)
		if errors.Is(err, geom.ErrLimit) || errors.Is(err, geom.ErrEmpty) {
			continue
		}
		if err != nil {
			return geom.Polyhedron{}, err
		}
		if isUsable(invariant.Set(), maxFacets) {
			return invariant.Set(), nil
		}
	}
	return geom.Polyhedron{}, fmt.Errorf("%w: a dense QP of %d stages has room for %d facets, and no invariant shape "+
		"with so few was found; shorten the horizon, or use the controller tubempc.Exact",
		errNoShape, m.sets.Problem().Horizon(), maxFacets)
}

// shapeBounds returns the polytope that a simple shape must stay in.
func shapeBounds(m *model, excess float64) (geom.Polyhedron, error) {
	limits := m.limitsUnder(m.sets.K())
	reach, err := magnitudes(m.z, limits)
	if err != nil {
		return geom.Polyhedron{}, err
	}
	var normals [][]float64
	var offsets []float64
	for i, normal := range linalg.Rows(limits) {
		if floats.Norm(normal, 1) == 0 {
			continue
		}
		room := m.g[i] - m.margins[i]
		normals = append(normals, normal)
		offsets = append(offsets, m.margins[i]+min(excess*reach[i], roomShare*room))
	}

	widths, err := magnitudes(m.z, diagonal(m.states, 1))
	if err != nil {
		return geom.Polyhedron{}, err
	}
	if slices.Min(widths) <= 0 {
		return geom.Polyhedron{}, fmt.Errorf("%w: Z has no room around the origin, so it cannot be scaled; "+
			"give W a width above zero, or use Nominal", tubempc.ErrInvalid)
	}
	for _, sign := range []float64{1, -1} {
		normals = append(normals, linalg.Rows(diagonal(m.states, sign))...)
		for _, width := range widths {
			offsets = append(offsets, boxFactor*(1+excess)*width)
		}
	}
	return geom.FromHalfspaces(normals, offsets)
}
