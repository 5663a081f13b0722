package tubempc

import (
	"cmp"

	"gonum.org/v1/gonum/mat"

	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	"github.com/tubempc/tubempc/internal/safe"
	"github.com/tubempc/tubempc/internal/tune"
)

// TuneRange searches for the tube gain that leaves the largest set of states with a plan. It takes the option Progress.
//
// It chooses among the problem's gain, gains that fit the most W and uncertainty, and blends of those.
// If none of them fits, the error is a *FitError.
func (p Problem) TuneRange(options ...Option) (Tuning, error) {
	if err := p.check(); err != nil {
		return Tuning{}, err
	}
	chosen, err := p.settings(options)
	if err != nil {
		return Tuning{}, err
	}
	form := *p.form
	form.Progress = chosen.progress
	var t Tuning
	if form.IsScaled() {
		t, err = p.tuneScaled(form)
	} else {
		t, err = p.tuneBlends(form)
	}
	if err != nil {
		return Tuning{}, classify(err)
	}
	t.Problem, err = p.With(func(s *Spec) { s.K = t.K })
	return t, err
}

func (p Problem) tuneScaled(form formulate.Spec) (t Tuning, err error) {
	design, err := formulate.Gains(form)
	if err != nil {
		return t, err
	}
	design.Horizon = p.spec.N
	if err := design.RateScaled(false); err != nil {
		return t, err
	}
	before := design.Fit
	if err := design.RateScaled(true); err != nil {
		return t, err
	}
	if err := design.TightenScaled(); err != nil {
		p.spec.K = nil // it was only the start of the search
		return t, p.fitError(design)
	}
	return Tuning{
		K:           linalg.Copy(design.Gain),
		Scale:       design.Fit.LargestDisturbance(),
		Before:      before.LargestDisturbance(),
		Radius:      linalg.SpectralRadius(design.ClosedLoop(design.Gain)),
		Range:       design.Fit.MeanRange(p.spec.N),
		RangeBefore: before.MeanRange(p.spec.N),
	}, nil
}

// tuneBlends rates each gain by the controller that it gives.
func (p Problem) tuneBlends(form formulate.Spec) (t Tuning, err error) {
	if t, err = p.Tune(); err != nil {
		return t, err
	}
	plant, start, err := p.tuningProblem()
	if err != nil {
		return t, err
	}
	rays, err := form.Rays()
	if err != nil {
		return t, err
	}
	var done int
	rangeOf := func(gain *mat.Dense) float64 {
		done++
		if form.Progress != nil {
			form.Progress(min(done, tune.ChoiceTrials), tune.ChoiceTrials)
		}
		variant := form
		variant.K = gain
		return meanRange(variant, p.spec.N, rays)
	}
	t.RangeBefore = rangeOf(start)
	halfway := linalg.Scaled(0.5, linalg.Sum(start, t.K))
	t.K, t.Range = tune.Choose([]*mat.Dense{start, halfway, t.K}, t.RangeBefore, rangeOf)
	if t.Range == 0 {
		_, err := t.Problem.TubeSets() // of the gain that fits the most
		return t, cmp.Or(err, ErrTubeTooLarge)
	}
	rated, err := tune.Search(plant, t.K, 0)
	t.Scale = rated.Scale
	t.Radius = linalg.SpectralRadius(linalg.Sum(plant.A, linalg.Product(plant.B, t.K)))
	return t, err
}

// meanRange returns the mean share of the rays that has a plan, which is 0 if there is no controller.
func meanRange(form formulate.Spec, horizon int, rays [][]float64) float64 {
	design, err := formulate.New(form, horizon)
	if err != nil {
		return 0
	}
	setup, err := newSetup(design, horizon)
	if err != nil {
		return 0
	}
	solver, _ := safe.New(setup, safe.Options{}) // these options are valid
	return tune.MeanRange(rays, func(x []float64) bool {
		solver.Reset()
		_, err := solver.Step(x)
		return err == nil
	})
}
