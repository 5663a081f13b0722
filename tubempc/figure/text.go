package figure

import (
	"math"
	"slices"
	"strings"
	"unicode"

	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
)

// typesetter sets the few mathematical signs that gonum's fonts lack or misplace.
type typesetter struct{ text.Plain }

// piece is a stretch of text with one size and height.
type piece struct {
	text   string
	raised vg.Length // in ems; not zero for a superscript or a subscript
	barred bool
}

// Sizes in ems.
const (
	scriptSize  = 0.72
	superscript = 0.38
	subscript   = -0.2
	circleWidth = 0.84
	macron      = '\u0304'
	raisedRunes = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
	lowerRunes  = "₀₁₂₃₄₅₆₇₈₉₋ₖₛ"
	plainRunes  = "0123456789−ks"
)

func pieces(line string) []piece {
	var list []piece
	runes := []rune(line)
	for i := 0; i < len(runes); i++ {
		next := piece{text: string(runes[i])}
		if at := slices.Index([]rune(raisedRunes), runes[i]); at >= 0 {
			next = piece{text: string([]rune(plainRunes)[at]), raised: superscript}
		} else if at := slices.Index([]rune(lowerRunes), runes[i]); at >= 0 {
			next = piece{text: string([]rune(plainRunes)[at]), raised: subscript}
		} else if i > 0 && i+1 < len(runes) && string(runes[i-1:i+2]) == "X_T" {
			next, i = piece{text: "T", raised: subscript}, i+1
		} else if i+1 < len(runes) && runes[i+1] == macron {
			next.barred, i = true, i+1
		} else if !unicode.IsGraphic(runes[i]) { // which XML may not allow
			next.text = " "
		}
		if last := len(list) - 1; last >= 0 && list[last].raised == next.raised && !list[last].special() && !next.special() {
			list[last].text += next.text
		} else {
			list = append(list, next)
		}
	}
	return list
}

func (p piece) circled() bool { return p.text == "⊕" || p.text == "⊖" }
func (p piece) special() bool { return p.barred || p.circled() }

func (t typesetter) face(p piece, f font.Font) font.Face {
	if p.raised != 0 {
		return t.Fonts.Lookup(f, scriptSize*f.Size)
	}
	return t.Fonts.Lookup(f, f.Size)
}

func (t typesetter) width(p piece, f font.Font) vg.Length {
	if p.circled() {
		return circleWidth * f.Size
	}
	face := t.face(p, f)
	return face.Width(p.text)
}

func (t typesetter) Box(line string, f font.Font) (width, height, depth vg.Length) {
	for _, p := range pieces(line) {
		width += t.width(p, f)
	}
	extents := t.Extents(f)
	return width, extents.Ascent, extents.Descent
}

// Draw places lines as text.Plain does, which gonum's axes rely on.
func (t typesetter) Draw(c vg.Canvas, txt string, style text.Style, at vg.Point) {
	c = mended(c)
	c.Push()
	defer c.Pop()
	c.SetColor(style.Color)
	if style.Rotation != 0 {
		c.Translate(at)
		c.Rotate(style.Rotation)
		at = vg.Point{}
	}
	lines, em := t.Lines(txt), style.Font.Size
	at.Y += style.Height(txt)*vg.Length(style.YAlign) - t.Extents(style.Font).Ascent
	for i, line := range lines {
		width, _, _ := t.Box(line, style.Font)
		cursor := at.Add(vg.Point{X: vg.Length(style.XAlign) * width, Y: vg.Length(len(lines)-i) * em})
		for _, p := range pieces(line) {
			t.drawPiece(c, p, style.Font, cursor)
			cursor.X += t.width(p, style.Font)
		}
	}
}

func (t typesetter) drawPiece(c vg.Canvas, p piece, f font.Font, cursor vg.Point) {
	em, width := f.Size, t.width(p, f)
	var path vg.Path
	segment := func(from vg.Point, dx, dy vg.Length) {
		path.Move(from)
		path.Line(from.Add(vg.Point{X: dx, Y: dy}))
	}
	if p.circled() {
		center, radius := cursor.Add(vg.Point{X: width / 2, Y: 0.33 * em}), 0.32*em
		path.Move(center.Add(vg.Point{X: radius}))
		path.Arc(center, radius, 0, 2*math.Pi)
		if segment(center.Sub(vg.Point{X: radius}), 2*radius, 0); p.text == "⊕" {
			segment(center.Sub(vg.Point{Y: radius}), 0, 2*radius)
		}
	} else if visible := strings.TrimLeft(p.text, " "); visible != "" { // SVG would drop leading spaces
		face := t.face(p, f)
		c.FillString(face, cursor.Add(vg.Point{X: width - face.Width(visible), Y: p.raised * em}), visible)
	}
	if p.barred {
		segment(cursor.Add(vg.Point{X: 0.12 * width, Y: 0.68 * em}), 0.76*width, 0)
	}
	if path != nil {
		c.SetLineWidth(em / 16)
		c.SetLineDash(nil, 0)
		c.Stroke(path)
	}
}
