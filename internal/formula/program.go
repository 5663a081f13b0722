package formula

import (
	"math"

	"github.com/tubempc/tubempc/internal/interval"
)

// Program computes some formulas. It is immutable.
//
// It works on registers: the variables, the constants, and then one for the result of each instruction.
type Program struct {
	variables int
	constants []float64
	code      []instruction
	fixed     int // the first instructions, which depend on no variable, and run only once
	outputs   []int32
	sources   []string // the text of each instruction, if it has one
}

type instruction struct {
	op   operation
	a, b int32
}

// Compile returns the program for some formulas. Their order is that of its outputs.
func (g *Graph) Compile(outputs []Node) *Program {
	needed := make([]bool, len(g.nodes))
	for _, n := range outputs {
		needed[n] = true
	}
	for i := len(g.nodes) - 1; i >= 0; i-- {
		if n := g.nodes[i]; needed[i] && n.op > opVariable {
			needed[n.a], needed[n.b] = true, true
		}
	}
	p := &Program{variables: g.variables}
	register := make([]int32, len(g.nodes))
	for i, n := range g.nodes {
		switch {
		case n.op == opVariable:
			register[i] = int32(Node(i) - g.Variable(0))
		case n.op == opConstant && needed[i]:
			register[i] = int32(p.size())
			p.constants = append(p.constants, n.value)
		}
	}
	for _, varies := range []bool{false, true} {
		p.fixed = len(p.code)
		for i, n := range g.nodes {
			if needed[i] && n.op > opVariable && n.varies == varies {
				register[i] = int32(p.size())
				p.code = append(p.code, instruction{n.op, register[n.a], register[n.b]})
				p.sources = append(p.sources, g.sources[Node(i)])
			}
		}
	}
	for _, n := range outputs {
		p.outputs = append(p.outputs, register[n])
	}
	return p
}

// first returns the register of the first instruction.
func (p *Program) first() int { return p.variables + len(p.constants) }

func (p *Program) size() int { return p.first() + len(p.code) }

// Machine runs a Program at points. It is for one goroutine, and none of its methods allocates.
type Machine struct {
	program *Program
	values  []float64
	spreads []spread
}

// NewMachine returns a machine for the program.
func (p *Program) NewMachine() *Machine {
	m := &Machine{program: p, values: make([]float64, p.size()), spreads: make([]spread, p.size())}
	copy(m.values[p.variables:], p.constants)
	m.run(0, p.fixed)
	m.spread(0, p.fixed)
	return m
}

// Run sets results to the first outputs at a point. Outside their domain they are NaN or infinite.
func (m *Machine) Run(results, point []float64) {
	p := m.program
	copy(m.values[:p.variables], point)
	m.run(p.fixed, len(p.code))
	for i := range results {
		results[i] = m.values[p.outputs[i]]
	}
}

func (m *Machine) run(from, to int) {
	values := m.values
	code := m.program.code[from:to]
	results := values[m.program.first()+from:][:len(code)]
	for i, in := range code {
		a, b := values[in.a], values[in.b]
		switch in.op {
		case opMul:
			results[i] = a * b
		case opAdd:
			results[i] = a + b
		default:
			results[i] = in.op.apply(a, b)
		}
	}
}

// Undefined returns the text of the first operation that gave no finite number in the last Run, if there is one.
func (m *Machine) Undefined() (text string, found bool) {
	p := m.program
	for i, value := range m.values[p.first():] {
		if math.IsNaN(value) || math.IsInf(value, 0) {
			return p.sources[i], true
		}
	}
	return "", false
}

// IntervalMachine runs a Program on boxes. It is for one goroutine, and none of its methods allocates.
type IntervalMachine struct {
	program *Program
	values  []interval.Interval
}

// NewIntervalMachine returns a machine for the program.
func (p *Program) NewIntervalMachine() *IntervalMachine {
	m := &IntervalMachine{program: p, values: make([]interval.Interval, p.size())}
	for i, value := range p.constants {
		m.values[p.variables+i] = interval.Point(value)
	}
	m.run(0, p.fixed)
	return m
}

// Run sets results to bounds on the first outputs over a box, and reports whether they are all finite.
func (m *IntervalMachine) Run(results, box []interval.Interval) (finite bool) {
	p := m.program
	copy(m.values[:p.variables], box)
	m.run(p.fixed, len(p.code))
	finite = true
	for i := range results {
		results[i] = m.values[p.outputs[i]]
		finite = finite && results[i].Finite()
	}
	return finite
}

func (m *IntervalMachine) run(from, to int) {
	values := m.values
	code := m.program.code[from:to]
	results := values[m.program.first()+from:][:len(code)]
	for i, in := range code {
		a, b := values[in.a], values[in.b]
		switch in.op {
		case opAdd:
			results[i] = a.Add(b)
		case opSub:
			results[i] = a.Sub(b)
		case opMul:
			results[i] = a.Mul(b)
		default:
			results[i] = onIntervals[in.op](a)
		}
	}
}

var onIntervals = [...]func(interval.Interval) interval.Interval{
	opNeg:     interval.Interval.Neg,
	opSquare:  interval.Interval.Square,
	opInverse: interval.Interval.Inverse,
	opSqrt:    interval.Interval.Sqrt,
	opExp:     interval.Interval.Exp,
	opLog:     interval.Interval.Log,
	opSin:     interval.Interval.Sin,
	opCos:     interval.Interval.Cos,
	opAtan:    interval.Interval.Atan,
	opTanh:    interval.Interval.Tanh,
	opAbs:     interval.Interval.Abs,
	opSign:    interval.Interval.Sign,
	opKink:    interval.Interval.Kink,
}
