package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tubempc/tubempc/tubempc"
	"github.com/tubempc/tubempc/tubempc/table"
)

// loop holds the flags that describe a closed loop.
type loop struct {
	overrides
	method, noise, guess, plant                 string
	steps, seed, iterations, budget, maxRegions int
	rho, gamma                                  float64
	recover, fixedModel                         bool
}

func (l *loop) addFlags(cmd *cobra.Command, steps int, method tubempc.Method) {
	l.addStart(cmd)
	l.addHorizon(cmd)
	l.addTube(cmd)
	l.addSetpoint(cmd)
	l.addScenario(cmd)
	flags := cmd.Flags()
	flags.IntVar(&l.steps, "steps", steps, "the number of steps; by default a run covers its scenario, or the rows of a CSV file as --noise")
	flags.StringVar(&l.noise, "noise", "uniform", "none, uniform, vertex, worst, or a CSV file of disturbances")
	flags.StringVar(&l.plant, "plant", "", "a problem file whose A and B are the real plant's, while the controller keeps its model")
	flags.BoolVar(&l.fixedModel, "fixed-model", false, "for an uncertain plant, have --noise draw one for the whole run")
	flags.IntVar(&l.seed, "seed", 1, "the seed of the noise")
	flags.StringVar(&l.method, "controller", method.String(), "safe, paper, exact or explicit")
	flags.IntVar(&l.iterations, "iterations", 0, "iterations of Algorithm 1 in a step (default: 5 for paper, 0 for safe)")
	flags.IntVar(&l.budget, "budget", 0, "safe: active-set changes in a step (default 200)")
	flags.Float64Var(&l.rho, "rho", 1, "the proximal weight of Algorithm 1")
	flags.Float64Var(&l.gamma, "gamma", 0, "paper: the rescaling constant (default: meets Assumption 3 at the start)")
	flags.StringVar(&l.guess, "guess", "zero", "paper: the initial guess, zero or exact")
	flags.IntVar(&l.maxRegions, "max-regions", 0, "explicit: raise or lower the limit on regions")
	flags.BoolVar(&l.recover, "recover", false, "give an input also where no plan keeps all limits")
	flags.BoolVar(&l.offsetFree, "offset-free", false, "remove the offset from the setpoint that a constant disturbance leaves")
}

// options returns the controller's options. A flag that does not apply to the controller is
// reported but not refused, so that scripts can swap controllers in one word.
func (l *loop) options(cmd *cobra.Command) ([]tubempc.Option, error) {
	method, err := tubempc.ParseMethod(l.method)
	if err != nil {
		return nil, err
	}
	guess := tubempc.Option(method)
	if l.guess == "exact" {
		guess = tubempc.ExactGuess()
	} else if l.guess != "zero" {
		return nil, fmt.Errorf("--guess is %q; choose zero or exact", l.guess)
	}
	safe, paper, both := []tubempc.Method{tubempc.Safe}, []tubempc.Method{tubempc.Paper}, []tubempc.Method{tubempc.Safe, tubempc.Paper}
	options := []tubempc.Option{method}
	if l.recover {
		options = append(options, tubempc.Recover())
	}
	if l.offsetFree {
		options = append(options, tubempc.OffsetFree())
	}
	for _, flag := range []struct {
		name    string
		option  tubempc.Option
		methods []tubempc.Method
	}{
		{"iterations", tubempc.Iterations(l.iterations), both}, {"rho", tubempc.Rho(l.rho), both}, {"budget", tubempc.Budget(l.budget), safe},
		{"gamma", tubempc.Gamma(l.gamma), paper}, {"guess", guess, paper}, {"max-regions", tubempc.MaxRegions(l.maxRegions), []tubempc.Method{tubempc.Explicit}},
	} {
		if !cmd.Flags().Changed(flag.name) {
			continue
		}
		if options = append(options, flag.option); !slices.Contains(flag.methods, method) {
			cmd.PrintErrf("tubempc: --%s has no effect on the %v controller\n", flag.name, method)
		}
	}
	return options, nil
}

func (l *loop) disturbances(cmd *cobra.Command) (tubempc.Noise, error) {
	switch l.noise {
	case "none":
		return tubempc.NoNoise(), nil
	case "uniform":
		return tubempc.UniformNoise(l.seed), nil
	case "vertex":
		return tubempc.VertexNoise(l.seed), nil
	case "worst":
		return tubempc.WorstNoise(), nil
	}
	noise, err := tubempc.LoadNoise(l.noise)
	if err != nil {
		return noise, fmt.Errorf("--noise takes none, uniform, vertex, worst or a CSV file: %w", err)
	}
	if !cmd.Flags().Changed("steps") {
		l.steps = noise.Len()
	}
	return noise, nil
}

// otherPlant returns the model that --plant names, or nil without that flag.
func (l *loop) otherPlant(p tubempc.Problem) (tubempc.Plant, error) {
	if l.plant == "" {
		return nil, nil
	}
	other, err := loadProblem(l.plant)
	if err != nil {
		return nil, fmt.Errorf("--plant: %w", err)
	}
	n, m := p.Dims()
	states, inputs := other.Dims()
	switch own, its := p.Spec(), other.Spec(); {
	case hidesStates(p) || hidesStates(other):
		return nil, errors.New("--plant moves the problem's states with another A and B, " +
			"but transfer functions name no states; give both plants by A, B and C")
	case states != n || inputs != m:
		return nil, fmt.Errorf("--plant: B of %s is %d×%d, but the problem's is %d×%d; give it the problem's states and inputs", l.plant, states, inputs, n, m)
	case its.Delay != own.Delay:
		return nil, fmt.Errorf("--plant: %s has a delay of %d steps, but the problem has %d; give it the problem's delay, as only A and B may differ", l.plant, its.Delay, own.Delay)
	case its.Ts != own.Ts && its.Ts != 0 && own.Ts != 0:
		return nil, fmt.Errorf("--plant: %s has Ts = %g, but the problem has %g; give it the problem's Ts, as only A and B may differ", l.plant, its.Ts, own.Ts)
	}
	return other.Plant(), nil
}

