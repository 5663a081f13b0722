package codegen

// These repeat constants that their packages do not export.

// Package activeset.
const (
	gapTolerance         = 1e-10
	gapFloor             = 1e-14
	negligibleRelease    = 1e-12
	multiplierRounding   = 1e-14
	dependent            = 1e-13
	negligibleShare      = 1e-9
	unboundedDual        = 1e14
	refinedAmplification = 1e6 // its maxAmplification
	maxRefinements       = 30
	repeating            = 0.05
	stuckRounds          = 3
	supportsPerChange    = 25
	searchWorkPerChange  = 25_000
)

// changesToSolve is that of package activeset.
func changesToSolve(capacity int) int { return 500 + 20*capacity }

// Package ocp.
const (
	cancelledNorm  = 1e-24
	negligibleStep = 1e-8
	plantRounding  = 1e-12
	stateRounding  = 1.0 / (1 << 21)
)

// Package safe.
const (
	shiftTolerance           = 1e-9
	singlePrecisionTolerance = 1e-5
	membershipSupports       = 25
	attemptBudget            = 200
)

// Package formulate.
const (
	farthestSetpoint    = 1e10
	saturationTolerance = 1e-9
)
