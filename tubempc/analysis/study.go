package analysis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/inspect"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
)

// study is what every study starts from.
type study struct {
	settings
	ctx     context.Context
	problem tubempc.Problem
	sets    tubempc.TubeSets
	maps    func() (tubempc.ExplicitStageMap, error) // computed on first use
}

func newStudy(ctx context.Context, p tubempc.Problem, options []Option) (*study, error) {
	s := &study{ctx: ctx, problem: p, settings: settings{rounds: defaultRounds, resolution: defaultResolution, plane: [2]int{0, 1}}}
	if ctx == nil {
		return nil, invalid("the context is nil; give context.Background()")
	}
	for _, option := range options {
		if option == nil {
			return nil, invalid("an option is nil; leave it out")
		}
		if err := option(&s.settings); err != nil {
			return nil, err
		}
	}
	if err := s.admitDynamics(); err != nil {
		return nil, err
	}
	var err error
	if s.sets, err = parallel.Await(ctx, s.tubeSets); err != nil {
		return nil, err
	}
	s.maps = sync.OnceValues(func() (tubempc.ExplicitStageMap, error) { return s.sets.StageMap() })
	for _, x := range s.starts {
		if err := s.checkState("a start", x); err != nil {
			return nil, err
		}
	}
	if len(s.methods) == 0 {
		s.methods = []tubempc.Method{tubempc.Safe, tubempc.Paper, tubempc.Exact}
		if s.checkAlgorithm() != nil {
			s.methods = []tubempc.Method{tubempc.Safe, tubempc.Exact}
		}
	}
	return s, nil
}

// tubeSets returns the problem's. Ready-made controllers do not need its tube to fit, and then it returns what sets a law would have.
func (s *study) tubeSets() (tubempc.TubeSets, error) {
	sets, err := s.problem.TubeSets()
	if !s.takesLaws || len(s.controllers) == 0 || !errors.Is(err, tubempc.ErrTubeTooLarge) {
		return sets, err
	}
	idle, err := tubempc.NewController(s.problem, "idle", tubempc.LawFunc(func([]float64, tubempc.Steady) (tubempc.Move, error) {
		return tubempc.Move{}, tubempc.ErrInfeasible
	}))
	return idle.Sets(), err
}

// newStudyWithStart is newStudy for a study that needs a start.
func newStudyWithStart(ctx context.Context, p tubempc.Problem, options []Option) (*study, error) {
	s, err := newStudy(ctx, p, options)
	if err != nil || len(s.starts) > 0 {
		return s, err
	}
	if p.Start() == nil {
		return nil, invalid("the problem has no start; give it an x0, or use the option analysis.Starts")
	}
	s.starts = [][]float64{p.Start()}
	return s, nil
}

// newAlgorithmStudy is newStudyWithStart for a study of Algorithm 1, which it names if the algorithm cannot run.
func newAlgorithmStudy(ctx context.Context, name string, p tubempc.Problem, options []Option) (*study, error) {
	s, err := newStudyWithStart(ctx, p, options)
	if err != nil {
		return nil, err
	}
	if err := s.checkAlgorithm(); err != nil {
		return nil, fmt.Errorf("%s is a study of Algorithm 1: %w", name, err)
	}
	return s, nil
}

func (s *study) checkState(what string, x []float64) error {
	if n, _ := s.problem.Dims(); len(x) != n || !linalg.AllFinite(x) {
		return invalid("%s is %.6g; give %d finite numbers, one for each state", what, x, n)
	}
	return nil
}

// noisesOr returns the chosen noises or else the given ones, which without W and V are all the same,
// unless a plant reads their seeds.
func (s *study) noisesOr(defaults ...tubempc.Noise) []tubempc.Noise {
	switch {
	case len(s.noises) > 0:
		return s.noises
	case !inspect.Disturbed(s.problem) && s.varyingPlant == nil:
		return []tubempc.Noise{tubempc.NoNoise()}
	}
	return defaults
}

// horizonsOr returns the chosen horizons, or else those of the given ones that hold the control horizon.
func (s *study) horizonsOr(defaults ...int) []int {
	tooShort := func(horizon int) bool { return horizon < s.design().ControlHorizon }
	return listOr(s.horizons, slices.DeleteFunc(ascending(defaults), tooShort)...)
}

// controller builds a controller with the user's options and then the study's.
func (s *study) controller(method tubempc.Method, extra ...tubempc.Option) (tubempc.Controller, error) {
	options := append(slices.Concat(s.with, extra), method)
	return parallel.Await(s.ctx, func() (tubempc.Controller, error) {
		switch method {
		case tubempc.Explicit:
			solution, err := s.sets.ExplicitSolution(s.ctx, options...)
			if err != nil {
				return tubempc.Controller{}, err
			}
			return solution.Controller()
		case tubempc.Paper:
			maps, err := s.maps()
			if err != nil {
				return tubempc.Controller{}, err
			}
			return maps.Controller(options...)
		}
		return s.sets.Controller(options...)
	})
}

// loopSteps returns the length of a closed loop.
func (s *study) loopSteps() int {
	steps := max(defaultSteps, inspect.ScenarioSteps(s.problem))
	for _, r := range listOr(s.setpoints, s.problem.Spec().Setpoints...) {
		steps = max(steps, r.Step+defaultSteps)
	}
	return cmp.Or(s.steps, steps)
}

// simulate returns an error only if the run could not begin. How it ended is in the trajectory.
func (s *study) simulate(ctrl tubempc.Controller, x0 []float64, noise tubempc.Noise) (tubempc.Trajectory, error) {
	simulation := tubempc.Simulation{
		Problem:      s.problem,
		Start:        x0,
		Steps:        s.loopSteps(),
		Noise:        noise,
		Plant:        s.plant,
		VaryingPlant: s.varyingPlant,
		Setpoints:    s.setpoints,
	}
	run, err := simulation.Run(ctrl)
	if run.Err() != nil && (!errors.Is(err, tubempc.ErrInvalid) || errors.Is(err, tubempc.ErrLaw)) { // a faulty Plant is no result
		return run, nil
	}
	return run, err
}

// exactRuns runs the exact controller from each start with each noise, and fails unless all runs complete.
func (s *study) exactRuns(starts [][]float64, noises []tubempc.Noise) ([]tubempc.Trajectory, error) {
	ctrl, err := s.controller(tubempc.Exact)
	if err != nil {
		return nil, err
	}
	return parallel.Map(s.ctx, len(starts)*len(noises), nil, func(i int) (tubempc.Trajectory, error) {
		run, err := s.simulate(ctrl, starts[i/len(noises)], noises[i%len(noises)])
		if run.Err() != nil {
			err = exactError{run.Err()}
		}
		return run, err
	})
}

// exactError does not read its cause until it is read itself, as finding why a state is infeasible takes many solves.
type exactError struct{ cause error }

func (e exactError) Error() string { return "the exact controller: " + e.cause.Error() }
func (e exactError) Unwrap() error { return e.cause }

// phase reports one of several parts of a study as its share of the whole.
func (s *study) phase(index, phases int) func(done, total int) {
	const resolution = 100
	return func(done, total int) {
		s.report(index*resolution+done*resolution/max(total, 1), phases*resolution)
	}
}

func (s *study) report(done, total int) {
	if s.progress != nil {
		s.progress(done, total)
	}
}
