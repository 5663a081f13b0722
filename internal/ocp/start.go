package ocp

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/nearest"
)

// Start states the first variables of a plan, s = (q̃₀, θ), as s = Center·(x, θ̄) + Basis·w, so that their
// cost q̃₀'P₀q̃₀ + |θ − θ̄|² is that of the center plus |w|². With a free start the first n entries of w are
// U(q₀ − Mθ̄) for a matrix U, and are all that the constraint x − q₀ ∈ Z sees. Otherwise q₀ = x.
type Start struct {
	InZ, Size     int // the entries of w that Z sees, and all
	Center        kernel.Matrix
	Basis, BasisT kernel.Matrix
	// Whiten gives U(x − Mθ̄) from (x, θ̄), and Z is UZ. Both are only for a free start.
	Whiten kernel.Matrix
	Z      *nearest.Set
	// Weight is P₀. If Regularised, it was singular or nearly so, and has been made definite.
	Weight      *mat.Dense
	Regularised bool
}

var errIndefiniteStart = fmt.Errorf("%w: the cost to go is too ill-conditioned to factor; "+
	"bring the weights closer in size", ErrNumerical)

func (h *Horizon) newStart() (Start, error) {
	model := h.Model
	n, p := model.States, model.Thetas
	s := Start{Weight: h.Gains[0].P, Size: p}
	if model.FreeStart {
		s.InZ = n
		s.Size = n + p
		s.Weight, s.Regularised = model.regularised(h.Gains[0])
	}

	// With e = q₀ − Mθ̄ = offset·(q₀, θ̄), the best s is (0, θ̄) + fromOffset·e, and costs e'·reduced·e.
	offset := linalg.Padded(linalg.Identity(n), n, n+p)
	fromOffset := linalg.Padded(linalg.Identity(n), n+p, n)
	reduced := s.Weight
	center := mat.NewDense(n+p, n+p, nil)
	var onTheta *mat.Dense // how s moves with the part of w that leaves q₀ alone
	if p > 0 {
		steady := model.Steady.Slice(0, n, 0, p)
		_, inverse, ok := linalg.Root(linalg.Sum(linalg.Identity(p), linalg.Product(steady.T(), s.Weight, steady)))
		if !ok {
			return s, errIndefiniteStart
		}
		best := linalg.Product(inverse, inverse.T(), steady.T(), s.Weight) // θ − θ̄ = best·e
		var trade mat.Dense                                                // how s moves with θ while q₀ stays
		trade.Stack(linalg.Scaled(-1, steady), linalg.Identity(p))
		onTheta = linalg.Product(&trade, inverse)
		fromOffset = linalg.Sum(fromOffset, linalg.Product(&trade, best))
		deviation := fromOffset.Slice(0, n, 0, n)
		reduced = linalg.Sum(linalg.Product(deviation.T(), s.Weight, deviation), linalg.Product(best.T(), best))
		linalg.Place(offset, 0, n, linalg.Scaled(-1, steady))
		linalg.Place(center, n, n, linalg.Identity(p))
	}
	if !model.FreeStart {
		center = linalg.Sum(center, linalg.Product(fromOffset, offset))
	}
	s.Center = kernel.NewMatrix(center)
	if s.Size == 0 {
		return s, nil
	}

	basis := mat.NewDense(n+p, s.Size, nil)
	if model.FreeStart {
		root, inverse, ok := linalg.Root(reduced)
		if !ok {
			return s, errIndefiniteStart
		}
		linalg.Place(basis, 0, 0, linalg.Product(fromOffset, inverse))
		s.Whiten = kernel.NewMatrix(linalg.Product(root, offset))
		s.Z = nearest.NewSet(model.Z.Image(root))
	}
	if p > 0 {
		linalg.Place(basis, 0, s.InZ, onTheta)
	}
	s.Basis = kernel.NewMatrix(basis)
	s.BasisT = kernel.NewMatrix(basis.T())
	return s, nil
}

const (
	// startRegularisation is the least weight of q₀ in any direction, as a share of the natural weights. The input
	// moves by about that share. Less would cost the solver's factors as many digits as it gains.
	startRegularisation = 1e-7
	// maxTubeWeight caps the natural weight of a state that the inputs hardly move,
	// as a multiple of that which makes the tube round.
	maxTubeWeight = 1e4
)

// regularised returns P₀, with a small share of each state's natural weight added if it has less in some direction.
//
// A direction of q₀ that costs almost nothing is almost free to the solver, though Z confines it.
// Every limit that sees it would then look parallel to every other.
func (model *Model) regularised(first *Gains) (weight *mat.Dense, changed bool) {
	share := max(startRegularisation, model.Regularisation)
	added := mat.NewDense(model.States, model.States, nil)
	for i, natural := range model.naturalWeights(first) {
		added.Set(i, i, share*natural)
	}
	if linalg.Definite(linalg.Sum(first.P, linalg.Scaled(-1, added))) {
		return first.P, false
	}
	return linalg.Sum(first.P, added), true
}

// naturalWeights returns, for each state,
// its own entry of P₀ or what it costs the inputs to move it, whichever is more.
func (model *Model) naturalWeights(first *Gains) []float64 {
	closed := linalg.Sum(model.A, linalg.Product(model.B, model.LQR))
	gramian := linalg.Lyapunov(closed.T(), linalg.Product(model.B, first.SInverse, model.B.T()))
	extents := model.Z.Extents()
	var tubeCost float64
	for i, extent := range extents {
		tubeCost = max(tubeCost, first.P.At(i, i)*extent*extent)
	}
	weights := make([]float64, model.States)
	for i, extent := range extents {
		moving := 1 / gramian.At(i, i)
		if tubeCost > 0 {
			moving = min(moving, maxTubeWeight*tubeCost/(extent*extent))
		}
		if !(moving > 0) || math.IsInf(moving, 1) { // neither the inputs nor the tube move the state
			moving = 0
		}
		weights[i] = max(first.P.At(i, i), moving)
		if !(weights[i] > 0) {
			weights[i] = 1
		}
	}
	return weights
}
