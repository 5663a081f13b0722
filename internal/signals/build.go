package signals

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Options are what a diagram depends on beside the design.
type Options struct {
	// Horizon is nil for a law of the user's own, which needs no cost.
	Horizon    *ocp.Horizon
	OffsetFree bool
	// Estimate and Setpoint hold until the user gives others. They are deviations, and nil stands for zeros.
	Estimate, Setpoint []float64
	// For a controller that takes forecasts: N, what it can be told, and what it is told at the start.
	Stages   int
	Columns  []Column
	Forecast map[string][]float64
}

// builder adds each feature's spans and blocks to a diagram.
type builder struct {
	Diagram
	design *formulate.Design
	Options
	n, m int
	// stage is (Used, the input that acts), and history (Used, UnderWay).
	stage, history Span
}

// NewDiagram returns the diagram of a design.
func NewDiagram(design *formulate.Design, options Options) (*Diagram, error) {
	if options.OffsetFree && !design.Tracking {
		return nil, fmt.Errorf("%.0wan offset is removed by moving the setpoint, and this problem has none. "+
			"Give it one; zeros will do", ocp.ErrInvalid)
	}
	b := &builder{design: design, Options: options}
	b.n, b.m, _ = design.Dims()
	b.Origin = design.Origin
	b.Shifted = !design.Origin.IsZero()
	b.Noiseless = design.Noiseless
	b.FirstForecast = options.Forecast
	b.Direct = design.PlansOnState() && !design.Tracking && !design.Forecast.Taken
	b.addInputs()
	for _, add := range []func() error{b.addPreview, b.addFilter, b.addPlanningState, b.addSetpoint} {
		if err := add(); err != nil {
			return nil, err
		}
	}
	b.addMemoryOfInputs()
	return &b.Diagram, nil
}

// span appends entries to the signal vector, which start as initial and then zeros.
func (b *builder) span(length int, initial ...float64) Span {
	s := Span{len(b.Initial), length}
	b.Initial = append(b.Initial, make([]float64, length)...)
	copy(s.Of(b.Initial), initial)
	return s
}

func copyOf(to, from Span) Block { return Block{To: to, From: from, Factor: 1} }

func plus(to Span, factor float64, from Span) Block {
	return Block{To: to, From: from, Factor: factor, Add: true}
}

func product(to Span, gain mat.Matrix, from Span) Block {
	flat := kernel.NewMatrix(gain)
	return Block{To: to, From: from, Gain: &flat}
}

func plusProduct(to Span, gain mat.Matrix, from Span) Block {
	block := product(to, gain, from)
	block.Add = true
	return block
}

// addInputs lays out (Used, UnderWay, Input) in a row. The state is then followed by the input that acts on it.
func (b *builder) addInputs() {
	d := b.design
	before := slices.Concat(d.U0, make([]float64, b.m))[:b.m]
	b.Used = b.span(b.n)
	b.UnderWay = b.span(d.Delay*b.m, slices.Repeat(before, d.Delay)...)
	b.Input = b.span(b.m)
	b.Last = b.span(b.m, before...)
	b.stage = Span{b.Used.At, b.n + b.m}
	b.history = Span{b.Used.At, b.n + b.UnderWay.Len}
	for i, l := range d.Limits {
		if l.OnGivenInput() && !l.IsSoft() {
			b.Given.Append(slices.Concat(l.OnLastInput(), l.Input), l.Room)
			b.GivenLimits = append(b.GivenLimits, i)
		}
	}
	var bounds ocp.Halfspaces
	for _, l := range d.Limits {
		if l.Set == formulate.InputSet && floats.Count(func(a float64) bool { return a != 0 }, l.Normal) == 1 {
			bounds.Append(l.Normal, l.Bound)
		}
	}
	b.InputBounds.Lower, b.InputBounds.Upper = bounds.Box(b.m)
}

// addMemoryOfInputs moves the inputs under way one place on, with Input as the newest.
func (b *builder) addMemoryOfInputs() {
	if b.UnderWay.Len > 0 {
		b.Update = append(b.Update, copyOf(b.UnderWay, b.UnderWay.Part(b.m, b.UnderWay.Len)))
	}
	b.Update = append(b.Update, copyOf(b.Last, b.Input))
}

func (b *builder) dynamics() *mat.Dense {
	var both mat.Dense
	both.Augment(b.design.A, b.design.B)
	return &both
}

// predict returns the blocks that set a span to the model's next state.
func (b *builder) predict(next Span) []Block {
	blocks := []Block{product(next, b.dynamics(), b.stage)}
	if bd := b.design.Forecast.Bd; bd != nil {
		blocks = append(blocks, plusProduct(next, bd, b.Preview.Present))
	}
	return blocks
}

