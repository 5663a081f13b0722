// Package nonlinear controls a plant that is given by formulas: it plans on the true dynamics, proves each plan,
// and falls back on the last proved one. The guarantee rests on the proof alone, which is in tube.go, rollout.go and
// terminal.go. The optimiser only proposes plans. docs/nonlinear.md derives the method.
//
// Nothing here is a deviation from an operating point. A stage is y = (s, u), where the planning state s is the state,
// followed with rates by the last input.
package nonlinear

import (
	"encoding/binary"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/dynamics"
	"github.com/tubempc/tubempc/internal/interval"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/ocp"
)

// Definition is a problem whose shapes have been checked. It must not change.
type Definition struct {
	Plant *dynamics.Plant
	// Sampling's Origin is the operating point.
	Sampling dynamics.Sampling
	Rates    bool
	// Weight is Σ of the stage cost (y − y_s)'Σ(y − y_s), about a steady state y_s.
	Weight *mat.Dense
	// Gain and CostToGo, if they are not nil, replace the terminal gain and cost.
	Gain, CostToGo *mat.Dense
	// Limits are rows on y. Box holds every (x, u) that keeps them.
	Limits ocp.Halfspaces
	Box    []interval.Interval
	// The disturbance on x⁺ is Center plus each of the Generators times a number in [−1, 1]. It may be zero.
	Center     []float64
	Generators [][]float64
	// Outputs is [C D]. A setpoint is for Outputs·((x, u) − the operating point), and SetpointWeight weighs its miss.
	Outputs, SetpointWeight *mat.Dense
	// Guess has the first inputs of a plan to start the search from. The last holds.
	Guess [][]float64
}

// Design is a Definition with its terminal set at the operating point. It is safe for concurrent use.
type Design struct {
	Definition
	Terminal *Terminal

	n, m, states, stage int       // the sizes of x, u, s and y
	scale               []float64 // of each entry of y
	rows                []row
	// The disturbance is Center, plus ± box on each state, plus the generators that lie along no axis.
	box     []float64
	oblique [][]float64

	// What is costly to find again. No result depends on what is here.
	mutex     sync.Mutex
	goals     map[string][]float64
	terminals map[string]*Terminal
	first     firstPlan
}

// row is a limit normal·y ≤ offset, scaled so that the range of y moves it by about 1.
type row struct {
	normal []float64
	offset float64
	// axis is the only entry of y in the row, and input the only entry of u if x has no part. Otherwise they are −1.
	axis, input int
	onState     bool // u has no part
}

// NewDesign finds the terminal set. Its error is a *TerminalError if there is none.
func NewDesign(definition Definition) (*Design, error) {
	d := &Design{Definition: definition, n: definition.Plant.States, m: definition.Plant.Inputs}
	d.states = d.n
	if d.Rates {
		d.states += d.m
	}
	d.stage = d.states + d.m
	d.scale = d.lift(d.Sampling.Scale)
	for i, normal := range d.Limits.Normals {
		d.rows = append(d.rows, d.newRow(normal, d.Limits.Offsets[i]))
	}
	d.box = make([]float64, d.n)
	for _, generator := range d.Generators {
		if i := onlyEntry(generator); i >= 0 {
			d.box[i] += math.Abs(generator[i])
		} else if !linalg.IsZero(generator) {
			d.oblique = append(d.oblique, generator)
		}
	}
	var err error
	d.Terminal, err = d.newTerminal(d.lift(d.Sampling.Origin))
	if err != nil && d.Plant.Period != 0 {
		// A delicate plant may have no room for the usual error of the integrator.
		const finer = 0.01
		d.Sampling.Tolerance = linalg.Times(finer, d.Sampling.Tolerance)
		d.Terminal, err = d.newTerminal(d.lift(d.Sampling.Origin))
	}
	return d, err
}

func (d *Design) newRow(normal []float64, offset float64) row {
	size := linalg.AbsDot(normal, d.scale)
	if room := offset - floats.Dot(normal, d.lift(d.Sampling.Origin)); onlyEntry(normal) < 0 || size == 0 {
		size = room // a rate may be limited far more tightly than its input
	}
	r := row{normal: linalg.Times(1/size, normal), offset: offset / size, axis: onlyEntry(normal), input: -1}
	r.onState = linalg.IsZero(normal[d.states:])
	if linalg.IsZero(normal[:d.n]) {
		r.input = onlyEntry(normal[d.states:])
	}
	return r
}

// room returns what y leaves of the limit.
func (r *row) room(y []float64) float64 {
	if r.axis >= 0 {
		return r.offset - r.normal[r.axis]*y[r.axis]
	}
	return r.offset - floats.Dot(r.normal, y[:len(r.normal)])
}

// onlyEntry returns the index of the one entry that is not zero, or −1.
func onlyEntry(v []float64) int {
	i := slices.IndexFunc(v, func(a float64) bool { return a != 0 })
	if i < 0 || !linalg.IsZero(v[i+1:]) {
		return -1
	}
	return i
}

// lift returns the stage for a steady (x, u), whose last input is u too.
func (d *Design) lift(point []float64) []float64 {
	return slices.Concat(point[:d.states], point[d.n:d.n+d.m])
}

// lower returns the (x, u) of a stage.
func (d *Design) lower(y []float64) []float64 { return slices.Concat(y[:d.n], y[d.states:d.stage]) }

// entry returns the index in a stage of entry j of (x, u).
func (d *Design) entry(j int) int {
	if j < d.n {
		return j
	}
	return j - d.n + d.states
}

// liftJacobian writes the plant's Jacobian into that of the planning state. The rest of that must be zero.
func (d *Design) liftJacobian(lifted, jacobian *mat.Dense) {
	for i := range d.n {
		from, to := jacobian.RawRowView(i), lifted.RawRowView(i)
		copy(to, from[:d.n])
		copy(to[d.states:], from[d.n:])
	}
	for i := d.n; i < d.states; i++ {
		lifted.Set(i, d.m+i, 1)
	}
}

// maxRemembered bounds the entries of each of a design's caches.
const maxRemembered = 1024

// remembered returns the value that a cache has for a key, after finding it if need be.
func remembered[Value any](d *Design, cache *map[string]Value, key []float64, find func() Value) Value {
	var name []byte
	for _, v := range key {
		name = binary.LittleEndian.AppendUint64(name, math.Float64bits(v))
	}
	d.mutex.Lock()
	value, ok := (*cache)[string(name)]
	d.mutex.Unlock()
	if ok {
		return value
	}
	value = find()
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if *cache == nil || len(*cache) >= maxRemembered {
		*cache = map[string]Value{}
	}
	(*cache)[string(name)] = value
	return value
}
