package codegen

import (
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/scaled"
	"github.com/tubempc/tubempc/tubempc"
)

// scaledFiles returns the solverFiles, with those of the scaled tube in place of the other tubes' QP and steps.
func scaledFiles() []string {
	replaced := map[string][]string{
		"rows.c": {"scaled_plan.c", "scaled_rows.c"}, "rollout.c": nil, "constraints.c": nil,
		"plan.c": nil, "safe.c": {"scaled.c"},
	}
	return gather(solverFiles, func(file string) []string {
		if others, found := replaced[file]; found {
			return others
		}
		return []string{file}
	})
}

// checkScaled refuses what the C of the scaled tube lacks.
func (g *generator) checkScaled(ctrl tubempc.Controller) error {
	const lump = `or use "tube": "rigid" or "growing", which lump the uncertainty into W`
	switch {
	case !g.Design.IsScaled():
		return nil
	case g.Float:
		return fail(tubempc.ErrInvalid, "the scaled tube has no bound on its rounding in float. Generate it in double, "+lump)
	case ctrl.Recovers():
		return fail(tubempc.ErrInvalid, "the C of the scaled tube has no recovery. Leave that out, "+lump)
	case len(g.Design.Cover.Channels) == 0 || len(g.Design.Limits) == 0:
		return fail(tubempc.ErrInvalid, "the scaled tube has nothing to follow, as the problem has no limits or its "+
			"uncertainty is zero. Leave the uncertainty out, "+lump)
	}
	return nil
}

// scaledAgreement is how near the first input must be to Go's, and no later one is compared. A solve stops at the first
// true plan, so a tie in its way can end in another plan. The self-test still holds every step to the limits.
const scaledAgreement = 5e-2

// boundedHorizons is for how many horizons the working set has room for every bound t. Its factors take the square of
// that in RAM. A step that needs more falls back on the shifted plan, and a first step fails.
const boundedHorizons = 5

// describeScaled puts the QP of the scaled tube in the place of the others'.
func (g *generator) describeScaled() {
	d, t := &g.data, g.Design.Tables
	limits, channels := len(t.Total), len(t.Problem.Channels)
	g.features["ONLINE"] = false
	g.Horizon = t.Horizon
	g.describeHorizon()

	d.count("AT_REST", "The stages that the tube is tabulated for.", t.Steady)
	d.count("BLOCK_LENGTH", "The stages between two tail tests.", scaled.BlockLength)
	d.count("CHANNELS", "The channels of the model error.", channels)
	d.count("TUBE_LIMITS", "The limits.", limits)
	d.count("TUBE_SIGNALS", "Those, and the rows of the channels.", len(t.Rows))
	d.count("LINE_SEARCH_TRIALS", "How often a step that ran out of budget halves its way.", scaled.LineSearchTrials)
	d.scalar("BOUND_PRICE", "The weight of each t^2 in the cost.", t.Price)
	d.scalar("STEADY_WEIGHT", "What a soft limit costs more at the steady state.", t.Problem.SteadyWeight)
	d.scalar("FIRST_RADIUS", "The guard's first radius, as a multiple of the size of the plan.", scaled.FirstRadius)
	d.scalar("RADIUS_DECAY", "What each step leaves of it.", scaled.RadiusDecay)
	d.scalar("PLAN_EXCESS", "The share of a limit by which a plan may pass it.", activeset.FeasibleTolerance)
	d.scalar("SHIFTED_EXCESS", "The same for a shifted plan.", scaled.ShiftTolerance)
	d.scalar("GIVEN_EXCESS", "The same where no plan can change it.", ocp.StateRounding)
	g.describeTube()

	capacity := t.Horizon.Start.Size + t.Horizon.Stages*t.Horizon.Model.Inputs
	capacity += channels*min(t.Steady+1, boundedHorizons*t.End()+scaled.BlockLength) + g.activeSlacks()
	d.count("CAPACITY", "The most rows that can be active.", capacity)
	d.count("CHANGES", "More changes than a solve from nothing needs unless it cycles.", activeset.ChangesToSolve(capacity))
	// Only the header has these.
	slots := capacity + 1
	d.counts["SLOTS"] = slots
	d.counts["SLACKS"] = min(d.counts["SLACKS"], 1) * slots
	d.counts["CAREFUL_SLOTS"] = slots
	d.counts["TRIANGLE"] = slots * (slots - 1) / 2
	d.counts["TUBE_STAGES"] = t.Steady + 1
	if max(t.Steady, 2*len(t.Rows)) > math.MaxInt16 {
		d.err = fail(tubempc.ErrLimit, "the tube has more stages or signals than the code can number; sample more slowly")
	}
	d.keepLatest()
}

