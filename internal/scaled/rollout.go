package scaled

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/activeset"
	"github.com/tubempc/tubempc/internal/kernel"
	"github.com/tubempc/tubempc/internal/ocp"
)

// rollout has the signals of one plan, and decides whether it keeps the limits for all time.
type rollout struct {
	d      *Design
	y      []float64 // the deviations from the steady state, from the first free stage on
	theta  []float64
	values []float64 // the signals of each stage
	psi    []float64 // the ψ of each stage
	// The stages before written have their signals, and those before stages their ψ too.
	written, stages int

	// The largest ψ of each channel: in the stages that are checked, in the last block, and above its steady value.
	peak, blockPeak, rise      []float64
	rises                      []float64 // how far each ψ is above its steady value
	magnitudes, reached, tubes []float64
}

func newRollout(d *Design) *rollout {
	model, r := d.Horizon.Model, len(d.scales)
	return &rollout{
		d:          d,
		y:          make([]float64, (d.Steady+1)*model.Stage),
		theta:      make([]float64, model.Thetas),
		values:     make([]float64, (d.Steady+1)*len(d.Rows)),
		psi:        make([]float64, (d.Steady+1)*r),
		peak:       make([]float64, r),
		blockPeak:  make([]float64, r),
		rise:       make([]float64, r),
		rises:      make([]float64, d.Steady*r),
		magnitudes: make([]float64, model.States),
		tubes:      make([]float64, d.End()*len(d.Total)),
		reached:    make([]float64, len(d.Total)),
	}
}

func (o *rollout) valuesAt(k int) []float64 { return o.values[k*len(o.d.Rows):][:len(o.d.Rows)] }

func (o *rollout) psiAt(k int) []float64 { return o.psi[k*len(o.peak):][:len(o.peak)] }

// measure sets the signals of stage k to base + Rows·y, and its ψ.
func (o *rollout) measure(k int, base, y []float64) {
	values := o.valuesAt(k)
	kernel.Copy(values, base)
	o.d.signals.MulAdd(values, y)
	o.setPsi(k, k+1)
}

// setPsi sets the ψ of some stages from their signals.
func (o *rollout) setPsi(from, to int) {
	signals, r := len(o.d.Rows), len(o.peak)
	for l := range r {
		first, count := o.d.First[l], o.d.First[l+1]-o.d.First[l]
		for k := from; k < to; k++ {
			var largest float64
			for _, v := range o.values[k*signals+first:][:count] {
				if v = math.Abs(v); v > largest {
					largest = v
				}
			}
			o.psi[k*r+l] = largest
		}
	}
}

// setDelayed measures the stages before the first free one, from the state and the inputs under way.
func (o *rollout) setDelayed(history []float64) {
	d, model := o.d, o.d.Horizon.Model
	if d.Free() == 0 {
		return
	}
	n, m := model.States, model.Inputs
	underWay := history[len(history)-d.Free()*m:]
	stage, next := o.y[:model.Stage], o.y[model.Stage:][:n]
	clear(stage)
	copy(stage, history[:len(history)-len(underWay)])
	for k := range d.Free() {
		copy(stage[n:], underWay[k*m:])
		o.measure(k, d.Constants, stage)
		model.Dynamics.Mul(next, stage)
		copy(stage, next)
	}
}

// begin starts on a new plan, whose θ and first N stages are written.
func (o *rollout) begin() {
	d := o.d
	o.stages = d.Free()
	o.written = 0
	steady := o.valuesAt(d.Steady)
	for i, constant := range d.Constants {
		steady[i] = constant + kernel.Dot(o.theta, d.OnTheta[i])
	}
	o.setPsi(d.Steady, d.Steady+1)
}

// extend measures the stages before until. Past the horizon the plan follows the gain.
func (o *rollout) extend(until int) {
	d, model := o.d, o.d.Horizon.Model
	steady, free, end := o.valuesAt(d.Steady), d.Free(), d.End()
	if known := min(until, o.written); o.stages < known {
		o.setPsi(o.stages, known)
		o.stages = known
	}
	for ; o.stages < until; o.stages++ {
		stage := o.y[(o.stages-free)*model.Stage:]
		if o.stages >= end {
			model.Tail.Closed.Mul(stage[model.States:], stage)
		}
		o.measure(o.stages, steady, stage)
	}
}

// excess returns how far the plan's tube passes limit f at stage k.
func (o *rollout) excess(k, f int) float64 {
	d := o.d
	return o.values[k*len(d.Rows)+f] + d.tube(k, f, o.psi) - d.Room[k*len(d.Total)+f]
}

// given reports whether no plan can change limit f at stage k.
func (d *Design) given(k, f int) bool { return k < d.Free() || k == d.Free() && d.OnState[f] }

// admits reports whether the hard limits that no plan can change hold, up to the rounding of a float32 state.
func (o *rollout) admits() bool {
	d := o.d
	o.extend(d.Free() + 1)
	for k := range d.Free() + 1 {
		for f, l := range d.Problem.Limits {
			kept := k < d.Free() && l.OnGivenInput
			if d.given(k, f) && !kept && l.Softness == 0 && o.excess(k, f) > ocp.StateRounding {
				return false
			}
		}
	}
	return true
}

