package formulate

import (
	"errors"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/tube"
)

const (
	// tubeAccuracy is the share of a limit that Z may take without need, when no ε is given. The closed loop
	// magnifies it, so it is well below the 1% by which a change of units may show.
	tubeAccuracy = 1e-3
	// Z's facets are listed while they are cheap and could serve a map. In the plane that is a sort;
	// beyond it, their number grows as a power of the number of terms.
	maxPlanarFacets = 10_000
	maxSolidFacets  = 500
)

// findZ computes the robust positively invariant set of the error (4).
func (d *Design) findZ() error {
	var accuracy ocp.Halfspaces
	for _, l := range d.Limits {
		accuracy.Append(underGain(d.Row(l), d.Gain), tubeAccuracy*l.Room)
	}
	e, w := d.plannedDisturbance()
	if e != nil && !linalg.Finite(e) {
		return fail(ErrUnstable, "over a delay of %d steps the plant's state grows past all bounds; shorten the delay",
			d.Delay)
	}
	closed := d.ClosedLoop(d.Gain)
	if !d.needsStableGain() {
		closed.Zero() // nothing disturbs the plant, so Z is {0} for any gain
	}
	// The heavy weight of a setpoint can magnify Z's excess a few hundred times,
	// so there no ε in the user's units will do.
	var err error
	if d.Z, err = d.minimalSet(closed, e, w, accuracy, !d.Tracking); err != nil {
		return fmt.Errorf("the tube Z: %w", err)
	}
	return d.listDisturbances(e, w)
}

// listDisturbances keeps the facets of e·w, unless they are too many.
func (d *Design) listDisturbances(e mat.Matrix, w geom.Polyhedron) (err error) {
	if e != nil {
		w, err = w.Image(e)
	}
	if err == nil {
		_, _, err = w.Halfspaces()
	}
	if err == nil {
		d.Disturbances = w
	}
	if errors.Is(err, geom.ErrLimit) {
		return nil
	}
	return err
}

// chooseTube is the one place that asks which tube the Spec wants. Without disturbances all are the same.
func (d *Design) chooseTube() error {
	if !d.Growing || !d.Disturbed() {
		d.Tube = tube.Rigid{Z: d.Z.Set(), Gain: d.Gain}
		return nil
	}
	w, err := d.PlannedDisturbance()
	d.Tube = tube.Growing{W: w, Gain: d.Gain, Closed: d.ClosedLoop(d.Gain)}
	return err
}

func (d *Design) listFacets() (err error) {
	limit := maxSolidFacets
	if d.Z.Set().Dim() <= 2 {
		limit = maxPlanarFacets
	}
	d.ZFacets, err = d.Tube.StartFacets(limit)
	return err
}