// addFilter gives Used. With V that is the observer x̂⁺ = Ax̂ + Bu + L·innovation. Without it Used is the measurement,
// and to remove an offset the innovation is what that differs by from the model's prediction.
func (b *builder) addFilter() (err error) {
	d := b.design
	b.Measured = b.Used
	if d.Observed() {
		b.Measured = b.span(d.V.Dim())
	} else if !b.OffsetFree {
		return nil
	}
	size := b.n
	if b.OffsetFree {
		size += b.Measured.Len
	}
	b.Filter = b.span(size, b.Options.Estimate...)
	b.Diagram.Estimate = b.Filter.Part(0, b.n)
	b.Innovation = b.span(b.Measured.Len)
	b.Read = append(b.Read, copyOf(b.Innovation, b.Measured))
	if !d.Observed() {
		b.Prior = b.Filter
		b.Prime = append(b.Prime, copyOf(b.Diagram.Estimate, b.Measured))
		b.Read = append(b.Read, plus(b.Innovation, -1, b.Diagram.Estimate))
		b.Update = append(b.Update, b.predict(b.Diagram.Estimate)...)
		return nil
	}
	b.Prior = b.span(size)
	b.Unread = b.span(size)
	b.Read = append(b.Read,
		copyOf(b.Used, b.Prior.Part(0, b.n)),
		plusProduct(b.Innovation, linalg.Scaled(-1, d.Cm), b.Used))
	b.Update = append(b.Update, copyOf(b.Unread, b.Prior))
	b.Update = append(b.Update, b.predict(b.Unread.Part(0, b.n))...)
	b.Update = append(b.Update,
		copyOf(b.Filter, b.Unread),
		plusProduct(b.Diagram.Estimate, d.Observer.Gain, b.Innovation))
	b.Innovations.Lower, b.Innovations.Upper, err = d.Observer.Innovations.Bounds()
	return err
}

// addPlanningState gives State: Used, predicted over the delay, and then with rates the last input.
func (b *builder) addPlanningState() error {
	d := b.design
	_, _, size := d.Dims()
	if size == b.n && d.Delay == 0 {
		b.State = b.Used
		return nil
	}
	b.State = b.span(size)
	prediction := copyOf(b.State.Part(0, b.n), b.Used)
	if d.Delay > 0 {
		prediction = product(prediction.To, d.Predictor(), b.history)
	}
	b.Read = append(b.Read, prediction)
	if d.Rates {
		b.Read = append(b.Read, copyOf(b.State.Part(b.n, b.m), b.Last))
	}
	return b.addDelayedLimits()
}

func (b *builder) addDelayedLimits() error {
	byStep, err := b.design.OffsetsDuringDelay()
	if len(byStep) == 0 {
		return err
	}
	delayed := DelayedLimits{Dynamics: kernel.NewMatrix(b.dynamics()), Offsets: make([][]float64, len(byStep))}
	for i, l := range b.design.Limits {
		if l.OnGivenInput() || l.IsSoft() {
			continue
		}
		delayed.Limits = append(delayed.Limits, i)
		delayed.Rows = append(delayed.Rows, slices.Concat(l.State, l.Input))
		delayed.Texts = append(delayed.Texts, l.Text)
		for step, offsets := range byStep {
			delayed.Offsets[step] = append(delayed.Offsets[step], offsets[i])
		}
	}
	b.Delayed = delayed
	return nil
}

// addSetpoint gives the QP its target, or its linear costs.
func (b *builder) addSetpoint() error {
	d := b.design
	if !d.Tracking {
		return nil
	}
	outputs, _ := d.C.Dims()
	b.Diagram.Setpoint = b.span(outputs, b.Options.Setpoint...)
	b.Aim = b.Diagram.Setpoint
	if b.OffsetFree {
		if err := b.addOffsetRemoval(); err != nil {
			return err
		}
	}
	reference := d.Reference()
	b.Reference = kernel.NewMatrix(reference)
	if b.Horizon == nil {
		return nil
	}
	var rows [][]float64
	for _, row := range b.Horizon.Model.StageRows.Rows {
		rows = append(rows, ocp.ThetaPart(reference, row))
	}
	b.onSetpoint = kernel.FromRows(rows, outputs)
	b.ones = kernel.NewBounds(slices.Repeat([]float64{1}, len(rows)))

	cost := d.SetpointCost(b.Horizon.Stages)
	b.AimCost = kernel.NewMatrix(cost.Rest)
	if b.Preview != nil { // which states the cost stage by stage
		return nil
	}
	given := b.span(cost.Gain.RawMatrix().Rows)
	b.Read = append(b.Read, product(given, cost.Gain, b.Aim))
	if d.Steady.Fixed {
		b.LinearCost = given
	} else {
		b.Target = given
	}
	return nil
}
