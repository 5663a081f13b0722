package realtime

import (
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/riccati"
	"github.com/tubempc/tubempc/internal/safe"
	"github.com/tubempc/tubempc/internal/tube"
)

var (
	// ErrInvalid marks an argument that makes no sense, such as a state with NaN or of the wrong size.
	ErrInvalid = ocp.ErrInvalid
	// ErrInfeasible means that no plan from the state keeps all limits.
	ErrInfeasible = ocp.ErrInfeasible
	// ErrFirstStage means that the first stage of Algorithm 1 has no solution at the state.
	ErrFirstStage = ocp.ErrFirstStage
	// ErrNumerical means that rounding kept a solver from reaching an answer.
	ErrNumerical = ocp.ErrNumerical
)

// Problem is the stage-wise QP of the package overview, without its horizon.
// Every limit must hold the origin in its interior.
type Problem struct {
	A, B mat.Matrix
	Q, R mat.Matrix
	// P is the terminal cost. Nil stands for the Riccati solution, with which
	// Safe can leave out the unconstrained tail of the horizon.
	P mat.Matrix
	// States and Inputs limit each stage, and Terminal the last state. A plan is sure to exist
	// at the next step only if, under the LQR gain, Terminal is invariant and keeps the other two.
	States, Inputs, Terminal geom.Polyhedron

	// Tube is Z, and Gain the K under which it is invariant. Without them q₀ = x.
	Tube geom.Sum
	Gain mat.Matrix
	// TubeFacets optionally lists the facets of Tube. A map of the first stage needs them.
	TubeFacets geom.Polyhedron
	// Disturbances optionally is the set, in state space, for which Tube is invariant.
	// With it, seeing that the last plan covers a state takes no search in Tube.
	Disturbances geom.Polyhedron
}

// Model is a checked Problem in flat form. It is immutable.
type Model struct {
	model        *ocp.Model
	tube         tube.Tube
	disturbances *ocp.Halfspaces
}

// NewModel checks and copies a problem.
func NewModel(p Problem) (*Model, error) {
	if err := p.checkShapes(); err != nil {
		return nil, err
	}
	qp := ocp.Definition{A: linalg.Copy(p.A), B: linalg.Copy(p.B)}
	qp.Cost = riccati.Cost{Q: linalg.Copy(linalg.Symmetric(p.Q)), R: linalg.Copy(linalg.Symmetric(p.R))}
	if err := p.stateCosts(&qp); err != nil {
		return nil, err
	}
	if err := p.stateLimits(&qp); err != nil {
		return nil, err
	}
	model, err := p.stateTube(&qp)
	if err != nil {
		return nil, err
	}
	if model.model, err = ocp.NewModel(qp); err != nil {
		return nil, err
	}
	return model, nil
}

func (p Problem) checkShapes() error {
	if linalg.Absent(p.A) || linalg.Absent(p.B) || linalg.Absent(p.Q) || linalg.Absent(p.R) {
		return fmt.Errorf("%w: give all of A, B, Q and R", ErrInvalid)
	}
	n, m := p.B.Dims()
	for _, want := range []struct {
		name          string
		matrix        mat.Matrix
		rows, columns int
	}{{"A", p.A, n, n}, {"B", p.B, n, m}, {"Q", p.Q, n, n}, {"R", p.R, m, m}, {"P", p.P, n, n}, {"Gain", p.Gain, m, n}} {
		if linalg.Absent(want.matrix) {
			continue
		}
		if rows, columns := want.matrix.Dims(); rows != want.rows || columns != want.columns || !linalg.Finite(want.matrix) {
			return fmt.Errorf("%w: %s needs %d rows of %d finite numbers", ErrInvalid, want.name, want.rows, want.columns)
		}
	}
	if p.States.Dim() != n || p.Terminal.Dim() != n || p.Inputs.Dim() != m {
		return fmt.Errorf("%w: States and Terminal need dimension %d and Inputs %d; geom.Universe stands for no limit", ErrInvalid, n, m)
	}
	for _, dim := range []int{p.Tube.Dim(), p.TubeFacets.Dim(), p.Disturbances.Dim()} {
		if dim != 0 && dim != n {
			return fmt.Errorf("%w: Tube, TubeFacets and Disturbances need dimension %d", ErrInvalid, n)
		}
	}
	if p.Tube.Dim() != 0 && linalg.Absent(p.Gain) {
		return fmt.Errorf("%w: a Tube needs its Gain", ErrInvalid)
	}
	return nil
}

