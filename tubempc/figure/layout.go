package figure

import (
	"math"
	"regexp"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// In points, before the page's scaling.
const (
	pageMargin = 2 // so that no line is cut in half
	plotGap    = 10
	leastData  = 20 // a smaller area shows nothing
)

// draw lays the plots out in rows with their axes aligned, and draws each with its text fitted to its room.
func (g Page) draw(page draw.Canvas, plots []*plot.Plot) error {
	tiles := draw.Tiles{
		Rows: g.rows(plots), Cols: g.Columns,
		PadX: plotGap, PadY: plotGap,
		PadTop: pageMargin, PadBottom: pageMargin, PadLeft: pageMargin, PadRight: pageMargin,
	}
	grid := make([][]*plot.Plot, tiles.Rows)
	for row := range grid {
		grid[row] = make([]*plot.Plot, tiles.Cols)
	}
	tile := tiles.At(page, 0, 0).Size()
	for i, p := range plots {
		grid[i/g.Columns][i%g.Columns] = fitted(p, tile, tile)
	}
	// Text that wraps takes room from the data, which can make other text wrap. A few rounds settle that.
	const rounds = 3
	areas := plot.Align(grid, tiles, page)
	for range rounds {
		for i, p := range plots {
			row, column := i/g.Columns, i%g.Columns
			area := areas[row][column]
			data := grid[row][column].DataCanvas(area).Size()
			// On a tile that is too small even for the axes, gonum's arithmetic can give the data any size.
			fits := min(data.X, data.Y) >= leastData && min(tile.X, tile.Y) >= 2*leastData
			if !fits {
				return invalid("a page of %s leaves no room for the data; make it larger, or its text smaller", g.size())
			}
			grid[row][column] = fitted(p, area.Size(), data)
		}
		areas = plot.Align(grid, tiles, page)
	}
	if background := plots[0].BackgroundColor; background != nil {
		page.SetColor(background)
		page.Fill(page.Rectangle.Path())
	}
	for i := range plots {
		row, column := i/g.Columns, i%g.Columns
		grid[row][column].Draw(areas[row][column])
	}
	return nil
}

// fitted returns a copy of a plot whose text suits its whole size and the size of the data in it.
func fitted(original *plot.Plot, whole, data vg.Point) *plot.Plot {
	p := *original
	p.TextHandler = knownWidth{p.TextHandler, data.X}
	p.Title.Text = wrapped(p.Title.TextStyle, p.Title.Text, whole.X)
	// The label of an axis is centred on the data, and may reach a little past it.
	p.X.Label.Text = wrapped(p.X.Label.TextStyle, p.X.Label.Text, data.X)
	p.Y.Label.Text = wrapped(p.Y.Label.TextStyle, p.Y.Label.Text, min(data.Y+3*p.Y.Label.TextStyle.Font.Size, whole.Y))
	if columns, ok := p.X.Tick.Label.Handler.(columnText); ok {
		columns.wrapped(p.X.Tick.Label, data.X).apply(&p.X)
	} else {
		p.X.Tick.Marker = spacedTicks(p.X, data.X, func(label string) vg.Length {
			return p.X.Tick.Label.Rectangle(label).Size().X + labelGap*p.X.Tick.Label.Font.Size
		})
	}
	p.Y.Tick.Marker = spacedTicks(p.Y, data.Y, func(label string) vg.Length {
		return p.Y.Tick.Label.Rectangle(label).Size().Y
	})
	return &p
}

// knownWidth is the text handler of a plot whose data has a known width. Gonum tells a legend
// nothing but the plot when it asks how much room to leave, so the width travels here.
type knownWidth struct {
	text.Handler
	width vg.Length
}

// labelGap is the least room between two labels side by side, in ems.
const labelGap = 0.6

// wrapped breaks the lines of a text at spaces, so that none is wider than width unless it is one word.
// It keeps "N = 20", "budget 5" or a unit in brackets on one line.
func wrapped(look text.Style, content string, width vg.Length) string {
	if _, isLaTeX := look.Handler.(text.Latex); isLaTeX || look.Width(content) <= width {
		return content
	}
	const tie = "\u00a0"
	tied := unbreakable.ReplaceAllStringFunc(content, strings.NewReplacer(" ", tie).Replace)
	var lines []string
	for paragraph := range strings.SplitSeq(tied, "\n") {
		words := strings.Split(paragraph, " ")
		line := words[0]
		for _, word := range words[1:] {
			if look.Width(line+" "+word) <= width {
				line += " " + word
				continue
			}
			lines = append(lines, line)
			line = word
		}
		lines = append(lines, line)
	}
	return strings.ReplaceAll(strings.Join(lines, "\n"), tie, " ")
}

var unbreakable = regexp.MustCompile(` = | \d|\([^()]{1,16}\)`)

// spacedTicks returns the axis's ticks with only every second, third, … number, if they would touch on an axis of
// that length. It prefers to keep 0. Labels that are words all stay, as no reader could infer one.
func spacedTicks(a plot.Axis, length vg.Length, extent func(label string) vg.Length) plot.Ticker {
	return plot.TickerFunc(func(low, high float64) []plot.Tick {
		ticks := slices.Clone(a.Tick.Marker.Ticks(low, high))
		var numbered []*plot.Tick
		for i, t := range ticks {
			if t.Label != "" && strings.Trim(t.Label, "0123456789.-−+e×"+raisedRunes) == "" {
				numbered = append(numbered, &ticks[i])
			}
		}
		touch := func(first, second *plot.Tick) bool {
			share := a.Scale.Normalize(low, high, second.Value) - a.Scale.Normalize(low, high, first.Value)
			return vg.Length(math.Abs(share))*length < (extent(first.Label)+extent(second.Label))/2
		}
		stride := 1
		for i := 0; i+stride < len(numbered); i++ {
			if touch(numbered[i], numbered[i+stride]) {
				stride++
				i = -1
			}
		}
		kept := max(slices.IndexFunc(numbered, func(t *plot.Tick) bool { return t.Value == 0 }), 0)
		for i, t := range numbered {
			if (i-kept)%stride != 0 {
				t.Label = ""
			}
		}
		return ticks
	})
}

// columnText sets the labels of columns that stand at 0, 1, … on the horizontal axis, each within its column.
type columnText struct {
	typesetter
	labels []string
}

// apply makes the labels the ticks of an axis.
func (t columnText) apply(a *plot.Axis) {
	var ticks plot.ConstantTicks
	for i, label := range t.labels {
		ticks = append(ticks, plot.Tick{Value: float64(i), Label: label})
	}
	a.Tick.Marker = ticks
	a.Tick.Label.Handler = t
}

// room returns how wide a label may be under data of that width.
func (t columnText) room(look text.Style, width vg.Length) vg.Length {
	return width/(1+2*axisMargin)/vg.Length(len(t.labels)) - labelGap*look.Font.Size
}

// wrapped returns the labels with their lines broken to fit under data of that width.
func (t columnText) wrapped(look text.Style, width vg.Length) columnText {
	look.Handler = t.typesetter
	t.labels = collect(t.labels, func(label string) string { return wrapped(look, label, t.room(look, width)) })
	return t
}

// Box gives a label no width, as it never needs room beside the data.
func (t columnText) Box(line string, f font.Font) (width, height, depth vg.Length) {
	_, height, depth = t.typesetter.Box(line, f)
	return 0, height, depth
}

// Draw shrinks all labels alike until each, wrapped, fits its column and the height that gonum has left for it.
func (t columnText) Draw(c vg.Canvas, label string, look text.Style, at vg.Point) {
	look.Handler = t.typesetter
	if axis, ok := c.(*draw.Canvas); ok && look.Rotation == 0 {
		width := axis.Size().X
		height := slices.Max(collect(t.labels, look.Height))
		overflows := func(label string) bool {
			return look.Width(label) > t.room(look, width) || look.Height(label) > height
		}
		for look.Font.Size > 1 && slices.ContainsFunc(t.wrapped(look, width).labels, overflows) {
			look.Font.Size *= 0.95
		}
		label = wrapped(look, label, t.room(look, width))
	}
	t.typesetter.Draw(c, label, look, at)
}