func (g *generator) describeTube() {
	d, t := &g.data, g.Design.Tables
	var rows [][]float64
	for i, row := range t.Rows {
		rows = append(rows, slices.Concat(row, t.OnTheta[i]))
	}
	d.reals("tube_signals", "Each signal's row on a stage, and then on theta.", rows...)
	d.reals("tube_constants", "Its constant term.", t.Constants)
	d.ints("channel_starts", "The first signal of each channel.", t.First)
	d.ints("signal_channels", "The channel of each signal that is no limit.", t.ChannelOf)

	// Opposite limits have the same tables.
	var responses, envelopes [][]float64
	var tables []int
	for f, response := range t.Response {
		i := slices.IndexFunc(responses, func(other []float64) bool { return slices.Equal(other, response) })
		if i < 0 {
			i = len(responses)
			responses = append(responses, response)
			envelopes = append(envelopes, t.Envelope[f])
		}
		tables = append(tables, i)
	}
	d.ints("tube_tables", "Which of the next two each limit has.", tables)
	d.reals("tube_responses", "What a psi of 1 takes of a limit at each age, from the last age to the first.", responses...)
	d.reals("tube_envelopes", "The most that it takes at that age or later.", envelopes...)
	d.reals("tube_totals", "Its sum over all ages, for each limit and channel.", t.Total...)
	d.reals("tube_rest", "Its sum past the tables.", t.Rest...)
	d.reals("tube_recent", "Its sum within a block.", t.Recent...)
	d.reals("tube_room", "What W leaves of each limit at each stage.", slices.Collect(slices.Chunk(t.Room, len(t.Total)))...)
	d.reals("tube_settled", "What it leaves in the long run.", t.Settled)
	d.reals("tube_reach", "What each state can add to each limit in the tail.", t.Reach...)
	d.reals("tube_backoffs", "How far the QP stays inside each limit.", t.Backoff)
	d.reals("tube_softness", "The softness of each limit.", t.Softness)
	d.ints("tube_on_state", "Marks the limits that no input enters.", each(t.OnState, boolInt))
	d.ints("tube_on_input", "Marks those on the input or its rate.",
		each(t.Problem.Limits, func(l scaled.Limit) int { return boolInt(l.OnGivenInput) }))
	d.reals("step_reach", "What each psi, and then W, can add to each state in one step.", t.StepReach...)
}

// keepLatest drops each definition that a later one replaces.
func (d *data) keepLatest() {
	var kept []paragraph
	for i, p := range d.paragraphs {
		replaces := func(later paragraph) bool { return slices.Equal(later.defines, p.defines) }
		if !slices.ContainsFunc(d.paragraphs[i+1:], replaces) {
			kept = append(kept, p)
		}
	}
	d.paragraphs = kept
}

// scaledWork is work for the scaled tube. A plan is followed at most to the end of the tables,
// and each of its limits takes at most one convolution at each stage, and two more for each block.
func (g *generator) scaledWork() (step, start work) {
	count := func(name string) float64 { return float64(g.data.counts[name]) }
	stages, stage := count("AT_REST"), count("STAGE")+count("THETAS")
	convolutions := count("TUBE_LIMITS")*stages*(1+2.0/scaled.BlockLength) + 4*count("CAPACITY")
	sweep := stages*stage*(4*stage+count("TUBE_SIGNALS")) + convolutions*stages*count("CHANNELS")
	solve := func(changes float64) work { return g.solveWork(changes, changes, count("CAPACITY"), sweep, false) }
	step.products = (4 + 2*scaled.LineSearchTrials) * sweep
	step = step.plus(solve(min(count("BUDGET"), count("CHANGES"))), min(count("BUDGET"), 1))
	return step, work{}.plus(step.plus(solve(count("CHANGES")), 1), 2) // a step that fails is tried again
}
