package figure

import (
	"image/color"
	"math"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

func rgb(hex uint32) color.NRGBA {
	return color.NRGBA{uint8(hex >> 16), uint8(hex >> 8), uint8(hex), 0xff}
}

func grey(level uint8) color.NRGBA { return color.NRGBA{level, level, level, 0xff} }

func faded(c color.NRGBA, opacity float64) color.NRGBA {
	c.A = uint8(0xff * opacity)
	return c
}

var (
	// palette is that of Okabe and Ito, without the yellow, which is faint on white.
	palette = []color.NRGBA{rgb(0x0072b2), rgb(0xd55e00), rgb(0x009e73), rgb(0xcc79a7), rgb(0xe69f00), rgb(0x56b4e9), rgb(0x000000)}
	ink     = grey(0x22)
	dashes  = [][]vg.Length{nil, {5, 2}, {1.2, 1.8}, {6, 2, 1.2, 2}, {9, 3}, {3, 3}}
	glyphs  = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}, draw.TriangleGlyph{}, diamond{}, draw.RingGlyph{}}

	// The ramps differ in lightness from end to end, or from the middle out, so they also read in grey.
	sequential = []color.NRGBA{rgb(0xfcf6cf), rgb(0xa9d8b4), rgb(0x45a7bd), rgb(0x2560a0), rgb(0x1c2559)}
	diverging  = []color.NRGBA{rgb(0x0a4f80), rgb(0x6db3dc), rgb(0xf6f4ef), rgb(0xf0a95c), rgb(0xa34000)}
)

// shade returns the colour at a share from 0 to 1 of a ramp.
func shade(ramp []color.NRGBA, share float64) color.NRGBA {
	at := min(max(share, 0), 1) * float64(len(ramp)-1)
	i := min(int(at), len(ramp)-2)
	blend := func(a, b uint8) uint8 { return uint8(math.Round(float64(a) + (at-float64(i))*(float64(b)-float64(a)))) }
	from, to := ramp[i], ramp[i+1]
	return color.NRGBA{blend(from.R, to.R), blend(from.G, to.G), blend(from.B, to.B), 0xff}
}

// style is how a series or a set looks. A part that is zero is not drawn.
type style struct {
	line  draw.LineStyle
	glyph draw.GlyphStyle
	fill  color.Color
}

func colorOf(series int) color.NRGBA { return palette[series%len(palette)] }

// seriesStyle returns a line with markers. The three lists have coprime lengths, so that styles do not repeat.
func seriesStyle(series int) style {
	return style{line: draw.LineStyle{Color: colorOf(series), Width: 1.3, Dashes: dashes[series%len(dashes)]},
		glyph: draw.GlyphStyle{Color: colorOf(series), Radius: 2.4, Shape: glyphs[series%len(glyphs)]}}
}

func (s style) lineOnly() style { return style{line: s.line} }

func (s style) markersOnly() style { return style{glyph: s.glyph} }

func thin(c color.NRGBA, pattern ...vg.Length) draw.LineStyle {
	return draw.LineStyle{Color: c, Width: 0.8, Dashes: pattern}
}

func crossStyle(c color.NRGBA) style {
	return style{glyph: draw.GlyphStyle{Color: c, Radius: 4, Shape: cross{}}}
}

// Thumbnail draws the style's entry in a legend.
func (s style) Thumbnail(c *draw.Canvas) {
	middle := c.Center()
	if s.fill != nil {
		s.drawPolygon(*c, corners(c.Rectangle))
		return
	}
	if s.line.Width > 0 {
		c.StrokeLine2(s.line, c.Min.X, middle.Y, c.Max.X, middle.Y)
	}
	c.DrawGlyphNoClip(s.glyph, middle)
}

func corners(r vg.Rectangle) []vg.Point {
	return []vg.Point{r.Min, {X: r.Max.X, Y: r.Min.Y}, r.Max, {X: r.Min.X, Y: r.Max.Y}}
}

type diamond struct{}

func (diamond) DrawGlyph(c *draw.Canvas, s draw.GlyphStyle, at vg.Point) {
	r := 1.25 * s.Radius
	c.FillPolygon(s.Color, []vg.Point{{X: at.X - r, Y: at.Y}, {X: at.X, Y: at.Y - r}, {X: at.X + r, Y: at.Y}, {X: at.X, Y: at.Y + r}})
}

// cross is bolder than gonum's, as it marks a failure.
type cross struct{}

func (cross) DrawGlyph(c *draw.Canvas, s draw.GlyphStyle, at vg.Point) {
	line, r := draw.LineStyle{Color: s.Color, Width: s.Radius / 2}, s.Radius
	c.StrokeLine2(line, at.X-r, at.Y-r, at.X+r, at.Y+r)
	c.StrokeLine2(line, at.X-r, at.Y+r, at.X+r, at.Y-r)
}

type tick struct{}

func (tick) DrawGlyph(c *draw.Canvas, s draw.GlyphStyle, at vg.Point) {
	c.StrokeLine2(draw.LineStyle{Color: s.Color, Width: s.Radius / 2}, at.X, at.Y-s.Radius, at.X, at.Y+s.Radius)
}

// startStyle marks where a trajectory begins. No series has its shape, and it is wide enough to show around a series' marker.
var startStyle = style{glyph: draw.GlyphStyle{Color: ink, Radius: 5.5, Shape: draw.SquareGlyph{}}}

var (
	setpointStyle = style{line: draw.LineStyle{Color: grey(0x77), Width: 1.6, Dashes: []vg.Length{1.6, 1.6}}}
	estimateStyle = style{line: draw.LineStyle{Color: palette[4], Width: 1, Dashes: []vg.Length{2.5, 1.5}}}
	steadyStyle   = style{glyph: draw.GlyphStyle{Color: ink, Radius: 4, Shape: draw.PlusGlyph{}}}
)

func ringStyle(c color.NRGBA) style {
	return style{glyph: draw.GlyphStyle{Color: c, Radius: 4.5, Shape: draw.RingGlyph{}}}
}

// A hard limit is dark and dashed, and a soft one amber and dotted.
var (
	limitLine    = thin(ink, 4, 2)
	tightestLine = thin(grey(0x77), 6, 2, 1.2, 2)
	forbidden    = style{fill: faded(ink, 0.09), line: limitLine}

	amber       = rgb(0xb87800)
	softStyle   = style{fill: faded(palette[4], 0.13), line: draw.LineStyle{Color: amber, Width: 1.1, Dashes: dashes[2]}}
	passedStyle = style{line: thin(amber), glyph: draw.GlyphStyle{Color: amber, Radius: 1.6, Shape: diamond{}}}

	red         = rgb(0xc00000)
	brokenStyle = style{line: thin(red), glyph: draw.GlyphStyle{Color: red, Radius: 2.2, Shape: cross{}}}

	scenarioStyle = style{line: draw.LineStyle{Color: palette[2], Width: 1.3}}
)
