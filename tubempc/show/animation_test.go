package show

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"image"
	"image/draw"
	"image/png"
	"strings"
	"testing"

	"gonum.org/v1/plot"
)

// TestAnimationPlaysItsFrames decodes each frame as a PNG of its own, and lays it over the earlier ones.
func TestAnimationPlaysItsFrames(t *testing.T) {
	s := notebook(t)
	layout, frames := Layout{Width: 200, Height: 120, Columns: 1}, []*plot.Plot{line("first"), line("2"), line("2"), line("")}
	layout.Animation(frames, nil)
	file := s.published[0].Data["image/png"].([]byte)
	if !strings.Contains(s.published[0].Data["text/html"].(string), base64.StdEncoding.EncodeToString(file)) {
		t.Error("the player does not hold the image")
	}
	screen := image.NewRGBA(image.Rectangle{Max: bounds(t, file)})
	const signature, header = 8, 25
	var serial, announced uint32
	var sizes []int
	for rest := file[signature:]; len(rest) > 0; {
		length := binary.BigEndian.Uint32(rest)
		kind, body := string(rest[4:8]), rest[8:8+length]
		if crc32.ChecksumIEEE(rest[4:8+length]) != binary.BigEndian.Uint32(rest[8+length:]) {
			t.Fatalf("%s has a wrong checksum", kind)
		}
		rest = rest[12+length:]
		switch kind {
		case "acTL":
			announced = binary.BigEndian.Uint32(body)
		case "fcTL", "fdAT":
			if got := binary.BigEndian.Uint32(body); got != serial {
				t.Fatalf("%s has the number %d, want %d", kind, got, serial)
			}
			serial, body = serial+1, body[4:]
		}
		if kind == "IDAT" || kind == "fdAT" {
			frame := Must(png.Decode(bytes.NewReader(chunks(file[:signature+header]).add("IDAT", body).add("IEND"))))
			draw.Draw(screen, screen.Rect, frame, image.Point{}, draw.Over)
			if i := len(sizes); !bytes.Equal(screen.Pix, layout.draw(frames[i:i+1], pageDPI).Pix) {
				t.Errorf("frame %d is not its plot", i)
			}
			sizes = append(sizes, len(body))
		}
	}
	if len(sizes) != len(frames) || int(announced) != len(frames) || sizes[2] > sizes[0]/10 {
		t.Errorf("%d frames are announced, and their sizes are %v", announced, sizes)
	}
}
