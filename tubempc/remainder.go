package tubempc

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/dynamics"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/interval"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// This file widens W for the linear controller of a nonlinear plant.

const (
	// remainderSplits bounds the work on the remainder to about a second,
	// and adviceSplits that for each trial of an advice.
	remainderSplits = 2000
	adviceSplits    = 200
	// shrinkage is the ratio of each trial of smaller limits to the one before, down to leastShare of the problem's.
	shrinkage  = 0.85
	leastShare = 0.005
)

// operatingPoint returns the absolute (x, u, d).
func (p Problem) operatingPoint() []float64 {
	origin := p.form.Origin
	return slices.Concat(origin.State, origin.Input, origin.Disturbance)
}

// region returns the absolute (x, u, d) that the hard limits allow.
func (p Problem) region() dynamics.Region {
	point := p.operatingPoint()
	var rows ocp.Halfspaces
	add := func(normal []float64, room float64) { rows.Append(normal, room+floats.Dot(normal, point)) }
	for _, l := range p.form.Limits {
		if l.Set != formulate.RateSet && l.Weight == 0 {
			normal := make([]float64, len(point))
			copy(normal, slices.Concat(l.State, l.Input, l.Disturbance))
			add(normal, l.Room)
		}
	}
	f := &p.form.Forecast
	for j, lower := range f.Lower {
		at := len(point) - len(f.Lower) + j
		add(linalg.Axis(len(point), at, 1), f.Upper[j])
		add(linalg.Axis(len(point), at, -1), -lower)
	}
	return dynamics.NewRegion(len(point), rows.Normals, rows.Offsets)
}

// statedDisturbance returns a zonotope that holds the stated EW: the image of the box around W.
func (p Problem) statedDisturbance() (center []float64, generators [][]float64, err error) {
	n, _ := p.Dims()
	stated := &p.stated
	center = make([]float64, n)
	if stated.W.Dim() == 0 {
		return center, nil, nil
	}
	rows, err := halfspacesOf(stated.W)
	if err != nil {
		return nil, nil, err
	}
	e := stated.E
	if e == nil {
		e = linalg.Identity(n)
	}
	for j, side := range dynamics.NewRegion(stated.W.Dim(), rows.Normals, rows.Offsets).Box {
		column := mat.Col(nil, j, e)
		floats.AddScaled(center, side.Center(), column)
		generators = append(generators, linalg.Times(side.Radius(), column))
	}
	return center, generators, nil
}

// sampling returns how finely the plant is integrated in the proofs.
func (p Problem) sampling(region dynamics.Region) (dynamics.Sampling, error) {
	n, m := p.Dims()
	_, generators, err := p.statedDisturbance()
	if err != nil {
		return dynamics.Sampling{}, err
	}
	disturbance := make([]float64, n)
	for _, generator := range generators {
		for i, entry := range generator {
			disturbance[i] += math.Abs(entry)
		}
	}
	point := p.operatingPoint()
	weights := make([]float64, len(point))
	for i := range n {
		weights[i] = p.form.Q.At(i, i)
	}
	for i := range m {
		weights[n+i] = p.form.R.At(i, i)
	}
	sampling, err := p.nonlinear.Sampling(point, region.Scale(point, weights), disturbance)
	if err != nil {
		return sampling, kindError{ErrLimit, err}
	}
	return sampling, nil
}

// boundRemainder bounds what the linear model leaves out of each state's step, over a region.
func (p *Problem) boundRemainder(region dynamics.Region, splits int) error {
	sampling, err := p.sampling(region)
	if err != nil {
		return err
	}
	n, m := p.Dims()
	point := p.operatingPoint()
	jacobian := linalg.Padded(p.a, n, len(point))
	linalg.Place(jacobian, 0, n, p.b)
	if bd := p.form.Forecast.Bd; bd != nil {
		linalg.Place(jacobian, 0, n+m, bd)
	}
	model := dynamics.Linear{Point: point, Next: point[:n], Jacobian: jacobian}
	bounds, err := p.nonlinear.NewStepper(sampling).Range(model, region, splits)
	p.remainderLower = column(bounds, func(b interval.Interval) float64 { return b.Lo })
	p.remainderUpper = column(bounds, func(b interval.Interval) float64 { return b.Hi })
	return err
}

// coverRemainder widens W by the remainder within the limits.
func (p *Problem) coverRemainder() error {
	if p.remainderLower != nil {
		return p.widen()
	}
	err := p.boundRemainder(p.region(), remainderSplits)
	var unbounded dynamics.UnboundedError
	switch {
	case errors.Is(err, ErrLimit):
		return err
	case errors.As(err, &unbounded):
		return fail(ErrAssumption, `%w, or choose "tube": "proved"`, err)
	case err != nil:
		return fail(ErrAssumption, "%w. %s", err, p.shrinkingAdvice())
	}
	return p.widen()
}

