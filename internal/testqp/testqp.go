// Package testqp lets a test write a QP down term by term, as a paper states it, and solves it densely.
// The variables z end with a 1, so that every signal is a matrix times z.
package testqp

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/qp"
)

// QP is a problem that is being written down.
type QP struct {
	size, used int
	hessian    *mat.Dense
	rows       [][]float64
	offsets    []float64
}

// New returns a QP with room for some variables, slacks included.
func New(variables int) *QP {
	return &QP{size: variables + 1, hessian: mat.NewDense(variables+1, variables+1, nil)}
}

// Variables returns a signal of count new variables.
func (p *QP) Variables(count int) *mat.Dense {
	signal := mat.NewDense(count, p.size, nil)
	linalg.Place(signal, 0, p.used, linalg.Identity(count))
	p.used += count
	return signal
}

// Constant returns a signal that is v.
func (p *QP) Constant(v []float64) *mat.Dense {
	signal := mat.NewDense(len(v), p.size, nil)
	signal.SetCol(p.size-1, v)
	return signal
}

// AddCost adds left'·weight·right to the cost.
func (p *QP) AddCost(left, weight, right mat.Matrix) {
	p.hessian.Add(p.hessian, linalg.Product(left.T(), weight, right))
}

// Limit asks for normal'signal ≤ bound. With a weight above zero that may be passed, for weight × excess².
func (p *QP) Limit(signal mat.Matrix, normal []float64, bound, weight float64) {
	row := linalg.Apply(signal.T(), normal)
	if weight > 0 {
		slack := p.Variables(1)
		p.AddCost(slack, linalg.Identity(1), slack)
		row = linalg.Minus(row, linalg.Times(1/math.Sqrt(weight), slack.RawRowView(0)))
	}
	p.rows = append(p.rows, row)
	p.offsets = append(p.offsets, bound-row[p.size-1])
}

// Optimum is a solution.
type Optimum struct {
	Cost float64
	// Active counts the rows that hold with equality.
	Active int
	z      []float64
}

// Value returns that of a signal.
func (o Optimum) Value(signal mat.Matrix) []float64 { return linalg.Apply(signal, o.z) }

// Solve returns the optimum, or an error of package qp.
func (p *QP) Solve() (Optimum, error) {
	full := linalg.Copy(linalg.Symmetric(p.hessian))
	var rows [][]float64
	for _, row := range p.rows {
		rows = append(rows, row[:p.used])
	}
	hessian := linalg.Symmetric(full.Slice(0, p.used, 0, p.used))
	result, err := qp.Solve(hessian, full.RawRowView(p.size - 1)[:p.used], rows, p.offsets)
	z := make([]float64, p.size)
	copy(z, result.Z)
	z[p.size-1] = 1
	return Optimum{Cost: linalg.Quadratic(full, z), Active: len(result.Active), z: z}, err
}

// Minus returns a − b.
func Minus(a, b mat.Matrix) *mat.Dense { return linalg.Sum(a, linalg.Scaled(-1, b)) }

// Stack returns signals one below the other.
func Stack(signals ...*mat.Dense) *mat.Dense {
	var rows [][]float64
	for _, signal := range signals {
		rows = slices.Concat(rows, linalg.Rows(signal))
	}
	return linalg.FromRows(rows)
}
