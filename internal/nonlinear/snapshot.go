package nonlinear

import (
	"bytes"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/store"
)

// Write encodes what the next step depends on. That includes the terminal set, as the proof of the plan rests on it.
func (p *Planner) Write(w *store.Writer) {
	w.Floats(p.tracking.setpoints)
	w.Int(p.tracking.pause)
	w.Int(p.tracking.failures)
	w.Floats(p.optimiser.goals[:len(p.optimiser.goals)*min(len(p.tracking.setpoints), 1)])
	w.Bool(p.started)
	if !p.started {
		return
	}
	w.Int(p.age)
	p.proved.write(w)
	same := p.guess.proved() && p.guess.terminal == p.proved.terminal &&
		slices.Equal(p.guess.stages, p.proved.stages) &&
		slices.Equal(p.guess.gains, p.proved.gains)
	w.Bool(same)
	if !same {
		p.guess.write(w)
	}
	active, multipliers := p.optimiser.solution.Active, p.optimiser.solution.Multipliers
	if p.optimiser.terminal != p.guess.terminal {
		active = nil
	}
	w.Int(len(active))
	for slot, r := range active {
		w.Int(int(r.Stage))
		w.Int(int(r.Index))
		w.Float(multipliers[slot])
	}
}

// Read continues, bit for bit, from what a planner with the same problem and options wrote.
func (p *Planner) Read(r *store.Reader) {
	p.Reset()
	p.tracking.setpoints = r.Floats()
	p.tracking.pause = r.IntIn(0, math.MaxInt32)
	p.tracking.failures = r.IntIn(0, math.MaxInt32)
	o := p.optimiser
	r.Fill(o.goals[:len(o.goals)*min(len(p.tracking.setpoints), 1)])
	started := r.Bool()
	if !started {
		return
	}
	p.age = r.IntIn(0, math.MaxInt)
	p.readPlan(r, p.proved)
	if r.Bool() {
		p.guess.set(p.proved)
	} else {
		p.readPlan(r, p.guess)
	}
	if r.Err() != nil || !r.Require(p.proved.proved() && o.aimAt(p.guess.terminal) == nil, store.Misfit) {
		return
	}
	o.solution.Forget()
	for count := r.Int(); count > 0 && r.Err() == nil; count-- {
		stage := r.IntIn(0, p.horizon)
		index := r.IntIn(0, len(o.qp.Horizon().BlockAt(stage).Rows)-1)
		o.solution.Active = append(o.solution.Active, activeset.Row{Stage: int32(stage), Index: int32(index)})
		o.solution.Multipliers = append(o.solution.Multipliers, r.Float())
	}
	p.started = r.Err() == nil
}

func (p *Planner) snapshot() []byte {
	var w store.Writer
	p.Write(&w)
	return w.Payload()
}

func (p *Planner) restore(memory []byte) bool {
	r := store.NewReader(memory)
	p.Read(r)
	return r.Close() == nil
}

func (p *plan) lists() [8][]float64 {
	return [...][]float64{p.stages, p.gains, p.slopes, p.remainders, p.radii, p.margins, p.later, p.end}
}

func (p *plan) write(w *store.Writer) {
	w.Bytes(p.terminal.encoded)
	for _, list := range p.lists() {
		w.Floats(list)
	}
	for _, substeps := range p.substeps {
		w.Int(substeps)
	}
	w.Float(p.cost)
	w.Float(p.excess)
	w.Bool(p.enclosed)
}

func (p *Planner) readPlan(r *store.Reader, into *plan) {
	encoded := r.Bytes()
	known := []*Terminal{p.optimiser.terminal, p.proved.terminal, p.Terminal}
	if i := slices.IndexFunc(known, func(t *Terminal) bool { return bytes.Equal(t.encoded, encoded) }); i >= 0 {
		into.terminal = known[i]
	} else if t := p.decodeTerminal(encoded); r.Require(t != nil, store.Misfit) {
		into.terminal = t
	}
	into.end = slices.Grow(into.end[:0], len(into.terminal.Rows))[:len(into.terminal.Rows)]
	for _, list := range into.lists() {
		r.Fill(list)
	}
	for k := range into.substeps {
		into.substeps[k] = r.IntIn(0, math.MaxInt32)
	}
	into.cost = r.Float()
	into.excess = r.Float()
	into.enclosed = r.Bool()
}

// encode sets the bytes that stand for the terminal set in a snapshot.
func (t *Terminal) encode() {
	var w store.Writer
	w.Floats(t.Steady)
	w.Rows(t.Rows)
	for _, m := range []*mat.Dense{t.Gain, t.CostToGo, t.Jacobian, t.tuning.stage, t.tuning.end} {
		w.Rows(linalg.Rows(m))
	}
	t.encoded = w.Payload()
}

// decodeTerminal returns nil unless the bytes are those of a terminal set with the design's sizes.
func (d *Design) decodeTerminal(encoded []byte) *Terminal {
	r := store.NewReader(encoded)
	readRows := func(columns int) [][]float64 {
		rows := r.Rows()
		misfit := func(row []float64) bool { return len(row) != columns || !linalg.AllFinite(row) }
		if !r.Require(!slices.ContainsFunc(rows, misfit), store.Misfit) {
			return nil
		}
		return rows
	}
	readMatrix := func(height, columns int, optional bool) *mat.Dense {
		rows := readRows(columns)
		r.Require(len(rows) == height || optional && len(rows) == 0, store.Misfit)
		return linalg.FromRows(rows)
	}
	t := &Terminal{Steady: make([]float64, d.stage), encoded: slices.Clone(encoded)}
	r.Fill(t.Steady)
	t.Rows = readRows(d.states)
	t.Gain = readMatrix(d.m, d.states, false)
	t.CostToGo = readMatrix(d.states, d.states, false)
	t.Jacobian = readMatrix(d.states, d.stage, false)
	t.tuning.stage = readMatrix(d.stage, d.stage, true)
	t.tuning.end = readMatrix(d.states, d.states, !t.Tuned())
	if r.Close() != nil {
		return nil
	}
	return t
}
