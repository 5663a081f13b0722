package explicit

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// Builder states a [Problem] in named blocks of variables and parameters. z is the variables in the
// order of their declaration, and θ is the parameters in theirs. The zero value is ready, and must
// not be copied once it is used. The first mistake is kept, and [Builder.Problem] returns it.
type Builder struct {
	variables   []*block
	n, d, m     int // the entries of z and of θ, and the rows of G
	costs       []cost
	constraints []Expr // each is not positive
	equalities  []Expr // each is zero, and is in constraints with both signs
	err         error
}

// cost is left'·right.
type cost struct{ left, right Expr }

// Constraint stands for the rows of G that one call of [Builder.LessEqual] or [Builder.Equal] made.
type Constraint struct {
	start, size int
	equality    bool
}

// Variable declares the next size entries of z. Error messages use the name.
func (b *Builder) Variable(name string, size int) Expr {
	return b.declare(&block{builder: b, name: name, start: b.n, size: size}, &b.n)
}

// Parameter declares the next size entries of θ. Error messages use the name.
func (b *Builder) Parameter(name string, size int) Expr {
	return b.declare(&block{builder: b, name: name, parameter: true, start: b.d, size: size}, &b.d)
}

func (b *Builder) declare(k *block, total *int) Expr {
	if k.size < 1 || k.size > maxVariables {
		b.err = cmp.Or(b.err, invalid("%q has %d entries and needs from 1 to %d", k.name, k.size, maxVariables))
		return Expr{err: b.err}
	}
	if *total += k.size; !k.parameter {
		b.variables = append(b.variables, k)
	}
	identity := make([]float64, k.size*k.size)
	for i := range k.size {
		identity[i*k.size+i] = 1
	}
	return Expr{terms: []term{{k, identity}}, constant: make([]float64, k.size)}
}

// AddCost adds e'·weight·e to the cost, with no factor ½. Use [Stack] for cross terms.
func (b *Builder) AddCost(e Expr, weight mat.Matrix) {
	if rows, columns := dims(weight); e.err == nil && (rows != e.Len() || columns != e.Len()) {
		b.err = cmp.Or(b.err, invalid("the weight of %v is %d × %d and must be %d × %d", e, rows, columns, e.Len(), e.Len()))
	}
	b.addCost(e, e.Times(weight))
}

// AddLinearCost adds weights'·e to the cost.
func (b *Builder) AddLinearCost(e Expr, weights []float64) {
	if e.err == nil && len(weights) != e.Len() {
		b.err = cmp.Or(b.err, invalid("%v has %d weights and needs one for each entry", e, len(weights)))
	}
	b.addCost(e, Constant(weights...))
}

func (b *Builder) addCost(left, right Expr) {
	if b.err = cmp.Or(b.err, left.check(b), right.check(b)); !linalg.AllFinite(left.constant) || !linalg.AllFinite(right.constant) {
		b.err = cmp.Or(b.err, invalid("the cost of %v holds NaN or an infinity; give finite numbers", left))
	}
	b.costs = append(b.costs, cost{left, right})
}

// LessEqual requires left ≤ right in each entry.
func (b *Builder) LessEqual(left, right Expr) Constraint {
	e := left.Minus(right)
	if b.err = cmp.Or(b.err, e.check(b)); floats.HasNaN(e.constant) || slices.Contains(e.constant, math.Inf(1)) {
		b.err = cmp.Or(b.err, invalid("a constraint on %v holds NaN, or an infinity that nothing can meet; give finite numbers", e))
	}
	b.constraints, b.m = append(b.constraints, e), b.m+e.Len()
	return Constraint{start: b.m - e.Len(), size: e.Len()}
}

// Equal requires left = right.
func (b *Builder) Equal(left, right Expr) Constraint {
	c := b.LessEqual(left, right)
	b.LessEqual(right, left)
	b.equalities, c.equality = append(b.equalities, left.Minus(right)), true
	return c
}

// Select returns the constraint's part of [Result.Multipliers] or [Result.Certificate] in a new slice,
// or nil if weights is too short. For an equality it is the weight of left − right, of either sign.
func (c Constraint) Select(weights []float64) []float64 {
	end := c.start + c.size
	switch {
	case c.equality && len(weights) >= end+c.size:
		return linalg.Minus(weights[c.start:end], weights[end:end+c.size])
	case !c.equality && len(weights) >= end:
		return slices.Clone(weights[c.start:end])
	}
	return nil
}

// definite is the share of its entry of H under which a pivot may be a zero that rounding has hidden.
const definite = 1e-11

