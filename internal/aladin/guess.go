package aladin

import (
	"slices"

	"github.com/tubempc/tubempc/internal/activeset"
)

// GuessActiveSet iterates at x from y and (0, λ₁, …, λ_N), and appends to rows the limits
// of the horizon that are active in the stages. It reports false if a stage has no solution.
func (p *Controller) GuessActiveSet(rows []activeset.Row, x, y, lambda []float64) (_ []activeset.Row, ok bool) {
	p.iteration.pack(p.now, y, lambda)
	copy(p.x, x)
	for range p.options.Iterations {
		if p.Iterate() != nil {
			return rows, false
		}
	}
	for k := range p.h.Stages + 1 {
		law := p.maps.stages[p.kind(k)].law
		switch {
		case p.iteration.free(k):
		case law == nil:
			for _, r := range p.hints[k].active {
				rows = p.appendLimit(rows, k, int(r.Index))
			}
		default:
			r := law.regions[p.hints[k].region]
			for _, f := range law.facets[r.first:][:r.active] {
				rows = p.appendLimit(rows, k, int(f.row))
			}
		}
	}
	return rows, true
}

// appendLimit names row i of stage k's problem as a row of the horizon.
func (p *Controller) appendLimit(rows []activeset.Row, k, i int) []activeset.Row {
	if ahead := i - len(p.h.Model.StageRows.Rows); k < p.h.Stages && ahead >= 0 { // a limit on the next state, or a facet of Z
		if ahead >= len(p.stateRows) || k+1 == p.h.Stages {
			return rows
		}
		k, i = k+1, p.stateRows[ahead]
	}
	if r := (activeset.Row{Stage: int32(k), Index: int32(i)}); !p.h.OnGivenState(r) && !slices.Contains(rows, r) {
		return append(rows, r)
	}
	return rows
}
