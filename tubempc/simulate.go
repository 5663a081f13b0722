package tubempc

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats/scalar"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/simulation"
	"github.com/tubempc/tubempc/tubempc/table"
)

// Simulate runs the closed loop from x0 for the given number of steps. If a step fails,
// it returns the trajectory up to there together with the error.
func Simulate(ctrl Controller, x0 []float64, steps int, noise Noise) (Trajectory, error) {
	return Simulation{Start: x0, Steps: steps, Noise: noise}.Run(ctrl)
}

// Simulation is Simulate with more to choose. Start and Steps are required.
type Simulation struct {
	// Start is x₀. It is the first estimate too, unless the controller has been given one or has stepped.
	Start []float64
	Steps int
	Noise Noise
	// Setpoints replace the problem's. Before the first, the setpoint is the operating point.
	// Without them, a controller that has been given a setpoint keeps that.
	Setpoints []Setpoint
	// Plant replaces the model. What it differs by counts as a disturbance.
	Plant Plant
	// Stream is given the rows of the trajectory's Table as they come, some at a time. An error from it ends the run.
	Stream func(rows table.Table) error
	// Progress is told now and then how many steps are done.
	Progress func(done, total int)
	// VaryingPlant is in place of Plant, for one that changes with time or is random.
	VaryingPlant VaryingPlant
	// Problem replaces the controller's own as what the run is held to: the noise comes from its W and V, and the
	// cost, the limits and the setpoints are its. So controllers that were designed for other sets or weights can be
	// compared. It must have the controller's model, delay, outputs and sensors.
	Problem Problem
}

// Plant returns the state that follows x under the input u that acts, before the noise is added.
// What measured disturbances add, from the Origin's on, is added after it too.
// It may be nonlinear, and may change its arguments. It must keep no state of its own, as studies call it from
// several goroutines, and WorstNoise many times for each step.
type Plant func(x, u []float64) []float64

// VaryingPlant returns the plant at a step of a run. The seed is that of the run's noise, or 0 if that has none.
// The plant must depend on these two alone. A random one makes its own generator, with
// rand.NewPCG(uint64(seed), uint64(step)) for a new draw at each step, or without the step for one draw a run.
type VaryingPlant func(step, seed int) Plant

// Plant returns the problem's model, with any d at the Origin's, as the plant for another problem's controller.
func (p Problem) Plant() Plant {
	n, m := p.Dims()
	model := p.simulatedPlant()
	return func(x, u []float64) []float64 {
		if len(x) != n || len(u) != m {
			return nil
		}
		if p.nonlinear != nil {
			return p.nonlinearModel(x, u)
		}
		return model.Model(x, u)
	}
}

// streamSteps is how many steps pass between calls of Stream, and of Progress at most.
const streamSteps = 1000

// Run runs the closed loop. If a step fails, it returns the trajectory up to there together with the error.
func (s Simulation) Run(ctrl Controller) (Trajectory, error) {
	e, err := ctrl.borrow()
	if err != nil {
		return Trajectory{}, err
	}
	defer ctrl.core.engines.Put(e)
	r, err := s.newRecorder(ctrl, e)
	if err != nil {
		return Trajectory{}, err
	}

	run := &r.run
	progressSteps := min(max(s.Steps/streamSteps, 1), streamSteps)
	var streamed int
	for done := 1; done <= s.Steps && run.err == nil; done++ {
		run.err = r.step()
		ended := done == s.Steps || run.err != nil
		if s.Progress != nil && (done%progressSteps == 0 || ended) {
			s.Progress(run.Len(), s.Steps)
		}
		if s.Stream != nil && (done%streamSteps == 0 || ended) {
			run.err = cmp.Or(s.Stream(run.table(streamed)), run.err)
			streamed = run.Len()
		}
	}
	return *run, run.err
}

// recorder takes the steps of a loop, and writes them into a trajectory.
type recorder struct {
	loop       simulation.Loop
	controller *loopController
	noise      simulation.Source
	// covered reports whether a step is one that the controller was designed for. It is nil if every one will be.
	covered stepTest
	run     Trajectory
}

func (s Simulation) newRecorder(ctrl Controller, e *engine) (*recorder, error) {
	own := ctrl.Sets().Problem()
	if err := s.check(own); err != nil {
		return nil, err
	}
	r := &recorder{run: newTrajectory(ctrl, s)}
	var err error
	s.Noise.ownPlant = s.Plant != nil || s.VaryingPlant != nil
	r.noise, err = s.Noise.source(r.run.heldTo, s.Steps)
	if err != nil {
		return nil, err
	}
	r.run.reserve(s.Steps) // only now that their number has been checked
	r.controller, r.run.before, err = newLoopController(e, s, r.run.heldTo)
	if err != nil {
		return nil, err
	}
	r.run.steadyFor, err = steadyFunction(ctrl.Sets(), r.run.heldTo)
	if err != nil {
		return nil, err
	}
	if r.run.foreignCause != "" {
		r.covered, err = ctrl.Sets().stepTest()
		if err != nil {
			return nil, classify(err)
		}
	}
	r.loop = simulation.Loop{
		Plant:      s.truePlant(r.run.heldTo),
		Controller: r.controller,
		State:      r.run.final,
		Inputs:     r.run.before,
	}

	r.loop.Plant.Uncertain = r.run.heldTo.form.Uncertain
	return r, nil
}

// stepTest judges a step by the disturbance that the model does not explain.
type stepTest func(step simulation.Sample, disturbance []float64) bool

