package analysis

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
	"github.com/tubempc/tubempc/tubempc/table"
)

// SideBySideResult compares controllers by where they can start, what they cost, which limits they break and how long they take.
type SideBySideResult struct {
	Rows []SideBySideRow
	// Ceiling is the maximal robust control invariant set: from no state outside it can any controller keep the hard limits
	// under all disturbances. It ignores rates, a delay and V, which can only shrink it. It is the zero value if it is
	// empty, or the plant has more than three states, measured disturbances or moving bounds.
	// CeilingVolume is then 0 or NaN.
	Ceiling       geom.ControlInvariantSet
	CeilingVolume float64
	// MonteCarlo holds the closed loops.
	MonteCarlo MonteCarloResult
}

// SideBySideRow is one controller.
type SideBySideRow struct {
	// Tally sums up its closed loops.
	Tally
	// Slice is its feasible set in a plane: the states for which its first step gives an input, and has not had to recover.
	Slice Slice
	// Volume is that of the whole feasible set, or +Inf if that is cut off. With one or two states it is measured from inside,
	// to about 0.1%, and VolumeError is NaN. With up to six it is an estimate from random rays, with that standard error. With more it is NaN.
	Volume, VolumeError float64
	// MeanNs and WorstNs are the time per step on the first closed loop, and Spread says how well its repetitions
	// agree, as in Timing. They are NaN if it has no step.
	MeanNs, WorstNs, Spread float64
}

const (
	// sideAccuracy is coarser than edgeAccuracy, since a user's law may be slow.
	sideAccuracy = 5e-4
	// maxCeilingStates keeps the projections behind the ceiling to seconds.
	maxCeilingStates = 3
)

// SideBySide compares any controllers: built-in ones, those of package baseline, and a user's own. It takes each
// feasible set to be convex, as that of a QP is. The closed loops are those of MonteCarlo. Only the times are not repeatable.
//
// It reads Controllers or Methods, Starts (20 drawn from the states that are feasible for all), Seeds or Noises
// (vertex noise with the seeds 1 to 5), Steps, Plant, Setpoints, Plane, Through, With and Progress.
func SideBySide(ctx context.Context, p tubempc.Problem, options ...Option) (SideBySideResult, error) {
	if len(p.Spec().Dynamics) > 0 {
		return SideBySideResult{}, errLinearOnly
	}
	const phases = 3
	s, err := newStudy(ctx, p, takingLaws(options))
	if err != nil {
		return SideBySideResult{}, err
	}
	controllers, names, err := s.comparedControllers()
	if err != nil {
		return SideBySideResult{}, err
	}
	var r SideBySideResult
	deciders := make([]tubempc.Controller, len(controllers))
	r.Rows, err = parallel.Map(ctx, len(controllers), s.phase(0, phases), func(i int) (row SideBySideRow, err error) {
		if deciders[i], err = decider(controllers[i]); err == nil {
			row, err = s.feasibleSet(deciders[i])
		}
		if errors.Is(err, tubempc.ErrLaw) {
			err = fmt.Errorf("%w. For a state that has no input, a law must return tubempc.ErrInfeasible", err)
		}
		if err != nil {
			err = fmt.Errorf("the feasible set of %s: %w", names[i], err)
		}
		return row, err
	})
	if err != nil {
		return SideBySideResult{}, err
	}
	if r.Ceiling, r.CeilingVolume, err = s.ceiling(); err != nil {
		return SideBySideResult{}, fmt.Errorf("the ceiling: %w", err)
	}
	// Where every controller takes any state, MonteCarlo draws from the feasible set of the problem's own.
	bounded := slices.ContainsFunc(r.Rows, func(row SideBySideRow) bool { return !row.Slice.CutOff })
	if len(s.starts) == 0 && bounded && p.Spec().Transfer == nil {
		if s.starts, err = s.walk(s.commonOracle(deciders), defaultStarts, 1, nil); err != nil {
			return SideBySideResult{}, err
		}
	}
	r.MonteCarlo, err = MonteCarlo(ctx, p, append(slices.Clone(options), Controllers(controllers...), Starts(s.starts...), Progress(s.phase(1, phases)))...)
	if err != nil {
		return SideBySideResult{}, err
	}
	for i, name := range names {
		r.Rows[i].Tally = r.MonteCarlo.tally(name)
	}
	if err := s.timeRows(r, controllers, s.phase(2, phases)); err != nil {
		return SideBySideResult{}, err
	}
	return r, nil
}

