package figure

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	imagedraw "image/draw"
	"image/png"
	"io"
	"math"
	"time"

	"codeberg.org/go-pdf/fpdf"
	"golang.org/x/image/font/sfnt"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
)

// pdfCanvas is a page of PDF with Unicode text, which gonum's own lacks. Its coordinates are those of PDF,
// so it writes paths as that format's operators. Package fpdf embeds the fonts, images and opacities.
type pdfCanvas struct {
	doc    *fpdf.Fpdf
	height vg.Length
	fonts  map[*sfnt.Font]string
	images int
	// lineWidths has one for each open Push. PDF would draw a line of no width as a hairline.
	lineWidths []vg.Length
}

func newPDFCanvas(width, height vg.Length) *pdfCanvas {
	doc := fpdf.NewCustom(&fpdf.InitType{UnitStr: "pt", Size: fpdf.SizeType{Wd: width.Points(), Ht: height.Points()}})
	// The same figure gives the same bytes, so that version control sees only real changes.
	doc.SetCatalogSort(true)
	doc.SetCreationDate(time.Unix(0, 0).UTC())
	doc.SetModificationDate(time.Unix(0, 0).UTC())
	doc.SetLineJoinStyle("round")
	doc.AddPage()
	c := &pdfCanvas{doc: doc, height: height, fonts: map[*sfnt.Font]string{}, lineWidths: []vg.Length{0}}
	vg.Initialize(c)
	return c
}

// operator writes an operator after its operands.
func (c *pdfCanvas) operator(name string, operands ...vg.Length) {
	var line []byte
	for _, operand := range operands {
		line = fmt.Appendf(line, "%.4f ", operand)
	}
	c.doc.RawWriteStr(string(line) + name)
}

func (c *pdfCanvas) SetLineWidth(width vg.Length) {
	c.lineWidths[len(c.lineWidths)-1] = width
	c.operator("w", max(width, 0))
}

func (c *pdfCanvas) SetLineDash(pattern []vg.Length, offset vg.Length) {
	c.doc.RawWriteStr(fmt.Sprintf("%.4f %.4f d", pattern, offset))
}

func (c *pdfCanvas) SetColor(paint color.Color) {
	s := straight(paint)
	r, g, b := vg.Length(s.R)/0xff, vg.Length(s.G)/0xff, vg.Length(s.B)/0xff
	c.operator("rg", r, g, b)
	c.operator("RG", r, g, b)
	c.doc.SetAlpha(float64(s.A)/0xff, "Normal")
}

func (c *pdfCanvas) Rotate(angle float64) {
	sin, cos := vg.Length(math.Sin(angle)), vg.Length(math.Cos(angle))
	c.operator("cm", cos, sin, -sin, cos, 0, 0)
}

func (c *pdfCanvas) Translate(by vg.Point) { c.operator("cm", 1, 0, 0, 1, by.X, by.Y) }

func (c *pdfCanvas) Scale(x, y float64) { c.operator("cm", vg.Length(x), 0, 0, vg.Length(y), 0, 0) }

func (c *pdfCanvas) Push() {
	c.lineWidths = append(c.lineWidths, c.lineWidths[len(c.lineWidths)-1])
	c.operator("q")
}

func (c *pdfCanvas) Pop() {
	c.lineWidths = c.lineWidths[:len(c.lineWidths)-1]
	c.operator("Q")
}

func (c *pdfCanvas) Stroke(path vg.Path) {
	if c.lineWidths[len(c.lineWidths)-1] > 0 {
		c.paint(path, "S")
	}
}

func (c *pdfCanvas) Fill(path vg.Path) { c.paint(path, "f") }

func (c *pdfCanvas) paint(path vg.Path, operator string) {
	if len(path) == 0 {
		return
	}
	for _, part := range cubic(path) {
		switch to := part.Pos; part.Type {
		case vg.MoveComp:
			c.operator("m", to.X, to.Y)
		case vg.LineComp:
			c.operator("l", to.X, to.Y)
		case vg.CurveComp:
			first, second := part.Control[0], part.Control[1]
			c.operator("c", first.X, first.Y, second.X, second.Y, to.X, to.Y)
		case vg.CloseComp:
			c.operator("h")
		}
	}
	c.operator(operator)
}

func (c *pdfCanvas) FillString(face font.Face, at vg.Point, line string) {
	if face.Font.Size <= 0 {
		return
	}
	name, embedded := c.fonts[face.Face]
	if !embedded {
		var source bytes.Buffer
		if _, err := face.Face.WriteSourceTo(nil, &source); err != nil {
			c.doc.SetError(err)
			return
		}
		name = fmt.Sprintf("%s-%d", face.Name(), len(c.fonts))
		c.fonts[face.Face] = name
		c.doc.AddUTF8FontFromBytes(name, "", source.Bytes())
	}
	c.doc.SetFont(name, "", face.Font.Size.Points())
	c.doc.Text(at.X.Points(), (c.height - at.Y).Points(), line) // fpdf measures from the top
}

func (c *pdfCanvas) DrawImage(area vg.Rectangle, picture image.Image) {
	eightBit := image.NewNRGBA(picture.Bounds()) // fpdf reads no deeper PNG
	imagedraw.Draw(eightBit, eightBit.Rect, picture, eightBit.Rect.Min, imagedraw.Src)
	var encoded bytes.Buffer
	if err := png.Encode(&encoded, eightBit); err != nil {
		c.doc.SetError(err)
		return
	}
	c.images++
	name := fmt.Sprint("image-", c.images)
	options := fpdf.ImageOptions{ImageType: "png", AllowNegativePosition: true}
	c.doc.RegisterImageOptionsReader(name, options, &encoded)
	c.Push()
	c.SetColor(color.Black) // the opacity of the last colour would fade the image
	left, top, size := area.Min.X, c.height-area.Max.Y, area.Size()
	c.doc.ImageOptions(name, left.Points(), top.Points(), size.X.Points(), size.Y.Points(), false, options, 0, "")
	c.Pop()
}

func (c *pdfCanvas) WriteTo(w io.Writer) (int64, error) {
	var file bytes.Buffer
	if err := c.doc.Output(&file); err != nil {
		return 0, err
	}
	return file.WriteTo(w)
}
