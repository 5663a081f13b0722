package formulate

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/riccati"
)

// Steady is the artificial steady state of Limon, Alvarado, Alamo and Camacho (2010): (x_s, u_s) = Basis·θ.
// θ is scaled so that the offset cost for a setpoint r is |θ − Target·r|² + r'·Residual·r.
// Since r is only in the cost, no change of it can lose feasibility.
type Steady struct {
	Basis, Target, Residual *mat.Dense
	// Fixed says that θ is no variable of the QP. The cost is then taken about the Reference, as in the textbooks.
	Fixed bool
}

// freeBasis returns the M of the QP, or nil if that has no θ.
func (s Steady) freeBasis() *mat.Dense {
	if s.Fixed {
		return nil
	}
	return s.Basis
}

// size returns the number of entries of the QP's θ.
func (s Steady) size() int {
	if s.freeBasis() == nil {
		return 0
	}
	return s.Basis.RawMatrix().Cols
}

const (
	// steadyShare is how much of each tightened limit a steady state may use.
	// Below 1 the terminal set has finitely many rows.
	steadyShare = 0.99
	// defaultOffsetWeight is the default T as a multiple of what it costs to move each output:
	// a plan then costs about 0.1% less than one to a fixed target, and the factors lose three digits.
	defaultOffsetWeight = 1000
	// Where the setpoint leaves the steady state open, openInputWeight times u_s'Ru_s prefers the least input, and
	// where that does too, openStateWeight times x_s'Px_s the least state. Both are too small to move a reachable
	// output.
	openInputWeight = 0.1
	openStateWeight = 1e-4
)

// steadyLimits returns the hard rows on θ alone.
func (d *Design) steadyLimits() (rows ocp.Halfspaces) {
	for i, l := range d.Limits {
		if part := ocp.ThetaPart(d.Steady.freeBasis(), d.Row(l)); !l.IsSoft() && !linalg.IsZero(part) {
			rows.Append(part, min(steadyShare*d.Offsets[i], d.Offsets[i]))
		}
	}
	return rows
}

var errSteady = fail(ocp.ErrNumerical, "the plant's steady states are too ill-conditioned to tell apart; "+
	"remove inputs or states that hardly act, or track without a setpoint by shifting the origin")

// findSteady computes the steady states, and the offset cost on them.
func (d *Design) findSteady() error {
	if !d.Tracking {
		return nil
	}
	law := lqr{d.CostToGo, d.LQR, d.cost}
	if d.P != nil {
		law, _ = d.solveLQR() // it has been solved once
	}
	_, m, size := d.Dims()
	basis := linalg.SteadyStates(d.a, d.b)
	stage, ok := riccati.Step(d.a, d.b, law.cost, law.P)
	if !ok || !hasShape(basis, size+m, m) {
		return errSteady
	}
	moveCost := linalg.BlockDiagonal(law.P, stage.S)
	basis = linalg.Repivoted(basis, moveCost)
	outputs := cleanProduct(d.plannedOutputs(), basis)
	weight := d.SetpointWeight
	if weight == nil {
		weight, ok = d.defaultWeight(outputs, linalg.Product(basis.T(), moveCost, basis))
		if !ok {
			return errSteady
		}
	}
	inputWeight := d.R
	if !linalg.Definite(inputWeight) {
		inputWeight = stage.S
	}

	// The offset cost is |Fθ − (T^½r, 0)|².
	weightRoot := paddedRoot(weight)
	f := ranked(
		cleanProduct(weightRoot, outputs),
		cleanProduct(
			paddedRoot(linalg.Scaled(openInputWeight, inputWeight)),
			linalg.Copy(basis.Slice(size, size+m, 0, m)),
		),
		cleanProduct(paddedRoot(linalg.Scaled(openStateWeight, law.P)), linalg.Copy(basis.Slice(0, size, 0, m))),
	)
	return d.scaleSteady(basis, f, weightRoot)
}

// ranked stacks blocks of rows, of which each later one sees only what the earlier ones leave open.
func ranked(first *mat.Dense, later ...*mat.Dense) *mat.Dense {
	f, seen := first, first
	for _, block := range later {
		if open := linalg.NullSpace(seen); open != nil {
			if directions := linalg.OrthonormalRows(cleanProduct(block, open).T()); directions != nil {
				f = stacked(f, linalg.Product(directions, block))
			}
		}
		seen = stacked(seen, block)
	}
	return f
}

