package figure

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"

	"github.com/tubempc/tubempc/internal/store"
)

// ColumnWidth is the width of a column in a paper that has two.
const ColumnWidth = 8.8 * vg.Centimeter

// Page sets the size of a saved figure. A field that is zero has its default.
//
//	figure.Page{Width: figure.ColumnWidth}.Save("tube.pdf", p)
type Page struct {
	// Width is that of the whole figure, 16 cm by default.
	Width vg.Length
	// Height is that of the whole figure. By default it suits the width and the number of plots.
	Height vg.Length
	// Columns is the number of plots in a row, 1 by default.
	Columns int
	// TextSize is that of the numbers on the axes. All other text, the lines and the markers scale with it.
	// The default is the first plot's own, or at most 8 points if a plot is narrower than 12 cm.
	TextSize vg.Length
	// DPI is the resolution of a PNG file, 300 dots an inch by default.
	DPI int
}

const (
	defaultWidth = 16 * vg.Centimeter
	defaultDPI   = 300 // what publishers ask of colour figures
	// A plot below narrowWidth has text of narrowTextSize, which is usual for a paper's captions.
	narrowWidth    = 12 * vg.Centimeter
	narrowTextSize = 8
	// A plot's default height is a share of its width. Plots above each other are flatter, down to leastRowHeight.
	singleAspect   = 0.72
	stackedAspect  = 0.33
	leastRowHeight = 4.6 * vg.Centimeter

	largestSide = 200 * vg.Inch // the largest page that PDF readers must open
	mostPixels  = 100e6         // which take 400 MB
	leastDPI    = 30            // below which no text can be read
)

// Save writes plots to one PDF, SVG or PNG file, as the path's extension says. Several plots stand
// above each other with their axes aligned. Use a [Page] for another size.
//
// It fits titles, labels and the legend to the page, and leaves the plots as they are. After an error, any file
// at the path is untouched. A letter that the font lacks is an error, except in SVG, whose viewer supplies the fonts.
func Save(path string, plots ...*plot.Plot) error { return Page{}.Save(path, plots...) }

// Save is the function [Save] on this page.
func (g Page) Save(path string, plots ...*plot.Plot) error {
	content, err := g.render(strings.ToLower(filepath.Ext(path)), plots)
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return store.WriteFile(path, content)
}

// withDefaults fills the page in for some plots, and checks it.
func (g Page) withDefaults(plots []*plot.Plot) (Page, error) {
	if len(plots) == 0 || slices.Contains(plots, nil) {
		return g, emptyError("plots")
	}
	if g.Columns < 0 {
		return g, invalid("the page has %d columns; give 1 or more, or 0 for the default", g.Columns)
	}
	g.Columns = min(cmp.Or(g.Columns, 1), len(plots))
	g.Width = cmp.Or(g.Width, defaultWidth)
	g.DPI = cmp.Or(g.DPI, defaultDPI)

	plotWidth := g.Width / vg.Length(g.Columns)
	rowHeight := singleAspect * plotWidth
	if g.rows(plots) > 1 {
		rowHeight = max(stackedAspect*plotWidth, leastRowHeight)
	}
	g.Height = cmp.Or(g.Height, vg.Length(g.rows(plots))*rowHeight)

	textSize := ownTextSize(plots[0])
	if plotWidth < narrowWidth {
		textSize = min(textSize, narrowTextSize)
	}
	g.TextSize = cmp.Or(g.TextSize, textSize)

	switch {
	case !(min(g.Width, g.Height) > 0 && max(g.Width, g.Height) <= largestSide):
		return g, invalid("the page is %s; give sides above 0 and up to %.0f cm", g.size(), largestSide/vg.Centimeter)
	case !(g.TextSize >= 1 && g.TextSize <= largestSide):
		return g, invalid("the text has a size of %g points; give 1 or more, or 0 for the default", g.TextSize)
	case g.DPI < leastDPI:
		return g, invalid("the page has %d dots an inch; give %d or more, or 0 for the default", g.DPI, leastDPI)
	}
	return g, nil
}

func ownTextSize(p *plot.Plot) vg.Length { return cmp.Or(p.Y.Tick.Label.Font.Size, narrowTextSize) }

func (g Page) rows(plots []*plot.Plot) int { return (len(plots) + g.Columns - 1) / g.Columns }

