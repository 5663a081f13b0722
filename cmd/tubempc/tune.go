package main

import (
	"math"

	"github.com/spf13/cobra"

	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/tubempc"
)

type tuneJSON struct {
	K         [][]float64
	Scale     *float64 `json:"scale"`
	Before    *float64 `json:"before"`
	Radius    float64  `json:"radius"`
	Exhausted bool     `json:"exhausted"`
	// The ranges are there if the gain was chosen by them.
	Range       *float64 `json:"range,omitempty"`
	RangeBefore *float64 `json:"rangeBefore,omitempty"`
}

// nullIfInfinite serves JSON, which has no infinity.
func nullIfInfinite(x float64) *float64 {
	if math.IsInf(x, 0) {
		return nil
	}
	return &x
}

// isScaled reports whether a problem has the scaled tube, and something for it to follow.
func isScaled(p tubempc.Problem) bool {
	spec := p.Spec()
	return spec.Tube == tubempc.Scaled && len(spec.Uncertain)+len(spec.Models) > 0
}

func tuneProblem(p tubempc.Problem, byRange bool) (tubempc.Tuning, error) {
	if !byRange && !isScaled(p) {
		return patiently("tuning", p.Tune)
	}
	report, finish := progress("gain")
	defer finish()
	return p.TuneRange(tubempc.Progress(report))
}

func tuneCommand() *cobra.Command {
	var f format
	var out problemOutput
	var o overrides
	var byRange bool
	cmd := &cobra.Command{
		Use:     "tune PROBLEM",
		Short:   "Search for the tube gain that fits the most W, or leaves the largest feasible range",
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
			tuning, err := tuneProblem(p, byRange)
			if err != nil {
				return err
			}
			if err := out.save(cmd, tuning.Problem); err != nil {
				return err
			}
			result := tuneJSON{linalg.Rows(tuning.K), nullIfInfinite(tuning.Scale), nullIfInfinite(tuning.Before), tuning.Radius, tuning.Exhausted, nil, nil}
			if tuning.Range > 0 {
				result.Range = &tuning.Range
				result.RangeBefore = &tuning.RangeBefore
			}
			return writeAbout(cmd, f, p, result, nil, tuning.String)
		},
	}
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON, in full precision")
	cmd.Flags().BoolVar(&byRange, "range", false, "choose the gain by its feasible range, as for the scaled tube")
	o.addTube(cmd)
	out.addFlag(cmd, "K")
	return cmd
}
