package figure

import (
	"fmt"
	"image"
	"image/color"
	"math"
	"slices"
	"sort"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/polygon"
	"github.com/tubempc/tubempc/tubempc/analysis"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
)

const (
	// Past maxVectorCells a partition is drawn as an image, which keeps an SVG or PDF file small.
	maxVectorCells = 2000
	imageDPI       = 288
)

// sliceBuilder returns a builder with the slice's axes. With one state, only the horizontal one means anything.
func sliceBuilder(title string, slice analysis.Slice) (*builder, error) {
	n, _ := slice.Problem.Dims()
	if n == 0 || len(slice.Through) != n || len(slice.Feasible) < 3 {
		return nil, emptyError("feasible states")
	}
	v, err := View{X: slice.X, Y: slice.Y}.in(n)
	if err != nil {
		return nil, err
	}
	title += fmt.Sprint(" for N = ", slice.Horizon)
	others := slices.Clone(slice.Through)
	if n > 2 {
		if others[v.X], others[v.Y] = 0, 0; slices.Max(others) == 0 && slices.Min(others) == 0 {
			title += ", other states at 0"
		} else {
			title += ", other states fixed"
		}
	}
	return v.builder(title+inspect.Conditions(slice.Problem), slice.Problem), nil
}

// Feasible draws the feasible sets of slices in one plane, such as those of Law or Partition at several horizons.
func Feasible(list ...analysis.Slice) (*plot.Plot, error) {
	if len(list) == 0 {
		return nil, emptyError("feasible sets")
	}
	s, err := sliceBuilder("Feasible set", list[0])
	if err != nil {
		return nil, err
	}
	if len(list) > 1 {
		s.plot.Title.Text = "Feasible sets"
	}
	for i, slice := range list {
		if slice.X != list[0].X || slice.Y != list[0].Y || len(slice.Through) != len(list[0].Through) {
			return nil, invalid("slice %d lies in another plane than the first; draw it in a figure of its own", i+1)
		}
		label := fmt.Sprint("N = ", slice.Horizon)
		if slice.CutOff {
			label += " (cut off)"
		}
		s.shape(label, setStyle(i, len(list)), shape{outline: linalg.CloneRows(slice.Feasible)})
		s.fit(slice.Feasible...)
	}
	if start := list[0].Problem.Start(); len(start) == 2 {
		s.series("start", startStyle, View{X: list[0].X, Y: list[0].Y}.point(start))
	}
	return s.finishIn(len(list[0].Through))
}

// Partition draws the regions of the explicit solution, coloured by their number of active limits.
func Partition(r analysis.PartitionResult) (*plot.Plot, error) {
	s, err := sliceBuilder(fmt.Sprint(len(r.Cells), " regions"), r.Slice)
	if err != nil {
		return nil, err
	}
	cells, most := slices.Clone(r.Cells), 0
	for _, cell := range cells {
		most = max(most, cell.Active)
		s.fit(cell.Polygon...)
	}
	scale := countScale("active limits", most)
	s.add(func(p dataCanvas) {
		visible := slices.DeleteFunc(slices.Clone(cells), func(cell analysis.Cell) bool {
			return polygon.Within(cell.Polygon, p.plot.X.Min, p.plot.Y.Min, p.plot.X.Max, p.plot.Y.Max) == nil
		})
		// The more cells there are, the finer their borders.
		border := draw.LineStyle{Color: faded(ink, 0.7), Width: vg.Length(min(0.6, max(0.1, 10/math.Sqrt(float64(len(visible))))))}
		paint := func(p dataCanvas) {
			for _, cell := range visible {
				p.polygon(style{fill: scale.colors[max(cell.Active, 0)], line: border}, cell.Polygon)
			}
		}
		size := p.Size()
		if len(visible) <= maxVectorCells || min(size.X, size.Y) < 1 {
			paint(p)
			return
		}
		canvas := vgimg.NewWith(vgimg.UseWH(size.X, size.Y), vgimg.UseDPI(imageDPI))
		paint(dataCanvas{draw.New(canvas), p.plot})
		p.DrawImage(p.Rectangle, canvas.Image())
	})
	s.plot.Add(scale)
	return s.finishIn(len(r.Through))
}

