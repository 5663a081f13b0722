package nonlinear

import (
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/kernel"
)

// policy is the feedback u = vₖ + Kₖ(s − qₖ) about the stages yₖ = (qₖ, vₖ), and then the terminal law.
type policy struct {
	terminal *Terminal
	// stages has y₀ to y_N, and gains K₀ to K_N row by row. The last of each are those of the terminal law.
	stages, gains []float64
}

// plan is a policy that follows the plant, with its tube.
type plan struct {
	policy
	slopes []float64 // the Jacobians of stages 0 to N − 1
	// remainders has the bound on what each of those leaves out.
	remainders []float64
	substeps   []int
	// radii has the box about each stage that holds the tube.
	radii []float64
	// margins has what the tube takes of each limit at stages 0 to N, and end of each terminal row.
	// later has what the tube would take if it began one stage later.
	margins, later, end []float64
	cost                float64
	// excess is the most by which the tube passes a limit or a terminal row.
	excess float64
	// enclosed says that the tube has been shown to hold the true plant.
	enclosed bool
}

// proved reports whether the policy keeps every limit for all time, from its first state.
func (p *plan) proved() bool { return p.enclosed && p.excess <= 0 }

func (d *Design) newPolicy(horizon int) policy {
	return policy{
		terminal: d.Terminal,
		stages:   make([]float64, (horizon+1)*d.stage),
		gains:    make([]float64, (horizon+1)*d.m*d.states),
	}
}

func (d *Design) newPlan(horizon int) *plan {
	return &plan{
		policy:     d.newPolicy(horizon),
		slopes:     make([]float64, horizon*d.states*d.stage),
		remainders: make([]float64, horizon*d.n),
		substeps:   make([]int, horizon),
		radii:      make([]float64, (horizon+1)*d.stage),
		margins:    make([]float64, (horizon+1)*len(d.rows)),
		later:      make([]float64, (horizon+1)*len(d.rows)),
		end:        make([]float64, len(d.Terminal.Rows)),
	}
}

func (p *policy) set(from *policy) {
	p.terminal = from.terminal
	copy(p.stages, from.stages)
	copy(p.gains, from.gains)
}

func (p *plan) set(from *plan) {
	p.policy.set(&from.policy)
	copy(p.slopes, from.slopes)
	copy(p.remainders, from.remainders)
	copy(p.substeps, from.substeps)
	copy(p.radii, from.radii)
	copy(p.margins, from.margins)
	copy(p.later, from.later)
	p.end = append(p.end[:0], from.end...)
	p.cost = from.cost
	p.excess = from.excess
	p.enclosed = from.enclosed
}

// stageOf returns stage k of a list that is laid out as the stages are.
func (d *Design) stageOf(list []float64, k int) []float64 { return list[k*d.stage:][:d.stage] }

func (d *Design) gainOf(p *policy, k int) []float64 { return p.gains[k*d.m*d.states:][:d.m*d.states] }

func (d *Design) rowsOf(list []float64, k int) []float64 { return list[k*len(d.rows):][:len(d.rows)] }

// jacobianOf points view at the Jacobian of stage k, and returns it.
func (d *Design) jacobianOf(view *mat.Dense, p *plan, k int) *mat.Dense {
	raw := view.RawMatrix()
	raw.Data = p.slopes[k*d.states*d.stage:][:d.states*d.stage]
	view.SetRawMatrix(raw)
	return view
}

// feedback sets the input of y to v + K(s − q), about the stage (q, v).
func (d *Design) feedback(y, about, gain []float64) {
	for i := range d.m {
		var sum float64
		for j, k := range gain[i*d.states:][:d.states] {
			sum += k * (y[j] - about[j])
		}
		y[d.states+i] = about[d.states+i] + sum
	}
}

// follow sets stage k of a policy to the terminal law, at the state that it has.
func (d *Design) follow(p *policy, k int) {
	copy(d.gainOf(p, k), p.terminal.Gain.RawMatrix().Data)
	d.feedback(d.stageOf(p.stages, k), p.terminal.Steady, d.gainOf(p, k))
}

// reach returns row·(s − s_s), which is at most 1 for each row within the terminal set.
func (t *Terminal) reach(row, s []float64) (sum float64) {
	for j, a := range row {
		sum += a * (s[j] - t.Steady[j])
	}
	return sum
}

// quadratic returns e'·weight·e.
func quadratic(weight *mat.Dense, e []float64) (sum float64) {
	for i, v := range e {
		sum += v * kernel.Dot(e, weight.RawRowView(i))
	}
	return sum
}
