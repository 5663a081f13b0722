package ocp

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/linalg"
)

// Ellipsoid tells where the tail of a plan begins. The sets q̃'Gq̃ ≤ ρ² are invariant under the LQR law.
// From one that keeps every stage's rows and the terminal rows, that law keeps them for good.
type Ellipsoid struct {
	Shape kernel.Matrix // G
	// The largest such ρ is the least entry of Radii − OnTheta·θ. There is none if that is negative.
	Radii   kernel.Bounds
	OnTheta kernel.Matrix
}

// underLQR returns the stage rows and the terminal rows as rows on q̃ under the LQR law,
// with their least offsets and their parts on θ.
func (model *Model) underLQR() (rows Halfspaces, onTheta [][]float64) {
	n := model.States
	for i, a := range model.StageRows.Rows {
		least := math.Inf(1)
		for _, offsets := range model.StageRows.Offsets {
			least = min(least, offsets[i])
		}
		rows.Append(linalg.Plus(a[:n], linalg.Apply(model.LQR.T(), a[n:])), least)
	}
	for i, a := range model.TerminalRows.Rows {
		rows.Append(a, model.TerminalRows.Offsets[0][i])
	}
	return rows, slices.Concat(model.StageRows.OnTheta, model.TerminalRows.OnTheta)
}

func (model *Model) newEllipsoid() Ellipsoid {
	rows, onTheta := model.underLQR()
	shape := model.P
	if !model.Stationary { // the terminal cost of another P needs every stage, so nothing is left out
		noTheta := kernel.FromRows([][]float64{make([]float64, model.Thetas)}, model.Thetas)
		return Ellipsoid{kernel.NewMatrix(shape), kernel.NewBounds([]float64{-1}), noTheta}
	}
	inverse := inverseRoot(shape)
	if inverse == nil && rows.Normals != nil {
		// A level set of a singular P is unbounded. The sum of the rows' squares over all later stages falls too.
		normals := linalg.FromRows(rows.Normals)
		closed := linalg.Sum(model.A, linalg.Product(model.B, model.LQR))
		shape = linalg.Lyapunov(closed, linalg.Product(normals.T(), normals))
		inverse = inverseRoot(shape)
	}
	var radii []float64
	var scaled, whitened [][]float64
	if inverse != nil && rows.Normals != nil {
		whitened = linalg.Rows(linalg.Product(linalg.FromRows(rows.Normals), inverse))
	}
	for i := range rows.Normals {
		// The largest value of a'q on q'Gq ≤ 1 is √(a'G⁻¹a), and at most 1 if G includes aa'.
		reach := 1.0
		if inverse != nil {
			reach = max(floats.Norm(whitened[i], 2), math.SmallestNonzeroFloat32)
		}
		radii = append(radii, rows.Offsets[i]/reach)
		scaled = append(scaled, linalg.Times(1/reach, onTheta[i]))
	}
	return Ellipsoid{kernel.NewMatrix(shape), kernel.NewBounds(radii), kernel.FromRows(scaled, model.Thetas)}
}

// inverseRoot returns U⁻¹ for m = U'U, or nil unless m is definite beyond rounding.
func inverseRoot(m *mat.Dense) *mat.Dense {
	if !linalg.Definite(m) {
		return nil
	}
	_, inverse, _ := linalg.Root(m)
	return inverse
}

// Level returns the largest ρ² for θ, or −1 if there is none.
func (e *Ellipsoid) Level(theta []float64) float64 {
	radius := -e.OnTheta.Excess(theta, e.Radii)
	if radius < 0 {
		return -1
	}
	return radius * radius
}
