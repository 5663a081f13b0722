package formulate

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// withinWeight is the share of an output's row that may lie outside the range of a weight that is on that output.
// It admits a product such as C'C that was printed to ten digits.
const withinWeight = 1e-6

// Tracked reports for each output whether the default offset cost sees it. An output that no weight sees is left free,
// so that its setpoint cannot pull the others from theirs. If no weight sees any, all are tracked.
func (s *Spec) Tracked() []bool {
	n, _, _ := s.Dims()
	weight := linalg.Copy(s.Q)
	if s.P != nil && s.NoTerminal { // otherwise P only stands for the later stages
		weight = linalg.Sum(weight, linalg.Copy(s.P).Slice(0, n, 0, n))
	}
	outputs := linalg.Rows(s.C)
	tracked, whole := weighted(outputs, weight)
	for i, row := range outputs {
		// A weight that is more than one on outputs counts for every output that it overlaps.
		overlaps := !whole && linalg.Quadratic(diagonalOf(weight), row) > 0
		throughInput := linalg.IsZero(row) && linalg.Quadratic(diagonalOf(s.R), s.D.RawRowView(i)) > 0
		weighed := s.OutputWeight != nil && s.OutputWeight.At(i, i) > 0
		tracked[i] = (tracked[i] || overlaps || throughInput || weighed) && !s.isNull(i)
	}
	if !slices.Contains(tracked, true) {
		for i := range tracked {
			tracked[i] = !s.isNull(i)
		}
	}
	return tracked
}

// weighted reports for each row whether it is zero wherever x'·weight·x is,
// and whether those rows make up the whole weight.
func weighted(rows [][]float64, weight *mat.Dense) (within []bool, whole bool) {
	within = make([]bool, len(rows))
	root, _ := linalg.SemidefiniteRoot(weight)
	if root == nil {
		return within, true
	}
	// In units that give the weight a unit diagonal, so that the user's do not matter.
	inUnits := func(row []float64) (scaled []float64, seen bool) {
		scaled, seen = make([]float64, len(row)), true
		for j, v := range row {
			if size := math.Sqrt(weight.At(j, j)); size > 0 {
				scaled[j] = v / size
			} else if v != 0 {
				seen = false
			}
		}
		return scaled, seen
	}
	var span, explained [][]float64
	for _, row := range linalg.Rows(root) {
		scaled, _ := inUnits(row)
		span = append(span, scaled)
	}
	span = linalg.Rows(linalg.OrthonormalRows(linalg.FromRows(span)))
	for i, row := range rows {
		scaled, seen := inUnits(row)
		rest, _ := linalg.Orthogonalize(scaled, span)
		within[i] = seen && floats.Norm(rest, 2) < withinWeight*floats.Norm(scaled, 2)
		if within[i] {
			explained = append(explained, scaled)
		}
	}
	return within, len(linalg.Rows(linalg.OrthonormalRows(linalg.FromRows(explained)))) >= len(span)
}

func diagonalOf(m mat.Matrix) *mat.DiagDense {
	size, _ := m.Dims()
	diagonal := mat.NewDiagDense(size, nil)
	for i := range size {
		diagonal.SetDiag(i, m.At(i, i))
	}
	return diagonal
}
