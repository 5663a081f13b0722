package tubempc

import (
	"slices"

	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/safe"
	"github.com/tubempc/tubempc/internal/signals"
	"github.com/tubempc/tubempc/internal/store"
)

// A snapshot is what an engine's next step depends on: the planner's memory, and then that of the signals.

// snapshot returns the engine's.
func (e *engine) snapshot() []byte {
	e.writer.Reset()
	e.planner.Write(&e.writer)
	if !e.core.diagram.Direct {
		e.signals.Write(&e.writer)
	}
	e.memory = slices.Clone(e.writer.Payload())
	return e.memory
}

// controller returns the controller that goes on from where the engine is.
func (e *engine) controller() Controller {
	c := Controller{handle: e.core.handle, core: e.core, memory: e.snapshot()}
	if e.custom != nil {
		c.custom = e.custom.law
	}
	return c
}

// resume has the engine go on from where c is. Snapshots never change, so one at the same address is the same.
func (e *engine) resume(c Controller) error {
	if e.custom != nil {
		e.custom.law = c.custom
	}
	if len(c.memory) > 0 && len(e.memory) > 0 && &c.memory[0] == &e.memory[0] {
		return nil
	}
	e.memory = nil
	if c.memory == nil {
		e.planner.Reset()
		e.signals.Reset()
		return nil
	}
	return e.read(c.memory, signals.SnapshotVersion)
}

// read goes to a snapshot from a saved controller of some version.
// In version 1 it was the planner's alone, in an envelope of its own.
func (e *engine) read(memory []byte, version int) error {
	if version > 1 {
		r := store.NewReader(memory)
		e.planner.Read(r, safe.SnapshotVersion)
		if !e.core.diagram.Direct {
			e.signals.Read(r, version)
		}
		return r.Close()
	}
	kind := safe.SnapshotKind
	if e.core.settings.method == Paper {
		kind = aladin.SnapshotKind
	}
	r, _, err := store.Open(memory, kind, version)
	if err != nil {
		return err
	}
	e.planner.Read(r, version)
	return r.Close()
}
