package formulate

import (
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/riccati"
)

// Planned returns the plant and the stage cost on the planning state. With the last input u⁻
// in that state, a rate u − u⁻ is a mixed row, and its weight a cross term.
func (s *Spec) Planned() (a, b *mat.Dense, cost riccati.Cost) {
	n, m, size := s.Dims()
	a = linalg.Padded(s.A, size, size)
	b = linalg.Padded(s.B, size, m)
	q := linalg.Padded(linalg.Symmetric(s.Q), size, size)
	r := linalg.Copy(linalg.Symmetric(s.R))
	cross := linalg.Padded(s.S, size, m)
	if s.Rates {
		linalg.Place(b, n, 0, linalg.Identity(m))
	}
	if s.DR != nil {
		weight := linalg.Symmetric(s.DR)
		linalg.Place(q, n, n, weight)
		linalg.Place(cross, n, 0, linalg.Scaled(-1, weight))
		r.Add(r, weight)
	}
	cost = riccati.Cost{Q: q, R: r}
	if cross.Norm(1) > 0 {
		cost.S = cross
	}
	return a, b, cost
}
