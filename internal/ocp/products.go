package ocp

import "github.com/tubempc/tubempc/internal/activeset"

// Products returns the Gram matrix of rows in the solver's variables, and each row's part on the start.
func (h *Horizon) Products(rows []activeset.Row) (gram, starts [][]float64) {
	s := newSweep(h)
	for _, r := range rows {
		products, start := make([]float64, len(rows)), make([]float64, h.Start.InZ)
		s.products(r, rows, products, start)
		gram = append(gram, products)
		starts = append(starts, start)
	}
	return gram, starts
}
