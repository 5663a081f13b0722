package signals

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

// Kind is a kind of signal that can be told ahead.
type Kind int

// The kinds, in the order of a Preview's columns.
const (
	OutputReference Kind = iota
	InputReference
	Disturbance
	Price
	Bound
	kinds
)

// Column is one signal that can be told ahead.
type Column struct {
	// Name is the symbol, such as "r1" or "x2.lower". Aliases has it in the problem's own names.
	Name    string
	Aliases []string
	Kind    Kind
	// Index is the entry of y, u or d, and Origin what the values are kept as deviations from.
	Index  int
	Origin float64

	// A Bound replaces the offsets of these limits by Factors times its value. Fixed is its value in the problem,
	// and Side is 1 for an upper bound and −1 for a lower one.
	Limits      []int
	Factors     []float64
	Fixed, Side float64
}

// Preview is the part of a Diagram that turns forecasts into the data of the QP. It is immutable.
type Preview struct {
	Design *formulate.Design
	// Steps is the number of values in each column. Stage k of a plan has value Delay + k, or the last.
	Steps, Stages, Delay int
	Columns              []Column
	// first has the first column of each kind, and then the number of all.
	first [kinds + 1]int
	index map[string]int

	// Told has the columns, one after another, from the present step on. IsTold is 1 for each that has been told.
	Told, IsTold Span
	// Planned has the d that the last plan was made for, and Using the one that this step plans for, laid out as Told.
	// Present is the first value of each column of Using.
	Planned, Using, Present Span

	// Rejection is (X_d, U_d), and Unheld what that leaves of y. Predictor adds the d of the delay to the prediction.
	Rejection, Unheld, Predictor kernel.Matrix
	// The gains and the rests of formulate.ReferenceCosts. SteadyInput gives the input of Design.Reference.
	StageGain, StageRest, LastGain, LastRest, SteadyInput kernel.Matrix
	// Target gives θ̄ from the last reference, and ThetaPrice what the sum of the prices adds to that. Both need θ.
	Target, ThetaPrice kernel.Matrix

	// Offsets has each limit's offset by stage before d takes its part, which is OnDisturbance·d plus a margin.
	Offsets       [][]float64
	OnDisturbance kernel.Matrix
	Margins       formulate.ForecastMargins
}

// Count returns the number of columns of a kind.
func (p *Preview) Count(kind Kind) int { return p.first[kind+1] - p.first[kind] }

// First returns the index of the first column of a kind.
func (p *Preview) First(kind Kind) int { return p.first[kind] }

// addPreview lays out the forecasts. It comes before the filter, which reads the present d.
func (b *builder) addPreview() error {
	d := b.design
	if !d.Forecast.Taken {
		return nil
	}
	p := &Preview{Design: d, Stages: b.Stages, Delay: d.Delay, Steps: d.Told(b.Stages), Columns: b.Columns}
	p.index = IndexOf(p.Columns)
	for kind := range kinds + 1 {
		p.first[kind], _ = slices.BinarySearchFunc(
			p.Columns,
			kind,
			func(c Column, kind Kind) int { return int(c.Kind - kind) },
		)
	}
	count := d.Forecast.Disturbances()
	p.Told = b.span(len(p.Columns) * p.Steps)
	p.IsTold = b.span(len(p.Columns))
	p.Planned = b.span(count * p.Steps)
	p.Using = b.span(count * p.Steps)
	p.Present = b.span(count)
	b.Preview = p
	if count > 0 {
		p.setDisturbanceGains()
	}
	if b.Horizon == nil {
		return nil
	}
	p.setCosts()
	p.Margins = d.ForecastMargins(p.Stages)
	var err error
	p.Offsets, err = d.OffsetsBeforeForecast(p.Stages)
	return err
}

func (p *Preview) setDisturbanceGains() {
	d := p.Design
	count := d.Forecast.Disturbances()
	p.Rejection = kernel.NewMatrix(d.Rejection)
	p.Unheld = kernel.NewMatrix(d.UnheldOutputs())
	var rows [][]float64
	for _, l := range d.Limits {
		rows = append(rows, d.OnDisturbance(l))
	}
	p.OnDisturbance = kernel.FromRows(rows, count)
	if p.Delay == 0 {
		return
	}
	n, _, _ := d.Dims()
	predictor := mat.NewDense(n, p.Delay*count, nil) // [Aᵈ⁻¹Bd, …, Bd]
	response := d.Forecast.Bd
	for step := p.Delay - 1; step >= 0; step-- {
		linalg.Place(predictor, 0, step*count, response)
		response = linalg.Product(d.A, response)
	}
	p.Predictor = kernel.NewMatrix(predictor)
}

