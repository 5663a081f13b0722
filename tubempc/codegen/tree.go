package codegen

import (
	"slices"

	"github.com/tubempc/tubempc/internal/searchtree"
)

// tree is the search tree of an explicit solution, with the targets of lookup.c.
type tree struct {
	perUnit, planes, laws []float64
	tests, targets        []int // each node has two targets: outside its plane, and inside
	root, depth           int
}

const nowhere, inaccurate, firstLaw = -1, -2, -3

func newTree(source searchtree.Tree) tree {
	t := tree{perUnit: source.PerUnit, planes: source.Planes, laws: source.Laws, root: targetInC(source.Root)}
	var depths []int // of each node, whose targets come before it
	depthOf := func(target searchtree.Target) int {
		if target < 0 {
			return 0
		}
		return depths[target]
	}
	for _, node := range source.Nodes {
		t.tests = append(t.tests, int(node.Test))
		t.targets = append(t.targets, targetInC(node.Outside), targetInC(node.Inside))
		depths = append(depths, 1+max(depthOf(node.Outside), depthOf(node.Inside)))
	}
	t.depth = depthOf(source.Root)
	return t
}

// targetInC renumbers a target, so that it fits the smallest type that can count the nodes and the laws.
func targetInC(target searchtree.Target) int {
	switch {
	case target >= 0:
		return int(target)
	case target == searchtree.Nowhere:
		return nowhere
	case target == searchtree.Inaccurate:
		return inaccurate
	}
	return firstLaw - int(^target)
}

func (t tree) hasGaps() bool { return t.root == inaccurate || slices.Contains(t.targets, inaccurate) }

func (g *generator) describeTree() {
	d, t := &g.data, g.tree
	rows := func(flat []float64) [][]float64 { return slices.Collect(slices.Chunk(flat, len(t.perUnit)+1)) }
	d.count("PARAMETERS", "The parameters of the explicit solution.", len(t.perUnit))
	d.count("TREE_DEPTH", "The most nodes on the way to a law.", t.depth)
	d.count("TREE_ROOT", "The first target.", t.root)
	d.reals("tree_per_unit", "Scales the parameters for that.", t.perUnit)
	d.reals("tree_planes", "The planes, as affine functions.", rows(t.planes)...)
	d.reals("tree_laws", "The laws, as an affine function for each input.", rows(t.laws)...)
	d.reals("largest_terms", "The largest terms of each input's law whose rounding the limits were tightened for.", g.capped(g.precision.inputTerms))
	d.ints("node_tests", "The test of each node.", t.tests)
	d.ints("node_targets", "Its targets, outside and inside.", t.targets)
}