// search is a search for the limit that a plan passes most.
type search struct {
	// Soft limits count if soft is set, unless they are among the working rows.
	soft    bool
	working []activeset.Row
	// The search stops with the first block that ends after the stage until, if it has found an excess by then.
	until int

	worst activeset.Row // its Stage is −1 until an excess is found
	// excess begins as the tolerance.
	excess float64
	// proved says that the tail test passed, so that no stage was left out.
	proved bool
}

func (s *search) isWorking(k, f int) bool {
	return slices.Contains(s.working, activeset.Row{Stage: int32(k), Index: int32(f)})
}

func (s *search) found() bool { return s.worst.Stage >= 0 }

// find goes through the steady state, the horizon, and then the tail block by block, until the tail test passes.
func (o *rollout) find(s *search) {
	d := o.d
	s.worst.Stage = -1
	for f := 0; f < len(d.Total) && len(o.theta) > 0; f++ {
		if d.Softness[f] == 0 || s.soft && !s.isWorking(d.Steady, f) {
			s.consider(d.Steady, f, o.excess(d.Steady, f))
		}
	}
	clear(o.peak)
	for from, to := 0, d.End(); to < d.Steady; from, to = to, to+BlockLength {
		o.extend(to)
		o.checkBlock(s, from, to)
		if s.found() && to > s.until {
			return
		}
		if s.proved = o.tailHolds(to); s.proved {
			return
		}
	}
}

func (s *search) consider(k, f int, excess float64) {
	if excess > s.excess {
		s.worst = activeset.Row{Stage: int32(k), Index: int32(f)}
		s.excess = excess
	}
}

// checkBlock works out the tube only where a cheaper bound on it leaves a limit in doubt.
func (o *rollout) checkBlock(s *search, from, to int) {
	d, r := o.d, len(o.peak)
	signals, limits := len(d.Rows), len(d.Total)
	for l := range r {
		var largest float64
		for at := from*r + l; at < to*r; at += r {
			if o.psi[at] > largest {
				largest = o.psi[at]
			}
		}
		o.blockPeak[l] = largest
		o.peak[l] = max(o.peak[l], largest)
	}
	if from == 0 && d.table.stages > 0 && !d.soft {
		o.checkHorizon(s)
		return
	}
	for f := range limits {
		soft := d.Softness[f] > 0
		if soft && (!s.soft || from > 0) {
			continue
		}
		tube, refined := kernel.Dot(o.peak, d.Total[f]), from == 0
		for k := max(from, d.Free()); k < to; k++ {
			room := d.Room[k*limits+f] - o.values[k*signals+f] + s.excess
			if tube > room && !refined {
				past := floats.Dot(d.Envelope[f][(d.Steady-from)*r:], o.psi[:from*r])
				tube = min(tube, past+kernel.Dot(o.blockPeak, d.Recent[f]))
				refined = true
			}
			if tube <= room || d.given(k, f) {
				continue
			}
			if !soft || !s.isWorking(k, f) {
				s.consider(k, f, o.excess(k, f))
			}
		}
	}
}

// checkHorizon is the first checkBlock for hard limits, with the table.
func (o *rollout) checkHorizon(s *search) {
	d := o.d
	signals, limits := len(d.Rows), len(d.Total)
	d.table.tubes.Mul(o.tubes, o.psi)
	for k := range d.End() {
		values, room := o.values[k*signals:][:limits], d.Room[k*limits:][:limits]
		for f, tube := range o.tubes[k*limits:][:limits] {
			if excess := values[f] + tube - room[f]; excess > s.excess && !d.given(k, f) {
				s.consider(k, f, excess)
			}
		}
	}
}

// tailHolds is the tail test. It reports whether every hard limit holds from stage m on.
func (o *rollout) tailHolds(m int) bool {
	d, r := o.d, len(o.peak)
	for i, v := range o.y[(m-d.Free())*d.Horizon.Model.Stage:][:len(o.magnitudes)] {
		o.magnitudes[i] = math.Abs(v)
	}
	d.reach.Mul(o.reached, o.magnitudes)
	steady, steadyPsi := o.valuesAt(d.Steady), o.psiAt(d.Steady)
	for f := range o.reached {
		o.reached[f] += steady[f] + kernel.Dot(steadyPsi, d.Total[f]) - d.Settled[f]
		if !(o.reached[f] <= 0) && d.Softness[f] == 0 {
			return false
		}
	}
	for l, psi := range steadyPsi {
		o.rise[l] = max(o.peak[l]-psi, 0)
	}
	var rises []float64
	for f, reached := range o.reached {
		if d.Softness[f] > 0 || reached+kernel.Dot(o.rise, d.Total[f]) <= 0 {
			continue
		}
		if rises == nil {
			rises = o.rises[:m*r]
			for at := 0; at < len(rises); at += r {
				for l, psi := range steadyPsi {
					rises[at+l] = max(o.psi[at+l]-psi, 0)
				}
			}
		}
		if reached+floats.Dot(d.Envelope[f][(d.Steady-m)*r:], rises)+kernel.Dot(o.rise, d.Rest[f]) > 0 {
			return false
		}
	}
	return true
}
