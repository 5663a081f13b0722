package codegen

import (
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/tubempc"
)

// describe sets the features, and defines all data that the C files may use.
func (g *generator) describe() {
	g.describeFeatures()
	g.describeSizes()
	g.describeTolerances()
	g.describeHorizon()
	g.describeRows()
	g.describeSets()
	g.describeSignals()
	g.describeOrigin()
	if g.features["PREVIEW"] {
		g.describePreview()
	}
	if g.features["ALADIN"] {
		g.describeStages()
	}
	if g.features["EXPLICIT"] {
		g.describeTree()
	}
	if g.features["SCALED"] {
		g.describeScaled()
	}
	g.describeRecord()
	g.describeFlags()
	g.omitUnread()
}

// huge stands in for any larger bound. Its square is still finite.
func (g *generator) huge() float64 {
	if g.Float {
		return 1e18
	}
	return 1e150
}

func (g *generator) capped(bounds []float64) []float64 {
	return each(bounds, func(v float64) float64 { return min(v, g.huge()*g.huge()) })
}

func (g *generator) budget() int {
	if g.ctrl.Method() != tubempc.Safe {
		return math.MaxInt32
	}
	return min(g.ctrl.Budget(), math.MaxInt32)
}

// leastSoftRows is how many soft rows can be active at once, or twice the variables if that is more. The factors of all rows would fill a small RAM.
const leastSoftRows = 128

func (g *generator) describeSizes() {
	d, h, w, model := &g.data, g.Horizon, g.Diagram, g.Horizon.Model
	d.count("PLANT", "The states of the plant.", w.Used.Len)
	d.count("MEASUREMENTS", "The entries of a measurement.", w.Measured.Len)
	d.count("SETPOINTS", "The outputs that have a setpoint.", w.Setpoint.Len)
	d.count("STATES", "The entries of the planning state.", model.States)
	d.count("INPUTS", "The inputs.", model.Inputs)
	d.count("STAGE", "The entries of a stage (q, v).", model.Stage)
	d.count("THETAS", "The variables theta of the steady state.", model.Thetas)
	d.count("FIRST_SIZE", "The entries of (q0, theta).", model.States+model.Thetas)
	d.count("W_SIZE", "The variables w that decide (q0, theta).", h.Start.Size)
	d.count("START", "The variables that a set constraint may see.", boolInt(g.features["SEARCH"])*model.States)
	d.count("HORIZON", "The stages of a plan.", h.Stages)
	d.count("DELAY_STEPS", "The steps until an input acts.", g.Design.Delay)
	d.count("BUDGET", "The changes of the working set in a step that has a plan to fall back on.", g.budget())
	d.count("IN_Z", "The variables w that the tube constraint sees.", h.Start.InZ)

	variables := h.Start.Size + h.Stages*model.Inputs
	rows := len(model.SteadyRows.Rows) + h.Stages*len(model.StageRows.Rows) + len(model.TerminalRows.Rows)
	capacity := min(variables+g.activeSlacks(), rows+h.Start.InZ)
	softCapacity := min(max(leastSoftRows, 2*variables, capacity), rows)
	d.count("CAPACITY", "The most rows and cutting planes that can be independent.", capacity)
	d.count("CHANGES", "More changes than a solve from nothing needs unless it cycles.", activeset.ChangesToSolve(h.Capacity()))
	d.count("SOFT_CAPACITY", "The most rows that can be active in recovery.", softCapacity)
	d.count("SOFT_CHANGES", "More changes than recovery needs unless it cycles.", activeset.ChangesToSolve(min(rows, activeset.ReservedRows)))
	d.count("STAGE_CHANGES", "More changes than a decoupled problem needs unless it cycles.", activeset.ChangesToSolve(model.Stage))

	slots := 1 + max(1, boolInt(g.features["ONLINE"])*capacity, boolInt(g.features["RECOVER"])*softCapacity, boolInt(g.features["ALADIN"])*model.Stage)
	// Only the header has these.
	d.counts["SLOTS"] = slots
	d.counts["SLACKS"] = boolInt(g.hasSlacks()) * slots
	d.counts["CAREFUL_SLOTS"] = boolInt(g.features["CAREFUL"]) * slots
	d.counts["CAREFUL_MOVES"] = boolInt(g.features["CAREFUL"]) * h.Stages * model.Inputs
	d.counts["TRIANGLE"] = slots * (slots - 1) / 2
	d.counts["WIDTH"] = d.counts["START"] + 1
	d.counts["CORRAL"] = model.States + 1
	d.counts["NODES"] = h.Stages + 1
	d.counts["PLAN"] = (h.Stages + 1) * model.Stage
	d.counts["MOVES"] = h.Stages * model.Inputs
	d.counts["COSTATES"] = (h.Stages + 1) * model.States
	d.counts["SIGNALS"] = len(w.Initial)
	d.counts["FORCED_PLAN"] = boolInt(model.Updated) * d.counts["PLAN"]
	d.counts["FORCED_MOVES"] = boolInt(model.Updated) * d.counts["MOVES"]
	d.counts["FORCED_SLOPE"] = boolInt(model.Updated) * model.States
	if most := max(len(model.StageRows.Rows), len(model.TerminalRows.Rows)); 2*most > math.MaxInt16 {
		d.err = fail(tubempc.ErrLimit, "a stage has %d limits, and the code can number %d. Give a terminal set with fewer rows, or sample more slowly", most, math.MaxInt16/2)
	}
}

