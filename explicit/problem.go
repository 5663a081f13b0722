package explicit

import (
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/linalg"
)

var (
	// ErrInfeasible marks a parameter outside the domain or for which no z satisfies
	// the constraints. From [Solve] it means that every parameter is like that.
	ErrInfeasible = errors.New("explicit: infeasible: the constraints cannot be met")
	// ErrRegionLimit marks a solution with more regions than [MaxRegions] allows.
	ErrRegionLimit = errors.New("explicit: too many regions")
	// ErrInaccurate marks a parameter at which double precision cannot vouch for the stored law, because
	// it is in or beside a very thin region. Use a [Solver] there. From [Solve] it means that
	// rounding hid every region, and from a Solver that it kept the iteration from ending.
	ErrInaccurate = errors.New("explicit: inaccurate: the problem is too ill-conditioned at this parameter for a stored law; solve it online")
	// ErrInvalid marks data that the package cannot work with. The message names the cause.
	ErrInvalid = errors.New("explicit: invalid input")
)

const (
	defaultMaxRegions = 1_000_000 // about 3 GB with eight parameters
	maxParameters     = 256
	maxVariables      = 4096
	maxRows           = math.MaxUint16 // active sets are stored as 16-bit numbers
)

// Problem is the multiparametric quadratic program
//
//	minimise   ½z'Hz + (C + Fθ)'z
//	subject to Gz ≤ W + Sθ
//
// for θ with DomainNormals·θ ≤ DomainOffsets. H is symmetric and positive definite;
// for a [Solver] it may be semidefinite.
// F, S and C may be nil for zero, G and W for no constraints, and the domain for all
// of space; the columns of F, S or DomainNormals give the number of parameters.
// An offset of +Inf is no constraint.
type Problem struct {
	H, F, G, S    mat.Matrix
	C, W          []float64
	DomainNormals mat.Matrix
	DomainOffsets []float64
}

// Option changes how [Solve] works.
type Option func(*settings)

type settings struct {
	maxRegions, workers int
	progress            func(regions int)
}

// MaxRegions makes [Solve] stop with [ErrRegionLimit] once it has found more than n regions.
// The default is 1,000,000.
func MaxRegions(n int) Option { return func(s *settings) { s.maxRegions = n } }

// Progress has [Solve] report the number of regions so far, from the goroutine that called it:
// at the start, about ten times a second or more, and at the end.
func Progress(report func(regions int)) Option { return func(s *settings) { s.progress = report } }

// Workers sets the most goroutines that [Solve] and [Solution.Compile] use. The default is
// one for each core. The result does not depend on it.
func Workers(n int) Option { return func(s *settings) { s.workers = n } }

func newSettings(options []Option) (settings, error) {
	s := settings{maxRegions: defaultMaxRegions, workers: runtime.GOMAXPROCS(0)}
	for _, option := range options {
		if option != nil {
			option(&s)
		}
	}
	if s.maxRegions < 1 || s.workers < 1 {
		return s, invalid("MaxRegions is %d and Workers is %d; both must be 1 or more", s.maxRegions, s.workers)
	}
	s.workers = min(s.workers, batchSize)
	return s, nil
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// inaccuracy is ErrInaccurate with another cause and cure.
type inaccuracy string

func (e inaccuracy) Error() string { return "explicit: inaccurate: " + string(e) }
func (inaccuracy) Unwrap() error   { return ErrInaccurate }

// dims is Dims, with 0 × 0 for a nil matrix of any type.
func dims(m mat.Matrix) (rows, columns int) {
	if linalg.Absent(m) {
		return 0, 0
	}
	return m.Dims()
}

// rowOf fills dst with a row of m, or with zeros if m is absent.
func rowOf(dst []float64, m mat.Matrix, i int) {
	if clear(dst); !linalg.Absent(m) {
		mat.Row(dst, i, m)
	}
}

// checkMatrix accepts a matrix that is absent, or finite and of the given size.
func checkMatrix(name string, m mat.Matrix, rows, columns int) error {
	r, c := dims(m)
	if r != 0 && (r != rows || c != columns) {
		return invalid("%s is %d × %d and must be %d × %d", name, r, c, rows, columns)
	}
	row := make([]float64, c)
	for i := range r {
		if !linalg.AllFinite(mat.Row(row, i, m)) {
			return invalid("row %d of %s holds NaN or an infinity; give finite numbers", i, name)
		}
	}
	return nil
}

func checkOffsets(name string, offsets []float64, rows int) error {
	if len(offsets) != rows {
		return invalid("%s has %d entries and needs %d, one for each row", name, len(offsets), rows)
	}
	if floats.HasNaN(offsets) || slices.Contains(offsets, math.Inf(-1)) {
		return invalid("%s holds NaN or -Inf; give numbers, or +Inf for no constraint", name)
	}
	return nil
}

// size returns the numbers of variables, of parameters, of rows of G and of rows of the domain.
func (p Problem) size() (n, d, m, domain int) {
	n, _ = dims(p.H)
	m, _ = dims(p.G)
	_, inF := dims(p.F)
	_, inS := dims(p.S)
	domain, inDomain := dims(p.DomainNormals)
	return n, max(inF, inS, inDomain), m, domain
}

// checkLimits refuses the sizes that [Solve] cannot take, but a [Solver] can.
func (p Problem) checkLimits() error {
	switch n, d, m, domain := p.size(); {
	case n > 0 && d == 0:
		return invalid("there are no parameters; give F, S or DomainNormals")
	case n > maxVariables || d > maxParameters || m+domain > maxRows:
		return invalid("%d variables, %d parameters and %d constraints are past the limits of %d, %d and %d; solve this problem online",
			n, d, m+domain, maxVariables, maxParameters, maxRows)
	}
	return nil
}

// check returns the numbers of variables and of parameters.
func (p Problem) check() (n, d int, err error) {
	n, d, m, domain := p.size()
	switch {
	case n == 0:
		return 0, 0, invalid("H is missing; give a square matrix, with zeros for a linear cost")
	case len(p.C) != 0 && len(p.C) != n || !linalg.AllFinite(p.C):
		return 0, 0, invalid("C must be nil or %d finite numbers", n)
	}
	for _, err := range []error{
		checkMatrix("H", p.H, n, n), checkMatrix("F", p.F, n, d),
		checkMatrix("G", p.G, m, n), checkMatrix("S", p.S, m, d), checkOffsets("W", p.W, m),
		checkMatrix("DomainNormals", p.DomainNormals, domain, d), checkOffsets("DomainOffsets", p.DomainOffsets, domain),
	} {
		if err != nil {
			return 0, 0, err
		}
	}
	return n, d, nil
}