// decider returns the controller that says which states are feasible for ctrl. The built-in methods share their QP, but only Exact always solves it.
func decider(ctrl tubempc.Controller) (tubempc.Controller, error) {
	if ctrl.Method() == tubempc.Custom {
		return ctrl, nil
	}
	return ctrl.Sets().Controller(tubempc.Exact, tubempc.Horizon(ctrl.Horizon()))
}

// commonOracle accepts the states that are feasible for all the controllers.
func (s *study) commonOracle(controllers []tubempc.Controller) *oracle {
	o := s.oracle(controllers[0])
	for _, ctrl := range controllers[1:] {
		o.runners = append(o.runners, ctrl.Runner())
	}
	return o
}

func (s *study) feasibleSet(ctrl tubempc.Controller) (row SideBySideRow, err error) {
	if row.Slice, err = s.sliceWithin(ctrl, sideAccuracy); err != nil {
		return row, err
	}
	switch row.Volume, row.VolumeError = row.Slice.Area(), missing; {
	case row.Slice.CutOff:
		row.Volume = math.Inf(1)
	case len(row.Slice.Through) > maxVolumeStates:
		row.Volume = missing
	case len(row.Slice.Through) > 2:
		o := s.oracle(ctrl)
		row.Volume, row.VolumeError = o.volume(row.Slice.Through)
		err = o.err
	}
	return row, err
}

func (s *study) ceiling() (ceiling geom.ControlInvariantSet, volume float64, err error) {
	if n, _ := s.problem.Dims(); n > maxCeilingStates || inspect.LimitsMove(s.problem) {
		return ceiling, missing, nil
	}
	ceiling, err = parallel.Await(s.ctx, s.controlInvariantSet)
	if err == nil {
		volume, err = ceiling.Set().Volume()
	}
	switch {
	case errors.Is(err, geom.ErrEmpty):
		return ceiling, 0, nil
	case errors.Is(err, geom.ErrUnbounded):
		return ceiling, math.Inf(1), nil
	case errors.Is(err, geom.ErrLimit) || errors.Is(err, tubempc.ErrLimit):
		return ceiling, missing, nil
	}
	return ceiling, volume, err
}

// controlInvariantSet returns the maximal robust one within the hard limits, in the user's units.
func (s *study) controlInvariantSet() (none geom.ControlInvariantSet, err error) {
	f := inspect.Form(s.problem)
	n, m, _ := f.Dims()
	states, err := inspect.DeviationsWithin(inspect.HardLimits(s.problem), n)
	if err != nil {
		return none, err
	}
	if states, err = inspect.Absolute(states, f.Origin.State); err != nil {
		return none, err
	}
	inputs := s.problem.Spec().U
	if inputs.Dim() == 0 {
		inputs = geom.Universe(m)
	}
	// In those units x⁺ = Ax + Bu + c + Ew, so the constant c moves the disturbance set.
	c := s.problem.Plant()(make([]float64, n), make([]float64, m))
	disturbance := f.W
	switch {
	case f.W.Dim() == 0:
		disturbance, err = geom.FromBounds(make([]float64, n), make([]float64, n))
	case f.E != nil:
		disturbance, err = f.W.Image(f.E)
	}
	if err != nil {
		return none, err
	}
	if disturbance, err = inspect.Absolute(disturbance, c); err != nil {
		return none, err
	}
	if set := f.Uncertain; set != nil {
		const maxCorners = 16
		a, b := set.Corners(maxCorners)
		if a == nil || n > 2 || set.Point != nil {
			return none, geom.ErrLimit
		}
		return geom.MaximalControlInvariantOver(a, b, disturbance, states, inputs)
	}
	return geom.MaximalControlInvariant(f.A, f.B, disturbance, states, inputs)
}

