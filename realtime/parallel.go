package realtime

import (
	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/safe"
)

// ParallelOptions are the settings of Algorithm 1.
type ParallelOptions struct {
	// Iterations is m̄, at least 1.
	Iterations int
	// Gamma is the γ of step 1. Zero stands for +Inf, which never rescales.
	Gamma float64
	// Rho weighs the proximal term. Zero stands for the paper's 1.
	Rho float64
	// ExactStart takes the first guess from the exact solution at the first state.
	ExactStart bool
	// Workers is the number of cores that solve the stages. With zero, several are used
	// only where that is faster. The results are the same for any number. The kernels
	// for two states and one input use one core, as a stage takes them nanoseconds.
	Workers int
}

// Parallel is Algorithm 1 of the paper. It promises neither feasibility nor stability.
type Parallel struct {
	h *ocp.Horizon
	c *aladin.Controller
}

// NewParallel returns Algorithm 1 with a guess of zeros.
func (h *Horizon) NewParallel(maps *StageMaps, options ParallelOptions) (*Parallel, error) {
	if err := h.check(); err != nil {
		return nil, err
	}
	chosen := aladin.Options{Iterations: options.Iterations, Gamma: options.Gamma, Rho: options.Rho, Workers: options.Workers}
	if options.ExactStart {
		chosen.Start = safe.ExactStart(*h.setup)
	}
	c, err := aladin.New(h.setup.Horizon, maps.unwrap(), chosen)
	if err != nil {
		return nil, err
	}
	return &Parallel{h.setup.Horizon, c}, nil
}

var errEmptyParallel = empty("Parallel", "Horizon.NewParallel")

func (p *Parallel) explain(err error) error {
	return safe.Explain(aladin.Explain(err, p.c.State()), p.c.State(), p.h.Stages)
}

// Step returns the input for the state x. The slice is valid until the next call.
// After an error the guess is as it was before.
func (p *Parallel) Step(x []float64) ([]float64, error) {
	if p.c == nil {
		return nil, errEmptyParallel
	}
	u, err := p.c.Step(x)
	if err != nil {
		return nil, p.explain(err)
	}
	return u, nil
}

// Begin is step 1: it starts an iteration at x from the guess, rescaled to
// J(y) + J*(λ) ≤ γ²x'Qx. The guess itself stays.
func (p *Parallel) Begin(x []float64) error {
	if p.c == nil {
		return errEmptyParallel
	}
	return p.explain(p.c.Begin(x))
}

// Iterate is one round of step 2.
func (p *Parallel) Iterate() error {
	if p.c == nil {
		return errEmptyParallel
	}
	return p.explain(p.c.Iterate())
}

// Reset returns to the first guess: zeros, or the exact solution with ExactStart.
func (p *Parallel) Reset() {
	if p.c != nil {
		p.c.Reset()
	}
}

// SetGuess sets the y and λ that the next step starts from.
func (p *Parallel) SetGuess(y, lambda []float64) error {
	if p.c == nil {
		return errEmptyParallel
	}
	return p.c.SetGuess(y, lambda)
}

// Iterates returns copies of the newest y and λ.
func (p *Parallel) Iterates() (y, lambda []float64) {
	if p.c == nil {
		return nil, nil
	}
	return p.c.Iterates()
}

// Plan returns a copy of the newest ξ, or nil before the first iteration.
// It keeps every stage's limits, but satisfies the dynamics only in the limit.
func (p *Parallel) Plan() []float64 {
	if p.c == nil {
		return nil
	}
	return planOf(p.c, p.h)
}

// Nominal returns (q₀, v₀) of the newest ξ, or nil before the first iteration. The slice is valid until the next one.
func (p *Parallel) Nominal() []float64 {
	if p.c == nil {
		return nil
	}
	return p.c.Nominal()
}

// Report describes the last step.
func (p *Parallel) Report() Report {
	if p.c == nil {
		return Report{}
	}
	return reportOf(p.c.Report())
}

// Snapshot encodes what the next step depends on.
func (p *Parallel) Snapshot() []byte {
	return snapshot(p.c, p.c != nil, aladin.SnapshotKind, aladin.SnapshotVersion)
}

// Restore continues, bit for bit, from the Snapshot of a controller with the same problem
// and options. After an error the controller is as after Reset.
func (p *Parallel) Restore(snapshot []byte) error {
	if p.c == nil {
		return errEmptyParallel
	}
	return restore(p.c, snapshot, aladin.SnapshotKind, aladin.SnapshotVersion)
}
