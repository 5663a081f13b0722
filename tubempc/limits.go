package tubempc

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Limit is one row of a problem's limits: Normal·signal ≤ Offset.
type Limit struct {
	// Set is the key of its set, and so names the signal: "X", "U", "Y", "XU" or "dU".
	Set    string
	Normal []float64
	Offset float64
	// Margin is what the tube takes of it, in the long run for a growing one.
	Margin float64
	// Text is the limit in symbols, such as "x1 ≤ 24".
	Text string
	// Label is the limit in the problem's names and units, such as "room ≤ 24 °C".
	Label string
	// Soft is the weight of a soft limit, and 0 for a hard one.
	Soft float64
	// Room is how far the problem's Origin is within it.
	Room float64
}

// Limits lists every limit with what the tube takes of it.
func (s TubeSets) Limits() []Limit {
	var list []Limit
	form := s.problem.formulation()
	symbolsOf := map[string][]string{}
	if len(form.Limits) > 0 {
		for _, set := range s.problem.spec.limitSets(form.C, form.D) {
			symbolsOf[set.key] = set.symbols
		}
	}
	for i, l := range form.Limits {
		list = append(list, Limit{
			Set:    l.Set,
			Normal: slices.Clone(l.Normal),
			Offset: l.Bound,
			Soft:   l.Weight,
			Room:   l.Room,
			Margin: s.design.Margins[i],
			Text:   rowText(l.Normal, l.Bound, symbolsOf[l.Set]),
			Label:  l.Text,
		})
	}
	return list
}

// limitSet is a set of limits on signal·(x, u).
type limitSet struct {
	key    string
	set    geom.Polyhedron
	soft   Softness
	signal mat.Matrix
	terms
}

// terms has the symbol, the name and the unit of each entry of a signal.
type terms struct{ symbols, names, units []string }

func newTerms(symbol string, count int, names, units []string) terms {
	return terms{symbols(symbol, count), termNames(symbol, count, names), oneLineEach(count, units)}
}

func (s *Spec) limitSets(c, d *mat.Dense) []limitSet {
	n, m := s.B.Dims()
	p, _ := c.Dims()
	outputNames, outputUnits := s.outputNames()
	states := newTerms("x", n, s.StateNames, s.StateUnits)
	inputs := newTerms("u", m, s.InputNames, s.InputUnits)
	outputs := newTerms("y", p, outputNames, outputUnits)
	rates := terms{prefixed("Δ", inputs.symbols), prefixed("Δ", inputs.names), inputs.units}
	mixed := terms{
		symbols: slices.Concat(states.symbols, inputs.symbols),
		names:   slices.Concat(states.names, inputs.names),
		units:   slices.Concat(states.units, inputs.units),
	}

	var output mat.Dense
	output.Augment(c, d)
	both := linalg.Identity(n + m)
	return []limitSet{
		{formulate.StateSet, s.X, s.SoftX, both.Slice(0, n, 0, n+m), states},
		{formulate.InputSet, s.U, Softness{}, both.Slice(n, n+m, 0, n+m), inputs},
		{formulate.OutputSet, s.Y, s.SoftY, &output, outputs},
		{formulate.MixedSet, s.XU, s.SoftXU, both, mixed},
		{formulate.RateSet, s.DU, s.SoftDU, both.Slice(n, n+m, 0, n+m), rates},
	}
}

// limits lists the rows of all sets. They have no Room yet, as that is taken from the origin.
func (s *Spec) limits(f *formulate.Spec) (list []formulate.Limit, err error) {
	n, _ := s.B.Dims()
	for _, set := range s.limitSets(f.C, f.D) {
		rows, err := halfspacesOf(set.set)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", set.key, err)
		}
		if len(rows.Offsets) > maxLimitRows {
			return nil, fail(ErrLimit, "%s has %d rows, past the limit of %d; describe it with fewer",
				set.key, len(rows.Offsets), maxLimitRows)
		}
		weights, err := set.soft.weights(set.key, rows.Normals)
		if err != nil {
			return nil, err
		}
		for i, normal := range rows.Normals {
			row := linalg.Apply(set.signal.T(), normal)
			l := formulate.Limit{
				Set:         set.key,
				Text:        rowText(normal, rows.Offsets[i], set.names) + unitText(normal, set.units),
				Normal:      normal,
				Bound:       rows.Offsets[i],
				State:       row[:n:n],
				Input:       row[n:],
				Disturbance: make([]float64, f.Forecast.Disturbances()),
			}
			if set.key == formulate.OutputSet && f.Forecast.Dd != nil {
				l.Disturbance = linalg.Apply(f.Forecast.Dd.T(), normal)
			}
			if weights != nil {
				l.Weight = weights[i]
			}
			list = append(list, l)
		}
	}
	return list, nil
}

func halfspacesOf(set geom.Polyhedron) (ocp.Halfspaces, error) {
	h, err := ocp.HalfspacesOf(set)
	return h, classify(err)
}
