package figure

import (
	"math"
	"slices"

	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/tubempc"
)

// failure is a run that has a place along x, but no value.
type failure struct {
	x      float64
	series int
	status tubempc.Status
}

// failed names the ways in which runs failed.
func failed(statuses []tubempc.Status) string {
	switch {
	case !slices.Contains(statuses, tubempc.Stuck):
		return "diverged"
	case !slices.Contains(statuses, tubempc.Diverged):
		return "stuck"
	}
	return "diverged or stuck"
}

// finishWith draws failures in a strip above the data, where the axis has no numbers. With
// stacked, each series gets a row of its own, as their failures may share an x.
func (s *builder) finishWith(failures []failure, stacked bool) (*plot.Plot, error) {
	const rowShare = 0.06 // of the data's range
	if len(failures) == 0 {
		return s.finish()
	}
	if s.y.low == s.y.high { // no run gives a scale
		s.y.include(s.y.high + 1)
	}
	low, high := s.y.low, s.y.high
	above := func(rows float64) float64 {
		if s.y.kind == logarithmic {
			return high * math.Pow(high/low, rows*rowShare)
		}
		return high + rows*rowShare*(high-low)
	}
	s.name(failed(collect(failures, func(f failure) tubempc.Status { return f.status })), crossStyle(ink))
	s.horizontal("", thin(grey(0x99)), above(0.7))
	var top float64
	for _, f := range failures {
		var row float64
		if stacked {
			row = float64(f.series)
		}
		top = max(top, row)
		s.series("", crossStyle(colorOf(f.series)), []float64{f.x, above(1.5 + row)})
	}
	p, err := s.finish()
	numbered := p.Y.Tick.Marker
	p.Y.Tick.Marker = plot.TickerFunc(func(from, to float64) []plot.Tick {
		// A number at the very top would touch the word in a small figure.
		ticks := slices.DeleteFunc(numbered.Ticks(from, to), func(t plot.Tick) bool { return t.Value > above(-0.3) })
		return append(ticks, plot.Tick{Value: above(1.5 + top/2), Label: "failed"})
	})
	return p, err
}