// gains lists the distinct gains from the last stage backwards, and the place in that list of each stage's.
// Any that recovery has of its own follow.
func (g *generator) gains() (list []*ocp.Gains, numbers []int) {
	horizons := []*ocp.Horizon{g.Horizon}
	if g.recoveryHasOwnGains() {
		horizons = append(horizons, g.Recovery.Horizon)
	}
	places := map[*ocp.Gains]int{}
	for _, h := range horizons {
		for _, gains := range slices.Backward(h.Gains) {
			if _, listed := places[gains]; !listed {
				places[gains] = len(list)
				list = append(list, gains)
			}
		}
		numbers = append(numbers, each(h.Gains, func(gains *ocp.Gains) int { return places[gains] })...)
	}
	return list, numbers
}

func (g *generator) describeHorizon() {
	d, h, model := &g.data, g.Horizon, g.Horizon.Model
	gains, numbers := g.gains()
	d.reals("dynamics", "[A B] of the planning state.", model.Dynamics.Rows()...)
	d.reals("stage_weight", "[Q S; S' R].", model.Weight.Rows()...)
	d.reals("final_weight", "The terminal cost P.", model.FinalWeight.Rows()...)
	d.reals("tube_gain", "K in u = v + K(x - q).", model.TubeGain.Rows()...)
	d.reals("steady_map", "M, which gives the steady state and input of theta.", model.SteadyMap.Rows()...)

	d.count("GAINS", "The sets of gains of the Riccati sweep.", len(gains))
	d.ints("gain_numbers", "Which set each stage has.", numbers)
	d.reals("closed_loops", "[K; A + BK] of each, from the LQR law of the tail on.", gather(gains, func(k *ocp.Gains) [][]float64 { return k.Closed.Rows() })...)
	d.reals("gain_prices", "R + B'PB of each.", gather(gains, func(k *ocp.Gains) [][]float64 { return linalg.Rows(k.S) })...)
	d.reals("gain_corrections", "-(R + B'PB)^-1 of each.", gather(gains, func(k *ocp.Gains) [][]float64 { return k.Correction.Rows() })...)
	d.reals("costs_to_go", "The cost to go of each.", gather(gains, func(k *ocp.Gains) [][]float64 { return k.CostToGo.Rows() })...)
	d.reals("first_cost_to_go", "The cost to go of the first stage.", h.Gains[0].CostToGo.Rows()...)

	d.reals("start_center", "Gives the center of (q0, theta) from x and the target.", h.Start.Center.Rows()...)
	d.reals("start_basis", "Gives the rest of (q0, theta) from w.", h.Start.Basis.Rows()...)
	d.reals("start_whiten", "Gives the solver's x from the state and the target.", h.Start.Whiten.Rows()...)

	tail := &model.Ellipsoid
	onTheta := tail.OnTheta.Rows()
	d.reals("tail_shape", "The ellipsoids q'Gq <= level are invariant under the LQR law.", tail.Shape.Rows()...)
	level := min(tail.Level(make([]float64, model.Thetas)), g.huge()*g.huge())
	if model.Updated { // the LQR law is then not optimal
		level = -1
	}
	d.scalar("TAIL_LEVEL", "The largest level that keeps every limit, or -1.", level)
	// A row whose radius is huge hardly sees q. Scaled down, it still says which θ have no tail.
	radii := slices.Clone(tail.Radii[:len(onTheta)])
	for i, radius := range radii {
		factor := min(1, g.huge()/math.Abs(radius))
		radii[i], onTheta[i] = factor*radius, linalg.Times(factor, onTheta[i])
	}
	d.count("TAIL_ROWS", "The rows that bound the level.", len(radii))
	d.reals("tail_radii", "The root of the level that each allows about the origin.", radii)
	d.reals("tail_on_theta", "What theta takes off that.", onTheta...)

	d.count("DISTURBANCE_ROWS", "The facets of the set of disturbances of the planning state.", len(g.Setup.Disturbances.Offsets))
	d.reals("disturbance_normals", "Their normals.", g.Setup.Disturbances.Normals...)
	d.reals("disturbance_offsets", "Their offsets.", g.Setup.Disturbances.Offsets)
}

// signalRow returns a limit as a row on the state, the input that acts, the last input and the new one.
func signalRow(l formulate.Limit) []float64 {
	none := make([]float64, len(l.Input))
	switch l.Set {
	case formulate.RateSet:
		return slices.Concat(l.State, none, linalg.Times(-1, l.Input), l.Input)
	case formulate.InputSet:
		return slices.Concat(l.State, none, none, l.Input)
	}
	return slices.Concat(l.State, l.Input, none, none)
}
