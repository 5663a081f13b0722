// Package parts opens the values of package tubempc to the packages that read their design, without adding to its API.
// Those values embed a Handle, whose method is unexported.
package parts

import (
	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/internal/aladin"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/safe"
	"github.com/tubempc/tubempc/internal/signals"
)

// Parts is what has been designed. None of it may be changed.
type Parts struct {
	// Spec is there for a Problem, and Design too for TubeSets. The rest is there for a Controller.
	Spec   *formulate.Spec
	Design *formulate.Design

	Setup    safe.Setup     // without a Horizon for a Law
	Recovery *safe.Recovery // only with Recover
	Diagram  *signals.Diagram
	Maps     *aladin.Maps // nil unless Algorithm 1 runs
	Law      explicit.Map // only for Explicit
	// The first y and λ₁, …, λ_N of Paper are those of the exact solution, or these, or zeros.
	ExactGuess              bool
	Guess, GuessMultipliers []float64

	// Restart returns the controller as it was before its first step.
	// With a spec, which may differ a little from its own, it is designed anew with the same options.
	Restart func(spec *formulate.Spec) (Holder, error)
}

// Holder is a value that embeds a Handle.
type Holder interface{ parts() *Parts }

// Handle holds parts. It is comparable, and the zero value has none.
type Handle struct{ held *Parts }

// Hold returns a handle for p.
func Hold(p *Parts) Handle { return Handle{p} }

func (h Handle) parts() *Parts { return h.held }

// Of returns the parts of a value, or nil for a zero value.
func Of(value Holder) *Parts { return value.parts() }
