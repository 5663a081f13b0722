package analysis

import (
	"fmt"
	"math"
	"slices"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/internal/parallel"
)

// Limits on the size of a study, past which it returns tubempc.ErrLimit.
const (
	maxRuns       = parallel.MaxTasks // closed loops, curves or drawn starts
	maxRounds     = 1_000_000
	maxResolution = 1000
)

const (
	defaultSteps      = 40
	defaultRounds     = 50_000
	defaultResolution = 81
)

// Option is a setting of a study. A later one overrides an earlier one, and an empty list means the default.
type Option func(*settings) error

type settings struct {
	methods              []tubempc.Method
	controllers          []tubempc.Controller
	takesProved          bool
	takesLaws            bool // the study reads controllers, and then does not need the tube to fit
	with                 []tubempc.Option
	horizons, iterations []int
	rhos                 []float64
	starts               [][]float64
	noises               []tubempc.Noise
	plant                tubempc.Plant
	varyingPlant         tubempc.VaryingPlant
	setpoints            []tubempc.Setpoint
	keepTrajectories     bool
	steps, rounds        int
	resolution           int
	plane                [2]int
	through              []float64
	window               *[4]float64 // left, bottom, right, top
	distance             float64
	progress             func(done, total int)
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", tubempc.ErrInvalid, fmt.Sprintf(format, args...))
}

func checkCount(what string, n, limit int) error {
	if n < 1 {
		return invalid("%s is %d; give 1 or more", what, n)
	}
	if n > limit {
		return fmt.Errorf("%w: %s is %d; give at most %d", tubempc.ErrLimit, what, n, limit)
	}
	return nil
}

func listOr[T any](chosen []T, defaults ...T) []T {
	if len(chosen) > 0 {
		return chosen
	}
	return defaults
}

// ascending returns a sorted copy without repeats.
func ascending(list []int) []int { return slices.Compact(slices.Sorted(slices.Values(list))) }

// Methods chooses the controllers by method: Safe, Paper and Exact by default, or Safe and Exact where Algorithm 1 cannot run.
func Methods(methods ...tubempc.Method) Option {
	methods = slices.Clone(methods)
	return func(s *settings) error {
		s.methods, s.controllers = methods, nil
		return nil
	}
}

// Controllers gives Comparison, MonteCarlo and SideBySide ready-made controllers in place of Methods, such as those of
// tubempc.NewController. They must have been built for the study's plant and limits. They may have been designed
// for another W, V or cost, which their names then say.
// All get the noise of the study's problem, and are charged its cost.
func Controllers(controllers ...tubempc.Controller) Option {
	controllers = slices.Clone(controllers)
	return func(s *settings) error {
		s.methods, s.controllers = nil, controllers
		return nil
	}
}

// takingLaws returns the options of a study that reads Controllers.
func takingLaws(options []Option) []Option {
	return append(slices.Clone(options), func(s *settings) error {
		s.takesLaws = true
		return nil
	})
}

// With passes options, such as tubempc.Rho or tubempc.MaxRegions, to each controller and explicit
// solution that a study builds. What the study itself varies takes precedence.
func With(options ...tubempc.Option) Option {
	options = slices.Clone(options)
	return func(s *settings) error {
		s.with = options
		return nil
	}
}

// Horizons lists the values of N to study.
func Horizons(horizons ...int) Option {
	horizons = ascending(horizons)
	return func(s *settings) error {
		s.horizons = horizons
		return checkCount("a horizon", slices.Min(listOr(horizons, 1)), math.MaxInt)
	}
}

// Iterations lists the values of m̄ to study.
func Iterations(counts ...int) Option {
	counts = ascending(counts)
	return func(s *settings) error {
		s.iterations = counts
		return checkCount("a number of iterations", slices.Min(listOr(counts, 1)), math.MaxInt)
	}
}

// Rhos lists the proximal weights ρ to study. The paper's is 1, the default.
func Rhos(rhos ...float64) Option {
	rhos = slices.Clone(rhos)
	return func(s *settings) error {
		s.rhos = rhos
		return nil
	}
}

// Starts lists the starts, in place of the problem's.
func Starts(starts ...[]float64) Option {
	starts = linalg.CloneRows(starts)
	return func(s *settings) error {
		s.starts = starts
		return nil
	}
}

// Noises lists the sources of disturbances. With tubempc.WorstNoise, each controller gets its own.
func Noises(noises ...tubempc.Noise) Option {
	noises = slices.Clone(noises)
	return func(s *settings) error {
		s.noises = noises
		return nil
	}
}

