package tubempc

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/internal/linalg"
)

// Method is one of the four controllers. It is also the Option that selects it.
type Method int

const (
	// Safe, the default, is optimal while its budget lasts,
	// and keeps every limit and recursive feasibility at any budget.
	Safe Method = iota
	// Paper is Algorithm 1 as printed. It can diverge, or reach a state from which it cannot go on.
	Paper
	// Exact solves every step to the end, hot-started from the step before.
	Exact
	// Explicit looks the input up in the full explicit solution.
	Explicit
)

// Custom is the Method of a controller from NewController. It is no Option, as it needs a Law.
const Custom Method = -1

var methodNames = []string{"safe", "paper", "exact", "explicit"}

// String returns the method's name in lower case.
func (m Method) String() string {
	if m == Custom {
		return "custom"
	}
	if m < 0 || int(m) >= len(methodNames) {
		return fmt.Sprintf("Method(%d)", int(m))
	}
	return methodNames[m]
}

// ParseMethod returns the method of the given name.
func ParseMethod(name string) (Method, error) {
	i := slices.Index(methodNames, strings.ToLower(name))
	if i < 0 {
		return 0, fail(ErrInvalid, "there is no controller %q; choose one of %s", name, strings.Join(methodNames, ", "))
	}
	return Method(i), nil
}

// Option is a setting. A later one overrides an earlier one. Each says what it applies to, and
// has no effect elsewhere, so that one list of options serves all methods.
type Option interface{ apply(*settings) error }

type optionFunc func(*settings) error

func (f optionFunc) apply(s *settings) error { return f(s) }

func (m Method) apply(s *settings) error {
	s.method = m
	if m == Custom {
		return fail(ErrInvalid, "the method Custom needs a Law; build the controller with NewController")
	}
	_, err := ParseMethod(m.String())
	return err
}

// Defaults. docs/method.md gives the reasons.
const (
	defaultPaperIterations = 5
	defaultBudget          = 200
	defaultStageRegions    = 5000
	unset                  = -1
)

type settings struct {
	method                      Method
	horizon, iterations, budget int
	rho, gamma                  float64 // a gamma of 0 is chosen from the start
	exactGuess                  bool
	recover, offsetFree         bool
	guess                       *Plan
	guessMultipliers            [][]float64
	maxRegions, workers         int
	progress                    func(done, total int)
}

func (p Problem) settings(options []Option) (settings, error) {
	s := settings{horizon: p.spec.N, iterations: unset, budget: defaultBudget, rho: 1, maxRegions: unset}
	for _, option := range options {
		if option == nil {
			return s, fail(ErrInvalid, "an option is nil; leave it out")
		}
		if err := option.apply(&s); err != nil {
			return s, err
		}
	}
	if s.iterations == unset && s.method == Paper {
		s.iterations = defaultPaperIterations
	} else if s.iterations == unset || s.method == Exact || s.method == Explicit {
		s.iterations = 0
	}
	return s, nil
}

// options returns those that give the settings which a saved controller keeps.
func (s settings) options() []Option {
	options := []Option{
		s.method,
		Horizon(s.horizon),
		Iterations(s.iterations),
		Budget(s.budget),
		Workers(s.workers),
		Rho(s.rho),
	}
	if s.gamma != 0 {
		options = append(options, Gamma(s.gamma))
	}
	if s.exactGuess {
		options = append(options, ExactGuess())
	}
	if s.recover {
		options = append(options, Recover())
	}
	if s.offsetFree {
		options = append(options, OffsetFree())
	}
	return options
}

// Horizon sets N in place of the problem's.
func Horizon(n int) Option {
	return optionFunc(func(s *settings) error {
		s.horizon = n
		return checkHorizon(n)
	})
}

// count is an option that takes a number from 0 to limit.
func count(what string, n, limit int, field func(*settings) *int) Option {
	return optionFunc(func(s *settings) error {
		*field(s) = n
		if n < 0 {
			return fail(ErrInvalid, "%s is %d; give zero or more", what, n)
		}
		if n > limit {
			return fail(ErrLimit, "%s is %d, past the limit of %d", what, n, limit)
		}
		return nil
	})
}

// Iterations sets the iterations of Algorithm 1 in a step. For Paper this is m̄, 5 by default. For Safe they
// guess the active set; the default is none, as the last step's active set is as good a guess and costs nothing.
func Iterations(n int) Option {
	return count("the number of iterations", n, maxIterations, func(s *settings) *int { return &s.iterations })
}

// Budget sets how many active-set changes Safe may make in a step that has a plan to fall back on: 200 by default.
// With a budget of 0 and no iterations, such a step applies the shifted plan.
func Budget(changes int) Option {
	return count("the budget", changes, math.MaxInt, func(s *settings) *int { return &s.budget })
}

// MaxRegions limits the regions of an explicit solution, which stops with ErrLimit. In TubeSets.StageMap it is
// the size past which a stage is solved online instead: 5000 by default, and with 0 all stages are.
func MaxRegions(n int) Option {
	return count("the region limit", n, math.MaxInt, func(s *settings) *int { return &s.maxRegions })
}

// Workers sets the cores for the stages of Paper and for an explicit solution. With 0, the default,
// several are used where that is faster. Results do not depend on it.
func Workers(n int) Option {
	const maxWorkers = 1024
	return count("the number of workers", n, maxWorkers, func(s *settings) *int { return &s.workers })
}

// Progress has an explicit solution report the regions found so far, and a search for the gain its parts.
// The total is 0 until it is known.
func Progress(report func(done, total int)) Option {
	return optionFunc(func(s *settings) error {
		s.progress = report
		return nil
	})
}

// Rho sets the proximal weight ρ of Algorithm 1. The paper's is 1, the default.
func Rho(rho float64) Option {
	return optionFunc(func(s *settings) error {
		s.rho = rho
		if !(rho > 0) || rho > maxMagnitude {
			return fail(ErrInvalid, "ρ is %g; give a finite number above zero", rho)
		}
		return nil
	})
}

// Gamma sets the γ with which Paper rescales its guess; +Inf never rescales.
// The default is twice what Assumption 3 needs at the problem's start, and at least 100.
func Gamma(gamma float64) Option {
	return optionFunc(func(s *settings) error {
		s.gamma = gamma
		if !(gamma > 0) {
			return fail(ErrInvalid, "γ is %g; give a number above zero", gamma)
		}
		return nil
	})
}

// InitialGuess gives Paper its first y and λ₁, …, λ_N in place of zeros. Nil multipliers are zeros.
func InitialGuess(y Plan, multipliers [][]float64) Option {
	y = Plan{linalg.CloneRows(y.States), linalg.CloneRows(y.Inputs)}
	multipliers = linalg.CloneRows(multipliers)
	return optionFunc(func(s *settings) error {
		s.guess, s.guessMultipliers, s.exactGuess = &y, multipliers, false
		return nil
	})
}

// ExactGuess has Paper take its first y and λ from the exact solution at the first state.
func ExactGuess() Option {
	return optionFunc(func(s *settings) error {
		s.guess, s.exactGuess = nil, true
		return nil
	})
}

// Recover has a step that finds no plan return an input all the same, with the route Recovered. That input keeps the
// limits on u and its rate, and comes from the plan that breaks the others least. The guarantee returns as soon as a
// plan does.
func Recover() Option {
	return optionFunc(func(s *settings) error {
		s.recover = true
		return nil
	})
}

// OffsetFree removes the offset from the setpoint that a constant disturbance leaves. The problem needs a setpoint.
func OffsetFree() Option {
	return optionFunc(func(s *settings) error {
		s.offsetFree = true
		return nil
	})
}
