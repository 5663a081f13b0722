package codegen

import (
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/safe"
	"github.com/tubempc/tubempc/internal/searchtree"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/internal/tube"
)

// tolerance is a constant of the C. In double it is that of the Go, where its reason is given.
// In float it stands about as far above rounding as seven digits leave room for.
type tolerance struct {
	name          string
	double, float float64
	about         string
}

// These are multiples of the rounding of a float.
const (
	twoRoundings  = 2 * unitRounding
	fourRoundings = 4 * unitRounding
)

// singleMagnitude is the largest number that float takes.
const singleMagnitude = 1e12

// singleMisses is the further rounds that refinement gets in float, whose errors jump about near the tolerance.
const singleMisses = 7

// tolerances lists them all. Those on which the limits depend come from p, which has tightened the limits for them.
func tolerances(p precision) []tolerance {
	return []tolerance{
		{"MAX_MAGNITUDE", kernel.MaxMagnitude, singleMagnitude,
			"Keeps the squares of a vector's entries, times any sane weight, from overflowing."},

		{"FEASIBLE_TOLERANCE", activeset.FeasibleTolerance, p.feasible,
			"The share of its limit by which the solver's plan may pass a row."},
		{"LOOSE_TOLERANCE", activeset.FeasibleTolerance, 3 * p.feasible,
			"The same, once refinement gains no more. It is below SHIFT_TOLERANCE."},
		{"POLISH", p.polish, p.polish,
			"The violation above which even a feasible plan is refined once."},
		{"GAP_TOLERANCE", activeset.GapTolerance, 2e-5,
			"The duality gap, as a share of the cost, that certifies a point as optimal."},
		{"GAP_FLOOR", activeset.GapFloor, 2e-6,
			"The gap that rounding leaves however small the cost, as a share of the squared size of the data."},
		{"NEGLIGIBLE_RELEASE", activeset.NegligibleRelease, 1e-6,
			"The move of a row, as a share of its limit, below which its negative multiplier counts as zero."},
		{"MULTIPLIER_ROUNDING", activeset.MultiplierRounding, 1e-6,
			"The error of a multiplier, as a share of the whole cost."},
		{"CANCELLED_PIVOT", activeset.CancelledPivot, 1e-6,
			"The squared sine of the angle below which the fast method takes a row as a combination of the working set."},
		{"NEGLIGIBLE_SHARE", activeset.NegligibleShare, 1e-4,
			"The coefficient below which a row takes no real part in a dependence."},
		{"UNBOUNDED_DUAL", activeset.UnboundedDual, 1e9,
			"The ratio of the cost to the size of the data past which the dual counts as unbounded."},
		{"MAX_AMPLIFICATION", activeset.MaxAmplification, 1e3,
			"The inverse of the squared sine between a row and the others above which a point is always refined."},
		{"ROUNDING_SHARE", 0, 0.25,
			"The error of a working row, as a share of a violation, from which float refines before it adds a row."},
		{"TOUCHING_SIZE", activeset.TouchingSize, p.touchingSize,
			"Caps the squared size of the data on which a point is judged to lie in Z, as a multiple of that of Z."},
		{"FAR_FROM_SET", activeset.FarFromSet, min(activeset.FarFromSet, p.touchingSize),
			"The squared size of the data, as a multiple of that of Z, past which a point is always refined."},

		{"DEPENDENT_ROW", activeset.DependentRow, 2e-6,
			"The sine below which the careful method takes a row as a combination: the rounding of a sweep."},
		{"SETTLED_SHARE", activeset.SettledShare, 0.2,
			"The error of the working rows, as a share of POLISH, at which the careful steps stop."},
		{"TRUSTED_SHARE", activeset.TrustedShare, 0.05,
			"The error of the working rows, as a share of another row's violation, below which that is real."},
		{"PLANE_SHARE", activeset.PlaneShare, 1,
			"How much the error of a cutting plane counts beside that of a row."},
		{"PLANE_NOISE", activeset.PlaneNoise, 1.2,
			"The multiple of the working planes' errors that a new plane must cut off."},
		{"FLAT_WIDTH", nearest.FlatWidth, nearest.FlatWidth,
			"The width, as a share of the largest, that stands in for that of a direction in which Z is flat."},
		{"CERTIFICATE_ROUNDING", activeset.CertificateRounding, 3e-5,
			"The share of its terms that the sum of a certificate's rows may keep."},
		{"MARGIN_ROUNDING", activeset.MarginRounding, 1e-6,
			"The share of its terms that the margin of a certificate must exceed."},

		{"SHIFT_TOLERANCE", tube.ShiftTolerance, p.shift,
			"The share of its limit by which a shifted plan may pass a row."},
		{"SINGLE_PRECISION_TOLERANCE", safe.SinglePrecisionTolerance, p.shift,
			"The same, where no other plan is found."},
		{"ADMITTED_EXCESS", activeset.FeasibleTolerance, 2 * p.shift,
			"The share of its limit by which the state may pass a row that it alone decides."},
		{"CANCELLED_NORM", ocp.CancelledNorm, 1e-11,
			"The share of its part on theta below which a row's squared norm is rounding."},
		{"NEGLIGIBLE_STEP", safe.NegligibleStep, 1e-4,
			"A step of the line search that only the slack of an active limit allows, and that improves nothing."},
		{"PLANT_ROUNDING", safe.PlantRounding, fourRoundings,
			"The error of a disturbance that is recovered from two states, as a share of the terms."},
		{"STATE_ROUNDING", ocp.StateRounding, ocp.StateRounding,
			"The share of its terms by which a state may pass a limit: a few roundings of a float."},
		{"PLAUSIBLE_MISFIT", signals.PlausibleMisfit, signals.PlausibleMisfit,
			"The misfit up to which an innovation lies in its box."},
		{"FARTHEST_SETPOINT", signals.FarthestSetpoint, signals.FarthestSetpoint,
			"The multiple of a limit past which a setpoint leaves the solver too few digits for that limit."},

		{"TOUCHING", nearest.Touching, 1e-12,
			"The squared distance, as a share of the squared size of the data, at which a point is in Z."},
		{"REGULARISATION", nearest.Regularisation, 4e-7,
			"Is added to the diagonal of a metric, whose eigenvalues lie in [0, 1], to make it invertible."},
		{"REGULARISATION_GROWTH", nearest.RegularisationGrowth, 10,
			"Raises that where rounding has left the metric more negative. Seven rounds take it past 1."},
		{"REGULAR_DETERMINANT", nearest.RegularDeterminant, 1e-4,
			"The determinant above which a metric in the plane needs no regularisation."},
		{"ROUGH_SHARE", nearest.RoughShare, nearest.RoughShare,
			"The part of its gain that a rough search may leave unproven. Below 1, the solver cannot cycle."},
		{"GAP_ROUNDING", nearest.GapRounding, 1e-7,
			"The gap that rounding leaves in a search, as a share of the size of its terms."},
		{"DEPENDENT_COLUMN", nearest.DependentColumn, 3e-7,
			"The relative length below which the new direction that a column brings is rounding."},
		{"NEAR_TUBE", nearest.NearTube, nearest.NearTube,
			"The squared distance from Z, as a share of its squared size, within which a descent is of no use."},
		{"MAX_STIFFNESS", nearest.MaxStiffness, 30,
			"The largest entry of C^-1 at which a single point still gives an accurate nu."},
		{"FIRST_REACH", nearest.FirstReach, nearest.FirstReach,
			"The reach of a descent's first step as a share of |nu|."},
		{"REACH_GROWTH", nearest.ReachGrowth, nearest.ReachGrowth,
			"How much farther than the last step the next may go, and how fast the reach may shrink."},

		// The Go scales a first stage that passes a limit by little back onto it. The C does not, so it takes less.
		{"DIVERGED_EXCESS", tube.ShiftTolerance, p.shift,
			"The share of a limit by which the first stage of Algorithm 1 may pass it before it has diverged."},
		{"TARGET_ROUNDING", aladin.TargetRounding, fourRoundings,
			"The relative error of a point that is computed as a far-off target plus a correction."},
		{"BORDER_TOLERANCE", aladin.BorderTolerance, 2e-6,
			"How far past a facet a point is still in a region, as a share of the distance to the nearest limit."},
		{"BORDER_ROUNDING", aladin.BorderRounding, fourRoundings,
			"Widens that for a far-off target, as a share of its distance from the set."},

		{"TREE_BORDER", searchtree.Border, twoRoundings,
			"How far beyond a plane a point is still on it, as a share of the terms of the plane's sum."},
		{"TREE_SAME_DATA", searchtree.SameData, searchtree.SameData,
			"The same, as a share of the largest parameter."},
	}
}

