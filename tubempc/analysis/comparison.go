package analysis

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
	"github.com/tubempc/tubempc/tubempc/internal/label"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
	"github.com/tubempc/tubempc/tubempc/table"
)

var routes = []tubempc.Route{tubempc.Scratch, tubempc.Optimal, tubempc.Improved, tubempc.Shifted, tubempc.Iterated}

// Outcome sums up one closed loop.
type Outcome struct {
	Controller string
	Status     tubempc.Status
	// Steps is the number of steps taken, and Cost their closed-loop cost.
	Steps int
	Cost  float64
	// Loss is Cost over that of the exact controller with the same noise, less 1. It is NaN unless both
	// runs completed. Of several exact controllers, it takes the first that was designed for the study's problem.
	Loss float64
	// Margin is the least distance to a limit, negative only if one was broken by more than rounding.
	Margin float64
	// Routes counts the steps by how they reached their plan.
	Routes map[tubempc.Route]int
	// Violated says that a signal passed a limit of any kind by more than rounding, and Broken
	// counts those steps by the key of the limit's set: "X", "U", "Y", "XU" or "dU".
	Violated bool
	Broken   map[string]int
	// Outside counts the steps whose disturbance, with what the Plant differs by, lay outside W.
	Outside int
	// SoftExcess is the farthest that a signal went past a soft limit. Margin, Violated and Broken are of hard limits.
	SoftExcess float64
	// ForecastOutside counts the steps at which the forecast of d left its range, rate or error.
	ForecastOutside int
}

var limitKeys = []string{"X", "U", "Y", "XU", "dU"}

// notOptimal counts the steps that Trajectory.NotOptimal lists.
func notOptimal(routes map[tubempc.Route]int) int {
	return routes[tubempc.Improved] + routes[tubempc.Shifted] + routes[tubempc.Recovered]
}

// withWarning adds to a table's note the controllers that had steps which were not optimal.
func withWarning(note string, list []Outcome) string {
	var names []string
	steps := map[string]int{}
	for _, o := range list {
		if count := notOptimal(o.Routes); count > 0 {
			if steps[o.Controller] == 0 {
				names = append(names, o.Controller)
			}
			steps[o.Controller] += count
		}
	}
	if len(names) == 0 {
		return note
	}
	counts := collect(names, func(name string) string { return fmt.Sprintf("%d of “%s”", steps[name], name) })
	return note + " Warning: some steps were not optimal: " + strings.Join(counts, ", ") + "."
}

func outcomeOf(name string, run tubempc.Trajectory) Outcome {
	o := Outcome{
		Controller: name,
		Status:     run.Status(),
		Steps:      run.Len(),
		Cost:       run.Cost(),
		Loss:       missing,
		Margin:     run.Margin(),
		Routes:     map[tubempc.Route]int{},
		Outside:    len(run.Outside()),
	}
	o.ForecastOutside = len(run.ForecastOutside())
	for _, excess := range run.SoftExcess() {
		o.SoftExcess = max(o.SoftExcess, excess)
	}
	for _, route := range run.Routes() {
		o.Routes[route]++
	}
	o.Violated = o.Margin < 0 && len(run.Broken()) > 0
	if !o.Violated {
		o.Margin = max(o.Margin, 0) // what is left of a negative margin is rounding
		return o
	}
	o.Broken = map[string]int{}
	for _, key := range limitKeys {
		if steps := run.Broken(key); len(steps) > 0 {
			o.Broken[key] = len(steps)
		}
	}
	return o
}

// outcomes sums up runs, with losses against the one at the index reference, unless that is negative.
func outcomes(names []string, runs []tubempc.Trajectory, reference int) []Outcome {
	list := make([]Outcome, len(runs))
	for i, run := range runs {
		list[i] = outcomeOf(names[i], run)
	}
	if reference >= 0 {
		for i := range list {
			list[i].Loss = relativeLoss(list[i], list[reference])
		}
	}
	return list
}

// reference returns the index of the controller that losses are taken against, or −1 if none is exact.
func (s *study) reference(controllers []tubempc.Controller) int {
	exact := func(c tubempc.Controller) bool { return c.Method() == tubempc.Exact }
	own := slices.IndexFunc(controllers, func(c tubempc.Controller) bool {
		return exact(c) && len(designDifferences(c.Sets().Problem(), s.problem)) == 0
	})
	if own >= 0 {
		return own
	}
	return slices.IndexFunc(controllers, exact)
}

func relativeLoss(run, exact Outcome) float64 {
	switch {
	case run.Status != tubempc.Completed || exact.Status != tubempc.Completed:
		return missing
	case run.Cost == exact.Cost: // which may both be zero
		return 0
	case exact.Cost == 0:
		return math.Copysign(math.Inf(1), run.Cost)
	case exact.Cost < 0: // as prices can make it
		return 1 - run.Cost/exact.Cost
	}
	return run.Cost/exact.Cost - 1
}

func controllerColumn(list []Outcome) []table.Column {
	return []table.Column{table.Strings("controller", collect(list, func(o Outcome) string { return o.Controller }))}
}

