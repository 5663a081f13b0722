package show

import (
	"errors"
	"regexp"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/analysis"
)

func TestDisplayChoosesTheForm(t *testing.T) {
	problem := datasets.Paper()
	ctrl := Must(problem.Controller())
	sets, run := ctrl.Sets(), Must(tubempc.Simulate(ctrl, problem.Start(), 3, tubempc.NoNoise()))
	move, _ := Must2(ctrl.Step(problem.Start()))
	loss := Must(analysis.Loss(t.Context(), problem, analysis.Iterations(1, 2), analysis.Steps(3)))
	law := Must(analysis.Law(t.Context(), problem, analysis.Horizons(2), analysis.Resolution(4)))
	tracking := Must(problem.With(func(s *tubempc.Spec) { s.Setpoints = []tubempc.Setpoint{{Value: []float64{1, 0}}} }))
	tracked := Must(tubempc.Simulate(Must(tracking.Controller()), problem.Start(), 3, tubempc.NoNoise()))
	if plots := Must(figuresOf(tracked)); len(plots) != 2 || plots[1].Y.Label.Text != tracking.OutputLabels()[1] {
		t.Errorf("a run with setpoints gets %d figures, want one for each output", len(plots))
	}
	forms := regexp.MustCompile(`<table|<pre style="flex|^<pre|^<p `)
	letters := map[string]string{"<table": "T", `<pre style="flex`: "M", "<pre": "S", "<p ": "P", "": "F"}
	for i, c := range []struct {
		value any
		want  string // Table, Matrix, Summary, Paragraph, Figure
	}{
		{run, "SF"}, {&run, "SF"}, {[]tubempc.Trajectory{run, run}, "SSF"}, {run.Table(), "T"}, {tracked, "SF"},
		{sets, "SF"}, {sets.Tube(), "SF"}, {[]geom.Set{problem.Spec().X, problem.Spec().U}, "SFSF"},
		{loss, "TF"}, {law.Slice, "PF"}, {move, "PT"}, {move.Plan, "T"}, {problem, "S"},
		{sets.K(), "M"}, {mat.NewVecDense(1, nil).T(), "M"}, {run.States(), "M"}, {line(""), "F"},
		{[][]float64{{1}, {}}, "S"}, {[]float64{}, "S"}, {[]int{1, 2}, "S"}, {"text", "S"}, {struct{ N int }{}, "S"},
		{frame{}, "T"}, {&frame{}, "T"}, {[]frame{{}, {}}, "TT"},
		{tubempc.Trajectory{}, "SP"}, {nil, ""},
	} {
		s := notebook(t)
		Display(c.value, nil)
		var got string
		for _, d := range s.published {
			page, _ := d.Data["text/html"].(string)
			got += letters[forms.FindString(page)]
		}
		if got != c.want || s.status != 0 {
			t.Errorf("case %d, a %T: got %s, want %s: %s%s", i, c.value, got, c.want, s.page(), &s.errOut)
		}
	}
}

// frame has the methods by which a gota frame is known. Package gotaframe tests those on real frames.
type frame struct{ Err error }

func (frame) Names() []string        { return []string{"n"} }
func (frame) Maps() []map[string]any { return []map[string]any{{"n": 42}} }
func (frame) String() string         { return "gota's own text" }

func TestFramesAreTablesOrErrors(t *testing.T) {
	s := terminal(t)
	Value(frame{})
	if !strings.Contains(s.out.String(), "42") {
		t.Errorf("printed %q", &s.out)
	}
	Display(frame{errors.New("no such column")})
	if s.status != 1 || !strings.Contains(s.errOut.String(), "no such column") {
		t.Errorf("status %d, error %q", s.status, &s.errOut)
	}
}

func TestDisplayTakesZeroValues(t *testing.T) {
	for _, value := range []any{
		tubempc.Problem{}, tubempc.TubeSets{}, tubempc.Controller{}, tubempc.Move{}, tubempc.Plan{}, tubempc.Iteration{}, tubempc.ExplicitSolution{},
		tubempc.ExplicitStageMap{}, []tubempc.Trajectory{}, geom.Polyhedron{}, geom.Sum{}, geom.Zonotope{}, geom.MinimalInvariantSet{},
		analysis.Slice{}, analysis.ComparisonResult{}, analysis.ConvergenceResult{}, analysis.InvarianceResult{}, analysis.LawResult{}, analysis.LossResult{},
		analysis.MonteCarloResult{}, analysis.PartitionResult{}, analysis.RegionsResult{}, analysis.TheoremResult{}, analysis.TimingResult{},
	} {
		s := terminal(t)
		if Display(value); s.out.Len() == 0 || s.status != 0 {
			t.Errorf("%T: printed %q and %q", value, &s.out, &s.errOut)
		}
	}
}
