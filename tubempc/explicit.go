package tubempc

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc/table"
)

// ExplicitSolution is the solution of the whole tube problem for every state and one horizon:
// a partition of the feasible set into regions, on each of which the input is affine in the state.
// With rates or setpoints, that state is the list of Parameters.
type ExplicitSolution struct {
	sets           TubeSets
	settings       settings
	solution       explicit.Solution
	inputZ, inputX *mat.Dense // u from the solution's variables and the state
	law            explicit.Map
}

// Region is a part of the feasible set on which the same limits are active. It belongs to the caller.
type Region struct {
	Set geom.Polyhedron
	// Center is a point in its interior.
	Center []float64
	// The input is Gain·x + Offset.
	Gain   *mat.Dense
	Offset []float64
	// Active lists the active rows of the CondensedQP.
	Active []int
}

// ExplicitSolution solves the tube problem for all states at once.
// It takes the options Horizon, MaxRegions, Workers and Progress, and for its Controller Recover and OffsetFree.
// A rigid tube needs the facets of Z.
func (s TubeSets) ExplicitSolution(ctx context.Context, options ...Option) (ExplicitSolution, error) {
	chosen, err := s.settings(options)
	if err != nil {
		return ExplicitSolution{}, err
	}
	return s.solveExplicitly(ctx, chosen)
}

func (s TubeSets) solveExplicitly(ctx context.Context, chosen settings) (_ ExplicitSolution, err error) {
	if _, listed := s.TubeFacets(); !listed && s.design.Model.FreeStart {
		return ExplicitSolution{}, fail(ErrLimit, "an explicit solution of a rigid tube needs the facets of Z, "+
			"and this Z has too many to list. Use the growing tube, or the safe or the exact controller")
	}
	if s, err = s.forHorizon(chosen.horizon); err != nil {
		return ExplicitSolution{}, err
	}
	// As inequalities, q₀ = x would split each region by the signs of their multipliers.
	qp, err := s.condense(chosen.horizon, false)
	if err != nil {
		return ExplicitSolution{}, err
	}
	e := ExplicitSolution{
		sets: s,
		settings: settings{
			method:     Explicit,
			horizon:    chosen.horizon,
			rho:        1,
			recover:    chosen.recover,
			offsetFree: chosen.offsetFree,
		},
		inputZ: linalg.FromRows(qp.InputZ),
		inputX: linalg.FromRows(qp.InputX),
	}
	if len(qp.W) == 0 { // no limits at all: one row that always holds gives the sizes
		qp.G = [][]float64{make([]float64, len(qp.H))}
		qp.S = [][]float64{make([]float64, len(qp.InputX[0]))}
		qp.W = []float64{1}
	}
	problem := explicit.Problem{H: linalg.FromRows(qp.H), G: linalg.FromRows(qp.G), S: linalg.FromRows(qp.S), W: qp.W}
	if e.solution, err = explicit.Solve(ctx, problem, chosen.explicitOptions()...); err == nil {
		e.law, err = e.solution.Compile(ctx, e.inputZ, e.inputX)
	}
	if err != nil {
		return ExplicitSolution{}, classify(err)
	}
	if chosen.progress != nil {
		chosen.progress(e.Regions(), e.Regions())
	}
	return e, nil
}

func (s settings) explicitOptions() []explicit.Option {
	var options []explicit.Option
	if s.maxRegions != unset {
		options = append(options, explicit.MaxRegions(s.maxRegions))
	}
	if s.workers != 0 {
		options = append(options, explicit.Workers(s.workers))
	}
	if s.progress != nil {
		options = append(options, explicit.Progress(func(regions int) { s.progress(regions, 0) }))
	}
	return options
}

func (e ExplicitSolution) check() error {
	if e.inputZ == nil {
		return zeroValue("ExplicitSolution", "TubeSets.ExplicitSolution")
	}
	return nil
}

// Sets returns the sets that the solution was computed from.
func (e ExplicitSolution) Sets() TubeSets { return e.sets }

// Horizon returns N.
func (e ExplicitSolution) Horizon() int { return e.settings.horizon }

// Regions returns the number of regions.
func (e ExplicitSolution) Regions() int { return e.solution.Len() }

// Bytes returns the memory that the control law needs, with its search tree.
func (e ExplicitSolution) Bytes() int { return e.law.Bytes() }

