package simulation

import "gonum.org/v1/gonum/floats"

// Nonlinear is a model that is given by formulas.
type Nonlinear struct {
	// AtRest gives the next state with the measured disturbances and the parameters of the operating point.
	AtRest func(x, u []float64) ([]float64, error)
	// AtStep gives it with those of a step.
	AtStep func(step int, x, u []float64) ([]float64, error)
}

// moveNonlinear is move for such a model.
func (p *Plant) moveNonlinear(step int, x, u, w []float64) (next, disturbance []float64, err error) {
	next, err = p.Nonlinear.AtStep(step, x, u)
	if err != nil {
		return nil, nil, PlantError(err.Error())
	}
	disturbance = w
	if p.Dynamics != nil {
		model, err := p.Nonlinear.AtRest(x, u)
		if err != nil {
			return nil, nil, PlantError(err.Error())
		}
		actual, err := p.callDynamics(step, x, u)
		if err != nil {
			return nil, nil, err
		}
		disturbance = floats.SubTo(model, actual, model)
		floats.Add(disturbance, w)
	}
	floats.Add(next, disturbance)
	return next, disturbance, nil
}
