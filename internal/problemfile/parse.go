package problemfile

import (
	"fmt"
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/textfile"
)

// reader gives the file's tree its meaning.
type reader struct {
	fault
	expanded int // the values in MATLAB literals and diagonal matrices
}

// Parse reads a problem file. Its errors wrap ErrSyntax or ErrLimit.
func Parse(data []byte) (File, error) {
	if len(data) > MaxBytes {
		return File{}, fmt.Errorf("%w: it is larger than %d MiB; check that it is the file you meant",
			ErrLimit, MaxBytes>>20)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return File{}, fmt.Errorf("%w: %v", ErrSyntax, err)
	}
	root, err := scan(text)
	if err != nil {
		other, ok := textfile.DoubleByte(data)
		var otherErr error
		if root, otherErr = scan(other); !ok || otherErr != nil {
			return File{}, err
		}
	}
	var r reader
	f := r.file(root)
	if r.err != nil {
		return File{}, r.err
	}
	return f, nil
}

// sizes has the lengths that the plant settles for the other keys.
type sizes struct {
	states, inputs, outputs size
	disturbances            size // those in W
	measurements            size // those in V
	measured                size // the measured disturbances d, with the length 0 if there are none
}

func (r *reader) file(root value) File {
	r.checkVersion(root) // first, because a newer file may have keys that are unknown here
	at := r.members("", root, fileSchema)
	f := File{
		Name:           r.text("name", at["name"]),
		Description:    r.text("description", at["description"]),
		Source:         r.text("source", at["source"]),
		Ts:             r.positive("Ts", at["Ts"], "leave it out for a discrete-time model"),
		TimeUnit:       r.text("timeUnit", at["timeUnit"]),
		Epsilon:        r.positive("epsilon", at["epsilon"], "leave it out for the default"),
		N:              r.steps("the horizon N", at["N"], 1, maxHorizon),
		ControlHorizon: r.steps("controlHorizon", at["controlHorizon"], 1, maxHorizon),
		Delay:          r.steps("delay", at["delay"], 0, maxHorizon),
		Growing:        r.growing(at["tube"]),
		Preview:        r.preview(at["preview"]),
		Scenario:       r.scenario(at["scenario"]),
	}
	var n sizes
	switch {
	case at.has("dynamics"):
		n = r.nonlinearPlant(&f, at)
	case at.has("transfer"):
		r.refuseWithoutDynamics(at)
		n = r.transferPlant(&f, at)
	default:
		r.refuseWithoutDynamics(at)
		n = r.stateSpacePlant(&f, at, root.line)
	}
	if r.err != nil {
		return File{}
	}
	n.measured = r.measuredDisturbances(&f, at, n)
	r.costs(&f, at, n, root.line)
	r.limits(&f, at, n)
	r.signals(&f, at, n)
	r.allLabels(&f, at, n)
	r.uncertainty(&f, at, n.states, n.inputs)
	return f
}

// planned returns the size of the state of a plan, which with rates holds the last input too.
func (n sizes) planned(at members) size {
	if !at.has("dU", "dR") {
		return n.states
	}
	return size{n.states.length + n.inputs.length,
		"one per state and then one per input, as dU or dR makes the last input a state"}
}

func (r *reader) costs(f *File, at members, n sizes, line int) {
	if !at.has("Q", "outputWeight") {
		r.fail(max(at["Q"].line, line), "the matrix Q is missing; weigh the states with Q, "+
			"or the outputs with outputWeight")
	}
	if !at.has("R", "dR", "outputWeight") {
		r.fail(max(at["R"].line, line), "the matrix R is missing; weigh the inputs with R, or their changes with dR")
	}
	f.Q = r.weight("Q", at["Q"], n.states)
	f.R = r.weight("R", at["R"], n.inputs)
	f.S = r.matrixOrZero("S", at["S"], n.states, n.inputs)
	f.DR = r.weight("dR", at["dR"], n.inputs)
	f.OutputWeight = r.weight("outputWeight", at["outputWeight"], n.outputs)
	f.SetpointWeight = r.weight("setpointWeight", at["setpointWeight"], n.outputs)

	fedBack := r.either(n.states, n.planned(at), func(r *reader, s size) { r.matrix("K", at["K"], n.inputs, s) })
	f.K = r.matrix("K", at["K"], n.inputs, fedBack)

	_, notNumber := textfile.Number(at["P"].text)
	switch {
	case isWord(at["P"], "stage"):
		f.StageP = true
	case at["P"].kind == textKind && at["P"].bare() && notNumber != nil:
		r.fail(
			at["P"].line,
			`P is %s but must be a matrix or "stage"; leave it out for the Riccati solution`,
			at["P"].describe(),
		)
	default:
		weighed := r.either(n.states, n.planned(at), func(r *reader, s size) { r.weight("P", at["P"], s) })
		f.P = r.weight("P", at["P"], weighed)
	}
}

