package analysis

import (
	"cmp"
	"fmt"
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

const (
	// maxRateSize bounds the numbers in a plan, as the rate needs dense factorisations of that size.
	maxRateSize = 3000
	// differenceStep is the step, as a share of the solution's size, by which a stage's projection is differentiated.
	differenceStep = 1e-7
	// A projection's derivative has the eigenvalue 1 along its face and 0 across it. A limit that is
	// active with no multiplier is a kink, and shows as ½. These lie between the three.
	faceThreshold, kinkThreshold = 0.25, 0.75
	// An angle with |cos 2φ| within this of 1 is taken for 0 or a right angle, whose eigenvalue is ±1.
	angleTolerance = 1e-9
)

// localRate returns the rate of the linear map that (8) and (9) make at a fixed point.
//
// In coordinates in which J is the squared length, θ = ρy − ½Σ⁻¹G'λ follows θ⁺ = (2Π − I)((1 + a)S − I)θ with
// a = (ρ − 1)/(ρ + 1). Π projects onto the dynamics and S onto the faces of the stage sets that ξ lies in. Two
// projections split the space into planes, one for each principal angle φ between their ranges, and in each the
// eigenvalues solve μ² − (1 + a)·cos 2φ·μ + a = 0. The rest of the space has the eigenvalues ±1 and ±a.
func (s *study) localRate(maps *aladin.Maps, x []float64, rho float64, at iterate) (float64, error) {
	horizon := len(at.y.Inputs)
	if len(flatten(at.y)) > maxRateSize || grows(s.problem) {
		return missing, nil
	}
	model, ok := s.weightedModel()
	if !ok {
		return missing, fmt.Errorf("%w: the stage or the terminal cost is too nearly singular to factor; weigh every state and input", tubempc.ErrNumerical)
	}
	normals, kinks, err := s.faceNormals(maps, model, x, rho, at)
	basis, ok := model.dynamicsBasis(s.sets.TerminalGain(), horizon)
	if err != nil || !ok {
		return missing, err
	}
	rate := rateOf(normals, basis, rho)
	if kinks != nil {
		rate = max(rate, rateOf(append(normals, kinks...), basis, rho))
	}
	return rate, nil
}

func rateOf(normals [][]float64, basis *mat.Dense, rho float64) float64 {
	a := (rho - 1) / (rho + 1)
	rate := math.Abs(a)
	if normals == nil {
		return rate
	}
	var angles mat.SVD
	if !angles.Factorize(linalg.Product(linalg.FromRows(normals), basis), mat.SVDNone) {
		return missing
	}
	for _, sine := range angles.Values(nil) {
		if cosine := math.Abs(1 - 2*sine*sine); cosine < 1-angleTolerance {
			half := complex((1+a)*cosine/2, 0)
			rate = max(rate, cmplx.Abs(half+cmplx.Sqrt(half*half-complex(a, 0))))
		}
	}
	return rate
}

// weightedModel is the plant on the planning state, with U and its inverse for the weights U'U of a stage and of the last state.
type weightedModel struct {
	a, b            *mat.Dense
	stage, terminal struct{ root, inverse *mat.Dense }
}

func (s *study) weightedModel() (w weightedModel, ok bool) {
	w.a, w.b = s.design().Model.A, s.design().Model.B
	weight := stageWeight(s.design())
	if w.stage.root, w.stage.inverse, ok = linalg.Root(weight); ok {
		w.terminal.root, w.terminal.inverse, ok = linalg.Root(s.sets.P())
	}
	return w, ok
}

// dynamicsBasis returns orthonormal columns that span the plans which satisfy the dynamics, as in (9).
// Its inputs are offsets from the LQR law, which keeps the columns of an unstable plant apart.
func (w weightedModel) dynamicsBasis(gain *mat.Dense, horizon int) (*mat.Dense, bool) {
	a, b := w.a, w.b
	n, m := b.Dims()
	q := mat.NewDense(n, n+horizon*m, nil)
	q.Copy(linalg.Identity(n))
	var rows [][]float64
	for k := range horizon {
		v := linalg.Product(gain, q)
		v.Slice(0, m, n+k*m, n+k*m+m).(*mat.Dense).Copy(linalg.Identity(m))
		var stage mat.Dense
		stage.Stack(q, v)
		rows = append(rows, linalg.Rows(linalg.Product(w.stage.root, &stage))...)
		q = linalg.Sum(linalg.Product(a, q), linalg.Product(b, v))
	}
	plans := linalg.FromRows(append(rows, linalg.Rows(linalg.Product(w.terminal.root, q))...))
	_, inverseRoot, ok := linalg.Root(linalg.Product(plans.T(), plans))
	if !ok {
		return nil, false
	}
	return linalg.Product(plans, inverseRoot), true
}

// faceNormals returns an orthonormal basis of the directions in which the stage problems hold ξ fixed
// as their targets move, and of those in which they do so only on one side.
func (s *study) faceNormals(maps *aladin.Maps, model weightedModel, x []float64, rho float64, at iterate) (
	normals, kinks [][]float64, err error) {
	a, b := model.a, model.b
	n, m := b.Dims()
	horizon := len(at.y.Inputs)
	cost, _ := s.sets.Cost(movedPlan(&s.design().Spec, at.y, 1))
	step := differenceStep * math.Sqrt(cost+linalg.Quadratic(s.sets.P(), x))
	if step == 0 {
		return nil, nil, nil // at the origin no limit is active
	}
	lambda := append([][]float64{make([]float64, n)}, at.lambda...)
	for k := range horizon + 1 {
		stage, y, slope := aladin.Terminal, at.y.States[k], lambda[k] // slope is stage k of G'λ in (7)
		if k < horizon {
			stage, y = aladin.Middle, slices.Concat(y, at.y.Inputs[k])
			slope = linalg.Minus(append(slices.Clone(slope), make([]float64, m)...), append(linalg.Apply(a.T(), lambda[k+1]), linalg.Apply(b.T(), lambda[k+1])...))
		}
		if k == 0 {
			stage = aladin.First
		}
		root, inverseRoot := model.stage.root, model.stage.inverse
		if k == horizon {
			root, inverseRoot = model.terminal.root, model.terminal.inverse
		}
		// (8) projects this target on the stage set.
		target := linalg.Combine([]float64{rho / (1 + rho), -0.5 / (1 + rho)}, [][]float64{linalg.Apply(root, y), linalg.Apply(inverseRoot.T(), slope)})
		eigenvalues, directions, err := derivativeSpectrum(target, step, func(target []float64) ([]float64, error) {
			xi, err := maps.Project(stage, linalg.Apply(inverseRoot, target), x)
			if err != nil {
				return nil, err
			}
			return linalg.Apply(root, xi), nil
		})
		if err = cmp.Or(s.ctx.Err(), err); err != nil {
			return nil, nil, err
		}
		for j, share := range eigenvalues {
			normal := make([]float64, horizon*(n+m)+n)
			mat.Col(normal[k*(n+m):][:len(target)], j, directions)
			if share < faceThreshold {
				normals = append(normals, normal)
			} else if share < kinkThreshold {
				kinks = append(kinks, normal)
			}
		}
	}
	return normals, kinks, nil
}

// derivativeSpectrum returns the eigenvalues and eigenvectors of a projection's derivative at target.
func derivativeSpectrum(target []float64, step float64, project func([]float64) ([]float64, error)) ([]float64, *mat.Dense, error) {
	derivative := mat.NewDense(len(target), len(target), nil)
	var failure error
	fd.Jacobian(derivative, func(dst, at []float64) {
		projected, err := project(at)
		copy(dst, projected)
		failure = cmp.Or(failure, err)
	}, target, &fd.JacobianSettings{Formula: fd.Central, Step: step})
	if failure != nil {
		return nil, nil, failure
	}
	var eigen mat.EigenSym
	if !eigen.Factorize(linalg.Symmetric(derivative), true) {
		return nil, nil, fmt.Errorf("%w: the derivative of a stage problem has no eigenvalues", tubempc.ErrNumerical)
	}
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	return eigen.Values(nil), &vectors, nil
}
