// Package formula reads mathematical formulas, differentiates them exactly, and evaluates them with no allocation:
// at a point, over intervals, and as a linearisation with a bound on its remainder.
//
// A [Graph] holds formulas as nodes, with each common part stored once. Derivatives are further nodes.
// [Graph.Compile] turns some nodes into a [Program], which a [Machine] or an [IntervalMachine] runs.
package formula

import "math"

// operation is what a node computes. All other functions are written in terms of these.
type operation uint8

const (
	opConstant operation = iota
	opVariable
	opAdd
	opSub
	opMul
	opNeg
	opSquare
	opInverse
	opSqrt
	opExp
	opLog
	opSin
	opCos
	opAtan
	opTanh
	opAbs
	opSign // the derivative of opAbs
	opKink // the derivative of opSign
)

// apply returns the value of an operation. One with a single argument ignores b.
func (op operation) apply(a, b float64) float64 {
	switch op {
	case opAdd:
		return a + b
	case opSub:
		return a - b
	case opMul:
		return a * b
	case opNeg:
		return -a
	case opSquare:
		return a * a
	case opInverse:
		return 1 / a
	case opSqrt:
		return math.Sqrt(a)
	case opExp:
		return math.Exp(a)
	case opLog:
		return math.Log(a)
	case opSin:
		return math.Sin(a)
	case opCos:
		return math.Cos(a)
	case opAtan:
		return math.Atan(a)
	case opTanh:
		return math.Tanh(a)
	case opAbs:
		return math.Abs(a)
	case opSign:
		if a != 0 {
			return a / math.Abs(a)
		}
	}
	return 0
}

// Node is a formula in a Graph. It comes after its arguments.
type Node int32

// Zero and One are in every graph.
const (
	Zero Node = iota
	One
)

type node struct {
	op     operation
	a, b   Node    // the arguments; an operation on one has it twice
	value  float64 // of a constant
	varies bool    // it depends on a variable
}

// Graph is a set of formulas in some variables. It is for one goroutine.
type Graph struct {
	nodes     []node
	known     map[node]Node
	variables int
	// folds has operations on constants done at once. That rounds, so it is only for the user's own numbers.
	folds bool
	// sources has the text that each parsed operation first came from.
	sources map[Node]string
}

// NewGraph returns a graph with the given number of variables.
func NewGraph(variables int) *Graph {
	g := &Graph{known: map[node]Node{}, variables: variables, sources: map[Node]string{}}
	g.Constant(0)
	g.Constant(1)
	for range variables {
		g.nodes = append(g.nodes, node{op: opVariable, varies: true})
	}
	return g
}

// Variable returns the variable with an index from 0.
func (g *Graph) Variable(index int) Node { return One + 1 + Node(index) }

// Constant returns a number.
func (g *Graph) Constant(value float64) Node { return g.intern(node{op: opConstant, value: value}) }

// Varies reports whether a formula depends on any variable.
func (g *Graph) Varies(a Node) bool { return g.nodes[a].varies }

func (g *Graph) intern(n node) Node {
	if known, ok := g.known[n]; ok {
		return known
	}
	g.known[n] = Node(len(g.nodes))
	g.nodes = append(g.nodes, n)
	return Node(len(g.nodes) - 1)
}

func (g *Graph) operate(op operation, a, b Node) Node {
	left, right := g.nodes[a], g.nodes[b]
	if g.folds && left.op == opConstant && right.op == opConstant {
		return g.Constant(op.apply(left.value, right.value))
	}
	return g.intern(node{op: op, a: a, b: b, varies: left.varies || right.varies})
}

func (g *Graph) unary(op operation, a Node) Node { return g.operate(op, a, a) }

// Add returns a + b.
func (g *Graph) Add(a, b Node) Node {
	if a == Zero || b == Zero {
		return max(a, b)
	}
	return g.operate(opAdd, min(a, b), max(a, b))
}

// Sub returns a − b.
func (g *Graph) Sub(a, b Node) Node {
	switch {
	case b == Zero:
		return a
	case a == Zero:
		return g.neg(b)
	}
	return g.operate(opSub, a, b)
}

// Mul returns a·b.
func (g *Graph) Mul(a, b Node) Node {
	switch min(a, b) {
	case Zero:
		return Zero
	case One:
		return max(a, b)
	case max(a, b):
		return g.unary(opSquare, a)
	}
	return g.operate(opMul, min(a, b), max(a, b))
}

// Div returns a/b.
func (g *Graph) Div(a, b Node) Node {
	switch {
	case b == One:
		return a
	case g.folds && !g.Varies(a) && !g.Varies(b): // so that 6/3 is a whole number
		return g.Constant(g.nodes[a].value / g.nodes[b].value)
	}
	return g.Mul(a, g.unary(opInverse, b))
}

func (g *Graph) neg(a Node) Node {
	switch {
	case a == Zero:
		return Zero
	case g.nodes[a].op == opNeg:
		return g.nodes[a].a
	}
	return g.unary(opNeg, a)
}

// Substitute returns the formulas with each variable replaced by the value of the same index.
func (g *Graph) Substitute(formulas, values []Node) []Node {
	replaced := map[Node]Node{}
	for i, value := range values {
		replaced[g.Variable(i)] = value
	}
	var replace func(Node) Node
	replace = func(a Node) Node {
		if result, ok := replaced[a]; ok {
			return result
		}
		n := g.nodes[a]
		if !n.varies || n.op == opVariable {
			return a
		}
		replaced[a] = g.operate(n.op, replace(n.a), replace(n.b))
		return replaced[a]
	}
	results := make([]Node, len(formulas))
	for i, f := range formulas {
		results[i] = replace(f)
	}
	return results
}
