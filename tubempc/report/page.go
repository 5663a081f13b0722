package report

import (
	"bytes"
	"cmp"
	_ "embed"
	"encoding/base64"
	"html/template"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"

	"github.com/tubempc/tubempc/tubempc/table"
)

//go:embed page.html
var pageText string

var page = template.Must(template.New(pageName).Parse(pageText))

type section struct {
	ID, Title string
	Blocks    []block
}

// finding is a result in one sentence, with the ID of the section that it comes from.
type finding struct{ ID, Text string }

// block has one of its fields set.
type block struct {
	Text, Verbatim, LeftOut string
	Figures                 []*picture
	Table                   *tableFile
}

type tableFile struct {
	Name  string
	Shown bool
	table table.Table
}

func (s *tableFile) Title() string { return s.table.Title() }

// tableWidth is how many characters of a table fit the page. The CSV file has all columns.
const tableWidth = 150

// HTML is safe, as the table escapes its own text.
func (s *tableFile) HTML() template.HTML { return template.HTML(s.table.Fit(tableWidth).HTML()) }

type picture struct {
	Name, Caption string
	plot          *plot.Plot
	png, svg      []byte
}

// Source holds the PNG itself, which looks the same whatever fonts the reader has.
func (p *picture) Source() template.URL {
	return template.URL("data:image/png;base64," + base64.StdEncoding.EncodeToString(p.png))
}

// A figure has about the width of a page's text.
const (
	figureWidth  = 15 * vg.Centimeter
	figureHeight = 10.5 * vg.Centimeter
	figureMargin = 6 // points
	figureDPI    = 192
)

func (p *picture) draw() error {
	var png, svg bytes.Buffer
	// figure.Save would refuse the PNG of a name in a script that the font lacks, and that must not end the report.
	raster := vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(figureWidth, figureHeight), vgimg.UseDPI(figureDPI))}
	vector, err := draw.NewFormattedCanvas(figureWidth, figureHeight, "svg") // as package figure has corrected it
	if err != nil {
		return err
	}
	for _, canvas := range []vg.CanvasSizer{raster, vector} {
		p.plot.Draw(draw.Crop(draw.New(canvas), figureMargin, -figureMargin, figureMargin, -figureMargin))
	}
	_, rasterErr := raster.WriteTo(&png)
	_, vectorErr := vector.WriteTo(&svg)
	p.png, p.svg = png.Bytes(), svg.Bytes()
	return cmp.Or(rasterErr, vectorErr)
}

// render returns the content of each file by its name.
func (w *writer) render() (map[string][]byte, error) {
	files := map[string][]byte{}
	var pictures []*picture
	for _, s := range w.sections {
		for _, b := range s.Blocks {
			if pictures = append(pictures, b.Figures...); b.Table == nil {
				continue
			}
			var csv bytes.Buffer
			if err := b.Table.table.WriteCSV(&csv); err != nil {
				return nil, err
			}
			files[b.Table.Name+".csv"] = csv.Bytes()
		}
	}
	var workers errgroup.Group
	workers.SetLimit(runtime.GOMAXPROCS(0))
	for i, p := range pictures {
		if w.ctx.Err() == nil {
			workers.Go(p.draw)
			w.advance(partCount, i, len(pictures))
		}
	}
	if err := workers.Wait(); err != nil {
		return nil, err
	}
	for _, p := range pictures {
		files[p.Name+".png"], files[p.Name+".svg"] = p.png, p.svg
	}
	spec := w.problem.Spec()
	var html bytes.Buffer
	err := page.Execute(&html, struct {
		Name, Description, Source string
		Sections                  []*section
		Findings                  []finding
	}{spec.Name, spec.Description, spec.Source, w.sections, w.findings})
	files[pageName] = html.Bytes()
	return files, cmp.Or(w.ctx.Err(), err)
}

// Omitted reports whether the section has nothing but the reason for that.
func (s *section) Omitted() bool {
	return !slices.ContainsFunc(s.Blocks, func(b block) bool { return b.LeftOut == "" })
}
