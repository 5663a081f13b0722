package main

import (
	"errors"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

type exportJSON struct {
	H, G, S [][]float64
	W       []float64   `json:"w"`
	InputZ  [][]float64 `json:"inputZ"`
	InputX  [][]float64 `json:"inputX"`
	// Only if the problem's origin is not zero.
	InputOffset     []float64 `json:"inputOffset,omitempty"`
	DeviationOffset []float64 `json:"deviationOffset,omitempty"`

	TubeRows int `json:"tubeRows"`
	Tube     struct {
		Center     []float64     `json:"center"`
		Generators [][]float64   `json:"generators,omitempty"`
		Polytopes  [][][]float64 `json:"polytopes,omitempty"`
	} `json:"tube"`
	// Only if Z is implicit.
	DeviationZ [][]float64 `json:"deviationZ,omitempty"`
	DeviationX [][]float64 `json:"deviationX,omitempty"`

	States [][]float64 `json:"states"`
	Inputs [][]float64 `json:"inputs"`
	Costs  []float64   `json:"costs"`
}

func exportCommand() *cobra.Command {
	var l loop
	cmd := &cobra.Command{
		Use:   "export PROBLEM",
		Short: "Print the condensed QP and a closed loop's states, as work for another solver",
		Long: `Print, as JSON, the condensed QP

    minimise z'Hz/2  subject to  G z <= w + S x,   with the input  u = inputZ z + inputX x,

and the "states" x of a closed loop with the "inputs" and "costs" that the controller found.
With V, a delay, rates or setpoints, x is the estimate, predicted over the delay, then the last input,
then the setpoint. The last tubeRows rows are the facets of Z. If there is a deviationZ instead, Z is
implicit: deviationZ z + deviationX x must lie in center + sum of t*g over the generators (|t| <= 1)
+ one point of each polytope's hull. With an operating point, add inputOffset to u, and deviationOffset to deviationX x.`,
		Example: "  tubempc export paper --horizon=100 > work.json",
		Args:    oneProblem,
		RunE: func(cmd *cobra.Command, args []string) error {
			if l.offsetFree || l.recover {
				return errors.New("--offset-free and --recover change the QP from step to step, so export cannot take them; leave them out")
			}
			run, err := l.run(cmd, args[0], nil)
			if err != nil {
				return err
			}
			sets := run.Controller().Sets()
			qp, err := sets.CondensedQP()
			if err != nil {
				return err
			}
			out := exportJSON{H: qp.H, G: qp.G, S: qp.S, W: qp.W, InputZ: qp.InputZ, InputX: qp.InputX, TubeRows: qp.TubeRows,
				InputOffset: qp.InputOffset, States: parameters(run), Inputs: run.Inputs(), Costs: run.PlannedCosts()}
			out.Tube.Center, out.Tube.Generators, out.Tube.Polytopes = sets.TubeConstruction().Set().Parts()
			if qp.TubeRows == 0 {
				out.DeviationZ, out.DeviationX = qp.DeviationZ, qp.DeviationX
				out.DeviationOffset = qp.DeviationOffset
			}
			caution(cmd, sets.Problem())
			return writeJSON(cmd, out)
		},
	}
	l.addFlags(cmd, 20, tubempc.Exact)
	cmd.Flags().Lookup("scenario").Hidden = true // of use only with references alone
	cmd.Flags().Lookup("offset-free").Hidden, cmd.Flags().Lookup("recover").Hidden = true, true
	return cmd
}

// parameters returns the x of the condensed QP at each step of a run.
func parameters(run tubempc.Trajectory) [][]float64 {
	p := run.Controller().Sets().Problem()
	spec, model, states, setpoints := p.Spec(), p.Plant(), run.Estimates(), run.Setpoints()
	if states == nil {
		states = run.States()[:run.Len()]
	}
	if spec.U0 == nil && run.Len() > 0 {
		spec.U0 = linalg.Minus(run.Inputs()[0], run.Rates()[0])
	}
	resting := p.Origin().Y
	// given[t] is the input before the one that acts at step t.
	given := append(slices.Repeat([][]float64{spec.U0}, p.Delay()+1), run.Inputs()...)
	for t, x := range states {
		for _, u := range given[t+1:][:p.Delay()] {
			x = model(x, u)
		}
		if spec.DU.Dim() != 0 || spec.DR != nil {
			x = slices.Concat(x, given[t+p.Delay()])
		}
		if setpoints != nil {
			for i, r := range setpoints[t] {
				if math.IsNaN(r) { // an output that is not tracked has no effect, but JSON needs a number
					setpoints[t][i] = resting[i]
				}
			}
			x = slices.Concat(x, setpoints[t])
		}
		states[t] = x
	}
	return states
}
