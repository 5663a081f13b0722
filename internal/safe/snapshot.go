package safe

import (
	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/nearest"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/route"
	"github.com/tubempc/tubempc/internal/store"
)

// A snapshot on its own is sealed with this kind and version. Version 2 added θ and
// the hints for the factors of Z, and has no hint where q₀ = x.
const (
	SnapshotKind    = "safe memory"
	SnapshotVersion = 2
)

// Write encodes what the next step depends on, apart from the setpoint. The hints
// are part of it, because where a search starts decides the last bits of its result.
func (c *Controller) Write(w *store.Writer) {
	w.Bool(c.started)
	if !c.started {
		return
	}
	c.qp.Complete(&c.last)
	model, last, report := c.h.Model, &c.last, c.Report()
	w.Int(last.Length)
	w.Floats(last.Y[:last.Length*model.Stage+model.States])
	w.Floats(c.applied)
	w.Int(int(report.Route))
	w.Float(report.Cost)
	w.Float(report.Gap)
	w.Int(report.Iterations)
	w.Int(report.Changes)
	w.Int(len(last.Active))
	for _, r := range last.Active {
		w.Int(int(r.Stage))
		w.Int(int(r.Index))
	}
	w.Floats(last.Multipliers)
	if model.FreeStart {
		last.Hint.Write(w)
	}
	if c.guesser.Controller != nil {
		c.guesser.WriteHints(w)
	}
	w.Floats(last.Theta)
}

// Read continues, bit for bit, from what a controller with the same problem and options wrote.
func (c *Controller) Read(r *store.Reader, version int) {
	c.Reset()
	c.started = r.Bool()
	if !c.started {
		return
	}
	h, model, last := c.h, c.h.Model, &c.last
	shortest := 1
	if model.Updated { // such a plan has no tail
		shortest = h.Stages
	}
	last.Length = r.IntIn(shortest, h.Stages)
	r.Fill(last.Y[:last.Length*model.Stage+model.States])
	r.Fill(c.applied)
	c.report.Route = route.Route(r.IntIn(int(route.Scratch), int(route.Recovered)))
	last.SetCost(r.Float())
	c.report.Gap = r.Float()
	c.report.Iterations = r.Int()
	c.report.Changes = r.Int()
	for count := r.Int(); count > 0 && r.Err() == nil; count-- {
		stage := r.IntIn(ocp.SteadyStage, h.Stages)
		index := r.IntIn(0, len(h.BlockAt(stage).Rows)-1)
		last.Active = append(last.Active, activeset.Row{Stage: int32(stage), Index: int32(index)})
	}
	last.Multipliers = append(last.Multipliers, make([]float64, len(last.Active))...)
	r.Fill(last.Multipliers)
	if model.FreeStart {
		last.Hint.Read(r, version)
	} else if version == 1 {
		unused := nearest.NewHint(nearest.NewSet(model.Z))
		unused.Read(r, version)
	}
	if c.guesser.Controller != nil {
		c.guesser.ReadHints(r, version)
	}
	if version > 1 {
		r.Fill(last.Theta)
	}
}
