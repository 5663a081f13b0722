package explicit

import (
	"cmp"
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

const maxOutputs = 1 << 16

// Compile returns the function θ ↦ outZ·z(θ) + outTheta·θ as a [Map]; outTheta may be nil.
// Regions whose outputs follow the same law share it, so few outputs make a small map.
func (s Solution) Compile(ctx context.Context, outZ, outTheta mat.Matrix) (Map, error) {
	if s.p == nil {
		return Map{}, errZeroSolution
	}
	if ctx == nil {
		return Map{}, errNilContext
	}
	out, err := s.p.newOutput(outZ, outTheta)
	if err != nil {
		return Map{}, err
	}
	c := compiler{partition: s.p, ctx: ctx}
	laws, err := c.findLaws(out)
	if err != nil {
		return Map{}, err
	}
	m := Map{regions: s.Len()}
	tree := m.searchTree()
	tree.Laws = laws
	tree.PerUnit = make([]float64, c.d)
	m.outputs, _ = outZ.Dims()
	if c.d == 2 {
		tree.Root, err = c.boundPlane(c.splitPlane(c.pieces()))
	} else {
		tree.Root = c.searchSpace()
	}
	if err := cmp.Or(ctx.Err(), err); err != nil {
		return Map{}, err
	}
	tree.Nodes, tree.Planes = slices.Clone(c.nodes), slices.Concat(c.planes.vectors...)
	for i, unit := range c.units {
		tree.PerUnit[i] = 1 / unit
	}
	for _, functions := range [][]float64{tree.Planes, tree.Laws} {
		for f := range slices.Chunk(functions, c.d+1) {
			floats.Mul(f[:c.d], tree.PerUnit)
		}
	}
	for _, i := range c.unused {
		tree.PerUnit[i] = 0
	}
	if !linalg.AllFinite(tree.Laws) {
		return Map{}, invalid("the outputs overflow; scale outZ and outTheta down")
	}
	return m, nil
}

func (p *program) newOutput(outZ, outTheta mat.Matrix) (output, error) {
	rows, _ := dims(outZ)
	if rows == 0 || rows > maxOutputs {
		return output{}, invalid("outZ has %d rows and needs from 1 to %d, one for each output", rows, maxOutputs)
	}
	if err := checkMatrix("outZ", outZ, rows, p.n); err != nil {
		return output{}, err
	}
	if err := checkMatrix("outTheta", outTheta, rows, p.d); err != nil {
		return output{}, err
	}
	out := output{linalg.Product(outZ, p.z.fromX), linalg.Product(outZ, p.z.direct)}
	extra := make([]float64, p.d)
	for i := range rows {
		rowOf(extra, outTheta, i)
		floats.Mul(extra, p.units)
		floats.Add(out.direct.RawRowView(i)[:p.d], extra)
	}
	return out, nil
}

// compiler builds the search of a Map. Once ctx has ended, what it builds is of no use.
type compiler struct {
	*partition
	ctx    context.Context
	lawOf  []target // by region: its law, or the guard before it
	planes vectorSet
	nodes  []node
}

// outerPlanes returns the distinct planes that bound the feasible set.
func (c *compiler) outerPlanes() [][]float64 {
	var planes vectorSet
	for cut := range slices.Chunk(c.cuts, c.d+1) {
		planes.add(cut)
	}
	for i := range c.regions {
		for j, f := range c.regions[i].facets {
			if f.outer {
				planes.add(c.regions[i].plane(j))
			}
		}
	}
	return planes.vectors
}

// findLaws fills lawOf and returns the distinct laws.
func (c *compiler) findLaws(out output) (laws []float64, err error) {
	rows, _ := out.fromX.Dims()
	sizes := make([]float64, rows)
	for i := range sizes {
		if sizes[i] = floats.Norm(out.fromX.RawRowView(i), 2); sizes[i] == 0 {
			sizes[i] = 1
		}
	}
	// The direct part is the same in all regions, and left in it could drown their differences.
	varying := output{out.fromX, mat.NewDense(rows, c.d+1, nil)}
	bases, found := make([]basis, c.workers), make([][]float64, batchSize)
	for i := range bases {
		bases[i].program = c.program
	}
	var distinct vectorSet
	steepness := make([]float32, len(c.regions))
	for batch := range slices.Chunk(c.regions, batchSize) {
		err := inParallel(c.ctx, c.workers, len(batch), func(worker, i int) {
			b, gain := &bases[worker], 0.0
			b.load(batch[i].active)
			found[i] = b.appendLaw(found[i][:0], varying)
			for j, size := range sizes {
				gain = max(gain, length(item(found[i], j, c.d+1)[:c.d])/size)
			}
			steepness[len(c.lawOf)+i] = b.steepness(gain, batch[i].center)
		})
		if err != nil {
			return nil, err
		}
		for _, law := range found[:len(batch)] {
			relative := slices.Clone(law)
			for i, size := range sizes {
				floats.Scale(1/size, item(relative, i, c.d+1))
			}
			number, added := distinct.add(relative)
			if c.lawOf = append(c.lawOf, ^target(number)); added {
				floats.Add(law, out.direct.RawMatrix().Data)
				laws = append(laws, law...)
			}
		}
	}
	for i, law := range c.lawOf {
		c.lawOf[i] = c.guard(i, law, steepness)
	}
	return slices.Clone(laws), nil
}

// branch adds a node that tests a plane, exactly or widened. A plane and its opposite are stored once.
func (c *compiler) branch(plane []float64, kind int, inside, outside target) target {
	if inside == outside {
		return inside
	}
	number, found := c.planes.find(negated(plane))
	if !found {
		number, _ = c.planes.add(plane)
	} else if inside, outside = outside, inside; kind == widened {
		kind = narrowed
	}
	c.nodes = append(c.nodes, node{Test: uint32(number*tests + kind), Inside: inside, Outside: outside})
	return target(len(c.nodes) - 1)
}

// spread returns up to n entries of list, evenly spaced.
func spread[T any](list []T, n int) []T {
	if len(list) <= n {
		return list
	}
	picked := make([]T, n)
	for i := range picked {
		picked[i] = list[(2*i+1)*len(list)/(2*n)]
	}
	return picked
}
