package tube

import (
	"errors"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Rigid is the tube of Mayne, Seron and Raković (2005), and of the paper. The error stays in one robust positively
// invariant set Z, and the plan starts anywhere within Z of the state. With Z = {0} it is ordinary MPC.
type Rigid struct {
	Z    geom.Sum
	Gain *mat.Dense // the K under which Z is invariant
}

func (Rigid) Name() string { return "rigid" }

func (t Rigid) Error() Series { return Series{Map: underFeedback(t.Gain), Set: t.Z, Terms: 1} }

func (t Rigid) Start() (z nearest.Summands) {
	z.Center, z.Generators, z.Polytopes = t.Z.Parts()
	return z
}

func (t Rigid) StartFacets(limit int) (geom.Polyhedron, error) {
	facets, err := t.Z.Polyhedron(limit)
	if errors.Is(err, geom.ErrLimit) {
		return geom.Polyhedron{}, nil
	}
	return facets, err
}

// TerminalDisturbance is {0}, as the plan never feels a disturbance.
func (t Rigid) TerminalDisturbance(int) (geom.Sum, error) { return origin(t.Z.Dim()) }

func (t Rigid) NewShifter(qp *ocp.QP) Shifter {
	h := qp.Horizon()
	s := &rigidShifter{shifter: newShifter(qp)}
	if h.Model.FreeStart {
		s.search = nearest.NewSearch(h.Start.Z)
		s.data = make([]float64, h.Model.States+h.Model.Thetas)
		s.whitened = make([]float64, h.Model.States)
	}
	return s
}

type rigidShifter struct {
	shifter
	search         *nearest.Search // nil if Z is {0}
	data, whitened []float64
}

// MembershipSupports, times (n + 1)², is the allowance of support points for x − q₁ ∈ Z.
const MembershipSupports = 25

// Covers reports whether x − q₁ ∈ Z.
func (s *rigidShifter) Covers(last *ocp.Solution, x []float64) bool {
	if s.search == nil {
		return false
	}
	h := s.qp.Horizon()
	n, whiten := len(x), &h.Start.Whiten

	// Whiten takes Mθ off its argument, which leaves the deviation that the plan is in.
	copy(s.data, x)
	copy(s.data[n:], last.Theta)
	whiten.Mul(s.whitened, s.data)
	size := kernel.Dot(s.whitened, s.whitened)
	kernel.Difference(s.data[:n], x, last.Y[h.Model.Stage:])
	kernel.AddScaled(s.data[:n], -1, s.qp.Jump())
	whiten.Mul(s.whitened, s.data)

	s.search.Resume(&last.Hint)
	return s.search.Contains(s.whitened, size, MembershipSupports*(n+1)*(n+1))
}
