package formulate

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// The controller plans for a sequence of measured disturbances that it knows some steps ahead, and holds after that.
// The sequence stays within the range, its last value moves by at most the change Δ, and its error is part of W.
//
// Each stage is planned about (X_d, U_d)·d, the steady state that holds the outputs against its d. When a step reveals
// a Δ, the state about that jumps by JΔ at the first stage that had no forecast, and the tube gain brings it back.
// So each later stage gives up what the jumps to come can add. docs/preview.md has the proof.

// Forecast says what a controller is told ahead.
type Forecast struct {
	// Taken says that the controller takes forecasts at all.
	Taken bool
	// Steps counts the values of each signal, from the present one on. Less than 1 stands for all that a plan can use.
	Steps int
	// Bd and Dd are both nil, or both there.
	Bd, Dd *mat.Dense
	// The bounds on d, or nil for none.
	Lower, Upper, Change, Error []float64
}

// Disturbances returns the number of measured disturbances.
func (f *Forecast) Disturbances() int {
	if f.Bd == nil {
		return 0
	}
	return f.Bd.RawMatrix().Cols
}

// Bounded reports whether the limits are tightened for d.
func (f *Forecast) Bounded() bool { return f.Lower != nil }

// Told returns the number of values of each signal that a controller is told. A plan begins after the delay.
func (s *Spec) Told(horizon int) int {
	usable := s.Delay + horizon + 1
	if s.Forecast.Steps < 1 {
		return usable
	}
	return min(s.Forecast.Steps, usable)
}

// AddForecastError makes Bd times the error of the forecasts a part of W.
func (s *Spec) AddForecastError() error {
	f := &s.Forecast
	var columns [][]float64
	var bounds []float64
	for j, bound := range f.Error {
		if bound > 0 {
			columns = append(columns, mat.Col(nil, j, f.Bd))
			bounds = append(bounds, bound)
		}
	}
	if bounds == nil {
		return nil
	}
	box, err := geom.FromBounds(linalg.Times(-1, bounds), bounds)
	if err != nil {
		return err
	}
	s.E, s.W, err = s.besideW(linalg.FromRows(columns).T(), box)
	return err
}

// findRejection computes (X_d, U_d).
func (d *Design) findRejection() error {
	f := &d.Forecast
	if f.Bd == nil {
		return nil
	}
	n, m, size := d.Dims()
	d.Rejection = mat.NewDense(size+m, f.Disturbances(), nil)
	for j := range f.Disturbances() {
		direct := mat.Col(nil, j, f.Dd)
		steady, ok := d.SteadyAgainst(mat.Col(nil, j, f.Bd), direct)
		if !ok {
			return fail(ErrAssumption, "no input holds the plant steady against the measured disturbance d%d, "+
				"as that drives a mode that the inputs do not reach. Remove that state, or give it an input", j+1)
		}
		if d.Rates {
			steady = append(steady, steady[n:]...)
		}
		if d.Tracking { // where the inputs cannot hold all outputs, the weight of the setpoint decides
			left := linalg.Plus(linalg.Apply(d.plannedOutputs(), steady), direct)
			floats.Sub(steady, linalg.Apply(d.Steady.Basis, linalg.Apply(d.Steady.Target, left)))
		}
		d.Rejection.SetCol(j, steady)
	}
	return nil
}

// UnheldOutputs returns what is left of y, for each d, at the steady state that holds it as far as the inputs can.
func (d *Design) UnheldOutputs() *mat.Dense {
	return linalg.Sum(linalg.Product(d.plannedOutputs(), d.Rejection), d.Forecast.Dd)
}

// OnDisturbance returns what a limit's left side is, for each d, at that steady state.
func (d *Design) OnDisturbance(l Limit) []float64 {
	return linalg.Plus(linalg.Apply(d.Rejection.T(), d.Row(l)), l.Disturbance)
}

// stepResponse returns Bd + A·Bd + …, with the given number of terms.
func (s *Spec) stepResponse(terms int) *mat.Dense {
	n, _, _ := s.Dims()
	sum := mat.NewDense(n, s.Forecast.Disturbances(), nil)
	for range terms {
		sum = linalg.Sum(s.Forecast.Bd, linalg.Product(s.A, sum))
	}
	return sum
}

// jump returns J, and the stage whose state it moves. If the forecast ends within the delay, that is the first.
func (d *Design) jump() (j *mat.Dense, stage int) {
	_, _, size := d.Dims()
	count := d.Forecast.Disturbances()
	stage = d.Told(d.Horizon) - 1 - d.Delay
	j = linalg.Padded(d.stepResponse(-stage), size, count)
	j.Sub(j, d.Rejection.Slice(0, size, 0, count))
	return j, max(stage, 0)
}

// unseenMargins returns what each limit gives up at every stage, for the part of d that no plan sees:
// its error in the outputs, and its changes after the forecast ends but before the delay does.
func (d *Design) unseenMargins() []float64 {
	f := &d.Forecast
	margins := make([]float64, len(d.Limits))
	if !f.Bounded() {
		return margins
	}
	for i, l := range d.Limits {
		margins[i] = linalg.AbsDot(l.Disturbance, f.Error)
	}
	response := d.stepResponse(0)
	for step := d.Delay; step >= d.Told(d.Horizon); step-- {
		for i, l := range d.Limits {
			margins[i] += linalg.AbsDot(linalg.Plus(linalg.Apply(response.T(), l.State), l.Disturbance), f.Change)
		}
		response = linalg.Sum(f.Bd, linalg.Product(d.A, response))
	}
	return margins
}

