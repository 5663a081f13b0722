package formulate

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/lp"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Origin is the steady state that a Spec is in deviations from, in the user's own units. It lies within the limits.
// Each part has its full length.
type Origin struct {
	State, Input, Output, Disturbance []float64
	// Measured is what the controller is given there: the state, or with an observer the measurement.
	Measured []float64
}

// IsZero reports whether deviations are the user's own values.
func (o Origin) IsZero() bool {
	return linalg.IsZero(slices.Concat(o.State, o.Input, o.Output, o.Disturbance, o.Measured))
}

// StageOrigin returns the origin of the stacked planning state and input.
func (s *Spec) StageOrigin() []float64 {
	if s.Rates {
		return slices.Concat(s.Origin.State, s.Origin.Input, s.Origin.Input)
	}
	return slices.Concat(s.Origin.State, s.Origin.Input)
}

// SteadyAgainst returns the steady (x, u) of x⁺ = Ax + Bu + push, with y = Cx + Du + direct, that keeps y nearest to 0
// and, of those, uses the least input. It reports false if there is no steady state.
func (s *Spec) SteadyAgainst(push, direct []float64) ([]float64, bool) {
	n, m, _ := s.Dims()
	steady, ok := linalg.Particular(linalg.SteadyEquations(s.A, s.B), push)
	if !ok {
		return nil, false
	}
	steady = append(steady, 1) // which direct is the column of
	open := linalg.SteadyStates(s.A, s.B)
	for _, measure := range s.preferences(direct) {
		if open == nil {
			break
		}
		_, count := open.Dims()
		along := linalg.Padded(open, n+m+1, count)
		seen := cleanProduct(measure, along)
		if directions := linalg.OrthonormalRows(seen.T()); directions != nil {
			for range 2 { // a slow pole puts the first steady state far out, and the first move then cancels its digits
				residual := linalg.Apply(directions, linalg.Apply(measure, steady))
				if move, ok := linalg.Particular(linalg.Product(directions, seen), residual); ok {
					floats.Add(steady, linalg.Apply(along, move))
				}
			}
		}
		unseen := linalg.NullSpace(seen)
		if unseen == nil {
			break
		}
		open = cleanProduct(open, unseen)
	}
	return steady[:n+m], true
}

// preferences returns matrices on (x, u, 1) whose products a steady state should keep small, the most important first.
func (s *Spec) preferences(direct []float64) []*mat.Dense {
	n, m, _ := s.Dims()
	outputs := linalg.Padded(s.outputMap(), len(direct), n+m+1)
	outputs.SetCol(n+m, direct)
	outputWeight := s.OutputWeight
	if outputWeight == nil {
		diagonal := mat.NewDiagDense(len(direct), nil)
		for i, tracked := range s.Tracked() {
			if tracked {
				diagonal.SetDiag(i, 1)
			}
		}
		outputWeight = diagonal
	}
	onOutputs := linalg.Product(paddedRoot(outputWeight), outputs)
	onStates := linalg.Padded(paddedRoot(s.Q), n, n+m+1)
	onInputs := mat.NewDense(m, n+m+1, nil)
	linalg.Place(onInputs, 0, n, paddedRoot(madeDefinite(s.R)))
	rest := linalg.Padded(linalg.Identity(n), n, n+m+1)
	if s.outputsAreStates() && !s.Tracking {
		return []*mat.Dense{onStates, onInputs, rest}
	}
	return []*mat.Dense{onOutputs, onInputs, onStates, rest}
}

// outputMap returns [C D].
func (s *Spec) outputMap() *mat.Dense {
	var both mat.Dense
	both.Augment(s.C, s.D)
	return &both
}

func (s *Spec) outputsAreStates() bool {
	n, _, _ := s.Dims()
	return mat.Equal(s.C, linalg.Identity(n)) && s.D.Norm(1) == 0
}

// leastRoom is the share of its terms that a limit must leave a steady state, for that to count as within it.
const leastRoom = 1e-9

// SteadyWithin returns a steady (x, u) that is well inside some rows on (x, u), or false if there is none. It leaves
// each row the same share of the most room that any steady state has there, so it does not depend on the units.
// from is any steady state.
func (s *Spec) SteadyWithin(limits ocp.Halfspaces, from []float64) ([]float64, bool) {
	basis := linalg.SteadyStates(s.A, s.B)
	var rows ocp.Halfspaces // on the coordinates of that basis
	var sizes []float64
	for i, normal := range limits.Normals {
		room := limits.Offsets[i] - floats.Dot(normal, from)
		size := math.Abs(limits.Offsets[i]) + linalg.AbsDot(normal, from)
		if part := ocp.ThetaPart(basis, normal); !linalg.IsZero(part) {
			rows.Append(part, room)
			sizes = append(sizes, size)
		} else if room <= leastRoom*size {
			return nil, false
		}
	}
	if len(sizes) == 0 {
		return from, true
	}
	dim := len(rows.Normals[0])
	var shared ocp.Halfspaces // on those, and the share
	for i, normal := range rows.Normals {
		room, ok := mostRoom(rows, i, sizes[i])
		if !ok {
			return nil, false
		}
		shared.Append(append(slices.Clone(normal), room), rows.Offsets[i])
	}
	share := linalg.Axis(dim+1, dim, 1)
	shared.Append(share, 0.5) // the middle of an interval
	best, err := lp.Maximize(share, shared.Normals, shared.Offsets)
	if err != nil || best.Status != lp.Optimal || best.X[dim] <= leastRoom {
		return nil, false
	}
	return linalg.Plus(from, linalg.Apply(basis, best.X[:dim])), true
}

// mostRoom returns the most slack that row i can have. Where that has no end, the size of the row's terms stands in.
func mostRoom(rows ocp.Halfspaces, i int, size float64) (room float64, ok bool) {
	best, err := lp.Maximize(linalg.Times(-1, rows.Normals[i]), rows.Normals, rows.Offsets)
	switch {
	case err != nil || best.Status == lp.Infeasible:
		return 0, false
	case best.Status == lp.Unbounded && size > 0:
		return size, true
	case best.Status == lp.Unbounded:
		return floats.Norm(rows.Normals[i], 2), true
	}
	room = rows.Offsets[i] - floats.Dot(rows.Normals[i], best.X)
	return room, room > leastRoom*size
}
