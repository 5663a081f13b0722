package tubempc

// Runner is the mutable twin of a Controller, for control loops: it gives the same inputs
// bit for bit, and a step allocates nothing. It is for one goroutine at a time.
type Runner struct {
	origin Controller
	engine *engine
	input  []float64 // of the last step; nil if there was none or it failed
	err    error     // why there is no engine
}

// Runner returns a runner that goes on from where c is.
func (c Controller) Runner() *Runner {
	e, err := c.borrow()
	if err != nil {
		return &Runner{err: err}
	}
	return &Runner{origin: c, engine: e}
}

// Step returns the input for the state x, or with V for the measurement. The slice is valid until the next step.
// After an error there is no input, and the runner remembers what it did before.
func (r *Runner) Step(x []float64) (u []float64, err error) {
	if r.engine == nil {
		return nil, r.whyEmpty()
	}
	r.input, err = r.engine.step(x)
	return r.input, err
}

func (r *Runner) whyEmpty() error {
	if r.err == nil {
		return zeroValue("Runner", "Controller.Runner")
	}
	return r.err
}

// SetSetpoint is Controller.WithSetpoint, without allocating.
func (r *Runner) SetSetpoint(setpoint []float64) error {
	if r.engine == nil {
		return r.whyEmpty()
	}
	return r.engine.setSetpoint(setpoint)
}

// SetEstimate is Controller.WithEstimate, without allocating.
func (r *Runner) SetEstimate(x []float64) error {
	if r.engine == nil {
		return r.whyEmpty()
	}
	return r.engine.setEstimate(x)
}

// Route says how the last step reached its plan, without allocating. It is 0 if that step failed or there was none.
func (r *Runner) Route() Route {
	if r.input == nil {
		return 0
	}
	return Route(r.engine.source.Route())
}

// Move returns all about the last step, or the zero Move if that step failed or there was none. It allocates.
func (r *Runner) Move() Move {
	if r.input == nil {
		return Move{}
	}
	return r.engine.move(r.input)
}

// Controller returns the immutable controller that goes on from where the runner is.
func (r *Runner) Controller() Controller {
	if r.engine == nil {
		return Controller{}
	}
	return r.engine.controller()
}

// Reset returns the runner to the controller that it was made from.
func (r *Runner) Reset() {
	r.input = nil
	if r.engine != nil {
		_ = r.engine.resume(r.origin) // the same snapshot has been restored once already
	}
}
