package show

import (
	"compress/zlib"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html"
	"image"
	"slices"

	"gonum.org/v1/plot"
)

// Animation plays frames in a loop, five to a second, after a [Check] of err.
//
//	show.Animation(figure.Frames(run))
//
// In Jupyter it has buttons to pause it and to step through it. Beneath those it is one animated
// PNG image, which a browser also plays where no script runs, as from a file or a code host.
// A viewer that knows only plain PNG shows the first frame.
func Animation(frames []*plot.Plot, err error) { Layout{}.Animation(frames, err) }

// Animation is the function [Animation] in this layout.
func (l Layout) Animation(frames []*plot.Plot, err error) {
	if Check(err); err == nil {
		showFigure(func() (output, error) { return l.animate(frames) })
	}
}

// In milliseconds. The last frame stays longer, so that the eye finds the start again.
const frameTime, lastFrameTime = 200, 1200

// animate writes the chunks acTL, fcTL and fdAT of the PNG specification, third edition.
// Each frame holds only the pixels that differ from the last.
func (l Layout) animate(frames []*plot.Plot) (o output, err error) {
	if len(frames) == 0 || slices.Contains(frames, nil) {
		return o, errNoPlot
	}
	if l, err = l.withDefaults(frames[:1]); err != nil {
		return o, err
	}
	var (
		file     chunks
		serial   uint32 // counts the chunks fcTL and fdAT
		previous *image.RGBA
	)
	for i := range frames {
		picture := l.draw(frames[i:i+1], pageDPI)
		size := picture.Bounds().Size()
		width, height := uint32(size.X), uint32(size.Y)
		if i == 0 {
			const forever = 0
			file = startPNG(size).add("acTL", numbers(uint32(len(frames)), forever))
		}
		delay := uint32(frameTime)
		if i == len(frames)-1 {
			delay = lastFrameTime
		}
		const keep, blendOver = 0, 1
		file = file.add("fcTL", numbers(serial, width, height, 0, 0, delay<<16|1000), []byte{keep, blendOver})
		if serial++; i == 0 {
			file = file.add("IDAT", changes(picture, previous, zlib.DefaultCompression))
		} else {
			file = file.add("fdAT", numbers(serial), changes(picture, previous, zlib.DefaultCompression))
			serial++
		}
		previous = picture
	}
	o.text = fmt.Sprintf("%s, the first of %d frames", caption(frames[:1]), len(frames))
	o.png = file.add("IEND")
	o.width = l.Width
	o.html = playerHTML(o.png, caption(frames[:1]))
	return o, nil
}

//go:embed animation.js
var playerScript string

// playerHTML holds the image alone. The script adds the buttons, so none appear where it cannot run.
func playerHTML(png []byte, description string) string {
	const page = `<div class="tubempc-animation"><img alt="%s" src="data:image/png;base64,%s"></div>` +
		`<script>(%s)(%s)</script>`
	alt := html.EscapeString(printable(description))
	return fmt.Sprintf(page, alt, base64.StdEncoding.EncodeToString(png), playerScript, keepKeysScript)
}