// ForecastMargins has two ways to tighten each limit, by stage, for a d that is not yet told. Each is safe by itself.
type ForecastMargins struct {
	// FromLast is added to what the last told d takes of a limit. It grows without end.
	FromLast [][]float64
	// OverRange holds for any d in the range.
	OverRange [][]float64
}

// ForecastMargins returns those for the stages 0 to last. They are zeros without bounds on d.
func (d *Design) ForecastMargins(last int) (margins ForecastMargins) {
	for range last + 1 {
		margins.FromLast = append(margins.FromLast, make([]float64, len(d.Limits)))
		margins.OverRange = append(margins.OverRange, make([]float64, len(d.Limits)))
	}
	f := &d.Forecast
	if !f.Bounded() {
		return margins
	}
	response, first := d.jump()
	closed := d.ClosedLoop(d.Gain)
	var steady, onState [][]float64
	for i, l := range d.Limits {
		steady = append(steady, d.OnDisturbance(l))
		onState = append(onState, underGain(d.Row(l), d.Gain))
		for k := range min(first, last) + 1 {
			margins.OverRange[k][i] = f.mostOverRange(steady[i])
		}
	}
	for k := first + 1; k <= last; k++ {
		for i := range d.Limits {
			transient := linalg.Apply(response.T(), onState[i])
			whole := linalg.Plus(steady[i], transient)
			margins.FromLast[k][i] = margins.FromLast[k-1][i] + linalg.AbsDot(whole, f.Change)
			margins.OverRange[k][i] = margins.OverRange[k-1][i] + linalg.AbsDot(transient, f.Change)
		}
		response = linalg.Product(closed, response)
	}
	return margins
}

// LastToldStage returns the last stage of a plan whose d is told.
func (d *Design) LastToldStage() int { return max(d.Told(d.Horizon)-1-d.Delay, 0) }

func (f *Forecast) mostOverRange(row []float64) (most float64) {
	for j, a := range row {
		most += max(a*f.Lower[j], a*f.Upper[j])
	}
	return most
}

const (
	// settledResponse is the share of its peak below which the response to a jump no longer adds to a margin.
	// What is left is far within the 1% of each limit that steady states keep clear of.
	settledResponse = 1e-9
	// maxSettlingSteps bounds that sum, for a pole within about 2e-5 of 1.
	maxSettlingSteps = 1_000_000
)

// fixedForecastMargins returns the part of the long run's margins that no tube gain changes.
func (d *Design) fixedForecastMargins() []float64 {
	margins := d.unseenMargins()
	for i := 0; i < len(margins) && d.Forecast.Bounded(); i++ {
		margins[i] += d.Forecast.mostOverRange(d.OnDisturbance(d.Limits[i]))
	}
	return margins
}

// ForTuning returns all that disturbs the planning state in the long run, the jumps of d too, and what each limit
// gives up whatever the tube gain. The design need only have its Gains.
func (d *Design) ForTuning(horizon int) (disturbance geom.Sum, taken []float64, err error) {
	if disturbance, err = d.PlannedDisturbance(); err != nil {
		return disturbance, nil, err
	}
	if taken, err = d.FixedMargins(); err != nil || !d.Forecast.Bounded() {
		return disturbance, taken, err
	}
	d.Horizon = horizon
	if err := run(d.findSteady, d.findRejection); err != nil {
		return disturbance, nil, err
	}
	floats.Add(taken, d.fixedForecastMargins())
	jump, _ := d.jump()
	disturbance, err = d.plusChanges(disturbance, jump)
	return disturbance, taken, err
}

// longRunForecastMargins returns what each limit gives up to d in the long run.
func (d *Design) longRunForecastMargins() []float64 {
	f := &d.Forecast
	margins := d.fixedForecastMargins()
	if !f.Bounded() || len(margins) == 0 {
		return margins
	}
	var onState [][]float64
	for _, l := range d.Limits {
		onState = append(onState, underGain(d.Row(l), d.Gain))
	}
	rows, closed := linalg.FromRows(onState), d.ClosedLoop(d.Gain)
	response, _ := d.jump()
	_, _, size := d.Dims()
	peaks := make([]float64, size)
	settled := false
	for step := 0; !settled && step < maxSettlingSteps; step++ {
		for i, transient := range linalg.Rows(linalg.Product(rows, response)) {
			margins[i] += linalg.AbsDot(transient, f.Change)
		}
		settled = true
		for i := range peaks {
			now := linalg.AbsDot(response.RawRowView(i), f.Change)
			peaks[i] = math.Max(peaks[i], now)
			settled = settled && now <= settledResponse*peaks[i]
		}
		response = linalg.Product(closed, response)
	}
	return margins
}

// terminalDisturbance returns the set by which a step can move the last state of a shifted plan.
func (d *Design) terminalDisturbance() (geom.Sum, error) {
	own, err := d.Tube.TerminalDisturbance(d.Horizon)
	f := &d.Forecast
	if err != nil || !f.Bounded() {
		return own, err
	}
	jump, stage := d.jump()
	var decay mat.Dense
	decay.Pow(d.ClosedLoop(d.Gain), d.Horizon-stage)
	return d.plusChanges(own, linalg.Product(&decay, jump))
}

// plusChanges returns the sum of a set and gain·Δ, over the changes Δ of d.
func (d *Design) plusChanges(set geom.Sum, gain mat.Matrix) (geom.Sum, error) {
	changes, err := geom.FromBounds(linalg.Times(-1, d.Forecast.Change), d.Forecast.Change)
	if err != nil {
		return set, err
	}
	jumps, err := imageOf(gain, changes)
	if err != nil {
		return set, err
	}
	return geom.SumOf(set, jumps)
}