// stepTest returns the test of whether a step's disturbance lies in W, with what an uncertain plant may add to that.
func (s TubeSets) stepTest() (stepTest, error) {
	if s.design.Uncertain != nil {
		return func(step simulation.Sample, disturbance []float64) bool {
			return s.design.Covers(step.State, step.Acting, disturbance)
		}, nil
	}
	inW, err := s.problem.noiseSets().DisturbanceTest()
	return func(_ simulation.Sample, disturbance []float64) bool { return inW(disturbance) }, err
}

// check checks the simulation against the controller's own problem.
func (s Simulation) check(own Problem) error {
	n, _ := own.Dims()
	switch {
	case len(s.Start) != n || !moderate(s.Start):
		return fail(ErrInvalid, "the start is %.6g; give %d finite numbers, one for each state", s.Start, n)
	case s.Plant != nil && s.VaryingPlant != nil:
		return fail(ErrInvalid, "both a Plant and a VaryingPlant are given; leave one out")
	case !s.hasOtherProblem(own):
		return nil
	}
	other := s.Problem
	ownC, ownD := own.Outputs()
	otherC, otherD := other.Outputs()
	var differs string
	switch {
	case !sameMatrix(own.a, other.a) || !sameMatrix(own.b, other.b):
		differs = "A or B; to move the state by another model, give that as the Plant"
	case !sameMatrix(ownC, otherC) || !sameMatrix(ownD, otherD):
		differs = "C or D; give both the same outputs"
	case !sameMatrix(own.Measurement(), other.Measurement()):
		differs = "what is measured; give both a V and the same Cm, or neither"
	case own.spec.Delay != other.spec.Delay:
		differs = "the delay; give both the same"
	case !sameMatrix(own.form.Forecast.Bd, other.form.Forecast.Bd) || !sameMatrix(own.form.Forecast.Dd, other.form.Forecast.Dd):
		differs = "Bd or Dd; give both the same measured disturbances"
	case own.Tracks() != other.Tracks():
		differs = "having a setpoint; give both one, or neither"
	default:
		return nil
	}
	return fail(ErrInvalid, "the simulation's problem differs from the controller's in %s", differs)
}

// hasOtherProblem reports whether the simulation has a Problem, other than a copy of the controller's own.
func (s Simulation) hasOtherProblem(own Problem) bool {
	return s.Problem.check() == nil && s.Problem.form != own.form
}

// sameMatrix reports whether two matrices are both absent, or equal up to the rounding of sampling a model.
func sameMatrix(a, b mat.Matrix) bool {
	const tolerance = 1e-9
	if linalg.Absent(a) || linalg.Absent(b) {
		return linalg.Absent(a) == linalg.Absent(b)
	}
	same := func(x, y float64) bool { return scalar.EqualWithinRel(x, y, tolerance) }
	sameRow := func(u, v []float64) bool { return slices.EqualFunc(u, v, same) }
	return slices.EqualFunc(linalg.Rows(a), linalg.Rows(b), sameRow)
}

// truePlant returns the plant that the simulation moves.
func (s Simulation) truePlant(p Problem) *simulation.Plant {
	plant := p.simulatedPlant()
	plant.Nonlinear = s.simulatedDynamics(p)
	switch {
	case s.Plant != nil:
		plant.Dynamics = func(_ int, x, u []float64) []float64 { return s.Plant(x, u) }
	case s.VaryingPlant != nil:
		plant.Dynamics = func(step int, x, u []float64) []float64 { return s.VaryingPlant(step, s.Noise.seed)(x, u) }
	}
	return plant
}

// foreignCause says what a disturbance outside the controller's W would come from, as a format for its step.
// It is empty if there can be none.
func (s Simulation) foreignCause(own Problem) string {
	switch {
	case (s.Plant != nil || s.VaryingPlant != nil) && own.spec.isUncertain():
		return "At step %d the plant, with any noise, differed from the model by more than W and the uncertainty"
	case s.Plant != nil || s.VaryingPlant != nil:
		return "At step %d the plant, with any noise, differed from the model by more than W"
	case s.Noise.kind == recordedNoise:
		return "The recorded disturbance of step %d was outside W"
	case s.hasOtherProblem(own):
		return "The disturbance of step %d was outside the W that the controller was designed for"
	}
	return ""
}

func (r *recorder) step() error {
	step := r.loop.Step
	noise := r.noise.Next(r.loop)
	sample, err := r.loop.Advance(noise)
	if err != nil {
		return r.explain(step, err)
	}
	if r.covered != nil && !r.covered(sample, r.run.heldTo.unexplained(sample)) {
		r.run.outside = append(r.run.outside, step)
	}
	if r.controller.engine.revision.Outside {
		r.run.forecastOutside = append(r.run.forecastOutside, step)
	}
	row := record{x: sample.State, u: sample.Given, w: sample.Disturbance, noise: noise.Measurement}
	r.controller.describeStep(&row)
	r.run.add(row, sample.Next)
	return nil
}

// explain gives the error of a step its kind, and names the last disturbance outside W as the likely cause.
func (r *recorder) explain(step int, err error) error {
	var plantErr simulation.PlantError
	switch {
	case err == simulation.ErrDiverged:
		err = fmt.Errorf("%w. %s", ErrDiverged, r.run.divergenceCure())
	case errors.As(err, &plantErr):
		err = kindError{ErrInvalid, err}
	}
	failure := stepError{step: step, cause: err}
	if outside := r.run.outside; len(outside) > 0 {
		failure.blame = ". " + fmt.Sprintf(r.run.foreignCause, outside[len(outside)-1])
	}
	return failure
}

// stepError does not read its cause until it is read itself.
type stepError struct {
	step  int
	cause error
	blame string
}

func (e stepError) Error() string { return fmt.Sprintf("step %d: %v%s", e.step, e.cause, e.blame) }
func (e stepError) Unwrap() error { return e.cause }
