package main

import (
	"math"

	"github.com/spf13/cobra"

	"github.com/tubempc/tubempc/internal/linalg"
)

type tuneJSON struct {
	K         [][]float64
	Scale     *float64 `json:"scale"`
	Before    *float64 `json:"before"`
	Radius    float64  `json:"radius"`
	Exhausted bool     `json:"exhausted"`
}

// nullIfInfinite serves JSON, which has no infinity.
func nullIfInfinite(x float64) *float64 {
	if math.IsInf(x, 0) {
		return nil
	}
	return &x
}

func tuneCommand() *cobra.Command {
	var f format
	var out problemOutput
	var o overrides
	cmd := &cobra.Command{
		Use:     "tune PROBLEM",
		Short:   "Search for the tube gain that fits the most W",
		Example: "  tubempc tune cart-pole\n  tubempc tune plant.json --out=plant.json",
		Args:    oneProblem,
		RunE: func(cmd *cobra.Command, args []string) error {
			p, err := out.load(args[0])
			if err == nil && cmd.Flags().Changed("tube") {
				p, err = o.withTube(p)
			}
			if err != nil {
				return err
			}
			tuning, err := patiently("tuning", p.Tune)
			if err != nil {
				return err
			}
			if err := out.save(cmd, tuning.Problem); err != nil {
				return err
			}
			result := tuneJSON{linalg.Rows(tuning.K), nullIfInfinite(tuning.Scale), nullIfInfinite(tuning.Before), tuning.Radius, tuning.Exhausted}
			return writeAbout(cmd, f, p, result, nil, tuning.String)
		},
	}
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON, in full precision")
	o.addTube(cmd)
	out.addFlag(cmd, "K")
	return cmd
}
