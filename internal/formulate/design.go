package formulate

import (
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/riccati"
	"github.com/tubempc/tubempc/internal/scaled"
	"github.com/tubempc/tubempc/internal/tube"
)

// Computed is what takes time to compute, or could round differently another time. It is what gets saved.
// Gains and sets are on the planning state.
type Computed struct {
	Gain, LQR, CostToGo *mat.Dense // K, the terminal gain, and P
	Observer            Observer
	// Z is the robust positively invariant set of the error. Every tube tends to it in the long run.
	Z            geom.MinimalInvariantSet
	ZFacets      geom.Polyhedron // zero if Z is implicit, or no part of the QP
	Disturbances geom.Polyhedron // of the planning state; zero if its facets are too many
	// Margins is what each limit gives up in the long run, and Offsets what that leaves.
	// Both are kept, as a small margin is lost in a huge limit.
	Margins, Offsets []float64
	Steady           Steady
	// Rejection is (X_d, U_d), the steady state that holds the outputs against each measured disturbance.
	Rejection *mat.Dense
	// Maximal is the terminal set, on (q̃, θ), unless the Spec gives one or asks for none.
	Maximal geom.MaximalInvariantSet
	// Horizon is the N of the terminal set, on which that of a growing tube depends.
	Horizon int
}

// Design is a Spec with its gains, its sets and its QP. It is immutable once made.
type Design struct {
	Spec
	Computed
	Tube  tube.Tube
	Model *ocp.Model
	// TerminalLimits has, for each terminal row of the Model, the limit that it is at stage N, or NoLimit.
	TerminalLimits []int

	// Cover is there for an uncertain plant, and the other two for the scaled tube.
	Cover  Cover
	Fit    *scaled.Fit
	Tables *scaled.Design

	a, b *mat.Dense // the plant of the planning state
	cost riccati.Cost
}

func newDesign(spec Spec) *Design {
	d := &Design{Spec: spec}
	d.a, d.b, d.cost = spec.Planned()
	return d
}