func (p *Preview) setCosts() {
	d := p.Design
	_, m, size := d.Dims()
	outputs, _ := d.C.Dims()
	stage, last := d.ReferenceCosts()
	p.StageGain = kernel.NewMatrix(stage.Gain)
	p.StageRest = kernel.NewMatrix(stage.Rest)
	p.LastGain = kernel.NewMatrix(last.Gain)
	p.LastRest = kernel.NewMatrix(last.Rest)
	p.SteadyInput = kernel.NewMatrix(d.Reference().Slice(size, size+m, 0, outputs))
	if d.Tracking && !d.Steady.Fixed {
		// price'u includes price'u_s, and |θ − θ̄|² + price'u_s is |θ − θ̄ + ½Basis'price|² and a constant.
		p.Target = kernel.NewMatrix(d.Steady.Target)
		p.ThetaPrice = kernel.NewMatrix(linalg.Scaled(-0.5, d.Steady.Basis.Slice(size, size+m, 0, m).T()))
	}
}

// IndexOf returns the columns by their names and aliases. An alias that is ambiguous is left out.
func IndexOf(columns []Column) map[string]int {
	index, uses := map[string]int{}, map[string]int{}
	for i, c := range columns {
		for _, alias := range c.Aliases {
			index[alias] = i
			uses[alias]++
		}
	}
	for alias, count := range uses {
		if count > 1 {
			delete(index, alias)
		}
	}
	for i, c := range columns {
		index[c.Name] = i
	}
	return index
}

// Names has the user's names for the entries of each signal. One that has none is empty.
type Names struct{ States, Inputs, Outputs, Disturbances []string }

// ColumnsOf lists what a controller of the spec can be told ahead.
func ColumnsOf(s *formulate.Spec, names Names) (columns []Column) {
	add := func(kind Kind, symbol string, origins []float64, names []string, suffix string) {
		for i, origin := range origins {
			c := Column{Name: fmt.Sprint(symbol, i+1), Kind: kind, Index: i, Origin: origin}
			if i < len(names) && names[i] != "" {
				c.Aliases = []string{names[i] + suffix}
			}
			columns = append(columns, c)
		}
	}
	o := s.Origin
	if s.Tracking {
		add(OutputReference, "r", o.Output, names.Outputs, ".reference")
	}
	add(InputReference, "ur", o.Input, names.Inputs, ".reference")
	add(Disturbance, "d", o.Disturbance, names.Disturbances, "")
	add(Price, "price", make([]float64, len(o.Input)), names.Inputs, ".price")
	columns = append(columns, boundColumns(s, formulate.StateSet, "x", o.State, names.States)...)
	columns = append(columns, boundColumns(s, formulate.InputSet, "u", o.Input, names.Inputs)...)
	outputs := boundColumns(s, formulate.OutputSet, "y", o.Output, names.Outputs)
	for _, c := range outputs { // an output that is named as a state is, gives way to that
		taken := func(other Column) bool { return slices.Equal(other.Aliases, c.Aliases) }
		if slices.ContainsFunc(columns, taken) {
			c.Aliases = nil
		}
		columns = append(columns, c)
	}
	return columns
}

// boundColumns returns a column for each side of each coordinate of a set that has a bound there.
func boundColumns(s *formulate.Spec, set, symbol string, origins []float64, names []string) (columns []Column) {
	for j, origin := range origins {
		for _, side := range []float64{-1, 1} {
			suffix := map[float64]string{-1: ".lower", 1: ".upper"}[side]
			c := Column{Name: fmt.Sprint(symbol, j+1, suffix), Kind: Bound, Index: j, Origin: origin, Side: side}
			c.Fixed = side * math.Inf(1)
			for i, l := range s.Limits {
				if l.Set == set && side*l.Normal[j] > 0 && linalg.IsZero(l.Normal[:j]) &&
					linalg.IsZero(l.Normal[j+1:]) {
					c.Limits = append(c.Limits, i)
					c.Factors = append(c.Factors, l.Normal[j])
					c.Fixed = side * min(side*c.Fixed, side*l.Room/l.Normal[j])
				}
			}
			if j < len(names) && names[j] != "" {
				c.Aliases = []string{names[j] + suffix}
			}
			if c.Limits != nil {
				columns = append(columns, c)
			}
		}
	}
	return columns
}
