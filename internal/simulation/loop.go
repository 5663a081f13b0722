// Package simulation runs a plant in closed loop with a controller. It holds the true plant with its delay,
// the sources of noise, the search for the worst noise, and the margins to the limits.
//
// It knows a controller only by the inputs that it gives, so whatever it finds holds for any controller.
package simulation

import (
	"errors"
	"slices"

	"github.com/tubempc/tubempc/internal/kernel"
)

// ErrDiverged says that the state has grown past all meaning.
var ErrDiverged = errors.New("the state has diverged")

// Controller is what a loop needs of a controller.
type Controller interface {
	// Input returns the input for a step's measurement. It need only be valid until the next call.
	Input(step int, measured []float64) ([]float64, error)
	// Checkpoint returns a function that takes the controller back to where it is now, as often as it is called.
	Checkpoint() (restore func())
}

// Forecaster is a Controller that is told of the steps ahead.
type Forecaster interface {
	// Forecast comes before each Input, with the errors of that step's Noise.
	Forecast(step int, errors []float64) error
}

// Loop is a plant and its controller before some step. Advance never writes to the slices,
// so a copy of the loop and a checkpoint of its controller are enough to come back to that step.
type Loop struct {
	Plant      *Plant
	Controller Controller
	Step       int
	State      []float64
	// Inputs is the delay line: the inputs of the last Plant.Delay steps, oldest first, one after another.
	// It may begin with older ones, and without a delay it holds at least the last.
	Inputs []float64
}

// Sample holds the signals of one step.
type Sample struct {
	Step  int
	State []float64
	// Given is the input that the controller gave at this step, and Last the one before.
	// Acting is the one that reaches the plant now, after the delay.
	Given, Last, Acting []float64
	// Disturbance is what Next differs from the model's Ax + Bu by.
	Disturbance []float64
	Next        []float64
}

// Advance takes one step. After an error the loop cannot go on.
func (l *Loop) Advance(noise Noise) (Sample, error) {
	if !kernel.Moderate(l.State) {
		return Sample{}, ErrDiverged
	}
	if forecaster, ok := l.Controller.(Forecaster); ok {
		if err := forecaster.Forecast(l.Step, noise.Forecast); err != nil {
			return Sample{}, err
		}
	}
	u, err := l.Controller.Input(l.Step, l.Plant.measure(l.State, noise.Measurement))
	if err != nil {
		return Sample{}, err
	}
	m := len(u)
	inputs := slices.Concat(l.Inputs, u)
	ago := func(steps int) []float64 { return inputs[len(inputs)-(steps+1)*m:][:m:m] }

	s := Sample{Step: l.Step, State: l.State, Given: ago(0), Last: ago(1), Acting: ago(l.Plant.Delay)}
	s.Next, s.Disturbance, err = l.Plant.move(l.Step, s.State, s.Acting, noise)
	if err != nil {
		return Sample{}, err
	}
	l.Step++
	l.State = s.Next
	l.Inputs = inputs[m:]
	return s, nil
}
