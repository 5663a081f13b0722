package figure

import (
	"math"

	"golang.org/x/image/font/sfnt"
	"golang.org/x/image/math/fixed"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
)

// cubic returns a path with its arcs and quadratic curves as cubic curves, which are the only ones that PDF has.
func cubic(path vg.Path) vg.Path {
	var out vg.Path
	var start vg.Point
	for _, part := range path {
		switch {
		case part.Type == vg.MoveComp:
			start = part.Pos
			out.Move(start)
		case part.Type == vg.CloseComp && len(out) > 0: // gonum's TeX canvas would leave the last side out
			out.Line(start)
			out.Close()
		case part.Type == vg.ArcComp:
			if len(out) == 0 {
				sin, cos := math.Sincos(part.Start)
				start = part.Pos.Add(vg.Point{X: vg.Length(cos), Y: vg.Length(sin)}.Scale(part.Radius))
				out.Move(start)
			}
			appendArc(&out, part)
		case part.Type == vg.CurveComp && len(part.Control) == 1 && len(out) > 0:
			// Each control point of the same curve as a cubic lies 2/3 of the way from an end to the quadratic's.
			from, pull := out[len(out)-1].Pos, part.Control[0].Scale(2.0/3)
			out.CubeTo(from.Scale(1.0/3).Add(pull), part.Pos.Scale(1.0/3).Add(pull), part.Pos)
		default:
			out = append(out, part)
		}
	}
	return out
}

// appendArc adds a curve for each quarter turn or less, which is off the circle by under 0.03% of its radius.
func appendArc(path *vg.Path, arc vg.PathComp) {
	count := max(math.Ceil(math.Abs(arc.Angle)/(math.Pi/2)), 1)
	turn := arc.Angle / count
	handle := vg.Length(4.0 / 3 * math.Tan(turn/4))
	at := func(i int) (point, tangent vg.Point) {
		sin, cos := math.Sincos(arc.Start + float64(i)*turn)
		radius := vg.Point{X: vg.Length(cos), Y: vg.Length(sin)}.Scale(arc.Radius)
		return arc.Pos.Add(radius), vg.Point{X: -radius.Y, Y: radius.X}.Scale(handle)
	}
	start, _ := at(0)
	path.Line(start)
	for i := range int(count) {
		from, leaving := at(i)
		to, arriving := at(i + 1)
		path.CubeTo(from.Add(leaving), to.Sub(arriving), to)
	}
}

// letterOutlines returns the shape of a line of text whose baseline begins at a point.
func letterOutlines(face font.Face, at vg.Point, line string) vg.Path {
	var path vg.Path
	var buffer sfnt.Buffer
	em := fixed.Int26_6(face.Face.UnitsPerEm()) // at this size, coordinates are in the font's own units
	unit := face.Font.Size / vg.Length(em)
	for i, letter := range line {
		// The width up to the letter's end includes the kerning before it.
		left := at.X + face.Width(line[:i]+string(letter)) - face.Width(string(letter))
		place := func(p fixed.Point26_6) vg.Point {
			return vg.Point{X: left + unit*vg.Length(p.X), Y: at.Y - unit*vg.Length(p.Y)}
		}
		glyph, _ := face.Face.GlyphIndex(&buffer, letter)           // face.Width has just found it
		segments, _ := face.Face.LoadGlyph(&buffer, glyph, em, nil) // only a bitmap has no outline
		for _, s := range segments {
			switch s.Op {
			case sfnt.SegmentOpMoveTo:
				path.Move(place(s.Args[0]))
			case sfnt.SegmentOpLineTo:
				path.Line(place(s.Args[0]))
			case sfnt.SegmentOpQuadTo:
				path.QuadTo(place(s.Args[0]), place(s.Args[1]))
			case sfnt.SegmentOpCubeTo:
				path.CubeTo(place(s.Args[0]), place(s.Args[1]), place(s.Args[2]))
			}
		}
	}
	return path
}
