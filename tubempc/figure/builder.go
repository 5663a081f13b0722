package figure

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/tubempc/tubempc/internal/polygon"
	"github.com/tubempc/tubempc/tubempc"
)

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", tubempc.ErrInvalid, fmt.Sprintf(format, args...))
}

func emptyError(what string) error {
	return invalid("there are no %s to draw; check the error of the function that should have given them", what)
}

// builder collects the layers, ranges and legend of a figure. Points are pairs (x, y).
type builder struct {
	plot   *plot.Plot
	x, y   span
	legend legend
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func newBuilder(title, xLabel, yLabel string, xKind, yKind axisKind) *builder {
	p := plot.New()
	p.TextHandler = typesetter{text.Plain{Fonts: font.DefaultCache}}
	set := func(s *text.Style, size vg.Length) {
		s.Font, s.Handler, s.Color = sans(size), p.TextHandler, ink
	}
	p.Title.Text, p.Title.Padding, p.X.Label.Text, p.Y.Label.Text = title, 6, xLabel, yLabel
	set(&p.Title.TextStyle, 11.5)
	set(&p.Legend.TextStyle, 9.5)
	for _, a := range []*plot.Axis{&p.X, &p.Y} {
		set(&a.Label.TextStyle, 10.5)
		set(&a.Tick.Label, 9.5)
		a.Padding, a.Label.Padding, a.Tick.Length, a.Color, a.Tick.Color = 0, 4, 4, ink, ink
	}
	rule := draw.LineStyle{Color: grey(0xe6), Width: 0.5}
	p.Add(&plotter.Grid{Vertical: rule, Horizontal: rule})
	return &builder{plot: p, x: emptySpan(xKind), y: emptySpan(yKind)}
}

func (s *builder) finish() (*plot.Plot, error) {
	s.x.apply(&s.plot.X)
	s.y.apply(&s.plot.Y)
	s.plot.Add(s.legend)
	return s.plot, nil
}

// finishIn is finish for a space of dim coordinates. With one, height means nothing.
func (s *builder) finishIn(dim int) (*plot.Plot, error) {
	p, err := s.finish()
	if dim == 1 {
		p.Y.Tick.Marker = plot.ConstantTicks{}
	}
	return p, err
}

// layer draws at the time when the plot is drawn, so that it follows the axes as they are then.
type layer func(dataCanvas)

func (l layer) Plot(c draw.Canvas, p *plot.Plot) {
	c.Canvas = mended(c.Canvas)
	l(dataCanvas{c, p})
}

func (s *builder) add(l layer) { s.plot.Add(l) }

func (s *builder) fit(points ...[]float64) {
	for _, point := range points {
		if s.x.admits(point[0]) && s.y.admits(point[1]) {
			s.x.include(point[0])
			s.y.include(point[1])
		}
	}
}

// name adds an entry to the legend, once, unless the label is empty.
func (s *builder) name(label string, look ...style) {
	if label != "" && !slices.ContainsFunc(s.legend, func(e entry) bool { return e.label == label }) {
		s.legend = append(s.legend, entry{label, look})
	}
}

// series draws points and makes room for them.
func (s *builder) series(label string, look style, points ...[]float64) {
	s.name(label, look)
	s.fit(points...)
	s.add(func(p dataCanvas) { p.series(look, points) })
}

// horizontal draws a line across the figure. It is for the caller to make room.
func (s *builder) horizontal(label string, line draw.LineStyle, y float64) {
	s.name(label, style{line: line})
	s.add(func(p dataCanvas) { p.series(style{line: line}, [][]float64{{p.plot.X.Min, y}, {p.plot.X.Max, y}}) })
}

func (s *builder) vertical(label string, line draw.LineStyle, x float64) {
	s.name(label, style{line: line})
	s.x.include(x)
	s.add(func(p dataCanvas) { p.series(style{line: line}, [][]float64{{x, p.plot.Y.Min}, {x, p.plot.Y.Max}}) })
}

// dataCanvas draws in the units of the data.
type dataCanvas struct {
	draw.Canvas
	plot *plot.Plot
}

// place returns where a point goes, or false if it has no place.
func (p dataCanvas) place(point []float64) (vg.Point, bool) {
	// Far-off points move in along their ray to this many times the axes, where clipping is still accurate.
	const far = 1e6
	x, y := p.plot.X.Norm(point[0]), p.plot.Y.Norm(point[1])
	shrink := max(1, math.Abs(x)/far, math.Abs(y)/far)
	return vg.Point{X: p.X(x / shrink), Y: p.Y(y / shrink)}, shrink < math.Inf(1)
}

// polylines places points, and splits them at those that have no place.
func (p dataCanvas) polylines(points [][]float64) [][]vg.Point {
	list := [][]vg.Point{nil}
	for _, point := range points {
		if at, ok := p.place(point); ok {
			list[len(list)-1] = append(list[len(list)-1], at)
		} else {
			list = append(list, nil)
		}
	}
	return slices.DeleteFunc(list, func(polyline []vg.Point) bool { return polyline == nil })
}

func (p dataCanvas) series(look style, points [][]float64) {
	polylines, joined := p.polylines(points), look.line.Width > 0
	if joined {
		p.StrokeLines(look.line, p.ClipLinesXY(polylines...)...)
	}
	// On a line, markers that would crowd each other are left out.
	last := vg.Point{X: vg.Length(math.Inf(1))}
	for _, at := range slices.Concat(polylines...) {
		if gap := at.Sub(last); !joined || gap.Dot(gap) > 16*look.glyph.Radius*look.glyph.Radius {
			p.DrawGlyph(look.glyph, at)
			last = at
		}
	}
}

func (p dataCanvas) polygon(look style, points [][]float64) {
	if polylines := p.polylines(points); len(polylines) == 1 && len(polylines[0]) == len(points) {
		look.drawPolygon(p.Canvas, polylines[0])
	}
}

func (s style) drawPolygon(c draw.Canvas, points []vg.Point) {
	if s.fill != nil && len(points) > 2 {
		c.FillPolygon(s.fill, c.ClipPolygonXY(points))
	}
	switch {
	case s.line.Width == 0:
	case len(points) == 1:
		c.DrawGlyph(draw.GlyphStyle{Color: s.line.Color, Radius: 1.5 * s.line.Width, Shape: draw.CircleGlyph{}}, points[0])
	case len(points) == 2:
		c.StrokeLines(s.line, c.ClipLinesXY(points)...)
	default:
		c.StrokeLines(s.line, c.ClipLinesXY(append(points, points[0]))...)
	}
}

// clipBox returns a rectangle that is larger than the axes, so that its own edges never show.
func (p dataCanvas) clipBox() [][]float64 {
	x, y := p.plot.X, p.plot.Y
	return polygon.Box(2*x.Min-x.Max, 2*y.Min-y.Max, 2*x.Max-x.Min, 2*y.Max-y.Min)
}

func collect[Row, Cell any](rows []Row, cell func(Row) Cell) []Cell {
	cells := make([]Cell, len(rows))
	for i, row := range rows {
		cells[i] = cell(row)
	}
	return cells
}

// groups splits rows by a key, in the order in which the keys first appear.
func groups[Row any](rows []Row, key func(Row) string) (keys []string, members [][]Row) {
	index := map[string]int{}
	for _, row := range rows {
		i, seen := index[key(row)]
		if !seen {
			i, index[key(row)] = len(keys), len(keys)
			keys, members = append(keys, key(row)), append(members, nil)
		}
		members[i] = append(members[i], row)
	}
	return keys, members
}
