package problemfile

import (
	"fmt"
	"slices"

	"github.com/tubempc/tubempc/internal/transfer"
)

// stateSpacePlant reads the matrices of the plant and of its observer.
func (r *reader) stateSpacePlant(f *File, at members, line int) (n sizes) {
	if !at.has("B") && at.has("Bd") {
		r.fail(at["Bd"].line, "the matrix B is missing; Bd is for measured disturbances, "+
			"and a discrete-time B is B too")
	}
	for _, key := range []string{"A", "B"} {
		if !at.has(key) {
			r.fail(max(at[key].line, line), "the matrix %s is missing; a problem needs A and B, transfer or dynamics",
				key)
		}
	}
	f.A = r.matrix("A", at["A"], size{}, size{})
	if r.err == nil && len(f.A) != len(f.A[0]) {
		r.fail(at["A"].line, "A is %d×%d but must have as many rows as columns; write it as a list of rows",
			len(f.A), len(f.A[0]))
	}
	n.states = size{len(f.A), "one per state, as in the rows of A"}
	f.B = r.matrix("B", at["B"], n.states, size{})
	if r.err != nil {
		return n
	}
	n.inputs = size{len(f.B[0]), "one per input, as long as the rows of B"}
	f.Drift = r.vector("drift", at["drift"], n.states, finite)
	n.disturbances = r.disturbanceMatrix(f, at, n.states)
	n.outputs, n.measurements = r.outputMatrices(f, at, n)
	return n
}

// disturbanceMatrix reads E or Bw, and returns the size of W.
func (r *reader) disturbanceMatrix(f *File, at members, states size) size {
	f.E = r.matrix("E", at["E"], states, size{})
	f.Bw = r.matrix("Bw", at["Bw"], states, size{})
	switch {
	case f.E != nil && f.Bw != nil:
		r.fail(at["Bw"].line, "E and Bw both say how W enters; keep E for a disturbance per step, or Bw for one in ẋ")
	case f.E != nil:
		return size{len(f.E[0]), "one per disturbance, as long as the rows of E"}
	case f.Bw != nil:
		return size{len(f.Bw[0]), "one per disturbance, as long as the rows of Bw"}
	}
	return size{states.length, states.per + ", unless E is given"}
}

// outputMatrices reads C, D, Cm and L.
func (r *reader) outputMatrices(f *File, at members, n sizes) (outputs, measurements size) {
	outputs = size{n.states.length, n.states.per + ", unless C is given"}
	measurements = size{n.states.length, n.states.per + ", unless C or Cm is given"}
	f.C = r.matrix("C", at["C"], size{}, n.states)
	if f.C != nil {
		outputs = size{len(f.C), "one per output, as in the rows of C"}
		measurements = size{len(f.C), outputs.per + ", unless Cm is given"}
	}
	f.Cm = r.matrix("Cm", at["Cm"], size{}, n.states)
	if f.Cm != nil {
		measurements = size{len(f.Cm), "one per measurement, as in the rows of Cm"}
	} else {
		measurements = r.either(measurements, n.states, func(r *reader, s size) { r.set("V", at["V"], s) })
	}
	f.D = r.matrixOrZero("D", at["D"], outputs, n.inputs)
	f.L = r.matrix("L", at["L"], n.states, measurements)
	return outputs, measurements
}

// stateKeys has the keys that speak of the state, and so cannot go with transfer, each with what to use.
var stateKeys = []struct {
	keys []string
	cure string
}{
	{[]string{"A", "B", "C", "D"}, "state the plant in one way only"},
	{[]string{"E", "Bw"}, "W is added to the inputs"},
	{[]string{"Q", "S"}, "weigh the outputs with outputWeight"},
	{[]string{"K", "L", "Cm"}, "leave it out for the default"},
	{[]string{"X", "XU"}, "limit the outputs with Y, and the inputs with U"},
	{[]string{"uncertain", "models"}, "state an uncertain plant by A and B"},
	{[]string{"x0", "drift"}, "the plant starts at rest, at the u and y of operatingPoint"},
	{[]string{"Bd"}, "give Dd for a disturbance that is added to y, or state the plant by A and B"},
	{[]string{"stateNames", "stateUnits"}, "label the outputs with outputNames and outputUnits"},
}

