package identify

import (
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// invertE returns the matrix that takes Ew to w by least squares, with the error of each state measured in its size.
// Where several w give the same Ew it takes the least, in the proportions of the present W, and warns of that.
func (p Plant) invertE(sizes []float64) (inverse *mat.Dense, warnings []string) {
	e := linalg.Copy(p.E)
	states, sources := e.Dims()
	rank := sources
	if null := linalg.NullSpace(e); null != nil {
		rank -= null.RawMatrix().Cols
		warnings = []string{"The columns of E are dependent, so each disturbance was shared among them " +
			"in the proportions of the old W. A smaller box may exist."}
	}
	lower, upper, _ := p.W.Bounds() // a plant with E has a bounded W
	widths := linalg.Minus(upper, lower)

	rowScale := mat.NewDiagDense(states, nil)
	for i, size := range sizes {
		// A state that never moves has no size but that which W could give it.
		size += relativeRounding * linalg.AbsDot(e.RawRowView(i), widths)
		if size == 0 {
			size = 1
		}
		rowScale.SetDiag(i, 1/size)
	}
	weighted := linalg.Product(rowScale, e)

	// The scale of the columns decides which w is the least. Where w is unique, it only conditions the SVD.
	columnScale := mat.NewDiagDense(sources, nil)
	inProportion := rank < sources && slices.Min(widths) > 0
	for j := range sources {
		length := mat.Norm(weighted.ColView(j), 2)
		switch {
		case inProportion:
			columnScale.SetDiag(j, widths[j])
		case length > 0:
			columnScale.SetDiag(j, 1/length)
		}
	}

	var svd mat.SVD
	factorized := svd.Factorize(linalg.Product(weighted, columnScale), mat.SVDFull)
	scaledInverse := mat.NewDense(sources, states, nil)
	if factorized && rank > 0 {
		svd.SolveTo(scaledInverse, rowScale, rank)
	}
	return linalg.Product(columnScale, scaledInverse), warnings
}
