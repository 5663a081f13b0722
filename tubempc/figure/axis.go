package figure

import (
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
)

// axisKind says what an axis counts.
type axisKind int

const (
	linear axisKind = iota
	whole           // linear, with ticks at whole numbers
	logarithmic
)

// hugeValue is the largest magnitude that is drawn. Differences of larger ones could overflow.
const hugeValue = 1e300

// span is the range that an axis has to show.
type span struct {
	kind      axisKind
	low, high float64
}

func emptySpan(kind axisKind) span { return span{kind, math.Inf(1), math.Inf(-1)} }

func (s span) admits(v float64) bool {
	return math.Abs(v) < hugeValue && (s.kind != logarithmic || v > 1/hugeValue)
}

func (s *span) include(values ...float64) {
	for _, v := range values {
		if s.admits(v) {
			s.low, s.high = min(s.low, v), max(s.high, v)
		}
	}
}

// includeNear includes the values that lie within some multiple of the range so far.
func (s *span) includeNear(multiple float64, values ...float64) {
	reach := multiple * (s.high - s.low)
	low, high := s.low-reach, s.high+reach
	for _, v := range values {
		if v >= low && v <= high {
			s.include(v)
		}
	}
}

// axisMargin is the share of a span that is left free at each of its ends.
const axisMargin = 0.04

// apply sets the axis to the span with a margin.
func (s span) apply(a *plot.Axis) {
	const leastShare = 1e-9
	if s.low > s.high {
		s.low, s.high = 1, 1
	}
	if s.kind == logarithmic {
		room := max(math.Pow(s.high, axisMargin)/math.Pow(s.low, axisMargin), 1.1)
		a.Min, a.Max = max(s.low/room, 1/hugeValue), min(s.high*room, hugeValue)
		a.Scale, a.Tick.Marker = logScale{0.5 * (a.Min + a.Max)}, logTicks{}
		return
	}
	room := axisMargin * (s.high - s.low)
	if size := math.Abs(s.high); room <= leastShare*size {
		if room = size / 10; size == 0 || s.kind == whole {
			room = max(room, 1)
		}
	}
	a.Min, a.Max, a.Tick.Marker = s.low-room, s.high+room, linearTicks{s.kind == whole}
}

// logScale is plot.LogScale without the panic: what is not positive has no place.
type logScale struct {
	// gonum leaves room for an axis's label at the mean of its ends, but draws it in the middle.
	// That mean is no round number, so no tick falls on it.
	labelAt float64
}

func (s logScale) Normalize(low, high, v float64) float64 {
	if v == s.labelAt && v == 0.5*(low+high) {
		return 0.5
	}
	low = max(low, 1/hugeValue)
	return (math.Log(v) - math.Log(low)) / (math.Log(high) - math.Log(low))
}

// roundStep returns the least of 1, 2 and 5 times a power of ten that is at least step.
func roundStep(step float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(step)))
	for _, factor := range []float64{1, 2, 5} {
		if factor*power >= step {
			return factor * power
		}
	}
	return 10 * power
}

type linearTicks struct{ whole bool }

func (t linearTicks) Ticks(low, high float64) []plot.Tick {
	const most = 8
	step := roundStep((high - low) / most)
	if t.whole {
		step = max(step, 1)
	}
	var ticks []plot.Tick
	for i := range most + 1 {
		if v := (math.Ceil(low/step) + float64(i)) * step; v <= high {
			ticks = append(ticks, plot.Tick{Value: v, Label: number(v, 12)})
		}
	}
	return ticks
}

type logTicks struct{}

func (logTicks) Ticks(low, high float64) []plot.Tick {
	low, high = max(low, 1/hugeValue), min(high, hugeValue)
	decades := math.Log10(high) - math.Log10(low)
	if !(decades > 0.8) {
		return linearTicks{}.Ticks(low, high)
	}
	stride, plain := int(decades/8)+1, low >= 1e-5 && high <= 1e6
	var ticks []plot.Tick
	for exponent := int(math.Floor(math.Log10(low))); exponent <= int(math.Log10(high)); exponent++ {
		for digit := 1; digit <= 9 && (digit == 1 || decades < 7); digit++ {
			tick := plot.Tick{Value: float64(digit) * math.Pow10(exponent)}
			switch {
			case tick.Value < low || tick.Value > high:
				continue
			case digit == 1 && exponent%stride == 0 && !plain:
				tick.Label = power(exponent)
			case digit == 1 && exponent%stride == 0, (digit == 2 || digit == 5) && decades < 2.5:
				tick.Label = number(tick.Value, 1)
			}
			ticks = append(ticks, tick)
		}
	}
	return ticks
}

func power(exponent int) string {
	return "10" + strings.Map(func(r rune) rune { return []rune(raisedRunes)[strings.IndexRune("0123456789-", r)] }, strconv.Itoa(exponent))
}

// number writes v to some significant digits as print does: 0.25, −300, 2×10⁻⁶.
func number(v float64, digits int) string {
	if v == 0 {
		return "0"
	}
	text := strconv.FormatFloat(v, 'e', digits-1, 64)
	rounded, _ := strconv.ParseFloat(text, 64)
	if mantissa, exponent, finite := strings.Cut(text, "e"); finite {
		text = strconv.FormatFloat(rounded, 'f', -1, 64)
		if e, _ := strconv.Atoi(exponent); e < -4 || e > 5 {
			text = strings.TrimSuffix(strings.TrimRight(mantissa, "0"), ".") + "×" + power(e)
			if strings.HasPrefix(text, "1×") {
				text = power(e)
			}
		}
	}
	return strings.Replace(text, "-", "−", 1)
}
