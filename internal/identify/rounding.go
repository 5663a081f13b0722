package identify

import (
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"
)

const (
	// relativeRounding covers the error of x⁺ − Ax − Bu, beside its terms, in a log with all its digits.
	relativeRounding = 1e-12
	// coarsestRounding is the most, beside a signal's size, that is put down to rounding. Round numbers may be exact.
	coarsestRounding = 1e-3
	// float32Rounding is the relative error of a number that was stored as a float32.
	float32Rounding = 0x1p-24
)

// roundings bounds the error of each column of a log. least is what the bound would be with all digits.
func roundings(rows [][]float64) (rounding, least []float64) {
	for j := range rows[0] {
		values := column(rows, j)
		size := floats.Norm(values, math.Inf(1))
		lost := min(lostDigits(values, size), coarsestRounding*size)
		rounding = append(rounding, lost+relativeRounding*size)
		least = append(least, relativeRounding*size)
	}
	return rounding, least
}

// lostDigits bounds the error of values up to a size from the digits that they have, whether they were written to a
// count of digits or of decimals, or passed through a float32.
func lostDigits(values []float64, size float64) float64 {
	mostDigits := 0
	lastPlace := math.MaxInt // the power of ten of the finest digit
	allFloat32 := true
	for _, v := range values {
		if v == 0 {
			continue
		}
		digits, exponent := decimalDigits(math.Abs(v))
		mostDigits = max(mostDigits, digits)
		lastPlace = min(lastPlace, exponent-digits+1)
		allFloat32 = allFloat32 && float64(float32(v)) == v
	}
	bound := max(math.Pow10(lastPlace), size*math.Pow10(1-mostDigits)) / 2
	if allFloat32 {
		bound = max(bound, size*float32Rounding)
	}
	return bound
}

// decimalDigits returns the number of digits and the exponent in the shortest form d.dd…×10ᵉ of a positive number.
func decimalDigits(v float64) (digits, exponent int) {
	mantissa, power, _ := strings.Cut(strconv.FormatFloat(v, 'e', -1, 64), "e")
	exponent, _ = strconv.Atoi(power) // FormatFloat wrote an integer
	return max(1, len(mantissa)-len(".")), exponent
}