// Problem returns the problem as stated so far. The cost must be convex in the variables, so a variable may have
// a linear cost or none. [Solve], unlike a [Solver], needs it to be strictly convex where the equalities hold.
// Its terms without a variable are left out: see [Builder.Cost].
func (b *Builder) Problem() (Problem, error) {
	if b.err != nil {
		return Problem{}, b.err
	}
	if b.n == 0 {
		return Problem{}, invalid("there are no variables; declare some with Variable")
	}
	h, linear := mat.NewDense(b.n, b.n, nil), mat.NewDense(b.n, b.d+1, nil) // linear is (F, C)
	for _, c := range b.costs {
		for i := range c.left.Len() {
			addProduct(h, linear, 1, c.left, c.right, i)
			addProduct(h, linear, 1, c.right, c.left, i)
		}
	}
	root, err := cholesky(h, definite, never)
	if err != nil {
		return Problem{}, err
	}
	if len(root) < b.n {
		b.penalizeEqualities(h, linear)
		if err := b.checkConvex(h); err != nil {
			return Problem{}, err
		}
	}
	p := Problem{H: h, C: mat.Col(nil, b.d, linear)}
	if b.d > 0 {
		p.F = linalg.Copy(linear.Slice(0, b.n, 0, b.d))
	}
	if all := b.constraints; b.m > 0 {
		p.G, p.S = b.matrices(all, b.m, -1)
		for _, e := range all {
			p.W = append(p.W, linalg.Times(-1, e.constant)...)
		}
	}
	return p, nil
}

// checkConvex names a variable in which the cost with the Hessian h is not convex, if there is one.
func (b *Builder) checkConvex(h *mat.Dense) error {
	_, nonconvex, err := flatVariables(h)
	if err != nil || nonconvex < 0 {
		return err
	}
	at := slices.IndexFunc(b.variables, func(k *block) bool { return nonconvex < k.start+k.size })
	variable := b.variables[at]
	return invalid("the cost is not convex in entry %d of %q; give AddCost a positive semidefinite weight",
		nonconvex-variable.start, variable.name)
}

// addProduct adds to h and linear the gradient in z of factor·left[i]·right[i], with right held constant.
func addProduct(h, linear *mat.Dense, factor float64, left, right Expr, i int) {
	for _, t := range left.terms {
		for j, v := range item(t.coefficients, i, t.size) {
			if v != 0 && !t.parameter {
				row := linear.RawRowView(t.start + j)
				right.addRow(h.RawRowView(t.start+j), row, factor*v, i)
				row[len(row)-1] += factor * v * right.constant[i]
			}
		}
	}
}

// penalizeEqualities adds the square of each equality to the cost. That changes neither z nor the
// multipliers, but makes H definite if it is so where they hold. Each square gets the size of the
// cost that its variables already have, so that it drowns none of them in any units.
func (b *Builder) penalizeEqualities(h, linear *mat.Dense) {
	ofZ, ofTheta := make([]float64, b.n), make([]float64, b.d)
	for _, e := range b.equalities {
		for i := range e.Len() {
			clear(ofZ)
			e.addRow(ofZ, ofTheta, 1, i)
			size := 0.0
			for j, v := range ofZ {
				if h.At(j, j) > 0 {
					size += v * v / h.At(j, j)
				}
			}
			if size = cmp.Or(size, floats.Dot(ofZ, ofZ)); size > 0 {
				addProduct(h, linear, 1/size, e, e, i)
			}
		}
	}
}

// matrices returns the coefficients of z, and sign × those of θ, in the given number of entries of a list.
func (b *Builder) matrices(list []Expr, rows int, sign float64) (ofZ, ofTheta mat.Matrix) {
	z, theta := make([]float64, rows*b.n), make([]float64, rows*b.d)
	at := 0
	for _, e := range list {
		for i := range e.Len() {
			e.addRow(item(z, at, b.n), item(theta, at, b.d), 1, i)
			at++
		}
	}
	if b.d > 0 {
		ofTheta = mat.NewDense(rows, b.d, linalg.Times(sign, theta))
	}
	return mat.NewDense(rows, b.n, z), ofTheta
}

// Outputs returns the arguments with which [Solution.Compile] makes a map of e, which must have no constant term.
func (b *Builder) Outputs(e Expr) (outZ, outTheta mat.Matrix, err error) {
	if err := cmp.Or(b.err, e.check(b)); err != nil {
		return nil, nil, err
	}
	if b.n == 0 || e.Len() == 0 {
		return nil, nil, invalid("there is nothing to map: the Builder has %d variables, and the output is %v", b.n, e)
	}
	if !linalg.IsZero(e.constant) {
		return nil, nil, invalid("%v has a constant term; leave it out, and add it to the map's value", e)
	}
	outZ, outTheta = b.matrices([]Expr{e}, e.Len(), 1)
	return outZ, outTheta, nil
}

// Cost returns the sum of all the costs at z and theta. Unlike [Result.Cost] it has the terms without a variable.
func (b *Builder) Cost(z, theta []float64) (sum float64, err error) {
	if b.err != nil {
		return 0, b.err
	}
	for _, c := range b.costs {
		left, right := make([]float64, c.left.Len()), make([]float64, c.right.Len())
		if err := cmp.Or(c.left.Evaluate(left, z, theta), c.right.Evaluate(right, z, theta)); err != nil {
			return 0, err
		}
		sum += floats.Dot(left, right)
	}
	return sum, nil
}