// widen adds the box of the remainder to the stated EW, and formulates the problem again.
func (p *Problem) widen() error {
	n, _ := p.Dims()
	if len(p.remainderLower) != n || len(p.remainderUpper) != n {
		return errMisfit
	}
	stated := &p.stated
	rows, err := halfspacesOf(stated.W)
	if err != nil {
		return err
	}
	spec := &p.spec
	spec.E = nil
	lower, upper := make([]float64, n), make([]float64, n)
	own := stated.W.Dim()
	if ownLower, ownUpper := rows.Box(own); own > 0 && stated.E == nil && ownLower != nil {
		lower, upper = ownLower, ownUpper
		rows, own = ocp.Halfspaces{}, 0
	}
	var both ocp.Halfspaces
	for i, normal := range rows.Normals {
		both.Append(slices.Concat(normal, make([]float64, n)), rows.Offsets[i])
	}
	for i := range n {
		side := interval.Interval{Lo: lower[i], Hi: upper[i]}
		if p.remainderUpper[i] > p.remainderLower[i] {
			side = side.Add(interval.Interval{Lo: p.remainderLower[i], Hi: p.remainderUpper[i]})
		}
		both.Append(linalg.Axis(own+n, own+i, 1), side.Hi)
		both.Append(linalg.Axis(own+n, own+i, -1), -side.Lo)
	}
	if own > 0 {
		e := linalg.Padded(linalg.Identity(n), n, own+n)
		if stated.E != nil {
			e = linalg.Padded(stated.E, n, own+n)
		}
		linalg.Place(e, 0, own, linalg.Identity(n))
		spec.E = e
	}
	spec.W, err = both.Set(own + n)
	if err != nil {
		return classify(err)
	}
	return p.formulate()
}

// fitAdvice ends the error that the tube does not fit.
func (p Problem) fitAdvice() string {
	if p.nonlinear == nil || p.isProved() {
		return p.tuningAdvice()
	}
	return p.tuningAdvice() + ". Here W includes all that the linear model leaves out within the limits. " + p.shrinkingAdvice()
}

// shrinkingAdvice says how far the limits would have to shrink for the linear controller's tube to fit.
func (p Problem) shrinkingAdvice() string {
	const other = `"tube": "proved" plans on the true dynamics, and needs no such bound`
	point, whole := p.operatingPoint(), p.region()
	n, m := p.Dims()
	shrinks := p.nonlinear.Curved[:n+m] // the other variables add little to the remainder
	for share := shrinkage; share > leastShare && slices.Contains(shrinks, true); share *= shrinkage {
		region := dynamics.Region{Box: slices.Clone(whole.Box), Rows: whole.Rows, Offsets: whole.Offsets}
		var texts []string
		form := *p.form
		form.Limits = slices.Clone(form.Limits)
		for j, side := range whole.Box[:n+m] {
			if !shrinks[j] {
				continue
			}
			side = interval.Interval{Lo: point[j] + share*(side.Lo-point[j]), Hi: point[j] + share*(side.Hi-point[j])}
			region.Box[j] = side
			texts = append(texts, fmt.Sprintf("%.4g ≤ %s ≤ %.4g", side.Lo, p.nonlinear.Names[j], side.Hi))
			for _, sign := range []float64{-1, 1} {
				row := linalg.Axis(n+m, j, sign)
				room := max(sign*(side.Lo-point[j]), sign*(side.Hi-point[j]))
				limit := formulate.Limit{
					Set:    formulate.MixedSet,
					Normal: row,
					State:  row[:n],
					Input:  row[n:],
					Room:   room,
				}
				limit.Disturbance = make([]float64, len(point)-n-m)
				form.Limits = append(form.Limits, limit)
			}
		}
		if p.fitsWithin(region, form) {
			return fmt.Sprintf("The tube fits once the limits shrink to %.2g%% of their distance from the operating "+
				"point: %s. Or %s",
				100*share, strings.Join(texts, ", "), other)
		}
	}
	return "No smaller limits were found that the tube fits, so shrink W or the parameters' ranges, or tune K. Or " + other
}

// fitsWithin reports whether a formulation has room for its tube, with the remainder over a region.
func (p Problem) fitsWithin(region dynamics.Region, form formulate.Spec) bool {
	if p.boundRemainder(region, adviceSplits) != nil || p.widen() != nil {
		return false
	}
	form.E, form.W = p.form.E, p.form.W
	_, err := formulate.New(form, p.spec.N)
	return err == nil
}
