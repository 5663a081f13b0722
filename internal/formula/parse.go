package formula

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/scanner"
	"go/token"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"

	"github.com/tubempc/tubempc/internal/textfile"
)

// The limits on formulas. They bound the time and the memory that a problem file can ask for.
const (
	MaxLength     = 10_000 // characters in one formula
	MaxNesting    = 50     // brackets within each other
	MaxOperations = 3000   // distinct operations in all formulas of a graph
)

// Error is a fault at a place in a formula.
type Error struct {
	Text   string
	Offset int // in bytes
	Reason string
}

// Error gives the reason, and quotes the formula from the place on.
func (e *Error) Error() string {
	if rest := strings.TrimSpace(e.Text[e.Offset:]); rest != "" {
		column := utf8.RuneCountInString(e.Text[:e.Offset]) + 1
		return fmt.Sprintf("at character %d, %s: %s", column, textfile.Quote(rest), e.Reason)
	}
	return "at its end: " + e.Reason
}

var word = regexp.MustCompile(`[\pL_][\pL\p{Nd}_]*`)

// IsName reports whether a formula can refer to something by this name.
func IsName(name string) bool { return name != "" && word.FindString(name) == name }

// Parse adds a formula in the given names. Its error is an *Error.
// The parts that hold only numbers are worked out at once, in float64.
func (g *Graph) Parse(text string, names map[string]Node) (Node, error) {
	r := reader{graph: g, text: text, names: names, files: token.NewFileSet()}
	if err := r.screen(); err != nil {
		return Zero, err
	}
	tree, err := parser.ParseExprFrom(r.files, "", asGo(text), parser.SkipObjectResolution)
	if err != nil {
		return Zero, r.syntaxError(err)
	}
	g.folds = true
	result := r.expression(tree)
	g.folds = false
	if r.err == nil && len(g.nodes)-g.variables > MaxOperations {
		r.fail(0, "the formulas have over %d operations in all; simplify the model", MaxOperations)
	}
	return result, r.err
}

// respell writes what Go would read otherwise in its terms, byte for byte, so that places stay the same.
var respell = strings.NewReplacer("**", "^ ", "--", "+ ", "++", "+ ", "−", " - ", "\n", " ", "\r", " ")

// asGo returns a formula as a Go expression. Names are later read from the formula itself.
func asGo(text string) string {
	return word.ReplaceAllStringFunc(respell.Replace(text), func(name string) string {
		if token.IsKeyword(name) {
			return strings.ToUpper(name)
		}
		return name
	})
}

// reader turns Go's syntax tree of a formula into nodes. It keeps the first error.
type reader struct {
	graph *Graph
	text  string
	names map[string]Node
	files *token.FileSet
	err   error
}

func (r *reader) fail(offset int, format string, args ...any) Node {
	if r.err == nil {
		r.err = &Error{Text: r.text, Offset: min(offset, len(r.text)), Reason: fmt.Sprintf(format, args...)}
	}
	return Zero
}

func (r *reader) offset(place token.Pos) int { return r.files.Position(place).Offset }

func (r *reader) source(e ast.Node) string { return r.text[r.offset(e.Pos()):r.offset(e.End())] }

// screen checks the size, the characters and the brackets.
func (r *reader) screen() error {
	if utf8.RuneCountInString(r.text) > MaxLength {
		r.fail(0, "a formula may have at most %d characters", MaxLength)
	}
	var open []int
	for i, c := range r.text {
		switch {
		case c == '(' && len(open) == MaxNesting:
			r.fail(i, "brackets may nest at most %d deep", MaxNesting)
		case c == '(':
			open = append(open, i)
		case c == ')' && len(open) == 0:
			r.fail(i, "this bracket closes none")
		case c == ')':
			open = open[:len(open)-1]
		case strings.HasPrefix(r.text[i:], "//") || strings.HasPrefix(r.text[i:], "/*"):
			r.fail(i+1, expectedValue)
		case c == '=':
			r.fail(i, "give only the right side of the equation")
		case !unicode.IsLetter(c) && !unicode.IsDigit(c) && !strings.ContainsRune("+-−*/^,._ \t\r\n", c):
			r.fail(i, "%q has no meaning here; a formula has numbers, names, + - * / ^ and round brackets", c)
		}
	}
	if len(open) > 0 {
		r.fail(open[len(open)-1], "this bracket is never closed")
	}
	return r.err
}

const (
	expectedValue    = "a number, a name or a bracket must come here"
	expectedOperator = "an operator must come here; write a product with *, as in 2*x"
)

func (r *reader) syntaxError(err error) error {
	var list scanner.ErrorList
	if !errors.As(err, &list) || len(list) == 0 {
		r.fail(0, "this is no formula")
		return r.err
	}
	offset, message := list[0].Pos.Offset, list[0].Msg
	switch {
	case strings.Contains(message, "expected operand"):
		r.fail(offset, expectedValue)
	case strings.Contains(message, "literal") || strings.Contains(message, "exponent"):
		r.fail(offset, "this number cannot be read; write one as 0.5 or 5e-1, and a product with *")
	default:
		r.fail(offset, expectedOperator)
	}
	return r.err
}

// item is an operator, or else an operand.
type item struct {
	operator token.Token
	operand  ast.Expr
	from, to int
}

// chain is an expression as it is written, from left to right. To Go, ^ is no power and ranks with +,
// so the operators between brackets are grouped again.
type chain struct {
	*reader
	items []item
	end   int // of the last item that was taken
}

func (r *reader) expression(e ast.Expr) Node {
	c := chain{reader: r}
	c.flatten(e)
	return c.sum()
}

