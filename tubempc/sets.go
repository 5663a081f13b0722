package tubempc

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/tubempc/table"
)

// TubeSets holds the gains and sets of a Problem. They do not depend on the start, and only
// the terminal set of a growing tube depends on the horizon.
//
// With rates, the gains, P and the constructions act on the state followed by the last input.
type TubeSets struct {
	handle
	problem Problem
	design  *formulate.Design
	// The sets in the plant's own states and inputs.
	tube                     geom.Sum
	states, inputs, terminal geom.Polyhedron
	// incomplete says why there is no terminal set and no QP. Only the sets of a Law can lack them.
	incomplete error
}

// TubeSets computes the gains, the tube, the tightened limits and the terminal set,
// and checks Assumption 2 of the paper.
func (p Problem) TubeSets() (TubeSets, error) {
	if err := p.check(); err != nil {
		return TubeSets{}, err
	}
	return p.tubeSets(nil)
}

// tubeSets tells progress, unless that is nil, how far the search for the gain of a scaled tube has come.
func (p Problem) tubeSets(progress func(done, total int)) (TubeSets, error) {
	if p.isProved() {
		return p.provedSets()
	}
	form := *p.form
	form.Progress = progress
	design, err := formulate.New(form, p.spec.N)
	if errors.Is(err, formulate.ErrTight) {
		return TubeSets{}, p.fitError(design)
	}
	return p.setsOf(design, err)
}

func (p Problem) setsOf(design *formulate.Design, err error) (TubeSets, error) {
	if err != nil {
		return TubeSets{}, classify(err)
	}
	n, m := p.Dims()
	s := TubeSets{problem: p, design: design, tube: design.Z.Set()}
	s.handle = parts.Hold(&parts.Parts{Spec: &design.Spec, Design: design})
	var errs [6]error
	s.states, errs[0] = tightened(design, formulate.StateSet, n)
	s.inputs, errs[1] = tightened(design, formulate.InputSet, m)
	s.terminal, errs[2] = design.TerminalSet()
	if p.isProved() {
		s.terminal, errs[2] = p.provedTerminal(n)
	}
	s.terminal, errs[5] = absolute(s.terminal, design.Origin.State)
	if !design.PlansOnState() {
		s.tube, errs[3] = design.Section(-1)
		if errs[3] == nil {
			s.tube, errs[4] = s.tube.Image(linalg.Padded(linalg.Identity(n), n, n+m))
		}
	}
	if err := errors.Join(errs[:]...); err != nil {
		return TubeSets{}, classify(err)
	}
	return s, nil
}

// plain reports whether the QP has the variables and the parameters of the paper's.
func (s TubeSets) plain() bool {
	return s.design.PlansOnState() && !s.design.Tracking && !s.design.DependsOnHorizon() && !s.design.HasSoftLimits()
}

// tightened returns what the tube leaves of one set of limits.
func tightened(design *formulate.Design, key string, dim int) (geom.Polyhedron, error) {
	var rows ocp.Halfspaces
	for i, l := range design.Limits {
		if l.Set == key {
			rows.Append(l.Normal, design.Offsets[i]+(l.Bound-l.Room))
		}
	}
	return rows.Set(dim)
}

// forHorizon returns the sets for another N.
func (s TubeSets) forHorizon(horizon int) (TubeSets, error) {
	design, err := s.design.ForHorizon(horizon)
	if design == s.design {
		return s, nil
	}
	return s.problem.setsOf(design, err)
}

func (s TubeSets) check() error {
	if s.design == nil {
		return zeroValue("TubeSets", "Problem.TubeSets")
	}
	return s.incomplete
}

// computed returns an empty value for the zero TubeSets.
func (s TubeSets) computed() *formulate.Computed {
	if s.design == nil {
		return &formulate.Computed{}
	}
	return &s.design.Computed
}

// Problem returns the problem that the sets belong to.
func (s TubeSets) Problem() Problem { return s.problem }

// K returns the tube gain.
func (s TubeSets) K() *mat.Dense { return linalg.Copy(s.computed().Gain) }

