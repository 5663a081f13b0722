package ocp

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/riccati"
)

// Model is a Definition in flat form.
type Model struct {
	Definition
	States, Inputs, Stage int // n, m, and their sum
	Thetas                int // the size of θ
	// FreeStart is false if Z is {0}, so that q₀ = x.
	FreeStart bool

	Matrices                          // of every stage
	FinalWeight         kernel.Matrix // P
	TubeGain, SteadyMap kernel.Matrix // K and M
	Tail                Gains         // those of the LQR law

	TerminalRows, SteadyRows Block
	// Polish is the violation above which a plan is refined.
	Polish    float64
	Ellipsoid Ellipsoid
}

// Matrices are those of one stage.
type Matrices struct {
	Dynamics, DynamicsT kernel.Matrix // [A B] and its transpose
	Weight              kernel.Matrix // Σ = [Q S; S' R]
	StageRows           Block
}

// NewModel prepares a definition, which must not change afterwards.
func NewModel(d Definition) (*Model, error) {
	n, m := d.B.Dims()
	model := &Model{Definition: d, States: n, Inputs: m, Stage: n + m, FreeStart: !d.Z.IsOrigin()}
	var dynamics mat.Dense
	dynamics.Augment(d.A, d.B)
	model.Dynamics = kernel.NewMatrix(&dynamics)
	model.DynamicsT = kernel.NewMatrix(dynamics.T())
	model.Weight = kernel.NewMatrix(StageWeight(d.Cost))
	model.FinalWeight = kernel.NewMatrix(d.P)
	model.TubeGain = kernel.NewMatrix(d.Gain)
	if d.Steady != nil {
		_, model.Thetas = d.Steady.Dims()
		model.SteadyMap = kernel.NewMatrix(d.Steady)
	}
	last, ok := riccati.Step(d.A, d.B, d.Cost, d.P)
	if !ok {
		return nil, errSingularInput
	}
	last.P = d.P
	last.K = d.LQR
	model.Tail = model.newGains(last)
	model.setRows()
	model.Ellipsoid = model.newEllipsoid()
	return model, nil
}

var errSingularInput = fmt.Errorf("%w: R + B'PB is singular for this terminal cost, so some input costs nothing. "+
	"Give R a weight above zero, or leave P out", ErrInvalid)

// StageWeight returns Σ = [Q S; S' R].
func StageWeight(cost riccati.Cost) *mat.Dense {
	weight := linalg.BlockDiagonal(linalg.Symmetric(cost.Q), linalg.Symmetric(cost.R))
	if cost.S != nil {
		n, _ := cost.S.Dims()
		linalg.Place(weight, 0, n, cost.S)
		linalg.Place(weight, n, 0, cost.S.T())
	}
	return weight
}

// cancelledPart is the share of its terms below which an entry of M'a is zero:
// well above the rounding of M, and no limit that matters.
const cancelledPart = 1e-12

// ThetaPart returns M'a for a row a on (q, v), with exact zeros where the terms cancel.
func ThetaPart(steady *mat.Dense, a []float64) []float64 {
	if steady == nil {
		return nil
	}
	part := linalg.Apply(steady.T(), a)
	for j := range part {
		if math.Abs(part[j]) <= cancelledPart*linalg.AbsDot(a, mat.Col(nil, j, steady)) {
			part[j] = 0
		}
	}
	return part
}

// CheckState returns an error unless x has the given size and moderate entries.
func CheckState(x []float64, states int) error {
	if len(x) != states {
		return fmt.Errorf("%w: the state has %d entries, but the plant has %d states", ErrInvalid, len(x), states)
	}
	for i, v := range x {
		if !(math.Abs(v) <= kernel.MaxMagnitude) {
			return fmt.Errorf("%w: entry %d of the state is %g; give a finite number below %g",
				ErrInvalid, i+1, v, kernel.MaxMagnitude)
		}
	}
	return nil
}

// Input sets u = v + K(x − q) from the first stage (q, v) of a plan, as equation (3) splits it.
func (model *Model) Input(u, x, stage, scratch []float64) {
	if model.States == 2 && model.Inputs == 1 {
		u[0] = stage[2] + model.TubeGain.At(0, 0)*(x[0]-stage[0]) + model.TubeGain.At(0, 1)*(x[1]-stage[1])
		return
	}
	kernel.Difference(scratch[:model.States], x, stage)
	copy(u, stage[model.States:model.Stage])
	model.TubeGain.MulAdd(u, scratch)
}
