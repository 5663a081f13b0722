package formulate_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tubempc/tubempc/geom"
	"github.com/tubempc/tubempc/internal/formulate"
	"github.com/tubempc/tubempc/internal/linalg"
	plant "github.com/tubempc/tubempc/internal/testplant"
	"github.com/tubempc/tubempc/tubempc"
)

const (
	longRun  = 150   // steps, after which every response is below rounding
	rounding = 1e-10 // of sums of that many terms
	// accuracy is the share of a limit that the invariant sets may take without need.
	accuracy = 3e-3
)

func design(features ...string) *formulate.Design {
	return plant.Parts(plant.Problem(features...)).Design
}

// checkOffsets holds what is left of each limit against the worst case of a stage. slack is the share that may be wasted.
func checkOffsets(d *formulate.Design, offsets []float64, worst [][]float64, stage int, slack float64) error {
	for i, l := range d.Limits {
		step := stage + d.Delay // when the stage's input acts
		if l.OnGivenInput() {
			step = stage
		}
		if step < 0 {
			continue
		}
		if left := l.Room - offsets[i] - worst[step][i]; left < -rounding || left > rounding+slack*l.Room {
			return fmt.Errorf("stage %d: the worst case leaves %.3g of %s", stage, left, l.Text)
		}
	}
	return nil
}

// checkEveryStage does so for the steps of the delay, the stages of a plan, and the long run.
func checkEveryStage(d *formulate.Design, worst [][]float64, slack float64) error {
	all := []error{checkOffsets(d, d.Offsets, worst, longRun, accuracy)}
	byStep := plant.Must(d.OffsetsDuringDelay())
	for step, offsets := range byStep {
		all = append(all, checkOffsets(d, offsets, worst, step-d.Delay, slack))
	}
	for stage, offsets := range d.Model.Offsets {
		all = append(all, checkOffsets(d, offsets, worst, stage, slack))
	}
	if len(byStep) != d.Delay || d.Growing != (len(d.Model.Offsets) == d.Horizon+1) {
		all = append(all, errors.New("some steps or stages have no offsets"))
	}
	if !slices.Equal(d.Model.Limits.Offsets, d.Offsets) {
		all = append(all, errors.New("the QP has other offsets than the design"))
	}
	return errors.Join(all...)
}

func TestTheWorstDisturbancesReachEachLimitAndDoNotPassIt(t *testing.T) {
	for _, features := range plant.Combinations(plant.Growing, plant.Rates, plant.Delay, plant.OwnGain, plant.Setpoint) {
		d := design(features...)
		worst := plant.WorstCase(d, linalg.Identity(2), d.W, longRun+d.Delay+1)
		if err := checkEveryStage(d, worst, 0); err != nil {
			t.Errorf("%v:\n%v", features, err)
		}
	}
}

// estimationError returns the most that direction'(x − x̂) can be in the long run.
func estimationError(d *formulate.Design, direction []float64) (most float64) {
	gain := d.Observer.Gain
	dynamics := linalg.Sum(d.A, linalg.Scaled(-1, linalg.Product(gain, d.Cm)))
	for range longRun {
		most += plant.Must(d.W.Support(direction))
		most += plant.Must(d.V.Support(linalg.Times(-1, linalg.Apply(gain.T(), direction))))
		direction = linalg.Apply(dynamics.T(), direction)
	}
	return most
}

// The estimate is a state that the innovations disturb, and the real one lies within the estimation error of it.
// The two cannot both be at their worst, so the real worst case need only stay within the margins.
func TestAnObserverGivesUpItsErrorAndItsInnovations(t *testing.T) {
	for _, features := range plant.Combinations(plant.Growing, plant.Rates, plant.Delay, plant.OwnGain) {
		d := design(append(features, plant.Observer)...)
		steps := longRun + d.Delay + 1
		real := plant.WorstCase(d, linalg.Identity(2), d.W, steps)
		if err := checkOffsets(d, d.Offsets, real, longRun, 1); err != nil {
			t.Errorf("%v: %v", features, err)
		}

		lower, upper := plant.Bounds(d.V)
		measured := linalg.Rows(d.Cm)[0]
		lower[0] -= estimationError(d, linalg.Times(-1, measured))
		upper[0] += estimationError(d, measured)
		estimated := *d
		estimated.V = geom.Polyhedron{}
		worst := plant.WorstCase(&estimated, d.Observer.Gain, plant.Must(geom.FromBounds(lower, upper)), steps)
		for i, l := range d.Limits {
			most := estimationError(d, l.State)
			for _, atStep := range worst {
				atStep[i] += most
			}
		}
		if err := checkEveryStage(d, worst, accuracy); err != nil {
			t.Errorf("%v:\n%v", features, err)
		}
	}
}

// Here every response keeps its sign, and V is negligible, so one constant w is the worst for both errors.
func TestTheWorstDisturbancesReachALimitThroughAnObserver(t *testing.T) {
	for _, keys := range []string{`"delay": 0`, `"delay": 2`, `"delay": 2, "tube": "growing"`} {
		d := plant.Parts(plant.Must(tubempc.Parse(fmt.Appendf(nil, `{"A": 0.8, "B": 1, "Q": 1, "R": 1, "L": 0.5, "N": 4, %s,
			"X": {"lower": -0.5, "upper": 0.9}, "U": {"lower": -1, "upper": 2},
			"W": {"lower": -0.02, "upper": 0.09}, "V": {"lower": -1e-9, "upper": 1e-9}}`, keys)))).Design
		worst := plant.WorstCase(d, linalg.Identity(1), d.W, longRun+d.Delay+1)
		if err := checkOffsets(d, d.Offsets, worst, longRun, accuracy); err != nil {
			t.Errorf("%s: %v", keys, err)
		}
	}
}

func TestSectionsAreWhatTheLimitsGiveUp(t *testing.T) {
	for _, features := range plant.Combinations(plant.Growing, plant.Rates, plant.Delay, plant.Observer) {
		d := design(features...)
		for _, stage := range []int{-1, 0, 2} {
			section, offsets := plant.Must(d.Section(stage)), d.Offsets
			if stage >= 0 && d.Growing {
				offsets = d.Model.Offsets[stage]
			}
			for i, l := range d.Limits {
				got := plant.Must(section.Support(slices.Concat(l.State, l.Input)))
				if want := l.Room - offsets[i]; l.Set != formulate.RateSet && math.Abs(got-want) > rounding {
					t.Errorf("%v, stage %d: the section takes %v of %s, want %v", features, stage, got, l.Text, want)
				}
			}
		}
	}
}

func TestATubeFitsUpToTheScaleThatItStates(t *testing.T) {
	for _, features := range plant.Combinations(plant.Growing, plant.Rates, plant.Delay) {
		p := plant.Problem(features...)
		d := plant.Parts(p).Design
		worst := plant.WorstCase(d, linalg.Identity(2), d.W, longRun)[longRun-1]
		for i, l := range d.Limits {
			worst[i] /= l.Room
		}
		fits := 1 / floats.Max(worst)
		if limit, scale := d.Tightest(); limit != floats.MaxIdx(worst) || scale > fits || scale < 0.95*fits {
			t.Errorf("%v: limit %d fits %v times, want %d and %v", features, limit, scale, floats.MaxIdx(worst), fits)
		}
		if _, err := plant.Must(p.WithDisturbanceScale(1.001 * fits)).TubeSets(); !errors.Is(err, tubempc.ErrTubeTooLarge) {
			t.Errorf("%v: a tube that is just too large gives %v", features, err)
		}
	}
}