// scaleSteady changes to the θ in which the offset cost |Fθ − (weightRoot·r, 0)|² is a plain sum of squares.
func (d *Design) scaleSteady(basis, f, weightRoot *mat.Dense) error {
	rows, m := f.Dims()
	p, _ := weightRoot.Dims()
	orthonormal := linalg.OrthonormalRows(f.T())
	if !hasShape(orthonormal, m, rows) {
		return errSteady
	}
	// F = Q·triangle, and the new θ is triangle times the old. A condition number would only reflect the units.
	var inverse mat.TriDense
	_ = inverse.InverseTri(mat.NewTriDense(m, mat.Upper, linalg.Product(orthonormal, f).RawMatrix().Data))
	if !linalg.Finite(&inverse) {
		return errSteady
	}
	target := linalg.Product(orthonormal.Slice(0, m, 0, p), weightRoot)
	missed := linalg.Sum(linalg.Padded(weightRoot, rows, p), linalg.Scaled(-1, linalg.Product(orthonormal.T(), target)))
	basis = cleanProduct(basis, linalg.Copy(&inverse))
	turn := d.limitedFirst(basis)
	d.Steady = Steady{
		Basis:    cleanProduct(basis, linalg.Copy(turn.T())),
		Target:   linalg.Product(turn, target),
		Residual: linalg.Product(missed.T(), missed),
		Fixed:    d.NoTerminal && d.SetpointWeight == nil,
	}
	return nil
}

// limitedFirst returns a rotation of θ whose last coordinates no limit sees. Their entries in the rows are then
// exact zeros. As rounding, they would cut an unbounded set far out, and the terminal set would never be complete.
func (d *Design) limitedFirst(basis *mat.Dense) *mat.Dense {
	_, m := basis.Dims()
	var parts [][]float64
	for _, row := range d.rows() {
		parts = append(parts, ocp.ThetaPart(basis, row))
	}
	if hasShape(linalg.OrthonormalRows(linalg.FromRows(parts)), m, m) {
		return linalg.Identity(m)
	}
	return linalg.OrthonormalRows(linalg.FromRows(append(parts, linalg.Rows(linalg.Identity(m))...)))
}

// defaultWeight returns a diagonal T for the outputs that are Tracked, or a multiple of the OutputWeight that is no
// less. Moving output i by 1 costs at least 1/(y G⁻¹ y'), for its row y and the cost θ'Gθ of a move.
func (d *Design) defaultWeight(outputs, moveCost *mat.Dense) (*mat.Dense, bool) {
	_, inverse, ok := linalg.Root(moveCost)
	if !ok {
		return nil, false
	}
	p, _ := outputs.Dims()
	weight := mat.NewDense(p, p, nil)
	for i, tracked := range d.Tracked() {
		reach := floats.Norm(linalg.Apply(inverse.T(), outputs.RawRowView(i)), 2)
		if tracked && reach > 0 {
			weight.Set(i, i, defaultOffsetWeight/(reach*reach))
		}
	}
	if d.OutputWeight == nil {
		return weight, true
	}
	var factor float64
	for i := range p {
		if own := d.OutputWeight.At(i, i); own > 0 {
			factor = max(factor, weight.At(i, i)/own)
			weight.Set(i, i, 0)
		}
	}
	return linalg.Sum(weight, linalg.Scaled(factor, d.OutputWeight)), true
}

// cleanProduct returns a·b with exact zeros where the terms cancel.
func cleanProduct(a, b *mat.Dense) *mat.Dense {
	rows := linalg.Rows(a)
	for i, row := range rows {
		rows[i] = ocp.ThetaPart(b, row)
	}
	return linalg.FromRows(rows)
}

// paddedRoot returns a square root of a semidefinite matrix, filled up with rows of zeros.
func paddedRoot(m mat.Matrix) *mat.Dense {
	size, _ := m.Dims()
	root, _ := linalg.SemidefiniteRoot(m)
	return linalg.Padded(root, size, size)
}

func stacked(top, bottom *mat.Dense) *mat.Dense {
	return linalg.FromRows(slices.Concat(linalg.Rows(top), linalg.Rows(bottom)))
}
