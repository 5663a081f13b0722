package codegen

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/safe"
	"github.com/tubempc/tubempc/internal/signals"
)

// describeSignals defines the block diagram between the user's signals and the QP, and the limits that signals.c checks.
func (g *generator) describeSignals() {
	d, diagram := &g.data, g.Diagram
	d.count("SIGNALS", "The entries of the signal vector.", len(diagram.Initial))
	initial := signals.New(diagram).Get(signals.Span{Len: len(diagram.Initial)})
	d.reals("initial_signals", "The signal vector before the first step.", initial)
	d.count("FILTER", "The entries of the observer's state.", diagram.Unread.Len)
	for _, s := range []struct {
		name, about string
		span        signals.Span
	}{
		{"MEASURED", "the measurement", diagram.Measured},
		{"SETPOINT", "the setpoint", diagram.Setpoint},
		{"INPUT", "the input", diagram.Input},
		{"ESTIMATE", "the estimate", diagram.Estimate},
		{"FILTER", "the observer's state", diagram.Filter},
		{"UNREAD", "the observer's state without the last measurement", diagram.Unread},
		{"PRIOR", "the observer's state that a step goes on from", diagram.Prior},
		{"UNDER_WAY", "the oldest input under way", diagram.UnderWay},
		{"LAST", "the last input", diagram.Last},
		{"USED", "the state or its estimate", diagram.Used},
		{"INNOVATION", "the innovation", diagram.Innovation},
		{"STATE", "the planning state", diagram.State},
		{"AIM", "the setpoint less any offset", diagram.Aim},
		{"TARGET", "the target of theta", diagram.Target},
		{"LINEAR_COST", "the linear cost", diagram.LinearCost},
	} {
		d.count("AT_"+s.name, "The place of "+s.about+" in the signal vector.", s.span.At)
	}
	g.describeBlocks("prime", "Runs at the first step only, once the measurement is set.", diagram.Prime)
	g.describeBlocks("read", "Gives what the QP needs. It changes nothing that is remembered.", diagram.Read)
	g.describeBlocks("update", "Runs once the input is set, and leaves what the next step needs.", diagram.Update)
	g.describeInnovations()
	g.describeSetpointLimits()
	g.describeCheckedLimits()
}

// describeOrigin defines the operating point. All else in the C is a deviation from it.
func (g *generator) describeOrigin() {
	d, origin := &g.data, g.Design.Origin
	d.flag("HAS_ORIGIN", "Whether the operating point is other than zero.", g.Diagram.Shifted)
	d.origins("measured_origin", "The measurement at the operating point", origin.Measured)
	d.origins("state_origin", "The state there", origin.State)
	d.origins("input_origin", "The input there", origin.Input)
	d.origins("output_origin", "The output there", origin.Output)

	g.describeInputBounds()

	share := safe.OriginShare
	if g.Float {
		share = singleOriginShare
	}
	sizes := each(g.Design.StageOrigin(), math.Abs)
	terms := absProduct(g.Horizon.Model.Dynamics.Rows(), sizes)
	d.reals("origin_terms", "What its rounding adds to the terms of a disturbance.", linalg.Times(share, linalg.Plus(terms, sizes[:len(terms)])))
	d.omitUnless(g.Diagram.Shifted, "measured_origin", "state_origin", "input_origin", "output_origin", "origin_terms", "input_bounds")
}

// describeInputBounds defines the bounds that an input is clipped to in the user's units, rounded inwards.
func (g *generator) describeInputBounds() {
	inwards := func(bound, side float64) float64 {
		bound = side * min(side*bound, g.huge())
		rounded := float32(bound)
		if !g.Float {
			return bound
		}
		if side*float64(rounded) > side*bound {
			rounded = math.Nextafter32(rounded, float32(-side*math.MaxFloat32))
		}
		return float64(rounded)
	}
	box := g.Diagram.InputBounds
	var bounds [][]float64
	for i, lower := range box.Lower {
		bounds = append(bounds, []float64{inwards(lower, -1), inwards(box.Upper[i], 1)})
	}
	columns := slices.Repeat([]int{-1}, 2*len(bounds))
	for i, c := range g.columns() {
		if c.Kind == signals.Bound && g.Design.Limits[c.Limits[0]].OnGivenInput() {
			columns[2*c.Index+boolInt(c.Side > 0)] = i
		}
	}
	g.data.reals("input_bounds", "The lower and upper bound of each input, in the user's units.", bounds...)
	g.data.ints("input_bound_columns", "The column that moves each of those, or -1.", columns)
}