// transferPlant reads transfer functions, and refuses what cannot go with them.
func (r *reader) transferPlant(f *File, at members) sizes {
	const conflict = "%s cannot go with transfer, which has no state of yours; %s"
	for _, group := range stateKeys {
		for _, key := range group.keys {
			if at.has(key) {
				r.fail(at[key].line, conflict, key, group.cure)
			}
		}
	}
	if at.has("P") && !isWord(at["P"], "stage") {
		r.fail(at["P"].line, conflict, "a matrix P", `write "P": "stage", or leave it out for the Riccati solution`)
	}
	if at["terminal"].kind == objectKind {
		r.fail(at["terminal"].line, conflict, "a terminal set", `write "terminal": "none", or leave it out`)
	}
	if !at.has("outputWeight") {
		r.fail(at["transfer"].line, "transfer needs an outputWeight, the cost of the outputs' distance from the "+
			"setpoint")
	}
	if !at.has("Ts") {
		r.fail(at["transfer"].line, "transfer needs Ts, the sampling period in the time unit of its functions")
	}
	f.Transfer = r.transfer(at)
	if r.err != nil {
		return sizes{}
	}
	inputs := size{len(f.Transfer[0]), "one per input, as long as the rows of transfer"}
	outputs := size{len(f.Transfer), "one per output, as in the rows of transfer"}
	return sizes{inputs: inputs, outputs: outputs, disturbances: inputs, measurements: outputs}
}

const functionForm = `{"num": [2], "den": [10, 1], "delay": 3}`

func (r *reader) transfer(at members) [][]transfer.Function {
	rows := r.transferRows(at)
	var functions [][]transfer.Function
	for i, row := range rows {
		if len(row) == 0 || len(row) != len(rows[0]) {
			r.fail(at["transfer"].line, "row %d of transfer has %s; give each row one for each input, "+
				"with 0 where the input has no effect", i+1, count(len(row), "function"))
		}
		functions = append(functions, make([]transfer.Function, len(row)))
		for j, entry := range row {
			functions[i][j] = r.function(fmt.Sprintf("row %d, column %d of transfer", i+1, j+1), entry)
		}
	}
	return functions
}

// transferRows returns the entries of transfer by rows. MATLAB writes one function bare, and both a row and
// a column as a flat list, which the size of outputWeight then tells apart.
func (r *reader) transferRows(at members) (rows [][]value) {
	v := at["transfer"]
	if v.kind != listKind {
		return [][]value{{v}}
	}
	if slices.ContainsFunc(v.items, func(entry value) bool { return entry.kind == listKind }) {
		for _, row := range v.items {
			if row.kind != listKind {
				r.fail(row.line, "transfer mixes rows with %v; put each of its rows in [ ]", row.kind)
			}
			rows = append(rows, row.items)
		}
		return rows
	}
	readWeight := func(r *reader, outputs size) { r.weight("outputWeight", at["outputWeight"], outputs) }
	isRow := r.succeeds(size{length: 1}, readWeight)
	if isRow == r.succeeds(size{length: len(v.items)}, readWeight) && len(v.items) > 1 {
		r.fail(v.line, "transfer is a flat list, which may be a row or a column; write a row in [ ] for each output")
	}
	if isRow {
		return [][]value{v.items}
	}
	return slices.Collect(slices.Chunk(v.items, 1))
}

// function reads a transfer function, or a gain.
func (r *reader) function(name string, v value) transfer.Function {
	if v.kind == numberKind {
		if gain := r.number(name, v, finite); gain != 0 {
			return transfer.Function{Num: []float64{gain}, Den: []float64{1}}
		}
		return transfer.Function{}
	}
	at := r.object(name, v, functionSchema, functionForm)
	if !at.has("num") || !at.has("den") {
		r.fail(v.line, "%s needs both num and den, as in %s; write 0 where the input has no effect", name, functionForm)
	}
	delay, _ := r.scalar("the delay in "+name, at["delay"])
	return transfer.Function{
		Num:   r.vector("num in "+name, at["num"], size{}, finite),
		Den:   r.vector("den in "+name, at["den"], size{}, finite),
		Delay: delay,
	}
}
