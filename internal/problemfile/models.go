package problemfile

import "fmt"

// Model is a term of "uncertain", or an entry of "models". A matrix that it leaves out is nil.
type Model struct {
	Name string
	A, B [][]float64
}

var modelSchema = schema{
	keys:     []string{"name", "A", "B"},
	synonyms: map[string]string{"name": "title label parameter", "A": "da deltaa", "B": "db deltab"},
}

const modelForm = `{"A": […], "B": […]}`

// uncertainty reads the terms and the models. With either, the tube is scaled unless the file names another.
func (r *reader) uncertainty(f *File, at members, states, inputs size) {
	f.Uncertain = r.models("uncertain", at["uncertain"], states, inputs)
	f.Models = r.models("models", at["models"], states, inputs)
	f.Scaled = fold(at["tube"].text) == "scaled" || at["tube"].empty() && f.isUncertain()
}

func (f *File) isUncertain() bool { return len(f.Uncertain) > 0 || len(f.Models) > 0 }

// models reads a list, which MATLAB writes bare if it has one entry.
func (r *reader) models(key string, v value, states, inputs size) (list []Model) {
	if v.empty() {
		return nil
	}
	entries := v.items
	if v.kind != listKind {
		entries = []value{v}
	}
	for i, entry := range entries {
		name := fmt.Sprintf("entry %d of %s", i+1, key)
		if entry.kind != objectKind {
			r.fail(entry.line, "%s is %v; write each entry as %s", name, entry.kind, modelForm)
			return nil
		}
		at := r.members(" in "+name, entry, modelSchema)
		model := Model{
			Name: r.text("the name in "+name, at["name"]),
			A:    r.matrix("A in "+name, at["A"], states, states),
			B:    r.matrix("B in "+name, at["B"], states, inputs),
		}
		if model.A == nil && model.B == nil {
			r.fail(entry.line, "%s has neither A nor B; write it as %s", name, modelForm)
		}
		if r.err != nil {
			return nil
		}
		list = append(list, model)
	}
	return list
}

// uncertainty writes the terms and the models, and any tube but the growing one that is not their default.
func (o *object) uncertainty(f *File) {
	o.add("uncertain", modelsText(f.Uncertain))
	o.add("models", modelsText(f.Models))
	switch {
	case f.Scaled && !f.isUncertain():
		o.text("tube", "scaled")
	case !f.Scaled && !f.Growing && f.isUncertain():
		o.text("tube", "rigid")
	}
}

func modelsText(list []Model) string {
	if len(list) == 0 {
		return ""
	}
	return block("[", each(list, func(model Model) string {
		var o object
		o.text("name", model.Name)
		o.add("A", matrixText(model.A))
		o.add("B", matrixText(model.B))
		return block("{", o, "}")
	}), "]")
}
