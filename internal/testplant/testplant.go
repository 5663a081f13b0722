// Package testplant gives the tests of the core's packages a small problem with each feature, and references that
// share no code with them. Every set is lopsided, so that a wrong sign shows.
package testplant

import (
	"fmt"
	"strings"

	"github.com/tubempc/tubempc/internal/parts"
	"github.com/tubempc/tubempc/tubempc"
)

// The keys of a problem file that each feature adds.
const (
	Growing  = `"tube": "growing"`
	Rates    = `"dU": {"lower": -0.7, "upper": 0.5}, "u0": 0.1`
	Delay    = `"delay": 3`
	Observer = `"Cm": "[1 0.2]", "V": {"lower": -0.004, "upper": 0.012}`
	Setpoint = `"setpoint": 4`
	// Measured is a measured disturbance, with a limit on the output that it acts on directly.
	Measured = `"Bd": "[0.1; -0.2]", "Dd": 0.3, "Y": {"lower": -2.5, "upper": 1.8},
		"measuredDisturbance": {"lower": -0.2, "upper": 0.5, "change": 0.1, "error": 0.02}`
	// OwnGain is a tube gain that is not the LQR gain. It does not fit Rates.
	OwnGain = `"K": "[-0.1 -0.35]"`
)

const plant = `"A": "[0.8 0.3; -0.2 0.7]", "B": "[0.2; 1]", "C": "[1 0]", "Q": "[1 0; 0 0.5]", "R": 0.7, "N": 5,
	"X": {"lower": [-3, -1.5], "upper": [2, 1]}, "U": {"lower": -1, "upper": 0.6},
	"XU": {"normals": [[0.5, -1, 1]], "offsets": [2]}, "W": {"lower": [-0.005, -0.015], "upper": [0.02, 0.005]}`

// Must returns a value, or panics with the error.
func Must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

// Problem returns the problem with some features.
func Problem(features ...string) tubempc.Problem {
	keys := strings.Join(append([]string{plant}, features...), ", ")
	return Must(tubempc.Parse(fmt.Appendf(nil, "{%s}", keys)))
}

// Parts returns what is designed for a problem's controller.
func Parts(p tubempc.Problem, options ...tubempc.Option) *parts.Parts {
	return parts.Of(Must(p.Controller(options...)))
}

// Combinations returns every subset of the features, but for those that do not fit together.
func Combinations(features ...string) (all [][]string) {
	for bits := range 1 << len(features) {
		var chosen []string
		has := map[string]bool{}
		for i, feature := range features {
			if bits>>i&1 == 1 {
				chosen = append(chosen, feature)
				has[feature] = true
			}
		}
		if !has[OwnGain] || !has[Rates] {
			all = append(all, chosen)
		}
	}
	return all
}