// Seeds is Noises with the seeds 1 to count of one kind, tubempc.UniformNoise or tubempc.VertexNoise.
func Seeds(kind func(seed int) tubempc.Noise, count int) Option {
	return func(s *settings) error {
		if kind == nil {
			return invalid("the kind of noise is nil; give tubempc.UniformNoise or tubempc.VertexNoise")
		}
		if err := checkCount("the number of seeds", count, maxRuns); err != nil {
			return err
		}
		s.noises = seeded(kind, count)
		return nil
	}
}

func seeded(kind func(seed int) tubempc.Noise, count int) []tubempc.Noise {
	noises := make([]tubempc.Noise, count)
	for i := range noises {
		noises[i] = kind(i + 1)
	}
	return noises
}

// Plant replaces the model in the closed loops of Comparison, MonteCarlo and Loss. What it differs by counts as a disturbance,
// on top of the noise. It is called from several goroutines.
func Plant(plant tubempc.Plant) Option {
	return func(s *settings) error {
		s.plant, s.varyingPlant = plant, nil
		return nil
	}
}

// VaryingPlant is Plant for one that depends on the step, or on the seed of each run's noise.
func VaryingPlant(plant tubempc.VaryingPlant) Option {
	return func(s *settings) error {
		s.plant, s.varyingPlant = nil, plant
		return nil
	}
}

// Setpoints replace the problem's in the closed loops of Comparison and MonteCarlo.
func Setpoints(setpoints ...tubempc.Setpoint) Option {
	setpoints = collect(setpoints, func(r tubempc.Setpoint) tubempc.Setpoint {
		return tubempc.Setpoint{Step: r.Step, Value: slices.Clone(r.Value)}
	})
	return func(s *settings) error {
		s.setpoints = setpoints
		return nil
	}
}

// KeepTrajectories has MonteCarlo keep every run's Trajectory, however much memory that takes.
func KeepTrajectories() Option {
	return func(s *settings) error {
		s.keepTrajectories = true
		return nil
	}
}

// Steps sets the length of a closed loop: by default 20 for Timing, and else 40 after the last change of setpoint,
// or the whole scenario if that is longer.
func Steps(n int) Option {
	return func(s *settings) error {
		s.steps = n
		return checkCount("the number of steps", n, math.MaxInt)
	}
}

// Rounds limits how far Algorithm 1 is followed at one state: 50,000 iterations by default.
func Rounds(n int) Option {
	return func(s *settings) error {
		s.rounds = n
		return checkCount("the number of rounds", n, maxRounds)
	}
}

// Resolution sets the number of points along each side of the grid of Law: 81 by default.
func Resolution(points int) Option {
	return func(s *settings) error {
		if s.resolution = points; points < 2 {
			return invalid("the resolution is %d; give 2 or more", points)
		}
		return checkCount("the resolution", points, maxResolution)
	}
}

// Plane chooses the two states, counted from 0, that vary in a slice: the first two by default.
func Plane(x, y int) Option {
	return func(s *settings) error {
		s.plane = [2]int{x, y}
		return nil
	}
}

// Through chooses a feasible state that a slice passes through: by default the problem's Origin,
// or the start if only that is feasible.
func Through(x []float64) Option {
	x = slices.Clone(x)
	return func(s *settings) error {
		s.through = x
		return nil
	}
}

// Window keeps the grid of Law within a rectangle, for a closer look.
func Window(left, right, bottom, top float64) Option {
	return func(s *settings) error {
		s.window = &[4]float64{left, bottom, right, top}
		if !linalg.AllFinite(s.window[:]) || left >= right || bottom >= top {
			return invalid("the window is %g to %g by %g to %g; give finite ranges, each from low to high", left, right, bottom, top)
		}
		return nil
	}
}

// Distance sets how far from Z, in the Euclidean norm, the states of Theorem stay:
// by default a tenth of the farthest start's distance, in the norm of Q, which does not depend on units.
func Distance(d float64) Option {
	return func(s *settings) error {
		if s.distance = d; !(d > 0) || math.IsInf(d, 1) {
			return invalid("the distance is %g; give a finite number above zero", d)
		}
		return nil
	}
}

// Progress has a study report how much of its work is done. Calls come from the goroutine that called the study.
func Progress(report func(done, total int)) Option {
	return func(s *settings) error {
		s.progress = report
		return nil
	}
}
