package activeset

const (
	// FeasibleTolerance is the share of its limit by which z may pass a row:
	// far below what a user can see, and far above the rounding of a sweep.
	FeasibleTolerance = 1e-10
	// GapTolerance is the duality gap, as a share of the cost, that certifies z as optimal.
	GapTolerance = 1e-10
	// GapFloor is the gap that rounding leaves however small the cost, as a share of the squared size of the data.
	GapFloor = 1e-14

	// NegligibleRelease is the move of a row, as a share of its limit, below which its negative multiplier counts as
	// zero. It is judged row by row, so that a loop of tiny cost is solved as well as one of huge cost beside it.
	NegligibleRelease = 1e-12
	// MultiplierRounding is the error of a multiplier, as a share of the whole cost. Where dropping rows
	// for less than this makes the solver cycle, it lets them stay.
	MultiplierRounding = 1e-14

	// CancelledPivot is the squared sine of the angle below which the fast method takes a row as a combination of
	// the working set. A Gram matrix carries errors of some 1e-15, so smaller pivots are noise.
	CancelledPivot = 1e-13
	// NegligibleShare is the share below which a row takes no real part in such a combination.
	NegligibleShare = 1e-9
	// MaxIdleAdditions is how many rows the fast method may add without raising its lower bound.
	// More show that it cycles.
	MaxIdleAdditions = 12

	// DependentRow is the sine below which the careful method takes a row as a combination: the rounding of a sweep.
	DependentRow = 1e-12
	// MaxOrthogonalisations bounds the passes that find that sine. Three are enough unless the row is dependent.
	MaxOrthogonalisations = 4
	// MaxCarefulRounds bounds the steps of the careful method on one working set.
	// Every second one gains several digits.
	MaxCarefulRounds = 8
	// SettledShare is the error of the working rows,
	// as a share of the violation that gets polished, at which they stop.
	SettledShare = 1e-2
	// PlaneShare is how much the error of a cutting plane counts beside that of a row. In a direction where Z is a
	// millionth of the state, rounding leaves that much more of its width, and takes that much less of any limit.
	PlaneShare = 1e-3
	// PlaneNoise is the multiple of the working planes' errors that a new plane must cut off.
	PlaneNoise = 10
	// TrustedShare is the error of the working rows, as a share of another row's violation, below which that is real.
	TrustedShare = 1e-3

	// UnboundedDual is the ratio of a cost to the size of the data past which no plan counts as within reach.
	// It would take rows that are parallel to within 1e-7 to have such a cost.
	UnboundedDual = 1e14
	// CertificateRounding is the share of its terms that the sum of a certificate's rows may keep.
	// The certificate is then exact for rows that differ by that share.
	CertificateRounding = 1e-11
	// MarginRounding is the share of its terms that the margin of a certificate must exceed: a hundred roundings.
	MarginRounding = 1e-14

	// MaxAmplification is the inverse of the squared sine between a row and the others above which z is always
	// refined. Errors in the rows that are within FeasibleTolerance could otherwise move z a thousand times as far,
	// with no sign in the gap.
	MaxAmplification = 1e6
	// TouchingSize caps the squared size of the data on which the search judges that a point lies in Z, as a multiple
	// of that of Z. With a far setpoint the data is huge, and the tube must not widen with it.
	TouchingSize = 1e4
	// FarFromSet is the squared size of the data, as a multiple of that of Z, past which z is always refined.
	// The rounding of z₀ = x − Point is then over 1e-10 of Z.
	FarFromSet = 1e12
	// MaxRefinements bounds the rounds of refinement in the fast method. Each gains several digits or none.
	MaxRefinements = 30

	// maxWork bounds the multiplications with the factors in one solve, to some tens of seconds.
	// It takes about a thousand limits that are active at once to reach it.
	maxWork = 1e10
	// ReservedRows is how large a working set is allocated for in advance: 4 MB, untouched until used.
	// A problem with more active rows than this makes it grow.
	ReservedRows = 1024

	// SupportsPerChange is the allowance of support points of Z, for each dimension and each change of the budget.
	SupportsPerChange = 25
	// SearchWorkPerChange bounds them by their multiplications too, so that a budget bounds time on a huge Z as well.
	SearchWorkPerChange = 25_000
)

// Those of Dense, which gives up well before its factor loses its digits.
const (
	// denseDependent is the squared sine below which a row counts as a combination of the working set,
	// and denseShare the coefficient below which a row takes no real part in that.
	denseDependent = 1e-10
	denseShare     = 1e-7
	// maxDenseAmplification is its MaxAmplification. It can be larger, as Certified sees the errors of the rows.
	maxDenseAmplification = 1e8
	// maxDenseTerm is the largest term of a value whose rounding,
	// summed over the working set, stays below FeasibleTolerance.
	maxDenseTerm = 2e4
	// maxDenseRows bounds the working set, whose factor then fits in a processor's second cache.
	maxDenseRows = 127
	// denseChangesPerRow is more changes,
	// for each row that the working set can hold, than a solve needs unless it cycles.
	denseChangesPerRow = 8
)
