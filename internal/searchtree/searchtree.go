// Package searchtree holds the data of an explicit.Map, which package explicit builds and evaluates,
// and package codegen writes as C.
package searchtree

import "math"

const (
	// Border is how far outside a region a point may be and still get its law. Planes
	// that are closer than this, in distance or in angle, may be one plane.
	Border = 1e-9
	// SameData is the relative difference below which two rows, planes or laws are one:
	// far enough below Border that merging them goes unseen.
	SameData = 1e-11
)

// Tree is a search through planes that ends at an affine law of the parameters θ.
type Tree struct {
	PerUnit      []float64 // scales θ to size the allowance; 0 for a parameter that no plane depends on
	Planes, Laws []float64 // affine functions of the user's θ
	Nodes        []Node
	Root         Target
}

// Target is a node if it is not negative, and else Nowhere, Inaccurate or the complement of a law's number.
type Target int32

// The targets that have no law.
const (
	Nowhere    Target = math.MinInt32 + iota // θ is infeasible
	Inaccurate                               // no stored law can be trusted at θ
)

// Node sends a search to one of two targets. Nodes among them come before it, so every search ends.
type Node struct {
	Test            uint32 // the number of a plane × 4, plus the kind of test
	Inside, Outside Target
}

// Sealed holds a Tree and exports nothing, so a public type that embeds it gains no field or method.
type Sealed struct{ tree Tree }

func (s Sealed) open() Tree { return s.tree }

// Open returns the tree in s, for the package that owns it.
func Open(s *Sealed) *Tree { return &s.tree }

// Of returns the tree of a value that embeds a Sealed. None of it may be changed.
func Of(holder interface{ open() Tree }) Tree { return holder.open() }
