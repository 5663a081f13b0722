package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/figure"
)

const (
	// maxPlotted is the number of signals of each kind that are drawn.
	maxPlotted = 12
	// Up to maxStacked plots stand above each other. More go in two columns, if the page has twice leastPlotWidth.
	maxStacked = 4
	// In centimetres. Below leastPlotWidth the numbers on the axes leave little room for the data.
	leastPlotWidth   = 6
	largestPlotWidth = 100
)

// runPlot holds the flags that draw a run.
type runPlot struct {
	path  string
	width float64 // in centimetres
}

func (r *runPlot) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&r.path, "plot", "", "draw each signal over time in this PDF, SVG or PNG file")
	cmd.Flags().Float64Var(&r.width, "plot-width", 16, "the width of that figure in cm, such as 8.8 for a column")
}

// check finds the mistakes that can be found before a long run.
func (r *runPlot) check(cmd *cobra.Command) error {
	switch {
	case !cmd.Flags().Changed("plot") && cmd.Flags().Changed("plot-width"):
		return errors.New("--plot-width needs a figure; add --plot=run.pdf")
	case !cmd.Flags().Changed("plot"):
		return nil
	case !slices.Contains([]string{".pdf", ".svg", ".png"}, strings.ToLower(filepath.Ext(r.path))):
		return fmt.Errorf("--plot is %q; give a file name that ends in .pdf, .svg or .png", r.path)
	case !(r.width >= leastPlotWidth && r.width <= largestPlotWidth):
		return fmt.Errorf("--plot-width is %g; give %d to %d centimetres", r.width, leastPlotWidth, largestPlotWidth)
	}
	folder := filepath.Dir(r.path)
	if info, err := os.Stat(folder); err != nil || !info.IsDir() {
		return fmt.Errorf("--plot: there is no folder %s; create it, or give another path", folder)
	}
	return nil
}

// save draws a run, or as much of it as there is.
func (r *runPlot) save(cmd *cobra.Command, run tubempc.Trajectory) error {
	if r.path == "" || run.Len() == 0 {
		return nil
	}
	problem := run.Controller().Sets().Problem()
	var plots []*plot.Plot
	for _, kind := range plottedSignals(problem) {
		if kind.count > maxPlotted {
			cmd.PrintErrf("tubempc: the figure has the first %d of %d %s; --csv has all\n",
				maxPlotted, kind.count, kind.name)
		}
		for i := range min(kind.count, maxPlotted) {
			if kind.omitted[i] {
				continue
			}
			p, err := kind.draw(i, run)
			if err != nil {
				return fmt.Errorf("--plot: %w", err)
			}
			plots = append(plots, p)
		}
	}
	page := figure.Page{Width: vg.Length(r.width) * vg.Centimeter}
	if len(plots) > maxStacked && r.width >= 2*leastPlotWidth {
		page.Columns = 2
	}
	_, release := holdInterrupts(cmd)
	defer release()
	if err := page.Save(r.path, plots...); err != nil {
		return err
	}
	cmd.PrintErrln("Wrote", r.path)
	return nil
}

// signalKind is one vector of a run, such as the outputs or the rates.
type signalKind struct {
	name  string
	count int
	draw  func(int, ...tubempc.Trajectory) (*plot.Plot, error)
	// omitted has the entries that another plot shows, or that the run does not have.
	omitted map[int]bool
}

func plottedSignals(p tubempc.Problem) []signalKind {
	n, m := p.Dims()
	spec := p.Spec()
	var kinds []signalKind
	states := signalKind{name: "states", count: n, draw: figure.State}
	if hasOwnOutputs(p) || p.Tracks() {
		kinds = append(kinds, signalKind{name: "outputs", count: len(p.OutputLabels()), draw: figure.Output})
		if p.Measurement() == nil { // else the plot of a state adds its estimate
			states.omitted = statesAmongOutputs(p)
		}
	}
	if !hidesStates(p) {
		kinds = append(kinds, states)
	}
	kinds = append(kinds, signalKind{name: "inputs", count: m, draw: figure.Input})
	if spec.DU.Dim() != 0 {
		kinds = append(kinds, signalKind{name: "rates", count: m, draw: figure.InputRate})
	}
	measured := len(p.DisturbanceLabels())
	kinds = append(kinds, signalKind{name: "measured disturbances", count: measured, draw: figure.MeasuredDisturbance})
	prices := signalKind{name: "prices", draw: figure.Price, omitted: map[int]bool{}}
	scenario := p.Scenario()
	for i := range m {
		if scenario[fmt.Sprint("price", i+1)] == nil {
			prices.omitted[i] = true
		} else {
			prices.count = i + 1
		}
	}
	return append(kinds, prices)
}

// statesAmongOutputs returns the states that one of the plotted outputs equals.
func statesAmongOutputs(p tubempc.Problem) map[int]bool {
	n, _ := p.Dims()
	c, d := p.Outputs()
	found := map[int]bool{}
	origin := p.Origin()
	if p.Spec().Dd != nil {
		return found
	}
	for i := range min(len(p.OutputLabels()), maxPlotted) {
		row := mat.Row(nil, i, c)
		state := slices.Index(row, 1)
		if state < 0 || origin.Y[i] != origin.X[state] {
			continue
		}
		if slices.Equal(row, linalg.Axis(n, state, 1)) && linalg.IsZero(mat.Row(nil, i, d)) {
			found[state] = true
		}
	}
	return found
}
