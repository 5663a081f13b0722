package main

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tubempc/tubempc/datasets"
	"github.com/tubempc/tubempc/tubempc"
)

// oneProblem is the argument check of the commands that need a PROBLEM.
func oneProblem(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("%s takes one PROBLEM, a file or a dataset, but got %d; try '%s paper'", cmd.Name(), len(args), cmd.CommandPath())
	}
	return nil
}

// loadProblem reads the file of that name if there is one, and else the dataset.
func loadProblem(name string) (tubempc.Problem, error) {
	info, err := os.Stat(name)
	if err == nil && !info.IsDir() || err != nil && !errors.Is(err, fs.ErrNotExist) {
		return tubempc.Load(name)
	}
	p, err := datasets.Load(name)
	if err != nil && strings.ContainsAny(name, `./\`) {
		return p, fmt.Errorf("there is no problem file %s; check the path, or write one with 'tubempc new'", name)
	} else if err != nil {
		return p, fmt.Errorf("there is no file %s, and %w", name, err)
	}
	return p, nil
}

// overrides are the flags that replace a part of the problem.
type overrides struct {
	start, tube, setpoint, scenario string
	horizon                         int
	offsetFree                      bool

	setpointRows int // of the file that setpoint names
}

func (o *overrides) addStart(cmd *cobra.Command) {
	cmd.Flags().StringVar(&o.start, "x0", "", "the start, such as --x0=-7,-2 (default: the problem's)")
}

func (o *overrides) addHorizon(cmd *cobra.Command) {
	cmd.Flags().IntVar(&o.horizon, "horizon", 0, "the horizon N (default: the problem's)")
}

func (o *overrides) addTube(cmd *cobra.Command) {
	cmd.Flags().StringVar(&o.tube, "tube", "", "rigid, growing, scaled or proved (default: the problem's)")
}

func (o *overrides) addSetpoint(cmd *cobra.Command) {
	cmd.Flags().StringVar(&o.setpoint, "setpoint", "", "where the outputs should go, such as --setpoint=1,0 or 1,null, or a CSV file (default: the problem's)")
}

func (o *overrides) problem(cmd *cobra.Command, name string) (p tubempc.Problem, err error) {
	flags := cmd.Flags()
	p, err = loadProblem(name)
	if err == nil && flags.Changed("horizon") {
		p, err = p.WithHorizon(o.horizon)
	}
	if err == nil && flags.Changed("tube") {
		p, err = o.withTube(p)
	}
	if err == nil && flags.Changed("scenario") {
		p, err = o.withScenario(p)
	}
	if err == nil && (flags.Changed("setpoint") || o.offsetFree && !p.Tracks()) {
		p, err = o.withSetpoints(p, flags.Changed("setpoint"))
	}
	if err != nil || flags.Lookup("x0") == nil {
		return p, err
	}
	if !flags.Changed("x0") {
		if p.Start() == nil {
			return p, errors.New("the problem has no start; give --x0, or put x0 in the file")
		}
		return p, nil
	}
	start, err := parseNumbers("x0", o.start)
	if err != nil {
		return p, err
	}
	return p.WithStart(start)
}

func (o *overrides) withTube(p tubempc.Problem) (tubempc.Problem, error) {
	for _, kind := range []tubempc.TubeKind{tubempc.Rigid, tubempc.Growing, tubempc.Proved, tubempc.Scaled} {
		if strings.EqualFold(o.tube, kind.String()) {
			return p.With(func(s *tubempc.Spec) { s.Tube = kind })
		}
	}
	return p, fmt.Errorf("--tube is %q; choose rigid or growing, for an uncertain plant also scaled, or for a plant with dynamics also proved", o.tube)
}

// withSetpoints gives the problem those of the flag, or else its operating point. They replace a scenario's references.
func (o *overrides) withSetpoints(p tubempc.Problem, given bool) (_ tubempc.Problem, err error) {
	schedule := []tubempc.Setpoint{{Value: p.Origin().Y}}
	if given {
		if schedule, o.setpointRows, err = readSetpoints(o.setpoint, p); err != nil {
			return p, err
		}
	}
	scenario := p.Scenario()
	maps.DeleteFunc(scenario, func(symbol string, _ []float64) bool { return isReference(symbol) })
	return p.With(func(s *tubempc.Spec) {
		s.Setpoints = schedule
		s.Scenario = scenario
	})
}

func parseNumbers(flag, list string) (numbers []float64, err error) {
	for field := range strings.SplitSeq(list, ",") {
		value, err := strconv.ParseFloat(strings.TrimSpace(field), 64)
		if err != nil {
			return nil, fmt.Errorf("--%s has %q, which is not a number; write it as --%[1]s=-7,-2.5", flag, field)
		}
		numbers = append(numbers, value)
	}
	return numbers, nil
}

func (o *overrides) sets(cmd *cobra.Command, name string) (tubempc.TubeSets, error) {
	p, err := o.problem(cmd, name)
	if err != nil {
		return tubempc.TubeSets{}, err
	}
	o.warnOfMissingSignals(cmd, p)
	return designSets(p)
}

// designSets shows how far the search for a gain has come, if there is one.
func designSets(p tubempc.Problem) (tubempc.TubeSets, error) {
	if !isScaled(p) {
		return patiently("sets", p.TubeSets)
	}
	report, finish := progress("gain")
	defer finish()
	ctrl, err := p.Controller(tubempc.Progress(report))
	return ctrl.Sets(), err
}
