package figure

import (
	"cmp"
	"image/color"
	"math"
	"sort"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// colorScale gives each band of values a colour, and draws itself as a bar to the right of the data.
type colorScale struct {
	label  string
	edges  []float64 // rising, one more than there are colours
	colors []color.NRGBA
	ticks  []plot.Tick // with values in bands from the bottom
}

const mostBands = 14

// evenScale has bands of one round width. Its colours diverge from the band that holds the neutral value.
func evenScale(label string, low, high, neutral float64) colorScale {
	if high-low <= 1e-9*math.Abs(high) { // constant but for rounding
		size := cmp.Or(math.Abs(high), 1)
		low, high = low-size, high+size
	}
	step := roundStep((high - low) / (1.5 * mostBands))
	first, last := int(math.Round(low/step)), int(math.Round(high/step))
	scale := colorScale{label: label, edges: []float64{(float64(first) - 0.5) * step}}
	stride := int(roundStep(max(1, float64(last-first)/7)))
	middle := int(math.Round(neutral / step))
	for i := first; i <= last; i++ {
		scale.edges = append(scale.edges, (float64(i)+0.5)*step)
		scale.colors = append(scale.colors, shade(diverging, 0.5+0.5*float64(i-middle)/float64(max(last-middle, middle-first))))
		if i%stride == 0 {
			scale.ticks = append(scale.ticks, plot.Tick{Value: float64(i-first) + 0.5, Label: number(float64(i)*step, 10)})
		}
	}
	return scale
}

// costScale has bands that begin at 1, 2 and 5 times a power of ten, and a last one down to zero.
func costScale(label string, high float64) colorScale {
	edges := make([]float64, mostBands+1)
	edges[mostBands] = roundStep(max(high, 1/hugeValue))
	for i := mostBands - 1; i > 0; i-- {
		edges[i] = roundStep(0.3 * edges[i+1])
	}
	scale := colorScale{label: label, edges: edges}
	for i, edge := range edges {
		scale.ticks = append(scale.ticks, plot.Tick{Value: float64(i), Label: number(edge, 1)})
		if i < mostBands {
			scale.colors = append(scale.colors, shade(sequential, float64(i)/(mostBands-1)))
		}
	}
	return scale
}

// countScale has a band for each whole number from 0 to high.
func countScale(label string, high int) colorScale {
	scale := colorScale{label: label, edges: []float64{-0.5}}
	for i := range high + 1 {
		scale.edges, scale.colors = append(scale.edges, float64(i)+0.5), append(scale.colors, shade(sequential, 0.55*float64(i)/float64(max(high, 1))))
	}
	for _, tick := range (linearTicks{whole: true}).Ticks(0, float64(max(high, 1))) {
		if tick.Value <= float64(high) {
			scale.ticks = append(scale.ticks, plot.Tick{Value: tick.Value + 0.5, Label: tick.Label})
		}
	}
	return scale
}

func (s colorScale) band(v float64) int {
	return min(max(sort.SearchFloat64s(s.edges, v)-1, 0), len(s.colors)-1)
}

const (
	barGap   vg.Length = 8
	barWidth vg.Length = 11
)

// labelEdge returns how far right of the data the bar's label begins.
func (s colorScale) labelEdge(p *plot.Plot) vg.Length {
	var widest vg.Length
	for _, tick := range s.ticks {
		widest = max(widest, p.Y.Tick.Label.Width(tick.Label))
	}
	return barGap + barWidth + barGap/2 + widest + barGap/2
}

// GlyphBoxes makes gonum leave room to the right of the data.
func (s colorScale) GlyphBoxes(p *plot.Plot) []plot.GlyphBox {
	size := vg.Point{X: s.labelEdge(p) + p.Y.Label.TextStyle.Height(s.label), Y: p.Y.Tick.Label.Font.Size / 2}
	return []plot.GlyphBox{{X: 1, Y: 1, Rectangle: vg.Rectangle{Max: size}}}
}

func (s colorScale) Plot(c draw.Canvas, p *plot.Plot) {
	left, right := c.Max.X+barGap, c.Max.X+barGap+barWidth
	height := func(bands float64) vg.Length { return c.Y(bands / float64(len(s.colors))) }
	above := func(y vg.Length) []vg.Point {
		return corners(vg.Rectangle{Min: vg.Point{X: left, Y: y}, Max: vg.Point{X: right, Y: c.Max.Y}})
	}
	for i, fill := range s.colors { // each runs to the top, so that no seam shows
		c.FillPolygon(fill, above(height(float64(i))))
	}
	c.StrokeLines(p.Y.LineStyle, append(above(c.Min.Y), vg.Point{X: left, Y: c.Min.Y}))
	look := p.Y.Tick.Label
	look.XAlign = draw.XLeft
	var last vg.Length
	for i, tick := range s.ticks {
		if y := height(tick.Value); i == 0 || y-last > look.Font.Size {
			c.FillText(look, vg.Point{X: right + barGap/2, Y: y + look.FontExtents().Descent/2}, tick.Label)
			last = y
		}
	}
	look = p.Y.Label.TextStyle
	look.Rotation, look.YAlign = math.Pi/2, draw.YTop
	c.FillText(look, vg.Point{X: c.Max.X + s.labelEdge(p) - look.FontExtents().Descent, Y: c.Center().Y}, s.label)
}
