package explicit

import (
	"fmt"
	"math"
	"slices"
	"unsafe"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/searchtree"
	"github.com/tubempc/tubempc/internal/store"
)

// Map is a piecewise affine function in the form that is quickest to evaluate: a search
// through planes that ends at a law. It does not refer to the [Solution] that it came from.
type Map struct {
	outputs, regions int
	sealedTree
}

type (
	sealedTree = searchtree.Sealed
	target     = searchtree.Target
	node       = searchtree.Node
)

const (
	nowhere    = searchtree.Nowhere
	inaccurate = searchtree.Inaccurate
)

func (m *Map) searchTree() *searchtree.Tree { return searchtree.Open(&m.sealedTree) }

// Kinds of test: the plane itself, or the plane moved by its allowance.
const (
	exact = iota
	widened
	narrowed
	tests = 4 // a power of two, for the sake of division
)

var errZeroMap = invalid("the Map is a zero value; get one from Solution.Compile or UnmarshalBinary")

// Evaluate writes the value at theta to dst, which must not overlap theta, or returns
// [ErrInfeasible] or [ErrInaccurate] and leaves dst alone. In none of these cases does it allocate.
func (m Map) Evaluate(dst, theta []float64) error {
	tree := m.searchTree()
	d := len(tree.PerUnit)
	if d == 0 {
		return errZeroMap
	}
	if err := checkTheta(theta, d); err != nil {
		return err
	}
	if len(dst) != m.outputs {
		return invalid("dst has %d entries and needs %d", len(dst), m.outputs)
	}
	local := 1.0
	for i, c := range tree.PerUnit {
		if size := math.Abs(c * theta[i]); size > local {
			local = size
		}
	}
	if local > farthest {
		return errOverflow
	}
	at := tree.Root
	for at >= 0 {
		n := &tree.Nodes[at]
		plane := tree.Planes[int(n.Test/tests)*(d+1):]
		v := valueAt(plane, theta)
		switch kind := n.Test % tests; {
		case kind == widened && v < 0:
			v += allowance(plane, theta, local)
		case kind == narrowed && v >= 0:
			v -= allowance(plane, theta, local)
		}
		if at = n.Outside; v >= 0 {
			at = n.Inside
		}
	}
	switch at {
	case nowhere:
		return ErrInfeasible
	case inaccurate:
		return ErrInaccurate
	}
	law := item(tree.Laws, int(^at), m.outputs*(d+1))
	for i := range dst {
		dst[i] = valueAt(law[i*(d+1):], theta)
	}
	if !linalg.AllFinite(dst) {
		return errOverflow
	}
	return nil
}

// Regions returns the number of regions of the solution that the map was compiled from.
func (m Map) Regions() int { return m.regions }

// Dims returns the lengths of θ and of the value.
func (m Map) Dims() (parameters, outputs int) { return len(m.searchTree().PerUnit), m.outputs }

// Bytes returns all the memory that evaluation needs: laws, planes and search structure.
func (m Map) Bytes() int {
	tree := m.searchTree()
	const float, header = 8, 128 // the header is the Map itself, on a 64-bit processor
	if len(tree.PerUnit) == 0 {
		return 0
	}
	return header + float*(len(tree.PerUnit)+len(tree.Planes)+len(tree.Laws)) + int(unsafe.Sizeof(node{}))*len(tree.Nodes)
}

// String gives the sizes of the map.
func (m Map) String() string {
	tree := m.searchTree()
	d := len(tree.PerUnit)
	if d == 0 {
		return "empty explicit map"
	}
	return fmt.Sprintf("explicit map: %d parameters to %d outputs, %d regions, %d laws, %.1f kB",
		d, m.outputs, m.regions, len(tree.Laws)/(m.outputs*(d+1)), float64(m.Bytes())/1000)
}

const (
	mapKind    = "explicit map"
	mapVersion = 2 // adds the target inaccurate
)

// mapDecoders has a decoder for each version up to mapVersion.
var mapDecoders = [mapVersion + 1]func(*store.Reader) Map{
	1: func(r *store.Reader) Map { return readMap(r, nowhere) },
	2: func(r *store.Reader) Map { return readMap(r, inaccurate) },
}

// MarshalBinary encodes the map with a version and a checksum.
func (m Map) MarshalBinary() ([]byte, error) {
	tree := m.searchTree()
	if len(tree.PerUnit) == 0 {
		return nil, errZeroMap
	}
	var w store.Writer
	w.Int(m.outputs)
	w.Int(m.regions)
	w.Floats(tree.PerUnit)
	w.Floats(tree.Planes)
	w.Floats(tree.Laws)
	store.WriteList(&w, tree.Nodes, func(n node) {
		w.Int(int(n.Test))
		w.Int(int(n.Inside))
		w.Int(int(n.Outside))
	})
	w.Int(int(tree.Root))
	version := 1 // the oldest that can hold it, so that older releases read all that they can
	if tree.Root == inaccurate || slices.ContainsFunc(tree.Nodes, func(n node) bool { return n.Inside == inaccurate || n.Outside == inaccurate }) {
		version = mapVersion
	}
	return store.Seal(mapKind, version, w.Payload()), nil
}

// UnmarshalBinary restores a map, which then gives the same results bit for bit. Data that is
// damaged or from a newer release gives [ErrInvalid] with the reason, and leaves m as it was.
func (m *Map) UnmarshalBinary(data []byte) error {
	if m == nil {
		return invalid("the *Map is nil; pass the address of a Map")
	}
	r, version, err := store.Open(data, mapKind, mapVersion)
	if err == nil {
		loaded := mapDecoders[version](r)
		if err = r.Close(); err == nil {
			*m = loaded
			return nil
		}
	}
	return fmt.Errorf("%w: %w", ErrInvalid, err)
}

// readMap reads a map whose targets without a law go up to lastFailure.
func readMap(r *store.Reader, lastFailure target) (m Map) {
	tree := m.searchTree()
	m.outputs, m.regions = r.IntIn(1, maxOutputs), r.IntIn(1, math.MaxInt32)
	tree.PerUnit, tree.Planes, tree.Laws = r.Floats(), r.Floats(), r.Floats()
	width := len(tree.PerUnit) + 1
	if !r.Require(width > 1 && width <= maxParameters+1, "the number of parameters is out of range") ||
		!r.Require(len(tree.Planes)%width == 0 && len(tree.Laws) > 0 && len(tree.Laws)%(width*m.outputs) == 0, "a plane or a law is incomplete") ||
		!r.Require(linalg.AllFinite(tree.PerUnit) && linalg.AllFinite(tree.Planes) && linalg.AllFinite(tree.Laws), "a number is infinite") {
		return Map{}
	}
	planes, laws, nodes := len(tree.Planes)/width, len(tree.Laws)/(width*m.outputs), 0
	readTarget := func() target {
		t := r.IntIn(int(nowhere), nodes-1)
		r.Require(t <= int(lastFailure) || t >= -laws, "a law is missing")
		return target(t)
	}
	tree.Nodes = store.ReadList(r, func() node {
		n := node{Test: uint32(r.IntIn(0, planes*tests-1)), Inside: readTarget(), Outside: readTarget()}
		r.Require(n.Test%tests <= narrowed, "a test is of no known kind")
		nodes++
		return n
	})
	tree.Root = readTarget()
	return m
}
