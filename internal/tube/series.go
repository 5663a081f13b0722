package tube

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/linalg"
)

// Series is the set Map·(Set ⊕ Step·Set ⊕ Step²·Set ⊕ …). Every source of error has this form:
// the tube, the disturbances during a delay, and the observer's error.
type Series struct {
	Map, Step *mat.Dense // Step may be nil for a single term
	Set       geom.Sum
	// Terms is the number of terms at stage 0. If the series Grows, each later stage has one more.
	Terms int
	Grows bool
}

// Margins returns the constraint tightening of each row at the stages 0 to last: the support of the sum of all series.
// Every error that is a set is summed here.
func Margins(rows [][]float64, last int, all ...Series) [][]float64 {
	margins := make([][]float64, last+1)
	for k := range margins {
		margins[k] = make([]float64, len(rows))
	}
	for _, series := range all {
		for i, row := range rows {
			direction := linalg.Apply(series.Map.T(), row)
			sum, terms := 0.0, 0
			for k := range margins {
				for ; terms < series.termsAt(k); terms++ {
					if terms > 0 {
						direction = linalg.Apply(series.Step.T(), direction)
					}
					sum += Support(series.Set, direction)
				}
				margins[k][i] += sum
			}
		}
	}
	return margins
}

func (s Series) termsAt(stage int) int {
	if s.Grows {
		return s.Terms + stage
	}
	return s.Terms
}

// Section returns the sum of all series at a stage. There must be one.
func Section(stage int, all ...Series) (geom.Sum, error) {
	dim, _ := all[0].Map.Dims()
	zero, err := origin(dim)
	if err != nil {
		return geom.Sum{}, err
	}
	terms := []geom.Set{zero}
	for _, series := range all {
		image := series.Map
		for k := range series.termsAt(stage) {
			if k > 0 {
				image = linalg.Product(image, series.Step)
			}
			term, err := series.Set.Image(image)
			if err != nil {
				return geom.Sum{}, err
			}
			terms = append(terms, term)
		}
	}
	return geom.SumOf(terms...)
}

// Support returns h_set(direction), which is +Inf if a direction has overflowed.
func Support(set geom.Sum, direction []float64) float64 {
	value, err := set.Support(direction)
	if err != nil {
		return math.Inf(1)
	}
	return value
}

// underFeedback returns [I; K], which maps an error in the state to the errors in the state and the input.
func underFeedback(gain *mat.Dense) *mat.Dense {
	_, n := gain.Dims()
	return linalg.FromRows(slices.Concat(linalg.Rows(linalg.Identity(n)), linalg.Rows(gain)))
}