// run calls each step until one fails.
func run(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// Gains returns a design with only the gains and the observer, which do not need the tube to fit.
func Gains(spec Spec) (*Design, error) {
	d := newDesign(spec)
	return d, run(d.coverUncertainty, d.findGains, d.findObserver)
}

// New designs a controller. If the tube does not fit, the error is ErrTight, and the design has its Margins.
func New(spec Spec, horizon int) (*Design, error) {
	d, err := Gains(spec)
	if err != nil {
		return nil, err
	}
	d.Horizon = horizon
	if d.IsScaled() {
		return d, d.designScaled()
	}
	return d, run(d.checkDecrease, d.findZ, d.chooseTube, d.findSteady, d.findRejection, d.tighten,
		d.listFacets, d.findTerminal, d.buildModel)
}

// Restore returns the design that was saved as c, or an error if c does not belong to the spec.
func Restore(spec Spec, c Computed) (*Design, error) {
	d := newDesign(spec)
	d.Computed = c
	return d, run(d.coverUncertainty, d.checkShapes, d.restoreScaled, d.chooseTube, d.buildModel)
}

// DependsOnHorizon reports whether the terminal set does. It does if the margins differ by stage.
func (d *Design) DependsOnHorizon() bool { return d.Tube.Error().Grows || d.Forecast.Bounded() }

// ForHorizon returns the design for another N, which is d itself unless it DependsOnHorizon.
func (d *Design) ForHorizon(horizon int) (*Design, error) {
	if horizon == d.Horizon || !d.DependsOnHorizon() {
		return d, nil
	}
	other := *d
	other.Horizon = horizon
	return &other, run(other.findTerminal, other.buildModel)
}

// WithoutTerminalSet returns the design for a horizon whose last state only keeps its limits.
func (d *Design) WithoutTerminalSet(horizon int) (*Design, error) {
	other := *d
	other.Horizon = horizon
	other.NoTerminal = true
	other.ControlHorizon = 0
	return &other, other.buildModel()
}

// ClosedLoop returns A + B·gain, on the planning state.
func (d *Design) ClosedLoop(gain mat.Matrix) *mat.Dense {
	return linalg.Sum(d.a, linalg.Product(d.b, gain))
}

// buildModel states the QP.
func (d *Design) buildModel() error {
	qp := ocp.Definition{
		A:              d.a,
		B:              d.b,
		Cost:           d.cost,
		P:              d.CostToGo,
		LQR:            d.LQR,
		Stationary:     d.P == nil,
		Steady:         d.Steady.freeBasis(),
		SteadyLimits:   d.steadyLimits(),
		Z:              d.Tube.Start(),
		Gain:           d.Gain,
		Regularisation: d.Regularisation,
		Updated:        d.Steady.Fixed || d.Forecast.Taken,
		Soft:           d.HasSoftLimits(),
		Invariant:      !d.NoTerminal,
	}
	if err := d.fixLaterMoves(&qp); err != nil {
		return err
	}
	qp.Limits.Normals = d.rows()
	qp.Limits.Offsets = d.Offsets
	byStage, err := d.offsetsByStage()
	if err != nil {
		return err
	}
	if len(byStage) > 1 {
		qp.Offsets = byStage
	}
	terminal, err := d.terminalRows(byStage[len(byStage)-1])
	if err != nil {
		return err
	}
	d.TerminalLimits = nil
	for _, row := range terminal {
		qp.Terminal.Append(row.normal, row.offset)
		d.TerminalLimits = append(d.TerminalLimits, row.limit)
	}
	if qp.Soft {
		for _, l := range d.Limits {
			qp.Softness = append(qp.Softness, l.softness())
		}
		for _, row := range terminal {
			qp.TerminalSoftness = append(qp.TerminalSoftness, row.softness)
		}
	}
	if qp.ZFacets, err = ocp.HalfspacesOf(d.ZFacets); err != nil {
		return err
	}
	if d.Model, err = ocp.NewModel(qp); err != nil {
		return err
	}
	return d.tabulateScaled()
}

// fixLaterMoves sets the law that follows the control horizon.
// Holding the input would break the argument that the shifted plan is a plan, so with a terminal set it is the LQR law.
func (d *Design) fixLaterMoves(qp *ocp.Definition) error {
	if d.ControlHorizon == 0 {
		return nil
	}
	n, m, size := d.Dims()
	qp.FreeMoves = d.ControlHorizon
	qp.FixedGain = d.LQR
	switch {
	case d.holdsInput():
		qp.FixedGain = mat.NewDense(m, size, nil)
		linalg.Place(qp.FixedGain, 0, n, linalg.Identity(m))
		qp.Stationary = false
	case d.DependsOnHorizon() && !mat.Equal(d.Gain, d.LQR):
		return fail(ErrAssumption, "past the control horizon a plan follows the LQR law, "+
			"so it cannot answer a disturbance with the given K there. Leave out K or the control horizon")
	}
	return nil
}

// holdsInput reports whether the input is held past the control horizon. The planning state then has the last input.
func (s *Spec) holdsInput() bool { return s.ControlHorizon > 0 && s.NoTerminal && s.Rates }

func hasShape(m *mat.Dense, rows, columns int) bool {
	return m != nil && m.RawMatrix().Rows == rows && m.RawMatrix().Cols == columns && linalg.Finite(m)
}

// checkShapes checks saved parts against the Spec.
func (d *Design) checkShapes() error {
	n, m, size := d.Dims()
	outputs, _ := d.C.Dims()
	absentOrOfSize := func(set geom.Polyhedron) bool { return set.Dim() == 0 || set.Dim() == size }
	steady, observer := &d.Steady, &d.Observer
	for _, fits := range []bool{
		hasShape(d.Gain, m, size) && hasShape(d.LQR, m, size) && hasShape(d.CostToGo, size, size),
		d.Z.Set().Dim() == size && absentOrOfSize(d.ZFacets) && absentOrOfSize(d.Disturbances),
		len(d.Margins) == len(d.Limits) && len(d.Offsets) == len(d.Limits) && linalg.AllFinite(d.Offsets),
		1 <= d.Horizon && d.Horizon <= ocp.MaxHorizon,
		d.NoTerminal || d.IsScaled() || d.Terminal.Dim() != 0 || d.Maximal.Set().Dim() == size+steady.size(),
		(steady.Basis != nil) == d.Tracking && (!steady.Fixed || d.Tracking && d.NoTerminal),
		!d.Tracking || hasShape(steady.Basis, size+m, m) && hasShape(steady.Target, m, outputs),
		!d.Tracking || hasShape(steady.Residual, outputs, outputs),
		d.Forecast.Bd == nil || hasShape(d.Rejection, size+m, d.Forecast.Disturbances()),
		!d.Observed() || hasShape(observer.Gain, n, d.V.Dim()),
		!d.Observed() || observer.Error.Dim() == n && observer.Innovations.Dim() == d.V.Dim(),
	} {
		if !fits {
			return errMisfit
		}
	}
	if d.needsStableGain() && linalg.SpectralRadius(d.ClosedLoop(d.LQR)) >= 1 {
		return errMisfit
	}
	return nil
}

var errMisfit = fail(ocp.ErrInvalid, "its parts do not fit together")
