package formula

import "math"

// function is one that a formula may call. Each takes one argument or two.
type function struct {
	one func(g *Graph, a Node) Node
	two func(g *Graph, a, b Node) Node
}

func primitive(op operation) function {
	return function{one: func(g *Graph, a Node) Node { return g.unary(op, a) }}
}

var functions = map[string]function{
	"sin":   primitive(opSin),
	"cos":   primitive(opCos),
	"tan":   {one: (*Graph).tan},
	"asin":  {one: (*Graph).asin},
	"acos":  {one: (*Graph).acos},
	"atan":  primitive(opAtan),
	"sinh":  {one: (*Graph).sinh},
	"cosh":  {one: (*Graph).cosh},
	"tanh":  primitive(opTanh),
	"exp":   primitive(opExp),
	"log":   primitive(opLog),
	"ln":    primitive(opLog),
	"log10": {one: (*Graph).log10},
	"sqrt":  primitive(opSqrt),
	"abs":   primitive(opAbs),
	"min":   {two: (*Graph).min},
	"max":   {two: (*Graph).max},
	"pow":   {two: (*Graph).power},
}

func (g *Graph) half(a Node) Node { return g.Mul(g.Constant(0.5), a) }

func (g *Graph) tan(a Node) Node { return g.Div(g.unary(opSin, a), g.unary(opCos, a)) }

func (g *Graph) asin(a Node) Node {
	cosine := g.unary(opSqrt, g.Mul(g.Sub(One, a), g.Add(One, a)))
	half := g.unary(opAtan, g.Div(a, g.Add(One, cosine)))
	return g.Add(half, half)
}

func (g *Graph) acos(a Node) Node { return g.Sub(g.Constant(math.Pi/2), g.asin(a)) }

func (g *Graph) sinh(a Node) Node { return g.Mul(g.unary(opTanh, a), g.cosh(a)) }

func (g *Graph) cosh(a Node) Node { return g.half(g.Add(g.unary(opExp, a), g.unary(opExp, g.neg(a)))) }

func (g *Graph) log10(a Node) Node { return g.Mul(g.Constant(math.Log10E), g.unary(opLog, a)) }

func (g *Graph) min(a, b Node) Node { return g.half(g.Sub(g.Add(a, b), g.unary(opAbs, g.Sub(a, b)))) }

func (g *Graph) max(a, b Node) Node { return g.half(g.Add(g.Add(a, b), g.unary(opAbs, g.Sub(a, b)))) }

// maxWholePower is the largest exponent that is multiplied out. Any other power needs a positive base.
const maxWholePower = 1024

func (g *Graph) power(base, exponent Node) Node {
	p := g.nodes[exponent].value
	switch {
	case !g.Varies(base) && !g.Varies(exponent):
		return g.Constant(math.Pow(g.nodes[base].value, p))
	case g.Varies(exponent) || math.Abs(p) > maxWholePower || 2*p != math.Round(2*p):
		return g.unary(opExp, g.Mul(exponent, g.unary(opLog, base)))
	case p < 0:
		return g.Div(One, g.power(base, g.Constant(-p)))
	}
	result := One
	if p != math.Round(p) {
		result = g.unary(opSqrt, base)
	}
	for bits := int(p); bits > 0; bits /= 2 {
		if bits%2 == 1 {
			result = g.Mul(result, base)
		}
		if bits > 1 {
			base = g.Mul(base, base)
		}
	}
	return result
}
