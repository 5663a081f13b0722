package dynamics

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// steadyRounding is the share of its terms within which a formula counts as zero.
	steadyRounding = 1e-12
	// rankRounding is the singular value, as a share of the largest, below which a direction changes nothing.
	rankRounding = 1e-11
	// Newton's method converges in a few steps or not at all, and each step is halved until it helps.
	maxNewtonSteps = 60
	maxHalvings    = 30
	// randomStarts is the number of further starts within the limits.
	randomStarts = 20
	// maxRounded is the largest share of a number that is put down to its rounding, so that 1 does not stand for 1.4.
	maxRounded = 0.05
)

// Imbalance returns ẋ, or x⁺ − x, at y = (x, u) with nominal parameters, and its Jacobian in y.
func (p *Plant) Imbalance(y []float64) (rates []float64, jacobian *mat.Dense, err error) {
	rates, jacobian, err = p.Linearise(p.Nominal(y))
	if err != nil {
		return nil, nil, err
	}
	for i := 0; i < p.States && p.Period == 0; i++ {
		rates[i] -= y[i]
		jacobian.Set(i, i, jacobian.At(i, i)-1)
	}
	return rates, linalg.Copy(jacobian.Slice(0, p.States, 0, len(y))), nil
}

// Settle returns a steady state near y, by Newton's method with the shortest steps.
// Each entry moves in units of its freedom, and not at all if that is zero. scale has the size of each entry.
func (p *Plant) Settle(y, freedom, scale []float64) (steady []float64, found bool) {
	for range maxNewtonSteps {
		rates, jacobian, err := p.Imbalance(y)
		if err != nil {
			return nil, false
		}
		// Each equation is measured by its terms, so that units do not matter.
		terms := make([]float64, p.States)
		sizes := make([]float64, len(y))
		for j := range sizes {
			sizes[j] = math.Abs(y[j]) + scale[j]
		}
		for i := range terms {
			terms[i] = linalg.AbsDot(jacobian.RawRowView(i), sizes)
			if p.Period == 0 {
				terms[i] += sizes[i]
			}
			if terms[i] == 0 {
				terms[i] = 1
			}
		}
		imbalance := floats.Norm(linalg.Divided(rates, terms), 2)
		next := p.newtonStep(y, shortestStep(jacobian, rates, freedom), terms, imbalance)
		if next == nil || imbalance < steadyRounding*steadyRounding {
			return y, imbalance <= steadyRounding
		}
		y = next
	}
	return nil, false
}

// newtonStep returns y plus as much of the step as lowers the imbalance, or nil. Rounding is not worth a step.
func (p *Plant) newtonStep(y, step, terms []float64, imbalance float64) []float64 {
	for range maxHalvings {
		next := linalg.Plus(y, step)
		wanted := imbalance
		if imbalance <= steadyRounding {
			wanted /= 2
		}
		rates, _, err := p.Imbalance(next)
		if err == nil && floats.Norm(linalg.Divided(rates, terms), 2) < wanted {
			return next
		}
		floats.Scale(0.5, step)
	}
	return nil
}

// shortestStep returns the least-squares solution of jacobian·step = −rates that is shortest in units of freedom.
func shortestStep(jacobian *mat.Dense, rates, freedom []float64) []float64 {
	scaled := linalg.Copy(jacobian)
	right := mat.NewVecDense(len(rates), nil)
	for i, rate := range rates {
		row := scaled.RawRowView(i)
		floats.Mul(row, freedom)
		if length := floats.Norm(row, 2); length > 0 {
			floats.Scale(1/length, row)
			right.SetVec(i, -rate/length)
		}
	}
	step := make([]float64, len(freedom))
	var svd mat.SVD
	if linalg.Finite(scaled) && svd.Factorize(scaled, mat.SVDThin) && svd.Rank(rankRounding) > 0 {
		svd.SolveVecTo(mat.NewVecDense(len(step), step), right, svd.Rank(rankRounding))
	}
	floats.Mul(step, freedom)
	return step
}

// ErrNoSteadyState means that the search found none.
var ErrNoSteadyState = errors.New("no steady state was found")

// search is that for an operating point.
type search struct {
	given, scale []float64
}

