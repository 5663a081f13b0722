package formulate

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/tube"
)

// The real (planning state, input) differs from a stage of the plan by the sum of three errors: the tube's, the
// disturbances during the delay, and the observer's. Each is a tube.Series. Each limit gives up their supports.

// fitTolerance is the share of a limit that the tube must leave. Less is lost in the solvers' tolerances.
const fitTolerance = 1e-6

// ErrTight says that the tube uses up a limit.
var ErrTight = errors.New("the tube does not fit")

// rows returns the limits as rows on the planning state and the input.
func (s *Spec) rows() [][]float64 {
	var rows [][]float64
	for _, l := range s.Limits {
		rows = append(rows, s.Row(l))
	}
	return rows
}

// fixedErrors returns the errors that no tube gain changes: that of the delay, and then any observer's.
func (d *Design) fixedErrors() ([]tube.Series, error) {
	n, m, size := d.Dims()
	onState := linalg.Padded(linalg.Identity(n), size+m, n)
	disturbance, err := imageOf(d.stateDisturbance())
	all := []tube.Series{{Map: onState, Step: d.A, Set: disturbance, Terms: d.Delay}}
	if d.Observed() {
		all = append(all, tube.Series{Map: onState, Set: d.Observer.Error, Terms: 1})
	}
	return all, err
}

// longRunError is the error that the tube tends to.
func (d *Design) longRunError() tube.Series { return tube.Rigid{Z: d.Z.Set(), Gain: d.Gain}.Error() }

// FixedMargins returns what each limit gives up whatever the tube gain.
func (d *Design) FixedMargins() ([]float64, error) {
	fixed, err := d.fixedErrors()
	if err != nil {
		return nil, err
	}
	return tube.Margins(d.rows(), 0, fixed...)[0], nil
}

// tighten takes the margins of the long run off each limit, so that it holds for the real signals.
func (d *Design) tighten() error {
	fixed, err := d.fixedErrors()
	if err != nil {
		return err
	}
	d.Margins = tube.Margins(d.rows(), 0, append(fixed, d.longRunError())...)[0]
	floats.Add(d.Margins, d.longRunForecastMargins())
	d.Offsets = d.offsetsLess(d.Margins)
	if _, scale := d.Tightest(); !(scale > 1+fitTolerance) {
		return ErrTight
	}
	return nil
}

func (d *Design) offsetsLess(margins []float64) []float64 {
	offsets := make([]float64, len(margins))
	for i, margin := range margins {
		offsets[i] = d.Limits[i].Room - margin
	}
	return offsets
}

// offsetsFor returns what the errors leave of each limit, at the stages 0 to last.
func (d *Design) offsetsFor(last int, errors []tube.Series) [][]float64 {
	offsets := tube.Margins(d.rows(), last, errors...)
	unseen := d.unseenMargins()
	for k, margins := range offsets {
		floats.Add(margins, unseen)
		offsets[k] = d.offsetsLess(margins)
	}
	return offsets
}

// offsetsByStage returns the tightened offsets for the stages 0 to N, or just one list if all stages have the same.
func (d *Design) offsetsByStage() ([][]float64, error) {
	if !d.DependsOnHorizon() {
		return [][]float64{d.Offsets}, nil
	}
	offsets, err := d.OffsetsBeforeForecast(d.Horizon)
	if err != nil {
		return nil, err
	}
	for k, margins := range d.ForecastMargins(d.Horizon).OverRange {
		floats.Sub(offsets[k], margins)
	}
	return offsets, nil
}

// OffsetsBeforeForecast returns the tightened offsets for the stages 0 to last, without the ForecastMargins.
func (d *Design) OffsetsBeforeForecast(last int) ([][]float64, error) {
	fixed, err := d.fixedErrors()
	if err != nil {
		return nil, err
	}
	return d.offsetsFor(last, append(fixed, d.Tube.Error())), nil
}

// OffsetsDuringDelay returns, for each step before the first input acts,
// what the errors up to then leave of each limit.
func (d *Design) OffsetsDuringDelay() ([][]float64, error) {
	fixed, err := d.fixedErrors()
	if err != nil || d.Delay == 0 {
		return nil, err
	}
	delay := &fixed[0]
	delay.Terms = 0
	delay.Grows = true
	return d.offsetsFor(d.Delay-1, fixed), nil
}

// Tightest returns the limit of which the tube takes the largest share, and the multiple of the disturbances that
// would take all of it. Without such a limit they are −1 and +Inf.
// A limit through the origin has no share, as the plan can keep clear of it. Nor has a soft one.
func (d *Design) Tightest() (worst int, scale float64) {
	worst, scale = -1, math.Inf(1)
	for i, l := range d.Limits {
		if !l.IsSoft() && l.Room > 0 && d.Margins[i] > 0 && l.Room/d.Margins[i] < scale {
			worst, scale = i, l.Room/d.Margins[i]
		}
	}
	return worst, scale
}

// Section returns the set in which the real (x, u) lies about the nominal (q, v) of a stage.
// A negative stage stands for the long run.
func (d *Design) Section(stage int) (geom.Sum, error) {
	fixed, err := d.fixedErrors()
	if err != nil {
		return geom.Sum{}, err
	}
	own := d.longRunError()
	if stage >= 0 {
		own = d.Tube.Error()
	}
	n, _, size := d.Dims()
	all := append([]tube.Series{own}, fixed...)
	for i := range all {
		withoutLastInput := slices.Delete(linalg.Rows(all[i].Map), n, size)
		all[i].Map = linalg.FromRows(withoutLastInput)
	}
	return tube.Section(stage, all...)
}