// timeRows sets the times of each row, from its controller's first closed loop.
func (s *study) timeRows(r SideBySideResult, controllers []tubempc.Controller, report func(done, total int)) error {
	var watches []*stopwatch
	var timed []*SideBySideRow
	for i, ctrl := range controllers {
		row := &r.Rows[i]
		row.MeanNs, row.WorstNs, row.Spread = missing, missing, missing
		run, err := parallel.Await(s.ctx, func() (tubempc.Trajectory, error) {
			return s.simulate(ctrl, r.MonteCarlo.Starts[0], r.MonteCarlo.Runs[0].Noise)
		})
		if err != nil {
			return err
		}
		if run.Len() == 0 {
			continue
		}
		watch, err := newStopwatch(run)
		if err != nil {
			return err
		}
		watches = append(watches, watch)
		timed = append(timed, row)
	}
	if err := measure(s.ctx, watches, func(rounds int) { report(rounds, timingRounds) }); err != nil {
		return err
	}
	for i, row := range timed {
		times := watches[i].row()
		row.MeanNs, row.WorstNs, row.Spread = times.MeanNs, times.WorstNs, times.Spread
	}
	return nil
}

// Table has a row for each controller, with the columns controller, volume, volume_error, of_ceiling,
// area (of the slice), runs, failed, violations, worst_margin, mean_cost, meanNs, worstNs and not_optimal (steps).
// With one or two states it leaves out volume_error and area. With soft limits, soft_excess is last.
func (r SideBySideResult) Table() table.Table {
	number := func(name string, cell func(SideBySideRow) float64) table.Column {
		return table.Floats(name, collect(r.Rows, cell))
	}
	count := func(name string, cell func(SideBySideRow) int) table.Column {
		return table.Ints(name, collect(r.Rows, cell))
	}
	note := "The volume is that of the feasible set. A failed run diverged or got stuck, and is left out of the cost. A violation is a run that broke a limit."
	note = withSoftNote(note, r.MonteCarlo.Problem)
	sums := collect(r.Rows, func(row SideBySideRow) Outcome { return row.sums() })
	if r.CeilingVolume > 0 && !math.IsInf(r.CeilingVolume, 1) {
		note += fmt.Sprintf(" No controller is safe outside the ceiling, whose volume is %s%.4g.", map[bool]string{false: "at most "}[r.Ceiling.Converged()], r.CeilingVolume)
	}
	note = withWarning(note, sums)
	var unsteady []string
	for _, row := range r.Rows {
		if row.Spread > steadySpread {
			unsteady = append(unsteady, "“"+row.Controller+"”")
		}
	}
	if len(unsteady) > 0 {
		note += " " + spreadWarning(unsteady)
	}
	columns := []table.Column{
		table.Strings("controller", collect(r.Rows, func(row SideBySideRow) string { return row.Controller })),
		number("volume", func(row SideBySideRow) float64 { return row.Volume }),
		number("volume_error", func(row SideBySideRow) float64 { return row.VolumeError }).WithHeading("±"),
		number("of_ceiling", func(row SideBySideRow) float64 {
			if share := row.Volume / r.CeilingVolume; share > 0 && !math.IsInf(share, 1) {
				return share
			}
			return missing
		}).WithHeading("of ceiling").AsPercent(),
		number("area", func(row SideBySideRow) float64 {
			if row.Slice.CutOff {
				return math.Inf(1)
			}
			return row.Slice.Area()
		}).WithHeading("area of slice"),
		count("runs", func(row SideBySideRow) int { return row.Runs }),
		count("failed", func(row SideBySideRow) int { return row.Diverged + row.Stuck }),
		count("violations", func(row SideBySideRow) int { return row.Violations }),
		number("worst_margin", func(row SideBySideRow) float64 { return row.WorstMargin }).WithHeading("worst margin").WithScale(marginScale(r.MonteCarlo.Problem)),
		number("mean_cost", func(row SideBySideRow) float64 { return row.MeanCost }).WithHeading("mean cost"),
		number("meanNs", func(row SideBySideRow) float64 { return row.MeanNs }).WithHeading("mean (ns)"),
		number("worstNs", func(row SideBySideRow) float64 { return row.WorstNs }).WithHeading("worst (ns)"),
		count("not_optimal", func(row SideBySideRow) int { return notOptimal(row.Routes) }).WithHeading("not optimal"),
	}
	if n, _ := r.MonteCarlo.Problem.Dims(); n <= 2 {
		columns = slices.DeleteFunc(columns, func(c table.Column) bool { return c.Name() == "volume_error" || c.Name() == "area" })
	}
	columns = append(columns, softColumn(sums, r.MonteCarlo.Problem)...)
	return tabulate("Controllers side by side", columns).WithNote(withCaveat(note, " ", r.MonteCarlo.Problem))
}

// String prints the table.
func (r SideBySideResult) String() string { return r.Table().String() }
