package identify

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mathext"

	"github.com/tubempc/tubempc/internal/linalg"
)

// Fit is a box that covers some logs, with its statistics.
type Fit struct {
	Box
	// Samples counts the steps that were used, and Mean is their mean w.
	Samples int
	Mean    []float64
	// Risk bounds the chance that the next w is outside the box, on average over logs, and Risk95 for 95% of logs.
	Risk, Risk95 float64
}

// FromLogs returns the smallest box that holds the origin and every w of the logs, where Ew is what the model leaves.
// Each side then moves out by margin times half the width that the samples span.
func FromLogs(p Plant, margin float64, logs []Log) (Fit, error) {
	if !(margin >= 0 && margin <= maxMagnitude) {
		return Fit{}, fail(ErrInvalid,
			"the margin is %g; give a share that is not negative, such as 0.1 for 10%%", margin)
	}
	r, err := p.residuals(logs)
	if err != nil {
		return Fit{}, err
	}
	d, err := p.disturbances(r)
	if err != nil {
		return Fit{}, err
	}

	fit := Fit{Samples: len(d.values)}
	fit.E = p.E
	fit.Warnings = slices.Concat(r.warnings, d.warnings)
	for j, rounding := range d.rounding {
		w := column(d.values, j)
		low, high := slices.Min(w), slices.Max(w)
		extra := margin * (high - low) / 2
		fit.Lower = append(fit.Lower, min(0, low-extra))
		fit.Upper = append(fit.Upper, max(0, high+extra))
		fit.Mean = append(fit.Mean, floats.Sum(w)/float64(len(w)))
		if max(high, -low) > rounding {
			fit.Warnings = append(fit.Warnings, noiseWarnings(fmt.Sprint("w", j+1), w, r.steps)...)
		}
	}
	fit.Risk, fit.Risk95 = risks(2*len(fit.Lower), fit.Samples)
	return fit, nil
}

// risks bounds the chance that a new sample is outside the box of the others. At most one sample for each side is
// outside the box of the rest, and each is as likely as any to be the new one. For a given log the chance is
// at most a Beta(sides, samples − sides + 1) variable (Campi and Garatti, 2008).
func risks(sides, samples int) (mean, percentile95 float64) {
	if samples < sides {
		return 1, 1
	}
	mean = float64(sides) / float64(samples+1)
	percentile95 = mathext.InvRegIncBeta(float64(sides), float64(samples-sides+1), 0.95)
	return mean, percentile95
}

// disturbances are the w that explain some residuals.
type disturbances struct {
	values   [][]float64
	rounding []float64 // bounds the error of each entry
	warnings []string
}

// disturbances solves Ew = residual for each step.
func (p Plant) disturbances(r residuals) (disturbances, error) {
	if p.E == nil {
		return disturbances{values: r.values, rounding: r.rounding}, nil
	}
	inverse, warnings := p.invertE(r.rounding)
	d := disturbances{warnings: warnings}
	for _, residual := range r.values {
		d.values = append(d.values, linalg.Apply(inverse, residual))
	}
	for _, row := range linalg.Rows(inverse) {
		d.rounding = append(d.rounding, linalg.AbsDot(row, r.rounding))
	}

	// Least squares leave no more than the length of the errors, each of which is at most 1 in units of its rounding.
	worst := p.worstUnexplained(r, d.values)
	label := p.StateLabels[worst.state]
	if !(worst.ratio <= math.Sqrt(float64(len(r.rounding)))) {
		return disturbances{}, fail(ErrAssumption, "E cannot explain the log: at %s, %s differs by %.3g "+
			"from the nearest Ax + Bu + Ew, and rounding accounts for %.1g. "+
			"Take E and W out of the problem to fit a disturbance for each state, or correct A, B or E",
			r.steps[worst.step].place(), label, worst.size, r.rounding[worst.state])
	}
	if worst.size > notableRemainder*r.leastRounding[worst.state] {
		d.warnings = append(d.warnings, fmt.Sprintf("E leaves up to %.2g of %s unexplained, which W does not cover. "+
			"The log's few digits can account for it; save more to be sure.", worst.size, label))
	}
	return d, nil
}

// notableRemainder is how many times the rounding of a log with all its digits E must leave to earn a warning.
// Least squares alone can leave a few times that.
const notableRemainder = 10

// unexplained is an entry of residual − Ew.
type unexplained struct {
	step, state int
	size        float64
	ratio       float64 // of size to the rounding of that state
}

// worstUnexplained returns the entry of residual − Ew that is largest beside its rounding.
func (p Plant) worstUnexplained(r residuals, w [][]float64) unexplained {
	var worst unexplained
	for k, residual := range r.values {
		for i, v := range linalg.Minus(residual, linalg.Apply(p.E, w[k])) {
			ratio := math.Abs(v) / r.rounding[i]
			if r.rounding[i] > 0 && ratio > worst.ratio {
				worst = unexplained{step: k, state: i, size: math.Abs(v), ratio: ratio}
			}
		}
	}
	return worst
}
