package figure

import (
	"fmt"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// legend runs in rows above the data, where gonum's own would lie on top of them. It also frames the data.
type legend []entry

type entry struct {
	label string
	looks []style
}

const (
	// Where the figure's width is not known, room is reserved as for legendWidth. In a narrower figure the text shrinks.
	legendWidth vg.Length = 350
	// Further entries are only counted, and longer labels cut.
	maxEntries = 16
	maxLabel   = 70

	// In ems.
	thumbWidth = 2.2
	thumbGap   = 0.4
	entryGap   = 1.3
	rowHeight  = 1.4
)

// layout returns the entries to show, each with its left edge and its row, and the width of the widest row.
func (l legend) layout(look text.Style, width vg.Length) (shown legend, lefts []vg.Length, rows []int, widest vg.Length) {
	if shown = append(shown, l[:min(len(l), maxEntries)]...); len(l) > maxEntries {
		shown = append(shown, entry{label: fmt.Sprintf("and %d more", len(l)-maxEntries)})
	}
	var x vg.Length
	var row int
	for i, e := range shown {
		if runes := []rune(e.label); len(runes) > maxLabel {
			shown[i].label = string(runes[:maxLabel]) + "…"
		}
		need := (thumbWidth+thumbGap)*look.Font.Size + look.Width(shown[i].label)
		if x > 0 && x+need > width {
			x, row = 0, row+1
		}
		lefts, rows, widest = append(lefts, x), append(rows, row), max(widest, x+need)
		x += need + entryGap*look.Font.Size
	}
	return shown, lefts, rows, widest
}

func (l legend) height(look text.Style, width vg.Length) vg.Length {
	_, _, rows, _ := l.layout(look, width)
	if len(rows) == 0 {
		return 0
	}
	return (vg.Length(rows[len(rows)-1]+1)*rowHeight + thumbGap) * look.Font.Size
}

// room returns the height that the legend may take.
func (l legend) room(p *plot.Plot) vg.Length {
	if known, ok := p.TextHandler.(knownWidth); ok {
		return l.height(p.Legend.TextStyle, known.width)
	}
	return l.height(p.Legend.TextStyle, legendWidth)
}

// GlyphBoxes makes gonum leave room above the data, and for the frame at the edge of the page.
func (l legend) GlyphBoxes(p *plot.Plot) []plot.GlyphBox {
	return []plot.GlyphBox{
		{X: 0.5, Y: 1, Rectangle: vg.Rectangle{Max: vg.Point{Y: l.room(p)}}},
		{X: 1, Y: 1, Rectangle: vg.Rectangle{Max: vg.Point{X: p.X.Width, Y: p.X.Width}}},
	}
}

func (l legend) Plot(c draw.Canvas, p *plot.Plot) {
	c.Canvas = mended(c.Canvas)
	frame := corners(c.Rectangle)
	c.StrokeLines(p.X.LineStyle, append(frame, frame[0]))
	if len(l) == 0 {
		return
	}
	look, width := p.Legend.TextStyle, c.Size().X
	room := l.room(p)
	shown, lefts, rows, widest := l.layout(look, width)
	for (widest > width || l.height(look, width) > room) && look.Font.Size > 1 {
		look.Font.Size *= 0.95
		shown, lefts, rows, widest = l.layout(look, width)
	}
	em := look.Font.Size
	look.XAlign, look.YAlign = draw.XLeft, draw.YBottom
	for i, e := range shown {
		at := vg.Point{X: c.Min.X + (width-widest)/2 + lefts[i], Y: c.Max.Y + (vg.Length(rows[len(rows)-1]-rows[i])*rowHeight+1.5*thumbGap)*em}
		thumb := draw.Canvas{Canvas: c.Canvas, Rectangle: vg.Rectangle{Min: at, Max: at.Add(vg.Point{X: thumbWidth * em, Y: 0.85 * em})}}
		for _, s := range e.looks {
			s.Thumbnail(&thumb)
		}
		c.FillText(look, at.Add(vg.Point{X: (thumbWidth + thumbGap) * em}), e.label)
	}
}
