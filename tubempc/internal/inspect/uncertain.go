package inspect

import "github.com/tubempc/tubempc/tubempc"

// Uncertain reports whether the plant's A and B are.
func Uncertain(p tubempc.Problem) bool {
	spec := p.Spec()
	return len(spec.Uncertain)+len(spec.Models) > 0
}

// Scaled reports whether the width of the tube follows the plan.
func Scaled(p tubempc.Problem) bool { return p.Spec().Tube == tubempc.Scaled && Uncertain(p) }
