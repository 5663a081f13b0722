package formula

// Series gives the Taylor coefficients in t of formulas whose variables follow a curve x(t).
// Coefficient k is the kth derivative over k!, as a formula in x(0).
type Series struct {
	graph *Graph
	// rates has dx/dt for each variable, as formulas in the variables.
	rates []Node
	known map[term]Node
}

type term struct {
	node  Node
	order int
}

// Along returns the series for the curve dx/dt = rates(x). Variables beyond the rates stand still.
func (g *Graph) Along(rates []Node) *Series {
	s := &Series{graph: g, rates: make([]Node, g.variables), known: map[term]Node{}}
	copy(s.rates, rates)
	return s
}

// In returns the series in one variable, while the others stand still.
func (g *Graph) In(variable int) *Series {
	s := g.Along(nil)
	s.rates[variable] = One
	return s
}

// Jacobian returns the derivatives of the formulas by the first variables, row by row.
func (g *Graph) Jacobian(formulas []Node, variables int) []Node {
	jacobian := make([]Node, len(formulas)*variables)
	for j := range variables {
		series := g.In(j)
		for i, f := range formulas {
			jacobian[i*variables+j] = series.Coefficient(f, 1)
		}
	}
	return jacobian
}

// Coefficient returns the coefficient of tᵏ in a formula.
func (s *Series) Coefficient(a Node, k int) Node {
	switch {
	case k == 0:
		return a
	case !s.graph.Varies(a):
		return Zero
	}
	result, ok := s.known[term{a, k}]
	if !ok {
		result = s.derive(a, k)
		s.known[term{a, k}] = result
	}
	return result
}

func (s *Series) derive(a Node, k int) Node {
	g := s.graph
	n := g.nodes[a]
	sum := Zero
	switch n.op {
	case opVariable:
		return g.Div(s.Coefficient(s.rates[a-g.Variable(0)], k-1), g.Constant(float64(k)))
	case opAdd:
		return g.Add(s.Coefficient(n.a, k), s.Coefficient(n.b, k))
	case opSub:
		return g.Sub(s.Coefficient(n.a, k), s.Coefficient(n.b, k))
	case opNeg:
		return g.neg(s.Coefficient(n.a, k))
	case opMul, opSquare:
		for j := 0; j <= k; j++ {
			sum = g.Add(sum, g.Mul(s.Coefficient(n.a, j), s.Coefficient(n.b, k-j)))
		}
		return sum
	}
	// y = φ(x) has y' = φ'(x)x', so that k·yₖ = Σ j·xⱼ·φ'ₖ₋ⱼ.
	for j := 1; j <= k; j++ {
		if inner := s.Coefficient(n.a, j); inner != Zero {
			inner = g.Mul(g.Constant(float64(j)), inner)
			sum = g.Add(sum, g.Mul(inner, s.Coefficient(g.slope(a), k-j)))
		}
	}
	return g.Div(sum, g.Constant(float64(k)))
}

// slope returns φ'(x) for a node y = φ(x).
func (g *Graph) slope(y Node) Node {
	x := g.nodes[y].a
	switch g.nodes[y].op {
	case opInverse:
		return g.neg(g.Mul(y, y))
	case opSqrt:
		return g.Div(g.Constant(0.5), y)
	case opExp:
		return y
	case opLog:
		return g.Div(One, x)
	case opSin:
		return g.unary(opCos, x)
	case opCos:
		return g.neg(g.unary(opSin, x))
	case opAtan:
		return g.Div(One, g.Add(One, g.Mul(x, x)))
	case opTanh:
		return g.Sub(One, g.Mul(y, y))
	case opAbs:
		return g.unary(opSign, x)
	}
	return g.unary(opKink, x)
}