func (r *reader) limits(f *File, at members, n sizes) {
	f.X = r.set("X", at["X"], n.states)
	f.U = r.set("U", at["U"], n.inputs)
	f.Y = r.set("Y", at["Y"], n.outputs)
	f.XU = r.set("XU", at["XU"], size{n.states.length + n.inputs.length, "one per state and then one per input"})
	f.DU = r.set("dU", at["dU"], n.inputs)
	f.W = r.set("W", at["W"], n.disturbances)
	f.V = r.set("V", at["V"], n.measurements)

	switch terminal := at["terminal"]; {
	case isWord(terminal, "none"):
		f.NoTerminal = true
	case terminal.kind != objectKind && !terminal.empty():
		r.fail(
			terminal.line,
			`terminal is %s but must be "none" or a set, %s; leave it out for the maximal invariant set`,
			terminal.describe(),
			setForms,
		)
	default:
		f.Terminal = r.set("terminal", terminal, n.planned(at))
	}
}

// signals reads the values that states, inputs and outputs start from and go to.
func (r *reader) signals(f *File, at members, n sizes) {
	f.X0 = r.vector("x0", at["x0"], n.states, finite)
	f.U0 = r.vector("u0", at["u0"], n.inputs, finite)
	f.Setpoints = r.setpoints(at["setpoint"], n.outputs)

	point := r.object("operatingPoint", at["operatingPoint"], operatingPointSchema, `{"x": […], "u": […]}`)
	if point.has("x") && f.Transfer != nil {
		r.fail(point["x"].line, "operatingPoint.x cannot go with transfer, which has no state of yours; give u and y")
	}
	if point.has("d") && n.measured.length == 0 {
		r.fail(point["d"].line, "operatingPoint.d %s", needsBd)
	}
	solvable := finite
	if f.Dynamics != nil {
		solvable = finiteOrNaN
	}
	f.OperatingPoint = OperatingPoint{
		X: r.vector("operatingPoint.x", point["x"], n.states, solvable),
		U: r.vector("operatingPoint.u", point["u"], n.inputs, solvable),
		Y: r.vector("operatingPoint.y", point["y"], n.outputs, finite),
		D: r.vector("operatingPoint.d", point["d"], n.measured, finite),
	}
}

func (r *reader) allLabels(f *File, at members, n sizes) {
	f.StateNames = r.labels("stateNames", at["stateNames"], n.states)
	f.StateUnits = r.labels("stateUnits", at["stateUnits"], n.states)
	f.InputNames = r.labels("inputNames", at["inputNames"], n.inputs)
	f.InputUnits = r.labels("inputUnits", at["inputUnits"], n.inputs)
	f.OutputNames = r.labels("outputNames", at["outputNames"], n.outputs)
	f.OutputUnits = r.labels("outputUnits", at["outputUnits"], n.outputs)
	f.DisturbanceNames = r.labels("disturbanceNames", at["disturbanceNames"], n.measured)
	f.DisturbanceUnits = r.labels("disturbanceUnits", at["disturbanceUnits"], n.measured)
}

// either returns the usual size, unless read succeeds only with the other.
func (r *reader) either(usual, other size, read func(*reader, size)) size {
	if !r.succeeds(usual, read) && r.succeeds(other, read) {
		return other
	}
	return usual
}

// succeeds tries read with a size, and leaves r as it was.
func (r *reader) succeeds(s size, read func(*reader, size)) bool {
	trial := *r
	read(&trial, s)
	return trial.err == nil
}

func isWord(v value, word string) bool { return v.kind == textKind && fold(v.text) == word }

