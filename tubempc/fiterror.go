package tubempc

import (
	"fmt"
	"sync"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/tune"
)

// FitError says which limit the tube uses up.
type FitError struct {
	// Limit is the limit as an inequality, such as "u1 ≤ 1".
	Limit string
	// Needed is how much of it the tube takes, and Available how much there is.
	Needed, Available float64
	// Scale is the multiple of W, and of V with it, at which the tube just fills it, to within ε. Any smaller one fits.
	Scale float64

	outcome, noise string
	tuning         *lazyText
	advice         string
	whole          string // the message, if the tube is scaled
}

// lazyText is a part of a message that takes time to find, so it waits until the message is read.
type lazyText struct{ text func() string }

func newLazyText(find func() string) *lazyText { return &lazyText{sync.OnceValue(find)} }

func (t *lazyText) String() string {
	if t == nil {
		return ""
	}
	return t.text()
}

func (p Problem) fitError(design *formulate.Design) *FitError {
	if design.IsScaled() {
		return p.scaledFitError(design)
	}
	worst, scale := design.Tightest()
	l := design.Limits[worst]
	name := map[string]string{formulate.StateSet: "X ⊖ Z", formulate.InputSet: "U ⊖ KZ"}[l.Set]
	if name == "" {
		name = "what the tube leaves of " + l.Set
	}
	outcome := name + " leaves no room around the origin, so X_T is empty"
	if set, err := tightened(design, l.Set, len(l.Normal)); err == nil {
		if empty, err := set.IsEmpty(); err == nil && empty {
			outcome = name + " is empty"
		}
	}
	if !p.spec.OperatingPoint.isGiven() && p.Tracks() && !p.form.Origin.IsZero() {
		outcome += fmt.Sprintf(" (about x = %.6g; an operatingPoint farther inside the limits may help)",
			p.form.Origin.State)
	}
	return &FitError{
		Limit:     l.Text,
		Needed:    design.Margins[worst],
		Available: l.Room,
		Scale:     scale,
		outcome:   outcome,
		noise:     p.noiseName(),
		tuning:    newLazyText(p.fitAdvice),
		advice:    p.spec.lumpingAdvice(),
	}
}

// tuningAdvice says whether a tuned gain would fit.
func (p Problem) tuningAdvice() string {
	const room = 1.01 // the search rates the minimal tube, and Z is a little larger
	problem, start, err := p.tuningProblem()
	var result tune.Result
	if err == nil {
		result, err = tune.Search(problem, start, tune.Quick)
	}
	switch {
	case err != nil:
		return ""
	case result.Scale > room:
		return fmt.Sprintf(". Or tune K, with Problem.Tune or the command tune: a tuned gain fits %.3g times this %s",
			roundDown(min(result.Scale, maxMagnitude)), p.noiseName())
	}
	return fmt.Sprintf(". Tuning K is unlikely to help: the best gain of a short search fits %.3g times this %s",
		result.Scale, p.noiseName())
}

func (e *FitError) Error() string {
	if e.whole != "" {
		return e.whole
	}
	return fmt.Sprintf(
		"%s: the tube needs %.4g of the %.4g available for %s, which is %.4g too much. "+
			"It fits with at most %.3g times this %s. Shrink that, or widen the limit%v%s",
		e.outcome,
		e.Needed,
		e.Available,
		e.Limit,
		e.Needed-e.Available,
		roundDown(e.Scale),
		e.noise,
		e.tuning,
		e.advice,
	)
}

// Unwrap returns ErrTubeTooLarge.
func (e *FitError) Unwrap() error { return ErrTubeTooLarge }
