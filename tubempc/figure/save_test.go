package figure_test

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgeps"
	"gonum.org/v1/plot/vg/vgimg"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
	"github.com/tubempc/tubempc/tubempc/figure"
	"github.com/tubempc/tubempc/tubempc/table"
)

// Two by three inches are whole pixels at any resolution.
const pageWidth, pageHeight, pageDPI = 3 * vg.Inch, 2 * vg.Inch, 288

func tool(t *testing.T, name string, arguments ...string) []byte {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		t.Skipf("%s is not installed", name)
	}
	out, err := exec.CommandContext(t.Context(), name, arguments...).Output()
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return out
}

// rendered returns a file as a program that knows nothing of gonum draws it.
func rendered(t *testing.T, path string) image.Image {
	t.Helper()
	dpi := strconv.Itoa(pageDPI)
	var content []byte
	switch filepath.Ext(path) {
	case ".pdf":
		content = tool(t, "pdftoppm", "-png", "-r", dpi, path)
	case ".svg":
		content = tool(t, "rsvg-convert", "-d", dpi, "-p", dpi, path)
	case ".eps":
		content = tool(t, "gs", "-q", "-dEPSCrop", "-dGraphicsAlphaBits=4", "-sDEVICE=png16m", "-r"+dpi, "-o", "-", path)
	default:
		content = must(os.ReadFile(path))
	}
	return must(png.Decode(bytes.NewReader(content)))
}

// wantAlike compares the mean colours of small squares, which evens out how programs smooth edges.
func wantAlike(t *testing.T, got, want image.Image) {
	t.Helper()
	// Smoothing alone leaves up to 0.06 in a square and 0.007 on average.
	const side, worstShare, meanShare = 16, 0.08, 0.012
	channels := func(c color.Color) [3]float64 {
		r, g, b, _ := c.RGBA()
		return [3]float64{float64(r) / 0xffff, float64(g) / 0xffff, float64(b) / 0xffff}
	}
	sums := map[[3]int]float64{}
	for y := range want.Bounds().Dy() {
		for x := range want.Bounds().Dx() {
			a, b := channels(got.At(x, y)), channels(want.At(x, y))
			for channel := range a {
				sums[[3]int{x / side, y / side, channel}] += (a[channel] - b[channel]) / (side * side)
			}
		}
	}
	var worst, mean float64
	for _, sum := range sums {
		worst = max(worst, math.Abs(sum))
		mean += math.Abs(sum) / float64(len(sums))
	}
	t.Logf("the squares differ by %.3f at worst and %.4f on average", worst, mean)
	if worst > worstShare || mean > meanShare {
		t.Fail()
	}
}

func lineChart(heading string, values ...float64) *plot.Plot {
	data := must(table.New("", table.Floats("x", values).WithHeading(heading), table.Floats("y", values)))
	return must(figure.Lines(data, "x", "y"))
}

func TestEveryFormatLooksLikeThePNG(t *testing.T) {
	paper := datasets.Paper()
	for name, p := range map[string]*plot.Plot{
		"translucent": must(figure.Tightening(must(paper.TubeSets()))),
		"image":       must(figure.Law(must(analysis.Law(t.Context(), paper, analysis.Resolution(9))), 0)),
		"opaque":      lineChart("ρ ≤ m̄ (°C", -8, 3),
	} {
		folder := t.TempDir()
		page := figure.Page{Width: pageWidth, Height: pageHeight, DPI: pageDPI, TextSize: 9.5 * 0.75}
		if err := page.Save(filepath.Join(folder, "page.png"), p); err != nil {
			t.Fatal(err)
		}
		plain := vgimg.NewWith(vgimg.UseWH(pageWidth, pageHeight), vgimg.UseDPI(pageDPI))
		p.Draw(draw.New(plain))

		for _, file := range []string{"page.pdf", "page.svg", "own.pdf", "own.svg", "own.eps"} {
			if file == "own.eps" && name != "opaque" {
				continue
			}
			t.Run(name+" "+file, func(t *testing.T) {
				path := filepath.Join(folder, file)
				want := rendered(t, filepath.Join(folder, "page.png"))
				save := func() error { return page.Save(path, p) }
				if strings.HasPrefix(file, "own") {
					want = plain.Image()
					save = func() error { return p.Save(pageWidth, pageHeight, path) }
				}
				if err := save(); err != nil {
					t.Fatal(err)
				}
				wantAlike(t, rendered(t, path), want)
			})
		}
	}
}

func TestAPDFHasItsTextAndIsReproducible(t *testing.T) {
	path, p := filepath.Join(t.TempDir(), "chart.PDF"), lineChart("ρ ≤ 24 °C (ж", -8, 3)
	var files [2][]byte
	for i := range files {
		if err := figure.Save(path, p); err != nil {
			t.Fatal(err)
		}
		files[i] = must(os.ReadFile(path))
	}
	if !bytes.Equal(files[0], files[1]) {
		t.Error("the same figure gives two files")
	}
	text := string(tool(t, "pdftotext", path, "-"))
	if !strings.Contains(text, "−8") || !strings.Contains(text, "ρ ≤ 24 °C (ж") {
		t.Errorf("the text is %q", text)
	}
}