func (g Page) size() string {
	return fmt.Sprintf("%.3g × %.3g cm", g.Width/vg.Centimeter, g.Height/vg.Centimeter)
}

// render returns the content of a file with that extension.
func (g Page) render(extension string, plots []*plot.Plot) (content []byte, err error) {
	defer func() {
		if fault := recover(); fault != nil { // as gonum reports a zero on a logarithmic axis
			err = invalid("gonum cannot draw the plot: %v", fault)
		}
	}()
	g, err = g.withDefaults(plots)
	if err != nil {
		return nil, err
	}
	file, scale, err := g.canvas(extension, float64(g.TextSize/ownTextSize(plots[0])))
	if err != nil {
		return nil, err
	}
	letters := &letterCheck{Canvas: file}
	if err := g.draw(draw.NewCanvas(letters, g.Width/scale, g.Height/scale), plots); err != nil {
		return nil, err
	}
	if len(letters.missing) > 0 && extension != ".svg" {
		return nil, invalid("the font has no %q; save the figure as SVG, or use other letters", string(letters.missing))
	}
	var buffer bytes.Buffer
	if _, err := file.WriteTo(&buffer); err != nil {
		return nil, err
	}
	if extension == ".png" {
		return withResolution(buffer.Bytes(), g.DPI), nil
	}
	return buffer.Bytes(), nil
}

// fileCanvas is a canvas that becomes a file.
type fileCanvas interface {
	vg.Canvas
	io.WriterTo
}

// canvas returns an empty page that magnifies what is drawn on it by about the wanted scale, and the exact scale.
func (g Page) canvas(extension string, wanted float64) (fileCanvas, vg.Length, error) {
	var file fileCanvas
	switch extension {
	case ".pdf":
		file = newPDFCanvas(g.Width, g.Height)
	case ".svg":
		file = newSVGCanvas(g.Width, g.Height)
	case ".png":
		if pixels := g.Width.Dots(float64(g.DPI)) * g.Height.Dots(float64(g.DPI)); pixels > mostPixels {
			return nil, 0, invalid("%s at %d dots an inch are %.3g pixels, past the limit of %.0e; "+
				"lower the DPI, or save the figure as PDF", g.size(), g.DPI, pixels, mostPixels)
		}
		// The Scale of this canvas leaves out the widths of lines, so its resolution does the scaling.
		dpi := max(int(math.Round(wanted*float64(g.DPI))), 1)
		scale := vg.Length(dpi) / vg.Length(g.DPI)
		raster := vgimg.NewWith(vgimg.UseWH(g.Width/scale, g.Height/scale), vgimg.UseDPI(dpi))
		return vgimg.PngCanvas{Canvas: raster}, scale, nil
	case ".eps":
		return nil, 0, invalid("EPS cannot hold the translucent fills of most figures; %s", epsCure)
	default:
		return nil, 0, invalid("the name does not give a format; end it in .pdf, .svg or .png")
	}
	file.Scale(wanted, wanted)
	return file, vg.Length(wanted), nil
}

// letterCheck notes the letters that would be drawn as empty boxes.
type letterCheck struct {
	vg.Canvas
	missing []rune
}

func (c *letterCheck) FillString(face font.Face, at vg.Point, line string) {
	for _, letter := range line {
		glyph, _ := face.Face.GlyphIndex(nil, letter) // which is 0 after an error too
		if glyph == 0 && !slices.Contains(c.missing, letter) {
			c.missing = append(c.missing, letter)
		}
	}
	c.Canvas.FillString(face, at, line)
}

// withResolution adds a pHYs chunk to a PNG file, from which LaTeX and word processors take its size on paper.
func withResolution(file []byte, dpi int) []byte {
	const (
		afterHeader   = 33 // the signature and the IHDR chunk
		metresPerInch = 0.0254
		unitIsMetre   = 1
	)
	perMetre := binary.BigEndian.AppendUint32(nil, uint32(math.Round(float64(dpi)/metresPerInch)))
	data := slices.Concat(perMetre, perMetre, []byte{unitIsMetre})
	length := binary.BigEndian.AppendUint32(nil, uint32(len(data)))
	body := append([]byte("pHYs"), data...)
	checksum := binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(body))
	return slices.Concat(file[:afterHeader], length, body, checksum, file[afterHeader:])
}