func outcomeColumns(list []Outcome, p tubempc.Problem) []table.Column {
	return append([]table.Column{
		table.Strings("status", collect(list, func(o Outcome) string { return o.Status.String() })),
		table.Ints("steps", collect(list, func(o Outcome) int { return o.Steps })),
		table.Floats("cost", collect(list, func(o Outcome) float64 { return o.Cost })),
		table.Floats("loss", collect(list, func(o Outcome) float64 { return o.Loss })).AsPercent(),
		table.Floats("margin", collect(list, func(o Outcome) float64 { return o.Margin })).WithScale(marginScale(p)),
	}, routeColumns(collect(list, func(o Outcome) map[tubempc.Route]int { return o.Routes }))...)
}

func routeColumns(counts []map[tubempc.Route]int) []table.Column {
	return collect(routes, func(route tubempc.Route) table.Column {
		return table.Ints(route.String(), collect(counts, func(count map[tubempc.Route]int) int { return count[route] }))
	})
}

// mishapColumns counts the steps that were recovered, that lay outside W, and that broke each set of limits. It leaves out a column of zeros.
func mishapColumns(list []Outcome) (columns []table.Column) {
	add := func(name, heading string, count func(Outcome) int) {
		if counts := collect(list, count); slices.ContainsFunc(counts, func(n int) bool { return n > 0 }) {
			columns = append(columns, table.Ints(name, counts).WithHeading(heading))
		}
	}
	add("recovered", "recovered", func(o Outcome) int { return o.Routes[tubempc.Recovered] })
	add("outside", "outside W", func(o Outcome) int { return o.Outside })
	add("forecast_outside", "forecast outside", func(o Outcome) int { return o.ForecastOutside })
	for _, key := range limitKeys {
		add("broke_"+key, "broke "+key, func(o Outcome) int { return o.Broken[key] })
	}
	return columns
}

// softColumn returns the column soft_excess, or none if the problem has no soft limits.
func softColumn(list []Outcome, p tubempc.Problem) []table.Column {
	if !inspect.Form(p).HasSoftLimits() {
		return nil
	}
	excesses := collect(list, func(o Outcome) float64 { return o.SoftExcess })
	return []table.Column{table.Floats("soft_excess", excesses).WithHeading("soft excess")}
}

// withSoftNote explains that column in a table's note.
func withSoftNote(note string, p tubempc.Problem) string {
	if !inspect.Form(p).HasSoftLimits() {
		return note
	}
	return note + " Only hard limits count for that. The soft excess is the farthest that a signal went past a soft one."
}

// comparedControllers returns the controllers to compare, and a distinct name for each.
func (s *study) comparedControllers() (controllers []tubempc.Controller, names []string, err error) {
	if len(s.controllers) == 0 {
		controllers, err = parallel.Map(s.ctx, len(s.methods), nil, func(i int) (tubempc.Controller, error) {
			return s.controller(s.methods[i])
		})
		return controllers, label.Distinct(label.Controllers(controllers)), err
	}
	names = label.Controllers(s.controllers)
	for i, ctrl := range s.controllers {
		design := ctrl.Sets().Problem()
		if part := taskDifference(design, s.problem); part != "" {
			return nil, nil, invalid("controller %d was not built for this problem, as they differ in %s; "+
				"build it from the study's problem, with at most another W, V or cost", i+1, part)
		}
		for _, difference := range designDifferences(design, s.problem) {
			names[i] += ", " + difference
		}
	}
	return s.controllers, label.Distinct(names), nil
}

// ComparisonResult holds one closed loop for each controller.
type ComparisonResult struct {
	Runs     []tubempc.Trajectory
	Outcomes []Outcome
	Noise    tubempc.Noise
}

// Comparison runs several controllers from one start on the same disturbances.
//
// It reads Methods or Controllers, Steps, the first of Starts and of Noises (uniform, seed 1), Plant, Setpoints, With and Progress.
func Comparison(ctx context.Context, p tubempc.Problem, options ...Option) (ComparisonResult, error) {
	s, err := newStudyWithStart(ctx, p, takingProved(takingLaws(options)))
	if err != nil {
		return ComparisonResult{}, err
	}
	controllers, names, err := s.comparedControllers()
	if err != nil {
		return ComparisonResult{}, err
	}
	noise := s.noisesOr(tubempc.UniformNoise(1))[0]
	runs, err := parallel.Map(ctx, len(controllers), s.progress, func(i int) (tubempc.Trajectory, error) {
		return s.simulate(controllers[i], s.starts[0], noise)
	})
	if err != nil {
		return ComparisonResult{}, err
	}
	return ComparisonResult{runs, outcomes(names, runs, s.reference(controllers)), noise}, nil
}

const lossNote = "The loss is the cost above the exact controller's. The margin is the least distance to a limit."

// Table has a row for each controller: its status, steps, cost, loss, margin and count of each route.
// Where there are any, the steps follow that were recovered, lay outside W, or broke a set of limits: recovered, outside, broke_X, ….
// With soft limits, soft_excess is last.
func (r ComparisonResult) Table() table.Table {
	var p tubempc.Problem
	if len(r.Runs) > 0 {
		p = r.Runs[0].Problem()
	}
	list := r.Outcomes
	title := "Controllers with " + r.Noise.String()
	t := tabulate(title, controllerColumn(list), outcomeColumns(list, p), mishapColumns(list), softColumn(list, p))
	return t.WithNote(withCaveat(withWarning(withSoftNote(lossNote, p), list), " ", p))
}

// String prints the table.
func (r ComparisonResult) String() string { return r.Table().String() }