func TestEPSNeverLosesAFillSilently(t *testing.T) {
	p := must(figure.Tightening(must(datasets.Paper().TubeSets())))
	err := p.Save(pageWidth, pageHeight, filepath.Join(t.TempDir(), "sets.eps"))
	if !errors.Is(err, tubempc.ErrInvalid) || !strings.Contains(err.Error(), "pdftops -eps") {
		t.Errorf("the error is %v", err)
	}

	// A canvas of the caller's own has no way to an error. The notice is all that is filled in its colour.
	var file bytes.Buffer
	canvas := vgeps.New(pageWidth, pageHeight)
	must(figure.Sets(figure.Named("ball", ball{}))).Draw(draw.New(canvas))
	must(canvas.WriteTo(&file))
	if !strings.Contains(file.String(), "0.83529 0.36863 0 setrgbcolor") {
		t.Error("there is no notice")
	}
}

func TestSaveRefusesWithACureAndKeepsTheOldFile(t *testing.T) {
	chart, zeroOnLog := lineChart("x", 1, 2), plot.New()
	zeroOnLog.Add(must(plotter.NewLine(plotter.XYs{{}, {X: 1, Y: 1}})))
	zeroOnLog.Y.Scale = plot.LogScale{}
	for _, c := range []struct {
		page       figure.Page
		file, want string
		plot       *plot.Plot
	}{
		{figure.Page{}, "a.eps", "pdftops -eps", chart},
		{figure.Page{}, "a", ".pdf, .svg or .png", chart},
		{figure.Page{}, "a.pdf", "no plots", nil},
		{figure.Page{}, "a.pdf", "cannot draw", zeroOnLog},
		{figure.Page{}, "a.pdf", `no "室温"; save the figure as SVG`, lineChart("室温", 1, 2)},
		{figure.Page{}, "a.png", `no "室温"; save the figure as SVG`, lineChart("室温", 1, 2)},
		{figure.Page{Width: 8.8}, "a.pdf", "0.31 × 0.224 cm leaves no room", chart},
		{figure.Page{Width: vg.Length(math.NaN())}, "a.svg", "sides above 0", chart},
		{figure.Page{Columns: -1}, "a.svg", "columns", chart},
		{figure.Page{TextSize: -1}, "a.svg", "points", chart},
		{figure.Page{DPI: 1 << 20}, "a.png", "lower the DPI", chart},
	} {
		path := filepath.Join(t.TempDir(), c.file)
		if err := os.WriteFile(path, []byte("old"), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := c.page.Save(path, c.plot); !errors.Is(err, tubempc.ErrInvalid) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("the error is %v, want %q", err, c.want)
		}
		if string(must(os.ReadFile(path))) != "old" {
			t.Errorf("%s: the old file is gone", c.want)
		}
	}
	if err := figure.Save(filepath.Join(t.TempDir(), "a.svg"), lineChart("室温", 1, 2)); err != nil {
		t.Errorf("the cure fails: %v", err)
	}
}

// svgText matches the position, the size and the content of a piece of text.
var svgText = regexp.MustCompile(`<text x="(.*?)" y="(.*?)"[^>]*font-size:([\d.]+)px[^>]*>(.*?)</text>`)

// wantApart checks that no two level texts of an SVG file overlap, and that none leaves a page of that width.
func wantApart(t *testing.T, path string, width vg.Length) {
	t.Helper()
	type box struct {
		text                     string
		left, right, top, bottom vg.Length
	}
	var boxes []box
	for _, match := range svgText.FindAllStringSubmatch(string(must(os.ReadFile(path))), -1) {
		number := func(i int) vg.Length { return vg.Length(must(strconv.ParseFloat(match[i], 64))) }
		face := font.DefaultCache.Lookup(font.Font{Typeface: "Liberation", Variant: "Sans"}, number(3))
		const capitalHeight, rounding = 0.7, 0.05
		x, y := number(1), number(2)
		b := box{match[4], x, x + face.Width(match[4]) - rounding, y - capitalHeight*number(3), y}
		if b.left < 0 || b.right > width {
			t.Errorf("%s: %v leaves the page", path, b)
		}
		overlaps := func(a box) bool { return a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom }
		if i := slices.IndexFunc(boxes, overlaps); i >= 0 {
			t.Errorf("%s: %v overprints %v", path, b, boxes[i])
		}
		boxes = append(boxes, b)
	}
	if len(boxes) < 5 {
		t.Errorf("%s has only the texts %v", path, boxes)
	}
}

func TestNoTextOverprintsInAColumn(t *testing.T) {
	t.Chdir(t.TempDir())
	page := figure.Page{Width: figure.ColumnWidth, TextSize: 9.5} // the plot's own size, so that nothing is scaled
	for _, count := range []int{1, 3, 6, 10} {
		var study analysis.MonteCarloResult
		for i := range 100 * count {
			name := fmt.Sprint("homothetic, budget ", i%count)
			study.Runs = append(study.Runs, analysis.MonteCarloRun{Outcome: analysis.Outcome{Controller: name}})
		}
		p := must(figure.MonteCarlo(study))
		p.Y.Label.Text = "" // which is not level
		if err := errors.Join(page.Save("page.svg", p), p.Save(figure.ColumnWidth, 180, "own.svg")); err != nil {
			t.Fatal(err)
		}
		wantApart(t, "page.svg", figure.ColumnWidth)
		wantApart(t, "own.svg", figure.ColumnWidth)
	}

	long := strings.Repeat("a rather long text ", 5)
	p := lineChart(long, -700000, 100000)
	p.Title.Text, p.Y.Label.Text = long, ""
	page.Height = page.Width
	if err := page.Save("long.svg", p); err != nil || p.Title.Text != long {
		t.Fatalf("the title is now %q (%v)", p.Title.Text, err)
	}
	wantApart(t, "long.svg", figure.ColumnWidth)
}
