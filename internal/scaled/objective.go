package scaled

import (
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

const (
	// radiusPower is the norm that stands in for the largest of the radii, so that the objective has fewer kinks.
	radiusPower = 30
	// searchTail is the share of a response that the search leaves out of its sums, and maxSamples bounds their terms.
	searchTail = 1e-3
	maxSamples = 1 << 12
	// Two terms are at most 1/samplesPerAge of their age apart, and no mode changes by more than maxSampleChange
	// between them. That keeps a sum within about 1%; the gain that is found is then summed in full.
	samplesPerAge, maxSampleChange = 8, 0.6
	// signalCost is what a response costs beyond its multiplications, counted in those.
	signalCost = 20
	// perronSquarings separate the Perron root from eigenvalues down to a thousandth below it.
	perronSquarings = 14
)

// objective is what the search for a gain lowers. For each limit f, the tube fits exactly if
//
//	[ Lz       Σ wz + ψ ]
//	[ Σ Hf[f]  Σ wf[f]  ]
//
// has a spectral radius below 1, while the plan holds the channels at ψ. Unlike h(∞),
// that radius is finite for every gain that stabilizes (A, B), so the search can start from the LQR gain.
type objective struct {
	*responder
	psi     []float64
	delayed *mat.Dense // the table of the ages before an input can answer
	start   *mat.Dense // the columns after those ages
	work    float64    // multiplications so far

	states, responses, slopes, stateSlopes mat.Dense // each with the columns of one age after another
}

func (p *Problem) objective() *objective {
	// Soft limits need no room, and of two opposite limits one is enough unless W is lopsided.
	reduced := *p
	reduced.Limits = nil
	center, _, polytopes := p.W.Parts()
	symmetric := linalg.IsZero(center) && len(polytopes) == 0
	for _, l := range p.Limits {
		mirrors := func(other Limit) bool {
			return other.Offset == l.Offset && linalg.IsZero(linalg.Plus(other.Row, l.Row))
		}
		if l.Softness == 0 && !(symmetric && slices.ContainsFunc(reduced.Limits, mirrors)) {
			reduced.Limits = append(reduced.Limits, l)
		}
	}
	if len(reduced.Limits) == 0 { // a limit on nothing leaves the radius of Lz
		reduced.Limits = []Limit{{Row: make([]float64, len(p.Units)), Offset: 1}}
	}
	o := &objective{responder: reduced.responder()}
	o.start = o.afterDelay()
	o.delayed = o.newTable()
	next := o.walk(nil)
	for range p.Delay {
		o.addAge(o.delayed, next(), 0, 1)
	}
	return o
}

// sample is an age at which the search takes the responses. It stands for weight ages, and the next is 2^level later.
type sample struct {
	weight float64
	level  int
}

// samples spaces the ages more widely as the fast modes die out. So a slow pole costs the search few more terms.
func samples(poles []complex128) (list []sample) {
	var level int
	for age, last := 0, 1; len(list) < maxSamples; age += last {
		var alive bool
		var fastest float64 // the change in one step of a mode that is alive, in modulus and phase
		for _, pole := range poles {
			if math.Pow(cmplx.Abs(pole), float64(age-2*len(poles))) > searchTail {
				alive = true
				fastest = max(fastest, cmplx.Abs(cmplx.Log(pole)))
			}
		}
		if !alive && age > 2*len(poles) {
			break
		}
		if stride := 2 << level; stride*samplesPerAge <= age && float64(stride)*fastest <= maxSampleChange {
			level++
		}
		list = append(list, sample{float64(last+1<<level) / 2, level}) // the trapezoidal rule
		last = 1 << level
	}
	return list
}

// evaluate returns the logarithm of the norm of the radii, with its gradient by the gain.
func (o *objective) evaluate(gain *mat.Dense) (value float64, gradient *mat.Dense) {
	n, width := o.start.Dims()
	powers := []*mat.Dense{o.closedLoop(gain)} // A_K to the power 2^level
	ages := samples(linalg.Eigenvalues(powers[0]))
	rows := linalg.Product(o.rows, underFeedback(gain))
	count, _ := rows.Dims()
	o.work += float64(len(ages) * width * (3*n*(n+count) + signalCost*count))

	block := func(m *mat.Dense, i int) *mat.Dense { return m.Slice(0, n, i*width, (i+1)*width).(*mat.Dense) }
	o.states.Reset()
	o.states.ReuseAs(n, len(ages)*width)
	block(&o.states, 0).Copy(o.start)
	var product, square mat.Dense
	for i, age := range ages[:len(ages)-1] {
		if age.level == len(powers) {
			powers = append(powers, linalg.Product(powers[age.level-1], powers[age.level-1]))
		}
		product.Mul(powers[age.level], block(&o.states, i))
		block(&o.states, i+1).Copy(&product)
	}
	o.responses.Reset()
	o.responses.Mul(rows, &o.states)
	table := linalg.Copy(o.delayed)
	for i, age := range ages {
		o.addAge(table, &o.responses, i*width, age.weight)
	}
	value, weights := o.radii(table)

	// The same steps backwards give the gradient.
	o.setSlopes(weights, ages, width)
	o.stateSlopes.Reset()
	o.stateSlopes.Mul(rows.T(), &o.slopes)
	powerSlope, level := mat.NewDense(n, n, nil), len(powers)-1
	for i, age := range slices.Backward(ages[:len(ages)-1]) {
		power := powers[age.level].T()
		if age.level < level {
			powerSlope = linalg.Sum(linalg.Product(powerSlope, power), linalg.Product(power, powerSlope))
			level = age.level
		}
		own, next := block(&o.stateSlopes, i), block(&o.stateSlopes, i+1)
		square.Mul(next, block(&o.states, i).T())
		powerSlope.Add(powerSlope, &square)
		product.Mul(power, next)
		own.Add(own, &product)
	}
	onInputs := o.rows.Slice(0, count, n, len(o.Units))
	direct := linalg.Product(onInputs.T(), &o.slopes, o.states.T())
	return value, linalg.Sum(direct, linalg.Product(o.B.T(), powerSlope))
}

// setSlopes sets the derivative by each response, given that by each entry of the table.
func (o *objective) setSlopes(weights *mat.Dense, ages []sample, width int) {
	o.slopes.Reset()
	o.slopes.ReuseAs(o.responses.Dims())
	for row := range len(o.Limits) + len(o.Channels) {
		for source, weight := range weights.RawRowView(row) {
			for i := 0; i < len(ages) && weight > 0; i++ {
				signal, sign, from := row, 1.0, i*width
				if row >= len(o.Limits) {
					signal, sign, _ = o.strongest(row, source, &o.responses, from)
				}
				responses, slopes := o.responses.RawRowView(signal)[from:], o.slopes.RawRowView(signal)[from:]
				o.support(source, responses, sign, slopes, weight*ages[i].weight)
			}
		}
	}
}

// radii returns the logarithm of the norm of the radii, and its derivative by each entry of the table.
// That of one radius is ab'/a'b, for the left and right Perron vectors a and b.
func (o *objective) radii(table *mat.Dense) (value float64, weights *mat.Dense) {
	const negligibleWeight = 1e-6
	limits, r := len(o.Limits), len(o.Channels)
	var matrices []*mat.Dense
	var radii []float64
	for f := range limits {
		m := linalg.Copy(table.Slice(limits, limits+r+1, 0, r+1))
		m.SetRow(r, table.RawRowView(f))
		for l, psi := range o.psi {
			m.Set(l, r, m.At(l, r)+psi)
		}
		matrices = append(matrices, m)
		radii = append(radii, linalg.SpectralRadius(m))
	}
	norm := floats.Max(radii)
	norm *= floats.Norm(linalg.Times(1/norm, radii), radiusPower)
	weights = o.newTable()
	for f, m := range matrices {
		share := math.Pow(radii[f]/norm, radiusPower)
		if !(share > negligibleWeight) {
			continue
		}
		// The powers of (I + m/radius)/2 tend to ba'/a'b.
		projector := linalg.Scaled(0.5, linalg.Sum(linalg.Identity(r+1), linalg.Scaled(1/radii[f], m)))
		for range perronSquarings {
			projector = linalg.Product(projector, projector)
		}
		for i := range r + 1 {
			row := limits + i
			if i == r {
				row = f
			}
			floats.AddScaled(weights.RawRowView(row), share/(radii[f]*mat.Trace(projector)), mat.Col(nil, i, projector))
		}
	}
	return math.Log(norm), weights
}
