package codegen

import (
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/tubempc"
)

// The C learns what a controller has in three ways. Most of it only sees sizes that are zero, such as THETAS. A small
// branch tests a flag with a plain if, which the compiler folds. A whole part of the solver stands in an #if, which
// [features.resolve] removes, so that nobody has to read or compile it.

func (g *generator) describeFeatures() {
	c := g.ctrl
	w := g.Design
	model := g.Horizon.Model
	paper := c.Method() == tubempc.Paper
	lookup := c.Method() == tubempc.Explicit
	safe := !paper && !lookup
	iterates := c.Iterations() > 0
	online := safe || c.Recovers() || g.ExactGuess || lookup && (g.Float || g.tree.hasGaps())
	// In float the careful method would add a fifth to the flash. It is kept where a stall is likely, or costly.
	careful := !g.Float || w.Tracking || model.Updated || g.hasSlacks() || c.Method() == tubempc.Exact
	g.features = features{
		"SINGLE":      g.Float,
		"PAPER":       paper,
		"EXPLICIT":    lookup,
		"ONLINE":      online,   // the solver serves the whole horizon
		"ALADIN":      iterates, // it serves the stages of Algorithm 1
		"SOLVER":      online || iterates,
		"CAREFUL":     careful,
		"SEARCH":      online && model.FreeStart || iterates,
		"RIGID":       model.FreeStart,
		"MONITOR":     safe && len(g.Setup.Disturbances.Offsets) > 0,
		"ONLY_SHIFTS": g.budget() == 0 && !iterates,
		"SCALED":      w.IsScaled(),
		"RECOVER":     c.Recovers(),
		"TRACKING":    w.Tracking,
		"IN_DOUBLE":   g.Float && g.Diagram.Shifted, // a caller may take the operating point off in double
		"PREVIEW":     g.Diagram.Preview != nil,
		"OBSERVER":    w.Observed(),
		"EXACT_GUESS": g.ExactGuess,
		"FIRST_GUESS": g.Guess != nil,
		"RESCALES":    c.Gamma() < g.huge(),
	}
}

func (g *generator) describeFlags() {
	d := &g.data
	f := g.features
	model := g.Horizon.Model
	d.flag("SINGLE", "Whether the numbers are floats.", g.Float)
	d.flag("RIGID", "Whether the tube is rigid, so that q0 is a variable.", model.FreeStart)
	d.flag("TUBE_GROWS", "Whether the limits are tightened stage by stage.", g.Setup.Tube.Error().Grows)
	d.flag("OWN_GAIN", "Whether the tube gain is not the LQR's.", !mat.Equal(model.Gain, model.LQR))
	d.flag("HAS_CENTER", "Whether the center of (q0, theta) can be other than zero.", g.hasCenter())
	d.flag("MONITOR", "Whether a step checks that the last disturbance was within W.", f["MONITOR"])
	d.flag("ONLY_SHIFTS", "Whether a step that has a plan just follows it.", f["ONLY_SHIFTS"])
	d.flag("RECOVERS", "Whether a step with no plan gives an input all the same.", f["RECOVER"])
	d.flag("HAS_SLACKS", "Whether any QP has soft rows.", g.hasSlacks())
	d.flag("SOFT_LIMITS", "Whether the problem has soft limits.", model.Soft)
	d.flag("OWN_RECOVERY_GAINS", "Whether recovery has gains of its own.", g.recoveryHasOwnGains())
	d.flag("OWN_RECOVERY", "Whether it has those, or other variables w.", g.recoveryHasOwnVariables())
	d.flag("CAREFUL", "Whether the careful method takes over where rounding stalls the fast one.", f["CAREFUL"])
	d.flag("EXACT_METHOD", "Whether a step fails unless its plan is certified optimal.", g.ctrl.Method() == tubempc.Exact)
	d.flag("OBSERVER", "Whether there is an observer.", f["OBSERVER"])
	d.flag("NOISELESS", "Whether no measurement is held against V.", g.Diagram.Noiseless)
	d.flag("INVARIANT", "Whether the terminal set is invariant under the LQR law.", model.Invariant)
	d.flag("UPDATED", "Whether the cost has linear terms, which change from step to step.", model.Updated)
}

func (g *generator) hasCenter() bool {
	return g.features["TRACKING"] || g.features["PREVIEW"] || g.features["RECOVER"] || !g.features["RIGID"]
}

// omitUnread empties the arrays that the controller names only behind a flag that is off.
func (g *generator) omitUnread() {
	d := &g.data
	f := g.features
	d.omitUnless(!f["RECOVER"], "delayed_rows", "delayed_offsets", "delayed_dynamics")
	d.omitUnless(f["MONITOR"], "disturbance_normals", "disturbance_offsets")
	d.omitUnless(g.recoveryHasOwnVariables(), "recovery_center", "recovery_basis")
	d.omitUnless(!f["RIGID"], "first_cost_to_go")
	d.omitUnless(g.Horizon.Model.Thetas > 0, "tail_radii", "tail_on_theta")
	d.omitUnless(g.hasCenter(), "table_gradients")
}