// OperatingPoint returns a steady y = (x, u). It solves for the entries of given that are NaN, from several starts:
// zero, the middle of the limits, the state hint if there is one, and others. If the rest are steady only to their
// digits, it moves them within those: the states alone if that is enough. It prefers a point well within the limits.
func (p *Plant) OperatingPoint(given, hint []float64, limits Region) ([]float64, error) {
	starts, scale := startsWithin(limits, given, hint)
	s := search{given, scale}
	if !slices.ContainsFunc(given, math.IsNaN) {
		starts = starts[:1]
	}
	var outside []float64
	for _, movable := range []int{0, p.States, len(given)} {
		for i, start := range starts {
			y, found := p.settleGiven(s, start, movable)
			if found && i == 0 && !onlyZerosAdded(y, given) && len(starts) > 1 {
				continue // zero is preferred if it is steady, but is no better a start than the middle
			}
			if found && limits.holdsWell(y, scale) {
				return y, nil
			}
			if found && outside == nil {
				outside = y
			}
		}
	}
	if outside != nil {
		return outside, nil
	}
	return nil, p.notSteady(s)
}

func onlyZerosAdded(y, given []float64) bool {
	return slices.EqualFunc(y, given, func(v, stated float64) bool { return v == 0 || !math.IsNaN(stated) })
}

func startsWithin(limits Region, given, hint []float64) (starts [][]float64, scale []float64) {
	middle := make([]float64, len(given))
	for j, side := range limits.Box {
		switch {
		case !math.IsNaN(given[j]):
			middle[j] = given[j]
		case side.Finite():
			middle[j] = side.Center()
		case j < len(hint):
			middle[j] = hint[j]
		default:
			middle[j] = min(max(0, side.Lo+1), side.Hi-1) // clear of the one bound that there may be
		}
	}
	scale = limits.Scale(middle, nil)
	hinted := slices.Clone(middle)
	copy(hinted, hint)
	starts = [][]float64{make([]float64, len(given)), middle, hinted}
	for _, size := range []float64{1, 100} { // many a formula is undefined at zero and below
		start := slices.Clone(middle)
		for j, side := range limits.Box {
			if math.IsInf(side.Hi, 1) {
				start[j] = max(side.Lo, 0) + size
			}
		}
		starts = append(starts, start)
	}
	random := rand.New(rand.NewPCG(1, 1))
	for range randomStarts {
		start := slices.Clone(middle)
		for j := range start {
			start[j] += scale[j] * (2*random.Float64() - 1)
		}
		starts = append(starts, start)
	}
	return starts, scale
}

// settleGiven lets the first movable entries of the given ones move within their digits.
func (p *Plant) settleGiven(s search, start []float64, movable int) (y []float64, found bool) {
	y = slices.Clone(start)
	freedom := slices.Clone(s.scale)
	for j, value := range s.given {
		if !math.IsNaN(value) {
			y[j], freedom[j] = value, 0
			if j < movable {
				freedom[j] = lastDigit(value)
			}
		}
	}
	y, found = p.Settle(y, freedom, s.scale)
	if !found {
		return nil, false
	}
	for j, value := range s.given {
		if math.Abs(y[j]-value) > freedom[j] {
			return nil, false
		}
		if math.IsNaN(value) && math.Abs(y[j]) < steadyRounding*steadyRounding*s.scale[j] {
			y[j] = 0
		}
	}
	return y, true
}

// lastDigit returns one unit in the last decimal place of a number as it would be written. Zero is exact.
func lastDigit(value float64) float64 {
	_, decimals, _ := strings.Cut(strconv.FormatFloat(value, 'f', -1, 64), ".")
	unit := math.Pow(10, -float64(len(decimals)))
	return min(max(unit, steadyRounding*math.Abs(value)), maxRounded*math.Abs(value))
}

// notSteady says which formula does not balance, and names a steady state nearby.
func (p *Plant) notSteady(s search) error {
	if slices.ContainsFunc(s.given, math.IsNaN) {
		return ErrNoSteadyState
	}
	rates, _, err := p.Imbalance(s.given)
	if err != nil {
		return err
	}
	shares := linalg.Divided(rates, s.scale[:p.States])
	worst := floats.MaxIdx(shares)
	if least := floats.MinIdx(shares); -shares[least] > shares[worst] {
		worst = least
	}
	per := "unit of time"
	if p.Period == 0 {
		per = "step"
	}
	text := fmt.Sprintf(
		"%s is not steady: %s changes by %.3g per %s",
		p.Describe(s.given),
		p.Names[worst],
		rates[worst],
		per,
	)
	if near, found := p.Settle(s.given, s.scale, s.scale); found {
		text += ". A steady state nearby is " + p.Describe(near)
	}
	return errors.New(text + ". Write null for the entries that should be solved for")
}