// Region returns region i, counted from 0.
func (e ExplicitSolution) Region(i int) (Region, error) {
	if err := e.check(); err != nil {
		return Region{}, err
	}
	found, err := e.solution.Region(i)
	if err != nil {
		return Region{}, classify(err)
	}
	r := Region{Set: geom.Universe(len(found.Center)), Center: found.Center, Active: found.Active,
		Gain: linalg.Sum(linalg.Product(e.inputZ, found.Gain), e.inputX), Offset: linalg.Apply(e.inputZ, found.Offset)}
	p := e.sets.problem
	origin := p.parameterOrigin()
	r.Center = linalg.Plus(r.Center, origin)
	r.Offset = linalg.Plus(r.Offset, linalg.Minus(p.form.Origin.Input, linalg.Apply(r.Gain, origin)))
	if len(found.Facets) > 0 {
		r.Set, err = geom.FromHalfspaces(column(found.Facets, func(f explicit.Facet) []float64 { return f.Normal }),
			column(found.Facets, func(f explicit.Facet) float64 { return f.Offset + floats.Dot(f.Normal, origin) }))
	}
	return r, classify(err)
}

// Locate returns the number of a region that holds x, or ErrInfeasible.
func (e ExplicitSolution) Locate(x []float64) (int, error) {
	if err := e.check(); err != nil {
		return 0, err
	}
	if origin := e.sets.problem.parameterOrigin(); len(x) == len(origin) {
		x = linalg.Minus(x, origin)
	}
	i, err := e.solution.Locate(x)
	if errors.Is(err, explicit.ErrInfeasible) {
		return i, e.sets.infeasible(x, e.settings.horizon)
	}
	return i, classify(err)
}

// Parameters names the coordinates of the regions: the states x1, …, then with rates the last
// inputs u_last1, …, and then any setpoints r1, …. With a delay or V, the state is the predicted estimate.
func (e ExplicitSolution) Parameters() []string { return e.sets.problem.parameters() }

func (p Problem) parameters() []string {
	n, _ := p.Dims()
	names := slices.Concat(symbols("x", n), symbols("u_last", p.plannedStates()-n))
	if p.Tracks() {
		names = append(names, symbols("r", p.outputCount())...)
	}
	return names
}

// parameterOrigin returns the values of the parameters at the origin.
func (p Problem) parameterOrigin() []float64 {
	origin := p.form.StageOrigin()[:p.plannedStates()]
	if p.Tracks() {
		return slices.Concat(origin, p.form.Origin.Output)
	}
	return origin
}

// Controller returns the Explicit controller.
func (e ExplicitSolution) Controller() (Controller, error) {
	if err := e.check(); err != nil {
		return Controller{}, err
	}
	return (&core{sets: e.sets, law: e.law, settings: e.settings}).start()
}

// Table has a row for each region: its number, its counts of facets and of active limits,
// an interior point x1, …, and the input u1, … there.
func (e ExplicitSolution) Table() table.Table {
	_, m := e.sets.problem.Dims()
	count := e.Regions()
	facets, active, centers, inputs := make(
		[]int,
		count,
	), make(
		[]int,
		count,
	), make(
		[][]float64,
		count,
	), make(
		[][]float64,
		count,
	)
	for i := range count {
		r, err := e.solution.Region(i)
		if err != nil {
			continue // a row of missing values
		}
		facets[i] = len(r.Facets)
		active[i] = len(r.Active)
		centers[i] = linalg.Plus(r.Center, e.sets.problem.parameterOrigin())
		if u := make([]float64, m); e.law.Evaluate(u, r.Center) == nil {
			inputs[i] = linalg.Plus(u, e.sets.design.Origin.Input)
		}
	}
	return mustTable(fmt.Sprintf("Regions for N = %d", e.settings.horizon), slices.Concat(
		[]table.Column{indexColumn("region", count), table.Ints("facets", facets), table.Ints("active", active)},
		namedColumns(e.Parameters(), count, centers), vectorColumns("u", m, count, inputs))...)
}

// String summarises the solution in one line.
func (e ExplicitSolution) String() string {
	if e.check() != nil {
		return "ExplicitSolution (zero value)"
	}
	return fmt.Sprintf(
		"%s for horizon %d: %s; the control law takes %s%s",
		titled(
			"Explicit solution of problem",
			e.sets.problem.Name(),
		),
		e.settings.horizon,
		plural(e.Regions(), "region"),
		bytesText(e.Bytes()),
		e.sets.problem.caveat(". "),
	)
}