func (p Problem) stateCosts(qp *ocp.Definition) (err error) {
	if qp.P, qp.LQR, err = riccati.Solve(qp.A, qp.B, qp.Cost); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if qp.Stationary = linalg.Absent(p.P); qp.Stationary {
		return nil
	}
	qp.P = linalg.Copy(linalg.Symmetric(p.P))
	if _, _, positive := linalg.Root(qp.P); !positive {
		return fmt.Errorf("%w: P is not positive definite", ErrInvalid)
	}
	return nil
}

func (p Problem) stateLimits(qp *ocp.Definition) error {
	n, m := p.B.Dims()
	return errors.Join(appendRows(&qp.Limits, "States", p.States, 0, m), appendRows(&qp.Limits, "Inputs", p.Inputs, n, 0),
		appendRows(&qp.Terminal, "Terminal", p.Terminal, 0, 0))
}

// appendRows adds a set's rows to dst, with the given numbers of zeros before and after each normal.
func appendRows(dst *ocp.Halfspaces, name string, set geom.Polyhedron, before, after int) error {
	h, err := ocp.HalfspacesOf(set)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	for i, normal := range h.Normals {
		if !(h.Offsets[i] > 0) || !linalg.AllFinite(linalg.Times(1/h.Offsets[i], normal)) {
			return fmt.Errorf("%w: %s must hold the origin in its interior, so every offset must be above zero", ErrInvalid, name)
		}
		dst.Append(slices.Concat(make([]float64, before), normal, make([]float64, after)), h.Offsets[i])
	}
	return nil
}

// stateTube returns a Model with all but its QP.
func (p Problem) stateTube(qp *ocp.Definition) (_ *Model, err error) {
	qp.Gain = linalg.Copy(p.Gain)
	if qp.Gain == nil {
		qp.Gain = qp.LQR
	}
	if p.Tube.Dim() == 0 {
		origin := make([]float64, p.States.Dim())
		if p.TubeFacets, err = geom.FromBounds(origin, origin); err != nil {
			return nil, err
		}
		if p.Tube, err = geom.SumOf(p.TubeFacets); err != nil {
			return nil, err
		}
		p.Disturbances = p.TubeFacets
	}
	model := &Model{tube: tube.Rigid{Z: p.Tube, Gain: qp.Gain}}
	qp.Z = model.tube.Start()
	if qp.ZFacets, err = ocp.HalfspacesOf(p.TubeFacets); err != nil {
		return nil, err
	}
	disturbances, err := ocp.HalfspacesOf(p.Disturbances)
	model.disturbances = &disturbances
	return model, err
}

func empty(what, source string) error {
	return fmt.Errorf("%w: the %s is empty; get one from %s", ErrInvalid, what, source)
}

func (model *Model) check() error {
	if model == nil || model.model == nil {
		return empty("Model", "NewModel")
	}
	return nil
}

// MaxHorizon is the longest horizon.
const MaxHorizon = ocp.MaxHorizon

// Horizon is a Model with its Riccati sweep factored for N stages. It is immutable.
type Horizon struct{ setup *safe.Setup }

// Horizon factors the model for plans of the given number of stages.
func (model *Model) Horizon(stages int) (*Horizon, error) {
	if err := model.check(); err != nil {
		return nil, err
	}
	h, err := model.model.Horizon(stages)
	if err != nil {
		return nil, err
	}
	return &Horizon{&safe.Setup{Horizon: h, Tube: model.tube, Disturbances: *model.disturbances}}, nil
}

func (h *Horizon) check() error {
	if h == nil || h.setup == nil {
		return empty("Horizon", "Model.Horizon")
	}
	return nil
}
