package scaled

import (
	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
)

// The QP has the variables of package ocp, and a bound t on each ψ of each stage, which costs Price·t². Its rows are
//
//	f'yₖ + Σ_{j<k} Λ(k−1−j)[f]·tⱼ ≤ Room − Backoff      for the Index f of a limit,
//	±signal(yₖ) − tₖ[l] ≤ 0                              for each signal of each channel l.

// boundRow returns the row that keeps t above sign·signal at a stage.
func (d *Design) boundRow(stage, signal int, negative bool) activeset.Row {
	index := 2*signal - len(d.Total)
	if negative {
		index++
	}
	return activeset.Row{Stage: int32(stage), Index: int32(index)}
}

// signalOf returns the signal of a row, with its sign.
func (d *Design) signalOf(r activeset.Row) (signal int, sign float64) {
	limits := len(d.Total)
	if int(r.Index) < limits {
		return int(r.Index), 1
	}
	past := int(r.Index) - limits
	return limits + past>>1, float64(1 - 2*(past&1))
}

// lastStage returns the last stage of the rows, not counting the steady state, or −1.
func (d *Design) lastStage(rows []activeset.Row) int {
	last := -1
	for _, r := range rows {
		if stage := int(r.Stage); stage != d.Steady {
			last = max(last, stage)
		}
	}
	return last
}

// variables are those of the QP: the w of ocp.Start, the moves c about the gains of the Horizon, and t.
type variables struct {
	w, c, t []float64
	stages  int // t is zero from this stage on, up to the steady state
}

func newVariables(d *Design) variables {
	return variables{
		w: make([]float64, d.Horizon.Start.Size),
		c: make([]float64, d.Horizon.Stages*d.Horizon.Model.Inputs),
		t: make([]float64, (d.Steady+1)*len(d.scales)),
	}
}

func (v *variables) clear(d *Design) {
	r := len(d.scales)
	clear(v.w)
	clear(v.c)
	clear(v.t[:v.stages*r])
	clear(v.t[d.Steady*r:])
	v.stages = 0
}

func (v *variables) add(d *Design, other *variables) {
	r := len(d.scales)
	kernel.AddScaled(v.w, 1, other.w)
	kernel.AddScaled(v.c, 1, other.c)
	kernel.AddScaled(v.t, 1, other.t[:other.stages*r])
	kernel.AddScaled(v.t[d.Steady*r:], 1, other.t[d.Steady*r:])
	v.stages = max(v.stages, other.stages)
}

// setBounds clears the variables, and sets t to that of −Σ weightᵢ·rowᵢ.
func (v *variables) setBounds(d *Design, rows []activeset.Row, weights []float64) {
	v.clear(d)
	v.stages = d.lastStage(rows) + 1
	for slot, row := range rows {
		k, weight := int(row.Stage), weights[slot]/d.Price
		if signal, _ := d.signalOf(row); signal < len(d.Total) {
			response, first := d.weights(k, signal)
			floats.AddScaled(v.t[first:first+len(response)], -weight, response)
		} else {
			v.t[k*len(d.scales)+d.ChannelOf[signal]] += weight
		}
	}
}

// boundCost returns Price·|t|².
func (v *variables) boundCost(d *Design) float64 {
	r := len(d.scales)
	staged, steady := v.t[:v.stages*r], v.t[d.Steady*r:]
	return d.Price * (floats.Dot(staged, staged) + kernel.Dot(steady, steady))
}

// sweep forms the point z = −Σ weightᵢ·rowᵢ.
type sweep struct {
	d *Design
	variables
	moveCost float64   // of w and c
	gradient []float64 // the rows' part on (q̃₀, θ)
	first    []float64 // (q̃₀, θ) of the point
	y        []float64 // the rows on each stage, and then the point's plan; both from the first free stage on
	scratch  []float64
}

func newSweep(d *Design) *sweep {
	model := d.Horizon.Model
	return &sweep{
		d:         d,
		variables: newVariables(d),
		gradient:  make([]float64, model.States+model.Thetas),
		first:     make([]float64, model.States+model.Thetas),
		y:         make([]float64, (d.Steady+1)*model.Stage),
		scratch:   make([]float64, model.States),
	}
}

// combine is the backward half of a Riccati sweep, which begins in the tail. It sets the variables.
func (s *sweep) combine(rows []activeset.Row, weights []float64) {
	d, h := s.d, s.d.Horizon
	n, size := h.Model.States, h.Model.Stage
	s.setBounds(d, rows, weights)
	last := s.stages - 1 - d.Free()
	clear(s.y[:max(last+1, 0)*size+n])
	clear(s.gradient)
	for slot, row := range rows {
		k, weight := int(row.Stage), weights[slot]
		signal, sign := d.signalOf(row)
		if k >= d.Free() {
			kernel.AddScaled(s.gradient[n:], sign*weight, d.OnTheta[signal])
		}
		if k >= d.Free() && k != d.Steady {
			kernel.AddScaled(s.y[(k-d.Free())*size:], sign*weight, d.Rows[signal])
		}
	}
	for k := last; k >= h.Stages; k-- {
		d.tailT.Mul(s.scratch, s.y[k*size:])
		kernel.Copy(s.y[k*size:], s.scratch)
	}
	s.moveCost = h.Backward(s.y, s.c, min(last, h.Stages))
	kernel.Copy(s.gradient, s.y[:n])
	if len(s.w) > 0 {
		h.Start.BasisT.Mul(s.w, s.gradient)
		floats.Scale(-1, s.w)
		s.moveCost += kernel.Dot(s.w, s.w)
	}
}

// forward is Horizon.Forward, which goes on past the horizon with the tube's gain.
func (d *Design) forward(y, c []float64, k, moved int) {
	h := d.Horizon
	if k < h.Stages {
		h.Forward(y, c, k, moved)
		return
	}
	stage := y[k*h.Model.Stage:]
	h.Model.Tail.Closed.Mul(stage[h.Model.States:], stage)
}

// productsWith is the forward half. It sets products to those of the last combination with the rows.
func (s *sweep) productsWith(rows []activeset.Row, products []float64) {
	if len(rows) == 0 {
		return
	}
	d, h := s.d, s.d.Horizon
	n, size, r := h.Model.States, h.Model.Stage, len(d.scales)
	if len(s.w) > 0 {
		h.Start.Basis.Mul(s.first, s.w)
	}
	kernel.Copy(s.y, s.first[:n])
	moved := min(s.stages-d.Free(), h.Stages) - 1
	for k := range d.lastStage(rows) + 1 - d.Free() {
		d.forward(s.y, s.c, k, moved)
	}
	for slot, row := range rows {
		k := int(row.Stage)
		signal, sign := d.signalOf(row)
		var value float64
		if k >= d.Free() {
			value = kernel.Dot(d.OnTheta[signal], s.first[n:])
		}
		if k >= d.Free() && k != d.Steady {
			value += kernel.Dot(d.Rows[signal], s.y[(k-d.Free())*size:])
		}
		if signal < len(d.Total) {
			products[slot] = -value - d.tube(k, signal, s.t)
		} else {
			products[slot] = s.t[k*r+d.ChannelOf[signal]] - sign*value
		}
	}
}
