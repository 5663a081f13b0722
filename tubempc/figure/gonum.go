package figure

import (
	"image"
	"image/color"
	"io"
	"strings"

	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgeps"
	"gonum.org/v1/plot/vg/vgpdf"
	"gonum.org/v1/plot/vg/vgsvg"
	"gonum.org/v1/plot/vg/vgtex"
)

// A figure is a gonum plot, so its own Save method draws it on gonum's canvases. This file works round their faults:
//
//   - PDF, EPS and TeX garble every letter beyond ASCII, such as the minus sign.
//   - PDF and TeX take premultiplied colours for straight ones, which turns translucent fills grey.
//   - EPS has no translucency, panics on an image, and has a wrong first line.
//   - SVG calls its PNG images JPEG, so that strict viewers leave them out.

const epsCure = "save it as PDF, and if you need EPS convert that with 'pdftops -eps'"

// The registry of formats is the only way to correct what a plot's Save writes, or to give it an error.
func init() {
	draw.RegisterFormat("svg", newSVGCanvas)
	draw.RegisterFormat("eps", func(width, height vg.Length) vg.CanvasWriterTo {
		return &correctedFile{CanvasWriterTo: vgeps.New(width, height), corrections: epsCorrections}
	})
}

var (
	epsCorrections = strings.NewReplacer("%%!PS-Adobe", "%!PS-Adobe")
	// Arial and Helvetica have the widths of Liberation Sans.
	svgCorrections = strings.NewReplacer(
		`xlink:href="data:image/jpg;`, `xlink:href="data:image/png;`,
		"font-family:Liberation Sans;", "font-family:Liberation Sans,Arial,Helvetica,sans-serif;")
)

func newSVGCanvas(width, height vg.Length) vg.CanvasWriterTo {
	return &correctedFile{CanvasWriterTo: vgsvg.New(width, height), corrections: svgCorrections}
}

// correctedFile is a canvas whose file is corrected as it is written, or refused.
type correctedFile struct {
	vg.CanvasWriterTo
	corrections *strings.Replacer
	refusal     error
}

func (f *correctedFile) WriteTo(w io.Writer) (int64, error) {
	if f.refusal != nil {
		return 0, f.refusal
	}
	var content strings.Builder
	if _, err := f.CanvasWriterTo.WriteTo(&content); err != nil {
		return 0, err
	}
	count, err := io.WriteString(w, f.corrections.Replace(content.String()))
	return int64(count), err
}

// mended returns a canvas that draws rightly on c. All text and all that is translucent must go through it.
func mended(c vg.Canvas) vg.Canvas {
	var file *correctedFile
	for inner := c; ; {
		switch canvas := inner.(type) {
		case draw.Canvas:
			inner = canvas.Canvas
		case *draw.Canvas:
			inner = canvas.Canvas
		case *correctedFile:
			file = canvas
			inner = canvas.CanvasWriterTo
		case *vgpdf.Canvas:
			return flippedImages{straightColors{outlinedText{c}}}
		case *vgtex.Canvas:
			return straightColors{outlinedText{c}}
		case *vgeps.Canvas:
			return &opaqueOnly{Canvas: outlinedText{c}, file: file}
		default:
			return c
		}
	}
}

// outlinedText draws letters as shapes, so that it needs no font and no encoding.
type outlinedText struct{ vg.Canvas }

func (c outlinedText) FillString(face font.Face, at vg.Point, line string) {
	if path := letterOutlines(face, at, line); len(path) > 0 {
		c.Fill(path)
	}
}

func (c outlinedText) Fill(path vg.Path) { c.Canvas.Fill(cubic(path)) }

func (c outlinedText) Stroke(path vg.Path) { c.Canvas.Stroke(cubic(path)) }

// straight returns a colour whose channels are not multiplied by its opacity. To a canvas, nil is black.
func straight(c color.Color) color.NRGBA {
	if c == nil {
		c = color.Black
	}
	return color.NRGBAModel.Convert(c).(color.NRGBA)
}

// straightColors serves a canvas that takes the result of Color.RGBA for a straight colour.
type straightColors struct{ vg.Canvas }

func (c straightColors) SetColor(paint color.Color) { c.Canvas.SetColor(color.RGBA(straight(paint))) }

// flippedImages serves a canvas that draws images upside down.
type flippedImages struct{ vg.Canvas }

func (c flippedImages) DrawImage(area vg.Rectangle, picture image.Image) {
	c.Push()
	defer c.Pop()
	c.Translate(vg.Point{Y: area.Min.Y + area.Max.Y})
	c.Scale(1, -1)
	c.Canvas.DrawImage(area, picture)
}

// opaqueOnly refuses what EPS cannot hold. A canvas with no file to carry the error gets it in writing.
type opaqueOnly struct {
	vg.Canvas
	file        *correctedFile
	translucent bool
	refused     bool
}

func (c *opaqueOnly) SetColor(paint color.Color) {
	c.translucent = straight(paint).A < 0xff
	c.Canvas.SetColor(paint)
}

func (c *opaqueOnly) Fill(path vg.Path) { c.paint(c.Canvas.Fill, path) }

func (c *opaqueOnly) Stroke(path vg.Path) { c.paint(c.Canvas.Stroke, path) }

func (c *opaqueOnly) paint(do func(vg.Path), path vg.Path) {
	if c.translucent {
		c.refuse()
		return
	}
	do(path)
}

func (c *opaqueOnly) DrawImage(vg.Rectangle, image.Image) { c.refuse() }

func (c *opaqueOnly) refuse() {
	if c.refused {
		return
	}
	c.refused = true
	if c.file != nil {
		c.file.refusal = invalid("EPS cannot hold the translucent fills or the image of this figure; %s", epsCure)
		return
	}
	const size = 9
	c.Push()
	defer c.Pop()
	c.Canvas.SetColor(colorOf(1))
	face := font.DefaultCache.Lookup(sans(size), size)
	c.FillString(face, vg.Point{X: size, Y: 5 * size}, "Incomplete: EPS cannot hold this figure. Save it as PDF.")
}