func (c *chain) flatten(e ast.Expr) {
	switch e := e.(type) {
	case *ast.BinaryExpr:
		c.flatten(e.X)
		c.items = append(c.items, item{operator: e.Op, from: c.offset(e.OpPos)})
		c.flatten(e.Y)
	case *ast.UnaryExpr:
		if e.Op != token.ADD && e.Op != token.SUB {
			c.fail(c.offset(e.OpPos), expectedValue)
		} else {
			c.items = append(c.items, item{operator: e.Op, from: c.offset(e.OpPos)})
		}
		c.flatten(e.X)
	default:
		c.items = append(c.items, item{operand: e, from: c.offset(e.Pos()), to: c.offset(e.End())})
	}
}

// take removes the next item if it is the given operator.
func (c *chain) take(operator token.Token) bool {
	if len(c.items) == 0 || c.items[0].operator != operator {
		return false
	}
	c.items = c.items[1:]
	return true
}

func (c *chain) sum() Node {
	from := c.items[0].from
	result := c.product()
	for {
		switch {
		case c.take(token.ADD):
			result = c.graph.Add(result, c.product())
		case c.take(token.SUB):
			result = c.graph.Sub(result, c.product())
		default:
			return result
		}
		c.note(result, from, c.end)
	}
}

func (c *chain) product() Node {
	from := c.items[0].from
	result := c.signed()
	for {
		switch {
		case c.take(token.MUL):
			result = c.graph.Mul(result, c.signed())
		case c.take(token.QUO):
			divisor := c.signed()
			if divisor == Zero {
				c.fail(from, "this divides by zero")
			}
			result = c.graph.Div(result, divisor)
		default:
			return result
		}
		c.note(result, from, c.end)
	}
}

// signed reads a power with its signs: −x^2 is −(x^2), and x^y^z is x^(y^z).
func (c *chain) signed() Node {
	switch {
	case c.take(token.ADD):
		return c.signed()
	case c.take(token.SUB):
		return c.graph.neg(c.signed())
	}
	first := c.items[0]
	c.items = c.items[1:]
	c.end = first.to
	result := c.operand(first.operand)
	if c.take(token.XOR) {
		result = c.graph.power(result, c.signed())
	}
	c.note(result, first.from, c.end)
	return result
}

// note records the text of the operations that were just made, and refuses a constant that is no number.
func (r *reader) note(result Node, from, to int) {
	g := r.graph
	if value := g.nodes[result].value; math.IsNaN(value) || math.IsInf(value, 0) {
		r.fail(from, "%s is not a finite number", textfile.Quote(r.text[from:to]))
	}
	for n := Node(len(g.nodes) - 1); n > One && g.sources[n] == ""; n-- {
		g.sources[n] = r.text[from:to]
	}
}

func (r *reader) operand(e ast.Expr) Node {
	at := r.offset(e.Pos())
	switch e := e.(type) {
	case *ast.ParenExpr:
		return r.expression(e.X)
	case *ast.Ident:
		return r.name(at, r.source(e))
	case *ast.CallExpr:
		return r.call(e)
	case *ast.BasicLit:
		value, err := textfile.Number(e.Value)
		if err != nil {
			return r.fail(at, "this number cannot be read; write one as 0.5 or 5e-1, and a product with *")
		}
		return r.graph.Constant(value)
	case *ast.StarExpr:
		return r.fail(at, expectedValue)
	}
	return r.fail(at, "this is no formula; a point belongs only in a number")
}

func (r *reader) name(at int, name string) Node {
	if node, ok := r.names[name]; ok {
		return node
	}
	if name == "pi" || name == "π" {
		return r.graph.Constant(math.Pi)
	}
	if _, ok := functions[name]; ok {
		return r.fail(at, "%s is a function; write %[1]s(…)", name)
	}
	known := slices.Sorted(maps.Keys(r.names))
	if nearest := likely(name, known); nearest != "" {
		return r.fail(at, "the name %s is unknown; did you mean %s?", textfile.Quote(name), nearest)
	}
	return r.fail(at, "the name %s is unknown; make it a parameter, or use one of %s",
		textfile.Quote(name), strings.Join(known, ", "))
}

// likely returns the name that an unknown one is a slip for, or "" if none is near.
func likely(unknown string, names []string) string {
	nearest := textfile.Nearest(unknown, names)
	distance := levenshtein.ComputeDistance(strings.ToLower(unknown), strings.ToLower(nearest))
	if textfile.Resembles(unknown, nearest) || distance <= 1 && distance < len(unknown) {
		return nearest
	}
	return ""
}

func (r *reader) call(e *ast.CallExpr) Node {
	at, name := r.offset(e.Pos()), r.source(e.Fun)
	f, ok := functions[name]
	_, isValue := r.names[name]
	known := slices.Sorted(maps.Keys(functions))
	switch {
	case !ok && (isValue || !IsName(name)) || e.Ellipsis.IsValid():
		return r.fail(r.offset(e.Lparen), expectedOperator)
	case name == "sign" || name == "sgn":
		return r.fail(at, "a formula must not jump; write tanh(x/width) for %s(x), or x*abs(x) for drag", name)
	case !ok && likely(name, known) != "":
		return r.fail(at, "the function %s is unknown; did you mean %s?", textfile.Quote(name), likely(name, known))
	case !ok:
		return r.fail(at, "the function %s is unknown; there are %s", textfile.Quote(name), strings.Join(known, ", "))
	case f.one != nil && len(e.Args) == 1:
		return f.one(r.graph, r.expression(e.Args[0]))
	case f.two != nil && len(e.Args) == 2:
		return f.two(r.graph, r.expression(e.Args[0]), r.expression(e.Args[1]))
	case f.one != nil:
		return r.fail(at, "%s takes one argument, not %d", name, len(e.Args))
	}
	return r.fail(at, "%s takes two arguments, not %d", name, len(e.Args))
}
