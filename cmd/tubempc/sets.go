package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

type halfspacesJSON struct {
	Normals [][]float64 `json:"normals"`
	Offsets []float64   `json:"offsets"`
}

func halfspacesOf(set geom.Polyhedron) (halfspacesJSON, error) {
	normals, offsets, err := set.Halfspaces()
	return halfspacesJSON{append([][]float64{}, normals...), append([]float64{}, offsets...)}, err
}

type setsJSON struct {
	K, P [][]float64
	L    [][]float64 `json:",omitempty"`
	Tube struct {
		Terms  int     `json:"terms"`
		Alpha  float64 `json:"alpha"`
		Facets int     `json:"facets,omitempty"`
	} `json:"tube"`
	States   halfspacesJSON `json:"states"`
	Inputs   halfspacesJSON `json:"inputs"`
	Terminal halfspacesJSON `json:"terminal"`
	Limits   []limitJSON    `json:"limits"`
	// WholeTerminal is absent if there is no terminal set.
	WholeTerminal *terminalJSON `json:"wholeTerminal,omitempty"`
	// Origin is absent if it is zero.
	Origin *originJSON `json:"origin,omitempty"`
}

// originJSON is the steady state that the gains, the tube and P act on deviations from.
type originJSON struct {
	X []float64 `json:"x"`
	U []float64 `json:"u"`
	Y []float64 `json:"y"`
	D []float64 `json:"d,omitempty"`
}

// terminalJSON is what TubeSets.WholeTerminal returns, with a name for each variable.
type terminalJSON struct {
	Variables []string `json:"variables"`
	halfspacesJSON
	Steady [][]float64 `json:"steady,omitempty"`
}

func describeTerminal(sets tubempc.TubeSets) (*terminalJSON, error) {
	set, steady, err := sets.WholeTerminal()
	if err != nil || set.Dim() == 0 {
		return nil, err
	}
	var out terminalJSON
	name := func(symbol string, count int) {
		for i := range count {
			out.Variables = append(out.Variables, fmt.Sprint(symbol, i+1))
		}
	}
	n, m := sets.Problem().Dims()
	_, planned := sets.K().Dims()
	name("x", n)
	name("u_last", planned-n)
	if steady != nil {
		name("theta", m)
		out.Steady = linalg.Rows(steady)
	}
	out.halfspacesJSON, err = halfspacesOf(set)
	return &out, err
}

type limitJSON struct {
	Set    string    `json:"set"`
	Normal []float64 `json:"normal"`
	Offset float64   `json:"offset"`
	Margin float64   `json:"margin"`
	Label  string    `json:"label"`
	Soft   float64   `json:"soft,omitempty"`
}

func describeSets(sets tubempc.TubeSets) (setsJSON, error) {
	out := setsJSON{K: linalg.Rows(sets.K()), P: linalg.Rows(sets.P())}
	out.Tube.Terms, out.Tube.Alpha = sets.TubeConstruction().Terms(), sets.TubeConstruction().Alpha()
	if gain := sets.L(); gain != nil {
		out.L = linalg.Rows(gain)
	}
	if origin := sets.Problem().Origin(); !linalg.IsZero(slices.Concat(origin.X, origin.U, origin.Y, origin.D)) {
		out.Origin = (*originJSON)(&origin)
	}
	out.Limits = []limitJSON{}
	for _, l := range sets.Limits() {
		out.Limits = append(out.Limits, limitJSON{l.Set, l.Normal, l.Offset, l.Margin, l.Label, l.Soft})
	}
	var faults [5]error
	out.States, faults[0] = halfspacesOf(sets.States())
	out.Inputs, faults[1] = halfspacesOf(sets.Inputs())
	out.Terminal, faults[2] = halfspacesOf(sets.Terminal())
	if facets, listed := sets.TubeFacets(); listed {
		var tube halfspacesJSON
		tube, faults[3] = halfspacesOf(facets)
		out.Tube.Facets = len(tube.Offsets)
	}
	out.WholeTerminal, faults[4] = describeTerminal(sets)
	return out, errors.Join(faults[:]...)
}

func setsCommand() *cobra.Command {
	var f format
	var o overrides
	cmd := &cobra.Command{
		Use:     "sets PROBLEM",
		Short:   "Compute the gains, the tube, the tightened limits and the terminal set",
		Example: "  tubempc sets paper\n  tubempc sets plant.json --json",
		Args:    oneProblem,
		RunE: func(cmd *cobra.Command, args []string) error {
			sets, err := o.sets(cmd, args[0])
			if err != nil {
				return err
			}
			result, err := describeSets(sets)
			if err != nil {
				return err
			}
			return writeAbout(cmd, f, sets.Problem(), result, sets.Table, func() string {
				return fmt.Sprintf("%v\n\n%v\n\n%v", sets.Problem(), sets, fitted(sets.Table()))
			})
		},
	}
	o.addTube(cmd)
	f.addFlags(cmd, "what the tube takes of each limit")
	return cmd
}
