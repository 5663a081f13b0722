package signals

import (
	"slices"

	"github.com/tubempc/tubempc/internal/store"
)

// SnapshotVersion is the layout that Write has. It is numbered as the saved controllers are.
const SnapshotVersion = 3

// Write encodes what the next step depends on.
func (s *Signals) Write(w *store.Writer) {
	w.Bool(s.started)
	w.Bool(s.estimateGiven)
	w.Bool(s.setpointGiven)
	w.Int(int(s.last))
	for _, span := range s.d.remembered() {
		w.Floats(s.Get(span))
	}
	p := s.d.Preview
	if p == nil {
		return
	}
	w.Floats(s.Get(p.Planned))
	for column := range p.Columns {
		w.Bool(s.isTold(column))
		if s.isTold(column) {
			w.Floats(s.told(column))
		}
	}
}

func (d *Diagram) remembered() [5]Span {
	return [...]Span{d.Filter, d.Unread, d.UnderWay, d.Last, d.Setpoint}
}

// Read decodes that, in the layout of a version.
func (s *Signals) Read(r *store.Reader, version int) {
	s.started = r.Bool()
	s.estimateGiven = r.Bool()
	s.setpointGiven = r.Bool()
	if version == 2 {
		s.readVersion2(r)
		return
	}
	s.last = reading(r.IntIn(int(plausible), int(repeated)))
	for _, span := range s.d.remembered() {
		r.Fill(slices.Clip(s.Get(span)))
	}
	p := s.d.Preview
	if p == nil {
		return
	}
	r.Fill(slices.Clip(s.Get(p.Planned)))
	clear(s.Get(p.IsTold))
	clear(s.Get(p.Told))
	for column := range p.Columns {
		if r.Bool() {
			s.Get(p.IsTold)[column] = 1
			r.Fill(slices.Clip(s.told(column)))
		}
	}
}

// readVersion2 reads lists that were written whether or not the problem had a use for them.
func (s *Signals) readVersion2(r *store.Reader) {
	d := s.d
	s.last = plausible
	filtered := d.Filter.Part(d.Estimate.Len, d.Filter.Len-d.Estimate.Len)
	for _, span := range []Span{d.Estimate, d.UnderWay, d.Last, d.Setpoint, filtered} {
		if list := r.Floats(); span.Len > 0 && r.Require(len(list) == span.Len, store.Misfit) {
			copy(s.Get(span), list)
		}
	}
}