// describeBlocks writes a list of blocks as a function. As calls they take less flash than a table with its interpreter.
func (g *generator) describeBlocks(name, about string, blocks []signals.Block) {
	d := &g.data
	var calls []string
	for i, b := range blocks {
		to, from := fmt.Sprint("v + ", b.To.At), fmt.Sprint("v + ", b.From.At)
		gain := fmt.Sprintf("%s_gain_%d", name, i+1)
		if b.Gain != nil {
			d.reals(gain, fmt.Sprintf("The gain of block %d of %s_blocks.", i+1, name), b.Gain.Rows()...)
		}
		switch {
		case b.Gain != nil && b.Add:
			calls = append(calls, fmt.Sprintf("mul_add(%s, %s, %s, %d, %d);", to, gain, from, b.To.Len, b.From.Len))
		case b.Gain != nil:
			calls = append(calls, fmt.Sprintf("mul(%s, %s, %s, %d, %d);", to, gain, from, b.To.Len, b.From.Len))
		case b.Add:
			calls = append(calls, fmt.Sprintf("add_scaled(%s, %s, %s, %d);", to, d.literal(gain, b.Factor), from, b.To.Len))
		default:
			calls = append(calls, fmt.Sprintf("copy(%s, %s, %d);", to, from, b.To.Len))
			if b.Factor != 1 {
				calls = append(calls, fmt.Sprintf("scale(%s, %s, %d);", to, d.literal(gain, b.Factor), b.To.Len))
			}
		}
	}
	if calls == nil {
		calls = []string{"(void)v;"}
	}
	text := fmt.Sprintf("/* %s */\nstatic void %s_blocks(real *v) {\n    %s\n}", about, name, strings.Join(calls, "\n    "))
	d.blocks = append(d.blocks, parse(text)...)
}

// describeInnovations defines the box of the innovation. In float it has room for the rounding of the observer.
func (g *generator) describeInnovations() {
	box := g.Diagram.Innovations
	centers, radii := make([]float64, len(box.Lower)), padded(g.precision.innovationRounding, len(box.Lower))
	for i, lower := range box.Lower {
		centers[i] = (box.Upper[i] + lower) / 2
		radii[i] += (box.Upper[i] - lower) / 2
	}
	g.data.reals("innovation_centers", "The center of the box that the innovation stays in.", centers)
	g.data.reals("innovation_radii", "Its radii.", radii)
}

func (g *generator) describeSetpointLimits() {
	d := &g.data
	var rows [][]float64
	if g.Design.Tracking {
		reference := g.Design.Reference()
		rows = each(g.Horizon.Model.StageRows.Rows, func(a []float64) []float64 { return ocp.ThetaPart(reference, a) })
	}
	untracked := make([]int, g.Diagram.Setpoint.Len)
	for i := range min(len(untracked), len(g.Design.Null)) {
		untracked[i] = boolInt(g.Design.Null[i])
	}
	d.ints("untracked", "Marks the outputs whose setpoint is not read.", untracked)
	d.reals("setpoint_rows", "The stage rows, as they see the steady state of a setpoint.", rows...)
	d.reals("setpoint_ranges", "The largest setpoints that the limits were tightened for.", g.capped(g.precision.setpointRanges))
}

func (g *generator) describeCheckedLimits() {
	d, p, delayed := &g.data, g.precision, g.Diagram.Delayed
	d.count("GIVEN_ROWS", "The limits on the input and its rate.", len(g.Diagram.Given.Offsets))
	d.reals("given_rows", "Those limits, as rows on the last input and the new one.", g.Diagram.Given.Normals...)
	d.reals("given_offsets", "Their offsets.", g.capped(p.givenOffsets))
	d.reals("given_bounds", "How far an input may go before it is saturated.", g.capped(p.givenBounds))

	d.count("DELAYED_STEPS", "The steps in which no input can help a limit yet.", len(delayed.Offsets))
	d.count("DELAYED_ROWS", "The limits on the state and the input that acts.", len(delayed.Rows))
	d.reals("delayed_rows", "Those limits.", delayed.Rows...)
	d.reals("delayed_offsets", "Their offsets at each of those steps.", each(delayed.Offsets, g.capped)...)
	d.reals("delayed_dynamics", "[A B] of the plant.", delayed.Dynamics.Rows()...)

	var onState ocp.Halfspaces
	for _, l := range g.Design.Limits {
		if linalg.IsZero(l.Input) && !l.IsSoft() {
			onState.Append(l.State, l.Room)
		}
	}
	d.count("STATE_LIMITS", "The user's limits on the state alone.", len(onState.Offsets))
	d.reals("state_limits", "Those limits.", onState.Normals...)
	d.reals("state_limit_origins", "Their terms at the operating point.", absProduct(onState.Normals, each(g.Design.Origin.State, math.Abs)))
	d.reals("state_limit_offsets", "Their offsets.", g.capped(onState.Offsets))
}

// sideBySide returns the rows of [left right].
func sideBySide(left, right mat.Matrix) [][]float64 {
	rows := linalg.Rows(left)
	for i, row := range linalg.Rows(right) {
		rows[i] = slices.Concat(rows[i], row)
	}
	return rows
}
