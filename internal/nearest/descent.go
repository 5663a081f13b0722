package nearest

import (
	"math"
	"math/bits"
	"slices"

	"github.com/tubempc/tubempc/internal/kernel"
)

const (
	// A zonotope with many generators in many dimensions is nearly smooth, and Wolfe's method takes
	// dozens of support points to find the right face. Below these sizes it needs only a few.
	minDescentGenerators = 200
	minDescentStates     = 6
	// WolfeRounds is how many rounds Wolfe's method gets first, when there is no warm start.
	WolfeRounds = 3
	// NearTube is the squared distance from Z, as a share of its squared size, within which ν is too short for a descent.
	NearTube = 4
	// DescentsPerState bounds the steps of a descent, at about three times what one from a warm start takes.
	DescentsPerState = 4
	// MaxStiffness is the largest entry of C⁻¹ at which a single point still gives an accurate ν.
	MaxStiffness = 1e3
	// ReachGrowth is how much farther than the last step the next may go, and how fast the reach may shrink. Looking
	// no farther keeps the generators that change side, and need sorting, few.
	ReachGrowth = 4
	// FirstReach is the reach of the first step, as a share of |ν|.
	FirstReach = 0.02
)

// descent finds the nearest point of a zonotope through the dual problem,
//
//	minimise ½ν'Tν − ν'(From − center) + Σ |g'ν|,
//
// which is quadratic between the kinks where ν is normal to a generator. It keeps ν on the kinks of a
// few free generators, and minimises exactly along a line across any number of others. Its answer
// is only a start for Wolfe's method, which certifies it or goes on from it.
type descent struct {
	z          *Set
	multiplier []float64 // ν; zero if there is no warm start
	free       []int

	face                qr        // of the free generators, whitened
	negative            []uint32  // for each other generator, whether it enters the point with a minus
	trial               []uint32  // the same at the end of the line
	rest                []float64 // From − center − Σ ±g over those generators
	residual, shares    []float64 // C⁻¹·rest outside the face, and the free generators' weights
	whitened, direction []float64 // C'ν, and the line's direction
	work                []float64
	unit                []float32
	kinks               []kink
	listed              []int32   // generators, by their places in the table
	heights, slopes     []float64 // of those, at the start and along the line
}

// kink is where a generator changes side along a line, and by how much that raises the slope.
type kink struct {
	at, rise  float64
	generator int
}

func newDescent(z *Set) *descent {
	n := z.Dim()
	if z.table == nil {
		return nil
	}
	floats := func() []float64 { return padded(n) }
	room := kernel.Padded(len(z.rows))
	return &descent{z: z, multiplier: floats(), free: make([]int, 0, n), face: newQR(n),
		rest: floats(), residual: floats(), shares: floats(), whitened: floats(), direction: floats(), work: floats(),
		negative: make([]uint32, z.signs.Words()), trial: make([]uint32, z.signs.Words()), unit: make([]float32, n), kinks: make([]kink, 0, room),
		listed: make([]int32, room), heights: make([]float64, room), slopes: make([]float64, room)}
}

func (d *descent) sign(generator int) float64 {
	return 1 - 2*float64(d.negative[generator/32]>>(generator%32)&1)
}

func (d *descent) flip(generator int) { d.negative[generator/32] ^= 1 << (generator % 32) }

// worthTrying reports whether to try a descent after this many rounds of Wolfe's method. That is the quicker
// of the two unless it drags on, so a descent starts only then, and from then on for as long as it succeeds.
func (d *descent) worthTrying(distance float64, round int) bool {
	return distance > NearTube*d.z.size && (round >= WolfeRounds || kernel.Dot(d.multiplier, d.multiplier) > 0)
}

// run sets point to the nearest point of Z, or reports false. Without a warm start it begins at guess.
// It gives up where ν tends to zero, as it does for a query inside Z, since all kinks meet there.
func (d *descent) run(root *Root, from, guess, point []float64, allowance *int) bool {
	n := len(point)
	if root.largestInverse() > MaxStiffness {
		return false
	}
	if kernel.Dot(d.multiplier, d.multiplier) == 0 {
		copy(d.multiplier, guess)
	}
	d.start(root, from)
	reach := FirstReach * math.Sqrt(kernel.Dot(d.whitened, d.whitened))
	for steps := DescentsPerState * n; steps > 0 && *allowance > 0 && len(d.free) < n; steps-- {
		copy(d.residual, d.rest)
		root.solveLower(d.residual)
		d.face.leastSquares(d.residual, d.shares)
		*allowance--
		var arrived bool
		if reach, arrived = d.lineSearch(root, reach); !arrived {
			continue
		}
		// ν is optimal on these kinks. It is optimal if no free generator is used beyond its length.
		if !d.release(d.shares[:len(d.free)]) {
			kernel.Difference(point, from, d.rest)
			for slot, generator := range d.free {
				kernel.AddScaled(point, d.shares[slot], d.z.rows[generator])
			}
			return true
		}
	}
	d.forget()
	return false
}

func (d *descent) forget() {
	clear(d.multiplier)
	d.free = d.free[:0]
}