// Law draws input i of the control law over the feasible set.
func Law(r analysis.LawResult, i int) (*plot.Plot, error) {
	labels := r.Problem.InputLabels()
	if len(labels) == 0 {
		return nil, emptyError("feasible states")
	}
	if i < 0 || i >= len(labels) {
		return nil, invalid("there is no input %d; give one from 0 to %d", i, len(labels)-1)
	}
	value := func(p analysis.LawPoint) float64 {
		if i >= len(p.Input) {
			return math.NaN()
		}
		return p.Input[i]
	}
	scale := func(label string, low, high float64) colorScale {
		return evenScale(label, low, high, r.Problem.Origin().U[i])
	}
	return heatMap(r, "Control law", labels[i], value, scale)
}

// Value draws the optimal cost V over the feasible set.
func Value(r analysis.LawResult) (*plot.Plot, error) {
	return heatMap(r, "Value function", "optimal cost V", func(p analysis.LawPoint) float64 { return p.Value },
		func(label string, _, high float64) colorScale { return costScale(label, high) })
}

// scanline holds the points (x, value) at one height.
type scanline struct {
	y      float64
	points [][]float64
}

func heatMap(r analysis.LawResult, title, label string, value func(analysis.LawPoint) float64, scaleFor func(label string, low, high float64) colorScale) (*plot.Plot, error) {
	s, err := sliceBuilder(title, r.Slice)
	if err != nil {
		return nil, err
	}
	var lines []scanline
	values := emptySpan(linear)
	for _, row := range r.Grid {
		var line scanline
		for _, point := range row {
			if v := value(point); values.admits(v) {
				values.include(v)
				line = scanline{point.Y, append(line.points, []float64{point.X, v})}
				s.fit([]float64{point.X, point.Y})
			}
		}
		if line.points != nil {
			lines = append(lines, line)
		}
	}
	if lines == nil {
		return nil, emptyError("values")
	}
	if len(r.Through) == 1 {
		s.plot.Y.Label.Text, s.y = label, emptySpan(linear)
		s.series("", seriesStyle(0).lineOnly(), lines[0].points...)
		return s.finish()
	}
	scale := scaleFor(label, values.low, values.high)
	covered := polygon.Within(r.Feasible, s.x.low, s.y.low, s.x.high, s.y.high)
	s.add(func(p dataCanvas) { p.heatMap(lines, covered, scale) })
	s.shape("", style{line: thin(ink)}, shape{outline: linalg.CloneRows(r.Feasible)})
	s.plot.Add(scale)
	p, err := s.finish()
	if s.x.low < s.x.high && s.y.low < s.y.high { // a margin around a window would pass for infeasible states
		p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = s.x.low, s.x.high, s.y.low, s.y.high
	}
	return p, err
}

// heatMap colours each pixel in a polygon by interpolating along the two nearest scanlines, and then between them.
func (p dataCanvas) heatMap(lines []scanline, covered [][]float64, scale colorScale) {
	width, height := int(p.Size().X.Dots(imageDPI)), int(p.Size().Y.Dots(imageDPI))
	if width < 1 || height < 1 {
		return
	}
	colors := color.Palette{color.White}
	for _, c := range scale.colors {
		colors = append(colors, c)
	}
	picture := image.NewPaletted(image.Rect(0, 0, width, height), colors)
	xAxis, yAxis := p.plot.X, p.plot.Y
	for row := range height {
		y := yAxis.Max - (float64(row)+0.5)/float64(height)*(yAxis.Max-yAxis.Min)
		left, right := polygon.Chord(covered, y)
		below, above, share := bracket(len(lines), func(i int) float64 { return lines[i].y }, y)
		for column := range width {
			if x := xAxis.Min + (float64(column)+0.5)/float64(width)*(xAxis.Max-xAxis.Min); x >= left && x <= right {
				picture.SetColorIndex(column, row, uint8(1+scale.band((1-share)*lines[below].at(x)+share*lines[above].at(x))))
			}
		}
	}
	p.DrawImage(p.Rectangle, picture)
}

func (l scanline) at(x float64) float64 {
	before, after, share := bracket(len(l.points), func(i int) float64 { return l.points[i][0] }, x)
	return (1-share)*l.points[before][1] + share*l.points[after][1]
}

// bracket returns the two of count rising positions that v lies between, and how far along. Beyond the ends both are the end.
func bracket(count int, position func(int) float64, v float64) (before, after int, share float64) {
	after = sort.Search(count, func(i int) bool { return position(i) >= v })
	if after == 0 || after == count {
		return min(after, count-1), min(after, count-1), 0
	}
	return after - 1, after, (v - position(after-1)) / (position(after) - position(after-1))
}
