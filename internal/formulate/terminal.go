package formulate

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/tube"
)

// invarianceTolerance is the share of an offset by which a given terminal set may miss invariance.
// It admits a set that was computed and copied in full precision.
const invarianceTolerance = 1e-9

// The maximal set has about a row for each limit and each step of the slowest time constant, and beyond the plane its
// work grows with their square. Past both of these, a slightly smaller invariant set with few rows takes its place.
const (
	slowTerminalPole = 0.99
	maxExactRows     = 2000
)

// findTerminal computes X_T, or checks the given one. That is part 1 of Assumption 2.
func (d *Design) findTerminal() error {
	if d.NoTerminal || d.IsScaled() {
		return nil
	}
	byStage, err := d.offsetsByStage()
	if err != nil {
		return err
	}
	disturbance, err := d.terminalDisturbance()
	if err != nil {
		return err
	}
	var admissible ocp.Halfspaces // on (q̃, θ) under the LQR law
	var hard []Limit
	for i, l := range d.Limits {
		if l.IsSoft() {
			continue
		}
		row := d.Row(l)
		normal := slices.Concat(underGain(row, d.LQR), ocp.ThetaPart(d.Steady.Basis, row))
		admissible.Append(normal, byStage[len(byStage)-1][i])
		hard = append(hard, l)
	}
	if d.Terminal.Dim() != 0 {
		return d.checkTerminal(hard, admissible, disturbance)
	}
	d.Maximal, err = d.maximalSet(admissible, disturbance)
	if errors.Is(err, geom.ErrEmpty) && d.K != nil && d.DependsOnHorizon() {
		return fail(ErrAssumption, "the terminal set X_T is empty: after %d stages the given K has not damped a "+
			"disturbance enough for the LQR law to take over. Lengthen the horizon, or leave K out", d.Horizon)
	}
	if err != nil {
		return fmt.Errorf("the terminal set X_T: %w", err)
	}
	return nil
}

// maximalSet returns the largest admissible set of (q̃,
// θ) that is invariant under the LQR law, against a disturbance of q̃.
func (d *Design) maximalSet(admissible ocp.Halfspaces, disturbance geom.Sum) (set geom.MaximalInvariantSet, err error) {
	_, _, size := d.Dims()
	dim := size + d.Steady.size()
	steady := d.steadyLimits()
	for i, normal := range steady.Normals {
		admissible.Append(slices.Concat(make([]float64, size), normal), steady.Offsets[i])
	}
	within, err := admissible.Set(dim)
	if err != nil {
		return set, err
	}
	if dim > size {
		if disturbance, err = disturbance.Image(linalg.Padded(linalg.Identity(size), dim, size)); err != nil {
			return set, err
		}
	}
	closed := d.ClosedLoop(d.LQR)
	dynamics := linalg.Identity(dim)
	linalg.Place(dynamics, 0, 0, closed)
	radius := linalg.SpectralRadius(closed)
	if dim > 2 && radius > slowTerminalPole && float64(len(admissible.Offsets)) > maxExactRows*(1-radius) {
		return geom.NearlyMaximalInvariant(dynamics, disturbance, within)
	}
	return geom.MaximalRobustInvariant(dynamics, disturbance, within)
}

// checkTerminal holds the user's set against the tightened limits, and against its own image under the LQR law.
func (d *Design) checkTerminal(limits []Limit, admissible ocp.Halfspaces, disturbance geom.Sum) error {
	const (
		fails = "Assumption 2 fails in its first part: "
		cure  = `Leave it out to get the largest such set, or give up the guarantee with the terminal set "none"`
	)
	for i, normal := range admissible.Normals {
		reach := reachOf(d.Terminal, normal)
		if reach > admissible.Offsets[i]+invarianceTolerance*limits[i].Room {
			shift := limits[i].Bound - limits[i].Room
			return fail(ErrAssumption, fails+"on the given terminal set, the LQR law reaches %.6g where the tube "+
				"leaves %.6g of the limit %s. %s",
				reach+shift, admissible.Offsets[i]+shift, limits[i].Text, cure)
		}
	}
	own, err := ocp.HalfspacesOf(d.Terminal)
	closed := d.ClosedLoop(d.LQR)
	for i, normal := range own.Normals {
		reach := reachOf(d.Terminal, linalg.Apply(closed.T(), normal)) + tube.Support(disturbance, normal)
		if reach > own.Offsets[i]+invarianceTolerance*math.Abs(own.Offsets[i]) {
			return fail(ErrAssumption, fails+"the given terminal set is not invariant under the LQR law, "+
				"which takes its row %d to %.6g against an offset of %.6g. %s", i+1, reach, own.Offsets[i], cure)
		}
	}
	return err
}

// reachOf returns the support of a set that is not empty, which is +Inf where it is unbounded.
func reachOf(set geom.Polyhedron, direction []float64) float64 {
	reach, err := set.Support(direction)
	if err != nil {
		return math.Inf(1)
	}
	return reach
}

// terminalRows returns the rows on (q̃_N, θ), given the limits' offsets at stage N.
func (d *Design) terminalRows(offsets []float64) (rows []terminalRow, err error) {
	_, _, size := d.Dims()
	var set ocp.Halfspaces
	switch {
	case d.NoTerminal || d.IsScaled():
	case d.Terminal.Dim() != 0:
		set, err = ocp.HalfspacesOf(d.Terminal)
	default:
		set, err = ocp.HalfspacesOf(d.Maximal.Set())
	}
	for i, normal := range set.Normals {
		if d.Terminal.Dim() != 0 || !linalg.IsZero(normal[:size]) { // the others are the steady limits
			rows = append(rows, terminalRow{normal: normal, offset: set.Offsets[i], limit: NoLimit})
		}
	}
	return slices.Concat(rows, d.lastStateRows(offsets), d.softSteadyRows()), err
}

// TerminalSet returns X_T in the plant's own states: its section where the last input and the steady state are zero.
func (d *Design) TerminalSet() (geom.Polyhedron, error) {
	if d.Model == nil { // the design stopped short of it
		return geom.Polyhedron{}, nil
	}
	n, _, _ := d.Dims()
	for _, set := range []geom.Polyhedron{d.Terminal, d.Maximal.Set()} {
		if set.Dim() == n {
			return set, nil
		}
	}
	var section ocp.Halfspaces
	for i, normal := range d.Model.Terminal.Normals {
		if !linalg.IsZero(normal[:n]) && (d.NoTerminal || d.TerminalLimits[i] == NoLimit) {
			section.Append(normal[:n], d.Model.Terminal.Offsets[i])
		}
	}
	return section.Set(n)
}
