package problemfile

import (
	"maps"
	"slices"

	"github.com/tubempc/tubempc/internal/textfile"
)

// nonlinearPlant reads formulas, and refuses what cannot go with them. The caller parses the formulas themselves.
func (r *reader) nonlinearPlant(f *File, at members) (n sizes) {
	for _, group := range []struct {
		keys []string
		cure string
	}{
		{[]string{"A", "B", "transfer"}, "state the plant in one way only"},
		{[]string{"Bd", "drift"}, "write that term into the formulas"},
		{[]string{"Bw"}, "write that disturbance into the formulas as a parameter with a range, or give E"},
		{[]string{"uncertain", "models"}, "give a parameter a range, as in [lower, upper]"},
	} {
		for _, key := range group.keys {
			if at.has(key) {
				r.fail(at[key].line, "%s cannot go with dynamics; %s", key, group.cure)
			}
		}
	}
	n.states = size{textCount(at["dynamics"]), "one per state, as in the formulas of dynamics"}
	f.Dynamics = r.labels("dynamics", at["dynamics"], n.states)
	n.inputs = size{textCount(at["inputNames"]), "one per input, as in inputNames"}
	if !at.has("inputNames") {
		n.inputs = size{max(len(r.weight("R", at["R"], size{})), 1), "one per input, as in the rows of R, " +
			"unless inputNames is given"}
	}
	f.Parameters = r.parameters(at["parameters"])
	f.Guess = r.matrix("guess", at["guess"], size{}, n.inputs)
	f.Proved = at["tube"].empty() || isWord(at["tube"], "proved")
	if r.err != nil {
		return n
	}
	n.disturbances = r.disturbanceMatrix(f, at, n.states)
	n.outputs, n.measurements = r.outputMatrices(f, at, n)
	return n
}

// refuseWithoutDynamics reports the keys that are only for formulas.
func (r *reader) refuseWithoutDynamics(at members) {
	for _, key := range []string{"parameters", "guess"} {
		if at.has(key) {
			r.fail(at[key].line, "%s is for a plant that is given by dynamics; leave it out", key)
		}
	}
	if isWord(at["tube"], "proved") {
		r.fail(
			at["tube"].line,
			`the tube "proved" is for a plant that is given by dynamics; choose "rigid" or "growing"`,
		)
	}
}

// textCount returns the length of a list of texts, which MATLAB writes bare if it has one.
func textCount(v value) int {
	if v.kind == listKind || v.empty() {
		return len(v.items)
	}
	return 1
}

func (r *reader) parameters(v value) map[string][]float64 {
	if v.kind != objectKind && !v.empty() {
		r.fail(v.line, `parameters is %v but must be an object, as in {"g": 9.81, "mass": [0.9, 1.1]}`, v.kind)
	}
	if len(v.items) == 0 || r.err != nil {
		return nil
	}
	parameters := map[string][]float64{}
	for _, entry := range v.items {
		name := "the parameter " + textfile.Quote(entry.key)
		if parameters[entry.key] != nil {
			r.fail(entry.line, "%s is there twice; keep one", name)
		}
		values := r.vector(name, entry, size{}, finite)
		if len(values) == 0 || len(values) > 2 || values[0] > values[len(values)-1] {
			r.fail(entry.line, "%s must be a number, or [lower, upper] for an uncertain one", name)
		}
		parameters[entry.key] = values
	}
	return parameters
}

// dynamics writes the formulas and what goes with them, and the rigid tube, which is not their default.
func (o *object) dynamics(f *File) {
	if len(f.Dynamics) == 0 {
		return
	}
	var parameters object
	for _, name := range slices.Sorted(maps.Keys(f.Parameters)) {
		if values := f.Parameters[name]; len(values) == 1 {
			parameters.add(name, numberText(values[0]))
		} else {
			parameters.add(name, vectorText(values))
		}
	}
	o.add("parameters", parameters.braced())
	o.add("dynamics", fit("[", each(f.Dynamics, quote), "]"))
	o.add("guess", matrixText(f.Guess))
	if !f.Proved && !f.Growing {
		o.text("tube", "rigid")
	}
}
