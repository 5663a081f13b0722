package analysis

import (
	"slices"

	"github.com/tubempc/tubempc/tubempc"
)

var errLinearOnly = invalid("this study is of a linear plant; use Linearize on the problem with a rigid or growing tube")

// takingProved returns the options of a study that only runs closed loops, and so can take the proved plan.
func takingProved(options []Option) []Option {
	return append(slices.Clone(options), func(s *settings) error {
		s.takesProved = true
		return nil
	})
}

// admitDynamics refuses the proved plan unless the study can take it, and then gives it its own defaults.
// Its search is local, so there is no feasible set to draw starts from.
func (s *study) admitDynamics() error {
	if s.problem.Spec().Tube != tubempc.Proved {
		return nil
	}
	if !s.takesProved {
		return invalid(`the proved plan of a nonlinear plant has only the studies MonteCarlo, Comparison and Timing. ` +
			`For this one, choose "tube": "rigid" or "growing": the linear controller, whose W provably covers the nonlinearity`)
	}
	s.methods = listOr(s.methods, tubempc.Safe)
	s.starts = listOr(s.starts, s.problem.Start())
	return nil
}
