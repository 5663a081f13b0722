package identify

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/internal/linalg"
)

// Log is one run of a plant: the state at each step, and the input given there. The last input may be left out.
// NaN marks a missing value.
type Log struct {
	States, Inputs [][]float64
	// Disturbances has the measured d beside each input. It is read only if the plant has a Bd.
	Disturbances [][]float64
	// A log from a file has its Path, the line of each row, and the Period of its clock if it has one.
	Path   string
	Lines  []int
	Period float64
}

// place says where a row is, for messages.
func (l *Log) place(row int) string {
	if len(l.Lines) == len(l.States) {
		return fmt.Sprintf("line %d of %s", l.Lines[row], l.Path)
	}
	return fmt.Sprint("step ", row)
}

func (l *Log) check(states, inputs int) error {
	if len(l.Inputs) != len(l.States) && len(l.Inputs) != len(l.States)-1 {
		return fail(ErrInvalid, "the log has %s and %s; give an input for each state, or for all but the last",
			plural(len(l.States), "state"), plural(len(l.Inputs), "input"))
	}
	if err := l.checkRows("state", l.States, states); err != nil {
		return err
	}
	return l.checkRows("input", l.Inputs, inputs)
}

func (l *Log) checkDisturbances(count int) error {
	if len(l.Disturbances) != len(l.States) && len(l.Disturbances) != len(l.States)-1 {
		return fail(ErrInvalid, "the problem has Bd, and the log has %s but d for %s; "+
			"give its MeasuredDisturbances for each state, or for all but the last",
			plural(len(l.States), "state"), plural(len(l.Disturbances), "step"))
	}
	return l.checkRows("measured disturbance", l.Disturbances, count)
}

func (l *Log) checkRows(signal string, rows [][]float64, size int) error {
	tooLarge := func(v float64) bool { return math.Abs(v) > maxMagnitude }
	for k, row := range rows {
		if len(row) != size || slices.ContainsFunc(row, tooLarge) {
			return fail(ErrInvalid, "the %s at %s is %.6g; give %s below %g, or NaN for a missing one",
				signal, l.place(k), row, plural(size, "number"), maxMagnitude)
		}
	}
	return nil
}

// transition is one step of a log: from the state x, under the input u that acts and the measured d, to the state next.
type transition struct {
	x, u, d, next []float64
	log           *Log
	row           int // of next
}

func (t transition) place() string { return t.log.place(t.row) }

// transitions returns the steps of a log whose signals are all known, and reports whether it has gaps.
func (p Plant) transitions(log *Log) (steps []transition, gaps bool) {
	_, inputs := p.B.Dims()
	underWay := make([]float64, inputs)
	copy(underWay, p.U0)
	// The inputs under way are known only if the log begins at the plant's start.
	fromStart := len(log.States) > 0 && slices.Equal(log.States[0], p.X0)

	// A missing input may stand for a break of any length, which hides which input acts until the delay has passed.
	lastMissing := math.MinInt
	for k := range len(log.States) - 1 {
		if floats.HasNaN(log.Inputs[k]) {
			lastMissing = k
		}
		step := transition{x: log.States[k], u: underWay, next: log.States[k+1], log: log, row: k + 1}
		if k >= p.Delay {
			step.u = log.Inputs[k-p.Delay]
		} else if !fromStart {
			continue
		}
		if p.Bd != nil {
			step.d = log.Disturbances[k]
		}
		if lastMissing >= k-p.Delay || floats.HasNaN(step.x) || floats.HasNaN(step.d) || floats.HasNaN(step.next) {
			gaps = true
			continue
		}
		steps = append(steps, step)
	}
	return steps, gaps
}

// residuals are what the model leaves of the usable steps of some logs.
type residuals struct {
	steps  []transition
	values [][]float64 // x⁺ less what the model gives, at each step
	// rounding bounds the error of each entry that the digits of the logs leave, and leastRounding is what it would
	// be if they had all digits.
	rounding, leastRounding []float64
	warnings                []string
}

func (p Plant) residuals(logs []Log) (residuals, error) {
	var r residuals
	anyGaps := false
	for i := range logs {
		log := &logs[i]
		if err := log.check(p.B.Dims()); err != nil {
			return residuals{}, err
		}
		if p.Bd != nil {
			if err := log.checkDisturbances(len(p.Steady.D)); err != nil {
				return residuals{}, err
			}
		}
		steps, gaps := p.transitions(log)
		r.steps = append(r.steps, steps...)
		r.warnings = append(r.warnings, p.periodWarnings(log)...)
		anyGaps = anyGaps || gaps
	}
	if len(r.steps) == 0 {
		return residuals{}, fail(ErrInvalid,
			"the log has no usable step; it needs %d successive rows with all states and inputs", p.Delay+2)
	}
	if anyGaps {
		r.warnings = append(r.warnings,
			"The steps beside missing values, or beside jumps in the log's time, were left out.")
	}

	var states, inputs [][]float64 // the inputs are followed by d
	for _, step := range r.steps {
		r.values = append(r.values, p.residual(step))
		inputs = append(inputs, slices.Concat(step.u, step.d))
		states = append(states, step.x)
		if step.row == len(step.log.States)-1 {
			states = append(states, step.next)
		}
	}
	stateRounding, leastStateRounding := roundings(states)
	inputRounding, leastInputRounding := roundings(inputs)
	r.rounding = p.residualError(stateRounding, inputRounding)
	r.leastRounding = p.residualError(leastStateRounding, leastInputRounding)
	return r, nil
}

// residualError bounds the error of a residual, given bounds on the errors of the states and of the stacked (u, d).
func (p Plant) residualError(stateError, inputError []float64) []float64 {
	inputGains := p.B
	if p.Bd != nil {
		inputGains = augment(p.B, p.Bd)
	}
	bound := slices.Clone(stateError)
	for i := range bound {
		bound[i] += linalg.AbsDot(p.A.RawRowView(i), stateError)
		bound[i] += linalg.AbsDot(inputGains.RawRowView(i), inputError)
	}
	return bound
}
