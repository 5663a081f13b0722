package scaled

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/uncertain"
)

// maxShare is the most of a limit that the tube may take at rest. What is left must hold the margins of the solver.
const maxShare = 0.999

// Fit says how much of each limit the tube of a gain takes while the plant is at rest.
type Fit struct {
	Gain *mat.Dense
	// Shares has h(∞) + ΛΣ·ψ(0) for each limit. They are +Inf unless Lz has a spectral radius below 1.
	Shares []float64
	// AtRest bounds the real ψ of each channel about a plan at rest: (I − Lz)⁻¹·(ψ(0) + Σ wz).
	AtRest []float64

	problem *Problem
	sums    sums
	total   [][]float64 // ΛΣ
	settled []float64   // h(∞)
}

// Rate sums the tube of a gain that stabilizes (A, B).
func (p *Problem) Rate(gain *mat.Dense) (*Fit, error) {
	s, err := p.responder().sum(gain)
	if err != nil {
		return nil, err
	}
	fit := (&Fit{Gain: gain, problem: p, sums: s}).with(func(uncertain.Channel) float64 { return 1 }, 1)
	return fit, nil
}

// with returns the fit for a share of each channel, and of W.
func (fit *Fit) with(share func(uncertain.Channel) float64, disturbance float64) *Fit {
	p := fit.problem
	limits, r := len(p.Limits), len(p.Channels)
	factors := make([]float64, r+1)
	atRest := make([]float64, r)
	for l, c := range p.Channels {
		factors[l] = share(c)
		atRest[l] = c.Bound(nil)
	}
	factors[r] = disturbance
	table := linalg.Product(fit.sums.table, mat.NewDiagDense(r+1, factors))

	// The table's last row is zero. So the sum for [Lz Σwz; 0 0] is [(I − Lz)⁻¹ (I − Lz)⁻¹Σwz; 0 1].
	other := &Fit{Gain: fit.Gain, problem: p, sums: fit.sums, Shares: slices.Repeat([]float64{math.Inf(1)}, limits)}
	closure := linalg.GeometricSum(linalg.Copy(table.Slice(limits, limits+r+1, 0, r+1)))
	if closure == nil {
		return other
	}
	other.AtRest = linalg.Apply(closure, append(atRest, 1))[:r]
	other.total = make([][]float64, limits)
	for f := range limits {
		row := linalg.Apply(closure.T(), table.RawRowView(f))
		other.total[f] = row[:r]
		other.settled = append(other.settled, row[r])
		other.Shares[f] = row[r] + floats.Dot(row[:r], atRest)
	}
	return other
}

// Stable reports whether the sums prove that the gain stabilizes every plant of the set.
func (fit *Fit) Stable() bool { return fit.total != nil }

// Tightest returns the hard limit of which the tube takes the largest share, or −1 if there is none.
// A limit that does not hold the origin inside has the share +Inf.
func (fit *Fit) Tightest() (worst int, share float64) {
	worst = -1
	for f, l := range fit.problem.Limits {
		taken := fit.Shares[f]
		if !(l.Offset > 0) {
			taken = math.Inf(1)
		}
		if l.Softness == 0 && (worst < 0 || taken > share) {
			worst, share = f, taken
		}
	}
	return worst, share
}

// Fits reports whether the tube leaves room in every hard limit.
func (fit *Fit) Fits() bool {
	_, share := fit.Tightest()
	return fit.Stable() && share <= maxShare
}

// Margin returns what the tube takes of a limit at rest, in the limit's own units.
func (fit *Fit) Margin(limit int) float64 {
	return fit.Shares[limit] * fit.problem.scale(fit.problem.Limits[limit])
}

// LargestUncertainty returns the largest multiple of the uncertainty that fits beside the whole of W.
func (fit *Fit) LargestUncertainty() float64 {
	return largest(func(s float64) *Fit { return fit.with(func(uncertain.Channel) float64 { return s }, 1) })
}

// LargestDisturbance returns the largest multiple of W that fits beside the whole of the uncertainty.
func (fit *Fit) LargestDisturbance() float64 {
	return largest(func(s float64) *Fit { return fit.with(func(uncertain.Channel) float64 { return 1 }, s) })
}

// LargestScale returns the largest multiple of the uncertainty and of W together that fits.
func (fit *Fit) LargestScale() float64 {
	return largest(func(s float64) *Fit { return fit.with(func(uncertain.Channel) float64 { return s }, s) })
}

// Costliest returns the name of the channels without which the most would fit.
func (fit *Fit) Costliest() (name string) {
	most := math.Inf(-1)
	for _, omitted := range fit.problem.Channels {
		scale := largest(func(s float64) *Fit {
			return fit.with(func(c uncertain.Channel) float64 {
				if c.Name == omitted.Name {
					return 0
				}
				return s
			}, s)
		})
		if scale > most {
			name, most = omitted.Name, scale
		}
	}
	return name
}

// largest bisects for the largest multiple that fits, to six digits. It is 0 below 1e-12, and +Inf above 1e12.
func largest(fitAt func(multiple float64) *Fit) float64 {
	low, high := 1e-12, 1e12
	switch {
	case !fitAt(low).Fits():
		return 0
	case fitAt(high).Fits():
		return math.Inf(1)
	}
	for high > low*(1+1e-6) {
		middle := math.Sqrt(low * high)
		if fitAt(middle).Fits() {
			low = middle
		} else {
			high = middle
		}
	}
	return low
}
