package transfer

import (
	"cmp"
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// The model is made minimal one mode at a time, by the test of Popov, Belevitch and Hautus: no input reaches a mode
// at λ if w'[A − λI, B] = 0, and no output shows one if [A − λI; C]v = 0. The poles are known, so this needs no
// powers of A, which lose the slow modes. A mode goes by eliminating one state, which keeps the zeros of the others.

const (
	// hidden is the singular value, with the rows scaled by their rates, below which a mode counts as absent. Rounding
	// leaves 1e-16 times the slowest time constant in steps, and computed coefficients have errors near 1e-12.
	hidden = 1e-10
	// roundingShare is the share of its largest term below which an entry is rounding, and is set to zero.
	roundingShare = 1e-13
	// distinctParts is the least share of a complex mode's vector that is not parallel to its real part.
	// A pair with less is a double real pole that rounding has split, and is found as that.
	distinctParts = 1e-4
	// slowestRate, times the distance of a pole from 1, is the least divisor of a row. It keeps rounding below hidden.
	slowestRate = 1e-4
	// samePole is the distance, as a share of that from 1, below which testing a second pole would find nothing new.
	samePole = 1e-12
)

// clusterRadii are relative distances within which roots may be one multiple root. Rounding spreads a root of
// multiplicity k by about 1e-16^(1/k), but leaves the mean of the cluster accurate.
var clusterRadii = []float64{5e-2, 1e-3, 1e-6, 0}

// sampledPoles returns the places to look for hidden modes, with one of each complex pair. The means of clusters
// come before their members, as they are more accurate.
func sampledPoles(channels []channel) []complex128 {
	var roots [][]complex128
	for _, c := range channels {
		if c.a != nil {
			roots = append(roots, linalg.Eigenvalues(c.a))
		}
	}
	var poles []complex128
	for _, radius := range clusterRadii {
		var found []complex128
		for _, ofChannel := range roots {
			for _, root := range ofChannel {
				found = append(found, sampledPole(clusterMean(ofChannel, root, radius)))
			}
		}
		slices.SortStableFunc(found, func(p, q complex128) int { return cmp.Compare(cmplx.Abs(q), cmplx.Abs(p)) })
		for _, pole := range found {
			same := func(other complex128) bool { return cmplx.Abs(pole-other) <= samePole*cmplx.Abs(pole-1) }
			if !slices.ContainsFunc(poles, same) {
				poles = append(poles, pole)
			}
		}
	}
	return append(poles, 0) // that of the past inputs
}

func clusterMean(roots []complex128, center complex128, radius float64) complex128 {
	var sum, count complex128
	for _, root := range roots {
		if cmplx.Abs(root-center) <= radius*cmplx.Abs(center) {
			sum += root
			count++
		}
	}
	return sum / count
}

func sampledPole(root complex128) complex128 {
	pole := cmplx.Exp(root)
	if math.Abs(imag(pole)) <= samePole*cmplx.Abs(pole-1) {
		return complex(real(pole), 0)
	}
	return complex(real(pole), math.Abs(imag(pole)))
}

// minimize removes the modes at these poles that no input reaches, and then those that no output shows.
func (s *system) minimize(poles []complex128) {
	for _, pole := range poles {
		for s.removeUnreachable(pole) {
		}
	}
	for _, pole := range poles {
		for s.removeUnobservable(pole) {
		}
	}
}

func (s *system) removeUnreachable(pole complex128) bool {
	rates := s.rates(pole)
	shifted, imaginary := s.shifted(pole, rates)
	b := linalg.Copy(s.b)
	b.Apply(func(i, _ int, v float64) float64 { return v / rates[i] }, b)
	mode := nullVector(shifted.T(), imaginary, b.T())
	for _, part := range mode {
		floats.Div(part, rates)
	}
	return s.eliminate(mode)
}

// removeUnobservable is removeUnreachable for the dual system.
func (s *system) removeUnobservable(pole complex128) bool {
	shifted, imaginary := s.shifted(pole, s.rates(pole))
	mode := nullVector(shifted, imaginary, s.c)
	dual := s.dual()
	if !dual.eliminate(mode) {
		return false
	}
	*s = dual.dual()
	return true
}

func (s *system) dual() system {
	return system{a: linalg.Copy(s.a.T()), b: linalg.Copy(s.c.T()), c: linalg.Copy(s.b.T()), d: linalg.Copy(s.d.T())}
}

// rates returns how far each state moves in a step. An error in its row of A adds up over 1/rate steps,
// so the rows are judged divided by it.
func (s *system) rates(pole complex128) []float64 {
	rates := make([]float64, s.order())
	for i := range rates {
		change := mat.Row(nil, i, s.a)
		change[i]--
		moves := max(floats.Norm(change, math.Inf(1)), floats.Norm(s.b.RawRowView(i), math.Inf(1)))
		rates[i] = max(moves, slowestRate*cmplx.Abs(pole-1))
		if rates[i] == 0 {
			rates[i] = 1
		}
	}
	return rates
}

// shifted returns the real and the imaginary part of A − pole·I, with each row divided by its rate.
// The second is diagonal, and nil for a real pole.
func (s *system) shifted(pole complex128, rates []float64) (realPart, imaginaryPart *mat.Dense) {
	realPart = linalg.Sum(s.a, linalg.Scaled(-real(pole), linalg.Identity(s.order())))
	realPart.Apply(func(i, _ int, v float64) float64 { return v / rates[i] }, realPart)
	if imag(pole) == 0 {
		return realPart, nil
	}
	imaginaryPart = linalg.Identity(s.order())
	imaginaryPart.Apply(func(i, _ int, v float64) float64 { return -v * imag(pole) / rates[i] }, imaginaryPart)
	return realPart, imaginaryPart
}

// nullVector returns a v with (re + i·im)v = 0 and below·v = 0, or nil if there is none.
// It gives the real part of v and, unless im is nil, its imaginary part.
func nullVector(re mat.Matrix, im *mat.Dense, below mat.Matrix) [][]float64 {
	_, n := re.Dims()
	var upper mat.Dense
	upper.Stack(re, below)
	equations := &upper
	if im != nil {
		rows, _ := upper.Dims()
		equations = linalg.Padded(&upper, 2*rows, 2*n)
		linalg.Place(equations, rows, n, &upper)
		linalg.Place(equations, 0, n, linalg.Scaled(-1, im))
		linalg.Place(equations, rows, 0, im)
	}
	_, unknowns := equations.Dims()
	var svd mat.SVD
	if !linalg.Finite(equations) || !svd.Factorize(equations, mat.SVDNone) || svd.Values(nil)[unknowns-1] > hidden {
		return nil
	}
	if !svd.Factorize(equations, mat.SVDThinV) {
		return nil
	}
	var vectors mat.Dense
	svd.VTo(&vectors)
	v := mat.Col(nil, unknowns-1, &vectors)
	for i := range v {
		if math.Abs(v[i]) < roundingShare {
			v[i] = 0
		}
	}
	return slices.Collect(slices.Chunk(v, n))
}

// eliminate removes a state for each relation w'x = 0 that holds from rest on, and reports whether it did.
// Each is solved for the state with the largest coefficient.
func (s *system) eliminate(relations [][]float64) bool {
	n := s.order()
	if len(relations) == 0 || len(relations) >= n {
		return false
	}
	slices.SortFunc(relations, func(v, w []float64) int { return cmp.Compare(floats.Norm(w, 2), floats.Norm(v, 2)) })
	least := distinctParts * floats.Norm(relations[0], math.Inf(1))
	var pivots []int
	for k, w := range relations {
		largest := floats.Norm(w, math.Inf(1))
		if largest <= least {
			return false
		}
		pivot := slices.IndexFunc(w, func(a float64) bool { return math.Abs(a) == largest })
		copy(w, linalg.Divided(w, slices.Repeat(w[pivot:pivot+1], n)))
		for l, other := range relations {
			if l != k {
				floats.AddScaled(other, -other[pivot], w)
			}
		}
		pivots = append(pivots, pivot)
	}

	// The kept states are keep·x, and x is expand times them.
	keep := mat.NewDense(n-len(pivots), n, nil)
	expand := mat.NewDense(n, n-len(pivots), nil)
	kept := 0
	for i := range n {
		if slices.Contains(pivots, i) {
			continue
		}
		keep.Set(kept, i, 1)
		expand.Set(i, kept, 1)
		for k, w := range relations {
			expand.Set(pivots[k], kept, -w[i])
		}
		kept++
	}
	s.a = cancelingProduct(linalg.Product(keep, s.a), expand)
	s.b = linalg.Product(keep, s.b)
	s.c = cancelingProduct(s.c, expand)
	return true
}

// cancelingProduct returns a·b, with zero for each entry whose terms cancel.
func cancelingProduct(a, b *mat.Dense) *mat.Dense {
	product := linalg.Product(a, b)
	columns := linalg.Rows(b.T())
	product.Apply(func(i, j int, v float64) float64 {
		if v != 0 && math.Abs(v) <= roundingShare*linalg.AbsDot(a.RawRowView(i), columns[j]) {
			return 0
		}
		return v
	}, product)
	return product
}