// start takes the sides and the factors from multiplier and free.
func (d *descent) start(root *Root, from []float64) {
	d.z.generators.Farthest(d.work, d.multiplier, d.negative)
	kernel.Difference(d.rest, from, d.work)
	kernel.AddScaled(d.rest, -1, d.z.center)
	free := d.free
	d.free, d.face.count = free[:0], 0
	for _, generator := range free {
		d.makeFree(root, generator)
	}
	root.mulUpper(d.whitened, d.multiplier)
}

// makeFree keeps ν on a generator's kink from now on, unless the generator depends on the free ones.
func (d *descent) makeFree(root *Root, generator int) {
	copy(d.work, d.z.rows[generator])
	if root.solveLower(d.work); d.face.add(d.work) {
		d.free = append(d.free, generator)
		kernel.AddScaled(d.rest, d.sign(generator), d.z.rows[generator])
	}
}

// release fixes the free generator whose share is most beyond ±1, and reports whether there was one.
func (d *descent) release(shares []float64) bool {
	worst, largest := -1, 1.0
	for slot, share := range shares {
		if !(math.Abs(share) <= largest) {
			worst, largest = slot, math.Abs(share)
		}
	}
	if worst < 0 {
		return false
	}
	generator := d.free[worst]
	if d.sign(generator)*shares[worst] < 0 {
		d.flip(generator)
	}
	kernel.AddScaled(d.rest, -d.sign(generator), d.z.rows[generator])
	d.face.remove(worst)
	d.free = slices.Delete(d.free, worst, worst+1)
	return true
}

// lineSearch moves ν towards the minimum of the present quadratic piece, by at most reach.
// It returns the next reach, and whether it got there without meeting a kink.
func (d *descent) lineSearch(root *Root, reach float64) (next float64, arrived bool) {
	change := d.residual
	kernel.Difference(change, d.residual, d.whitened)
	curvature := kernel.Dot(change, change)
	copy(d.direction, change)
	root.solveUpper(d.direction)
	limit := min(1, reach/math.Sqrt(curvature))
	kinks := d.findKinks(limit)
	arrived = len(kinks) == 0 && limit == 1

	// The slope at t is (t − 1)·curvature plus the rises so far. Bisect the kinks for those before its zero.
	step, risen, passed, stop := limit, 0.0, 0, -1
	for low, high := 0, len(kinks); low < high; passed = low {
		middle, rise := partition(kinks, low, high)
		switch k := kinks[middle]; {
		case (k.at-1)*curvature+risen+rise >= 0:
			high = middle
		case (k.at-1)*curvature+risen+rise+k.rise >= 0:
			low, high, step, stop = middle, middle, k.at, k.generator
		default:
			low, risen = middle+1, risen+rise+k.rise
		}
	}
	width := kernel.Padded(len(d.rest))
	for i, k := range kinks[:passed] {
		d.listed[i], d.heights[i] = int32(k.generator*width), 2*d.sign(k.generator)
		d.flip(k.generator)
	}
	if kernel.Combine(d.rest[:width], d.rest, d.z.table, d.listed, d.heights[:passed]); stop >= 0 {
		d.makeFree(root, stop)
	} else {
		step = min(limit, 1-risen/curvature)
	}
	kernel.AddScaled(d.multiplier, step, d.direction)
	kernel.AddScaled(d.whitened, step, change)
	return max(ReachGrowth*step*math.Sqrt(curvature), reach/ReachGrowth), arrived
}

func (d *descent) findKinks(limit float64) []kink {
	copy(d.work, d.multiplier)
	kernel.AddScaled(d.work, limit, d.direction)
	d.z.signs.Negative(d.trial, d.work, d.unit)
	for _, generator := range d.free { // they stay on their kinks
		d.trial[generator/32] ^= (d.trial[generator/32] ^ d.negative[generator/32]) & (1 << (generator % 32))
	}
	width, count := kernel.Padded(len(d.work)), 0
	for word, trial := range d.trial {
		for changed := trial ^ d.negative[word]; changed != 0; changed &= changed - 1 {
			if generator := 32*word + bits.TrailingZeros32(changed); generator < len(d.z.rows) {
				d.kinks[:count+1][count].generator, d.listed[count] = generator, int32(generator*width)
				count++
			}
		}
	}
	kernel.Dots(d.heights, d.z.table, d.listed[:count], d.multiplier)
	kernel.Dots(d.slopes, d.z.table, d.listed[:count], d.direction)
	kinks, heights, slopes := d.kinks[:0], d.heights[:count], d.slopes[:count]
	for i, k := range d.kinks[:count] {
		sign := d.sign(k.generator)
		height, fall := sign*heights[i], -sign*slopes[i]
		if height < 0 {
			height = 0
		}
		if height < limit*fall {
			kinks = append(kinks, kink{height / fall, 2 * fall, k.generator})
		}
	}
	return kinks
}

// partition puts one of kinks[low:high] in its place by position, and returns that place and the rise of those before it.
func partition(kinks []kink, low, high int) (middle int, rise float64) {
	kinks = kinks[:high]
	pivot := kinks[(low+high)/2]
	kinks[(low+high)/2] = kinks[high-1]
	middle = low
	for i := low; i < high-1; i++ {
		if k := kinks[i]; k.at < pivot.at {
			kinks[i], kinks[middle] = kinks[middle], k
			middle, rise = middle+1, rise+k.rise
		}
	}
	kinks[high-1] = kinks[middle]
	kinks[middle] = pivot
	return middle, rise
}