func (g *generator) describeTolerances() {
	d := &g.data
	for _, t := range tolerances(g.precision) {
		value := t.double
		if g.Float {
			value = t.float
		}
		d.scalar(t.name, t.about, value)
	}
	d.count("MAX_REFINEMENTS", "Bounds the rounds of refinement in one solve.", activeset.MaxRefinements)
	d.count("STUCK_ROUNDS", "So many rounds that do not halve the errors end a refinement.", 1+singleMisses*boolInt(g.Float))
	d.count("MAX_IDLE_ADDITIONS", "More rows that do not raise the lower bound show a cycle.", activeset.MaxIdleAdditions)
	d.count("MAX_ORTHOGONALISATIONS", "Bounds the passes that find a pivot.", activeset.MaxOrthogonalisations)
	d.count("MAX_CAREFUL_ROUNDS", "Bounds the careful steps on one working set.", activeset.MaxCarefulRounds)
	d.count("SEPARATION_SUPPORTS", "Times (n + 1)^2, the support points to find a plane.", nearest.SeparationSupports)
	d.count("SUPPORTS_PER_CHANGE", "The support points of Z for each dimension and each change.", activeset.SupportsPerChange)
	d.count("SEARCH_WORK_PER_CHANGE", "Bounds those by their multiplications too.", activeset.SearchWorkPerChange)
	d.count("SEARCH_BUDGET", "The least budget of the search for a plan before recovery gives up.", safe.SearchBudget)
	d.count("MEMBERSHIP_SUPPORTS", "Times (n + 1)^2, the support points to show x - q in Z.", tube.MembershipSupports)
	d.count("WOLFE_ROUNDS", "The rounds that Wolfe's method gets before a cold descent.", nearest.WolfeRounds)
	d.count("DESCENTS_PER_STATE", "Bounds the steps of a descent.", nearest.DescentsPerState)
}