func (r *reader) growing(v value) bool {
	shape := fold(v.text)
	if !v.empty() && shape != "proved" && shape != "scaled" && shape != "rigid" && shape != "growing" {
		r.fail(v.line, `tube is %s but must be "rigid", "growing", "scaled" or "proved"`, v.describe())
	}
	return shape == "growing"
}

const setpointForm = `{"step": 100, "value": […]}`

// setpoints reads one value, or a list of steps and values, which MATLAB writes bare if it has one entry.
func (r *reader) setpoints(v value, outputs size) []Setpoint {
	entries := v.items
	switch {
	case v.empty():
		return nil
	case v.kind == objectKind:
		entries = []value{v}
	case !slices.ContainsFunc(entries, func(entry value) bool { return entry.kind == objectKind }):
		outputs.per += "; one that changes is a list of " + setpointForm
		return []Setpoint{{Value: r.vector("setpoint", v, outputs, finiteOrNaN)}}
	}
	var list []Setpoint
	for i, entry := range entries {
		name := fmt.Sprintf("entry %d of setpoint", i+1)
		if entry.kind != objectKind {
			r.fail(entry.line, "%s is %v; write each entry as %s", name, entry.kind, setpointForm)
			return nil
		}
		at := r.members(" in "+name, entry, setpointSchema)
		if at["step"].empty() || at["value"].empty() {
			r.fail(entry.line, "%s needs both a step and a value, as in %s", name, setpointForm)
		}
		next := Setpoint{
			Step:  r.steps("the step in "+name, at["step"], 0, maxStep),
			Value: r.vector("the value in "+name, at["value"], outputs, finiteOrNaN),
		}
		if i > 0 && next.Step <= list[i-1].Step {
			r.fail(entry.line, "%s is at step %d, and the one before it at step %d; "+
				"list them in rising order, each step once", name, next.Step, list[i-1].Step)
		}
		if r.err != nil {
			return nil
		}
		list = append(list, next)
	}
	return list
}

func (r *reader) checkVersion(root value) {
	i := slices.IndexFunc(root.items, func(v value) bool { return fold(v.key) == "version" })
	if i < 0 {
		return
	}
	switch v, found := r.scalar("version", root.items[i]); {
	case !found:
	case v > version:
		r.fail(root.items[i].line, "its format is version %g, newer than the version %d that this release reads; "+
			"update tubempc", v, version)
	case v < 1 || v != math.Trunc(v):
		r.fail(root.items[i].line, "version is %g, but it names the file format and must be 1 to %d; "+
			"it may be left out", v, version)
	}
}

func (r *reader) text(name string, v value) string {
	if v.kind != textKind && !v.empty() {
		r.fail(v.line, "%s has %v where it needs text in quotes", name, v.kind)
	}
	return v.text
}

// labels reads a list of texts, which MATLAB may write as a column or, for one, bare.
func (r *reader) labels(name string, v value, want size) []string {
	if v.empty() {
		return nil
	}
	items := v.items
	if v.kind != listKind {
		items = []value{v}
	}
	var labels []string
	for _, item := range items {
		if item.kind == listKind && len(item.items) == 1 {
			item = item.items[0]
		}
		labels = append(labels, r.text(name, item))
	}
	if len(labels) != want.length {
		r.fail(v.line, "%s has %s but needs %d (%s)", name, count(len(labels), "text"), want.length, want.per)
	}
	return labels
}

// scalar reads a number, which NumPy may write as a 1×1 matrix.
func (r *reader) scalar(name string, v value) (x float64, found bool) {
	entries := r.vector(name, v, size{1, "it is a plain number"}, finite)
	if entries == nil {
		return 0, false
	}
	return entries[0], true
}

func (r *reader) positive(name string, v value, cure string) float64 {
	x, found := r.scalar(name, v)
	if found && x <= 0 {
		r.fail(v.line, "%s is %g but must be positive; %s", name, x, cure)
	}
	return x
}

// steps reads a whole number of steps, or 0 if v is empty.
func (r *reader) steps(name string, v value, least, most int) int {
	switch x, found := r.scalar(name, v); {
	case !found:
	case x < float64(least) || x != math.Trunc(x):
		r.fail(v.line, "%s is %v but must be a whole number of steps, %d or more", name, x, least)
	case x > float64(most):
		r.record(ErrLimit, v.line, "%s is %g, more than any controller can take; choose a smaller one", name, x)
	default:
		return int(x)
	}
	return 0
}
