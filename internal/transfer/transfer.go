// Package transfer turns a matrix of transfer functions with dead times into a sampled state-space model.
package transfer

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

// Function is e^(−Delay·s)·Num(s)/Den(s), with the highest power of s first. The zero value is 0.
type Function struct {
	Num, Den []float64
	Delay    float64
}

// Model is the plant x⁺ = Ax + B·u(k−Delay), y = Cx + D·u(k−Delay). No matrix is nil.
//
// Cm·x is what a sensor reads just before the new input acts: y, with the input of the step before in D's term.
type Model struct {
	A, B, C, D, Cm *mat.Dense
	Delay          int
}

const (
	// maxStates is the largest model that Realize returns. Beyond it the sets of a controller take too long.
	maxStates = 100
	// maxUnreducedStates bounds the work of finding the minimal model, which grows with the fourth power.
	maxUnreducedStates = 250
)

// Realize returns a minimal model that equals the functions at the samples, for inputs that are held over each period.
// There is a row of functions for each output, with an entry for each input. The state is zero at rest.
func Realize(rows [][]Function, period float64) (Model, error) {
	if !(period > 0) || math.IsInf(period, 1) {
		return Model{}, errors.New("transfer needs a positive Ts, the sampling period in the time unit of its functions")
	}
	channels, err := newChannels(rows, period)
	if err != nil {
		return Model{}, err
	}
	delay := takeCommonDelay(channels)
	outputUnits, inputUnits := equalizeGains(channels, len(rows), len(rows[0]))
	plant, err := assemble(channels, len(rows), len(rows[0]))
	if err != nil {
		return Model{}, err
	}
	plant.minimize(sampledPoles(channels))
	if plant.order() > maxStates {
		return Model{}, tooManyStates(channels, plant.order())
	}
	model := plant.model(outputUnits, inputUnits)
	model.Delay = delay
	for _, m := range []*mat.Dense{model.B, model.C, model.D, model.Cm} {
		if !linalg.Finite(m) {
			return Model{}, errors.New("the gains in transfer overflow; state the inputs and outputs in other units")
		}
	}
	return model, nil
}

// newChannels returns the functions that are not zero.
func newChannels(rows [][]Function, period float64) ([]channel, error) {
	if len(rows) == 0 || len(rows[0]) == 0 {
		return nil, errors.New("transfer is empty; give a row for each output, with a function for each input")
	}
	var channels []channel
	for i, row := range rows {
		if len(row) != len(rows[0]) {
			return nil, fmt.Errorf("the rows of transfer differ in length: row 1 has %d and row %d has %d; "+
				"give each a function for each input, with 0 where the input has no effect", len(rows[0]), i+1, len(row))
		}
		for j, f := range row {
			c := channel{output: i, input: j}
			if err := f.check(); err != nil {
				return nil, c.named(err)
			}
			if linalg.IsZero(f.Num) {
				continue
			}
			if err := c.realize(f, period); err != nil {
				return nil, c.named(err)
			}
			channels = append(channels, c)
		}
	}
	if channels == nil {
		return nil, errors.New("every function in transfer is zero, so no input has any effect; give at least one a num")
	}
	return channels, nil
}

func (f Function) check() error {
	numDegree := len(trimmed(f.Num)) - 1
	denDegree := len(trimmed(f.Den)) - 1
	switch {
	case !linalg.AllFinite(f.Num) || !linalg.AllFinite(f.Den) || !linalg.AllFinite([]float64{f.Delay}):
		return errors.New("it has a NaN or an infinity; num, den and delay need finite numbers")
	case f.Delay < 0:
		return fmt.Errorf("its delay is %g; a dead time is 0 or more, so write e^(−3s) as a delay of 3", f.Delay)
	case denDegree < 0 && (numDegree >= 0 || len(f.Den) > 0):
		return errors.New("its den is zero or missing; for a plain gain, den is [1]")
	case numDegree > denDegree:
		return fmt.Errorf("it is improper, as num has degree %d and den only %d; "+
			"check that the highest power of s comes first, or add a fast lag to den", numDegree, denDegree)
	case denDegree > maxStates:
		return fmt.Errorf("its den has degree %d, and a model may have %d states; reduce its order", denDegree, maxStates)
	}
	return nil
}

// trimmed returns a polynomial without its leading zeros.
func trimmed(polynomial []float64) []float64 {
	first := slices.IndexFunc(polynomial, func(a float64) bool { return a != 0 })
	if first < 0 {
		return nil
	}
	return polynomial[first:]
}

// takeCommonDelay takes from all channels the whole steps that they share.
func takeCommonDelay(channels []channel) int {
	common := channels[0].steps
	for _, c := range channels {
		common = min(common, c.steps)
	}
	for i := range channels {
		channels[i].steps -= common
	}
	return common
}

// equalizeGains changes the units of outputs and inputs so that the gains of the channels are as near to 1 as they
// can be, in the geometric mean. Then no decision on a rank depends on the user's units. A channel's true gain is
// its new one times the unit of its output, over the unit of its input. The units are powers of two.
func equalizeGains(channels []channel, outputs, inputs int) (outputUnits, inputUnits []float64) {
	const sweeps = 20 // the units need only be right to a factor of two or so
	outputLogs := make([]float64, outputs)
	inputLogs := make([]float64, inputs)
	for range sweeps {
		count := make([]float64, outputs)
		for _, c := range channels {
			count[c.output]++
			outputLogs[c.output] += (math.Log2(c.gain()) + inputLogs[c.input] - outputLogs[c.output]) / count[c.output]
		}
		count = make([]float64, inputs)
		for _, c := range channels {
			count[c.input]++
			inputLogs[c.input] += (outputLogs[c.output] - math.Log2(c.gain()) - inputLogs[c.input]) / count[c.input]
		}
	}
	outputUnits = powersOfTwo(outputLogs)
	inputUnits = powersOfTwo(inputLogs)
	for i := range channels {
		c := &channels[i]
		factor := inputUnits[c.input] / outputUnits[c.output]
		c.c = linalg.Times(factor, c.c)
		c.d *= factor
	}
	return outputUnits, inputUnits
}

func powersOfTwo(logs []float64) []float64 {
	const maxExponent = 500 // keeps the ratio of any two finite
	powers := make([]float64, len(logs))
	for i, log := range logs {
		powers[i] = math.Exp2(max(-maxExponent, min(maxExponent, math.Round(log))))
	}
	return powers
}

func tooManyStates(channels []channel, states int) error {
	longest := slices.MaxFunc(channels, func(a, b channel) int { return a.pastInputs() - b.pastInputs() })
	if longest.pastInputs() <= 1 {
		return fmt.Errorf("transfer needs %d states, and a model may have %d; reduce the order of its functions",
			states, maxStates)
	}
	return fmt.Errorf("transfer needs %d states, and a model may have %d: the dead time in row %d, column %d is "+
		"%d steps longer than the shortest; sample more slowly, with a larger Ts",
		states, maxStates, longest.output+1, longest.input+1, longest.pastInputs())
}
