package codegen

import (
	"errors"
	"slices"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/internal/tube"
	"github.com/tubempc/tubempc/tubempc"
)

// precision holds what differs between double and float.
type precision struct {
	feasible, shift, polish   float64 // see tolerances
	testRounding              float64 // of a limit in the self-test
	limits                    []formulate.Limit
	givenOffsets, givenBounds []float64

	// Only for float: the largest share that a limit gives up, and the magnitudes that this allows for.
	share                          float64
	stateRanges, setpointRanges    []float64
	inputTerms, innovationRounding []float64
	touchingSize                   float64
}

// doublePrecision returns the tolerances of packages activeset, safe and formulate.
func (g *generator) doublePrecision() precision {
	given := g.Diagram.Given.Offsets
	return precision{
		feasible:     activeset.FeasibleTolerance,
		shift:        tube.ShiftTolerance,
		polish:       g.Horizon.Model.Polish,
		testRounding: 1e-8,
		limits:       g.Design.Limits,
		givenOffsets: given,
		givenBounds:  linalg.Times(1+signals.SaturationTolerance, given),
	}
}

const (
	// The ranges of the signals are from leastHeadroom to mostHeadroom times what the problem shows
	// of them: as wide as keeps each limit's margin within cheapShare, which no user should notice.
	leastHeadroom, mostHeadroom = 2, 1024
	cheapShare                  = 1e-3
	// maxShare is the largest margin. Past it the float controller would be another than the one that was designed.
	maxShare = 0.02
	// saturationShare is the part of its margin that saturation keeps clear of a limit, for its own rounding.
	saturationShare = 0.2
	// singleRegularisation is the share of its natural weight that a state gets if the cost does not see it. The
	// input moves by about as much. With that of double, the search in Z could not resolve such a state in float.
	singleRegularisation = 1e-3
)

const singleCure = "Generate it in double, without --float"

// tighten replaces the controller with one whose limits leave room for rounding in float.
func (g *generator) tighten() error {
	if form := g.Design.Spec; g.Horizon.Start.Regularised {
		form.Regularisation = singleRegularisation
		if err := g.redesign(form); err != nil {
			return err
		}
	}
	if err := g.checkConditioning(); err != nil {
		return err
	}
	reach := g.reach()
	r := g.rounding(reach.widened(leastHeadroom))
	for headroom := 2.0 * leastHeadroom; headroom <= mostHeadroom; headroom *= 2 {
		if wider := g.rounding(reach.widened(headroom)); wider.largestShare() <= cheapShare {
			r = wider
		}
	}
	limits, share := g.Design.Limits, r.largestShare()
	if !(share <= maxShare) {
		return fail(tubempc.ErrNumerical, "the problem is too ill-conditioned for float: rounding could take %.2g%% of what the tube leaves of the limit %s, and %g%% is allowed. %s",
			100*share, limits[max(slices.Index(r.shares, share), 0)].Text, 100*maxShare, singleCure)
	}
	p := precision{
		feasible:           r.feasible,
		shift:              r.shift,
		polish:             r.feasible,
		testRounding:       fourRoundings,
		limits:             limits,
		share:              share,
		stateRanges:        r.ranges.signals[:g.Diagram.Used.Len],
		setpointRanges:     r.ranges.setpoints,
		inputTerms:         r.inputTerms,
		innovationRounding: r.innovation,
		touchingSize:       r.touchingSize,
	}
	form := g.Design.Spec
	form.Limits = slices.Clone(limits)
	for i, l := range limits {
		margin := r.shares[i] * g.Horizon.Model.StageRows.Scales[i]
		if l.OnGivenInput() && l.Room == 0 { // the loop must be able to rest on it, and saturation keeps it exactly
			margin = 0
		}
		if form.Limits[i].Room -= margin; l.OnGivenInput() && !l.IsSoft() {
			p.givenOffsets = append(p.givenOffsets, l.Room-saturationShare*margin)
		}
		if margin > 0 && l.Room == 0 && !form.Tracking {
			return fail(tubempc.ErrNumerical, "the problem is too ill-conditioned for float: the limit %s passes through the origin, which leaves no room for rounding. %s", l.Text, singleCure)
		}
	}
	p.givenBounds = p.givenOffsets
	g.precision = p
	if err := g.redesign(form); errors.Is(err, tubempc.ErrInfeasible) {
		return fail(tubempc.ErrInfeasible, "the start has no plan once the limits give up %.2g%% for rounding in float. Start farther from the limits and from the edge of the feasible set, "+
			"or generate the code in double, without --float", 100*share)
	} else if err != nil {
		return fail(tubempc.ErrNumerical, "the problem is too ill-conditioned for float. %s. Once the limits give up %.2g%% for rounding: %w", singleCure, 100*share, err)
	}
	return nil
}

func (g *generator) redesign(form formulate.Spec) (err error) {
	if form.Terminal.Dim() != 0 {
		if form.Terminal, err = form.Terminal.Scale(1 - g.precision.share); err != nil {
			return err
		}
	}
	return g.restart(&form)
}
