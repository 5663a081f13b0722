package identify

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

const (
	// periodTolerance is the share of Ts that allows for the jitter of a log's clock.
	periodTolerance = 0.05
	// significant is the number of standard errors from which a mean or a correlation is no accident: 1 in 16,000.
	significant = 4
	// notableBias is the mean, beside the largest |w|, from which it widens the box enough to matter.
	notableBias = 0.05
	// notableCorrelation is the correlation of successive w that about halves what the samples tell about their mean.
	notableCorrelation = 0.3
	// outlier is how many times farther from the median than 90% of the samples one must be to be named.
	// For a normal distribution that is eight standard deviations.
	outlier = 5
)

// periodWarnings compares a log's clock with Ts. The clock may count steps, the unit of Ts or seconds,
// or thousandths or millionths of those.
func (p Plant) periodWarnings(l *Log) []string {
	if p.Ts == 0 || l.Period == 0 {
		return nil
	}
	seconds := p.Ts * p.UnitSeconds
	for _, period := range []float64{1, p.Ts, 1e3 * p.Ts, 1e6 * p.Ts, seconds, 1e3 * seconds, 1e6 * seconds} {
		if math.Abs(l.Period-period) <= periodTolerance*period {
			return nil
		}
	}
	ts := fmt.Sprint(p.Ts)
	if p.UnitSeconds != 1 {
		ts = fmt.Sprintf("%g %s, or %.6g s", p.Ts, p.TimeUnit, seconds)
	}
	return []string{fmt.Sprintf("The rows of %s are %.4g apart, but Ts is %s. "+
		"Each row was taken as one step; resample the log, or change Ts or its timeUnit.", l.Path, l.Period, ts)}
}

// noiseWarnings returns the signs that w, one entry of the disturbance at each of the steps, is more than noise
// around zero: a bias, a correlation or an outlier.
func noiseWarnings(name string, w []float64, steps []transition) []string {
	var warnings []string
	count := float64(len(w))
	mean, deviation := stat.MeanStdDev(w, nil)
	correlation := autocorrelation(w, mean, deviation)

	// Correlated samples tell less about their mean.
	effectiveCount := count * min(1, (1-correlation)/(1+correlation))
	standardError := deviation / math.Sqrt(effectiveCount)
	if math.Abs(mean) > max(significant*standardError, notableBias*floats.Norm(w, math.Inf(1))) {
		warnings = append(warnings, fmt.Sprintf("%s has a bias: its mean is %.3g, with a standard deviation of %.3g. "+
			"Check the problem's operating point and drift, and that the log is in its units; "+
			"without the bias W could be smaller.", name, mean, deviation))
	}

	if math.Abs(correlation) > max(significant/math.Sqrt(count), notableCorrelation) {
		warnings = append(warnings, fmt.Sprintf("Successive values of %s are correlated (%.2f), "+
			"so the chance of falling outside may be higher than stated. "+
			"An error in A, B or the delay can cause that.", name, correlation))
	}

	median := slices.Sorted(slices.Values(w))[len(w)/2]
	distances := make([]float64, len(w))
	for k, v := range w {
		distances[k] = math.Abs(v - median)
	}
	usual := slices.Sorted(slices.Values(distances))[len(w)*9/10]
	farthest := floats.MaxIdx(distances)
	if distances[farthest] > max(outlier*usual, notableBias*math.Abs(median)) {
		warnings = append(warnings, fmt.Sprintf("%s is %.3g at %s, while 90%% of its values are within %.3g of %.3g. "+
			"W covers it. If it is a fault of the log, such as a lost row, empty the states of that row.",
			name, w[farthest], steps[farthest].place(), usual, median))
	}
	return warnings
}

// autocorrelation returns the correlation of successive values, or 0 if they differ only by rounding.
func autocorrelation(w []float64, mean, deviation float64) float64 {
	if !(deviation > relativeRounding*math.Abs(mean)) {
		return 0
	}
	var sum float64
	for k := 1; k < len(w); k++ {
		sum += (w[k] - mean) / deviation * (w[k-1] - mean) / deviation
	}
	return sum / float64(len(w))
}
