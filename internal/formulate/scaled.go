package formulate

import (
	"errors"
	"slices"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/scaled"
	"github.com/tubempc/tubempc/internal/tune"
	"github.com/tubempc/tubempc/internal/uncertain"
)

// Package scaled has the controller of the scaled tube. The rest of such a Design describes that tube about a plan at
// rest: it is the growing tube for W and the channels at their size there, with no terminal set.
// Its QP serves recovery.

// IsScaled reports whether the controller is that of package scaled. Without uncertainty that tube is the growing one.
func (s *Spec) IsScaled() bool { return s.Scaled && s.Uncertain != nil }

// scaledProblem states the problem of package scaled, on the planning state.
func (d *Design) scaledProblem() (*scaled.Problem, error) {
	n, m, size := d.Dims()
	spread := func(row, onLastInput []float64) []float64 {
		return slices.Concat(row[:n], onLastInput[:size-n], row[n:])
	}
	w, err := d.Cover.Own.Image(linalg.Padded(linalg.Identity(n), size, n))
	if err != nil {
		return nil, err
	}
	rays, err := d.Rays()
	if err != nil {
		return nil, err
	}
	p := &scaled.Problem{
		A:            d.a,
		B:            d.b,
		W:            w,
		Delay:        d.Delay,
		Cost:         d.cost,
		Steady:       d.Steady.Basis,
		SteadyWeight: defaultOffsetWeight,
		Rays:         rays,
		Units:        spread(d.Cover.Units, d.Cover.Units[n:]),
	}
	if d.P != nil {
		p.P = d.CostToGo
	}
	for _, l := range d.Limits {
		limit := scaled.Limit{Row: d.Row(l), Offset: l.Room, Softness: l.softness(), OnGivenInput: l.OnGivenInput()}
		p.Limits = append(p.Limits, limit)
	}
	for _, c := range d.Cover.Channels {
		planned := uncertain.Channel{Name: c.Name, Constants: c.Constants}
		for _, g := range c.Generators {
			planned.Generators = append(planned.Generators, slices.Concat(g, make([]float64, size-n)))
		}
		for _, row := range c.Rows {
			planned.Rows = append(planned.Rows, spread(row, make([]float64, m)))
		}
		p.Channels = append(p.Channels, planned)
	}
	return p, nil
}

// RateScaled sets Fit for the gain that the design has, or with search for the best one that a search from there finds.
func (d *Design) RateScaled(search bool) error {
	p, err := d.scaledProblem()
	if err != nil {
		return err
	}
	if search {
		d.Fit, err = p.FindGain(d.Gain, d.Horizon, d.Progress)
	} else {
		d.Fit, err = p.Rate(d.Gain)
	}
	if errors.Is(err, scaled.ErrTooSlow) {
		return fail(geom.ErrLimit, "%w: a pole of A + BK is too near 1; sample more slowly, or give a faster K", err)
	}
	if err != nil {
		return err
	}
	d.Gain = d.Fit.Gain
	return nil
}

// designScaled is New for the scaled tube. If that does not fit, the error is ErrTight, and the design has its Fit.
func (d *Design) designScaled() error {
	if err := run(d.findSteady, func() error { return d.RateScaled(d.K == nil) }); err != nil {
		return err
	}
	if err := d.TightenScaled(); err != nil {
		return errors.Join(err, d.findZ(), d.chooseTube()) // a Law needs some sets even so
	}
	return run(d.lumpAtRest, d.findZ, d.chooseTube, d.buildModel)
}

// TightenScaled takes what the Fit needs at rest off each limit.
func (d *Design) TightenScaled() error {
	d.Margins = make([]float64, len(d.Limits))
	for i := range d.Margins {
		d.Margins[i] = d.Fit.Margin(i)
	}
	d.Offsets = d.offsetsLess(d.Margins)
	if !d.Fit.Fits() {
		return ErrTight
	}
	return nil
}

// Rays returns the planning states along which the feasible range is measured.
func (s *Spec) Rays() ([][]float64, error) {
	units, err := s.Units()
	if err != nil {
		return nil, err
	}
	_, _, size := s.Dims()
	a, _, _ := s.Planned()
	var rows []tune.Row
	for i, row := range s.rows() {
		if l := s.Limits[i]; !l.IsSoft() {
			rows = append(rows, tune.Row{State: row[:size], Input: row[size:], Limit: l.Room})
		}
	}
	return tune.Rays(a, rows, units[:size]), nil
}

// restoreScaled sums the tube again, which takes far less than the search for its gain.
func (d *Design) restoreScaled() error {
	if !d.IsScaled() {
		return nil
	}
	if err := d.RateScaled(false); err != nil {
		return err
	}
	if !d.Fit.Fits() {
		return errMisfit
	}
	return d.lumpAtRest()
}

func (d *Design) lumpAtRest() error { return d.lump(d.Fit.AtRest) }

// PlanSections returns the scaled tube about a plan of any length, for a problem without a delay.
func (d *Design) PlanSections(states, inputs [][]float64) ([]geom.Set, error) {
	d, err := d.ForHorizon(len(inputs))
	if err != nil {
		return nil, err
	}
	n, _, _ := d.Dims()
	return d.Tables.Sections(n, func(k, l int) float64 {
		return d.Cover.Channels[l].Bound(d.deviation(states[k][:n], inputs[k]))
	}), nil
}

// tabulateScaled makes the tables of the scaled tube for the design's horizon.
func (d *Design) tabulateScaled() (err error) {
	if d.IsScaled() {
		d.Tables, err = d.Fit.Design(d.Horizon)
	}
	return err
}
