package inspect

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/tubempc"
)

// Allowed returns the stacked (x, u) that keep X, U, Y and XU, soft or not, with d at the origin's.
// It is the zero Polyhedron if there is no such limit.
func Allowed(p tubempc.Problem) (geom.Polyhedron, error) {
	f := Form(p)
	set, err := stageSet(f.Limits)
	if err != nil {
		return set, err
	}
	return Absolute(set, slices.Concat(f.Origin.State, f.Origin.Input))
}

// HardLimits returns the limits that no plan may pass.
func HardLimits(p tubempc.Problem) []formulate.Limit {
	return slices.DeleteFunc(slices.Clone(Form(p).Limits), formulate.Limit.IsSoft)
}

// LimitsMove reports whether the room within the limits changes over time: by a measured disturbance, or a moving bound.
func LimitsMove(p tubempc.Problem) bool {
	for name := range p.Scenario() {
		if strings.HasSuffix(name, ".lower") || strings.HasSuffix(name, ".upper") {
			return true
		}
	}
	return Form(p).Forecast.Bd != nil
}

// stageSet returns the deviations (x, u) that keep some limits. It leaves out rates, which are no function of those.
func stageSet(limits []formulate.Limit) (geom.Polyhedron, error) {
	var normals [][]float64
	var offsets []float64
	for _, l := range limits {
		if l.Set != formulate.RateSet {
			normals = append(normals, slices.Concat(l.State, l.Input))
			offsets = append(offsets, l.Room)
		}
	}
	if normals == nil {
		return geom.Polyhedron{}, nil
	}
	return geom.FromHalfspaces(normals, offsets)
}

// Absolute returns a set of deviations from an origin in the user's units. The zero Polyhedron stays as it is.
func Absolute(set geom.Polyhedron, origin []float64) (geom.Polyhedron, error) {
	if set.Dim() == 0 || linalg.IsZero(origin) {
		return set, nil
	}
	return set.Translate(origin)
}

// Mixed reports whether more than X limits the state.
func Mixed(p tubempc.Problem) bool {
	return slices.ContainsFunc(Form(p).Limits, func(l formulate.Limit) bool {
		return l.Set == formulate.OutputSet || l.Set == formulate.MixedSet
	})
}

// States returns the states for which some input keeps X, U, Y and XU, soft or not, and those for which one keeps
// what the tube leaves of them.
func States(sets tubempc.TubeSets) (allowed, tightened geom.Polyhedron, err error) {
	design := parts.Of(sets).Design
	within := func(limits []formulate.Limit) (geom.Polyhedron, error) {
		set, err := DeviationsWithin(limits, len(design.Origin.State))
		if err != nil {
			return set, err
		}
		return Absolute(set, design.Origin.State)
	}
	limits := slices.Clone(design.Limits)
	allowed, err = within(limits)
	if err != nil {
		return allowed, tightened, err
	}
	for i := range limits {
		limits[i].Room = design.Offsets[i]
	}
	tightened, err = within(limits)
	return allowed, tightened, err
}

// DeviationsWithin returns the deviations of n states for which some input keeps the limits, other than on rates.
func DeviationsWithin(limits []formulate.Limit, n int) (geom.Polyhedron, error) {
	both, err := stageSet(limits)
	if err != nil || both.Dim() == 0 {
		return geom.Universe(n), err
	}
	states := make([]int, n)
	for i := range states {
		states[i] = i
	}
	projected, err := both.Project(states...)
	if err != nil {
		return projected, fmt.Errorf("%w: eliminating the inputs from the limits: %w", tubempc.ErrLimit, err)
	}
	return projected, nil
}
