// Package datasets holds ready-made problems, and the figures that the paper publishes.
//
//	Name              States  Inputs  What it shows
//	paper             2       1       the paper's case study
//	wall              2       1       a position limit that Algorithm 1 runs into
//	flat              2       1       a disturbance on the velocity alone
//	nominal           2       1       no disturbance: ordinary MPC
//	dc-motor          3       1       a stiff continuous-time model
//	aircraft          3       1       pitch control with gusts in one direction
//	cart-pole         4       1       an unstable continuous-time model
//	chain             6       3       three masses on springs; chain-N has N
//	quadrotor         12      4       hover at 20 Hz
//	dead-time         1       1       ten steps of delay, a rate limit and a setpoint
//	limon             2       2       the tracking example of Limon et al. (2010)
//	afti-16           4       2       two outputs with limits and setpoints, and a semidefinite cost
//	quadruple-tank    4       2       an operating point, with levels and voltages as they are measured
//	wood-berry        12      2       a distillation column, given by transfer functions with dead times
//	building          2       1       the weather, a night set-back and prices, all known ahead
//	drone             6       2       a figure of eight that is known ahead
//	uncertain-planar  2       1       an uncertain A and B, after Chen et al. (2024)
//	lane              4       1       a car at an uncertain speed, on uncertain tyres
//	pendulum          2       1       a nonlinear plant: a swing-up with too little torque
//	reactor           2       1       a nonlinear plant: from a stable steady state to an unstable one
//
// Each has names, the units that its source allows, a tube that fits, and a feasible start from which
// limits are active. Its source says which numbers are published and which are
// our own choice. To start a plant of your own from one, save it as a problem
// file with [tubempc.Problem.Save].
package datasets

import (
	"embed"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/tubempc/tubempc/internal/textfile"
	"github.com/tubempc/tubempc/tubempc"
)

// ErrUnknown marks a name, or a length of chain, for which there is no dataset.
var ErrUnknown = errors.New("no such dataset")

//go:embed problems/*.json
var files embed.FS

// Names returns the datasets' names: those that regulate to the origin, those that track setpoints, those that
// have an operating point or a preview, and those with an uncertain or a nonlinear plant.
// Each group starts with its simplest plant.
func Names() []string {
	return []string{
		"paper", "wall", "flat", "nominal", "dc-motor", "aircraft", "cart-pole", "chain", "quadrotor",
		"dead-time", "limon", "afti-16",
		"quadruple-tank", "wood-berry", "building", "drone",
		"uncertain-planar", "lane",
		"pendulum", "reactor",
	}
}

// Paper returns the case study of Wang et al. (2019): a double integrator with
// |u| ≤ 1, x₂ ≤ 2 and ‖w‖∞ ≤ 0.1, from (−7, −2) with N = 20.
func Paper() tubempc.Problem {
	p, err := Load("paper")
	if err != nil {
		panic(err) // the file is part of the package, and tested
	}
	return p
}

// Load returns the dataset with one of the [Names], in any letter case, or for
// "chain-N" the [Chain] of N masses. For any other name the error wraps [ErrUnknown].
func Load(name string) (tubempc.Problem, error) {
	key := strings.ToLower(name)
	if key == "chain" {
		return Chain(defaultMasses)
	}
	if key == "lane" {
		return lane()
	}
	if length, found := strings.CutPrefix(key, "chain-"); found {
		if masses, err := strconv.Atoi(length); err == nil {
			return Chain(masses)
		}
	}
	data, err := files.ReadFile("problems/" + key + ".json")
	if err != nil {
		return tubempc.Problem{}, fmt.Errorf("%w: %s; did you mean %q? There are %s, and chain-N for N masses",
			ErrUnknown, textfile.Quote(name), textfile.Nearest(name, Names()), strings.Join(Names(), ", "))
	}
	return tubempc.Parse(data)
}
