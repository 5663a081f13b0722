package show

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/plot"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
	"github.com/tubempc/tubempc/tubempc/figure"
	"github.com/tubempc/tubempc/tubempc/internal/frames"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
	"github.com/tubempc/tubempc/tubempc/table"
)

// Display shows each value in its natural form: a run, a set or a study as its summary and its
// figure, a plan or a gota data frame as a table, a matrix or rows of numbers as a matrix, and
// anything else as text. Of a slice, runs share one figure, and other things are shown one by one.
//
// It takes the results of a call as they are: an error among the values goes to [Check] first,
// and a nil one is left out.
//
//	show.Display(run)
//	show.Display(problem.TubeSets())
func Display(values ...any) {
	for _, v := range values {
		if err, ok := v.(error); ok {
			Check(err)
			return
		}
	}
	for _, v := range values {
		if v != nil {
			display(v)
		}
	}
}

type tabular interface{ Table() table.Table }

func display(value any) {
	r := reflect.ValueOf(value)
	if value == nil || r.Kind() == reflect.Pointer && r.IsNil() {
		Check(fmt.Errorf("cannot show a nil %T; check the error of the function that made it", value))
		return
	}
	switch v := value.(type) {
	case *plot.Plot:
		Plots(v)
	case []*plot.Plot:
		Plots(v...)
	case frames.Frame:
		displayFrame(v)
	case mat.Matrix:
		Matrix("", v)
	case []float64:
		preformatted(fmt.Sprintf("%.6g", v))
	case [][]float64:
		displayRows(v)
	case tubempc.Move:
		if len(v.Plan.States) == 0 { // as from a law that reports none
			Text("u = %.6g, with no plan.", v.Input)
			return
		}
		Text("%s", moveText(v))
		Table(v.Plan.Table())
	case analysis.Slice:
		Text("%s", strings.TrimSpace(fmt.Sprintf("The feasible set at N = %d%s has an area of %.5g in this plane. %s", v.Horizon, inspect.Conditions(v.Problem), v.Area(), inspect.Caveat(v.Problem))))
		displayFigure(v)
	case []analysis.Slice:
		displayFigure(v)
	default:
		if r.Kind() == reflect.Pointer && r.Elem().Kind() == reflect.Struct && hasSameSummary(r) {
			display(r.Elem().Interface())
			return
		}
		summarize(value)
		displayFigure(value)
	}
}

func displayFrame(frame frames.Frame) {
	t, err := frames.Table(frame)
	if err != nil {
		Check(fmt.Errorf("cannot show the data frame: %w", err))
		return
	}
	Table(t)
}

func moveText(move tubempc.Move) string {
	text := fmt.Sprintf("u = %.6g, by the route %v. The plan costs %.6g.", move.Input, move.Route, move.Cost)
	if move.Estimate != nil {
		text += fmt.Sprintf(" It is for the estimate %.6g.", move.Estimate)
	}
	if move.Steady.State != nil {
		text += fmt.Sprintf(" It leads to the steady output %.6g.", move.Steady.Output)
	}
	return text
}

// hasSameSummary reports whether what a pointer points to can be shown without the pointer's own methods.
func hasSameSummary(pointer reflect.Value) bool {
	_, ofPointer := pointer.Interface().(fmt.Stringer)
	_, ofValue := pointer.Elem().Interface().(fmt.Stringer)
	return ofPointer == ofValue
}

// summarize shows the words or the table for a value.
func summarize(value any) {
	if study, ok := value.(interface{ Summary() table.Table }); ok {
		Table(study.Summary())
		return
	}
	withTable, isTabular := value.(tabular)
	withText, hasText := value.(fmt.Stringer)
	switch r := reflect.ValueOf(value); {
	case isTabular && (!hasText || withText.String() == withTable.Table().String()):
		Table(withTable.Table())
	case hasText:
		Value(withText)
	case (r.Kind() == reflect.Slice || r.Kind() == reflect.Array) && r.Len() > 0 && isComposite(r.Type().Elem()):
		_, shareFigure := value.([]tubempc.Trajectory)
		for i := range min(r.Len(), shownRows) {
			if element := r.Index(i).Interface(); shareFigure {
				summarize(element)
			} else {
				display(element)
			}
		}
		if r.Len() > shownRows {
			Text("Those are the first %d of %d.", shownRows, r.Len())
		}
	default:
		preformatted(fmt.Sprintf("%+v", value))
	}
}

