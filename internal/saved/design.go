package saved

import (
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Design binds what was computed for a problem. While loading, spec and horizon are those of the problem just loaded.
func (r *Record) Design(c *formulate.Computed, spec *formulate.Spec, horizon int) {
	r.Part("Z", &c.Z, true)
	r.Set("ZFacets", &c.ZFacets)
	r.Set("disturbances", &c.Disturbances)
	r.Part("maximal", &c.Maximal, c.Maximal.Set().Dim() != 0)
	r.Dense("K", &c.Gain)
	r.Dense("LQR", &c.LQR)
	r.Dense("P", &c.CostToGo)
	r.Floats("margins", &c.Margins)
	r.Floats("offsets", &c.Offsets)
	r.Int("horizon", &c.Horizon)

	r.Dense("L", &c.Observer.Gain)
	r.Part("estimationError", &c.Observer.Error, c.Observer.Gain != nil)
	r.Set("innovations", &c.Observer.Innovations)

	r.Dense("steadyBasis", &c.Steady.Basis)
	r.Dense("steadyTarget", &c.Steady.Target)
	r.Dense("steadyResidual", &c.Steady.Residual)
	r.Bool("steadyFixed", &c.Steady.Fixed)
	r.Dense("rejection", &c.Rejection)

	if r.Version == 1 {
		c.Horizon = horizon
		r.offsetsOfVersion1(c, spec)
	}
}

// offsetsOfVersion1 takes the offsets from X ⊖ Z and U ⊖ KZ, whose rows were all the limits that there were.
func (r *Record) offsetsOfVersion1(c *formulate.Computed, spec *formulate.Spec) {
	for _, key := range []string{"tightenedX", "tightenedU"} {
		var set geom.Polyhedron
		r.Set(key, &set)
		rows, _ := ocp.HalfspacesOf(set) // if it has none, the count does not fit
		c.Offsets = append(c.Offsets, rows.Offsets...)
	}
	for i, l := range spec.Limits {
		if i < len(c.Offsets) {
			c.Margins = append(c.Margins, l.Room-c.Offsets[i])
		}
	}
}