// TerminalGain returns the LQR gain, under which X_T is invariant. It is K unless the problem gives its own.
func (s TubeSets) TerminalGain() *mat.Dense { return linalg.Copy(s.computed().LQR) }

// P returns the terminal cost.
func (s TubeSets) P() *mat.Dense { return linalg.Copy(s.computed().CostToGo) }

// L returns the observer's gain, or nil if the problem has no V.
func (s TubeSets) L() *mat.Dense { return linalg.Copy(s.computed().Observer.Gain) }

// EstimationError returns the set in which x − x̂ stays once it is there. It is the zero Sum if the problem has no V.
func (s TubeSets) EstimationError() geom.Sum { return s.computed().Observer.Error }

// Tube returns Z, which is robustly invariant under K and within ε of the minimal such set: the state lies in q ⊕ Z.
// A growing tube tends to it. With a delay or V, it includes what those add.
func (s TubeSets) Tube() geom.Sum { return s.tube }

// Section returns the set in which the stacked (x, u) lies about the nominal (q, v) of a stage of a plan.
// It is the same for every stage of a rigid tube. A negative stage stands for the long run.
func (s TubeSets) Section(stage int) (geom.Sum, error) {
	if err := s.check(); err != nil {
		return geom.Sum{}, err
	}
	if stage > maxHorizon {
		return geom.Sum{}, fail(ErrLimit, "stage %d is past the longest horizon, %d; give −1 for the long run",
			stage, maxHorizon)
	}
	section, err := s.design.Section(stage)
	return section, classify(err)
}

// TubeFacets returns the set of TubeConstruction by its facets, or false if Z stays implicit:
// if they are too many, or the tube grows.
func (s TubeSets) TubeFacets() (geom.Polyhedron, bool) {
	return s.computed().ZFacets, s.computed().ZFacets.Dim() != 0
}

// TubeConstruction returns Z with its terms, α and partial sums, without what a delay or V adds to the limits.
func (s TubeSets) TubeConstruction() geom.MinimalInvariantSet { return s.computed().Z }

// States returns X ⊖ Z, row for row.
func (s TubeSets) States() geom.Polyhedron { return s.states }

// Inputs returns U ⊖ KZ, row for row.
func (s TubeSets) Inputs() geom.Polyhedron { return s.inputs }

// Terminal returns X_T, the maximal invariant set within the tightened limits, without redundant rows.
// With rates or setpoints, it is the part where the last input and the steady state are the Origin's.
// With no terminal set, it is the tightened limits on the state.
func (s TubeSets) Terminal() geom.Polyhedron { return s.terminal }

// TerminalConstruction returns X_T with its iterates, about the problem's Origin. With setpoints, the m variables of
// the steady state follow the state. It is the zero value if the problem gives its own terminal set, or has none.
func (s TubeSets) TerminalConstruction() geom.MaximalInvariantSet { return s.computed().Maximal }

// MaxDisturbanceScale returns the multiple of W, and of V with it, at which the tube would use up a limit, to within ε.
func (s TubeSets) MaxDisturbanceScale() float64 {
	if s.design == nil {
		return math.Inf(1)
	}
	if s.design.IsScaled() {
		return s.design.Fit.LargestDisturbance()
	}
	_, scale := s.design.Tightest()
	return scale
}

// Table lists each limit with the room that it leaves the problem's Origin, and what the tube takes of that.
func (s TubeSets) Table() table.Table {
	list := s.Limits()
	return mustTable("What the tube takes of each limit",
		table.Strings("set", column(list, func(l Limit) string { return l.Set })),
		table.Strings("limit", column(list, func(l Limit) string { return l.Text })).
			WithLabels(column(list, func(l Limit) string { return l.Label })),
		table.Floats("available", column(list, func(l Limit) float64 { return l.Room })).WithScale(0),
		table.Floats("tube", column(list, func(l Limit) float64 { return l.Margin })).WithScale(0),
		table.Floats("left", column(list, func(l Limit) float64 { return l.Room - l.Margin })).WithScale(0),
		table.Floats("share", column(list, func(l Limit) float64 { return l.Margin / l.Room })).AsPercent())
}