func isComposite(t reflect.Type) bool {
	return slices.Contains([]reflect.Kind{reflect.Struct, reflect.Pointer, reflect.Interface, reflect.Slice}, t.Kind())
}

func displayRows(rows [][]float64) {
	if len(rows) == 0 || slices.ContainsFunc(rows, func(row []float64) bool { return len(row) == 0 || len(row) != len(rows[0]) }) {
		preformatted(fmt.Sprintf("%.6g", rows))
		return
	}
	Matrix("", mat.NewDense(len(rows), len(rows[0]), slices.Concat(rows...)))
}

// displayFigure shows a value's figure, if it has one. The summary stands even if that cannot be drawn.
func displayFigure(value any) {
	switch plots, err := figuresOf(value); {
	case err != nil:
		Text("There is no figure: %v", err)
	case plots[0] != nil:
		Plots(plots...)
	}
}

// shownSignals is as many figures of one kind as fit a screen.
const shownSignals = 4

// figuresOf is figureOf, but runs that a plane of states says little about get their signals over time.
func figuresOf(value any) ([]*plot.Plot, error) {
	runs, _ := value.([]tubempc.Trajectory)
	if run, ok := value.(tubempc.Trajectory); ok {
		runs = append(runs, run)
	}
	var figures []runFigure
	if len(runs) > 0 {
		figures = figuresOverTime(runs[0].Problem())
	}
	if figures == nil {
		p, err := figureOf(value)
		return []*plot.Plot{p}, err
	}
	var plots []*plot.Plot
	for _, f := range figures {
		p, err := f.draw(f.entry, runs...)
		if err != nil {
			return nil, err
		}
		plots = append(plots, p)
	}
	return plots, nil
}

// runFigure is one entry of a signal over time.
type runFigure struct {
	draw  func(int, ...tubempc.Trajectory) (*plot.Plot, error)
	entry int
}

// figuresOverTime chooses the signals that show a run of a problem. It is nil if the plane of the states does.
func figuresOverTime(p tubempc.Problem) []runFigure {
	var figures []runFigure
	add := func(draw func(int, ...tubempc.Trajectory) (*plot.Plot, error), labels []string) {
		for i := range min(len(labels), shownSignals) {
			figures = append(figures, runFigure{draw, i})
		}
	}
	scenario := p.Scenario()
	withInputs := p.Spec().Transfer != nil || scenario != nil || len(p.DisturbanceLabels()) > 0
	if p.Tracks() || withInputs {
		add(figure.Output, p.OutputLabels())
	}
	if !withInputs {
		return figures
	}
	add(figure.Input, p.InputLabels())
	add(figure.MeasuredDisturbance, p.DisturbanceLabels())
	for i := range min(len(p.InputLabels()), shownSignals) {
		if scenario[fmt.Sprint("price", i+1)] != nil {
			figures = append(figures, runFigure{figure.Price, i})
		}
	}
	return figures
}

func figureOf(value any) (*plot.Plot, error) {
	switch v := value.(type) {
	case tubempc.Trajectory:
		return figure.Tube(v)
	case []tubempc.Trajectory:
		return figure.Tube(v...)
	case tubempc.TubeSets:
		if v.Problem().Spec().Transfer != nil { // its states mean nothing to the user
			return nil, nil
		}
		return figure.Tightening(v)
	case geom.Set:
		return figure.Sets(figure.Named("", v))
	case geom.MinimalInvariantSet:
		return figureOf(v.Set())
	case geom.MaximalInvariantSet:
		return figureOf(v.Set())
	case analysis.Slice:
		return figure.Feasible(v)
	case []analysis.Slice:
		return figure.Feasible(v...)
	case analysis.ComparisonResult:
		return figure.Comparison(v)
	case analysis.ConvergenceResult:
		return figure.Convergence(v)
	case analysis.InvarianceResult:
		return figure.Invariance(v)
	case analysis.LawResult:
		return figure.Law(v, 0)
	case analysis.LossResult:
		return figure.Loss(v)
	case analysis.MonteCarloResult:
		return figure.MonteCarlo(v)
	case analysis.PartitionResult:
		return figure.Partition(v)
	case analysis.RegionsResult:
		return figure.Regions(v)
	case analysis.SideBySideResult:
		return figure.SideBySide(v)
	case analysis.TheoremResult:
		return figure.Theorem(v)
	case analysis.TimingResult:
		return figure.Timing(v)
	}
	return nil, nil
}
