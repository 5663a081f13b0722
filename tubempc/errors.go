package tubempc

import (
	"errors"
	"fmt"

	"github.com/tubempc/tubempc/explicit"
	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/ocp"
	"github.com/tubempc/tubempc/internal/problemfile"
	"github.com/tubempc/tubempc/internal/store"
)

// The kinds of error, for errors.Is.
var (
	// ErrInvalid: a file, a shape, a number or an option makes no sense.
	ErrInvalid = ocp.ErrInvalid
	// ErrAssumption:
	// a set breaks Assumption 1 of the paper, P or the terminal set breaks Assumption 2, or the cost misses a mode.
	ErrAssumption = formulate.ErrAssumption
	// ErrUnstable: (A, B) cannot be stabilized, no observer is stable, or the given K or L does not stabilize.
	ErrUnstable = formulate.ErrUnstable
	// ErrTubeTooLarge: the tube uses up a limit. The error is a *FitError.
	ErrTubeTooLarge = errors.New("the tube does not fit")
	// ErrInfeasible: no plan from the state keeps all limits.
	ErrInfeasible = ocp.ErrInfeasible
	// ErrNoPlan: the search for a proved plan of a nonlinear plant found none. It is local, so there may be one.
	ErrNoPlan = errors.New("no plan found")
	// ErrFirstStage: the Paper controller has reached a state where its first stage has no solution.
	ErrFirstStage = ocp.ErrFirstStage
	// ErrDiverged: a simulated state has grown past all meaning.
	ErrDiverged = errors.New("the closed loop diverged")
	// ErrLaw: a Law has panicked, returned a move that makes no sense, or failed other than by ErrInfeasible.
	ErrLaw = errors.New("the law failed")
	// ErrNumerical: the problem is too ill-conditioned, or rounding kept a solver from reaching an answer.
	ErrNumerical = ocp.ErrNumerical
	// ErrLimit: the work or the input is past a stated limit.
	ErrLimit = errors.New("past a limit")
	// ErrDamaged: saved data is cut off, altered, or of another type.
	ErrDamaged = store.ErrDamaged
	// ErrNewer: saved data comes from a newer release.
	ErrNewer = store.ErrNewer
)

// kindError gives an error a kind without adding to its text.
type kindError struct{ kind, cause error }

func (e kindError) Error() string   { return e.cause.Error() }
func (e kindError) Unwrap() []error { return []error{e.kind, e.cause} }

func fail(kind error, format string, args ...any) error {
	return kindError{kind, fmt.Errorf(format, args...)}
}

// classify gives an error from a lower layer the kind that this package has for it.
func classify(err error) error {
	for _, known := range [][2]error{
		{geom.ErrLimit, ErrLimit}, {explicit.ErrRegionLimit, ErrLimit}, {problemfile.ErrLimit, ErrLimit}, {store.ErrTooLarge, ErrLimit},
		{geom.ErrInvalid, ErrInvalid}, {explicit.ErrInvalid, ErrInvalid}, {problemfile.ErrSyntax, ErrInvalid}, {geom.ErrUnstable, ErrUnstable},
		{explicit.ErrInaccurate, ErrNumerical},
	} {
		if errors.Is(err, known[0]) {
			return kindError{known[1], err}
		}
	}
	return err
}

func zeroValue(name, source string) error {
	return fail(ErrInvalid, "this %s is the zero value; get one from %s, and check its error", name, source)
}