// run simulates the loop, and gives its rows to any stream as they come.
// If a step fails, the trajectory up to it comes with the error.
func (l *loop) run(cmd *cobra.Command, problem string, stream func(table.Table) error) (run tubempc.Trajectory, err error) {
	options, optionErr := l.options(cmd)
	noise, noiseErr := l.disturbances(cmd)
	if err := errors.Join(optionErr, noiseErr); err != nil {
		return run, err
	}
	if l.fixedModel {
		noise = noise.WithFixedModel()
	}
	p, err := l.problem(cmd, problem)
	if err != nil {
		return run, err
	}
	l.warnOfMissingSignals(cmd, p)
	plant, err := l.otherPlant(p)
	if err != nil {
		return run, err
	}
	sets, err := designSets(p)
	if err != nil {
		return run, err
	}
	label := "controller"
	if method, _ := tubempc.ParseMethod(l.method); method == tubempc.Explicit {
		label = "regions"
	}
	report, finish := progress(label)
	ctrl, err := sets.Controller(append(options, tubempc.Progress(report))...)
	if finish(); err != nil {
		return run, withFlags(err)
	}
	if !cmd.Flags().Changed("steps") && noise.Len() == 0 {
		l.steps = max(l.steps, l.setpointRows, scenarioSteps(p.Scenario()))
	}
	simulation := tubempc.Simulation{Start: p.Start(), Steps: l.steps, Noise: noise, Plant: plant, Stream: stream}
	finish = func() {}
	if stream == nil || !isTerminal(cmd.OutOrStdout()) { // rows on the terminal show the progress themselves
		simulation.Progress, finish = progress("steps")
	}
	run, err = simulation.Run(ctrl)
	finish()
	l.warn(cmd, run)
	if stream != nil || cmd.Name() != "simulate" { // otherwise the run's summary says this
		warnNotOptimal(cmd, run)
	}
	return run, err
}

// warn says what the rows of a run do not show at a glance.
func (l *loop) warn(cmd *cobra.Command, run tubempc.Trajectory) {
	spec := run.Controller().Sets().Problem().Spec()
	switch outside := run.Outside(); {
	case len(outside) > 0 && l.plant != "":
		cmd.PrintErrf("tubempc: the plant's mismatch, with the noise, left W at %d of %d steps (%s); no guarantee covers the steps after them\n", len(outside), run.Len(), stepRanges(outside))
	case len(outside) > 0:
		cmd.PrintErrf("tubempc: %d of the recorded disturbances lie outside W, the first in data row %d; no guarantee covers the steps after them\n", len(outside), outside[0]+1)
	}
	if outside := run.ForecastOutside(); len(outside) > 0 {
		cmd.PrintErrf("tubempc: the forecast of d left the bounds of measuredDisturbance at %d of %d steps (%s); "+
			"no guarantee covers the steps after them\n", len(outside), run.Len(), stepRanges(outside))
	}
	if run.Len() == 0 || run.Err() != nil {
		return
	}
	if last := len(spec.Setpoints) - 1; last >= 0 && spec.Setpoints[last].Step >= l.steps && cmd.Name() == "simulate" && !cmd.Flags().Changed("steps") {
		cmd.PrintErrf("tubempc: the run ends before the setpoint of step %d; give more --steps to see it\n", spec.Setpoints[last].Step)
	}
	switch {
	case run.Status() != tubempc.Diverged:
	case run.Controller().Method() == tubempc.Paper:
		cmd.PrintErrln("tubempc: the closed loop diverges; use the safe controller, or more iterations")
	case spec.NoTerminal:
		cmd.PrintErrln("tubempc: the closed loop diverges; use a terminal set, or a longer horizon")
	default:
		cmd.PrintErrln("tubempc: the closed loop diverges; the inputs cannot bring the state back")
	}
}

// warnNotOptimal lists the steps that were improved, shifted or recovered.
func warnNotOptimal(cmd *cobra.Command, run tubempc.Trajectory) {
	if steps := run.NotOptimal(); len(steps) > 0 {
		cmd.PrintErrf("tubempc: %d of %d steps were not optimal (%s)\n", len(steps), run.Len(), stepRanges(steps))
	}
}

// stepRanges writes rising steps as "0-3, 7", and only the first few ranges.
func stepRanges(steps []int) string {
	const most = 8
	var ranges []string
	for len(steps) > 0 && len(ranges) < most {
		length := 1
		for length < len(steps) && steps[length] == steps[0]+length {
			length++
		}
		text := fmt.Sprint(steps[0])
		if length > 1 {
			text += fmt.Sprint("-", steps[length-1])
		}
		ranges, steps = append(ranges, text), steps[length:]
	}
	if len(steps) > 0 {
		ranges = append(ranges, "…")
	}
	return strings.Join(ranges, ", ")
}
